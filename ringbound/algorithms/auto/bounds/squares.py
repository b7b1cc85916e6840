"""A tree of merged spins whose branches are bounded by sums of squares, and its proof.

With spins s, eight times the gain is at least k + s'Cs, once multiples of some cuts have been taken off. If C + diag(d)
is positive semidefinite, that is at least k - sum(d).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.bounds.spins import Spins
from ringbound.algorithms.auto.costs import Evidence, in_batches
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.problem.proof import MAX_RECORDS

# An eigenvalue is lowered by this share of the matrix's norm, which is far more than LAPACK can be off, and rounded to
# a multiple of it, so that its last digits do not steer the run.
_GRAIN = 2.0**-26


class Dual(NamedTuple):
    """The amounts of the cuts, and the diagonal d, in the spins of the branch that they were found in.

    A branch below it may take an `extra` off the diagonal at one of its own spins.
    """

    gain: int
    origin: "Branch"
    cuts: Ints
    amounts: Ints
    diagonal: Floats
    extra: tuple[int, float] = (0, 0.0)


@dataclass(eq=False)
class Branch:
    """Each of the problem's spins is a sign times one of the branch's `own`."""

    spins: Spins
    own: Ints
    signs: Ints
    dual: Dual | None = None
    merged: tuple[int, int] = (0, 0)
    children: list["Branch"] = field(default_factory=list)

    def split(self, kept: int, gone: int) -> list["Branch"]:
        """The branch in which two spins are equal, and the one in which they are opposite. The lower is kept."""
        fewer, opposite = np.where(self.own == gone, kept, self.own - (self.own > gone)), 1 - 2 * (self.own == gone)
        self.merged, self.children = (kept, gone), [Branch(self.spins, fewer, self.signs * by) for by in (1, opposite)]
        return self.children

    def open_below(self) -> Iterator["Branch"]:
        branches = self.children.copy()
        while branches:
            branches += (branch := branches.pop()).children
            if not branch.children and branch.dual is None:
                yield branch

    def seen_from(self, above: "Branch") -> tuple[Ints, Ints]:
        """For each spin of a branch above, this branch's spin and the sign."""
        one_of_each = np.unique(above.own, return_index=True)[1]
        return self.own[one_of_each], (self.signs * above.signs)[one_of_each]

    def inherited(self, above: "Branch", cuts: Ints) -> Ints:
        own, signs = self.seen_from(above)
        return np.asarray(np.append(0, (own + 1) * signs)[np.abs(cuts)] * np.sign(cuts))

    def less_cuts(self, cuts: Ints, amounts: Ints) -> tuple[int, Floats]:
        """The constant k, and the matrix C with a diagonal of zeros. A cut's zeros fall on a row that is dropped."""
        spins, side, places, signs = self.spins, int(self.own.max()) + 2, np.abs(cuts), np.sign(cuts)
        firsts, seconds = self.own[spins.ends.T] + 1
        half = np.bincount(firsts * side + seconds, spins.couplings * self.signs[spins.ends].prod(axis=1), side**2)
        products = amounts[:, None, None] * signs[:, :, None] * signs[:, None, :]
        taken = np.bincount((places[:, :, None] * side + places[:, None, :]).ravel(), products.ravel(), side**2)
        matrix = ((half - taken).reshape(side, side) + half.reshape(side, side).T)[1:, 1:].copy()
        constant = 2 * spins.constant + int(amounts.sum()) + sum(map(int, matrix.diagonal().tolist()))
        np.fill_diagonal(matrix, 0)
        return constant, matrix


