"""The bound of n variables that must all differ over n values, as in quadratic assignment.

Each value is then taken exactly once. So costs can move along a value just as they do along a variable, which the local
polytope does not know: the amounts of a value go to the total, and those of a pair's second value to its first.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.costs import Evidence, IntegerCosts
from ringbound.algorithms.auto.search.edac.search import search
from ringbound.algorithms.auto.work import STEP, Stage, Task, Work, network_like
from ringbound.engine.arrays import Floats, Ints, read_only
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.proof import Argument

_MAX_VARIABLES = 40  # a sweep takes their fourth power
# Temperatures, as shares of the spread of the pairs' costs. Hotter sweeps raise no bound, and colder ones stall.
_TEMPERATURES = np.geomspace(0.06, 3e-4, 500)


def permutation_ascent(stage: Stage) -> Task:
    """Diffusion with soft minima, which do not stall, at a falling temperature; then search on the costs it leaves."""
    graph, count = stage.part.graph, len(stage.part.graph.size)
    if not 2 < count <= _MAX_VARIABLES or (graph.size != count).any() or (np.diff(graph.scope_start) != 2).any():
        return
    # Rounding the amounts loses about a unit for each pair.
    costs = IntegerCosts(stage.net, stage.standing.step, finest=64 * count**2)
    tables, (firsts, seconds) = costs.tables.reshape(-1, count, count), graph.edge_variable.reshape(-1, 2).T
    all_pairs = len(firsts) == len(np.unique(firsts * count + seconds)) == count * (count - 1) // 2
    if not all_pairs or np.isfinite(tables.diagonal(axis1=1, axis2=2)).any() or np.isinf(costs.unary).any():
        return
    if not math.isfinite(costs.trivial):
        return
    diffusion, spent = _Diffusion(costs, firsts, seconds), 0.0
    for share in _TEMPERATURES:
        diffusion.sweep(share)
        if (spent := spent + STEP / 20 + 20 * count**4) >= 10 * STEP or share == _TEMPERATURES[-1]:
            moved = _Moved(diffusion)
            yield Work(spent, bound=costs.bound(moved.gain, "permutation", moved.evidence), priority=4)
            spent = 0.0
    yield from _search_on(stage, costs, moved)


class _Diffusion:
    """`pairs` has half of each pair's cost, by variable, value, other variable and its value.

    Just the tuples that repeat a variable or a value are infinite there. Any other forbidden one gets the highest cost.
    A variable with its value has taken `by_variable` from each other variable, and `by_value` from each other value.
    """

    def __init__(self, costs: IntegerCosts, firsts: Ints, seconds: Ints) -> None:
        count = len(costs.part.graph.size)
        self.costs, self.firsts, self.seconds, self.own = costs, firsts, seconds, costs.unary.reshape(count, -1).copy()
        finite, pairs, same = costs.tables[np.isfinite(costs.tables)], np.zeros((count,) * 4), np.eye(count, dtype=bool)
        pairs[firsts, :, seconds, :] = np.minimum(costs.tables, finite.max()).reshape(-1, count, count) / 2
        self.pairs = np.where(same[:, None, :, None] | same[:, None, :], np.inf, pairs + pairs.transpose(2, 3, 0, 1))
        self.by_variable, self.by_value = np.zeros((2, count, count, count))
        self.of_values, self._spread = np.zeros(count), max(finite.std() / 2 or self.own.std(), 1.0)

    def sweep(self, share: float) -> None:
        """Move costs in place, keeping every permutation's sum."""
        pairs, own, count, temperature = self.pairs, self.own, len(self.own), share * self._spread
        for axis, taken in ((3, self.by_variable), (2, self.by_value)):
            pairs[...] = (pairs + pairs.transpose(2, 3, 0, 1)) / 2
            marginals = _soft_minimum(pairs, axis, temperature)
            own += marginals.sum(axis=(2, 3))
            own -= (least := _soft_minimum(own, 0, temperature * count))
            own -= _soft_minimum(own, 1, temperature * count)
            own /= count
            pairs -= (amounts := marginals - own[:, :, None, None])
            taken += amounts.squeeze(axis)
            self.of_values += least[0]


