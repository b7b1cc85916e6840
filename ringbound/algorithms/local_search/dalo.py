"""Distributed asynchronous local optimization, for t-distance and k-size optima.

Section 4 of Yin, Kiekintveld, Kumar and Tambe, "Local Optimal Solutions for DCOP: New Criteria, Bound, and Algorithm".
"""

import functools
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ringbound.algorithms.local_search.group_search import DEFAULT_EFFORT, GroupSearch, with_totals
from ringbound.algorithms.local_search.groups import GroupShape
from ringbound.algorithms.local_search.locking import LONGEST_BACKOFF, READ, Commit, Locking
from ringbound.algorithms.local_search.neighbourhood import spread
from ringbound.algorithms.local_search.search import starting_progress
from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.engine.arrays import Ints
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.runtime import Progress


@algorithm("dalo", guarantee="bound", runtimes=("local", "agents"), needs=ORDER, wide=True)
def dalo(
    net: Network,
    *,
    t: int | None = None,
    k: int | None = None,
    effort: int = DEFAULT_EFFORT,
    subset_locking: bool = True,
    window: float = 6,
    list_moves: bool = False,
) -> Iterator[Progress]:
    """Asynchronous search for a t-distance optimum (by default t = 1) or a k-size optimum, with its guarantee.

    A group's search gives up after reading `effort` entries. The rest concerns agents: with `subset_locking` a move
    locks only what changes and its neighbours, and requests are pooled for `window` time units so that the largest gain
    is served first (partial synchronization; 0 turns it off). `list_moves` adds every commit to the statistics.
    """
    require_range("effort", effort, 1)
    require_range("window", window, 0, LONGEST_BACKOFF)
    criterion = GroupShape(1 if t is None and k is None else t, k)
    if net.link.alone:
        yield starting_progress(net)
        yield from _in_turn(GroupSearch(net, criterion, effort))
    else:
        host = Locking(GroupSearch(net, criterion, effort), subset_locking, window)
        yield from host.run(observe=CommitObserver(list_moves), reliable=True)
        yield _when_quiet(host, list_moves)


def _when_quiet(host: Locking, list_moves: bool) -> Progress:
    """Once no message is on its way, the hosts check together that no group can gain."""
    search, net = host.search, host.net
    values = search.values[search.view.variable_ids.searchsorted(net.part.variable_ids)]
    # A leader judges its groups by the values that it has heard, so check those against the owners' own.
    owners = spread(
        net, "standing", {v: int(search.values[host.index[v]]) for v in host.variables}, search.criterion.radius + 1
    )
    held = {variable: value for own in owners.values() for variable, value in own.items()}
    outdated = any(held[variable] != search.values[index] for variable, index in host.index.items())
    totals = search.totals()
    totals = totals._replace(unsettled=totals.unsettled + outdated)
    totals, tally = net.link.total(
        "standing", (totals, Tally.of(host, list_moves)), lambda a, b: (a[0].join(b[0]), a[1].join(b[1]))
    )
    return with_totals(Progress(values, statistics=tally.statistics(list_moves)), search.criterion, totals)


def _in_turn(search: GroupSearch) -> Iterator[Progress]:
    """With nobody to coordinate with, the groups simply move one after another."""
    while True:
        search.solve(search.stale(), moving=True)
        totals = search.totals()
        progress = Progress(search.values.copy(), total_cost(search.net, search.values))
        yield with_totals(progress, search.criterion, totals)
        if not totals.unsettled:
            return


class Tally(NamedTuple):
    """What some hosts have done. `moves` are there only if they are to be listed."""

    commits: int
    conflicts: int
    evaluations: int
    locks_held: int
    gain: float
    locked: int
    moves: list[Commit]

    @classmethod
    def of(cls, host: Locking, listing: bool) -> Self:
        counts = len(host.commits), host.conflicts, host.search.reads, len(host.locks.held)
        return cls(*counts, host.gained, host.locked, host.commits if listing else [])

    def join(self, other: "Tally") -> "Tally":
        return Tally(*map(operator.add, self, other))

    def statistics(self, listing: bool) -> dict[str, Any]:
        found: dict[str, Any] = {key: getattr(self, key) for key in ("commits", "conflicts", "evaluations")}
        found |= {"gain_per_locked_variable": self.gain / max(self.locked, 1), "locks_held": self.locks_held}
        return (
            found | {"moves": [_move(commit) for commit in sorted(self.moves, key=lambda c: c.time)]}
            if listing
            else found
        )


def _move(commit: Commit) -> dict[str, Any]:
    time, (mended, saved), claims = commit
    changes = [[claim.variable, claim.value] for claim in claims if claim.value != READ]
    return {"time": time, "gain": saved, "mended": int(mended), "locked": len(claims), "changes": changes}


class CommitObserver:
    """What the search reports while it runs. With `listing`, the statistics have every move.

    Commits arrive at different times, so the values that hosts hold pass through mixtures that may be worse. What is
    reported is the *committed* assignment, in which each move counts whole or not at all.
    """

    def __init__(self, listing: bool) -> None:
        self.listing = listing
        self._values: Ints | None = None
        self._read: dict[int, int] = {}
        self._versions: dict[int, int] = {}

    def __call__(self, hosts: Sequence[Locking], quiet: bool) -> Progress:
        """Where all hosts can be seen, a move counts from the moment that its leader decides on it."""
        commits = [commit for host in hosts for commit in host.commits[self._read.get(host.me, 0) :]]
        self._read, changed = {host.me: len(host.commits) for host in hosts}, bool(commits) or self._values is None
        if self._values is None:
            self._values = np.array([news[2] for news in sorted(n for h in hosts for n in h.first_values)], np.int64)
        for variable, version, value in (claim for commit in commits for claim in commit.claims):
            if value != READ and version >= self._versions.get(variable, 0):
                self._values[variable], self._versions[variable] = value, version + 1
        tally = functools.reduce(Tally.join, (Tally.of(host, self.listing) for host in hosts))
        return Progress(self._values.copy() if changed else None, statistics=tally.statistics(self.listing))

    def own_view(self, host: Locking) -> dict[int, int]:
        """Where they cannot, a leader shows no values until its commit, at a hop in each unit of time, has arrived."""
        if host.commits and host.now < host.commits[-1].time + host.search.criterion.radius + 1:
            return {}
        return {variable: int(host.search.values[host.index[variable]]) for variable in host.variables}
