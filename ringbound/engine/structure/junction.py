"""Junction trees, planned from shapes alone before any table is built."""

import heapq
import math
import random
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Flags
from ringbound.engine.clock import Clock
from ringbound.engine.problem.graph import Graph
from ringbound.engine.structure.reordering import annealed
from ringbound.errors import TooLargeError

MAX_CLIQUE_ENTRIES = 1e30  # planning stops at a clique this large, far beyond any machine
_ENTRIES_PER_PLANNING_STEP = 400  # elimination handles about this many entries while planning scores one neighbour
_ENTRIES_PER_TRIAL = 30  # and this many while annealing tries one rotation
_TRIALS_PER_VARIABLE = 1000
_WORTH_ANNEALING = 1e8, 1e15  # entries; below this elimination is quick anyway, and above it stays out of reach
_MAX_WIDTH = 500
_MAX_ATTEMPTS = 200


class Clique(NamedTuple):
    """Where `variable` is eliminated. `separator` lists the other variables in the order of their elimination."""

    variable: int
    separator: tuple[int, ...]
    children: list[int]

    @property
    def parent(self) -> int | None:
        return self.separator[0] if self.separator else None


@dataclass(frozen=True)
class JunctionTree:
    """One clique per variable, named after it. A host knows its own cliques, children first, and the totals of all.

    `host` says where the cliques next to those are, unless it is this host.
    """

    cliques: list[Clique]
    host: Mapping[int, int]
    width: int
    largest_clique: float
    largest_message: float
    clique_entries: float
    message_entries: float

    def require_fit(self, megabytes: float, entries: float | None = None) -> None:
        """Refuse if so many doubles, by default those of the upward messages, take more than `megabytes`."""
        needed = 8 * (self.message_entries if entries is None else entries) / 1e6
        if needed > megabytes:
            raise TooLargeError(
                f"exact elimination will not fit: at induced width {self.width} its largest table has "
                f"{self.largest_message:.3g} entries, and all need {needed:.3g} MB where {megabytes:g} MB are allowed"
            )


def neighbour_sets(graph: Graph, free: Flags) -> list[set[int]]:
    """For each free variable, the free variables that share a factor with it."""
    neighbours: list[set[int]] = [set() for _ in range(len(free))]
    for distance in range(1, int(np.diff(graph.scope_start).max(initial=0))):
        first, second = graph.edge_variable[:-distance], graph.edge_variable[distance:]
        joined = (graph.edge_factor[:-distance] == graph.edge_factor[distance:]) & free[first] & free[second]
        for one, other in zip(first[joined].tolist(), second[joined].tolist(), strict=True):
            neighbours[one].add(other)
            neighbours[other].add(one)
    return neighbours


def plan_junction_tree(
    graph: Graph, free: Flags, clock: Clock, give_up_at: float = MAX_CLIQUE_ENTRIES, attempts: int = _MAX_ATTEMPTS
) -> JunctionTree:
    """The cheapest tree that min-fill and then annealing find, in at most `attempts` runs of each.

    The more elimination would cost, the longer the search. It counts steps and not time, so it always gives the same
    tree. Variables that are not `free` have one possible value, and so join nothing.
    """
    sizes, neighbours = np.where(free, graph.size, 1).tolist(), neighbour_sets(graph, free)
    best: JunctionTree | None = None
    effort = 0
    for attempt in range(attempts):
        ceiling = best.clique_entries if best else give_up_at
        order, steps = min_fill([set(row) for row in neighbours], sizes, attempt, ceiling, clock)
        effort += steps
        if len(order) == len(sizes):
            tree = tree_of_order(order, sizes)
            best = tree if best is None or tree.clique_entries < best.clique_entries else best
        if best is None:
            raise TooLargeError(f"exact elimination will not fit: a table would have over {give_up_at:.3g} entries")
        if effort * _ENTRIES_PER_PLANNING_STEP >= _search_budget(best):
            break
    assert best is not None
    trials = _TRIALS_PER_VARIABLE * len(sizes)
    for attempt in range(attempts - 1):
        affordable = (attempt + 1) * trials * _ENTRIES_PER_TRIAL <= _search_budget(best)
        if not affordable or not _WORTH_ANNEALING[0] < best.clique_entries < _WORTH_ANNEALING[1]:
            break
        shuffled = annealed({c.variable: c.separator for c in best.cliques}, neighbours, sizes, trials, attempt, clock)
        tree = tree_of_order(separators_of(shuffled, neighbours, clock), sizes)
        best = tree if tree.clique_entries < best.clique_entries else best
    return best


def _search_budget(tree: JunctionTree) -> float:
    """What each of the two searches may take, as the entries that elimination would handle meanwhile."""
    within_reach = tree.clique_entries < 1e11  # a search seldom gains more than a factor of 100
    return min(tree.clique_entries, 2e9 if within_reach else 5e8) / 3


