"""Running a rule on placeholders, to record what it computes."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Self

from ringbound.engine.algebra.operators import maximum
from ringbound.engine.algebra.table import COLDEST, Table, soft_minimum
from ringbound.engine.rules.definition import Context, Formula, Rule
from ringbound.engine.rules.loops import LoopWriter
from ringbound.engine.rules.numbers import (
    EACH,
    Node,
    Number,
    Tape,
    Term,
    Unfaithful,
    Untraceable,
    current_tape,
    number_term,
    refuse_attribute,
    refuse_branch,
    tape,
)
from ringbound.engine.rules.reference import handed_over
from ringbound.errors import RuleError, UsageError
from ringbound.semiring import MIN_SUM, Semiring

FACT = "layers["  # how the code begins that reads a fact about a factor site
_TIMES = "times({0}, {1})"


class NotCompiled(RuleError):
    """A rule failed on placeholders. It may or may not run on real tables."""


class Traced(Table):
    """A table of a site whose variables are numbered from 0, kept as a list of terms still to be combined."""

    def __init__(self, *terms: Term) -> None:
        self.terms = terms
        self.scope = tuple(sorted({axis for node, _ in terms for axis in node.axes} - {EACH}))

    __bool__ = refuse_branch
    __getattr__ = refuse_attribute

    @cached_property
    def term(self) -> Term:
        """The combination as one expression. Small tables are added to each other before they meet a large one."""
        alike: dict[tuple[int, ...], list[Term]] = {}
        for term in tape().join_copies(_TIMES, "ONE", self.terms):
            alike.setdefault(term[0].axes, []).append(term)
        return tape().fold(_TIMES, [tape().fold(_TIMES, alike[axes]) for axes in sorted(alike, key=lambda a: -len(a))])

    def _apply(self, code: str, *others: Term) -> Self:
        return type(self)(tape().apply(code, self.term, *others))

    def _combine(self, others: Sequence["Traced"]) -> Self:
        if not all(isinstance(other, Traced) for other in others):
            raise Untraceable("it combines a table of the site with something else")
        return type(self)(*self.terms, *(term for other in others for term in other.terms))

    def _divide(self, other: "Traced") -> Self:
        return self._apply("divide({0}, {1})", other.term)

    def _power(self, exponent: Any) -> Self:
        return self._apply("power({0}, {1})", number_term(exponent))

    def _marginalize(self, onto: frozenset[Hashable]) -> Self:
        return self._reduce(onto, "plus({0}, {1})", "ZERO")

    def _soft_marginalize(self, onto: frozenset[Hashable], temperature: Any) -> Any:
        def total(weights: Traced) -> Traced:
            return weights._reduce(onto, "added({0}, {1})", "0.0")

        coldness = 1 / maximum(temperature, COLDEST)
        return soft_minimum(self, self._marginalize(onto), total, temperature, coldness, tape().semiring)

    def _map(self, primitive: str, *operands: Any) -> Self:
        slots = ", ".join(f"{{{k}}}" for k in range(len(operands)))
        return type(self)(tape().apply(f"{primitive}({slots})", *(self._as_table(each).term for each in operands)))

    def _reduce(self, onto: frozenset[Hashable], code: str, start: str) -> Self:
        if onto.issuperset(self.scope):
            return self
        node, copy = self.term
        kept = [axis for axis in node.axes if axis == EACH or axis in onto]
        return type(self)((tape().node("reduce", code, [node], kept, start), copy))

    def _filter(self, total: "Traced", bound: Any) -> Self:
        return self._apply("if_better({1}, {2}, {0}, ZERO)", total.term, self._as_table(bound).term)

    def _constant(self, value: Any) -> Self:
        return type(self)(number_term(value))

    def _pairwise(self, update: Callable[[Self, Self], tuple[Self, Self]], tables: Sequence[Self]) -> list[Self]:
        if not tape().copies:
            return super()._pairwise(update, tables)
        node = per_neighbour(tables)
        pair = [type(self)((tape().node("slot", name, (), self.scope), None)) for name in ("first", "second")]
        results = [result.term for result in update(*pair)]
        if EACH not in node.axes or any(copy is not None for _, copy in results):
            raise Untraceable("pairwise needs one table per neighbour, and an update that uses only the pair")
        updated = tape().node("pairwise", "", [node, *(result for result, _ in results)], node.axes)
        return [type(self)((updated, copy)) for copy in range(len(tables))]


def per_neighbour(tables: Sequence[Traced]) -> Node:
    """The one expression that a list of tables gives for every neighbour."""
    terms = [table.term for table in tables]
    if len(terms) != tape().copies or any(n is not terms[0][0] or c not in (None, k) for k, (n, c) in enumerate(terms)):
        raise Untraceable("it singles out a neighbour; a variable's factors must all be treated alike")
    return terms[0][0]


def trace_fixed_site(rule: Rule, members: Sequence[tuple[int, ...]], semiring: Semiring) -> list[Node]:
    """What each member of a factor or cluster site comes to hold, and then its memories. It is given by its axes."""
    with tracing(rule, semiring, copies=0) as record:

        def read(array: str, axes: Sequence[int]) -> Traced:
            return Traced((record.read(array + "[{i}]", axes), None))

        def each(array: str) -> list[Traced]:
            return [read(f"{array}{k}", axes) for k, axes in enumerate(members)]

        def fact(layer: int) -> list[Number]:
            codes = (f"{FACT}{layer} * len(moved_) + start + {k}]" for k in range(len(members)))
            return [Number((record.read(code), None)) for code in codes]

        moved = each("moved")
        table = [read("table", range(len(members)))] if rule.site == "factor" else []
        centre = Traced(*(term for part in [*table, *moved] for term in part.terms))
        memory = [each(f"memory{layer}_") for layer in range(rule.memories)]
        facts = [fact(rule.memories + layer) for layer in range(len(rule.facts))]
        results = rule.results(centre, each("holds"), rule.context(traced_context(rule), moved, memory, facts))
        return [result.term[0] for some in results for result in some]


def trace_hand_over(old: str, new: str, moved: str) -> str:
    """`handed_over` as code, for three entries."""
    with tracing(Formula(handed_over), MIN_SUM, copies=0) as record:
        node = handed_over(*(Traced((record.node("slot", code, (), ()), None)) for code in (old, new, moved))).term[0]
    return LoopWriter({}, [node], 0).entry(node)


def traced_context(rule: Formula) -> Context:
    """What is the same at all sites."""
    numbers = [(name, Number((tape().read(f"number{k}"), None))) for k, name in enumerate(rule.number_names)]
    parameters = dict(numbers[1:])
    return Context(iteration=numbers[0][1], scale=parameters.pop("context.scale", 1.0), parameters=parameters)


@contextmanager
def tracing(rule: Formula, semiring: Semiring, copies: int) -> Iterator[Tape]:
    record = Tape(copies, semiring)
    token = current_tape.set(record)
    try:
        yield record
    except UsageError:
        raise
    except Exception as error:
        cause = error if isinstance(error, Untraceable) else f"{type(error).__name__}: {error}"
        if not isinstance(rule, Rule):
            raise Unfaithful(str(cause)) from error
        raise NotCompiled(f"{rule.place_of(error)}: cannot compile {rule}: {cause}") from error
    finally:
        current_tape.reset(token)
    if record.doubt:
        raise Unfaithful(record.doubt)
    for operation in ("divide", "power", "better"):
        if any(f"{operation}(" in node.code.replace(f"np.{operation}(", "") for node in record.nodes.values()):
            semiring.require(operation, str(rule))


@contextmanager
def blamed_on(rule: Formula) -> Iterator[None]:
    """Turn an error that an untraced rule's own code raises into one that names its line."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, NameError, TypeError, ValueError) as error:
        if isinstance(error, UsageError):
            raise
        raise RuleError(f"{rule.place_of(error)}: {rule} failed: {type(error).__name__}: {error}") from error