class _Moved:
    """The costs after a diffusion's amounts, in whole numbers. Every minimum has gone to the `gain`."""

    def __init__(self, diffusion: _Diffusion) -> None:
        costs, i, j, each = diffusion.costs, diffusion.firsts, diffusion.seconds, np.arange(len(diffusion.own))
        by_variable, by_value, of_values = map(
            np.rint, (diffusion.by_variable, diffusion.by_value, diffusion.of_values)
        )
        by_variable[each, :, each] = by_value[:, each, each] = 0
        tables = costs.tables.reshape(len(i), len(each), -1) - by_value[i] - by_value[j].transpose(0, 2, 1)
        tables -= by_variable[i, :, j, None] + by_variable[j, None, :, i]
        for axis, (one, other) in ((2, (i, j)), (1, (j, i))):
            least = np.nan_to_num(tables.min(axis=axis, keepdims=True), posinf=0)
            tables -= least
            by_variable[one, :, other] += least.squeeze(axis)
        own = costs.unary.reshape(len(each), -1) + by_variable.sum(axis=2) + by_value.sum(axis=2) - of_values
        of_variables = own.min(axis=1)
        self.tables, self.unary = tables.ravel(), (own - of_variables[:, None]).ravel()
        self.gain = sum(map(int, [*of_variables, *of_values]))
        self._amounts = {"by_variable": by_variable, "by_value": by_value}
        self._amounts |= {"of_variables": of_variables, "of_values": of_values}

    def evidence(self, searched: Bound | None = None) -> Evidence:
        """With that of a search on these costs, if it has a proof that fits."""
        steps = searched.proof.steps() if searched and searched.proof else []
        tree = steps[0] if len(steps) == 1 and isinstance(steps[0], Argument) else None
        keys, records, finer = (
            (tree.evidence, tree.records, tree.scale) if tree and tree.kind == "search" else ({}, (), 1)
        )
        amounts = {key: (finer * given).astype(np.int64).ravel() for key, given in self._amounts.items()}
        return Evidence({**amounts, **keys}, records, finer)


def _search_on(stage: Stage, costs: IntegerCosts, moved: _Moved) -> Task:
    """The search sees a problem of its own, whose costs are what is left to gain."""
    graph = stage.part.graph._replace(table_start=costs.starts[:-1].copy())
    part = replace(stage.part, graph=graph, tables=read_only(moved.tables), unary=moved.unary, constant=0.0)
    net, outer, inner = network_like(stage.net, part), stage.standing, replace(stage.standing, step=1.0, cost=math.nan)

    def follow() -> None:
        if inner.assignment is not outer.assignment or math.isnan(inner.cost):
            inner.assignment, inner.cost = outer.assignment, total_cost(net, outer.assignment)
        inner.cutoff = min(inner.cost, costs.gain_at(outer.cutoff) - moved.gain)
        inner.bound, inner.effort = costs.gain_at(outer.bound) - moved.gain, outer.effort

    follow()
    for work in search(Stage(net, inner, stage.rounding, stage.memory), None):
        if (found := work.bound) is not None:
            gain = moved.gain + math.floor(min(found.cost, found.cutoff, inner.cutoff))
            work = work._replace(bound=costs.bound(gain, "permutation", functools.partial(moved.evidence, found)))
        yield work
        follow()


def _soft_minimum(costs: Floats, axis: int, temperature: float) -> Floats:
    """It is 0 for a row that has only infinities."""
    least = np.nan_to_num(costs.min(axis=axis, keepdims=True), posinf=0)
    weights = np.exp(np.maximum((least - costs) / temperature, -40)).sum(axis=axis, keepdims=True)
    return np.asarray(least - temperature * np.log(np.where(weights < 0.5, 1, weights)))
