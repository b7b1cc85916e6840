"""What a rule is: a plain function that updates one site."""

import copy
import inspect
import itertools
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Literal, NoReturn, Self, get_args, overload

import numpy as np

from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Floats
from ringbound.engine.rules.inspection import names_in
from ringbound.engine.rules.namespace import as_traced
from ringbound.errors import RuleError, UsageError, unknown_name

SiteName = Literal["factor", "variable", "cluster"]
Schedule = Literal["sequential", "alternating", "simultaneous"]


_NO_NUMBERS = np.zeros(1)
_OF_SITES = ("parent", "child", "cut", "degrees", "random")


class ScopeError(RuleError):
    """A rule gave a neighbour a table that it cannot hold."""


@dataclass(frozen=True)
class Context:
    """What a rule may know beyond its tables. Each list has one entry per neighbour, and a flag is 1 or 0.

    | field                    | at           | holds                                                                 |
    |--------------------------|--------------|-----------------------------------------------------------------------|
    | `moved`                  | any site     | a list of the amounts moved so far, from smaller scope to larger      |
    | `memory`                 | any site     | the lists that the rule also gets as its further arguments            |
    | `iteration`              | any site     | the number of sweeps before this one                                  |
    | `scale`                  | any site     | the geometric mean of the ranges of the problem's factors             |
    | `random`                 | any site     | a number in (0, 1), drawn from the seed, the site and the iteration   |
    | `parent`, `child`, `cut` | not clusters | lists of flags: the neighbour's role in the forest of `qr`            |
    | `degrees`                | not clusters | a list of how many neighbours each neighbour has                      |
    | `earlier`, `later`       | variables    | lists of flags: the factor has a variable visited before, or after    |
    """

    moved: Sequence[Any] = ()
    earlier: Sequence[Any] = ()
    later: Sequence[Any] = ()
    iteration: Any = 0
    parameters: Mapping[str, Any] = field(default_factory=dict)
    memory: Sequence[Sequence[Any]] = ()
    parent: Sequence[Any] = ()
    child: Sequence[Any] = ()
    cut: Sequence[Any] = ()
    degrees: Sequence[Any] = ()
    random: Any = 0.5
    scale: Any = 1.0

    def with_(self, **fields: Any) -> Self:
        """As `dataclasses.replace`, which would read every field."""
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed


