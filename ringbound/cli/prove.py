"""`ringbound prove`."""

from typing import Annotated, Any

import typer

from ringbound.cli._options import Json, key_values
from ringbound.cli._printing import print_json, save_counterexample


def command(
    rule: Annotated[str, typer.Argument(metavar="RULE", help="A built-in rule's name, or FILE.py:NAME.")],
    parameters: Annotated[
        list[str] | None, typer.Option("--parameter", "-p", metavar="KEY=VALUE", help="A parameter of the rule.")
    ] = None,
    shape: Annotated[
        list[str] | None,
        typer.Option(
            "--shape",
            metavar="SHAPE",
            help="A shape to cover. A factor: 2x3. A variable with 3 values and 4 factors: 3:4. "
            "A cluster: 2x2x2 (a cycle) or 2x2x2:xy,yz.",
        ),
    ] = None,
    iteration: Annotated[
        list[int] | None, typer.Option(metavar="N", help="An iteration to cover, if the rule reads it.")
    ] = None,
    overlap: Annotated[
        int | None, typer.Option(metavar="N", help="How many simultaneous sites may share a neighbour.")
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Say 'undecided' after this long.")] = 60,
    counterexample: Annotated[
        str | None,
        typer.Option(metavar="OUT", help="Where to save a counterexample.  [default: a new counterexample.yaml]"),
    ] = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print the formulas in LaTeX.")] = False,
    as_json: Json = False,
) -> None:
    """Prove or refute that an update rule preserves the objective and never loosens the bound.

    The exit code is 1 if either is refuted. The built-in rules are msd, fglp, mplp, mplp++, trw-s, cluster-mplp,
    max-sum, smooth-mplp, ad3 and qr-tree.

    \b
    Examples:
      ringbound prove mplp --shape 4x4 --latex
      ringbound prove examples/my_rule.py:my_rule -p keep=2
      ringbound prove examples/broken_rules.py:overshoot --counterexample loose.yaml
    """
    from ringbound.engine.files import require_writable
    from ringbound.formats.saving import writable_format
    from ringbound.report.proofs import proof_as_dict, proof_as_text
    from ringbound.studies.proving import demonstrate, prove

    if counterexample is not None:
        writable_format(counterexample, None)
        require_writable(counterexample)
    settings: dict[str, Any] = {"shapes": shape, "iterations": iteration, "overlap": overlap, "time_limit": time_limit}
    proof = prove(rule, parameters=key_values(parameters), **settings)
    shown = demonstrate(proof.rule, proof.counterexample) if proof.counterexample else None
    file = save_counterexample(shown.problem, counterexample) if shown else None
    if as_json:
        print_json(proof_as_dict(proof, shown, file, latex))
    else:
        print(proof_as_text(proof, shown, file, latex))
    if False in (proof.preserves, proof.monotone):
        raise typer.Exit(1)
