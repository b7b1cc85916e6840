"""The built-in update rules. None of them ever loosens the bound."""

from collections.abc import Callable
from typing import Any

from ringbound.engine.algebra.operators import combine, marginalize, pairwise
from ringbound.engine.algebra.table import Table
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.bounds import RELATIVE_TOLERANCE, Bound
from ringbound.engine.rules.definition import Context, Rule, built_in, rule
from ringbound.errors import look_up


@built_in
@rule(site="variable")
def fglp(variable: Table, factors: list[Table]) -> list[Table]:
    """Factor-graph LP: a variable makes the marginals of all its factors equal."""
    mean = combine(variable, *factors) / len(factors)
    return [mean for _ in factors]


@built_in
@rule(site="variable")
def msd(variable: Table, factors: list[Table]) -> list[Table]:
    """Max-sum diffusion: a variable shares out its own costs, and averages its factors two at a time."""
    shared = [combine(factor, variable / len(factors)) for factor in factors]
    return pairwise(lambda one, other: (combine(one, other) / 2, combine(one, other) / 2), shared)


@built_in
@rule(site="factor")
def mplp(factor: Table, variables: list[Table]) -> list[Table]:
    """Max-product LP: each variable gets an equal share of its marginal."""
    joint = combine(factor, *variables)
    return [marginalize(joint, onto=v) / len(variables) for v in variables]


@built_in
@rule(site="factor")
def handshake(factor: Table, variables: list[Table]) -> list[Table]:
    """MPLP++: as MPLP, but then each variable in turn takes what the factor still has for it."""
    joint = combine(factor, *variables)
    holds = [marginalize(joint, onto=v) / len(variables) for v in variables[:-1]]
    holds.append(marginalize(joint - combine(*holds), onto=variables[-1]))
    for k, variable in enumerate(variables[:-1]):
        holds[k] = marginalize(joint - combine(*holds[:k], *holds[k + 1 :]), onto=variable)
    return holds


@built_in
@rule(site="variable", schedule="alternating")
def trws(variable: Table, factors: list[Table], context: Context) -> list[Table]:
    """TRW-S: a variable takes all its marginals, and passes them on towards the variables still to come."""
    share = combine(variable, *factors) / max(sum(context.earlier), sum(context.later))
    return [share * later for later in context.later]


@built_in
@rule(site="cluster")
def cluster_mplp(cluster: Table, factors: list[Table]) -> list[Table]:
    """MPLP one level up: each factor of a cluster gets an equal share of its marginal."""
    joint = combine(cluster, *factors)
    return [marginalize(joint, onto=f) / len(factors) for f in factors]


RULES = {"fglp": fglp, "msd": msd, "mplp": mplp, "mplp++": handshake, "trw-s": trws, "cluster-mplp": cluster_mplp}


def find_rule(given: Rule | str, **parameters: Any) -> Rule:
    """A rule, or the built-in one of that name, with some of its parameters set."""
    return (given if isinstance(given, Rule) else look_up("rule", given, RULES)).using(**parameters)


def floor_for(net: Network, update: Rule) -> Callable[[Bound], Bound]:
    """A function to pass each iteration's bound through, so that a run is no worse than moving nothing at all.

    Only the first bound is raised, since the driver keeps the best. The later ones show what the rule does.
    """
    if any(update.function is monotone.function for monotone in RULES.values()):
        return lambda bound: bound
    make_consistent(net)
    with net.link.setting_up():
        waiting = [dual_bound(net)]

    def floored(bound: Bound) -> Bound:
        untouched = waiting.pop() if waiting else bound
        if not update.built_in and bound.cost < untouched.cost - RELATIVE_TOLERANCE * abs(untouched.cost):
            net.notes.append(f"The first sweep of {update} loosened the bound, so the one from before it was kept.")
        return bound if bound.cost - RELATIVE_TOLERANCE * bound.moved >= untouched.cost else untouched

    return floored
