"""A compact linear relaxation of a part. No bound rests on it: that is recomputed from the amounts that it suggests.

| factor                                   | becomes                                                  |
|------------------------------------------|----------------------------------------------------------|
| a convex function of a count or sum      | one row                                                  |
| binary tables that only forbid           | a row for each clique of values that exclude each other  |
| a diagram that only forbids              | a row for each clause, if a few clauses say the same     |
| any other diagram                        | a flow along its arcs                                    |
| any other table                          | a column for each allowed tuple                          |
"""

from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np

from ringbound.algorithms.auto.search.linear.clauses import clause_rows
from ringbound.algorithms.auto.search.linear.conflicts import Conflicts
from ringbound.algorithms.auto.search.linear.rows import Rows
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.algebra.paths import ARCS, NODES
from ringbound.engine.arrays import Floats, Ints, groups, offsets, row_entries
from ringbound.engine.problem.part import Part

MOST_COLUMNS = 60_000  # past this a node would take seconds
_MOST_SEGMENTS = 200  # of a function of a sum
_MOST_CLIQUE_ENTRIES = 300_000

Stack = tuple[Ints, list[Ints], Floats]  # tables of one shape: their factors, each axis's slots, and the entries


class LinearProgram(Rows):
    """`tuples` is about how many columns the tables need. `cliques` are the rows that no one factor stands for."""

    def __init__(self, part: Part, with_cliques: bool = True) -> None:
        super().__init__(part)
        self.cliques, self._clique_rows, self._stacks = list[Ints](), list[int](), list[Stack]()
        self._conflicts = Conflicts(part) if with_cliques and Conflicts.fits(part) else None
        for factors, slots, stack in _stacks(part):
            flat = stack.reshape(len(stack), -1)
            costly = np.where(np.isinf(flat), -np.inf, flat).max(axis=1) > flat.min(axis=1)
            if self._conflicts and len(slots) == 2:
                self._conflicts.add(factors, stack, ~costly)
            else:
                costly |= np.isinf(flat).any(axis=1)
            self.offset += float(flat[~costly].min(axis=1).sum())
            self._stacks += [(factors[costly], [own[costly] for own in slots], stack[costly])] * bool(costly.any())
        self.tuples = sum(int(np.isfinite(stack).sum()) for _, _, stack in self._stacks)

    def write(self) -> Iterator[float]:
        """State the factors, and yield the effort of each few."""
        part, clauses = self.part, dict[bytes, Any]()
        while self._stacks:
            _, by_axis, stack = self._stacks.pop()
            self._add_tuples(by_axis, stack)
            yield 150.0 * stack.size
        for factor, diagram in enumerate(part.diagrams, part.table_count):
            layers, axes = (
                cast(Layers, diagram.layers),
                part.variable_ids[part.scope(factor)].searchsorted(diagram.scope),
            )
            slots, effort = row_entries(part.graph.edge_start, part.graph.scope_start[factor] + axes), 60_000.0
            roomy = self.columns - len(part.unary) + diagram.arcs <= MOST_COLUMNS
            if len(layers.terms) and self._add_sum(layers, slots, if_convex=roomy):
                yield effort
                continue
            arrays = layers.sizes, layers.widths, layers.class_of, layers.targets, layers.weights
            if (key := b"".join(array.tobytes() for array in arrays)) not in clauses:
                clauses[key] = clause_rows(layers)
                effort += diagram.arcs * (20_000 if clauses[key] else 100)
            if clauses[key]:
                most, rows, places, signs = clauses[key]
                self.offset += float(layers.ranges[0].sum())
                self.tie(self.new_rows(len(most), -np.inf, most)[rows], slots[places], signs)
            elif roomy:
                self._add_flow(layers, slots)
            yield effort
        for clique in self._conflicts.cover() if self._conflicts else ():
            self._add_cliques([clique])
            yield 12_000 + 2000.0 * len(clique)
            if self.size > _MOST_CLIQUE_ENTRIES + 4 * self.tuples:
                break

    def cut_off(self) -> float:
        """Add cliques that the solution violates. Returns the effort, or 0 if there are none."""
        if self._conflicts is None or self.weights is None:
            return 0.0
        before, (cliques, effort) = self.rows, self._conflicts.violated(self.weights)
        self._add_cliques(cliques)
        return effort * (self.rows > before)

    def multipliers(self, duals: Floats) -> Floats:
        """What each value of each clique pays, and the total gets back once."""
        return np.maximum(-duals[self._clique_rows], 0)

    def _add_cliques(self, cliques: Iterable[Ints]) -> None:
        assert self._conflicts
        for clique in cliques:
            row = self.new_rows(1, -np.inf, 1)
            if (slots := self._conflicts.slots_in_one_table(clique)) is not None:
                self.tie(row, slots, 1)
            else:
                self.add(row, clique, 1)
                self.cliques.append(clique)
                self._clique_rows.append(int(row[0]))

    def _add_tuples(self, slots: list[Ints], stack: Floats) -> None:
        """Values that a table cannot tell apart share a row and their tuples. Their largest class needs no row."""
        kept, rows_by_axis = np.isfinite(stack), []
        for axis, slot in enumerate(slots, 1):
            leader = _first_alike(np.moveaxis(stack, axis, 1).reshape(*slot.shape, -1))
            members = np.bincount(leader.ravel(), minlength=slot.size).reshape(slot.shape)
            kept &= np.expand_dims(members > 0, [other for other in range(1, stack.ndim) if other != axis])
            members[np.arange(len(slot)), members.argmax(axis=1)] = 0
            row = np.full(slot.shape, -1)
            row[members > 0] = self.new_rows(int(np.count_nonzero(members)))
            own = row.ravel()[leader]
            self.tie(own[own >= 0], slot[own >= 0], -1)
            rows_by_axis.append(row)
        which, *digits = np.nonzero(kept)
        ties = (row[which, digit] for row, digit in zip(rows_by_axis, digits, strict=True))
        rows = np.column_stack([self.new_rows(len(stack), 1, 1)[which], *ties])
        self.add(rows[rows >= 0], self.new_columns(stack[kept]).repeat((rows >= 0).sum(axis=1)), 1)

    def _add_flow(self, layers: Layers, slots: Ints) -> None:
        """What enters a state leaves it, and the arcs of a class carry the share of its values."""
        records, arcs = layers.records, np.flatnonzero(np.isfinite(layers.weights))
        layer, first_class = records[:, ARCS].searchsorted(arcs, "right") - 1, offsets(layers.classes)
        kind, state = np.divmod(arcs - records[layer, ARCS], layers.widths[layer])
        columns, classes = self.new_columns(layers.weights[arcs]), self.new_rows(first_class[-1])
        self.add(classes[first_class[layer] + kind], columns, 1)
        self.tie(classes[first_class[:-1].repeat(layers.sizes) + layers.class_of], slots, -1)
        states, inner, outer = self.new_rows(records[-1, NODES] - 1), layer > 0, layer < len(layers) - 1
        self.add(states[(records[layer, NODES] + state - 1)[inner]], columns[inner], -1)
        self.add(states[(records[layer + 1, NODES] + layers.targets[arcs] - 1)[outer]], columns[outer], 1)

    def _add_sum(self, layers: Layers, slots: Ints, if_convex: bool) -> bool:
        """The total is the lowest allowed one, plus a column for each segment of its costs' convex hull."""
        totals, first = np.unique(layers.stretches[:, :2], return_index=True)
        costs, unit = layers.stretches[first // 2, 2], max(np.abs(layers.terms).max(), 1)
        while len(bends := np.flatnonzero(np.diff(slopes := np.diff(costs) / np.diff(totals)) < 0) + 1):
            if if_convex and len(layers.stretches) <= _MOST_SEGMENTS:
                return False
            totals, costs = np.delete(totals, bends), np.delete(costs, bends)
        if not len(totals):
            return False
        if len(slopes) > _MOST_SEGMENTS:
            some = np.linspace(0, len(slopes), _MOST_SEGMENTS).astype(np.int64)
            totals, slopes = totals[some], np.diff(costs[some]) / np.diff(totals[some])
        self.offset += float(costs[0])
        row = self.new_rows(1, totals[0] / unit, totals[0 if slopes.any() else -1] / unit)
        self.tie(row, slots[layers.terms != 0], layers.terms[layers.terms != 0] / unit)
        if slopes.any():
            self.add(row, self.new_columns(slopes * unit, np.diff(totals) / unit), -1)
        return True


class Mixture:
    """The shares of some variables' values must be a mixture of some assignments, each a column with its cost."""

    def __init__(self, program: Rows, variables: Ints) -> None:
        graph, self._program, self._seen = program.part.graph, program, set[bytes]()
        values = row_entries(graph.value_start, variables)
        rows = program.new_rows(len(values))
        program.add(rows, values, -1)
        program.unbounded[values] = True  # their bounds follow, and would only let the duals stray
        self._first_rows = rows[offsets(graph.size[variables])[:-1]]

    def add(self, assignment: Ints, cost: float) -> bool:
        """Returns whether it is new."""
        if is_new := (key := assignment.tobytes()) not in self._seen:
            self._program.add(self._first_rows + assignment, self._program.new_columns(np.array([cost])), 1)
            self._seen.add(key)
        return is_new


def _stacks(part: Part) -> Iterator[Stack]:
    graph, arities = part.graph, np.diff(part.graph.scope_start)[: part.table_count]
    for factors in groups(arities):
        edges = graph.scope_start[factors, None] + np.arange(arities[factors[0]])
        shapes = graph.size[graph.edge_variable[edges]]
        for alike in groups(shapes):
            shape = shapes[alike[0]]
            stack = part.tables[graph.table_start[factors[alike], None] + np.arange(shape.prod())].reshape(-1, *shape)
            slots = [graph.edge_start[edges[alike, axis], None] + np.arange(size) for axis, size in enumerate(shape)]
            yield factors[alike], slots, stack


def _first_alike(slices: Floats) -> Ints:
    """By table and value, the flat place of the table's first value with the same entries, by their hash."""
    bits, (count, size, length) = np.ascontiguousarray(slices).view(np.int64), slices.shape
    hashes = (bits ^ bits >> 32) @ (np.random.default_rng(0).integers(2**62, size=length) * 2 + 1)
    order = np.argsort(hashes, axis=1, kind="stable")
    ranked, places = np.take_along_axis(hashes, order, axis=1), (order + size * np.arange(count)[:, None]).ravel()
    begins, first = (np.diff(ranked, axis=1, prepend=ranked[:, :1] + 1) != 0).ravel(), np.empty_like(places)
    first[places] = places[begins][np.cumsum(begins) - 1]
    return np.asarray(first.reshape(count, size))
