"""A run on the terminal: a live line while it lasts, and a summary at the end."""

import itertools
from collections.abc import Hashable, Mapping

from ringbound.engine.display import outwards
from ringbound.engine.problem.result import Point, Result
from ringbound.report.text import listed, number, wrapped

_VARIABLES_SHOWN = 12
_SOLUTIONS_SHOWN = 20


def summary(result: Result) -> str:
    ratio = f" ({result.ratio - 1:.2%})" if result.ratio and result.gap else ""
    count = f"{result.iterations:,} iteration{'' if result.iterations == 1 else 's'}"
    bound = outwards(result.bound, result.value, result.sense)
    rows = [
        ("status", result.status),
        ("value", f"{number(result.value)} ({'minimised' if result.sense == 'min' else 'maximised'})"),
        ("bound", bound + (" (for as many violations, or fewer)" if result.violations else "")),
        ("gap", number(result.gap) + ratio),
        ("run", f"{result.algorithm}, {count}, {result.seconds:.2f} s, {result.stopped}"),
    ]
    if result.violations is not None:
        rows[1:1] = _violations(result)
    for title, figures in (("metrics", result.metrics), ("statistics", result.statistics)):
        if figures:
            rows.append((title, _figures(figures)))
    if result.assignment:
        rows.append(("assignment", values(result.assignment)))
    if result.solutions:
        rows += _solutions(result)
    rows += zip(("next", ""), next_steps(result), strict=False)
    return wrapped([*rows, *(("note", note) for note in result.notes)])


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


def _figures(figures: Mapping[str, object]) -> str:
    return ", ".join(f"{key} {number(value)}" for key, value in figures.items() if isinstance(value, int | float))


def progress_line(point: Point) -> str:
    gap = None if point.value is None or point.bound is None else abs(point.value - point.bound)
    return f"value {number(point.value)}  bound {number(point.bound)}  gap {number(gap)}"
