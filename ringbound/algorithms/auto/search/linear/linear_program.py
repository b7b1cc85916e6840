"""A linear relaxation, whose duals are amounts to move. No bound rests on it: that is recomputed from the amounts."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from ringbound.algorithms.auto.bounds.polytope import Polytope
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.algebra.paths import VALUES
from ringbound.engine.arrays import Flags, Floats, Ints, finite_ranges, row_entries
from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.problem.part import Part

_MOST_COLUMNS = 60_000  # for tables and flows; past this a node would take seconds


def fits(part: Part) -> bool:
    return bool(part.table_sizes[: part.table_count].sum() <= _MOST_COLUMNS)


class LinearProgram(Polytope):
    """The local polytope, in which a diagram is a flow along its arcs.

    A function of a sum is just one row instead, if it only bounds the sum or its flow is too large. Ties can be broken
    at a few times the range of all costs, so that there are duals also where there is no solution.
    """

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        graph = part.graph
        for factor, diagram in enumerate(part.diagrams, part.table_count):
            layers, axes = cast(Layers, diagram.layers), part.scope(factor).searchsorted(diagram.scope)
            slots = row_entries(graph.edge_start, graph.scope_start[factor] + axes)
            roomy = self.columns - len(part.unary) + diagram.arcs <= _MOST_COLUMNS
            if len(layers.terms) and (len(layers.stretches) == 1 or not roomy):
                self._add_sum(layers, slots)
            elif roomy:
                self._add_flow(layers, slots)
        ranges = factor_ranges(part), finite_ranges(part.unary, graph.value_start[:-1], graph.size)
        self._unit = max(float(np.abs(self.costs).max()), 1e-300)
        self.soften(4 * (self._unit + sum(float(np.abs(pair).sum()) for pair in ranges)))

    @cached_property
    def _highs(self) -> Any:
        return self.loaded(self._unit)

    def solve(self, alive: Flags, clock: Clock) -> tuple[Floats, Floats] | None:
        """The amounts and each value's weight, when only these values are left. None if HiGHS gives up.

        Running out of time ends the run, since going on without the answer would change its course.
        """
        highs, count = self._highs, len(alive)
        highs.changeColsBounds(count, np.arange(count, dtype=np.int32), np.zeros(count), np.where(alive, np.inf, 0))
        seconds = max(clock.remaining, 0 if clock.answered else clock.grace)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if (status := highs.getModelStatus().name) == "kTimeLimit":
            raise OutOfTime
        if status != "kOptimal":
            return None
        solution = highs.getSolution()
        return self.amounts(np.array(solution.row_dual)) * self._unit, np.array(solution.col_value[:count])

    def _add_flow(self, layers: Layers, slots: Ints) -> None:
        states = None
        for k, (class_of, targets, weights) in enumerate(layers):
            kinds, sources = allowed = np.nonzero(np.isfinite(weights))
            columns, rows = self.new_columns(weights[allowed]), self.new_rows(len(weights))
            self.add(rows[kinds], columns, 1)
            self.tie(rows[class_of], slots[layers.records[k, VALUES] : layers.records[k + 1, VALUES]], 1)
            if states is not None:
                self.add(states[sources], columns, -1)
            if k + 1 < len(layers):
                states = self.new_rows(layers.widths[k + 1])
                self.add(states[targets[allowed]], columns, 1)

    def _add_sum(self, layers: Layers, slots: Ints) -> None:
        """The total is a mixture of the ends of the stretches that it may be in."""
        columns, unit = self.new_columns(np.repeat(layers.stretches[:, 2], 2)), max(np.abs(layers.terms).max(), 1)
        self.add(self.new_rows(1, 1), columns, 1)
        self.add(row := self.new_rows(1), columns, layers.stretches[:, :2].ravel() / unit)
        self.tie(row, slots[layers.terms != 0], layers.terms[layers.terms != 0] / unit)
