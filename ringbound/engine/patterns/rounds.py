"""Rounds of a simultaneous factor rule, after each of which every variable takes the best value that it holds."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from ringbound.engine.arrays import Array, Ints
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.sums import add, rounded
from ringbound.engine.network import Network
from ringbound.engine.patterns.anytime import Anytime
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.decoding import best_held, choose_best_held, undecided
from ringbound.engine.patterns.exchange import whole_halo
from ringbound.engine.patterns.sweep import AT_ONCE, factor_sweep
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.rules.definition import Rule
from ringbound.engine.rules.stream import Stream, can_stream


def rounds(net: Network, rule: Rule, priced_on: Network | None) -> Iterator[tuple[Ints, float | None]]:
    """Each round's assignment, with its cost on a network of the same variables if one is given.

    It takes the network over: meanwhile, and afterwards, its amounts are up to date only if it is `watched`.
    """
    net.semiring.require("divide", f"moving amounts with rule {rule.name}")
    net.semiring.require("better", "choosing values")
    if net.link.alone and rule.built_in and not net.watched and can_stream(net.part):
        return _streamed(net, rule, priced_on)
    if priced_on is None:
        return zip(_assignments(net, rule, telling=True), itertools.repeat(None))
    anytime, halo = Anytime(priced_on), whole_halo(priced_on, "variable vector")

    def steps() -> Iterator[tuple[Ints, bool]]:
        for assignment in _assignments(net, rule, telling=False):
            anytime.share("holding", assignment, net.held, halo)
            yield assignment, True

    return anytime.follow(steps())


def _assignments(net: Network, rule: Rule, telling: bool) -> Iterator[Ints]:
    """Unless `telling`, it is for the caller to exchange the holdings between rounds.

    The runtime of several hosts takes each one's values as they are yielded, so those need no copy.
    """
    has_diagrams, values, alone = make_consistent(net), undecided(net), net.link.alone
    sweep, plain, heard = factor_sweep(net, rule, AT_ONCE), not rule.compiled, False
    layout = _Vectors(*(getattr(net.graph, name) for name in _Vectors._fields))
    choose = net.fitted(_hold_and_choose).bound(layout, net.unary, net.moved, net.held, net.part.own_variables, values)
    while True:
        sweep.run(net, plain, heard)
        choose()
        net.sweeps, heard = net.sweeps + 1, not telling
        yield best_held(net) if has_diagrams else values.copy() if alone else values


class _Vectors(NamedTuple):
    """All of a graph that this kernel reads. On a host with one variable, passing an array costs more than using it."""

    size: Ints
    value_start: Ints
    edge_variable: Ints
    edge_start: Ints


@kernel
def _hold_and_choose(graph: _Vectors, unary: Array, moved: Array, held: Array, variables: Ints, values: Ints) -> None:
    refresh_holdings(graph, unary, moved, held)
    choose_best_held(variables, graph, held, values)


def _streamed(net: Network, rule: Rule, priced_on: Network | None) -> Iterator[tuple[Ints, float | None]]:
    """A sweep prices the assignment before it, so they run one round ahead."""
    make_consistent(net)
    stream, constant = Stream(net.part, rule, net.unary, net.held, net.moved, net.threads), float(net.part.constant)
    stream.sweep(net.sweeps)
    try:
        while True:
            values, net.sweeps = stream.values.copy(), net.sweeps + 1
            cost = stream.sweep(net.sweeps)
            if priced_on is net:
                yield values, rounded(*add(*cost, constant))
            else:
                yield values, None if priced_on is None else total_cost(priced_on, values)
    finally:  # for a later run to start from
        net.moved[:] = stream.moved()[: len(net.moved)]
