"""The groups of variables that may change together, and their leaders.

A leader needs only the constraints within `radius` hops to find its groups, so agents use the same functions.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ringbound.algorithms.local_search.group_moves import LedGroups
from ringbound.engine.arrays import Ints, offsets, row_entries
from ringbound.engine.clock import Clock
from ringbound.engine.problem.graph import Graph
from ringbound.errors import TooLargeError, UsageError

MOST_MEMBERS = 10_000_000

Neighbours = Callable[[int], frozenset[int]]


@dataclass(frozen=True)
class GroupShape:
    """What may change together: all variables within `t` hops of one, or any `k` connected ones."""

    t: int | None = None
    k: int | None = None

    def __post_init__(self) -> None:
        if (self.t is None) == (self.k is None):
            raise UsageError("give either the parameter t or the parameter k")
        for name, value, least in (("t", self.t, 0), ("k", self.k, 1)):
            if value is not None and value < least:
                raise UsageError(f"parameter {name} must be at least {least}, not {value}")

    @property
    def radius(self) -> int:
        """How far from its leader a member can be."""
        return (self.t or 0) if self.k is None else self.k // 2

    def __str__(self) -> str:
        return f"{self.t}-distance" if self.k is None else f"{self.k}-size"


def groups_led_by(leaders: Ints, graph: Graph, criterion: GroupShape, clock: Clock) -> LedGroups:
    """The groups of these leaders. Over all leaders, each largest set that the criterion allows comes up once."""
    neighbours, members, sizes, led_by = neighbours_in(graph), list[int](), [], []
    ball = functools.lru_cache(4096)(functools.partial(within, neighbours, criterion.radius))
    for leader in leaders.tolist():
        clock.check()
        if criterion.k is None:
            found: Iterator[frozenset[int]] = iter(() if _is_redundant(leader, ball) else (ball(leader),))
        else:
            candidates = _connected_sets(leader, criterion.k, ball(leader), neighbours, clock)
            found = (group for group in candidates if _most_central(group, neighbours) == leader)
        for group in found:
            members += sorted(group)
            sizes.append(len(group))
            led_by.append(leader)
            if len(members) > MOST_MEMBERS:
                raise TooLargeError(
                    f"the {criterion} groups have over {MOST_MEMBERS:,} members in all; choose smaller ones"
                )
    return LedGroups(offsets(sizes), np.array(members, np.int64), np.array(led_by, np.int64))


def neighbours_in(graph: Graph) -> Neighbours:
    """A function that gives the variables that share a factor with a variable."""
    factors = graph.edge_factor[graph.incident]
    others = graph.edge_variable[row_entries(graph.scope_start, factors)].tolist()
    start = offsets(np.diff(graph.scope_start)[factors])[graph.incident_start].tolist()
    return functools.cache(lambda variable: frozenset(others[start[variable] : start[variable + 1]]) - {variable})


def within(neighbours: Neighbours, hops: int, centre: int) -> frozenset[int]:
    """The variables at most so many hops from the centre."""
    reached = rim = frozenset([centre])
    while rim and hops:
        rim = frozenset().union(*map(neighbours, rim)) - reached
        reached, hops = reached | rim, hops - 1
    return reached


def _is_redundant(leader: int, ball: Callable[[int], frozenset[int]]) -> bool:
    """Whether another ball holds this one, and is larger or has a lower centre. So a covering ball always remains."""
    own = ball(leader)
    return any(own < ball(other) or (other < leader and own == ball(other)) for other in own)


def _connected_sets(
    first: int, size: int, allowed: frozenset[int], neighbours: Neighbours, clock: Clock
) -> Iterator[frozenset[int]]:
    """Each connected set of `size` allowed variables that holds `first`, or else its whole, smaller component."""
    if len(allowed) <= size:
        if len(allowed) == size or all(neighbours(variable) <= allowed for variable in allowed):
            yield allowed
        return
    # A set grows by one of its candidates. Earlier candidates are left out for good, so no set comes up twice.
    waiting = [(frozenset[int](), [first], frozenset([first]))]
    while waiting:
        clock.check()
        group, candidates, met = waiting.pop()
        for place, variable in enumerate(candidates):
            if len(group) + 1 == size:
                yield group | {variable}
            else:
                new = (neighbours(variable) & allowed) - met
                waiting.append((group | {variable}, candidates[place + 1 :] + sorted(new), met | new))


def _most_central(group: frozenset[int], neighbours: Neighbours) -> int:
    """The member that reaches all others in the fewest hops inside the group; of several, the lowest."""
    reach = {member: frozenset([member]) for member in sorted(group)}
    while True:
        for member, reached in reach.items():
            reach[member] = reached.union(*(neighbours(variable) & group for variable in reached))
            if len(reach[member]) == len(group):
                return member
