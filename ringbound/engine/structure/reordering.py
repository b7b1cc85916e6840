"""Improving an elimination order by simulated annealing on its tree."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.engine.clock import Clock
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw

# A temperature is the mean growth, as a logarithm, that a rotation may cause. No one start suits all graphs.
_HOT, _COLD = (0.25, 0.5, 1.0), 0.05
_SPARE_WIDTH = 12
_TRIALS_BETWEEN_CHECKS = 2**16

Order = Mapping[int, Sequence[int]]  # each variable's separator, its parent first


NONE = -1


class EliminationTree(NamedTuple):
    """Variable `v` has `length[v]` separator variables from `v * room` on. `weight` is the log of a domain's size, and
    `clique` that of a clique's. Children form a list through `first_child` and `sibling`.
    """

    weight: Floats
    neighbour_start: Ints
    neighbours: Ints
    room: int
    separators: Ints
    length: Ints
    clique: Floats
    parent: Ints
    first_child: Ints
    sibling: Ints


def annealed(
    order: Order, neighbours: list[set[int]], sizes: list[int], trials: int, seed: int, clock: Clock
) -> list[int]:
    """Where so many trial rotations lead from `order`. It may be no better."""
    tree, noise = _as_arrays(order, neighbours, sizes), np.random.default_rng(seed)
    batch = len(sizes) * max(1, min(_TRIALS_BETWEEN_CHECKS, trials // 32) // len(sizes))
    for temperature in [*np.geomspace(_HOT[seed % len(_HOT)], _COLD, trials // batch), 0.0]:
        clock.check()
        rotate_all.compiled(tree, temperature * noise.standard_exponential(batch))
    downwards = np.flatnonzero(tree.parent == NONE).tolist()
    for variable in downwards:
        child = int(tree.first_child[variable])
        while child != NONE:
            downwards.append(child)
            child = int(tree.sibling[child])
    return list(reversed(downwards))


def _as_arrays(order: Order, neighbours: list[set[int]], sizes: list[int]) -> EliminationTree:
    count, room = len(sizes), max(map(len, order.values())) + _SPARE_WIDTH
    weight, separators = np.log(sizes), np.zeros((count, room), np.int64)
    parent, first_child, sibling = np.full((3, count), NONE)
    clique = weight.copy()
    for variable, separator in order.items():
        members = list(separator)
        separators[variable, : len(members)] = members
        clique[variable] += weight[members].sum()
        if members:
            parent[variable], sibling[variable] = members[0], first_child[members[0]]
            first_child[members[0]] = variable
    return EliminationTree(
        weight,
        offsets([len(row) for row in neighbours]),
        np.array([other for row in neighbours for other in sorted(row)], np.int64),
        room,
        separators.ravel(),
        np.array([len(order[variable]) for variable in range(count)]),
        clique,
        parent,
        first_child,
        sibling,
    )


@kernel
def rotate_all(tree: EliminationTree, allowances: Floats) -> None:
    """Try one rotation for each allowance, going round the variables. It may raise the log of two cliques' entries by
    that much.
    """
    t, count = raw(tree), len(tree.weight)
    seen, gathered = np.full(count, NONE, np.int64), np.empty(count, np.int64)
    for trial in range(len(allowances)):
        low = trial % count
        high = t.parent[low]
        if high == NONE:
            continue
        length = _separator_below(t, low, high, seen, 2 * trial, gathered)
        sunk = t.weight[high]
        for k in range(length):
            sunk += t.weight[gathered[k]]
        risen = t.clique[high] - t.weight[high] + t.weight[low]
        before = math.exp(t.clique[low]) + math.exp(t.clique[high])
        if length > t.room or math.exp(sunk) + math.exp(risen) > before * math.exp(allowances[trial]):
            continue
        _relink(t, low, high)
        for k in range(t.length[high]):
            t.separators[low * t.room + k] = t.separators[high * t.room + k]
        for k in range(length):
            t.separators[high * t.room + k] = gathered[k]
        t.length[low], t.clique[low] = t.length[high], risen
        t.length[high], t.clique[high] = length, sunk


def _separator_below(t: EliminationTree, low: int, high: int, seen: Ints, stamp: int, gathered: Ints) -> int:
    """The separator that `high` would have as the child of `low`, and its length."""
    above, taken = stamp, stamp + 1
    for k in range(t.length[high]):
        seen[t.separators[high * t.room + k]] = above
    gathered[0], length = low, 1
    for k in range(t.neighbour_start[high], t.neighbour_start[high + 1]):
        if seen[t.neighbours[k]] == above:
            seen[t.neighbours[k]], gathered[length] = taken, t.neighbours[k]
            length += 1
    for owner in (low, high):
        child = t.first_child[owner]
        while child != NONE:
            if child != low and (owner == high or _separated_by(t, child, high)):
                for k in range(child * t.room, child * t.room + t.length[child]):
                    if seen[t.separators[k]] == above:
                        seen[t.separators[k]], gathered[length] = taken, t.separators[k]
                        length += 1
            child = t.sibling[child]
    return length


def _separated_by(t: EliminationTree, child: int, variable: int) -> bool:
    found = False
    for k in range(child * t.room, child * t.room + t.length[child]):
        found |= t.separators[k] == variable
    return found


def _relink(t: EliminationTree, low: int, high: int) -> None:
    """`low` takes the place of `high`, and hands it the children that depend on it."""
    top, child = t.parent[high], t.first_child[low]
    t.first_child[low] = NONE
    while child != NONE:
        following = t.sibling[child]
        _attach(t, child, high if _separated_by(t, child, high) else low)
        child = following
    _detach(t, low)
    _detach(t, high)
    _attach(t, low, top)
    _attach(t, high, low)


def _attach(t: EliminationTree, child: int, parent: int) -> None:
    t.parent[child] = parent
    if parent != NONE:
        t.sibling[child], t.first_child[parent] = t.first_child[parent], child


def _detach(t: EliminationTree, child: int) -> None:
    parent = t.parent[child]
    if parent == NONE:
        return
    if t.first_child[parent] == child:
        t.first_child[parent] = t.sibling[child]
        return
    previous = t.first_child[parent]
    while t.sibling[previous] != child:
        previous = t.sibling[previous]
    t.sibling[previous] = t.sibling[child]
