"""Raising the dual bound: in the local polytope until that slows down, then in rounds with ever more clusters."""

from collections.abc import Sequence

import numpy as np

from ringbound.algorithms.auto.bounds.tightening import add_triangles_within, own_triangles, promising_triangles
from ringbound.algorithms.auto.work import HUGE, MILLISECOND, Stage, Task, Work, network_with, sweep_effort
from ringbound.algorithms.rules import fglp
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Ints
from ringbound.engine.patterns.decoding import best_held, choose_in_turn, colour_stages
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.rules.definition import built_in, damped, rule

_MAX_SWEEPS_PER_STEP = 8  # beside which adding up the bound costs little
_SLOWED_DOWN = 0.25  # of the mean gain per step; from there on new clusters gain more than further sweeps
_FIRST_ROUND, _LENGTHENING = 30.0, 1.08  # sweeps, and their growth: later rounds need longer to calm down
_WILD, _CALM = 0.93, 0.4  # how far clusters overshoot at the start and end of a round; at 1 sweeps never settle
_CALM_SWEEPS = 4  # at the end of a round, in which the bound recovers from its dip
_GROWTH = 0.1  # new triangles, as a share of all factors and clusters, so that sweeps get dearer only gradually
_RESUMING = 10  # its priority at first, since no other method starts so far ahead
_LOW_ARITY = 5
_REACH = 400  # factors that the search for a cycle looks at: on a grid, all within its longest cycle


def _share_out(centre: Table, neighbours: list[Table]) -> list[Table]:
    """MPLP in which the centre keeps a share too. Rules that give everything away stall at worse bounds."""
    joint = combine(centre, *neighbours)
    return [marginalize(joint, onto=neighbour) / (len(neighbours) + 1) for neighbour in neighbours]


_AT_FACTORS = built_in(rule(site="factor")(_share_out))
_AT_CLUSTERS = built_in(damped(rule(site="cluster")(_share_out)))


def dual_ascent(stage: Stage) -> Task:
    """Ascend on the stage's dual network, and start again from any amounts that are clearly better."""
    while True:
        reached = stage.dual_cost
        for work in Ascent(stage).steps():
            if work.bound is not None:
                stage.dual_cost, reached = work.bound.cost, max(reached, work.bound.cost)
            yield work
            if stage.amounts is not None and stage.amounts_cost > reached + 0.05 * abs(stage.gap_above(reached)):
                stage.dual, stage.dual_cost = network_with(stage.net, stage.amounts), stage.amounts_cost
                break


