"""The cost of an assignment, looked up again only where it has changed."""

from ringbound.engine.arrays import Flags, Floats, Ints
from ringbound.engine.factors.queries import entry, is_diagram
from ringbound.engine.factors.table.answers import position
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import HAS_DIAGRAMS, raw, stack_ints, will_read
from ringbound.engine.jit.sums import Sum, combined
from ringbound.engine.problem.graph import Graph, factor_of, first_edge, value_start

_FEW = 4  # once one factor in so many is stale, reading all of them in order is quicker
_BLOCK = 64


@kernel
def assignment_cost(
    graph: Graph,
    tables_: Floats,
    unary_: Floats,
    owned: Flags,
    previous: Ints,
    entries: Floats,
    stale_: Ints,
    assignment_: Ints,
) -> Sum:
    """The cost of the `owned` variables, and of the factors whose first variable is one of them.

    `entries` has each factor's and then each variable's cost at the `previous` assignment. Both are brought up to date.
    `stale_` is scratch space.
    """
    g, tables, unary, assignment, stale = raw(graph), raw(tables_), raw(unary_), raw(assignment_), raw(stale_)
    factors, count = len(graph.table_start), 0
    for variable in range(len(previous)):
        if previous[variable] != assignment[variable]:
            previous[variable] = assignment[variable]
            if owned[variable]:
                entries[factors + variable] = unary[value_start(g, variable) + assignment[variable]]
            for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
                if count * _FEW < factors:
                    stale[count], count = factor_of(g, g.incident[k]), count + 1
    every = count * _FEW >= factors
    # Finding a block's entries first lets their loads overlap.
    found, positions = stack_ints(_BLOCK), stack_ints(_BLOCK)
    for begin in range(0, factors if every else count, _BLOCK):
        size = 0
        for k in range(begin, min(begin + _BLOCK, factors if every else count)):
            factor = k if every else stale[k]
            if not owned[g.edge_variable[first_edge(g, factor)]]:
                continue
            if HAS_DIAGRAMS and is_diagram(g, factor):
                entries[factor] = entry(g, tables, factor, assignment)
            else:
                found[size], positions[size] = factor, position(g, factor, assignment)
                will_read(tables, positions[size])
                size += 1
        for k in range(size):
            entries[found[k]] = tables[positions[k]]
    return combined(entries)  # type: ignore[no-any-return]
