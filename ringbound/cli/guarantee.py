"""`ringbound guarantee`."""

from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ringbound.cli._options import Json
from ringbound.cli._printing import print_json, remark
from ringbound.cli._reading import reads_problem
from ringbound.errors import RingboundError, UsageError
from ringbound.report.text import number, plain, table

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem
    from ringbound.verify.guarantees import Guarantee


@reads_problem
def command(
    problem: "Problem",
    t: Annotated[
        int | None, typer.Option("--t", metavar="T", help="No change within T hops of a variable gains.")
    ] = None,
    k: Annotated[int | None, typer.Option("--k", metavar="K", help="No change of up to K variables gains.")] = None,
    s: Annotated[
        int | None, typer.Option("--s", metavar="S", help="No change in a ball of up to S variables or a scope gains.")
    ] = None,
    ranges: Annotated[bool, typer.Option("--ranges", help="Use each constraint's least and greatest reward.")] = False,
    witness: Annotated[
        str | None, typer.Option(metavar="OUT", help="Write a problem and a local optimum that attain the guarantee.")
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Give up the LP after this long.")] = 60,
    as_json: Json = False,
) -> None:
    """Say what share of the optimum every local optimum earns.

    \b
    Examples:
      ringbound guarantee problem.yaml --t 1
      ringbound guarantee problem.yaml --k 3 --witness worst.yaml
    """
    from ringbound.engine.files import require_writable
    from ringbound.formats.saving import writable_format
    from ringbound.verify.guarantees import guarantee

    if [t, k, s].count(None) != 2:
        raise UsageError("give exactly one of --t, --k and --s")
    if witness is not None:
        writable_format(witness, None)
        require_writable(witness)
    found = guarantee(problem, t=t, k=k, s=s, ranges=ranges, time_limit=time_limit)
    answer = found.as_dict()
    if witness is not None and found.graph_specific is not None:
        answer["witness"] = _write_witness(found, witness)
    if as_json:
        print_json(answer)
    else:
        _print(found, answer.get("witness"), ranges)
    if witness is not None and "witness" not in answer:
        raise RingboundError(f"{witness} was not written: there is no graph-specific guarantee to attain")


def _write_witness(found: "Guarantee", file: str) -> dict[str, Any]:
    from ringbound.formats.saving import save

    worst = found.witness()
    for loss in save(worst, file):
        remark(f"note: {file}: {loss}")
    value, optimum = (worst.evaluate([position] * worst.variable_count) for position in (0, 1))
    return {"file": file, "assignment": dict.fromkeys(worst.variables, 0), "value": value, "optimum": optimum}


def _print(found: "Guarantee", witness: dict[str, Any] | None, ranges: bool) -> None:
    shares = {"closed form": found.closed_form, "graph-specific": found.graph_specific}
    # Rounded down, from the decimal that the share prints as.
    rows = [
        (name, f"{int(Decimal(str(share)) * 10_000) / 100:.2f}%") for name, share in shares.items() if share is not None
    ]
    if rows:
        print(f"Every {found.criterion} assignment earns at least this share of the optimum's reward:")
        print(table(rows))
    for note in found.notes:
        print(plain(f"{note[0].upper()}{note[1:]}."))
    if witness:
        earnings = f"all zeros earns {number(witness['value'])}, and all ones {number(witness['optimum'])}"
        optimal = found.criterion + ", up to rounding" * ranges
        print(f"Wrote {plain(witness['file'])}, where {earnings}. All zeros is {optimal}.")
