"""`ringbound solve`."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ringbound.cli._options import (
    AnySemiring,
    Cycles,
    Gap,
    Iterations,
    Json,
    Parameters,
    Seed,
    Threads,
    TimeLimit,
    key_values,
    load_semiring,
)
from ringbound.cli._parts import reads_problem_or_parts
from ringbound.cli._printing import print_json, remark
from ringbound.cli._reading import is_quick_to_read
from ringbound.cli._runtime import chooses_runtime
from ringbound.engine import clock, interrupts
from ringbound.engine.files import require_writable, write_all
from ringbound.errors import InputError
from ringbound.report.text import paragraph

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem
    from ringbound.engine.problem.result import Result
    from ringbound.engine.runtime import Runtime

_PROCESS_STARTED = clock.now() - time.process_time()
_SLOW_READING_SECONDS = 0.5  # less is only the start of Python


@reads_problem_or_parts
@chooses_runtime
def command(
    context: typer.Context,
    problem: "Problem",
    runtime: "str | Runtime",
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help="A name, or FILE.py:NAME. Default: auto; on other runtimes than local, rings.",
        ),
    ] = None,
    parameters: Parameters = None,
    rule: Annotated[str | None, typer.Option(metavar="FILE.py:NAME", help="Your rule, alone or with -a qr.")] = None,
    semiring: AnySemiring = None,
    best: Annotated[int | None, typer.Option(metavar="K", help="List the K best assignments.")] = None,
    relax: Annotated[
        bool, typer.Option("--relax", help="Break as few hard constraints as possible, then optimise.")
    ] = False,
    initial: Annotated[
        str | None,
        typer.Option(metavar="RESULT.json", help="The plan in force, as from --json. Only a better one replaces it."),
    ] = None,
    switch_cost: Annotated[
        float | None, typer.Option(metavar="C", help="What each variable costs that differs from --initial.")
    ] = None,
    max_changes: Annotated[
        int | None, typer.Option(metavar="N", help="How many variables may differ from --initial.")
    ] = None,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    cycles: Cycles = None,
    gap: Gap = None,
    seed: Seed = 0,
    threads: Threads = None,
    certificate: Annotated[str | None, typer.Option(metavar="OUT", help="Write a proof for `ringbound check`.")] = None,
    trace: Annotated[str | None, typer.Option(metavar="OUT.csv", help="Write value and bound over time.")] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="OUT", help="Draw value and bound, as .png, .pdf or .svg.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find a good assignment, and a bound on the optimum.

    The run stops at the first limit that it meets, and without any after 10 s. Ctrl-C or SIGTERM prints the best
    so far.

    \b
    Examples:
      ringbound solve examples/sensors.yaml
      ringbound solve big.wcsp.xz --gap 5% --time-limit 60 --json
      ringbound solve problem.xml -a max-sum -p damping=0.7 --runtime agents
      ringbound solve examples/sensors.yaml --semiring max-min
      ringbound solve examples/sensors.yaml --best 3
      ringbound solve today.yaml --initial yesterday.json --switch-cost 2
      ringbound solve problem.uai --certificate proof.json --plot run.png
    """
    from ringbound.algorithms.choosing import with_rule
    from ringbound.engine.driver import Limits
    from ringbound.engine.problem.result import Interrupted
    from ringbound.report.results import progress_line
    from ringbound.report.status import status_line
    from ringbound.solving.plans import read_plan
    from ringbound.solving.runs import begin

    _require_writable(certificate, trace, plot)
    if algorithm and len(algorithm) > 1:
        remark(
            paragraph(f"warning: only the last -a is run, {algorithm[-1]}. To run several, use `ringbound compare`.")
        )
    objective = load_semiring(semiring)
    sense = problem.sense if objective is None else problem.with_semiring(objective).sense
    chosen, settings = with_rule(algorithm[-1] if algorithm else None, rule, key_values(parameters))
    seconds, reading = Limits.of(time_limit, iterations, gap, cycles).seconds, clock.now() - _PROCESS_STARTED
    time_limit, notes = _time_left(seconds, reading, is_quick_to_read(context))
    options: dict[str, Any] = {"time_limit": time_limit, "iterations": iterations, "gap": gap, "seed": seed}
    driver = begin(
        problem,
        chosen,
        parameters=settings,
        cycles=cycles,
        threads=threads,
        runtime=runtime,
        certify=bool(certificate),
        semiring=objective,
        best=best,
        relax=relax,
        initial=None if initial is None else read_plan(initial),
        switch_cost=switch_cost,
        max_changes=max_changes,
        **options,
    )
    if notes and seconds:
        driver.clock.grace = max(seconds, reading)
    try:
        with status_line() as show:
            for point in driver:
                show(progress_line(point, sense))
        result = driver.result()
    except KeyboardInterrupt as interruption:
        result = (interruption if isinstance(interruption, Interrupted) else driver.interruption()).result
    except (InputError, BrokenPipeError):  # the message log
        if (result := driver.result()).stopped:
            _report(result, notes, certificate, trace, plot, as_json)
        raise
    _report(result, notes, certificate, trace, plot, as_json)
    if result.stopped == "failed":
        remark(paragraph(f"error: {result.notes[-1]}"))
    raise typer.Exit({"interrupted": 130, "failed": 1}.get(str(result.stopped), 0))


