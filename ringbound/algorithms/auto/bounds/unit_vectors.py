"""Spins relaxed to unit vectors, under cuts: an odd number of signed spins adds up to a length of at least 1.

This only looks for good multipliers of the cuts, by an augmented Lagrangian. Nothing here needs to be exact.
A cut is a row of spins, each numbered from 1 and with its sign, and padded with zeros.
"""

import math
from typing import Self

import numpy as np

from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted

_WIDTH = 5  # of a cut: triangles and pentagons
_PLACES = np.triu_indices(_WIDTH, 1)
_RANK = 32  # under cuts, the solutions of a few hundred spins need about so many axes
# How descent goes. These were the quickest on max-cut and QUBO problems of 60 to 250 spins; any are sound.
_PENALTY = 0.15  # on a violated cut, in typical couplings: more makes the vectors stiff, and less the multipliers slow
_STEPS, _UPDATES = 8, 10  # steps between two updates of the multipliers, and updates in a round
_MOMENTUM, _RATE, _OVERSHOOT = 0.85, 0.7, 1.7
_NEW_CUTS = 10  # of each width, for each spin and round


class UnitVectors:
    """`effort` is what has been spent since it was last reset."""

    def __init__(self, vectors: Floats, cuts: Ints, multipliers: Floats) -> None:
        self.vectors, (self.cuts, self.multipliers), self.effort = vectors, _distinct(cuts, multipliers), 0.0

    @classmethod
    def random(cls, size: int, rng: np.random.Generator) -> Self:
        vectors = rng.normal(size=(size, min(_RANK, size + -size % 4)))
        vectors /= np.sqrt((vectors**2).sum(axis=1, keepdims=True))
        return cls(vectors, np.zeros((0, _WIDTH), np.int64), np.zeros(0))

    def descend(self, couplings: Floats) -> tuple[Ints, Floats]:
        """One round. Returns cuts with their mean multipliers, which give a far better bound than the last ones do."""
        (size, rank), cuts, used = self.vectors.shape, self.cuts, np.triu(couplings).ravel() != 0
        unit = float(np.abs(couplings).sum() / max(2 * used.sum(), 1)) or 1.0
        firsts, seconds = cuts[:, _PLACES[0]], cuts[:, _PLACES[1]]
        signs = np.sign(firsts * seconds)
        used[places := ((np.abs(firsts) - 1) * size + np.abs(seconds) - 1)[signs != 0]] = True
        pairs = np.flatnonzero(used)
        graph = *np.divmod(pairs, size), couplings.ravel()[pairs] / unit
        terms = offsets(np.count_nonzero(signs, axis=1)), pairs.searchsorted(places), signs[signs != 0].astype(float)
        last, mean, scratch = self.multipliers / unit, np.zeros(len(cuts)), np.zeros(2 * size * rank)
        _descend.compiled(graph, terms, self.vectors.ravel(), size, last, mean, scratch)
        self.cuts, self.multipliers = cuts[last > 0], last[last > 0] * unit
        self.effort += _STEPS * _UPDATES * (rank * (len(pairs) + 6 * size) + 4 * len(places))
        return cuts[mean > 0], mean[mean > 0] * unit

    def pulls(self, matrix: Floats) -> Floats:
        """How hard its neighbours pull at each vector, once copies of all have turned against that for some sweeps."""
        (rows, columns), vectors, pulls = np.nonzero(matrix), self.vectors.copy(), np.zeros(len(matrix))
        starts, pull = offsets(np.bincount(rows, minlength=len(matrix))), np.empty(vectors.shape[1])
        _align.compiled(starts, columns.copy(), matrix[rows, columns], vectors.ravel(), pulls, pull, 3 * _UPDATES)
        self.effort += _UPDATES * (len(rows) + 6 * len(matrix)) * (len(pull) + 8)
        return pulls

    def products(self) -> Floats:
        size = len(self.vectors)
        _products.compiled(self.vectors.ravel(), size, (products := np.empty((size, size))).ravel())
        self.effort += 0.3 * size * self.vectors.size
        return products

    def separate(self, couplings: Floats, rng: np.random.Generator) -> None:
        """Complete pairs to the most violated triangles, and parts of the cuts that hold an amount to pentagons."""
        size, products, active = len(self.vectors), self.products(), self.cuts
        sources = rng.integers(size, size=(_NEW_CUTS * size, 2)) + 1, np.argwhere(couplings) + 1, np.abs(active[:, -2:])
        pairs = np.concatenate([rng.choice(source, _NEW_CUTS * size) for source in sources if len(source)])
        self._add_completed(np.concatenate([pairs, pairs * [1, -1]]), products, 3, turns=1)
        if len(active):
            fourth = rng.integers(1, size + 1, 4 * size) * rng.choice([-1, 1], 4 * size)
            seeds = np.column_stack([rng.choice(active[:, -3:], len(fourth)), fourth])
            self._add_completed(seeds, products, 5, turns=8)

    def _add_completed(self, seeds: Ints, products: Floats, width: int, turns: int) -> None:
        size, seeds = len(products), seeds[(np.diff(np.sort(np.abs(seeds))) > 0).all(axis=1)]
        if size < width:
            return
        found, lengths = np.pad(seeds, [(0, 0), (0, _WIDTH + 1 - width)]), np.empty(len(seeds))
        _complete.compiled(products.ravel(), found.ravel(), width, turns, lengths, np.empty(size))
        self.effort += 3 * turns * size * len(seeds)
        best = np.argsort(lengths, kind="stable")[: min(_NEW_CUTS * size, (lengths < 0.99).sum())]
        multipliers = np.append(self.multipliers, np.zeros(len(best)))
        self.cuts, self.multipliers = _distinct(np.concatenate([self.cuts, found[best]]), multipliers)


