"""A junction tree whose cliques hold their factors. Variables are numbered as in the problem."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ringbound.engine.algebra.factor import Factor, joint_sizes
from ringbound.engine.arrays import Ints, reduce_rows
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.consistency import free_variables
from ringbound.engine.patterns.passes import Wire, pass_down, pass_up
from ringbound.engine.structure.junction import Clique, JunctionTree

Sizes = dict[int, int]  # variables in order, with their domain sizes
SIZES = Wire(decode=lambda sizes, edge: received.sizes(sizes))


@dataclass(frozen=True)
class FilledClique:
    """A clique and its factors. It chooses values for the variables in `decides`, which gives their hosts."""

    variable: int
    parent: int | None
    children: list[int]
    factors: list[Factor]
    decides: dict[int, int]


@dataclass(frozen=True)
class JoinTree:
    """This host's cliques, children first, and the `host` of those next to them that lie elsewhere.

    `separators` has the edge above each own clique and each of their children. `decided_at` gives the deciding host of
    each own variable whose clique is elsewhere.
    """

    cliques: list[FilledClique]
    host: Mapping[int, int]
    separators: Mapping[int, Sizes]
    decided_at: Mapping[int, int] = field(default_factory=dict)

    def own_separators(self) -> list[Sizes]:
        return [self.separators[clique.variable] for clique in self.cliques]


def fill_cliques(net: Network, tree: JunctionTree) -> JoinTree:
    """The planned tree, with each clique given its factors and the sizes of its separator's variables."""
    factors, separators = clique_factors(net, tree), {}

    def separator(clique: Clique, below: list[Sizes]) -> Sizes:
        sizes = joint_sizes(factors[clique.variable])
        for variable, size in (pair for child in below for pair in child.items()):
            received.require(sizes.setdefault(variable, size) == size, "it gives a variable another size")
        separators[clique.variable] = {variable: sizes[variable] for variable in clique.separator}
        return separators[clique.variable]

    with net.link.setting_up():
        heard = pass_up(net, tree, "separator", separator, SIZES)
    if not net.link.alone:  # memory is judged by the tree's totals
        entries = [math.prod(sizes.values(), start=1 - 1e-9) for sizes in (heard | separators).values()]
        fits = max(entries, default=0) <= tree.largest_message and sum(entries) <= tree.message_entries
        received.require(fits, "its separator is larger than was agreed")
    jointree = [
        FilledClique(c.variable, c.parent, c.children, factors[c.variable], {c.variable: net.part.me})
        for c in tree.cliques
    ]
    return JoinTree(jointree, tree.host, heard | separators)


