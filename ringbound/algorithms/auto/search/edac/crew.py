"""Many dives at once, on all cores.

Each dive starts from the same copy of the root, and they hear of each other only afterwards. So it makes no difference
which thread takes which, or how many threads there are.
"""

from typing import NamedTuple

from ringbound.algorithms.auto.search.edac import state
from ringbound.algorithms.auto.search.edac.diver import CALL, Diver, OpenNode
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.clock import Clock
from ringbound.engine.jit.threads import ENTRIES_PER_THREAD, in_slices


class Dive(NamedTuple):
    """`found` is its best assignment, `limit` at most the total of that, and `records` what its proof would take."""

    effort: float
    replay_effort: float
    records: int
    found: Ints | None
    limit: int
    postponed: list[OpenNode]
    dead_ends: Floats


class Crew:
    """Divers like `leader`, whose root has been tightened. `weights` is what all their dives have taught."""

    def __init__(self, leader: Diver, threads: int, megabytes: float, clock: Clock) -> None:
        each = leader.search.tables.nbytes + 4 * leader.memory.nbytes
        self._threads, self._clock = max(1, min(threads, int(1e6 * megabytes / each))), clock
        self._divers, self._root, self.weights = [leader], leader.memory.copy(), leader.search.weight.copy()

    def dive(self, nodes: list[OpenNode], backtracks: int, most_effort: float, limit: int, guide: Ints) -> list[Dive]:
        threads, waiting, dives = min(self._threads, len(nodes)), enumerate(nodes), dict[int, Dive]()
        self._divers += [self._divers[0].twin() for _ in range(len(self._divers), threads)]

        def work(thread: int, _: int) -> None:
            diver = self._divers[thread]
            for number, node in waiting:
                diver.memory[:], diver.search.weight[:], diver.search.guide[:] = self._root, self.weights, guide
                diver.lower_limit(limit)
                dives[number] = self._dive(diver, node, backtracks, most_effort)

        in_slices(work, threads, threads * ENTRIES_PER_THREAD, threads)
        in_order = [dives[number] for number in range(len(nodes))]
        self.weights += sum(dive.dead_ends for dive in in_order)
        return in_order

    def _dive(self, diver: Diver, node: OpenNode, backtracks: int, most_effort: float) -> Dive:
        setting_up = CALL + len(self._root) / 2
        effort, best, diver.registers[state.LOGGED] = setting_up, None, 0
        for spent, found in diver.dive(node.decisions(), backtracks):
            self._clock.check()
            effort, best = effort + spent, best if found is None else found
            if effort > most_effort + diver.replay_effort:
                diver.registers[state.BACKTRACKS] = 0
        records, dead_ends = int(diver.registers[state.LOGGED]), diver.search.weight - self.weights
        return Dive(effort, setting_up + diver.replay_effort, records, best, diver.limit, diver.postponed, dead_ends)
