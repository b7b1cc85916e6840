"""`auto` on a part of a problem, for a budget of effort."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.methods import METHODS
from ringbound.algorithms.auto.portfolio import Portfolio
from ringbound.algorithms.auto.presolve.reduction import in_order
from ringbound.algorithms.auto.resuming import kept
from ringbound.algorithms.auto.work import Standing, network_like, network_with, rounding_of
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import choose_in_turn, colour_stages
from ringbound.engine.patterns.totals import dual_bound, total_cost
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.part import Part


class Found(NamedTuple):
    """The best assignment, its cost, and a bound on the part's optimum."""

    assignment: Ints
    cost: float
    bound: Bound


def solve_part(
    like: Network,
    part: Part,
    *,
    amounts: Floats | None = None,
    start: Ints | None = None,
    cutoff: float = math.inf,
    effort: float,
    for_bound: bool = True,
    memory: float = 500,
) -> Found:
    """Solve a part whose variables are all its own, with the clock, seed and threads of `like`.

    It starts from these `amounts` on the part's edges and this assignment, looks only under `cutoff`, and stops after
    about so much `effort` in nominal nanoseconds. `for_bound` says that the bound will be added to other parts'. Its
    proof then filters nothing and uses no dominance, since a value that is poor here may be good for the whole.
    """
    like = replace(like, certify=like.certify and for_bound)
    net = network_like(like, part)
    begun = network_with(net, net.moved if amounts is None else amounts)
    best = choose_in_turn(begun, colour_stages(begun)) if start is None else start.copy()
    bound, cost = dual_bound(begun), total_cost(net, best)
    is_whole = not for_bound and all((own == np.rint(own)).all() for own in (part.tables, part.unary, part.constant))
    rounding = rounding_of(part, int(is_whole and not part.diagrams))
    standing = Standing(best, cost, min(cost, cutoff), bound.cost, rounding.units.step)
    standing.filter_at = math.inf if for_bound else None
    earlier = None if amounts is None else kept(begun, np.arange(len(part.unary)), begun.moved)
    for work in Portfolio(net, standing, rounding, memory, METHODS, earlier).until_closed():
        best = best if work.assignment is None else work.assignment
        if work.bound and (work.bound.proof or not net.certify) and rounding.safe(work.bound) > rounding.safe(bound):
            bound = work.bound
        if standing.effort >= effort:
            break
    proof = bound.proof and in_order(bound.proof.steps)
    return Found(best, total_cost(net, best), Bound(rounding.safe(bound), proof=proof))
