"""Certificates for problems with diagrams: two worked by hand, falsified ones, and random steps."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import all_totals, optimum, small_problem
from wide_cases import twins

from ringbound import InputError, Model, Problem, solve, wide
from ringbound.engine.problem import expansion
from ringbound.engine.problem.proof import Move, Proof, Region, Remove
from ringbound.engine.problem.result import Result
from ringbound.testing import diagram
from ringbound.verify.certificates import certify, check_certificate, layout, write_certificate
from ringbound.verify.certificates.checker import proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate, fingerprint
from ringbound.verify.certificates.paths import ShortestPaths
from ringbound.verify.certificates.refusals import Refuted
from ringbound.verify.diagrams import read_diagrams

INF = math.inf


def sample(order=range(12, -1, -1), classes=(0, 1), counted=1, price=0.5):
    """Leaving out item v costs v + 1. At most one of 13 is taken, and not the last: so 91 - 12, and the price."""
    first, last = ([0, 1], [[0], [1]], [[0], [0]]), ([0, 1], [[0, 0], [0, 0]], [[0, 0], [0, INF]])
    at_most_one = diagram(order, [first, *[(classes, [[0, 1], [counted, 0]], [[0, 0], [0, INF]])] * 11, last])
    not_the_last = diagram([12, 0], [([0, 1], [[0], [0]], [[price], [INF]]), ([0, 0], [[0]], [[0]])])
    return Problem.from_tables([2] * 13, [((v,), [v + 1, 0]) for v in range(13)], diagrams=[at_most_one, not_the_last])


# Users keep such files: never change these two, nor their problem.
STORED = {False: Path(__file__).with_name("version2.json"), True: Path(__file__).with_name("version2-expanded.json")}


@pytest.fixture
def check(tmp_path):
    def changed(stored=False, on=None, **changes):
        (tmp_path / "c.json").write_text(json.dumps(json.loads(STORED[stored].read_text()) | changes))
        return check_certificate(on or sample(), tmp_path / "c.json")

    return changed


def replay(problem, steps, assignment=None, scale=10, expanded=False):
    return proved(
        ExactCosts(problem), Certificate("", "unknown", None, None, assignment, scale, [], steps, 2, expanded)
    )


def with_proof(problem, steps, expanded=False):
    proof = Proof((lambda: (((0,), step) for step in steps),), expanded)
    return Result(problem, "hand", "unknown", None, None, None, 1, 0.0, proof=proof)


@pytest.mark.parametrize("expanded", STORED)
def test_version_2_still_opens(expanded):
    verdict = check_certificate(sample(), STORED[expanded])
    assert (verdict.valid, verdict.status, verdict.value, verdict.bound) == (True, "optimal", 79.5, 79.5)


def test_version_2_is_written_only_where_it_is_needed(tmp_path):
    for problem, version in ((small_problem(0), 1), (sample(), 2)):
        written = write_certificate(with_proof(problem, [], expanded=True), tmp_path / "c.json")
        content = json.loads((tmp_path / "c.json").read_text())
        assert (content["version"], content.get("expanded")) == (version, True if version == 2 else None)
        assert replace(written, remarks=()) == check_certificate(problem, tmp_path / "c.json")


@pytest.mark.parametrize("change", [{"order": range(13)}, {"classes": (1, 0)}, {"counted": 0}, {"price": 0.25}])
def test_a_changed_diagram_is_another_problem(check, change):
    assert "another problem" in check(on=sample(**change)).reason


def test_a_changed_diagram_fails_even_under_its_own_hash(check):
    for expanded in STORED:
        looser = sample(counted=0)
        assert "but proves only" in check(expanded, looser, problem=fingerprint(looser)).reason


def test_how_a_sum_was_stated_plays_no_part():
    problem = twins(1, ["budget"])[0]
    (stated,) = problem.diagrams
    misstated = replace(stated.layers, terms=stated.layers.terms * 0, stretches=stated.layers.stretches + 5)
    assert fingerprint(replace(problem, diagrams=[type(stated)(stated.scope, misstated)])) == fingerprint(problem)


def test_a_changed_amount_or_an_unjustified_step_fails(check):
    steps = json.loads(STORED[False].read_text())["steps"]
    assert steps[1] == ["move", "v0", "d0", [2, 0]]
    for changed, reason in [
        ([steps[0], ["move", "v0", "d0", [0, 0]], *steps[2:]], "but proves only 78.5"),
        ([["remove", "v12", [1], "d0"]], "removes entries of v12 that d0 allows"),
        ([["move", "d1", "v12", [None, 0]]], "forbids tuples in v12 that d1 allows"),
        ([["move", "v3", "d0", [0, None]]], "forbids tuples in d0 that v3 allows"),
    ]:
        assert reason in check(steps=changed).reason
    assert "uses a forbidden tuple" in check(assignment=[1, 1] + [0] * 11).reason


@pytest.mark.parametrize(
    ("stored", "changes", "message"),
    [
        (False, {"expanded": True}, "step 1: there is no region d1"),
        (True, {"expanded": False}, "step 1: there is no region f26"),
        (True, {"version": 1}, "step 1: there is no region f26"),
        (True, {"expanded": 1}, "expanded: must be true or false"),
        (True, {"assignment": [0] * 25}, "each of the 13 variables"),
        (False, {"steps": [["move", "d0", "d1"]]}, "only exchanges amounts with its own variables"),
        (False, {"steps": [["move", "v5", "d1"]]}, "its own variables"),
        (False, {"steps": [["move", "d1", "c0"]], "clusters": [[0]]}, "its own variables"),
        (False, {"steps": [["remove", "d0", [0]]]}, "its own variables"),
        (False, {"steps": [["remove", "d0", [0], "v0"]]}, "its own variables"),
        (False, {"steps": [["move", "d0", "v0", [1]]]}, "must have 2 entries"),
    ],
)
def test_damage_is_located(check, stored, changes, message):
    with pytest.raises(InputError, match=message):
        check(stored, **changes)


def test_a_huge_expansion_is_refused_before_it_is_built(check, monkeypatch):
    monkeypatch.setattr("ringbound.verify.certificates.shapes.MAX_EXPANDED_ENTRIES", 99)
    with pytest.raises(InputError, match="expanded: the diagrams as tables would pass the limit"):
        check(True)


@pytest.mark.parametrize("small", [0, 60, None])
def test_the_expansion_is_the_engines(monkeypatch, small):
    assert (layout.SMALL_TABLE, layout.MAX_EXPANDED_ENTRIES) == (expansion.SMALL_TABLE, expansion._MAX_ENTRIES)
    for module in (layout, expansion) if small is not None else ():
        monkeypatch.setattr(module, "SMALL_TABLE", small)
    for problem in [sample(), *(twins(seed)[0] for seed in range(8))]:

        def whole(entries, problem=problem):
            return np.where(np.isinf(entries), 2**62, problem.units.costs(entries)).astype(np.int64)

        engines, own = expansion.expanded(problem), layout.Layout(problem, True)
        tables = [table for layers in read_diagrams(problem, whole) for table in layout.as_tables(layers, 2**62)]
        assert own.sizes == engines.sizes.tolist()
        assert own.tables == [engines.scope(f) for f in range(engines.factor_count)]
        for f, table in enumerate(tables, problem.factor_count):
            assert table.tolist() == whole(engines.table(f)).ravel().tolist()


def test_a_proof_on_the_expansion_proves_the_optimum(monkeypatch):
    for module in (layout, expansion):
        monkeypatch.setattr(module, "SMALL_TABLE", 60)
    for seed in range(8):
        problem, tables = twins(seed)
        found = solve(expansion.expanded(problem), "gdl", certify=True)
        positions = None if found.positions is None else found.positions[: problem.variable_count]
        verdict = certify(
            replace(found, problem=problem, positions=positions, proof=replace(found.proof, expanded=True))
        )
        assert verdict.status == ("infeasible" if optimum(tables) is None else "optimal")
        assert verdict.bound == optimum(tables)


def tangled(rng, sizes=(3, 1, 4, 3, 2, 4)):
    """Two diagrams with weights in every layer and many missing arcs."""

    def layer(size, width, exits):
        weights = np.where(rng.random((3, width)) < 0.25, INF, rng.integers(-3, 4, (3, width)))
        return rng.integers(3, size=size), rng.integers(exits, size=(3, width)), weights

    scopes, widths = [rng.permutation(6)[:5].tolist() for _ in range(2)], [1, 2, 3, 2, 2, 1]
    diagrams = [diagram(scope, [layer(sizes[v], *widths[k : k + 2]) for k, v in enumerate(scope)]) for scope in scopes]
    return Problem.from_tables(
        sizes, [((v,), np.arange(size) * 3) for v, size in enumerate(sizes)] + [((), 1)], diagrams=diagrams
    )


@pytest.mark.parametrize("scale", [10, 10 * 2**70], ids=["64 bits", "wide"])
def test_every_step_means_on_a_diagram_what_it_means_on_its_table(scale):
    outcomes = []
    for seed in range(40):
        problem = tangled(rng := np.random.default_rng(seed))
        tables = replace(problem, diagrams=()).with_tables([(d.scope, d.table) for d in problem.diagrams])
        names = {f"d{k}": f"f{problem.factor_count + k}" for k in range(len(problem.diagrams))}
        totals = all_totals(tables)
        fifth = np.unravel_index(np.argsort(totals, None)[4], totals.shape)
        if not np.isfinite(totals[fifth]):
            continue
        steps, assignment = [], list(map(int, fifth))
        for _ in range(15):
            k = rng.integers(len(problem.diagrams))
            v = rng.choice(problem.diagrams[k].scope)
            pair, value = rng.permutation([f"d{k}", f"v{v}"]).tolist(), [int(rng.integers(problem.sizes[v]))]
            amount = [None if rng.random() < 0.2 else int(rng.integers(-2, 3)) * scale for _ in range(problem.sizes[v])]
            choices = [["move", *pair], ["move", *pair, amount], ["remove", f"v{v}", value, f"d{k}"]]
            step, bounds = [*choices, ["remove", f"v{v}", value]][rng.integers(4)], []
            on_tables = [[names.get(str(part), part) for part in each] for each in [*steps, step]]
            for on, listed in ((problem, [*steps, step]), (tables, on_tables)):
                try:
                    bounds.append(replay(on, listed, assignment, scale).bound)
                except Refuted:
                    bounds.append(None)
            outcomes.append((step[0], bounds[0] is None))
            assert bounds[0] == bounds[1]
            if bounds[0] is not None:
                steps.append(step)
                assert bounds[0] <= totals.min()
    assert min(outcomes.count((action, refused)) for action in ("move", "remove") for refused in (False, True)) > 5


def test_shortest_paths_follow_changes_in_any_order():
    answers = []
    for seed in range(60):
        problem = tangled(rng := np.random.default_rng(seed))
        table = problem.diagrams[0].table
        layers = read_diagrams(problem, lambda weights: np.where(np.isinf(weights), 2**62, weights).astype(int))[0]
        paths = ShortestPaths(layers, 2**61)
        for k, action in zip(rng.integers(5, size=30), rng.integers(12, size=30), strict=True):
            variable, along = layers[k].variable, np.moveaxis(table, k, 0)
            value, marginal = rng.integers(len(along), size=1), along.min((1, 2, 3, 4))
            if action == 0:
                paths.forbid(variable, value)
                along[value] = INF
            elif action < 4:
                paths.add(variable, value, amount := rng.integers(-9, 9, 1))
                along[value] += amount
            elif action < 7:
                assert paths.marginal(variable).tolist() == np.minimum(marginal, 2**62).tolist()
            elif action < 11:
                answers.append(paths.allows(variable, value))
                assert answers[-1] == np.isfinite(marginal[value[0]])
            else:
                assert paths.minimum() == min(table.min(), 2**62)
    assert min(answers.count(True), answers.count(False)) > 100


@pytest.mark.parametrize("size", [2**59, 2**60, 2**61 - 1, 2**254])
def test_large_amounts_on_a_path_neither_overflow_nor_pass_for_forbidden(size):
    there = [["move", f"v{v}", "d0", [size, size]] for v in range(13)]
    assert replay(sample(), there).bound == 0.5
    with pytest.raises(Refuted):
        replay(sample(), [*there, ["remove", "v0", [0], "d0"]])


@pytest.mark.parametrize("expanded", [False, True])
@pytest.mark.parametrize("weight", [2.0**60, 0.1, 1 / 3])
def test_a_path_is_added_up_exactly(weight, expanded):
    weights = [weight] * 9 + [1] + [-weight] * 9
    problem = Problem.from_tables([1] * 19, [], diagrams=[diagram(range(19), [([0], [[0]], [[w]]) for w in weights])])
    verdict = replay(problem, [], [0] * 19, ExactCosts(problem).denominator, expanded)
    assert (verdict.exact_value, verdict.exact_bound) == (1, 1)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_bound_past_the_worst_total_proves_that_there_are_too_few_places(sense):
    """Five people, and two days with two places each. Charging everyone 1 for a place gains 5 - 4."""
    model, sign = Model(sense=sense), 1 if sense == "min" else -1
    people = model.variables(list("abcde"), 2)
    model.add("a", [0, sign * 7])
    for day in (0, 1):
        model.require(people, wide.count(day, at_most=2))
    problem = model.problem()

    def status(price):
        days = [(Region(tuple(range(5)), problem.factor_count + day), np.eye(2)[day] * price) for day in (0, 1)]
        return certify(
            with_proof(problem, [Move(d, Region((v,)), amount) for d, amount in days for v in range(5)])
        ).status

    assert (status(7), status(8)) == ("unknown", "infeasible")


@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
def test_a_step_for_each_variable_takes_linear_work(monkeypatch, order):
    """The first of 300 variables takes the only place, so the others lose that value."""
    model, calls, arcs = Model(), [], ShortestPaths._arcs
    names = model.variables([f"x{k}" for k in range(300)], 3)
    model.add("x0", [3, INF, INF])
    model.require(names, wide.count(0, at_most=1))
    monkeypatch.setattr(ShortestPaths, "_arcs", lambda self, k: calls.append(k) or arcs(self, k))
    rest = {"rising": range(1, 300), "falling": range(299, 0, -1)}.get(order)
    others = [Region((int(v),)) for v in rest or np.random.default_rng(0).permutation(range(1, 300))]
    count = Region(tuple(range(300)), 1)
    steps = [Remove(v, np.array([0]), count) for v in others] + [Move(v, count) for v in others]
    steps += [Move(count, v) for v in others if rest]
    assert certify(with_proof(model.problem(), steps)).bound == 3
    assert len(calls) < 12 * 300
