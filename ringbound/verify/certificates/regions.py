"""A problem's regions as tables of integers, and the steps that move amounts between them or forbid entries."""

import functools
import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from ringbound.engine.arrays import Array, Flags, Ints
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate
from ringbound.verify.certificates.layout import Layout, as_tables
from ringbound.verify.certificates.paths import ShortestPaths
from ringbound.verify.certificates.refusals import Refuted
from ringbound.verify.diagrams import reweighted

# The first width is NumPy's int64. The others take Python's integers.
WIDTHS = (62, 256, 4096)
_LARGE = 2**14


class TooNarrow(Exception):
    """An entry might no longer fit."""


class Regions:
    """Each region has a table with an axis per variable, after one of length 1 that keeps it an array.

    A variable's axis has only its `alive` values. A `stale` table is cut down to them when it is next read.
    A forbidden entry is set to 2 * `limit`. `reach` is how far any entry of a region can have drifted from that or from
    zero, and stays below `limit`: so nothing overflows, and exactly the forbidden entries are above `limit`.
    A diagram has no table, and only ever meets one of its variables.
    """

    def __init__(
        self, costs: ExactCosts, layout: Layout, certificate: Certificate, target: Fraction, width: int
    ) -> None:
        self.costs, self.layout, self.certificate, self.target = costs, layout, certificate, target
        self.limit, self.dtype = 2 ** (width - 1), np.int64 if width == WIDTHS[0] else object
        self.sizes = layout.sizes
        self.alive: list[Ints] = [np.arange(size) for size in self.sizes]
        self.scopes: dict[str, list[int]] = {}
        self.axes: dict[str, list[Ints]] = {}
        self.stale: set[str] = set()
        self.tables: dict[str, Array] = {}
        self.diagrams: dict[str, ShortestPaths] = {}
        self.reach: dict[str, int] = {}
        self.regions_of: list[list[str]] = [[] for _ in self.sizes]
        # The sum of the minima is brought up to date only when a step needs it.
        self.minima: dict[str, int] = {}
        self.changed: set[str] = set()
        self.total, self.emptied = 0, False
        # The highest total that beats the target, scaled as the tables are.
        self.best_rival = math.floor((math.ceil(target / costs.unit) - 1) * costs.unit * certificate.scale)
        self._start()

    def bound(self) -> Fraction:
        self.update_minima()
        least = math.ceil(Fraction(self.total, self.certificate.scale) / self.costs.unit) * self.costs.unit
        return self.target if self.emptied else min(least, self.target)

    def _start(self) -> None:
        """Costs are multiplied by the scale and rounded down, which can only lower the bound."""
        costs, problem, scale = self.costs, self.costs.problem, self.certificate.scale
        if (largest := math.ceil(costs.largest * scale)) >= self.limit:
            raise TooNarrow
        entries = np.array([numerator * scale // costs.denominator for numerator in costs.numerators], self.dtype)
        entries[costs.forbidden] = 2 * self.limit
        for variable in range(len(self.sizes)):
            self._create(f"v{variable}", [variable])
        unary = []
        for factor, (start, size) in enumerate(zip(problem.table_start, problem.table_sizes, strict=True)):
            variables, table = self.layout.tables[factor], entries[costs.kind[start : start + size]]
            if len(variables) == 1:
                unary.append((f"v{variables[0]}", table))
            else:
                self._create(f"f{factor}", list(variables), table, largest)
        self._start_diagrams(entries)
        for name, table in unary:
            self.table(name)
            self._receive(name, name, *self._split(self._alive_entries(self.scopes[name], table)))

    def _start_diagrams(self, entries: Array) -> None:
        factor, magnitudes = self.costs.problem.factor_count, np.where(self.costs.forbidden, 0, np.abs(entries))
        for number, kinds in enumerate(self.costs.diagrams):
            if (reach := sum(int(magnitudes[layer.weights].max()) for layer in kinds)) >= self.limit:
                raise TooNarrow
            layers, name = reweighted(kinds, entries.take), f"d{number}"
            if self.layout.expanded:
                for table in as_tables(layers, 2 * self.limit):
                    self._create(f"f{factor}", list(self.layout.tables[factor]), table, reach)
                    factor += 1
            else:
                self.diagrams[name] = ShortestPaths(layers, self.limit)
                self._enter(name, self.layout.diagrams[number], reach)

    def _create(self, name: str, scope: list[int], table: Array | None = None, reach: int = 0) -> None:
        self._enter(name, scope, reach)
        self.axes[name] = [self.alive[variable] for variable in self.scopes[name]]
        shape = [1, *map(len, self.axes[name])]
        self.tables[name] = np.zeros(shape, self.dtype) if table is None else table.reshape(shape)

    def _enter(self, name: str, scope: Iterable[int], reach: int) -> None:
        self.scopes[name] = [variable for variable in scope if self.sizes[variable] > 1]
        self.reach[name], self.minima[name] = reach, 0
        self.changed.add(name)
        for variable in self.scopes[name]:
            self.regions_of[variable].append(name)

    def table(self, region: str) -> Array:
        """Bring a region's table up to date. A cluster's is made when a step first names it."""
        if region not in self.tables:
            self._create(region, self.certificate.clusters[int(region[1:])])
        if region in self.stale:
            self.stale.remove(region)
            before, self.axes[region] = self.axes[region], [self.alive[variable] for variable in self.scopes[region]]
            for axis, (old, new) in enumerate(zip(before, self.axes[region], strict=True), 1):
                if len(new) < len(old):
                    self.tables[region] = self.tables[region].take(np.searchsorted(old, new), axis)
        return self.tables[region]

    def _alive_entries(self, scope: list[int], flat: Array) -> Array:
        """Of a flat table over whole domains, the entries at alive values."""
        if all(len(self.alive[variable]) == self.sizes[variable] for variable in scope):
            return flat
        return flat.reshape([self.sizes[v] for v in scope])[np.ix_(*(self.alive[v] for v in scope))].ravel()

    def move(self, source: str, target: str, given: list[int | None] | None = None) -> None:
        """Whatever the amount, taking it from one region and giving it to another leaves their sum as it was."""
        if given is None:
            amount, size, forbidden = self._split(self._marginal(source, target))
        else:
            finite: Any = given if None not in given else [entry or 0 for entry in given]
            if (size := max(map(abs, finite))) >= self.limit:
                raise TooNarrow
            fewer, more = sorted((self.scopes[source], self.scopes[target]), key=len)
            shared = [variable for variable in fewer if variable in more]
            amount = self._alive_entries(shared, np.array(finite, self.dtype))
            forbidden = None if finite is given else self._alive_entries(shared, np.array([e is None for e in given]))
            if forbidden is not None and self._allows(source, target, forbidden):
                raise Refuted(f"forbids tuples in {target} that {source} allows")
        self._receive(source, target, -amount, size, None)
        self._receive(target, source, amount, size, forbidden)

    def remove(self, region: str, entries: list[int], witness: str | None = None) -> None:
        table, scope = self.tables[region], self.scopes[region]
        listed = np.zeros(math.prod([self.sizes[variable] for variable in scope]), bool)
        listed[entries] = True
        removed = self._alive_entries(scope, listed).reshape(table.shape)
        if witness is None:
            self.update_minima()
            least = int(table[removed].min(initial=2 * self.limit))
            if not self.emptied and least < self.limit and least + self.total - self.minima[region] <= self.best_rival:
                raise Refuted(f"removes entries of {region} that might be part of a better solution")
        else:
            shape = self._shared(region, witness)
            others = tuple(axis for axis, size in enumerate(shape) if size != table.shape[axis])
            if self._allows(witness, region, np.ravel((removed & (table < self.limit)).any(others))):
                raise Refuted(f"removes entries of {region} that {witness} allows")
        self.forbid(region, removed)

    def cut(self, variables: list[int], values: list[int], share: int, amount: int) -> None:
        """Where t members are taken, the sum changes by the amount times -(t - m)(t - m - 1)/2, which is at most 0."""
        members = list(zip(variables, values, strict=True))
        for (one, a), (other, b) in itertools.combinations(members, 2):
            if one != other:
                if (one, other) not in self._first_tables:
                    raise Refuted(f"has a clique with the variables {one} and {other}, which no table joins")
                self._raise(f"f{self._first_tables[one, other]}", {one: a, other: b}, -amount)
        for variable, value in members:
            self._raise(f"v{variable}", {variable: value}, share * amount)
        self._raise(f"v{variables[0]}", {}, -share * (share + 1) // 2 * amount)

    @functools.cached_property
    def _first_tables(self) -> dict[tuple[int, ...], int]:
        return {tuple(scope): f for f, scope in reversed(list(enumerate(self.layout.tables))) if len(scope) == 2}

    def _raise(self, region: str, values: dict[int, int], amount: int) -> None:
        """Add an amount to the entries that have these values."""
        self.reach[region] += abs(amount)
        if self.reach[region] >= self.limit:
            raise TooNarrow
        chosen = [self.alive[v] == values[v] for v in self.scopes[region] if v in values]
        self.table(region)[(slice(None), *np.ix_(*chosen))] += amount
        self.changed.add(region)

    def restart(self) -> None:
        """A solution under the target has only alive values, and the original tables add up to its cost."""
        fresh = Regions(self.costs, self.layout, self.certificate, self.target, self.limit.bit_length())
        for variable, values in enumerate(self.alive):
            fresh.table(f"v{variable}")
            fresh.forbid(f"v{variable}", ~np.isin(fresh.alive[variable], values))
        vars(self).update(vars(fresh))

    def drop(self, diagram: str) -> None:
        """From now on a diagram counts as its minimum, which is at most its entry, and forbids nothing."""
        self.total += (least := self.diagrams.pop(diagram).minimum()) - self.minima.pop(diagram)
        self.emptied |= least > self.limit
        self.changed.discard(diagram)
        for variable in self.scopes.pop(diagram):
            self.regions_of[variable].remove(diagram)

    def level(self, regions: list[str], gain: int) -> None:
        """Replace regions by their minima and a gain, which together they have been shown to reach."""
        if gain >= self.limit:
            raise TooNarrow
        for name in regions:
            if name in self.diagrams:
                self.diagrams[name] = self.diagrams[name].levelled(self.minima[name])
            else:
                self.tables[name][self.tables[name] < self.limit] = self.minima[name]
        self._receive(regions[0], regions[0], np.full(self.tables[regions[0]].size, gain, self.dtype), gain, None)

    def whole_scope(self, region: str) -> list[int]:
        """With the variables that have only one value."""
        scopes: Any = {"c": self.certificate.clusters, "f": self.layout.tables, "d": self.layout.diagrams}
        return [int(region[1:])] if region[0] == "v" else list(scopes[region[0]][int(region[1:])])

    def _shared(self, region: str, other: str) -> list[int]:
        """The shape that lays a table over the variables of both regions along the axes of the first."""
        others = self.scopes[other]
        return [1, *[len(self.alive[variable]) if variable in others else 1 for variable in self.scopes[region]]]

    def _values(self, region: str) -> tuple[int, Ints]:
        """The variable of a variable's region, and its alive values."""
        return int(region[1:]), self.alive[int(region[1:])]

    def _allows(self, region: str, other: str, tuples: Flags) -> bool:
        """Whether a region allows any of some tuples over the variables that it shares with another."""
        if region in self.diagrams:
            variable, values = self._values(other)
            return self.diagrams[region].allows(variable, values[tuples])
        return bool((self._marginal(region, other)[tuples] < self.limit).any())

    def _marginal(self, region: str, other: str) -> Array:
        if region in self.diagrams:
            variable, values = self._values(other)
            return self.diagrams[region].marginal(variable)[values]
        table, shape = self.tables[region], self._shared(region, other)
        axes = tuple(axis for axis, size in enumerate(shape) if size != table.shape[axis])
        if table.size < _LARGE or not axes:
            return np.ravel(table.min(axes, keepdims=True))
        for axis in axes:  # NumPy's own reduction is slow over many short axes
            table = functools.reduce(np.minimum, np.split(table, table.shape[axis], axis))
        return table.ravel()

    def _split(self, amount: Array) -> tuple[Array, int, Flags | None]:
        """The finite part of an amount, its largest magnitude, and which entries are forbidden, if any."""
        forbidden = None
        if (size := int(np.abs(amount).max())) > self.limit:
            forbidden = amount > self.limit
            amount[forbidden] = 0
            size = int(np.abs(amount).max())
        return amount, size, forbidden

    def _receive(self, region: str, other: str, amount: Array, size: int, forbidden: Flags | None) -> None:
        self.reach[region] += size
        if self.reach[region] >= self.limit:
            raise TooNarrow
        if region in self.diagrams:
            variable, values = self._values(other)
            if size:
                self.diagrams[region].add(variable, values, amount)
            if forbidden is not None:
                self.diagrams[region].forbid(variable, values[forbidden])
            self.changed.add(region)
            return
        shape = self._shared(region, other)
        if size:
            self.tables[region] += _widened(amount.reshape(shape), self.tables[region])
            self.changed.add(region)
        if forbidden is not None:
            self.forbid(region, forbidden.reshape(shape))

    def forbid(self, region: str, entries: Flags) -> None:
        """A value that a variable loses is lost to every region."""
        table = self.tables[region]
        if region[0] != "v":
            np.copyto(table, np.array(2 * self.limit, self.dtype), where=_widened(entries, table))
            self.changed.add(region)
        elif entries.all():
            self.emptied = True
        elif entries.any():
            (variable,) = self.scopes[region]
            lost, values = np.broadcast_to(entries, table.shape).ravel(), self.alive[variable]
            self.alive[variable] = values[~lost]
            for name in self.regions_of[variable]:
                if name in self.diagrams:
                    self.diagrams[name].forbid(variable, values[lost])
                else:
                    self.stale.add(name)
            self.changed.update(self.regions_of[variable])

    def update_minima(self) -> None:
        while self.changed:
            region = self.changed.pop()
            least = self.diagrams[region].minimum() if region in self.diagrams else int(self.table(region).min())
            self.emptied |= least > self.limit
            self.total += least - self.minima[region]
            self.minima[region] = least


def _widened(small: Array, table: Array) -> Array:
    """The same array, repeated along a large table's last axes, since NumPy is slow over many short ones."""
    if table.size < _LARGE or table.shape[-1] >= 32:
        return small
    return np.ascontiguousarray(np.broadcast_to(small, small.shape[:-8] + table.shape[-8:]))
