"""A formula at one variable, as a function that a kernel calls for each variable that it visits.

Sweeps, tree passes, decoding and local moves all work so. A pattern's kernel lists the edges that the variable listens
to, calls `formula(g, site, variable, edges, degree)`, and finds the results in `site.out`. That function is either
traced or plain. Both put the same queries to the factors, and never see a table.
"""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from types import FunctionType
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import marginalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Array, Floats, Ints
from ringbound.engine.clock import Clock
from ringbound.engine.factors.queries import message, message_given, violation
from ringbound.engine.jit.primitives import ONE, WIDE, ZERO, divide, times
from ringbound.engine.jit.variant import Variant, in_python
from ringbound.engine.problem import graph as indexing
from ringbound.engine.problem.graph import (
    CUT,
    Graph,
    WideGraph,
    edge_size,
    edge_start,
    size_of,
    value_start,
)
from ringbound.engine.rules.compiled import defined
from ringbound.engine.rules.definition import Context, Formula
from ringbound.engine.rules.loops import LoopWriter
from ringbound.engine.rules.numbers import EACH, Number, Term, Untraceable
from ringbound.engine.rules.reference import is_movable
from ringbound.engine.rules.tracing import Traced, per_neighbour, traced_context, tracing
from ringbound.errors import RuleError
from ringbound.semiring import Semiring

OTHERS: Any = object()  # stands for the values of a factor's other variables
_FACT, _MEMORY = "s.facts[edges[{}] * {} + {}]", "s.memory[(edge_start(g, edges[j]) + i0) * {} + {}]"


class Site(NamedTuple):
    """What a formula may read, and room for its work. Arrays that its kind does not use are empty."""

    tables: Array
    moved: Array
    numbers: Floats
    own: Array  # what the variable brings
    edges: Ints
    broken: Floats  # how many forbidden tuples each value would use
    out: Array
    scratch: Array
    role: Array = np.empty(0, np.int8)
    known: Ints = np.empty(0, np.int64)
    facts: Floats = np.empty(0)  # a rule's, edge after edge
    memory: Array = np.empty(0)  # a rule's, for each entry of `moved` in turn
    floors: Floats = np.empty(0)
    penalties: Floats = np.empty(0)  # a vector per edge
    penalised: bool = False
    counting: bool = False
    checks: Ints = np.empty(0, np.int64)  # the entries read so far


