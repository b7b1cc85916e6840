"""What was proved of a rule, and how that reads in 80 columns and in a notebook."""

import html
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ringbound.engine.display import plain
from ringbound.engine.rules.definition import Rule
from ringbound.verify.rules.cases import table_name
from ringbound.verify.rules.formulas import Equation
from ringbound.verify.rules.trials import Counterexample

WIDTH = 80
WORDS = {True: "proved", False: "refuted", None: "undecided"}
_LEGENDS = {
    "factor": "f is what the factor holds, and u1, u2, ... what its variables hold.",
    "variable": "u is what the variable holds, and f1, f2, ... are its factors' marginals.",
    "cluster": "c is what the cluster holds, and f1, f2, ... what its factors hold.",
}
_GLUE = "\0"  # a space at which no line breaks


@dataclass(frozen=True)
class PropertyVerdict:
    """What was found for one shape. A property is True if proved, False if refuted, and None if undecided."""

    shape: str
    cases: int
    preserves: bool | None
    monotone: bool | None
    reason: str = ""
    counterexample: Counterexample | None = None


@dataclass(frozen=True, repr=False)
class RuleProof:
    """The verdict on each shape tried, the update as formulas, and sentences that say what a proof here covers."""

    rule: Rule
    verdicts: Sequence[PropertyVerdict]
    formulas: Sequence[Equation]
    formulas_for: str
    covers: Sequence[str]

    def __bool__(self) -> bool:
        """Whether both properties were proved, so that `assert prove(rule)` can fail."""
        return bool(self.preserves and self.monotone)

    def __repr__(self) -> str:
        return f"<RuleProof of {self.rule.name!r}: preserves {WORDS[self.preserves]}, monotone {WORDS[self.monotone]}>"

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    @property
    def preserves(self) -> bool | None:
        return all_of([verdict.preserves for verdict in self.verdicts])

    @property
    def monotone(self) -> bool | None:
        return all_of([verdict.monotone for verdict in self.verdicts])

    @property
    def counterexample(self) -> Counterexample | None:
        return next((verdict.counterexample for verdict in self.verdicts if verdict.counterexample), None)


def all_of(findings: Sequence[bool | None]) -> bool | None:
    return False if False in findings else None if None in findings else True


def as_text(proof: RuleProof, latex: bool = False, afterword: str = "") -> str:
    """`afterword` follows the counterexample. LaTeX is not wrapped, since it is for pasting."""
    formulas = [_wrapped(each.text, "  ", "      ") for each in proof.formulas]
    if latex and formulas:
        formulas = [_aligned(proof.formulas)]
    paragraphs = [
        [_wrapped(_title(proof))],
        [*map(_wrapped, _legend(proof)), *formulas],
        list(_table(_rows(proof))),
        [],
        _findings(proof),
        ["The proof covers", *(_wrapped(line, "- ", "  ") for line in proof.covers)] if proof.monotone else [],
    ]
    if proof.counterexample:
        claim, *tables = _counterexample(proof.counterexample)
        paragraphs[3] = [_wrapped(claim), *(_wrapped(line, "  ", "      ") for line in tables)]
        paragraphs[3] += [_wrapped(afterword)] if afterword else []
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def as_html(proof: RuleProof) -> str:
    """Notebooks typeset the formulas. They leave code elements alone, so users' words stand in those."""

    def code(text: str) -> str:
        return f"<code>{html.escape(plain(text))}</code>" if text else ""

    def row(cells: Sequence[str], tag: str = "td") -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align: left">{code(cell)}</{tag}>' for cell in cells) + "</tr>"

    headings, *rows = _rows(proof)
    parts = [f"<p>{code(_title(proof))}</p>"]
    if proof.formulas:
        parts += [
            f"<p>{html.escape(' '.join(_legend(proof)))}</p>",
            f"<div>{html.escape(_aligned(proof.formulas))}</div>",
        ]
    parts.append(f"<table>{row(headings, 'th')}{''.join(map(row, rows))}</table>")
    if proof.counterexample:
        claim, *tables = _counterexample(proof.counterexample)
        parts.append(f"<p>{'<br>'.join([claim, *map(code, tables)])}</p>")
    parts.append(f"<p><b>{'<br>'.join(_findings(proof))}</b></p>")
    if proof.monotone:
        parts.append(f"<p>The proof covers</p><ul>{''.join(f'<li>{code(line)}</li>' for line in proof.covers)}</ul>")
    return "\n".join(parts)


def _title(proof: RuleProof) -> str:
    return f"Rule {proof.rule.name} updates a {proof.rule.site}; its schedule is {proof.rule.schedule}."


def _legend(proof: RuleProof) -> Iterator[str]:
    if proof.formulas:
        yield _LEGENDS[proof.rule.site]
        if any("delta" in equation.text for equation in proof.formulas):
            yield "delta1, delta2, ... were moved before."
        for name in map(table_name, proof.rule.memory):
            yield f"{name}1, {name}2, ... are remembered."
        yield f"The update at {proof.formulas_for}, with the old tables on the right:"


def _aligned(equations: Sequence[Equation]) -> str:
    return "\n".join([r"\begin{align*}", " \\\\\n".join(equation.latex for equation in equations), r"\end{align*}"])


def _rows(proof: RuleProof) -> list[tuple[str, ...]]:
    rows = [(v.shape, str(v.cases), WORDS[v.preserves], WORDS[v.monotone], v.reason) for v in proof.verdicts]
    return [("shape", "cases", "preserves", "monotone", ""), *rows]


def _table(rows: Sequence[tuple[str, ...]]) -> Iterator[str]:
    """The last column is wrapped, or goes below where the others leave it little room."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    for *cells, reason in rows:
        start = "".join(map(str.ljust, cells, widths))
        if reason and len(start) <= WIDTH - 30:
            yield _wrapped(reason, start, " " * len(start))
        else:
            yield from (start.rstrip(), _wrapped(reason, "  ", "  ")) if reason else [start.rstrip()]


def _findings(proof: RuleProof) -> list[str]:
    return [f"Preserves the objective: {WORDS[proof.preserves]}", f"Never loosens the bound: {WORDS[proof.monotone]}"]


def _counterexample(found: Counterexample) -> Iterator[str]:
    case = found.case
    sites = "one update" if case.copies == 1 else f"updating {case.copies} sites at once"
    yield f"On these tables {sites} lowers the bound from {found.before + 0:,.12g} to {found.after + 0:,.12g}:"
    for name, costs in found.entries.items():
        entries = costs.astype(int) if (costs == costs.round()).all() else costs
        yield f"{name}({', '.join(case.scopes[name])}) = {entries.tolist()}"


def _wrapped(text: str, first: str = "", later: str = "") -> str:
    """Lines break between words and terms, but not inside a table's arguments, a file's name, or after a sign."""
    glued = re.sub(r"(?<=[(\s][a-z],) (?=[a-z][,)])|(?<= [-+]) ", _GLUE, plain(text))
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(glued, WIDTH, initial_indent=first, subsequent_indent=later, **options).replace(_GLUE, " ")
