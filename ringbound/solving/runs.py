"""Putting a problem, an algorithm, a runtime and the driver together."""

import difflib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, TypedDict, Unpack

import numpy as np

from ringbound.agents.runtimes import find_runtime
from ringbound.algorithms.choosing import default_for_agents
from ringbound.algorithms.expanding import without_hidden
from ringbound.algorithms.message_passing.lagrangian import relaxation
from ringbound.algorithms.registry import Algorithm, algorithms, find_algorithm
from ringbound.engine.arrays import finite_ranges
from ringbound.engine.clock import Clock
from ringbound.engine.driver import DEFAULT_SECONDS, AnytimeRun, Driver, Limits
from ringbound.engine.jit.threads import available_cores
from ringbound.engine.problem import Problem
from ringbound.engine.problem.amounts import Amounts
from ringbound.engine.problem.bounds import NOT_ASKED
from ringbound.engine.problem.definition import require_problem
from ringbound.engine.problem.expansion import expanded
from ringbound.engine.problem.plan import Plan
from ringbound.engine.problem.result import Result
from ringbound.engine.rules.definition import Rule
from ringbound.engine.runtime import Runtime, Settings
from ringbound.errors import UsageError
from ringbound.semiring import Semiring
from ringbound.solving.guarantees import with_guarantees
from ringbound.solving.plans import Start, plan_of
from ringbound.solving.resuming import Resuming, fits


class Options(TypedDict, total=False):
    """The keyword arguments of `solve` and `improving`."""

    parameters: Mapping[str, Any] | None
    time_limit: float | None
    iterations: int | None
    cycles: int | None
    gap: float | str | None
    seed: int
    threads: int | None
    runtime: str | Runtime
    initial: Start | None
    switch_cost: float | None
    max_changes: int | None
    certify: bool
    semiring: Semiring | str | None
    best: int | None
    relax: bool


def solve(problem: Problem, algorithm: str | Rule | None = None, **options: Unpack[Options]) -> Result:
    """Find a good assignment and a bound on the optimum.

    - `algorithm`: a name, or a rule to run as a Lagrangian relaxation. Default: `auto`; on agents or Dask, `rings`.
    - `parameters`: the algorithm's own, such as `{"damping": 0.5}`.
    - `time_limit` (seconds), `iterations`, `gap` (a number, or text such as "5%"), `cycles` (after set-up, on simulated
      agents or Dask): the run stops at the first one met, and without any after 10 s.
    - `seed`, `threads` (default: all cores), `runtime` ("local", "agents", "dask", or a configured runtime).
    - `initial`: the plan in force, as an assignment or an earlier result. It is given up only for a better one.
      A result also brings the amounts that its run moved, even if the problem has changed since.
    - `switch_cost`, `max_changes`: what each variable costs that differs from that plan, and how many may differ.
    - `certify`: keep the proof of the bound, from which a certificate is made.
    - `semiring`: how entries are combined and compared, such as "min-max". Default: the problem's own sum.
    - `best`: list so many best assignments, as the result's `solutions`.
    - `relax`: break as few hard constraints as possible, then optimise. The result's `violations` name them.

    Ctrl-C raises `Interrupted`, a `KeyboardInterrupt` that carries the best result so far.
    """
    return begin(problem, algorithm, **options).run()


def improving(problem: Problem, algorithm: str | Rule | None = None, **options: Unpack[Options]) -> Iterator[Result]:
    """Like `solve`, but yield a result whenever the value or the bound improves, and the final one last.

    With the parameter `best=False` of `dsa` or `max-sum` it follows the current assignment, and so also yields worse
    values.
    """
    driver = begin(problem, algorithm, **options)
    return (driver.result() for _ in driver)


