"""Verdicts on rules whose soundness is known by hand."""

import itertools
import random
import re

import numpy as np
import pytest

from ringbound import Factor, UsageError, combine, damped, exp, filter, marginalize, maximum, minimum, rule, where
from ringbound.algorithms.rules import RULES
from ringbound.engine.clock import Clock
from ringbound.errors import RuleError
from ringbound.verify.rules import proving
from ringbound.verify.rules.cases import Case
from ringbound.verify.rules.loosening import loosening_tables
from ringbound.verify.rules.proving import prove_rule
from ringbound.verify.rules.shapes import Shape
from ringbound.verify.rules.symbols import SymbolicRun
from ringbound.verify.rules.trials import confirmed, samples


def shares(centre, neighbours, *, share=0.5):
    """Monotone just if the shares add up to at most 1 and none is negative."""
    joint = combine(centre, *neighbours)
    return [marginalize(joint, onto=neighbour) * share for neighbour in neighbours]


@pytest.fixture
def solver_alone(monkeypatch):
    monkeypatch.setattr(proving._Prover, "_sample", lambda *_: None)


@pytest.mark.parametrize(
    ("site", "shape", "count"),
    [("factor", "2x3", 2), ("factor", "2x2x2", 3), ("variable", "3:3", 3), ("cluster", "2x2x2", 3)],
)
def test_the_solver_finds_the_exact_limit_of_a_share(site, shape, count, solver_alone):
    sharing = rule(site)(shares)
    assert prove_rule(sharing.using(share=1 / count), [shape]).monotone is True
    for share in (1 / count + 1e-4, -1e-4):
        proof = prove_rule(sharing.using(share=share), [shape])
        assert (proof.preserves, proof.monotone) == (True, False)
        assert proof.counterexample.after < proof.counterexample.before


def test_a_loosening_below_the_solvers_tolerance_is_found_by_running():
    assert prove_rule(rule("factor")(shares).using(share=0.5 + 1e-8), ["2x2"]).monotone is False


@pytest.mark.parametrize("seed", range(16))
def test_the_solver_never_proves_a_random_rule_that_samples_refute(seed):
    a, b, c, d = np.random.default_rng(seed).choice([0, 0.25, 0.5, 0.5, 1], 4)

    @rule(site="factor")
    def nested(factor, variables):
        x, y = variables
        first = marginalize(factor + x + y * a, onto=x) * b + x * (1 - b) * c
        return [first, marginalize(factor + x + y - first, onto=y) * d + y * (1 - d)]

    case = Case(Shape.parse("factor", "2x2"))
    entries = loosening_tables(SymbolicRun(nested, case, Clock()), Clock())
    if entries is None:
        assert not any(confirmed(nested, case, entries) for entries in samples(case, 150))
    else:
        assert confirmed(nested, case, entries)


@pytest.mark.parametrize(("share", "monotone"), [(0.5, True), (0.6, False)])
def test_constants_neither_hide_a_fault_nor_make_one(share, monotone, solver_alone):
    @rule(site="factor")
    def shifted(factor, variables):
        return [1000 + holding for holding in shares(factor - 7, variables, share=share)]

    assert prove_rule(shifted, ["2x2"]).monotone is monotone


def test_a_fault_in_one_pattern_of_earlier_and_later_is_found():
    @rule(site="variable", schedule="alternating")
    def by_earlier_alone(variable, factors, context):
        share = combine(variable, *factors) / max(sum(context.earlier), 1)
        return [share * later for later in context.later]

    proof = prove_rule(by_earlier_alone, ["2:1", "2:2"])
    assert [(verdict.cases, verdict.monotone) for verdict in proof.verdicts] == [(3, True), (9, False)]
    assert sum(proof.counterexample.case.later) > max(sum(proof.counterexample.case.earlier), 1)


def test_iterations_are_covered_only_as_named():
    @rule(site="variable")
    def late_fault(variable, factors, context):
        return shares(variable, factors, share=1.0 if context.iteration == 10 else 0.5)

    assert prove_rule(late_fault, ["2:2"]).counterexample.case.iteration == 10
    early = prove_rule(late_fault, ["2:2"], iterations=[0, 4])
    assert early.monotone is True and "only iterations 0, 4" in early.covers
    assert not any("iteration" in line for line in prove_rule(RULES["trw-s"], ["2:2"]).covers)


