"""Certificates of the search on diagrams: one worked by hand, real ones against enumeration, and falsified ones."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_sound, optimum
from wide_cases import twins

from ringbound import InputError, Model, Problem, solve, wide
from ringbound.algorithms.auto.search.linear import proving
from ringbound.algorithms.auto.search.linear.search import linear_search
from ringbound.algorithms.auto.work import Method
from ringbound.engine.problem import expansion
from ringbound.studies.generators import charging
from ringbound.testing import diagram
from ringbound.verify.certificates import certify, check_certificate, write_certificate
from ringbound.verify.certificates.arguments import branching, subproblem
from ringbound.verify.certificates.arguments.branches import AMOUNT, LEAF, REMOVE, REVISE, SPLIT
from ringbound.verify.certificates.checker import proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate, read
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Damaged, Refuted

# Users keep such files: never change this one, nor its problem.
STORED = Path(__file__).with_name("version3-branching.json")


@pytest.fixture(autouse=True)
def nothing_is_small(monkeypatch):
    monkeypatch.setattr(expansion, "SMALL_TABLE", 0)


def triangle():
    """Each pair of three items needs one taken, at 2 each. Halves of all would cost 3, and the optimum is 4."""
    layers = [([0, 1], [[0], [1]], [[0], [0]]), ([0, 1], [[0, 0], [0, 0]], [[math.inf, 0], [0, 0]])]
    pairs = [diagram(pair, layers) for pair in ([0, 1], [2, 0], [1, 2])]
    return Problem.from_tables([2] * 3, [((v,), [0, 2]) for v in range(3)], diagrams=pairs)


# With item 0 taken, the last pair holds the prices of the others. Without it, both must be taken.
BY_HAND = [(SPLIT, 1, 0), (AMOUNT, 9, 2), (AMOUNT, 11, 2), (LEAF, 0, 0), (LEAF, 0, 0)]
ABOUT = {"variables": [0, 1, 2], "values": [[0, 1]] * 3, "factors": ["d0", "d1", "d2"], "ratio": [1, 1]}


def steps_of(records, about=ABOUT):
    return [["branching", about], ["records", *np.array(records, np.int64).reshape(-1, 3).T.tolist()]]


def replay(problem, steps, scale=1):
    return proved(ExactCosts(problem), Certificate("", "unknown", None, None, None, scale, [], steps, 4))


@pytest.fixture
def check(tmp_path):
    def with_steps(steps):
        (tmp_path / "c.json").write_text(json.dumps(json.loads(STORED.read_text()) | {"steps": steps}))
        return check_certificate(triangle(), tmp_path / "c.json")

    return with_steps


def test_the_stored_sample_still_checks(both_ways):
    verdict = check_certificate(triangle(), STORED)
    assert (verdict.valid, verdict.status, verdict.value, verdict.bound) == (True, "optimal", 4, 4)
    assert read(STORED).steps == steps_of(BY_HAND)


@pytest.mark.parametrize(
    "records, reason",
    [
        (BY_HAND[:-1], "leaves a branch of its search open"),
        ([], "leaves a branch of its search open"),
        (BY_HAND[1:], "records after its last branch"),
        ([BY_HAND[0], (AMOUNT, 9, 0), *BY_HAND[2:]], "proves only 2"),
        ([BY_HAND[0], (AMOUNT, 9, 4), (AMOUNT, 11, 4), *BY_HAND[3:]], "proves only 2"),
        ([(REMOVE, 0, 0), *BY_HAND], "proves only 0"),
    ],
)
def test_a_dropped_branch_or_a_changed_amount_is_rejected(check, records, reason):
    assert reason in check(steps_of(records)).reason


@pytest.mark.parametrize(
    "wrong",
    [
        (-1, 0, 0),
        (5, 0, 0),
        (AMOUNT, 12, 0),
        (AMOUNT, -1, 0),
        (AMOUNT, 0, -1),
        (AMOUNT, 0, 2**60 // 6 + 1),
        (REVISE, 3, 0),
        (REMOVE, 6, 0),
        (SPLIT, 6, 0),
        (LEAF, 1, 0),
    ],
)
def test_a_record_out_of_range_is_damage(check, wrong):
    with pytest.raises(InputError, match="a branching's"):
        check(steps_of([wrong, *BY_HAND]))


def test_depth_and_work_are_limited(check, monkeypatch):
    with pytest.raises(InputError, match="deeper"):
        check(steps_of([(SPLIT, 0, 0)] * 4 + [(LEAF, 0, 0)] * 5))
    monkeypatch.setattr(subproblem, "MAX_READS_BEFORE_4", 500)
    assert check(steps_of(BY_HAND))
    with pytest.raises(InputError, match="reads"):
        check(steps_of([(REVISE, 0, 0)] * 50 + BY_HAND))


@pytest.mark.parametrize("kind", ["search", "contexts"])
def test_other_arguments_refuse_diagrams(check, kind):
    with pytest.raises(InputError, match="distinct factors or clusters"):
        check([[kind, ABOUT]])


def test_a_clique_counts_only_if_all_its_pairs_are_forbidden():
    # Each of three items saves 2, and no two go together: so at most 2 of the 6 are saved.
    apart, own = [[0, 0], [0, math.inf]], [((v,), [2, 0]) for v in range(3)]
    pairs = [(pair, apart) for pair in ((0, 1), (0, 2), (1, 2))]
    about = ABOUT | {"factors": ["f0", "f1", "f2"], "lengths": [3], "members": [1, 3, 5]}
    steps = steps_of([(5, 0, 2), (LEAF, 0, 0)], about)
    assert replay(Problem.from_tables([2] * 3, pairs + own), steps).bound == 4
    with pytest.raises(Exception, match="no factor forbids together"):
        replay(Problem.from_tables([2] * 3, [*pairs[:2], ((1, 2), np.eye(2)), *own]), steps)


def test_a_diagram_gives_its_gain_once():
    model = Model()
    names = model.variables(3, 2)
    model.add(names, wide.count(1, lambda taken: [-1, 9, 9, 9][taken]))
    model.add(names[0], [5, 0])
    steps = steps_of([(SPLIT, 0, 0), (LEAF, 0, 0), (LEAF, 0, 0)], ABOUT | {"factors": ["d0"]})
    assert [replay(model.problem(), steps * times).bound for times in range(3)] == [-1, 4, 4]


def packing(seed, count=8):
    """Items in three bins, with sums that are too tight for a linear program, and some tables. Also all in tables."""
    rng, sign = np.random.default_rng(seed), -1 if seed % 4 == 3 else 1
    unit = (1, 0.1, math.pi, 10**6, math.e * 1e-7)[seed % 5]
    models = [Model(sense="min" if sign > 0 else "max") for _ in range(2)]
    names, _ = (model.variables(count, 3) for model in models)
    choices = np.indices([3] * count)
    scopes = [[v] for v in range(count)] + [rng.choice(count, arity, replace=False) for arity in (2, 2, 3)]
    for scope in scopes[: count + rng.integers(4)]:
        table = sign * np.round(unit * rng.integers(-10, 30, [3] * len(scope)), 1 if unit == 0.1 else 30)
        for model in models:
            model.add([names[v] for v in scope], table)
    for place in range(3):
        weights = rng.integers(3, 20, count)
        most = int(weights.sum() * rng.uniform(0.2, 0.4))
        models[0].require(names, wide.weighted_sum([{place: int(w)} for w in weights], at_most=most))
        models[1].add(names, np.where(np.tensordot(weights, choices == place, 1) <= most, 0, sign * math.inf))
    return [model.problem() for model in models]


def capped(problem, tables):
    """With the optimum as the cap, so that there is just no solution."""
    return [replace(each, cap=optimum(tables)) for each in (problem, tables)]


def assert_proved(result, tables):
    verdict = certify(result)
    assert not verdict.remarks and (verdict.status == result.status or result.status in ("feasible", "unknown"))
    bound = None if verdict.status == "infeasible" else verdict.bound
    assert_sound(tables, replace(result, status=verdict.status, bound=bound))


def has_tree(result):
    return any(getattr(step, "kind", None) == "branching" for step in result.proof.steps())


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 1000), marks=pytest.mark.slow)])
@pytest.mark.parametrize("memory", [2000, 0.9], ids=["with the LP", "by sweeps"])
def test_finished_and_unfinished_trees_prove_what_was_reported(seeds, memory):
    trees = 0
    for seed in seeds:
        pairs = [packing(seed), twins(seed, variables=7)]
        pairs += [capped(*pairs[0])] if seed % 5 == 0 else []
        for problem, tables in pairs:
            result = solve(problem, parameters={"memory": memory}, iterations=10**6, certify=True)
            assert result.status == ("infeasible" if optimum(tables) is None else "optimal")
            assert_proved(result, tables)
            if has_tree(result):
                trees, fewer = trees + 1, max(result.iterations * (seed % 3 + 1) // 4, 1)
                assert_proved(solve(problem, parameters={"memory": memory}, iterations=fewer, certify=True), tables)
    assert trees >= len(seeds) / 3


@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(5, 300), marks=pytest.mark.slow)])
def test_tables_that_were_searched_as_diagrams(seeds, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.auto.auto.METHODS", [Method(linear_search, True, 1, wait=0)])
    monkeypatch.setattr("ringbound.algorithms.auto.work.Stage.has_spent", lambda *_: True)
    results = [solve(packing(seed)[1], iterations=10**6, certify=True) for seed in seeds]
    for result in results:
        assert_proved(result, result.problem)
    assert sum(map(has_tree, results)) >= len(seeds) / 5


@pytest.mark.parametrize("penalty, noise", [(1e18, 0), (1e8, 1)])
def test_huge_penalties_leave_the_proof_its_precision(penalty, noise):
    results = []
    for seed in (2, 4):
        plain, rng = charging(14, seed=seed, slack=0.08), np.random.default_rng(seed)
        costs = [plain.table(v) + noise * rng.random(6) + penalty * (rng.random(6) < 0.1) for v in range(14)]
        problem = Problem.from_tables([6] * 14, [((v,), own) for v, own in enumerate(costs)], diagrams=plain.diagrams)
        results.append(solve(problem, iterations=250, certify=True))
    assert any(map(has_tree, results)) and not any(certify(result).remarks for result in results)


def test_a_certificate_changes_no_result():
    results = [solve(charging(12, seed=5, slack=0.08), iterations=999, certify=wanted) for wanted in (False, True)]
    assert has_tree(results[1]) and results[0].proof is None
    assert len({(each.value, each.bound, each.iterations, *each.positions) for each in results}) == 1


@pytest.mark.parametrize("limit, checker", [("MAX_RECORDS", "shapes"), ("MAX_READS", "arguments.subproblem")])
def test_past_a_limit_the_best_proof_that_fits_is_written(limit, checker, monkeypatch):
    result, bounds = solve(charging(10, seed=2, slack=0.08), iterations=10**6, certify=True), []
    monkeypatch.setattr(proving, "MAX_ARGUED_ENTRIES", 1000)
    while result.bound not in bounds:
        for module in ("algorithms.auto.search.linear.proving", f"verify.certificates.{checker}"):
            monkeypatch.setattr(f"ringbound.{module}.{limit}", int(5000 * 1.05 ** len(bounds)))
        bounds.append((verdict := certify(result)).bound)
        assert ["size limit" in remark for remark in verdict.remarks] == [True] * (verdict.bound < result.bound)
    assert bounds == sorted(bounds) and len(set(bounds)) > 2


def test_a_tree_that_outgrows_its_memory_proves_less_and_says_so():
    result = solve(charging(10, seed=2, slack=0.08), parameters={"memory": 0.05}, iterations=10**6, certify=True)
    verdict = certify(result)
    assert result.status == "optimal" and verdict.bound < result.bound and "size limit" in verdict.remarks[0]


def changed(records, rng):
    records, place = records.copy(), rng.integers(len(records))
    way = rng.integers(6)
    if way < 2:
        records[place, way] = rng.integers((5, records[:, 1].max() + 1)[way])
    elif way == 2:
        records[records[:, 0] == AMOUNT, 2] //= rng.integers(1, 4, (records[:, 0] == AMOUNT).sum())
    elif way == 3:
        records[place, 2] = 2 ** rng.integers(56)
    elif way == 4:
        return np.delete(records, slice(place, place + rng.integers(1, 30)), axis=0) if place else records
    else:
        return np.insert(records, place, [rng.choice([REMOVE, REVISE]), rng.integers(24), 0], axis=0)
    return records


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 200), marks=pytest.mark.slow)])
def test_no_change_to_a_real_proof_proves_more_than_the_optimum(seeds, tmp_path):
    accepted = 0
    for seed in seeds:
        (problem, tables), rng = packing(seed), np.random.default_rng(seed)
        result = solve(problem, iterations=10**6, certify=True)
        if not has_tree(result) or result.value is None:
            continue
        write_certificate(result, tmp_path / "c.json")
        certificate = read(tmp_path / "c.json")
        (_, about), (_, *columns) = certificate.steps
        records = np.column_stack([numbers(column, "") for column in columns])
        for _ in range(40):
            try:  # without the assignment, whose cost would hide a bound that is too high
                verdict = replay(problem, steps_of(changed(changed(records, rng), rng), about), certificate.scale)
            except (Damaged, Refuted):
                continue
            accepted += 1
            assert verdict.status != "infeasible"
            assert problem.units.sign * (verdict.bound - optimum(tables)) <= 1e-14 * abs(verdict.bound)
    assert accepted > 2 * len(seeds)


def every_branch(sizes, rng, slots, variable=0):
    """A tree down to single assignments, with wild amounts."""
    if variable == len(sizes):
        yield AMOUNT, rng.integers(slots), rng.integers(2 ** rng.integers(1, 50))
        yield LEAF, 0, 0
        return
    for value in range(sizes[variable]):
        if value + 1 < sizes[variable]:
            yield SPLIT, sum(sizes[:variable]) + value, 0
        yield from every_branch(sizes, rng, slots, variable + 1)


@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 500), marks=pytest.mark.slow)])
def test_a_whole_tree_after_random_moves_is_exact_or_lower(seeds, monkeypatch):
    monkeypatch.setattr(branching, "_WORTH_MERGING", 10)
    for seed in seeds:
        rng, (with_diagrams, tables) = np.random.default_rng(seed), twins(seed, variables=5)
        sizes, best = tables.sizes.tolist(), optimum(tables)
        for problem, moving in ((tables, True), (with_diagrams, False), (with_diagrams, True)):
            scopes = {f"f{f}": problem.scope(f) for f in range(problem.factor_count) if len(problem.scope(f)) > 1}
            scopes |= {f"d{d}": each.scope for d, each in enumerate(problem.diagrams)}
            edges = [(name, v) for name, scope in scopes.items() for v in scope]
            steps = [["move", f"v{v}", name, rng.integers(-99, 99, sizes[v]).tolist()] for name, v in edges if moving]
            about = {"variables": list(range(5)), "values": [list(range(size)) for size in sizes]}
            about |= {"factors": list(scopes), "ratio": [3, 1]}
            steps += steps_of(list(every_branch(sizes, rng, sum(sizes[v] for _, v in edges))), about)
            verdict = replay(problem, steps, scale=10)
            if best is None:
                assert verdict.status == "infeasible"
            elif problem.diagrams and moving:  # a class of values counts with the least that was added at any
                assert problem.units.sign * (verdict.bound - best) <= 1e-9
            else:
                assert verdict.bound == pytest.approx(best)
