"""A table's answers to the queries that kernels make."""

from typing import Any

from ringbound.engine.arrays import Array, Ints
from ringbound.engine.jit.primitives import ONE, ZERO, plus, shifted, stack_ints, times
from ringbound.engine.problem.graph import Graph, arity_of, edge_size, edge_start, factor_of, first_edge, size_of

UNDECIDED = -1


def position(g: Graph, factor: int, values: Ints) -> int:
    """Where a tuple's entry is."""
    first = first_edge(g, factor)
    second = g.edge_variable[first + 1]
    offset = values[g.edge_variable[first]] * size_of(g, second) + values[second]
    for edge in range(first + 2, first + arity_of(g, factor)):
        offset = offset * g.size[g.edge_variable[edge]] + values[g.edge_variable[edge]]
    return g.table_start[factor] + offset  # type: ignore[no-any-return]


def positions_along(g: Graph, edge: int, values: Ints) -> tuple[int, int]:
    """The start and stride of the entries in which only the edge's variable changes."""
    factor, first, stride = factor_of(g, edge), 0, 0
    for other in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
        variable = g.edge_variable[other]
        first = first * size_of(g, variable) + (0 if other == edge else values[variable])
        stride = 1 if other == edge else stride * size_of(g, variable)
    return g.table_start[factor] + first, stride


def table_message(g: Graph, tables: Array, moved: Array, edge: int, given: Ints, out: Array) -> Any:
    """Marginalize a factor and the amounts on its other edges onto `edge`. `given[axis]` fixes a variable."""
    factor = factor_of(g, edge)
    first, table = first_edge(g, factor), shifted(tables, g.table_start[factor])
    if arity_of(g, factor) > 2:
        return _message_of_any_arity(g, table, moved, edge, given, out)
    # Strides, since a branch on which of the two variables asks could not be predicted.
    axis, columns = edge - first, edge_size(g, first + 1)
    own, across = columns + axis * (1 - columns), 1 + axis * (columns - 1)
    if given[1 - axis] != UNDECIDED:
        for value in range(edge_size(g, edge)):
            out[value] = table[value * own + given[1 - axis] * across]
        return edge_size(g, edge)
    amounts = shifted(moved, edge_start(g, first + 1 - axis))
    for value in range(edge_size(g, edge)):
        total = times(table[value * own], amounts[0])
        for other in range(1, edge_size(g, first + 1 - axis)):
            total = plus(total, times(table[value * own + other * across], amounts[other]))
        out[value] = total
    return edge_size(g, first) * columns


def _message_of_any_arity(g: Graph, table: Array, moved: Array, edge: int, given: Ints, out: Array) -> Any:
    first, last = g.scope_start[g.edge_factor[edge]], g.scope_start[g.edge_factor[edge] + 1]
    free_edge, free_stride, digit = stack_ints(32), stack_ints(32), stack_ints(32)
    free, position, stride, own_stride = 0, 0, 1, 0
    for other in range(last - 1, first - 1, -1):
        if other == edge:
            own_stride = stride
        elif given[other - first] != UNDECIDED:
            position += given[other - first] * stride
        else:
            free_edge[free], free_stride[free], digit[free] = other, stride, 0
            free += 1
        stride *= edge_size(g, other)
    size, reads = edge_size(g, edge), 0
    for value in range(size):
        out[value] = ZERO
    while True:
        amount = ONE
        for k in range(free):
            amount = times(amount, moved[g.edge_start[free_edge[k]] + digit[k]])
        for value in range(size):
            out[value] = plus(out[value], times(table[position + value * own_stride], amount))
        k, reads = 0, reads + size
        while k < free and g.edge_start[free_edge[k]] + digit[k] + 1 == g.edge_start[free_edge[k] + 1]:
            position -= digit[k] * free_stride[k]
            digit[k] = 0
            k += 1
        if k == free:
            return reads
        digit[k] += 1
        position += free_stride[k]
