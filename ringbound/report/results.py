"""A run on the terminal: a live line while it lasts, and a summary at the end."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from decimal import ROUND_CEILING, Decimal

from ringbound.engine.display import outwards, rounded
from ringbound.engine.problem.result import Point, Result
from ringbound.report.text import listed, number, plain, wrapped

_VARIABLES_SHOWN = 12
_SOLUTIONS_SHOWN = 20
_MEANINGS = {
    "cycles": "hops in the longest chain of messages",
    "nccc": "non-concurrent constraint checks: entries read in turn",
    "simulated_time": "of message delays and checks",
    "width": "variables in the largest exact message",
    "r": "variables allowed in a message's tables",
    "commits": "moves that groups made",
    "conflicts": "moves given up to another group",
    "evaluations": "table entries that groups read",
}


def summary(result: Result) -> str:
    count = f"{result.iterations:,} iteration{'' if result.iterations == 1 else 's'}"
    bound = outwards(result.bound, result.value, result.sense)
    rows = [
        ("status", result.status),
        ("value", f"{number(result.value)} ({'minimised' if result.sense == 'min' else 'maximised'})"),
        ("bound", bound + (" (for as many violations, or fewer)" if result.violations else "")),
        ("gap", _gap(result)),
        ("run", f"{result.algorithm}, {count}, {result.seconds:.2f} s, {result.stopped}"),
    ]
    if result.violations is not None:
        rows[1:1] = _violations(result)
    for title, figures in (("metrics", result.metrics), ("statistics", result.statistics)):
        rows += [(title * (place == 0), line) for place, line in enumerate(_figures(figures or {}))]
    if result.assignment:
        rows.append(("assignment", values(result.assignment)))
    if (changes := result.changes) is not None:
        rows.append(("changes", f"{len(changes):,}: {listed(changes)}" if changes else "none"))
    if result.solutions:
        rows += _solutions(result)
    rows += zip(("next", ""), next_steps(result), strict=False)
    return wrapped([*rows, *(("note", note) for note in result.notes)])


def live_line(result: Result, version: str, absent: Sequence[str]) -> str:
    """An answer of a live team."""
    bound = outwards(result.bound, result.value, result.sense)
    words = [version, result.status, f"value {number(result.value)}", f"bound {bound}", values(result.assignment or {})]
    words += [f"absent: {', '.join(absent)}" * bool(absent), f"({result.stopped})" * bool(result.stopped)]
    return plain("  ".join(filter(None, words)))


def next_steps(result: Result) -> list[str]:
    """Where to turn when a run has found no solution."""
    if result.value is not None or result.violations_bound is not None:
        return []
    return [
        "`ringbound explain FILE` looks for constraints that conflict.",
        "`ringbound solve FILE --relax` breaks as few as possible.",
    ]


def values(assignment: Mapping[str, Hashable]) -> str:
    shown = [f"{name}={value}" for name, value in itertools.islice(assignment.items(), _VARIABLES_SHOWN)]
    hidden = len(assignment) - len(shown)
    return " ".join(shown) + (f" and {hidden:,} more (see --json)" if hidden else "")


def _violations(result: Result) -> list[tuple[str, str]]:
    if not result.violations:
        return [("violations", "none")]
    count, least = len(result.violations), result.violations_bound or 0
    claim = "the fewest possible" if count == least else "not proved to be the fewest"
    claim += f"; no plan has under {least:,}" * (0 < least < count)
    return [("violations", f"{count:,} ({claim})"), ("broken", listed(result.violations))]


def _solutions(result: Result) -> list[tuple[str, str]]:
    """The alternatives, by how they differ from the best."""
    solutions, proved = result.solutions or (), result.proved or 0
    share = "all" if proved == len(solutions) else f"the first {proved:,}" if proved else "none"
    rows = [("solutions", f"{len(solutions):,}, {share} proved to be the best")]
    for place, (value, assignment) in enumerate(solutions[:_SOLUTIONS_SHOWN], 1):
        changes = {name: own for name, own in assignment.items() if own != solutions[0].assignment[name]}
        rows.append((f"  {place}", f"{number(value)}, " + (f"with {values(changes)}" if changes else "as above")))
    hidden = len(solutions) - _SOLUTIONS_SHOWN
    return rows + [("", f"and {hidden:,} more (see --json)")] * (hidden > 0)


def _gap(result: Result) -> str:
    """The percentage is of the smaller of the two, as in `--gap`."""
    if result.value is None or result.bound is None or not result.gap:
        return number(result.gap)
    larger, smaller = ("value", "bound") if result.sense == "min" else ("bound", "value")
    gap, share = _distance(result.value, result.bound), ""
    if result.ratio:
        hundredths = math.ceil(10_000 * gap / Decimal(repr(float(min(result.value, result.bound)))))
        share = f", which is {hundredths / 100:,.2f}% of the {smaller}"
    return f"{rounded(float(gap), 12, ROUND_CEILING)} ({larger} minus {smaller}{share})"


def _distance(value: float, bound: float) -> Decimal:
    """Between the decimals that they print as, so that 0.4 and 0.1 are 0.3 apart."""
    return abs(Decimal(repr(float(value))) - Decimal(repr(float(bound))))


def explained(key: str, shown: str) -> str:
    """A figure with its meaning, unless its name says that."""
    return f"{shown} ({_MEANINGS[key]})" if key in _MEANINGS else shown


def _figures(figures: Mapping[str, object]) -> list[str]:
    """A line for each figure that needs explaining, and one for all the others."""
    shown = {key: f"{key} {number(value)}" for key, value in figures.items() if isinstance(value, int | float)}
    others = ", ".join(text for key, text in shown.items() if key not in _MEANINGS)
    return [explained(key, text) for key, text in shown.items() if key in _MEANINGS] + [others] * bool(others)


def progress_line(point: Point, sense: str) -> str:
    gap = None if point.value is None or point.bound is None else float(_distance(point.value, point.bound))
    bound = outwards(point.bound, point.value, sense)
    return f"value {number(point.value)}  bound {bound}  gap {rounded(gap, 12, ROUND_CEILING)}"
