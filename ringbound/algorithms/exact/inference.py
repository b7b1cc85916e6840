"""A whole problem's sum of products and its marginals, on a junction tree: exactly, or between bounds."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ringbound.algorithms.exact.approximation import Partition
from ringbound.algorithms.exact.plan import ANY_WIDTH, measured
from ringbound.algorithms.registry import require_range
from ringbound.algorithms.strategies import scope_based
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, marginalize, normalize
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import connected, fill_cliques
from ringbound.engine.patterns.junction import Collected, collect, junction_tree
from ringbound.engine.patterns.propagation import (
    Edge,
    Message,
    combine_alike,
    costs_up,
    marginal,
    propagate_costs,
    require_two_way_fit,
    sending,
    table_wire,
)
from ringbound.engine.patterns.totals import product
from ringbound.engine.runtime import Progress
from ringbound.engine.structure.junction import JunctionTree
from ringbound.errors import TooLargeError

_DOUBLES_PER_OBJECT = 16  # a pointer, a small object, and the integers in it


def sum_of_products(net: Network, tree: JunctionTree, megabytes: float) -> Collected:
    """Exact elimination in any semiring, unless it will not fit."""
    # Objects are not compiled, and NumPy builds each clique's table, next to the one that it comes from.
    objects = _DOUBLES_PER_OBJECT * (tree.message_entries + 2 * tree.largest_clique)
    tree.require_fit(megabytes, objects if net.semiring.dtype is object else None)
    return collect(net, tree)


def exact_total(net: Network, *, memory: float = 4000) -> Iterator[Progress]:
    tree = junction_tree(net)
    whole = product(net, "total", sum_of_products(net, tree, memory).totals)
    yield Progress(statistics={"log_partition": whole, "width": tree.width})


def exact_marginals(net: Network, *, memory: float = 4000) -> Iterator[Progress]:
    """For each variable and value, the sum over the assignments that have that value."""
    part, semiring, tree = net.part, net.semiring, junction_tree(net)
    jointree = connected(net, fill_cliques(net, tree))
    require_two_way_fit(net, tree, jointree, memory)
    messages = propagate_costs(net, jointree, sending(net), table_wire(net, jointree, "raw"))
    constant, beliefs = Factor((), product(net, "constant", np.empty(0)), semiring), {}
    for clique in jointree.cliques:
        own = marginal(net, [*messages.belief(clique), constant], [clique.variable])
        # A variable with one value left is in no table, and its unary entry is in the sum already.
        remaining = part.variable_vector(net.unary, int(part.variable_ids.searchsorted(clique.variable))).table
        beliefs[clique.variable] = np.where(remaining != semiring.zero, own.table, semiring.zero)
    whole = product(net, "total", messages.totals(jointree, net))
    yield Progress(statistics={"log_partition": whole, "width": tree.width}, beliefs=beliefs)


def bounded_total(net: Network, *, r: int = 2, memory: float = 4000) -> Iterator[Progress]:
    """Bounds on the log partition function, from mini-buckets whose messages have at most `r` variables."""
    require_range("r", r, 1)
    tree = junction_tree(net, ANY_WIDTH)
    jointree = fill_cliques(net, tree)
    if shortage := measured(net, tree, jointree, scope_based, narrow=False).shortage(r + 1, memory):
        raise TooLargeError(f"the messages will not fit: {shortage}")

    def bound(eliminate_apart: Callable[[list[Factor], int], Message]) -> float:
        def send(edge: Edge, functions: list[Factor]) -> Message:
            inside = [function for function in functions if edge.child in function.scope]
            passing = combine_alike([function for function in functions if edge.child not in function.scope])
            groups = Partition(inside, list(edge.separator), max([r, *(len(f.scope) - 1 for f in inside)]), net.clock)
            scope_based.steer(groups)
            buckets = [marginal(net, group.functions, sorted(group.scope)) for group in groups.groups]
            apart = eliminate_apart if len(buckets) > 1 else _by_hoelder
            return [*passing, *apart(buckets, edge.child)]

        return product(
            net, "bound", costs_up(net, jointree, send, table_wire(net, jointree, "raw")).totals(jointree, net)
        )

    yield Progress(
        statistics={"lower_bound": bound(_by_jensen), "upper_bound": bound(_by_hoelder), "width": tree.width}
    )


def _by_hoelder(buckets: list[Factor], variable: int) -> Message:
    """At least the sum over a variable of the buckets' product, and exact if there is one bucket."""
    return [marginalize(f * len(buckets), onto=set(f.scope) - {variable}) / len(buckets) for f in buckets]


def _by_jensen(buckets: list[Factor], variable: int) -> Message:
    """At most that sum: under any distribution of the variable, its entropy and the buckets' mean logarithms."""
    belief = combine(*(marginalize(bucket, onto=[variable]) for bucket in buckets))
    weights = {value: w for value, w in enumerate(np.exp(normalize(belief).table).tolist()) if w > 1e-9}
    if not weights:
        return [marginalize(belief)]
    weights = {value: w / sum(weights.values()) for value, w in weights.items()}
    entropy = Factor((), -sum(w * math.log(w) for w in weights.values()), belief.semiring)
    return [entropy, *(combine(*(f.given({variable: value}) * w for value, w in weights.items())) for f in buckets)]
