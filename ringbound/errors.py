"""The errors that Ringbound raises on purpose."""

import difflib
import importlib
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")


class RingboundError(Exception):
    """A run or a check failed. The message is written for the user."""


class UsageError(RingboundError, ValueError):
    """A problem, an option or a rule cannot be used as given."""


class InputError(UsageError):
    """A file cannot be read: says which file, where in it, and why."""

    def __init__(self, file: str, place: str | None, cause: str) -> None:
        super().__init__(file, place, cause)
        self.file, self.place, self.cause = file, place, cause

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)


class TooLargeError(UsageError):
    """The work was planned and refused, because it would not fit."""


class ShapeError(UsageError):
    """Tables, scopes or values do not fit each other."""


class RuleError(UsageError):
    """An update rule is malformed, or the tracer cannot follow it."""


def explained(error: BaseException) -> str:
    """An error in words for the user. Running out of memory often comes without any."""
    if isinstance(error, MemoryError):
        return "out of memory" + (f" ({error})" if str(error) else "")
    return str(error) or type(error).__name__


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not among `known`, suggesting the nearest one and listing them all."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or '(none)'}"


def look_up(kind: str, name: str, known: Mapping[str, T]) -> T:
    """The entry of `known` called `name`, in any letter case."""
    key = str(name).lower()
    if key not in known:
        raise UsageError(unknown_name(kind, key, known))
    return known[key]


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(f"this needs {module}; install it with: pip install 'ringbound[{extra}]'") from error
