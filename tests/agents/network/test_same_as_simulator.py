"""Agents that know only their folders give what the simulator's agents give."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from local_optima import best_gain
from oracle import assert_sound, small_problem
from teams import ON_AGENTS, WITH_HANDLERS, members, one_answer, shared_out, solve_all
from wide_cases import twins

from ringbound import (
    Agent,
    Model,
    Problem,
    Processes,
    UsageError,
    check_certificate,
    infer,
    solve,
    wide,
    write_certificate,
)
from ringbound.algorithms import registry
from ringbound.studies import generators
from ringbound.verify.guarantees import optimum_bound


def assert_same(problem, name, path, **options):
    options |= {"iterations": 100_000 if name in WITH_HANDLERS else 3, "seed": 5}
    expected, results = (
        solve(problem, name, runtime="agents", **options),
        solve_all(members(problem, path), name, **options),
    )
    whole, got = (
        one_answer(problem.with_semiring(options["semiring"]) if "semiring" in options else problem, results),
        results[0],
    )
    if name == "dalo":
        assert got.stopped in ("finished", "solved")
        assert whole is None or best_gain(problem, problem.positions(whole), t=1) < 1e-12
        assert_sound(problem, replace(got, problem=problem, positions=whole and problem.positions(whole)))
        return
    assert (got.status, got.bound) == (expected.status, expected.bound)
    assert got.value == expected.value or (options.get("semiring") and got.value == pytest.approx(expected.value))
    if name not in WITH_HANDLERS:
        assert (whole, got.iterations, got.stopped) == (expected.assignment, expected.iterations, expected.stopped)


@pytest.mark.parametrize("name", ON_AGENTS)
def test_every_algorithm(name, tmp_path):
    assert_same(shared_out(generators.random(6, edges=8, seed=1), 4), name, tmp_path)


@pytest.mark.parametrize("seed", range(6))
def test_any_costs_caps_and_components(seed, tmp_path):
    assert_same(shared_out(small_problem(seed, variables=6, factors=4 + seed), 2 + seed % 4, seed), "qr+", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_AGENTS)
def test_every_algorithm_on_any_problem(name, tmp_path):
    for seed in range(12):
        problem = small_problem(seed, variables=7, factors=11)
        assert_same(shared_out(problem, 1 + seed % 5, seed) if seed % 3 else problem, name, tmp_path / str(seed))


@pytest.mark.parametrize(
    "tables", [([0.5, 1], [3, 0.125]), ([6, 12], [0, 0]), ([1e14, 1], [0.25, 0]), ([0.5, 1], [0, 1 / 3])]
)
def test_units_are_those_of_the_whole(tables, tmp_path):
    problem = Problem.from_tables([2, 2], [([0], tables[0]), ([1], tables[1])])
    assert {result.problem.units for result in solve_all(members(problem, tmp_path), "dpop")} == {problem.units}


@pytest.mark.parametrize("semiring", ["min-max", "max-product"])
def test_other_semirings(semiring, tmp_path):
    assert_same(shared_out(generators.random(5, edges=6, seed=2), 3), "dpop", tmp_path, semiring=semiring)


@pytest.mark.slow
def test_tables_that_take_many_frames(tmp_path):
    tables = np.random.default_rng(0).integers(0, 1000, (6, 24, 24))
    pairs = itertools.combinations(range(4), 2)
    results = solve_all(members(Problem.from_tables([24] * 4, zip(pairs, tables, strict=True)), tmp_path), "dpop")
    a, b, c, d = np.ogrid[:24, :24, :24, :24]
    joint = sum(table[pair] for table, pair in zip(tables, itertools.combinations((a, b, c, d), 2), strict=True))
    assert results[0].value == joint.min() and max(result.metrics["bytes"] for result in results) > 100_000


def test_unpriced_assignments_and_junction_trees_planned_at_the_root(tmp_path):
    problem = generators.random(5, edges=7, seed=3)
    assert_same(problem, "max-sum", tmp_path / "a", parameters={"best": False})
    results = solve_all(members(problem, tmp_path / "b"), "gdl", planning="central")
    assert problem.evaluate(one_answer(problem, results)) == solve(problem, "gdl").value


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_of_a_local_optimum_is_that_of_the_whole(seed, tmp_path):
    """On rings, with a wide constraint in the last, where the graph's linear program beats the closed forms."""
    source, scopes = np.random.default_rng(seed), [[v, (v + 1) % 8] for v in range(8)] + [[2], [2]]
    scopes += [[0, 1, 2, 3, 4]] * (seed == 2)
    tables = [(scope, source.integers(0, 20, [3] * len(scope)) ** 3 / 4) for scope in scopes]
    problem = shared_out(Problem.from_tables([3] * 8, tables, sense="max"), 3)
    for name, criterion in (("kopt", {"k": 5}), ("dalo", {"t": 2})):
        results = solve_all(members(problem, tmp_path / name), name, parameters=criterion, iterations=10_000)
        expected = optimum_bound(problem, one_answer(problem, results), **criterion)
        assert (results[0].bound, results[0].notes[-1]) == (expected.bound, expected.reason)


