"""Removing the values that cannot beat the best assignment."""

from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.reduction import Reduction, in_order
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import filter
from ringbound.engine.arrays import Flags, Floats, Ints, above_minima, reduce_rows, row_entries
from ringbound.engine.factors.holdings import refresh_holdings, write_messages
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import dual_bound, own_edges
from ringbound.engine.problem.bounds import Rounding
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import AMOUNTS, Move, Proof, Region, Remove, Step


class Pruning:
    """The values that stay under `cutoff` when their excess in their variable and its factors joins the dual bound.

    The values of the assignment `spared` stay in any case, so that searches can go on from it.
    """

    def __init__(self, net: Network, rounding: Rounding, cutoff: float, spared: Ints | None) -> None:
        graph, self.part, self.bound = net.graph, net.part, dual_bound(net)
        excess, self.amounts = excesses(net)
        hopeless = rounding.hopeless(self.bound, cutoff)
        self.kept: Flags = np.isfinite(filter(Factor(["value"], excess), Factor((), self.bound.cost), hopeless).table)
        if spared is not None:
            self.kept[graph.value_start[:-1] + spared] = True

    def share_left(self, part: Part) -> float:
        """The share of a part's allowed table entries that the kept values leave."""
        return _entries(part, self.kept) / _entries(part, np.isfinite(part.unary))

    def of(self, part: Part) -> Reduction:
        """The part with all other values forbidden. Its proof makes the bound's moves, removes them, and moves back."""
        smaller = replace(part, unary=np.where(self.kept, part.unary, np.inf))
        return Reduction(smaller, lift=lambda proof: in_order(self._steps, proof.steps))

    def _steps(self) -> list[Step]:
        part, proof = self.part, self.bound.proof or Proof()
        steps = proof.steps()
        for variable, kept in enumerate(np.split(self.kept, part.graph.value_start[1:-1])):
            if not kept.all():
                edges = part.edges(variable).tolist()
                moves = [Move(*part.edge_regions(e)[::-1], part.edge_vector(self.amounts, e).table) for e in edges]
                region = Region((int(part.variable_ids[variable]),))
                steps += [*moves, Remove(region, np.flatnonzero(~kept)), *_undone(moves)]
        made = [step for block in proof.blocks for key, step in block() if key[0] == AMOUNTS and isinstance(step, Move)]
        return steps + _undone(made)


def excesses(net: Network) -> tuple[Floats, Floats]:
    """By how much each value would raise the dual bound, and the share of each edge's factor in that."""
    graph, marginals = net.graph, np.empty(len(net.moved))
    net.fitted(write_messages)(graph, net.tables, net.moved, own_edges(net), marginals)
    amounts = np.nan_to_num(above_minima(marginals + net.moved, graph.edge_start)[0], posinf=0)
    net.fitted(refresh_holdings)(graph, net.unary, net.moved, net.held)
    slots = row_entries(graph.value_start, graph.edge_variable)
    return above_minima(net.held, graph.value_start)[0] + np.bincount(slots, amounts, len(net.held)), amounts


def _undone(moves: list[Move]) -> list[Step]:
    return [Move(move.target, move.source, move.amount) for move in reversed(moves)]


def _entries(part: Part, allowed: Flags) -> float:
    graph = part.graph
    sizes = reduce_rows(np.add, allowed.astype(float), graph.value_start, 0)
    return float(1 + sizes.sum() + reduce_rows(np.multiply, sizes[graph.edge_variable], graph.scope_start, 1).sum())
