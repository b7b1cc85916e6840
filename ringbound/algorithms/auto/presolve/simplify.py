"""Merging factors of one scope, and eliminating the variables that cost nothing to eliminate."""

import functools
import math
from collections import deque
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.reduction import Reduction, in_order, of_variables
from ringbound.engine.algebra.elimination import eliminate
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine
from ringbound.engine.arrays import Ints, offsets, read_only, row_entries
from ringbound.engine.clock import Clock
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import VARIABLE, Argument, Dominated, Move, Proof, Region, Remove, Step

Scope = tuple[int, ...]

NEW_REGION = VARIABLE - 1
_MAX_JOINT_ENTRIES = 2**18  # so that no one elimination takes over a millisecond


def simplify(part: Part, clock: Clock) -> Reduction:
    """Eliminate each variable that has one value, is a function of a neighbour, or leaves no new large factor."""
    work = _Simplifier(part)
    waiting = deque(work.factors_on)
    while waiting:
        clock.check()
        if (variable := waiting.popleft()) in work.factors_on:
            waiting += work.try_to_eliminate(variable)
    return work.reduction()


class _Simplifier:
    """The factors by scope, the unary ones too."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.size = dict(zip(part.variable_ids.tolist(), part.graph.size.tolist(), strict=True))
        self.factors_on: dict[int, set[Scope]] = {variable: set() for variable in self.size}
        self.tables: dict[Scope, Factor] = {}
        self.regions: dict[Scope, Region] = {}
        self.constants = [float(part.constant)]
        self.steps: list[Step] = []
        self.eliminated: list[tuple[int, list[Factor]]] = []
        for position, variable in enumerate(self.size):
            self._add(part.variable_vector(part.unary, position), Region((variable,)))
        for factor in range(len(part.factor_ids)):
            self._add(as_table(part, factor), part.factor_region(factor))

    def try_to_eliminate(self, variable: int) -> list[int]:
        """Returns the neighbours, if it succeeded."""
        scopes = sorted(self.factors_on[variable])
        neighbours = tuple(sorted({other for scope in scopes for other in scope} - {variable}))
        entries = math.prod(self.size[other] for other in (variable, *neighbours))
        if entries <= _MAX_JOINT_ENTRIES and (len(neighbours) <= 2 or len(scopes) <= 2 or neighbours in self.tables):
            self.eliminated.append((variable, [self.tables[scope] for scope in scopes]))
            self._marginalize(variable, scopes)
        elif self.size[variable] == 1:
            self.eliminated.append((variable, [self.tables[variable,]]))
            for scope in scopes:
                self._marginalize(variable, [scope])
        elif link := next((scope for scope in scopes if self._determines(scope, variable)), None):
            self.eliminated.append((variable, [self.tables[link]]))
            for scope in (scope for scope in scopes if scope != link):
                self._marginalize(variable, [scope], link)
            self._marginalize(variable, [link])
        else:
            return []
        del self.factors_on[variable]
        return list(neighbours)

    def _determines(self, scope: Scope, variable: int) -> bool:
        """Whether a binary factor allows at most one value of `variable` for each value of a no larger neighbour."""
        table = self.tables[scope].table
        if len(scope) != 2 or self.size[variable] < max(table.shape) or table.max() < math.inf:
            return False
        return bool(np.isfinite(table).sum(axis=scope.index(variable)).max() <= 1)

    def _marginalize(self, variable: int, scopes: list[Scope], link: Scope = ()) -> None:
        """Replace these factors by their marginal without `variable`, heeding what the factor `link` forbids."""
        joint = tuple(sorted({other for scope in (*scopes, link) for other in scope}))
        cluster = Region(joint, NEW_REGION - 1 - variable)
        factors = [self.tables.pop(scope) for scope in scopes]
        for scope in scopes:
            self.steps.append(Move(self.regions.pop(scope), cluster))
            for other in scope:
                self.factors_on[other].remove(scope)
        if link:
            factors.append(Factor(link, np.where(np.isfinite(self.tables[link].table), 0.0, math.inf)))
            self.steps.append(Move(self.regions[link], cluster, factors[-1].table.ravel()))
        self._add(eliminate(factors, onto=[other for other in joint if other != variable]), cluster)

    def _add(self, factor: Factor, source: Region) -> None:
        scope = factor.scope
        if not scope:
            self.constants.append(factor.item())
            return
        if scope not in self.tables:
            self.regions[scope] = source if source.scope == scope else Region(scope, NEW_REGION)
            for variable in scope:
                self.factors_on[variable].add(scope)
        self.tables[scope] = combine(self.tables[scope], factor) if scope in self.tables else factor
        if source != self.regions[scope]:
            self.steps.append(Move(source, self.regions[scope]))

    def reduction(self) -> Reduction:
        part, steps, eliminated = self.part, self.steps, self.eliminated
        if not steps:
            return Reduction(part)
        all_ids, ids = part.variable_ids, np.array(list(self.factors_on), np.int64)
        kept, scopes = np.searchsorted(all_ids, ids), sorted(scope for scope in self.tables if len(scope) > 1)
        tables = read_only(np.concatenate([np.empty(0), *(self.tables[scope].table.ravel() for scope in scopes)]))
        graph = make_graph(
            part.graph.size[kept],
            offsets([len(scope) for scope in scopes]),
            np.searchsorted(ids, [variable for scope in scopes for variable in scope]),
            offsets([self.tables[scope].table.size for scope in scopes])[:-1],
        )
        smaller = replace(
            of_variables(part, kept),
            graph=graph,
            tables=tables,
            unary=np.concatenate([np.empty(0), *(self.tables[variable,].table for variable in self.factors_on)]),
            constant=math.fsum(self.constants),
            factor_ids=np.arange(len(scopes)),
        )

        slots = row_entries(part.graph.value_start, kept)
        keys = [self.regions[scope].key for scope in scopes]

        def expand(assignment: Ints) -> Ints:
            values = dict(zip(ids.tolist(), assignment.tolist(), strict=True))
            for variable, factors in reversed(eliminated):
                rows = (f.table[tuple(values.get(other, slice(None)) for other in f.scope)] for f in factors)
                values[variable] = int(np.argmin(sum(rows)))
            return np.array([values[variable] for variable in all_ids.tolist()], np.int64)

        def lift(proof: Proof) -> Proof:
            return in_order(steps.copy, lambda: _renumbered(proof, ids.tolist(), keys))

        return Reduction(smaller, expand, lambda values: values[kept], lift, lambda values: values[slots])


def _renumbered(proof: Proof, variables: list[int], factor_keys: list[int]) -> list[Step]:
    """A smaller part's steps, with its variables and factors named as they were before."""

    @functools.cache
    def outer(region: Region) -> Region:
        key = factor_keys[region.key] if region.key >= 0 else region.key
        return Region(tuple(variables[variable] for variable in region.scope), key)

    def renamed(step: Step) -> Step:
        if isinstance(step, Move):
            return Move(outer(step.source), outer(step.target), step.amount)
        if isinstance(step, Remove):
            return Remove(outer(step.region), step.entries, step.witness and outer(step.witness))
        if isinstance(step, Dominated):
            return step._replace(variable=variables[step.variable])
        assert isinstance(step, Argument)  # no method makes steps of the other kinds
        return step._replace(
            variables=tuple(variables[v] for v in step.variables), factors=tuple(map(outer, step.factors))
        )

    return list(map(renamed, proof.steps()))
