"""Sharing effort among methods, by how fast each has lately been closing the gap."""

import math
from dataclasses import dataclass, replace

from ringbound.algorithms.auto.improve.fusion import fuse
from ringbound.algorithms.auto.work import LONGEST_STEP, MILLISECOND, STEP, Method, Stage, Standing, Takes, Task, Work
from ringbound.engine.jit.threads import ENTRIES_PER_THREAD, in_slices
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem.bounds import Bound

_LEAST_SIDE_SHARE = 0.15  # a gain of the value or of the bound can come after a long time of none
_TRIAL = 40  # in sweeps: the effort for which a method that starts late is favoured, so that it can catch up


@dataclass
class _Runner:
    method: Method
    task: Task
    priority: float
    done: bool = False
    owed: float = 0.0
    recent_gain: float = 0.0  # as a share of the gap
    recent_effort: float = 0.0
    effort: float = 0.0
    seen_at: float = 0.0

    def weight(self, stage: Stage) -> float:
        """Grows with the share of the gap that doubling the effort so far would close at the recent rate."""
        on_trial = self.method.wait > STEP and self.effort < _TRIAL * stage.sweep_effort
        gain = self.recent_gain * stage.standing.effort / (self.recent_effort + MILLISECOND)
        return self.priority + on_trial + min(4.0, 40 * gain)

    def run(self) -> list[Work]:
        """Work until nothing is owed, or the method waits."""
        steps: list[Work] = []
        while self.owed > 0 and not self.done:
            work = next(self.task, None)
            self.done = work is None or work.final
            if work is not None:
                steps.append(work)
                self.owed = self.owed - work.effort if work.effort else 0.0
        return steps

    def account(self, stage: Stage, steps: list[Work]) -> None:
        standing = stage.standing
        gap, effort = standing.gap, sum(work.effort for work in steps)
        self.effort += effort
        for work in steps:
            take(stage.net, standing, work)
            self.priority = self.priority if work.priority is None else work.priority
            if work.root and not (stage.linear_root and stage.linear_root.bound.cost > work.root.bound.cost):
                stage.linear_root = work.root
            if work.bound is None:
                continue
            if work.amounts is not None and work.bound.cost > stage.amounts_cost:
                stage.amounts, stage.amounts_cost = work.amounts, work.bound.cost
            if self.method.for_bound and work.bound.proof and work.bound.cost > stage.proved.cost:
                stage.proved = work.bound
        gain = (gap - standing.gap) / gap if 0 < gap < math.inf else float(standing.gap < gap)
        memory = (
            (self.seen_at + MILLISECOND) / (standing.effort + MILLISECOND)
        ) ** 6  # about the last sixth of the run
        self.recent_gain, self.recent_effort = self.recent_gain * memory + gain, self.recent_effort * memory + effort
        self.seen_at = standing.effort


def race(stage: Stage) -> Task:
    """Update the standing in rounds, and yield each one's effort and best bound, until one is final or none is left.

    The two sides run at once if there are threads for it. They hear of each other only between rounds, so the number
    of threads changes no result.
    """
    kind, lasted = Takes.DIAGRAMS if stage.part.diagrams else Takes.TABLES, 0.0
    runners = [
        _Runner(method, method.start(stage), method.priority) for method in stage.methods if kind in method.takes
    ]
    # A small problem with diagrams mostly falls to its first methods, before the others have loaded their kernels.
    patience = 10 * STEP if stage.part.diagrams else 0
    while runners := [runner for runner in runners if not runner.done]:
        started = [runner for runner in runners if runner.method.wait + patience * bool(runner.method.wait) <= lasted]
        sides = [[runner for runner in started if runner.method.for_bound == side] for side in (True, False)]
        length = min(LONGEST_STEP, max(STEP, stage.standing.effort / 4))
        _share_out(length, sides, stage)
        lasted += length
        steps: list[Work] = []
        for runner, own in _run(sides, stage.net.threads):
            if own:
                runner.account(stage, own)
                steps += own
        if steps:
            yield Work(sum(work.effort for work in steps), bound=_best_bound(stage, steps))
        if any(work.final for work in steps):
            return


def _best_bound(stage: Stage, steps: list[Work]) -> Bound | None:
    """The highest once rounding is allowed for. Of equal ones, the highest as computed."""
    bounds = (work.bound for work in steps if work.bound)
    return max(bounds, key=lambda each: (stage.rounding.safe(replace(each, chained=True)), each.cost), default=None)


def _share_out(length: float, sides: list[list[_Runner]], stage: Stage) -> None:
    weights = [[runner.weight(stage) for runner in side] for side in sides]
    for side, own in zip(sides, weights, strict=True):
        for runner, weight in zip(side, own, strict=True):
            share = min(max(sum(own) / sum(map(sum, weights)), _LEAST_SIDE_SHARE), 1 - _LEAST_SIDE_SHARE)
            runner.owed += length * share * weight / sum(own)


def _run(sides: list[list[_Runner]], threads: int) -> list[tuple[_Runner, list[Work]]]:
    def run_sides(begin: int, end: int) -> list[tuple[_Runner, list[Work]]]:
        return [(runner, runner.run()) for side in sides[begin:end] for runner in side]

    return [pair for pairs in in_slices(run_sides, 2, 2 * ENTRIES_PER_THREAD, threads) for pair in pairs]


def take(net: Network, standing: Standing, work: Work) -> None:
    """Enter one step's findings in the standing."""
    standing.effort += work.effort
    if work.bound is not None:
        standing.bound = max(standing.bound, work.bound.cost)
    if work.assignment is not None:
        standing.assignment = net.part.general(fuse)(
            net.part.graph, net.part.tables, net.part.unary, standing.assignment, work.assignment
        )
        standing.cost = total_cost(net, standing.assignment)
        standing.cutoff = min(standing.cutoff, standing.cost)
