"""What a rule is: a plain function that updates one site."""

import copy
import inspect
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self, get_args, overload

import numpy as np

from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Floats
from ringbound.engine.rules.namespace import as_traced
from ringbound.errors import RuleError, UsageError, unknown_name

SiteName = Literal["factor", "variable", "cluster"]
Schedule = Literal["sequential", "alternating", "simultaneous"]


_NO_NUMBERS = np.zeros(1)


class ScopeError(RuleError):
    """A rule gave a neighbour a table that it cannot hold."""


@dataclass(frozen=True)
class Context:
    """What a rule may know beyond its tables. Each list has one entry per neighbour.

    `moved` holds the amounts moved so far from the smaller scope to the larger: from variable to factor, or from factor
    to cluster. At a variable, `earlier` and `later` are 1 for a factor that leads to a variable which this sweep visits
    before or after this one, else 0. `iteration` counts sweeps from 0.
    """

    moved: Sequence[Any] = ()
    earlier: Sequence[Any] = ()
    later: Sequence[Any] = ()
    iteration: Any = 0
    parameters: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Formula:
    """A function of tables, which a pattern runs as it stands or compiles into its kernel."""

    function: Callable[..., Any]
    traces: dict[Any, Any] = field(default_factory=dict, repr=False, kw_only=True)
    built_in: bool = field(default=False, kw_only=True)

    def __call__(self, *arguments: Any) -> Any:
        result = as_traced(self.function)(*arguments)
        if not isinstance(result, Table):
            raise RuleError(f"{self.place}: {self} must return a table, not a {type(result).__name__}")
        return result

    def __str__(self) -> str:
        return f"formula {self.function.__name__}"

    @property
    def run_time_parameters(self) -> dict[str, Any]:
        return {}

    @property
    def settings(self) -> tuple[Any, ...]:
        """What else it depends on: first what is fixed when it is traced, and then the rest."""
        return (), ()

    def numbers(self, iteration: int) -> Floats:
        return _NO_NUMBERS

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"traces": {}}

    @property
    def place(self) -> str:
        code = self.function.__code__
        return f"{code.co_filename}: line {code.co_firstlineno}"

    def place_of(self, error: Exception) -> str:
        """The innermost line of its own file on the way to an error."""
        ringbound, python = Path(__file__).parents[2], Path(traceback.__file__).parent
        frames = traceback.extract_tb(error.__traceback__)
        frames[:] = [f for f in frames if ringbound not in (file := Path(f.filename)).parents and file.parent != python]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        return f"{own[-1].filename}: line {own[-1].lineno}" if own else self.place


@dataclass(frozen=True, eq=False)
class Rule(Formula):
    """An update of a site's centre and its neighbours. Make one with the `rule` decorator."""

    site: SiteName
    schedule: Schedule
    name: str
    parameters: Mapping[str, Any]
    compiled: bool = True

    def __call__(self, centre: Table, neighbours: Sequence[Table], context: Context | None = None) -> list[Any]:
        """What each neighbour holds after the update."""
        context = copy.copy(context or Context())
        object.__setattr__(context, "parameters", {**self.parameters, **context.parameters})
        accepted = inspect.signature(self.function).parameters.values()
        keywords = {p.name: context.parameters[p.name] for p in accepted if p.kind is p.KEYWORD_ONLY}
        arguments = (centre, list(neighbours), context)[: len(accepted) - len(keywords)]
        holdings = as_traced(self.function)(*arguments, **keywords)
        holdings = list(holdings) if hasattr(holdings, "__iter__") else [None]
        hint = "" if self.site == "variable" or holdings else "; only a variable has context.earlier and context.later"
        if len(holdings) != len(neighbours) or not all(isinstance(holding, Table) for holding in holdings):
            raise RuleError(
                f"{self.place}: rule {self.name} must return a list with one table for each neighbour" + hint
            )
        if not all(set(new.scope) <= set(old.scope) for new, old in zip(holdings, neighbours, strict=True)):
            raise ScopeError(f"{self.place}: rule {self.name} gives a neighbour a table over variables that it lacks")
        return holdings

    @cached_property
    def run_time_parameters(self) -> dict[str, Any]:
        """The parameters that a kernel reads when it runs. The others are fixed when it is traced."""
        return {name: v for name, v in self.parameters.items() if isinstance(v, Real) and not isinstance(v, bool)}

    @cached_property
    def settings(self) -> tuple[Any, ...]:
        fixed = (None if name in self.run_time_parameters else repr(v) for name, v in self.parameters.items())
        return (self.schedule, *fixed), tuple(map(repr, self.run_time_parameters.values()))

    def __str__(self) -> str:
        return f"rule {self.name}"

    def numbers(self, iteration: int) -> Floats:
        """The argument through which a kernel gets the iteration and the parameters."""
        return np.array([iteration, *self.run_time_parameters.values()], np.float64)

    def using(self, **parameters: Any) -> Self:
        """This rule with other values for its parameters."""
        for name in parameters.keys() - self.parameters.keys():
            raise UsageError(unknown_name(f"parameter of rule {self.name}", name, self.parameters))
        return replace(self, parameters={**self.parameters, **parameters})


