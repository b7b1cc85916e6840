"""An agent that runs inside an application."""

import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ringbound.agents.network.addresses import Address
from ringbound.agents.network.ending import Cause, Reason
from ringbound.agents.network.events import EventLink
from ringbound.agents.network.folder import Folder, fitted_to
from ringbound.agents.network.keys import make_key
from ringbound.agents.network.local_problem import constraint_names, in_pieces, rejoined, restricted
from ringbound.agents.network.meeting import assemble, meet
from ringbound.agents.network.runtime import DEFAULT_TIMEOUT, require_timeout
from ringbound.agents.network.session import Session
from ringbound.agents.network.storage import read_folder
from ringbound.agents.team.driver import TeamDriver
from ringbound.agents.team.live import LiveAgent, LiveResult
from ringbound.agents.team.pieces import PieceKeeper, require_certifiable
from ringbound.agents.team.task import TeamTask
from ringbound.agents.team.warm_start import KeptAmounts
from ringbound.engine.driver import Limits
from ringbound.engine.problem.definition import in_units
from ringbound.engine.problem.result import Interrupted, Point, Result, Stop
from ringbound.engine.rules.definition import Rule
from ringbound.errors import InputError, UsageError
from ringbound.modelling import Model
from ringbound.semiring import Semiring
from ringbound.verify.certificates.pieces.share import ShareVerdict

DEFAULT_WAIT = 600.0
_STOPS: dict[Cause, Stop] = {
    Cause.TIME_LIMIT: "time limit",
    Cause.INTERRUPTED: "interrupted",
    Cause.FAILED: "failed",
    Cause.CONTRADICTED: "failed",
}


