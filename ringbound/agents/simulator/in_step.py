"""An exchange that all agents make at the same step, delivered in one go.

The messages, their counts and the agents' clocks are the same as if each had been sent by itself.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ringbound.agents.simulator.accounts import Ledger
from ringbound.agents.simulator.endpoint import Endpoint
from ringbound.engine.arrays import Array, Ints, offsets
from ringbound.engine.link import Halo, RunFailed

_ENTRY_BYTES = 8


class Offer:
    """An agent's side: its halos, and the memory of the arrays that it last passed."""

    __slots__ = ("arrays", "halos", "kind", "memory")

    def __init__(self, kind: str, halos: tuple[Halo, ...]) -> None:
        self.kind, self.halos = kind, halos
        self.arrays: Sequence[Array] = [np.empty(0)]

    def hold(self, arrays: Sequence[Array]) -> None:
        self.arrays, self.memory = arrays, [array.view(np.uint8).data for array in arrays]


class Step:
    """Where each entry goes, with all agents' arrays end to end."""

    def __init__(self, offers: Sequence[Offer]) -> None:
        self._offers = offers
        starts = offsets([len(array) for offer in offers for array in offer.arrays]).tolist()
        self._entries = np.zeros(starts[-1], np.int64)
        self._bytes, ends = self._entries.view(np.uint8).data, [_ENTRY_BYTES * start for start in starts]
        self._stretches = [self._bytes[begin:end] for begin, end in pairwise(ends)]
        sent, heard, start = dict[tuple[int, int, int], Ints](), dict[tuple[int, int, int], Ints](), iter(starts)
        for me, offer in enumerate(offers):
            for which, (halo, first) in enumerate(zip(offer.halos, start, strict=False)):
                sent |= {(host, me, which): first + positions for host, positions in halo.outgoing}
                heard |= {(me, host, which): first + positions for host, positions in halo.incoming}
        lengths = {key: len(positions) for key, positions in sent.items()}
        if len({offer.kind for offer in offers}) > 1 or lengths != {key: len(heard[key]) for key in heard}:
            raise RunFailed("the agents are out of step: all must make the same exchanges in the same order")
        self._from, self._to = (np.concatenate([np.empty(0, np.int64), *map(s.get, sent)]) for s in (sent, heard))
        sizes = Counter[tuple[int, int]]()
        for (receiver, sender, _), length in lengths.items():
            sizes[receiver, sender] += _ENTRY_BYTES * length
        self._counts = len(sizes), sizes.total(), max(sizes.values(), default=0)
        self._receivers, self._senders = np.array(list(sizes), np.int64).reshape(-1, 2).T.copy()

    def deliver(self, links: Sequence[Endpoint], ledgers: Sequence[Ledger], delay: float) -> None:
        memory = [each for offer in self._offers for each in offer.memory]
        self._bytes[:] = b"".join(memory)
        self._entries[self._to] = self._entries[self._from]
        for own, stretch in zip(memory, self._stretches, strict=True):
            own[:] = stretch
        ledgers[links[0].in_setup][self._offers[0].kind].add(*self._counts)
        cycles = self._caught_up([link.cycle for link in links], 1)
        times = self._caught_up([link.time for link in links], delay)
        checks = self._caught_up([link.checks for link in links], 0)
        for link, cycle, time, count in zip(links, cycles, times, checks, strict=True):
            link.cycle, link.time, link.checks = cycle, time, count

    def _caught_up(self, clocks: list[Any], hop: float) -> Any:
        latest = np.array(clocks)
        np.maximum.at(latest, self._receivers, latest[self._senders] + hop)
        return latest.tolist()
