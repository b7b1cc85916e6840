"""Comparing algorithms on several problems and seeds.

`design` lists the runs to be made, `runs` makes one, `workers` makes several side by side, and `journal` keeps them in
a file. `results` reads them out: `pools` groups them into samples, `standings` has the statistics, and `tables` and
`curves` lay them out.
"""

import bisect
import logging
import os
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

from ringbound.agents.runtimes import find_runtime
from ringbound.engine.driver import Limits
from ringbound.engine.jit.threads import available_cores
from ringbound.engine.problem import Problem
from ringbound.engine.problem.result import Interrupted
from ringbound.engine.rules.definition import Rule
from ringbound.engine.runtime import run_locally
from ringbound.errors import UsageError
from ringbound.solving.runs import Options
from ringbound.studies.comparison.design import Design, Problems, Sweep
from ringbound.studies.comparison.journal import Journal
from ringbound.studies.comparison.results import ComparisonResults
from ringbound.studies.comparison.runs import Run as Run
from ringbound.studies.comparison.runs import Task, cause
from ringbound.studies.comparison.workers import Workers
from ringbound.studies.entrants import entrant


class Comparison(ComparisonResults):
    """Iterating makes the runs, and says what comes next. `compare` explains the arguments."""

    def __init__(
        self,
        problems: Problems | Problem | str,
        algorithms: Iterable[str | Rule] | str | Rule,
        seeds: Iterable[int] | int = 1,
        *,
        optimum_time: float = 1.0,
        warm_up: bool | None = None,
        instances: int | None = None,
        sweep: Sweep | None = None,
        jobs: int = 1,
        jobs_on: str = "processes",
        resume: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        if unknown := options.keys() - (Options.__optional_keys__ - {"seed", "parameters"}):
            raise UsageError(f"a comparison takes no option {min(unknown)!r}")
        limits = Limits.of(*map(options.get, ("time_limit", "iterations", "gap", "cycles")))
        Limits.of(optimum_time, None, None)
        name, runtime = find_runtime(options.get("runtime", "local"))
        if limits.cycles and not getattr(runtime, "counts_cycles", False):
            raise UsageError(f"the {name} runtime does not count cycles, so it cannot compare runs at equal ones")
        super().__init__(design := Design(problems, algorithms, seeds, instances, sweep), name)
        self._workers = Workers(jobs, jobs_on, self._keep)
        if self._workers.parallel and not shares_cores(runtime):
            raise UsageError("runs on this runtime, or with a message log, cannot go side by side: take one job")
        if resume is not None and options.get("certify"):
            raise UsageError("an experiment's file keeps no proofs, so it cannot go with certify")
        if self._workers.parallel and options.get("threads") is None:
            options["threads"] = max(1, available_cores() // jobs)
        self._options, self._optimum_time = options, optimum_time
        timed = options.get("time_limit") is not None or instances is not None
        self._warm_up = name != "dask" and (timed if warm_up is None else warm_up)
        self._turns = [(each, seed) for each in design.entrants for seed in design.seeds]
        keys = ((problem, each.label, seed) for problem in design.problems for each, seed in self._turns)
        self._order = {key: place for place, key in enumerate(keys)}
        deciding = options | {"runtime": name if runtime is run_locally else runtime, "optimum_time": optimum_time}
        self._journal = None if resume is None else Journal(resume, design, deciding)
        self._open: dict[str, Problem] = {}
        self._ended = Counter[str]()
        self.unread: list[str] = []
        self.resumed = 0

    def __iter__(self) -> Generator[str, None, None]:
        with closing(self._workers):
            for name, source in self._design.problems.items():
                yield f"reading {name}"
                try:
                    problem = source if isinstance(source, Problem) else source()
                except Exception as error:
                    for each, seed in self._turns:
                        self._record(Run(name, each.label, seed, None, cause(error)))
                    self.unread.append(name)
                    continue
                yield from self._run_on(name, problem)
            while self._workers.busy:
                yield f"{len(self.runs)} of {len(self._order)} runs made"
                self._workers.collect()
                yield from self._look_for_optima()

    def _run_on(self, name: str, problem: Problem) -> Iterator[str]:
        if self._journal is not None:
            self._journal.require_same(name, problem)
        self._open[name], warmed = problem, set()
        for each, seed in self._turns:
            cold = self._workers.parallel or each.label not in warmed
            task = Task(name, problem, each, seed, self._options, self._warm_up and cold)
            if not self._recall(task):
                yield f"run {self._order[task.key] + 1} of {len(self._order)}: {each.label} on {name}"
                self._workers.submit(task)
                warmed.add(each.label)
        yield from self._look_for_optima()

    def _look_for_optima(self) -> Iterator[str]:
        """Let `auto` try each problem whose runs have all ended without a proof."""
        while ready := [name for name in self._open if self._ended[name] >= len(self._turns)]:
            name = ready[0]
            problem = self._open.pop(name)
            if self._optimum_time and name not in self.optima and name not in self.infeasible:
                options = {key: self._options.get(key) for key in ("threads", "semiring")}
                options["time_limit"] = self._optimum_time
                task = Task(name, problem, entrant("auto")._replace(label=""), 0, options)
                if not self._recall(task):
                    yield f"looking for the optimum of {name}"
                    self._workers.submit(task)

    def _recall(self, task: Task) -> bool:
        run = None if self._journal is None else self._journal.recall(task)
        if run is not None:
            self._record(run)
            self.resumed += bool(run.algorithm)
        return run is not None

    def _keep(self, run: Run) -> None:
        if self._journal is not None and not run.error:
            self._journal.add(run)
        self._record(run)
        if run.result is not None and run.result.stopped == "interrupted":
            raise Interrupted(run.result)

    def _record(self, run: Run) -> None:
        if run.algorithm:
            bisect.insort(self.runs, run, key=lambda run: self._order[run.problem, run.algorithm, run.seed])
            self._ended[run.problem] += 1
        elif run.error and run.error != "interrupted":
            logging.getLogger(__name__).warning("no optimum for %s: %s", run.problem, run.error)
        if run.result is not None and not run.error:
            self._learn(run.problem, run.algorithm or "the search for the optimum", run.result)


def shares_cores(runtime: Any) -> bool:
    """Whether runs on a runtime can go side by side: it starts no processes, and writes no file."""
    name, runtime = find_runtime(runtime)
    return name in ("local", "agents") and getattr(runtime, "log", None) is None


def compare(
    problems: Problems | Problem | str,
    algorithms: Iterable[str | Rule] | str | Rule,
    seeds: Iterable[int] | int = 1,
    *,
    optimum_time: float = 1.0,
    warm_up: bool | None = None,
    instances: int | None = None,
    sweep: Sweep | None = None,
    jobs: int = 1,
    jobs_on: str = "processes",
    resume: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Comparison:
    """Run each algorithm on each problem with each seed. A run that fails is recorded, and the rest go on.

    - `problems` maps names to problems, or to functions that load them. With a number of `instances`, it is a
      generator such as "random:70,density=0.1".
    - An algorithm is a rule, or text such as "max-sum:damping=0.9". `seeds` may be a count.
    - `sweep`: an option of the generator or a parameter with its values, such as `{"density": [0.1, 0.2]}`.
    - `optimum_time`: where no run proves an optimum, `auto` gets so many seconds for that, or for a bound.
    - `warm_up`, the default with a time limit or a generator, loads each algorithm's kernels before its timed runs.
    - `jobs`: how many runs go side by side, in `jobs_on`: "processes", "dask", or a Dask scheduler's address.
    - `resume`: a file that keeps each run as it ends. The runs that it already has are not made again.

    The other `options` are those of `solve`.
    """
    options |= {"instances": instances, "sweep": sweep, "jobs": jobs, "jobs_on": jobs_on, "resume": resume}
    comparison = Comparison(problems, algorithms, seeds, optimum_time=optimum_time, warm_up=warm_up, **options)
    for _ in comparison:
        pass
    return comparison
