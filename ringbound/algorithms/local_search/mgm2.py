"""MGM-2: local search by pairs of neighbours, which never gets worse. It gives no bound.

After Maheswaran, Pearce and Tambe. An offer is what each of the offerer's values costs apart from its partner, who
has the constraints between them and so can price every joint move, also those that only help the pair as a whole.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.local_search.moves import COIN, TIE, Scores, draw_best_value
from ringbound.algorithms.local_search.search import LocalSearch, local_cost
from ringbound.algorithms.registry import algorithm, require_range
from ringbound.engine.arrays import Array, Flags, Floats, Ints, row_entries
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import formula, raw
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import best_value, scores, uncut
from ringbound.engine.patterns.exchange import share, share_between
from ringbound.engine.patterns.formulas import visiting
from ringbound.engine.problem.graph import FROM_CHILD, Graph, arity_of, factor_of, first_edge, size_of, value_start
from ringbound.engine.rules.definition import Formula
from ringbound.engine.rules.sites import Site
from ringbound.engine.runtime import Progress

_NOBODY = _UNHEARD = -1
_PARTNER = 3  # what a random number is for, after those of single moves
_NOISE = 1e-12  # a relative gain below this may be rounding
# The columns of a deal: the constraints mended and the cost saved, a rank for ties, and the value to take.
_MENDED, _SAVED, _RANK, _VALUE = range(4)


@algorithm("mgm2", guarantee="none", wide=True)
def mgm2(net: Network, *, probability: float = 0.5) -> Iterator[Progress]:
    """Monotone local search in which two neighbours may move together.

    `probability` is the chance that a variable makes an offer in a round, and so accepts none.
    """
    require_range("probability", probability, 0, 1)
    search = LocalSearch(net, local_cost)
    pairs = Pairs(search, local_cost)

    def step() -> None:
        search.find_best_moves()
        pairs.offer(probability)
        pairs.accept_best_offers()
        pairs.compare_gains()
        pairs.confirm_and_move()

    yield from search.repeat(step, settles=False)


class Round(NamedTuple):
    """What is known of each variable in this round. An offer is a cost and a count of broken constraints per value."""

    asked: Ints  # to whom it has made an offer
    partner: Ints
    offer_cost: Floats
    offer_broken: Floats


class Pairs:
    """The steps of a round, each of which ends with one exchange."""

    def __init__(self, search: LocalSearch, local_cost: Formula) -> None:
        net, count, entries = search.net, len(search.values), len(search.net.part.unary)
        self.net, self.search, self._offers = net, search, np.zeros((2, entries))
        self.round = Round(np.full(count, _NOBODY), np.full(count, _NOBODY), *self._offers)
        self.deals, self.go = np.zeros((count, 4)), np.zeros(count, bool)
        self._offer, self._accept = (
            visiting(net, step, scores, local_cost, known=search.values, role=uncut(net).copy())
            for step in (_offer, _accept)
        )

    def offer(self, probability: float) -> None:
        """By chance, a variable makes an offer to a random neighbour. The other neighbours get an empty message."""
        net, part, asked = self.net, self.net.part, self.round.asked
        asked[:] = self.round.partner[:] = _NOBODY
        chance = self.search.seed, float(probability)
        self._offer(part.own_variables, part.variable_ids, part.unary, self.round, *chance)
        if net.link.alone:
            return
        messages = dict.fromkeys(part.neighbours, b"")
        offerers = np.flatnonzero(asked >= 0)
        for host in set(part.host[asked[offerers]].tolist()) - {part.me}:
            some = offerers[part.host[asked[offerers]] == host]
            names = part.variable_ids[np.concatenate([some, asked[some]])]
            messages[host] = np.concatenate([[len(some)], names, self._offers[:, self._slots(some)].ravel()]).tobytes()
        for host, message in messages.items():
            net.link.send(host, "offer", message)
        for message in filter(None, [net.link.receive(host, "offer") for host in part.neighbours]):
            numbers = np.frombuffer(message)
            end = 1 + 2 * int(numbers[0])
            some, receivers = part.variable_ids.searchsorted(numbers[1:end]).reshape(2, -1)
            asked[some], self._offers[:, self._slots(some)] = receivers, numbers[end:].reshape(2, -1)

    def accept_best_offers(self) -> None:
        """A variable that made no offer takes the joint move that gains most, if it beats what either gains alone."""
        net, part, asked = self.net, self.net.part, self.round.asked
        self.deals[:, :_RANK], self.deals[:, _RANK] = self.search.gains, -part.variable_ids
        self.deals[:, _VALUE], offerers = _NOBODY, np.flatnonzero(asked >= 0)
        heard = offerers[part.owned[asked[offerers]]]
        replies, partner = self.deals.copy(), self.round.partner
        self._accept(heard, part.variable_ids, part.unary, self.round, replies)
        share_between(net, "reply", replies, offerers, part.host[asked[offerers]], part.host[offerers])
        agreed = replies[offerers, _VALUE]
        accepted = offerers[(agreed >= 0) & (agreed < part.graph.size[offerers])]
        partner[accepted], partner[asked[accepted]] = asked[accepted], accepted
        self.deals[partner >= 0] = replies[partner >= 0]

    def compare_gains(self) -> None:
        """Each variable learns whether it, or its pair, gains more than all its other neighbours."""
        bids = self.deals[:, :_VALUE].copy()
        share(self.net, "gain", bids, "variable")
        self.go[:] = False
        self.net.fitted(_compare)(self.net.part.own_variables, self.net.part.graph, bids, self.round.partner, self.go)

    def confirm_and_move(self) -> None:
        """Partners move if both have won. A single variable does as in MGM."""
        net, part, search, partner = self.net, self.net.part, self.search, self.round.partner
        paired = np.flatnonzero(partner >= 0)
        share_between(net, "go", self.go, paired, part.host[paired], part.host[partner[paired]])
        state = search.scores, partner, self.deals, self.go, search.values, search.seed
        _move(part.own_variables, part.variable_ids, part.graph, *state)
        search.share_values()

    def _slots(self, variables: Ints) -> Ints:
        return row_entries(self.net.part.graph.value_start, variables)


@kernel
def _offer(
    graph: Graph, site: Site, variables: Ints, ids: Ints, unary_: Floats, round_: Round, seed: int, probability: float
) -> None:
    g, s, unary, r = raw(graph), raw(site), raw(unary_), raw(round_)
    for variable in variables:
        if uniform(seed, ids[variable], COIN) < probability:
            r.asked[variable] = _draw_neighbour(g, ids, variable, int(uniform(seed, ids[variable], _PARTNER) * 2**32))
        if r.asked[variable] != _NOBODY:
            _score_apart(g, s, unary, variable, r.asked[variable])
            for value in range(size_of(g, variable)):
                slot = value_start(g, variable) + value
                r.offer_cost[slot], r.offer_broken[slot] = s.out[value], s.broken[value]


def _draw_neighbour(g: Graph, ids: Ints, variable: int, seed: int) -> int:
    """Each neighbour has the same chance, however many constraints lead to it."""
    chosen, lowest = _NOBODY, 1.0
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        factor = factor_of(g, g.incident[k])
        for edge in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
            other = g.edge_variable[edge]
            if other != variable and uniform(seed, ids[other], 0) < lowest:
                chosen, lowest = other, uniform(seed, ids[other], 0)
    return chosen


def _score_apart(g: Graph, s: Site, unary: Array, variable: int, partner: int) -> int:
    """Score a variable without the factors that it shares with its partner. List those in `s.edges`, and count them."""
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        factor = factor_of(g, g.incident[k])
        for edge in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
            if g.edge_variable[edge] == partner:
                s.role[g.incident[k]] = _UNHEARD
    best_value(g, s, unary, variable)
    shared = 0
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        if s.role[g.incident[k]] == _UNHEARD:
            s.role[g.incident[k]], s.edges[shared] = FROM_CHILD, g.incident[k]
            shared += 1
    return shared


@kernel
def _accept(graph: Graph, site: Site, offerers: Ints, ids: Ints, unary_: Floats, round_: Round, deals: Floats) -> None:
    g, s, unary, r = raw(graph), raw(site), raw(unary_), raw(round_)
    for offerer in offerers:
        variable = r.asked[offerer]
        if r.asked[variable] != _NOBODY:
            continue
        shared = _score_apart(g, s, unary, variable, offerer)
        cost, broken = _joint_scores(g, s, r, offerer, variable, shared)
        theirs, own = _best_joint_move(cost, broken, s.known[offerer], s.known[variable])
        now = s.known[offerer], s.known[variable]
        saved = cost[now] - cost[theirs, own]
        gain = broken[now] - broken[theirs, own], saved if abs(saved) > _NOISE * abs(cost[now]) else 0.0
        if theirs != now[0] and own != now[1] and gain > (deals[variable, _MENDED], deals[variable, _SAVED]):
            if r.partner[variable] != _NOBODY:
                deals[r.partner[variable], _VALUE] = _NOBODY
            r.partner[variable], rank = offerer, -min(ids[variable], ids[offerer])
            for member, value in ((variable, own), (offerer, theirs)):
                deals[member, _MENDED], deals[member, _SAVED] = gain
                deals[member, _RANK], deals[member, _VALUE] = rank, value


def _joint_scores(g: Graph, s: Site, r: Round, offerer: int, variable: int, shared: int) -> tuple[Floats, Floats]:
    """The offer, the variable's scores apart and the shared factors, combined for each pair of values."""
    shape, old = (size_of(g, offerer), size_of(g, variable)), s.known[offerer]
    cost, broken = np.empty(shape), np.empty(shape)
    for own in range(shape[1]):
        s.own[own], broken[:, own] = s.out[own], s.broken[own]
    for theirs in range(shape[0]):
        s.known[offerer], slot = theirs, value_start(g, offerer) + theirs
        for own in range(shape[1]):
            s.broken[own] = broken[theirs, own] + r.offer_broken[slot]
        formula(g, s, variable, s.edges, shared)
        for own in range(shape[1]):
            cost[theirs, own], broken[theirs, own] = s.out[own] + r.offer_cost[slot], s.broken[own]
    s.known[offerer] = old
    return cost, broken


