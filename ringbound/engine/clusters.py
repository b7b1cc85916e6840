"""Clusters: sets of factors that move amounts to a common region, which tightens a bound beyond the local polytope."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import marginalize
from ringbound.engine.arrays import Array, Floats, Ints, groups, offsets, read_only, reduce_rows, row_entries
from ringbound.engine.clock import Clock
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import UNIFORM, divide, raw, shifted
from ringbound.engine.jit.sums import Sum, amounts_size, precise_sum
from ringbound.engine.link import Halo
from ringbound.engine.problem.amounts import ClusterAmounts
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import AMOUNTS, VARIABLE, Move, Proof, Region, Step, Unique, cluster_key
from ringbound.engine.rules.batches import Batch, State, batches, chained, updates
from ringbound.engine.rules.definition import built_in, rule
from ringbound.engine.structure.colouring import colour_sites


@built_in
@rule(site="cluster", schedule="simultaneous")
def _marginals(cluster: Factor, factors: list[Factor]) -> list[Factor]:
    return [marginalize(cluster, onto=factor) for factor in factors]


class Spread(NamedTuple):
    """How clusters lie among hosts: those that are `led` here, their colours, and the halos that keep copies alike."""

    led: Ints
    colours: Ints
    most_per_factor: int
    holdings: Halo  # of the factors that a host has only because of a cluster
    by_colour: dict[int, Halo]
    amounts: Halo


class Clusters:
    """Cluster `c` has the factors `members[member_start[c]:member_start[c + 1]]`. Each of these is a *link*.

    `moved` has a table per link: the amount that the factor has moved to the cluster. `base` is the factors' tables,
    unshared, with removed tuples forbidden; the network's tables are these with the amounts taken out.

    Among several hosts, each has the clusters that its variables are in, and `part` ends with their other factors. The
    host of a cluster's first variable, its *leader*, counts it and has the last word on its amounts.
    """

    def __init__(
        self,
        part: Part,
        member_start: Ints,
        members: Ints,
        base: Floats,
        clock: Clock,
        threads: int,
        spread: Spread | None = None,
    ) -> None:
        self.part, self.member_start, self.members, self.base = part, member_start, members, base
        self._clock, self._threads = clock, threads
        self.link_start = offsets(part.table_sizes[members])
        self.link_table = offsets(part.table_sizes)[members]
        self.moved = np.zeros(self.link_start[-1])
        self.factors = np.unique(members)
        self.most_per_factor = int(np.bincount(members).max(initial=0) + np.diff(member_start).max(initial=0))
        self.spread, self._led = spread, np.arange(len(member_start) - 1) if spread is None else spread.led
        self.most_per_factor = spread.most_per_factor if spread else self.most_per_factor
        colours = spread.colours if spread else colour_sites(member_start, members, len(part.factor_ids))
        self._by_colour = sorted(self._batches(colours), key=lambda pair: pair[0])
        self.batches = chained([batch for _, batch in self._by_colour])
        self._minimum: Sum | None = None

    def __bool__(self) -> bool:
        """Whether any host has a cluster."""
        return self.most_per_factor > 0

    def stages(self, direction: int) -> list[tuple[Halo | None, list[Batch]]]:
        """The batches by rising colour, by falling for -1, or at once for 0, each after the holdings it needs."""
        if self.spread is None or not direction:
            return [(self.spread and self.spread.holdings, self._backwards if direction < 0 else self.batches)]
        by_colour = itertools.groupby(self._by_colour[::direction], lambda pair: pair[0])
        return [(self.spread.by_colour.get(colour), [batch for _, batch in same]) for colour, same in by_colour]

    @functools.cached_property
    def _backwards(self) -> list[Batch]:
        return chained([batch for _, batch in self._by_colour[::-1]])

    def kept(self) -> ClusterAmounts:
        """The amounts of the clusters that this host leads."""
        links = row_entries(self.member_start, self._led)
        starts, moved = offsets(np.diff(self.member_start)[self._led]), self.moved[row_entries(self.link_start, links)]
        return ClusterAmounts(starts, self.part.factor_ids[self.members[links]], moved)

    @property
    def minimum(self) -> Sum:
        """The sum of the clusters' minima."""
        if self._minimum is None:
            firsts = reduce_rows(np.minimum, self.marginals(), self.link_start[self.member_start], 0)
            self._minimum = precise_sum(firsts[self._led])
        return self._minimum

    @property
    def size(self) -> Sum:
        size: Sum = amounts_size(self.link_start, row_entries(self.member_start, self._led), self.moved)
        return size

    def marginals(self) -> Floats:
        """What each cluster holds, marginalized onto each of its factors."""
        out = self.moved.copy()
        state = State(read_only(self.base.view()), self.base, out, np.zeros(1), self.part.semiring)
        for update in updates(_marginals, self.batches, state, self._clock, self._threads, probe=True):
            update()
        return out

    def tables(self) -> Floats:
        """The factors' tables after the amounts have changed, worked out afresh so that no rounding accumulates."""
        tables = self.base.copy()
        take_out_amounts.over(self.part.semiring, self.part.uniform)(
            self.link_table, self.link_start, self.moved, tables
        )
        self._minimum = None
        return read_only(tables)

    def proof(self) -> Proof:
        links = self.part, self.member_start, self.members
        return Proof((functools.partial(_amount_steps, *links, self.link_start, self.moved.copy()),))

    def _batches(self, colours: Ints) -> Iterator[tuple[int, Batch]]:
        graph, counts = self.part.graph, np.diff(self.member_start)
        for same_count in groups(counts):
            links = self.member_start[same_count, None] + np.arange(counts[same_count[0]])
            arities = np.diff(graph.scope_start)[self.members[links]]
            for alike in groups(arities):
                edges = row_entries(graph.scope_start, self.members[links[alike]].ravel())
                variables = graph.edge_variable[edges].reshape(len(alike), -1)
                axes = _ranks(variables)
                for same in groups(axes):
                    pattern, rows = axes[same[0]], links[alike[same]]
                    members = tuple(tuple(a.tolist()) for a in np.split(pattern, np.cumsum(arities[alike[0]])[:-1]))
                    sizes = graph.size[variables[same][:, np.unique(pattern, return_index=True)[1]]]
                    plan = np.column_stack([0 * same, self.link_start[rows[:, 0]], self.link_table[rows]])
                    yield from batches(self.part, members, plan, sizes, colours[same_count[alike[same]]])


