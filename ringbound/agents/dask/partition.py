"""Which worker gets which variables. An agent's variables always stay together."""

import importlib.util
import os

import numpy as np

from ringbound.agents.transport.splitting import agents_of
from ringbound.engine.arrays import Ints, offsets
from ringbound.engine.files import diverted_output
from ringbound.engine.foreign import in_own_process
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.problem import Problem
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.part import Part
from ringbound.errors import UsageError, look_up

_WEIGHT_OF_A_VARIABLE = 1  # beside one for each of its factors
_QUICK_PAIRS = 300_000  # of neighbours; with more, METIS could hold up a signal for a second


def in_order(graph: Graph, agent: Ints, workers: int) -> Ints:
    """Each variable's worker, when the agents are dealt out in runs of equal length."""
    return _without_gaps(agent * workers // (agent.max(initial=0) + 1))


def with_metis(graph: Graph, agent: Ints, workers: int) -> Ints:
    """Each variable's worker, for equal work and few factors across borders.

    Without pymetis, runs of a breadth-first order stand in. They are as well balanced, but have longer borders.
    """
    count = int(agent.max(initial=0)) + 1
    if workers == 1 or workers >= count:
        return in_order(graph, agent, workers)
    # A factor joins its first variable to each of the others.
    ones, others = agent[graph.edge_variable[graph.scope_start[graph.edge_factor]]], agent[graph.edge_variable]
    ones, others = ones[ones != others], others[ones != others]
    pairs, strengths = np.unique(np.concatenate([ones * count + others, others * count + ones]), return_counts=True)
    starts, neighbours = offsets(np.bincount(pairs // count, minlength=count)), pairs % count
    work = np.bincount(agent, np.diff(graph.incident_start) + _WEIGHT_OF_A_VARIABLE).astype(np.int64)
    given = workers, starts, neighbours, work, strengths
    if importlib.util.find_spec("pymetis") is None:
        chosen = _by_breadth(workers, starts, neighbours, work)
    else:
        chosen = in_own_process(_metis, *given) if len(pairs) > _QUICK_PAIRS else _metis(*given)
    return _without_gaps(chosen[agent])


def _metis(workers: int, starts: Ints, neighbours: Ints, work: Ints, strengths: Ints) -> Ints:
    import pymetis

    adjacency, weights = pymetis.CSRAdjacency(starts, neighbours), strengths if len(strengths) else None
    with open(os.devnull, "wb") as nowhere, diverted_output(nowhere.fileno()):  # METIS complains of empty parts
        return np.asarray(pymetis.part_graph(workers, adjacency, vweights=work, eweights=weights).vertex_part, np.int64)


def _by_breadth(workers: int, starts: Ints, neighbours: Ints, work: Ints) -> Ints:
    order = np.arange(len(work))
    for _ in range(2):  # the second search starts where the first ended, at the rim of the graph
        order = _breadth_first(starts, neighbours, order[::-1].copy())
    chosen = np.empty_like(order)
    chosen[order] = (np.cumsum(work[order]) - work[order]) * workers // work.sum()
    return chosen


@kernel
def _breadth_first(starts: Ints, neighbours: Ints, roots: Ints) -> Ints:
    order, seen, visited, found = np.empty_like(roots), np.zeros(len(roots), np.bool_), 0, 0
    for root in roots:
        if not seen[root]:
            order[found], seen[root], found = root, True, found + 1
        while visited < found:
            for other in neighbours[starts[order[visited]] : starts[order[visited] + 1]]:
                if not seen[other]:
                    order[found], seen[other], found = other, True, found + 1
            visited += 1
    return order


def _without_gaps(worker: Ints) -> Ints:
    return np.asarray(np.cumsum(np.bincount(worker) > 0)[worker] - 1)


PARTITIONS = {"metis": with_metis, "agents": in_order}


def hosts_of(problem: Problem, whole: Part, workers: int, partition: str) -> Ints:
    """Each variable's worker. They are numbered from 0 without gaps, and some may be left over."""
    if workers < 1:
        raise UsageError(f"the number of workers must be at least 1, not {workers}")
    return look_up("partition", partition, PARTITIONS)(whole.graph, agents_of(problem)[1], workers)
