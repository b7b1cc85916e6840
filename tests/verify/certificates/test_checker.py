"""The checker on a certificate worked by hand, on falsified and damaged ones, and on random steps."""

import json
import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from oracle import all_totals, optimum, small_problem

from ringbound import InputError, Problem, load
from ringbound.verify.certificates import check_certificate
from ringbound.verify.certificates.checker import proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate, fingerprint
from ringbound.verify.certificates.refusals import Damaged, Refuted

# Users keep such files: never change these two.
PROBLEM, STORED = load(Path(__file__).with_name("sample.wcsp")), Path(__file__).with_name("version1.json")
SAMPLE = json.loads(STORED.read_text())
STEPS = SAMPLE["steps"]


@pytest.fixture
def check(tmp_path):
    def changed(on=PROBLEM, **changes):
        (tmp_path / "c.json").write_text(json.dumps(SAMPLE | {"problem": fingerprint(on)} | changes))
        return check_certificate(on, tmp_path / "c.json")

    return changed


def replay(problem, steps=(), assignment=None, scale=1, clusters=()):
    return proved(ExactCosts(problem), Certificate("", "unknown", None, None, assignment, scale, clusters, steps))


def test_version_1_still_opens():
    verdict = check_certificate(PROBLEM, STORED)
    assert (verdict.valid, verdict.status, verdict.value, verdict.bound, verdict.gap) == (True, "optimal", 2, 2, 0)


