"""Runs as CSV files."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence

from ringbound.engine.files import atomic_write
from ringbound.engine.problem.result import Point, Result
from ringbound.report.text import plain

# In many languages a spreadsheet also starts a cell after a semicolon.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-=+@])')


def write_trace(result: Result, path: str | os.PathLike[str]) -> None:
    """Write iteration, seconds, value, bound and messages at each improvement of a run, and at its end."""
    write_csv(Point._fields, result.history, path)


def write_csv(columns: Sequence[str], rows: Iterable[Iterable[object]], path: str | os.PathLike[str]) -> None:
    """Write UTF-8 CSV, with None as an empty cell. Text that a spreadsheet would compute gets an apostrophe first."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_cell, row) for row in (columns, *rows))
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def _cell(value: object) -> object:
    return _FORMULA_START.sub(r"\1'", plain(value)) if isinstance(value, str) else value
