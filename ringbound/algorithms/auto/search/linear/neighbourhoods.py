"""Sets of values around an assignment, each small enough to search in a moment."""

import itertools

import numpy as np

from ringbound.algorithms.auto.search.linear.node import Node
from ringbound.engine.arrays import Flags, Floats, Ints, row_of_entry
from ringbound.engine.patterns.totals import dual_bound

_LEAST_SIZE = 8  # with fewer values, hardly a change keeps the caps and still gains
_GROWTH = 1.1  # gentle, so that the size settles where half of the searches finish


class Neighbourhoods:
    """Made at the root, whose bound says which values are worth trying. `size` counts the values that are added."""

    def __init__(self, root: Node, size: int) -> None:
        self._starts, self._alive, self._excess = root.net.graph.value_start, root.alive, root.excess()
        self._bound, self._variable = dual_bound(root.net).cost, row_of_entry(self._starts)
        self._position = np.arange(len(self._variable)) - self._starts[self._variable]
        self._random, self.size = np.random.default_rng(root.net.seed), float(size)
        self._orders = itertools.cycle([self._cheapest, self._cheapest, self._exchanges])

    def around(self, assignment: Ints, cutoff: float) -> Flags:
        chosen = self._position == assignment[self._variable]
        others = np.flatnonzero(self._alive & ~chosen & (self._bound + self._excess < cutoff))
        order = next(self._orders)(assignment)[others].argsort()
        chosen[others[order[: int(self.size)]]] = True
        return np.asarray(chosen)

    def resize(self, larger: bool) -> None:
        self.size = float(np.clip(self.size * _GROWTH ** (1 if larger else -1), _LEAST_SIZE, len(self._alive)))

    def _cheapest(self, assignment: Ints) -> Floats:
        """First the values that raise the bound least beyond the assignment's own."""
        rise = self._excess - self._excess[self._starts[:-1] + assignment][self._variable]
        return np.asarray((np.maximum(rise, 0) + 1e-9) * self._random.random(len(rise)))

    def _exchanges(self, assignment: Ints) -> Floats:
        """First the changes between two values, such as two slots, then among three."""
        rank = self._random.permutation(self._position.max() + 1)
        among = np.maximum(rank[self._position], rank[assignment][self._variable])
        return np.asarray(among + self._random.random(len(assignment))[self._variable])
