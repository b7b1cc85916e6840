"""The list of algorithms, and the checking of their parameters."""

import functools
import importlib
import inspect
import math
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, TypeVar

from ringbound.engine.network import Network
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.rules.definition import Formula
from ringbound.engine.rules.loading import load_formula
from ringbound.engine.runtime import Program, Progress
from ringbound.errors import UsageError, look_up, unknown_name

F = TypeVar("F", bound=Callable[..., Iterator[Progress]])

# What an algorithm's bound is: none at all, never tighter than the local polytope's, any true bound, or the optimum.
Guarantee = Literal["none", "local polytope", "bound", "exact"]
# Whether it can start from the amounts that its network holds; and "nearby", also on the region round some changes.
Resumes = Literal["no", "whole", "nearby"]
RUNTIMES = ("local", "agents", "dask")
# What an algorithm needs of a semiring.
ORDER = ("better",)
SHARES = (*ORDER, "divide", "power")
SUMS = (*SHARES, "additive")

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_FOLDER = Path(__file__).parent
_registered: dict[str, "Algorithm"] = {}


@dataclass(frozen=True)
class Algorithm:
    """A generator function of a `Network`, whose keyword-only arguments are its parameters."""

    name: str
    function: Callable[..., Iterator[Progress]]
    guarantee: Guarantee
    runtimes: tuple[str, ...]
    needs: tuple[str, ...] = SUMS
    wide: bool = False  # it takes diagrams as they are; the others get them expanded into small tables
    neighbours_only: bool = False  # it sends nothing farther, apart from totals, and so needs no routes
    resumes: Resumes = "no"

    @property
    def built_in(self) -> bool:
        return _is_ours(self.function)

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").split("\n")[0]

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return {k: p for k, p in inspect.signature(self.function).parameters.items() if p.kind is p.KEYWORD_ONLY}

    def program(self, given: Mapping[str, Any]) -> Program:
        """The algorithm with its parameters set."""
        return functools.partial(_with_notes, functools.partial(self.function, **self.values(given)))

    def values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The given parameters, checked. Text, as from the command line, is converted."""
        accepted = inspect.signature(self.function).parameters.values()
        rest = [parameter for parameter in accepted if parameter.kind is parameter.VAR_KEYWORD]
        values = {}
        for spelt, value in given.items():
            name = spelt.replace("-", "_")
            parameter = self.parameters.get(name, rest[0] if rest else None)
            if name == "best" and name not in self.parameters and str(value).lower() in ("true", "false"):
                others = ", ".join(key for key, each in algorithms().items() if name in each.parameters)
                raise UsageError(f"{self.name} has no parameter best; these have it: {others}")
            if parameter is None:
                raise UsageError(unknown_name(f"parameter of {self.name}", name, self.parameters))
            values[name] = self._read(name, value, parameter)
        return values

    def _read(self, name: str, value: Any, parameter: inspect.Parameter) -> Any:
        """A user's annotation may be postponed. Without one, text that fits becomes what the default is."""
        annotation, default = parameter.annotation, type(parameter.default)
        if isinstance(value, str) and isinstance(annotation, str):
            with suppress(NameError):
                annotation = typing.get_type_hints(self.function)[parameter.name]
        if isinstance(value, str) and annotation is parameter.empty and default in (bool, int, float):
            for kind in (default, float):
                with suppress(UsageError):
                    return converted(name, value, kind)
        return converted(name, value, annotation)


def _with_notes(program: Program, net: Network) -> Iterator[Progress]:
    for progress in program(net):
        if not isinstance(progress, Progress):
            raise UsageError(f"an algorithm yields a Progress, not a {type(progress).__name__}")
        if progress.bound is not None and not isinstance(progress.bound, Bound):
            progress = progress._replace(bound=_as_bound(progress.bound))
        yield progress._replace(note=" ".join(filter(None, [progress.note, *net.notes]))) if net.notes else progress


