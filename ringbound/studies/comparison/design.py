"""What an experiment is made of: problems, algorithms and seeds, with a sweep spelt out."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import require_problem
from ringbound.engine.rules.definition import Rule
from ringbound.errors import UsageError
from ringbound.studies.entrants import Entrant, entrant
from ringbound.studies.generators.recipes import Recipe

Problems = Mapping[str, Problem | Callable[[], Problem]]
Sweep = Mapping[str, Iterable[Any]]


class Design:
    """Each entrant is to run on each problem with each seed.

    Sweeping a generator's option multiplies the problems, and `problem_settings` has the value for each. Sweeping a
    parameter multiplies the entrants that take it, and `variants` has the original label and the value for each.
    """

    def __init__(
        self,
        problems: Problems | Problem | str,
        algorithms: Iterable[str | Rule] | str | Rule,
        seeds: Iterable[int] | int,
        instances: int | None,
        sweep: Sweep | None,
    ) -> None:
        self.entrants = [entrant(a) for a in ([algorithms] if isinstance(algorithms, str | Rule) else algorithms)]
        self.seeds = list(dict.fromkeys(map(int, range(seeds) if isinstance(seeds, int) else seeds)))
        if isinstance(problems, str) != (instances is not None):
            raise UsageError(
                "problems are a Problem, a dictionary of them by name, or a generator such as 'random:70' together "
                "with a number of instances"
            )
        if not (self.entrants and self.seeds) or problems == {} or (instances is not None and instances < 1):
            raise UsageError("a comparison needs at least one problem, one algorithm and one seed")
        self.recipe = Recipe.read(problems) if isinstance(problems, str) else None
        self.problem_settings: dict[str, str] = {}
        self.variants: dict[str, tuple[str, str]] = {}
        owner, self.swept, self.values = _read(sweep)
        of_generator = not owner and self.recipe is not None and self.recipe.takes(self.swept)
        if self.swept and not of_generator:
            self._vary_entrants(owner)
        if isinstance(problems, str):
            self.problems = self._generated(instances or 1, of_generator)
        else:
            self.problems = _named(problems)
        if len({each.label for each in self.entrants}) < len(self.entrants):
            raise UsageError("an algorithm is listed twice")

    def setting(self, problem: str, label: str) -> str | None:
        """The swept value of a run."""
        return self.variants[label][1] if label in self.variants else self.problem_settings.get(problem)

    def _generated(self, instances: int, sweeping: bool) -> Problems:
        assert self.recipe is not None
        problems = {}
        for value in self.values if sweeping else [None]:
            recipe = self.recipe if value is None else self.recipe.using(self.swept, value)
            recipe.make(self.seeds[0])  # a mistake in the last value must not wait for the runs on the others
            for seed in range(self.seeds[0], self.seeds[0] + instances):
                problems[name := f"{recipe},seed={seed}"] = functools.partial(recipe.make, seed)
                if value is not None:
                    self.problem_settings[name] = str(value)
        return problems

    def _vary_entrants(self, owner: str) -> None:
        entrants: list[Entrant] = []
        for each in self.entrants:
            if not (each.label == owner if owner else each.takes(self.swept)):
                entrants.append(each)
                continue
            for value in self.values:
                label = f"{each.label}{',' if '=' in each.label else ':'}{self.swept}={value}"
                entrants.append(each.using(label, {self.swept: value}))
                self.variants[label] = each.label, str(value)
        if not self.variants:
            lacking = f"no algorithm is labelled {owner!r}" if owner else "no generator or algorithm here takes it"
            raise UsageError(f"cannot sweep {self.swept}: {lacking}")
        self.entrants = entrants


def _read(sweep: Sweep | None) -> tuple[str, str, list[Any]]:
    """The label of the one algorithm meant, if any, the option and its values."""
    if not sweep:
        return "", "", []
    if not isinstance(sweep, Mapping) or len(sweep) > 1:
        raise UsageError("a sweep is one option with its values, such as {'density': [0.1, 0.2]}")
    ((key, given),) = sweep.items()
    owner, _, option = key.rpartition(":")
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not option or not values or len(set(map(str, values))) < len(values):
        raise UsageError(f"the sweep of {key!r} needs an option's name and a list of different values")
    return owner, option, values


def _named(problems: Problems | Problem) -> Problems:
    if isinstance(problems, Problem):
        return {problems.name or "problem": problems}
    if not isinstance(problems, Mapping):
        raise UsageError(f"problems are a Problem or a dictionary of them by name, not a {type(problems).__name__}")
    for source in (source for source in problems.values() if not callable(source)):
        require_problem(source)
    return problems