def _ranks(rows: Ints) -> Ints:
    """Each entry's rank among the distinct entries of its row: [[7, 9, 7]] gives [[0, 1, 0]]."""
    order = np.argsort(rows, axis=1)
    ordered = np.take_along_axis(rows, order, axis=1)
    ranks = np.empty_like(rows)
    np.put_along_axis(ranks, order, np.cumsum(np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0, axis=1), axis=1)
    return ranks


@kernel
def take_out_amounts(link_table: Ints, link_start_: Ints, amounts_: Array, tables_: Array) -> None:
    """Take each link's amount out of the table that starts at `link_table[link]`."""
    link_start, amounts, tables = raw(link_start_), raw(amounts_), raw(tables_)
    for link in range(len(link_table)):
        table, amount = shifted(tables, link_table[link]), shifted(amounts, link_start[link])
        for entry in range(UNIFORM * UNIFORM or link_start[link + 1] - link_start[link]):
            table[entry] = divide(table[entry], amount[entry])


def link_regions(part: Part, member_start: Ints, members: Ints, cluster: int) -> Iterator[tuple[int, Region, Region]]:
    """Each link of a cluster that has an end on this host, with the regions of its factor and of the cluster."""
    links = range(member_start[cluster], member_start[cluster + 1])
    factors = [part.factor_region(members[link]) for link in links]
    scope = tuple(sorted({variable for f in factors for variable in f.scope}))
    region = Region(scope, cluster_key(scope[0], 0) if _is_shared(part) else VARIABLE - 1 - cluster)
    for link, factor in zip(links, factors, strict=True):
        if not part.neighbours or part.owned[part.variable_ids.searchsorted([scope[0], factor.scope[0]])].any():
            yield link, factor, region


def link_key(part: Part, key: tuple[int, ...], factor: Region, cluster: Region) -> tuple[int, ...]:
    """The sorting key of a step along a link, which both its ends list."""
    return Unique((*key, cluster.key, *cluster.scope, factor.key)) if _is_shared(part) else key


def _is_shared(part: Part) -> bool:
    return bool(part.me or part.neighbours)


def _amount_steps(
    part: Part, member_start: Ints, members: Ints, link_start: Ints, moved: Floats
) -> Iterator[tuple[tuple[int, ...], Step]]:
    for cluster in range(len(member_start) - 1):
        for link, factor, region in link_regions(part, member_start, members, cluster):
            amount = moved[link_start[link] : link_start[link + 1]]
            yield link_key(part, (AMOUNTS,), factor, region), Move(factor, region, amount)
