"""A linear program in HiGHS whose first columns are a part's values, and whose duals are amounts to move."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from ringbound.algorithms.auto.work import STEP
from ringbound.engine.arrays import Flags, Floats, Ints, offsets, row_entries
from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.foreign import interruptible, run_highs
from ringbound.engine.problem.part import Part

_DUAL, _PRIMAL = 1, 4  # strategies of HiGHS; each can go on from a basis that one kind of change leaves
_DEPENDENT_EQUATIONS = 2**10  # a rule of its presolve that can take seconds on flows
_LARGE = 100_000  # nonzeros; beyond this one call of HiGHS may outlast the wait for a signal


class Rows:
    """Rows and columns can be added at any time. A *tie* is a factor's use of a value in a row.

    After `solve`, `weights` has each value's share and `duals` each row's, at that `cost`.
    If no solution is left, there are no weights
    and the duals are a direction in which the bound rises without end. If HiGHS gives up, there is neither.
    """

    def __init__(self, part: Part) -> None:
        graph, self.part, self.columns, self.rows, self.size = part.graph, part, 0, 0, 0
        self._columns, self._rows, self._matrix, self._ties = (list[Any]() for _ in range(4))
        self._value_of_slot = row_entries(graph.value_start, graph.edge_variable)
        self._highs: Any = None
        self.weights: Floats | None = None
        self.duals: Floats | None = None
        self.cost, self.unbounded = math.nan, np.zeros(len(part.unary), bool)
        # A Boolean's first value is 1 less its second, which saves a row.
        self._implied, costs = graph.value_start[:-1][graph.size == 2], np.nan_to_num(part.unary, posinf=0)
        costs[self._implied + 1] -= costs[self._implied]
        self.offset, costs[self._implied] = float(part.constant + costs[self._implied].sum()), 0
        self.new_columns(costs)
        others = np.flatnonzero(graph.size != 2)
        self.add(self.new_rows(len(others), 1, 1).repeat(graph.size[others]), row_entries(graph.value_start, others), 1)

    def new_columns(self, costs: Floats, highest: Any = np.inf) -> Ints:
        self._columns.append(np.broadcast_arrays(costs, highest))
        self.columns += len(costs)
        return np.arange(self.columns - len(costs), self.columns)

    def new_rows(self, count: int, low: Any = 0.0, high: Any = 0.0) -> Ints:
        self._rows.append((np.full(count, low, float), np.full(count, high, float)))
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def add(self, rows: Ints, columns: Ints, coefficients: Any) -> None:
        self._matrix.append(entries := np.broadcast_arrays(rows, columns, coefficients))
        self.size += len(entries[0])

    def tie(self, rows: Ints, slots: Ints, coefficients: Any) -> None:
        """Add the slots' values to these rows, whose duals thereby become amounts at the slots."""
        self._ties.append(np.broadcast_arrays(rows, slots, coefficients))
        self.add(rows, self._value_of_slot[slots], coefficients)

    def amounts(self, duals: Floats) -> Floats:
        """What each variable moves to each of its factors, so that all hold their reduced costs."""
        if len(self._ties) != 1:  # a search asks at every node
            none = np.zeros((3, 0), np.int64)
            self._ties = [tuple(map(np.concatenate, zip(none, *self._ties, strict=True)))]
        rows, slots, coefficients = self._ties[0]
        return np.bincount(slots, duals[rows] * coefficients, len(self._value_of_slot)).astype(np.float64)

    @property
    def pivot_effort(self) -> float:
        """A pivot reads the matrix, and its factorization fills in more if rows are longer."""
        return 20_000 + 0.6 * self.size * min(self.size / max(self.rows, 1), 12)

    def solve(self, alive: Flags, clock: Clock) -> Generator[float, None, None]:
        """Solve it with only these values left, from the last basis. Yields the effort of each slice of pivots."""
        is_first, count, has_new_columns = self._highs is None, len(alive), bool(self._columns)
        highs, low = self._loaded(), np.where(self.unbounded & alive, -np.inf, 0)
        low[self._implied + 1], high = ~alive[self._implied], np.where(alive, np.inf, 0)
        high[self._implied + 1], high[self._implied] = alive[self._implied + 1], 0
        highs.changeColsBounds(count, np.arange(count, dtype=np.int32), low, high)
        highs.setOptionValue("simplex_strategy", _PRIMAL if has_new_columns and self.weights is not None else _DUAL)
        if is_first and self.size > _LARGE / 20:
            yield from self._start_from_presolved(clock)
        status = yield from self._pivots(highs, clock)
        self.weights = self.duals = None
        if status == "kOptimal":
            solution, self.cost = highs.getSolution(), self.offset + highs.getObjectiveValue() * self._unit
            self.duals, self.weights = np.array(solution.row_dual) * self._unit, np.array(solution.col_value[:count])
            self.weights[self._implied] = 1 - self.weights[self._implied + 1]
        elif status == "kInfeasible" and (ray := highs.getDualRay())[1] and ray[2].any():
            self.duals = ray[2] / np.abs(ray[2]).max()
        if self.duals is not None and not np.isfinite(self.duals).all():
            self.weights = self.duals = None

    def _pivots(self, highs: Any, clock: Clock) -> Generator[float, None, str]:
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_iteration_limit", max(200, int(10 * STEP / self.pivot_effort)))
        while True:
            clock.check()
            run_highs(highs) if self.size > _LARGE else highs.run()
            yield STEP / 40 + (4 + max(0, highs.getInfoValue("simplex_iteration_count")[1])) * self.pivot_effort
            if (status := highs.getModelStatus().name) != "kIterationLimit":
                return str(status)

    def _start_from_presolved(self, clock: Clock) -> Generator[float, None, None]:
        """Presolving is done apart, since only then can the pivots be taken in slices."""
        whole, reduced = self._highs, _quiet_highs()
        whole.setOptionValue("presolve_rule_off", _DEPENDENT_EQUATIONS)
        whole.setOptionValue("time_limit", max(clock.remaining, 0.0))
        interruptible(whole.presolve)
        whole.setOptionValue("time_limit", math.inf)
        if whole.getModelPresolveStatus().name == "kTimeout":  # going on without it would change the run's course
            raise OutOfTime
        yield 1000.0 * self.size
        if (state := whole.getModelPresolveStatus().name) in ("kReduced", "kReducedToEmpty"):
            reduced.passModel(whole.getPresolvedLp())
            if state == "kReducedToEmpty" or (yield from self._pivots(reduced, clock)) == "kOptimal":
                solution, basis = reduced.getSolution(), reduced.getBasis()
                solution.value_valid = solution.dual_valid = basis.valid = True
                interruptible(lambda: whole.postsolve(solution, basis))

    def _loaded(self) -> Any:
        """HiGHS, once it has been given all that was added."""
        if self._highs is None:
            self._highs, self._unit = _quiet_highs(), _typical(np.concatenate([costs for costs, _ in self._columns]))
        highs, none = self._highs, np.zeros((3, 0), np.int64)
        if not self._matrix:
            return highs
        rows, columns, entries = map(np.concatenate, zip(none, *self._matrix, strict=True))
        implied, is_new = np.isin(columns, self._implied), rows >= highs.getNumRow()
        sides = np.bincount(rows, entries * implied, self.rows)[highs.getNumRow() :]
        columns, entries = columns + implied, np.where(implied, -entries, entries)
        if self._columns:
            costs, highest = map(np.concatenate, zip(*self._columns, strict=True))
            own = _sparse(columns[~is_new] - highs.getNumCol(), rows[~is_new], entries[~is_new], len(costs))
            highs.addCols(len(costs), np.clip(costs / self._unit, -1e9, 1e9), 0 * costs, highest.astype(float), *own)
        if self._rows:
            low, high = map(np.concatenate, zip(*self._rows, strict=True))
            own = _sparse(rows[is_new] - highs.getNumRow(), columns[is_new], entries[is_new], len(low))
            highs.addRows(len(low), low - sides, high - sides, *own)
        self._columns, self._rows, self._matrix = [], [], []
        return highs


def _sparse(lines: Ints, places: Ints, entries: Floats, count: int) -> tuple[Any, ...]:
    """So many rows or columns as HiGHS takes them. Entries in one place are added up."""
    keys, which = np.unique(lines << 32 | places, return_inverse=True)
    starts = offsets(np.bincount(keys >> 32, minlength=count))[:-1].astype(np.int32)
    return len(keys), starts, (keys & 2**32 - 1).astype(np.int32), np.bincount(which, entries).astype(float)


def _typical(costs: Floats) -> float:
    """A power of two near the usual size of these costs, since the tolerances of HiGHS are absolute."""
    sizes = np.abs(costs[costs != 0])
    return float(2.0 ** np.frexp(np.median(sizes))[1]) if len(sizes) else 1.0


def _quiet_highs() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs
