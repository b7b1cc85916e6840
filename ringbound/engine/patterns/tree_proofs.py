"""Proofs of bounds that come up a junction tree. Their moves name no amounts: the checker marginalizes for itself."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping

from ringbound.engine.algebra.factor import joint_sizes
from ringbound.engine.arrays import Ints
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import FilledClique, JoinTree, factor_homes
from ringbound.engine.patterns.passes import pass_down, pass_up
from ringbound.engine.patterns.totals import total
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import (
    MAX_CLUSTER_ENTRIES,
    MAX_CLUSTER_WORK,
    TREE,
    VARIABLE,
    Move,
    Proof,
    Region,
    Step,
)
from ringbound.engine.structure.junction import Clique, JunctionTree


def checkable(net: Network, clusters: Iterable[tuple[float, int]]) -> bool:
    """Whether the checker takes a proof whose clusters on this host have these entries and numbers of steps."""
    listed = list(clusters)
    with net.link.setting_up():
        entries, work = total(net, "proof size", sum(size for size, _ in listed), sum(size * n for size, n in listed))
    return entries <= MAX_CLUSTER_ENTRIES and work <= MAX_CLUSTER_WORK


def cliques_checkable(net: Network, cliques: JoinTree) -> bool:
    def entries(clique: FilledClique) -> float:
        return math.prod((joint_sizes(clique.factors) | cliques.separators[clique.variable]).values(), start=1.0)

    return checkable(
        net, ((entries(clique), len(clique.factors) + len(clique.children) + 1) for clique in cliques.cliques)
    )


def elimination_proof(net: Network, tree: JunctionTree) -> Proof:
    """The steps of exact elimination, which prove the optimum. They are left out unless the run certifies.

    A proof in pieces does without them too, since they do not state the amounts that cross a border.
    """
    if not net.certify or net.in_pieces:
        return Proof()
    with net.link.setting_up():
        parents = pass_down(net, tree, "scope", _scopes_for_children)
    regions = {variable: Region(*fields) for variable, fields in parents.items()}
    steps = functools.partial(
        _clique_steps, net.part, tree, factor_homes(net, tree), clique_heights(net, tree), regions
    )
    return Proof((steps,))


def _scopes_for_children(clique: Clique, _: object) -> list[tuple[tuple[int, ...], int]]:
    region = _clique_region(clique)
    return [(region.scope, region.key)] * len(clique.children)


def clique_heights(net: Network, tree: JunctionTree) -> dict[int, int]:
    """Cliques on different hosts need a common order, which their heights in the tree give."""
    heights: dict[int, int] = {}

    def measure(clique: Clique, below: list[int]) -> int:
        heights[clique.variable] = 1 + max(below, default=0)
        return heights[clique.variable]

    with net.link.setting_up():
        pass_up(net, tree, "height", measure)
    return heights


def _clique_region(clique: Clique) -> Region:
    return Region(tuple(sorted((clique.variable, *clique.separator))), VARIABLE - 1 - clique.variable)


def _clique_steps(
    part: Part, tree: JunctionTree, homes: Ints, heights: Mapping[int, int], parents: Mapping[int, Region]
) -> Iterator[tuple[tuple[int, ...], Step]]:
    regions = {clique.variable: _clique_region(clique) for clique in tree.cliques}
    for factor, home in enumerate(homes.tolist()):
        if home >= 0:
            variable = int(part.variable_ids[home])
            yield (TREE, heights[variable], variable, 0), Move(part.factor_region(factor), regions[variable])
    for variable, region in regions.items():
        yield (TREE, heights[variable], variable, 0), Move(Region((variable,)), region)
        if variable in parents:
            yield (TREE, heights[variable], variable, 1), Move(region, parents[variable])
