"""The semidefinite argument for Boolean variables: a tree of merged spins, with a sum of squares at each leaf.

With spins s, eight times the total is k + s'Cs. For any L that is k + |L's|^2 + s'Rs, where R = C - LL'; and so it is
at least k, plus the diagonal of R, less the sizes of its other entries.
"""

import math
from typing import Any

import numpy as np

from ringbound.engine.arrays import Ints
from ringbound.verify.certificates.arguments.binary import exact_sum, spins
from ringbound.verify.certificates.arguments.subproblem import Records, Subproblem
from ringbound.verify.certificates.refusals import Refuted, insist

KEYS = ()

_MAX_SPINS, _MAX_CUTS, _MAX_WIDTH = 2048, 2**18, 9


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    constant, ends, couplings = spins(subproblem)
    count, stream, least = len(subproblem.sizes) + 1, _Stream(records), math.inf
    insist(count <= _MAX_SPINS, None, f"a semidefinite argument may have at most {_MAX_SPINS:,} spins")
    # In a branch each of the problem's spins is a sign times one of the branch's own.
    branches = [(np.arange(count), np.ones(count, np.int64))]
    while branches:
        (own, signs), (kept, merged) = branches.pop(), stream.take(2).tolist()
        size = int(own.max()) + 1
        subproblem.allowance.spend(1000 + count)
        if kept or merged:
            insist(0 <= kept < merged < size, None, "a split must name two spins of its branch, the lower first")
            fewer = np.where(own == merged, kept, own - (own > merged))
            branches += [(fewer, np.where(own == merged, -signs, signs)), (fewer, signs)]
            continue
        subproblem.allowance.spend(len(ends) + size**2 * (8 + size // 32))
        matrix = np.zeros((size, size), np.int64)
        np.add.at(matrix, tuple(own[ends.T]), couplings * signs[ends].prod(axis=1))
        least = min(least, 2 * constant + _at_leaf(matrix + matrix.T, stream, subproblem))
    if not stream.is_at_end():
        raise Refuted("has semidefinite records after its last branch")
    return int(-(-least // 8))


def _at_leaf(matrix: Ints, stream: "_Stream", subproblem: Subproblem) -> int:
    """What s'Cs is at least. A cut is an odd number of signed spins, so the square of their sum is at least 1."""
    size, (shift, cuts, width) = len(matrix), stream.take(3).tolist()
    fits = 0 <= shift <= 60 and 0 <= cuts <= _MAX_CUTS and 0 < width <= _MAX_WIDTH
    insist(fits, None, f"a leaf needs a shift up to 60, and up to {_MAX_CUTS:,} cuts of up to {_MAX_WIDTH} spins")
    amounts, members = stream.take(cuts), stream.take(cuts * width).reshape(cuts, width)
    subproblem.allowance.spend(cuts * width**2)
    insist((np.abs(members) <= size).all(), None, "a cut names a spin that its branch does not have")
    insist(exact_sum(np.abs(amounts)) < 2**55, None, "the amounts of a leaf's cuts must add up to under 2**55")
    if (amounts < 0).any() or (np.count_nonzero(members, axis=1) % 2 == 0).any():
        raise Refuted("has a cut with a negative amount, or an even number of spins")
    places, signs = np.abs(members) - 1, np.sign(members)
    products = amounts[:, None, None] * signs[:, :, None] * signs[:, None, :]
    np.subtract.at(matrix, (places[:, :, None], places[:, None, :]), products)
    constant = exact_sum(amounts) + exact_sum(matrix.diagonal())
    np.fill_diagonal(matrix, 0)

    factor = np.zeros((size, size))
    factor[np.tri(size, dtype=bool)] = stream.take(size * (size + 1) // 2)
    # No partial sum of the product is then above 2**53, so doubles hold them all exactly.
    fits = (factor**2).sum(axis=1).max() <= 2**52 and int(np.abs(matrix).max()) << shift < 2**62
    insist(fits, None, "a leaf's factor or shift is too large")
    rest = (matrix << shift) - (factor @ factor.T).astype(np.int64)
    diagonal = exact_sum(rest.diagonal())
    np.fill_diagonal(rest, 0)
    return constant + int((diagonal - exact_sum(np.abs(rest))) >> shift)


class _Stream:
    """The numbers of records that have one column, however they are cut into batches."""

    def __init__(self, records: Records) -> None:
        self._records, self._rest = records, np.empty(0, np.int64)

    def take(self, count: int) -> Ints:
        pieces = [self._rest[:0]]
        while count:
            if self.is_at_end():
                raise Refuted("leaves a branch of its semidefinite argument open")
            pieces.append(self._rest[:count])
            self._rest, count = self._rest[count:], count - len(pieces[-1])
        return np.concatenate(pieces)

    def is_at_end(self) -> bool:
        while not len(self._rest) and (columns := next(self._records, None)) is not None:
            insist(len(columns) == 1, None, "semidefinite records must be one column")
            self._rest = columns[0]
        return not len(self._rest)
