"""The bound inside an agent with many variables, which it gets from `auto` for a counted effort."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.rings.ascent import RingAscent
from ringbound.algorithms.rings.large import MOST_COUNTED, large_agents, restricted
from ringbound.algorithms.rings.promise import LONGEST
from ringbound.engine.arrays import Ints, reduce_rows, row_entries
from ringbound.engine.jit.sums import Sum, precise_sum
from ringbound.engine.patterns.totals import site_totals
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import (
    CLUSTERS_PER_LEADER,
    TREE,
    VARIABLE,
    Argument,
    Dominated,
    Move,
    Proof,
    Region,
    Step,
    cluster_key,
)

_EFFORT = 4e6  # nominal nanoseconds for each variable


class _Replaced(NamedTuple):
    """An agent's variables, its inner factors and the keys of its inner rings; and `auto`'s proof on those."""

    variables: list[int]
    factors: list[int]
    rings: list[int]
    proof: Proof | None

    def region(self, inner: Region) -> Region:
        """From `auto`'s numbers to the problem's. Its clusters get keys of the first variable that no ring has."""
        key, half = (
            self.factors[inner.key] if 0 <= inner.key < len(self.factors) else inner.key,
            CLUSTERS_PER_LEADER // 2,
        )
        if not VARIABLE <= inner.key < len(self.factors):
            key = cluster_key(self.variables[0], half + inner.key % half)
        return Region(tuple(self.variables[variable] for variable in inner.scope), key)

    def step(self, inner: Step) -> Step:
        if isinstance(inner, Argument):
            variables = tuple(self.variables[variable] for variable in inner.variables)
            return inner._replace(variables=variables, factors=tuple(map(self.region, inner.factors)))
        if isinstance(inner, Dominated):
            return inner._replace(variable=self.variables[inner.variable])
        fields: list[Any] = [self.region(field) if isinstance(field, Region) else field for field in inner]
        return type(inner)(*fields)


class InsideAgents:
    """The amounts that cross an agent's border leave it a problem of its own, whose optimum `auto` bounds.

    Where that is more than the minima of the agent's regions, it replaces them.
    """

    def __init__(self, ascent: RingAscent, plan: Ints, effort: float) -> None:
        self._terms, self._replaced = list[float](), list[_Replaced]()
        if effort:
            self._solve(ascent, plan, effort)

    def _solve(self, ascent: RingAscent, plan: Ints, effort: float) -> None:
        from ringbound.algorithms.auto.parts import solve_part

        net, rings, cuts, part, graph = ascent.net, ascent.rings, ascent.cuts, ascent.net.part, ascent.graph
        agent = np.full(len(graph.size), -1)
        for number, own in enumerate(agents := large_agents(part)):
            agent[own] = number
        lowest, highest = (
            reduce_rows(f, agent[graph.edge_variable], graph.scope_start, 0) for f in (np.minimum, np.maximum)
        )
        of_factor = np.where(lowest == highest, lowest, -1)
        of_ring, of_cut = (_agent_of(part, agent, ids) for ids in (rings.rows[:, :LONGEST], cuts.members()))

        changed, unary = cuts.costs_without(of_cut >= 0, rings.left_without(rings.keys()[of_ring >= 0]))
        crossing = np.repeat(of_factor[graph.edge_factor] < 0, np.diff(graph.edge_start)) & np.isfinite(net.moved)
        np.subtract.at(unary, row_entries(graph.value_start, graph.edge_variable)[crossing], net.moved[crossing])
        within = replace(part, graph=graph, tables=np.append(changed, net.tables[len(changed) :]), unary=unary)

        ring_minima = rings.minima()
        for number, own in enumerate(agents):
            factors = np.flatnonzero(of_factor == number)
            minima = np.append(site_totals(net, own, factors, net.moved), ring_minima[of_ring == number])
            piece, spent = restricted(within, own, factors)[0], effort * _EFFORT * min(len(own), MOST_COUNTED)
            found = solve_part(replace(net, threads=1), piece, start=plan[own], effort=spent)
            if found.bound.cost > math.fsum(minima.tolist()):
                self._terms += [found.bound.cost, *-minima]
                names = part.variable_ids[own].tolist(), part.factor_ids[factors].tolist()
                self._replaced.append(_Replaced(*names, rings.keys()[of_ring == number].tolist(), found.bound.proof))

    def added_to(self, minima: Sum) -> Sum:
        return precise_sum(np.array([*minima, *self._terms])) if self._terms else minima

    def raised(self, bound: Bound, cost: float) -> Bound:
        """The ascent's bound with the total of `added_to`, and `auto`'s steps in place of those inside an agent."""
        if cost <= bound.cost:
            return bound
        steps = functools.partial(_with_agents_steps, bound.proof or Proof(), self._replaced)
        return replace(bound, cost=cost, chained=True, proof=bound.proof and Proof((steps,)))


def _agent_of(part: Part, agent: Ints, ids: Ints) -> Ints:
    """For rows of variables that are padded with -1, the large agent that has them all, or -1."""
    places = np.minimum(part.variable_ids.searchsorted(ids), len(agent) - 1)
    found = np.where(part.variable_ids[places] == ids, agent[places], -1)
    return np.where(((found == found[:, :1]) | (ids < 0)).all(axis=1), found[:, 0], -1)


def _with_agents_steps(ascent: Proof, replaced: list[_Replaced]) -> Iterator[tuple[tuple[int, ...], Step]]:
    agent = {variable: number for number, each in enumerate(replaced) for variable in each.variables}
    rings = {key for each in replaced for key in each.rings}
    for key, step in (pair for block in ascent.blocks for pair in block()):
        if isinstance(step, Move) and step.target.key < VARIABLE:
            inside = step.target.key in rings
        else:
            scope = step.target.scope if isinstance(step, Move) else [v for v, _ in getattr(step, "members", ())]
            inside = len(owners := {agent.get(variable) for variable in scope}) == 1 and None not in owners
        if not inside:
            yield key, step
    for each in replaced:
        for number, step in enumerate(each.proof.steps() if each.proof else ()):
            yield (TREE, each.variables[0], number), each.step(step)
