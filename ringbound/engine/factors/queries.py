"""The queries that kernels may put to a factor, whatever its kind. They take raw arrays.

`moved` has a vector per edge: the amount that the variable has moved to the factor. A factor holds its table combined
with those amounts, and a variable its unary costs with them taken out. A removed value has moved `ZERO`.
A message returns the number of entries that it has read.
"""

from typing import Any

from ringbound.engine.arrays import Array, Ints
from ringbound.engine.factors.diagram.answers import (
    DISTANCE,
    GIVEN,
    MARGINAL,
    diagram_entries_along,
    diagram_entry,
    diagram_message,
    forget_paths,
    touch_layer,
)
from ringbound.engine.factors.table.answers import UNDECIDED, position, positions_along, table_message
from ringbound.engine.jit.primitives import HAS_DIAGRAMS, ZERO, stack_ints, will_read
from ringbound.engine.problem.graph import (
    CUT,
    Graph,
    arity_of,
    edge_size,
    edge_start,
    factor_of,
    first_edge,
    value_start,
)


def is_diagram(g: Any, factor: int) -> Any:
    if HAS_DIAGRAMS:
        return factor >= g.first_diagram
    return False


def entry(g: Graph, tables: Array, factor: int, values: Ints) -> Any:
    """The entry of one tuple."""
    if HAS_DIAGRAMS and is_diagram(g, factor):
        return diagram_entry(g, factor, values)
    return tables[position(g, factor, values)]


def entries_along(g: Graph, tables: Array, edge: int, values: Ints, out: Array) -> None:
    """The entries along one variable, when the others have these values."""
    if HAS_DIAGRAMS and is_diagram(g, g.edge_factor[edge]):
        diagram_entries_along(g, edge, values, out)
        return
    first, stride = positions_along(g, edge, values)
    for value in range(edge_size(g, edge)):
        out[value] = tables[first + value * stride]


def message(g: Any, tables: Array, moved: Array, edge: int, out: Array) -> Any:
    """Marginalize a factor and the amounts on its other edges onto `edge`. Begin a series of these with `forget`."""
    if HAS_DIAGRAMS and is_diagram(g, g.edge_factor[edge]):
        return diagram_message(g, moved, g.size, g.no_roles, edge, MARGINAL, out)
    given = stack_ints(32)
    given[0] = given[1] = UNDECIDED
    for axis in range(2, arity_of(g, factor_of(g, edge))):
        given[axis] = UNDECIDED
    return table_message(g, tables, moved, edge, given, out)


def message_given(g: Graph, tables: Array, moved: Array, edge: int, known: Ints, role: Array, out: Array) -> Any:
    """The same when the variables have their `known` values, if any, except across cut edges."""
    if HAS_DIAGRAMS and is_diagram(g, g.edge_factor[edge]):
        return diagram_message(g, moved, known, role, edge, GIVEN, out)
    given, first = stack_ints(32), first_edge(g, factor_of(g, edge))
    for other in range(first, first + arity_of(g, factor_of(g, edge))):
        given[other - first] = UNDECIDED if role[other] == CUT else known[g.edge_variable[other]]
    return table_message(g, tables, moved, edge, given, out)


def violation(g: Any, moved: Array, edge: int, known: Ints, role: Array, value: int, again: bool) -> Any:
    """How far a factor is from holding at a forbidden value: for a diagram, how many known values must change.

    `again` says that the last question was this one, about another value.
    """
    if HAS_DIAGRAMS and is_diagram(g, g.edge_factor[edge]):
        if not again:
            diagram_message(g, moved, known, role, edge, DISTANCE, g.by_value)
        fewest = g.by_value[value]
        for other in range(edge_size(g, edge)):
            fewest = min(fewest, 1 + g.by_value[other])
        return fewest if fewest != ZERO else 1.0
    return 1.0


def forget(g: Graph, factor: int) -> None:
    """Amounts or values may have changed since this factor was last asked."""
    if HAS_DIAGRAMS and is_diagram(g, factor):
        forget_paths(g, factor)


def touch(g: Graph, edge: int) -> None:
    """The amounts on an edge change, although it was not the last to be asked about."""
    if HAS_DIAGRAMS and is_diagram(g, g.edge_factor[edge]):
        touch_layer(g, edge)


def look_ahead(
    g: Graph, tables: Array, moved: Array, variables: Ints, now: int, role: Any = None, vectors: Any = None
) -> None:
    """Start loading the factors of the variables to come, each level of indices a few turns before it is needed.

    With a `role` for each edge, of a cut edge only the amounts are loaded: factor 0 stands in, which spares a branch.
    `vectors` has one for each variable, to be loaded too.
    """
    if HAS_DIAGRAMS or now + 12 >= len(variables):
        return
    will_read(g.incident_start, variables[now + 12])
    will_read(g.incident, g.incident_start[variables[now + 8]])
    if vectors is not None:
        will_read(vectors, value_start(g, variables[now + 8]))
        will_read(vectors, value_start(g, variables[now + 8] + 1) - 1)
    for k in range(g.incident_start[variables[now + 4]], g.incident_start[variables[now + 4] + 1]):
        edge = g.incident[k]
        if role is not None:
            will_read(moved, edge_start(g, edge))
            will_read(moved, edge_start(g, edge + 1) - 1)
            edge *= role[edge] != CUT
            will_read(g.edge_variable, edge)
        will_read(g.table_start, factor_of(g, edge))
    for k in range(g.incident_start[variables[now + 2]], g.incident_start[variables[now + 2] + 1]):
        edge = g.incident[k]
        if role is not None:
            edge *= role[edge] != CUT
        factor = factor_of(g, edge)
        will_read(tables, g.table_start[factor])
        will_read(tables, g.table_start[factor] + 8)
        will_read(moved, edge_start(g, first_edge(g, factor)))
        will_read(moved, edge_start(g, first_edge(g, factor) + 2) - 1)
