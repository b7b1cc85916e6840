"""What `auto` does in semirings where its own methods, which add and subtract, do not apply."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringbound.algorithms.exact.filtering import dimctef
from ringbound.algorithms.exact.gdl import gdl
from ringbound.algorithms.expanding import on_tables
from ringbound.algorithms.local_search.dsa import dsa
from ringbound.algorithms.message_passing.bms import weak_ibms
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.link import Alone
from ringbound.engine.network import Network
from ringbound.engine.patterns.junction import junction_tree
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Program, Progress
from ringbound.errors import TooLargeError
from ringbound.semiring import MIN_MAX

_FIRST_ROUNDS = 8  # for a question: enough for simplifying and the first steps of the race
_SEARCH_ROUNDS = 200  # by when local search has mostly settled
_EXACT_ENTRIES = 1e9  # a few seconds of elimination


def beyond_sums(net: Network, on_sums: Program, memory: float) -> Iterator[Progress]:
    yield (first := next(weak_ibms(net)))
    if net.semiring is MIN_MAX:
        yield from _by_thresholds(net, on_sums, first)
        return
    if net.part.diagrams:
        yield from on_tables(lambda tables: beyond_sums(tables, on_sums, memory), net)
        return
    yield from itertools.islice(dsa(net, variant="C"), _SEARCH_ROUNDS)
    try:
        junction_tree(net, _EXACT_ENTRIES).require_fit(memory)
    except TooLargeError:
        with contextlib.suppress(TooLargeError):
            yield from dimctef(net, strategy="scope", memory=memory)
    else:
        yield from gdl(net, memory=memory)


def _by_thresholds(net: Network, on_sums: Program, first: Progress) -> Iterator[Progress]:
    """Min-max by bisection: can all entries above some level be avoided? Each pass gives those questions longer.

    After a question that stays open, the search for the value goes on above that level, and that for the bound below.
    """
    assert net.problem is not None and first.assignment is not None and first.cost is not None and first.bound
    problem, best = net.problem, first.assignment
    levels = np.unique(np.append(problem.units.costs(problem.entries), [np.inf] + [0] * bool(problem.diagrams)))
    lower, upper = levels.searchsorted([first.bound.cost, first.cost])
    if (net.part.initial >= 0).any():
        best = np.where(net.part.initial >= 0, net.part.initial, best)
        yield Progress(best, cost := total_cost(net, best))
        upper = min(upper, levels.searchsorted(cost))
    for number in itertools.count():
        low, high = lower, upper
        while low < high:
            level = (low + high) // 2
            question = _up_to(problem, levels[level], best)
            asking = Network(Part.whole(question), Alone(), net.clock, net.seed + number, net.threads, problem=question)
            for progress in itertools.islice(on_sums(asking), _FIRST_ROUNDS * 2 ** (number // 2)):
                if progress.assignment is not None and progress.cost == 0:
                    best = progress.assignment
                    yield Progress(best, cost := total_cost(net, best))
                    upper = high = levels.searchsorted(cost)
                    break
                if progress.bound and Rounding(question).safe(progress.bound) > 0:
                    lower = low = level + 1
                    yield Progress(bound=Bound(float(levels[lower])))
                    break
                yield Progress()
            else:
                low, high = (low, level) if number % 2 else (level + 1, high)
        if lower >= upper:
            return


def _up_to(problem: Problem, level: float, start: Ints) -> Problem:
    """The problem without costs whose solutions have no entry above a level."""

    def allowed(entries: Floats) -> Floats:
        return np.where(problem.units.costs(entries) <= level, 0.0, np.inf)

    diagrams = [
        Diagram(d.scope, each.mapped(allowed)) for d, each in zip(problem.diagrams, problem.layers, strict=True)
    ]
    return replace(
        problem, values=allowed(problem.values), diagrams=diagrams, sense="min", semiring=None, initial=start
    )
