"""The driver of one agent in a team. It has no whole problem to look at, so all agents pay for what it needs."""

import functools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np

from ringbound.agents.network.ending import Cause, Reason
from ringbound.agents.network.events import EventLink
from ringbound.agents.network.link import joined
from ringbound.agents.network.meeting import Share
from ringbound.agents.network.session import Contradiction
from ringbound.agents.team.guarantees import team_guarantee
from ringbound.agents.team.task import TeamTask
from ringbound.agents.team.warm_start import KeptAmounts, resume
from ringbound.engine.driver import Driver
from ringbound.engine.problem.result import Point, Result, Stop
from ringbound.engine.runtime import Progress, RunFailed
from ringbound.solving.guarantees import with_guarantee

_STOPS: list[Stop | None] = [None, "finished", "time limit", "iteration limit", "gap reached", "solved"]
_FINISHED = 1 << _STOPS.index("finished")


class _Stop(BaseException):
    """Unwinds the algorithm, at the same iteration in every agent."""


class TeamDriver(Driver):
    """Every agent sees the same totals, and so keeps the same best. Limits may differ, so stopping is put to a vote."""

    def __init__(self, link: EventLink, share: Share, task: TeamTask, watch: Callable[[Point], None]) -> None:
        clock, limits = link.dispatcher.clock, task.limits
        super().__init__(share.problem, task.algorithm.name, (_ for _ in ()), limits, clock, pricing=share.pricing)
        self.net = task.network(link, share)
        self.amounts: KeptAmounts | None = None
        self._task, self._resumes = task, task.algorithm.resumes != "no" and self.net.semiring.additive
        self._link, self._share, self._watch = link, share, watch
        (self._expanded,) = joined(link, "hidden", (len(share.pricing.own) < len(share.part.own_ids), max))
        self._price = math.inf
        self._answers = deque([(0, self._metrics, self._answer())], maxlen=3)
        clock.started += clock.elapsed
        clock.limit = math.inf if limits.seconds is None else limits.seconds

    def hold_to_start(self, wanted: bool = True) -> None:
        """Give up the initial values only for better ones, if all agents want that and have one for each variable."""
        start = self._share.part.initial
        if joined(self._link, "start", (wanted and self._share.pricing.is_complete(start), min))[0]:
            self.hold_to(np.maximum(start, 0))
            self._price = self._cost
            self._answers[0] = 0, None, self._answer()

    def drive(self, earlier: KeptAmounts | None) -> None:
        """Run to the end or to a limit, from the amounts of an `earlier` run if the algorithm takes any."""
        if self._resumes:
            resume(self.net, self._link, self._share, self.algorithm, earlier)
        self._link.report = self._step
        try:
            for progress in self._task.algorithm.program(self._task.parameters)(self.net):
                self._link.report(progress)
            self._stopped = self._vote("finished")
        except _Stop:
            pass
        self.clock.limit = math.inf
        self._audit()

    def agreed(self, iteration: int, reason: Reason) -> Result:
        """The answer as it stood after an iteration, with the values of ghosts too."""
        answer = next(replace(a, iterations=k, metrics=metrics) for k, metrics, a in self._answers if k == iteration)
        history = [point for point in self._history if point.iteration <= iteration]
        if reason.cause == Cause.CONTRADICTED:
            answer = replace(answer, bound=None, status="unknown" if answer.value is None else "feasible")
            history = [point._replace(bound=None) for point in history]
        last = Point(iteration, self.clock.elapsed, answer.value, answer.bound, (answer.metrics or {}).get("messages"))
        return replace(answer, seconds=last.seconds, stopped=self._stopped, history=(*history, last))

    def _step(self, progress: Progress) -> None:
        link, before = self._link, self._assignment
        if self._resumes:
            self.amounts = KeptAmounts.of(self.net, self._share, self.algorithm, progress)
        progress = with_guarantee(progress, self._pricing, functools.partial(team_guarantee, link, self._share))
        if self._expanded and progress.assignment is not None and progress.cost == math.inf:
            # Only the hidden values may be wrong.
            progress = progress._replace(cost=self._pricing.cost(progress.assignment))
        improved = self._take(progress._replace(metrics={"messages": link.messages, "bytes": link.bytes}))
        if self._assignment is not before:  # the answer's value does not rest on the algorithm's word
            kept = self._assignment
            self._price = self._cost if kept is None or progress.cost is None else self._pricing.cost(kept)
        wish = self._reason_to_stop()
        news = improved or self._assignment is not before or progress.statistics or progress.note
        self._answers.append((self._iterations, self._metrics, self._answer() if news else self._answers[-1][2]))
        self._stopped = self._vote(wish)
        link.dispatcher.settle(self._iterations)
        self._on_settled(improved)
        if self._stopped:
            raise _Stop

    def _on_settled(self, improved: bool) -> None:
        """All agents now hold their shares of the latest answer."""
        if improved and not self._stopped:
            self._history.append(self._point())
            with self._link.dispatcher.resting():
                self._watch(self._history[-1])

    def _vote(self, wish: Stop | None) -> Stop | None:
        """Each wish is a bit, and the highest wins."""
        wishes = self._link.vote(1 << _STOPS.index(wish))
        if wishes & _FINISHED and wishes != _FINISHED:
            raise RunFailed("the agents are out of step: all must yield, start their handlers and end together")
        return _STOPS[wishes.bit_length() - 1]

    def _answer(self) -> Result:
        return self._result(value if math.isfinite(value := self._share.pricing.value(self._price)) else None)

    def _fail(self, cause: str) -> NoReturn:
        raise Contradiction(cause)
