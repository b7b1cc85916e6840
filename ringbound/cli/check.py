"""`ringbound check`."""

import inspect
import os
from typing import Annotated

import typer

from ringbound.cli._options import Json, option_group
from ringbound.cli._printing import print_json, remark
from ringbound.cli._reading import Load, loader
from ringbound.errors import UsageError


@option_group("load", loader)
def command(
    context: typer.Context,
    load: Load,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="The problem, as for `solve`; or a folder, and further pieces.")
    ],
    certificate: Annotated[
        str, typer.Argument(metavar="CERTIFICATE", help="A file from `solve --certificate` or `agent --certificate`.")
    ],
    as_json: Json = False,
) -> None:
    """Check a value and a bound in exact arithmetic, without trusting the solver.

    It prints what it proved, not what the file claims. The exit code is 1 for a false claim or a certificate of another
    problem, and 2 for a damaged file. Give the reading options that `solve` had.

    Given a team's folder, it checks the pieces that all its agents wrote. Given one agent's folder, it checks that
    agent's piece, and prints its share of the bound.

    \b
    Examples:
      ringbound solve examples/sensors.yaml --certificate proof.json
      ringbound check examples/sensors.yaml proof.json
      ringbound check team bakery.json cafe.json courier.json
      ringbound check team/cafe cafe.json
    """
    from ringbound.report.certificates import summary
    from ringbound.verify.certificates import check_certificate

    if in_pieces := os.path.isdir(files[0]):
        from ringbound.agents.team.pieces import check_pieces

        for name, option in inspect.signature(loader).parameters.items():
            if context.params[name] not in (option.default, [], ()):
                raise UsageError(
                    f"--{name.replace('_', '-')} is for a problem's file; a folder is read as its agent reads it"
                )
        verdict = check_pieces(*files, certificate)
    else:
        verdict = check_certificate(load(*files), certificate)
    if as_json:
        print_json(verdict.as_dict())
    else:
        print(summary(verdict), flush=True)
    if not verdict.valid:
        remark(f"error: {verdict.reason}" if in_pieces else f"error: {certificate}: {verdict.reason}")
        raise typer.Exit(1)
