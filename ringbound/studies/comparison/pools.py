"""Runs gathered for statistics: all algorithms on the same samples."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.errors import look_up
from ringbound.studies.comparison.design import Design
from ringbound.studies.comparison.runs import Run
from ringbound.studies.comparison.standings import RankedAlgorithm, standings


class Quantity(NamedTuple):
    """What can be measured along a run: its field in a `Moment`, its name in print, and the runtimes that lack it."""

    field: str
    label: str
    absent_from: tuple[str, ...] = ()


AXES = {
    "iterations": Quantity("iteration", "iterations"),
    "time": Quantity("seconds", "time (s)"),
    "cycles": Quantity("cycles", "cycles", ("local", "network")),
    "messages": Quantity("messages", "messages", ("local",)),
    "bytes": Quantity("bytes", "bytes", ("local",)),
    "nccc": Quantity("nccc", "NCCC", ("local", "dask", "network")),
    "simulated-time": Quantity("simulated_time", "simulated time", ("local", "dask", "network")),
}
NO_MESSAGES = "the local runtime sends no messages; choose the runtime agents or dask to plot against them"
QUALITIES = {"value": Quantity("value", "value"), "bound": Quantity("bound", "bound")}


def quantity(name: str, known: Mapping[str, Quantity] = QUALITIES | AXES, kind: str = "measure") -> Quantity:
    return look_up(kind, name.replace("_", "-"), known)


@dataclass(frozen=True)
class Pool:
    """Problems of one direction and one swept `setting`. `runs[label][i]` has an algorithm's runs on sample i.

    A sample is a problem with all its seeds, because runs on one problem are not independent. Only where there is just
    one problem is each seed a sample.
    """

    problems: Sequence[str]
    sense: str
    setting: str | None
    runs: Mapping[str, Sequence[Sequence[Run]]]

    @property
    def size(self) -> int:
        return len(next(iter(self.runs.values())))

    def label(self, measure: Quantity) -> str:
        return measure.label if measure.field != "value" else "cost" if self.sense == "min" else "utility"

    def samples(self, label: str, number: Callable[[Run], float | None]) -> Floats:
        """The mean over each sample's runs, or NaN if one of them failed or lacks the number."""
        rows = [[None if run.error else number(run) for run in sample] for sample in self.runs[label]]
        return np.asarray(np.array(rows, float).mean(axis=1))

    def finals(self, label: str, measure: Quantity) -> Floats:
        return self.samples(label, lambda run: _final(run, measure.field))

    def standings(self, measure: Quantity) -> list[RankedAlgorithm]:
        maximise = measure.field == ("value" if self.sense == "max" else "bound")
        return standings({label: self.finals(label, measure) for label in self.runs}, maximise)

    def mean_of(self, numbers: Mapping[str, float]) -> float | None:
        """The mean of a number for each problem, if all have one."""
        known = [numbers[name] for name in self.problems if name in numbers]
        return math.fsum(known) / len(known) if len(known) == len(self.problems) else None


def pools(design: Design, runs: Sequence[Run], names: Sequence[str]) -> Iterator[Pool]:
    """Of the named problems, those on which all runs have ended, and not all in failure."""
    made = {(run.problem, run.algorithm, run.seed): run for run in runs if run.error != "interrupted"}
    senses = {run.problem: run.result.sense for run in runs if run.result}
    labels = [each.label for each in design.entrants]
    groups: dict[tuple[str, str | None], list[str]] = {}
    for name in names:
        if name in senses and all((name, label, seed) in made for label in labels for seed in design.seeds):
            groups.setdefault((senses[name], design.problem_settings.get(name)), []).append(name)
    for (sense, setting), group in groups.items():
        seeds = [design.seeds] if len(group) > 1 else [[seed] for seed in design.seeds]
        samples = {
            label: [[made[name, label, seed] for seed in some] for name in group for some in seeds] for label in labels
        }
        yield Pool(group, sense, setting, samples)


def _final(run: Run, field: str) -> float | None:
    source = run.result if field in QUALITIES else run.trace[-1]
    number: float | None = getattr(source, field)
    return number
