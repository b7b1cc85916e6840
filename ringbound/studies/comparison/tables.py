"""A comparison's tables: the ranking over a pool of problems, and the means on one problem."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.display import number, rounded
from ringbound.studies.comparison.pools import AXES, Pool, Quantity
from ringbound.studies.comparison.runs import Run
from ringbound.studies.comparison.standings import NO_SCIPY, SIGNIFICANCE, RankedAlgorithm, has_statistics
from ringbound.studies.sheets import Sheet

_SHOWN = ("value", "bound", "gap", "iterations", "seconds", "cycles", "messages", "bytes")
_EFFORTS = ("time", "cycles", "messages", "nccc")


def pool_table(title: str, pool: Pool, measure: Quantity, bounds: Mapping[str, float], solved: bool) -> Sheet:
    """The algorithms from best to worst. `bounds` has the tightest known for each problem: optima, if `solved`."""
    ranking, bound = pool.standings(measure), pool.mean_of(bounds)
    labels, best = [each.algorithm for each in ranking], ranking[0]
    columns = {"algorithm": [f"{rank}. {label}" for rank, label in enumerate(labels, 1)]}
    columns[f"mean {pool.label(measure)}"] = _estimates(ranking, pool, measure)
    if measure.field == "value" and bound is not None:
        title += f", mean {'optimum' if solved else 'bound'} {rounded(bound, 6, _outwards(pool.sense, solved))}"
        columns["gap"] = _means([pool.samples(label, lambda run: _gap(run, bounds)) for label in labels], 5)
    columns["wins"] = [str(each.wins) for each in ranking]
    if best.p:
        columns["p vs 1"] = ["-", *(_p_value(each.p[best.algorithm]) for each in ranking[1:])]
        columns["beats"] = [_ranges(sorted(labels.index(label) + 1 for label in each.beats)) for each in ranking]
    for effort in (AXES[name] for name in _EFFORTS if AXES[name] != measure):
        if set(cells := _means([pool.finals(label, effort) for label in labels], 3)) != {"-"}:
            columns[effort.label] = cells
    return Sheet(title, [list(columns), *zip(*columns.values(), strict=True)], notes=_notes(ranking, pool))


def problem_table(title: str, rows: Sequence[Mapping[str, Any]]) -> Sheet:
    """A line of means over the seeds for each algorithm."""
    shown = [key for key in _SHOWN if key in _SHOWN[:5] or any(row[key] is not None for row in rows)]
    of_algorithm: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        of_algorithm.setdefault(row["algorithm"], []).append(row)
    lines = [[label, _statuses(runs), *(_mean(runs, key) for key in shown)] for label, runs in of_algorithm.items()]
    return Sheet(title, [["algorithm", "status", *shown], *lines], names=2)


def _notes(ranking: Sequence[RankedAlgorithm], pool: Pool) -> list[str]:
    if not has_statistics():
        return [NO_SCIPY]
    pairs = math.comb(len(ranking), 2)
    notes = ["+- is the 95% confidence interval."] * (pool.size > 1)
    if ranking[0].p:
        corrected = f", with Holm's correction for {pairs} pairs" * (pairs > 1)
        notes.append(f"p is from Wilcoxon's signed-rank test{corrected}; beats means p < {SIGNIFICANCE}.")
        if pairs * 2.0 ** (1 - pool.size) >= SIGNIFICANCE:
            notes.append(f"That takes at least {math.floor(math.log2(pairs / SIGNIFICANCE)) + 2} problems or seeds.")
    return [" ".join(notes)] * bool(notes)


def _estimates(ranking: Sequence[RankedAlgorithm], pool: Pool, measure: Quantity) -> list[str]:
    """A mean over only some samples says so, because it flatters."""
    places = _places([each.mean for each in ranking], 5)
    rounding = _outwards(pool.sense, measure.field != "bound")
    margins = ["" if each.margin is None else _fixed(each.margin, places) for each in ranking]
    cells = []
    for each, half in zip(ranking, margins, strict=True):
        spread = f" +- {half:>{max(map(len, margins))}}" * bool(half)
        share = f" ({each.answered} of {pool.size})" * (each.answered < pool.size)
        cells.append("-" if each.mean is None else _fixed(each.mean, places, rounding) + spread + share)
    return cells


def _gap(run: Run, bounds: Mapping[str, float]) -> float | None:
    return None if run.result is None or run.result.value is None else abs(run.result.value - bounds[run.problem])


def _means(samples: Sequence[Floats], digits: int) -> list[str]:
    means = [None if np.isnan(row).any() else float(row.mean()) for row in samples]
    return ["-" if mean is None else _fixed(mean, _places(means, digits)) for mean in means]


def _places(numbers: Sequence[float | None], digits: int) -> int:
    """The decimals that give a column's largest number so many digits."""
    largest = max((abs(each) for each in numbers if each), default=0)
    return max(0, digits - 1 - math.floor(math.log10(largest))) if largest else 0


def _fixed(value: float, places: int, rounding: str = ROUND_HALF_EVEN) -> str:
    if places > 9 or abs(value) >= 1e18:
        return rounded(value, 5, rounding)
    return f"{Decimal(repr(value)).quantize(Decimal(1).scaleb(-places), rounding):,f}"


def _outwards(sense: str, attained: bool) -> str:
    """A bound is rounded outwards, so that it stays one."""
    return ROUND_HALF_EVEN if attained else ROUND_FLOOR if sense == "min" else ROUND_CEILING


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _ranges(ranks: Sequence[int]) -> str:
    starts, ends = ([rank for rank in ranks if rank + step not in ranks] for step in (-1, 1))
    return ",".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True)) or "-"


def _statuses(runs: Sequence[Mapping[str, Any]]) -> str:
    counts = Counter(str(run["status"]) for run in runs)
    return next(iter(counts)) if len(counts) == 1 else ", ".join(f"{n} {status}" for status, n in counts.items())


def _mean(runs: Sequence[Mapping[str, Any]], key: str) -> str:
    ended = [run for run in runs if not run["error"]]
    found = [run[key] for run in ended if run[key] is not None]
    if not found:
        return "-"
    mean = statistics.mean(found)
    if key == "seconds":
        cell = f"{mean:.3f}"
    elif len(set(found)) == 1 and round(mean, 6) == mean:
        cell = number(mean)
    else:
        attained = key != "bound" or all(run["status"] == "optimal" for run in ended)
        cell = rounded(mean, 6, _outwards(ended[0]["sense"], attained))
    if key == "value" and len(set(found)) > 1:
        cell += f" +- {rounded(statistics.stdev(found), 2)}"
    return cell if len(found) == len(ended) else f"{cell} ({len(found)} of {len(ended)})"
