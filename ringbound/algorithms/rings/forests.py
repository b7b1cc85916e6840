"""Sets of variables that can move at once: colour classes, and shallow forests that no other factor joins."""

from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Array, Ints
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.link import Halo
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import halos, share, variable_colours
from ringbound.engine.problem.graph import Graph

DEPTH = 2
_OUTSIDE, _ROUNDS = -1, 8


class Level(NamedTuple):
    """The own variables at one depth, and the halos of their beliefs, to the parents, and of their values, to all."""

    variables: Ints
    upwards: Halo
    downwards: Halo


class InducedForest(NamedTuple):
    """`partner` has for each edge the other edge of its factor that is in the forest, or -1."""

    depth: Ints
    partner: Ints
    levels: list[Level]


def colour_classes(net: Network, colours: int) -> list[InducedForest]:
    """Forests of depth 0, which together have every variable."""
    graph, colour, nothing = net.graph, variable_colours(net), Halo([], [])
    values, alone = halos(net, colour[graph.edge_variable], "variable"), np.full(len(graph.edge_variable), -1)
    members = (np.flatnonzero(net.part.owned & (colour == each)) for each in range(colours))
    return [
        InducedForest(colour, alone, [Level(own, nothing, values.get(k, nothing))]) for k, own in enumerate(members)
    ]


def induced_forests(net: Network, count: int) -> list[InducedForest]:
    """In each round, a variable with at most one neighbour inside joins, if it draws lower than its rivals."""
    graph, ids = net.graph, net.part.variable_ids
    depths = np.full((len(ids), count), _OUTSIDE)
    for turn in range(_ROUNDS):
        above, numbers = around(graph, np.maximum, depths), np.tile(turn * count + np.arange(count), len(ids))
        may = (depths < 0) & (around(graph, np.add, (depths >= 0).astype(np.int64)) <= 1) & (above < DEPTH)
        draws = np.where(may, uniforms(net.seed + 1, ids.repeat(count), numbers).reshape(-1, count), np.inf)
        draws += ids[:, None] * 2.0**-52 + (above < 0)  # no ties; and growing a tree comes before starting one
        share(net, "forest", draws, "variable")
        depths = np.where(np.isfinite(draws) & (draws <= around(graph, np.minimum, draws)), above + 1, depths)
        share(net, "forest", depths, "variable")
    return [_forest(net, depth.copy()) for depth in depths.T]


def around(graph: Graph, operation: np.ufunc, of_variables: Array) -> Array:
    """For each variable, the reduction over the variables of its factors. That includes the variable itself."""
    reduced = of_variables.copy()
    if len(joined := np.flatnonzero(np.diff(graph.incident_start))):
        by_factor = operation.reduceat(of_variables[graph.edge_variable], graph.scope_start[:-1])
        reduced[joined] = operation.reduceat(by_factor[graph.edge_factor[graph.incident]], graph.incident_start[joined])
    return reduced


def _forest(net: Network, depth: Ints) -> InducedForest:
    graph, nothing = net.graph, Halo([], [])
    level = depth[graph.edge_variable]
    inside, partner = np.flatnonzero(level >= 0), np.full(len(level), -1)
    firsts = np.flatnonzero(np.diff(graph.edge_factor[inside]) == 0)
    partner[inside[firsts]], partner[inside[firsts + 1]] = inside[firsts + 1], inside[firsts]
    up = halos(net, level, "variable vector", along=(partner >= 0) & (level[partner] < level))
    down, own = halos(net, level, "variable", along=level >= 0), net.part.owned
    levels = [
        Level(np.flatnonzero(own & (depth == d)), up.get(d, nothing), down.get(d, nothing)) for d in range(DEPTH + 1)
    ]
    return InducedForest(depth, partner, levels)
