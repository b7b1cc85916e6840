"""The default algorithm: answer at once, simplify, then race several methods from both ends of the gap."""

import functools
from collections.abc import Iterator

import numpy as np

from ringbound.algorithms.auto.beyond_sums import beyond_sums
from ringbound.algorithms.auto.methods import METHODS
from ringbound.algorithms.auto.portfolio import Portfolio
from ringbound.algorithms.auto.race import take
from ringbound.algorithms.auto.resuming import kept
from ringbound.algorithms.auto.work import HUGE, Standing, Work
from ringbound.algorithms.expanding import on_tables
from ringbound.algorithms.message_passing.qr import qr_plus
from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.algorithms.rules import handshake
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import best_held
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.patterns.totals import dual_bound, total_cost
from ringbound.engine.problem.amounts import Piece
from ringbound.engine.problem.bounds import Rounding
from ringbound.engine.problem.expansion import entries_as_tables, is_small
from ringbound.engine.runtime import Progress

_ENTRIES_PER_ARC = 4  # diagrams that save less than this are better off as tables


@algorithm("auto", guarantee="bound", runtimes=("local",), needs=ORDER, wide=True, resumes="whole")
def auto(net: Network, *, memory: float = 2000) -> Iterator[Progress]:
    """Simplification, cluster tightening, annealing, elimination and search, each within `memory` megabytes."""
    require_range("memory", memory, 0)
    if not net.semiring.additive:
        yield from beyond_sums(net, functools.partial(auto, memory=memory), memory)
        return
    diagrams = net.part.diagrams
    if diagrams and all(is_small(d) and entries_as_tables(d) <= _ENTRIES_PER_ARC * d.arcs for d in diagrams):
        yield from on_tables(functools.partial(auto, memory=memory), net)
        return
    assert net.problem is not None
    rounding, first = Rounding(net.problem), _first_answer(net)
    assert first.assignment is not None and first.cost is not None and first.bound is not None
    standing = Standing(
        first.assignment, first.cost, min(first.cost, rounding.cap_cutoff()), first.bound.cost, rounding.units.step
    )
    if (net.part.initial >= 0).any():
        take(net, standing, Work(0, np.where(net.part.initial >= 0, net.part.initial, first.assignment)))
    yield first._replace(assignment=standing.assignment, cost=standing.cost)

    brought = kept(net, np.arange(len(net.unary)), net.moved) if net.resumed else None  # by another algorithm's result
    portfolio = Portfolio(net, standing, rounding, memory, METHODS, net.earlier_presolved or brought)
    for work in portfolio:
        cost = None if work.assignment is None else total_cost(net, work.assignment)
        moved = portfolio.amounts.moved if diagrams and portfolio.amounts else net.moved  # those are not presolved
        amounts = Piece(net.part.own_ids, net.part.factor_ids, moved, presolved=portfolio.amounts)
        yield Progress(work.assignment, cost, work.bound, amounts=amounts)


def _first_answer(net: Network) -> Progress:
    if not net.part.diagrams:
        if len(net.part.factor_ids) <= HUGE:
            return next(qr_plus(net))
        sweep(net, handshake)
    assignment = best_held(net)
    return Progress(assignment, total_cost(net, assignment), dual_bound(net))
