"""Starting from an earlier result's amounts."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from ringbound import Model, Problem, Processes, Simulator, solve, wide
from ringbound.algorithms.registry import algorithms
from ringbound.algorithms.rules import RULES
from ringbound.engine.problem.amounts import Matching
from ringbound.studies import generators
from ringbound.verify.certificates import certify

RESUMING = [name for name, each in algorithms().items() if each.resumes != "no"]
GRID = generators.grid(4, domain=3)


def costs(seed, *values):
    """The same entry for the same values, whatever else changes."""
    draw = np.random.default_rng([seed, *values]).integers(40)
    return np.inf if draw == 0 else float(draw)


def ladder(length=5, *, edits=(), reverse=False, half=0.0):
    """A ladder of variables. Each edit changes something at its first rungs."""
    names = [f"x{k}" for k in range(2 * length + ("add" in edits)) if k or "drop" not in edits]
    model = Model()
    for name in names[:: -1 if reverse else 1]:
        model.variable(name, [3, 1, 0] if name == "x1" and "values" in edits else [0, 1, 2][: 2 + (length > 5)])
    pairs = [(k, k + 2) for k in range(2 * length - 2)] + [(k, k + 1) for k in range(0, 2 * length, 2)] + [(1, 2)]
    for a, b in [*pairs, (0, 1), (2, 2 * length)]:
        if {f"x{a}", f"x{b}"} <= set(names) and not ("cut" in edits and (a, b) == (1, 2)):
            seed = 100 * a + b + 7 * ("costs" in edits and a == 1)
            model.add([f"x{a}", f"x{b}"], lambda x, y, seed=seed: costs(seed, x, y) + half)
    if "count" in edits:
        model.require(names[:4], wide.count(1, at_most=1))
    return model.problem()


def test_amounts_follow_their_names():
    old = Problem.from_tables([2, 2, 2], [((0, 1), np.eye(2)), ((1, 2), np.eye(2))], names="abc", domains=["pq"] * 3)
    tables = [((0, 1), np.full((3, 2), 0.5)), ((1, 2), np.eye(2))]
    new = Problem.from_tables([3, 2, 2], tables, names="cbd", domains=["qrp", "pq", "pq"])
    carried = Matching(old, new).carried(np.array([1, 2, 3, 4, 5, np.inf, 7, 8]))
    assert carried.tolist() == [80, 0, 70, 50, 0, 0, 0, 0, 0]  # in tenths


@pytest.mark.parametrize(
    ("edit", "changed"),
    [("costs", "123"), ("cut", "12"), ("drop", "12"), ("add", ["2", "10"]), ("values", "0123"), ("count", "0123")],
)
def test_what_has_changed_is_found(edit, changed):
    new = ladder(edits=[edit])
    assert [new.variables[v][1:] for v in np.flatnonzero(Matching(ladder(), new).changed())] == list(changed)


@pytest.mark.parametrize("name", RESUMING)
def test_bounds_stay_true_and_certified_across_any_change(name):
    earlier = solve(ladder(), name, iterations=6)
    for edits in (["costs", "add", "values"], ["drop", "cut", "count"]):
        problem = ladder(edits=edits, reverse="add" in edits, half=0.5)
        earlier = solve(problem, name, iterations=3, initial=earlier, certify=True)
        assert earlier.stopped != "failed"
        assert earlier.bound is None or earlier.bound <= certify(earlier).bound <= solve(problem, "gdl").value


@pytest.mark.parametrize("name", ["fglp", "mplp", "trw-s", RULES["cluster-mplp"]], ids=str)
def test_two_runs_get_as_far_as_one_of_both_lengths(name):
    problem = generators.random(12, edges=40, domain=3, costs="uniform:0,1")
    first = solve(problem, name, iterations=3)
    second = solve(problem, name, iterations=2, initial=first)
    assert first.bound < second.bound == pytest.approx(solve(problem, name, iterations=5).bound, rel=1e-12)


def test_auto_starts_from_the_amounts():
    problem = generators.random(12, edges=40, domain=3)
    earlier = solve(problem, "fglp", iterations=30)
    assert solve(problem, iterations=1).bound < earlier.bound <= solve(problem, iterations=1, initial=earlier).bound


def test_amounts_outlive_an_algorithm_that_moves_none_but_not_another_objective():
    first = solve(GRID, "mplp", iterations=5)
    assert solve(GRID, "mgm", iterations=1, initial=first).amounts is first.amounts
    turned = solve(GRID.with_sense("max"), "mplp", iterations=1, initial=first)
    assert turned.bound == solve(GRID.with_sense("max"), "mplp", iterations=1).bound and "objective" in turned.notes[0]


def test_max_sum_hands_its_messages_on():
    problem = generators.grid(17, domain=3)  # so large that its sweeps work on a copy, one round ahead
    first = solve(problem, "max-sum", iterations=2)
    resumed, whole = solve(problem, "max-sum", iterations=2, initial=first), solve(problem, "max-sum", iterations=5)
    assert whole.amounts.pieces[0].moved.any()
    assert resumed.amounts.pieces[0].moved == pytest.approx(whole.amounts.pieces[0].moved)


@pytest.mark.parametrize("name", ["qr+", "mplp", "deqed-a", "eu-dac"])
def test_far_agents_send_only_totals_and_agree_with_the_local_runtime(name, tmp_path):
    earlier, problem = solve(ladder(22), name, iterations=5), ladder(22, edits=["costs", "count"])
    earlier = replace(earlier, positions=solve(ladder(22), "gdl").positions)
    options = {"initial": earlier, "iterations": 3, "certify": True}
    result = solve(problem, name, runtime=Simulator(log=tmp_path / "log"), **options)
    here = solve(problem, name, **options)
    assert (result.value, result.bound) == (here.value, here.bound)
    assert result.bound <= certify(result).bound <= solve(problem, "gdl").value
    lines = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    far = {line["kind"] for line in lines if int(line["from"][1:]) > 14 and not line["setup"]}
    assert "bound" in far <= {"bound", "cost", "changes", "disagreements"}


@pytest.mark.parametrize("name", ["qr+", "trw-s", "dacsa"])
def test_the_regions_give_way_to_the_whole_problem(name):
    problem = ladder(22, edits=["costs"])
    result = solve(problem, name, initial=solve(ladder(22), name, iterations=1), iterations=40, certify=True)
    assert 0.97 * solve(problem, name, iterations=20).bound <= result.bound <= solve(problem, "gdl").value
    assert certify(result).bound >= result.bound


@pytest.mark.parametrize(
    "runtime",
    [
        "agents",
        pytest.param(Processes(), marks=pytest.mark.slow, id="network"),
        pytest.param("dask", marks=pytest.mark.slow),
    ],
)
def test_amounts_go_to_the_hosts_and_come_back(runtime):
    problem = replace(GRID, agents=["a", "b"], owners=np.arange(16) // 8)
    result = None
    for each in ("local", runtime, "local"):
        result = solve(problem, "fglp", iterations=1, initial=result, runtime=each)
    assert result.bound == solve(problem, "fglp", iterations=3).bound > solve(problem, "fglp", iterations=2).bound


@pytest.mark.parametrize("kind", ["clusters", "cuts"])
def test_rings_takes_up_its_rings_and_cuts(kind, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.rings.rings._MOST_ELIMINATED", 0)

    def problem(count, reverse=False):
        pairs = list(itertools.combinations(range(5), 2))[: 10 if kind == "cuts" else 8] + [(4, 5)] * (count > 5)
        tables = [(pair, np.eye(3 if kind == "cuts" else 2) * (10 + pair[0])) for pair in pairs]
        return Problem.from_tables([len(tables[0][1])] * count, tables[:: -1 if reverse else 1])

    earlier, changed = solve(problem(5), "rings", iterations=3), problem(6, reverse=True)
    assert len(getattr(earlier.amounts.pieces[0], kind)[-1])
    options = {"iterations": 1, "initial": earlier, "certify": True}
    here, there = solve(changed, "rings", **options), solve(changed, "rings", runtime="agents", **options)
    assert solve(changed, "rings", iterations=1).bound < here.bound == there.bound <= solve(changed, "gdl").value
    assert certify(there).bound >= there.bound
    assert (
        solve(changed, "rings", iterations=1, initial=there).bound
        == solve(changed, "rings", iterations=1, initial=here).bound
    )