def _as_bound(given: object) -> Bound:
    if not isinstance(given, Real):
        raise UsageError(f"the bound of a Progress is a number or comes from dual_bound, not a {type(given).__name__}")
    return Bound(float(given), unproved="the algorithm gave its bound as a plain number; yield that of dual_bound")


def algorithm(
    name: str,
    guarantee: Guarantee,
    runtimes: tuple[str, ...] = RUNTIMES,
    needs: tuple[str, ...] = SUMS,
    wide: bool = False,
    neighbours_only: bool = False,
    resumes: Resumes = "no",
) -> Callable[[F], F]:
    """Register a generator function as an algorithm. If it `resumes`, it starts from an earlier result's amounts."""

    def register(function: F) -> F:
        # Built-in modules are imported late, and must not displace a user's algorithm of the same name.
        if name.lower() not in _registered or not _is_ours(function):
            _registered[name.lower()] = Algorithm(
                name.lower(), function, guarantee, runtimes, needs, wide, neighbours_only, resumes
            )
        return function

    return register


def _is_ours(function: Callable[..., Any]) -> bool:
    code = getattr(function, "__code__", None)
    return code is not None and Path(code.co_filename).is_relative_to(_FOLDER)


def algorithms() -> dict[str, Algorithm]:
    """Every algorithm, by name."""
    _import_modules()
    return dict(sorted(_registered.items()))


def find_algorithm(name: str) -> Algorithm:
    """A module of the algorithm's name is tried first, only to save importing all the others."""
    _import_modules(only=name.lower().replace("-", "_").rstrip("+"))
    return _registered.get(name.lower()) or look_up("algorithm", name, algorithms())


@contextmanager
def set_apart() -> Iterator[dict[str, Algorithm]]:
    """What the block registers ends up in the given dictionary, and not in the list."""
    before, added = algorithms(), dict[str, Algorithm]()
    try:
        yield added
    finally:
        added |= {name: each for name, each in _registered.items() if each is not before.get(name)}
        _registered.clear()
        _registered.update(before)


def enlist(new: Algorithm, otherwise: str) -> str:
    """Add an algorithm under its name, or `otherwise` if other code has that. Returns the name."""
    taken = new.name in _registered and _origin(_registered[new.name]) != _origin(new)
    name = otherwise if taken else new.name
    _registered[name.lower()] = replace(new, name=name)
    return name


def _origin(each: Algorithm) -> object:
    code = getattr(each.function, "__code__", None)
    return code and (Path(code.co_filename).resolve(), code.co_name)


def require_range(name: str, value: float, low: float, high: float = math.inf) -> None:
    """Refuse a parameter outside [low, high]."""
    if not low <= value <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise UsageError(f"parameter {name} must be {allowed}, not {value:g}")


@functools.cache
def _import_modules(only: str = "*") -> None:
    for file in sorted(_FOLDER.rglob("*.py")):
        if only in ("*", file.stem):
            path = file.parent if file.stem == "__init__" else file.with_suffix("")
            importlib.import_module(".".join([__package__, *path.relative_to(_FOLDER).parts]))


def converted(name: str, value: Any, annotation: Any) -> Any:
    """A parameter's value, which may be given as text, as the type that its annotation names."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    kinds = typing.get_args(annotation) if is_union else (annotation,)
    if value is None and type(None) in kinds:
        return None
    if kinds[0] is Formula:
        return load_formula(value)
    text = str(value).strip().lower()
    if typing.get_origin(kinds[0]) is Literal:
        return look_up(f"value of {name}", text, {str(c).lower(): c for c in typing.get_args(kinds[0])})
    try:
        if kinds[0] in (int, float) and not math.isnan(number := kinds[0](text)):
            return number
        if kinds[0] in (int, float, bool):
            return _TRUTH[text]
    except (KeyError, ValueError):
        wanted = {int: "a whole number", float: "a number", bool: "true or false"}[kinds[0]]
        raise UsageError(f"parameter {name} must be {wanted}, not {value!r}") from None
    return value
