"""The proof of a search's bound, from a second search that is made only when a certificate is written.

That one goes depth first with the bound as its limit, so it replays nothing, and an unfinished tree needs no more
nodes than its bound does. Its records go to a spool as they are made.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.costs import in_batches
from ringbound.algorithms.auto.search.edac import state
from ringbound.algorithms.auto.search.edac.diver import ROOT, Diver
from ringbound.algorithms.auto.search.edac.root import RootCosts
from ringbound.engine.arrays import Array, Floats, Ints, row_entries
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import MAX_BATCH, MAX_READS, MAX_STREAMED_RECORDS, Argument
from ringbound.engine.problem.spool import Spool

Batch = Sequence[Array]


class Searched(NamedTuple):
    """A component in which no allowed assignment has a total under `total`, and what its search has learnt."""

    variables: Ints
    costs: RootCosts
    total: int
    milestones: dict[int, int]
    weights: Floats | None


def branchings(part: Part, components: list[Searched]) -> list[tuple[Argument | None, float]]:
    """For each component the best step that fits within the limits, and the bound that it proves."""
    proved, spool = list[tuple[Argument | None, float]](), Spool()
    records, reads = MAX_STREAMED_RECORDS, MAX_READS // 2
    for component in components:
        records -= len(component.costs.tables) + len(component.costs.unary)  # which the step has too
        step, gain = None, 0
        for total in _totals_to_try(component, records):
            log = _Log(records, reads)
            with suppress(_TooLong):
                step, gain = _step(part, component, total, spool.keep(log.batches(component, total))), total
                records, reads = log.records, log.reads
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


class _TooLong(Exception):
    """A search does not fit into a certificate."""


@dataclass
class _Log:
    """The `records` that a certificate still has room for, and the `reads` that its checker may still make."""

    records: int
    reads: int

    def batches(self, component: Searched, total: int) -> Iterator[Batch]:
        """The records of a search under `total`."""
        costs = component.costs
        diver = Diver(costs, np.zeros(len(component.variables), np.int64), log=min(self.records, 4 * MAX_BATCH))
        self.reads, registers = self.reads - 2 * len(costs.tables), diver.registers
        if component.weights is not None:
            diver.search.weight[:] = component.weights
        diver.lower_limit(total)
        for _ in diver.dive(ROOT, 2**62):
            count, registers[state.LOGGED] = int(registers[state.LOGGED]), 0
            self.records, self.reads = self.records - count, self.reads - int(registers[state.EFFORT])
            if min(self.records, self.reads) < 0 or count > registers[state.LOG_ROOM]:
                raise _TooLong
            yield from in_batches(*diver.search.log[: 3 * count].reshape(-1, 3).T.copy())


def _step(part: Part, component: Searched, gain: int, batches: Sequence[Batch]) -> Argument:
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