def begin(problem: Problem, algorithm: str | Rule | None = None, **options: Any) -> AnytimeRun:
    """A run that has not begun yet. The options are those of `solve`."""
    _require_options(algorithm, options)
    require_problem(problem)
    best, relax, initial = options.pop("best", None), options.pop("relax", False), options.pop("initial", None)
    if best is not None or relax:
        _require_combinable(best, relax, options)
    problem, notes = _in_semiring(problem, options.pop("semiring", None))
    plan, more = plan_of(problem, initial, options.pop("switch_cost", None), options.pop("max_changes", None))
    if plan is not None:
        problem, notes = _posed(plan, find_runtime(options.get("runtime", "local"))[0]), notes + more
    driver = functools.partial(_driver, algorithm=algorithm, held=plan is not None)
    if best is None and not relax:
        run: AnytimeRun = driver(problem, notes=notes, earlier=getattr(initial, "amounts", None), **options)
    else:
        run = _inquiry(problem, driver, best, notes, options)
    if plan is not None:
        run.amendments.append(functools.partial(replace, problem=plan.problem, plan=plan))
    return run


def _posed(plan: Plan, runtime: str) -> Problem:
    if runtime != "local" and len(plan.posed.diagrams) > len(plan.problem.diagrams):
        raise UsageError(
            f"max_changes would make every agent a neighbour of every other, so it does not run on {runtime}; "
            "use switch_cost, or the local runtime"
        )
    return replace(plan.posed, initial=np.maximum(plan.positions, -1)) if (plan.positions >= 0).any() else plan.posed


def _inquiry(
    problem: Problem, driver: Callable[..., Driver], best: int | None, notes: list[str], options: dict[str, Any]
) -> AnytimeRun:
    """A run for `best` or else for `relax`, which solve other problems than the one given."""
    from ringbound.solving.questions.alternatives import Alternatives
    from ringbound.solving.questions.relaxing import LeastViolation

    seconds = Limits.of(options.pop("time_limit", None), options.get("iterations"), None, options.get("cycles")).seconds
    certify = options.pop("certify", False)

    def solver(posed: Problem, seconds: float | None, certify: bool = False) -> Driver:
        return driver(posed, time_limit=seconds, certify=certify, **options)

    if best is None:
        return LeastViolation(problem, solver, seconds, notes)
    first = functools.partial(solver, certify=certify)
    return Alternatives(problem, best, first, solver, seconds, notes, options.get("parameters") or {})


def _require_options(algorithm: str | Rule | None, options: Mapping[str, Any]) -> None:
    """An algorithm's parameter is easily taken for an option, and `best` is the name of both."""
    for name, value in options.items():
        if name not in Options.__annotations__ or (name == "best" and isinstance(value, bool)):
            nearest = difflib.get_close_matches(name, Options.__annotations__.keys() - {name}, n=1, cutoff=0.75)
            advice = f"Did you mean {nearest[0]}?" if nearest else _as_parameter(algorithm, name, value)
            raise _UnknownOption(f"solve takes no {name}={value!r:.40}. {advice}")


def _as_parameter(algorithm: str | Rule | None, name: str, value: Any) -> str:
    chosen, spelt = _found(algorithm or "auto"), f"parameters={{{name!r}: {value!r:.40}}}"
    if name in (algorithm if isinstance(algorithm, Rule) else chosen).parameters:
        return f"For a parameter of the algorithm, write {spelt}"
    if others := [key for key, each in algorithms().items() if name in each.parameters]:
        return f"Nor has {chosen.name} such a parameter; {spelt} is for: {', '.join(others)}"
    return f"If it is a parameter of your rule, write {spelt}"


def _found(algorithm: str | Rule) -> Algorithm:
    return relaxation(algorithm) if isinstance(algorithm, Rule) else find_algorithm(algorithm)


class _UnknownOption(UsageError, TypeError):
    """A `TypeError` too, as Python raises for an unknown keyword."""


def _require_combinable(best: object, relax: bool, options: Mapping[str, Any]) -> None:
    if relax and best is not None:
        raise UsageError(
            "best and relax do not go together; remove the constraints that relax names, then ask for the best"
        )
    if options.get("gap") is not None:
        raise UsageError(f"{'relax' if relax else 'best'} takes no gap; give it a time limit or iterations")
    if relax and options.get("max_changes") is not None:
        raise UsageError("relax would break max_changes like any other constraint; use switch_cost with it")
    if relax and options.get("certify"):
        raise UsageError("relax gives no certificate, because its bound is not one on the problem as stated")
    if not relax and not (isinstance(best, Integral) and int(best) >= 1):
        raise UsageError(f"best is a number of assignments from 1 up, not {best!r}")
    if not relax and find_runtime(options.get("runtime", "local"))[0] != "local":
        raise UsageError("best runs on the local runtime only")


