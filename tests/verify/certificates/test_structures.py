"""The arguments from structure: a sample of each that can be followed by hand, falsified, and changed at random."""

import copy
import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from auto_cases import driven, followed, staged
from oracle import optimum
from structure_cases import assignment, colouring, conflicts, spin_glass

from ringbound import InputError, Problem
from ringbound.algorithms.auto.bounds.cliques import clique_cuts
from ringbound.algorithms.auto.bounds.long_cycles import long_cycles
from ringbound.algorithms.auto.bounds.packing import packing
from ringbound.algorithms.auto.bounds.permutations import permutation_ascent
from ringbound.algorithms.auto.bounds.semidefinite import semidefinite
from ringbound.verify.certificates import check_certificate, write_certificate
from ringbound.verify.certificates.checker import proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import read
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Damaged, Refuted

_RING, _TRIANGLE = [(v, (v + 1) % 5) for v in range(5)], [(0, 1), (0, 2), (1, 2)]
_BY_VALUE = [[np.inf, 0, 1], [0, np.inf, 1], [1, 1, np.inf]]
# Users keep such files: never change one of these problems, nor its version3-KIND.json.
SAMPLES = {
    # Of a ring of five, no two neighbours may be taken, and each that is not costs 1.
    "packing": Problem.from_tables(
        [2] * 5, [(e, [[0, 0], [0, np.inf]]) for e in _RING] + [((v,), [1, 0]) for v in range(5)]
    ),
    # Someone has the last value, and so costs 1 with each of the two others.
    "permutation": Problem.from_tables([3] * 3, [(pair, _BY_VALUE) for pair in _TRIANGLE]),
    "semidefinite": Problem.from_tables([2] * 3, [(pair, np.eye(2)) for pair in _TRIANGLE]),
    "cycles": Problem.from_tables([2] * 5, [(pair, 2 * np.eye(2)) for pair in _RING]),
    "cliques": Problem.from_tables([2] * 4, [(pair, np.eye(2)) for pair in itertools.combinations(range(4), 2)]),
}


@pytest.fixture
def check(tmp_path):
    def changed(kind, stream=None, problem=None, **keys):
        content = json.loads(Path(__file__).with_name(f"version3-{kind}.json").read_text())
        content["steps"][0][1] |= keys
        content["steps"][1:] = content["steps"][1:] if stream is None else [["records", stream]]
        (tmp_path / "c.json").write_text(json.dumps(content))
        return check_certificate(SAMPLES[kind], tmp_path / "c.json")

    return changed


@pytest.mark.parametrize("kind", SAMPLES)
def test_each_stored_argument_proves_the_optimum(check, kind):
    assert (check(kind).valid, check(kind).status, check(kind).bound) == (True, "optimal", optimum(SAMPLES[kind]))


SPLIT, EQUAL, OPPOSITE = [0, 1], [0, 0, 0, 0, 1, 2, 2, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0]
CUT = [0, 0, 0, 1, 3, 2, 1, 2, 3, *[0] * 10]


def test_one_cut_does_as_well_as_the_stored_split(check):
    assert check("semidefinite", SPLIT + EQUAL + OPPOSITE).valid and check("semidefinite", CUT).valid


