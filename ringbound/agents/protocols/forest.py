"""The maximum spanning forest of the factor graph, by merging fragments along their best edges (Boruvka's method).

A node is a variable, or a factor at the host of its first variable. A *subtree* is a connected stretch of a fragment on
one host, which needs no messages inside.
"""

import bisect
import math
import operator
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ringbound.agents.protocols.wave import edge_names, run_wave
from ringbound.agents.transport.messaging import Messenger
from ringbound.engine.arrays import Array, Flags, Floats, Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.link import Forest
from ringbound.engine.patterns.received import require
from ringbound.engine.problem.graph import CUT, FROM_CHILD, TO_PARENT, Graph
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.forest import find

_FACTOR_LABELS = 1 << 62  # above any variable's


def spanning_forest(link: Messenger, part: Part, weights: Floats) -> Forest:
    graph = part.graph
    fragments = Fragments(link, part, part.variable_ids, np.ones(len(weights), bool))
    fragments.grow(weights)
    own_kept = fragments.kept & part.owned[graph.edge_variable]
    at_root = fragments.leading()[graph.edge_variable]
    data = np.zeros((len(weights), 2), np.int64)
    data[:, 0] = np.where(own_kept, FROM_CHILD, CUT)
    run_wave(link, "depth", part, True, data, np.flatnonzero(at_root), root_forest_on, graph, own_kept)
    depth = np.zeros(len(graph.size), np.int64)
    depth[graph.edge_variable] = data[:, 1]
    return Forest(data[:, 0].copy(), depth)


class Fragments:
    """Trees of `usable` edges. Each goes by the least label of its variables, which are all different."""

    def __init__(self, link: Messenger, part: Part, labels: Ints, usable: Flags) -> None:
        graph, self._link, self._part, self._given = part.graph, link, part, labels
        self._names, self._variable, self._factor = (
            edge_names(part),
            graph.edge_variable,
            len(labels) + graph.edge_factor,
        )
        of_variable = part.host[graph.edge_variable]
        of_factor = of_variable[graph.scope_start[graph.edge_factor]]
        has_variable, has_factor = of_variable == part.me, of_factor == part.me
        self._near = np.where(has_variable, self._variable, self._factor)
        self._far_host = np.where(has_variable, of_factor, of_variable)
        self._inner = np.flatnonzero(usable & has_variable & has_factor)
        crossing = np.flatnonzero(usable & (has_variable != has_factor))
        self._crossing = crossing[self._far_host[crossing].argsort(kind="stable")]  # each neighbour's lie together
        self._label = np.concatenate([labels, _FACTOR_LABELS + part.factor_ids])
        self._subtree = np.arange(len(self._label))
        # For each bridge, which is a kept edge across a border: the host at its far end, and the node at this one.
        self._host_at, self._node_at = dict[int, int](), dict[int, int]()
        self._subtree_at: dict[int, int] = {}
        self.kept: Flags = np.zeros(len(usable), bool)

    def leading(self) -> Flags:
        """The own variables after which their trees are named."""
        return np.asarray(self._part.owned & (self._label[: len(self._given)] == self._given))

    def grow(self, weights: Floats) -> None:
        """Merge until each tree spans its component, with the greatest weight. Ties go to the lower edge."""
        order = np.argsort(-weights, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        while True:
            self._drop_inside_edges()
            if not self._link.total("fragment", bool(len(self._inner) + len(self._crossing)), operator.or_):
                return
            self._keep_best_edges(weights, order, rank)
            self._merge()

    def _drop_inside_edges(self) -> None:
        label, inner, near = self._label, self._inner, self._label[self._near[self._crossing]]
        self._inner = inner[label[self._variable[inner]] != label[self._factor[inner]]]
        self._crossing = self._crossing[self._across(near) != near]

    def _keep_best_edges(self, weights: Floats, order: Ints, rank: Ints) -> None:
        none = len(order)
        best = np.full(len(self._subtree), none)
        for edges, ends in ((self._inner, self._variable), (self._inner, self._factor), (self._crossing, self._near)):
            np.minimum.at(best, self._subtree[ends[edges]], rank[edges])
        bids = dict.fromkeys(self._subtree_at.values(), (math.inf, math.inf))
        for subtree in bids:
            if best[subtree] != none:
                bids[subtree] = -float(weights[order[best[subtree]]]), int(self._names[order[best[subtree]]])
        for subtree, winner in self._least(dict(bids)).items():
            if winner != bids[subtree]:
                best[subtree] = none
        self.kept[order[best[best != none]]] = True

    def _merge(self) -> None:
        chosen = self.kept[self._crossing]
        for edge in sorted(self._crossing[chosen | self._across(chosen)].tolist()):
            name, self.kept[edge] = self._names.item(edge), True
            self._host_at[name], self._node_at[name] = self._far_host.item(edge), self._near.item(edge)
        joined = self._inner[self.kept[self._inner]]
        if len(joined):
            connect(self._subtree, self._variable[joined], self._factor[joined])
        self._subtree_at = {name: self._subtree.item(node) for name, node in self._node_at.items()}
        least = self._label.copy()
        np.minimum.at(least, self._subtree, self._label)
        for subtree, label in self._least({each: least.item(each) for each in self._subtree_at.values()}).items():
            least[subtree] = label
        self._label = least[self._subtree]

    def _across(self, values: Array) -> Array:
        """Given a value for this end of each crossing edge, the value at the other end."""
        link, data, size = self._link, values.tobytes(), values.itemsize
        hosts, ours, end = self._far_host[self._crossing].tolist(), dict[int, bytes](), 0
        while (begin := end) < len(hosts):
            end = bisect.bisect(hosts, hosts[begin], begin)
            ours[hosts[begin]] = data[size * begin : size * end]
        theirs = b"".join(link.swap_bytes("fragment", list(ours), list(ours.values())))
        require(len(theirs) == len(data), "its 'fragment' has the wrong length")
        return np.frombuffer(theirs, values.dtype)

    def _least(self, values: dict[int, Any]) -> dict[int, Any]:
        """Replace each subtree's value by the least in its fragment, with one message each way over each bridge.

        A subtree that has heard over all bridges but one speaks over that one. Once it has heard over all, it answers.
        """
        link, subtree_at = self._link, self._subtree_at
        channel, unheard = link.channel("fragment"), defaultdict[int, dict[int, None]](dict)
        for name in sorted(subtree_at):
            unheard[subtree_at[name]][name] = None
        untold = {subtree: bridges.copy() for subtree, bridges in unheard.items()}
        host_at, expected = self._host_at, len(subtree_at)

        def speak(stirred: Iterable[int]) -> None:
            news: dict[int, list[tuple[int, Any]]] = {}
            for subtree in stirred:
                due = untold[subtree]
                for name in [name for name in unheard[subtree] if name in due] if unheard[subtree] else list(due):
                    del due[name]
                    news.setdefault(host_at[name], []).append((name, values[subtree]))
            for host in sorted(news):
                link.post(host, channel, tuple(news[host]))

        def hear(heard: Any) -> bool:
            nonlocal expected
            stirred = []
            for name, value in heard:
                stirred.append(subtree := subtree_at[name])
                del unheard[subtree][name]
                if value < values[subtree]:
                    values[subtree] = value
            speak([subtree for subtree in stirred if len(unheard[subtree]) <= 1 and untold[subtree]])
            expected -= len(stirred)
            return not expected

        speak([subtree for subtree in values if len(unheard[subtree]) <= 1])
        if expected:
            link.take_until(channel, hear)
        return values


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
