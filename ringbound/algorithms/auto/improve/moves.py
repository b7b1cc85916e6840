"""Moves on a whole assignment: annealing, choosing a forest to optimise, and taking the best of two assignments."""

import math
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints
from ringbound.engine.factors.questions import entry
from ringbound.engine.factors.table.answers import position
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.problem.graph import Graph, arity_of, factor_of, first_edge, size_of, value_start
from ringbound.engine.structure.forest import find, label_components

NOISE_PERIOD = 2**13  # random numbers that are drawn once, and fit the cache


class Walk(NamedTuple):
    """An assignment, each factor's current entry, and each value's price when all other variables stay as they are."""

    tables: Floats
    strides: Ints
    assignment: Ints
    positions: Ints
    prices: Floats


@kernel
def price_values(graph: Graph, walk: Walk, unary: Floats) -> None:
    """Work out a walk's positions and prices afresh."""
    g, w = raw(graph), raw(walk)
    for slot in range(len(unary)):
        w.prices[slot] = unary[slot]
    for factor in range(len(walk.positions)):
        w.positions[factor] = position(g, factor, w.assignment)
        for edge in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
            variable = g.edge_variable[edge]
            row = w.positions[factor] - w.assignment[variable] * w.strides[edge]
            for value in range(size_of(g, variable)):
                w.prices[value_start(g, variable) + value] += w.tables[row + value * w.strides[edge]]


def change_value(g: Graph, w: Walk, variable: int, chosen: int) -> int:
    """Give a variable another value, and its neighbours their new prices. Returns the entries read."""
    change, entries = chosen - w.assignment[variable], 0
    w.assignment[variable] = chosen
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        edge = g.incident[k]
        factor, shift = factor_of(g, edge), change * w.strides[edge]
        for other in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
            if other == edge:
                continue
            neighbour, stride = g.edge_variable[other], w.strides[other]
            row = shifted(w.tables, w.positions[factor] - w.assignment[neighbour] * stride)
            theirs, new_row = shifted(w.prices, value_start(g, neighbour)), shifted(row, shift)
            for value in range(size_of(g, neighbour)):
                theirs[value] += new_row[value * stride] - row[value * stride]
            entries += size_of(g, neighbour) + 4
        w.positions[factor] += shift
    return entries


@kernel
def anneal(graph: Graph, walk: Walk, temperatures: Floats, gumbel_: Floats, state: int) -> int:
    """At each temperature, draw every variable's value from its Boltzmann distribution. Returns the entries read.

    The least price after subtracting Gumbel noise is such a draw, and needs no exponential. Entries must be finite.
    """
    g, w, gumbel, entries = raw(graph), raw(walk), raw(gumbel_), 0
    for temperature in temperatures:
        for variable in range(len(walk.assignment)):
            state = (state * 1103515245 + 12345) & 0xFFFFFFFF
            noise, own = shifted(gumbel, state * NOISE_PERIOD >> 32), shifted(w.prices, value_start(g, variable))
            chosen, least = 0, math.inf
            for value in range(size_of(g, variable)):
                price = own[value] - temperature * noise[value]
                chosen, least = (value if price < least else chosen), (price if price < least else least)
            if chosen != w.assignment[variable]:
                entries += change_value(g, w, variable, chosen)
    return entries


@kernel
def induced_forest(graph: Graph, candidates: Ints) -> Flags:
    """Free each candidate in turn, unless it would close a cycle or be the third free variable of a factor."""
    g, count = raw(graph), len(candidates)
    free, leaders, met_by = np.zeros(count, np.bool_), np.arange(count), np.full(count, -1, np.int64)
    for variable in candidates:
        free[variable] = True
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            partner = _partner(g, free, g.incident[k])
            if partner == -2 or (partner >= 0 and met_by[find(leaders, g.edge_variable[partner])] == variable):
                free[variable] = False
                break
            if partner >= 0:
                met_by[find(leaders, g.edge_variable[partner])] = variable
        for k in range(g.incident_start[variable], g.incident_start[variable + 1] if free[variable] else 0):
            partner = _partner(g, free, g.incident[k])
            if partner >= 0:
                leaders[find(leaders, g.edge_variable[partner])] = find(leaders, variable)
    return free


def _partner(g: Graph, free: Flags, edge: int) -> int:
    """The factor's other edge with a free variable: -1 if there is none, -2 if there are several."""
    factor, found = factor_of(g, edge), -1
    for other in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
        if other != edge and free[g.edge_variable[other]]:
            found = other if found == -1 else -2
    return found


@kernel
def fuse(g: Graph, tables: Floats, unary: Floats, ours: Ints, theirs: Ints) -> Ints:
    """Each connected set on which two assignments differ takes its values from the better one; ties go to `theirs`."""
    label = label_components(g, ours != theirs)
    change = np.zeros((len(ours), 2))  # by label: in the number of forbidden tuples, and in finite cost
    for variable in range(len(ours)):
        start = g.value_start[variable]
        _tally(change[label[variable]], unary[start + ours[variable]], unary[start + theirs[variable]])
    for factor in range(len(g.table_start)):
        for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
            variable = g.edge_variable[edge]
            if ours[variable] != theirs[variable]:
                old, new = entry(g, tables, factor, ours), entry(g, tables, factor, theirs)
                _tally(change[label[variable]], old, new)
                break
    fused = ours.copy()
    for variable in range(len(ours)):
        forbidden, cost = change[label[variable], 0], change[label[variable], 1]
        if forbidden < 0 or (forbidden == 0 and cost <= 0):
            fused[variable] = theirs[variable]
    return fused


def _tally(change: Floats, old: float, new: float) -> None:
    change[0] += int(new == math.inf) - int(old == math.inf)
    change[1] += (new if new < math.inf else 0.0) - (old if old < math.inf else 0.0)
