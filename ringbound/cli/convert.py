"""`ringbound convert`."""

from typing import TYPE_CHECKING, Annotated

import typer

from ringbound.cli._options import Json
from ringbound.cli._printing import print_json, remark
from ringbound.cli._reading import OutputFormat, reads_problem
from ringbound.errors import UsageError
from ringbound.report.text import plain

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem


@reads_problem
def command(
    problem: "Problem",
    output: Annotated[str, typer.Argument(metavar="OUT", help="The file to write, or - for standard output.")],
    to: OutputFormat = None,
    as_json: Json = False,
) -> None:
    """Write a problem in another format, and say what that format loses.

    \b
    Examples:
      ringbound convert meetings.yaml meetings.xml
      ringbound convert graph.col --colors 4 graph.wcsp.xz
      ringbound convert model.uai --evidence model.uai.evid model.npz
    """
    from ringbound.formats.saving import save, writable_format

    if as_json and output == "-":
        raise UsageError("--json and the converted problem cannot both go to standard output")
    name = writable_format(output, to).name
    losses = save(problem, output, format=name)
    for loss in losses:
        remark(f"note: {output}: {loss}")
    counts = {"variables": problem.variable_count, "constraints": problem.constraint_count}
    if as_json:
        print_json({"output": output, "format": name, **counts, "losses": losses})
    elif output != "-":
        print(f"Wrote {plain(output)}: {problem.variable_count:,} variables, {problem.constraint_count:,} constraints.")
