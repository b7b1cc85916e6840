"""A problem under construction."""

import difflib
import itertools
import math
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, Self, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.algebra.paths import ARCS
from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.engine.display import as_html, as_text, headline
from ringbound.engine.problem import Problem
from ringbound.engine.problem.checks import checked_block
from ringbound.engine.problem.definition import Sense
from ringbound.engine.problem.result import Result
from ringbound.engine.rules.definition import Rule
from ringbound.errors import TooLargeError, UsageError
from ringbound.modelling.tables import (
    Allowed,
    Costs,
    Domain,
    Values,
    as_floats,
    check_entries,
    cost_table,
    domain_of,
    hard_table,
)
from ringbound.semiring import MAX_SUM, MIN_SUM, Semiring
from ringbound.solving.runs import Options, solve
from ringbound.wide import Place, Wide, extreme_count

Scope = str | Sequence[str]


class _AddedConstraint(NamedTuple):
    """A block for `Problem.from_arrays`, and the method that made it."""

    scopes: Ints
    tables: Floats
    kind: str
    diagrams: Sequence[Diagram] | None = None  # in place of the tables, for a wide constraint


class Model:
    """Named variables and constraints, which can be changed between solves. The constraints' sum is optimised.

    >>> model = Model()
    >>> x, y = model.variables(["x", "y"], ["red", "blue"])
    >>> model.require([x, y], lambda a, b: a != b, name="differ")
    'differ'
    >>> model.add(x, {"red": 2, "blue": 1}, name="paint")
    'paint'
    >>> model.solve().assignment
    {'x': 'blue', 'y': 'red'}

    With a `cap`, only a total strictly better than it is a solution.
    """

    def __init__(self, name: str = "", *, sense: Sense = "min", cap: float | None = None) -> None:
        if sense not in ("min", "max"):
            raise UsageError(f"the sense is 'min' or 'max', not {sense!r}")
        self.name, self.cap, self._sense = name, cap, sense
        self._index: dict[str, int] = {}
        self._domains: list[Domain] = []
        self._owners: list[str | None] = []
        self._constraints: dict[str, _AddedConstraint] = {}
        self._unnamed = 0

    @classmethod
    def from_problem(cls, problem: Problem) -> Self:
        """A model of a problem, such as one from a file, in order to change it."""
        problem.require_sums("a model")
        model = cls(problem.name, sense=problem.sense, cap=problem.cap)
        owners = problem.agents and problem.owners is not None and [problem.agents[owner] for owner in problem.owners]
        for index, name in enumerate(problem.variables):
            model.variable(name, problem.domain(index), owner=owners[index] if owners else None)
        for factor in range(problem.factor_count):
            name = model._unused(problem.factor_names[factor] if problem.factor_names else None)
            model._constraints[name] = _AddedConstraint(
                np.array([problem.scope(factor)], int), problem.table(factor), "add"
            )
        for label, group in itertools.groupby(problem.diagrams, lambda diagram: diagram.name):
            name, diagrams = model._unused(label or None), list(group)
            scope = list(dict.fromkeys(variable for diagram in diagrams for variable in diagram.scope))
            model._constraints[name] = _AddedConstraint(
                np.array([scope]), np.empty(0), "add", [d.over(d.scope, name) for d in diagrams]
            )
        return model

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        values: Values,
        costs: Costs | str,
        *,
        weight: str | None = None,
        node_costs: Costs | str | None = None,
        owner: str | None = None,
        sense: Sense = "min",
    ) -> Self:
        """A variable `str(node)` for each node, and a constraint "u-v" for each edge.

        `costs` and `node_costs` are as for `add`, or name the attribute that holds them. The attribute `weight` (1
        where missing) multiplies an edge's costs, and the attribute `owner` names a node's agent.
        """
        model, domain = cls(str(graph.name), sense=sense), domain_of(values)
        for node, data in graph.nodes(data=True):
            name = model.variable(str(node), domain, owner=str(data[owner]) if owner in data else None)
            if (own := data.get(node_costs) if isinstance(node_costs, str) else node_costs) is not None:
                model.add(name, own, name=name)
        with _about("the edges' costs"):
            common = None if isinstance(costs, str) else cost_table([domain, domain], costs, None)
        for one, other, data in graph.edges(data=True):
            with _about(f"edge {(one, other)!r}"):
                if common is None and costs not in data:
                    raise UsageError(f"it has no attribute {costs!r}")
                table = cost_table([domain, domain], data[costs] if common is None else common, None)
                table[np.isfinite(table)] *= as_floats(data.get(weight, 1))
            model.add([str(one), str(other)], table, name=model._unused(f"{one}-{other}"))
        return model

    @property
    def forbidden(self) -> float:
        """The cost that forbids a tuple: infinity, or minus infinity in a maximisation."""
        return np.inf if self._sense == "min" else -np.inf

    @property
    def constraints(self) -> dict[str, tuple[str, ...] | None]:
        """Each constraint's variables, in the order in which `change` takes them; None for a group from `add_many`."""
        names = list(self._index)
        return {
            name: None if kind == "add_many" else tuple(names[variable] for variable in scopes[0])
            for name, (scopes, _, kind, _) in self._constraints.items()
        }

    def variable(self, name: str, values: Values, *, owner: str | None = None) -> str:
        """Add a variable with these values, or with 0 to `values - 1`. Without an `owner` it is its own agent."""
        return self.variables([name], values, owner=owner)[0]

    def variables(
        self, names: int | Iterable[str], values: Values, *, owner: str | Iterable[str] | None = None
    ) -> list[str]:
        """Add variables with the same values, and return their names: for a count, "x" and the variable's number."""
        numbers = range(len(self._index), len(self._index) + names) if isinstance(names, int | np.integer) else ()
        if isinstance(names, str):
            raise UsageError(f"variables takes a list of names or a count, not {names!r}")
        listed = list(names) if isinstance(names, Iterable) else [f"x{number}" for number in numbers]
        owners = [owner] * len(listed) if owner is None or isinstance(owner, str) else list(map(str, owner))
        with _about(f"variable {listed[0]!r}" if listed else "variables"):
            domain = domain_of(values)
            if len(owners) != len(listed):
                raise UsageError(f"there are {len(owners)} owners for {len(listed)} variables")
        new: dict[str, int] = {}
        for number, name in enumerate(listed, len(self._index)):
            if not isinstance(name, str):
                raise UsageError(f"a variable's name is text, not {name!r}")
            if name in self._index or name in new:
                raise UsageError(f"there is a variable {name!r} already")
            new[str(name)] = number
        self._index |= new
        self._domains += [domain] * len(new)
        self._owners += owners
        return list(new)

    def add(self, scope: Scope, costs: Costs | Wide, *, default: float | None = None, name: str | None = None) -> str:
        """Add a constraint on one variable or a list of them, and return its name.

        `costs` is a function of the variables' values, which is called at once on every combination; an array with an
        axis for each variable; or a dictionary from values to costs, with a `default` for those left out. On many
        variables it is one of the constraints in `ringbound.wide`.
        """
        return self._put(self._new(name), "add", scope, costs, default)

    def require(self, scope: Scope, allowed: Allowed | Wide, *, name: str | None = None) -> str:
        """Add a hard constraint: a predicate on the variables' values, or a list of the allowed combinations."""
        return self._put(self._new(name), "require", scope, allowed, None)

    def add_many(self, scopes: ArrayLike, tables: ArrayLike, *, name: str | None = None) -> str:
        """Add a group of constraints from arrays, fast enough for millions.

        `scopes` has a row for each constraint, of variables' names or of their numbers, counted from 0 in the order in
        which they were added. `tables` has a table for each row, or is one table that they share.
        """
        return self._put(self._new(name), "add_many", scopes, tables, None)

    def largest_count(self, name: str, groups: Iterable[Scope], values: Any, *, owner: str | None = None) -> str:
        """Add a variable that equals the largest of several counts, and return its name.

        Each group of variables has a count: of those that take a value, or any of a list of values. A second variable,
        `name_at`, is the number of the first group that has the largest count. The constraint that defines both is
        called `name` too. Their owner is by default that of the first variable counted.
        """
        return self._extreme_count(name, groups, values, owner, 1)

    def smallest_count(self, name: str, groups: Iterable[Scope], values: Any, *, owner: str | None = None) -> str:
        """As `largest_count`, for the smallest."""
        return self._extreme_count(name, groups, values, owner, -1)

    def _extreme_count(self, name: str, groups: Any, values: Any, owner: str | None, sign: int) -> str:
        with _about(f"count {name!r}"):
            listed = list(groups) if isinstance(groups, Iterable) else []
            if not listed or any(isinstance(group, str) for group in listed):
                raise UsageError("groups is a list of lists of variables, with one list for each count")
            members = [self._numbers(group).tolist() for group in listed]
            for number, own in enumerate(members):
                if not own or len(set(own)) < len(own):
                    raise UsageError(f"in groups, number {number} " + ("names a variable twice" if own else "is empty"))
            place = {variable: k for k, variable in enumerate(dict.fromkeys(itertools.chain(*members)))}
            names, at = list(self._index), f"{name}_at"
            if taken := {self._new(name), at} & self._index.keys():
                raise UsageError(f"there is a variable {min(taken)!r} already")
            definition = extreme_count([[place[variable] for variable in own] for own in members], values, sign)
            owner = self._owners[members[0][0]] if owner is None else owner
        self.variable(name, max(map(len, members)) + 1, owner=owner)
        self.variable(at, len(members), owner=owner)
        try:
            return self.require([*(names[variable] for variable in place), name, at], definition, name=name)
        except Exception:  # a refusal leaves the model as it was
            del self._index[name], self._index[at], self._domains[-2:], self._owners[-2:]
            raise

    def change(self, name: str, to: Costs | Allowed | Wide, *, default: float | None = None) -> None:
        """Give a constraint new contents, of the kind that `add`, `require` or `add_many` took for it."""
        scopes, _, kind, _ = self._constraints[_known("constraint", name, self._constraints)]
        self._put(name, kind, scopes, to, default, numbered=True)

    def remove(self, name: str) -> None:
        """Remove a constraint."""
        del self._constraints[_known("constraint", name, self._constraints)]

    def remove_variable(self, name: str) -> list[str]:
        """Remove a variable with every constraint on it, and return the names of those that went whole.

        A group from `add_many` loses only the constraints on that variable. Later variables' numbers fall by one.
        """
        gone, removed = self._index[_known("variable", name, self._index)], []
        for key, constraint in list(self._constraints.items()):
            scopes, tables, _, diagrams = constraint
            if not scopes.size:
                continue
            if not (kept := ~(scopes == gone).any(axis=1)).any():
                removed.append(key)
                del self._constraints[key]
                continue
            self._constraints[key] = constraint._replace(
                scopes=scopes[kept] - (scopes[kept] > gone),
                tables=tables[kept] if tables.ndim > scopes.shape[1] else tables,
                diagrams=diagrams and [d.over(v - (v > gone) for v in cast(Any, d.scope)) for d in diagrams],
            )
        del self._domains[gone], self._owners[gone], self._index[name]
        self._index = {variable: number for number, variable in enumerate(self._index)}
        return removed

    def problem(self) -> Problem:
        """The model as it stands. Later changes do not touch the problem."""
        distinct: dict[Any, Floats] = {}
        blocks, names, diagrams = [], [], list[Diagram]()
        for name, (scopes, tables, kind, wide) in self._constraints.items():
            if wide is not None:
                diagrams += wide
            elif kind == "add_many":
                blocks.append((scopes, tables))
                names += [f"{name}_{row}" for row in range(len(scopes))]
            else:
                blocks.append((scopes, distinct.setdefault((tables.shape, tables.tobytes()), tables)))
                names.append(name)
        details: dict[str, Any] = {"sense": self._sense, "cap": self.cap, "name": self.name, "factor_names": names}
        if any(owner is not None for owner in self._owners):
            agents: dict[str, int] = {}
            owners = (name if owner is None else owner for name, owner in zip(self._index, self._owners, strict=True))
            details |= {"owners": [agents.setdefault(owner, len(agents)) for owner in owners], "agents": agents}
        problem = Problem.from_arrays(self._sizes(), blocks, names=list(self._index), domains=self._domains, **details)
        return problem.with_diagrams(diagrams)

    def solve(self, algorithm: str | Rule | None = None, **options: Unpack[Options]) -> Result:
        """`ringbound.solve` on the model as it stands. After a change, `initial=result` starts from the last answer."""
        problem, semiring = self.problem(), options.get("semiring")
        if semiring is not None and (chosen := problem.with_semiring(semiring).semiring):
            required = {name for name, constraint in self._constraints.items() if constraint.kind == "require"}
            problem = _with_neutral(problem, required, chosen)
        return solve(problem, algorithm, **options)

    def __repr__(self) -> str:
        count = sum(len(constraint.scopes) for constraint in self._constraints.values())
        return headline("Model", self.name, self._sense, count, len(self._index))

    def __str__(self) -> str:
        return as_text(repr(self), self.problem()._preview())

    def _repr_html_(self) -> str:
        return as_html(repr(self), self.problem()._preview())

    def _put(self, name: str, kind: str, scope: Any, given: Any, default: float | None, numbered: bool = False) -> str:
        """Check everything first, so that a refusal leaves the model as it was."""
        diagrams: list[Diagram] | None = None
        with _about(f"constraint {name!r}"):
            if getattr(given, "__module__", None) == Wide.__module__ and not isinstance(given, Wide):
                raise UsageError(f"call it: write wide.{given.__name__}(...)")
            if default is not None and (kind != "add" or isinstance(given, Wide)):
                raise UsageError("a default goes only with a dictionary of costs")
            if kind == "add_many":
                scopes, tables = np.array(scope), as_floats(given)
                if scopes.dtype.kind in "UO":
                    scopes = self._numbers(scopes.ravel().tolist()).reshape(scopes.shape)
                if len(scopes):
                    scopes, tables = checked_block(self._sizes(), scopes, tables)
            else:
                scopes = scope if numbered else self._numbers(scope)[None]
                domains = [self._domains[variable] for variable in scopes[0]]
                hard = kind == "require"
                if not isinstance(given, Wide):
                    tables = hard_table(domains, given, self.forbidden) if hard else cost_table(domains, given, default)
                elif not domains:
                    raise UsageError("it needs at least one variable")
                else:
                    tables, semiring = np.empty(0), MIN_SUM if self._sense == "min" else MAX_SUM
                    place = Place(
                        lambda k: list(self._index)[scopes[0, k]], domains, scopes[0].tolist(), semiring, hard
                    )
                    diagrams = [d.over(scopes[0, list(d.scope)].tolist(), name) for d in given.diagrams(place)]
            if not np.diff(np.sort(scopes)).all():
                raise UsageError("a scope names a variable twice")
            for entries in (tables, *(cast(Layers, diagram.layers).weights for diagram in diagrams or ())):
                check_entries(entries, self.forbidden)
        self._constraints[name] = _AddedConstraint(scopes, tables, kind, diagrams)
        return name

    def _sizes(self) -> Ints:
        return np.fromiter(map(len, self._domains), np.int64, len(self._domains))

    def _numbers(self, scope: Any) -> Ints:
        if isinstance(scope, set | frozenset):
            raise UsageError("its variables are given as a list, because a set has no order")
        names = [scope] if isinstance(scope, str) or not isinstance(scope, Iterable) else scope
        return np.array([self._index[_known("variable", name, self._index)] for name in names], np.int64)

    def _new(self, name: str | None) -> str:
        if name in self._constraints:
            raise UsageError(f"there is a constraint {name!r} already; use change to alter it")
        return self._unused(name)

    def _unused(self, wanted: str | None) -> str:
        name = wanted
        while name is None or name in self._constraints:
            name = f"c{self._unnamed}" if wanted is None else f"{wanted}_{self._unnamed}"
            self._unnamed += 1
        return name


