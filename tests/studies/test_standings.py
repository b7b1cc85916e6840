"""The statistics, against hand calculation and enumeration."""

import itertools
import math
import sys

import numpy as np
import pytest

from ringbound.studies.comparison.standings import holm, signed_rank_test, standings


def ranked(maximise=False, **samples):
    found = standings({label: np.array(row, float) for label, row in samples.items()}, maximise)
    return {each.algorithm: each for each in found}


@pytest.mark.parametrize("seed", range(5))
def test_the_p_value_is_the_share_of_sign_patterns_as_extreme(seed):
    rng = np.random.default_rng(seed)
    ranks, signs = np.arange(1, 10), rng.choice([-1, 1], 9, p=[0.75, 0.25])
    sums = np.array(list(itertools.product([-1, 1], repeat=9))) @ ranks
    p, lower = signed_rank_test(rng.permutation([0, 0, *(signs * np.sort(rng.random(9)))]))
    assert p == pytest.approx(np.mean(abs(sums) >= abs(signs @ ranks))) and lower == (signs @ ranks < 0)


def test_holms_correction_steps_down_and_never_falls():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert holm([0.7, 0.6]) == [1, 1] and holm([]) == []


def test_the_interval_is_students():
    # 1, 2 and 6 have the variance 7, and the tables give t = 4.303 for two degrees of freedom.
    found = ranked(a=[1, 2, 6])["a"]
    assert (found.mean, found.margin) == (3, pytest.approx(4.303 * math.sqrt(7 / 3), rel=1e-4))


@pytest.mark.parametrize("maximise", [False, True])
def test_pairing_finds_a_small_steady_difference_between_unlike_problems(maximise):
    base = np.arange(1, 9) * 1000.0
    worse = base + np.arange(1, 9) * (-1 if maximise else 1)
    found = ranked(maximise, worse=worse, good=base, twin=base * (1 + 1e-15))
    assert list(found)[-1] == "worse" and [found[label].wins for label in ("good", "twin", "worse")] == [8, 8, 0]
    assert found["good"].p == {"worse": pytest.approx(3 * 2 / 2**8), "twin": 1}
    assert found["good"].beats == ["worse"] and found["worse"].beats == []


def test_the_correction_can_undo_a_finding():
    one, two = np.zeros(6), np.arange(1.0, 7)
    assert ranked(a=one, b=two)["a"].beats == ["b"]
    assert ranked(a=one, b=two, c=2 * two)["a"].beats == []


def test_no_answer_loses_to_any_answer():
    found = ranked(lucky=[1, *[math.nan] * 11, math.nan], steady=[*range(50, 62), math.nan])
    assert list(found) == ["steady", "lucky"] and found["steady"].beats == ["lucky"]
    assert [(each.answered, each.wins) for each in found.values()] == [(12, 11), (1, 1)]


def test_without_scipy_there_are_still_means_and_wins(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    best = ranked(a=[1, 3], b=[2, 4])["a"]
    assert (best.mean, best.wins, best.margin, best.p) == (2, 2, None, {})
