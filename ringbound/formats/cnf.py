"""DIMACS clauses, read as MaxSAT: a clause that fails costs its weight, or 1 where there are no weights."""

import math
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.errors import UsageError
from ringbound.formats.compact import FEW_TUPLES
from ringbound.formats.draft import Draft
from ringbound.formats.numbers import DECIMAL, integer, log_weight, quoted, reaches
from ringbound.formats.numbers import cap as whole_or_decimal
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source

# The lines of model counters: `c p weight LITERAL WEIGHT 0`, the older `w LITERAL WEIGHT`, and `c weights ...`.
_WEIGHTS = re.compile(r"^[ \t]*(?:c[ \t]+p[ \t]+weight|w|c[ \t]+(weights)(?=[-+0-9.eE \t]+$))[ \t]+(.*)", re.MULTILINE)
_PROJECTION = re.compile(r"^[ \t]*c[ \t]+(?:p[ \t]+show|ind)[ \t]+[0-9]", re.MULTILINE)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CnfProblem(Problem):
    """The MaxSAT problem of a CNF file, which remembers what inference needs to treat it as a formula.

    The clauses are the first `clause_entries` of `values` and the first `clause_diagrams` diagrams; whatever was added
    later is no clause. `log_weights` are by literal. `weight_fault` says why the file's weights cannot be used.
    """

    clause_entries: int = 0
    clause_diagrams: int = 0
    log_weights: Mapping[int, float] = field(default_factory=dict)
    weight_fault: str | None = None

    def with_hard_clauses(self) -> Problem:
        def hard(entries: Floats) -> Floats:
            return np.where(entries == 0, 0.0, self.forbidden)

        values = np.concatenate([hard(self.values[: self.clause_entries]), self.values[self.clause_entries :]])
        diagrams = list(self.diagrams)
        for k, (diagram, layers) in enumerate(zip(diagrams[: self.clause_diagrams], self.layers, strict=False)):
            hardened = replace(layers.mapped(hard), stretches=layers.stretches[layers.stretches[:, 2] == 0])
            diagrams[k] = Diagram(diagram.scope, hardened, diagram.semiring, diagram.name)
        return Problem(**_fields_of(self, values=values, diagrams=diagrams))

    def with_literal_weights(self) -> Problem:
        """Hard clauses, and the weight exp(-cost) of a model is the product of its literals' weights."""
        if self.weight_fault:
            raise UsageError(f"the weights of the literals cannot be used: {self.weight_fault}")
        sign, weights = -self.units.sign, self.log_weights
        tables = [([v - 1], [sign * weights[-v], sign * weights[v]]) for v in sorted(weights) if v > 0]
        return self.with_hard_clauses().with_tables(tables)


def _fields_of(problem: Problem, **changes: Any) -> dict[str, Any]:
    return {each.name: getattr(problem, each.name) for each in fields(Problem)} | changes


def read(source: Source, reading: Reading) -> Problem:
    return _Clauses(reading, weighted=None).problem(source)


def read_weighted(source: Source, reading: Reading) -> Problem:
    return _Clauses(reading, weighted=True).problem(source)


