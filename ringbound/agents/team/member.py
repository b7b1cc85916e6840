"""An agent that runs inside an application."""

import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ringbound.agents.network.addresses import Address
from ringbound.agents.network.ending import Cause, Reason
from ringbound.agents.network.events import EventLink
from ringbound.agents.network.folder import Folder, with_stated_owners
from ringbound.agents.network.keys import make_key
from ringbound.agents.network.local_problem import constraint_names, in_pieces, rejoined, restricted
from ringbound.agents.network.meeting import assemble, meet
from ringbound.agents.network.runtime import DEFAULT_TIMEOUT, require_timeout
from ringbound.agents.network.session import Session
from ringbound.agents.network.storage import read_folder
from ringbound.agents.team.driver import TeamDriver
from ringbound.agents.team.terms import is_built_in, terms_of
from ringbound.agents.transport.messaging import PLANNINGS
from ringbound.algorithms.message_passing.lagrangian import relaxation
from ringbound.algorithms.registry import Algorithm, find_algorithm
from ringbound.engine.driver import Limits
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import in_units
from ringbound.engine.problem.result import Interrupted, Point, Result, Stop
from ringbound.engine.rules.definition import Rule
from ringbound.errors import UsageError, look_up
from ringbound.modelling import Model
from ringbound.semiring import Semiring

DEFAULT_WAIT = 600.0
_STOPS: dict[Cause, Stop] = {
    Cause.TIME_LIMIT: "time limit",
    Cause.INTERRUPTED: "interrupted",
    Cause.FAILED: "failed",
    Cause.CONTRADICTED: "failed",
}


class Member:
    """One agent of a team on a network, from its folder. Every agent calls `solve` for the team to solve once.

    - `model`: its own variables and constraints, with the neighbours' variables that those name. By default it is read
      from the folder. It can be changed between solves.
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
        self.folder = read_folder(folder, None if model is None else in_pieces(model.problem()))
        if listen is not None:
            self.folder = replace(self.folder, address=Address.parse(listen))
        self._timeout, self._wait, self._model = timeout, wait, model
        self._last: Mapping[str, Hashable] = {}
        self._session: Session | None = None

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
        watch: Callable[[Point], None] = lambda _: None,
    ) -> Result:
        """Solve with the team, starting from the last answer. The arguments are as for `ringbound.solve`.

        The result has the team's value and bound, and this agent's variables. The team stops at the first limit of any
        agent. `watch` is called at each improvement. Agents that differ in anything else raise `UsageError`.
        """
        if threads < 1:
            raise UsageError(f"the number of threads must be at least 1, not {threads}")
        (limits, notes), seed = Limits.of(time_limit, iterations, gap, cycles).without_cycles("network"), seed % 2**32
        folder, plan = self._posed(semiring), look_up("planning", planning, PLANNINGS)
        chosen = _chosen(algorithm, folder.problem)
        program, terms = chosen.program(parameters or {}), terms_of(chosen, parameters or {}, seed=seed, planning=plan)
        driver: TeamDriver | None = None

        def work(link: EventLink) -> None:
            nonlocal driver
            link.built_in = is_built_in(chosen.function)
            meet(link, folder, terms)
            share = assemble(link, folder.local, expand=not chosen.wide)
            driver = TeamDriver(link, share, chosen.name, limits, seed, threads, watch)
            driver.drive(program)

        session = self._session = Session(folder, plan, self._timeout, self._wait)
        reason = session.run(work)
        if reason.cause == Cause.REFUSED:
            raise session.refusal or UsageError(reason.text)
        nothing = Result(folder.problem, chosen.name, "unknown", None, None, None, 0, 0.0)
        result = _own(folder, driver.agreed(session.settled, reason) if driver else nothing, reason)
        result = replace(result, notes=(*notes, *folder.notes, *result.notes))
        self._last = result.assignment or self._last
        if session.interrupted:
            raise Interrupted(result)
        return result

    def stop(self) -> None:
        """From another thread, make the whole team end its present solve with the best so far."""
        if self._session:
            self._session.stop()

    def _posed(self, semiring: Semiring | str | None) -> Folder:
        """The folder with the model as it stands, and the last answer as its start."""
        problem = filed = self.folder.problem
        if self._model is not None:
            problem = in_pieces(self._model.problem())
        given = [] if filed.initial is None else filed.initial.tolist()
        starts = {filed.variables[v]: filed.domain(v)[k] for v, k in enumerate(given) if k >= 0} | dict(self._last)
        positions = [
            problem.domain(v).index(starts[name]) if name in starts and starts[name] in problem.domain(v) else -1
            for v, name in enumerate(problem.variables)
        ]
        problem = replace(problem, initial=np.array(positions, np.int64))
        problem = problem if semiring is None else problem.with_semiring(semiring)
        neighbours = self.folder.neighbours
        if self._model is not None:
            neighbours = with_stated_owners(neighbours, problem)
        return replace(self.folder, problem=problem, neighbours=neighbours)


def _chosen(algorithm: str | Rule | None, problem: Problem) -> Algorithm:
    algorithm = algorithm or ("qr+" if problem.units.semiring.power else "dimctef")
    chosen = relaxation(algorithm) if isinstance(algorithm, Rule) else find_algorithm(algorithm)
    if "agents" not in chosen.runtimes:
        raise UsageError(f"{chosen.name} does not run on agents; it runs on: {', '.join(chosen.runtimes)}")
    for law in chosen.needs:
        problem.units.semiring.require(law, chosen.name)
    return chosen


def _own(folder: Folder, result: Result, reason: Reason) -> Result:
    """The result on the agent's own variables, with the reason why the team stopped."""
    problem, index = folder.problem, {name: variable for variable, name in enumerate(result.problem.variables)}
    own = folder.local.own_variables
    private = [factor for factor, holders in enumerate(folder.local.holders) if len(holders) == 1]
    return replace(
        result,
        problem=in_units(restricted(problem, own, private, constraint_names(problem)), result.problem.units),
        positions=None if result.positions is None else result.positions[[index[problem.variables[v]] for v in own]],
        stopped=_STOPS.get(reason.cause, result.stopped),
        notes=(*result.notes, *filter(None, [reason.text])),
    )
