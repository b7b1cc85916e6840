"""The immutable, flat description of a constraint optimization problem."""

import copy
import functools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, Self, cast

import numpy as np

from ringbound.engine.algebra.building import in_semiring
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.factor import Factor, joint_sizes
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.arrays import Floats, Ints, groups, offsets, read_only, reduce_rows, row_of_entry, spans
from ringbound.engine.display import as_html, as_text, headline, listing, preview
from ringbound.engine.problem.checks import MAX_ARITY, MAX_ENTRY, checked_block, insist, whole_numbers
from ringbound.engine.problem.units import Units
from ringbound.errors import ShapeError, UsageError, look_up, unknown_name
from ringbound.semiring import MAX_PRODUCT, MAX_SUM, MIN_SUM, SEMIRINGS, Semiring
from ringbound.semiring.ordered import direction

Sense = Literal["min", "max"]

_TINY = 1e-290  # smaller products lose digits


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Variables with finite domains, and factors whose sum is minimised or maximised.

    Variable `i` has `sizes[i]` values. Factor `j` is over `scope_variables[scope_start[j]:scope_start[j + 1]]`, and its
    table starts at `values[table_start[j]]`, the last variable changing fastest. Factors may share a table. Scopes may
    be given in any order: they are stored sorted, with their tables turned to match.

    `diagrams` are further factors, over any number of variables. What speaks of factors by number means the tables.

    Entries are in the problem's own units and direction, and a forbidden tuple is the infinity on the losing side. With
    a `cap`, only a total strictly better than it is a solution. `owners[i]` is the position in `agents` of the agent
    that controls variable `i`; by default each variable has its own. `initial[i]` is the position of a starting value,
    or -1. `notes` say how an ambiguous file was read. `with_semiring` sets `semiring`, for another objective than the
    sum.
    """

    sizes: Ints
    scope_start: Ints
    scope_variables: Ints
    table_start: Ints
    values: Floats
    _: KW_ONLY
    sense: Sense = "min"
    cap: int | float | None = None
    name: str = ""
    names: Sequence[str] | None = None
    domains: Sequence[Sequence[Hashable]] | None = None
    agents: Sequence[str] | None = None
    owners: Ints | None = None
    factor_names: Sequence[str] | None = None
    initial: Ints | None = None
    notes: Sequence[str] = ()
    semiring: Semiring | None = None
    diagrams: Sequence[Diagram] = ()

    def __post_init__(self) -> None:
        for key in ("sizes", "scope_start", "scope_variables", "table_start", "owners", "initial"):
            if getattr(self, key) is not None:
                self._freeze(key, getattr(self, key), np.int64)
        self._freeze("values", self.values, np.float64)
        for key in ("names", "agents", "factor_names", "notes", "diagrams"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, tuple(getattr(self, key)))
        if self.domains is not None:
            object.__setattr__(self, "domains", tuple(d if isinstance(d, range) else tuple(d) for d in self.domains))
        if self.cap is not None:  # NumPy's integers would wrap round when scaled
            object.__setattr__(self, "cap", int(self.cap) if isinstance(self.cap, Integral) else float(self.cap))
        _check_tables(self)
        _check_diagrams(self)
        _check_labels(self)
        self._sort_scopes()

    @classmethod
    def from_tables(
        cls, sizes: Sequence[int] | Ints, tables: Iterable[tuple[Sequence[int], Any]], **details: Any
    ) -> Self:
        """Build from (scope, table) pairs, where a scope lists variable indices. A repeated array is stored once."""
        pairs = list(tables)
        start_of: dict[int, int] = {}
        chunks, length = [np.empty(0)], 0
        for index, (scope, table) in enumerate(pairs):
            if not all(0 <= variable < len(sizes) for variable in scope):
                raise ShapeError(f"factor {index} is over {tuple(scope)}, but there are {len(sizes)} variables")
            shape, entries = tuple(int(sizes[variable]) for variable in scope), np.asarray(table, np.float64)
            if entries.shape not in (shape, (math.prod(shape),)):
                raise ShapeError(f"factor {index} has a table of shape {entries.shape}, but its scope needs {shape}")
            if id(table) not in start_of:
                start_of[id(table)] = length
                chunks.append(entries.ravel())
                length += entries.size
        return cls(
            np.asarray(sizes),
            offsets([len(scope) for scope, _ in pairs]),
            np.array([variable for scope, _ in pairs for variable in scope], np.int64),
            np.array([start_of[id(table)] for _, table in pairs], np.int64),
            np.concatenate(chunks),
            **details,
        )

    @classmethod
    def from_arrays(cls, sizes: Sequence[int] | Ints, blocks: Iterable[tuple[Any, Any]], **details: Any) -> Self:
        """Build from (scopes, tables) pairs of arrays, with no Python object per factor.

        `scopes` has a row of variable indices for each factor. `tables` has a table for each row, or is the one table
        that they share. A repeated array is stored once.
        """
        counts = whole_numbers(sizes, "sizes")
        nothing = np.empty(0, np.int64)
        arities, variables, starts, values, length = [nothing], [nothing], [nothing], [np.empty(0)], 0
        start_of: dict[int, int] = {}
        for given_scopes, given_tables in list(blocks):  # the list keeps each array alive, and so its id its own
            if len(given_scopes):
                scopes, tables = checked_block(counts, given_scopes, given_tables)
                stride = 0 if tables.ndim == scopes.shape[1] else tables[0].size
                arities.append(np.full(len(scopes), scopes.shape[1]))
                variables.append(scopes.ravel())
                if id(given_tables) not in start_of:
                    start_of[id(given_tables)] = length
                    values.append(tables.ravel())
                    length += tables.size
                starts.append(start_of[id(given_tables)] + stride * np.arange(len(scopes)))
        flat = offsets(np.hstack(arities)), np.hstack(variables), np.hstack(starts), np.hstack(values)
        for array in flat:
            array.flags.writeable = False  # they are new, and so need no copy
        return cls(counts, *flat, **details)

    @classmethod
    def from_factors(cls, factors: Iterable[Factor], **details: Any) -> Self:
        """Build from min-sum or max-sum factors. Variables are numbered as they first appear."""
        listed = list(factors)
        sizes = joint_sizes(listed)
        semiring = listed[0].semiring if listed else MIN_SUM
        if semiring not in (MIN_SUM, MAX_SUM):
            raise UsageError(f"a problem adds up min-sum or max-sum factors, not {semiring.name} ones")
        index = {variable: position for position, variable in enumerate(sizes)}
        defaults = {"names": [str(variable) for variable in sizes], "sense": "min" if semiring is MIN_SUM else "max"}
        tables, diagrams = [], []
        for factor in listed:
            scope = [index[variable] for variable in factor.scope]
            if not isinstance(factor, Diagram):
                tables.append((scope, factor.table))
                continue
            tables += [([] if key is None else [index[key]], table) for key, table in factor.added.items()]
            diagrams += [factor.over(scope)] if factor.layers else []
        return cls.from_tables(list(sizes.values()), tables, **defaults | details).with_diagrams(diagrams)

    @property
    def variable_count(self) -> int:
        return len(self.sizes)

    @property
    def factor_count(self) -> int:
        return len(self.table_start)

    @property
    def constraint_count(self) -> int:
        return self.factor_count + len(self.diagrams)

    @property
    def forbidden(self) -> float:
        """The entry of a forbidden tuple."""
        return math.inf if self.sense == "min" else -math.inf

    @cached_property
    def table_sizes(self) -> Ints:
        return reduce_rows(np.multiply, self.sizes[self.scope_variables], self.scope_start, 1)

    @cached_property
    def variables(self) -> Sequence[str]:
        """The variables' names; their indices as text where none were given."""
        return self.names if self.names is not None else tuple(map(str, range(self.variable_count)))

    @cached_property
    def units(self) -> Units:
        """How entries turn into the costs that the engine minimises."""
        return Units.of(self.entries, self.sense, self.semiring)

    @cached_property
    def entries(self) -> Floats:
        """The tables' entries, and the diagrams' weights other than 0."""
        weights = [each.weights[each.weights != 0] for each in self.layers]
        return np.concatenate([self.values, *weights]) if weights else self.values

    @property
    def layers(self) -> list[Layers]:
        return [cast(Layers, diagram.layers) for diagram in self.diagrams]

    def domain(self, variable: int | str) -> Sequence[Hashable]:
        """The values of a variable, given by its index or its name."""
        variable = _index("variable", variable, self.variables) if isinstance(variable, str) else variable
        return range(self.sizes[variable]) if self.domains is None else self.domains[variable]

    def scope(self, factor: int | str) -> tuple[int, ...]:
        factor = _index("table", factor, self.factor_names or ()) if isinstance(factor, str) else factor
        return tuple(self.scope_variables[self.scope_start[factor] : self.scope_start[factor + 1]].tolist())

    def table(self, factor: int | str) -> Floats:
        factor = _index("table", factor, self.factor_names or ()) if isinstance(factor, str) else factor
        start = self.table_start[factor]
        return self.values[start : start + self.table_sizes[factor]].reshape(self.sizes[list(self.scope(factor))])

    def factors(self) -> Iterator[Factor]:
        """Every factor, over the variables' names."""
        semiring = self.semiring or (MIN_SUM if self.sense == "min" else MAX_SUM)
        for index in range(self.factor_count):
            table = (
                self.table(index)
                if math.isinf(semiring.zero)
                else np.nan_to_num(self.table(index), posinf=semiring.zero, neginf=semiring.zero)
            )
            yield Factor([self.variables[v] for v in self.scope(index)], table, semiring)
        for diagram, layers in zip(self.diagrams, self.layers, strict=True):
            if math.isfinite(semiring.zero):
                layers = layers.mapped(lambda weights: np.where(np.isinf(weights), semiring.zero, weights))
            yield Diagram([self.variables[v] for v in diagram.scope], layers, semiring, diagram.name)

    def labelled(self, positions: Ints) -> dict[str, Hashable]:
        """An assignment by name and value, from the position of each variable's value."""
        chosen = positions.tolist()
        if self.domains is not None:
            chosen = [domain[position] for domain, position in zip(self.domains, chosen, strict=True)]
        return dict(zip(self.variables, chosen, strict=True))

    def positions(self, assignment: Mapping[str, Hashable] | Sequence[int] | Ints) -> Ints:
        """The position of each variable's value, from a whole assignment by name or by position."""
        if isinstance(assignment, Mapping):
            if missing := [name for name in self.variables if name not in assignment]:
                raise UsageError(f"the assignment gives no value to {missing[0]!r}")
            assignment = [self._position(v, assignment[name]) for v, name in enumerate(self.variables)]
        positions = np.asarray(assignment, np.int64)
        if positions.shape != self.sizes.shape or ((positions < 0) | (positions >= self.sizes)).any():
            raise ShapeError("an assignment needs one position inside the domain of each variable")
        return positions

    def evaluate(self, assignment: Mapping[str, Hashable] | Sequence[int] | Ints) -> float:
        """The sum of the factors at an assignment; `forbidden` if it uses a forbidden tuple or fails the cap."""
        entries = self._entries(assignment)
        if self.semiring is not None:
            product = functools.reduce(self.semiring.times, entries.tolist(), float(self.semiring.one))
            if self.units.logarithmic and np.isfinite(entries).all() and not _TINY < product < math.inf:
                return self.units.value(self.cost(assignment))
            return self.forbidden if np.isinf(entries).any() or product == self.semiring.zero else float(product)
        terms = self.units.costs(entries).tolist()
        cost = math.fsum(terms)
        at_the_cap = self.cap is not None and math.isfinite(cost) and abs(cost - self.cost_cap) <= math.ulp(cost)
        allowed = (sum(map(Fraction, terms)) if at_the_cap else cost) < self.cost_cap
        return self.units.value(cost) if allowed else self.forbidden

    def cost(self, assignment: Mapping[str, Hashable] | Sequence[int] | Ints) -> float:
        """The same sum as a cost in the engine's `units`, whatever the cap."""
        terms, semiring = self.units.costs(self._entries(assignment)).tolist(), self.units.semiring
        return math.fsum(terms) if semiring.additive else float(functools.reduce(semiring.times, terms, semiring.one))

    def _entries(self, assignment: Mapping[str, Hashable] | Sequence[int] | Ints) -> Floats:
        positions = self.positions(assignment)
        index = np.zeros(self.factor_count, np.int64)
        arities = np.diff(self.scope_start)
        for axis in range(arities.max(initial=0)):
            longer = np.flatnonzero(arities > axis)
            variables = self.scope_variables[self.scope_start[longer] + axis]
            index[longer] = index[longer] * self.sizes[variables] + positions[variables]
        paths = [
            layers.path(positions[list(d.scope)].tolist()) for d, layers in zip(self.diagrams, self.layers, strict=True)
        ]
        return np.concatenate([self.values[self.table_start + index], *paths])

    @cached_property
    def cost_cap(self) -> Fraction | float:
        """The cap as an exact cost in the engine's units, which solutions stay below."""
        return math.inf if self.cap is None else self.units.exact_cost(self.cap)

    def with_sense(self, sense: Sense) -> Self:
        """The same entries optimised in the given direction. Turning round keeps tuples forbidden and drops the cap."""
        if sense == self.sense:
            return self
        self.require_sums("turning a problem round")

        def turned(entries: Floats) -> Floats:
            return np.where(np.isinf(entries), -entries, entries)

        semiring = MIN_SUM if sense == "min" else MAX_SUM
        diagrams = [
            Diagram(d.scope, layers.mapped(turned), semiring, d.name)
            for d, layers in zip(self.diagrams, self.layers, strict=True)
        ]
        return replace(self, sense=sense, cap=None, values=turned(self.values), diagrams=diagrams)

    def with_semiring(self, semiring: Semiring | str) -> Self:
        """The same entries, combined and compared in a semiring. Forbidden tuples stay so, and a cap is for sums."""
        chosen = semiring if isinstance(semiring, Semiring) else look_up("semiring", semiring, SEMIRINGS)
        if chosen is self.semiring:
            return self
        if self.diagrams:
            self.require_sums("changing the semiring of wide constraints")
        sign = direction(chosen)
        summed = (self if self.semiring is None else replace(self, semiring=None)).with_sense(
            "min" if sign > 0 else "max"
        )
        if chosen in (MIN_SUM, MAX_SUM):
            return summed
        diagrams = [in_semiring(diagram, chosen) for diagram in summed.diagrams]
        weights = [cast(Layers, diagram.layers).weights for diagram in diagrams]
        entries = (entries := np.concatenate([summed.values, *weights]))[np.isfinite(entries)]
        if len(outside := entries[sign * entries > sign * chosen.zero]):
            raise UsageError(f"the entry {outside[0]:g} is no element of the {chosen.name} semiring")
        insist(
            self.factor_count or diagrams or math.isfinite(chosen.one), f"{chosen.name} needs at least one constraint"
        )
        if chosen is MAX_PRODUCT:
            largest = [summed.table(f).max() for f in range(self.factor_count)] + [each.max() for each in weights]
            overflows = np.log(np.maximum(largest, _TINY)).sum() > math.log(1e300)
            insist(not overflows, "the product may pass 1e300; take the entries' logarithms, and use max-sum")
        values = np.where(summed.values == chosen.zero, summed.forbidden, summed.values)
        return replace(summed, values=values, cap=None, semiring=chosen, diagrams=diagrams)

    def require_sums(self, purpose: str) -> None:
        if self.semiring is not None:
            raise UsageError(f"{purpose} works for sums only, and not in the {self.semiring.name} semiring")

    def with_tables(self, tables: Iterable[tuple[Sequence[int], Any]], names: Sequence[str] = ()) -> Self:
        """This problem with more factors, given as for `from_tables`."""
        extra = Problem.from_tables(self.sizes, tables, sense=self.sense)
        added = names or [f"f{self.factor_count + index}" for index in range(extra.factor_count)]
        return replace(
            self,
            scope_start=np.concatenate([self.scope_start, extra.scope_start[1:] + self.scope_start[-1]]),
            scope_variables=np.concatenate([self.scope_variables, extra.scope_variables]),
            table_start=np.concatenate([self.table_start, extra.table_start + len(self.values)]),
            values=np.concatenate([self.values, extra.values]),
            factor_names=None if self.factor_names is None else [*self.factor_names, *added],
        )

    def with_diagrams(self, diagrams: Iterable[Diagram]) -> Self:
        """This problem with more diagrams, over variables' indices. Those over one variable become tables."""
        listed = list(diagrams)
        single = [diagram for diagram in listed if len(diagram.scope) < 2]
        problem = self.with_tables([(d.scope, d.table) for d in single], [d.name for d in single]) if single else self
        return replace(problem, diagrams=[*self.diagrams, *(d for d in listed if len(d.scope) > 1)]) if listed else self

    def observe(self, evidence: Mapping[str, Hashable]) -> Self:
        """This problem with the named variables held at the given values."""
        self.require_sums("observing")
        index = {name: variable for variable, name in enumerate(self.variables)}
        tables = []
        for name, value in evidence.items():
            if name not in index:
                raise UsageError(f"there is no variable {name!r}")
            table = np.full(self.sizes[index[name]], self.forbidden)
            table[self._position(index[name], value)] = 0
            tables.append(([index[name]], table))
        return self.with_tables(tables)

    def __repr__(self) -> str:
        return headline("Problem", self.name, self.sense, self.constraint_count, self.variable_count)

    def __str__(self) -> str:
        return as_text(repr(self), self._preview())

    def _repr_html_(self) -> str:
        return as_html(repr(self), self._preview())

    def _preview(self) -> list[tuple[str, str]]:
        def describe(variable: int) -> tuple[str, str]:
            owner = "" if self.agents is None or self.owners is None else f" ({self.agents[self.owners[variable]]})"
            return self.variables[variable] + owner, listing(self.domain(variable))

        return preview(self.variable_count, describe)

    def _position(self, variable: int, value: Hashable) -> int:
        if value not in self.domain(variable):
            raise UsageError(f"{value!r} is not a value of {self.variables[variable]!r}")
        return self.domain(variable).index(value)

    def _freeze(self, key: str, given: Any, dtype: type) -> None:
        """Store a read-only array; one that the caller could still write to is copied."""
        array: Any = np.ascontiguousarray(given, dtype).ravel()
        if array.flags.writeable and isinstance(given, np.ndarray) and np.may_share_memory(array, given):
            array = read_only(array.copy())
        object.__setattr__(self, key, array)

    def _sort_scopes(self) -> None:
        factor = row_of_entry(self.scope_start)
        descents = (self.scope_variables[1:] <= self.scope_variables[:-1]) & (factor[1:] == factor[:-1])
        unsorted = np.flatnonzero(np.bincount(factor[1:][descents], minlength=1))
        if not len(unsorted):
            return
        variables, starts = self.scope_variables.copy(), self.table_start.copy()
        chunks, length = [self.values], len(self.values)
        arities = np.diff(self.scope_start)
        for same_arity in (unsorted[group] for group in groups(arities[unsorted])):
            slots = self.scope_start[same_arity, None] + np.arange(arities[same_arity[0]])
            shapes, orders = self.sizes[variables[slots]], np.argsort(variables[slots], axis=1)
            variables[slots] = np.sort(variables[slots], axis=1)
            insist(np.diff(variables[slots], axis=1).all(), "a scope names a variable twice")
            for alike in groups(np.hstack([shapes, orders])):
                shape, order = shapes[alike[0]], orders[alike[0]]
                turn = np.arange(shape.prod()).reshape(shape).transpose(order).ravel()
                distinct, which = np.unique(starts[same_arity[alike]], return_inverse=True)
                chunks.append(self.values[distinct[:, None] + turn].ravel())
                starts[same_arity[alike]] = length + which * len(turn)
                length += len(chunks[-1])
        # Keep only the tables still in use, in the order of their first factor.
        _, first, which = np.unique(starts, return_index=True, return_inverse=True)
        lengths = np.zeros(self.factor_count, np.int64)
        np.maximum.at(lengths, first[which], self.table_sizes)
        self._freeze("values", np.concatenate(chunks)[spans(starts, lengths)], np.float64)
        self._freeze("table_start", offsets(lengths)[first[which]], np.int64)
        self._freeze("scope_variables", variables, np.int64)