def connected(net: Network, jointree: JoinTree) -> JoinTree:
    """The forest as one tree: its roots are joined by empty separators, in the shape of a heap."""
    own = {clique.variable: clique for clique in jointree.cliques if clique.parent is None}
    with net.link.setting_up():
        hosts = net.link.total("roots", dict.fromkeys(own, net.part.me), operator.or_)
    roots, joined, host = sorted(hosts), [], dict(jointree.host)
    separators = dict(jointree.separators)
    for place, root in enumerate(roots):
        if root in own:
            parent, children = roots[(place - 1) // 2] if place else None, roots[2 * place + 1 : 2 * place + 3]
            joined.append(replace(own[root], parent=parent, children=own[root].children + children))
            host |= {other: hosts[other] for other in (parent, *children) if other is not None and other not in own}
            separators |= {child: {} for child in children}
    return JoinTree(
        [clique for clique in jointree.cliques if clique.parent is not None] + joined[::-1], host, separators
    )


def merged(net: Network, jointree: JoinTree) -> JoinTree:
    """The tree without the cliques that lie inside a child. Such a clique takes in that child, and its factors."""
    me, separators = net.part.me, dict(jointree.separators)

    def tell(clique: FilledClique, told: Any) -> list[Any]:
        """Tell each child the clique and host above it after merging, and whether it becomes part of that clique."""
        name, host = told[:2] if told and told[2] else (clique.variable, me)
        inner = next((c for c in clique.children if len(separators[c]) > len(separators[clique.variable])), None)
        return [(name, host, child == inner) for child in clique.children]

    kept: list[FilledClique] = []
    hosts: dict[Any, int] = {}

    def gather(clique: FilledClique, below: list[Any]) -> Any:
        """A clique that is taken in sends up all that it has, as plain data."""
        factors, decides, children = [(f.scope, f.table) for f in clique.factors], dict(clique.decides), {}
        for child, contents in zip(clique.children, below, strict=True):
            if contents is None:
                children[child] = jointree.host.get(child, me), separators[child]
            else:
                factors, decides, children = contents[0] + factors, decides | contents[1], children | contents[2]
        parent, host, taken_in = above.get(clique.variable, (None, me, False))
        if taken_in:
            return factors, decides, children
        tables = [Factor(scope, table, net.semiring) for scope, table in factors]
        kept.append(FilledClique(clique.variable, parent, list(children), tables, decides))
        hosts.update({parent: host} | {child: at for child, (at, _) in children.items()})
        separators.update({child: sizes for child, (_, sizes) in children.items()})
        return None

    def checked(contents: Any, child: int) -> Any:
        """What a clique brings is over its separator and the variables that it decides."""
        if contents is not None:
            factors, decides, children = contents
            sizes = {v: n for scope, table in factors for v, n in zip(scope, table.shape, strict=True) if v in decides}
            sizes = received.sizes(sizes | separators[child])
            for scope, table in factors:
                received.table(scope, table, sizes, net.semiring)
            for _, below in children.values():
                received.require(below.items() <= sizes.items(), "it gives a variable another size")
        return contents

    with net.link.setting_up():
        above = pass_down(net, jointree, "merge", tell)
        pass_up(net, jointree, "factors", gather, Wire(decode=checked))
    decided_at = {variable: host for variable, (_, host, taken_in) in above.items() if taken_in and host != me}
    return JoinTree(kept, {name: host for name, host in hosts.items() if host != me}, separators, decided_at)


def clique_factors(net: Network, tree: JunctionTree) -> dict[int, list[Factor]]:
    """The original factors of each own clique, its variable's unary costs first, with settled variables filled in."""
    part, (free, first) = net.part, free_variables(net)
    settled = dict(zip(part.variable_ids[~free].tolist(), first[~free].tolist(), strict=True))
    factors = {
        int(part.variable_ids[v]): [part.variable_vector(net.unary, v).given(settled)] for v in part.own_variables
    }
    for factor, variable in enumerate(factor_homes(net, tree).tolist()):
        if variable >= 0:
            factors[int(part.variable_ids[variable])].append(as_table(part, factor).given(settled))
    return factors


def factor_homes(net: Network, tree: JunctionTree) -> Ints:
    """For each factor the variable whose clique has it (the first to be eliminated), or -1 if that is a ghost."""
    graph, ids, (free, _) = net.graph, net.part.variable_ids, free_variables(net)
    free_edge = free[graph.edge_variable]
    if net.link.alone:
        order = np.array([clique.variable for clique in tree.cliques], np.int64)
        turn = np.where(free_edge, np.argsort(order)[graph.edge_variable], len(order) - 1)
        homes = order[reduce_rows(np.minimum, turn, graph.scope_start, 0)]
    else:
        homes = np.full(len(graph.table_start), -1)
        for clique in tree.cliques:
            variable, inside = int(np.searchsorted(ids, clique.variable)), {clique.variable, *clique.separator}
            for factor in graph.edge_factor[net.part.edges(variable)] if free[variable] else ():
                scope = net.part.scope(factor)
                homes[factor] = variable if inside.issuperset(ids[scope[free[scope]]].tolist()) else homes[factor]
    leader = graph.edge_variable[graph.scope_start[:-1]]
    settled = ~reduce_rows(np.logical_or, free_edge, graph.scope_start, False)
    return np.where(settled, np.where(net.part.owned[leader], leader, -1), homes)
