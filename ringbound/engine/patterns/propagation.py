"""The three phases of GDL and its approximations: costs up and down the tree, a solution down, and bounds all round."""

import itertools
import math
import operator
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.algebra.elimination import Combination, eliminate, only_eliminates
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine
from ringbound.engine.arrays import Array, Ints
from ringbound.engine.counting import watched
from ringbound.engine.jit.sums import rounded
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import FilledClique, JoinTree, Sizes
from ringbound.engine.patterns.codecs import (
    CODECS,
    CodecName,
    decode_message,
    decode_values,
    encode_message,
    encode_values,
)
from ringbound.engine.patterns.consistency import free_variables
from ringbound.engine.patterns.decoding import undecided
from ringbound.engine.patterns.passes import PLAIN, Wire, pass_down, pass_up
from ringbound.engine.patterns.totals import times_precisely
from ringbound.engine.rules.definition import Formula
from ringbound.engine.rules.tracing import blamed_on
from ringbound.engine.structure.junction import JunctionTree
from ringbound.errors import RuleError

Message = list[Factor]  # functions, which stand for their combination
Values = dict[int, int]
_Bounds = tuple[float, float, float, int]

_FEW_CHILDREN = 4
_WORKING_COPIES = 4


class Edge(NamedTuple):
    """One direction of the edge above the clique `child`. A root's leads nowhere, and has an empty separator."""

    child: int
    upwards: bool
    separator: Sizes


Send = Callable[[Edge, list[Factor]], Message]


class Messages(NamedTuple):
    """What this host received in one round, by edge. `up` also has what its roots were left with."""

    up: Mapping[int, Message]
    down: Mapping[int, Message]

    def against(self, edge: Edge) -> Message:
        """What came the other way."""
        return (self.down if edge.upwards else self.up).get(edge.child, [])

    def below(self, clique: FilledClique) -> list[Factor]:
        """A clique's factors and its children's messages."""
        return [*clique.factors, *(function for child in clique.children for function in self.up[child])]

    def belief(self, clique: FilledClique) -> list[Factor]:
        return self.below(clique) + self.down.get(clique.variable, [])

    def totals(self, jointree: JoinTree, net: Network) -> Array:
        roots = [combine(*self.up[clique.variable]).item() for clique in jointree.cliques if clique.parent is None]
        return np.array(roots, net.semiring.dtype)


def marginal(net: Network, functions: Sequence[Factor], onto: Sequence[int] | Sizes = ()) -> Factor:
    """`marginalize(combine(*functions), onto)`, within the time limit."""
    return eliminate(functions, onto, net.clock)


def unbuilt(net: Network, functions: Iterable[Factor], order: Iterable[int]) -> list[Any]:
    """The functions as tables for which `marginalize(combine(...))` is one compiled pass. It keeps this order."""

    def fused(factors: Sequence[Factor], onto: frozenset[Any]) -> Factor:
        return marginal(net, factors, [*(v for v in order if v in onto), *sorted(onto.difference(order))])

    return [Combination([function], fused) for function in functions]


def sending(net: Network, message: Formula | None = None) -> Send:
    """Each message is `message(functions, separator)`, or else the exact one."""

    def send(edge: Edge, functions: list[Factor]) -> Message:
        if message is None:
            return [marginal(net, functions, edge.separator)]
        with blamed_on(message):
            sent = message(unbuilt(net, functions, edge.separator), tuple(edge.separator))
        if not edge.separator.keys() >= set(sent.scope):
            raise RuleError(f"{message.place}: {message} must return a table over the separator")
        return [Factor(sent.scope, sent.table, net.semiring)]

    return send


def is_exact(net: Network, jointree: JoinTree, message: Formula) -> bool:
    """Whether at every clique, on every host, the message to the parent is the plain elimination of its inputs."""

    def eliminates(clique: FilledClique) -> bool:
        below = [tuple(jointree.separators[child]) for child in clique.children]
        scopes = [*(factor.scope for factor in clique.factors), *below]
        return only_eliminates(message, scopes, tuple(jointree.separators[clique.variable]))

    with net.link.setting_up():
        return net.link.total("exact", all(map(eliminates, jointree.cliques)), operator.and_)


def require_two_way_fit(net: Network, tree: JunctionTree, jointree: JoinTree, megabytes: float) -> None:
    """Refuse unless the exact messages of both directions fit, with the copies that computing one of them takes."""
    entries = [math.prod(sizes.values(), start=1.0) for sizes in jointree.own_separators()]
    with net.link.setting_up():
        whole, largest = net.link.total("memory", (sum(entries), max(entries, default=0.0)), sum_and_largest)
    tree.require_fit(megabytes, 2 * whole + _WORKING_COPIES * largest)


def sum_and_largest(one: tuple[Any, Any], other: tuple[Any, Any]) -> tuple[Any, Any]:
    return one[0] + other[0], np.maximum(one[1], other[1])


