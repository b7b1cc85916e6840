"""The semidefinite bound of a Boolean problem with binary factors, which is far ahead of cycles if that is dense.

Rounds of cuts raise a branch's bound. Spins whose product it settles are merged. Where it rises too slowly, two spins
are made equal in one branch and opposite in the other.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ringbound.algorithms.auto.bounds import squares
from ringbound.algorithms.auto.bounds.spins import has_spins, spins_of
from ringbound.algorithms.auto.bounds.squares import Branch, Dual
from ringbound.algorithms.auto.bounds.unit_vectors import UnitVectors
from ringbound.algorithms.auto.costs import IntegerCosts
from ringbound.algorithms.auto.search.best_first import Frontier
from ringbound.algorithms.auto.work import STEP, Stage, Task, Work
from ringbound.engine.arrays import Floats, Ints

_MAX_SPINS = 2000  # an eigenvalue takes their cube
_SLOW = 0.1  # a branch is split once three rounds close less than this share of its gap
_SPLITTABLE = 150  # spins; a split is worth ever less with more, so cuts go on for longer


def semidefinite(stage: Stage) -> Task:
    """Branch and bound, least bound first."""
    standing, count = stage.standing, len(stage.part.graph.size) + 1
    if count > _MAX_SPINS or not has_spins(stage):
        return
    yield from stage.until_spent(_algebra_effort(count))
    costs, rng, order = (
        IntegerCosts(stage.net, stage.standing.step),
        np.random.default_rng(stage.net.seed),
        itertools.count(1),
    )
    root, room = Branch(spins_of(costs), np.arange(count), np.ones(count, np.int64)), stage.memory * 1e6
    frontier = Frontier[tuple[int, Branch, UnitVectors]](math.inf)
    frontier.add((0, root, UnitVectors.random(count, rng)), 0, 0)

    def explore(nodes: list[tuple[int, Branch, UnitVectors]]) -> Task:
        nonlocal room
        ((gain, branch, relaxed),) = nodes
        for effort, dual in _rounds(stage, branch, relaxed, costs, rng):
            gain, goal = max(gain, dual.gain), costs.gain_at(standing.cutoff)
            least = min(gain, frontier.least, goal)
            bound = costs.bound(least, "semidefinite", functools.partial(squares.evidence, root, least))
            priority = 4 if bound.cost >= standing.bound else 0.5 if branch is root else 0.05
            yield Work(effort, _rounded(branch, relaxed.vectors, goal, rng), bound, priority=priority)
        room -= 4 * (relaxed.vectors.nbytes + relaxed.cuts.nbytes)
        for child in branch.open_below():
            own, signs = child.seen_from(branch)
            vectors = (relaxed.vectors * signs[:, None])[np.unique(own, return_index=True)[1]]
            start = UnitVectors(vectors, child.inherited(branch, relaxed.cuts), relaxed.multipliers)
            frontier.add((gain, child, start), gain, next(order))
        if not branch.children:
            frontier.set_aside(gain)

    yield from frontier.search(explore, lambda: costs.gain_at(standing.cutoff) if room > 0 else 0)


def _rounds(
    stage: Stage, branch: Branch, relaxed: UnitVectors, costs: IntegerCosts, rng: np.random.Generator
) -> Iterator[tuple[float, Dual]]:
    """Yield each round's effort and the best dual, until the branch is closed or has children."""
    size, gains, clock = len(relaxed.vectors), list[int](), costs.net.clock
    couplings = branch.less_cuts(relaxed.cuts[:0], np.zeros(0, np.int64))[1]
    while True:
        cuts, multipliers = relaxed.descend(couplings)
        amounts = np.minimum(multipliers, 2**50 // max(len(cuts), 1)).astype(np.int64)  # so that their sums are exact
        clock.check()
        constant, matrix = branch.less_cuts(cuts, amounts)
        gain, diagonal = squares.made_definite(constant, matrix, relaxed.pulls(matrix))
        dual, goal = Dual(gain, branch, cuts, amounts, diagonal), costs.gain_at(stage.standing.cutoff)
        best = branch.dual = branch.dual if branch.dual and branch.dual.gain >= gain else dual
        gains.append(best.gain)
        effort, relaxed.effort = relaxed.effort + _algebra_effort(size) + 300 * len(cuts), 0.0
        yield effort, best
        if best.gain >= goal or size == 1:
            return
        slow = _SLOW * min(1.0, (_SPLITTABLE / size) ** 3)
        is_slow = len(gains) > 3 and gains[-1] - gains[-4] <= slow * (goal - best.gain)
        forced = squares.forced_pairs(dual, matrix, goal) if size <= 3 * _SPLITTABLE else []
        if len(forced) > (0 if is_slow else size / 10):
            squares.split_on_forced(dual, forced, goal)
            return
        if is_slow:
            # The two heavy spins that are least decided.
            weights = np.sqrt(diagonal) + 1
            doubts = np.triu((1.001 - np.abs(relaxed.products())) * weights * weights[:, None], 1)
            branch.split(*divmod(int(doubts.argmax()), size))
            return
        relaxed.separate(couplings, rng)
        clock.check()


def _algebra_effort(size: int) -> float:
    return STEP / 4 + 80 * size**2 + 0.1 * size**3


def _rounded(branch: Branch, vectors: Floats, goal: int, rng: np.random.Generator) -> Ints | None:
    """The sides of a random hyperplane, if they beat the best assignment."""
    sides = np.where((vectors * rng.normal(size=vectors.shape[1])).sum(axis=1) > 0, 1, -1)[branch.own] * branch.signs
    constant, ends, couplings = branch.spins
    is_better = constant + (couplings * sides[ends].prod(axis=1)).sum() < 4 * goal
    return (sides[:-1] != sides[-1]).astype(np.int64) if is_better else None
