"""The `agents` runtime: a deterministic discrete-event simulator."""

import functools
import math
import os
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from ringbound.agents.protocols.routing import contacts_of
from ringbound.agents.simulator.accounts import Log
from ringbound.agents.simulator.delivery import Medium, parse_delay
from ringbound.agents.transport.messaging import PLANNINGS, Planning
from ringbound.agents.transport.splitting import agents_of, split, stitching
from ringbound.engine.counting import reader
from ringbound.engine.files import atomic_write, require_writable
from ringbound.engine.network import Network
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Program, Progress, RunFailed, Settings
from ringbound.errors import UsageError, look_up

if TYPE_CHECKING:
    from ringbound.agents.simulator.world import World


@dataclass(frozen=True, kw_only=True)
class Simulator:
    """Agents that hold only their own variables and constraints, and exchange messages with their neighbours.

    - `delay`: the time that each hop takes. A number gives synchronous cycles. "uniform:LOW,HIGH", "exponential:MEAN"
      and "pareto:LEAST,SHAPE" draw it from the run's seed, so that messages overtake each other.
    - `loss`: the probability that a message is lost on a hop.
    - `direct`: any agent reaches any other in one hop. Otherwise what goes beyond a neighbour is passed on.
    - `check_time`: the time that reading one table entry takes.
    - `planning`: junction trees and pseudo-trees are "distributed", or "central" as on the local runtime.
    - `log`: a file for all messages, as JSON Lines.
    """

    delay: float | str = 1
    loss: float = 0.0
    direct: bool = False
    check_time: float = 0.0
    planning: Planning = "distributed"
    log: str | os.PathLike[str] | None = None
    name: ClassVar[str] = "agents"
    counts_cycles: ClassVar[bool] = True

    def __post_init__(self) -> None:
        parse_delay(self.delay)
        if not 0 <= self.loss <= 1:
            raise UsageError(f"the loss is a probability between 0 and 1, not {self.loss}")
        if not 0 <= self.check_time < math.inf:
            raise UsageError(f"the time of a check must be finite and at least 0, not {self.check_time}")
        object.__setattr__(self, "planning", look_up("planning", self.planning, PLANNINGS))
        if self.log is not None:
            require_writable(self.log)

    def __call__(self, problem: Problem, program: Program, settings: Settings) -> Generator[Progress, None, None]:
        from ringbound.agents.simulator.world import World

        agents, host = agents_of(problem)
        known = problem.variables if problem.owners is None else problem.agents
        names = [str(agent) if known is None else known[agent] for agent in agents.tolist()] or ["0"]
        parts = list(split(Part.whole(problem, settings.semiring), host))
        with self._logging(names, problem) as log:
            medium = Medium(self.delay, self.loss, settings.seed)
            with closing(World(names, medium, self.direct, self.check_time, settings, log)) as world:
                for progress in self._run(world, parts, program, settings):
                    yield progress._replace(metrics=world.metrics())

    def _run(self, world: "World", parts: list[Part], program: Program, settings: Settings) -> Iterator[Progress]:
        from ringbound.agents.simulator.link import SimulatedLink

        shares: dict[int, Progress] = {}

        def live(part: Part, link: SimulatedLink) -> None:
            reader.set(link)  # each greenlet has its own
            with link.setting_up():
                link.router.join_tree(settings.neighbours_only)
            for progress in program(Network(part, link, settings.clock, settings.seed, 1, settings.certify)):
                shares[link.me] = progress
                world.pause()

        stitch_whole, variables = stitching(parts), sum(len(part.own_ids) for part in parts)
        for part, contacts in zip(parts, contacts_of([list(part.neighbours) for part in parts]), strict=True):
            link = SimulatedLink(world, part.me, contacts, self.planning, variables > len(parts))
            world.add(link, functools.partial(live, part, link))
        while True:
            shares.clear()
            world.run_agents()
            if len(shares) == len(parts):
                yield stitch_whole([shares[host] for host in range(len(parts))])
                continue
            world.require_nobody_waiting()
            handling = sum(link.handlers is not None for link in world.links)
            if handling == len(parts):
                yield from world.run_handlers()
            elif shares or handling:
                raise RunFailed("the agents are out of step: all must yield, start their handlers and end together")
            else:
                return

    @contextmanager
    def _logging(self, names: list[str], problem: Problem) -> Iterator[Log | None]:
        """The log is kept however the run ends: that of a failed run is the one most wanted."""
        if self.log is None:
            yield None
            return
        ending: BaseException | None = None
        with atomic_write(self.log) as file:
            try:
                yield Log(file, names, problem)
            except OSError:
                raise
            except BaseException as error:
                ending = error
        if ending is not None:
            raise ending
