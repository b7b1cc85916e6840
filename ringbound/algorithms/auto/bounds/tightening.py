"""Tightening beyond the local polytope: cycles, chosen by the gain they promise, are cut into triangle clusters."""

from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.bounds.cycles import MAX_LENGTH, frustrated_cycles
from ringbound.algorithms.auto.presolve.reduction import spelt_out
from ringbound.algorithms.auto.presolve.simplify import NEW_REGION
from ringbound.algorithms.auto.work import MAX_FACTORS_IN_PYTHON, MILLISECOND, sweep_effort
from ringbound.engine.arrays import Floats, Ints, above_minima, offsets, read_only
from ringbound.engine.network import Network
from ringbound.engine.patterns.clusters import add_clusters, triangles
from ringbound.engine.patterns.consistency import propagate
from ringbound.engine.problem.graph import make_graph, uniform_size

_BYTES_PER_ENTRY = 40  # an entry of a link or a chord, with the copies that sweeps make of it
_CHEAP_SWEEP = 10 * MILLISECOND  # which leaves room for hundreds of sweeps in a few seconds


def own_triangles(net: Network) -> Ints:
    """All triangles of the constraint graph if they are cheap to sweep, else none. Each row is three sorted variables.

    They need no new factors, and together they gain far more than each promises alone.
    """
    graph = net.graph
    size = float(np.mean(graph.size))
    most = int(_CHEAP_SWEEP / sweep_effort(size**3, 3 * size**2 + 30, net.uniform))
    found = triangles(graph, most) if len(graph.table_start) <= MAX_FACTORS_IN_PYTHON else None
    if found is None:
        return np.empty((0, 3), np.int64)
    return graph.edge_variable[graph.scope_start[found[:, [0, 0, 1]]] + np.array([0, 1, 1], np.int64)]


def promising_triangles(net: Network, roots: Ints, reach: int, per_root: int, least_gain: float, seed: int) -> Ints:
    """The triangles of the best few cycles through each root, best cycles first. Each row is three sorted variables."""
    graph = net.graph
    tables, starts = spelt_out(net, net.tables, net.moved)
    gains, cycles = np.zeros(len(roots) * per_root), np.full(len(roots) * per_root * MAX_LENGTH, -1)
    held = above_minima(tables, starts)[0], above_minima(net.held, graph.value_start)[0]
    search = net.fitted(frustrated_cycles)
    search(graph._replace(table_start=starts[:-1]), *held, roots, reach, net.part.largest_domain, seed, gains, cycles)
    best = cycles.reshape(-1, MAX_LENGTH)[np.argsort(-gains, kind="stable")[: (gains > least_gain).sum()]]
    fans = np.stack([np.repeat(best[:, :1], MAX_LENGTH - 2, axis=1), best[:, 1:-1], best[:, 2:]], axis=2).reshape(-1, 3)
    return np.sort(fans[fans[:, 2] >= 0], axis=1)


def add_triangles_within(net: Network, wanted: Ints, megabytes: float) -> int:
    """Make clusters of the new triangles, in order, while all clusters fit the memory. Returns how many were added."""
    count, sizes = len(net.graph.size), net.graph.size[wanted]
    room = megabytes * 1e6 / _BYTES_PER_ENTRY - (len(net.clusters.moved) if net.clusters else 0)
    wanted = wanted[np.cumsum((sizes * np.roll(sizes, 1, axis=1)).sum(axis=1)) <= room]
    sides = wanted[:, [0, 0, 1]] * count + wanted[:, [1, 2, 2]]
    chords = np.unique(sides[_factors_joining(net, sides) < 0])
    if len(chords):
        _add_zero_factors(net, np.column_stack(np.divmod(chords, count)))
    members = _factors_joining(net, sides)
    # Two sides identify a triangle.
    keys, first = np.unique(members[:, 0] << 32 | members[:, 1], return_index=True)
    if net.clusters:
        first = first[~np.isin(keys, net.clusters.members[::3] << 32 | net.clusters.members[1::3])]
    if len(first):
        add_clusters(net, np.arange(0, 3 * len(first) + 1, 3), members[first].ravel())
    return len(first)


def _factors_joining(net: Network, pairs: Ints) -> Ints:
    """For each pair, given as `first * variables + second`, a binary factor over it or -1."""
    graph = net.graph
    binary = np.flatnonzero(np.diff(graph.scope_start) == 2)
    first = graph.scope_start[binary]
    keys, which = np.unique(
        graph.edge_variable[first] * len(graph.size) + graph.edge_variable[first + 1], return_index=True
    )
    found = np.minimum(np.searchsorted(keys, pairs), len(keys) - 1)
    return np.where(keys[found] == pairs, binary[which[found]], -1)


def _add_zero_factors(net: Network, pairs: Ints) -> None:
    """Join pairs of variables by factors that cost nothing, keeping all amounts moved."""
    part, graph, sizes = net.part, net.part.graph, net.graph.size[pairs].prod(axis=1)

    def extended(tables: Floats) -> Floats:
        return read_only(np.concatenate([tables, np.zeros(sizes.sum())]))

    grown = make_graph(
        graph.size,
        np.concatenate([graph.scope_start, graph.scope_start[-1] + 2 * np.arange(1, len(pairs) + 1)]),
        np.concatenate([graph.edge_variable, pairs.ravel()]),
        np.concatenate([graph.table_start, len(part.tables) + offsets(sizes)[:-1]]),
    )
    factor_ids = np.concatenate([part.factor_ids, np.full(len(pairs), NEW_REGION)])
    net.part = replace(part, graph=grown, tables=extended(part.tables), factor_ids=factor_ids)
    net.graph = grown._replace(
        table_start=np.concatenate([net.graph.table_start, len(net.tables) + offsets(sizes)[:-1]])
    )
    net.tables, net.uniform, net.plans = extended(net.tables), uniform_size(grown), {}
    net.moved = np.concatenate([net.moved, np.zeros(grown.edge_start[-1] - len(net.moved))])
    if net.clusters is not None:
        net.clusters.base = extended(net.clusters.base).copy()
    if np.isinf(net.unary).any():
        propagate(net)
