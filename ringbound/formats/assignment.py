"""An assignment in JSON: what `solve --json` printed, or just an object from variables' names to their values."""

import json
from collections.abc import Hashable
from typing import Any

from ringbound.engine.problem import Problem
from ringbound.formats.limits import SizeLimits
from ringbound.formats.source import FilePath, Source


def read_assignment(path: FilePath, problem: Problem) -> dict[str, Hashable] | None:
    """None for the result of a run that found no assignment."""
    source = Source(path, SizeLimits.of(None), [])

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for name, value in pairs:
            if members.setdefault(name, value) != value:
                raise source.error(None, f"{name!r} is given two values")
        return members

    try:
        given = json.loads(source.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise source.error(error.lineno, f"this is not JSON: {error.msg}") from None
    except RecursionError:
        raise source.error(None, "it is nested too deeply") from None
    known = set(problem.variables)
    is_result = isinstance(given, dict) and "assignment" in given and given.keys() != known
    if is_result and (given := given["assignment"]) is None:
        return None
    if not isinstance(given, dict):
        raise source.error(None, "expected what `solve --json` prints, or an object from variables' names to values")
    if unknown := [name for name in given if name not in known]:
        raise source.error(None, f"the problem has no variable {unknown[0]!r}")
    assignment = {}
    for variable, name in enumerate(problem.variables):
        if name not in given:
            raise source.error(None, f"the assignment gives no value to {name!r}")
        value, domain = _hashable(given[name]), problem.domain(variable)
        # JSON holds a date, for one, as its text.
        matches = [domain[domain.index(value)]] if value in domain else [own for own in domain if str(own) == value]
        if len(matches) != 1:
            raise source.error(None, f"{given[name]!r:.80} is not a value of {name!r}")
        assignment[name] = matches[0]
    return assignment


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
