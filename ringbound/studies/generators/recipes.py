"""Random problems from a generator's name and options, given as text."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ringbound.algorithms.registry import converted
from ringbound.engine.problem import Problem
from ringbound.errors import UsageError, look_up
from ringbound.studies.entrants import settings
from ringbound.studies.generators import FAMILIES, generate


@dataclass(frozen=True)
class Recipe:
    """A family of problems with its options, among which is `size`. Those given as text are converted."""

    family: str
    options: Mapping[str, Any]

    @classmethod
    def read(cls, text: str) -> Self:
        """From FAMILY:SIZE,KEY=VALUE,..."""
        family, _, listed = text.partition(":")
        if "=" in family:
            raise UsageError(f"a generator is FAMILY:SIZE,KEY=VALUE,..., not {text!r}")
        return cls(family, settings(listed if re.match(r"[\w-]+=|$", listed) else f"size={listed}"))

    def __str__(self) -> str:
        listed = (str(value) if key == "size" else f"{key}={value}" for key, value in self.options.items())
        return f"{self.family}:{','.join(listed)}".rstrip(":")

    def takes(self, option: str) -> bool:
        return option == "size" or (option != "seed" and option.replace("-", "_") in self._keywords())

    def using(self, option: str, value: Any) -> "Recipe":
        options = {**self.options, option: value}
        return Recipe(self.family, dict(sorted(options.items(), key=lambda pair: pair[0] != "size")))

    def make(self, seed: int) -> Problem:
        keywords, options = self._keywords(), {key.replace("-", "_"): value for key, value in self.options.items()}
        if "size" not in options:
            raise UsageError(f"a generator is FAMILY:SIZE,KEY=VALUE,..., and {str(self)!r} lacks the size")
        if "seed" in options:
            raise UsageError("the seed is no option of the family: give it as --seed, or as the first of the seeds")
        size = str(options.pop("size"))
        for key in options.keys() & keywords.keys():
            options[key] = converted(key, options[key], keywords[key].annotation)
        return generate(self.family, size, seed=seed, **options)

    def _keywords(self) -> dict[str, inspect.Parameter]:
        make = look_up("family", self.family.lower().replace("colour", "color"), FAMILIES)
        return {key: p for key, p in inspect.signature(make).parameters.items() if p.kind is p.KEYWORD_ONLY}
