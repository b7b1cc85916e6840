"""Triangles among several hosts. Each of a triangle's hosts has a copy, and hears what the side opposite it holds."""

from dataclasses import replace

import numpy as np

from ringbound.engine.arrays import Ints, groups, offsets
from ringbound.engine.clusters import Spread
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.exchange import halo_between, swap
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.colouring import TRACKED_COLOURS, colour_sites_after


def with_opposite_factors(net: Network) -> Part:
    """The part, followed by the binary factors between its ghosts. Of those it has the scopes, and not the tables."""
    part, graph, (edges, listeners) = net.part, net.part.graph, net.part.border[0]
    binary = part.own_factors[np.diff(graph.scope_start)[part.own_factors] == 2]
    ends = graph.edge_variable[graph.scope_start[binary, None] + np.arange(2)]
    rows = np.column_stack([part.factor_ids[binary], part.variable_ids[ends]])
    heard = swap(
        net, "triangles", lambda host: rows[np.isin(ends[:, 0], graph.edge_variable[edges[listeners == host]])]
    )
    new = np.concatenate([rows[:0], *(received.matrix(some, 3) for some in heard)])
    new = new[np.isin(new[:, 1:], part.variable_ids[~part.owned]).all(axis=1) & (new[:, 1] < new[:, 2])]
    new = new[np.argsort(new[:, 0])]
    wider = make_graph(
        graph.size,
        offsets(np.append(np.diff(graph.scope_start), np.full(len(new), 2))),
        np.append(graph.edge_variable, part.variable_ids.searchsorted(new[:, 1:])),
        np.append(graph.table_start, np.zeros(len(new), np.int64)),
    )
    return replace(part, graph=wider, factor_ids=np.append(part.factor_ids, new[:, 0]))


def spread_out(net: Network, part: Part, triangles: Ints) -> tuple[Ints, Spread]:
    """Of rows (ab, ac, bc) of factors, those with an own variable, in the order and colours of the local runtime."""
    graph, me = part.graph, part.me
    corners = graph.edge_variable[graph.scope_start[triangles[:, [0, 0, 1]]] + np.array([0, 1, 1])]
    order = np.lexsort((corners[:, 2], part.factor_ids[triangles[:, 0]], corners[:, 0]))
    order = order[part.owned[corners[order]].any(axis=1)]
    triangles, hosts = triangles[order], part.host[corners[order]]
    factors, links = triangles.ravel(), np.arange(triangles.size)
    home, partner, opposite = (hosts[:, corner].ravel() for corner in ([0, 0, 1], [1, 2, 2], [2, 1, 0]))
    opposite = np.where(opposite == partner, home, opposite)  # which has the factor anyway

    # The colours that earlier triangles have taken at an opposite factor are told, until nobody's change.
    is_opposite, count = factors >= net.part.table_count, len(part.factor_ids)
    met, of_links = (
        np.tile([0, TRACKED_COLOURS], (len(links), 1)),
        halo_between(me, home, opposite, links, 0 * links + 1),
    )
    members, starts = np.where(is_opposite, count + links, factors), np.arange(0, len(links) + 1, 3)
    while True:
        before, taken = met.copy(), np.concatenate([np.tile([0, TRACKED_COLOURS], (count, 1)), met])
        colours = colour_sites_after(starts, members, *taken.T.copy(), met)
        net.link.exchange("colour", met, of_links)
        if not net.link.total("colour", bool((met != before).any()), max):
            break

    sizes = part.table_sizes[factors]
    holdings = home, opposite, offsets(part.table_sizes)[factors], sizes
    by_colour = {
        int(colours[same[0] // 3]): halo_between(me, *(column[same] for column in holdings))
        for same in groups(np.repeat(colours, 3))
    }
    first = offsets(sizes)[::3]
    copies = np.where((hosts[:, 2] == hosts[:, 1])[:, None], hosts[:, [1, 0]], hosts[:, 1:]).ravel()
    amounts = halo_between(
        me, *(np.repeat(hosts[:, 0], 2), copies), np.repeat(first[:-1], 2), np.repeat(np.diff(first), 2)
    )
    most = net.link.total("colour", int(np.bincount(factors).max() + 3) if len(links) else 0, max)
    return triangles, Spread(
        np.flatnonzero(hosts[:, 0] == me), colours, most, halo_between(me, *holdings), by_colour, amounts
    )
