"""Ways to approximate a message by functions of at most r variables.

From Pujol-Gonzalez, Cerquides, Meseguer and Rodriguez-Aguilar, "Communication-constrained DCOPs: Message approximation
in GDL with function filtering", sections 5 and 6.
"""

import functools
import itertools
from collections.abc import Callable

from ringbound.algorithms.exact.approximation import (
    MiniBucket,
    Partition,
    Remainder,
    Strategy,
    largest_entry,
    mean_entry,
)
from ringbound.algorithms.exact.zero_tracking import ZeroTable
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.rules.loading import load_named
from ringbound.errors import look_up

_registered: dict[str, Strategy] = {}


def bottom_up(name: str) -> Callable[[Callable[[Partition], None]], Strategy]:
    """Register a function that merges the groups of a `Partition` as a strategy."""
    return lambda steer: _register(Strategy(name.lower(), steer, top_down=False))


def top_down(name: str) -> Callable[[Callable[[Remainder], None]], Strategy]:
    """Register a function that extracts functions from a `Remainder`, whose minimum is extracted already."""
    return lambda steer: _register(Strategy(name.lower(), steer, top_down=True))


def _register(strategy: Strategy) -> Strategy:
    _registered[strategy.name] = strategy
    return strategy


def find_strategy(given: str | Strategy) -> Strategy:
    """A strategy itself, by its name, or from FILE.py:NAME, which runs that file."""
    if isinstance(given, Strategy):
        return given
    if ".py:" in str(given):
        return load_named(given, Strategy, "strategy", "lacks the @top_down(name) or @bottom_up(name) decorator")
    return look_up("strategy", given, _registered)


@bottom_up("scope")
def scope_based(partition: Partition) -> None:
    """The group of most variables takes in all that it can, and then the next."""
    waiting = sorted(partition.groups, key=lambda group: -len(group.scope))
    while waiting:
        head, *rest = waiting
        waiting = []
        for group in rest:
            if partition.combinable(head, group):
                head = partition.merge(head, group)
            else:
                waiting.append(group)


def _content_based(partition: Partition, norm: Callable[[Factor], float]) -> None:
    """Merge the pair that raises the message most, until none is combinable."""

    @functools.cache
    def gain(pair: tuple[MiniBucket, MiniBucket]) -> float:
        return norm(partition.gain(*pair))

    while pairs := [pair for pair in itertools.combinations(partition.groups, 2) if partition.combinable(*pair)]:
        partition.merge(*max(pairs, key=gain))


@bottom_up("lre")
def local_relative_error(partition: Partition) -> None:
    _content_based(partition, mean_entry)


@bottom_up("lmre")
def local_maximum_relative_error(partition: Partition) -> None:
    _content_based(partition, largest_entry)


def _brute_force(remainder: Remainder, norm: Callable[[Factor], float]) -> None:
    """Compute every marginal and extract the largest, until all are zero. One that is zero stays so."""
    subsets = remainder.subsets()
    while gains := {subset: gain for subset in subsets if (gain := norm(remainder.marginal(subset))) > 0}:
        best = max(gains, key=gains.__getitem__)
        remainder.extract(best)
        subsets = [subset for subset in gains if subset != best]


@top_down("brute-force")
def brute_force(remainder: Remainder) -> None:
    _brute_force(remainder, mean_entry)


@top_down("brute-force-max")
def brute_force_by_maximum(remainder: Remainder) -> None:
    _brute_force(remainder, largest_entry)


@top_down("zero-tracking")
def zero_tracking(remainder: Remainder) -> None:
    """Extract the marginal with the most entries that are not zero, which the table of zeros tells."""
    zeros = ZeroTable(remainder)
    while subset := zeros.most_informative():
        remainder.extract(subset)
        zeros.update()
