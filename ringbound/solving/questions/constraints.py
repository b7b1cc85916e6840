"""A problem's constraints as the user named them. Tables and diagrams that share a name are parts of one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.algebra.operators import marginalize
from ringbound.engine.arrays import Flags, Floats, Ints, finite_ranges, offsets, row_entries, row_of_entry, spans
from ringbound.engine.problem import Problem


def _mapped(layers: Layers, convert: Callable[[Floats], Floats]) -> Layers:
    """Layers that do not change are kept, and with them all that was worked out about them."""
    return layers if np.array_equal(convert(layers.weights), layers.weights) else layers.mapped(convert)


def in_costs(problem: Problem) -> Problem:
    """The minimisation of the costs of `problem.units`, without the cap."""
    costs = problem.units.costs
    diagrams = [
        Diagram(d.scope, _mapped(layers, costs), name=d.name)
        for d, layers in zip(problem.diagrams, problem.layers, strict=True)
    ]
    return replace(problem, values=costs(problem.values), diagrams=diagrams, sense="min", cap=None, semiring=None)


class NamedConstraints:
    """`costs` is the problem `in_costs`. `of_part` has the constraint of each table, and then of each diagram."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.costs = problem, in_costs(problem)
        given = [*(problem.factor_names or [""] * problem.factor_count), *(d.name for d in problem.diagrams)]
        taken, number = set(given), dict[str, int]()
        for part, name in enumerate(given):
            if not name:
                given[part] = f"c{part}"
                while given[part] in taken:
                    given[part] += "_"
        self.of_part: Ints = np.array([number.setdefault(name, len(number)) for name in given], np.int64)
        self.names = list(number)

    def __len__(self) -> int:
        return len(self.names)

    def named(self, constraints: Sequence[int] | Ints) -> list[str]:
        return [self.names[constraint] for constraint in sorted(constraints)]

    def of_parts(self, chosen: Sequence[int]) -> Ints:
        """The constraint of each table and then each diagram in `only(chosen)`."""
        return self.of_part[np.isin(self.of_part, chosen)]

    def summed(self, by_part: Floats) -> Floats:
        return np.bincount(self.of_part, by_part, len(self)).astype(float)

    def priced(self, positions: Ints) -> Floats:
        """Each constraint's cost at an assignment."""
        entries, tables = self.costs._entries(positions), self.costs.factor_count
        lengths = [1] * tables + [len(diagram.scope) for diagram in self.costs.diagrams]
        return np.bincount(np.repeat(self.of_part, np.array(lengths, int)), entries, len(self)).astype(float)

    @cached_property
    def part_counts(self) -> Ints:
        return np.bincount(self.of_part, minlength=len(self))

    @cached_property
    def lowest(self) -> Floats:
        """Each part's least cost, or 0 if it allows nothing."""
        return np.nan_to_num(np.append(self._ranges[0], [marginalize(d).item() for d in self.costs.diagrams]), posinf=0)

    @cached_property
    def highest(self) -> Floats:
        """No part has a finite cost above this."""
        return np.append(self._ranges[1], [layers.ranges[1].sum() for layers in self.costs.layers])

    @cached_property
    def hard(self) -> Flags:
        """The constraints that forbid something."""
        costs = self.costs
        before = offsets(np.isinf(costs.values))
        tables = before[costs.table_start + costs.table_sizes] > before[costs.table_start]
        return self.summed(np.append(tables, [np.isinf(layers.weights).any() for layers in costs.layers])) > 0

    @cached_property
    def edges(self) -> tuple[Ints, Ints]:
        """Pairs of a constraint and one of its variables, as two arrays."""
        scopes, tables = [diagram.scope for diagram in self.costs.diagrams], self.costs.factor_count
        parts = np.append(row_of_entry(self.costs.scope_start), tables + row_of_entry(offsets(list(map(len, scopes)))))
        return self.of_part[parts], np.concatenate([self.costs.scope_variables, *scopes])

    def variables(self, chosen: Sequence[int] | Ints) -> Ints:
        return np.unique(self.edges[1][np.isin(self.edges[0], chosen)])

    def only(self, chosen: Sequence[int] | Ints, *, hard: bool = False) -> Problem:
        """Some of the constraints, over just their own variables. With `hard`, whatever they allow costs nothing."""

        def entries(costs: Floats) -> Floats:
            return np.where(np.isinf(costs), math.inf, 0.0) if hard else costs

        costs, kept, used = self.costs, np.isin(self.of_part, chosen), self.variables(chosen)
        tables = np.flatnonzero(kept[: costs.factor_count])
        starts, which = np.unique(costs.table_start[tables], return_inverse=True)
        lengths = np.zeros(len(starts), np.int64)
        np.maximum.at(lengths, which, costs.table_sizes[tables])
        return Problem(
            costs.sizes[used],
            offsets(np.diff(costs.scope_start)[tables]),
            used.searchsorted(costs.scope_variables[row_entries(costs.scope_start, tables)]),
            offsets(lengths)[which],
            entries(costs.values[spans(starts, lengths)]),
            diagrams=[
                Diagram(used.searchsorted(d.scope).tolist(), _mapped(layers, entries))
                for d, layers, wanted in zip(costs.diagrams, costs.layers, kept[costs.factor_count :], strict=True)
                if wanted
            ],
        )

    def whole(self, chosen: Sequence[int] | Ints, values: Ints) -> Ints:
        """An assignment of all variables, from one of `only(chosen)`. The others take their first value."""
        positions = np.zeros_like(self.costs.sizes)
        positions[self.variables(chosen)] = values
        return positions

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        return finite_ranges(self.costs.values, self.costs.table_start, self.costs.table_sizes)
