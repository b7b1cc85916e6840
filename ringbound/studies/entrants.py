"""An algorithm with its label and parameters, read from the text that `-a` takes."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ringbound.algorithms import registry
from ringbound.algorithms.choosing import load_reference
from ringbound.algorithms.message_passing.lagrangian import relaxation
from ringbound.engine.problem import Problem
from ringbound.engine.problem.result import Result
from ringbound.engine.rules.definition import Rule
from ringbound.engine.rules.loading import load_rule
from ringbound.errors import UsageError
from ringbound.solving.runs import solve

_LABELLED = re.compile(r"([^:=]+)=(.+)")
_PARAMETERS_START = re.compile(r":(?=[\w-]+=)")
_NEXT_PAIR = re.compile(r",(?=[\w-]+=)")


class Entrant(NamedTuple):
    """`definition` is the rule, or what the algorithm's name meant when it was read."""

    label: str
    algorithm: str | Rule
    parameters: Mapping[str, Any]
    definition: registry.Algorithm | Rule

    def takes(self, parameter: str) -> bool:
        return parameter.replace("-", "_") in self.definition.parameters

    def using(self, label: str, parameters: Mapping[str, Any]) -> "Entrant":
        """The same with further parameters, which are checked."""
        given = dict(self.parameters)
        for key, value in parameters.items():
            given[key] = load_rule(value) if key == "rule" and isinstance(value, str) and ":" in value else value
        if isinstance(self.definition, Rule):
            relaxation(self.definition).program(given)
            self.definition.using(**given)
        else:
            self.definition.program(given)
        return self._replace(label=label, parameters=given)

    def solve(self, problem: Problem, **options: Any) -> Result:
        """Run it on the local runtime, or else on the first that it has."""
        runtime = "local" if isinstance(self.definition, Rule) else self.definition.runtimes[0]
        return solve(problem, self.algorithm, parameters=self.parameters, runtime=runtime, **options)

    def register(self) -> None:
        """Make its name mean it, even in a worker that has not seen the user's code."""
        if not isinstance(self.definition, Rule):
            registry.enlist(self.definition, otherwise=self.definition.name)


def entrant(given: str | Rule) -> Entrant:
    """From a rule, or from text: NAME or FILE.py:NAME, perhaps with LABEL= before it and :KEY=VALUE,... after it."""
    if isinstance(given, Rule):
        return Entrant(given.name, given, {}, given)
    labelled = _LABELLED.fullmatch(given)
    label, what = labelled.groups() if labelled else (given, given)
    name, listed, *_ = *_PARAMETERS_START.split(what, maxsplit=1), ""
    if ":" in name and ".py:" not in name:
        raise UsageError(f"an algorithm is NAME, NAME:KEY=VALUE,... or FILE.py:NAME, not {given!r}")
    algorithm = load_reference(name) if ":" in name else name
    definition = algorithm if isinstance(algorithm, Rule) else registry.find_algorithm(algorithm)
    return Entrant(label, algorithm, {}, definition).using(label, settings(listed))


def settings(listed: str) -> dict[str, str]:
    """From KEY=VALUE,KEY=VALUE. A value may hold commas."""
    return {key: text for key, _, text in (pair.partition("=") for pair in _NEXT_PAIR.split(listed) if pair)}
