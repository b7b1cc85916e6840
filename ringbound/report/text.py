"""Tables and paragraphs for a terminal. Lines break at spaces only, so a long name or number stays whole."""

import textwrap
from collections.abc import Iterable, Sequence

from ringbound.engine.display import number as number
from ringbound.engine.display import plain as plain

COLUMNS = 80
_WIDEST_LABEL = 30
_NAMES_SHOWN = 40
_GLUE = "\0"  # which `plain` leaves in no text


def table(rows: Iterable[Sequence[object]]) -> str:
    """Rows in aligned columns. Nothing is cut or wrapped, so the output can go through a pipe."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def paragraph(text: str, first: str = "", indent: int = 2) -> str:
    """Where two spaces part the text's items, it breaks between those."""
    items = plain(text).split("  ")
    if len(items) > 1 and max(map(len, items)) + indent <= COLUMNS:
        items = [item.replace(" ", _GLUE) for item in items]
    wrapper = textwrap.TextWrapper(COLUMNS, first, " " * indent, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill("  ".join(items)).replace(_GLUE, " ") or first.rstrip()


def wrapped(rows: Iterable[tuple[str, str]]) -> str:
    """Labels, each with its text beside it. A very long label has its text below."""
    cells = [(plain(label), text) for label, text in rows]
    indent = 2 + max((len(label) for label, _ in cells if len(label) <= _WIDEST_LABEL), default=0)
    return "\n".join(
        paragraph(text, label.ljust(indent), indent)
        if len(label) < indent
        else f"{label}\n{paragraph(text, ' ' * indent, indent)}"
        for label, text in cells
    )


def listed(names: Sequence[str]) -> str:
    hidden = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {hidden:,} more (see --json)" if hidden > 0 else "")
