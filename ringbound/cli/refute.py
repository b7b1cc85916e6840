"""`ringbound refute`."""

from typing import Annotated, Any

import typer

from ringbound.cli._options import Json, Seed
from ringbound.cli._printing import print_json, save_counterexample
from ringbound.engine import interrupts
from ringbound.errors import UsageError


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    claim: Annotated[str, typer.Argument(metavar="CLAIM", help="Two sides, with <=, >=, <, > or == between them.")],
    iterations: Annotated[int, _option("N", "For each run of an algorithm.")] = 100,
    time_limit: Annotated[float | None, _option("SECONDS", "Search this long.  [default: 20]")] = None,
    problems: Annotated[int | None, _option("N", "Try this many problems, which repeats exactly.")] = None,
    worst: Annotated[bool, typer.Option("--worst", help="Look for the largest violation.")] = False,
    variables: Annotated[int, _option("N", "The most variables in a problem.")] = 6,
    values: Annotated[int, _option("N", "The most values of a variable.")] = 3,
    arity: Annotated[int, _option("N", "The most variables in a table.")] = 2,
    costs: Annotated[str, _option("LOW,HIGH", "The range of the tables' whole entries.")] = "0,9",
    maximize: Annotated[bool, typer.Option("--maximize/--minimize", help="The problems' direction.")] = False,
    seed: Seed = 0,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="OUT", help="Save the problem here.  [default: counterexample.yaml]"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Search small problems for a counterexample to a claim about algorithms.

    A side is made of bound(A), value(A), optimum, lp, cycle_lp, numbers and + - * /. A is what `compare -a` takes.
    The exit code is 1 if the claim is refuted.

    \b
    Examples:
      ringbound refute "bound(qr) >= bound(ibms)" --iterations 1 -o case.yaml
      ringbound refute "value(examples/my_rule.py:my_rule) <= 3/2 * optimum" --worst
      ringbound refute "optimum / value(bms) <= 1" --maximize --costs 1,9 --worst
    """
    from ringbound.engine.files import require_writable
    from ringbound.formats.saving import writable_format
    from ringbound.report.claims import summary
    from ringbound.report.status import follow
    from ringbound.studies.claims.problems import ProblemSpace
    from ringbound.studies.claims.search import ClaimSearch

    try:
        low, high = map(int, costs.split(","))
    except ValueError:
        raise UsageError(f"--costs takes two whole numbers, as in 0,9, and not {costs!r}") from None
    if output is not None:
        writable_format(output, None)
        require_writable(output)
    space = ProblemSpace(variables, values, arity, low, high, "max" if maximize else "min")
    limits: dict[str, Any] = {"iterations": iterations, "time_limit": time_limit, "problems": problems}
    search = ClaimSearch(claim, space, worst=worst, seed=seed, **limits)
    interrupted = follow(iter(search))
    with interrupts.hold:
        problem = search.problem if search.refuted or output else None
        file = None if problem is None else save_counterexample(problem, output)
        if as_json:
            print_json(search.as_dict() | {"file": file})
        else:
            print(summary(search, file), flush=True)
    raise typer.Exit(130 if interrupted else int(search.refuted))
