"""A reconstruction of KOPT, the synchronous search for k-size optima by Katagishi and Pearce.

It follows what Yin, Kiekintveld, Kumar and Tambe say of it in "Local Optimal Solutions for DCOP: New Criteria, Bound,
and Algorithm": lockstep rounds, any k, and no move that fails. The details may differ from the original's.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ringbound.algorithms.local_search.group_search import DEFAULT_EFFORT, GroupSearch, GroupTotals, with_totals
from ringbound.algorithms.local_search.groups import GroupShape
from ringbound.algorithms.local_search.neighbourhood import spread
from ringbound.algorithms.local_search.search import round_seed, starting_progress
from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.engine.arrays import Floats, Ints, row_entries, row_of_entry
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.runtime import Progress


@algorithm("kopt", guarantee="bound", runtimes=("local", "agents"), needs=ORDER, wide=True)
def kopt(net: Network, *, k: int = 3, effort: int = DEFAULT_EFFORT) -> Iterator[Progress]:
    """Synchronous search for a k-size optimum, with its guarantee (a reconstruction of KOPT)."""
    require_range("effort", effort, 1)
    criterion = GroupShape(k=k)
    yield starting_progress(net)
    search = GroupSearch(net, criterion, effort)
    gather_values(search)
    for number in itertools.count():
        move(search, vote(search, propose(search, number)))
        gather_values(search)
        assignment, totals = own_values(search), overall_totals(search)
        yield with_totals(Progress(assignment, total_cost(net, assignment, shared=True)), criterion, totals)
        if not totals.unsettled:
            return


def gather_values(search: GroupSearch) -> None:
    """Every leader learns the values in and around its groups."""
    own = search.view.own_variables
    _learn(search, "value", own, search.criterion.radius + 1)


def propose(search: GroupSearch, number: int) -> Ints:
    """Each leader solves one of its groups, drawn from those that may still gain. Returns those that do."""
    open_groups = np.union1d(search.stale(), search.gainful())
    leaders, first, counts = np.unique(search.groups.leader[open_groups], return_index=True, return_counts=True)
    draws = uniforms(round_seed(search.net.seed, number), search.view.variable_ids[leaders], np.zeros_like(leaders))
    drawn = open_groups[first + (draws * counts).astype(np.int64)]
    search.solve(drawn[search.best.stale[drawn] > 0])
    return np.intersect1d(drawn, search.gainful())


def vote(search: GroupSearch, proposals: Ints) -> Ints:
    """Each variable backs the best proposal that changes it or a neighbour. Returns those that nobody turned down."""
    ids, reach, best = search.view.variable_ids, search.criterion.radius + 1, search.best
    groups, variables = _concerned(search, proposals)
    claims = np.column_stack(
        [ids[variables], -best.mended[groups], -best.saved[groups], ids[search.groups.leader[groups]]]
    )
    claims = _heard(search, "proposal", claims, reach)
    claims = claims[np.isin(claims[:, 0], ids[search.view.own_variables])]
    claims = claims[np.lexsort(claims.T[::-1])]
    outvoted = np.unique(claims[1:, 3][claims[1:, 0] == claims[:-1, 0]])
    return proposals[~np.isin(ids[search.groups.leader[proposals]], _heard(search, "vote", outvoted, reach))]


def move(search: GroupSearch, winners: Ints) -> None:
    """The winners tell their members to move."""
    slots = _changes(search, winners)
    search.values[search.groups.members[slots]] = search.best.values[slots]
    _learn(search, "move", search.groups.members[slots], search.criterion.radius)


def own_values(search: GroupSearch) -> Ints:
    """The values as an assignment of the host's part, which is shared once they have been gathered."""
    return search.values[np.searchsorted(search.view.variable_ids, search.net.part.variable_ids)]


def overall_totals(search: GroupSearch) -> GroupTotals:
    return search.net.link.total("standing", search.totals(), GroupTotals.join)


def _changes(search: GroupSearch, groups: Ints) -> Ints:
    """Where among all members these groups' moves change a value."""
    slots = row_entries(search.groups.start, groups)
    return slots[search.best.values[slots] != search.values[search.groups.members[slots]]]  # type: ignore[no-any-return]


def _concerned(search: GroupSearch, proposals: Ints) -> tuple[Ints, Ints]:
    """Each proposal with each variable that it changes or that is next to one."""
    graph, slots = search.view.graph, _changes(search, proposals)
    groups, changed = row_of_entry(search.groups.start)[slots], search.groups.members[slots]
    factors = graph.edge_factor[graph.incident[row_entries(graph.incident_start, changed)]]
    group_of_factor = np.repeat(groups, np.diff(graph.incident_start)[changed])
    groups = np.concatenate([groups, np.repeat(group_of_factor, np.diff(graph.scope_start)[factors])])
    variables = np.concatenate([changed, graph.edge_variable[row_entries(graph.scope_start, factors)]])
    return np.divmod(np.unique(groups * len(graph.size) + variables), max(len(graph.size), 1))


def _heard(search: GroupSearch, kind: str, rows: Floats, hops: int) -> Floats:
    return np.concatenate(list(spread(search.net, kind, rows, hops).values()))


def _learn(search: GroupSearch, kind: str, variables: Ints, hops: int) -> None:
    """Publish these variables' values, and take in what others publish."""
    known = search.view.variable_ids

    def take(news: tuple[Ints, Ints]) -> None:
        ids, values = received.indices(news[0]), received.indices(news[1], len(news[0]))
        places = np.minimum(np.searchsorted(known, ids), len(known) - 1)
        places, values = places[known[places] == ids], values[known[places] == ids]
        search.values[places] = received.indices(values, end=search.view.graph.size[places])

    spread(search.net, kind, (known[variables], search.values[variables]), hops, take)
