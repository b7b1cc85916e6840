"""The bound from frustrated cycles of any length, for Boolean problems with binary factors.

Round such a cycle the couplings cannot all have their way. Each cycle gets an amount, and the amounts through a
coupling add up to no more than its size. The best amounts are the duals of a program that cuts every such cycle.
"""

import functools
import heapq

import numpy as np

from ringbound.algorithms.auto.bounds.covering import Covering
from ringbound.algorithms.auto.bounds.spins import has_spins, spins_of
from ringbound.algorithms.auto.costs import Evidence, IntegerCosts
from ringbound.algorithms.auto.work import Stage, Task
from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.problem.bounds import Bound

_EFFORT_PER_FACTOR = 2000  # in a round
_NOISE = 64  # a coupling of fewer units may have another sign in exact arithmetic
_REACHES = (8, 32, 128, 512)  # spins in a tree, by turns: small trees find short cycles, which are cheap rows
_TREES = 4  # that a spin is in, in a round: enough for about as many new cycles as the program keeps


def long_cycles(stage: Stage) -> Task:
    """Find the cycles that the program's solution cuts too little, add them, and solve on."""
    if not has_spins(stage):
        return
    yield from stage.until_spent(_EFFORT_PER_FACTOR * len(stage.part.factor_ids))
    costs, rng = IntegerCosts(stage.net, stage.standing.step), np.random.default_rng(stage.net.seed)
    constant, ends, couplings = spins_of(costs)
    base, used = constant - int(np.abs(couplings).sum()), np.flatnonzero(np.abs(couplings) > _NOISE)
    if not len(used):
        return
    ends, sizes, count = ends[used], np.abs(couplings[used]), len(stage.part.graph.size) + 1
    order = np.argsort(ends.ravel(), kind="stable")
    graph = offsets(np.bincount(ends.ravel(), minlength=count)), order // 2, ends[:, ::-1].ravel()[order]
    odd, program = (couplings[used] > 0).astype(np.int64), Covering(sizes, np.sqrt(sizes * sizes.mean()))

    def separate(turn: int) -> float:
        found, lengths = np.empty(2 * _TREES * len(used) + count, np.int64), np.zeros(len(used), np.int64)
        reach = min(count, _REACHES[turn % len(_REACHES)])
        roots = np.append(count - 1, rng.integers(count - 1, size=_TREES * count // reach))
        toll = 0.1 / reach**0.5 / (4 + turn)  # on each coupling, so that paths are straight where nothing is cut
        read: int = _frustrated.compiled(graph, odd, program.z + toll, roots, reach, found, lengths)
        lengths = lengths[lengths > 0]
        program.add(lengths, found[: lengths.sum()], np.ones(lengths.sum()), np.ones(len(lengths)))
        return 12.0 * read

    def bound() -> Bound:
        amounts = program.multipliers.copy()
        _fit.compiled(program.starts, program.columns, amounts, sizes * (1 - 1e-12) - program.loads(amounts))
        keys = {
            "amounts": amounts.astype(np.int64),
            "lengths": np.diff(program.starts),
            "couplings": used[program.columns],
        }
        return costs.bound((base + 2 * int(keys["amounts"].sum())) // 4, "cycles", functools.partial(Evidence, keys))

    yield from program.rounds(stage, separate, bound)


@kernel
def _fit(starts: Ints, columns: Ints, amounts: Floats, room: Floats) -> None:
    """Lower the amounts until no coupling is overdrawn, and then raise them as far as there is room."""
    for _ in range(2):
        for row in range(len(amounts)):
            least = np.inf
            for k in range(starts[row], starts[row + 1]):
                least = min(least, room[columns[k]])
            change = max(least, -amounts[row])
            amounts[row] += change
            for k in range(starts[row], starts[row + 1]):
                room[columns[k]] -= change


@kernel
def _frustrated(
    graph: tuple[Ints, Ints, Ints], odd: Ints, length: Floats, roots: Ints, reach: int, found: Ints, lengths: Ints
) -> int:
    """The frustrated cycles shorter than 1 that trees of shortest paths close, each tree over `reach` spins.

    A spin closes one cycle in a tree, and a coupling one in all. Only the first tree has the last spin, which may be
    coupled with all others; that tree has no limit. Returns the arcs that it read.
    """
    starts, arc_edge, arc_end = graph
    count, closes = len(starts) - 1, np.zeros(len(odd), np.bool_)
    distance, stamp = np.empty(count), np.zeros(count, np.int64)  # the stamp is negative once a distance is final
    parent, via, side, depth = np.empty((4, count), np.int64)
    read, written, cycles = 0, 0, 0
    for turn in range(1, len(roots) + 1):
        root, left = roots[turn - 1], reach if turn > 1 else count
        distance[root], stamp[root], side[root], depth[root], heap = 0.0, turn, 0, 0, [(0.0, root)]
        while len(heap) and left and written + count <= len(found):
            reached, spin = heapq.heappop(heap)
            if stamp[spin] < 0:
                continue
            stamp[spin], read, left = -turn, read + 10 + starts[spin + 1] - starts[spin], left - 1
            shortest, closing, other = 1.0, -1, 0
            for arc in range(starts[spin], starts[spin + 1]):
                edge, end, further = arc_edge[arc], arc_end[arc], reached + length[arc_edge[arc]]
                if stamp[end] == -turn:
                    if side[spin] ^ side[end] ^ odd[edge] and further + distance[end] < shortest and not closes[edge]:
                        shortest, closing, other = further + distance[end], edge, end
                elif further < 0.5 and end < count - 1 and (stamp[end] != turn or further < distance[end]):
                    distance[end], stamp[end], parent[end], via[end] = further, turn, spin, edge
                    side[end], depth[end] = side[spin] ^ odd[edge], depth[spin] + 1
                    heapq.heappush(heap, (further, end))
            if closing >= 0:
                found[written], closes[closing], size = closing, True, 1
                while spin != other:
                    spin, other = (spin, other) if depth[spin] > depth[other] else (other, spin)
                    found[written + size], spin, size = via[spin], parent[spin], size + 1
                lengths[cycles], cycles, written = size, cycles + 1, written + size
    return read + written
