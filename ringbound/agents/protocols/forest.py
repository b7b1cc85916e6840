"""The maximum spanning forest of the factor graph, by merging fragments along their best edges (Boruvka's method).

A factor's best edge is always kept, and all its hosts know which that is. So the factor counts as a part of that edge's
variable, its *anchor*, and its other edges join their variables to the anchor. A *subtree* is a connected stretch of a
fragment on one host, which needs no messages inside.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ringbound.agents.protocols.wave import edge_names, run_wave
from ringbound.agents.transport.messaging import Channel, Messenger
from ringbound.engine.arrays import Array, Flags, Floats, Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.link import Forest
from ringbound.engine.patterns.received import require
from ringbound.engine.problem.graph import CUT, FROM_CHILD, TO_PARENT, Graph
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.forest import find

_NO_BID = math.inf, math.inf


def spanning_forest(link: Messenger, part: Part, weights: Floats) -> Forest:
    graph = part.graph
    fragments = Fragments(link, part, part.variable_ids, np.ones(len(weights), bool), weights)
    own_kept = fragments.kept & part.owned[graph.edge_variable]
    at_root = fragments.leading()[graph.edge_variable]
    data = np.zeros((len(weights), 2), np.int64)
    data[:, 0] = np.where(own_kept, FROM_CHILD, CUT)
    # A factor of two variables with a cut edge leads nowhere, so its hosts tell each other afterwards, all at once.
    pairs = graph.scope_start[:-1][graph.scope_start[1:] - graph.scope_start[:-1] == 2]
    first, along = pairs[fragments.kept[pairs] != fragments.kept[pairs + 1]], np.ones(len(weights), bool)
    along[first] = along[first + 1] = False
    run_wave(link, "depth", part, True, data, at_root.nonzero()[0], root_forest_on, graph, own_kept, along=along)
    (edges, hosts), (ghosts, _) = part.border
    edges, hosts, ghosts = edges[~along[edges]], hosts[~along[edges]], ghosts[~along[ghosts]]
    by_host = hosts.argsort(kind="stable")
    data[ghosts[by_host]] = rows = _across(link, "depth", hosts[by_host], data[edges[by_host]])
    require(all(role in (CUT, FROM_CHILD) and depth >= 0 for role, depth in rows.tolist()), "its 'depth' is wrong")
    depth = np.zeros(len(graph.size), np.int64)
    depth[graph.edge_variable] = data[:, 1]
    return Forest(data[:, 0].copy(), depth)


class Fragments:
    """Trees of `usable` edges that span their components, with the greatest weight. Ties go to the lower edge.

    Each goes by the least label of its variables, which are all different.
    """

    def __init__(self, link: Messenger, part: Part, labels: Ints, usable: Flags, weights: Floats) -> None:
        graph, self._link, self._part, self._given = part.graph, link, part, labels
        # From here on an edge is its rank, so the least is the best.
        order = (-weights).argsort(kind="stable")
        order = order[usable[order]]
        self._weights, self._names, factor = weights[order], edge_names(part)[order], graph.edge_factor[order]
        ranks, best = np.arange(len(order)), np.full(len(graph.table_start), len(order))
        np.minimum.at(best, factor, ranks)
        self._variable = graph.edge_variable[order]
        self._anchor, self._kept = self._variable[best[factor]], best[factor] == ranks
        has_variable, has_anchor = part.owned[self._variable], part.owned[self._anchor]
        self._near = np.where(has_variable, self._variable, self._anchor)
        self._far_host = part.host[self._variable + self._anchor - self._near]
        self._inner = ranks[has_variable & has_anchor & (self._variable != self._anchor)]
        crossing = ranks[has_variable != has_anchor]
        self._crossing = crossing[self._far_host[crossing].argsort(kind="stable")]  # each neighbour's lie together
        self._label, self._subtree = labels.copy(), np.arange(len(labels))
        # A bridge is a kept edge across a border. By its name: the host at its far end, and the subtree at this one.
        self._host_at, self._subtree_at = dict[int, int](), dict[int, int]()
        # Two channels in turn are enough, as neither end of a bridge can get two calls of `_least` ahead of the other.
        bids, names = link.channel("fragment"), link.channel("fragment")
        while self._keep_best_edges(bids):
            self._merge(names)
            self._drop_inside_edges()
        self.kept: Flags = np.zeros(len(usable), bool)
        self.kept[order] = self._kept

    def leading(self) -> Flags:
        """The own variables after which their trees are named."""
        return np.asarray(self._part.owned & (self._label == self._given))

    def _keep_best_edges(self, channel: Channel) -> bool:
        """Whether a fragment on this host still grows. One without a way out is whole, and says no more."""
        none = len(self._kept)
        best = np.full(len(self._subtree), none)
        np.minimum.at(best, self._subtree[self._near[self._crossing]], self._crossing)
        for ends in (self._variable, self._anchor) if len(self._inner) else ():
            np.minimum.at(best, self._subtree[ends[self._inner]], self._inner)
        bids = dict.fromkeys(self._subtree_at.values(), _NO_BID)
        for subtree in bids:
            if (edge := best.item(subtree)) != none:
                bids[subtree] = -self._weights.item(edge), self._names.item(edge)
        winners = self._least(channel, dict(bids))
        for subtree, winner in winners.items():
            if winner != bids[subtree]:
                best[subtree] = none
        self._kept[best[best != none]] = True
        self._subtree_at = {name: each for name, each in self._subtree_at.items() if winners[each] != _NO_BID}
        return bool(self._subtree_at or len(self._inner) or len(self._crossing))

    def _merge(self, channel: Channel) -> None:
        chosen = self._kept[self._crossing]
        for edge in self._crossing[chosen | self._across(chosen)].tolist():
            name, self._kept[edge] = self._names.item(edge), True
            self._host_at[name], self._subtree_at[name] = self._far_host.item(edge), self._near.item(edge)
        if len(self._inner):
            joined = self._inner[self._kept[self._inner]]
            connect(self._subtree, self._variable[joined], self._anchor[joined])
            np.minimum.at(self._label, self._subtree, self._label.copy())
        self._subtree_at = {name: self._subtree.item(variable) for name, variable in self._subtree_at.items()}
        own = {subtree: self._label.item(subtree) for subtree in self._subtree_at.values()}
        for subtree, label in self._least(channel, own).items():
            self._label[subtree] = label
        self._label = self._label[self._subtree]

    def _drop_inside_edges(self) -> None:
        label, inner, near = self._label, self._inner, self._label[self._near[self._crossing]]
        if len(inner):
            self._inner = inner[label[self._variable[inner]] != label[self._anchor[inner]]]
        self._crossing = self._crossing[self._across(near) != near]

    def _across(self, values: Array) -> Array:
        return _across(self._link, "fragment", self._far_host[self._crossing], values)

    def _least(self, channel: Channel, values: dict[int, Any]) -> dict[int, Any]:
        """Replace each subtree's value by the least in its fragment, with one message each way over each bridge.

        A subtree that has heard over all bridges but one speaks over that one. Once it has heard over all, it answers.
        """
        link, subtree_at, host_at = self._link, self._subtree_at, self._host_at
        unheard: dict[int, set[int]] = {subtree: set() for subtree in values}
        for name, subtree in subtree_at.items():
            unheard[subtree].add(name)
        untold = {subtree: bridges.copy() for subtree, bridges in unheard.items()}
        expected = len(subtree_at)

        def speak(stirred: Iterable[int]) -> None:
            news: dict[int, list[tuple[int, Any]]] = {}
            for subtree in stirred:
                if len(silent := unheard[subtree]) <= 1:
                    due = untold[subtree]
                    for name in sorted(due & silent if silent else due):
                        due.remove(name)
                        news.setdefault(host_at[name], []).append((name, values[subtree]))
            for host, some in news.items():
                link.post(host, channel, tuple(some))

        def hear(_: int, heard: Any) -> bool:
            nonlocal expected
            stirred = []
            for name, value in heard:
                stirred.append(subtree := subtree_at[name])
                unheard[subtree].remove(name)
                if value < values[subtree]:
                    values[subtree] = value
            speak(stirred)
            expected -= len(stirred)
            return not expected

        if expected:
            speak(values)
            link.take_until(channel, hear)
        return values


def _across(link: Messenger, kind: str, hosts: Ints, values: Array) -> Array:
    """Swap each value, or row, for that of the host at the same place. Both list theirs in one order, host by host."""
    if not len(hosts):
        return values
    data, size, begin = values.tobytes(), values.nbytes // len(hosts), 0
    ends = dict(zip(hosts.tolist(), itertools.count(size, size)))
    theirs = b"".join(link.swap_bytes(kind, list(ends), [data[begin : (begin := end)] for end in ends.values()]))
    require(len(theirs) == len(data), f"its {kind!r} has the wrong length")
    return np.ndarray(values.shape, values.dtype, theirs)


@kernel
def root_forest_on(g: Graph, own_kept: Flags, data: Ints, queue: Ints, head: int, tail: int) -> int:
    """Items are edges. Data is the edge's role and its variable's depth. Past the queue's end, it is no forest."""
    while head < tail:
        above = queue[head]
        head += 1
        if data[above, 0] != FROM_CHILD:
            continue
        for below in range(g.scope_start[g.edge_factor[above]], g.scope_start[g.edge_factor[above] + 1]):
            if below != above and own_kept[below]:
                child = g.edge_variable[below]
                if tail + g.incident_start[child + 1] - g.incident_start[child] > len(queue):
                    return len(queue) + 1
                for k in range(g.incident_start[child], g.incident_start[child + 1]):
                    edge = g.incident[k]
                    data[edge, 0] = TO_PARENT if edge == below else FROM_CHILD if own_kept[edge] else CUT
                    data[edge, 1], queue[tail] = data[above, 1] + 1, edge
                    tail += 1
    return tail


@kernel
def connect(leader: Ints, ones: Ints, others: Ints) -> None:
    """Join the sets of each pair of nodes, and leave every node pointing at the lowest of its set."""
    for k in range(len(ones)):
        one, other = find(leader, ones[k]), find(leader, others[k])
        leader[max(one, other)] = min(one, other)
    for node in range(len(leader)):
        leader[node] = leader[leader[node]]
