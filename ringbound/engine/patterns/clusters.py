"""Adding clusters to a network, and removing the tuples that they rule out."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from ringbound.engine.arrays import (
    Flags,
    Floats,
    Ints,
    offsets,
    row_of_entry,
    spans,
)
from ringbound.engine.clusters import Clusters, Spread, link_key, link_regions
from ringbound.engine.factors.table.dense import spell_out_factors
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent, propagate
from ringbound.engine.patterns.triangles import spread_out, with_opposite_factors
from ringbound.engine.problem.amounts import KeptClusters
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import REMOVALS, Move, Proof, Remove, Step
from ringbound.errors import TooLargeError, UsageError

_MAX_TRIANGLE_ENTRIES = 2**27


def add_clusters(net: Network, member_start: Ints, members: Ints, among: tuple[Part, Spread] | None = None) -> None:
    """Add clusters, each given by its factors, and remove the tuples that one of them cannot extend.

    Several hosts must say how the clusters lie `among` them, as `add_triangles` does, and can add them only once.
    """
    if not net.link.alone and (among is None or net.clusters is not None):
        raise UsageError(f"on {net.link.runtime}, the clusters are the triangles that a cluster rule finds by itself")
    net.semiring.require("additive", "a cluster")
    if make_consistent(net):
        raise UsageError("clusters are made of tables, and this problem has wide constraints; run the rule alone")
    old = net.clusters
    if old is None:
        sizes, (part, spread) = net.part.table_sizes, among or (net.part, None)
        base = np.append(
            net.tables[spans(net.graph.table_start, sizes)], np.zeros(part.table_sizes[len(sizes) :].sum())
        )
        net.graph, net.plans = net.graph._replace(table_start=offsets(sizes)[:-1].copy()), {}
        net.clusters = Clusters(part, member_start, members, base, net.clock, net.threads, spread)
    else:
        starts = np.concatenate([old.member_start[:-1], old.member_start[-1] + member_start])
        net.clusters = Clusters(
            net.part, starts, np.concatenate([old.members, members]), old.base, net.clock, net.threads
        )
        net.clusters.moved[: len(old.moved)] = old.moved
    if net.earlier_clusters is not None:
        _take_earlier_amounts(
            net.earlier_clusters, net.clusters, first=len(net.clusters.member_start) - len(member_start)
        )
    net.tables = net.clusters.tables()
    propagate_through_clusters(net)


def _take_earlier_amounts(kept: KeptClusters, clusters: Clusters, first: int) -> None:
    stretches = itertools.pairwise(kept.member_start.tolist())
    earlier = {kept.members[a:b].tobytes(): kept.moved[kept.link_start[a] : kept.link_start[b]] for a, b in stretches}
    factors, starts = clusters.part.factor_ids[clusters.members], clusters.link_start
    for begin, end in itertools.pairwise(clusters.member_start[first:].tolist()):
        clusters.moved[starts[begin] : starts[end]] = earlier.get(factors[begin:end].tobytes(), 0)


def propagate_through_clusters(net: Network) -> None:
    """Remove tuples and values until every marginal of a cluster is finite at the remaining tuples."""
    clusters = net.clusters
    if not clusters or net.link.total(
        "forbidden", np.isfinite(clusters.base).all() and np.isfinite(net.unary).all(), min
    ):
        return
    positions = spans(clusters.link_table, np.diff(clusters.link_start))
    while True:
        held = held_by_factors(net)
        if clusters.spread:
            net.link.exchange("holding", held, clusters.spread.holdings)
        forbidden = np.isinf(held)[positions]
        clusters.moved[forbidden], clusters.base[positions[forbidden]] = np.inf, np.inf
        unsupported = np.flatnonzero(np.isinf(clusters.marginals()) & ~forbidden)
        clusters.base[positions[unsupported]] = np.inf
        net.tables = clusters.tables()
        if not net.link.total("removals", len(unsupported), max):
            return
        net.removal_rounds += 1
        if net.certify:
            links = clusters.part, clusters.member_start, clusters.members, clusters.link_start
            net.removals += Proof(
                (functools.partial(_removal_steps, *links, forbidden, unsupported, net.removal_rounds),)
            )
        propagate(net)
        net.clock.check()


def held_by_factors(net: Network) -> Floats:
    """What the factors inside clusters hold, laid out as the network's tables are."""
    assert net.clusters is not None
    held, factors = np.zeros(len(net.tables)), net.clusters.factors[net.clusters.factors < net.part.table_count]
    net.fitted(spell_out_factors)(net.graph, net.tables, net.moved, factors, net.part.table_sizes, held)
    return held


def triangles(graph: Graph, most: int) -> Ints | None:
    """A row (ab, ac, bc) of binary factors for every three variables a < b < c that have them, unless over `most`."""
    later: list[dict[int, int]] = [{} for _ in graph.size]
    binary = np.flatnonzero(np.diff(graph.scope_start) == 2)
    ends = graph.edge_variable[graph.scope_start[binary, None] + np.arange(2)]
    for factor, (first, second) in zip(binary.tolist(), ends.tolist(), strict=True):
        later[first].setdefault(second, factor)
    found = ((ab, row[c], later[b][c]) for row in later for b, ab in row.items() for c in sorted(row.keys() & later[b]))
    rows = list(itertools.islice(found, most + 1))
    return np.array(rows, np.int64).reshape(-1, 3) if len(rows) <= most else None


def add_triangles(net: Network) -> None:
    """Add a cluster for every three variables that binary factors join in pairs."""
    most = _MAX_TRIANGLE_ENTRIES // (3 * net.part.largest_domain**2 + 16)
    with net.link.setting_up():
        part = net.part if net.link.alone or make_consistent(net) else with_opposite_factors(net)
    if (members := triangles(part.graph, most)) is None:
        raise TooLargeError(f"the constraint graph has over {most:,} triangles, too many to make each a cluster")
    among = None
    if not net.link.alone:
        with net.link.setting_up():
            members, spread = spread_out(net, part, members)
        among = part, spread
    add_clusters(net, np.arange(0, members.size + 1, 3), members.ravel(), among)


def _removal_steps(
    part: Part, member_start: Ints, members: Ints, link_start: Ints, forbidden: Flags, removed: Ints, round_number: int
) -> Iterator[tuple[tuple[int, ...], Step]]:
    """A cluster first learns what its factors forbid, and is then the witness against the tuples it cannot extend."""
    links = np.searchsorted(link_start, removed, "right") - 1
    for cluster in np.unique(row_of_entry(member_start)[links]).tolist():
        for link, factor, region in link_regions(part, member_start, members, cluster):
            begin, end = link_start[link : link + 2]
            key = link_key(part, (REMOVALS, round_number, 0), factor, region)
            yield key, Move(factor, region, np.where(forbidden[begin:end], np.inf, 0.0))
            entries = removed[slice(*np.searchsorted(removed, [begin, end]))] - begin
            if len(entries) and part.owned[part.scope(members[link])[0]]:
                yield (REMOVALS, round_number, 1), Remove(factor, entries, witness=region)