class Member:
    """One agent of a team on a network, from its folder.

    Either every agent calls `solve`, for the team to solve once, or each calls `start`, and the team keeps solving.

    - `model`: its own variables and constraints, with the neighbours' variables that those name. By default it is read
      from the folder. It can be changed between solves, or before `update`.
    - `listen`: where to listen, in place of the folder's `address`.
    - `timeout`: the seconds of silence after which a neighbour counts as dead.
    - `wait`: how many seconds to wait for the neighbours at the start of each solve.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        model: Model | None = None,
        *,
        listen: str | int | None = None,
        timeout: float = DEFAULT_TIMEOUT,
        wait: float = DEFAULT_WAIT,
    ) -> None:
        require_timeout(timeout)
        if not wait > 0:
            raise UsageError(f"the wait must be above 0 seconds, not {wait}")
        self._path, self._timeout, self._wait, self._model = Path(folder), timeout, wait, model
        self._listen = None if listen is None else Address.parse(listen)
        self.folder = self._read()
        self._filed_cap = self.folder.problem.cap if model is not None and model.cap is None else None
        self._last: Mapping[str, Hashable] = {}
        self._amounts: KeptAmounts | None = None
        self._session: Session | None = None
        self._certified: tuple[PieceKeeper, Result] | None = None
        self._live: LiveAgent | None = None
        self._semiring: Semiring | str | None = None

    make_key = staticmethod(make_key)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def model(self) -> Model:
        """A change to a constraint that neighbours share must be made by them too."""
        if self._model is None:
            self._model = Model.from_problem(rejoined(self.folder.with_owners))
        return self._model

    def solve(
        self,
        algorithm: str | Rule | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        iterations: int | None = None,
        cycles: int | None = None,
        gap: float | str | None = None,
        seed: int = 0,
        threads: int = 1,
        semiring: Semiring | str | None = None,
        planning: str = "distributed",
        certify: bool = False,
        watch: Callable[[Point], None] = lambda _: None,
    ) -> Result:
        """Solve with the team, starting from the last answer. The arguments are as for `ringbound.solve`.

        The result has the team's value and bound, and this agent's variables. The team stops at the first limit of any
        agent. `watch` is called at each improvement. Agents that differ in anything else raise `UsageError`.
        """
        if self._is_live:
            raise UsageError(f"agent {self.name} is live; read its `current` answer, or close it first")
        limits, notes = Limits.of(time_limit, iterations, gap, cycles).without_cycles("network")
        folder = self._posed(self.folder, semiring)
        task = TeamTask.of(folder.problem, algorithm, parameters, limits, seed, threads, planning)
        chosen, terms = task.algorithm, task.terms
        driver: TeamDriver | None = None
        keeper: PieceKeeper | None = None
        self._certified = None
        if certify:
            terms = {**terms, "certificate": "one"}

        def work(link: EventLink) -> None:
            nonlocal driver, keeper
            meet(link, folder, terms)
            if certify:
                require_certifiable(folder.local, chosen)
            share = assemble(link, folder.local, expand=not chosen.wide)
            driver = TeamDriver(link, share, task, watch)
            keeper = PieceKeeper(link, folder.local, share, driver.net, chosen) if certify else None
            driver.hold_to_start(bool(self._last) and task.parameters.get("best") is not False)
            driver.drive(self._amounts)

        session = self._session = Session(folder, task.planning, self._timeout, self._wait)
        reason = session.run(work)
        if reason.cause == Cause.REFUSED:
            raise session.refusal or UsageError(reason.text)
        nothing = Result(folder.problem, chosen.name, "unknown", None, None, None, 0, 0.0)
        agreed = driver.agreed(session.settled, reason) if driver else nothing
        self._certified, result = (keeper, agreed) if keeper else None, _own(folder, agreed, reason)
        result = replace(result, notes=(*notes, *folder.notes, *result.notes))
        self._last, self._amounts = result.assignment or self._last, (driver and driver.amounts) or self._amounts
        if session.interrupted:
            raise Interrupted(result)
        return result

    def write_certificate(self, path: str | os.PathLike[str]) -> ShareVerdict:
        """Write this agent's piece of the team's proof, and return its share. All agents solve with `certify` first."""
        if self._certified is None:
            raise UsageError(f"agent {self.name} has no piece of a proof: its team has not solved with certify=True")
        keeper, result = self._certified
        return keeper.write(result, path)

    def stop(self) -> None:
        """From another thread, make the whole team end its present solve with the best so far.

        A live agent leaves its team, as with `close`.
        """
        self.close()
        if self._session:
            self._session.stop()

    def start(
        self,
        algorithm: str | Rule | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        iterations: int | None = None,
        gap: float | str | None = None,
        seed: int = 0,
        threads: int = 1,
        semiring: Semiring | str | None = None,
        planning: str = "distributed",
        on_change: Callable[[LiveResult], None] | None = None,
    ) -> Self:
        """Join a live team, and keep solving in the background until `close`. The arguments are as for `solve`.

        A limit is on the work after each change. `on_change` is called with each new answer, in a thread of its own.
        """
        if self._is_live:
            raise UsageError(f"agent {self.name} is live already")
        limits = Limits() if time_limit is iterations is gap is None else Limits.of(time_limit, iterations, gap)
        folder, self._semiring = self._posed(self.folder, semiring), semiring
        task = TeamTask.of(folder.problem, algorithm, parameters, limits, seed, threads, planning)
        self._live = LiveAgent(self._path, folder, task, self._timeout, self._wait, on_change)
        return self

    @property
    def current(self) -> LiveResult | None:
        """A live agent's latest answer: its own variables, and the team's value and bound. None before the first."""
        return self._live.current if self._live else None

    def update(self) -> None:
        """Take up the changes to `model` and to `agent.yaml`. The problem's file is read only if `model` is unused.

        After an error, the last good problem stays in force.
        """
        folder = self._read(edited=True)
        posed = self._posed(folder, self._semiring)
        if self._live and self._is_live:
            for key, what in (("name", "name"), ("address", "address"), ("secret", "secret key")):
                if getattr(folder, key) != getattr(self.folder, key):
                    raise InputError(str(self._path), None, f"a live agent must be started anew to change its {what}")
            self._live.change_to(posed)
        self.folder = folder

    def close(self) -> None:
        """Leave a live team, which goes on without this agent."""
        if self._live:
            self._live.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _is_live(self) -> bool:
        return self._live is not None and not self._live.dispatcher.leaving

    def _read(self, edited: bool = False) -> Folder:
        folder = read_folder(self._path, None if self._model is None else in_pieces(self._model.problem()), edited)
        return folder if self._listen is None else replace(folder, address=self._listen)

    def _posed(self, folder: Folder, semiring: Semiring | str | None) -> Folder:
        """The folder with the model as it stands, and the last answer as its start."""
        problem, filed, neighbours = folder.problem, folder.problem, folder.neighbours
        if self._model is not None and folder is self.folder:  # otherwise it has just been read with the model
            problem = in_pieces(self._model.problem())
            neighbours = fitted_to(neighbours, problem, edited=True)
            problem = problem if problem.cap is not None else replace(problem, cap=self._filed_cap)
        given = [] if filed.initial is None else filed.initial.tolist()
        starts = {filed.variables[v]: filed.domain(v)[k] for v, k in enumerate(given) if k >= 0} | dict(self._last)
        positions = [
            problem.domain(v).index(starts[name]) if name in starts and starts[name] in problem.domain(v) else -1
            for v, name in enumerate(problem.variables)
        ]
        problem = replace(problem, initial=np.array(positions, np.int64))
        problem = problem if semiring is None else problem.with_semiring(semiring)
        return replace(folder, problem=problem, neighbours=neighbours)


def _own(folder: Folder, result: Result, reason: Reason) -> Result:
    """The result on the agent's own variables, with the reason why the team stopped."""
    problem, index = folder.problem, {name: variable for variable, name in enumerate(result.problem.variables)}
    own = folder.local.own_variables
    private = [factor for factor, holders in enumerate(folder.local.holders) if len(holders) == 1]
    return replace(
        result,
        problem=in_units(restricted(problem, own, private, constraint_names(problem)), result.problem.units),
        positions=None if result.positions is None else result.positions[[index[problem.variables[v]] for v in own]],
        proof=None,  # it is about the team's problem
        stopped=_STOPS.get(reason.cause, result.stopped),
        notes=(*result.notes, *filter(None, [reason.text])),
    )
