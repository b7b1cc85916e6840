"""The generalized distributive law on a junction tree: exact, at a cost exponential in the tree's width."""

from collections.abc import Iterator

from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Array, Ints
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import connected, fill_cliques
from ringbound.engine.patterns.codecs import CodecName
from ringbound.engine.patterns.junction import (
    BucketElimination,
    TreeName,
    compacted,
    named_tree,
    optimum_bound,
    pseudo_tree,
    tree_bound,
    whole_constant,
)
from ringbound.engine.patterns.propagation import (
    Edge,
    Message,
    costs_up,
    is_exact,
    propagate_costs,
    propagate_solution,
    require_two_way_fit,
    sending,
    table_wire,
)
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.rules.definition import Formula, built_in
from ringbound.engine.runtime import Progress
from ringbound.engine.structure.junction import JunctionTree


@built_in
def message(functions: list[Table], separator: tuple[int, ...]) -> Table:
    """What a clique sends along an edge, from its own factors and what has come along its other edges."""
    return marginalize(combine(*functions), onto=separator)


@algorithm("gdl", guarantee="exact", needs=ORDER)
def gdl(
    net: Network,
    *,
    two_way: bool | None = None,
    codec: CodecName = "raw",
    memory: float = 4000,
    formula: Formula = message,
    tree: TreeName = "min-fill",
) -> Iterator[Progress]:
    """Exact elimination on a junction tree, refused if its tables need more than `memory` megabytes.

    With `two_way`, the default on agents, tables also go down the tree, so that every clique learns its marginal.
    A depth-first `tree` is that of `dpop`.
    """
    require_range("memory", memory, 0)
    planned = named_tree(net, tree)
    two_way = net.link.simulates if two_way is None else two_way
    yield (
        _two_way(net, planned, tree, codec, memory, formula)
        if two_way
        else _one_way(net, planned, codec, memory, formula)
    )


@algorithm("dpop", guarantee="exact", needs=ORDER)
def dpop(
    net: Network, *, codec: CodecName = "raw", memory: float = 4000, formula: Formula = message
) -> Iterator[Progress]:
    """Exact elimination on a depth-first pseudo-tree, in which tables and values pass only between neighbours."""
    require_range("memory", memory, 0)
    yield _one_way(net, pseudo_tree(net), codec, memory, formula)


def _one_way(net: Network, tree: JunctionTree, codec: CodecName, memory: float, formula: Formula) -> Progress:
    """Tables go up, and values come down. On one host, exact messages are all made by one kernel."""
    tree.require_fit(memory)
    if BucketElimination.runs_on(net) and (elimination := BucketElimination(net, tree)).follows(formula):
        totals, decode = elimination.run()
        return _answer(net, tree, decode(), totals)
    jointree, constant = connected(net, fill_cliques(net, tree)), whole_constant(net)
    exact = is_exact(net, jointree, formula)
    messages = costs_up(net, jointree, sending(net, None if exact else formula), table_wire(net, jointree, codec))
    at_root = messages.totals(jointree, net).tolist() or [net.semiring.one]
    assignment, _ = propagate_solution(net, jointree, messages, at_root)  # the root's total comes down with the values
    if not exact:
        return _without_bound(net, tree, assignment, formula)
    optimum = float(net.semiring.times(constant, at_root[0]))
    return Progress(assignment, optimum, optimum_bound(net, tree, optimum), {"width": tree.width})


def _two_way(
    net: Network, tree: JunctionTree, name: TreeName, codec: CodecName, memory: float, formula: Formula
) -> Progress:
    """Tables go up and down, and then values come down. The answer rests on the upward tables alone."""
    tree.require_fit(memory)  # merging can hide a huge clique behind small separators
    jointree = compacted(net, fill_cliques(net, tree), name)
    require_two_way_fit(net, tree, jointree, memory)
    exact = is_exact(net, jointree, formula)

    def send(edge: Edge, functions: list[Factor]) -> Message:
        return sending(net, None if exact and edge.upwards else formula)(edge, functions)

    messages = propagate_costs(net, jointree, send, table_wire(net, jointree, codec))
    assignment, _ = propagate_solution(net, jointree, messages)
    if not exact:
        return _without_bound(net, tree, assignment, formula)
    return _answer(net, tree, assignment, messages.totals(jointree, net))


def _answer(net: Network, tree: JunctionTree, assignment: Ints, totals: Array) -> Progress:
    return Progress(assignment, total_cost(net, assignment), tree_bound(net, tree, totals), {"width": tree.width})


def _without_bound(net: Network, tree: JunctionTree, assignment: Ints, formula: Formula) -> Progress:
    note = f"No bound rests on {formula}, which does more or less than combine and marginalize."
    return Progress(assignment, total_cost(net, assignment), None, {"width": tree.width}, note)
