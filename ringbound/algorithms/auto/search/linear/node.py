"""A part under a set of remaining values: its bound, the values that the bound rules out, and an assignment."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.pruning import excesses
from ringbound.algorithms.auto.search.linear.program import LinearProgram
from ringbound.algorithms.auto.work import MILLISECOND, Work, sweep_effort
from ringbound.algorithms.rules import fglp
from ringbound.engine.arrays import Flags, Floats, Ints, finite_ranges, reduce_rows
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.factors.table.answers import UNDECIDED
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent, propagate
from ringbound.engine.patterns.decoding import choosing, improve, undecided
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.proof import Proof

WHOLE = 1 - 1e-6  # a weight that is 1, but for the tolerances of HiGHS


class LinearNode:
    """One network, set to one node of a search after another. Without a program, sweeps alone move its amounts.

    `multipliers` are those of the program's cliques. No assignment that is allowed costs more than `ceiling`.
    """

    def __init__(self, net: Network, program: LinearProgram | None) -> None:
        make_consistent(net)
        part, self.net, self.program, self._starts = net.part, net, program, net.graph.value_start
        self.multipliers = np.zeros(0)
        self.weights: Floats | None = None
        self.pass_effort = 0.05 * MILLISECOND + sweep_effort(part.table_sizes.sum(), len(net.moved), 0)
        ranges = np.hstack([factor_ranges(part), finite_ranges(part.unary, self._starts[:-1], net.graph.size)])
        highest = math.fsum([part.constant, *ranges[1].tolist()])
        self._span = float(np.ptp(ranges, axis=0).sum()) or 1.0
        self.ceiling = highest + 1e-9 * (float(np.abs(ranges).sum()) + abs(part.constant))

    @property
    def alive(self) -> Flags:
        return np.isfinite(self.net.unary)

    @property
    def is_whole(self) -> bool:
        """Whether the linear program has chosen a value for every variable."""
        return self.weights is not None and bool(np.abs(self.weights - np.rint(self.weights)).max() < 1 - WHOLE)

    def values_left(self, alive: Flags) -> Ints:
        return reduce_rows(np.add, alive.astype(np.int64), self._starts, 0)

    def restrict(self, alive: Flags) -> None:
        """From now on, the network's proofs hold only for these values."""
        net, self.net.removals, self.multipliers = self.net, Proof(), np.zeros(0)
        net.unary[:], net.moved[np.isinf(net.moved)] = np.where(alive, net.part.unary, np.inf), 0
        propagate(net)

    def relax(self) -> Generator[Work, None, Bound]:
        """Take the linear program's amounts, or else keep those of the node before."""
        program, self.weights = self.program, None
        if program:
            yield from map(Work, program.solve(self.alive, self.net.clock))
            self.weights = program.weights
        if not program or program.duals is None or program.weights is not None:
            return self._moved(program.duals if program else None)
        for power in range(6):
            if (bound := self._moved(program.duals * self._span * 16**power)).cost > self.ceiling + self._span:
                return bound
        return self._moved(0 * program.duals)

    def _moved(self, duals: Floats | None) -> Bound:
        net, program = self.net, self.program
        if program and duals is not None:
            np.copyto(net.moved, program.amounts(duals), where=np.isfinite(net.moved))
            self.multipliers = program.multipliers(duals)
            used = np.flatnonzero(self.multipliers).tolist()
            members = [program.cliques[k] for k in used]
            paid = np.repeat(self.multipliers[used], list(map(len, members)))
            loads = np.bincount(np.concatenate([np.zeros(0, np.int64), *members]), paid, len(net.unary))
            np.copyto(net.unary, net.part.unary + loads, where=self.alive)
        net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)
        return self.bound()

    def tighten(self) -> Bound:
        """A sweep, which sees what the linear program does not, such as that a sum takes only some totals."""
        sweep(self.net, fglp)
        return self.bound()

    def bound(self) -> Bound:
        bound = dual_bound(self.net)
        if paid := math.fsum(self.multipliers.tolist()):
            size, terms = paid * len(self._starts), len(self.multipliers)
            return replace(bound, cost=bound.cost - paid, moved=bound.moved + size, extra_terms=terms, proof=None)
        return bound

    def excess(self) -> Floats:
        """By how much each value would raise the bound."""
        return excesses(self.net)[0]

    def assignment(self) -> Ints:
        """The values that the linear program is sure of, the others chosen in turn, and then improved one by one."""
        net, known = self.net, undecided(self.net)
        if self.weights is not None:
            sure = np.flatnonzero(self.weights > WHOLE)
            variables = self._starts.searchsorted(sure, "right") - 1
            known[variables] = sure - self._starts[variables]
        if not len(open_variables := np.flatnonzero(known == UNDECIDED)):
            return known
        choosing(net, known)(open_variables, net.unary, known)
        return improve(net, known)