def _best_joint_move(cost: Floats, broken: Floats, theirs: int, own: int) -> tuple[int, int]:
    """The best pair of values. Ties go to changing fewer."""
    best, least = (theirs, own), (broken[theirs, own], cost[theirs, own], 0)
    for row in range(cost.shape[0]):
        for column in range(cost.shape[1]):
            score = broken[row, column], cost[row, column], int(row != theirs) + int(column != own)
            if score < least:
                best, least = (row, column), score
    return best


@kernel
def _compare(variables: Ints, graph: Graph, bids: Floats, partner: Ints, go: Flags) -> None:
    g = raw(graph)
    for variable in variables:
        own = bids[variable, _MENDED], bids[variable, _SAVED], bids[variable, _RANK]
        go[variable] = (own[0], own[1]) > (0.0, 0.0)
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            if not go[variable]:
                break
            factor = factor_of(g, g.incident[k])
            for edge in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
                other = g.edge_variable[edge]
                if other != partner[variable] and (bids[other, _MENDED], bids[other, _SAVED], bids[other, _RANK]) > own:
                    go[variable] = False


@kernel
def _move(
    variables: Ints,
    ids: Ints,
    graph: Graph,
    scores: Scores,
    partner: Ints,
    deals: Floats,
    go: Flags,
    values: Ints,
    seed: int,
) -> None:
    g, s = raw(graph), raw(scores)
    for variable in variables:
        if go[variable] and partner[variable] == _NOBODY:
            values[variable] = draw_best_value(g, s, variable, values[variable], uniform(seed, ids[variable], TIE))
        elif go[variable] and go[partner[variable]]:
            values[variable] = int(deals[variable, _VALUE])