def table_wire(net: Network, jointree: JoinTree, codec: CodecName) -> Wire:
    """Numbers cross between hosts as bytes. Other elements go as they are."""
    if net.semiring.dtype is not np.float64:
        return PLAIN
    return Wire(
        lambda functions, edge: encode_message(functions, jointree.separators[edge], CODECS[codec]),
        lambda payload, edge: decode_message(payload, jointree.separators[edge], CODECS[codec], net.semiring),
    )


def costs_up(net: Network, jointree: JoinTree, send: Send, wire: Wire) -> Messages:
    """Each clique sends its parent `send(the edge, its factors and its children's functions)`."""

    def to_parent(clique: FilledClique, below: list[Message]) -> Message:
        return send(
            Edge(clique.variable, True, jointree.separators[clique.variable]),
            [*clique.factors, *itertools.chain(*below)],
        )

    return Messages(pass_up(net, jointree, "table", to_parent, wire), {})


def propagate_costs(net: Network, jointree: JoinTree, send: Send, wire: Wire) -> Messages:
    """Up and then down each edge goes `send(the edge, the sender's factors and the functions from its other edges)`."""
    up = costs_up(net, jointree, send, wire).up

    def to_children(clique: FilledClique, above: Message | None) -> Iterator[Message]:
        inputs = _all_but_each(clique.factors + (above or []), [up[child] for child in clique.children])
        for child, functions in zip(clique.children, inputs, strict=True):
            net.clock.check()
            yield send(Edge(child, False, jointree.separators[child]), functions)

    return Messages(up, pass_down(net, jointree, "table", to_children, wire))


def _all_but_each(known: list[Factor], messages: list[Message]) -> Iterator[list[Factor]]:
    """For each message, `known` and all the other messages. Halving spares a clique of many children quadratic time."""
    if len(messages) <= _FEW_CHILDREN:
        for skipped in range(len(messages)):
            yield [*known, *itertools.chain(*messages[:skipped], *messages[skipped + 1 :])]
        return
    first, second = messages[: len(messages) // 2], messages[len(messages) // 2 :]
    for half, other in ((first, second), (second, first)):
        yield from _all_but_each(combine_alike([*known, *itertools.chain(*other)]), half)


def combine_alike(functions: Sequence[Factor]) -> list[Factor]:
    """The functions, with those over the same variables combined."""
    alike: dict[frozenset[int], list[Factor]] = {}
    for function in functions:
        alike.setdefault(frozenset(function.scope), []).append(function)
    return [combine(*same) for same in alike.values()]


def propagate_solution(
    net: Network, jointree: JoinTree, messages: Messages, news: list[float] | None = None
) -> tuple[Ints, dict[int, Values]]:
    """Going down, each clique takes its first best tuple given its separator's values.

    Returns the own variables' assignment, and each own clique's tuple. The root's numbers in `news` go with the values,
    and overwrite those of the other hosts.
    """
    part, (free, first) = net.part, free_variables(net)
    chosen: dict[int, Values] = {}
    own: Values = {}

    def choose(clique: FilledClique, given: Values | None) -> list[Values]:
        values = chosen[clique.variable] = dict(given or {})
        functions = messages.below(clique)
        for variable, host in sorted(clique.decides.items()):
            functions = [function.given(values) for function in functions]
            if (preferences := marginal(net, functions, [variable])).scope:
                values |= preferences.best()
                if host == part.me:
                    own[variable] = values[variable]
                else:
                    net.link.send(host, "value", encode_values(values, preferences.sizes), ("own", variable))
        return [{variable: values[variable] for variable in jointree.separators[child]} for child in clique.children]

    numbers = struct.Struct(f"<{len(news := news or [])}d")

    def decode(payload: bytes, edge: int) -> Values:
        news[:] = numbers.unpack_from(payload)
        return decode_values(payload[numbers.size :], jointree.separators[edge])

    wire = Wire(lambda values, edge: numbers.pack(*news) + encode_values(values, jointree.separators[edge]), decode)
    pass_down(net, jointree, "value", choose, wire)
    for variable, host in jointree.decided_at.items():
        size = int(part.graph.size[np.searchsorted(part.variable_ids, variable)])
        own |= decode_values(net.link.receive(host, "value", ("own", variable)), {variable: size})
    assignment = np.where(free, undecided(net), first)
    assignment[np.searchsorted(part.variable_ids, list(own))] = list(own.values())
    return assignment, chosen


def propagate_bounds(
    net: Network, jointree: JoinTree, chosen: Mapping[int, Values], lower: float, extracted: int
) -> tuple[float, float, int]:
    """Over all hosts: the cost of the chosen tuples, the highest `lower`, and all `extracted`."""
    cost = float(net.semiring.one), 0.0
    for clique in jointree.cliques:
        for factor in clique.factors:
            entry = float(watched(factor.table)[tuple(chosen[clique.variable][v] for v in factor.scope)])
            cost = times_precisely(net.semiring, cost, (entry, 0.0))

    def join(one: _Bounds, other: _Bounds) -> _Bounds:
        return *times_precisely(net.semiring, one[:2], other[:2]), max(one[2], other[2]), one[3] + other[3]

    high, low, lower, extracted = net.link.total("bound", (*cost, lower, extracted), join)
    return rounded(high, low), lower, extracted
