"""Algorithms ranked over many problems: means, confidence intervals, wins and paired tests."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from ringbound.engine.arrays import Floats

CONFIDENCE, SIGNIFICANCE = 0.95, 0.05
NO_SCIPY = "Intervals and tests need SciPy: pip install 'ringbound[plot]'"
_SAME = 1e-12  # the share by which sums of decimals may differ and still be a tie


@dataclass(frozen=True)
class RankedAlgorithm:
    """`mean` is over the `answered` samples, and within `margin` of the true mean with 95% confidence.

    `wins` counts the samples on which no other did better. `p` has the corrected p-value against each other algorithm,
    and `beats` those that did significantly worse.
    """

    algorithm: str
    mean: float | None
    margin: float | None
    answered: int
    wins: int
    p: dict[str, float]
    beats: list[str]


def standings(samples: Mapping[str, Floats], maximise: bool) -> list[RankedAlgorithm]:
    """The best first, from each algorithm's number on each sample. NaN is no answer, which loses to any."""
    sign = -1 if maximise else 1
    costs = {label: np.where(np.isnan(row), math.inf, sign * row) for label, row in samples.items()}
    best = np.min(list(costs.values()), axis=0)
    pairs = list(itertools.combinations(costs, 2)) if has_statistics() and len(best) > 1 else []
    tests = [signed_rank_test(_differences(costs[one], costs[other])) for one, other in pairs]
    p: dict[str, dict[str, float]] = {label: {} for label in costs}
    beats: dict[str, list[str]] = {label: [] for label in costs}
    for (one, other), (_, lower), corrected in zip(pairs, tests, holm([test[0] for test in tests]), strict=True):
        p[one][other] = p[other][one] = corrected
        if corrected < SIGNIFICANCE:
            beats[one if lower else other].append(other if lower else one)
    found = []
    for label, row in samples.items():
        known = row[~np.isnan(row)]
        mean, spread = math.fsum(known) / len(known) if len(known) else None, margin(known)
        wins = int(np.sum((_differences(costs[label], best) == 0) & np.isfinite(best)))
        half = None if spread is None else float(spread)
        found.append(RankedAlgorithm(label, mean, half, len(known), wins, p[label], beats[label]))
    return sorted(found, key=lambda each: (-each.answered, sign * (each.mean or 0)))


def margin(samples: Floats) -> Floats | None:
    """Half the width of Student's confidence interval for the mean along the first axis."""
    if len(samples) < 2 or not has_statistics():
        return None
    from scipy import stats

    quantile = stats.t.ppf((1 + CONFIDENCE) / 2, len(samples) - 1)
    return np.asarray(quantile * np.std(samples, axis=0, ddof=1) / math.sqrt(len(samples)))


def signed_rank_test(differences: Floats) -> tuple[float, bool]:
    """Wilcoxon's two-sided p-value with ties left out, and whether the differences lean below zero."""
    from scipy import stats

    differences = differences[differences != 0]
    if not len(differences):
        return 1.0, False
    ranks = np.sign(differences) * stats.rankdata(np.abs(differences))  # finite, as SciPy wants them
    return float(stats.wilcoxon(ranks).pvalue), bool(ranks.sum() < 0)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction: the chance of any false finding in the whole family stays below the level."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return [min(p, 1.0) for p in corrected.tolist()]


def has_statistics() -> bool:
    return find_spec("scipy") is not None


def _differences(one: Floats, other: Floats) -> Floats:
    differ = ~np.isclose(one, other, rtol=_SAME, atol=0)
    return np.subtract(one, other, out=np.zeros(len(one)), where=differ)
