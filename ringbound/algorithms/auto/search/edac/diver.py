"""The arrays of one search, and dives on them."""

import copy
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ringbound.algorithms.auto.search.edac import state
from ringbound.algorithms.auto.search.edac.depth_first import (
    CRAMPED,
    DECISION,
    FINISHED,
    FOUND,
    KEEP,
    MARK,
    explore,
)
from ringbound.algorithms.auto.search.edac.root import RootCosts
from ringbound.algorithms.auto.work import READ, STEP, Stage
from ringbound.engine.arrays import Floats, Ints, offsets, reduce_rows, row_of_entry, spans
from ringbound.engine.factors.table.dense import edge_strides
from ringbound.engine.problem.part import Part

_FIRST_WEIGHT = 3000  # in dead ends: what a factor of average cost counts for when choosing a variable
CALL = 40_000  # the effort of calling the kernel

ROOT = np.empty((0, MARK), np.int64)

Steps = Iterator[tuple[float, Ints | None]]  # each step's effort, and the assignment if it found one


def setting_up(part: Part) -> float:
    """The effort of making a diver and its costs."""
    return float(STEP / 4 + 100 * part.table_sizes.sum() + 1000 * len(part.factor_ids))


def useful_amounts(stage: Stage) -> Floats | None:
    """A reparameterization that closes little of the gap only makes propagation slower."""
    return stage.amounts if stage.amounts_cost - stage.first_cost > 0.1 * stage.gap_above(stage.first_cost) else None


class OpenNode(NamedTuple):
    """A branch left for later: the first `depth` decisions of `path`, with the last of them reversed."""

    total: int
    depth: int
    path: Ints

    def decisions(self) -> Ints:
        decisions = self.path[: self.depth].copy()
        decisions[-1:, KEEP] = 0
        return decisions


class Diver:
    """Looks for totals under `limit`, which only ever falls. With `log`, it has room to log so many steps.

    `root_total` is the root's bound, and `root_values` those that it has left to choose from. `postponed` are the
    branches that the latest dive left for later.
    """

    def __init__(self, costs: RootCosts, guide: Ints, log: int = 0) -> None:
        graph = self.graph = costs.graph
        self.costs, count, edges = costs, len(graph.size), len(graph.edge_variable)
        self._blocks = state.NODE_BLOCK + state.COSTS * np.arange(count + 1) + graph.value_start
        self._cost_slots = spans(self._blocks[:-1] + state.COSTS, graph.size)
        tables, links = _linked(costs)
        links[:, state.TAKEN] = self._blocks[-1] + 1 + np.arange(edges) + graph.edge_start[:-1]
        blocks = np.zeros(self._blocks[-1] + edges + graph.edge_start[-1], np.int64)
        blocks[[state.BOUND, state.OPEN, state.POOL]] = costs.root, count, len(tables)
        blocks[self._cost_slots] = costs.unary
        blocks[self._blocks[:-1] + state.LEFT] = graph.size
        blocks[self._blocks[:-1] + state.DEGREE] = np.diff(graph.incident_start)
        blocks[self._blocks[:-1] + state.DEAREST] = reduce_rows(np.maximum, costs.unary, graph.value_start, 0)
        # Along one branch each variable is eliminated once, which takes two tables both ways round.
        room = len(tables) + min(4 * count * costs.part.largest_domain**2, len(tables) + 2**16)
        registers = np.zeros(state.REGISTERS, np.int64)
        registers[[state.LIMIT, state.QUEUED, state.LOG_ROOM]] = costs.top, 3 * count, log
        registers[[state.FIRST_LINK, state.POOL_END]] = len(blocks), room
        changing = {
            "state": np.append(blocks, links),
            "registers": registers,
            "variables": np.arange(count),
            "values": spans(0 * graph.size, graph.size),
            "edges": graph.incident,
            "queue": np.append((np.arange(3)[:, None] << 32 | np.arange(count)).ravel()[::-1], 0),
            "reasons": np.full(count, 7),
            "support": np.zeros(len(blocks), np.int64),
            "favourite": np.zeros(count, np.int64),
            "guide": guide,
            "eliminated": np.zeros(3 * count, np.int64),
        }
        self._lengths = {name: len(array) for name, array in changing.items()}
        self._binary = reduce_rows(np.minimum, links[graph.incident, state.NEIGHBOUR], graph.incident_start, 0) >= 0
        weight = _first_weights(costs, 1 if costs.price(guide) == np.inf else _FIRST_WEIGHT)
        self._move_into(
            np.concatenate([*changing.values()]), np.append(tables, np.zeros(room - len(tables), int)), weight
        )
        self.root_total, self.root_values = costs.root, costs.unary < state.DEAD
        self.postponed: list[OpenNode] = []

    def _move_into(self, memory: Ints, tables: Ints, weight: Floats) -> None:
        """All that a dive leaves changed, but for the weights, lies in `memory`."""
        views = dict(zip(self._lengths, np.split(memory, np.cumsum([*self._lengths.values()])), strict=False))
        self.memory, self.registers = memory, views["registers"]
        self.search = state.Search(
            tables=tables,
            links=views["state"][self.registers[state.FIRST_LINK] :],
            trail=np.empty(4 * len(views["state"]) + 16, np.int64),
            binary=self._binary.astype(np.int64),
            weight=weight,
            scratch=np.empty(2 * self.costs.part.largest_domain + 1, np.int64),
            log=np.empty(3 * self.registers[state.LOG_ROOM], np.int64),
            **views,
        )
        deepest = len(self.costs.unary) + 1  # each decision removes a value
        self._decisions, self._postponed = np.empty((2 * deepest, DECISION), np.int64), np.empty(2 * deepest, np.int64)
        self._solution = np.empty(len(self.graph.size), np.int64)

    def twin(self) -> Self:
        """One that can dive at the same time."""
        twin = copy.copy(self)
        twin._move_into(self.memory.copy(), self.search.tables.copy(), self.search.weight.copy())
        return twin

    @property
    def limit(self) -> int:
        return int(self.registers[state.LIMIT])

    def lower_limit(self, limit: int) -> None:
        self.registers[state.LIMIT] = min(self.limit, limit)

    @property
    def replay_effort(self) -> float:
        """What it took the latest dive to reach its first node."""
        return CALL + READ * int(self.registers[state.REPLAY_EFFORT])

    def tighten_root(self) -> Steps:
        """Propagate at the root under the present limit, for good. This comes before any other dive."""
        yield from self.dive(ROOT, 0)
        self.registers[state.TRAILED] = 0
        self.root_total = int(self.search.state[state.BOUND])
        undecided = self.search.state[self._blocks[:-1] + state.LEFT] > 1
        self.root_values = (self.search.state[self._cost_slots] < state.DEAD) & np.repeat(undecided, self.graph.size)

    def dive(self, decisions: Ints, backtracks: int) -> Steps:
        self._decisions[: len(decisions), :MARK] = decisions
        self.registers[state.DEPTH : state.REPLAY_EFFORT] = -1, len(decisions), backtracks, 0
        outcome, reads = None, int(STEP / READ)
        while outcome != FINISHED:
            arrays = self._decisions.ravel(), self._postponed, self._solution
            outcome = explore.compiled(self.graph, self.search, *arrays, reads)
            if outcome == CRAMPED:
                self.search = self.search._replace(trail=np.resize(self.search.trail, 2 * len(self.search.trail)))
            effort = CALL + READ * int(self.registers[state.EFFORT])
            yield effort, self._solution.copy() if outcome == FOUND else None
        postponed = self._postponed[: 2 * self.registers[state.POSTPONED]].reshape(-1, 2).tolist()
        path = self._decisions[: postponed[0][0] if postponed else 0, :MARK].copy()
        self.postponed = [OpenNode(total, depth, path) for depth, total in postponed]


