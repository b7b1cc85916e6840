"""The papers' experiments. Each module here reruns one paper's, and is found by its name.

A module has the sizes `FULL` and `QUICK`, a generator `run(sizes) -> Iterator[Finding]`, and a docstring that starts
with the paper's authors and title. It yields claims, tables and figures as they are ready, and in between a few words
on what it is doing. A claim is "not testable" if it rests on a baseline or on problems that the paper does not give.
"""

import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from ringbound.errors import look_up
from ringbound.studies.figures import Figure
from ringbound.studies.sheets import Sheet

Verdict = Literal["reproduced", "partly reproduced", "not reproduced", "not tested", "not testable"]


@dataclass(frozen=True)
class Claim:
    """What the paper says, and what was measured here."""

    paper: str
    measured: str
    verdict: Verdict


Finding = Claim | Sheet | Figure | str


def verdict(*checks: bool) -> Verdict:
    """Whether all, some or none of the checks of a claim held."""
    if not checks:
        return "not tested"
    return "reproduced" if all(checks) else "partly reproduced" if any(checks) else "not reproduced"


def papers() -> dict[str, str]:
    """Each paper's module, by the name that `ringbound reproduce` takes."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    return {name.replace("_", "-"): f"{__name__}.{name}" for name in names if not name.startswith("_")}


@dataclass
class Reproduction:
    """One paper's experiments. Iterating runs them and says what is being done; the findings gather in the lists."""

    paper: str
    quick: bool = False
    source: str = field(init=False)
    claims: list[Claim] = field(default_factory=list, init=False)
    tables: list[Sheet] = field(default_factory=list, init=False)
    figures: list[Figure] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.paper = self.paper.lower()
        self._module = importlib.import_module(look_up("paper", self.paper, papers()))
        self.source = " ".join((inspect.getdoc(self._module) or "").split("\n\n")[0].split())

    def __iter__(self) -> Iterator[str]:
        for finding in self._module.run(self._module.QUICK if self.quick else self._module.FULL):
            match finding:
                case Claim():
                    self.claims.append(finding)
                case Sheet():
                    self.tables.append(finding)
                case Figure():
                    self.figures.append(finding)
                case _:
                    yield finding
