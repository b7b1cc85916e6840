"""Quick Response with an update made for its tree relaxation, which Rollon and Larrosa leave as future work.

The forest's optimum depends only on the amounts that cross cut edges, so the rule leans towards those. Part of the
forest's own messages is kept, which by concavity keeps at least that share of their gain. Both fade, because costs that
pile up at the roots make block ascent stall sooner. Over-relaxation takes over from them.
"""

from collections.abc import Iterator

from ringbound.algorithms.message_passing.bms import upwards
from ringbound.algorithms.message_passing.qr import take_all
from ringbound.algorithms.registry import algorithm, require_range
from ringbound.algorithms.rules import floor_for
from ringbound.engine.algebra.operators import combine
from ringbound.engine.algebra.table import Table
from ringbound.engine.network import Network
from ringbound.engine.patterns.forest import decode_forest, keep_messages, solve_forest, spanning_forest
from ringbound.engine.patterns.sweep import sweep, sweep_edges
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.rules.definition import Context, built_in, rule
from ringbound.engine.runtime import Progress

LEAN, STRIDE = 0.3, 1.6


@built_in
@rule(site="variable")
def for_the_forest(
    variable: Table, factors: list[Table], context: Context, *, lean: float = LEAN, stride: float = STRIDE
) -> list[Table]:
    """As FGLP, but the parent gets a smaller share, since the pass up will serve it, and steps grow to `stride`."""
    youth = 1 / (1 + context.iteration)
    weights = [1 - lean * youth * parent for parent in context.parent]
    share, length = combine(variable, *factors) / sum(weights), stride - (stride - 1) * youth
    return [share * (weight * length) + f * (1 - length) for f, weight in zip(factors, weights, strict=True)]


@algorithm("qr-tree", guarantee="local polytope", wide=True, resumes="whole")
def qr_tree(net: Network, *, keep: float = 0.3, lean: float = LEAN, stride: float = STRIDE) -> Iterator[Progress]:
    """Quick Response with a rule that knows the forest, the two-sided cut, and part of the tree's messages kept.

    After iteration k, counted from 1, the share kept is `keep / k ** 2`.
    """
    require_range("keep", keep, 0, 1)
    require_range("lean", lean, 0, 0.99)
    require_range("stride", stride, 0, 2)
    update = for_the_forest.using(lean=lean, stride=stride)
    forest, at_least_untouched = spanning_forest(net), floor_for(net, update)
    while True:
        sweep(net, update)
        moved = net.moved.copy()
        sweep_edges(net, take_all, forest.leaf_edges, moved)
        solved = solve_forest(net, forest, upwards, moved)
        assignment = decode_forest(net, solved)
        yield Progress(assignment, total_cost(net, assignment), at_least_untouched(solved.bound))
        keep_messages(net, solved, keep / net.sweeps**2)
