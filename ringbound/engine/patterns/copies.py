"""Keeping a bound true where several hosts each update their own copy of an amount.

Every host of a factor runs the same update, which spares a message. A user's code may give each a different result, and
the sites' minima would then not add up to a bound. So once such code has run, a checksum travels with every bound.
"""

import hashlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ringbound.engine.arrays import Array, Ints
from ringbound.engine.link import RunFailed
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import share, whole_halo
from ringbound.engine.rules.definition import Formula
from ringbound.semiring import SEMIRINGS

T = TypeVar("T")

MODULUS = 2**62  # amounts are read as digits of 16 bits, so copies that differ pass with a chance below 2**-46


class CopiesDiffer(RunFailed):
    """Every host raises it at once, in place of a bound."""


def note_replicated(net: Network, formula: Formula) -> None:
    """Say that all hosts of a factor are about to run this formula on their copies of `net.moved`."""
    if not (net.replicated or net.link.alone) and not (formula.built_in and net.semiring in SEMIRINGS.values()):
        net.replicated = str(formula)


def checksum(net: Network) -> int:
    """This host's term of a sum that is a multiple of `MODULUS` if each copy of an amount equals its owner's."""
    positions, weights = net.plans.get(checksum) or net.plans.setdefault(checksum, _weights(net))
    return int(weights.dot(np.frombuffer(net.moved[positions], np.uint16))) % MODULUS


def on_agreed_amounts(net: Network, work_out: Callable[[], T], *derived: Array) -> T:
    """Work out a bound. If copies differ, each variable's host imposes its own amounts, and it is worked out again.

    `derived` are further arrays of amounts, made from the network's, on which the bound rests.
    """
    try:
        return work_out()
    except CopiesDiffer as difference:
        if (note := f"{difference}, so each variable's owner decided what it moved.") not in net.notes:
            net.notes.append(note)
    for amounts in (net.moved, *derived):
        share(net, "amount", amounts, "edge vector")
    return work_out()


def _weights(net: Network) -> tuple[Ints, Array]:
    """Two hosts draw the same weights for what one would send the other. One adds, and the other subtracts."""
    halo, me, digits = whole_halo(net, "edge vector"), net.part.me, net.moved.itemsize // 2
    positions, weights = [np.empty(0, np.int64)], [np.empty(0, np.uint64)]
    for is_sender, shares in ((True, halo.outgoing), (False, halo.incoming)):
        for host, some in shares:
            pair = f"{me} {host}" if is_sender else f"{host} {me}"
            drawn = np.frombuffer(hashlib.shake_128(pair.encode()).digest(8 * digits * len(some)), "<u8")
            positions.append(some)
            weights.append(drawn if is_sender else -drawn)
    return np.concatenate(positions), np.concatenate(weights)
