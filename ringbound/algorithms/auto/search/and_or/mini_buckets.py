"""Elimination with a limit on table size: a bucket that is too large is split, which gives a lower bound.

The parts of a bucket first exchange amounts until they agree on the min-marginal of its variable (moment matching).
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.presolve.reduction import spelt_out
from ringbound.engine.algebra.buckets import Bucket, Buckets, decode_buckets, plan_buckets, with_buckets
from ringbound.engine.algebra.elimination import run_buckets
from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import own_edges, total_bound
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import TREE, VARIABLE, Move, Proof, Region, Step
from ringbound.semiring import MIN_SUM


class Mini(NamedTuple):
    """One part of a variable's bucket, by the numbers of its tables. It has a `shift` unless it is the only part."""

    inputs: list[int]
    shift: int | None
    message: int


class MiniBuckets:
    """A plan for eliminating in `order`, with no joint table above `limit` entries unless a factor is.

    Its tables are numbered: the factors, the variables, and then those that elimination makes. They lie in one pool,
    each from its place in `starts`. `entries` is the size of all joint tables, and `reads` what running them takes.
    """

    def __init__(self, part: Part, order: Sequence[int], limit: float) -> None:
        self.part, sizes = part, part.graph.size.tolist()
        rank = {variable: position for position, variable in enumerate(order)}
        self.scopes = [part.scope(f).tolist() for f in range(len(part.factor_ids))] + [[v] for v in range(len(sizes))]
        waiting: dict[int, list[int]] = {variable: [] for variable in order}
        for table, scope in enumerate(self.scopes):
            waiting[min(scope, key=rank.__getitem__)].append(table)
        self.buckets: dict[int, list[Mini]] = {variable: [] for variable in order}
        self.entries = self.reads = 0.0
        for variable in order:
            parts = self._split(waiting[variable], sizes, limit)
            for joint, tables in parts:
                scope, is_split = sorted(joint - {variable}, key=rank.__getitem__), len(parts) > 1
                self.scopes += [[variable]] * is_split + [scope[::-1]]
                message = len(self.scopes) - 1
                self.buckets[variable].append(Mini(tables, message - 1 if is_split else None, message))
                if scope:
                    waiting[scope[0]].append(message)
                entries = math.prod(sizes[other] for other in joint)
                self.entries, self.reads = self.entries + entries, self.reads + entries * (1 + is_split)
        self.is_exact = all(len(minis) == 1 for minis in self.buckets.values())
        self.starts = offsets([math.prod(sizes[v] for v in scope) for scope in self.scopes])

    def _split(self, tables: list[int], sizes: list[int], limit: float) -> list[tuple[set[int], list[int]]]:
        """Widest table first, each joins the mini-bucket that it adds the fewest variables to."""
        minis: list[tuple[set[int], list[int]]] = []
        for table in sorted(tables, key=lambda table: -len(self.scopes[table])):
            scope = set(self.scopes[table])
            fits = [m for m in minis if scope <= m[0] or math.prod(sizes[v] for v in scope | m[0]) <= limit]
            if not fits:
                minis.append((scope, []))
            joint, members = min(fits or minis[-1:], key=lambda mini: len(scope - mini[0]))
            joint |= scope
            members.append(table)
        return minis

    def run(self, net: Network) -> tuple[Bound, Ints, Floats]:
        """The bound on the problem as `net` has reparameterized it, the assignment that it suggests, and the pool."""
        net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)
        given = np.concatenate([spelt_out(net, net.tables, net.moved)[0], net.held])
        pool = np.full(self.starts[-1], np.inf)
        pool[: len(given)] = given
        plan = plan_buckets(self.part.graph.size, self.starts, self.scopes, [])
        amounts, waiting = dict[int, Floats](), list[Bucket]()
        for variable, minis in self.buckets.items():
            if shifts := [mini.shift for mini in minis if mini.shift is not None]:
                waiting += [(m.inputs, self.scopes[m.message], shift) for m, shift in zip(minis, shifts, strict=True)]
                self._eliminate(plan, waiting, pool, net)
                amounts |= zip(
                    shifts, _matched([pool[self.starts[t] : self.starts[t + 1]] for t in shifts]), strict=True
                )
                waiting = []
            waiting += [(m.inputs if m.shift is None else [*m.inputs, m.shift], [variable], m.message) for m in minis]
        self._eliminate(plan, waiting, pool, net)

        ends = [mini.message for minis in self.buckets.values() for mini in minis if not self.scopes[mini.message]]
        moved = math.fsum(np.abs(np.nan_to_num(amount, posinf=0)).max() for amount in amounts.values())
        proof = Proof((lambda: (((TREE,), step) for step in self._steps(amounts)),))
        bound = total_bound(net, pool[self.starts[ends]], net.moved, own_edges(net), then=proof, more=moved)
        # A variable chooses its value by all its mini-buckets together.
        whole = [([t for mini in minis for t in mini.inputs], [v], 0) for v, minis in self.buckets.items()]
        assignment = np.zeros(len(net.graph.size), np.int64)
        decode_buckets(with_buckets(plan, whole), pool, assignment)
        return replace(bound, extra_terms=bound.extra_terms + len(self.scopes)), assignment, pool

    def _eliminate(self, plan: Buckets, rows: list[Bucket], pool: Floats, net: Network) -> None:
        entries = [
            (self.starts[t + 1] - self.starts[t]) * plan.size[list(dropped)].prod(dtype=float) for _, dropped, t in rows
        ]
        run_buckets(with_buckets(plan, rows), pool, np.array(entries), MIN_SUM, net.clock)

    def clusters(self) -> dict[int, Region]:
        """Each mini-bucket's region in a proof, by the number of its message."""
        ids = self.part.variable_ids.tolist()
        return {
            # Keys far below those of other clusters: two mini-buckets of one scope must stay apart.
            m.message: Region(
                tuple(sorted(ids[v] for v in (variable, *self.scopes[m.message]))), VARIABLE - 2**40 - m.message
            )
            for variable, minis in self.buckets.items()
            for m in minis
        }

    def _steps(self, amounts: dict[int, Floats]) -> Iterator[Step]:
        count = len(self.part.factor_ids)
        given = itertools.chain(
            map(self.part.factor_region, range(count)), (Region((v,)) for v in self.part.variable_ids.tolist())
        )
        regions = dict(enumerate(given)) | self.clusters()
        for variable, minis in self.buckets.items():
            yield from (Move(regions[table], regions[mini.message]) for mini in minis for table in mini.inputs)
            own = regions[count + variable]
            yield from (Move(regions[m.message], own, amounts[m.shift]) for m in minis if m.shift is not None)
            if len(minis) > 1:  # the amounts add up to nothing but their rounding errors
                yield Move(own, regions[minis[0].message])


def _matched(marginals: list[Floats]) -> Floats:
    """Replace each marginal by what brings it to their mean. Returns the amounts that this moves out of each part."""
    stacked = np.array(marginals)
    mean, amounts = stacked.mean(axis=0), np.where(np.isinf(stacked), np.inf, 0)
    allowed = np.isfinite(mean)
    amounts[:, allowed] = stacked[:, allowed] - mean[allowed]
    for marginal, amount in zip(marginals, amounts, strict=True):
        marginal[:] = np.where(allowed, -amount, np.inf)
    return amounts
