"""Removing values that can be in no solution, so that every marginal at a remaining value is finite."""

import functools
import operator
from collections.abc import Iterator

import numpy as np

from ringbound.engine.arrays import Array, Flags, Ints, reduce_rows, row_entries
from ringbound.engine.factors.queries import forget, message
from ringbound.engine.jit.kernel import ReadingKernel
from ringbound.engine.jit.primitives import ZERO, raw
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.exchange import share
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import REMOVALS, Proof, Region, Remove, Step

_DIAGRAMS = 2  # beside 1 for forbidden tuples


@planned
def make_consistent(net: Network) -> bool:
    """Propagate the forbidden tuples, once. Every pattern that moves amounts starts with this.

    Returns whether any host has a diagram, which the same message tells.
    """
    zero = net.semiring.zero
    own = _DIAGRAMS if net.part.diagrams else int((net.tables == zero).any() or (net.unary == zero).any())
    if found := net.link.total("forbidden", own, max):
        propagate(net)
    return found == _DIAGRAMS


def propagate(net: Network) -> None:
    """Remove values until each has an allowed tuple in every factor (generalised arc consistency)."""
    graph, zero = net.graph, net.semiring.zero
    is_waiting = np.ones(len(graph.table_start), bool)
    log = np.empty(2 * len(net.unary), np.int64)
    while True:
        alive = net.unary != zero
        share(net, "removed", alive, "variable vector")
        if net.in_pieces:
            lost = ~alive & (net.unary != zero)
            net.removals += Proof((functools.partial(_told_steps, net.part, lost, net.removal_rounds),))
        net.unary[~alive] = net.held[~alive] = zero
        removed = ~alive[row_entries(graph.value_start, graph.edge_variable)]
        newly = reduce_rows(np.logical_or, removed & (net.moved != zero), graph.edge_start, False)
        is_waiting[graph.edge_factor[newly]] = True
        net.moved[removed] = zero

        waiting, count = np.argsort(~is_waiting, kind="stable"), int(is_waiting.sum())
        removals, _ = net.part.general(remove_unsupported)(
            graph, net.tables, net.unary, net.moved, net.part.owned, waiting, count, is_waiting, log, net.scratch
        )
        net.removal_rounds += 1
        if net.certify and removals:
            steps = functools.partial(_removal_steps, net.part, log[: 2 * removals].copy(), net.removal_rounds)
            net.removals += Proof((steps,))
        if not net.link.total("removals", removals, operator.add):
            return


def free_variables(net: Network) -> tuple[Flags, Ints]:
    """Which variables still have a choice, and the first remaining value of each."""
    make_consistent(net)
    graph, alive = net.graph, net.unary != net.semiring.zero
    value = np.arange(len(alive)) - np.repeat(graph.value_start[:-1], graph.size)
    first = reduce_rows(np.minimum, np.where(alive, value, np.repeat(graph.size - 1, graph.size)), graph.value_start, 0)
    return reduce_rows(np.add, alive.astype(np.int64), graph.value_start, 0) > 1, first


def _told_steps(part: Part, lost: Flags, round_number: int) -> Iterator[tuple[tuple[int, ...], Step]]:
    """The ghosts' values that their hosts have removed, for reasons that only those know."""
    for variable in np.flatnonzero(reduce_rows(np.logical_or, lost, part.graph.value_start, False)).tolist():
        values = np.flatnonzero(lost[slice(*part.graph.value_start[variable : variable + 2])])
        yield (REMOVALS, round_number, 1), Remove(Region((int(part.variable_ids[variable]),)), values)


def _removal_steps(part: Part, log: Ints, round_number: int) -> Iterator[tuple[tuple[int, ...], Step]]:
    for edge, value in log.reshape(-1, 2).tolist():
        variable, factor = part.edge_regions(edge)
        yield (REMOVALS, round_number), Remove(variable, np.array([value]), witness=factor)


@ReadingKernel
def remove_unsupported(
    graph: Graph,
    tables_: Array,
    unary: Array,
    moved_: Array,
    owned: Flags,
    waiting: Ints,
    count: int,
    is_waiting: Flags,
    log: Ints,
    scratch: Array,
) -> tuple[int, int]:
    """Revise the first `count` factors of the stack `waiting`, and those affected, until nothing changes.

    Each removal adds its edge and value to `log`. Returns the numbers of removals and of entries read.
    """
    g, tables, moved, support = raw(graph), raw(tables_), raw(moved_), raw(scratch)
    removals = reads = 0
    while count:
        count -= 1
        factor = waiting[count]
        is_waiting[factor] = False
        forget(g, factor)
        for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
            variable = g.edge_variable[edge]
            if not owned[variable]:
                continue
            reads += message(g, tables, moved, edge, support)
            for value in range(g.size[variable]):
                if support[value] != ZERO or unary[g.value_start[variable] + value] == ZERO:
                    continue
                unary[g.value_start[variable] + value] = ZERO
                log[2 * removals], log[2 * removals + 1] = edge, value
                removals += 1
                for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
                    moved[g.edge_start[g.incident[k]] + value] = ZERO
                    affected = g.edge_factor[g.incident[k]]
                    if affected != factor and not is_waiting[affected]:
                        is_waiting[affected], waiting[count] = True, affected
                        count += 1
    return removals, reads
