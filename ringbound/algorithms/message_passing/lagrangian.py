"""The generic Lagrangian relaxation, with any rule.

Algorithm 2 of Rollon and Larrosa, "QR: A New Reparameterization Algorithm for Quick Response DCOPs".
"""

from collections.abc import Iterator

from ringbound.algorithms.registry import ORDER, RUNTIMES, SHARES, Algorithm, algorithm
from ringbound.algorithms.rules import RULES, floor_for
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import best_beliefs
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.patterns.totals import dual_bound, total_cost
from ringbound.engine.rules.definition import Rule
from ringbound.engine.runtime import Progress


def relaxation(rule: Rule) -> Algorithm:
    """The Lagrangian relaxation that sweeps `rule`. Its parameters are the rule's."""

    def lagrangian(net: Network, **parameters: float) -> Iterator[Progress]:
        update = rule.using(**parameters)
        at_least_untouched = floor_for(net, update)
        while True:
            sweep(net, update)
            assignment = best_beliefs(net)
            yield Progress(assignment, total_cost(net, assignment), at_least_untouched(dual_bound(net)))

    lagrangian.__doc__ = rule.function.__doc__
    needs = (*ORDER, "divide")
    if rule.site == "cluster":
        return Algorithm(rule.name, lagrangian, "bound", RUNTIMES, needs, resumes="whole")
    return Algorithm(rule.name, lagrangian, "local polytope", RUNTIMES, needs, wide=True, resumes="nearby")


for _name in ("msd", "fglp", "mplp", "mplp++", "trw-s"):
    algorithm(_name, guarantee="local polytope", needs=SHARES, wide=True, resumes="nearby")(
        relaxation(RULES[_name]).function
    )
