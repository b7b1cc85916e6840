import sys
from dataclasses import replace

import numpy as np
import pytest

from ringbound import Problem
from ringbound.agents.dask.partition import in_order, with_metis
from ringbound.agents.transport.splitting import agents_of, split
from ringbound.engine.problem.part import Part
from ringbound.studies import generators


def cut(problem, worker):
    return sum(len(set(worker[list(problem.scope(f))])) > 1 for f in range(problem.factor_count))


@pytest.mark.parametrize("way", ["here", "in its own process", "without pymetis"])
def test_metis_balances_a_shuffled_grid_and_cuts_little(way, monkeypatch):
    if way == "without pymetis":
        monkeypatch.setitem(sys.modules, "pymetis", None)
    else:
        pytest.importorskip("pymetis")
    if way == "in its own process":
        monkeypatch.setattr("ringbound.agents.dask.partition._QUICK_PAIRS", 0)
        monkeypatch.setattr("pymetis.part_graph", None)
    grid, number = generators.grid(20), np.random.default_rng(0).permutation(400)
    problem = replace(grid, scope_variables=number[grid.scope_variables])
    worker = with_metis(Part.whole(problem).graph, agents_of(problem)[1], 4)
    assert np.bincount(worker) == pytest.approx([100] * 4, abs=6)
    assert cut(problem, worker) <= (3 * 40 if way == "without pymetis" else 1.5 * 40)  # diagonals; straight lines


@pytest.mark.parametrize("partition", [with_metis, in_order])
@pytest.mark.parametrize("workers", [1, 3, 50])
@pytest.mark.parametrize("problem", [generators.grid(6), Problem.from_tables([2] * 36, [])])
def test_agents_stay_whole_and_no_worker_is_empty(partition, workers, problem):
    agent = np.arange(36) % 9
    worker = partition(Part.whole(problem).graph, agent, workers)
    assert len(set(zip(agent, worker, strict=True))) == 9
    assert np.bincount(worker).all() and worker.max() + 1 == min(workers, 9)


def test_a_shared_table_stays_shared():
    problem = Problem.from_arrays([2] * 6, [([[v, v + 1] for v in range(5)], np.eye(2))])
    assert [part.tables.tolist() for part in split(Part.whole(problem), np.arange(6) // 3)] == [[1, 0, 0, 1]] * 2
