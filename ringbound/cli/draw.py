"""`ringbound draw`."""

from typing import TYPE_CHECKING, Annotated

import typer

from ringbound.cli._options import Json
from ringbound.cli._printing import print_json
from ringbound.cli._reading import reads_problem
from ringbound.errors import InputError
from ringbound.report.text import plain

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem


@reads_problem
def command(
    problem: "Problem",
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="The picture: .png, .pdf or .svg.")],
    show: Annotated[str, typer.Option(metavar="WHAT", help="graph, forest, pseudo-tree or junction-tree.")] = "graph",
    result: Annotated[
        str | None, typer.Option(metavar="FILE", help="Colour by the values in what `solve --json` printed.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Draw a problem's graph, or one of the trees that algorithms build on it.

    Variables are coloured by their owners, or by their values in a result. A picture holds up to 600 variables.

    \b
    Examples:
      ringbound draw examples/sensors.yaml -o graph.png
      ringbound draw examples/sensors.yaml --show forest --result result.json -o forest.pdf
    """
    from ringbound.formats.assignment import read_assignment
    from ringbound.report.drawing import draw
    from ringbound.report.plots import require_plottable, save_canvas
    from ringbound.report.status import status_if_long

    require_plottable(output)
    assignment = None if result is None else read_assignment(result, problem)
    if result is not None and assignment is None:
        raise InputError(result, None, "this result has no assignment to colour by")
    with status_if_long("drawing"):
        save_canvas(draw(problem, show, assignment), output)
    if as_json:
        print_json({"file": output, "show": show.lower(), "variables": problem.variable_count})
    else:
        print(f"Wrote {plain(output)}.")
