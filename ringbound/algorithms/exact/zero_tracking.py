"""The table of zeros that zero-tracking keeps: where each marginal of a remainder is 0, without computing any."""

import math

import numpy as np

from ringbound.algorithms.exact.approximation import Remainder
from ringbound.engine.arrays import Flags, Ints, offsets
from ringbound.engine.jit.kernel import ReadingKernel

_TUPLES_AT_ONCE = 2048
_PAIRS_AT_ONCE = 2**22  # of a tuple and a subset, between two looks at the clock


class ZeroTable:
    """`counts[k]` is the number of finite, positive entries in the remainder's marginal on `subsets[k]`.

    The remainder's minimum must have been extracted. A marginal is then 0 exactly where a zero of the remainder
    projects to, and zeros stay, so each is looked at once.
    """

    def __init__(self, remainder: Remainder) -> None:
        self._remainder, self.subsets = remainder, remainder.subsets()
        table, axis_of = remainder.table.table, {variable: k for k, variable in enumerate(remainder.table.scope)}
        self._shape = np.array(table.shape)
        self._axes = np.array([[axis_of[variable] for variable in subset] for subset in self.subsets])
        self.counts: Ints = self._shape[self._axes].prod(axis=1)
        self._starts = offsets(self.counts)
        self._seen, self._zeros = np.zeros(table.shape, bool), np.zeros(self._starts[-1], bool)
        if not (allowed := np.isfinite(table)).all():
            self.counts = self.counts - self._left_after(allowed, np.zeros_like(self._zeros))
        self.update()

    def update(self) -> None:
        """Take in the zeros that have appeared in the remainder."""
        new = (self._remainder.table.table == 0) & ~self._seen
        self._seen |= new
        self.counts = self._left_after(new, self._zeros)

    def most_informative(self) -> tuple[int, ...] | None:
        """The first subset with the highest count, unless that is 0."""
        return self.subsets[int(self.counts.argmax())] if self.counts.any() else None

    def _left_after(self, chosen: Flags, marks: Flags) -> Ints:
        """Mark the chosen tuples' projections, and give each subset's count less its new marks."""
        tuples, left = np.flatnonzero(chosen), self.counts.copy()
        batches = math.ceil(len(tuples) / max(1, min(_TUPLES_AT_ONCE, _PAIRS_AT_ONCE // len(left))))
        for batch in range(batches):
            if not left.any():
                break
            self._remainder.clock.check()
            spread = tuples[batch::batches].copy()  # from all over the table, so that counts reach 0 early
            mark_projections(spread, self._shape, self._axes, self._starts, marks, left)
        return left


@ReadingKernel
def mark_projections(tuples: Ints, shape: Ints, axes: Ints, starts: Ints, marks: Flags, unmarked: Ints) -> int:
    """Mark each tuple, a position in a table of `shape`, in the table over each row of `axes`, and count down.

    A row with nothing `unmarked` is passed over. Returns the marks looked at.
    """
    count, reads = len(tuples), 0
    digits, cells = np.empty((len(shape), count), np.int64), np.empty(count, np.int64)
    for k in range(count):
        rest = tuples[k]
        for axis in range(len(shape) - 1, -1, -1):
            rest, digits[axis, k] = divmod(rest, shape[axis])
    for row in range(len(unmarked)):
        if not unmarked[row]:
            continue
        reads += count
        for k in range(count):
            cells[k] = 0
        for place in range(axes.shape[1]):
            size, values = shape[axes[row, place]], digits[axes[row, place]]
            for k in range(count):
                cells[k] = cells[k] * size + values[k]
        for k in range(count):
            if not marks[starts[row] + cells[k]]:
                marks[starts[row] + cells[k]] = True
                unmarked[row] -= 1
    return reads