def _distinct(cuts: Ints, multipliers: Floats) -> tuple[Ints, Floats]:
    """Each cut once, with its spins in rising order and the last one positive. Cuts that repeat a spin are dropped."""
    cuts = np.take_along_axis(cuts, np.abs(cuts).argsort(axis=1, kind="stable"), axis=1)
    proper = ((np.diff(np.abs(cuts)) > 0) | (cuts[:, 1:] == 0)).all(axis=1)
    cuts = cuts[proper] * np.sign(cuts[proper, -1:])
    _, first, which = np.unique(cuts @ 4096 ** np.arange(_WIDTH), return_index=True, return_inverse=True)
    return cuts[first], np.bincount(which, multipliers[proper], len(first)).astype(float)


@kernel
def _descend(
    graph: tuple[Ints, Ints, Floats],
    terms: tuple[Ints, Ints, Floats],
    vectors_: Floats,
    size: int,
    multipliers: Floats,
    mean: Floats,
    scratch: Floats,
) -> None:
    """Gradient steps with momentum along the spheres. A vector's step falls with the forces that are on it."""
    (firsts, seconds, couplings), (starts, pair, sign), rank = graph, terms, len(vectors_) // size
    vectors, gradient, velocity = raw(vectors_), raw(scratch), shifted(raw(scratch), size * rank)
    products, forces, stiffness = np.empty(len(firsts)), np.empty(len(firsts)), np.zeros(size)
    for step in range(1, _STEPS * _UPDATES + 1):
        for p in range(len(firsts)):
            products[p] = _dot(shifted(vectors, firsts[p] * rank), shifted(vectors, seconds[p] * rank), rank)
            forces[p] = couplings[p]
        for cut in range(len(multipliers)):
            slack = 1.0 if starts[cut + 1] - starts[cut] == 3 else 2.0
            for k in range(starts[cut], starts[cut + 1]):
                slack += sign[k] * products[pair[k]]
            force = max(0.0, multipliers[cut] - _PENALTY * slack)
            for k in range(starts[cut], starts[cut + 1] if force else 0):
                forces[pair[k]] -= sign[k] * force
                bend = _PENALTY / 2 * (1 - products[pair[k]] ** 2)
                stiffness[firsts[pair[k]]] += bend
                stiffness[seconds[pair[k]]] += bend
            mean[cut] += force / (_STEPS * _UPDATES)
            if step % _STEPS == 0:
                multipliers[cut] = force
        for p in range(len(firsts)):
            _add(shifted(gradient, firsts[p] * rank), forces[p], shifted(vectors, seconds[p] * rank), rank)
            _add(shifted(gradient, seconds[p] * rank), forces[p], shifted(vectors, firsts[p] * rank), rank)
        for spin in range(size):
            own, pull = shifted(vectors, spin * rank), shifted(gradient, spin * rank)
            speed, rate = shifted(velocity, spin * rank), _RATE / (_length(pull, rank) + abs(stiffness[spin]) + 1e-9)
            for axis in range(rank):
                speed[axis], pull[axis] = _MOMENTUM * speed[axis] - rate * pull[axis], 0.0
            _add(speed, -_dot(speed, own, rank), own, rank)
            _turn(own, 1.0, 1.0, speed, rank)
            stiffness[spin] = 0.0