def min_fill(
    neighbours: list[set[int]], sizes: list[int], attempt: int, ceiling: float, clock: Clock
) -> tuple[dict[int, set[int]], int]:
    """Eliminate variables while one has a clique within `ceiling`, using up `neighbours`.

    Returns each eliminated variable's separator, in order, and the effort spent. Attempt 0 is plain min-fill with ties
    going to the smaller table. Later attempts add noise, and odd ones weigh the fill by the domain sizes.
    """
    noise = random.Random(attempt)
    weight = [math.log(size) for size in sizes]
    limit = math.log(ceiling) + 1e-9
    clique = [weight[v] + sum(map(weight.__getitem__, row)) for v, row in enumerate(neighbours)]
    effort = len(sizes)
    # Twice the pairs of each variable's neighbours that are not yet neighbours themselves.
    apart = [sum(len(row) - 1 - len(row & neighbours[other]) for other in row) for row in neighbours]

    def score(variable: int) -> tuple[float, float, int]:
        nonlocal effort
        if clique[variable] > limit:
            return math.inf, 0.0, variable
        row = neighbours[variable]
        effort += len(row) + 4
        fill: float = apart[variable]
        if attempt % 2 and fill:
            fill = sum((len(row) - 1 - len(row & neighbours[other])) * weight[other] for other in row)
        return fill * noise.uniform(1, 1.3) if attempt > 1 else fill, round(clique[variable], 6), variable

    scores = [score(variable) for variable in range(len(sizes))]
    heap = sorted(scores)
    order: dict[int, set[int]] = {}
    while heap and heap[0][0] < math.inf:
        entry = heapq.heappop(heap)
        variable = entry[2]
        if variable in order or entry is not scores[variable]:
            continue
        clock.check()
        row = order[variable] = neighbours[variable]
        affected = set(row)
        for one in row:
            neighbours[one].discard(variable)
            apart[one] -= 2 * len(neighbours[one] - row)
            clique[one] -= weight[variable]
        for one in row:
            for other in row - neighbours[one] - {one}:
                affected |= (common := neighbours[one] & neighbours[other])
                for third in common:
                    apart[third] -= 2
                for end, new in ((one, other), (other, one)):
                    apart[end] += 2 * (len(neighbours[end]) - len(common))
                    neighbours[end].add(new)
                    clique[end] += weight[new]
        for other in sorted(affected):
            scores[other] = score(other)
            heapq.heappush(heap, scores[other])
    return order, effort


def separators_of(order: Iterable[int], neighbours: list[set[int]], clock: Clock) -> dict[int, set[int]]:
    """Each variable's separator, when all are eliminated in this order."""
    rank = {variable: position for position, variable in enumerate(order)}
    separators = {v: {other for other in neighbours[v] if rank[other] > position} for v, position in rank.items()}
    for separator in separators.values():
        clock.check()
        if len(separator) > _MAX_WIDTH:
            raise TooLargeError(f"exact elimination will not fit: a table would have over {_MAX_WIDTH} variables")
        if separator:
            parent = min(separator, key=rank.__getitem__)
            separators[parent] |= separator - {parent}
    return separators


def plan_pseudo_tree(graph: Graph, free: Flags, clock: Clock) -> JunctionTree:
    """The tree of a depth-first search that always turns to the variable with most neighbours, then the lowest."""
    neighbours = neighbour_sets(graph, free)

    def in_turn(variables: Iterable[int]) -> Iterator[int]:
        return iter(sorted(variables, key=lambda variable: (-len(neighbours[variable]), variable)))

    path, visited, finished = [(-1, in_turn(range(len(free))))], set(), []
    while path:
        following = next((variable for variable in path[-1][1] if variable not in visited), None)
        if following is None:
            finished.append(path.pop()[0])
        else:
            visited.add(following)
            path.append((following, in_turn(neighbours[following])))
    return tree_of_order(separators_of(finished[:-1], neighbours, clock), np.where(free, graph.size, 1).tolist())


def tree_of_order(order: Mapping[int, set[int]], sizes: list[int]) -> JunctionTree:
    """The tree of an elimination order, given as each variable's separator."""
    rank = {variable: position for position, variable in enumerate(order)}
    cliques = {v: Clique(v, tuple(sorted(separator, key=rank.__getitem__)), []) for v, separator in order.items()}
    for clique in cliques.values():
        if clique.parent is not None:
            cliques[clique.parent].children.append(clique.variable)
    messages = [math.prod(map(sizes.__getitem__, separator), start=1.0) for separator in order.values()]
    joints = [entries * sizes[variable] for variable, entries in zip(order, messages, strict=True)]
    width = max(map(len, order.values()), default=0)
    largest = max(joints, default=0), max(messages, default=0)
    return JunctionTree(list(cliques.values()), {}, width, *largest, sum(joints), sum(messages))
