"""`ringbound explain`."""

from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ringbound.cli._options import Json, TimeLimit
from ringbound.cli._printing import print_json
from ringbound.cli._reading import reads_problem
from ringbound.engine import interrupts

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem


@reads_problem
def command(
    problem: "Problem",
    assignment: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="What `solve --json` printed, or a JSON object of names and values."),
    ] = None,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Say what costs what, or why nothing is feasible.

    Without an assignment the problem is solved first, by default for up to 10 s. If it is infeasible, the answer is a
    minimal set of constraints that conflict; or a larger set, if time runs out.

    \b
    Examples:
      ringbound explain examples/sensors.yaml
      ringbound explain roster.npz --assignment result.json --json
    """
    from ringbound.engine.problem.result import Interrupted
    from ringbound.formats.assignment import read_assignment
    from ringbound.report.explanations import explanation
    from ringbound.report.status import status_if_long
    from ringbound.solving.questions import explain

    values, code = None if assignment is None else read_assignment(assignment, problem), 0
    try:
        with status_if_long("explaining"):
            answer = explain(problem, values, time_limit=time_limit)
    except Interrupted as interruption:
        answer, code = cast(dict[str, Any], interruption.result), 130
    if assignment is not None and values is None:
        answer["notes"].append(f"{assignment} holds no assignment, so the problem was solved afresh.")
    with interrupts.hold:
        if as_json:
            print_json(answer)
        else:
            print(explanation(answer), flush=True)
    raise typer.Exit(code)
