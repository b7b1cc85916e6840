"""The arrays of a weighted decision diagram."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ringbound.engine.algebra.paths import ARCS, VALUES, WIDTH
from ringbound.engine.arrays import Array, Floats, Ints, offsets

Layer = tuple[Ints, Array, Array]  # each value's class; and by class and state, the arcs' targets and weights

_LARGEST_TOTAL = 2.0**60  # so that a walk's running totals, which it uses as indices, cannot overflow


@dataclass(frozen=True, eq=False)
class Layers:
    """A layer for each variable. A tuple is a path from the one state of the first layer, and its entry is the product
    of the path's weights.

    Layer `k` has `widths[k]` states, and its `sizes[k]` values fall into `classes[k]` classes, which `class_of` gives
    layer after layer. Each class and state has one arc, the state changing fastest, to the next layer's state
    `targets[arc]`; after the last layer that is 0. A missing arc has a forbidden weight.

    A function of a sum also keeps how it was stated, for linear programs and writers: `terms` has each value's whole
    number, and a row (lowest, highest, entry) of `stretches` is for totals that are allowed. No bound relies on these.
    """

    sizes: Ints
    classes: Ints
    class_of: Ints
    widths: Ints
    targets: Array
    weights: Array
    terms: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    stretches: Floats = field(default_factory=lambda: np.empty((0, 3)))

    @classmethod
    def of(cls, layers: Sequence[Layer], **statement: Any) -> Self:
        class_of, targets, weights = zip(*layers, strict=True)
        classes, widths = np.array([arcs.shape for arcs in targets], np.int64).T.copy()
        flat = (np.concatenate([array.ravel() for array in arrays]) for arrays in (targets, weights))
        sizes = np.array([len(row) for row in class_of], np.int64)
        return cls(
            sizes,
            classes,
            np.concatenate(class_of).astype(np.int64),
            widths,
            next(flat).astype(np.int32, copy=False),
            next(flat),
            **statement,
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[Layer]:
        for arcs, _, values, width, classes, size, _ in self.records[:-1].tolist():
            own = slice(arcs, arcs + classes * width)
            yield (
                self.class_of[values : values + size],
                self.targets[own].reshape(-1, width),
                self.weights[own].reshape(-1, width),
            )

    @cached_property
    def records(self) -> Ints:
        """A row for each layer and one for the end, as `paths` reads them."""
        starts = (offsets(counts) for counts in (self.classes * self.widths, self.widths, self.sizes))
        counts = (np.append(row, 1) for row in (self.widths, self.classes, self.sizes))
        return np.column_stack([*starts, *counts, np.zeros(len(self) + 1, np.int64)])

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """Each layer's lowest and highest finite weight, or 0 if it has none."""
        finite, starts = np.where(np.isfinite(self.weights), self.weights, np.nan), self.records[:-1, ARCS]
        return np.nan_to_num(np.fmin.reduceat(finite, starts)), np.nan_to_num(np.fmax.reduceat(finite, starts))

    def path(self, values: Sequence[int]) -> Array:
        """The weights along a tuple's path."""
        state, arcs = 0, []
        for (first, _, start, width, *_), value in zip(self.records.tolist(), values, strict=False):
            arcs.append(first + self.class_of[start + value] * width + state)
            state = self.targets[arcs[-1]]
        return self.weights[arcs]

    def mapped(self, convert: Callable[[Any], Any]) -> Self:
        """The same with each weight converted."""
        stretches = np.column_stack([self.stretches[:, :2], convert(self.stretches[:, 2])])
        return replace(self, weights=convert(self.weights), stretches=stretches)

    def fault(self) -> str | None:
        """What is wrong with these arrays, which may come from a file."""
        counts = self.sizes, self.classes, self.widths
        if any(row.shape != (len(self),) or (row < 1).any() for row in counts) or not len(self) or self.widths[0] != 1:
            return "it needs values, classes and states in each layer, and one state in the first"
        arcs = self.classes.astype(float) * self.widths
        if not self.targets.shape == self.weights.shape == (arcs.sum(),) or self.class_of.shape != (
            self.sizes.sum(dtype=float),
        ):
            return "it needs a class for each value, and an arc for each class and state"
        for entries, starts, ends in (
            (self.class_of, VALUES, self.classes),
            (self.targets, ARCS, self.records[1:, WIDTH]),
        ):
            if entries.min() < 0 or (np.maximum.reduceat(entries, self.records[:-1, starts]) >= ends).any():
                return "a class or a state is out of range"
        stated = self.terms.shape in ((0,), self.class_of.shape) and self.stretches.shape[1:] == (3,)
        if not stated or not np.isfinite(self.stretches).all():
            return "its terms do not fit its values"
        if len(self.terms):
            span = np.maximum.reduceat(np.abs(self.terms, dtype=float), self.records[:-1, VALUES]).sum()
            if np.abs(totals := self.stretches[:, :2]).max(initial=span) > _LARGEST_TOTAL or (totals % 1).any():
                return "the totals of its terms must be whole numbers up to 2^60 in size"
        return None