def _check_tables(problem: Problem) -> None:
    """The arrays may come from a file, and kernels read them unchecked."""
    arities, variables = np.diff(problem.scope_start), problem.scope_variables
    insist(problem.sense in ("min", "max"), f"the sense is 'min' or 'max', not {problem.sense!r}")
    insist((problem.sizes > 0).all(), "every variable needs at least one value")
    insist(
        len(problem.scope_start) == problem.factor_count + 1
        and (problem.scope_start[0], problem.scope_start[-1]) == (0, len(variables))
        and (arities >= 0).all(),
        "scope_start must rise from 0 to the number of scope entries, in one step per factor",
    )
    insist((arities <= MAX_ARITY).all(), f"a factor is over more than {MAX_ARITY} variables")
    insist(((variables >= 0) & (variables < problem.variable_count)).all(), "a scope names an unknown variable")
    # In floating point, so that an absurd size cannot wrap round to a small one.
    ends = problem.table_start + reduce_rows(
        np.multiply, problem.sizes[variables].astype(float), problem.scope_start, 1
    )
    insist((problem.table_start >= 0).all() and (ends <= len(problem.values)).all(), "a table lies outside the values")
    insist(not np.isnan(problem.values).any(), "a table holds NaN")
    extreme = problem.values[(problem.values > MAX_ENTRY) | (problem.values < -MAX_ENTRY)]
    insist(np.isfinite(extreme).sum() == 0, f"a finite entry is beyond {MAX_ENTRY:g} in size")
    insist((extreme == problem.forbidden).all(), f"{-problem.forbidden} makes a {problem.sense}imisation unbounded")
    insist(problem.cap is None or -MAX_ENTRY < problem.cap < MAX_ENTRY, "the cap must be a finite number")