def made_definite(constant: int, matrix: Floats, diagonal: Floats) -> tuple[int, Floats]:
    """A guess at d, shifted by the least eigenvalue; and before it the gain that a certificate will prove with it."""
    if not matrix.any():
        return -(-constant // 8), 0 * diagonal
    slack = matrix + np.diag(diagonal)
    grain = _GRAIN * 2.0 ** math.ceil(math.log2(np.abs(slack).sum(axis=1).max()))
    diagonal = diagonal - grain * (math.floor(np.linalg.eigvalsh(slack)[0] / grain) - 1)
    # Thrice what rounding the certificate's factor is expected to lose.
    lost = len(matrix) * math.fsum(np.sqrt(diagonal / 2.0 ** _shift(diagonal)) + 1)
    return (constant - math.ceil(math.fsum(diagonal) + lost)) // 8, diagonal


def forced_pairs(dual: Dual, matrix: Floats, goal: int) -> list[tuple[int, int, int]]:
    """Two spins each, with the sign that their product must have for a gain under the goal.

    For a definite S and b = e_i - e_j, S - bb' / (b'S^-1 b) is still semidefinite. That is worth 4 / (b'S^-1 b) where
    the two spins differ. A share of the gap on the diagonal keeps S far from singular.
    """
    gap, size = 8.0 * (goal - dual.gain), len(matrix)
    inverse = np.linalg.inv(matrix + np.diag(dual.diagonal + gap / size)).astype(np.float32).astype(float)
    lengths = inverse.diagonal()[:, None] + inverse.diagonal() - 2 * np.abs(inverse) + 1e-6 * inverse.diagonal()
    lengths[np.tri(size, dtype=bool)] = np.inf
    forced = np.flatnonzero(lengths.min(axis=0) * gap < 4 / 2.3)  # for the gap, its share above, and rounding
    partners = lengths.argmin(axis=0)[forced]
    return list(
        zip(partners.tolist(), forced.tolist(), np.where(inverse[partners, forced] > 0, 1, -1).tolist(), strict=True)
    )


def split_on_forced(dual: Dual, pairs: list[tuple[int, int, int]], goal: int) -> None:
    """Split on each pair in turn, and close the branch that cannot be under the goal."""
    branch, gap = dual.origin, 8.0 * (goal - dual.gain)
    one_of_each, diagonal = np.unique(branch.own, return_index=True)[1], dual.diagonal + gap / len(dual.diagonal)
    for *pair, sign in pairs:
        kept, gone = sorted(branch.own[one_of_each[pair]].tolist())
        equal = sign * (branch.signs * dual.origin.signs)[one_of_each[pair]].prod() > 0
        branch, closed = branch.split(kept, gone)[:: 1 if equal else -1]
        closed.dual = dual._replace(gain=goal, diagonal=diagonal, extra=(kept, 2.2 * gap))


def evidence(root: Branch, gain: int) -> Evidence:
    """The smallest tree that reaches the gain, or else the highest gain that fits."""

    def fits(gain: int) -> bool:
        leaves = ((int(branch.own.max()) + 2, dual) for branch, dual in _tree(root, gain) if dual)
        return sum(7 + dual.cuts.size + len(dual.cuts) + math.comb(side, 2) for side, dual in leaves) <= MAX_RECORDS

    assert root.dual is not None
    low, high = gain if fits(gain) else min(gain, root.dual.gain), gain
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    columns = (_leaf(branch, dual) if dual else [np.array(branch.merged)] for branch, dual in _tree(root, low))
    return Evidence({}, [batch for own in columns for column in own for batch in in_batches(column)])


def _tree(root: Branch, gain: int) -> Iterator[tuple[Branch, Dual | None]]:
    """Depth first, each branch with a dual that reaches the gain, or with None if it has to be split."""
    branches = [root]
    while branches:
        branch = branches.pop()
        is_leaf = not branch.children or (branch.dual and branch.dual.gain >= gain)
        yield branch, branch.dual if is_leaf else None
        branches += [] if is_leaf else branch.children[::-1]


def _leaf(branch: Branch, dual: Dual) -> list[Ints]:
    (own, signs), size = branch.seen_from(dual.origin), int(branch.own.max()) + 1
    whole = (dual.origin.less_cuts(dual.cuts, dual.amounts)[1] + np.diag(dual.diagonal)) * signs * signs[:, None]
    slack = np.bincount((own[:, None] * size + own).ravel(), whole.ravel()).astype(float).reshape(size, size)
    slack[dual.extra[0], dual.extra[0]] -= dual.extra[1]
    shift = _shift(slack.diagonal())
    factor = np.linalg.cholesky(slack * 2.0**shift) if slack.any() else slack
    lower = np.rint(factor[np.tri(size, dtype=bool)]).astype(np.int32)
    cuts = branch.inherited(dual.origin, dual.cuts).astype(np.int16)
    return [np.array([0, 0, shift, *cuts.shape]), dual.amounts, cuts.ravel(), lower]


def _shift(diagonal: Floats) -> int:
    """The binary places that a factor's squares have room for."""
    return int(np.clip(51 - math.frexp(diagonal.max())[1], 0, 32))
