"""The assignments next to a solution, and the problem without some solutions."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layer, Layers
from ringbound.engine.arrays import Floats, Ints, offsets, reduce_rows, row_entries, row_of_entry, spans
from ringbound.engine.problem import Problem
from ringbound.engine.problem.expansion import expanded, is_small


def without(costs: Problem, rows: list[Ints], start: Ints | None) -> Problem:
    """The problem with these assignments forbidden. Hidden variables may follow its own."""
    costs = replace(costs, initial=start)
    if not rows or not costs.variable_count:
        return costs.with_tables([([], math.inf)] * len(rows))
    others = Diagram(range(costs.variable_count), Layers.of(list(_none_of(np.array(rows), costs.sizes))))
    if costs.diagrams or is_small(others) or costs.variable_count == 1:
        return costs.with_diagrams([others])
    tables = expanded(costs.with_diagrams([others]))  # which keeps the faster search for tables
    return tables if start is None else replace(tables, initial=np.append(start, _states(others, start)[1:-1]))


def _none_of(rows: Ints, sizes: Ints) -> Iterator[Layer]:
    """A diagram that forbids these assignments. A state is a beginning that some of them share, or the last: none."""
    state, width = np.zeros(len(rows), np.int64), 1
    for variable, size in enumerate(sizes.tolist()):
        values = rows[:, variable]
        beginnings, following = np.unique(state * size + values, return_inverse=True)
        targets, weights = np.zeros((size, width), np.int64), np.zeros((size, width))
        if variable + 1 == len(sizes):
            weights[values, state] = math.inf
        else:
            targets[:], targets[values, state] = len(beginnings), following
        yield np.arange(size), targets, weights
        state, width = following, len(beginnings) + 1


def _states(diagram: Diagram, positions: Ints) -> list[int]:
    """The states along an assignment's path, from before the first layer to after the last."""
    states = [0]
    for variable, (class_of, targets, _) in zip(diagram.scope, diagram.layers or (), strict=True):
        states.append(int(targets[class_of[positions[variable]], states[-1]]))
    return states


def single_changes(costs: Problem, positions: Ints) -> Floats:
    """For each variable and other value, how much more a solution would cost with that one change."""
    starts, variables, factor = offsets(costs.sizes), costs.scope_variables, row_of_entry(costs.scope_start)
    sizes, strides = costs.sizes[variables], np.ones_like(variables)
    later = costs.scope_start[factor + 1] - 1 - np.arange(len(variables))
    for distance in range(1, later.max(initial=0) + 1):
        edges = np.flatnonzero(later == distance)
        strides[edges] = strides[edges + 1] * sizes[edges + 1]
    held = (costs.table_start + reduce_rows(np.add, strides * positions[variables], costs.scope_start, 0))[factor]
    others = np.repeat(held, sizes) + spans(-positions[variables], sizes) * np.repeat(strides, sizes)
    gains = costs.values[others] - np.repeat(costs.values[held], sizes)
    changes = np.bincount(row_entries(starts, variables), gains, starts[-1]).astype(float)
    for diagram, layers in zip(costs.diagrams, costs.layers, strict=True):
        rest = np.zeros(1)  # from each state to the end, along the solution's values
        steps = zip(diagram.scope, _states(diagram, positions), layers, strict=False)
        for variable, state, (class_of, targets, weights) in reversed(list(steps)):
            onward = weights[class_of, state] + rest[targets[class_of, state]]
            changes[starts[variable] : starts[variable + 1]] += onward - onward[positions[variable]]
            kind = class_of[positions[variable]]
            rest = weights[kind] + rest[targets[kind]]
    changes[starts[:-1] + positions] = math.inf
    return changes
