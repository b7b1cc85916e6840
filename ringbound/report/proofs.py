"""What `prove` found, as text and as JSON."""

from typing import Any

from ringbound.report.text import number
from ringbound.studies.proving import Demonstration
from ringbound.verify.rules.verdicts import RuleProof, as_text


def proof_as_dict(proof: RuleProof, shown: Demonstration | None, file: str | None, latex: bool) -> dict[str, Any]:
    found = proof.counterexample
    keys = ("shape", "cases", "preserves", "monotone", "reason")
    return {
        "rule": proof.rule.name,
        "site": proof.rule.site,
        "schedule": proof.rule.schedule,
        "parameters": proof.rule.parameters,
        "preserves": proof.preserves,
        "monotone": proof.monotone,
        "counterexample": found and found.as_dict() | {"file": file, "bounds": shown and shown.bounds},
        "shapes": [{key: getattr(verdict, key) for key in keys} for verdict in proof.verdicts],
        "covers": proof.covers,
        "formulas": [equation.latex if latex else equation.text for equation in proof.formulas],
    }


def proof_as_text(proof: RuleProof, shown: Demonstration | None, file: str | None, latex: bool) -> str:
    return as_text(proof, latex, _demonstrated(shown, file) if shown else "")


def _demonstrated(shown: Demonstration, file: str | None) -> str:
    where = f"Wrote {file}" if file else "Found a problem"
    if not shown.bounds:
        return f"{where} with these tables. The fault needs this context, which no sweeps that were tried led to."
    steps = ", then ".join(map(number, shown.bounds[1:]))
    return f"{where}. Its bound starts at {number(shown.bounds[0])}, and sweeps make it {steps}."
