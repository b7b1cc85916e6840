"""Reading the options `initial`, `switch_cost` and `max_changes`, and saying what of them has no effect."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ringbound.engine.arrays import Ints
from ringbound.engine.display import listing
from ringbound.engine.problem import Problem
from ringbound.engine.problem.plan import GONE, UNPLANNED, Plan
from ringbound.engine.problem.result import Result
from ringbound.errors import InputError, UsageError

Start = Result | Mapping[str, Hashable]


def plan_of(
    problem: Problem, initial: Start | None, switch_cost: float | None, max_changes: int | None
) -> tuple[Plan | None, list[str]]:
    """The plan in force, if one is given, and notes. It may be for a problem that has changed since."""
    if initial is None:
        if switch_cost is not None or max_changes is not None:
            name = "max_changes" if switch_cost is None else "switch_cost"
            raise UsageError(f"{name} needs the plan in force: give initial= or --initial")
        return None, []
    if not (switch_cost is None or (isinstance(switch_cost, Real) and 0 <= switch_cost < 1e150)):
        raise UsageError(f"the switching cost must be a number from 0 up and below 1e150, not {switch_cost!r}")
    if not (max_changes is None or (isinstance(max_changes, Integral) and max_changes >= 0)):
        raise UsageError(f"max_changes must be a whole number from 0 up, not {max_changes!r}")
    positions, notes = _positions(problem, initial.assignment if isinstance(initial, Result) else initial)
    plan = Plan(problem, positions, float(switch_cost or 0), None if max_changes is None else int(max_changes))
    if plan.posed.cap is not None and plan.switch_cost:
        notes.append(f"The cap of {problem.cap} now holds for the total with its switching costs.")
    if (positions >= 0).all() and math.isinf(problem.evaluate(positions)):
        notes.append("The initial plan is no solution of this problem, so the result cannot be held to it.")
    return plan, notes


def _positions(problem: Problem, given: Any) -> tuple[Ints, list[str]]:
    positions = np.full(problem.variable_count, UNPLANNED)
    if given is None or not len(given):
        return positions, ["The initial plan gives no variable a value."] * bool(problem.variable_count)
    if not hasattr(given, "items"):
        return positions, [f"The initial plan is ignored: it is a {type(given).__name__}, not a result or a mapping."]
    values, gone = {str(name): value for name, value in given.items()}, []
    for variable, name in enumerate(problem.variables):
        if name in values:
            positions[variable] = position = _position(problem.domain(variable), value := values.pop(name))
            gone += [f"{name}={value}"] * (position == GONE)
    unknown = {"variables": list(values), "values": gone}
    return positions, [
        f"The initial plan has {kind} that the problem lacks: {listing(names, kind)}."
        for kind, names in unknown.items()
        if names
    ]


def _position(domain: Sequence[Hashable], value: Any) -> int:
    try:
        return domain.index(_as_label(value))
    except ValueError:
        return GONE


def _as_label(value: Any) -> Any:
    """JSON writes a tuple as a list."""
    return tuple(map(_as_label, value)) if isinstance(value, list) else value


def read_plan(path: str) -> Mapping[str, Hashable]:
    """The assignment in a file from `solve --json`, or in one that holds just names and values."""
    try:
        with open(path, "rb") as file:
            content = json.load(file)
    except OSError as error:
        raise InputError(path, None, f"cannot be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise InputError(path, f"line {error.lineno}", f"this is not JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        content = None
    if isinstance(content, dict) and "assignment" in content:
        if "status" in content or isinstance(content["assignment"], dict):
            content = content["assignment"]
        if content is None:
            raise InputError(path, "assignment", "is null: that run found no solution, and so has no plan to give")
    if not isinstance(content, dict):
        raise InputError(path, None, "this holds no assignment by name; give what `ringbound solve --json` printed")
    return content