class _Clauses:
    """A header says whether clauses have weights. Without one they do in WCNF, where `h` marks a hard clause."""

    def __init__(self, reading: Reading, weighted: bool | None) -> None:
        self.reading, self.weighted, self.draft = reading, weighted, Draft(reading, "min")
        self.promised: int | None = None
        self.top: int | float | None = None
        self.count, self.ended, self.begun_on, self.weighs_literals = 0, False, 0, False
        self.first_unclosed: int | None = None  # the first line that ends inside a clause
        self.weight: float | None = None  # of the clause that has begun
        self.literals: list[int] = []
        self.tables: dict[Hashable, int] = {}

    def problem(self, source: Source) -> Problem:
        self.weighs_literals = "\nw " in source.text
        source.each_record(self._add, comments=("c", "#"))
        if self.weight is not None:
            if not self.literals or self.count + 1 != self.promised:
                raise source.error(self.begun_on, "the file ends before the 0 that closes this clause")
            self.reading.note("the last clause has no closing 0")
            with source.at(self.begun_on):
                self._close()
        unclosed = f"the clause on line {self.first_unclosed} has no closing 0 there, and runs on into the next line"
        if self.promised not in (None, self.count):
            cause = f"the header promises {self.promised:,} clauses, but the file holds {self.count:,}"
            raise UsageError(f"{cause}; {unclosed}" if self.first_unclosed else cause)
        if self.first_unclosed and self.promised is None:
            self.reading.note(unclosed)
        problem = self.draft.finish(domains=None)
        if not self.weighted:
            return _as_formula(problem, source, self.reading)
        if _WEIGHTS.search(source.text):
            self.reading.note("the weights of literals were ignored, since the clauses have weights")
        return problem

    def _add(self, line: int, words: list[str]) -> None:
        self.ended |= words[0] == "%"  # SATLIB's files end so, and have a 0 after it
        if self.ended:
            if set(words) - {"%", "0"}:
                raise UsageError("the file goes on after the % that ends it")
        elif words[0] == "p":
            self._header(words)
        elif words[0] == "w" and words[1:]:  # the weight of a literal, which is read with those in comments
            pass
        elif self.weighted is None:
            raise UsageError("expected 'p cnf VARIABLES CLAUSES' before the clauses")
        else:
            if self.weight is not None:
                self.first_unclosed = self.first_unclosed or self.begun_on
                if words[0] == "h":
                    raise UsageError(f"the clause on line {self.begun_on} has no closing 0")
            for word in words:
                self._word(line, word)

    def _header(self, words: list[str]) -> None:
        if self.promised is not None or self.count or self.weight is not None:
            raise UsageError("a header must stand before all clauses, and only once")
        if words[1:2] not in (["cnf"], ["wcnf"]) or not 4 <= len(words) <= 4 + (words[1] == "wcnf"):
            expected = "'p cnf VARIABLES CLAUSES' or 'p wcnf VARIABLES CLAUSES [TOP]'"
            raise UsageError(f"expected {expected}, but found {quoted(' '.join(words))}")
        variables, self.promised = integer(words[2], "the variable count"), integer(words[3], "the clause count")
        if min(variables, self.promised) < 0:
            raise UsageError("the numbers of variables and clauses cannot be negative")
        self.weighted = words[1] == "wcnf" and not self.weighs_literals  # model counters have used this header too
        self.top = whole_or_decimal(words[4], "the top weight") if words[4:] else None
        self._declare(variables)

    def _declare(self, count: int) -> None:
        self.reading.declare(count, 2, 0)
        for number in range(len(self.draft.domains), count):
            self.draft.add_variable(str(number + 1), range(2))

    def _word(self, line: int, word: str) -> None:
        if self.weight is None:
            self.weight, self.begun_on = self._weight(word) if self.weighted else 1.0, line
            if self.weighted:
                return
        if not (literal := integer(word, "a literal")):
            self._close()
            return
        if abs(literal) > len(self.draft.domains):
            if self.promised is not None:
                raise UsageError(f"there is no variable {abs(literal)}: they run from 1 to {len(self.draft.domains):,}")
            self._declare(abs(literal))
        self.literals.append(literal)

    def _weight(self, word: str) -> float:
        if word == "h":
            return math.inf
        if not DECIMAL.fullmatch(word):
            raise UsageError(f"a clause starts with h or with its weight, not with {quoted(word)}")
        if word[0] == "-":
            self.reading.note("some clauses start with a negative weight, which is gained when the clause fails")
        hard = self.top is not None and (reaches(word, self.top, 1) if self.top % 1 == 0 else float(word) >= self.top)
        return math.inf if hard else self.draft.cost(word)

    def _close(self) -> None:
        literals, weight = sorted(set(self.literals), key=abs), self.weight
        self.count, self.literals, self.weight = self.count + 1, [], None
        scope, wanted = [abs(literal) - 1 for literal in literals], tuple(literal > 0 for literal in literals)
        if not weight or len(set(scope)) < len(scope):  # it costs nothing, or always holds
            return
        if len(scope) >= FEW_TUPLES.bit_length():
            terms = {k: (0, 1) if true else (1, 0) for k, true in enumerate(wanted)}
            self.draft.add_pieces(f"clause{self.count}", scope, [self.draft.pieces.between(terms, 1, math.inf, weight)])
            return
        if (wanted, weight) not in self.tables:
            self.tables[wanted, weight] = start = self.draft.filled_table(scope, 0.0)
            self.draft.values[start + sum(2**k for k, true in enumerate(reversed(wanted)) if not true)] = weight
        self.draft.add_factor(scope, self.tables[wanted, weight])


def _as_formula(problem: Problem, source: Source, reading: Reading) -> CnfProblem:
    """Weights stand in comments, so faulty ones stop only the inference that needs them."""
    reading.note("the clauses were read as MaxSAT, where each one that fails costs 1; `infer` counts only models")
    if _PROJECTION.search(source.text):
        reading.note("the projection onto some variables was ignored: a count is over all of them")
    weights, fault = dict[int, float](), None
    for line in _WEIGHTS.finditer(source.text):
        try:
            for literal, weight in _weights_on(line[2].split(), all_literals=bool(line[1])):
                if not 0 < abs(literal) <= problem.variable_count:
                    raise UsageError(f"there is no variable {abs(literal)}")
                if weights.setdefault(literal, weight) != weight:
                    raise UsageError(f"the literal {literal} has two weights")
        except UsageError as error:
            fault = f"line {source.line_at(line.start())}: {error}"
            break
    if weights or fault:
        reading.note(
            "the weights of the literals count only in `infer`" + f", and have a fault in {fault}" * bool(fault)
        )
    for literal in [literal for literal in weights if -literal not in weights]:
        reading.note("a literal without a weight has 1 - w if its opposite has a weight w of at most 1, and else 1")
        with np.errstate(divide="ignore"):
            weights[-literal] = float(np.log(-math.expm1(weights[literal]))) if weights[literal] <= 0 else 0.0
    if 0 < len(weights) < 2 * problem.variable_count:
        reading.note("both literals of a variable without weights have the weight 1")
    clauses = {"clause_entries": len(problem.values), "clause_diagrams": len(problem.diagrams)}
    return CnfProblem(**_fields_of(problem, **clauses), log_weights=weights, weight_fault=fault)


def _weights_on(words: list[str], all_literals: bool) -> Iterator[tuple[int, float]]:
    """The literals of one line, with the logarithms of their weights."""
    if all_literals:  # in the order 1, -1, 2, -2, ...
        yield from (((k // 2 + 1) * (-1) ** k, log_weight(word)) for k, word in enumerate(words))
    elif len(words) < 2 or words[2:] not in ([], ["0"]):
        raise UsageError("expected a literal, its weight and 0")
    elif words[1:] == ["-1"]:  # Cachet's mark of a variable without weights
        yield from ((sign * integer(words[0], "a literal"), 0.0) for sign in (1, -1))
    else:
        above, _, below = words[1].partition("/")
        if (divisor := log_weight(below or "1")) == -math.inf:
            raise UsageError(f"the weight {quoted(words[1])} divides by 0")
        yield integer(words[0], "a literal"), log_weight(above) - divisor