def _linked(costs: RootCosts) -> tuple[Ints, Ints]:
    """The tables with the binary ones transposed after them, and a row for each edge."""
    graph, links = costs.graph, np.full((len(costs.graph.edge_variable), state.LINK), -1)
    binary = np.flatnonzero(np.diff(graph.scope_start) == 2)
    first = graph.scope_start[binary]
    rows, columns = graph.size[graph.edge_variable[first]], graph.size[graph.edge_variable[first + 1]]
    factor = row_of_entry(offsets(columns))
    column_start = graph.table_start[binary][factor] + spans(0 * columns, columns)
    places = np.repeat(column_start, rows[factor]) + spans(0 * factor, rows[factor]) * np.repeat(
        columns, rows * columns
    )
    for edges, opposite in ((first, first + 1), (first + 1, first)):
        links[edges, state.NEIGHBOUR], links[edges, state.OPPOSITE] = graph.edge_variable[opposite], opposite
    links[first, state.ROWS] = graph.table_start[binary]
    links[first + 1, state.ROWS] = len(costs.tables) + offsets(rows * columns)[:-1]
    links[:, 0] = 0
    links[graph.incident, state.PLACE] = spans(0 * graph.size, np.diff(graph.incident_start))
    links[:, state.STRIDE] = edge_strides(graph)
    return np.concatenate([costs.tables, costs.tables[places]]), links


def _first_weights(costs: RootCosts, average: float) -> Floats:
    """In proportion to each factor's mean cost. The last is for a dead end that no factor caused."""
    capped, sizes = np.minimum(costs.tables, costs.top / 2), costs.part.table_sizes
    tightness = reduce_rows(np.add, capped, offsets(sizes), 0) / sizes
    return np.append(1 + average * tightness * len(tightness) / (tightness.sum() or 1), 1)