@pytest.mark.parametrize(("site", "name", "shape"), [("variable", "fglp", "2:3"), ("factor", "mplp", "2x2")])
def test_a_monotone_site_does_not_make_a_simultaneous_sweep_monotone(site, name, shape):
    at_once = rule(site, "simultaneous")(RULES[name].function)
    proof = prove_rule(at_once, [shape])
    assert proof.monotone is False and proof.counterexample.case.copies > 1
    half = prove_rule(damped(at_once, 0.5), [shape], overlap=2)
    assert half.monotone is True and "at most 2" in half.covers[-1]


def test_a_sweep_that_is_neither_proved_nor_refuted_is_undecided():
    @rule("factor", "simultaneous")
    def towards_the_parent(factor, variables, context):
        joint = combine(factor, *variables)
        return [marginalize(joint, onto=v) * parent for v, parent in zip(variables, context.parent, strict=True)]

    # Factors that share all their variables cannot all have these roles, so they would be no counterexample.
    proof = prove_rule(towards_the_parent, ["2x2"])
    assert proof.monotone is None and "lone site is monotone" in proof.verdicts[0].reason


@pytest.mark.parametrize(("excess", "monotone"), [(1, True), (3, False)])
def test_simultaneous_steps_are_safe_when_divided_by_the_degree(excess, monotone):
    @rule("factor", "simultaneous")
    def careful(factor, variables, context):
        parts = [v / degree for v, degree in zip(variables, context.degrees, strict=True)]
        joint = combine(factor, *parts)
        return [v + (marginalize(joint, onto=v) / 2 - part) * excess for v, part in zip(variables, parts, strict=True)]

    proof = prove_rule(careful, ["2x2"])
    assert proof.monotone is monotone and "only neighbours of the degrees 1, 2, 4" in proof.covers


def test_roles_and_random_numbers_are_covered_as_stated():
    @rule("variable")
    def by_chance(variable, factors, context, *, to_cut=0.5):
        belief, lucky = combine(variable, *factors), context.random < 0.5
        return [where(lucky, belief * (0.5 + (to_cut - 0.5) * cut), f) for f, cut in zip(factors, context.cut)]  # noqa: B905

    proof = prove_rule(by_chance, ["2:2"])
    assert proof and proof.verdicts[0].cases == 8 * 4
    assert {"every pattern of roles in the spanning forest", "only the random numbers 0.05, 0.35, 0.65, 0.95"} < {
        *proof.covers
    }
    facts = prove_rule(by_chance.using(to_cut=0.6), ["2:2"]).counterexample.case.facts
    assert any(facts["cut"]) and facts["random"] < 0.5


def test_memory_is_left_open_in_a_proof_and_must_arise_in_a_counterexample():
    def remembering(use, keep):
        def update(factor, variables, context, kept):
            holdings = shares(factor, variables)
            return [*map(use, holdings, kept)], [*map(keep, holdings, variables)]

        return prove_rule(rule("factor")(update), ["2x2"])

    harmless = remembering(lambda new, kept: new + marginalize(kept), lambda new, old: new - old)
    assert harmless and "whatever its memory holds" in harmless.covers
    assert "kept1(x) <- m1(x)/2 - u1(x)" in [equation.text for equation in harmless.formulas]
    momentum = remembering(lambda new, kept: new + kept, lambda new, old: new - old)
    assert momentum.monotone is False and momentum.counterexample.case.iteration == 1
    always_empty = remembering(lambda new, kept: new + kept, lambda new, old: old - old)
    assert always_empty.monotone is None and "no sampled history" in always_empty.verdicts[0].reason


@pytest.mark.parametrize(
    ("bend", "monotone"),
    [
        (lambda new, old: minimum(new, marginalize(new) + 5), True),  # the factor keeps what is cut off
        (lambda new, old: maximum(new, marginalize(new) + 5000), True),  # 5000 more than a lesser share
        (lambda new, old: minimum(new, -5000), True),
        (lambda new, old: new + maximum(new, 5000), False),  # which no sample is large enough to show
    ],
)
def test_minima_of_entries_and_their_thresholds_are_decided(bend, monotone, solver_alone):
    update = rule("factor")(lambda factor, variables: [*map(bend, shares(factor, variables), variables)])
    assert prove_rule(update, ["2x2"]).monotone is monotone


