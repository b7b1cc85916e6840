"""Rounds in which leaders propose moves of their groups, and those whom a move concerns vote on it."""

import numpy as np

from ringbound.algorithms.local_search.group_search import GroupSearch, Standing
from ringbound.algorithms.local_search.neighbourhood import spread
from ringbound.algorithms.local_search.search import round_seed
from ringbound.engine.arrays import Floats, Ints, row_entries, row_of_entry
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.patterns import received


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
    search.solve(drawn[search.findings.stale[drawn] > 0])
    return np.intersect1d(drawn, search.gainful())


def vote(search: GroupSearch, proposals: Ints) -> Ints:
    """Each variable backs the best proposal that changes it or a neighbour. Returns those that nobody turned down."""
    ids, reach, findings = search.view.variable_ids, search.criterion.radius + 1, search.findings
    groups, variables = _concerned(search, proposals)
    claims = np.column_stack(
        [ids[variables], -findings.mended[groups], -findings.saved[groups], ids[search.groups.leader[groups]]]
    )
    claims = _heard(search, "proposal", claims, reach)
    claims = claims[np.isin(claims[:, 0], ids[search.view.own_variables])]
    claims = claims[np.lexsort(claims.T[::-1])]
    outvoted = np.unique(claims[1:, 3][claims[1:, 0] == claims[:-1, 0]])
    return proposals[~np.isin(ids[search.groups.leader[proposals]], _heard(search, "vote", outvoted, reach))]


def move(search: GroupSearch, winners: Ints) -> None:
    """The winners tell their members to move."""
    slots = _changes(search, winners)
    search.values[search.groups.members[slots]] = search.findings.values[slots]
    _learn(search, "move", search.groups.members[slots], search.criterion.radius)


def own_values(search: GroupSearch) -> Ints:
    """The values as an assignment of the host's part, which is shared once they have been gathered."""
    return search.values[np.searchsorted(search.view.variable_ids, search.net.part.variable_ids)]


def overall_standing(search: GroupSearch) -> Standing:
    return search.net.link.total("standing", search.standing(), Standing.join)


def _changes(search: GroupSearch, groups: Ints) -> Ints:
    """Where among all members these groups' moves change a value."""
    slots = row_entries(search.groups.start, groups)
    return slots[search.findings.values[slots] != search.values[search.groups.members[slots]]]  # type: ignore[no-any-return]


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
