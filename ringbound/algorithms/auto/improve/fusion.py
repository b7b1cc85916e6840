"""Taking the best of two assignments."""

import math

import numpy as np

from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.factors.queries import entry
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.problem.graph import Graph
from ringbound.engine.structure.forest import label_components


@kernel
def fuse(graph: Graph, tables: Floats, unary: Floats, ours: Ints, theirs: Ints) -> Ints:
    """Each connected set on which two assignments differ takes its values from the better one; ties go to `theirs`."""
    g, label = raw(graph), label_components(graph, ours != theirs)
    change = np.zeros((len(ours), 2))  # by label: in the number of forbidden tuples, and in finite cost
    for variable in range(len(ours)):
        start = g.value_start[variable]
        _tally(change[label[variable]], unary[start + ours[variable]], unary[start + theirs[variable]])
    for factor in range(len(graph.table_start)):
        for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
            variable = g.edge_variable[edge]
            if ours[variable] != theirs[variable]:
                old, new = entry(g, tables, factor, ours), entry(g, tables, factor, theirs)
                _tally(change[label[variable]], old, new)
                break
    fused = ours.copy()
    for variable in range(len(ours)):
        forbidden, cost = change[label[variable], 0], change[label[variable], 1]
        if forbidden < 0 or (forbidden == 0 and cost <= 0):
            fused[variable] = theirs[variable]
    return fused


def _tally(change: Floats, old: float, new: float) -> None:
    change[0] += int(new == math.inf) - int(old == math.inf)
    change[1] += (new if new < math.inf else 0.0) - (old if old < math.inf else 0.0)