def test_metrics_repeat(tmp_path):
    problem = generators.random(6, edges=10, seed=1)
    runs = [solve_all(members(problem, tmp_path / str(k)), "max-sum", iterations=5) for k in range(3)]
    assert len({str([result.metrics for result in results]) for results in runs}) == 1


@pytest.mark.parametrize(("seed", "name"), list(enumerate(["qr+", "dpop", "mgm", "mplp", "dalo"])))
def test_diagrams(seed, name, tmp_path):
    assert_same(twins(seed, owners=True)[0], name, tmp_path)


@pytest.mark.parametrize(("name", "most"), [("dpop", 9), ("qr+", 9), ("qr+", 6)])
def test_a_diagram_that_no_table_could_hold(name, most, tmp_path):
    """Of 14 workers, each dearer than the one before, at least 7 must come, and at most so many."""
    model = Model()
    names = model.variables(14, 2, owner=["ann", "bo", "cy", "bo"] * 3 + ["di", "ann"])
    for price, variable in enumerate(names, 1):
        model.add(variable, [0, price / 2])
    model.add(names, wide.count([1], at_least=7))
    model.add(names[::-1], wide.count([1], at_most=most))
    results = solve_all(members(model.problem(), tmp_path), name, iterations=8)
    expected = model.solve(name, iterations=8, runtime="agents")
    assert one_answer(model.problem(), results) == expected.assignment
    assert (results[0].status, results[0].bound) == (expected.status, expected.bound)
    assert results[0].value == (14 if most > 6 else None)


class Countdown(Agent):
    """A number goes from the last agent to the first, which is no neighbour of it, and back, until it is 0."""

    def on_start(self):
        self.values = dict.fromkeys(self.variables, 0)
        if self.me == 0:
            self.set_timer(2.5)

    def on_timer(self, tag):
        self.send(3, "count", 5)

    def on_message(self, sender, kind, count):
        self.values = dict.fromkeys(self.variables, count)
        if count:
            self.send(sender, "count", count - 1)


def test_handlers_of_a_user_run_until_all_is_quiet(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())
    registry.algorithm("countdown", "none", runtimes=("agents",))(lambda net: Countdown(net).run())
    problem = Problem.from_tables([6] * 4, [([v, v + 1], np.arange(36)) for v in range(3)])
    results = solve_all(members(problem, tmp_path), "countdown", iterations=1000)
    assert (one_answer(problem, results), results[0].stopped) == ({"0": 0, "1": 0, "2": 0, "3": 1}, "finished")


class Copycat(Agent):
    def on_round(self):
        heard = self.exchange("offer", {other: self.random.randrange(3) for other in self.neighbours})
        self.values |= dict.fromkeys(self.variables, sum(heard.values()) % 3)


def test_rounds_of_a_user(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())
    registry.algorithm("copycat", "none", runtimes=("agents",))(lambda net: Copycat(net).run_rounds())
    assert_same(Problem.from_tables([3] * 4, [([v, v + 1], np.arange(9)) for v in range(3)]), "copycat", tmp_path)


def test_processes_give_a_certificate(tmp_path):
    problem = shared_out(generators.random(6, edges=9, seed=4), 2)
    got, expected = (solve(problem, "mplp", iterations=3, runtime=r, certify=True) for r in ("network", "agents"))
    assert (got.value, got.bound, got.assignment) == (expected.value, expected.bound, expected.assignment)
    write_certificate(got, tmp_path / "proof.json")
    assert check_certificate(problem, tmp_path / "proof.json").bound == got.bound


@pytest.mark.slow
def test_processes_run_handlers_and_inference_and_pass_refusals_on():
    problem = shared_out(generators.random(6, edges=9, seed=4), 3)
    assert_sound(problem, result := solve(problem, "dalo", runtime="network", iterations=10_000))
    assert result.bound is not None
    assert infer(problem, runtime=Processes())["log_partition"] == pytest.approx(infer(problem)["log_partition"])
    with pytest.raises(UsageError, match="damping must be"):
        solve(problem, "max-sum", parameters={"damping": 2}, runtime="network")
