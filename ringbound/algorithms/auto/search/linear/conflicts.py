"""Cliques of values that exclude each other, of which at most one is taken. A set of values is an integer's bits."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints, row_of_entry
from ringbound.engine.problem.part import Part

_MOST_VALUES = 2**15  # the bits take their square
_SEEDS, _GROUPS = 64, 4  # variables to grow crowded groups from, and groups kept
_CROWDED = 0.4  # a group's load: 1/2 for an all-different with no value to spare, nearer 1 for long tasks that just fit
_NOISE = 1e-3  # of a share, or of a violation


class Conflicts:
    """Two values exclude each other if they belong to one variable, or if a binary table forbids them together."""

    def __init__(self, part: Part) -> None:
        self._graph, self._allowed = part.graph, np.isfinite(part.unary)
        self._owner, self._table_on = row_of_entry(part.graph.value_start), dict[tuple[int, ...], int | None]()
        self._pairs, self._to_cover = [np.zeros((2, 0), np.int64)], [np.zeros((2, 0), np.int64)]

    @staticmethod
    def fits(part: Part) -> bool:
        return len(part.unary) <= _MOST_VALUES and bool(np.isinf(part.tables).any())

    def add(self, factors: Ints, stack: Floats, to_cover: Flags) -> None:
        """Some binary tables. The cliques of `cover` hold all the forbidden pairs of those marked."""
        graph, (which, *values) = self._graph, np.nonzero(np.isinf(stack))
        scopes = graph.edge_variable[graph.scope_start[factors] + np.arange(2)[:, None]]
        pairs = graph.value_start[scopes[:, which]] + values
        allowed = self._allowed[pairs].all(axis=0)
        self._pairs.append(pairs[:, allowed])
        self._to_cover.append(pairs[:, allowed & to_cover[which]])
        for factor, scope in zip(factors.tolist(), map(tuple, scopes.T.tolist()), strict=True):
            self._table_on[scope] = None if scope in self._table_on else factor

    def slots_in_one_table(self, clique: Ints) -> Ints | None:
        """If a clique is about two variables that one table joins, its values' slots there."""
        graph, owners = self._graph, self._owner[clique]
        is_second = owners == owners[-1]
        if (factor := self._table_on.get((owners[0], owners[-1]))) is None or owners[~is_second][-1] != owners[0]:
            return None
        return np.asarray(graph.edge_start[graph.scope_start[factor] + is_second] + clique - graph.value_start[owners])

    def cover(self) -> Iterator[Ints]:
        """Maximal cliques, each grown along pairs that no earlier one holds.

        A crowded group of variables first gets a cover of its own, since only that shows whether it is overloaded.
        """
        pairs, starts, seen = np.hstack(self._to_cover), self._graph.value_start.tolist(), set[int]()
        uncovered, everything = self._rows(pairs), (1 << len(self._owner)) - 1
        given = list(uncovered)
        for group in [*_crowded_groups(self._owner[pairs], np.bincount(self._owner, self._allowed)), None]:
            inside, left = everything, dict(enumerate(uncovered)) if group is None else {}
            if group:
                inside = sum((1 << starts[variable + 1]) - (1 << starts[variable]) for variable in group)
                left = {
                    v: given[v] & inside for variable in group for v in range(starts[variable], starts[variable + 1])
                }
            for value in left:
                while left[value]:
                    members, bits, candidates, wanted = [value], 1 << value, self._excluded[value], left[value]
                    while candidates:
                        joining = ((candidates & wanted) or (candidates & inside) or candidates).bit_length() - 1
                        members.append(joining)
                        bits, candidates = bits | 1 << joining, candidates & self._excluded[joining]
                        wanted |= left.get(joining, 0)
                    for member in members:
                        uncovered[member] &= ~bits
                        if member in left:
                            left[member] &= ~bits
                    if bits not in seen:
                        seen.add(bits)
                        yield np.sort(members)

    def violated(self, weights: Floats) -> tuple[list[Ints], float]:
        """Maximal cliques whose shares add up to over 1, grown from each value by falling share; and the effort."""
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > _NOISE)].tolist()
        shares, found, used, steps = weights.tolist(), list[Ints](), set[int](), 0
        for seed in order:
            if seed in used or shares[seed] > 1 - _NOISE:
                continue
            members, candidates, steps = [seed], self._excluded[seed], steps + len(order)
            for value in order:
                if candidates >> value & 1:
                    members.append(value)
                    candidates &= self._excluded[value]
            if sum(shares[member] for member in members) > 1 + 10 * _NOISE:
                used.update(members[:2])
                while candidates:
                    members.append(candidates.bit_length() - 1)
                    candidates &= self._excluded[members[-1]]
                found.append(np.sort(members))
        return list({clique.tobytes(): clique for clique in found}.values()), 1e5 + 150.0 * steps

    @cached_property
    def _excluded(self) -> list[int]:
        rows, starts = self._rows(np.hstack(self._pairs)), self._graph.value_start.tolist()
        allowed = int.from_bytes(np.packbits(self._allowed, bitorder="little").tobytes(), "little")
        siblings = ((1 << starts[owner + 1]) - (1 << starts[owner]) for owner in self._owner.tolist())
        return [
            (row | own & allowed) & ~(1 << value) for value, (row, own) in enumerate(zip(rows, siblings, strict=True))
        ]

    def _rows(self, pairs: Ints) -> list[int]:
        bits, (ones, others) = (
            np.zeros((len(self._owner), len(self._owner) // 8 + 1), np.uint8),
            np.hstack([pairs, pairs[::-1]]),
        )
        np.bitwise_or.at(bits, (ones, others >> 3), (1 << (others & 7)).astype(np.uint8))
        return [int.from_bytes(row.tobytes(), "little") for row in bits]


def _crowded_groups(pairs: Ints, sizes: Ints) -> list[list[int]]:
    """A few cliques of variables whose tables forbid the largest shares, such as one person's meetings.

    `pairs` has the two variables of each forbidden pair of values, and `sizes` how many values each has left.
    """
    keys, counts = np.unique(pairs[0] * len(sizes) + pairs[1], return_counts=True)
    (ones, others), shares = np.divmod(keys, len(sizes)), defaultdict[int, dict[int, float]](dict)
    for one, other, share in zip(ones.tolist(), others.tolist(), counts / sizes[ones] / sizes[others], strict=True):
        shares[one][other] = shares[other][one] = float(share)
    loads = dict[tuple[int, ...], float]()
    for seed in sorted(shares, key=lambda variable: -sum(shares[variable].values()))[:_SEEDS]:
        members, candidates, total = [seed], shares[seed], 0.0
        while candidates:
            members.append(joining := max(candidates, key=candidates.__getitem__))
            total, own = total + candidates[joining], shares[joining]
            candidates = {other: share + own[other] for other, share in candidates.items() if other in own}
        loads[tuple(sorted(members))] = total / (len(members) - 1)
    crowded = [list(group) for group in sorted(loads, key=lambda group: -loads[group]) if loads[group] > _CROWDED]
    return [group for group in crowded if len(group) > 2][:_GROUPS]
