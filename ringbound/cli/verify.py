"""`ringbound verify`."""

from typing import TYPE_CHECKING, Annotated

import typer

from ringbound.cli._options import AnySemiring, Json, Seed, load_semiring
from ringbound.cli._printing import print_json, remark
from ringbound.cli._reading import reads_problem

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem


@reads_problem
def command(
    problem: "Problem",
    algorithms: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm", "-a", metavar="NAME", help="NAME, NAME:KEY=VALUE,... or FILE.py:NAME.  [default: all]"
        ),
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="For each of the ILP, the LP and the algorithms.  [default: 30, 30, 2]"),
    ] = None,
    iterations: Annotated[int | None, typer.Option(metavar="N", help="For each algorithm.  [default: 100]")] = None,
    seed: Seed = 0,
    semiring: AnySemiring = None,
    cycle_length: Annotated[
        int | None,
        typer.Option(metavar="N", min=3, help="Also solve the LP with cycles of up to N tables."),
    ] = None,
    certificate: Annotated[
        str | None, typer.Option(metavar="OUT", help="Certify the ILP's assignment, and the bound of the LP's duals.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the exact optimum and the LP bound, and hold algorithms against them.

    The exit code is 1 if any value, bound, status or certificate is wrong.

    \b
    Examples:
      ringbound verify examples/frustrated.wcsp --cycle-length 4
      ringbound verify examples/sensors.yaml -a qr -a max-sum:damping=0.5 -a examples/my_rule.py:my_rule
    """
    from ringbound.engine.files import require_writable
    from ringbound.report.audits import summary
    from ringbound.report.certificates import statement
    from ringbound.report.status import status_line
    from ringbound.studies.audit import Audit
    from ringbound.verify.certificates import write_certificate

    problem = problem if (objective := load_semiring(semiring)) is None else problem.with_semiring(objective)
    audit = Audit(
        problem, algorithms or (), time_limit=time_limit, iterations=iterations, seed=seed, cycle_length=cycle_length
    )
    if certificate is not None:
        problem.require_sums("a certificate")
        require_writable(certificate)
    with status_line() as show:
        for doing in audit:
            show(doing)
    if as_json:
        print_json(audit.as_dict())
    else:
        print(summary(audit), flush=True)
    if certificate is not None:
        verdict = write_certificate((audit.with_cycles or audit.relaxed).as_result(audit.exact.positions), certificate)
        remark("\n".join([f"{certificate} proves: {statement(verdict)}", *verdict.remarks]))
    faults = audit.faults
    for fault in faults:
        remark(f"error: {fault}")
    raise typer.Exit(1 if faults else 0)
