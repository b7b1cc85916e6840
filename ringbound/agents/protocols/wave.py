"""Facts that follow from one another across borders, such as colours, depths and the rounds of a visit."""

from collections import defaultdict
from typing import Any

import numpy as np

from ringbound.agents.transport.messaging import Messenger
from ringbound.engine.arrays import Flags, Ints
from ringbound.engine.jit.kernel import Kernel, kernel
from ringbound.engine.patterns.received import Malformed, require
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.part import Part

_MOST_AXES, _END = 2**20, 2**63 - 1


def edge_names(part: Part) -> Ints:
    """A number for each edge that all hosts agree on, in the order of the whole problem's edges."""
    graph = part.graph
    axes = np.arange(len(graph.edge_factor)) - graph.scope_start[graph.edge_factor]
    return part.factor_ids[graph.edge_factor] * _MOST_AXES + axes


def run_wave(
    link: Messenger,
    kind: str,
    part: Part,
    by_edge: bool,
    data: Ints,
    known: Ints,
    infer: Kernel,
    *arguments: Any,
    along: Flags | None = None,
) -> None:
    """Fill in a row of `data` for every variable, or every edge, starting from the own items that are `known`.

    A host works out what it can, tells its neighbours, and waits for news. `infer(*arguments, data, queue, head, tail)`
    goes through `queue[head:tail]`, the items whose rows are now known. It adds the own items that follow from them,
    and returns the new tail. If edges are given `along` which news travels, the other ghosts' rows stay as they are.
    """
    (edges, hosts), (foreign, _) = part.border
    own_count = len(data) - len(foreign) if by_edge else len(part.own_variables)
    if along is not None:
        edges, hosts, foreign = edges[along[edges]], hosts[along[edges]], foreign[along[foreign]]
    names, items = (edge_names(part), edges) if by_edge else (part.variable_ids, part.graph.edge_variable[edges])
    foreign = foreign if by_edge else part.graph.edge_variable[foreign]
    untold = defaultdict[int, set[int]](set)
    for item, host in zip(items.tolist(), hosts.tolist(), strict=True):
        untold[item].add(host)
    awaited = dict(zip(names[foreign].tolist(), foreign.tolist(), strict=True))
    channel, queue, head, tail = link.channel(kind), np.empty(own_count + len(awaited), np.int64), 0, len(known)
    queue[:tail], types = known, [int] * data.shape[1]
    follow = infer.prepared(*arguments, data, queue)

    def hear(_: int, rows: Any) -> bool:
        nonlocal head, tail
        for name, *row in rows:
            item = awaited.pop(name, None)
            if item is None or tail == len(queue) or list(map(type, row)) != types or min(row) < 0 or max(row) >= _END:
                raise Malformed(f"its {kind!r} is out of range")
            queue[tail], data[item], tail = item, row, tail + 1
        if head < tail and (untold or not awaited):  # with nothing left to tell, the rest can wait for the last news
            tail = int(follow(head, tail))
            require(tail <= len(queue), f"its {kind!r} goes round in a circle")
            news: dict[int, list[tuple[int, ...]]] = {}
            for item in filter(untold.__contains__, queue[head:tail].tolist()):
                told = names.item(item), *data[item].tolist()
                for host in untold.pop(item):
                    news.setdefault(host, []).append(told)
            for host in sorted(news):
                link.post(host, channel, tuple(news[host]))
            head = tail
        return head == len(queue)

    if not hear(link.me, ()):
        link.take_until(channel, hear)


def earliest_rounds(link: Messenger, part: Part, order: Ints, along: Flags | None) -> Ints:
    """The fewest exchanges for a visit in order. A deep tree costs one for each border on a path, not each level."""
    along = np.ones(len(part.graph.edge_variable), bool) if along is None else along
    missing, rounds = count_earlier(part.graph, order, along), np.zeros((len(order), 1), np.int64)
    infer = count_rounds_on, part.graph, part.owned, order, along, missing
    run_wave(link, "round", part, False, rounds, np.flatnonzero(part.owned & (missing == 0)), *infer)
    return rounds.ravel()


@kernel
def count_earlier(g: Graph, order: Ints, along: Flags) -> Ints:
    """For each variable, the edges `along` that bring it data from an earlier one."""
    count = np.zeros(len(g.size), np.int64)
    for edge in range(len(along)):
        for other in range(g.scope_start[g.edge_factor[edge]], g.scope_start[g.edge_factor[edge] + 1]):
            if along[edge] and order[g.edge_variable[edge]] < order[g.edge_variable[other]]:
                count[g.edge_variable[other]] += 1
    return count


@kernel
def count_rounds_on(
    g: Graph, owned: Flags, order: Ints, along: Flags, missing: Ints, data: Ints, queue: Ints, head: int, tail: int
) -> int:
    """Items are variables. Data is the most borders that data crosses on its way there. See `count_earlier`."""
    while head < tail:
        source = queue[head]
        head += 1
        for k in range(g.incident_start[source], g.incident_start[source + 1]):
            if not along[g.incident[k]]:
                continue
            factor = g.edge_factor[g.incident[k]]
            for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                later = g.edge_variable[edge]
                if owned[later] and order[source] < order[later]:
                    data[later, 0] = max(data[later, 0], data[source, 0] + (0 if owned[source] else 1))
                    missing[later] -= 1
                    if missing[later] == 0:
                        queue[tail] = later
                        tail += 1
    return tail