def rule(
    site: SiteName, schedule: Schedule = "sequential", compiled: bool = True
) -> Callable[[Callable[..., Any]], Rule]:
    """Turn `function(centre, neighbours[, context], *, parameter=default)` into a rule.

    The function returns what each neighbour now holds, and the centre keeps the rest. It must depend on its arguments
    alone, because it is traced once. With `compiled=False` it is not traced but runs on NumPy tables, slowly.

    | site     | centre                  | neighbours                                             |
    |----------|-------------------------|--------------------------------------------------------|
    | factor   | what the factor holds   | what its variables hold                                |
    | variable | what the variable holds | its factors, each as its marginal onto this variable   |
    | cluster  | what the cluster holds  | what the factors inside it hold                        |

    A `sequential` sweep visits sites colour by colour, an `alternating` one reverses every other sweep, and in a
    `simultaneous` one every site reads the state from before the sweep.
    """
    for kind, given, known in (("site", site, get_args(SiteName)), ("schedule", schedule, get_args(Schedule))):
        if given not in known:
            raise RuleError(unknown_name(kind, str(given), known))

    def decorate(function: Callable[..., Any]) -> Rule:
        accepted = inspect.signature(function).parameters.values()
        defaults = {p.name: p.default for p in accepted if p.kind is p.KEYWORD_ONLY}
        made = Rule(function, site, schedule, function.__name__, defaults, compiled)
        if len(accepted) - len(defaults) not in (2, 3) or any(d is inspect.Parameter.empty for d in defaults.values()):
            raise RuleError(f"{made.place}: a rule takes (centre, neighbours[, context], *, parameter=default)")
        return made

    return decorate


@overload
def built_in(given: Rule) -> Rule: ...
@overload
def built_in(given: Callable[..., Any]) -> Formula: ...
def built_in(given: Any) -> Any:
    """Vouch for a rule, or for a function as a formula: the tests show it to be pure, and its kernels to be faithful.

    That spares the comparisons that any other gets when it runs, and changes no result.
    """
    return replace(given, built_in=True) if isinstance(given, Rule) else Formula(given, built_in=True)


def damped(inner: Rule, damping: float = 0.5) -> Rule:
    """The rule that goes only `1 - damping` of the way that `inner` would."""

    def step(centre: Table, neighbours: list[Table], context: Context, *, damping: float) -> list[Table]:
        targets = inner(centre, neighbours, context)
        return [old * damping + new * (1 - damping) for old, new in zip(neighbours, targets, strict=True)]

    if "damping" in inner.parameters:
        raise RuleError(f"rule {inner.name} has a parameter called damping already")
    parameters = {**inner.parameters, "damping": damping}
    return replace(inner, function=step, name=f"damped {inner.name}", parameters=parameters, traces={})
