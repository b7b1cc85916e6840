"""What the protocols for junction trees share. They number variables as the problem does."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ringbound.agents.transport.messaging import Messenger
from ringbound.engine.arrays import Flags
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import Clique, JunctionTree, neighbour_sets
from ringbound.errors import TooLargeError


class CliqueSurroundings:
    """The free neighbours of each own variable, and the host and size of every variable heard of."""

    def __init__(self, link: Messenger, part: Part, free: Flags) -> None:
        ids, rows = part.variable_ids.tolist(), neighbour_sets(part.graph, free)
        self.link = link
        self.neighbours: dict[int, set[int]] = {ids[v]: {ids[w] for w in rows[v]} for v in part.own_variables.tolist()}
        self.host: dict[int, int] = dict(zip(ids, part.host.tolist(), strict=True))
        self.size: dict[int, int] = dict(zip(ids, np.where(free, part.graph.size, 1).tolist(), strict=True))

    def hosts_of(self, rows: Iterable[Iterable[int]]) -> set[int]:
        return {self.host[variable] for row in rows for variable in row}

    def tell_neighbours(self, kind: str, news: Mapping[int, Any]) -> dict[int, Any]:
        """Send news of some own variables to their neighbours, and give the news of the own variables' neighbours."""
        outgoing: dict[int, dict[int, Any]] = {host: {} for host in self.hosts_of(self.neighbours.values())}
        for variable, item in news.items():
            for host in self.hosts_of([self.neighbours[variable]]):
                outgoing[host][variable] = item
        return self.link.swap(kind, outgoing, outgoing)

    def entries(self, variables: Iterable[int]) -> float:
        return math.prod(sorted(map(self.size.__getitem__, variables)), start=1.0)

    def tree(self, cliques: list[Clique]) -> JunctionTree:
        """The tree that has these cliques on this host, with the totals of all hosts."""
        messages = [self.entries(clique.separator) for clique in cliques]
        joints = [entries * self.size[clique.variable] for entries, clique in zip(messages, cliques, strict=True)]
        width = max((len(clique.separator) for clique in cliques), default=0)
        own = width, max(joints, default=0), max(messages, default=0), sum(joints), sum(messages)
        totals = self.link.total("tree size", own, _join_sizes)
        return JunctionTree(cliques, hosts_next_to(cliques, self.host, self.link.me), *totals)


def _join_sizes(one: Any, other: Any) -> Any:
    return *map(max, one[:3], other[:3]), one[3] + other[3], one[4] + other[4]


def hosts_next_to(cliques: list[Clique], host: Mapping[int, int], me: int) -> dict[int, int]:
    """Where the parents and children of these cliques are, if elsewhere."""
    return {v: host[v] for clique in cliques for v in (*clique.separator[:1], *clique.children) if host[v] != me}


def too_large(entries: float) -> TooLargeError:
    return TooLargeError(f"exact elimination will not fit: a table would have over {entries:.3g} entries")
