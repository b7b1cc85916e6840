"""Agents' constraints under the team's numbers, and steps under the names that a certificate has for their regions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, cast

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.problem import Problem
from ringbound.verify.certificates.arguments import ARGUMENTS
from ringbound.verify.certificates.document import fingerprint
from ringbound.verify.certificates.pieces.document import ProofPiece
from ringbound.verify.certificates.refusals import Damaged, Refuted


class AgentProblem(NamedTuple):
    """What an agent's folder says: its problem, each variable's owner, and the names of its tables and diagrams."""

    agent: str
    problem: Problem
    owners: Sequence[str]
    constraints: Sequence[str]


class TeamVariable(NamedTuple):
    owner: str
    name: str
    values: tuple[str, ...]


class TeamConstraint(NamedTuple):
    """A table has its variables in rising order, and a diagram in the order of its layers."""

    name: str
    scope: tuple[int, ...]
    entries: Any

    def is_like(self, other: Self) -> bool:
        if self[:2] != other[:2] or type(self.entries) is not type(other.entries):
            return False
        return all(map(np.array_equal, self._arrays(), other._arrays()))

    def _arrays(self) -> list[Any]:
        if isinstance(self.entries, Diagram):
            return [array for layer in self.entries.layers or () for array in layer]
        return [self.entries]


@dataclass
class NumberedProblem:
    """Variables and constraints by the team's numbers. `like` gives the direction and the cap."""

    like: Problem
    variables: dict[int, TeamVariable] = field(default_factory=dict)
    constraints: dict[int, TeamConstraint] = field(default_factory=dict)

    @classmethod
    def of(cls, held: AgentProblem, variables: Mapping[str, int], constraints: Mapping[str, int]) -> Self:
        """A neighbour's variable that no constraint names plays no part. Raises `KeyError` if another has no number."""
        problem, found = held.problem, cls(held.problem)
        used = {*problem.scope_variables.tolist(), *(variable for each in problem.diagrams for variable in each.scope)}
        for variable, (name, owner) in enumerate(zip(problem.variables, held.owners, strict=True)):
            if owner == held.agent or variable in used:
                found.variables[variables[name]] = TeamVariable(owner, name, tuple(map(str, problem.domain(variable))))
        for factor, name in enumerate(held.constraints):
            diagram = problem.diagrams[factor - problem.factor_count] if factor >= problem.factor_count else None
            local = problem.scope(factor) if diagram is None else cast(Sequence[int], diagram.scope)
            scope = [variables[problem.variables[variable]] for variable in local]
            if diagram is None:
                table = problem.table(factor).transpose(np.argsort(scope).tolist())
                found.constraints[constraints[name]] = TeamConstraint(name, tuple(sorted(scope)), table)
            else:
                found.constraints[constraints[name]] = TeamConstraint(name, tuple(scope), diagram)
        return found

    @classmethod
    def for_piece(cls, held: AgentProblem, piece: ProofPiece) -> Self:
        """The agent's problem, which must be the one that the piece was made for."""
        if piece.agent != held.agent:
            raise Refuted(f"it is agent {piece.agent}'s, and the folder is agent {held.agent}'s")
        try:
            found = cls.of(held, piece.variables, piece.constraints)
        except KeyError:
            found = None
        if found is None or found.digest() != piece.problem:
            raise Refuted(f"it is for other constraints than agent {held.agent}'s folder has")
        own = {each.name: len(each.values) for each in found.variables.values() if each.owner == held.agent}
        chosen = piece.assignment
        if chosen is not None and (chosen.keys() != own.keys() or any(chosen[name] >= own[name] for name in own)):
            raise Damaged("assignment", "needs a position inside the domain of each own variable")
        return found

    def digest(self) -> str:
        return fingerprint(self.as_problem()[0])

    def holders(self, constraint: int) -> set[str]:
        """Nobody is named for a constant."""
        return {self.variables[variable].owner for variable in self.constraints[constraint].scope}

    def as_problem(self, expanded: bool = False, more: Mapping[int, int] | None = None) -> tuple[Problem, "Renaming"]:
        """The problem, with `more` variables of these sizes, in the order of the numbers.

        If the steps are `expanded`, each diagram is a table for them. Those follow the problem's own.
        """
        count = sum(not isinstance(each.entries, Diagram) for each in self.constraints.values())
        sizes = dict(more or {}) | {number: len(variable.values) for number, variable in self.variables.items()}
        place = {number: place for place, number in enumerate(sorted(sizes))}
        names, tables, diagrams = {f"v{number}": f"v{place[number]}" for number in place}, list[Any](), list[Diagram]()
        for number, (_, scope, entries) in sorted(self.constraints.items()):
            if isinstance(entries, Diagram):
                names[f"f{number}"] = f"f{count + len(diagrams)}" if expanded else f"d{len(diagrams)}"
                diagrams.append(entries.over([place[variable] for variable in scope]))
            else:
                names |= {f"f{number}": f"f{len(tables)}"} if len(scope) != 1 else {}
                tables.append(([place[variable] for variable in scope], entries))
        details = {"sense": self.like.sense, "cap": self.like.cap, "semiring": self.like.semiring, "diagrams": diagrams}
        return Problem.from_tables([sizes[number] for number in place], tables, **details), Renaming(place, names)


class Renaming:
    """A certificate's numbers for the team's variables, and its names for the regions of pieces."""

    def __init__(self, places: dict[int, int], names: dict[str, str]) -> None:
        self.places, self.names, self.clusters = places, names, list[list[int]]()

    def add_cluster(self, scope: Sequence[int]) -> str:
        """The name of a new cluster, over those variables of the scope that the problem has."""
        self.clusters.append([self.places[variable] for variable in scope if variable in self.places])
        return f"c{len(self.clusters) - 1}"

    def step(self, step: list[Any], number: int, name: Callable[[str], str]) -> tuple[list[Any], list[str]]:
        """A piece's step as the certificate's, and the regions that it changes. The checker looks at the rest of it."""
        try:
            match step:
                case ["move", source, target, *amount]:
                    return ["move", *(ends := [name(source), name(target)]), *amount], ends
                case ["remove", region, entries, *witness]:
                    return ["remove", name(region), entries, *map(name, witness)], [name(region)]
                case ["dominate", region, *values]:
                    return ["dominate", name(region), *values], [name(region)]
                case ["clique", variables, *rest]:
                    places = self._places(variables)
                    return ["clique", places, *rest], [f"v{place}" for place in places]
                case ["restart"] | ["records", *_]:
                    return step, []
                case [kind, {"variables": variables, "factors": factors} as given] if kind in ARGUMENTS:
                    places, names = self._places(variables), list(map(name, factors))
                    changed = [*(f"v{place}" for place in places), *names]
                    return [kind, given | {"variables": places, "factors": names}], changed
        except (KeyError, TypeError):
            raise Damaged(f"step {number}", "it names a variable or a region that the piece does not have") from None
        raise Damaged(f"step {number}", "it is no step of a certificate")

    def _places(self, variables: Any) -> list[int]:
        return [self.places[variable] for variable in variables]
