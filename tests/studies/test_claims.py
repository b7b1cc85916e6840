"""Claims: reading them, refuting them, and what is reported. Counterexamples are checked by solving them afresh."""

import json
import math
import re
from pathlib import Path

import pytest
from oracle import optimum

from ringbound import Model, RingboundError, UsageError, load, refute, rule, solve, testing
from ringbound.algorithms import registry
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.runtime import Progress
from ringbound.verify.polytope import solve_lp

TRIANGLES = {"variables": 3, "values": 2}


def bounds(problem, *algorithms, iterations=1):
    return [solve(problem, name, iterations=iterations).bound for name in algorithms]


def test_a_counterexample_is_small_and_solve_repeats_it(ringbound):
    outcome = ringbound('refute "bound(qr) >= bound(ibms)" --iterations 1 --problems 500 -o case.yaml --json')
    answer, problem = json.loads(outcome.out), load("case.yaml")
    assert (outcome.code, answer["refuted"], answer["file"]) == (1, True, "case.yaml")
    assert [answer["left"], answer["right"]] == bounds(problem, "qr", "ibms") and answer["left"] < answer["right"]
    assert problem.variable_count <= 4 and problem.values.max() <= 4


@pytest.mark.slow
def test_mplp_stalls_short_of_the_lp():
    problem = refute("bound(mplp) >= lp - 1/100", iterations=500, problems=500).problem
    assert bounds(problem, "mplp", iterations=500)[0] < solve_lp(problem).bound - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bms", "ibms"])
def test_the_worst_ratios_in_the_manual(name):
    options = {"problems": 4000, "worst": True, "sense": "max", "costs": (1, 9), **TRIANGLES}
    assert refute(f"bound({name}) / value({name}) <= 1", **options).left == 19 / 11
    found = refute(f"optimum / value({name}) <= 1", **options)
    assert found.left == optimum(found.problem) / solve(found.problem, name).value == 1.6


def test_not_refuted_says_how_much_was_searched(ringbound):
    outcome = ringbound('refute "bound(ibms) >= bound(bms)" --problems 40')
    assert outcome.code == 0 and "not refuted, which is no proof" in outcome.out
    assert "40 problems: 30 sampled, and 10 by climbing" in outcome.out and "costs from 0 to 9" in outcome.out
    assert not list(Path().glob("counterexample*"))


def test_the_assertion_prints_a_model_that_runs():
    testing.assert_not_refuted("bound(ibms) <= optimum", problems=10)
    with pytest.raises(AssertionError, match=r"is refuted.*bound\(mine\) = ") as failure:
        idle = rule(site="variable")(lambda variable, factors: list(factors))
        testing.assert_not_refuted("bound(mine) >= bound(fglp)", iterations=1, rules={"mine": idle}, **TRIANGLES)
    code, names = str(failure.value).split("\n", 1)[1], {"Model": Model}
    exec(code, names)
    mine, fglp = bounds(names["model"].problem(), idle, "fglp")
    assert mine < fglp and len(code.splitlines()) <= 6


def test_climbing_finds_what_sampling_cannot():
    """Six random tables with entries up to 9 have an optimum near 18, and hardly ever one of 42."""
    found = refute("optimum < 42", problems=700, worst=True, **TRIANGLES)
    assert found.refuted and optimum(found.problem) == found.left >= 42


def test_the_worst_case_of_the_lp_on_a_triangle():
    found = refute("optimum - lp <= 0", problems=80, worst=True, costs=(0, 1), **TRIANGLES)
    assert (found.left, found.problem.factor_count) == (1, 3)


@pytest.mark.parametrize("claim", ["lp <= optimum", "cycle_lp == optimum", "3 * lp / 3 <= cycle_lp"])
def test_the_lps_tolerance_refutes_nothing(claim):
    assert not refute(claim, problems=40, variables=3, costs=(-999_999, 10**6)).refuted


def test_a_strict_claim_fails_where_the_lp_is_tight():
    found = refute("lp < optimum", problems=5, **TRIANGLES)
    assert found.refuted and found.left == found.right


