"""What variables and factors hold once amounts have moved, for many at a time."""

from ringbound.engine.arrays import Array, Ints
from ringbound.engine.factors.diagram.answers import arcs_on, best_path
from ringbound.engine.factors.queries import forget, is_diagram, message
from ringbound.engine.factors.table.answers import UNDECIDED, table_message
from ringbound.engine.jit.kernel import ReadingKernel, kernel
from ringbound.engine.jit.primitives import (
    HAS_DIAGRAMS,
    ONE,
    better,
    divide,
    plus,
    raw,
    shifted,
    stack_ints,
    times,
    will_read,
)
from ringbound.engine.problem.graph import Graph, arity_of, edge_size, edge_start, first_edge, size_of, value_start


def refresh_holding(g: Graph, unary: Array, moved: Array, variable: int, held: Array) -> None:
    start = value_start(g, variable)
    for value in range(size_of(g, variable)):
        total = ONE
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            total = times(total, moved[edge_start(g, g.incident[k]) + value])
        held[start + value] = divide(unary[start + value], total)


@kernel
def refresh_holdings(graph: Graph, unary_: Array, moved_: Array, held_: Array) -> None:
    """`refresh_holding` for every variable, with the same sums, but reading the amounts in order."""
    g, unary, moved, held = raw(graph), raw(unary_), raw(moved_), raw(held_)
    for slot in range(len(held_)):
        held[slot] = ONE
    for edge in range(len(graph.edge_variable)):
        start, first = value_start(g, g.edge_variable[edge]), edge_start(g, edge)
        will_read(moved, first + 256)
        for value in range(edge_size(g, edge)):
            held[start + value] = times(held[start + value], moved[first + value])
    for slot in range(len(held_)):
        held[slot] = divide(unary[slot], held[slot])


@ReadingKernel
def site_optima(
    graph: Graph,
    tables_: Array,
    unary_: Array,
    moved_: Array,
    variables: Ints,
    factors: Ints,
    out: Array,
    scratch: Array,
) -> int:
    """The best entry of each of the variables, then of each of the factors, from the tables and amounts alone."""
    g, tables, moved, vector, reads = raw(graph), raw(tables_), raw(moved_), raw(scratch), 0
    refresh_holdings(graph, unary_, moved_, scratch[: len(unary_)])
    for k in range(len(variables)):
        out[k] = optimum(shifted(vector, value_start(g, variables[k])), size_of(g, variables[k]))
    for k in range(len(factors)):
        edge = first_edge(g, factors[k])
        forget(g, factors[k])
        reads += message(g, tables, moved, edge, vector)
        for value in range(edge_size(g, edge)):
            vector[value] = times(vector[value], moved[edge_start(g, edge) + value])
        out[len(variables) + k] = optimum(vector, edge_size(g, edge))
    return reads


def optimum(vector: Array, size: int) -> Array:
    best = vector[0]
    for value in range(1, size):
        best = plus(best, vector[value])
    return best  # type: ignore[no-any-return]


@ReadingKernel
def write_messages(graph: Graph, tables_: Array, moved_: Array, edges: Ints, out_: Array) -> int:
    """Write what the factor tells the variable into each edge's vector of `out_`."""
    g, tables, moved, out, reads = raw(graph), raw(tables_), raw(moved_), raw(out_), 0
    for factor in range(len(graph.table_start) if HAS_DIAGRAMS else 0):
        forget(g, factor)
    for edge in edges:
        reads += message(g, tables, moved, edge, shifted(out, edge_start(g, edge)))
    return reads


@ReadingKernel
def choose_tuples(
    graph: Graph, tables_: Array, moved_: Array, factors: Ints, chosen_: Ints, optima_: Array, scratch: Array
) -> int:
    """Complete each factor's values in `chosen_`, which has one per edge, to the first of its best tuples.

    Every host of a factor therefore breaks ties alike. `optima_` gets the best entry of each wholly undecided factor.
    """
    g, tables, moved, chosen = raw(graph), raw(tables_), raw(moved_), raw(chosen_)
    optima, vector, given, reads = raw(optima_), raw(scratch), stack_ints(32), 0
    for factor in factors:
        if HAS_DIAGRAMS and is_diagram(g, factor):  # only ever asked with all undecided
            optima[factor] = best_path(g, moved, factor, chosen)
            for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                reads += arcs_on(g, edge)
            continue
        first = first_edge(g, factor)
        for axis in range(arity_of(g, factor)):
            given[axis] = chosen[first + axis]
        for axis in range(arity_of(g, factor)):
            if given[axis] != UNDECIDED:
                continue
            reads += table_message(g, tables, moved, first + axis, given, vector)
            amounts = shifted(moved, edge_start(g, first + axis))
            choice, best = 0, times(vector[0], amounts[0])
            for value in range(1, edge_size(g, first + axis)):
                entry = times(vector[value], amounts[value])
                wins = better(entry, best)
                choice, best = (value if wins else choice), (entry if wins else best)
            given[axis] = chosen[first + axis] = choice
            if axis == 0:
                optima[factor] = best
    return reads
