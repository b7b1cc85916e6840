"""`initial`, `switch_cost` and `max_changes`, against enumeration."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ringbound import InputError, Problem, UsageError, check_certificate, load, save, solve, write_certificate
from ringbound.algorithms.registry import Algorithm, algorithms
from ringbound.engine.network import Network
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Progress
from ringbound.studies import generators

PROBLEM = generators.random(7, edges=14, domain=3, costs="integer:0,20", seed=3)


def everything(problem):
    return [(np.array(each), problem.evaluate(each)) for each in itertools.product(*map(range, problem.sizes))]


BEST, OPTIMUM = min(everything(PROBLEM), key=lambda pair: pair[1])


@pytest.mark.parametrize("name", algorithms())
def test_no_result_is_worse_than_the_plan(name):
    result = solve(PROBLEM, name, initial=PROBLEM.labelled(BEST), iterations=1)
    assert (result.value, result.changes, result.as_dict()["changes"]) == (OPTIMUM, [], [])


@pytest.mark.parametrize("name", ["auto", "gdl", "qr+", "deqed-m", "dsa", "syncbb"])
@pytest.mark.parametrize("added", [0, 1])
def test_a_tie_changes_nothing(name, added):
    flat = Problem.from_tables([3] * 4, [((v, v + 1), np.full((3, 3), math.pi)) for v in range(3)])
    plan = dict(list({"0": 2, "1": 1, "2": 2, "3": 1}.items())[added:])
    result = solve(flat, name, initial=plan, iterations=3)
    assert result.changes == [] and result.assignment.items() >= plan.items()


@pytest.mark.parametrize(("cost", "most"), [(2.5, None), (None, 2), (4, 3), (None, 0), (1, 1), (0, 9)])
@pytest.mark.parametrize(("sense", "gone"), [("min", False), ("max", True)])
@pytest.mark.parametrize("name", ["auto", "gdl", "qr+"])
def test_terms_are_in_value_bound_and_certificate(name, sense, gone, cost, most, tmp_path):
    problem, sign = PROBLEM.with_sense(sense), 1 if sense == "min" else -1
    plan = np.array([9 if gone else 0, 1, 2, 0, 1, 2])  # the last variable is new
    totals = [
        sign * value + (cost or 0) * changed
        for each, value in everything(problem)
        if (changed := (each[:6] != plan).sum()) <= (7 if most is None else most)
    ]
    initial = dict(zip(problem.variables, plan.tolist(), strict=False))
    result = solve(problem, name, initial=initial, switch_cost=cost, max_changes=most, iterations=30, certify=True)
    write_certificate(result, tmp_path / "proof.json")
    verdict = check_certificate(problem, tmp_path / "proof.json")
    assert verdict.valid and (verdict.status, verdict.bound) == (result.status, result.bound)
    assert (verdict.switch_cost, verdict.max_changes) == (cost or 0, most) and result.problem is problem
    if not totals:
        assert result.status == "infeasible"
        return
    assert sign * result.bound <= min(totals) <= sign * result.value and (name == "qr+" or result.gap == 0)
    assert result.value == problem.evaluate(result.assignment) + sign * (cost or 0) * len(result.changes)
    assert result.changes == [name for name, value in initial.items() if result.assignment[name] != value]


def test_a_certificate_holds_only_on_its_own_terms(tmp_path):
    plan, path = dict.fromkeys(PROBLEM.variables, 0), tmp_path / "proof.json"
    write_certificate(solve(PROBLEM, initial=plan, switch_cost=5, certify=True), path)
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"switch_cost": 6}))
    assert not check_certificate(PROBLEM, path)
    for edit in ({"plan": [0] * 6}, {"plan": [3] * 7}, {"plan": None}, {"switch_cost": -1}, {"max_changes": "2"}):
        path.write_text(json.dumps(stored | edit))
        with pytest.raises(InputError, match=next(iter(edit))):
            check_certificate(PROBLEM, path)


def test_a_cap_past_every_total_does_not_limit_switching():
    problem = Problem.from_tables([2], [((0,), [math.inf, 3])], cap=4)
    assert solve(problem, initial={"0": 0}, switch_cost=100).value == 103
    assert "cap of 3" in solve(replace(problem, cap=3), initial={"0": 0}, switch_cost=100).notes[0]


def test_alternatives_and_relaxing_keep_to_the_plan():
    plan = dict.fromkeys(PROBLEM.variables, 0)
    totals = sorted(value + 3 * each.astype(bool).sum() for each, value in everything(PROBLEM))
    assert [each.value for each in solve(PROBLEM, initial=plan, switch_cost=3, best=4).solutions] == totals[:4]
    assert solve(PROBLEM, initial=plan, switch_cost=3, relax=True).value == totals[0]
    assert solve(PROBLEM, "bms", initial=PROBLEM.labelled(BEST), relax=True).changes == []


def test_switching_costs_on_agents():
    options = {"initial": dict.fromkeys(PROBLEM.variables, 0), "switch_cost": 3}
    assert solve(PROBLEM, "dpop", runtime="agents", **options).value == solve(PROBLEM, **options).value


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"switch_cost": 1}, "needs the plan"),
        ({"max_changes": 0}, "needs the plan"),
        ({"initial": {}, "switch_cost": -1}, "from 0 up"),
        ({"initial": {}, "max_changes": 1.5}, "whole number"),
        ({"initial": PROBLEM.labelled(BEST), "max_changes": 2, "runtime": "agents"}, "neighbour"),
        ({"initial": {}, "max_changes": 2, "relax": True}, "relax"),
        ({"initial": {}, "switch_cost": 2, "semiring": "min-max"}, "sums only"),
        ({"algorithm": "mgm", "best": False}, "Nor has mgm"),
        *(({"algorithm": name, "parameters": {"best": False}}, "have it: dsa") for name in ("mgm", "mplp", "qr")),
    ],
)
def test_what_cannot_be_done_is_refused(options, words):
    with pytest.raises(UsageError, match=words):
        solve(PROBLEM, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"initial": {"nobody": 1}}, "variables that the problem lacks: nobody"),
        ({"initial": {PROBLEM.variables[0]: 7}}, "values that the problem lacks"),
        ({"initial": [0] * 7}, "is ignored"),
        ({"initial": PROBLEM.labelled(BEST), "parameters": {"best": "no"}}, "may be worse"),
        ({"gap": "5%"}, "gave no bound"),
        ({"threads": 2, "runtime": "agents"}, "one thread"),
    ],
)
def test_what_has_no_effect_gets_a_note(options, words):
    result = solve(PROBLEM, "dsa", iterations=1.5, **options)
    assert words in " ".join(result.notes) and result.iterations == 2


def test_the_stored_sample_still_checks():
    folder = Path(__file__).parent / "verify" / "certificates"
    verdict = check_certificate(load(folder / "sample.wcsp"), folder / "version4-plan.json")
    assert (verdict.valid, verdict.status, verdict.switch_cost, verdict.max_changes) == (True, "optimal", 1.5, 1)


def test_the_command_reads_an_earlier_result(ringbound):
    save(PROBLEM, "p.npz")
    Path("old.json").write_text(ringbound("solve p.npz -a dsa --iterations 1 --json").out)
    answer = json.loads(ringbound("solve p.npz --initial old.json --max-changes 1 --certificate c.json --json").out)
    assert len(answer["changes"]) == 1 and "at most 1 change from" in " ".join(
        ringbound("check p.npz c.json").out.split()
    )
    for text, words in (("{", "line 1"), ("[]", "no assignment"), ('{"status": 0, "assignment": null}', "is null")):
        Path("old.json").write_text(text)
        outcome = ringbound("solve p.npz --initial old.json")
        assert outcome.code == 2 and words in outcome.err
    Path("loop").symlink_to("loop")
    assert "form a loop" in ringbound("solve p.npz --trace loop").err


def test_a_bound_may_be_a_plain_number():
    mine = Algorithm("mine", lambda net: iter([Progress(bound=3)]), "bound", ("local",))
    assert next(mine.program({})(Network(Part.whole(PROBLEM)))).bound.cost == 3
