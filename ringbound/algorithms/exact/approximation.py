"""The two ways to approximate a message from below by functions of at most r variables.

A strategy only steers a `Partition` or a `Remainder`. The arithmetic is done here, so no strategy can cause a false
bound. After Pujol-Gonzalez et al., "Communication-constrained DCOPs: Message approximation in GDL with function
filtering", Algorithms 1 and 2.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ringbound.engine.algebra.elimination import eliminate
from ringbound.engine.algebra.factor import Factor, joint_sizes
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.algebra.table import Scope
from ringbound.engine.clock import Clock
from ringbound.errors import UsageError

_RESIDUE = 2.0**-36  # this share of an entry, left after a subtraction, is the rounding of a tie


@dataclass(frozen=True)
class Strategy:
    """A function that steers a `Remainder` if it is `top_down`, and else a `Partition`."""

    name: str
    steer: Callable[[Any], None]
    top_down: bool


def mean_entry(table: Factor) -> float:
    """The mean of the finite entries, or 0."""
    finite = table.table[np.isfinite(table.table)]
    return float(finite.mean()) if finite.size else 0.0


def largest_entry(table: Factor) -> float:
    """The largest finite entry, or 0."""
    finite = table.table[np.isfinite(table.table)]
    return float(finite.max()) if finite.size else 0.0


@dataclass(frozen=True, eq=False)
class MiniBucket:
    """Functions that are marginalized together. `members` are their positions among a message's inputs."""

    functions: tuple[Factor, ...]
    members: tuple[int, ...]
    scope: frozenset[int]


class Partition:
    """A message's inputs in `groups`, each with at most `r` variables of the separator. Each group becomes a function.

    At first only functions of the same scope share a group, unless all fit in one. A function with too many separator
    variables loses those that matter least.
    """

    def __init__(self, functions: Sequence[Factor], separator: Sequence[int], r: int, clock: Clock) -> None:
        self.separator, self.r, self._clock = tuple(separator), r, clock
        self._shared = frozenset(separator)
        self._marginals: dict[MiniBucket, Factor] = {}
        narrowed = [self._narrowed(function) for function in functions]
        everything = frozenset().union(*(function.scope for function in narrowed))
        exact = len(everything & self._shared) <= r
        alike: dict[frozenset[int], list[int]] = {}
        for position, function in enumerate(narrowed):
            alike.setdefault(everything if exact else frozenset(function.scope), []).append(position)
        self.groups = [MiniBucket(tuple(narrowed[k] for k in ks), tuple(ks), scope) for scope, ks in alike.items()]

    def combinable(self, one: MiniBucket, other: MiniBucket) -> bool:
        return len((one.scope | other.scope) & self._shared) <= self.r

    def merge(self, one: MiniBucket, other: MiniBucket) -> MiniBucket:
        """Replace two combinable groups by their union, and return that."""
        self._clock.check()
        if one is other or one not in self.groups or other not in self.groups or not self.combinable(one, other):
            raise UsageError("a strategy may only merge two of the current groups that are combinable")
        union = MiniBucket(one.functions + other.functions, one.members + other.members, one.scope | other.scope)
        self.groups[self.groups.index(one)] = union
        self.groups.remove(other)
        return union

    def marginal(self, group: MiniBucket) -> Factor:
        """The function that a group would become."""
        if group not in self._marginals:
            self._marginals = {kept: self._marginals[kept] for kept in self.groups if kept in self._marginals}
            self._marginals[group] = self._eliminated(group.functions)
        return self._marginals[group]

    def gain(self, one: MiniBucket, other: MiniBucket) -> Factor:
        """How much the message rises at each tuple if the two groups are merged."""
        self._clock.check()
        if one.scope & other.scope <= self._shared:
            return Factor((), 0.0)
        together = self._eliminated(one.functions + other.functions)
        return together - combine(self.marginal(one), self.marginal(other))

    def _eliminated(self, functions: Sequence[Factor]) -> Factor:
        self._clock.check()
        sizes = joint_sizes(functions)
        return eliminate(functions, [variable for variable in self.separator if variable in sizes], self._clock)

    def _narrowed(self, function: Factor) -> Factor:
        while len(self._shared.intersection(function.scope)) > self.r:
            self._clock.check()
            losses = [variable for variable in reversed(self.separator) if variable in function.scope]
            function = max((marginalize(function, set(function.scope) - {lost}) for lost in losses), key=mean_entry)
        return function


class Remainder:
    """The `table` that is left of an exact message after the `functions` extracted so far."""

    def __init__(self, table: Factor, r: int, clock: Clock) -> None:
        self.table, self.r, self.clock = table, r, clock
        self.functions: list[Factor] = []
        self._extracted: set[frozenset[int]] = set()

    def subsets(self) -> list[Scope]:
        """Every choice of `r` variables."""
        return list(itertools.combinations(self.table.scope, self.r))

    def marginal(self, variables: Iterable[int]) -> Factor:
        """The function that these variables would give."""
        self.clock.check()
        chosen = set(variables)
        return eliminate([self.table], [variable for variable in self.table.scope if variable in chosen], self.clock)

    def extract(self, variables: Iterable[int]) -> None:
        """Send the marginal on at most `r` variables, and subtract it. Forbidden tuples stay forbidden."""
        function = self.marginal(variables)
        if len(function.scope) > self.r:
            raise UsageError(f"a strategy may only extract up to r = {self.r} variables, not {len(function.scope)}")
        if frozenset(function.scope) in self._extracted:  # nothing but zeros would come of it
            return
        self._extracted.add(frozenset(function.scope))
        self.functions.append(function)
        # Where the function is infinite the table is too, and subtracting 0 keeps it so.
        amounts = np.nan_to_num(function.aligned(self.table.scope), posinf=0.0)
        left = np.asarray(self.table.table - amounts)
        np.copyto(left, 0.0, where=left < _RESIDUE * np.abs(amounts))
        self.table = Factor(self.table.scope, left)
