"""The proof of a search's bound, from a second search that is made only when a certificate is written.

That one goes depth first with the bound as its limit, so it replays nothing, and an unfinished tree needs no more
nodes than its bound does.
"""

from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.branch_and_bound import state
from ringbound.algorithms.auto.branch_and_bound.diver import ROOT, Diver
from ringbound.algorithms.auto.branch_and_bound.integers import IntegerCosts
from ringbound.engine.arrays import Floats, Ints, row_entries
from ringbound.engine.problem import proof
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import MAX_ARGUED_ENTRIES, MAX_READS, MAX_RECORDS, Argument

_HALVINGS = 5  # of the range in which the largest total whose proof fits must lie


class Searched(NamedTuple):
    """A component in which no allowed assignment has a total under `total`, and what its search has learnt."""

    variables: Ints
    costs: IntegerCosts
    total: int
    weights: Floats | None


def branchings(part: Part, components: list[Searched]) -> list[tuple[Argument | None, float]]:
    """For each component the best step that fits within the limits, and the bound that it proves."""
    proved, records, reads = list[tuple[Argument | None, float]](), MAX_RECORDS, MAX_READS
    entries = MAX_ARGUED_ENTRIES
    for component in components:
        entries -= len(component.costs.tables) + len(component.costs.unary)
        low, high, best = 0, component.total + 1, None
        for attempt in range(1 + _HALVINGS if entries >= 0 else 0):
            total = (max(low, min(component.costs.root, high - 1)) + high) // 2 if attempt else component.total
            if not low < total < high:
                break
            logged = _logged(component, total, records, reads)
            low, high, best = (low, total, best) if logged is None else (total, high, logged)
        if best is not None:
            records, reads = records - len(best[0]), reads - best[1]
        step = None if best is None else _step(part, component, low, best[0])
        proved.append((step, component.costs.bound(low)))
    return proved


def _logged(component: Searched, total: int, records: int, reads: int) -> tuple[Ints, int] | None:
    """The log of a search under `total` and the entries that it read, unless either is too many."""
    costs = component.costs
    diver, read = Diver(costs, np.zeros(len(component.variables), np.int64), log=records), 2 * len(costs.tables)
    if component.weights is not None:
        diver.search.weight[:] = component.weights
    diver.lower_limit(total)
    for _ in diver.dive(ROOT, 2**62):
        read += int(diver.registers[state.EFFORT])
        if diver.registers[state.LOGGED] == records or read > reads:
            return None
    return diver.search.log[: 4 * diver.registers[state.LOGGED]].reshape(-1, 4), read


def _step(part: Part, component: Searched, gain: int, log: Ints) -> Argument:
    costs, graph = component.costs, component.costs.graph
    kind, where, value, number = log.T
    moves, unsupported = kind == proof.MOVE, (kind == proof.MOVE) & (number >= state.DEAD)
    start = np.append(graph.edge_start, graph.value_start)[where + len(graph.edge_start) * ~moves]
    number = np.where(kind == proof.SPLIT, start + number, number * ~unsupported)
    records = np.column_stack([np.where(unsupported, proof.UNSUPPORTED, kind), start + value, number])
    edges = part.graph.incident[row_entries(part.graph.incident_start, component.variables)]
    return Argument(
        "search",
        tuple(part.variable_ids[component.variables].tolist()),
        tuple(np.arange(size) for size in graph.size.tolist()),
        tuple(part.factor_region(factor) for factor in np.unique(part.graph.edge_factor[edges]).tolist()),
        costs.scale,
        {"gain": gain, "opening": costs.opening},
        [tuple(records[start : start + 2**16].T) for start in range(0, len(records), 2**16)],
    )
