"""The problem under a set of remaining values: its bound, the values that the bound rules out, and an assignment."""

import numpy as np

from ringbound.algorithms.auto.search.linear.linear_program import LinearProgram, fits
from ringbound.algorithms.auto.work import STEP
from ringbound.algorithms.rules import fglp
from ringbound.engine.arrays import Flags, Floats, Ints, above_minima, reduce_rows, row_entries
from ringbound.engine.factors.holdings import refresh_holdings, write_messages
from ringbound.engine.factors.table.answers import UNDECIDED
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent, propagate
from ringbound.engine.patterns.decoding import choosing, improve, undecided
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.patterns.totals import dual_bound, own_edges
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.proof import Proof

_WHOLE = 1 - 1e-6  # a weight that is 1, but for the tolerances of HiGHS


class Node:
    """One network, set to one node of a search after another. `weights` are the linear program's, if there is one."""

    def __init__(self, net: Network, memory: float) -> None:
        make_consistent(net)
        self.net, self._starts = net, net.graph.value_start
        self._program = LinearProgram(net.part) if fits(net.part) and memory >= 1 else None
        self.weights: Floats | None = None

    @property
    def alive(self) -> Flags:
        return np.isfinite(self.net.unary)

    @property
    def is_slow(self) -> bool:
        """Whether the first `relax` may outlast a time limit."""
        return self._program is not None and self._program.effort > STEP

    @property
    def is_whole(self) -> bool:
        """Whether the linear program has chosen a value for every variable."""
        return self.weights is not None and bool(np.abs(self.weights - np.rint(self.weights)).max() < 1 - _WHOLE)

    def values_left(self) -> Ints:
        return reduce_rows(np.add, self.alive.astype(np.int64), self._starts, 0)

    def restrict(self, alive: Flags) -> None:
        """From now on, the network's proofs hold only for these values."""
        net, self.net.removals = self.net, Proof()
        net.unary[:], net.moved[np.isinf(net.moved)] = np.where(alive, net.part.unary, np.inf), 0
        propagate(net)

    def relax(self) -> None:
        """Start from the linear program's amounts, or else from those of the node before."""
        net, self.weights = self.net, None
        if self._program and (solved := self._program.solve(self.alive, net.clock)):
            np.copyto(net.moved, solved[0], where=np.isfinite(net.moved))
            self.weights = solved[1]
        net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)

    def tighten(self) -> Bound:
        """A sweep, which sees what the linear program does not: that a sum takes only some totals."""
        sweep(self.net, fglp)
        return dual_bound(self.net)

    def excess(self) -> Floats:
        """By how much each value would raise the bound."""
        net, graph, marginals = self.net, self.net.graph, np.empty(len(self.net.moved))
        net.fitted(write_messages)(graph, net.tables, net.moved, own_edges(net), marginals)
        of_factors = np.nan_to_num(above_minima(marginals + net.moved, graph.edge_start)[0], posinf=0)
        slots = row_entries(graph.value_start, graph.edge_variable)
        return np.asarray(above_minima(net.held, graph.value_start)[0] + np.bincount(slots, of_factors, len(net.held)))

    def assignment(self) -> Ints:
        """The values that the linear program is sure of, the others chosen in turn, and then improved one by one."""
        net, known = self.net, undecided(self.net)
        if self.weights is not None:
            sure = np.flatnonzero(self.weights > _WHOLE)
            variables = self._starts.searchsorted(sure, "right") - 1
            known[variables] = sure - self._starts[variables]
        choosing(net, known)(np.flatnonzero(known == UNDECIDED), net.unary, known)
        return improve(net, known)

    def branching_value(self, excess: Floats, alive: Flags, conflicts: Floats) -> int:
        """A value to try and then to rule out: that of most weight at the variable that is most in doubt."""
        left = reduce_rows(np.add, alive.astype(np.int64), self._starts, 0)
        weights = alive * (1e-9 + (0 if self.weights is None else self.weights))
        doubt = np.maximum(_WHOLE - reduce_rows(np.maximum, weights, self._starts, 0), 1e-6)
        variable = int(np.where(left > 1, doubt * conflicts / np.maximum(left, 1), -1).argmax())
        own = slice(*self._starts[variable : variable + 2])
        return int(own.start + np.lexsort((excess[own], -weights[own]))[0])
