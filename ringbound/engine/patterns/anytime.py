"""Pricing every step of a search on the search's own messages.

After Zivan, Okamoto and Peled, "Explorative anytime local search for distributed constraint optimization". A step's
costs ride up the tree behind totals, one level with each later step, and their total rides down again. In a tree of
height h, all hosts know the cost of m steps after m + 2h.
"""

import functools
import struct
from collections import deque
from collections.abc import Iterator

import numpy as np

from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.jit.sums import rounded
from ringbound.engine.link import Halo, RunFailed
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.exchange import Bundle, whole_halo
from ringbound.engine.patterns.totals import own_cost, times_precisely
from ringbound.engine.problem.part import Part
from ringbound.semiring import Semiring

HIGHEST_TREE = 32  # beyond this, the steps before the first answer would cost more than a total in each
Account = tuple[float, float, float]  # a cost in two parts, and how many hosts want to go on
_UP, _DOWN, _FROM_PARENT, _FROM_CHILDREN = range(4)
_ACCOUNT, _OUTGOING = struct.Struct("3d"), struct.Struct("6d")


def starting_values(part: Part, seed: int) -> Ints:
    """The given starting values, and random ones where there are none. All searches start alike from one seed."""
    drawn = uniforms(seed, part.variable_ids, np.zeros_like(part.variable_ids)) * part.graph.size
    return np.where(part.initial >= 0, part.initial, drawn.astype(np.int64))


class Anytime:
    """Each step of a search ends with one call of `share`, and `follow` gives the steps with their costs."""

    def __init__(self, net: Network) -> None:
        self.net, self._link, self._join = net, net.link, functools.partial(_join, net.semiring)
        depth, self._height = _place_in_tree(net)
        if self._height > HIGHEST_TREE:
            net.notes.append(
                f"The agents' tree is {self._height} deep, so each iteration is priced by messages of its own."
            )
            depth = self._height = 0
        nothing = float(net.semiring.one), 0.0, 0.0
        self._rising, self._known = (deque([nothing] * (self._height - depth)) for _ in range(2))
        self._riders = np.tile(nothing, _FROM_CHILDREN + len(net.link.children))
        self._sent, self._heard = self._riders[: 3 * _FROM_PARENT].data, self._riders[3 * _FROM_PARENT :].data
        self._halos: dict[Halo | None, tuple[Halo, ...]] = {}
        self._bundles: dict[Halo | None, Bundle] = {}

    def share(self, kind: str, values: Ints, also: Floats | None = None, halo: Halo | None = None) -> None:
        """Tell all neighbours the own values. The entries of `also` that `halo` names go in the same messages."""
        link = self._link
        if link.alone:
            return
        if (halos := self._halos.get(halo)) is None:
            more = [] if also is None else [halo or Halo([], [])]
            halos = self._halos[halo] = whole_halo(self.net, "variable"), self._halo(), *more
        arrays = (values, self._riders) if also is None else (values, self._riders, also)
        if link.exchange_in_step(kind, arrays, halos):
            return
        if halo not in self._bundles:
            self._bundles[halo] = Bundle(*halos)
        self._bundles[halo].exchange(self.net, kind, *arrays)
        if (values.view(np.uint64) >= self.net.graph.size.view(np.uint64)).any():  # kernels index tables by these
            raise RunFailed("a neighbour has sent a value outside its variable's domain")

    def follow(self, steps: Iterator[tuple[Ints, bool]]) -> Iterator[tuple[Ints, float]]:
        """Each step gives its shared assignment, and whether this host wants another. It ends once none does."""
        link, unpriced, lag, before = self.net.link, deque[Ints](), 2 * self._height, None
        checks = len(self.net.part.own_factors)
        for values, going_on in steps:
            if (now := values.tobytes()) != before:
                before, kept, (own_high, own_low) = now, values.copy(), own_cost(self.net, values)
            else:
                link.count_checks(checks)
            unpriced.append(kept)
            own = own_high, own_low, float(going_on)
            high, low, wanted = self._relay(own) if lag else link.total("cost", own, self._join)
            if len(unpriced) > lag:
                yield unpriced.popleft(), rounded(high, low)
                if not wanted:
                    return

    def _relay(self, own: Account) -> Account:
        """Load the riders of the next step. Gives the total of the step 2h before this one."""
        self._rising.append(own)
        whole, *below = _ACCOUNT.iter_unpack(self._heard)
        subtree = self._rising.popleft()
        for account in below:
            subtree = self._join(subtree, account)
        if self._link.parent is None:
            whole = subtree
        _OUTGOING.pack_into(self._sent, 0, *subtree, *whole)
        self._known.append(whole)
        return self._known.popleft()

    def _halo(self) -> Halo:
        link, places = self.net.link, np.arange(len(self._riders)).reshape(-1, 3)
        if not self._height:
            return Halo([], [])
        above = [] if link.parent is None else [link.parent]
        return Halo(
            [(host, places[_UP]) for host in above] + [(host, places[_DOWN]) for host in link.children],
            [(host, places[_FROM_PARENT]) for host in above]
            + list(zip(link.children, places[_FROM_CHILDREN:], strict=True)),
        )


def _join(semiring: Semiring, one: Account, other: Account) -> Account:
    return *times_precisely(semiring, one[:2], other[:2]), one[2] + other[2]


@planned
def _place_in_tree(net: Network) -> tuple[int, int]:
    """This host's depth, and the greatest."""
    link = net.link
    depth = 0 if link.parent is None else link.receive(link.parent, "level") + 1
    for child in link.children:
        link.send(child, "level", depth)
    return depth, link.total("level", depth, max)
