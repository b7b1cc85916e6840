"""Cutting planes on a linear program: the least c'z with z >= 0 and Az >= b, where c >= 0.

It is solved by proximal steps, each a few sweeps over the rows' multipliers. Any multipliers that are not negative give
a bound, and new rows cost nothing to start from.
"""

from collections.abc import Callable

import numpy as np

from ringbound.algorithms.auto.work import STEP, Stage, Task, Work
from ringbound.engine.arrays import Floats, Ints, offsets, reduce_rows, row_entries
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.problem.bounds import Bound

_STEPS, _SWEEPS = 4, 2  # in a round, and in a step: so the rows get about as much effort as finding them takes
_SOFTENING, _SOFTEST = 0.97, 0.05  # stiff steps keep the first rows from chasing z, and soft ones end sooner
_TRIAL = 16  # rounds before the bound's course says anything


class Covering:
    """Moving a column of `z` by 1 in one step costs its `stiffness`. The first `fixed` rows are never dropped."""

    def __init__(self, costs: Floats, stiffness: Floats) -> None:
        self.costs, self.stiffness, self.fixed = costs, stiffness, 0
        self.z, self.starts, self.columns = np.zeros(len(costs)), np.zeros(1, np.int64), np.zeros(0, np.int64)
        self.entries, self.sides, self.multipliers = np.zeros((3, 0))
        self._keys = np.random.default_rng(0).integers(2**48, size=len(costs))

    def add(self, lengths: Ints, columns: Ints, entries: Floats, sides: Floats) -> None:
        """Rows that are there already are left out."""
        self.starts = np.append(self.starts, self.starts[-1] + offsets(lengths)[1:])
        self.columns, self.entries = np.append(self.columns, columns), np.append(self.entries, entries)
        self.sides, self.multipliers = np.append(self.sides, sides), np.append(self.multipliers, 0.0 * sides)
        keys = reduce_rows(np.add, self._keys[self.columns], self.starts, 0) + self.sides.astype(np.int64)
        self._keep(np.sort(np.unique(keys, return_index=True)[1]))

    def loads(self, multipliers: Floats) -> Floats:
        terms = self.entries * np.repeat(multipliers, np.diff(self.starts))
        return np.bincount(self.columns, terms, len(self.costs)).astype(float)

    def rounds(self, stage: Stage, separate: Callable[[int], float], bound: Callable[[], Bound]) -> Task:
        """Add rows and solve on, while the bound rises fast enough to matter. `separate` returns its effort."""
        standing, reached = stage.standing, list[float]()
        while not reached or reached[-1] < standing.cutoff:
            effort = STEP / 10 + separate(len(reached)) + 10 * _STEPS * len(self.z)
            stage.net.clock.check()
            give = 1 / (self.stiffness * max(_SOFTENING ** len(reached), _SOFTEST))
            rows, reduced = (
                (self.starts, self.columns, self.entries, self.sides),
                self.costs - self.loads(self.multipliers),
            )
            _steps.compiled(rows, self.multipliers, self.z, reduced, give, _STEPS, _SWEEPS)
            effort += (4 * _STEPS * _SWEEPS + 50) * (len(self.columns) + 3 * len(self.sides))
            self._keep(np.flatnonzero((self.multipliers > 0) | (np.arange(len(self.sides)) < self.fixed)))
            found = bound()
            reached.append(max([found.cost, *reached[-1:]]))
            # As much again as the last half of the rounds brought.
            rise, behind = reached[-1] - reached[len(reached) // 2], standing.bound - reached[-1]
            yield Work(effort, bound=found, priority=4 if behind <= 0 else 1 if rise > behind else 0.3)
            if len(reached) >= _TRIAL / 4 and behind > 3 * (reached[-1] - stage.first_cost):
                return  # these rows are not what the problem is about
            if len(reached) >= _TRIAL and 3 * rise <= max(behind, 1e-3 * stage.gap_above(reached[-1])):
                return

    def _keep(self, rows: Ints) -> None:
        own = row_entries(self.starts, rows)
        self.starts, self.columns, self.entries = (
            offsets(np.diff(self.starts)[rows]),
            self.columns[own],
            self.entries[own],
        )
        self.sides, self.multipliers = self.sides[rows], self.multipliers[rows]


@kernel
def _steps(
    rows: tuple[Ints, Ints, Floats, Floats],
    multipliers: Floats,
    z: Floats,
    reduced: Floats,
    give: Floats,
    steps: int,
    sweeps: int,
) -> None:
    """Within a step, a column is at the positive part of `free`. Each multiplier in turn moves to make its row hold."""
    (starts, columns, entries, sides), free = rows, np.empty(len(z))
    for _ in range(steps):
        for column in range(len(z)):
            free[column] = z[column] - give[column] * reduced[column]
        for _ in range(sweeps):
            for row in range(len(sides)):
                lack, slope = sides[row], 0.0
                for k in range(starts[row], starts[row + 1]):
                    at = free[columns[k]]
                    lack -= entries[k] * max(at, 0.0)
                    # With half the slope of the columns that may yet rise from 0, no move makes things worse.
                    slope += entries[k] * entries[k] * give[columns[k]] * (1.0 if at > 0 else 0.5)
                change = max(lack / slope, -multipliers[row])
                multipliers[row] += change
                for k in range(starts[row], starts[row + 1] if change else 0):
                    free[columns[k]] += change * entries[k] * give[columns[k]]
        for column in range(len(z)):
            reduced[column], z[column] = (z[column] - free[column]) / give[column], max(free[column], 0.0)