def test_it_reports_what_it_proved_and_not_the_claim(check):
    modest, boastful = check(status="feasible", bound=-50), check(steps=STEPS[:3])
    assert (modest.valid, modest.status, modest.bound) == (True, "optimal", 2)
    assert modest and not boastful
    assert (boastful.valid, boastful.status, boastful.value, boastful.bound) == (False, "feasible", 2, 0)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"value": 1}, "claims the value 1, but the assignment's is 2"),
        ({"bound": math.nextafter(2, 3)}, "but proves only 2"),
        ({"assignment": [0, 0, 0]}, "the assignment's is 6"),
        ({"assignment": [2, 0, 0]}, "uses a forbidden tuple"),
        ({"assignment": None}, "step 2 removes entries of v2"),
        ({"steps": [], "bound": 0}, "claims the status optimal, but proves the status feasible"),
        ({"status": "infeasible"}, "claims the status infeasible"),
        ({"steps": [["remove", "v0", [1, 2], "f0"]]}, "step 1 removes entries of v0 that f0 allows"),
        ({"steps": [["remove", "v0", [2], "f1"]]}, "that f1 allows"),
        ({"steps": [["remove", "v1", [1]]]}, "might be part of a better solution"),
        ({"steps": [["move", "f2", "v0", [0, 0, None]]]}, "forbids tuples in v0 that f2 allows"),
        ({"steps": [["move", "f0", "v0", [10**30] * 3]]}, "but proves only 0"),
        ({"on": replace(PROBLEM, cap=2)}, "does not beat the cap"),
        ({"problem": fingerprint(replace(PROBLEM, cap=99))}, "another problem"),
    ],
)
def test_a_false_claim_is_named(check, changes, reason):
    verdict = check(**changes)
    assert not verdict.valid and reason in verdict.reason


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": "other"}, "not a Ringbound certificate"),
        ({"version": 99}, "version: 99 needs a later Ringbound"),
        ({"status": "best"}, "status: must be one of"),
        ({"bound": math.nan}, "bound: must be a number"),
        ({"value": "2"}, "value: must be a number"),
        ({"scale": 0}, "scale: must be"),
        ({"scale": -10}, "scale: must be"),
        ({"scale": 2**5000}, "need over 4096 bits"),
        ({"assignment": [1, 0]}, "assignment: needs a position"),
        ({"assignment": [1, 0, -1]}, "assignment: needs a position"),
        ({"assignment": [1, 2, 0]}, "assignment: needs a position"),
        ({"clusters": [[0, 0, 1]]}, "cluster 0: must list variables"),
        ({"clusters": [[0, 3]]}, "cluster 0: must list variables"),
        ({"steps": {}}, "steps: must be a list"),
        ({"steps": [["add", "v0", "f0"]]}, "step 1: must be"),
        ({"steps": [["move", "v0", "c1"]]}, "step 1: there is no region c1"),
        ({"steps": [["move", "f3", "v1"]]}, "there is no region f3"),
        ({"steps": [["move", ["v0"], "f0"]]}, "there is no region"),
        ({"steps": [["move", "v0", "f0", [1, 2]]]}, "must have 3 entries"),
        ({"steps": [["move", "v0", "f0", [1, 2, 0.5]]]}, "each a whole number or null"),
        ({"steps": [["remove", "v0", [3]]]}, "from 0 to 2"),
    ],
)
def test_damage_is_located(check, changes, message):
    with pytest.raises(InputError, match=rf"c\.json: .*{message}"):
        check(**changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STORED.read_text()[:-30], "line 16: not a certificate, or cut short"),
        (STORED.read_text().replace('"scale": 10,', ""), "scale: is missing"),
        (STORED.read_text().replace('"bound"', '"bound": 9, "bound"'), "a key appears twice"),
        ("[" * 100_000, "cannot be read as JSON"),
        ("", "empty"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_certificate(tmp_path, text, message):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(InputError, match=message):
        check_certificate(PROBLEM, tmp_path / "c.json")


def test_too_much_is_refused_before_it_is_tried(check):
    wide = Problem.from_tables([2] * 2000, [])
    for width in (27, 2000):
        with pytest.raises(InputError, match="step 1: takes the clusters past the limit"):
            check(wide, assignment=None, clusters=[list(range(width))], steps=[["move", "v0", "c0"]])
    with pytest.raises(InputError, match="step 33: takes the work past the limit"):
        check(wide, assignment=None, clusters=[list(range(26))], steps=[["move", "v0", "c0"]] * 40)


def test_a_cluster_needs_no_room_for_values_removed_before_it():
    rng, usable = np.random.default_rng(0), np.array([1, 7])
    pairs = [((a, b), rng.integers(99, size=(9, 9))) for a in range(12) for b in range(a)]
    barred = np.where(np.isin(np.arange(9), usable), 0, math.inf)
    problem = Problem.from_tables([9] * 12, [*pairs, *(((v,), barred) for v in range(12))])
    small = Problem.from_tables([2] * 12, [(pair, table[np.ix_(usable, usable)]) for pair, table in pairs])
    removals = [["remove", f"v{v}", np.flatnonzero(barred).tolist()] for v in range(12)]
    moves = [["move", "f0", "v1", list(range(9))], ["move", "v1", "c0"]]
    moves += [["move", f"f{f}", "c0"] for f in range(len(pairs))]
    assert replay(problem, removals + moves, clusters=[list(range(12))]).bound == optimum(small)
    for steps in (moves + removals, [*removals, ["remove", "c0", []]]):
        with pytest.raises(Damaged, match="past the limit"):
            replay(problem, steps, clusters=[list(range(12))])


def test_the_hash_follows_the_mathematics_alone():
    table = np.array([[0.0, 1], [2, 3]])
    problem = Problem.from_tables([2, 2, 2], [((0, 1), table), ((1, 2), table)])
    same = Problem.from_tables([2, 2, 2], [((1, 0), table.T), ((1, 2), [[-0.0, 1], [2, 3]])], names="abc")
    others = [
        problem.with_sense("max"),
        replace(problem, cap=9),
        replace(problem, values=problem.values[::-1]),
        replace(problem, scope_variables=np.array([0, 1, 0, 2])),
    ]
    assert fingerprint(same) == fingerprint(problem) not in map(fingerprint, others)


def test_decimals_are_exact_and_other_entries_are_their_doubles():
    def total(*entries):
        return ExactCosts(Problem.from_tables([], [((), entry) for entry in entries])).total([])

    assert total(0.1, 0.2) == Fraction(3, 10)
    assert total(0.1, 1 / 3) == Fraction(0.1) + Fraction(1 / 3)
    assert total(2.0**80, 1, -(2.0**80)) == 1
    assert total(1e-300, -1e-20, 1e100) == Fraction(1e-300) - Fraction(1e-20) + Fraction(1e100)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bound_is_rounded_inwards_to_the_unit_and_meets_the_cap(sign):
    tables = [((0,), sign * np.array([0, 0.5])), ((0, 1), sign * np.array([[0.25], [0]]))]
    problem = Problem.from_tables([2, 1], tables, sense="min" if sign == 1 else "max")
    a_hundredth = [["move", "v0", "f1", [0, 1]]]
    assert replay(problem, a_hundredth, scale=100).bound == sign * 0.25
    assert replay(replace(problem, cap=sign * 0.25), a_hundredth, scale=100).status == "infeasible"
    assert replay(replace(problem, cap=sign * 0.26), a_hundredth, scale=100).status == "unknown"


@pytest.mark.parametrize("size", [2**59, 2**61 - 1, 2**62, 2**254])
def test_large_amounts_neither_overflow_nor_pass_for_forbidden(size):
    problem = Problem.from_tables([2, 2], [((0, 1), [[3, 4], [math.inf, 5]])])
    there, back = [["move", "v0", "f0", [size, -size]]] * 9, [["move", "f0", "v0", [size, -size]]] * 9
    assert replay(problem, there + back).bound == 3
    with pytest.raises(Refuted):
        replay(problem, [*there, ["remove", "v0", [0], "f0"]])


def test_large_clusters_give_the_optimum():
    rng, pairs = np.random.default_rng(0), [(a, b) for a in range(15) for b in range(a) if (a + b) % 3 == 0]
    tables = [(pair, np.where(rng.random((2, 2)) < 0.05, math.inf, rng.integers(99, size=(2, 2)))) for pair in pairs]
    problem = Problem.from_tables([2] * 15, tables)
    steps = [["move", f"f{f}", "c0"] for f in range(len(pairs))] + [["move", "c0", "c1"]]
    assert replay(problem, steps, clusters=[list(range(15)), [2, 12]]).bound == optimum(problem) > 0


def test_no_accepted_steps_prove_a_false_bound():
    accepted = refused = 0
    for seed in range(24):
        rng, problem = np.random.default_rng(seed), small_problem(seed, variables=4, factors=6)
        sign, best, totals = problem.units.sign, optimum(problem), all_totals(problem)
        second = np.unravel_index(np.argsort(sign * totals, None)[min(1, totals.size - 1)], totals.shape)
        assignment = list(map(int, second)) if np.isfinite(totals[second]) else None
        scopes = {f"v{v}": (v,) for v in range(4)} | {"c0": (0, 1, 2, 3), "c1": (1, 3)}
        scopes |= {f"f{f}": problem.scope(f) for f in range(6) if len(problem.scope(f)) != 1}
        steps = []
        for _ in range(40):
            one, other = map(str, rng.choice(list(scopes), 2))
            shared = math.prod(problem.sizes[v] for v in scopes[one] if v in scopes[other])
            amount = [None if rng.random() < 0.1 else int(rng.integers(-9, 9)) for _ in range(shared)]
            entry = [int(rng.integers(math.prod(problem.sizes[v] for v in scopes[one])))]
            choices = [["move", one, other]] * 3 + [["move", one, other, amount], ["remove", one, entry, other]]
            step = [*choices, ["remove", one, entry]][rng.integers(6)]
            try:
                verdict = replay(problem, [*steps, step], assignment, 100, [[0, 1, 2, 3], [1, 3]])
            except Refuted:
                refused += 1
                continue
            steps.append(step)
            accepted += step[0] == "remove"
            assert best is None or sign * verdict.bound <= sign * best + 1e-12
    assert min(accepted, refused) > 50
