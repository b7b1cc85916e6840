"""`ringbound infer`."""

import os
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ringbound.cli._options import Iterations, Json, Parameters, Seed, TimeLimit, key_values, load_semiring
from ringbound.cli._printing import print_json, remark
from ringbound.cli._reading import reads_problem
from ringbound.cli._runtime import chooses_runtime
from ringbound.engine.display import outwards
from ringbound.errors import UsageError
from ringbound.report.text import number, paragraph, wrapped

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem
    from ringbound.engine.runtime import Runtime

_BOUNDS = {"lower_bound": "min", "upper_bound": "max"}
_TASKS = (
    "partition, marginals, mmap, min-marginals, max-marginals, count, count-optimal, satisfiable, bottleneck or "
    "formula."
)


@reads_problem
@chooses_runtime
def command(
    problem: "Problem",
    runtime: "str | Runtime",
    task: Annotated[str, typer.Option(metavar="NAME", help=_TASKS)] = "partition",
    algorithm: Annotated[
        str,
        typer.Option(
            "--algorithm", "-a", metavar="NAME", help="gdl (exact), max-sum (belief propagation) or dmcte (bounds)."
        ),
    ] = "gdl",
    parameters: Parameters = None,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    seed: Seed = 0,
    memory: Annotated[float, typer.Option(metavar="MB", help="Refuse a problem whose tables need more.")] = 4000,
    symbol: Annotated[
        list[str] | None, typer.Option(metavar="NAME=ENTRY", help="In the formula, write NAME for this entry.")
    ] = None,
    query: Annotated[
        str | None, typer.Option(metavar="A,B", help="For mmap: variables' names, or a UAI .query file.")
    ] = None,
    semiring: Annotated[
        str | None, typer.Option(metavar="NAME", help="Sum the products in this semiring: a name, or FILE.py:NAME.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Sum, count or optimise over all assignments.

    \b
    Examples:
      ringbound infer model.uai --evidence model.uai.evid --task partition
      ringbound infer model.uai --task mmap --query model.uai.query
      ringbound infer wide.uai -a dmcte -p r=4 --runtime agents
      ringbound infer graph.col --colors 4 --task count-optimal
      ringbound infer examples/frustrated.wcsp --task formula --symbol J=1
    """
    from ringbound.algorithms.inference import infer
    from ringbound.report.results import explained

    try:
        symbols = {name: float(entry) for name, _, entry in (pair.partition("=") for pair in symbol or ())}
    except ValueError:
        raise UsageError("a symbol is written NAME=ENTRY, with a number as the entry") from None
    options: dict[str, Any] = {"runtime": runtime, "time_limit": time_limit, "iterations": iterations, "seed": seed}
    options["query"] = None if query is None else _names(query, problem)
    options["semiring"] = load_semiring(semiring)
    answer = infer(
        problem, task, algorithm, memory=memory, symbols=symbols, parameters=key_values(parameters), **options
    )
    sys.set_int_max_str_digits(0)  # a count can be longer than Python prints by default
    for note in answer["notes"]:
        remark(paragraph(f"note: {note}"))
    if as_json:
        print_json(answer)
        return
    per_variable = {key: answer.pop(key) for key in ("marginals", "assignment") if answer.get(key) is not None}
    shown = {key: _shown(value) for key, value in answer.items() if key not in ("notes", "metrics")}
    shown |= {key: outwards(answer[key], None, sense) for key, sense in _BOUNDS.items() if key in answer}
    print(wrapped((key.replace("_", " "), explained(key, text)) for key, text in shown.items()))
    for name, entries in per_variable.items():
        if entries:
            print(f"\n{name}\n" + wrapped((variable, _shown(entry)) for variable, entry in entries.items()))


def _names(query: str, problem: "Problem") -> list[str]:
    """Variables' names come before a file of the same name."""
    from ringbound.formats.evidence import read_query

    known = set(problem.variables)
    names = [query] if query in known else [name.strip() for name in query.split(",") if name.strip()]
    is_file = query.endswith(".query") or (os.path.exists(query) and not os.path.isdir(query))
    return read_query(query, problem) if is_file and not known.issuperset(names) else names


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "  ".join(f"{label}: {number(entry)}" for label, entry in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value) if value is None or isinstance(value, float) else str(value)
