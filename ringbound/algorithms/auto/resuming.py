"""Carrying the dual network's amounts and triangles from one run to the next, although presolving may differ.

An amount is known by the variables of its factor or triangle, and by its values, all as the problem numbers them.
"""

import numpy as np

from ringbound.algorithms.auto.bounds.tightening import add_triangles_within
from ringbound.algorithms.auto.work import Stage
from ringbound.engine.arrays import Floats, Ints, reduce_rows, row_entries, spans
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.region import start_from
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.amounts import PresolvedAmounts


def kept(net: Network, values: Ints, moved: Floats) -> PresolvedAmounts:
    """The network's triangles, with these amounts on its edges. `values` has the problem's number for each value."""
    if net.clusters:
        return PresolvedAmounts(net.part.graph, values, moved, net.clusters.members, net.clusters.moved.copy())
    return PresolvedAmounts(net.part.graph, values, moved, np.zeros(0, np.int64), np.zeros(0))


def resume(stage: Stage, values: Ints, earlier: PresolvedAmounts, owner: Ints) -> None:
    """Give the stage's dual network the earlier amounts. `owner` has the variable of each of the problem's values."""
    net, owner = stage.dual, np.append(owner, -1)
    make_consistent(net)
    if len(earlier.members) and not net.part.diagrams:
        place = np.full(owner.max() + 2, -1)
        place[_variables(kept(net, values, net.moved), owner)] = np.arange(len(net.graph.size))
        triangles = np.sort(place[_triangles(earlier, owner)], axis=1)
        if (triangles := triangles[triangles[:, 0] >= 0]).size:
            add_triangles_within(net, triangles, stage.memory / 2)
    old, new = _keys(earlier, owner), _keys(kept(net, values, net.moved), owner)
    if net.clusters:
        moved = _looked_up(old[1], earlier.cluster_moved, new[1])
        np.copyto(net.clusters.moved, moved, where=np.isfinite(net.clusters.moved))
        net.tables = net.clusters.tables()
    start_from(net, np.where(np.isinf(net.moved), np.inf, _looked_up(old[0], earlier.moved, new[0])))
    stage.dual_cost = dual_bound(net).cost
    stage.amounts, stage.amounts_cost = np.zeros(len(stage.net.moved)), stage.first_cost
    if not net.clusters:
        stage.amounts, stage.amounts_cost = net.moved.copy(), stage.dual_cost


def _variables(amounts: PresolvedAmounts, owner: Ints) -> Ints:
    return reduce_rows(np.maximum, owner[amounts.values], amounts.graph.value_start, -1)


def _triangles(amounts: PresolvedAmounts, owner: Ints) -> Ints:
    """Their members are on the pairs ab, ac and bc."""
    graph, members = amounts.graph, amounts.members.reshape(-1, 3)
    edges = graph.scope_start[members[:, [0, 0, 1]]] + np.array([0, 1, 1], np.int64)
    return _variables(amounts, owner)[graph.edge_variable[edges]]


def _keys(amounts: PresolvedAmounts, owner: Ints) -> tuple[Ints, Ints]:
    """A hash for each entry of the edges' amounts, and of the clusters'. A clash could only weaken the bound."""
    graph, marks = amounts.graph, np.random.default_rng(0).integers(2**63, size=(2, len(owner) + 1))
    of_scope = reduce_rows(np.add, marks[0, _variables(amounts, owner)[graph.edge_variable]], graph.scope_start, 0)
    of_value = marks[1, amounts.values]
    by_slot = of_scope[graph.edge_factor].repeat(np.diff(graph.edge_start))
    by_slot += of_value[row_entries(graph.value_start, graph.edge_variable)]
    first, second = (graph.edge_variable[graph.scope_start[amounts.members] + axis] for axis in range(2))
    sizes = graph.size[first] * graph.size[second]
    link = np.arange(len(sizes)).repeat(sizes)
    row, column = np.divmod(spans(0 * sizes, sizes), graph.size[second][link])
    by_entry = marks[0, _triangles(amounts, owner)].sum(axis=1)[link // 3]
    return by_slot, by_entry + of_value[graph.value_start[first][link] + row] + of_value[
        graph.value_start[second][link] + column
    ]


def _looked_up(keys: Ints, amounts: Floats, wanted: Ints) -> Floats:
    """The finite amount of each wanted key, or else 0. Equal keys, as of two factors on one scope, match in order."""
    if np.array_equal(keys, wanted) or not len(keys):
        return np.nan_to_num(amounts, posinf=0) if len(keys) else np.zeros(len(wanted))
    order, asked = np.argsort(keys, kind="stable"), np.argsort(wanted, kind="stable")
    keys, ranked, found = keys[order], wanted[asked], np.zeros(len(wanted))
    places = np.minimum(keys.searchsorted(ranked) + np.arange(len(ranked)) - ranked.searchsorted(ranked), len(keys) - 1)
    found[asked] = np.where(keys[places] == ranked, amounts[order[places]], 0)
    return np.nan_to_num(found, posinf=0)
