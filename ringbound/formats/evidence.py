"""The files beside a UAI model: evidence holds variables at values, and a query lists variables. All count from 0."""

import os
import re

from ringbound.engine.problem import Problem
from ringbound.formats.limits import SizeLimits
from ringbound.formats.reading import Reading
from ringbound.formats.source import FilePath, Source
from ringbound.formats.tokens import Tokens


def observed(problem: Problem, source: Source, reading: Reading) -> Problem:
    """The problem under the file's observations."""
    if not source.data.strip():
        reading.note("the evidence file is empty, so nothing was observed")
        return problem
    tokens = Tokens(source)
    positions: dict[int, int] = {}
    for index in _pairs(tokens, reading):
        variable, value = _variable(tokens, index, problem), tokens.count(index + 1, "a value")
        if value >= problem.sizes[variable]:
            raise tokens.error(index + 1, f"the value {value} is outside the domain of variable {variable}")
        if positions.setdefault(variable, value) != value:
            raise tokens.error(index, f"variable {variable} is observed at both {positions[variable]} and {value}")
    return problem.observe({problem.variables[v]: problem.domain(v)[value] for v, value in positions.items()})


def mention_unused(path: str, reading: Reading) -> None:
    """Other solvers pick up the evidence beside a model by themselves, and would give another answer."""
    for beside in (f"{path}.evid", re.sub(r"\.uai$", ".evid", path)):
        if beside != path and os.path.isfile(beside) and os.path.getsize(beside) >= len("1 0 0"):
            reading.note(f"the evidence in {os.path.basename(beside)} is used only with --evidence")


def _pairs(tokens: Tokens, reading: Reading) -> range:
    """Where the observations stand. Only the number of words tells whether a count of samples comes first."""
    first = tokens.count(0, "the number of observations")
    if first == 0:
        if len(tokens) > 1 or tokens.stray is not None:
            reading.note("the evidence announces no observations, so the rest of its file was ignored")
        return range(0)
    if tokens.stray is not None:
        raise tokens.missing("an observation")
    if len(tokens) == 1 + 2 * first:
        return range(1, len(tokens), 2)
    position = samples = 0
    while samples < first and position + 1 < len(tokens):
        position, samples = position + 1 + 2 * tokens.count(position + 1, "the number of observations"), samples + 1
    if (samples, position + 1) != (first, len(tokens)):
        raise tokens.error(0, f"{first:,} observations need {2 * first:,} numbers, but {len(tokens) - 1:,} follow")
    if first > 1:
        raise tokens.error(0, f"the file holds {first:,} samples, which are separate questions; give one at a time")
    return range(2, len(tokens), 2)


def read_query(path: FilePath, problem: Problem) -> list[str]:
    """The names of the variables that marginal MAP asks about. The file has their number, and then each of them."""
    tokens = Tokens(Source(path, SizeLimits.of(None), []))
    count = tokens.count(0, "the number of query variables")
    if tokens.stray is not None:
        raise tokens.missing("a variable")
    if len(tokens) != 1 + count:
        raise tokens.error(0, f"{count:,} query variables are announced, but {len(tokens) - 1:,} follow")
    return [problem.variables[_variable(tokens, index, problem)] for index in range(1, len(tokens))]


def _variable(tokens: Tokens, index: int, problem: Problem) -> int:
    if (variable := tokens.count(index, "a variable")) >= problem.variable_count:
        cause = f"there is no variable {variable}: the problem has {problem.variable_count:,}, counted from 0"
        raise tokens.error(index, cause)
    return variable
