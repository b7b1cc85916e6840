"""Names and numbers as text, and how factors, problems and results show themselves in `print` and in a notebook."""

import html
import math
from collections.abc import Callable, Hashable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

Rows = Sequence[tuple[str, str]]

_VARIABLES_SHOWN = 12
_VALUES_SHOWN = 8


def plain(text: object) -> str:
    """Text that a terminal shows rather than obeys: control characters are spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def number(value: float | None) -> str:
    """A whole number in full, any other to twelve digits, and a dash for none."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) < 1e18 and value == int(value) else f"{value:,.12g}"


def rounded(value: float | None, digits: int = 4, direction: str = ROUND_HALF_EVEN) -> str:
    """A number to `digits` digits, or to a whole number if it has more and `number` prints it in full."""
    if value is None or not math.isfinite(value):
        return number(value)
    exact = Decimal(repr(float(value)))
    whole = exact.adjusted() + 1
    return number(float(Context(max(digits, whole) if whole <= 18 else digits, direction).plus(exact)))


def outwards(bound: float | None, value: float | None, sense: str) -> str:
    """A bound as `number` prints it, but rounded so that it stays true, unless it is the value itself."""
    return number(bound) if bound == value else rounded(bound, 12, ROUND_FLOOR if sense == "min" else ROUND_CEILING)


def headline(kind: str, name: str, sense: str, constraints: int, variables: int) -> str:
    title, goal = f" {name!r}" if name else "", "minimise" if sense == "min" else "maximise"
    return f"<{kind}{title}: {goal} {_counted(constraints, 'constraint')} over {_counted(variables, 'variable')}>"


def preview(count: int, describe: Callable[[int], tuple[str, str]]) -> list[tuple[str, str]]:
    rows = [describe(variable) for variable in range(min(count, _VARIABLES_SHOWN))]
    return rows + (
        [("...", f"{count - len(rows):,} more" if count < 10**15 else "many more")] if count > len(rows) else []
    )


def listing(values: Sequence[Hashable], noun: str = "values") -> str:
    if len(values) > _VALUES_SHOWN:
        return f"{listing(values[: _VALUES_SHOWN // 2])}, ..., {values[-1]} ({len(values):,} {noun})"
    return ", ".join(map(str, values))


def as_text(heading: str, rows: Rows) -> str:
    cells = [(plain(name), plain(text)) for name, text in rows]
    width = max((len(name) for name, _ in cells), default=0)
    return "\n".join([plain(heading), *(f"  {name:{width}}  {text}" for name, text in cells)])


def as_html(heading: str, rows: Rows) -> str:
    # Notebooks typeset what stands between dollar signs, except in a code element.
    def code(text: str) -> str:
        return f"<code>{html.escape(plain(text))}</code>"

    left = 'style="text-align: left"'
    body = "".join(f"<tr><th {left}>{code(name)}</th><td {left}>{code(text)}</td></tr>" for name, text in rows)
    return f"<p>{code(heading[1:-1])}</p><table>{body}</table>"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
