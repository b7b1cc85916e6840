"""Totals over all hosts: of numbers, of an assignment's cost, and of the sites' minima."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ringbound.engine.arrays import Array, Flags, Floats, Ints
from ringbound.engine.factors.holdings import site_optima
from ringbound.engine.factors.pricing import assignment_cost
from ringbound.engine.jit.sums import Sum, add, amounts_size, combined, precise_sum, rounded
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.copies import MODULUS, CopiesDiffer, checksum, on_agreed_amounts
from ringbound.engine.patterns.exchange import share
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import AMOUNTS, Move, Proof, Step
from ringbound.semiring import MIN_SUM, Semiring


def total(net: Network, kind: str, *terms: Floats | float) -> list[float]:
    """For each argument, its sum over all entries and hosts. The result does not depend on who holds which entry."""
    sums = (precise_sum(np.ravel(t)) if isinstance(t, np.ndarray) else (t, 0.0) for t in terms)
    return _joined(net, kind, MIN_SUM, *sums)


def product(net: Network, kind: str, terms: Floats) -> float:
    """The problem's constant and all hosts' terms, combined in the network's semiring."""
    return _joined(net, kind, net.semiring, _with_constant(net, combined.over(net.semiring)(terms)))[0]


def _joined(net: Network, kind: str, semiring: Semiring, *sums: Sum) -> list[float]:
    """The first is combined in the semiring, and the others are added up."""
    own = tuple((float(high), float(low)) for high, low in sums)
    return [rounded(*whole) for whole in net.link.total(kind, own, functools.partial(_join, semiring))]


def _checked(net: Network, kind: str, semiring: Semiring, *sums: Sum) -> list[float]:
    """As `_joined`, with the checksum of the amounts in the same message."""
    own = tuple((float(high), float(low)) for high, low in sums), checksum(net)
    wholes, difference = net.link.total(kind, own, functools.partial(_join_checked, semiring))
    if difference:
        raise CopiesDiffer(f"The owners of a constraint got different results from {net.replicated}")
    return [rounded(*whole) for whole in wholes]


def _join_checked(semiring: Semiring, one: tuple[Any, int], other: tuple[Any, int]) -> tuple[Any, int]:
    return _join(semiring, one[0], other[0]), (one[1] + other[1]) % MODULUS


def _join(semiring: Semiring, one: tuple[Sum, ...], other: tuple[Sum, ...]) -> tuple[Sum, ...]:
    return times_precisely(semiring, one[0], other[0]), *map(_add_precisely, one[1:], other[1:])


def _add_precisely(a: Sum, b: Sum) -> Sum:
    return add(a[0], a[1] + b[1], b[0])


def times_precisely(semiring: Semiring, a: Sum, b: Sum) -> Sum:
    return _add_precisely(a, b) if semiring.additive else (float(semiring.times(a[0], b[0])), 0.0)


def _with_constant(net: Network, own: Sum) -> Sum:
    return times_precisely(net.semiring, (float(own[0]), float(own[1])), (float(net.part.constant), 0.0))


def total_cost(net: Network, assignment: Ints, shared: bool = False) -> float:
    """The cost of an assignment on the original tables. Unless `shared` already, neighbours exchange values first."""
    if not shared:
        share(net, "value", assignment, "variable")
    return _joined(net, "cost", net.semiring, own_cost(net, assignment))[0]


def own_cost(net: Network, assignment: Ints) -> Sum:
    """This host's share of the cost of a shared assignment."""
    part = net.part
    if assignment_cost not in net.plans:  # it keeps the last assignment priced, and looks up only what has changed
        variables, factors = len(part.graph.size), len(part.factor_ids)
        kept = np.full(variables, -2), np.full(factors + variables, net.semiring.one), np.empty(factors, np.int64)
        problem = part.graph, part.tables, part.unary, part.owned
        values = np.zeros(variables, np.int64)
        net.plans[assignment_cost] = values, net.fitted(assignment_cost).bound(*problem, *kept, values)
    values, price = net.plans[assignment_cost]
    values[:] = assignment
    own = price()
    net.link.count_checks(len(part.own_factors))
    return _with_constant(net, own)


def dual_bound(net: Network) -> Bound:
    """The sum of every site's minimum, recomputed from the tables and the amounts moved."""

    def of_minima() -> Bound:
        minima = site_totals(net, net.part.own_variables, net.part.own_factors, net.moved)
        return total_bound(net, minima, net.moved, own_edges(net), chained=False)

    return on_agreed_amounts(net, of_minima)


def site_totals(net: Network, variables: Ints, factors: Ints, moved: Array) -> Array:
    """What each of the variables and then of the factors holds, marginalized to one number."""
    totals = np.empty(len(variables) + len(factors))
    net.fitted(site_optima)(net.graph, net.tables, net.unary, moved, variables, factors, totals, net.scratch)
    return totals


def total_bound(
    net: Network,
    minima: Floats,
    moved: Floats,
    edges: Ints,
    chained: bool = True,
    then: Proof | None = None,
    more: float = 0.0,
    moving: Flags | None = None,
) -> Bound:
    """The bound whose terms on this host are `minima` and the clusters' minima.

    They were reached on the network's tables, by moving the amounts on own `edges` and taking the steps `then`, which
    move amounts of the size `more`. It raises `CopiesDiffer` unless all hosts agree on the network's amounts.
    A proof in pieces also has the ghosts' amounts: on all their edges, or on those that are `moving`.
    """
    clusters, proof, cost = net.clusters, None, _with_constant(net, combined.over(net.semiring)(minima))
    size: Sum = net.fitted(amounts_size)(net.graph.edge_start, edges, moved) if net.semiring.divide else (0.0, 0.0)
    size = add(*size, more)
    if clusters:
        cost, size = _add_precisely(cost, clusters.minimum), _add_precisely(size, clusters.size)
    if net.certify:
        if net.in_pieces:
            ghosts = ~net.part.owned[net.graph.edge_variable]
            edges = np.append(edges, np.flatnonzero(ghosts if moving is None else ghosts & moving))
        proof = net.removals + Proof((functools.partial(_amount_steps, net.part, moved.copy(), edges),))
        proof += (clusters.proof() if clusters else Proof()) + (then or Proof())
    whole_cost, whole_size = (_checked if net.replicated else _joined)(net, "bound", net.semiring, cost, size)
    return Bound(whole_cost, whole_size, chained, clusters.most_per_factor if clusters else 0, proof)


@planned
def own_edges(net: Network) -> Ints:
    return np.flatnonzero(net.part.owned[net.graph.edge_variable])


def _amount_steps(part: Part, moved: Floats, edges: Ints) -> Iterator[tuple[tuple[int, ...], Step]]:
    for edge in edges.tolist():
        amount = part.edge_vector(moved, edge).table
        if amount.any():
            yield (AMOUNTS,), Move(*part.edge_regions(edge), amount)


def cheapest(net: Network, *assignments: Ints, shared: bool = False) -> tuple[Ints, float]:
    """The first of the assignments of least cost, which ends up shared, and that cost."""
    priced = [(assignment, total_cost(net, assignment, shared)) for assignment in assignments]
    return min(priced, key=lambda pair: pair[1])
