"""A factor graph as flat index arrays: the form that kernels read."""

from collections import namedtuple
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.algebra.paths import EDGE, NODES, VALUES
from ringbound.engine.arrays import Ints, offsets, row_of_entry
from ringbound.engine.jit.primitives import UNIFORM, WIDE

MIN_SITES_TO_SPECIALISE = 500


# An edge's role, as its variable sees it.
CUT, TO_PARENT, FROM_CHILD = 0, 1, 2


class Graph(NamedTuple):
    """An *edge* joins a factor to one of its variables. A factor's edges are consecutive, in the order of its scope.

    Data is kept in flat arrays of two shapes: a vector per variable, which starts at `value_start[variable]`, or a
    vector per edge, which starts at `edge_start[edge]`. Either is as long as the variable's domain.
    """

    size: Ints
    value_start: Ints
    scope_start: Ints  # a factor's first edge
    table_start: Ints
    edge_variable: Ints
    edge_factor: Ints
    edge_start: Ints
    incident_start: Ints  # where a variable's edges start in `incident`
    incident: Ints


# A graph whose factors from `first_diagram` on are diagrams. Their layers lie end to end in the next arrays, and
# `first_layer` and `layer_of` find them by diagram and by edge. The fields from `nodes` on are for `factors.diagram`.
_DIAGRAMS = "first_diagram", "first_layer", "layer_of", "records", "class_of", "targets", "weights"
_WORK = "nodes", "paths", "valid", "by_class", "by_value", "no_roles"
WideGraph: Any = cast(Any, namedtuple)("WideGraph", [*Graph._fields, *_DIAGRAMS, *_WORK])
NO_TABLE = 2**56  # where a diagram's table starts, so that reading it cannot pass unnoticed
PASSES = 3


def widened(graph: Graph, diagrams: Sequence[Diagram], variable_ids: Ints) -> Graph:
    """The graph with these diagrams as its last factors. Their scopes are among `variable_ids`."""
    layers = [cast(Layers, diagram.layers) for diagram in diagrams]
    first, first_layer = len(graph.table_start) - len(layers), offsets([len(each) + 1 for each in layers])
    records, layer_of = np.concatenate([each.records for each in layers]), np.zeros(len(graph.edge_variable), np.int64)
    ends = records[first_layer[1:] - 1, : VALUES + 1] + [0, 1, 0]  # the state after the last layer is a node too
    records[:, : VALUES + 1] += np.repeat(np.cumsum(ends, axis=0) - ends, np.diff(first_layer), axis=0)
    for k, diagram in enumerate(diagrams):
        begin, end = graph.scope_start[first + k : first + k + 2]
        edges, rows = (
            begin + variable_ids[graph.edge_variable[begin:end]].searchsorted(diagram.scope),
            np.arange(first_layer[k], first_layer[k + 1] - 1),
        )
        records[rows, EDGE], layer_of[edges] = edges, rows
    flat = (np.concatenate([getattr(each, key) for each in layers]) for key in ("class_of", "targets", "weights"))
    nodes, largest = int(records[-1, NODES]) + 1, int(graph.size.max())
    work = (
        np.zeros(2 * PASSES * nodes),
        np.full(2 * PASSES * len(layers), -1),
        np.zeros(largest),
        np.zeros(largest),
        np.zeros(0, np.int8),
    )
    table_start = np.append(graph.table_start[:first], np.full(len(layers), NO_TABLE))
    return cast(
        Graph,
        WideGraph(
            *graph._replace(table_start=table_start), first, first_layer, layer_of, records.ravel(), *flat, nodes, *work
        ),
    )


def with_own_paths(graph: Any) -> Any:
    """A wide graph whose answers are worked out in arrays of its own."""
    return graph._replace(**{name: getattr(graph, name).copy() for name in _WORK[1:]})


def uniform_size(graph: Graph) -> int:
    """The one domain size of a binary graph with enough factors for kernels of its own; `WIDE`; or else 0."""
    if isinstance(graph, WideGraph):
        return WIDE
    factors = len(graph.table_start)
    large_and_binary = factors >= MIN_SITES_TO_SPECIALISE and len(graph.edge_variable) == 2 * factors
    return int(graph.size[0]) if large_and_binary and (graph.size == graph.size[0]).all() else 0


def make_graph(sizes: Ints, scope_start: Ints, scope_variables: Ints, table_start: Ints) -> Graph:
    # Copies are writable, and so have one Numba type whatever they came from.
    return Graph(
        size=np.array(sizes),
        value_start=offsets(sizes),
        scope_start=np.array(scope_start),
        table_start=np.array(table_start),
        edge_variable=np.array(scope_variables),
        edge_factor=row_of_entry(scope_start),
        edge_start=offsets(sizes[scope_variables]),
        incident_start=offsets(np.bincount(scope_variables, minlength=len(sizes))),
        incident=np.argsort(scope_variables, kind="stable"),
    )


def size_of(g: Graph, variable: int) -> Any:
    return UNIFORM or g.size[variable]


def value_start(g: Graph, variable: int) -> Any:
    return variable * UNIFORM if UNIFORM else g.value_start[variable]


def edge_size(g: Graph, edge: int) -> Any:
    return UNIFORM or g.edge_start[edge + 1] - g.edge_start[edge]


def edge_start(g: Graph, edge: int) -> Any:
    return edge * UNIFORM if UNIFORM else g.edge_start[edge]


def factor_of(g: Graph, edge: int) -> Any:
    return edge >> 1 if UNIFORM else g.edge_factor[edge]


def first_edge(g: Graph, factor: int) -> Any:
    return 2 * factor if UNIFORM else g.scope_start[factor]


def arity_of(g: Graph, factor: int) -> Any:
    return 2 if UNIFORM else g.scope_start[factor + 1] - g.scope_start[factor]
