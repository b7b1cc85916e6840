"""Exchanging with neighbours, and visiting sites in stages with an exchange after each.

A variable's host publishes data to the other hosts of its factors. Both sides work out from the graph which entries
travel in which order, so a message holds nothing but the entries.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from ringbound.engine.arrays import Array, Flags, Ints, groups, spans
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.link import Halo
from ringbound.engine.network import Network, planned

# How an array is laid out: one number or one vector, for each variable or for each edge.
Shape = Literal["variable", "variable vector", "edge", "edge vector"]
# A generator that yields the arguments of an exchange in each cycle, and goes on once that has been made.
Activity = Iterator[tuple[str, Array, Halo]]

_BETWEEN_CHECKS = 50_000  # variables visited between looks at the clock


class VisitStage(NamedTuple):
    """Own variables that can be visited without hearing from anyone, and what travels then."""

    variables: Ints
    halo: Halo


def share(net: Network, kind: str, array: Array, shape: Shape) -> None:
    """Exchange an array with all neighbours at once: the ghosts' entries are overwritten with their hosts'.

    `shape` says what it holds: a number for each "variable" or "edge", or a "variable vector" or "edge vector".
    """
    if not net.link.alone:
        net.link.exchange(kind, array, whole_halo(net, shape))


def share_between(net: Network, kind: str, array: Array, rows: Ints, senders: Ints, receivers: Ints) -> None:
    """Send some rows of an array, each from one host to one other. Both list it, and all list rows in one order."""
    if net.link.alone:
        return
    outgoing, incoming = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    for row, sender, receiver in zip(rows.tolist(), senders.tolist(), receivers.tolist(), strict=True):
        if sender != receiver:
            (outgoing[receiver] if sender == net.part.me else incoming[sender]).append(row)
    for host, some in outgoing.items():
        net.link.send(host, kind, array[some].tobytes())
    for host, some in incoming.items():
        array[some] = np.frombuffer(net.link.receive(host, kind), array.dtype).reshape(-1, *array.shape[1:])


class Bundle:
    """Several arrays of numbers, each with its halo, in one message to each host."""

    def __init__(self, *halos: Halo) -> None:
        self._moves: tuple[list[tuple[int, Ints, slice]], ...] = [], []  # which array, where in it, where in the buffer
        places, end = (defaultdict[int, list[Ints]](list), defaultdict[int, list[Ints]](list)), 0
        for which, halo in enumerate(halos):
            for shares, moves, by_host in zip((halo.outgoing, halo.incoming), self._moves, places, strict=True):
                begin = end
                for host, positions in shares:
                    by_host[host].append(np.arange(end, end := end + len(positions)))
                if shares:
                    moves.append((which, np.concatenate([positions for _, positions in shares]), slice(begin, end)))
        self._buffer = np.zeros(end)
        outgoing, incoming = ([(host, np.concatenate(some)) for host, some in sorted(p.items())] for p in places)
        self._halo = Halo(outgoing, incoming, bundled=halos)

    def exchange(self, net: Network, kind: str, *arrays: Array) -> None:
        for exchange in self.cycle(kind, *arrays):
            net.link.exchange(*exchange)

    def cycle(self, kind: str, *arrays: Array) -> Activity:
        """The same exchange, as a part of an activity."""
        for which, positions, stretch in self._moves[0]:
            self._buffer[stretch] = arrays[which][positions]
        yield kind, self._buffer, self._halo
        for which, positions, stretch in self._moves[1]:
            arrays[which][positions] = self._buffer[stretch]


def side_by_side(net: Network, *activities: Activity) -> None:
    """Run activities that do not depend on each other in the same cycles: all of them send before any waits."""
    for exchanges in itertools.zip_longest(*activities):
        net.clock.check()
        for half in () if net.link.alone else (0, 1):
            for kind, array, halo in filter(None, exchanges):
                net.link.exchange(kind, array, halo.halves[half])


def halo_between(me: int, senders: Ints, receivers: Ints, starts: Ints, lengths: Ints) -> Halo:
    """For stretches of an array that each go from one host to another. Both list them, in the same order."""

    def by_host(here: Ints, there: Ints) -> list[tuple[int, Ints]]:
        rows = np.flatnonzero((here == me) & (there != me))
        return [
            (int(there[some[0]]), spans(starts[some], lengths[some])) for some in map(rows.take, groups(there[rows]))
        ]

    return Halo(by_host(senders, receivers), by_host(receivers, senders))


def swap(net: Network, kind: str, message: Callable[[int], Any]) -> list[Any]:
    """Send every neighbouring host its `message`, and give theirs in the order of `part.neighbours`."""
    for host in net.part.neighbours:
        net.link.send(host, kind, message(host))
    return [net.link.receive(host, kind) for host in net.part.neighbours]


def visit(net: Network, stages: list[VisitStage], step: Callable[[Ints], object], kind: str, array: Array) -> None:
    """Call `step` on each stage's variables, and publish what it wrote into `array`."""
    for stage in stages:
        if count := len(stage.variables):
            step(stage.variables[:_BETWEEN_CHECKS])
            for begin in range(_BETWEEN_CHECKS, count, _BETWEEN_CHECKS):
                net.clock.check()
                step(stage.variables[begin : begin + _BETWEEN_CHECKS])
        net.link.exchange(kind, array, stage.halo)