def _check_diagrams(problem: Problem) -> None:
    for diagram in problem.diagrams:
        layers, scope, place = diagram.layers, np.asarray(diagram.scope), f"{diagram.label}: "
        if not layers or diagram.added:
            raise ShapeError(place + "it must consist of layers alone")
        insist(not (fault := layers.fault()), f"{place}{fault}")
        known = scope.dtype.kind in "iu" and ((scope >= 0) & (scope < problem.variable_count)).all()
        insist(known and len(np.unique(scope)) == len(scope) > 1, place + "it needs two or more different variables")
        insist(np.array_equal(problem.sizes[scope], layers.sizes), place + "its layers do not fit the domains")
        usable = (np.abs(layers.weights) <= MAX_ENTRY) | (layers.weights == problem.forbidden)
        insist(usable.all(), place + f"a weight must be {problem.forbidden}, or a number up to {MAX_ENTRY:g} in size")
        insist(
            problem.semiring or diagram.semiring is (MIN_SUM if problem.sense == "min" else MAX_SUM),
            place + "it is in another semiring",
        )


def _check_labels(problem: Problem) -> None:
    for key in ("names", "domains", "owners", "initial"):
        given = getattr(problem, key)
        insist(given is None or len(given) == problem.variable_count, f"{key} needs one entry per variable")
    insist(problem.names is None or len(set(problem.names)) == len(problem.names), "two variables have the same name")
    insist(
        problem.factor_names is None or len(problem.factor_names) == problem.factor_count, "each factor needs one name"
    )
    insist((problem.owners is None) == (problem.agents is None), "agents and owners go together")
    if problem.owners is not None and problem.agents is not None:
        insist(
            ((problem.owners >= 0) & (problem.owners < len(problem.agents))).all(), "an owner is not among the agents"
        )
    if problem.domains is not None:
        insist([len(domain) for domain in problem.domains] == problem.sizes.tolist(), "a domain differs from its size")
        insist(all(len(set(d)) == len(d) for d in set(problem.domains)), "a domain lists a value twice")
    if problem.initial is not None:
        insist(
            ((problem.initial >= -1) & (problem.initial < problem.sizes)).all(), "an initial value is not in its domain"
        )


def _index(kind: str, name: str, names: Sequence[str]) -> int:
    if name not in names:
        raise UsageError(unknown_name(kind, name, names[:20]))
    return names.index(name)


def in_units(part: Problem, units: Units) -> Problem:
    """A part of a larger problem, counting in that one's units. Its own entries might allow coarser ones."""
    part = copy.copy(part)
    object.__setattr__(part, "units", units)
    object.__setattr__(part, "cost_cap", math.inf if part.cap is None else units.exact_cost(part.cap))
    return part


def require_problem(given: object) -> None:
    if not isinstance(given, Problem):
        ways = "ringbound.load(path) or model.problem()"
        raise UsageError(f"a Problem is needed, as from {ways}, not a {type(given).__name__}")
