"""The measurements behind `reproduce t-distance`."""

import numpy as np
import pytest
from local_optima import best_gain
from oracle import all_totals

from ringbound import solve
from ringbound.studies import generators
from ringbound.studies.papers import Reproduction, t_distance
from ringbound.studies.papers._t_distance_bounds import GraphSizes
from ringbound.studies.papers._t_distance_runs import HORIZON, Trajectory, quality, run_dalo, run_kopt, time_to


def test_curves_rise_from_the_common_start_to_what_solve_finds():
    problem = generators.random(12, degree=4, sense="max", seed=3)
    start = solve(problem, "mgm", iterations=1, seed=5).value
    dalo, (kopt, quicker) = run_dalo(problem, 5, t=1), run_kopt(problem, 5)
    assert start + dalo.gained[-1] == solve(problem, "dalo", runtime="agents", iterations=HORIZON + 1, seed=5).value
    assert start + kopt.gained[-1] == solve(problem, "kopt", seed=5).value
    assert np.diff(dalo.gained).min() >= 0 and kopt.gained[7] == quicker.gained[5] > kopt.gained[6] == 0
    assert kopt.messages == pytest.approx(4 * 12 * HORIZON)  # one to each neighbour at each step


def test_curves_end_at_a_local_optimum_by_enumeration():
    problem = generators.random(8, degree=3, costs="integer:0,10000", sense="max", seed=2)
    totals = all_totals(problem)
    start = totals[tuple(solve(problem, "mgm", iterations=1, seed=5).positions)]
    runs = [({"t": 1}, run_dalo(problem, 5, t=1)), ({"k": 3}, run_dalo(problem, 5, k=3))]
    for criterion, run in [*runs, ({"k": 3}, run_kopt(problem, 5)[0])]:
        assert np.isin(start + run.gained, totals).all()
        ends = np.argwhere(totals == start + run.gained[-1])
        assert min(best_gain(problem, end, **criterion) for end in ends) == 0
    assert start + run_dalo(problem, 5, t=7).gained[-1] == totals.max()


def test_quality_is_a_share_of_each_problems_best_gain():
    gains = [{"a": [0, 1, 2], "b": [0, 4, 4]}, {"a": [0, 5, 10], "b": [0, 0, 5]}]
    curves = quality([{label: Trajectory(np.array(curve), {}) for label, curve in sample.items()} for sample in gains])
    assert curves["a"].tolist() == [0, 37.5, 75] and curves["b"].tolist() == [0, 50, 75]
    assert [time_to(curves["a"], level) for level in (37.5, 50, 80)] == [1, 2, 3]


def test_a_small_report_has_the_guarantee_of_a_complete_graph_and_kopts_traffic(monkeypatch):
    monkeypatch.setattr(t_distance, "QUICK", t_distance.SearchSizes(8, 1, [6], GraphSizes([6], [9], 1, [6], 1)))
    reproduction = Reproduction("t-distance", quick=True)
    assert list(reproduction) and len(reproduction.claims) == 15
    complete = {series.label: series.y[0] for series in reproduction.figures[0].panels[2].series}
    assert complete == pytest.approx({"t = 1": 100, "k = 3": 100 * 2 / 16, "k = 5": 100 * 4 / 14})  # (k-1) / (2n-k-1)
    reached, traffic = ({tuple(row[:2]): row[2:] for row in table.rows[1:]} for table in reproduction.tables)
    assert max(end for _, end in reached.values()) == 100
    assert traffic["random", "KOPT"][:2] == pytest.approx([4, 3.2])  # one to each neighbour at each step; the paper's


@pytest.mark.slow
def test_the_quick_report_has_the_papers_guarantees():
    reproduction = Reproduction("t-distance", quick=True)
    list(reproduction)
    panels = reproduction.figures[0].panels
    scale_free, random, denser, large = ({series.label: series.y for series in panel.series} for panel in panels)
    assert panels[3].series[0].x[-1] == 640
    assert [large["t = 1"][-1], large["k = 3"][-1]] == pytest.approx([21.2, 11.9], abs=1)  # the paper's, in percent
    assert all(graph["k = 3"][-1] < graph["t = 1"][-1] < graph["t = 2"][-1] for graph in (scale_free, random))
    assert scale_free["t = 1"][-1] > scale_free["k = 5"][-1] and random["t = 1"][-1] < random["k = 5"][-1]
    assert denser["k = 3"][-1] < denser["k = 3"][0] and min(denser["t = 1"]) < denser["t = 1"][-1]