def room_for(length: int, buffers: int) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of a site from `own` to `scratch`, if its vectors and three more have at most `length` entries."""
    return np.zeros(length), np.zeros(length, np.int64), np.zeros(length), np.zeros(length), np.zeros(buffers * length)


def gather_inputs(g: Graph, s: Site, unary: Array, variable: int, skipped: int) -> int:
    """Fill in `s.own` and `s.edges`, and return the degree. An edge of the `skipped` role comes after them, or else -1.

    Over a cut edge the variable hears nothing, and keeps what it has moved.
    """
    size, degree, last = size_of(g, variable), 0, -1
    for value in range(size):
        s.own[value] = unary[value_start(g, variable) + value]
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        edge = g.incident[k]
        if s.role[edge] == skipped:
            last = edge
        elif s.role[edge] == CUT:
            for value in range(size):
                s.own[value] = divide(s.own[value], s.moved[edge_start(g, edge) + value])
        else:
            s.edges[degree], degree = edge, degree + 1
    s.edges[degree] = last
    return degree


def _count(s: Site, entries: int) -> None:
    if s.counting:
        s.checks[0] += entries


def ask_marginal(g: Graph, s: Site, edge: int, out: Array) -> None:
    _count(s, message(g, s.tables, s.moved, edge, out))


def ask_held(g: Graph, s: Site, edge: int, out: Array) -> None:
    """The marginal, with what this variable has moved to the factor too."""
    ask_marginal(g, s, edge, out)
    for value in range(edge_size(g, edge)):
        out[value] = times(out[value], s.moved[edge_start(g, edge) + value])


def ask_given(g: Graph, s: Site, edge: int, out: Array) -> None:
    """The marginal given the known values. Forbidden entries are counted apart."""
    _count(s, message_given(g, s.tables, s.moved, edge, s.known, s.role, out))
    again = False
    for value in range(edge_size(g, edge)):
        if out[value] == ZERO:
            out[value], slot, weight = ONE, edge_start(g, edge) + value, 1.0
            if s.penalised:
                weight, s.penalties[slot] = 1 + s.penalties[slot], 0.0
            s.broken[value] += weight * violation(g, s.moved, edge, s.known, s.role, value, again)
            again = True


_QUERIES = {"marginal": ask_marginal, "held": ask_held, "given": ask_given}


class Unread(Table):
    """A factor of any kind, with what its other variables have sent it. It answers queries about one variable."""

    def __init__(self, variable: Table, answer: Callable[[str], Any]) -> None:
        self.scope, self.answer = (*variable.scope, OTHERS), answer

    def given(self, others: Any) -> Any:
        return self.answer("given") if others is OTHERS else self._refuse()

    @property
    def term(self) -> Term:
        """By which the tracer knows a list of all factors."""
        return cast(Term, self.answer("marginal").term)

    def _marginalize(self, onto: frozenset[Hashable]) -> Any:
        return self._refuse() if OTHERS in onto else marginalize(self.answer("marginal"), onto)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise RuleError("a formula may ask a factor f only for marginalize(f, onto=variable) or f.given(others)")

    _combine = _divide = _power = _filter = _constant = _map = _soft_marginalize = _refuse


class View(NamedTuple):
    """A site as tables. `per_edge(name)` gives the `floors` or the `penalties`."""

    variable: Any
    factors: list[Unread]
    context: Context
    per_edge: Callable[[str], list[Any]]
    semiring: Semiring


# How a pattern calls its formulas, and what it wants of them: some vectors, or lists with a vector for each edge.
# Lists after the first are a rule's memory.
Kind = Callable[[Any, View], list[Any]]


def traced_function(kind: Kind, formula: Formula, semiring: Semiring) -> tuple[FunctionType, int]:
    """The compiled form, and the buffers that it needs."""
    if (key := (kind, semiring, formula.settings[0])) not in formula.traces:
        # A trace that depends on how many factors it was given has counted them in a way that the kernel would not.
        versions = {_source(kind, formula, semiring, n) for n in ((3,) if formula.built_in else (2, 3, 7, 64))}
        if len(versions) > 1:
            with tracing(formula, semiring, 0):
                raise Untraceable("it counts the factors in a way that cannot be traced; use len(factors) as a number")
        source, buffers = versions.pop()
        formula.traces[key] = _function(source), buffers
    return cast(tuple[FunctionType, int], formula.traces[key])


@functools.cache
def _function(source: str) -> FunctionType:
    return defined(source, vars(indexing) | {ask.__name__: ask for ask in _QUERIES.values()})


def _source(kind: Kind, formula: Formula, semiring: Semiring, count: int) -> tuple[str, int]:
    with tracing(formula, semiring, count) as record:

        def each(make: Callable[[Term], Any], code: str, *axes: int) -> list[Any]:
            return [make((record.read(code, (EACH, *axes)), copy)) for copy in range(count)]

        def per_edge(name: str) -> list[Any]:
            vectors = name in ("moved", "penalties")
            code = f"s.{name}[edge_start(g, edges[j]) + i0]" if vectors else f"s.{name}[edges[j]]"
            return each(Traced if name == "moved" else Number, code, *[0] * vectors)

        own, answers = (
            Traced((record.read("s.own[{i}]", [0]), None)),
            {q: each(Traced, q + "[{i}]", 0) for q in _QUERIES},
        )
        factors = [Unread(own, {q: answers[q][k] for q in answers}.__getitem__) for k in range(count)]
        facts = [each(Number, _FACT.format("j", len(formula.facts), k)) for k in range(len(formula.facts))]
        if "random" in formula.facts:  # every edge has it, and it belongs to none
            k = formula.facts.index("random")
            facts[k] = [Number((record.read(_FACT.format(0, len(formula.facts), k)), None))]
        memories = [_MEMORY.format(formula.memories, k) for k in range(formula.memories)]
        memory = [each(Traced, code, 0) for code in memories]
        context = formula.context(traced_context(formula), per_edge("moved"), memory, facts)
        results = kind(formula, View(own, factors, context, per_edge, semiring))
        by_edge = isinstance(results[0], list)
        nodes = [per_neighbour(result) if by_edge else result.term[0] for result in results]
        if not by_edge and any(EACH in node.axes for node in nodes):
            raise Untraceable("it singles out a factor")
    code = LoopWriter({EACH: "degree", 0: "n0"}, nodes, depth=1)
    code.add("n0, scratch = size_of(g, variable), s.scratch")
    code.add(*(f"number{k} = s.numbers[{k}]" for k in range(len(formula.number_names))))
    for query in (query for query in _QUERIES if code.reads(query + "[{i}]")):
        code.add(f"{query} = {code.buffer((EACH, 0))}")
        code.add("for j in range(degree):", f"    ask_{query}(g, s, edges[j], shifted({query}, j * n0))")
    entries = [code.entry(node) for node in nodes]
    with code.block(*code.loops((EACH, 0) if by_edge else (0,))):
        outputs, kept = (entries[:1], entries[1:]) if by_edge else (entries, [])
        code.add(*(f"kept{k} = {entry}" for k, entry in enumerate(kept)))
        code.add(*(f"s.out[{'j' if by_edge else k} * n0 + i0] = {entry}" for k, entry in enumerate(outputs)))
        code.add(*(f"{place} = if_movable(kept{k}, kept{k}, {place})" for k, place in enumerate(memories)))
    return "\n".join(["def traced(g, s, variable, edges, degree):", *code.lines, ""]), code.buffers


@dataclass(eq=False)
class PlainFunction:
    """The formula itself, on NumPy tables, for a kernel that runs as Python. `ids` name the variables."""

    kind: Kind
    formula: Formula
    semiring: Semiring
    context: Context
    ids: Ints
    clock: Clock

    def __call__(self, g: Graph, s: Site, variable: int, edges: Ints, degree: int) -> None:
        self.clock.check()
        size, listed = g.size[variable], edges[:degree].tolist()

        def vector(entries: Array) -> Factor:
            return Factor([int(self.ids[variable])], entries[:size].copy(), self.semiring)

        @functools.cache
        def answer(edge: int, query: str) -> Factor:
            out = np.empty(size, self.semiring.dtype)
            _interpreted(query, self.semiring, WIDE * isinstance(g, WideGraph))(g, s, edge, out)
            return vector(out)

        def per_edge(name: str) -> list[Any]:
            array = getattr(s, name)
            if name in ("moved", "penalties"):
                return [array[g.edge_start[edge] : g.edge_start[edge + 1]] for edge in listed]
            return list(array[listed].tolist()) if len(array) else []

        own, formula, stretches = vector(s.own), self.formula, [slice(*g.edge_start[e : e + 2]) for e in listed]
        stored = [s.memory[k :: formula.memories] for k in range(formula.memories)]
        memory = [[vector(layer[stretch]) for stretch in stretches] for layer in stored]
        facts = [s.facts[k :: len(formula.facts)][listed].tolist() for k in range(len(formula.facts))]
        shared = self.context.with_(scale=float(s.numbers[-1])) if "scale" in formula.reads else self.context
        context = formula.context(shared, list(map(vector, per_edge("moved"))), memory, facts)
        factors = [Unread(own, functools.partial(answer, edge)) for edge in listed]
        results = self.kind(self.formula, View(own, factors, context, per_edge, self.semiring))
        for k, result in enumerate(results[0] if isinstance(results[0], list) else results):
            s.out[k * size : (k + 1) * size] = result.aligned(own.scope)
        for layer, tables in zip(stored, results[1:], strict=False):
            for stretch, table in zip(stretches, tables, strict=True):
                kept = Factor(own.scope, table.aligned(own.scope), self.semiring)
                np.copyto(layer[stretch], kept.table, where=is_movable(kept))


@functools.cache
def _interpreted(query: str, semiring: Semiring, uniform: int) -> FunctionType:
    return in_python(cast(FunctionType, _QUERIES[query]), Variant(semiring, uniform))
