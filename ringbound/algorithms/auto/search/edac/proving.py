"""The proof of a search's bound, from a second search that is made only when a certificate is written.

That one goes depth first with the bound as its limit, so it replays nothing, and an unfinished tree needs no more
nodes than its bound does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.costs import in_batches
from ringbound.algorithms.auto.search.edac import state
from ringbound.algorithms.auto.search.edac.diver import ROOT, Diver
from ringbound.algorithms.auto.search.edac.root import RootCosts
from ringbound.engine.arrays import Array, Floats, Ints, row_entries
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import MAX_BATCH, MAX_READS, MAX_RECORDS, Argument

Batch = tuple[Array, ...]


class Searched(NamedTuple):
    """A component in which no allowed assignment has a total under `total`, and what its search has learnt."""

    variables: Ints
    costs: RootCosts
    total: int
    milestones: dict[int, int]
    weights: Floats | None


def branchings(part: Part, components: list[Searched]) -> list[tuple[Argument | None, float]]:
    """For each component the best step that fits within the limits, and the bound that it proves."""
    proved, records, reads = list[tuple[Argument | None, float]](), MAX_RECORDS, MAX_READS // 2
    for component in components:
        records -= len(component.costs.tables) + len(component.costs.unary)  # which the step has too
        step, gain = None, 0
        for total in _totals_to_try(component, records):
            if logged := _logged(component, total, records, reads):
                batches, read = logged
                step, gain = _step(part, component, total, batches), total
                records, reads = records - sum(len(kinds) for kinds, *_ in batches), reads - read
                break
        proved.append((step, component.costs.cost(gain)))
    return proved


def _totals_to_try(component: Searched, records: int) -> Iterator[int]:
    """Falling totals. With so low a limit and no replays, the second search is often far shorter than the first."""
    allowed, latest = 4 * records, component.total + 1
    while allowed > 0:
        total = max(
            total for total, needed in component.milestones.items() if needed <= allowed and total <= component.total
        )
        if 0 < total < latest:
            yield total
        allowed, latest = min(allowed, component.milestones[total]) // 4 - (not component.milestones[total]), total
    if 0 < component.costs.root < latest and records > 0:
        yield component.costs.root


def _logged(component: Searched, total: int, records: int, reads: int) -> tuple[list[Batch], int] | None:
    """The records of a search under `total` and the entries that it read, unless either is too many."""
    costs, batches = component.costs, list[Batch]()
    diver = Diver(costs, np.zeros(len(component.variables), np.int64), log=min(records, 4 * MAX_BATCH))
    read, registers = 2 * len(costs.tables), diver.registers
    if component.weights is not None:
        diver.search.weight[:] = component.weights
    diver.lower_limit(total)
    for _ in diver.dive(ROOT, 2**62):
        count, read = int(registers[state.LOGGED]), read + int(registers[state.EFFORT])
        if count > min(records, registers[state.LOG_ROOM]) or read > reads:
            return None
        records, registers[state.LOGGED] = records - count, 0
        kinds, indices, numbers = diver.search.log[: 3 * count].reshape(-1, 3).T
        batches += in_batches(kinds.astype(np.int8), indices.astype(np.int32), numbers.copy())
    return batches, read


def _step(part: Part, component: Searched, gain: int, batches: list[Batch]) -> Argument:
    costs, graph = component.costs, component.costs.graph
    edges = part.graph.incident[row_entries(part.graph.incident_start, component.variables)]
    return Argument(
        "search",
        tuple(part.variable_ids[component.variables].tolist()),
        tuple(np.arange(size) for size in graph.size.tolist()),
        tuple(part.factor_region(factor) for factor in np.unique(part.graph.edge_factor[edges]).tolist()),
        costs.scale,
        {"gain": gain, "tables": costs.unmoved, "opening": costs.opening},
        batches,
    )
