"""`ringbound reproduce`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from ringbound.cli._options import Json
from ringbound.cli._printing import print_json, remark


def command(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="ibms, qr, deqed, filtering or t-distance.")],
    quick: Annotated[bool, typer.Option("--quick", help="Use fewer and smaller instances.")] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for plots and tables.")] = Path("reproduced"),
    as_json: Json = False,
) -> None:
    """Rerun a paper's experiments, and print its claims beside our measurements.

    A claim that does not reproduce is an answer too, and exits with 0. Ctrl-C keeps what has been measured.

    \b
    Examples:
      ringbound reproduce ibms --quick
      ringbound reproduce deqed --out figures --json
    """
    from ringbound.engine.files import require_writable
    from ringbound.report import reproductions
    from ringbound.report.status import status_line
    from ringbound.studies.papers import Reproduction

    found = Reproduction(paper, quick)
    out.mkdir(parents=True, exist_ok=True)
    require_writable(out / f"{found.paper}-claims.csv")
    try:
        with status_line() as show:
            for doing in found:
                show(doing)
    finally:
        if not as_json:
            print(reproductions.summary(found, min(shutil.get_terminal_size((120, 24)).columns, 160)), flush=True)
        # A run that ends with nothing must not replace an earlier one's files.
        written = reproductions.save(found, out) if found.claims or found.tables or found.figures else []
        if as_json:
            print_json(reproductions.as_dict(found) | {"files": written})
        elif written:
            remark(f"\nWrote to {out}: {', '.join(path.name for path in written)}")
