"""Cliques of values that exclude each other, of which at most one is taken. A set of values is an integer's bits."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints, row_of_entry
from ringbound.engine.problem.part import Part

_MOST_VALUES = 2**15  # the bits take their square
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
        """Maximal cliques, each grown along pairs that no earlier one holds."""
        uncovered = self._rows(np.hstack(self._to_cover))
        for value in range(len(uncovered)):
            while uncovered[value]:
                members, bits, candidates, wanted = [value], 1 << value, self._excluded[value], uncovered[value]
                while candidates:
                    members.append(joining := ((candidates & wanted) or candidates).bit_length() - 1)
                    bits, candidates = bits | 1 << joining, candidates & self._excluded[joining]
                    wanted |= uncovered[joining]
                for member in members:
                    uncovered[member] &= ~bits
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
