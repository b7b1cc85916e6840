"""Quick Response: reparameterize, then solve a spanning forest exactly.

Algorithm 3 of Rollon and Larrosa, "QR: A New Reparameterization Algorithm for Quick Response DCOPs".
"""

from collections.abc import Iterator

from ringbound.algorithms.message_passing.bms import upwards
from ringbound.algorithms.registry import SHARES, algorithm
from ringbound.algorithms.rules import find_rule, floor_for
from ringbound.engine.algebra.table import Table
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import improve
from ringbound.engine.patterns.forest import decode_forest, solve_forest, spanning_forest
from ringbound.engine.patterns.sweep import sweep, sweep_edges
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.rules.definition import Formula, Rule, built_in, rule
from ringbound.engine.runtime import Progress


@built_in
@rule(site="variable")
def take_all(variable: Table, factors: list[Table]) -> list[Table]:
    """A variable takes a factor's whole marginal."""
    return [factor - factor for factor in factors]


@algorithm("qr", guarantee="local polytope", needs=SHARES, wide=True, resumes="nearby")
def qr(
    net: Network, *, rule: Rule | str = "fglp", formula: Formula = upwards, **parameters: float
) -> Iterator[Progress]:
    """Quick Response as published: one sweep of a rule, then the tree relaxation."""
    update = find_rule(rule, **parameters)
    forest, at_least_untouched = spanning_forest(net), floor_for(net, update)
    while True:
        sweep(net, update)
        solved = solve_forest(net, forest, formula)
        assignment = decode_forest(net, solved)
        yield Progress(assignment, total_cost(net, assignment), at_least_untouched(solved.bound))


@algorithm("qr+", guarantee="local polytope", needs=SHARES, wide=True, resumes="nearby")
def qr_plus(
    net: Network, *, rule: Rule | str = "fglp", formula: Formula = upwards, **parameters: float
) -> Iterator[Progress]:
    """Quick Response with the two-sided cut, conditioned decoding and local improvement."""
    update = find_rule(rule, **parameters)
    forest, at_least_untouched = spanning_forest(net), floor_for(net, update)
    while True:
        sweep(net, update)
        moved = net.moved.copy()
        sweep_edges(net, take_all, forest.leaf_edges, moved)  # a leaf gives its cut variables what it has left
        solved = solve_forest(net, forest, formula, moved)
        assignment = improve(net, decode_forest(net, solved, conditioned=True))
        yield Progress(assignment, total_cost(net, assignment, shared=True), at_least_untouched(solved.bound))
