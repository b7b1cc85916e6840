"""Sets of variables that can move at once: colour classes, and shallow forests that no other factor joins."""

from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Ints, reduce_rows
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.link import Halo
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import halos, share, variable_colours

DEPTH = 2
_OUTSIDE, _ROUNDS = -1, 8


class Level(NamedTuple):
    """The own variables at one depth, and the halos of their beliefs, to the parents, and of their values, to all."""

    variables: Ints
    upwards: Halo
    downwards: Halo


class Forest(NamedTuple):
    """`partner` has for each edge the other edge of its factor that is in the forest, or -1."""

    depth: Ints
    partner: Ints
    levels: list[Level]


def colour_classes(net: Network, colours: int) -> list[Forest]:
    """Forests of depth 0, which together have every variable."""
    graph, colour, nothing = net.graph, variable_colours(net), Halo([], [])
    values, alone = halos(net, colour[graph.edge_variable], "variable"), np.full(len(graph.edge_variable), -1)
    members = (np.flatnonzero(net.part.owned & (colour == each)) for each in range(colours))
    return [Forest(colour, alone, [Level(own, nothing, values.get(k, nothing))]) for k, own in enumerate(members)]


def induced_forests(net: Network, count: int) -> list[Forest]:
    """In each round, a variable with at most one neighbour inside joins, if it draws lower than its rivals."""
    graph, ids = net.graph, net.part.variable_ids
    depths, draws = np.full((len(ids), count), _OUTSIDE), np.empty((len(ids), count))

    def over_factors(operation: np.ufunc, of_variables: Ints, empty: float) -> Ints:
        """For each variable, the reduction over the variables of its factors."""
        by_factor = reduce_rows(operation, of_variables[graph.edge_variable], graph.scope_start, empty)
        return reduce_rows(operation, by_factor[graph.edge_factor[graph.incident]], graph.incident_start, empty)

    for turn in range(_ROUNDS):
        above = np.column_stack([over_factors(np.maximum, depth, _OUTSIDE) for depth in depths.T])
        for k, depth in enumerate(depths.T):
            may = (depth < 0) & (over_factors(np.add, (depth >= 0).astype(np.int64), 0) <= 1) & (above[:, k] < DEPTH)
            draws[:, k] = np.where(may, uniforms(net.seed + 1, ids, np.full(len(ids), turn * count + k)), np.inf)
        draws += ids[:, None] * 2.0**-52 + (above < 0)  # no ties; and growing a tree comes before starting one
        share(net, "forest", draws, "variable")
        for k, draw in enumerate(draws.T):
            joins = np.isfinite(draw) & (draw <= over_factors(np.minimum, draw, np.inf))
            depths[joins, k] = above[joins, k] + 1
        share(net, "forest", depths, "variable")
    return [_forest(net, depth.copy()) for depth in depths.T]


def _forest(net: Network, depth: Ints) -> Forest:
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
    return Forest(depth, partner, levels)