def test_what_is_not_piecewise_linear_is_named():
    def proof_of(change):
        return prove_rule(rule("factor")(lambda f, vs: [change(combine(f, *vs), v) for v in vs]), ["2x2"])

    soft = proof_of(lambda joint, v: marginalize(joint, v, temperature=5) / 2)
    assert (soft.preserves, soft.monotone) == (True, False) and "soft min at 5 over y" in soft.formulas[0].text
    testing = proof_of(lambda joint, v: where(v > 0, v, v))
    assert (testing.preserves, testing.monotone) == (True, None) and "tests of entries" in testing.verdicts[0].reason
    growing = proof_of(lambda joint, v: v + exp(v * 0))
    assert (growing.preserves, growing.monotone) == (None, None) and "uses exp" in growing.verdicts[0].reason


def test_variables_are_numbered_as_in_a_sweep():
    @rule(site="factor")
    def first_takes_double(factor, variables):
        return [v + marginalize(factor, onto=0) * 2 if 0 in v.scope else v for v in variables]

    assert prove_rule(first_takes_double, ["2x2"]).monotone is False


def writes(factor, variables):
    factor.table[...] = 0
    return variables


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda factor, variables: variables[::-1], "variables that the neighbour lacks"),
        (lambda factor, variables: [v / (len(variables) - 2) for v in variables], "undefined .*line"),
        (lambda factor, variables: [v * np.nan for v in variables], "infinite or undefined"),
        (lambda factor, variables: [filter(v, factor, -5) for v in variables], "infinite or undefined"),
        (writes, "writes to the tables"),
    ],
)
def test_preservation_can_fail(function, reason):
    proof = prove_rule(rule("factor")(function), ["2x2"])
    assert (proof.preserves, proof.monotone) == (False, None)
    assert re.search(reason, proof.verdicts[0].reason)


def test_the_symbolic_sum_notices_an_amount_that_is_lost(monkeypatch):
    monkeypatch.setattr("ringbound.verify.rules.cases.reparameterize", lambda old, new, amount: (old, new + amount))
    assert not SymbolicRun(RULES["mplp"], Case(Shape.parse("factor", "2x2")), Clock()).preserves()


def test_a_rule_that_reads_entries_is_undecided_unless_samples_refute_it():
    @rule(site="factor")
    def by_entries(factor, variables, *, bent=False):
        if marginalize(factor).item() == 12345:
            return [v * 9 for v in variables]
        return [Factor(v.scope, np.abs(v.table)) if bent else v for v in variables]

    proof = prove_rule(by_entries, ["2x2"])
    assert (proof.preserves, proof.monotone, proof.formulas) == (None, None, [])
    assert "only sampled" in proof.verdicts[0].reason
    assert prove_rule(by_entries.using(bent=True), ["2x2"]).monotone is False


def test_a_rule_that_cannot_run_is_an_error_with_its_line():
    with pytest.raises(RuleError, match=r"test_rule_proofs.py: line \d+: .*shape 2x2x2: TypeError"):
        prove_rule(rule("factor")(lambda factor, variables: (lambda x, y: [x, y])(*variables)), ["2x2", "2x2x2"])
    with pytest.raises(RuleError, match="different results"):
        prove_rule(rule("factor")(lambda factor, variables: [v * random.random() for v in variables]))


def test_a_time_out_is_undecided():
    proof = prove_rule(RULES["mplp++"], ["4x4x4", "2x2"], time_limit=0.3)
    assert proof.monotone is None and [verdict.reason for verdict in proof.verdicts] == ["out of time"] * 2
    assert prove_rule(RULES["trw-s"], ["2:4"], time_limit=1e-9).monotone is None


def test_formulas_spell_out_the_update():
    formulas = prove_rule(RULES["mplp"], ["2x2"]).formulas
    assert formulas[0].text == "m1(x) = min over y of [f(x, y) + u1(x) + u2(y)]"
    assert formulas[2].text == "u1(x) <- m1(x)/2"
    assert formulas[2].latex == r"u_{1}{\left(x \right)} &\leftarrow \frac{m_{1}{\left(x \right)}}{2}"


def test_shapes_name_the_neighbours():
    assert Shape.parse("cluster", "2x3x2x2").members == ("xy", "xw", "yz", "zw")
    assert Shape.parse("cluster", "2X2x2:zx,xy").members == ("xz", "xy")
    bad = ["", "0x2", "2x", "3:0", "2x2:3", "2x2:xq", "-2x2", "9x9x9x9", "2:9", "2", "\u0662x2"]
    for site, text in itertools.product(("factor", "variable", "cluster"), bad):
        with pytest.raises(UsageError):
            Shape.parse(site, text)


@pytest.mark.parametrize("settings", [{"overlap": 2}, {"iterations": [-1]}, {"time_limit": 0}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(UsageError):
        prove_rule(RULES["mplp"], **settings)
