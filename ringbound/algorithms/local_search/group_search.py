"""Local search by groups: each leader finds the best joint move of its groups, given all other values.

Sums are minimised by the hand-written kernel of `subproblem`, which can take large groups. In any other semiring the
operators build the group's joint table.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.local_search.group_moves import BestMoves, find_stale, solve_groups
from ringbound.algorithms.local_search.groups import GroupShape, groups_led_by
from ringbound.algorithms.local_search.neighbourhood import neighbourhood
from ringbound.algorithms.local_search.search import starting_values
from ringbound.algorithms.local_search.subproblem import OUTSIDE
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine
from ringbound.engine.arrays import Ints, reduce_rows, row_entries
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import improve, is_gain
from ringbound.engine.patterns.exchange import share
from ringbound.engine.runtime import Progress

DEFAULT_EFFORT = 20_000_000
LOCAL_OPTIMUM = "local_optimum"  # the statistic by which a finished search says what it has reached

_LARGEST_JOINT = 2**22
_INTERPRETED_TUPLES = 1000  # plain Python tries this many in a few hundredths of a second


class GroupTotals(NamedTuple):
    """Counts of the groups, and of the table entries read. `slack` is the most gain that rounding may have hidden."""

    groups: int
    unsettled: int
    too_large: int
    reads: int
    slack: float

    def join(self, other: "GroupTotals") -> "GroupTotals":
        groups, unsettled, too_large, reads = map(operator.add, self[:4], other[:4])
        return GroupTotals(groups, unsettled, too_large, reads, max(self.slack, other.slack))


class GroupSearch:
    """The groups that a host leads. Indices are those of `view`, which has all that the groups' costs depend on."""

    def __init__(self, net: Network, criterion: GroupShape, effort: int) -> None:
        self.net, self.criterion, self.effort = net, criterion, min(effort, 2**56)
        self.view = view = neighbourhood(net, criterion.radius)
        self.groups = groups = groups_led_by(view.own_variables, view.graph, criterion, net.clock)
        self.values, self.reads = starting_values(view, net.seed), 0
        with net.link.setting_up():
            wide = net.link.total("wide", bool(net.part.diagrams), operator.or_)
        if wide:  # a group sees only whether a diagram holds, and not how far it is from that
            share(net, "value", start := starting_values(net.part, net.seed), "variable")
            self.values[view.variable_ids.searchsorted(net.part.variable_ids)] = improve(net, start)
        count, variables = len(groups.leader), len(self.values)
        gains, stale = np.zeros((3, count)), np.ones(count, np.int64)
        seen, rank = np.full(variables, -1), np.full(variables, OUTSIDE)
        self.best = BestMoves(np.zeros_like(groups.members), gains[0], gains[1], gains[2], stale, seen, rank)
        bits = reduce_rows(np.add, np.log2(view.graph.size)[groups.members], groups.start, 0)
        self._small = bits.max(initial=0) <= math.log2(_INTERPRETED_TUPLES)

    def stale(self) -> Ints:
        """The groups that have not been solved for the present values."""
        find_stale(self.view.graph, self.groups, self.best, self.values)
        return np.flatnonzero(self.best.stale)

    def gainful(self) -> Ints:
        """The groups whose last solution was a move."""
        return np.flatnonzero((self.best.mended > 0) | (self.best.saved > 0))

    def solve(self, chosen: Ints, moving: bool = False) -> None:
        """Find the best moves of the chosen groups. If `moving`, make each in turn, for as long as there is time."""
        problem = self.view.graph, self.view.tables, self.view.unary, self.groups
        solve = self.view.general(solve_groups)
        while len(chosen):
            self.net.clock.check()
            state = self.best, self.values, self.effort, moving
            if self.net.semiring.additive:
                done, reads = (solve if self._small else solve.compiled)(chosen, *problem, *state)
            else:
                done, reads = 1, self._solve_on_tables(int(chosen[0]), moving)
            self._small = True  # the kernel stays compiled, and the plain call is quicker
            chosen, self.reads = chosen[done:], self.reads + int(reads)
            if moving and self.net.clock.remaining <= 0:
                return

    def _solve_on_tables(self, group: int, moving: bool) -> int:
        """Find a group's best move in its joint table; if that is too large, a member's. Returns the entries read."""
        view, found, (members, joint) = self.view, self.best, self.move(group)
        fits = np.prod(view.graph.size[members], dtype=float) <= min(self.effort, _LARGEST_JOINT)
        joint[:], found.stale[group], found.slack[group], reads = self.values[members], 0, 0 if fits else math.inf, 0
        found.mended[group] = found.saved[group] = 0
        for some in [members] if fits else members[:, None]:
            ids, factors = (
                view.variable_ids[some].tolist(),
                np.unique(view.graph.edge_factor[view.graph.incident[row_entries(view.graph.incident_start, some)]]),
            )
            others = {
                int(view.variable_ids[v]): self.values[v] for f in factors for v in view.scope(f) if v not in some
            }
            tables = [
                *(view.variable_vector(view.unary, v) for v in some),
                *(as_table(view, f).given(others) for f in factors),
            ]
            soft = [Factor(f.scope, np.where(f.table == np.inf, f.semiring.one, f.table), f.semiring) for f in tables]
            costs = combine(*soft).aligned(ids).ravel()
            broken = combine(*(Factor(f.scope, f.table == np.inf) for f in tables)).aligned(ids).ravel()
            old, new = (
                int(np.ravel_multi_index(self.values[some], view.graph.size[some])),
                int(np.lexsort((costs, broken))[0]),
            )
            reads += len(costs)
            if is_gain(costs, broken, old, new):
                found.mended[group], found.saved[group] = (
                    broken[old] - broken[new],
                    np.nan_to_num(float(costs[old]) - float(costs[new])),
                )
                joint[np.isin(members, some)] = np.unravel_index(new, view.graph.size[some])
                if moving:
                    self.values[members], found.seen[members] = joint, -1
                break
        return reads

    def move(self, group: int) -> tuple[Ints, Ints]:
        """A group's members, and their values after its best move."""
        slots = slice(*self.groups.start[group : group + 2])
        return self.groups.members[slots], self.best.values[slots]

    def totals(self) -> GroupTotals:
        slack, solved = self.best.slack, np.isfinite(self.best.slack)
        unsettled = len(np.union1d(self.stale(), self.gainful()))
        return GroupTotals(len(slack), unsettled, int((~solved).sum()), self.reads, float(slack[solved].max(initial=0)))


def with_totals(progress: Progress, criterion: GroupShape, totals: GroupTotals) -> Progress:
    """Add what all hosts' groups say about the assignment. It is a local optimum if each is solved and cannot gain."""
    counts = {"groups": totals.groups, "groups_too_large": totals.too_large, "evaluations": totals.reads}
    statistics: dict[str, Any] = {**(progress.statistics or {}), **counts}
    note = None
    if totals.too_large and not totals.unsettled:
        note = (
            f"{totals.too_large:,} of {totals.groups:,} groups were too large to solve, so the assignment may not "
            f"be {criterion} optimal and there is no guarantee. Raise the parameter effort, or choose smaller groups."
        )
    elif not totals.unsettled:
        statistics[LOCAL_OPTIMUM] = {"t": criterion.t, "k": criterion.k, "slack": totals.slack}
    return progress._replace(statistics=statistics, note=note)
