"""The argument of a search that decomposes: elimination in which each message is worked out at a few contexts only.

The tables are not negative, so 0 will do for every other entry of a message. The records only say which contexts are
worth the work, and so any are sound.
"""

from typing import Any

import numpy as np

from ringbound.engine.arrays import Ints
from ringbound.verify.certificates.arguments.subproblem import FORBIDDEN, LARGEST, Records, Subproblem
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import insist

KEYS = ("order",)

_KEY_BITS = 62
_AT_ONCE = 2**14  # contexts times values, so that their columns stay in the cache


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    order, count = numbers(evidence.get("order"), "the order").tolist(), len(subproblem.sizes)
    insist(sorted(order) == list(range(count)), None, "the order must have each variable once")
    tree, latest = _Elimination(subproblem, order), (0, -1)
    for columns in records:
        insist(len(columns) == 2, None, "the records of contexts must be pairs")
        ranks, keys = columns
        steps, key_steps = np.diff(ranks, prepend=latest[0]), np.diff(keys, prepend=latest[1])
        fits = (ranks >= 0) & (ranks < count) & (keys >= 0) & ((steps > 0) | ((steps == 0) & (key_steps > 0)))
        insist(fits.all(), None, "the records of contexts must rise, by their place in the order and then by key")
        starts = np.flatnonzero(np.diff(ranks, prepend=-1))
        for start, own in zip(starts.tolist(), np.split(keys, starts[1:]), strict=False):
            tree.work_out(order[ranks[start]], own)
            latest = int(ranks[start]), int(own[-1])
    roots = [variable for variable in order if not tree.context[variable]]
    return sum(int(tree.message(root, np.zeros(1, np.int64))[0]) for root in roots)


class _Elimination:
    """A variable's context is the later variables that it shares a table or a child's context with, in order.

    A key has a field of bits for the value of each, with the first lowest.
    """

    def __init__(self, subproblem: Subproblem, order: list[int]) -> None:
        self.subproblem, self.bits = subproblem, [(size - 1).bit_length() for size in subproblem.sizes]
        rank = {variable: place for place, variable in enumerate(order)}
        self.bucket: dict[int, list[int]] = {variable: [] for variable in order}
        self.children: dict[int, list[int]] = {variable: [] for variable in order}
        self.context: dict[int, list[int]] = {}
        self._known: dict[int, list[tuple[Ints, Ints]]] = {variable: [] for variable in order}
        for table, scope in enumerate(subproblem.scopes):
            self.bucket[min(scope, key=rank.__getitem__)].append(table)
        for variable in order:
            scopes = [subproblem.scopes[table] for table in self.bucket[variable]]
            joint = set().union(*scopes, *(self.context[child] for child in self.children[variable]))
            context = self.context[variable] = sorted(joint - {variable}, key=rank.__getitem__)
            fits = sum(max(self.bits[other], 1) for other in context) <= _KEY_BITS
            insist(fits, None, f"a context needs over {_KEY_BITS} bits")
            if context:
                self.children[context[0]].append(variable)

    def work_out(self, variable: int, keys: Ints) -> None:
        """The message at these contexts, from those of the children, which are complete by now."""
        size, axes = self.subproblem.sizes[variable], len(self.context[variable]) + 1
        self.subproblem.allowance.spend(len(keys) * (size + axes) * (len(self.bucket[variable]) + 2))
        self.subproblem.allowance.spend(len(keys) * (8 * size + axes) * len(self.children[variable]))
        for some in np.array_split(keys, 1 + len(keys) * size // _AT_ONCE):
            self._known[variable].append((some, self._least(variable, some)))

    def message(self, variable: int, keys: Ints) -> Ints:
        pieces = self._known[variable]
        if not pieces:
            return 0 * keys
        if len(pieces) > 1:
            pieces[:] = [(np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces]))]
        known, bounds = pieces[0]
        places = np.minimum(known.searchsorted(keys), len(known) - 1)
        return np.where(known[places] == keys, bounds[places], 0)

    def _least(self, variable: int, keys: Ints) -> Ints:
        """Rows are the variable's values, and columns the contexts."""
        subproblem, shift = self.subproblem, 0
        values: dict[int, Any] = {variable: np.arange(subproblem.sizes[variable])[:, None]}
        for other in self.context[variable]:
            values[other], shift = keys >> shift & (1 << self.bits[other]) - 1, shift + self.bits[other]
            insist(values[other].max(initial=0) < subproblem.sizes[other], None, "a context has a value that is none")
        insist(not (keys >> shift).any(), None, "a context's key has too many bits")
        total = np.zeros((subproblem.sizes[variable], len(keys)), np.int64)
        for table in self.bucket[variable]:
            entries, scope = subproblem.tables[table], subproblem.scopes[table]
            strides = np.cumprod([1, *entries.shape[:0:-1]])[::-1].tolist()
            total = _sum(total, entries.ravel()[_weighted(values, scope, strides, variable)])
        for child in self.children[variable]:
            context = self.context[child]
            units = [1 << shift for shift in np.cumsum([0, *(self.bits[other] for other in context[:-1])]).tolist()]
            total = _sum(total, self.message(child, _weighted(values, context, units, variable)))
        return np.asarray(total.min(axis=0))


def _weighted(values: dict[int, Any], scope: list[int], weights: list[int], last: int) -> Ints:
    """A weighted sum of values. Those of `last` are added last, since they turn a row into a matrix."""
    pairs = sorted(zip(scope, weights, strict=True), key=lambda pair: pair[0] == last)
    return np.asarray(sum(values[variable] * weight for variable, weight in pairs))


def _sum(one: Ints, other: Ints) -> Ints:
    return np.where(np.maximum(one, other) == FORBIDDEN, FORBIDDEN, np.minimum(one + other, LARGEST))