@pytest.mark.parametrize(
    ("kind", "changes", "reason"),
    [
        ("packing", {"stream": []}, "leaves a branch of its packing open"),
        ("packing", {"stream": [0]}, "needs no branch"),
        ("packing", {"stream": [4, 4]}, "after its last branch"),
        ("packing", {"most": 1, "stream": [4, 2]}, "saves more"),
        ("packing", {"excludes": [22, 5, 10, 20, 9]}, "can go together"),
        ("packing", {"excludes": [19, 5, 10, 20, 9]}, "can go together"),
        ("packing", {"savings": [2, 1, 1, 1, 1]}, "packing"),
        ("permutation", {"of_values": [0, 0, 1]}, "proves only"),
        ("permutation", {"of_values": [0, 0, 3], "of_variables": [-1, -1, 0]}, "proves only"),
        ("permutation", {"by_value": [0] * 27}, "proves only"),
        ("semidefinite", {"stream": SPLIT + EQUAL}, "leaves a branch"),
        ("semidefinite", {"stream": SPLIT + OPPOSITE + EQUAL}, "proves only"),
        ("semidefinite", {"stream": CUT + EQUAL}, "after its last branch"),
        ("semidefinite", {"stream": [*CUT[:5], 3, *CUT[6:]]}, "proves only"),
        ("semidefinite", {"stream": [*CUT[:5], -2, *CUT[6:]]}, "negative amount"),
        ("semidefinite", {"stream": [*CUT[:8], 0, *CUT[9:]]}, "even number"),
        ("cycles", {"amounts": [5]}, "proves only"),
        ("cycles", {"lengths": [3], "couplings": [5, 6, 7]}, "not closed"),
        ("cycles", {"lengths": [2], "couplings": [5, 5]}, "not frustrated"),
        ("cycles", {"amounts": [4, 4], "lengths": [5, 5], "couplings": [5, 6, 7, 8, 9] * 2}, "proves only"),
        ("cliques", {"amounts": [2, 2]}, "proves only"),
        ("cliques", {"shares": [3, 3]}, "proves only"),
        ("cliques", {"members": [0, 2, 4, 7, 1, 3, 5, 6]}, "proves only"),
        ("cliques", {"factors": ["f0", "f1"]}, "no factor joins"),
    ],
)
def test_a_false_argument_is_rejected(check, kind, changes, reason):
    verdict = check(kind, **changes)
    assert not verdict.valid and reason in verdict.reason


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("packing", {"order": [1, 1, 5, 7, 9]}),
        ("packing", {"order": [1, 3, 5, 7, 10]}),
        ("packing", {"savings": [0, 1, 1, 1, 1]}),
        ("packing", {"excludes": [-1] * 5}),
        ("packing", {"most": -1}),
        ("packing", {"most": 2.0}),
        ("packing", {"stream": [5]}),
        ("packing", {"stream": [-1]}),
        ("permutation", {"factors": ["f0", "f1"]}),
        ("permutation", {"of_values": [0, 0]}),
        ("permutation", {"of_values": [0, 0, 2**62]}),
        ("permutation", {"gain": 1}),
        ("semidefinite", {"stream": [1, 1]}),
        ("semidefinite", {"stream": [0, 4]}),
        ("semidefinite", {"stream": [0, 0, 61, *CUT[3:]]}),
        ("semidefinite", {"stream": [0, 0, 0, -1, 3]}),
        ("semidefinite", {"stream": [*CUT[:5], 2**62, *CUT[6:]]}),
        ("semidefinite", {"stream": [*CUT[:8], 5, *CUT[9:]]}),
        ("semidefinite", {"stream": [*CUT[:-1], 2**27]}),
        ("semidefinite", {"ratio": [2**55, 1]}),
        ("cycles", {"amounts": [-1]}),
        ("cycles", {"amounts": [2**62]}),
        ("cycles", {"lengths": [4]}),
        ("cycles", {"couplings": [5, 6, 7, 8, 10]}),
        ("cliques", {"amounts": [-1, 1]}),
        ("cliques", {"amounts": [2**62, 1]}),
        ("cliques", {"shares": [0, 2]}),
        ("cliques", {"members": [0, 0, 4, 6, 1, 3, 5, 7]}),
        ("cliques", {"members": [0, 2, 4, 8, 1, 3, 5, 7]}),
    ],
)
def test_a_malformed_argument_is_refused(check, kind, changes):
    with pytest.raises(InputError, match="step"):
        check(kind, **changes)


def test_a_permutation_must_forbid_every_repeated_value():
    stored = read(Path(__file__).with_name("version3-permutation.json"))
    lax = Problem.from_tables([3] * 3, [(pair, np.nan_to_num(_BY_VALUE, posinf=0)) for pair in _TRIANGLE])
    with pytest.raises(Refuted, match="same value"):
        proved(ExactCosts(lax), stored)


@pytest.mark.parametrize("seeds", [[0], pytest.param(range(6, 300, 6), marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("method", "family"),
    [
        (packing, conflicts),
        (permutation_ascent, assignment),
        (semidefinite, lambda seed: spin_glass(seed, 7, 21)),
        (long_cycles, lambda seed: spin_glass(seed, 9, 16)),
        (clique_cuts, lambda seed: colouring(seed, 7)),
    ],
)
def test_no_change_to_a_real_argument_proves_more_than_the_optimum(method, family, seeds, tmp_path, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.auto.bounds.permutations._TEMPERATURES", np.geomspace(0.06, 0.01, 3))
    for seed in seeds:
        rng, stage = np.random.default_rng(seed), staged(problem := family(seed))
        bound = max(followed(stage, method(stage)), key=lambda bound: bound.cost)
        write_certificate(driven(problem, stage.standing.assignment, bound), tmp_path / "c.json")
        # Without the assignment, nothing keeps the bound at or under the optimum but the checker's reasoning.
        honest, costs, best = replace(read(tmp_path / "c.json"), assignment=None), ExactCosts(problem), optimum(problem)
        reached, worse = proved(costs, honest).bound, 0
        for _ in range(60):
            steps = copy.deepcopy(honest.steps)
            for _ in range(rng.integers(1, 4)):
                _change(steps, rng)
            try:
                found = proved(costs, replace(honest, steps=steps)).bound
            except (Refuted, Damaged):
                found = -np.inf
            assert found is not None and found <= best, seed
            worse += found < reached
        assert worse > 10, seed


def _change(steps, rng):
    """Drop, double, negate or shift one number of the evidence or the records."""
    about = ("variables", "values", "factors", "ratio")
    places = [(steps[0][1], key) for key in steps[0][1] if key not in about]
    holder, key = (places := places + [(step, k) for step in steps[1:] for k in range(1, len(step))])[
        rng.integers(len(places))
    ]
    if type(holder[key]) is int:
        holder[key] += int(rng.choice([-1, 1]) * (1 + abs(holder[key]) // 20))
    elif given := numbers(holder[key], "").tolist():
        old = given[place := int(rng.integers(len(given)))]
        given[place : place + 1] = ([], [2 * old], [-old], [old + 1], [old - 1], [old + old // 8])[rng.integers(6)]
        holder[key] = given
