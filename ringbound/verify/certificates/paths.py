"""A diagram as a region of the replay. Its minima are shortest paths, in integers."""

from collections.abc import Iterator, Sequence

import numpy as np

from ringbound.engine.arrays import Array, Flags, Ints
from ringbound.verify.diagrams import Layer, reweighted


class ShortestPaths:
    """A tuple's entry is the sum of its path's weights and of the amounts `added` at its values.

    A number above `limit` means forbidden. The replay sees to it that no sum of the others comes that far.

    `before[k]` and `after[k]` have the shortest ways to each state of layer `k`, and from there to the end. They are up
    to date for k <= `fresh_to` and for k >= `fresh_from`, so a step costs the layers between it and the last step.
    """

    def __init__(self, layers: Sequence[Layer], limit: int) -> None:
        self.layers, self.limit, self.dtype = layers, limit, layers[0].weights.dtype
        self.layer_of = {layer.variable: k for k, layer in enumerate(layers)}
        self.added = [np.zeros(len(layer.class_of), self.dtype) for layer in layers]
        self.before = [np.zeros(width, self.dtype) for width in (1, *(layer.exits for layer in layers))]
        self.after = self.before.copy()
        self.fresh_to, self.fresh_from = 0, len(layers)

    def add(self, variable: int, values: Ints, amount: Array) -> None:
        added = self._to_change(variable)
        added[values] += np.where(added[values] < self.limit, amount, 0)

    def forbid(self, variable: int, values: Ints) -> None:
        self._to_change(variable)[values] = 2 * self.limit

    def minimum(self) -> int:
        return int(self.marginal(self.layers[min(self.fresh_to, len(self.layers) - 1)].variable).min())

    def marginal(self, variable: int) -> Array:
        """The least entry at each value of the whole domain."""
        k = self.layer_of[variable]
        for j in range(self.fresh_to, k):
            ways = self._sum(self._arcs(j), self.before[j])
            self.before[j + 1] = self._least(self.layers[j].exits, self.layers[j].targets, ways)
        for j in range(self.fresh_from - 1, k, -1):
            self.after[j] = self._sum(self._arcs(j), self.after[j + 1][self.layers[j].targets]).min(axis=0)
        self.fresh_to, self.fresh_from = max(self.fresh_to, k), min(self.fresh_from, k + 1)
        return self._through(k)

    def allows(self, variable: int, values: Ints) -> bool:
        """Whether an allowed tuple has one of these values.

        Nothing forbidden is ever allowed again, so ways that are out of date can only err by saying yes.
        """
        might: Flags = self._through(self.layer_of[variable])[values] < self.limit
        return bool(might.any() and (self.marginal(variable)[values] < self.limit).any())

    def onwards(self) -> Iterator[tuple[Layer, Array]]:
        """Each layer with the shortest way to the end through each arc as its weights, and that from each state.

        Along a path, the differences of the two add up to at most what its entry is above the minimum.
        """
        self.marginal(self.layers[0].variable)
        for k, layer in enumerate(self.layers):
            ways = self._sum(self._arcs(k), self.after[k + 1][layer.targets])
            yield layer._replace(weights=ways), ways.min(axis=0)

    def levelled(self, entry: int) -> "ShortestPaths":
        """The same tuples, all with this entry."""
        layers = reweighted(self.layers, lambda weights: np.where(weights < self.limit, 0 * weights, weights))
        layers[0].weights[layers[0].weights < self.limit] = entry
        result = ShortestPaths(layers, self.limit)
        result.added = [np.where(added < self.limit, 0 * added, added) for added in self.added]
        return result

    def _to_change(self, variable: int) -> Array:
        k = self.layer_of[variable]
        self.fresh_to, self.fresh_from = min(self.fresh_to, k), max(self.fresh_from, k + 1)
        return self.added[k]

    def _arcs(self, k: int) -> Array:
        """The weights of a layer, each with the least that was added at a value of its class."""
        layer = self.layers[k]
        return self._sum(layer.weights, self._least(len(layer.weights), layer.class_of, self.added[k])[:, None])

    def _through(self, k: int) -> Array:
        layer = self.layers[k]
        ways = self._sum(self._sum(self.before[k], layer.weights), self.after[k + 1][layer.targets])
        return self._sum(ways.min(axis=1)[layer.class_of], self.added[k])

    def _sum(self, one: Array, other: Array) -> Array:
        """A sum with a forbidden term may overflow, and is replaced."""
        total: Array = one + other
        total[(one > self.limit) | (other > self.limit)] = 2 * self.limit
        return total

    def _least(self, size: int, places: Ints, numbers: Array) -> Array:
        """At each place, the least of the numbers that belong there."""
        least = np.full(size, 2 * self.limit, self.dtype)
        np.minimum.at(least, places.ravel(), numbers.ravel())
        return least
