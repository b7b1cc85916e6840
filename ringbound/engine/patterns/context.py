"""Working out what a rule's context holds. Each fact is paid for only by a rule that reads it, and only once."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import exp, log
from ringbound.engine.arrays import Floats, Ints, finite_ranges, reduce_rows
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.exchange import share, variable_colours
from ringbound.engine.patterns.forest import spanning_forest
from ringbound.engine.patterns.totals import total
from ringbound.engine.problem.graph import CUT, FROM_CHILD, TO_PARENT
from ringbound.engine.rules.definition import Rule, SiteName

_STREAMS = {"variable": 0x51E5, "factor": 0xFAC7, "cluster": 0xC105}  # set apart from the algorithms' own numbers


def numbers_of(net: Network, rule: Rule) -> Floats:
    """What is the same at every site of this sweep."""
    return rule.numbers(net.sweeps, cost_scale(net) if "scale" in rule.reads else 1.0)


@planned
def cost_scale(net: Network) -> float:
    """The geometric mean of the factors' ranges of finite costs. Flat factors do not count.

    If all are flat, it is that of the variables' own costs, and failing those 1.
    """
    part = net.part
    of_variables = finite_ranges(part.unary, part.graph.value_start[:-1], part.graph.size)
    logarithms = []
    for (low, high), own in ((factor_ranges(part), part.own_factors), (of_variables, part.own_variables)):
        ranges = (high - low)[own]
        logarithms.append(log(Factor(["site"], ranges[(ranges > 0) & (ranges < np.inf)])).table)
    sums = total(net, "scale", *logarithms, *map(len, logarithms))
    return float(next((exp(whole / count) for whole, count in zip(sums, sums[2:], strict=False) if count), 1.0))


def edge_facts(net: Network, rule: Rule, direction: int) -> Floats:
    """Edge after edge, the rule's `facts` as its site sees them. `random` is left to `drawn`."""
    return _edge_facts(net, rule.facts, rule.site == "variable", direction)


def site_names(net: Network, site: SiteName) -> tuple[Ints, Ints]:
    """Where each factor's or cluster's amounts start, and a number by which all its hosts know it."""
    if site == "factor" or not (clusters := net.clusters):
        return net.graph.edge_start[net.graph.scope_start[:-1]], net.part.factor_ids
    factors = clusters.part.factor_ids[clusters.members]
    hashes = (uniforms(0, factors, 0 * factors) * 2**32).astype(np.int64)
    return clusters.link_start[clusters.member_start[:-1]], reduce_rows(np.add, hashes, clusters.member_start, 0)


def drawn(net: Network, rule: Rule, sites: Ints) -> Floats:
    """This sweep's random number for each site, which is given by a number that all its hosts know it by."""
    return np.asarray(uniforms(net.seed ^ _STREAMS[rule.site], sites, np.full(len(sites), net.sweeps)))


@planned
def _edge_facts(net: Network, names: tuple[str, ...], at_variable: bool, direction: int) -> Floats:
    graph = net.graph
    up, down = (TO_PARENT, FROM_CHILD) if at_variable else (FROM_CHILD, TO_PARENT)

    @functools.cache
    def turns() -> Ints:
        return sweep_order(net, direction)[graph.edge_variable]

    columns: dict[str, Callable[[], Any]] = {
        "earlier": lambda: reduce_rows(np.minimum, turns(), graph.scope_start, 0)[graph.edge_factor] < turns(),
        "later": lambda: reduce_rows(np.maximum, turns(), graph.scope_start, 0)[graph.edge_factor] > turns(),
        "parent": lambda: spanning_forest(net).role == up,
        "child": lambda: spanning_forest(net).role == down,
        "cut": lambda: spanning_forest(net).role == CUT,
        "degrees": lambda: np.diff(graph.scope_start)[graph.edge_factor] if at_variable else _variable_degrees(net),
        "random": lambda: 0.0,
    }
    facts = np.empty((len(graph.edge_variable), len(names)))
    for column, name in enumerate(names):
        facts[:, column] = columns[name]()
    return facts.ravel()


def sweep_order(net: Network, direction: int) -> Ints:
    """Variables are visited by rising order: that of their colours, its reverse, or all at once."""
    return direction * variable_colours(net) if direction else np.zeros(len(net.graph.size), np.int64)


def _variable_degrees(net: Network) -> Floats:
    degrees = np.diff(net.graph.incident_start).astype(float)
    share(net, "degree", degrees, "variable")
    return degrees[net.graph.edge_variable]
