"""Cutting a problem down to some of its constraints, and telling whether two agents hold the same one."""

import hashlib
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.problem import Problem
from ringbound.formats.writing import factor_names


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