@planned
def whole_halo(net: Network, shape: Shape) -> Halo:
    return halos(net, np.zeros(len(net.graph.edge_variable), np.int64), shape).get(0, Halo([], []))


def halos(net: Network, stage_of_edge: Ints, shape: Shape, along: Flags | None = None) -> dict[int, Halo]:
    """What travels at each stage, if each edge in `along` carries its variable's data to the factor's other hosts."""
    if net.link.alone:
        return {}
    graph, found, rows = net.graph, dict[int, Halo](), _border(net)
    rows = rows.copy() if along is None else rows.compress(along[rows[0]], 1)
    rows[3] = stage_of_edge[rows[0]]
    if shape.startswith("variable"):
        rows[0] = graph.edge_variable[rows[0]]
    starts = graph.edge_start if shape.startswith("edge") else graph.value_start
    positions, messages = _list_messages(rows, np.lexsort(rows), starts, shape.endswith("vector"))
    for host, arrives, stage, begin, end in messages.tolist():
        halo = found.get(stage) or found.setdefault(stage, Halo([], [], (net.part, shape)))
        (halo.incoming if arrives else halo.outgoing).append((host, positions[begin:end]))
    return found


@kernel
def _list_messages(rows: Ints, order: Ints, starts: Ints, vectors: bool) -> tuple[Ints, Ints]:
    """The positions of all messages' entries, and for each message its host, direction, stage and stretch of those."""
    room = 0
    for item in rows[0]:
        room += starts[item + 1] - starts[item] if vectors else 1
    positions, messages = np.empty(room, np.int64), np.empty((len(order), 5), np.int64)
    end, last, before = 0, -1, (-1, -1, -1, -1)
    for k in order:
        item, host, arrives, stage = now = rows[0, k], rows[1, k], rows[2, k], rows[3, k]
        if now[1:] != before[1:]:
            last += 1
            messages[last, 0], messages[last, 1], messages[last, 2], messages[last, 3] = host, arrives, stage, end
        if now != before:
            for position in range(starts[item], starts[item + 1]) if vectors else range(item, item + 1):
                positions[end] = position
                end += 1
        messages[last, 4], before = end, now
    return positions, messages[: last + 1]


@planned
def _border(net: Network) -> Ints:
    """A column for each edge that carries data to or from a host: the edge, the host, 1 if it is from, and room."""
    (leaving, listeners), (arriving, speakers) = net.part.border
    rows, count = np.zeros((4, len(leaving) + len(arriving)), np.int64), len(leaving)
    rows[:2, :count], rows[:2, count:], rows[2, count:] = (leaving, listeners), (arriving, speakers), 1
    return rows


def stages(net: Network, order: Ints, shape: Shape, along: Flags | None = None) -> list[VisitStage]:
    """Plan a visit of the variables by rising `order`, which ghosts have too. Stages without an exchange are merged."""
    graph, own = net.graph, net.part.own_variables
    rounds = net.link.rounds(net.part, order, along)
    travelling = halos(net, rounds[graph.edge_variable], shape, along)
    own = own[order[own].argsort(kind="stable")]
    if rounds is not order:
        own = own[np.argsort(rounds[own], kind="stable")]
    return [VisitStage(own[some], halo) for some, halo in _between_exchanges(rounds[own], travelling)]


def _between_exchanges(order: Ints, travelling: dict[int, Halo]) -> Iterator[tuple[slice, Halo]]:
    begin, keys = 0, sorted(travelling)
    for stage, end in zip(keys, order.searchsorted(keys, "right").tolist(), strict=True):
        yield slice(begin, end), travelling[stage]
        begin = end
    if begin < len(order):
        yield slice(begin, None), Halo([], [])


@planned
def variable_colours(net: Network) -> Ints:
    return net.link.variable_colours(net.part)
