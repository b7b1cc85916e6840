"""The local polytope as a linear program, whose duals are amounts to move."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ringbound.engine.arrays import Floats, Ints, groups, offsets, reduce_rows, row_entries, row_of_entry
from ringbound.engine.problem.part import Part


class Polytope:
    """A column for each value and for each allowed tuple of a table, and a row that ties a value to its tuples there.

    Values that a table cannot tell apart share a row and their tuples, so that a table which only asks whether a
    variable has one certain value costs as little as a Boolean one. An edge's largest class needs no row.
    Diagrams are left to whoever adds more columns, rows and ties.
    """

    def __init__(self, part: Part) -> None:
        graph, self.part, self.columns, self.rows = part.graph, part, 0, 0
        self._costs, self._sides, self._matrix, self._ties = list[Floats](), list[Floats](), list[Any](), list[Any]()
        self._value_of_slot = row_entries(graph.value_start, graph.edge_variable)
        values = self.new_columns(np.nan_to_num(part.unary, posinf=0))
        self.add(self.new_rows(len(graph.size), 1)[row_of_entry(graph.value_start)], values, 1)

        starts, leader = graph.edge_start[: graph.scope_start[part.table_count] + 1], _first_alike(part)
        members = np.bincount(leader, minlength=len(leader))
        most = np.repeat(reduce_rows(np.maximum, members, starts, 0), np.diff(starts))
        has_row = members > 0
        largest = np.where(members == most, np.arange(len(leader)), len(leader))
        has_row[reduce_rows(np.minimum, largest, starts, 0)] = False
        sums, row = self.new_rows(part.table_count, 1), np.full(len(leader), -1)
        row[has_row] = self.new_rows(int(has_row.sum()))
        self.tie(row[leader[has_row[leader]]], np.flatnonzero(has_row[leader]), 1)
        for factors, slots, stack in _stacks(part):
            kept = np.isfinite(stack)
            for axis, slot in enumerate(slots, 1):
                kept &= np.expand_dims(members[slot] > 0, [other for other in range(1, stack.ndim) if other != axis])
            which, *digits = np.nonzero(kept)
            ties = [row[slot[which, digit]] for slot, digit in zip(slots, digits, strict=True)]
            rows = np.column_stack([sums[factors[which]], *ties])
            self.add(rows[rows >= 0], self.new_columns(stack[kept]).repeat((rows >= 0).sum(axis=1)), 1)

    @property
    def costs(self) -> Floats:
        return np.concatenate(self._costs)

    @property
    def size(self) -> int:
        return self.rows + sum(len(rows) for rows, _, _ in self._matrix)

    @property
    def effort(self) -> float:
        """To solve it: a pivot for each row, which reads the matrix once."""
        return float(self.rows * self.size)

    def new_columns(self, costs: Floats) -> Ints:
        self._costs.append(costs)
        self.columns += len(costs)
        return np.arange(self.columns - len(costs), self.columns)

    def new_rows(self, count: int, side: float = 0) -> Ints:
        self._sides.append(np.full(count, float(side)))
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def add(self, rows: Ints, columns: Ints, coefficients: Any) -> None:
        self._matrix.append(np.broadcast_arrays(rows, columns, coefficients))

    def tie(self, rows: Ints, slots: Ints, coefficients: Any) -> None:
        """Subtract the slots' values in these rows, whose duals thereby become amounts at the slots."""
        self._ties.append(np.broadcast_arrays(rows, slots, coefficients))
        self.add(rows, self._value_of_slot[slots], -coefficients)

    def soften(self, price: float) -> None:
        """Let every tie be broken, at this price for a unit."""
        rows = np.unique(np.concatenate([rows for rows, _, _ in self._ties]))
        for sign in (1, -1):
            self.add(rows, self.new_columns(np.full(len(rows), price)), sign)

    def loaded(self, unit: float = 1.0) -> Any:
        """HiGHS with this program, whose costs it has in multiples of `unit`."""
        highs, sides, count = quiet_highs(), np.concatenate(self._sides), self.columns
        rows, columns, coefficients = map(np.concatenate, zip(*self._matrix, strict=True))
        order, starts = np.argsort(columns, kind="stable"), offsets(np.bincount(columns, minlength=count))[:-1]
        upper = np.full(count, np.inf)
        upper[np.flatnonzero(np.isinf(self.part.unary))] = 0
        matrix = starts.astype(np.int32), rows[order].astype(np.int32), coefficients[order].astype(float)
        highs.addRows(self.rows, sides, sides, 0, np.zeros(self.rows, np.int32), np.zeros(0, np.int32), np.zeros(0))
        highs.addCols(count, self.costs / unit, np.zeros(count), upper, len(rows), *matrix)
        return highs

    def amounts(self, duals: Floats) -> Floats:
        """What each variable moves to each of its factors, so that all hold their reduced costs."""
        if len(self._ties) > 1:  # a search asks at every node
            self._ties = [tuple(map(np.concatenate, zip(*self._ties, strict=True)))]
        rows, slots, coefficients = self._ties[0]
        moved = np.where(np.isfinite(duals), -duals, 0)[rows] * coefficients
        return np.bincount(slots, moved, len(self._value_of_slot)).astype(np.float64)

    def rounded(self, shares: Floats) -> Ints:
        """Each variable's value with the largest share."""
        starts = self.part.graph.value_start
        return np.asarray(np.lexsort((-shares[: starts[-1]], row_of_entry(starts)))[starts[:-1]] - starts[:-1])


def quiet_highs() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _stacks(part: Part) -> Iterator[tuple[Ints, list[Ints], Floats]]:
    """The tables of each shape: their factors, for each axis the places of their edges' vectors, and the entries."""
    graph, arities = part.graph, np.diff(part.graph.scope_start)[: part.table_count]
    for factors in groups(arities):
        edges = graph.scope_start[factors, None] + np.arange(arities[factors[0]])
        shapes = graph.size[graph.edge_variable[edges]]
        for alike in groups(shapes):
            shape = shapes[alike[0]]
            stack = part.tables[graph.table_start[factors[alike], None] + np.arange(shape.prod())].reshape(-1, *shape)
            slots = [graph.edge_start[edges[alike, axis], None] + np.arange(size) for axis, size in enumerate(shape)]
            yield factors[alike], slots, stack


def _first_alike(part: Part) -> Ints:
    """For each slot of a table, that of the first value with the same entries in it, by their hash."""
    count = part.graph.edge_start[part.graph.scope_start[part.table_count]]
    first, rng = np.empty(count, np.int64), np.random.default_rng(0)
    for _, slots, stack in _stacks(part):
        bits = stack.view(np.int64)
        bits = bits ^ bits >> 32
        for axis, slot in enumerate(slots, 1):
            slices = np.moveaxis(bits, axis, 1).reshape(*slot.shape, -1)
            hashes = slices @ (rng.integers(2**62, size=slices.shape[2]) * 2 + 1)
            order = np.argsort(hashes, axis=1, kind="stable")
            ranked, places = np.take_along_axis(hashes, order, axis=1), (order + slot[:, :1]).ravel()
            begins = (np.diff(ranked, axis=1, prepend=ranked[:, :1] + 1) != 0).ravel()
            first[places] = places[begins][np.cumsum(begins) - 1]
    return first
