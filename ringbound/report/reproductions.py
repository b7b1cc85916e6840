"""A paper's claims beside our measurements."""

import dataclasses
import importlib.util
import itertools
import logging
import math
import textwrap
from pathlib import Path
from typing import Any

from ringbound.report.plots import save_figure
from ringbound.report.text import table
from ringbound.report.traces import write_csv
from ringbound.studies.papers import Claim, Reproduction


def summary(found: Reproduction, width: int = 120) -> str:
    """The tables, and last the claims, wrapped to fit `width`."""
    parts = [textwrap.fill(found.source + (" Quick run, on fewer instances." if found.quick else ""), width)]
    parts += [sheet.text(math.inf) for sheet in found.tables]
    return "\n\n".join([*parts, _side_by_side(found.claims, max(20, (width - 21) // 2))])


def as_dict(found: Reproduction) -> dict[str, Any]:
    tables = [{"title": sheet.title, "columns": sheet.rows[0], "rows": sheet.rows[1:]} for sheet in found.tables]
    return dataclasses.asdict(found) | {"tables": tables}


def save(found: Reproduction, folder: Path) -> list[Path]:
    """Write the claims and tables as CSV, and the figures as PNG and PDF if matplotlib is there."""
    written = [folder / f"{found.paper}-claims.csv"]
    write_csv(["paper", "measured", "verdict"], map(dataclasses.astuple, found.claims), written[-1])
    for index, shown in enumerate(found.tables, 1):
        written.append(folder / f"{found.paper}-table-{index}.csv")
        write_csv(shown.cells[0], shown.rows[1:], written[-1])
    if importlib.util.find_spec("matplotlib") is None:
        logging.getLogger(__name__).warning("no plots: they need matplotlib; pip install 'ringbound[plot]'")
        return written
    for figure, suffix in itertools.product(found.figures, ("png", "pdf")):
        written.append(folder / f"{found.paper}-{figure.name.removeprefix(found.paper + '-')}.{suffix}")
        save_figure(figure, written[-1])
    return written


def _side_by_side(claims: list[Claim], width: int) -> str:
    rows = [("The paper", "Measured", "Verdict")]
    for claim in claims:
        columns = textwrap.wrap(claim.paper, width), textwrap.wrap(claim.measured, width), [claim.verdict]
        rows += [("", "", ""), *itertools.zip_longest(*columns, fillvalue="")]
    return table(rows)
