"""`ringbound compare`."""

import functools
import re
from typing import Annotated, Any

import typer

from ringbound.cli._options import Cycles, Gap, Iterations, Json, Seed, Threads, TimeLimit, option_group
from ringbound.cli._printing import print_json, remark
from ringbound.cli._reading import Load, loader
from ringbound.cli._runtime import chooses_runtime
from ringbound.engine import interrupts
from ringbound.errors import UsageError

_INSTANCES = 20


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@option_group("load", loader)
@chooses_runtime
def command(
    load: Load,
    runtime: Any,
    algorithms: Annotated[
        list[str],
        typer.Option("--algorithm", "-a", metavar="NAME", help="[LABEL=]NAME[:KEY=VALUE,...], or FILE.py:NAME."),
    ],
    files: Annotated[list[str] | None, typer.Argument(metavar="FILE", help="The problems, one in each file.")] = None,
    generate: Annotated[str | None, _option("FAMILY:SIZE", "Or random problems: random:70,density=0.1.")] = None,
    instances: Annotated[int | None, _option("N", f"How many to generate.  [default: {_INSTANCES}]")] = None,
    sweep: Annotated[list[str] | None, _option("KEY=A,B", "Vary a generator's option, or a parameter.")] = None,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    cycles: Cycles = None,
    gap: Gap = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Repeat with this many seeds, from --seed on.")] = 1,
    seed: Seed = 0,
    threads: Threads = None,
    optimum_time: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long auto may look for an optimum or a bound.")
    ] = 1.0,
    warm_up: Annotated[
        bool | None, typer.Option(help="Load the kernels before timing.  [default: where time counts]")
    ] = None,
    jobs: Annotated[int | None, _option("N", "Runs side by side.  [default: all cores with --generate, or 1]")] = None,
    jobs_on: Annotated[str, _option("WHERE", "processes, dask, or a Dask scheduler's address.")] = "processes",
    resume: Annotated[str | None, _option("OUT.jsonl", "Keep each run here, and skip those that it has.")] = None,
    measure: Annotated[str, _option("WHAT", "Rank by value, bound or any AXIS.")] = "value",
    pool: Annotated[bool | None, typer.Option(help="One table and panel for all.  [default: from five files]")] = None,
    latex: Annotated[str | None, _option("OUT.tex", "Write the table for LaTeX.")] = None,
    csv: Annotated[str | None, typer.Option(metavar="OUT.csv", help="Write a row for each run.")] = None,
    trace: Annotated[str | None, typer.Option(metavar="OUT.csv", help="Write a row for each improvement.")] = None,
    plot: Annotated[str | None, typer.Option(metavar="OUT", help="Plot the best so far: .png, .pdf or .svg.")] = None,
    against: Annotated[
        str | None, _option("AXIS", "iterations, cycles, nccc, messages, bytes, simulated-time, time or the swept KEY.")
    ] = None,
    lp: Annotated[bool, typer.Option("--lp", help="Show the LP's bound in the plot.")] = False,
    as_json: Json = False,
) -> None:
    """Run several algorithms on files or random problems, for a table with statistics and a plot.

    The limits apply to each run. After a failed run the rest go on, and the exit code is 1, or 2 if a file
    could not be read. Ctrl-C keeps the runs made.

    \b
    Examples:
      ringbound compare examples/sensors.yaml -a qr -a fglp -a max-sum:damping=0.5 --iterations 50 --plot race.pdf
      ringbound compare --generate random:70,domain=10 -a dsa -a dgls --iterations 500 --plot race.pdf --latex race.tex
      ringbound compare --generate random:30 --sweep degree=3,6,9 -a dsa -a qr+ --iterations 50 --resume runs.jsonl
      ringbound compare *.xml -a dsa -a mgm --seeds 10 --runtime agents --iterations 100 --csv runs.csv
      ringbound compare grid.wcsp -a fglp -a mine.py:step --time-limit 1 --plot race.png --against time
    """
    from ringbound.engine.jit.threads import available_cores
    from ringbound.report import comparisons
    from ringbound.report.status import follow
    from ringbound.studies.comparison import Comparison, shares_cores

    if bool(files) == (generate is not None):
        raise UsageError("give the problems either as files or with --generate FAMILY:SIZE")
    if lp and plot is None:
        raise UsageError("--lp needs --plot")
    if files and instances is not None:
        raise UsageError("--instances needs --generate")
    if generate is not None and instances is None:
        instances = _INSTANCES
    if jobs is None:
        jobs = available_cores() if (not files or jobs_on != "processes") and shares_cores(runtime) else 1
    options: dict[str, Any] = {"time_limit": time_limit, "iterations": iterations, "gap": gap, "threads": threads}
    options |= {
        "cycles": cycles,
        "optimum_time": optimum_time,
        "warm_up": True if warm_up is None and "time" in (against, measure) else warm_up,
    }
    options |= {"instances": instances, "sweep": _swept(sweep), "jobs": jobs, "jobs_on": jobs_on, "resume": resume}
    problems = {file: functools.partial(load, file) for file in files} if files else generate or ""
    comparison = Comparison(problems, algorithms, range(seed, seed + seeds), runtime=runtime, **options)
    outputs = comparisons.Outputs(csv, trace, plot, against, latex, measure, pool, lp)
    outputs.check(comparison)
    interrupted = follow(iter(comparison))

    with interrupts.hold:
        if as_json:
            found = {"runs": comparison.rows(), "optima": comparison.optima, "bounds": comparison.bounds}
            print_json(found | {"standings": comparison.standings(measure)})
        else:
            print(comparisons.summary(comparison, measure, pool), flush=True)
    if comparison.resumed:
        remark(f"note: {comparison.resumed:,} of the runs came from {resume}")
    failures = comparisons.failures(comparison)
    for failure in failures:
        remark(f"error: {failure}")
    outputs.write(comparison)
    raise typer.Exit(130 if interrupted else 0 if not failures else 2 if comparison.unread else 1)


def _swept(given: list[str] | None) -> dict[str, list[str]] | None:
    """From [LABEL:]KEY=A,B,C. Values that hold commas are separated by semicolons."""
    if not given:
        return None
    found = re.fullmatch(r"((?:.+:)?[\w-]+)=(.+)", given[0])
    if len(given) > 1 or not found:
        raise UsageError("--sweep is given once, as KEY=A,B,C or LABEL:KEY=A,B,C")
    return {found[1]: [value.strip() for value in found[2].split(";" if ";" in found[2] else ",") if value.strip()]}
