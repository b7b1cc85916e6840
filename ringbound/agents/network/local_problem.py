"""The part of a team's problem that one agent holds, and telling whether two agents hold the same constraint."""

import hashlib
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.problem import Problem
from ringbound.engine.problem.expansion import expanded
from ringbound.formats.writing import factor_names

_AFTER_ALL, _LAYERS = 2**62, 2**32  # places for what follows the problem's own, diagram by diagram


@dataclass(frozen=True)
class Places:
    """Where an agent and its variables and constraints stood in a whole problem, so that ties fall as they do there."""

    agent: int | None = None
    variables: Mapping[str, int] = field(default_factory=dict)
    constraints: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class LocalProblem:
    """The variables of agent `name`, every constraint on them, and the other variables of those. Each has an owner."""

    name: str
    problem: Problem
    owners: Sequence[str]
    places: Places

    @cached_property
    def holders(self) -> list[set[str]]:
        """The agents of each constraint."""
        return [{self.owners[variable] for variable in scope} or {self.name} for scope in scopes(self.problem)]

    @cached_property
    def own_variables(self) -> list[int]:
        return [variable for variable, owner in enumerate(self.owners) if owner == self.name]

    @cached_property
    def counted_factors(self) -> list[int]:
        """The constraints that this agent counts in a total: those of whose holders its name comes first."""
        return [factor for factor, holders in enumerate(self.holders) if min(holders) == self.name]


def with_chains(local: LocalProblem) -> LocalProblem:
    """The problem with each diagram as a chain of small tables, for the algorithms that take nothing else.

    Every holder of a diagram expands it in the same way, and keeps the tables that touch its own variables. A hidden
    variable belongs to one of the holders, so no new neighbours arise.
    """
    problem, names = local.problem, constraint_names(local.problem)
    if not problem.diagrams:
        return local
    variables, owners = list(problem.variables), list(local.owners)
    domains = [problem.domain(variable) for variable in range(problem.variable_count)]
    tables: dict[str, Any] = {names[f]: (problem.scope(f), problem.table(f)) for f in range(problem.factor_count)}
    variable_places, constraint_places = dict(local.places.variables), dict(local.places.constraints)
    for factor, scope in list(enumerate(scopes(problem)))[problem.factor_count :]:
        name, chain = names[factor], expanded(restricted(problem, scope, [factor], names))
        first = _AFTER_ALL + _LAYERS * constraint_places.get(name, _LAYERS)
        index = [*scope, *range(len(variables), len(variables) + chain.variable_count - len(scope))]
        for k in range(len(scope), chain.variable_count):
            variables.append(f"{name}\0{k}")  # no file can hold such a name
            owners.append(owners[scope[k - len(scope)]])
            domains.append(chain.domain(k))
            variable_places[variables[-1]] = first + k
        for k in range(chain.factor_count):
            if any(owners[index[variable]] == local.name for variable in chain.scope(k)):
                tables[f"{name}\0{k}"] = [index[variable] for variable in chain.scope(k)], chain.table(k)
                constraint_places[f"{name}\0{k}"] = first + k

    initial = np.full(len(variables), -1)
    initial[: problem.variable_count] = -1 if problem.initial is None else problem.initial
    kept = {key: getattr(problem, key) for key in ("sense", "cap", "name", "semiring")}
    labels = {"names": variables, "domains": domains, "factor_names": list(tables), "initial": initial}
    problem = Problem.from_tables(list(map(len, domains)), tables.values(), **kept, **labels)
    return LocalProblem(local.name, problem, owners, Places(local.places.agent, variable_places, constraint_places))


def scopes(problem: Problem) -> list[tuple[int, ...]]:
    """Here constraints are numbered through the tables and then the diagrams."""
    return [*map(problem.scope, range(problem.factor_count)), *(cast(Any, d.scope) for d in problem.diagrams)]


def constraint_names(problem: Problem) -> list[str]:
    return [*factor_names(problem), *(diagram.name or f"d{k}" for k, diagram in enumerate(problem.diagrams))]


def in_pieces(problem: Problem) -> Problem:
    """The diagrams of one constraint, such as an all-different, get their own names: `name#1`, `name#2`, ..."""
    counts, seen = Counter(diagram.name for diagram in problem.diagrams), Counter[str]()

    def piece(diagram: Diagram) -> Diagram:
        seen[name := diagram.name] += 1
        return diagram.over(diagram.scope, f"{name}#{seen[name]}") if name and counts[name] > 1 else diagram

    return replace(problem, diagrams=list(map(piece, problem.diagrams))) if problem.diagrams else problem


def rejoined(problem: Problem) -> Problem:
    """The reverse, for each constraint whose pieces would get the same names again."""
    diagrams = list[Diagram]()
    for name, group in itertools.groupby(problem.diagrams, lambda diagram: diagram.name.rpartition("#")[0]):
        pieces = list(group)
        whole = len(pieces) > 1 and all(piece.name == f"{name}#{k}" for k, piece in enumerate(pieces, 1))
        diagrams += [piece.over(piece.scope, name) for piece in pieces] if whole else pieces
    return replace(problem, diagrams=diagrams)


def restricted(problem: Problem, variables: Sequence[int], factors: Sequence[int], names: Sequence[str]) -> Problem:
    """These variables and factors in this order, without owners. `names` are those of all constraints."""
    tables = [factor for factor in factors if factor < problem.factor_count]
    diagrams = [(problem.diagrams[f - problem.factor_count], names[f]) for f in factors if f >= problem.factor_count]
    position = {variable: index for index, variable in enumerate(variables)}
    return Problem.from_tables(
        problem.sizes[list(variables)],
        [([position[variable] for variable in problem.scope(f)], problem.table(f)) for f in tables],
        sense=problem.sense,
        cap=problem.cap,
        name=problem.name,
        names=[problem.variables[variable] for variable in variables],
        domains=[problem.domain(variable) for variable in variables],
        factor_names=[names[factor] for factor in tables],
        initial=None if problem.initial is None else problem.initial[list(variables)],
        semiring=problem.semiring,
        diagrams=[diagram.over([position[cast(int, v)] for v in diagram.scope], name) for diagram, name in diagrams],
    )


class Fingerprint(NamedTuple):
    """A constraint, a table in any order of its variables. Digests stand for each one's values, and for the entries."""

    variables: list[str]
    domains: list[bytes]
    entries: bytes


def fingerprint(problem: Problem, factor: int) -> Fingerprint:
    arrays: list[Any]
    if factor < problem.factor_count:
        scope = problem.scope(factor)
        axes = sorted(range(len(scope)), key=lambda axis: problem.variables[scope[axis]])
        scope, arrays = tuple(scope[axis] for axis in axes), [problem.table(factor).transpose(axes)]
    else:
        diagram = problem.diagrams[factor - problem.factor_count]
        scope, arrays = cast(Any, diagram.scope), [array for layer in diagram.layers or () for array in layer]
    domains = [digest(ascii([str(value) for value in problem.domain(variable)]).encode()) for variable in scope]
    entries = b"".join(np.asarray(array + 0.0, "<f8").tobytes() for array in arrays)  # the sum turns -0.0 into 0.0
    return Fingerprint([problem.variables[variable] for variable in scope], domains, digest(entries))


def digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:16]
