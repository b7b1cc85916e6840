"""Relaxing a problem to a spanning forest of its factor graph, and solving that exactly."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, marginalize, reparameterize
from ringbound.engine.arrays import Array, Floats, Ints, reduce_rows, row_entries
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.factors.queries import look_ahead, touch
from ringbound.engine.factors.table.dense import influence
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import MAX_AMOUNT, ONE, ZERO, divide, formula, if_movable, plus, raw
from ringbound.engine.link import Forest
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.copies import on_agreed_amounts
from ringbound.engine.patterns.decoding import choose_in_turn, mended
from ringbound.engine.patterns.exchange import VisitStage, stages, variable_colours, visit
from ringbound.engine.patterns.formulas import degrees_among, visiting
from ringbound.engine.patterns.totals import total_bound
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.graph import CUT, FROM_CHILD, TO_PARENT, Graph, edge_start, size_of
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import TREE, Move, Proof, Step
from ringbound.engine.rules.definition import Formula
from ringbound.engine.rules.reference import is_movable
from ringbound.engine.rules.sites import Site, View, gather_inputs


class Relaxation:
    """A forest, with the plans for passing up and down it. A factor is minimised over the variables cut from it."""

    def __init__(self, net: Network, forest: Forest) -> None:
        graph, self.net, self.forest = net.graph, net, forest
        self.role, self.cut = forest.role.astype(np.int8), np.asarray(forest.role == CUT)
        self.neutral = np.full(len(graph.size), net.semiring.one)
        own = net.part.owned[graph.edge_variable]
        self.own_cut_edges, self.own_kept_edges = np.flatnonzero(own & self.cut), np.flatnonzero(own & ~self.cut)
        self._in_leaf = (reduce_rows(np.add, 1 - self.cut, graph.scope_start, 0) == 1)[graph.edge_factor]
        self.upwards = stages(net, -forest.depth, "edge vector", along=forest.role == TO_PARENT)
        self._downwards: dict[bool, list[VisitStage]] = {}

    def downwards(self, telling_all: bool = False) -> list[VisitStage]:
        # Not a cached property: those share a lock in Python 3.11, and agents that are threads exchange messages here.
        if telling_all not in self._downwards:
            turn = (self.forest.depth << 32) + variable_colours(self.net)  # so that no two neighbours choose at once
            along = None if telling_all else ~self.cut & ~self._in_leaf
            self._downwards[telling_all] = stages(self.net, turn, "variable", along=along)
        return self._downwards[telling_all]

    @functools.cached_property
    def upward_slots(self) -> Ints:
        """Where the amounts on the edges from variables to their parents are."""
        return row_entries(self.net.graph.edge_start, np.flatnonzero(self.role == TO_PARENT))

    @functools.cached_property
    def leaf_edges(self) -> Ints:
        """The edges of the factors that keep one variable only, the kept edges first."""
        return np.concatenate([np.flatnonzero(self._in_leaf & ~self.cut), np.flatnonzero(self._in_leaf & self.cut)])


class Solved(NamedTuple):
    """A relaxation after its upward pass: its optimum, and the amounts that reached it."""

    relaxation: Relaxation
    bound: Bound
    moved: Floats


def spanning_forest(net: Network, weights: Floats | None = None) -> Relaxation:
    """The forest that keeps the heaviest edges: by default, those of most influence."""
    make_consistent(net)
    if weights is None:
        return _most_influential(net)
    with net.link.setting_up():
        return Relaxation(net, net.link.spanning_forest(net.part, weights))


@planned
def _most_influential(net: Network) -> Relaxation:
    return spanning_forest(net, influence(net.part))


def solve_forest(net: Network, relaxation: Relaxation, message: Formula, moved: Floats | None = None) -> Solved:
    """Each variable sends its parent factor `message(its own costs, its child factors)`, after the amounts `moved`.

    The bound is true whatever the message. It moves as an amount, and the least of what stays behind is counted.
    Without division it is kept beside the tables instead, and is never more than the exact one.
    """
    derived = () if moved is None else (moved,)
    return on_agreed_amounts(net, functools.partial(_pass_up, net, relaxation, message, moved), *derived)


def _pass_up(net: Network, relaxation: Relaxation, message: Formula, moved: Floats | None) -> Solved:
    moved, optima = net.moved.copy() if moved is None else moved, relaxation.neutral.copy()
    children = functools.partial(degrees_among, net, relaxation.role == FROM_CHILD) if not message.built_in else None
    send, sizes = visiting(net, send_up, _sent_up, message, children, moved=moved, role=relaxation.role), list[float]()
    divides = net.semiring.divide is not None
    visit(net, relaxation.upwards, lambda some: sizes.append(send(some, net.unary, optima, divides)), "belief", moved)
    edges, sent = (
        (np.flatnonzero(~relaxation.cut), moved.copy()) if net.in_pieces else (relaxation.own_kept_edges, None)
    )
    steps = Proof((functools.partial(_tree_steps, net.part, relaxation.forest, edges, sent),))
    bound = total_bound(
        net, optima, moved, relaxation.own_cut_edges, then=steps, more=sum(sizes), moving=relaxation.cut
    )
    return Solved(relaxation, bound, moved)


def _sent_up(message: Formula, view: View) -> list[Any]:
    belief = combine(view.variable, *(marginalize(factor, onto=view.variable) for factor in view.factors))
    if isinstance(belief, Factor):  # or a formula that writes to its arguments could change it
        belief = Factor(belief.scope, belief.table.copy(), belief.semiring)
    sent = message(view.variable, view.factors)
    return [belief, *reparameterize(belief, belief - belief, sent)[::-1]] if view.semiring.divide else [belief, sent]


@kernel
def send_up(graph: Graph, site: Site, variables: Ints, unary_: Array, optima: Array, divides: bool) -> float:
    """The formula gives the exact belief, what is sent, and what stays. Returns the size of the inexact messages."""
    g, s, unary, inexact = raw(graph), raw(site), raw(unary_), 0.0
    for turn, variable in enumerate(variables):
        look_ahead(g, s.tables, s.moved, variables, turn, s.role, unary)
        degree, size = gather_inputs(g, s, unary, variable, TO_PARENT), size_of(g, variable)
        formula(g, s, variable, s.edges, degree)
        parent, least = s.edges[degree], ZERO
        for value in range(size):
            belief, sent, stays = s.out[value], s.out[size + value], s.out[2 * size + value]
            if parent < 0:
                stays = belief
            elif not divides:
                sent, stays = plus(belief, sent), ONE
            elif not (if_movable(sent, True, False) and abs(stays) < MAX_AMOUNT):
                sent, stays = belief, divide(belief, belief)
            elif stays != ONE:
                inexact += abs(sent) + abs(stays)
            if parent >= 0:
                s.moved[edge_start(g, parent) + value] = sent
            least = plus(least, stays)
        optima[variable] = least
        if parent >= 0:
            touch(g, parent)
    return inexact


def keep_messages(net: Network, solved: Solved, share: float = 1.0) -> None:
    """Make a share of what each variable sent up the forest part of the network's amounts. Nothing more is sent."""
    slots = solved.relaxation.upward_slots
    old, sent = (Factor(["slot"], amounts[slots], net.semiring) for amounts in (net.moved, solved.moved))
    kept = combine(old, (sent - old) * share)
    net.moved[slots] = np.where(is_movable(kept), kept.table, old.table)
    net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)


def decode_forest(net: Network, solved: Solved, conditioned: bool = False) -> Ints:
    """Go down the forest, choosing each child given its parent. That is an optimum of the relaxation.

    If `conditioned`, a variable instead heeds every neighbour that has chosen, and the assignment ends up shared.
    """
    relaxation = solved.relaxation
    if conditioned:
        return choose_in_turn(net, relaxation.downwards(telling_all=True), moved=solved.moved)
    return mended(net, choose_in_turn(net, relaxation.downwards(), moved=solved.moved, role=relaxation.role))


def _tree_steps(part: Part, forest: Forest, edges: Ints, sent: Floats | None) -> Iterator[tuple[tuple[int, ...], Step]]:
    """The checker works the messages out, unless they are given as `sent`: one host alone cannot."""
    for edge in edges.tolist():
        variable, factor = part.edge_regions(edge)
        depth, upwards = int(forest.depth[part.graph.edge_variable[edge]]), bool(forest.role[edge] == TO_PARENT)
        amount = None if sent is None else part.edge_vector(sent, edge).table
        yield (TREE, -depth, upwards), Move(variable, factor, amount) if upwards else Move(factor, variable)
