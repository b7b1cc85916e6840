"""What all agents of a team must have in common, in words that they can compare and show."""

import contextlib
import inspect
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from ringbound.agents.network.local_problem import digest
from ringbound.algorithms.registry import Algorithm
from ringbound.engine.rules.definition import Formula, Rule


def terms_of(algorithm: Algorithm, parameters: Mapping[str, Any], **others: Any) -> dict[str, str]:
    """A parameter that is left out equals its default. Code is known by a digest of its source."""
    defaults = {name: parameter.default for name, parameter in algorithm.parameters.items()}
    given = defaults | algorithm.program(parameters).args[0].keywords  # type: ignore[attr-defined]
    terms = {"version": version("ringbound"), "algorithm": algorithm.name + _source(algorithm.function)}
    return terms | {f"parameter {k}": _words(v) for k, v in given.items()} | {k: _words(v) for k, v in others.items()}


def is_built_in(function: Any) -> bool:
    return (getattr(function, "__module__", None) or "").startswith("ringbound.")


def _words(value: Any) -> str:
    if isinstance(value, Rule):
        return f"{value}{_source(value.function)} with {dict(value.parameters)}"
    if isinstance(value, Formula):
        return f"{value}{_source(value.function)}"
    if inspect.isfunction(value):
        return value.__name__ + _source(value)
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _source(function: Any) -> str:
    """A digest of a function's source, and the formulas that it wraps."""
    words = ""
    with contextlib.suppress(OSError, TypeError):
        words = f" (source {digest(inspect.getsource(function).encode()).hex()[:12]})"
    wrapped = inspect.getclosurevars(function).nonlocals.values() if inspect.isfunction(function) else ()
    return words + "".join(f" of {_words(inner)}" for inner in wrapped if isinstance(inner, Formula))
