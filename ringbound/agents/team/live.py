"""A live agent: it takes part in one epoch after another, and gives a line for each agreed answer."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ringbound.agents.network.ending import Ended, Reason, one_line
from ringbound.agents.network.epochs import Epoch, LiveDispatcher
from ringbound.agents.network.events import EventLink
from ringbound.agents.network.folder import Folder
from ringbound.agents.network.local_problem import digest, scopes
from ringbound.agents.network.meeting import Share, assemble, elect
from ringbound.agents.network.mesh import Mesh
from ringbound.agents.network.session import reason_for
from ringbound.agents.team.agreement import Agreement, Stamp, agree
from ringbound.agents.team.driver import TeamDriver
from ringbound.agents.team.state import AgentState, EpochProblem
from ringbound.agents.team.task import TeamTask
from ringbound.agents.team.warm_start import KeptAmounts
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import in_units
from ringbound.engine.problem.result import Result, Stop
from ringbound.engine.runtime import Progress
from ringbound.errors import UsageError

_FEWEST_ITERATIONS = 40  # before an epoch rests with its gap open
_LEAST_PROGRESS = 0.01  # of the gap, over the latter half of the iterations
_LONGEST_FIRST_WAIT = 2.0
_SECONDS_BETWEEN_SAVES = 0.25
_LINES_QUEUED = 1000
_log = logging.getLogger("ringbound")


@dataclass(frozen=True, eq=False, repr=False)
class LiveResult(Result):
    """An answer of a live team. All with one `version` belong to one plan of one problem.

    The variables of the `absent` agents are held. `waiting` names this agent's edits that are not in force yet, and
    whom each waits for. `stopped` is None while the team works, and then says why it rests.
    """

    version: str = ""
    absent: tuple[str, ...] = ()
    waiting: Mapping[str, list[str]] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        return super().as_dict() | {"version": self.version, "absent": list(self.absent), "waiting": dict(self.waiting)}


class LiveAgent:
    """One thread solves. Another calls `on_change`, so that a slow application cannot hold up the team."""

    def __init__(
        self,
        path: Path,
        folder: Folder,
        task: TeamTask,
        timeout: float,
        wait: float,
        on_change: Callable[[LiveResult], None] | None,
    ) -> None:
        self.current: LiveResult | None = None
        self._amounts: KeptAmounts | None = None
        self.state, self.task = AgentState.load(path, folder.name), task
        self.dispatcher = LiveDispatcher(
            folder, task.terms, self.state.counter, timeout, min(wait, _LONGEST_FIRST_WAIT)
        )
        self._path, self._saved_at, self._unsaved, self._said = path, 0.0, False, set[str]()
        self._lines, self._has_lines = deque[LiveResult | None](maxlen=_LINES_QUEUED), threading.Event()
        self._solver = threading.Thread(target=self._solve, name="ringbound live agent", daemon=True)
        self._caller = threading.Thread(target=self._call, args=(on_change,), name="ringbound on_change", daemon=True)
        self._solver.start()
        self._caller.start()

    def close(self) -> None:
        self.dispatcher.leaving = True
        self._solver.join(self.dispatcher.timeout + 2)  # an algorithm that hangs must not hang the application
        self._queue(None)
        if threading.current_thread() is not self._caller:
            self._caller.join()

    def change_to(self, folder: Folder) -> None:
        new = folder.neighbours.keys() - self.dispatcher.latest.neighbours.keys()
        if new:
            Mesh.reserve_for(folder, len(new))
        self.dispatcher.latest = folder

    def publish(self, line: LiveResult, new_plan: bool) -> None:
        self._unsaved |= new_plan
        if line.stopped or time.monotonic() > self._saved_at + _SECONDS_BETWEEN_SAVES:
            self._save()
        self.current = line
        self._queue(line)

    def _solve(self) -> None:
        failure: Reason | None = None
        try:
            while (begun := self.dispatcher.next_epoch(failure)) is not None:
                link, failure = EventLink(self.dispatcher, self.task.planning), None
                try:
                    self._take_part(link, *begun)
                except Ended:
                    pass
                except Exception as error:
                    if not self.dispatcher.stopped:  # otherwise it may come from the epoch's end
                        failure = reason_for(error, link)
                        self._say([failure.text, *self._said])
                self._save()
        finally:
            self.dispatcher.close()

    def _take_part(self, link: EventLink, epoch: Epoch, folder: Folder) -> None:
        state = self.state
        state.edit(folder)
        elect(link, folder)
        state.catch_up(link.total("plans", {state.stamp}, set.union))
        agreement = link.ask_root("agreement", state.report(), lambda reports: agree(reports, epoch.counter))
        posed, self._unsaved = state.adopt(agreement, epoch.counter), True
        notes = [*folder.notes, *posed.notes, *(_wait_in_words(*wait) for wait in agreement.waiting.items())]
        notes = list(map(one_line, notes + [epoch.failure] * bool(epoch.failure)))
        self._say(
            notes + [f"agent {state.name} goes on without {', '.join(agreement.absent)}"] * bool(agreement.absent)
        )
        share = assemble(link, posed.local, expand=not self.task.algorithm.wide)
        driver = _EpochDriver(self, link, share, epoch, agreement, posed, notes)
        driver.price_plan_in_force("failed" if epoch.failure else None)
        if epoch.failure:
            self._amounts = None  # they may be the cause
        else:
            try:
                driver.drive(self._amounts)
            finally:
                self._amounts = driver.amounts or self._amounts
            driver.finish()

    def _say(self, remarks: list[str]) -> None:
        """Log those that are new."""
        for remark in (remark for remark in remarks if remark not in self._said):
            _log.warning(one_line(remark))
        self._said = set(remarks[:_LINES_QUEUED])

    def _save(self) -> None:
        if self._unsaved:
            self._unsaved, self._saved_at = False, time.monotonic()
            try:
                self.state.save(self._path)
            except UsageError as error:
                self.dispatcher.mesh.log("cannot keep its plan for a restart", str(error))

    def _queue(self, line: LiveResult | None) -> None:
        self._lines.append(line)
        self._has_lines.set()

    def _call(self, on_change: Callable[[LiveResult], None] | None) -> None:
        while self._has_lines.wait():
            self._has_lines.clear()
            while self._lines:
                if (line := self._lines.popleft()) is None:
                    return
                try:
                    if on_change:
                        on_change(line)
                except Exception as error:
                    _log.exception(f"on_change of agent {self.state.name} failed: {error!r}")


def _wait_in_words(constraint: str, agents: list[str]) -> str:
    whom = ", ".join(agents) or "changes to other constraints on its variables"
    return f"The change to {constraint!r} waits for {whom}."


class _EpochDriver(TeamDriver):
    """Every better plan is numbered and told to the neighbours before the vote, and is committed and shown after it."""

    def __init__(
        self,
        agent: LiveAgent,
        link: EventLink,
        share: Share,
        epoch: Epoch,
        agreement: Agreement,
        posed: EpochProblem,
        notes: list[str],
    ) -> None:
        super().__init__(link, share, agent.task, lambda _: None)
        self.clock.limit = math.inf  # only a vote may end an epoch, or the agents could rest on different answers
        self._agent, self._agreement, self._posed, self._own_notes = agent, agreement, posed, notes
        local, agents = posed.local, link.names
        self._stamp: Stamp = epoch.counter, 0, digest(ascii((epoch, agents)).encode()).hex()[:8]
        self._committed: Stamp | None = None
        self._mark = 0, math.inf, -math.inf  # the iteration of the latest real progress, and the cost and bound then

        self._index = {name: variable for variable, name in enumerate(share.problem.variables)}
        self._own = {name: variable for name, variable in posed.variables.items() if variable in posed.own}
        self._shared: dict[int, set[str]] = {}
        for scope, holders in zip(scopes(local.problem), local.holders, strict=True):
            for other in holders - {local.name}:
                names = {local.problem.variables[variable] for variable in scope}
                self._shared.setdefault(agents.index(other), set()).update(names & self._own.keys())
        domains, details = list(map(posed.own.__getitem__, self._own.values())), ("sense", "cap", "name", "semiring")
        shown = Problem.from_tables(
            list(map(len, domains)),
            [],
            names=[name for _, name in self._own.values()],
            domains=domains,
            **{key: getattr(local.problem, key) for key in details},
        )
        self._shown = in_units(shown, share.problem.units)

    def price_plan_in_force(self, stopped: Stop | None) -> None:
        self.hold_to_start()
        self._propose()
        self._link.vote(0)
        self._agent.state.confirm({*self._link.names, *self._agreement.absent})
        self._stopped = stopped
        self._on_settled(True)

    def finish(self) -> None:
        if self._agent.current is not None and not self._agent.current.stopped:
            self._on_settled(False)

    def _take(self, progress: Progress) -> bool:
        """The plan changes only for one that is strictly better by the team's own pricing."""
        if progress.assignment is not None and (progress.cost is None or progress.cost < self._cost):
            progress = progress._replace(cost=self._pricing.cost(progress.assignment))
        before, improved = self._cost, super()._take(progress)
        if self._cost < before:
            self._stamp = self._stamp[0], self._stamp[1] + 1, self._stamp[2]
            self._propose()
        return improved

    def _propose(self) -> None:
        plan, link = dict[str, str](), self._link
        if self._assignment is not None:
            own = {n: str(self.problem.domain(v := self._index[n])[self._assignment[v]]) for n in self._own}
            with link.setting_up():
                news = {other: {name: own[name] for name in names} for other, names in self._shared.items()}
                plan = link.swap("plan", news, news) | own
        self._agent.state.propose(self._stamp, {self._posed.variables[name]: str(text) for name, text in plan.items()})

    def _reason_to_stop(self) -> Stop | None:
        out_of_time = self.limits.seconds is not None and self.clock.elapsed >= self.limits.seconds
        return super()._reason_to_stop() or ("time limit" if out_of_time else None)

    def _vote(self, wish: Stop | None) -> Stop | None:
        return super()._vote(wish) or ("finished" if self._has_stalled() else None)

    def _has_stalled(self) -> bool:
        """All agents decide alike, from the same totals. An exact algorithm is left to reach its end."""
        _, cost, bound = self._mark
        gap = self._cost - self._bound if math.isfinite(self._cost - self._bound) else 0.0
        if self._cost < cost - _LEAST_PROGRESS * gap or self._bound > bound + _LEAST_PROGRESS * gap:
            self._mark = self._iterations, self._cost, self._bound
        is_exact = self._task.algorithm.guarantee == "exact"
        return not is_exact and self._iterations >= max(_FEWEST_ITERATIONS, 2 * self._mark[0])

    def _on_settled(self, improved: bool) -> None:
        if not (improved or self._stopped):
            return
        if new_plan := self._stamp != self._committed:
            self._agent.state.commit()
            self._committed = self._stamp
        answer, (counter, number, epoch) = self._answer(), self._stamp
        own = None if answer.positions is None else np.array(answer.positions[[self._index[n] for n in self._own]])
        answer = replace(
            answer, problem=self._shown, positions=own, notes=(*self._own_notes, *answer.notes), history=()
        )
        line = LiveResult(
            **{each.name: getattr(answer, each.name) for each in fields(Result)},
            version=f"{counter}.{number}-{epoch}",
            absent=tuple(self._agreement.absent),
            waiting=self._agreement.waiting,
        )
        self._agent.publish(line, new_plan)
