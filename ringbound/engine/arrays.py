"""Array types, and ragged arrays stored as one flat array with offsets."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def offsets(lengths: Any) -> Ints:
    """Where each row starts, and where the last one ends: [2, 3] gives [0, 2, 5]."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=starts[1:])
    return starts


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The ranges `start:start + length`, end to end: [7, 2] and [2, 1] give [7, 8, 2]."""
    ends = offsets(lengths)
    shifts: Ints = starts - ends[:-1]
    return shifts.repeat(lengths) + np.arange(ends[-1])


def row_entries(starts: Ints, rows: Ints) -> Ints:
    """The positions of the entries of the given rows."""
    return spans(starts[rows], starts[rows + 1] - starts[rows])


def row_of_entry(starts: Ints) -> Ints:
    """The row that each entry belongs to: [0, 2, 3] gives [0, 0, 1]."""
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def reduce_rows(operation: np.ufunc, entries: Array, starts: Ints, empty: Any) -> Array:
    """Reduce each row with `operation`; a row without entries gives `empty`."""
    filled = starts[1:] > starts[:-1]
    if 0 < np.count_nonzero(filled) == len(filled):
        return operation.reduceat(entries, starts[:-1]).astype(entries.dtype, copy=False)
    result = np.full(len(filled), empty, entries.dtype)
    if filled.any():
        result[filled] = operation.reduceat(entries, starts[:-1][filled])
    return result


def above_minima(entries: Floats, starts: Ints) -> tuple[Floats, float]:
    """Each entry less its row's minimum, and the sum of the minima. A row of infinities stays as it is."""
    minima = reduce_rows(np.minimum, entries, starts, 0)
    return entries - np.repeat(np.nan_to_num(minima, posinf=0), np.diff(starts)), math.fsum(minima.tolist())


def distinct(numbers: Ints) -> Ints:
    """As `np.unique`, and far quicker than its hash table on numbers that are nearly in order."""
    ordered = np.sort(numbers)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]]])


def groups(keys: Array) -> list[Ints]:
    """The positions of equal keys (or equal rows of a matrix), by rising key: [5, 2, 5] gives [[1], [0, 2]]."""
    if not len(keys):
        return []
    columns = keys.reshape(len(keys), -1)
    if (columns == columns[0]).all():
        return [np.arange(len(keys))]
    order = np.lexsort(columns.T[::-1])
    return np.split(order, np.flatnonzero((columns[order[1:]] != columns[order[:-1]]).any(axis=1)) + 1)


def read_only(array: Array) -> Array:
    """Numba compiles a kernel again for a writable array, so tables never are."""
    array.flags.writeable = False
    return array


def finite_ranges(entries: Floats, starts: Ints, lengths: Ints) -> tuple[Floats, Floats]:
    """The lowest and the highest finite entry of each table, or 0 if it has none."""
    order = np.argsort(starts, kind="stable")  # so that the stretches between tables are each read once
    limits = np.column_stack([starts, starts + lengths])[order].ravel()
    finite, ranges = np.append(np.where(np.isfinite(entries), entries, np.nan), np.nan), np.zeros((2, len(starts)))
    for row, extreme in enumerate((np.fmin, np.fmax) if len(starts) else ()):
        ranges[row, order] = np.nan_to_num(extreme.reduceat(finite, limits)[::2])
    return ranges[0], ranges[1]
