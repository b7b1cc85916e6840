"""Facts that follow from one another across borders, such as colours and depths."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ringbound.agents.transport.messaging import Messenger
from ringbound.engine.arrays import Ints
from ringbound.engine.patterns import received
from ringbound.engine.problem.part import Part

_MOST_AXES, _END = 2**20, 2**63 - 1


def edge_names(part: Part) -> Ints:
    """A number for each edge that all hosts agree on, in the order of the whole problem's edges."""
    graph = part.graph
    axes = np.arange(len(graph.edge_factor)) - graph.scope_start[graph.edge_factor]
    return part.factor_ids[graph.edge_factor] * _MOST_AXES + axes


def run_wave(
    link: Messenger, kind: str, part: Part, by_edge: bool, data: Ints, known: Ints, infer: Callable[..., int]
) -> None:
    """Fill in a row of `data` for every variable, or every edge, starting from the own items that are `known`.

    A host infers what it can with a kernel of `inferences`, tells its neighbours, and waits for news.
    """
    edges, hosts = part.border[0]
    names, items = (edge_names(part), edges) if by_edge else (part.variable_ids, part.graph.edge_variable[edges])
    listeners, on_border = defaultdict[int, set[int]](set), np.zeros(len(names), bool)
    on_border[items] = True
    for item, host in zip(items.tolist(), hosts.tolist(), strict=True):
        listeners[item].add(host)

    awaited = set(names[~part.owned[part.graph.edge_variable] if by_edge else ~part.owned].tolist())
    channel, queue, head, tail = link.channel(kind), np.empty(len(names), np.int64), 0, 0
    while True:
        queue[tail : tail + len(known)] = known
        head, tail = tail, int(infer(data, queue, tail, tail + len(known)))
        received.require(tail <= len(queue), f"its {kind!r} goes round in a circle")
        fresh, news = queue[head:tail], defaultdict[int, list[list[int]]](list)
        for item in fresh[on_border[fresh]].tolist():
            for host in listeners[item]:
                news[host].append([int(names[item]), *data[item].tolist()])
        for host in sorted(news):
            link.post(host, channel, news[host])
        if tail == len(queue):
            return
        rows = np.array(link.take(channel)[1])
        heard = received.indices(rows.ravel(), len(rows) * (1 + data.shape[1]), end=_END)[:: 1 + data.shape[1]].tolist()
        received.require(awaited.issuperset(heard) and len(set(heard)) == len(heard), f"its {kind!r} is out of range")
        known = names.searchsorted(heard)
        awaited.difference_update(heard)
        data[known] = rows[:, 1:]