def _in_semiring(problem: Problem, semiring: Semiring | str | None) -> tuple[Problem, list[str]]:
    posed = problem if semiring is None else problem.with_semiring(semiring)
    notes = [f"The cap of {problem.cap} is for the problem's own sum, and is ignored."] * (posed.cap != problem.cap)
    if posed.semiring is not problem.semiring and _has_costless_constraint(problem, posed.semiring):
        notes.append("A constraint has only the entry 0 where it holds. That is not neutral here, and it counts.")
    return posed, notes


def _has_costless_constraint(problem: Problem, semiring: Semiring | None) -> bool:
    if semiring is None or semiring.one == 0 or not (np.sign(semiring.one) * problem.entries > 0).any():
        return False
    low, high = finite_ranges(problem.values, problem.table_start, problem.table_sizes)
    return bool(((low == 0) & (high == 0)).any()) or any(not np.any(layers.ranges) for layers in problem.layers)


def _driver(
    problem: Problem,
    *,
    algorithm: str | Rule | None,
    held: bool,
    notes: Sequence[str] = (),
    earlier: Amounts | None = None,
    parameters: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    cycles: int | None = None,
    gap: float | str | None = None,
    seed: int = 0,
    threads: int | None = None,
    runtime: str | Runtime = "local",
    certify: bool = False,
) -> Driver:
    """The driver of one algorithm. If it is `held`, the problem's initial values are the plan in force."""
    limits, notes = Limits.of(time_limit, iterations, gap, cycles), list(notes)
    runtime_name, run = find_runtime(runtime)
    if not getattr(run, "counts_cycles", False):
        limits, dropped = limits.without_cycles(runtime_name)
        notes += dropped
    if certify:
        problem.require_sums("a certificate")
    algorithm = algorithm or (
        "auto" if runtime_name == "local" else default_for_agents(problem.units.semiring, parameters or {})
    )
    chosen = _found(algorithm)
    if getattr(run, "stands_for", runtime_name) not in chosen.runtimes:
        raise UsageError(f"{chosen.name} does not run on {runtime_name}; it runs on: {', '.join(chosen.runtimes)}")
    for law in chosen.needs:
        problem.units.semiring.require(law, chosen.name)
    if threads is not None and threads < 1:
        raise UsageError(f"the number of threads must be at least 1, not {threads}")
    if (threads or 1) > 1 and runtime_name != "local" and not getattr(run, "scheduler", None):
        notes.append(f"Each agent or worker of the {runtime_name} runtime has one thread, not {threads}.")
    if chosen.guarantee == "none" and limits == Limits(gap=limits.gap, relative=limits.relative):
        limits = replace(limits, seconds=DEFAULT_SECONDS)  # or it would never end
    settings = Settings(
        Clock(limits.seconds), seed % 2**32, threads or available_cores(), certify, cycles=limits.cycles
    )
    settings = replace(settings, neighbours_only=chosen.neighbours_only)
    program = chosen.program(parameters or {})
    if earlier is not None and not fits(earlier, problem):
        notes, earlier = [*notes, "The earlier result's amounts are for another objective, and are not used."], None
    resuming = Resuming(chosen, earlier, limits.iterations)
    if chosen.resumes != "no" and problem.units.semiring.additive and type(problem) is Problem:  # and not stored parts
        run = functools.partial(resuming.run, run)
    if problem.diagrams and not chosen.wide:
        progress = without_hidden(problem, run(expanded(problem), program, settings))
    else:
        progress = run(problem, program, settings)
    if held and chosen.values(parameters or {}).get("best") is False:
        notes, held = [*notes, "With best=false the result may be worse than the initial plan."], False
    driver = Driver(problem, chosen.name, with_guarantees(problem, progress), limits, settings.clock, notes)
    driver.amendments.append(resuming.with_amounts)
    if not certify:
        driver.amendments.append(functools.partial(replace, unproved=NOT_ASKED))
    if held and problem.initial is not None:
        driver.hold_to(problem.initial)
    return driver
