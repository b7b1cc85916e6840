"""For readers: constraints that are diagrams, or come in several pieces, and follow a problem's plain tables."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ringbound.engine.algebra import building
from ringbound.engine.algebra.building import Domains, Terms
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.engine.problem.expansion import SMALL_TABLE
from ringbound.errors import TooLargeError, UsageError
from ringbound.formats.reading import Reading
from ringbound.semiring import MAX_SUM, MIN_SUM

FEW_TUPLES = 64
# Steps of work, as the limits count them.
_LAYER_STEPS, _ARC_STEPS = 100, 10
_OBJECT_ENTRIES = 200  # the memory that a diagram takes besides its arrays


def entries_of(layers: Layers) -> int:
    """What a diagram counts against the limit on entries."""
    return 2 * (len(layers.weights) + len(layers.class_of)) + _OBJECT_ENTRIES


def tables_first(read: Callable[[bool], Problem], reading: Reading) -> Problem:
    """`read(False)`, with every listed or computed constraint as a table, or `read(True)` if that passes a limit.

    A certificate covers the tables as they were read, so a file that fits as tables must always be read as tables.
    """
    spent = reading.entries, reading.work
    try:
        return read(False)
    except UsageError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, TooLargeError):
            cause = cause.__context__
        if cause is None:
            raise
    del cause  # and with it the tables
    reading.entries, reading.work = spent
    return read(True)


def is_wide(sizes: Sequence[int]) -> bool:
    """Whether to avoid a table, in a file that does not fit as tables."""
    return len(sizes) > 2 and _tuple_count(sizes) > SMALL_TABLE


def is_sparse(sizes: Sequence[int], listed: int) -> bool:
    """Whether so many listed tuples are better kept as a diagram, in a file that does not fit as tables."""
    return is_wide(sizes) and listed * sum(sizes) < _tuple_count(sizes)


def _tuple_count(sizes: Sequence[int]) -> float:
    return math.prod(map(float, sizes))


class Pieces:
    """Builds the pieces of constraints within the limits, as costs to minimise over positions in a scope."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._sums = building.SharedSums()

    def counted(self, diagram: Diagram) -> Diagram:
        """A diagram that was unrolled arc by arc, once that is paid for."""
        self.reading.spend(_LAYER_STEPS * len(diagram.scope) + _ARC_STEPS * diagram.arcs)
        return diagram

    def between(self, terms: Terms, low: float, high: float, cost: float = math.inf) -> Factor:
        """`cost` unless the sum of `terms[position][value]` is within limits."""
        if not terms:
            return Factor((), 0 if low <= 0 <= high else cost)
        return self._sum(terms, (low, high, cost), lambda steps: building.bounded_sum(steps, low, high, cost))

    def of_sum(self, terms: Terms, cost: Callable[[int], float], key: Hashable = None) -> Factor:
        """Any function of such a sum. Functions with the same `key` are the same."""
        if not terms:
            return Factor((), cost(0))

        def paid(total: int) -> float:
            self.reading.spend(_ARC_STEPS)
            return cost(total)

        return self._sum(terms, key or cost, lambda steps: building.function_of_sum(steps, paid))

    def _sum(self, terms: Terms, key: Hashable, build: Callable[[Any], Diagram]) -> Diagram:
        def paid(steps: Any) -> Diagram:
            diagram = build(steps)
            self.reading.spend(_LAYER_STEPS * len(terms) + diagram.arcs)
            return diagram

        self.reading.spend(sum(map(len, terms.values())) + _ARC_STEPS * len(terms))
        return self._sums.diagram(terms, key, paid)

    def marks(self, domains: Domains) -> Iterator[tuple[Any, dict[int, list[int]]]]:
        """For each value, the terms that count it."""
        self._require_room_for_counts(domains)
        return building.value_counts(domains)

    def all_different(self, domains: Domains, unless: Sequence[Hashable] = ()) -> list[Factor]:
        if len(domains) == 2:
            return [self._unequal(domains, set(unless))]
        self._require_room_for_counts(domains)
        counts = building.all_different_counts(domains, set(unless), hard=True)
        return [self.between(terms, least, 1) for terms, least in counts]

    def _require_room_for_counts(self, domains: Domains) -> None:
        self.require_room(2 * sum(len(domain) ** 2 for domain in domains))

    def _unequal(self, domains: Domains, free: set[Hashable]) -> Factor:
        self.require_room(len(domains[0]) * len(domains[1]))
        table, columns = np.zeros([*map(len, domains)]), {value: k for k, value in enumerate(domains[1])}
        for row, value in enumerate(domains[0]):
            if value in columns and value not in free:
                table[row, columns[value]] = math.inf
        return Factor((0, 1), table)

    def listed(self, sizes: Sequence[int], entries: Mapping[tuple[int, ...], float], default: float) -> Diagram:
        self.reading.spend(sum(sizes) + len(entries) * len(sizes) ** 2 // _ARC_STEPS)
        self.require_room(len(entries) * len(sizes) ** 2 // 2)  # the beginnings of the tuples
        return self.counted(building.listed(sizes, entries, default))

    def require_room(self, entries: float) -> None:
        """Call before making pieces. They are counted when they are added."""
        self.reading.limits.require("entries", self.reading.entries + entries, "the constraints would hold {} entries")


class Additions:
    """Collects the pieces of constraints, and adds them to the problem."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._factors: list[tuple[str, list[int], Floats | Layers]] = []

    def add(
        self, name: str, scope: Sequence[int], sizes: Sequence[int], pieces: Sequence[Factor], scale: int = 1
    ) -> None:
        """The pieces are `scale` times costs to minimise, over positions in `scope`. Few tuples make one table."""
        if len(sizes) < FEW_TUPLES // 2 and _tuple_count(sizes) <= FEW_TUPLES and _add_up_exactly(pieces):
            whole = sum((piece.aligned(range(len(sizes))) for piece in pieces), np.zeros(sizes))
            pieces = [Factor(range(len(sizes)), whole)]
        for piece in pieces:
            content = piece.layers if isinstance(piece, Diagram) and len(piece.scope) > 1 else piece.table
            assert content is not None
            self.reading.allocate(entries_of(content) if isinstance(content, Layers) else content.size)
            if scale > 1:
                content = _mapped(content, lambda costs: costs / float(scale))
            self._factors.append((name, [scope[cast(int, k)] for k in piece.scope], content))

    def have_gains(self) -> bool:
        return any(((own.weights if isinstance(own, Layers) else own) < 0).any() for _, _, own in self._factors)

    def joined(self, problem: Problem, ceiling: float = math.inf) -> Problem:
        """Costs from `ceiling` up become forbidden."""
        if not self._factors:
            return problem
        sign, semiring = (1, MIN_SUM) if problem.sense == "min" else (-1, MAX_SUM)
        converted: dict[int, Any] = {}
        tables, names, diagrams = [], [], []
        for name, scope, content in self._factors:
            if id(content) not in converted:
                converted[id(content)] = _mapped(
                    content, lambda c: sign * np.where((c < ceiling) | (c == 0), c, math.inf) + 0.0
                )
            if isinstance(content, Layers):
                diagrams.append(Diagram(scope, converted[id(content)], semiring, name))
            else:
                tables.append((scope, converted[id(content)]))
                names.append(name)
        return (problem.with_tables(tables, names) if tables else problem).with_diagrams(diagrams)


def _mapped(content: Floats | Layers, convert: Callable[[Floats], Floats]) -> Floats | Layers:
    if not isinstance(content, Layers):
        return convert(content)
    layers = content.mapped(convert)
    return replace(layers, stretches=layers.stretches[np.isfinite(layers.stretches[:, 2])])


def _add_up_exactly(pieces: Sequence[Factor]) -> bool:
    if len(pieces) < 2:
        return True
    finite = np.concatenate([piece.table[np.isfinite(piece.table)] for piece in pieces])
    return bool((finite % 1 == 0).all() and np.abs(finite).sum() < 2**53)
