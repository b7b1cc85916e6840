"""What `explain` found, on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from ringbound.report.results import values
from ringbound.report.text import COLUMNS, listed, number, plain, wrapped

_ROWS_SHOWN = 20


def explanation(answer: Mapping[str, Any]) -> str:
    rows, tables = [("status", answer["status"])], []
    if "conflict" in answer:
        rows += _conflict(answer)
    if "costs" in answer:
        direction = "minimised" if answer["sense"] == "min" else "maximised"
        rows.append(
            ("value", f"{number(answer['value'])} ({direction}{', of what holds' * bool(answer['violations'])})")
        )
        rows += [("violations", listed(answer["violations"]))] * bool(answer["violations"])
        rows.append(("assignment", values(answer["assignment"])))
        share = "cost" if answer["sense"] == "min" else "reward"
        tables = [
            _ranking(("constraint", share, "from its best"), [_cells(row) for row in answer["costs"]]),
            _ranking(
                ("agent", share, "from its best", "violations"),
                [(*_cells(row), str(len(row["violations"]))) for row in answer["agents"]],
            ),
        ]
    return "\n\n".join([wrapped([*rows, *(("note", note) for note in answer["notes"])]), *tables])


def _conflict(answer: Mapping[str, Any]) -> list[tuple[str, str]]:
    names, cap = answer["conflict"], answer["cap"]
    if not names:
        return [("conflict", f"The cap of {number(cap)} is not met even with every constraint at its best.")]
    claim = "minimal: without any one, the rest can hold" if answer["minimal"] else "not proved minimal"
    capped = [("cap", f"They rule out the cap of {number(cap)}, even with all others at their best.")]
    return [
        ("conflict", listed(names)),
        ("size", f"{len(names):,} ({claim})"),
        *capped * (cap is not None),
        ("variables", listed(answer["variables"])),
        ("next", "`ringbound solve FILE --relax` breaks as few as possible."),
    ]


def _cells(row: Mapping[str, Any]) -> tuple[str, str, str]:
    return row["name"], "violated" if row.get("violated") else number(row["cost"]), number(row["excess"])


def _ranking(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A name too long for its column gets a line of its own."""
    cells = [[plain(cell) for cell in row] for row in (heading, *rows[:_ROWS_SHOWN])]
    longest, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    room = min(longest, COLUMNS - sum(widths) - 2 * len(widths))
    lines = [
        "  ".join([name.ljust(room) if len(name) <= room else name + "\n" + " " * room, *map(str.rjust, rest, widths)])
        for name, *rest in cells
    ]
    hidden = len(rows) - _ROWS_SHOWN
    return "\n".join(lines + [f"and {hidden:,} more (see --json)"] * (hidden > 0))
