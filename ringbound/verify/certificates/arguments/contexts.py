"""The argument of a search that decomposes: elimination in which each message is worked out at a few contexts only.

The tables are not negative, so leaving out those on an *absent* variable only lowers a message. Its entry where all of
the context is absent is therefore a floor under every other, and so is the sum of its children's floors. The records
only say which contexts are worth the work, and so any are sound.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ringbound.engine.arrays import Ints
from ringbound.engine.problem.proof import KEY_BITS, MAX_KEY_WORDS
from ringbound.verify.certificates.arguments.subproblem import LARGEST, Records, Subproblem, plus
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import insist

KEYS = ("order",)

_AT_ONCE = 2**15  # contexts times values, so that their columns stay in the cache


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    order, count = numbers(evidence.get("order"), "the order").tolist(), len(subproblem.sizes)
    insist(sorted(order) == list(range(count)), None, "the order must have each variable once")
    tree, finished = _Contexts(subproblem, order), 0
    for ranks, *words in records:
        insist(len(words) == tree.words, None, f"a context's record must have {1 + tree.words} numbers")
        fits = (np.diff(ranks, prepend=finished) >= 0).all() and ((ranks >= 0) & (ranks < count)).all()
        insist(fits, None, "the records of contexts must follow the order")
        starts = np.flatnonzero(np.diff(ranks, prepend=-1))
        for rank, keys in zip(ranks[starts].tolist(), np.split(np.array(words), starts[1:], axis=1), strict=False):
            for variable in order[finished:rank]:
                tree.finish(variable)
            tree.work_out(order[finished := rank], keys)
    for variable in order[finished:]:
        tree.finish(variable)
    return sum(tree.messages[variable].floor for variable in order if not tree.context[variable])


class _Message:
    """Known at some keys, which are columns of words, and found by a hash of those."""

    def __init__(self, keys: Ints, entries: Ints, floor: int) -> None:
        hashes = _hashed(keys)
        order = hashes.argsort()
        self._hashes, self._keys, self._entries = hashes[order], keys[:, order], entries[order]
        self.floor = max(floor, int(entries[~keys.any(axis=0)].max(initial=0)))

    def at(self, keys: Ints) -> Ints:
        if not len(self._hashes):
            return np.full(keys.shape[1:], self.floor)
        hashes = _hashed(keys).ravel()
        order, places = hashes.argsort(), np.empty(len(hashes), np.int64)  # searching in order is much faster
        places[order] = np.minimum(self._hashes.searchsorted(hashes[order]), len(self._hashes) - 1)
        known = (self._keys[:, places] == keys.reshape(len(keys), -1)).all(axis=0)
        return np.maximum(np.where(known, self._entries[places], 0), self.floor).reshape(keys.shape[1:])


class _Contexts:
    """A variable's context is the later variables that it shares a table or a child's context with, in order.

    A key has a field of bits for each of them, which holds its value + 1, or 0 if it is absent.
    """

    def __init__(self, subproblem: Subproblem, order: list[int]) -> None:
        self.subproblem, self.messages = subproblem, dict[int, _Message]()
        rank = {variable: place for place, variable in enumerate(order)}
        self.bucket: dict[int, list[int]] = {variable: [] for variable in order}
        self.children: dict[int, list[int]] = {variable: [] for variable in order}
        self.context, self.words, self._worked_out = dict[int, list[int]](), 1, list[tuple[Ints, Ints]]()
        for table, scope in enumerate(subproblem.scopes):
            self.bucket[min(scope, key=rank.__getitem__)].append(table)
        for variable in order:
            scopes = [subproblem.scopes[table] for table in self.bucket[variable]]
            joint = set().union(*scopes, *(self.context[child] for child in self.children[variable]))
            context = self.context[variable] = sorted(joint - {variable}, key=rank.__getitem__)
            self.words = max([self.words, *(word + 1 for _, word, _ in self._fields(variable))])
            insist(self.words <= MAX_KEY_WORDS, None, f"a context needs over {MAX_KEY_WORDS} words")
            if context:
                self.children[context[0]].append(variable)

    def work_out(self, variable: int, keys: Ints) -> None:
        """The message at these contexts, from those of the children."""
        size, parts = self.subproblem.sizes[variable], len(self.bucket[variable]) + 8 * len(self.children[variable])
        self.subproblem.allowance.spend(keys.shape[1] * (size * parts + len(self.context[variable]) * (2 + parts // 8)))
        for some in np.array_split(keys, 1 + keys.shape[1] * size // _AT_ONCE, axis=1):
            self._worked_out.append((some, self._least(variable, some)))

    def finish(self, variable: int) -> None:
        floor = min(sum(self.messages.pop(child).floor for child in self.children[variable]), LARGEST)
        keys, entries = zip(
            (np.zeros((self.words, 0), np.int64), np.zeros(0, np.int64)), *self._worked_out, strict=True
        )
        self.messages[variable], self._worked_out = _Message(np.hstack(keys), np.hstack(entries), floor), []

    def _fields(self, variable: int) -> Iterator[tuple[int, int, int]]:
        """Each variable of a context, with its word and its first bit."""
        word = shift = 0
        for other in self.context[variable]:
            bits = self.subproblem.sizes[other].bit_length()
            word, shift = (word + 1, 0) if shift + bits > KEY_BITS else (word, shift)
            yield other, word, shift
            shift += bits

    def _least(self, variable: int, keys: Ints) -> Ints:
        """Rows are the variable's values, and columns the contexts."""
        sizes, field = self.subproblem.sizes, dict[int, Ints]()
        for other, word, shift in self._fields(variable):
            field[other] = keys[word] >> shift & (1 << sizes[other].bit_length()) - 1
            insist(field[other].max(initial=0) <= sizes[other], None, "a context has a value that there is not")
        field[variable] = np.arange(1, sizes[variable] + 1)[:, None]
        total = np.zeros((sizes[variable], keys.shape[1]), np.int64)
        for table in self.bucket[variable]:
            scope = self.subproblem.scopes[table]
            entries = self.subproblem.tables[table][tuple(field[other] - 1 for other in scope)]
            present = functools.reduce(np.minimum, (field[other] for other in scope if other != variable), np.array(1))
            total = plus(total, entries * (present > 0))
        for child in self.children[variable]:
            theirs = np.zeros((self.words, 1, keys.shape[1]), np.int64)
            for other, word, shift in itertools.islice(self._fields(child), 1, None):
                theirs[word] += field[other] << shift
            theirs = theirs.repeat(sizes[variable], axis=1)
            theirs[0] += field[variable]  # which comes first in a child's context
            total = plus(total, self.messages[child].at(theirs))
        return np.asarray(total.min(axis=0))


def _hashed(keys: Ints) -> Ints:
    """Two keys with one hash would only lower a message."""
    return np.asarray(functools.reduce(lambda mixed, word: (mixed ^ mixed >> 31) * 0x5851F42D4C957F2D + word, keys))