@kernel
def _align(
    starts: Ints, columns: Ints, couplings: Floats, vectors: Floats, pulls: Floats, pull: Floats, sweeps: int
) -> None:
    """Turn each vector against the weighted sum of its neighbours', and past it. Note that sum's length in `pulls`."""
    rank = len(pull)
    for _ in range(sweeps):
        for spin in range(len(pulls)):
            pull[:] = 0.0
            for k in range(starts[spin], starts[spin + 1]):
                _add(raw(pull), couplings[k], shifted(raw(vectors), columns[k] * rank), rank)
            pulls[spin] = _length(raw(pull), rank)
            if pulls[spin]:
                _turn(shifted(raw(vectors), spin * rank), 1 - _OVERSHOOT, -_OVERSHOOT / pulls[spin], raw(pull), rank)


def _turn(vector: Floats, keep: float, times: float, other: Floats, rank: int) -> None:
    for axis in range(rank):
        vector[axis] = keep * vector[axis] + times * other[axis]
    shrink = 1 / _length(vector, rank)
    for axis in range(rank):
        vector[axis] *= shrink


def _length(vector: Floats, rank: int) -> float:
    return math.sqrt(_dot(vector, vector, rank))


def _dot(one: Floats, other: Floats, rank: int) -> float:
    """In four sums that do not wait for each other. The rank is a multiple of 4."""
    a = b = c = d = 0.0
    for k in range(rank // 4):
        a, b = a + one[4 * k] * other[4 * k], b + one[4 * k + 1] * other[4 * k + 1]
        c, d = c + one[4 * k + 2] * other[4 * k + 2], d + one[4 * k + 3] * other[4 * k + 3]
    return (a + b) + (c + d)


def _add(total: Floats, times: float, vector: Floats, rank: int) -> None:
    for axis in range(rank):
        total[axis] += times * vector[axis]


@kernel
def _products(vectors: Floats, size: int, products: Floats) -> None:
    rank = len(vectors) // size
    for i in range(size):
        for j in range(i + 1):
            product = _dot(shifted(raw(vectors), i * rank), shifted(raw(vectors), j * rank), rank)
            products[i * size + j] = products[j * size + i] = product


@kernel
def _complete(products_: Floats, cuts: Ints, width: int, turns: int, lengths: Floats, along_: Floats) -> None:
    """In each cut, from the last place round, put the spin that makes the sum shortest. Note its squared length."""
    products, along, size = raw(products_), raw(along_), len(along_)
    for cut in range(len(lengths)):
        members, along_[:] = shifted(raw(cuts), cut * _WIDTH), 0.0
        for place in range(width - 1):
            _add(along, np.sign(members[place]), shifted(products, (abs(members[place]) - 1) * size), size)
        for turn in range(turns):
            place, best, most = (turn + width - 1) % width, 0, -1.0
            if turn:
                _add(along, -np.sign(members[place]), shifted(products, (abs(members[place]) - 1) * size), size)
            members[place] = 0
            for spin in range(size):
                if abs(along[spin]) > most and not _has(members, width, spin):
                    best, most = spin, abs(along[spin])
            members[place] = best + 1 if along[best] < 0 else -best - 1
            _add(along, np.sign(members[place]), shifted(products, best * size), size)
        lengths[cut] = 0.0
        for place in range(width):
            lengths[cut] += np.sign(members[place]) * along[abs(members[place]) - 1]


def _has(members: Ints, width: int, spin: int) -> bool:
    found = False
    for place in range(width):
        found |= abs(members[place]) == spin + 1
    return found