class _Missing:
    """Stands for a field that was not worked out, and says so when it is used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *_: Any) -> NoReturn:
        raise LookupError(
            f"context.{self._name} is not at hand: a cluster has no roles and no degrees, and a rule "
            "must name what it reads, in its own code or in a plain function that it calls"
        )

    __iter__ = __len__ = __getitem__ = __bool__ = __float__ = __neg__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = _refuse


_MISSING = {name: _Missing(name) for name in (*_OF_SITES, "scale")}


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
    def number_names(self) -> tuple[str, ...]:
        """What the entries of `numbers` stand for."""
        return ("iteration",)

    @property
    def facts(self) -> tuple[str, ...]:
        """The numbers of the context that it gets and that differ from site to site."""
        return ()

    @property
    def memories(self) -> int:
        return 0

    @property
    def settings(self) -> tuple[Any, ...]:
        """What else it depends on: first what is fixed when it is traced, and then the rest."""
        return (), ()

    def numbers(self, iteration: int, scale: float = 1.0) -> Floats:
        return _NO_NUMBERS

    def context(
        self, base: Context, moved: Sequence[Any], memory: Sequence[Any], facts: Sequence[Sequence[Any]]
    ) -> Context:
        """The context at one site. `base` has what all sites share, and `facts` a list for each of `self.facts`."""
        known: dict[str, Any] = dict(zip(self.facts, facts, strict=True))
        if "random" in known:
            known["random"] = known["random"][0]
        missing = {name: stand_in for name, stand_in in _MISSING.items() if name not in self.reads}
        return base.with_(moved=moved, memory=memory, **missing, **known)

    @property
    def reads(self) -> frozenset[str]:
        """Which of the fields that take work to provide it may read."""
        return frozenset()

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
    memory: tuple[str, ...] = ()  # the names of its further arguments

    def __call__(self, centre: Table, neighbours: Sequence[Table], context: Context | None = None, *memory: Any) -> Any:
        """What the function returns: what each neighbour holds after the update, and with memory that too."""
        context = context or Context()
        holdings, *kept = self.results(centre, neighbours, context.with_(memory=memory) if memory else context)
        return (holdings, *kept) if kept else holdings

    def results(self, centre: Table, neighbours: Sequence[Table], context: Context) -> list[list[Any]]:
        """What each neighbour holds after the update, and then each list of memory."""
        memory = [list(each) for each in context.memory[: self.memories]]
        memory += [[table - table for table in neighbours] for _ in self.memory[len(memory) :]]
        context = context.with_(parameters={**self.parameters, **context.parameters}, memory=memory)
        positional, named = self._signature
        arguments = (centre, list(neighbours), context, *memory)[:positional]
        returned = as_traced(self.function)(*arguments, **{name: context.parameters[name] for name in named})
        lists = [_listed(each) for each in (_listed(returned) if self.memory else [returned])]
        tables = [table for each in lists for table in each]
        if [*map(len, lists)] != [len(neighbours)] * (1 + self.memories) or not all(
            isinstance(table, Table) for table in tables
        ):
            hint = "".join(f", and then another for {name}" for name in self.memory)
            if self.site != "variable" and not tables:
                hint += "; only a variable has context.earlier and context.later"
            raise RuleError(
                f"{self.place}: rule {self.name} must return a list with one table for each neighbour" + hint
            )
        if not all(set(new.scope) <= set(old.scope) for new, old in zip(tables, itertools.cycle(neighbours))):
            raise ScopeError(f"{self.place}: rule {self.name} gives a neighbour a table over variables that it lacks")
        return lists

    @cached_property
    def _signature(self) -> tuple[int, list[str]]:
        """How many arguments the function takes by position, and which by name."""
        accepted = inspect.signature(self.function).parameters.values()
        named = [p.name for p in accepted if p.kind is p.KEYWORD_ONLY]
        return len(accepted) - len(named), named

    @property
    def memories(self) -> int:
        return len(self.memory)

    @property
    def reads(self) -> frozenset[str]:
        if "reads" not in self.traces:  # which outlasts `using`
            named = names_in(self.function) if self._signature[0] > 2 else set()  # type: ignore[arg-type]
            self.traces["reads"] = frozenset(
                named & ({"scale", "random"} if self.site == "cluster" else _MISSING.keys())
            )
        return frozenset(self.traces["reads"])

    @cached_property
    def facts(self) -> tuple[str, ...]:
        return ("earlier", "later") * (self.site == "variable") + tuple(n for n in _OF_SITES if n in self.reads)

    @cached_property
    def number_names(self) -> tuple[str, ...]:
        return ("iteration", *self.run_time_parameters, *["context.scale"] * ("scale" in self.reads))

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

    def numbers(self, iteration: int, scale: float = 1.0) -> Floats:
        """The argument through which a kernel gets what is the same at all sites."""
        return np.array([iteration, *self.run_time_parameters.values(), scale][: len(self.number_names)], np.float64)

    def using(self, **parameters: Any) -> Self:
        """This rule with other values for its parameters."""
        for name in parameters.keys() - self.parameters.keys():
            raise UsageError(unknown_name(f"parameter of rule {self.name}", name, self.parameters))
        return replace(self, parameters={**self.parameters, **parameters})


def _listed(returned: Any) -> list[Any]:
    return list(returned) if hasattr(type(returned), "__iter__") else [None]


def rule(
    site: SiteName, schedule: Schedule = "sequential", compiled: bool = True
) -> Callable[[Callable[..., Any]], Rule]:
    """Turn `function(centre, neighbours[, context[, memory, ...]], *, parameter=default)` into a rule.

    The function returns what each neighbour now holds, and the centre keeps the rest. It must depend on its arguments
    alone, because it is traced once. With `compiled=False` it is not traced but runs on NumPy tables, slowly.

    Each argument after the context is a memory: a list with a table for each neighbour, all zero at first. A function
    that has any returns the new lists after the holdings, and gets them back in the next sweep.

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
        further = [p for p in accepted if p.kind is not p.KEYWORD_ONLY][3:]
        made = Rule(function, site, schedule, function.__name__, defaults, compiled, tuple(p.name for p in further))
        odd = any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) or p.default is not p.empty for p in further)
        if odd or len(accepted) - len(defaults) < 2 or any(d is inspect.Parameter.empty for d in defaults.values()):
            raise RuleError(
                f"{made.place}: a rule takes (centre, neighbours[, context[, memory, ...]], *, parameter=default)"
            )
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

    def step(centre: Table, neighbours: list[Table], context: Context, *, damping: float) -> Any:
        targets, *memory = inner.results(centre, neighbours, context)
        holdings = [old * damping + new * (1 - damping) for old, new in zip(neighbours, targets, strict=True)]
        return (holdings, *memory) if memory else holdings

    if "damping" in inner.parameters:
        raise RuleError(f"rule {inner.name} has a parameter called damping already")
    parameters = {**inner.parameters, "damping": damping}
    return replace(inner, function=step, name=f"damped {inner.name}", parameters=parameters, traces={})
