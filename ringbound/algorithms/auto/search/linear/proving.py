"""The search tree as a proof. Nodes are noted in the order of the search, and written depth first when asked for."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ringbound.algorithms.auto.costs import argument
from ringbound.algorithms.auto.search.linear.node import LinearNode
from ringbound.engine.arrays import (
    Array,
    Flags,
    Floats,
    Ints,
    above_minima,
    reduce_rows,
    row_entries,
    row_of_entry,
)
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.proof import (
    MAX_ARGUED_ENTRIES,
    MAX_READS,
    MAX_RECORDS,
    TREE,
    Proof,
    Remove,
    Step,
)

_AMOUNT, _REVISE, _REMOVE, _SPLIT, _LEAF, _MULTIPLIER = range(6)  # part of the certificate's format

Branch = tuple[int, bool]  # a node's number, and whether the value that it splits on is ruled out
ROOT = (-1, False)


@dataclass(slots=True)
class _Visit:
    """`reached` is the bound that the node began with, and `least` its own. `amounts` are those at its free slots.

    `multipliers` are those of the `cliques` that have one. `least_hopeless` is the least bound of the values that it
    ruled out.
    """

    reached: float
    least: float
    removals: Proof
    free: Array
    amounts: Floats
    cliques: Ints
    multipliers: Floats
    hopeless: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    least_hopeless: float = math.inf
    split: int | None = None


class Transcript:
    """Keeps nodes until they fill `memory` megabytes. `root` proves what the first of them reached."""

    def __init__(self, node: LinearNode, memory: float) -> None:
        self._node, net = node, node.net
        self._part, graph, self._ceiling = net.part, net.graph, node.ceiling
        self._floor, self._room, self._first_missed = dual_bound(net).cost, 1e6 * memory, math.inf
        # The floor rests on these removals, and the scale has room only for the gain above it.
        self._removals, self._unary = net.removals, net.unary.copy()
        self._value_of_slot = row_entries(graph.value_start, graph.edge_variable)
        self._variable_of = row_of_entry(graph.value_start)
        self._visits, self._number_at = list[_Visit](), dict[Branch, int]()
        self.root = Proof()

    def visit(self, branch: Branch, reached: float, least: float) -> int:
        """Note the node that the network is set to, and return its number. Those that are not kept all get the same."""
        if self._room < 0:
            self._first_missed = min(self._first_missed, reached)
            return len(self._visits)
        net, alive, cliques = self._node.net, self._node.alive, np.flatnonzero(self._node.multipliers)
        left = reduce_rows(np.add, alive.astype(np.int64), net.graph.value_start, 0)
        free = alive & (left > 1)[self._variable_of] & left.all()  # the amounts at any other value change no bound
        slots = free[self._value_of_slot]
        amounts = above_minima(np.where(slots, net.moved, np.inf), net.graph.edge_start)[0][slots]
        self._number_at[branch] = len(self._visits)
        paid = self._node.multipliers[cliques]
        self._visits.append(_Visit(reached, least, net.removals, np.packbits(free), amounts, cliques, paid))
        self._room -= amounts.nbytes + 2 * paid.nbytes + len(free) + 1000
        return len(self._visits) - 1

    def branch(self, number: int, hopeless: Flags, least: float, split: int | None) -> None:
        if number < len(self._visits):
            visit = self._visits[number]
            visit.hopeless, visit.least_hopeless, visit.split = np.flatnonzero(hopeless), least, split

    def proof(self, bound: float) -> Proof:
        """A bound that no open node is under needs only the nodes that began under it, whatever comes later."""
        return Proof((partial(self._steps, bound),))

    def _steps(self, bound: float) -> Iterator[tuple[tuple[int, ...], Step]]:
        part, graph = self._part, self._part.graph
        bound, revised = self._within_limits(min(bound, self._first_missed))
        used = np.unique(np.concatenate([np.zeros(0, np.int64), *(self._visits[n].cliques for n in revised)]))
        if len(revised) < 2 and not len(used):
            yield from (((TREE,), step) for step in self.root.steps())
            return
        # Values whose own cost is far too high go first, before any amounts.
        dear = np.isfinite(self._unary) & (above_minima(self._unary, graph.value_start)[0] > 2 * (bound - self._floor))
        needed = (self._needed(self._visits[number], bound, dear)[1:] for number in revised)
        largest = max(np.concatenate(numbers).max(initial=0) for numbers in needed)
        # As fine as leaves the checker's 60 bits room for all amounts, and for the gain.
        reach = max(largest * (len(graph.edge_variable) + len(used)), min(bound, self._ceiling) - self._floor)
        scale = 2.0 ** min(58 - math.frexp(reach or 1)[1], 1000)
        cliques = [self._node.program.cliques[k] for k in used.tolist()] if self._node.program else []
        keys = {"lengths": np.array(list(map(len, cliques))), "members": np.concatenate(cliques)} if cliques else {}
        records = _batches(self._records(bound, revised, dear, used, scale))
        yield from (((TREE,), step) for step in self._removals.steps())
        yield (TREE,), argument("branching", part, scale, keys, records)

    def _needed(self, visit: _Visit, bound: float, dear: Flags) -> tuple[Ints, Floats, Floats]:
        """A node's slots, amounts and multipliers, but no larger ones than need be: they would coarsen the scale.

        A bound is concave in the amounts, so a share of them gains at least that share.
        """
        if visit.least < bound and not len(visit.hopeless):
            return np.zeros(0, np.int64), np.zeros(0), 0 * visit.multipliers
        gained = min(visit.least if visit.least >= bound else visit.least_hopeless, self._ceiling) - self._floor
        ample = 2 * max(bound - self._floor, 0)
        slots = np.flatnonzero(np.unpackbits(visit.free)[self._value_of_slot])
        kept = ~dear[self._value_of_slot[slots]]
        share = ample / gained if gained > ample else 1
        return slots[kept], visit.amounts[kept] * share, visit.multipliers * share

    def _within_limits(self, bound: float) -> tuple[float, dict[int, Ints]]:
        """The best bound up to this one whose proof fits, and for each of its nodes the factors that removed values."""
        part, graph, revised = self._part, self._part.graph, dict[int, Ints]()
        arcs, place = part.table_sizes.copy(), {part.factor_region(f): f for f in range(len(part.factor_ids))}
        arcs[: part.table_count] = [graph.size[part.scope(f)].cumprod().sum() for f in range(part.table_count)]
        if arcs.sum() + len(part.unary) > MAX_ARGUED_ENTRIES:
            return -math.inf, revised
        reads_of = arcs + np.diff(graph.edge_start[graph.scope_start])
        each = int(reads_of.sum()) + 2 * len(part.unary)
        records, reads = MAX_RECORDS - len(part.unary), MAX_READS - MAX_ARGUED_ENTRIES - each
        for number, visit in sorted(enumerate(self._visits), key=lambda pair: pair[1].reached):
            if visit.reached >= bound:
                break
            witnesses = [step.witness for step in visit.removals.steps() if isinstance(step, Remove) and step.witness]
            factors = np.array([place[key] for key, _ in itertools.groupby(witnesses)], np.int64)
            records -= len(factors) + len(visit.amounts) + 2 * len(visit.cliques) + len(visit.hopeless) + 1
            reads -= each + int(reads_of[factors].sum())
            if records < 0 or reads < 0:
                return visit.reached, {n: own for n, own in revised.items() if self._visits[n].reached < visit.reached}
            revised[number] = factors
        return bound, revised

    def _records(
        self, bound: float, revised: dict[int, Ints], dear: Flags, cliques: Ints, scale: float
    ) -> Iterator[tuple[int, Any, Any]]:
        """Runs of records of one kind, with their indices and amounts."""
        waiting, current = [ROOT], np.zeros(len(self._value_of_slot), np.int64)
        paid = np.zeros(len(cliques), np.int64)
        yield _REMOVE, np.flatnonzero(dear), 0
        while waiting:
            visit = self._visits[number := self._number_at[waiting.pop()]]
            yield _REVISE, revised[number], 0
            slots, needed, multipliers = self._needed(visit, bound, dear)
            amounts = np.rint(needed * scale).astype(np.int64)
            changed, current[slots] = amounts != current[slots], amounts
            yield _AMOUNT, slots[changed], amounts[changed]
            before, paid = paid, np.zeros(len(cliques), np.int64)
            paid[cliques.searchsorted(visit.cliques)] = np.rint(multipliers * scale)
            yield _MULTIPLIER, np.flatnonzero(paid != before), paid[paid != before]
            if visit.least >= bound:
                yield _LEAF, [0], 0
                continue
            yield _REMOVE, visit.hopeless, 0
            if visit.split is not None:
                yield _SPLIT, [visit.split], 0
                waiting.append((number, True))
            waiting.append((number, False))


def _batches(runs: Iterator[tuple[int, Any, Any]]) -> list[list[Array]]:
    kinds, indices, amounts = zip(*runs, strict=True)
    lengths = list(map(len, indices))
    columns = np.repeat(np.array(kinds, np.int8), lengths), np.concatenate(indices, dtype=np.int32)
    moved = np.concatenate([np.broadcast_to(own, length) for own, length in zip(amounts, lengths, strict=True)])
    return [[column[start : start + 2**16] for column in (*columns, moved)] for start in range(0, len(moved), 2**16)]
