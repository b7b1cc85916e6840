"""Whole tables: as factors, in copies, and summed up."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.arrays import (
    Array,
    Flags,
    Floats,
    Ints,
    distinct,
    finite_ranges,
    groups,
    offsets,
    read_only,
    spans,
)
from ringbound.engine.counting import count_in_set_up, count_operands, watched
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted, times
from ringbound.engine.problem.graph import Graph, arity_of, edge_size, edge_start, first_edge
from ringbound.engine.problem.part import Part


def as_table(part: Part, factor: int) -> Factor:
    """An original factor, over the problem's indices of its variables. A diagram builds its table only on demand."""
    if factor >= part.table_count:
        return part.diagrams[factor - part.table_count]
    scope, start = part.scope(factor), part.graph.table_start[factor]
    table = part.tables[start : start + part.table_sizes[factor]].reshape(part.graph.size[scope])
    return Factor(part.variable_ids[scope].tolist(), watched(table), part.semiring)


def tables_of(part: Part, factors: Ints) -> tuple[Array, Ints]:
    """Some factors' tables in an array of their own, and where each starts. A shared table stays shared."""
    starts = distinct(own := part.graph.table_start[factors])
    which = starts.searchsorted(own)
    lengths = np.zeros(len(starts), np.int64)
    np.maximum.at(lengths, which, part.table_sizes[factors] * (factors < part.table_count))
    return read_only(part.tables[spans(starts, lengths)]), offsets(lengths)[which]


def diagrams_of(part: Part, factors: Ints) -> list[Diagram]:
    return [part.diagrams[k] for k in (factors[factors >= part.table_count] - part.table_count).tolist()]


def with_changed_tables(part: Part, marked: Flags, change: Callable[[Array, Ints], Array]) -> Part:
    """The part with other tables for those that have a `marked` edge. Diagrams stay as they are.

    `change(tables, edges)` gets a stack of tables whose shapes and marks are alike, and a row of edges for each.
    """
    graph, arities = part.graph, np.diff(part.graph.scope_start)
    changed, starts, tables = (
        np.unique(graph.edge_factor[marked & (graph.edge_factor < part.table_count)]),
        graph.table_start.copy(),
        [part.tables],
    )
    for factors in (changed[group] for group in groups(arities[changed])):
        edges = graph.scope_start[factors, None] + np.arange(arities[factors[0]])
        shapes = graph.size[graph.edge_variable[edges]]
        for alike in groups(np.hstack([shapes, marked[edges]])):
            entries = np.arange(shapes[alike[0]].prod())
            stack = part.tables[graph.table_start[factors[alike], None] + entries].reshape(-1, *shapes[alike[0]])
            count_operands(stack.size)
            starts[factors[alike]] = sum(map(len, tables)) + len(entries) * np.arange(len(alike))
            tables.append(np.broadcast_to(change(stack, edges[alike]), stack.shape).ravel())
    return replace(part, graph=graph._replace(table_start=starts), tables=read_only(np.concatenate(tables)))


def edge_strides(graph: Graph) -> Ints:
    """How far a table's entry moves when an edge's variable takes its next value."""
    arities, strides = np.diff(graph.scope_start), np.ones_like(graph.edge_variable)
    for back in range(2, arities.max(initial=0) + 1):
        edges = graph.scope_start[1:][arities >= back] - back
        strides[edges] = strides[edges + 1] * graph.size[graph.edge_variable[edges + 1]]
    return strides


def factor_ranges(part: Part) -> tuple[Floats, Floats]:
    """Numbers between which each factor's finite entries lie."""
    count, of_diagrams = part.table_count, [np.sum(cast(Layers, d.layers).ranges, axis=1) for d in part.diagrams]
    count_in_set_up(int(part.table_sizes.sum()))
    low, high = finite_ranges(part.tables, part.graph.table_start[:count], part.table_sizes[:count])
    return np.append(low, [pair[0] for pair in of_diagrams]), np.append(high, [pair[1] for pair in of_diagrams])


def influence(part: Part) -> Floats:
    """For each edge, the most that its variable alone can change a table's cost; or a diagram's whole range."""
    graph, count = part.graph, part.table_count
    count_in_set_up(int(part.table_sizes @ np.diff(graph.scope_start)))
    weights = np.asarray(_influence(Graph(*graph[: len(Graph._fields)]), part.tables, part.table_sizes[:count]))
    for factor, diagram in enumerate(part.diagrams, count):
        layers = cast(Layers, diagram.layers)
        spread = math.inf if np.isinf(layers.weights).any() else np.sum(layers.ranges[1] - layers.ranges[0])
        weights[graph.scope_start[factor] : graph.scope_start[factor + 1]] = spread
    return weights


@kernel
def _influence(graph: Graph, tables_: Floats, table_sizes: Ints) -> Floats:
    g, tables = raw(graph), raw(tables_)
    weights = np.zeros(len(graph.edge_variable))
    for factor in range(len(table_sizes)):
        table, stride = shifted(tables, g.table_start[factor]), table_sizes[factor]
        for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
            span = stride
            stride //= g.size[g.edge_variable[edge]]
            for block in range(0, table_sizes[factor], span):
                for first in range(block, block + stride):
                    low, high = math.inf, -math.inf
                    for position in range(first, block + span, stride):
                        low, high = min(low, table[position]), max(high, table[position])
                    if low < high:
                        weights[edge] = max(weights[edge], high - low)
    return weights


@kernel
def spell_out_factors(
    graph: Graph, tables_: Array, moved_: Array, factors: Ints, table_sizes: Ints, out_: Array
) -> None:
    """Write what each factor holds, its table combined with the amounts on its edges, where its table lies."""
    g, tables, moved, out = raw(graph), raw(tables_), raw(moved_), raw(out_)
    for factor in factors:
        start, entries = g.table_start[factor], table_sizes[factor]
        first = first_edge(g, factor)
        if arity_of(g, factor) == 2:
            by_row, by_column = shifted(moved, edge_start(g, first)), shifted(moved, edge_start(g, first + 1))
            for row in range(edge_size(g, first)):
                for column in range(edge_size(g, first + 1)):
                    entry = start + row * edge_size(g, first + 1) + column
                    out[entry] = times(times(tables[entry], by_row[row]), by_column[column])
            continue
        for entry in range(start, start + entries):
            out[entry] = tables[entry]
        stride = entries
        for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
            size, amounts = g.size[g.edge_variable[edge]], shifted(moved, g.edge_start[edge])
            stride //= size
            for block in range(start, start + entries, size * stride):
                for value in range(size):
                    for entry in range(block + value * stride, block + (value + 1) * stride):
                        out[entry] = times(out[entry], amounts[value])
