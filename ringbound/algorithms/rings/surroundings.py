"""What a variable learns of the tables around it, in order to choose the rings and cliques that it leads.

An *arc* is a small binary table as one of its variables sees it. A variable tells its neighbours a fixed number of its
arcs, and passes on fewer of theirs. So it hears of tables within three hops, and no message grows with the team.
"""

import functools
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints, offsets, reduce_rows, row_entries, row_of_entry
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns import received
from ringbound.engine.patterns.exchange import swap
from ringbound.engine.problem.part import Part

LARGEST_DOMAIN = 32  # in a ring or a clique
TOLD, PASSED_ON = 32, 8  # arcs of a variable
_RANK, _FACTOR, _FROM, _TO, _WIDTH = 0, 1, 2, 6, 10  # columns; each end has its index, size, host and agent


class Surroundings(NamedTuple):
    """Variables by rising index, and their arcs. An arc has what its factor holds, a row for each own value."""

    ids: Ints
    size: Ints
    host: Ints
    agent: Ints
    arc_start: Ints
    target: Ints
    factor: Ints
    table_start: Ints
    tables: Floats
    costly: Flags  # for each entry, whether the factor's own is above its least


NOWHERE = Surroundings(*[np.zeros(0, np.int64)] * 8, np.zeros(0), np.zeros(0, bool))  # type: ignore[call-arg, arg-type]


@planned
def pair_tables(net: Network) -> Ints:
    """The factors that rings and cliques act on: the first table over each two variables with few values."""
    graph = net.graph
    binary = np.flatnonzero(np.diff(graph.scope_start)[: net.part.table_count] == 2)
    ends = graph.edge_variable[graph.scope_start[binary, None] + np.arange(2)]
    firsts = np.sort(np.unique(ends[:, 0] * len(graph.size) + ends[:, 1], return_index=True)[1])
    return np.asarray(binary[firsts[graph.size[ends[firsts]].max(axis=1, initial=0) <= LARGEST_DOMAIN]])


def look_around(net: Network, number: int) -> Surroundings:
    """Hubs pick other arcs for each `number`."""
    arcs, tables, costly = _own_arcs(net, number)
    for passing_on in () if net.link.alone else (False, True):
        message = functools.partial(_for_neighbour, net.part, arcs, tables, costly, passing_on)
        for rows, entries, flags in swap(net, "surroundings", message):
            sizes = received.matrix(rows, _WIDTH)[:, [_FROM + 1, _TO + 1]]
            received.indices(sizes.ravel(), least=1, end=LARGEST_DOMAIN + 1)
            received.row(entries, float, sizes.prod(axis=1).sum())
            arcs, tables = np.concatenate([arcs, rows]), np.append(tables, entries)
            costly = np.append(costly, received.row(flags, bool, len(entries)))
    ends = np.concatenate([arcs[:, _FROM:_TO], arcs[:, _TO:]])
    ids, firsts, places = np.unique(ends[:, 0], return_index=True, return_inverse=True)
    received.require((ends[firsts][places] == ends).all(), "it describes a variable in two ways")
    received.indices(arcs[:, _RANK], end=TOLD)
    kept = np.unique(places[: len(arcs)] * TOLD + arcs[:, _RANK], return_index=True)[1]
    return Surroundings(
        *(column.copy() for column in ends[firsts].T),  # type: ignore[call-arg]
        offsets(np.bincount(places[kept], minlength=len(ids))),
        places[len(arcs) + kept],
        arcs[kept, _FACTOR],
        offsets(arcs[:, _FROM + 1] * arcs[:, _TO + 1])[kept],
        tables,
        costly,
    )


def _for_neighbour(
    part: Part, arcs: Ints, tables: Floats, costly: Flags, passing_on: bool, host: int
) -> tuple[Ints, Floats, Flags]:
    edges, listeners = part.border[0]
    chosen = np.isin(arcs[:, _FROM], part.variable_ids[part.graph.edge_variable[edges[listeners == host]]])
    if passing_on:
        few = arcs[:, _RANK] < PASSED_ON
        chosen = few & np.isin(arcs[:, _FROM], arcs[chosen & few, _TO]) & (arcs[:, _FROM + 2] != host)
    entries = row_entries(offsets(arcs[:, _FROM + 1] * arcs[:, _TO + 1]), np.flatnonzero(chosen))
    return arcs[chosen], tables[entries], costly[entries]


def _own_arcs(net: Network, number: int) -> tuple[Ints, Floats, Flags]:
    part, graph = net.part, net.graph
    edges = (graph.scope_start[pair_tables(net), None] + np.arange(2)).ravel()
    edges = edges[part.owned[graph.edge_variable[edges]]]
    ids = part.factor_ids[graph.edge_factor[edges]]
    edges = edges[np.lexsort((uniforms(net.seed, ids, np.full(len(ids), number)), graph.edge_variable[edges]))]
    rank = np.arange(len(edges)) - graph.edge_variable[edges].searchsorted(graph.edge_variable[edges])
    edges, rank = edges[rank < TOLD], rank[rank < TOLD]

    factors = graph.edge_factor[edges]
    across = 2 * graph.scope_start[factors] + 1 - edges
    own, other = graph.edge_variable[edges], graph.edge_variable[across]
    arc = row_of_entry(starts := offsets(graph.size[own] * graph.size[other]))
    row, column = np.divmod(place := np.arange(len(arc)) - starts[arc], graph.size[other][arc])
    place = np.where((edges < across)[arc], place, column * graph.size[own][arc] + row)
    amounts = net.moved[graph.edge_start[edges][arc] + row] + net.moved[graph.edge_start[across][arc] + column]
    tables = net.tables[graph.table_start[factors][arc] + place] + amounts
    tables -= np.nan_to_num(reduce_rows(np.minimum, tables, starts, 0), posinf=0)[arc]
    given = part.tables[part.graph.table_start[factors][arc] + place]
    costly = given > reduce_rows(np.minimum, given, starts, 0)[arc]
    about = np.column_stack([part.variable_ids, graph.size, part.host, part.agent])
    net.link.count_checks(len(tables))
    return np.column_stack([rank, part.factor_ids[factors], about[own], about[other]]), tables, costly
