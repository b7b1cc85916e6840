"""The generalized distributive law on a junction tree: exact, at a cost exponential in the tree's width."""

from collections.abc import Iterator

from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Array, Ints
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import fill_cliques, merged
from ringbound.engine.patterns.codecs import CodecName
from ringbound.engine.patterns.junction import (
    collect,
    junction_tree,
    optimum_bound,
    pseudo_tree,
    solve_in_two_passes,
    tree_bound,
)
from ringbound.engine.patterns.propagation import (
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
) -> Iterator[Progress]:
    """Exact elimination on a junction tree, refused if its tables need more than `memory` megabytes.

    With `two_way`, the default on agents, tables also go down the tree, so that every clique learns its marginal.
    """
    require_range("memory", memory, 0)
    tree = junction_tree(net)
    if not (net.link.simulates if two_way is None else two_way):
        yield _one_way(net, tree, codec, memory, formula)
        return
    tree.require_fit(memory)  # merging can hide a huge clique behind small separators
    jointree = merged(net, fill_cliques(net, tree))
    require_two_way_fit(net, tree, jointree, memory)
    messages = propagate_costs(net, jointree, sending(net, formula), table_wire(net, jointree, codec))
    assignment, _ = propagate_solution(net, jointree, messages)
    yield _optimum(net, tree, assignment, messages.totals(jointree, net), formula)


@algorithm("dpop", guarantee="exact", needs=ORDER)
def dpop(
    net: Network, *, codec: CodecName = "raw", memory: float = 4000, formula: Formula = message
) -> Iterator[Progress]:
    """Exact elimination on a depth-first pseudo-tree, in which tables and values pass only between neighbours."""
    require_range("memory", memory, 0)
    yield _one_way(net, pseudo_tree(net), codec, memory, formula)


def _one_way(net: Network, tree: JunctionTree, codec: CodecName, memory: float, formula: Formula) -> Progress:
    """Tables go up, and values come down."""
    tree.require_fit(memory)
    if is_exact(formula) and not net.link.alone:
        assignment, optimum = solve_in_two_passes(net, tree, codec, formula)
        return Progress(assignment, optimum, optimum_bound(net, tree, optimum), {"width": tree.width})
    totals, decode = collect(net, tree, codec, formula)
    return _optimum(net, tree, decode(), totals, formula)


def _optimum(net: Network, tree: JunctionTree, assignment: Ints, totals: Array, formula: Formula) -> Progress:
    if not is_exact(formula):
        return Progress(
            assignment, total_cost(net, assignment), None, {"width": tree.width}, f"No bound rests on {formula}."
        )
    return Progress(assignment, total_cost(net, assignment), tree_bound(net, tree, totals), {"width": tree.width})
