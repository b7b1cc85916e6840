"""Carrying rows of numbers between the two ends of many links at once, hop by hop along paths of neighbours.

A cluster's leader is some hops from its factors. It opens a link to each, along the cluster's own edges. All that goes
to one neighbour in one hop is one message, and on the local runtime both ends read the same row.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from ringbound.engine.arrays import Ints, offsets
from ringbound.engine.link import Halo
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.exchange import halo_between, swap

_LONGEST_ROW = 2**24


class Relay:
    """Links that all hosts open at once. Each has a path of hosts from this one, a row of some length, and a label.

    All `paths` have the same number of hops, and a host may follow itself. Labels are rows of numbers from 0 up, and
    differ over all hosts. The rows of the links opened here lie end to end at the start of `rows`. Those that end here
    have the sorted `labels`, and their rows are at `starts`, with `lengths`. `outwards` has a halo for each hop.
    """

    def __init__(self, net: Network, kind: str, paths: Ints, lengths: Ints, labels: Ints) -> None:
        me, hops, ends = net.part.me, paths.shape[1] - 1, offsets(lengths)
        links, starts, size = np.column_stack([lengths, paths[:, 1:], labels]), ends[:-1], int(ends[-1])
        self.outwards: list[Halo] = []
        for _ in range(hops):
            onward, links = links[:, 1], np.delete(links, 1, axis=1)
            received.require(np.isin(onward, [me, *net.part.neighbours]).all(), "it holds a path that leads nowhere")
            heard = swap(net, kind, lambda host: links[chosen] if (chosen := onward == host).any() else None)  # noqa: B023
            heard = [links[:0] if rows is None else received.matrix(rows, links.shape[1]) for rows in heard]
            senders = np.repeat(np.array([me, *net.part.neighbours]), [len(links), *map(len, heard)])
            links = np.concatenate([links, *heard])
            ends = size + offsets(received.indices(links[len(onward) :, 0], end=_LONGEST_ROW))
            starts, size = np.append(starts, ends[:-1]), int(ends[-1])
            receivers = np.append(onward, np.full(len(links) - len(onward), me))
            self.outwards.append(halo_between(me, senders, receivers, starts, links[:, 0]))
            links, starts = links[receivers == me], starts[receivers == me]
        order = np.lexsort(links.T[:0:-1])
        self.labels, self.starts, self.lengths = links[order, 1:], starts[order], links[order, 0]
        self.rows, self._net, self._kind = np.zeros(size), net, kind

    @property
    def inwards(self) -> list[Halo]:
        return [halo.reversed for halo in reversed(self.outwards)]

    def carry(self, halos: list[Halo]) -> None:
        """Take all rows the whole way, `outwards` or `inwards`."""
        for halo in halos:
            self._net.link.exchange(self._kind, self.rows, halo)


def deliver(net: Network, kind: str, parcels: list[Any], hops: int) -> list[Any]:
    """Take parcels of plain data to the ends of their paths, all in so many cycles. Gives what arrives here, sorted.

    A parcel is a tuple that starts with its path, which has a host for each hop. It arrives without that. Those for one
    host must differ before any array in them is compared.
    """
    for hop in range(0 if net.link.alone else hops):
        onward = defaultdict[int, list[Any]](list)
        for parcel in parcels:
            onward[parcel[0][hop] if hop < len(parcel[0]) else net.part.me].append(parcel)
        received.require(onward.keys() <= {net.part.me, *net.part.neighbours}, "it holds a path that leads nowhere")
        parcels = onward[net.part.me] + [parcel for some in swap(net, kind, onward.__getitem__) for parcel in some]
    return sorted(parcel[1:] for parcel in parcels)
