"""Dominance and search in certificates: one worked by hand, falsified ones, and random changes to real ones."""

import copy
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from oracle import optimum, small_problem

from ringbound import InputError, Problem, solve
from ringbound.algorithms.auto.bounds.ascent import dual_ascent
from ringbound.algorithms.auto.methods import METHODS
from ringbound.algorithms.auto.search.edac.search import best_first_search
from ringbound.verify.certificates import check_certificate, write_certificate
from ringbound.verify.certificates.checker import proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate, read
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Damaged, Refuted

# Users keep such files: never change this one, nor its problem.
STORED = Path(__file__).with_name("version2-search.json")


def sample():
    """Three variables should differ pairwise, which two values cannot. The third value of the first is never better."""
    wider = [[1, 0], [0, 1], [1, 2]]
    return Problem.from_tables([3, 2, 2], [((0, 1), wider), ((0, 2), wider), ((1, 2), np.eye(2))])


@pytest.fixture
def check(tmp_path):
    def changed(steps=lambda steps: steps, version=2, **search):
        content = json.loads(STORED.read_text())
        content["steps"][1][1] |= search
        (tmp_path / "c.json").write_text(json.dumps(content | {"steps": steps(content["steps"]), "version": version}))
        return check_certificate(sample(), tmp_path / "c.json")

    return changed


RECORDS = json.loads(STORED.read_text())["steps"][1][1]["records"]


def test_the_stored_search_proves_the_optimum(check):
    assert (check().valid, check().status, check().bound) == (True, "optimal", 1)
    assert "proves only 0" in check(lambda steps: steps[:1]).reason


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"records": RECORDS[:18]}, "leaves a branch of its search open"),
        ({"records": RECORDS[:18] + RECORDS[-3:]}, "record 7 closes a branch"),
        ({"records": RECORDS[3:]}, "record 1 takes more"),
        ({"records": [*RECORDS[:5], 2, *RECORDS[6:]]}, "record 2 takes more"),
        ({"records": [*RECORDS[:5], 0, *RECORDS[6:]]}, "record 4 prunes"),
        ({"records": [1, 0, 0, *RECORDS]}, "record 1 takes more"),
        ({"records": RECORDS + RECORDS[-3:]}, "comes after the last branch"),
        ({"gain": 2}, "record 4 prunes"),
        ({"ratio": [1, 2]}, "record 2 takes more"),
        ({"opening": [0] * 11 + [1]}, "negative entry"),
        ({"steps": lambda steps: steps[1:]}, "leaves a value out"),
        ({"steps": lambda steps: [*steps, steps[1]]}, "step 3 has a search whose record 2"),
        ({"steps": lambda steps: [["dominate", "v0", 0, 1], *steps]}, "may be better"),
        ({"steps": lambda steps: [["dominate", "v0", 1, 1], *steps]}, "needs another value"),
        ({"steps": lambda steps: [steps[0], ["dominate", "v0", 1, 2]]}, "needs another value"),
    ],
)
def test_a_false_step_is_rejected(check, changes, reason):
    verdict = check(**changes)
    assert not verdict.valid and reason in verdict.reason


@pytest.mark.parametrize(
    "changes",
    [
        {"version": 1},
        {"factors": ["f0", "f1", "f1"]},
        {"factors": ["f0", "f1", "v0"]},
        {"variables": [0, 1, 1]},
        {"variables": [0, 1], "values": [[0, 1]] * 2},
        {"values": [[0, 0], [0, 1], [0, 1]]},
        {"ratio": [1, 0]},
        {"gain": 0},
        {"gain": 1.0},
        {"opening": [0]},
        {"records": RECORDS[1:]},
        {"records": [0, -1, 0]},
        {"records": [2, 6, 0]},
        {"records": [9, 0, 0]},
        {"records": [0, 0, 2**63]},
        {"more": 1},
        {"steps": lambda _: [["search"]]},
        {"steps": lambda _: [["dominate", "f0", 0, 1]]},
        {"steps": lambda _: [["dominate", "v1", 2, 1]]},
    ],
)
def test_a_malformed_step_is_refused(check, changes):
    with pytest.raises(InputError, match="step"):
        check(**changes)


@pytest.mark.parametrize(
    "limit", ["shapes.MAX_RECORDS", "shapes.MAX_ARGUED_ENTRIES", "arguments.subproblem.MAX_READS_BEFORE_4"]
)
def test_a_search_past_a_limit_is_refused(check, limit, monkeypatch):
    monkeypatch.setattr(f"ringbound.verify.certificates.{limit}", 10)
    with pytest.raises(InputError, match="takes the arguments past 10"):
        check()


def test_no_dominance_that_is_accepted_cuts_off_the_optimum():
    accepted = 0
    for seed in range(30):
        problem = small_problem(seed, costs=("ties", "hard")[seed % 2], sense="min")
        costs, best, steps = ExactCosts(problem), optimum(problem), []
        for variable, size in enumerate(problem.sizes.tolist()):
            for pair in itertools.permutations(range(size), 2):
                try:
                    tried = [*steps, ["dominate", f"v{variable}", *pair]]
                    moves = [["move", f"v{v}", "c0"] for v in range(6)]
                    moves += [["move", f"f{f}", "c0"] for f in range(8) if len(problem.scope(f)) > 1]
                    verdict = proved(
                        costs, Certificate("", "unknown", None, None, None, 1, [[*range(6)]], tried + moves, 2)
                    )
                except Refuted:
                    continue
                steps, accepted = tried, accepted + 1
                assert verdict.bound == best, seed
    assert accepted > 100


@pytest.mark.parametrize("seed", range(3))
def test_no_change_to_a_real_search_proves_more_than_the_optimum(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "ringbound.algorithms.auto.auto.METHODS",
        [m for m in METHODS if m.start in (dual_ascent, best_first_search)],
    )
    monkeypatch.setattr("ringbound.algorithms.auto.bounds.ascent.Ascent._tighten", lambda _: iter(()))
    rng = np.random.default_rng(seed)
    tables = [(pair, rng.integers(20, size=(3, 3))) for pair in itertools.combinations(range(7), 2)]
    problem = Problem.from_tables([3] * 7, tables)
    result = solve(problem, iterations=100, certify=True)
    assert write_certificate(result, tmp_path / "c.json").status == "optimal"
    honest, costs, rejected = read(tmp_path / "c.json"), ExactCosts(problem), 0
    assert honest.version == 3 and [step[0] for step in honest.steps[-2:]] == ["search", "records"]
    columns = [numbers(column, "") for column in honest.steps.pop()[1:]]
    honest.steps[-1][1]["records"] = np.column_stack(columns).ravel().tolist()
    for trial in range(60):
        steps = copy.deepcopy(honest.steps)
        search, place = steps[-1][1], 3 * int(rng.integers(len(steps[-1][1]["records"]) // 3))
        search["gain"] += math.ceil(search["ratio"][0] / search["ratio"][1] * honest.scale) * (trial % 2)
        if trial % 3:
            search["records"][place + 2] += int(rng.integers(1, 5000))
        else:
            del search["records"][place : place + 3]
        try:
            # Without the assignment, nothing keeps the bound at or under the optimum but the checker's reasoning.
            kept = [step for step in steps if step[0] != "remove" or len(step) == 4]
            assert proved(
                costs, Certificate("", "unknown", None, None, None, honest.scale, honest.clusters, kept, 3)
            ).bound <= optimum(problem)
        except (Refuted, Damaged):
            rejected += 1
    assert 30 <= rejected < 60
