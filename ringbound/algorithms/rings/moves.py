"""Exact moves over a forest, in several plans at once, given the values outside it.

    message = marginalize(combine(factor.given(others), child's belief), onto=variable)
    belief  = combine(variable, noise, *messages, *(factor.given(others) for the factors that leave the forest))

Beliefs go up the forest, and each variable then takes its best value given its parent's. With noise from Gumbel's
distribution that is a sample at a temperature, exactly so for single variables. A forbidden tuple costs its factor's
highest entry, plus a weight for each value that would have to change.
"""

import math
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Array, Floats, Ints
from ringbound.engine.factors.queries import entries_along, entry, forget, violation
from ringbound.engine.jit.elementary import ARRAYS, logarithm
from ringbound.engine.jit.kernel import ReadingKernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.jit.sums import add
from ringbound.engine.problem.graph import Graph

_QUANTILES = 1024
GUMBEL = logarithm(-logarithm((np.arange(_QUANTILES) + 0.5) / _QUANTILES, ARRAYS), ARRAYS)


class Costs(NamedTuple):
    """The problem as the plans see it. `weights` has a row for each factor, with an entry for each plan."""

    tables: Floats
    unary: Floats
    ceilings: Floats
    weights: Floats
    removed: Floats  # by edge, as amounts that forbid
    role: Array
    ids: Ints
    crowding: Floats  # a variable of a wide factor moves by chance so many times less often
    noise: Floats
    scratch: Floats
    values: Ints  # one plan's


def load(g: Graph, c: Costs, plans: Array, count: int, plan: int, factor: int) -> None:
    """Put one plan's values of a factor's variables where questions look for them."""
    for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
        c.values[g.edge_variable[edge]] = plans[g.edge_variable[edge] * count + plan]


def _along(g: Graph, c: Costs, edge: int, weight: float, out: Floats) -> None:
    factor, again = g.edge_factor[edge], False
    entries_along(g, c.tables, edge, c.values, out)
    for value in range(g.edge_start[edge + 1] - g.edge_start[edge]):
        if out[value] == math.inf:
            if not again:
                forget(g, factor)
            out[value] = c.ceilings[factor] + weight * violation(g, c.removed, edge, c.values, c.role, value, again)
            again = True


@ReadingKernel
def move(
    graph: Graph,
    costs: Costs,
    plans_: Array,
    beliefs_: Floats,
    temperatures: Floats,
    depth_: Ints,
    partner_: Ints,
    variables: Ints,
    gather: bool,
    choose: bool,
    seed: int,
    strictness: float,
    chance: float,
) -> int:
    """For the variables of one level: `gather` their beliefs from the children's, `choose` their values, or both."""
    g, c, plans, beliefs, depth, partner = (
        raw(graph),
        raw(costs),
        raw(plans_),
        raw(beliefs_),
        raw(depth_),
        raw(partner_),
    )
    count, reads = len(temperatures), 0
    for variable in variables:
        size, start = g.size[variable], g.value_start[variable]
        total, along, lowest = c.scratch, shifted(c.scratch, size), shifted(c.scratch, 2 * size)
        for plan in range(count):
            if chance < 1 and uniform(seed, c.ids[variable], size * count + plan) * c.crowding[variable] > chance:
                continue
            for value in range(size):
                if gather:
                    luck = c.noise[int(_QUANTILES * uniform(seed, c.ids[variable], value * count + plan))]
                    total[value] = c.unary[start + value] + temperatures[plan] * luck
                else:
                    total[value] = beliefs[(start + value) * count + plan]
            for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
                edge = g.incident[k]
                factor, other = g.edge_factor[edge], g.edge_variable[partner[edge]] if partner[edge] >= 0 else -1
                to_parent = other >= 0 and depth[other] < depth[variable]
                if not (choose if to_parent else gather):
                    continue
                load(g, c, plans, count, plan, factor)
                to_child = other >= 0 and not to_parent
                for theirs in range(g.size[other] if to_child else 1):
                    below = 0.0
                    if to_child:
                        c.values[other], below = theirs, beliefs[(g.value_start[other] + theirs) * count + plan]
                    _along(g, c, edge, strictness * c.weights[factor * count + plan], along)
                    for value in range(size):
                        lowest[value] = min(lowest[value], along[value] + below) if theirs else along[value] + below
                    reads += size
                for value in range(size):
                    total[value] += lowest[value]
            best = plans[variable * count + plan]
            for value in range(size):
                beliefs[(start + value) * count + plan] = total[value]
                best = value if total[value] < total[best] else best
            if choose:
                plans[variable * count + plan] = best
    return reads


@ReadingKernel
def reweigh(graph: Graph, costs: Costs, plans_: Array, count: int, factors: Ints, lightest: float) -> int:
    """A factor that a plan breaks weighs more in it, and one that holds slowly less."""
    g, c, plans = raw(graph), raw(costs), raw(plans_)
    for factor in factors:
        for plan in range(count):
            load(g, c, plans, count, plan, factor)
            weight = c.weights[factor * count + plan] * (
                1.3 if entry(g, c.tables, factor, c.values) == math.inf else 0.98
            )
            c.weights[factor * count + plan] = min(max(weight, lightest), 1e9 * lightest)
    return len(factors) * count


@ReadingKernel
def price(graph: Graph, costs: Costs, plans_: Array, variables: Ints, factors: Ints, out: Floats) -> int:
    """For each plan, add the allowed entries' precise sum to its row of `out`, and then count the forbidden ones."""
    g, c, plans, count = raw(graph), raw(costs), raw(plans_), len(out)
    for plan in range(count):
        for k in range(len(variables) + len(factors)):
            if k < len(variables):
                cost = c.unary[g.value_start[variables[k]] + plans[variables[k] * count + plan]]
            else:
                load(g, c, plans, count, plan, factors[k - len(variables)])
                cost = entry(g, c.tables, factors[k - len(variables)], c.values)
            if cost == math.inf:
                out[plan, 2] += 1
            else:
                out[plan, 0], out[plan, 1] = add(out[plan, 0], out[plan, 1], cost)
    return len(factors) * count
