"""What a team is asked to run, in words that its agents can compare and show."""

import contextlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Self

from ringbound.agents.network.events import EventLink
from ringbound.agents.network.local_problem import digest
from ringbound.agents.network.meeting import Share
from ringbound.agents.transport.messaging import PLANNINGS, Planning
from ringbound.algorithms.choosing import default_for_agents
from ringbound.algorithms.message_passing.lagrangian import relaxation
from ringbound.algorithms.registry import Algorithm, find_algorithm
from ringbound.engine.driver import Limits
from ringbound.engine.network import Network
from ringbound.engine.problem import Problem
from ringbound.engine.python_syntax import PARSING
from ringbound.engine.rules.definition import Formula, Rule
from ringbound.errors import UsageError, look_up


@dataclass(frozen=True)
class TeamTask:
    """All agents must have the same `terms`. Limits and threads may differ."""

    algorithm: Algorithm
    parameters: Mapping[str, Any]
    limits: Limits
    seed: int
    threads: int
    planning: Planning

    @classmethod
    def of(
        cls,
        problem: Problem,
        algorithm: str | Rule | None,
        parameters: Mapping[str, Any] | None,
        limits: Limits,
        seed: int,
        threads: int,
        planning: str,
    ) -> Self:
        if threads < 1:
            raise UsageError(f"the number of threads must be at least 1, not {threads}")
        algorithm = algorithm or default_for_agents(problem.units.semiring, parameters or {})
        chosen = relaxation(algorithm) if isinstance(algorithm, Rule) else find_algorithm(algorithm)
        if "agents" not in chosen.runtimes:
            raise UsageError(f"{chosen.name} does not run on agents; it runs on: {', '.join(chosen.runtimes)}")
        for law in chosen.needs:
            problem.units.semiring.require(law, chosen.name)
        values = chosen.values(parameters or {})
        return cls(chosen, values, limits, seed % 2**32, threads, look_up("planning", planning, PLANNINGS))

    @property
    def terms(self) -> dict[str, str]:
        """A parameter that is left out equals its default. Code is known by a digest of its source."""
        chosen = self.algorithm
        given = {name: parameter.default for name, parameter in chosen.parameters.items()} | dict(self.parameters)
        terms = {"version": version("ringbound"), "algorithm": chosen.name + _source(chosen.function)}
        terms |= {f"parameter {name}": _words(value) for name, value in given.items()}
        return terms | {"seed": str(self.seed), "planning": self.planning}

    def network(self, link: EventLink, share: Share) -> Network:
        link.built_in = self.algorithm.built_in
        return Network(share.part, link, link.dispatcher.clock, self.seed, self.threads)


def _words(value: Any) -> str:
    if isinstance(value, Rule):
        return f"{value}{_source(value.function)} with {dict(value.parameters)}"
    if isinstance(value, Formula):
        return f"{value}{_source(value.function)}"
    if inspect.isfunction(value):
        return value.__name__ + _source(value)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _source(function: Any) -> str:
    """A digest of a function's source, and the formulas that it wraps."""
    words = ""
    with PARSING, contextlib.suppress(OSError, TypeError):
        words = f" (source {digest(inspect.getsource(function).encode()).hex()[:12]})"
    wrapped = inspect.getclosurevars(function).nonlocals.values() if inspect.isfunction(function) else ()
    return words + "".join(f" of {_words(inner)}" for inner in wrapped if isinstance(inner, Formula))
