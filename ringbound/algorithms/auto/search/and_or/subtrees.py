"""The arrays of one AND/OR search, and searches of its subtrees."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.costs import argument, in_batches
from ringbound.algorithms.auto.search.and_or import depth_first
from ringbound.algorithms.auto.work import READ, STEP, Stage
from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import KEY_BITS, MAX_KEY_WORDS, MAX_RECORDS, Region, Step
from ringbound.engine.structure.junction import neighbour_sets, separators_of, tree_of_order
from ringbound.errors import TooLargeError


class Tables(NamedTuple):
    """Flat tables in one pool. A variable's bucket adds those that it is in, and subtracts its others."""

    pool: Floats
    starts: Ints
    scopes: list[list[int]]
    buckets: dict[int, list[int]]


class PseudoTree:
    """The tree of an elimination order, with an extra variable on `top`. Raises `TooLargeError` if it is too wide."""

    def __init__(self, stage: Stage, order: Sequence[int]) -> None:
        graph, self.order, self.top = stage.part.graph, list(order), len(order)
        self.sizes = [*graph.size.tolist(), 1]
        separators = separators_of(order, neighbour_sets(graph, np.ones(self.top, bool)), stage.net.clock)
        cliques = sorted(tree_of_order(separators, self.sizes).cliques)
        self.contexts = [*(clique.separator for clique in cliques), ()]
        self.parents = [*(self.top if clique.parent is None else clique.parent for clique in cliques), self.top]
        self.children = [*(clique.children for clique in cliques), [c.variable for c in cliques if c.parent is None]]
        self.context_start, self.context = offsets([len(own) for own in self.contexts]), _flat(self.contexts)
        self.shifts, self.words = self._fields()

    def _fields(self) -> tuple[Ints, int]:
        """Where each variable of each context starts in its key, and the words of the longest key."""
        bits, widths = np.frexp(self.sizes)[1][self.context], np.diff(self.context_start)
        shifts, places = np.zeros(len(bits), np.int64), np.zeros(len(widths), np.int64)
        for k in range(widths.max()):
            rows = np.flatnonzero(widths > k)
            fields, place = self.context_start[rows] + k, places[rows]
            shifts[fields] = np.where(place % 64 + bits[fields] > KEY_BITS, place + -place % 64, place)
            places[rows] = shifts[fields] + bits[fields]
        if (words := 1 + int(shifts.max(initial=0)) // 64) > MAX_KEY_WORDS:
            raise TooLargeError("a context is too wide to be a key")
        return shifts, words


class Subtrees:
    """`floor` is what each subtree costs at least. The cache grows as far as memory allows, and then it `is_full`.

    For a proof it keeps every context, up to what a certificate can list. Otherwise it leaves out those that cannot
    come up again before their parent's.
    """

    def __init__(self, stage: Stage, tree: PseudoTree, tables: Tables) -> None:
        self.tree, self.is_full, keeps_all = tree, False, stage.net.certify
        buckets = [tables.buckets.get(variable, []) for variable in range(tree.top + 1)]
        strides = [(v, _strides(tables.scopes[table], tree.sizes)) for v, own in enumerate(buckets) for table in own]
        own_strides = [along.pop(variable, 0) for variable, along in strides]
        widths = np.diff(tree.context_start)
        self._most_rows = min(
            stage.memory * 1e6 / 4 / 8 / (depth_first.KEY + tree.words), MAX_RECORDS / 4 if keeps_all else math.inf
        )
        cache = np.zeros((depth_first.KEY + tree.words) << (bits := 9), np.int64)
        self.floor = np.zeros(tree.top + 1)
        self._search = depth_first.AndOr(
            size=np.array(tree.sizes),
            value_start=offsets(tree.sizes),
            parent=np.array(tree.parents),
            child_start=offsets([len(own) for own in tree.children]),
            children=_flat(tree.children),
            context_start=tree.context_start,
            context=tree.context,
            context_shift=tree.shifts,
            recurs=((widths <= widths[tree.parents]) | keeps_all).astype(np.int64),
            term_start=offsets([len(own) for own in buckets]),
            term_table=tables.starts[_flat(buckets)],
            term_stride=np.array(own_strides),
            axis_start=offsets([len(along) for _, along in strides]),
            axis_variable=_flat(along.keys() for _, along in strides),
            axis_stride=_flat(along.values() for _, along in strides),
            pool=tables.pool,
            floor=self.floor,
            key=np.zeros(tree.words, np.int64),
            assignment=np.full(tree.top + 1, depth_first.ABSENT),
            costs=np.zeros(sum(tree.sizes)),
            frames=np.zeros(depth_first.FRAME * (tree.top + 1), np.int64),
            sums=np.zeros(depth_first.SUMS * (tree.top + 1)),
            registers=np.array([0, 0, 0, 0, bits, tree.words]),
            cache=cache,
            cached_costs=cache.view(np.float64),
        )

    def search(self, variable: int, budget: float) -> Iterator[float]:
        """Raise a subtree's floor to its optimum or to the budget, unless the cache fills. Yields each effort.

        No ancestor may have been searched before.
        """
        search, outcome = self._search, depth_first.PAUSED
        search.registers[[depth_first.TOP, depth_first.CURRENT]] = variable, -1
        search.frames[depth_first.FRAME * variable + depth_first.CHOSEN] = -1
        search.sums[depth_first.SUMS * variable + depth_first.KNOWN] = self.floor[variable]
        while outcome == depth_first.PAUSED:
            outcome = depth_first.explore.compiled(search, float(budget), int(STEP / READ))
            if outcome == depth_first.FULL and 4 << search.registers[depth_first.HASH_BITS] <= self._most_rows:
                search, outcome = self._grown(), depth_first.PAUSED
            yield STEP / 100 + READ * int(search.registers[depth_first.EFFORT])
        self.floor[variable], self.is_full = (
            search.sums[depth_first.SUMS * variable + depth_first.KNOWN],
            outcome == depth_first.FULL,
        )

    def _grown(self) -> depth_first.AndOr:
        old, cache = self._search.cache, np.zeros(4 * len(self._search.cache), np.int64)
        self._search = self._search._replace(cache=cache, cached_costs=cache.view(np.float64))
        self._search.registers[depth_first.HASH_BITS] += 2
        depth_first.refill.compiled(self._search, old)
        return self._search

    def solution(self) -> Ints | None:
        """The optimum, if the search of the top has found one under its budget."""
        search, top = self._search, self.tree.top
        if (
            self.is_full
            or search.registers[depth_first.TOP] != top
            or search.frames[depth_first.FRAME * top + depth_first.CHOSEN] < 0
        ):
            return None
        depth_first.read_solution.compiled(search, np.array(self.tree.order[::-1]))
        return search.assignment[:top].copy()

    def steps(self, part: Part, regions: Sequence[Region] | None, reach: float) -> list[Step]:
        """That these regions, or else the part's factors, hold the floors, which come to at most `reach`."""
        tree, rows = self.tree, self._search.cache.reshape(-1, depth_first.KEY + self.tree.words)
        used = np.flatnonzero(rows[:, depth_first.TAG])
        rank = np.append(np.argsort(tree.order), tree.top).astype(np.min_scalar_type(tree.top))
        ranks = rank[(rows[used, depth_first.TAG] >> 32) - 1]
        by_rank = np.argsort(ranks, kind="stable")[: np.count_nonzero(ranks < tree.top)]
        records = in_batches(ranks[by_rank], *rows[used[by_rank], depth_first.KEY :].T)
        if math.isinf(reach):  # no assignment is allowed, which shows only on a scale that holds every finite sum
            pool = self._search.pool
            reach = 2 * float(np.abs(pool[np.isfinite(pool)]).max(initial=0)) * len(self._search.term_table)
        scale = 2.0 ** min(58 - math.frexp(reach)[1], 1000)
        return [argument("contexts", part, scale, {"order": tree.order}, records, regions)]


def _strides(scope: list[int], sizes: list[int]) -> dict[int, int]:
    strides, stride = {}, 1
    for variable in reversed(scope):
        strides[variable], stride = stride, stride * sizes[variable]
    return strides


def _flat(rows: Iterable[Iterable[int]]) -> Ints:
    return np.fromiter(itertools.chain.from_iterable(rows), np.int64)