def _with_neutral(problem: Problem, required: Container[str], semiring: Semiring) -> Problem:
    """The problem in which the constraints of these names, where they hold, change no total in the semiring.

    They were built with the entry 0, which is neutral only in a sum.
    """
    neutral = semiring.one
    if math.isinf(neutral):  # any number that no entry beats does as well
        sums = (np.sum(layers.ranges, axis=1) for layers in problem.layers)
        entries = np.concatenate([[0], problem.values[np.isfinite(problem.values)], *sums])
        neutral = np.ceil(entries.max()) if neutral > 0 else np.floor(entries.min())
    names, diagrams = problem.factor_names or (), []
    tables = [problem.table(f).ravel() + neutral * (name in required) for f, name in enumerate(names)]
    for diagram, layers in zip(problem.diagrams, problem.layers, strict=True):
        last = (np.arange(len(layers.weights)) >= layers.records[-2, ARCS]) & (diagram.name in required)
        changed = replace(layers, weights=layers.weights + neutral * last)
        diagrams.append(Diagram(diagram.scope, changed, diagram.semiring, diagram.name))
    starts = offsets(problem.table_sizes)[:-1]
    return replace(problem, table_start=starts, values=np.concatenate([[], *tables]), diagrams=diagrams)


def _known(kind: str, name: Any, known: dict[str, Any]) -> str:
    if not isinstance(name, str) or name not in known:
        nearest = difflib.get_close_matches(str(name), itertools.islice(known, 10_000), n=1)
        raise UsageError(f"there is no {kind} {name!r}" + (f". Did you mean {nearest[0]!r}?" if nearest else ""))
    return name


@contextmanager
def _about(subject: str) -> Iterator[None]:
    """Say which part of the model an error is about. One from the user's own function keeps its type."""
    try:
        yield
    except UsageError as error:
        raise (TooLargeError if isinstance(error, TooLargeError) else UsageError)(f"{subject}: {error}") from None
    except Exception as error:
        error.add_note(f"in {subject}")
        raise
