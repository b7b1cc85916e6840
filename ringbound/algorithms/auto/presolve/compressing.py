"""Tables that are clauses, counts or sums in disguise, which are far smaller as diagrams."""

from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.reduction import of_factors
from ringbound.engine.algebra.building import of_table
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.problem.part import Part

_LEAST_ENTRIES = 32  # a smaller table is as quick to read
_MOST_ENTRIES_IN_ALL = 2**26
_MOST_KINDS = 256  # of different tables, each of which takes Python a millisecond or more
_SAVING = 2  # entries for each arc


def compressed(part: Part) -> Part:
    """The part with such tables as diagrams. They keep their indices, since a proof's steps mean the same on both."""
    graph, known, diagrams = part.graph, dict[object, Diagram | None](), dict[int, Diagram]()
    arities, sizes = np.diff(graph.scope_start)[: part.table_count], part.table_sizes[: part.table_count]
    if part.diagrams or sizes.sum() > _MOST_ENTRIES_IN_ALL:
        return part
    for factor in np.flatnonzero((arities > 3) & (sizes >= _LEAST_ENTRIES)).tolist():
        table = as_table(part, factor)
        if (key := (table.table.shape, table.table.tobytes())) not in known and len(known) < _MOST_KINDS:
            known[key] = of_table(table.table, sizes[factor] // _SAVING + 4 * arities[factor])
        if diagram := known.get(key):
            diagrams[factor] = diagram.over(table.scope)
    if not diagrams:
        return part
    order = np.append(np.setdiff1d(np.arange(len(sizes)), list(diagrams)), list(diagrams))
    return replace(of_factors(part, order), diagrams=list(diagrams.values()))