@pytest.mark.parametrize(("claim", "sense"), [("bound(dsa) >= -1000", "min"), ("bound(dsa) <= 1000", "max")])
def test_a_missing_bound_is_infinitely_loose(claim, sense):
    found = refute(claim, iterations=1, problems=1, sense=sense, **TRIANGLES)
    assert found.refuted and math.isinf(found.left)


def test_undefined_cases_refute_nothing():
    found = refute("value(gdl) / optimum == 1", problems=30, costs=(0, 1), **TRIANGLES)
    assert not found.refuted and found.undefined > 0
    with pytest.raises(UsageError, match="undefined on all 3 problems"):
        refute("1 / (value(gdl) - optimum) >= 0", problems=3, **TRIANGLES)


def test_a_run_that_fails_is_a_counterexample_and_one_that_varies_is_an_error(monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())
    calls = iter(range(10**6))

    @registry.algorithm("too-high", guarantee="bound", runtimes=("local",))
    def too_high(net):
        yield Progress(bound=Bound(1000))

    @registry.algorithm("varying", guarantee="bound", runtimes=("local",))
    def varying(net):
        yield Progress.of(net.problem, bound=-100 * next(calls) - 100)

    found = refute("bound(too-high) <= optimum", problems=1, **TRIANGLES)
    assert found.refuted and "contradicts itself" in found.failure
    with pytest.raises(RingboundError, match="a second run"):
        refute("bound(varying) >= 0", problems=1, **TRIANGLES)


@pytest.mark.parametrize(
    ("claim", "place", "cause"),
    [
        ("bound(qr) >= optimun", "optimun", "Did you mean 'optimum'"),
        ("bound(qr) >= bond(ibms)", "bond", "unknown name"),
        ("bound(qr) >= bound(ibm)", "ibm)", "unknown algorithm"),
        ("bound(qr:rate) >= 0", "qr:", "an algorithm is NAME"),
        ("lp <= bound(qr", "(qr", "never closed"),
        ("lp <= bound( )", "( )", "algorithm is missing"),
        ("lp <= bound", "bound", "unknown name"),
        ("lp = optimum", "= opt", "comparisons are"),
        ("lp ≤ optimum", "≤", "comparisons are"),
        ("lp <= 2 optimum", "optimum", "not understood"),
        ("lp <=", "", "ends too soon"),
        ("lp + 1", "", "two sides"),
        ("0 <= lp <= optimum", "optimum", "only two sides"),
        ("lp <= 9**9**9", "9**9**9", "a side is made of"),
        ("lp <= 1e999999999", "1e9", "a side is made of"),
        ("lp <= 1/0", "0", "divides by zero"),
        ("lp.real <= 1", "lp.", "a side is made of"),
        ("1 <= 2", "1", "speaks of no"),
    ],
)
def test_a_malformed_claim_is_pointed_at(claim, place, cause):
    with pytest.raises(UsageError, match=re.escape(cause)) as error:
        refute(claim)
    *_, text, pointer = str(error.value).split("\n")
    rest = text[pointer.index("^") :]
    assert rest.startswith(place) and bool(rest) == bool(place)


def test_a_claim_runs_only_the_file_that_it_names(ringbound):
    Path("mine.py").write_text(Path("examples/my_rule.py").read_text() + "\nopen('ran', 'w').close()\n")
    for claim in ("lp <= open('ran', 'w')", "bound(open('ran', 'w')) <= lp", "bound(mine.py:my_rule) <= lp +"):
        assert ringbound(f'refute "{claim}"').code == 2 and not Path("ran").exists()
    assert ringbound('refute "bound(mine.py:my_rule:keep=2) <= optimum" --problems 2 --iterations 2').code == 0
    assert Path("ran").exists()


@pytest.mark.parametrize(
    "option", ["--costs 5", "--costs 3,3", "--variables 40", "--values 1", "--problems 0", "-o a.b"]
)
def test_bad_options_are_refused(ringbound, option):
    assert ringbound(f'refute "lp <= optimum" {option}').code == 2
