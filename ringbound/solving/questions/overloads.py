"""Overloads, such as 11 nurses for 12 places, which search is slow to refute and `auto`'s linear program is not."""

from collections.abc import Generator
from typing import Any

import numpy as np

from ringbound.algorithms.auto.search.linear.node import LinearNode
from ringbound.algorithms.auto.search.linear.program import MOST_COLUMNS, LinearProgram
from ringbound.engine.arrays import Flags, Ints, finite_ranges, reduce_rows
from ringbound.engine.clock import Clock
from ringbound.engine.network import Network
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import Remove

_MOST_ENTRIES = 2**24  # of tables, which the program spells out
_ROUNDS_OF_CUTS = 4
_NOISE = 1e-9


def overload(hard: Problem, clock: Clock) -> list[Ints] | None:
    """None unless the linear program proves that a problem whose entries are 0 or forbidden has no solution.

    The proof is a bound above 0, worked out from the problem itself. The answer is then two guesses at the factors that
    suffice for it: those that the program's duals use, and with them those that removed values beforehand.
    """
    if not hard.variable_count or hard.table_sizes.sum() > _MOST_ENTRIES:
        return None
    program = LinearProgram(part := Part.whole(hard))
    if program.tuples > MOST_COLUMNS:
        return None
    for _ in program.write():
        clock.check()
    node = LinearNode(Network(part, clock=clock, certify=True), program)
    for _ in range(_ROUNDS_OF_CUTS if node.values_left(node.alive).all() else 0):
        if Rounding(hard).safe(_finished(node.relax())) > 0:
            removers = [
                step.witness.key for step in node.net.removals.steps() if isinstance(step, Remove) and step.witness
            ]
            used = _used(node)
            return [_with_unary(hard, used), _with_unary(hard, np.union1d(used, np.array(removers, np.int64)))]
        if not program.cut_off():
            break
    return None


def _finished(steps: Generator[Any, None, Bound]) -> Bound:
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


def _used(node: LinearNode) -> Ints:
    """The factors that get amounts, and the binary ones between variables that pay for cliques."""
    net, graph, moved = node.net, node.net.graph, node.net.moved
    lowest, highest = finite_ranges(moved, graph.edge_start[:-1], np.diff(graph.edge_start))
    noise = _NOISE * max(np.abs(highest).max(initial=0), node.multipliers.max(initial=0))
    used: Flags = reduce_rows(np.logical_or, highest - lowest > noise, graph.scope_start, False)
    # A variable that has a value in no clique, and no amounts, can leave the cliques.
    least, most = finite_ranges(net.unary, graph.value_start[:-1], graph.size)
    pays = least > noise
    pays[graph.edge_variable[used[graph.edge_factor]]] = True
    pays &= most > noise
    used |= (np.diff(graph.scope_start) == 2) & reduce_rows(
        np.logical_and, pays[graph.edge_variable], graph.scope_start, True
    )
    return net.part.factor_ids[used]


def _with_unary(hard: Problem, factors: Ints) -> Ints:
    """And the tables over one of their variables, which a part holds as no factors."""
    scopes = [
        hard.scope(f) if f < hard.factor_count else hard.diagrams[f - hard.factor_count].scope for f in factors.tolist()
    ]
    unary = np.flatnonzero(np.diff(hard.scope_start) == 1)
    touched = np.isin(hard.scope_variables[hard.scope_start[unary]], np.concatenate([[], *scopes]))
    return np.union1d(factors, unary[touched])