def _time_left(limit: float | None, reading: float, quick: bool) -> tuple[float | None, list[str]]:
    """What reading has left of the limit, and at least a quarter with a note if it has used up most."""
    if not limit or reading <= max(limit / 2, _SLOW_READING_SECONDS):
        return limit and max(0.0, limit - reading), []
    left = max(limit - reading, limit / 4)
    return left, [
        f"Starting and reading took {reading:.1f} s of the {limit:g} s limit, and solving was given {left:.3g} s. "
        + (
            "Raise --time-limit."
            if quick
            else "Raise --time-limit, or convert the file to .npz, which is quick to read."
        )
    ]


def _report(
    result: "Result", notes: list[str], certificate: str | None, trace: str | None, plot: str | None, as_json: bool
) -> None:
    """Print the result and write every file that can be written, whatever else fails or is interrupted."""
    from ringbound.report.results import next_steps, summary

    answer: dict[str, Any] = {}
    try:
        with interrupts.hold:
            result = replace(result, notes=(*notes, *result.notes))
            if as_json:
                answer |= result.as_dict() | ({"next": steps} if (steps := next_steps(result)) else {})
            else:
                print(summary(result), flush=True)
        write_all(
            lambda: _write_trace(result, trace) if trace else None,
            lambda: answer.update(certificate=_write_certificate(result, certificate)) if certificate else None,
            lambda: _write_plot(result, plot) if plot else None,
        )
    finally:
        if as_json:
            with interrupts.hold:
                print_json(answer)


def _require_writable(certificate: str | None, trace: str | None, plot: str | None) -> None:
    for path in filter(None, (certificate, trace)):
        require_writable(path)
    if plot:
        from ringbound.report.plots import require_plottable

        require_plottable(plot)


def _write_trace(result: "Result", path: str) -> None:
    from ringbound.report.traces import write_trace

    write_trace(result, path)


def _write_plot(result: "Result", path: str) -> None:
    from ringbound.report.plots import plot_result

    plot_result(result, path, against="time" if result.algorithm == "auto" else "iterations")


def _write_certificate(result: "Result", path: str) -> dict[str, Any]:
    """Returns what to add to the JSON answer."""
    from ringbound.report.certificates import statement
    from ringbound.verify.certificates import write_certificate

    verdict = write_certificate(result, path)
    for line in (f"certificate {path}: {statement(verdict)}", *verdict.remarks):
        remark(paragraph(line))
    return verdict.as_dict()