class Ascent:
    """`bound` is the network's latest. It has `settled` once sweeps in the local polytope gain little."""

    def __init__(self, stage: Stage) -> None:
        self.stage, self.net, self.megabytes = stage, stage.dual, stage.memory / 2 if stage.roomy else 0
        self.bound, self.settled = dual_bound(self.net), False
        # A factor rule reads a table once for each of its variables too, but compiles anew for each arity.
        self._rule = _AT_FACTORS if np.diff(self.net.graph.scope_start).max(initial=0) <= _LOW_ARITY else fglp
        self._rng = np.random.default_rng(self.net.seed)

    def steps(self) -> Task:
        if self.net.clusters:  # those of an earlier run, which need only adjust to what has changed
            yield Work(1, bound=self.bound, priority=_RESUMING)
            for sweeps in (4, 16):
                yield from self._round(sweeps)
            yield Work(1, priority=0.3)
        else:
            while not self.net.clusters:
                yield from self._until_slow()
                yield from self._tighten()
            yield from self._until_slow()
        length = _FIRST_ROUND
        while True:
            yield from self._tighten()
            # A round shows its gain only at its end, so it must be short beside the run so far.
            yield from self._round(1 + int(min(length, 0.25 * self.stage.standing.effort / self._sweep_effort())))
            length *= _LENGTHENING

    def _until_slow(self) -> Task:
        """Sweep calmly until little is left to gain that way."""
        gains: list[float] = []
        while True:
            before, effort, sweeps = self.bound.cost, self._sweep_effort(), self._sweeps_per_step()
            self._sweep([_CALM] * sweeps)
            self.bound = dual_bound(self.net)
            gains.append(self.bound.cost - before)
            amounts = None if self.net.clusters or self.stage.huge else self.net.moved.copy()
            yield Work((sweeps + 2) * effort, bound=self.bound, amounts=amounts)
            if len(gains) % 8 == 3:
                yield Work(4 * effort, self.decode())

            risen, gap = self.bound.cost - self.stage.first_cost, self.stage.gap_above(self.bound.cost)
            # Near the end, steady but slow gains would never close the gap either.
            negligible = max(1e-4 * gap, min(1e-4 * risen, 0.02 * gap))
            if len(gains) < 3 or gains[-1] > max(_SLOWED_DOWN * float(np.mean(gains)), negligible):
                continue
            self.settled |= gains[-1] <= 0.01 * abs(gap)
            if self.settled:
                return

    def _round(self, length: int) -> Task:
        """Overshoot at the clusters, less and less. The bound dips, but gets past the corners where ascent stalls."""
        overshoots = np.interp((np.arange(length + _CALM_SWEEPS) / length) ** 2, [0, 1], [_WILD, _CALM]).tolist()
        effort, sweeps = self._sweep_effort(), self._sweeps_per_step()
        for begin in range(0, len(overshoots), sweeps):
            self._sweep(step := overshoots[begin : begin + sweeps])
            yield Work(len(step) * effort)
        self.bound = dual_bound(self.net)
        yield Work(6 * effort, self.decode(), self.bound)
        yield Work(0)  # so that pruning sees the amounts at their best

    def _sweeps_per_step(self) -> int:
        return int(np.clip(100 * MILLISECOND // self._sweep_effort(), 1, _MAX_SWEEPS_PER_STEP))

    def decode(self) -> Ints:
        """An assignment from the current amounts: each variable heeds those that have chosen, if that is quick."""
        net = self.net
        if len(net.graph.table_start) > HUGE:
            return best_held(net)
        return choose_in_turn(net, colour_stages(net))

    def _sweep_effort(self) -> float:
        net, clusters = self.net, self.net.clusters
        reads = np.diff(net.graph.scope_start) if self._rule is fglp else np.ones(len(net.part.table_sizes), np.int64)
        entries = int(net.part.table_sizes @ reads) + sum(
            batch.entries for batch in (clusters.batches if clusters else ())
        )
        amounts = len(net.moved) + (len(clusters.moved) if clusters else 0)
        return 0.15 * MILLISECOND + sweep_effort(entries, amounts, net.uniform)

    def _sweep(self, overshoots: Sequence[float]) -> None:
        for overshoot in overshoots:
            self.net.clock.check()
            if self.net.clusters:
                sweep(self.net, _AT_CLUSTERS.using(damping=-overshoot))
            sweep(self.net, self._rule)

    def _tighten(self) -> Task:
        net, count, effort = self.net, len(self.net.graph.size), self._sweep_effort()
        if not self.megabytes or not len(net.graph.table_start):
            return
        if not net.clusters and len(own := own_triangles(net)) and add_triangles_within(net, own, self.megabytes):
            yield Work(15 * self._sweep_effort())
            return
        reach = min(_REACH, len(net.graph.edge_variable))
        per_root = reach * (40 + 0.5 * float(np.mean(net.graph.size)) ** 3)
        affordable = min(_FIRST_ROUND * effort, 150 * MILLISECOND) // per_root  # no more than a round
        roots = self._rng.permutation(count)[: max(2, int(affordable))]
        sites = len(net.graph.table_start) + (len(net.clusters.member_start) if net.clusters else 0)
        wanted, seed = 16 + int(_GROWTH * sites), int(self._rng.integers(2**31))
        least_gain = 1e-6 * self.stage.gap_above(self.bound.cost) / count
        found = promising_triangles(net, roots, reach, min(1 + wanted // len(roots), 32), least_gain, seed)
        net.clock.check()
        added = add_triangles_within(net, found[:wanted], self.megabytes) if len(found) else 0
        yield Work(len(roots) * per_root + (15 if added else 3) * effort)
