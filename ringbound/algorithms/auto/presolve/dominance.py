"""Dead-end elimination: a value goes if another is no worse, whatever the other variables take."""

import math
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.reduction import Reduction, in_order
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.factors.table.answers import positions_along
from ringbound.engine.factors.table.dense import edge_strides
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import Dominated, Step

_RIVALS = 6  # the values that may dominate: those that are cheapest beside the known assignment
_WORTH_REPEATING = 0.02  # the share of the values that a pass must remove
_WORTH_COPYING = 0.15  # and all passes, to repay making smaller tables
_MARGIN = 1e-12  # of the entries' sizes, which covers all rounding


def without_dominated_values(part: Part, known: Ints, whole_numbers: bool) -> Reduction:
    """The part with dominated values forbidden. An assignment goes forward to one that is no worse.

    Only variables whose factors are all binary are tried. The part's regions must be those of the problem itself.
    """
    graph, unary, reference, passes = part.graph, part.unary.copy(), known.copy(), list[Ints]()
    exact = whole_numbers and np.abs(np.nan_to_num(part.tables, posinf=0)).max(initial=0) * len(graph.incident) < 2**50
    while not passes or len(passes[-1]) > _WORTH_REPEATING * len(unary):
        log = np.empty(3 * len(unary), np.int64)
        count = _remove(graph, part.tables, edge_strides(graph), unary, reference, 0.0 if exact else _MARGIN, log)
        passes.append(log[: 3 * count].reshape(-1, 3))
    removals = np.concatenate(passes).tolist()
    if len(removals) <= _WORTH_COPYING * len(unary):
        return Reduction(part)

    def shrink(assignment: Ints) -> Ints:
        assignment = assignment.copy()
        for variable, value, better in removals:
            assignment[variable] = better if assignment[variable] == value else assignment[variable]
        return assignment

    def steps() -> list[Step]:
        return [Dominated(int(part.variable_ids[variable]), value, better) for variable, value, better in removals]

    return Reduction(replace(part, unary=unary), shrink=shrink, lift=lambda proof: in_order(steps, proof.steps))


@kernel
def _remove(
    graph: Graph, tables_: Floats, strides: Ints, unary_: Floats, reference: Ints, margin: float, log: Ints
) -> int:
    """One pass. Each removal adds its variable, its value and the better value to `log`. Returns their number."""
    g, tables, unary, removals = raw(graph), raw(tables_), raw(unary_), 0
    price, rank = np.empty(len(unary_)), np.empty(len(unary_))
    for variable in range(len(reference)):
        size, cost, binary = g.size[variable], shifted(unary, g.value_start[variable]), True
        for value in range(size):
            price[value] = cost[value]
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            factor = g.edge_factor[g.incident[k]]
            binary &= g.scope_start[factor + 1] - g.scope_start[factor] == 2
            first, stride = positions_along(g, g.incident[k], reference)
            for value in range(size):
                price[value] += tables[first + value * stride]
        for value in range(size):
            rank[value] = price[value]
        for _ in range(min(size, _RIVALS) if binary else 0):
            better = 0
            for value in range(size):
                better = value if rank[value] < rank[better] else better
            if rank[better] == math.inf:
                break
            rank[better] = math.inf
            for value in range(size):
                if value == better or cost[value] == math.inf or price[value] < price[better]:
                    continue
                if _is_dominated(
                    g, tables, strides, unary, reference, variable, value, better, price[value] - price[better], margin
                ):
                    cost[value] = rank[value] = math.inf
                    reference[variable] = better if reference[variable] == value else reference[variable]
                    log[3 * removals], log[3 * removals + 1], log[3 * removals + 2] = variable, value, better
                    removals += 1
    return removals


def _is_dominated(
    g: Graph,
    tables: Floats,
    strides: Ints,
    unary: Floats,
    reference: Ints,
    variable: int,
    value: int,
    better: int,
    lead: float,
    margin: float,
) -> bool:
    """Whether changing to `better` never costs more. `lead`, its saving beside the reference, ends the sum early."""
    own, theirs = unary[g.value_start[variable] + value], unary[g.value_start[variable] + better]
    saved = own - theirs - margin * (abs(own) + abs(theirs))
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        edge = g.incident[k]
        factor = g.edge_factor[edge]
        other = 2 * g.scope_start[factor] + 1 - edge
        neighbour, stride, least = g.edge_variable[other], strides[other], math.inf
        row = shifted(tables, g.table_start[factor] + value * strides[edge])
        better_row = shifted(tables, g.table_start[factor] + better * strides[edge])
        for partner in range(g.size[neighbour]):
            own, theirs = row[partner * stride], better_row[partner * stride]
            if own < math.inf and unary[g.value_start[neighbour] + partner] < math.inf:
                if theirs == math.inf:
                    return False
                least = min(least, own - theirs - margin * (abs(own) + abs(theirs)))
        saved += least
        lead += least - (row[reference[neighbour] * stride] - better_row[reference[neighbour] * stride])
        if lead < 0:
            return False
    return bool(saved >= 0)
