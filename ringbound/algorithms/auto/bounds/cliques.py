"""The bound from cliques of values, any two of which cost something together, or are forbidden.

If t of them are taken, that is t(t - 1)/2 pairs, which is at least mt - m(m + 1)/2 for every whole m. For a clique of
variables at each of k colours, that adds up to the conflicts of an even split. With forbidden pairs, it says that at
most one is taken. The program has a column for each value and each pair, and finds the cliques' amounts.
"""

import functools
import math

import numpy as np

from ringbound.algorithms.auto.bounds.covering import Covering
from ringbound.algorithms.auto.bounds.spins import has_spins
from ringbound.algorithms.auto.costs import Evidence, IntegerCosts
from ringbound.algorithms.auto.work import Stage, Task, Work
from ringbound.engine.arrays import Flags, Floats, Ints, offsets, row_entries, row_of_entry
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.problem.bounds import Bound

_EFFORT_PER_ENTRY = 300  # to list the pairs
_MAX_SIZE = 128  # of a clique, whose row has its square
_PASSES = 40  # over all pairs, that a round's search for cliques may take: about as long as solving on does
_SMALL = 0.01  # of a value's column, or of a violation: less is the solver's noise


def clique_cuts(stage: Stage) -> Task:
    """Grow the cliques that the program's solution violates, add them, and solve on. Spins have better cuts."""
    part = stage.part
    if stage.huge or not stage.roomy or has_spins(stage):
        return
    listing = _EFFORT_PER_ENTRY * float(part.table_sizes.sum() + (part.graph.size**2).sum())
    yield from stage.until_spent(4 * listing)
    if math.isfinite((costs := IntegerCosts(stage.net, stage.standing.step)).trivial):
        cliques = _Cliques(costs)
        yield Work(listing)
        yield from cliques.program.rounds(stage, cliques.separate, cliques.bound)


class _Cliques:
    """The first columns are the values', and the first rows say that each variable has one. A forbidden pair is 0."""

    def __init__(self, costs: IntegerCosts) -> None:
        self.costs, self._starts, count = costs, costs.part.graph.value_start, len(costs.unary)
        entries, pairs = costs.pairs(np.flatnonzero(costs.tables > 0))
        # Of two factors on the same variables, the dearer entry counts.
        order = np.lexsort((-costs.tables[entries], keys := pairs[0] * count + pairs[1]))
        order = order[np.unique(keys[order], return_index=True)[1]]
        entries, pairs, owner = entries[order], pairs[:, order], row_of_entry(self._starts)
        soft, allowed = np.isfinite(costs.tables[entries]), np.isfinite(costs.unary)
        self._neighbours = _neighbours(pairs, np.where(soft, count + np.cumsum(soft) - 1, -1), self._starts, allowed)
        self._allowed, self._factor = allowed, np.searchsorted(costs.starts, entries[soft], "right") - 1
        self._rng = np.random.default_rng(costs.net.seed)

        own, prices = np.where(allowed, costs.unary, 0), costs.tables[entries[soft]]
        at_stake = own + np.sqrt(np.bincount(pairs[:, soft].ravel(), np.tile(prices, 2) ** 2, count))
        at_stake = np.maximum.reduceat(at_stake, self._starts[:-1])
        typical = at_stake.mean() or 2.0**20  # without any cost, amounts must still be large beside their rounding
        stiffness = np.append(np.sqrt((at_stake + _SMALL * typical) * typical)[owner], prices)
        self.program, choices = Covering(np.append(own, prices), stiffness), np.bincount(owner[allowed])
        self.program.add(choices, np.flatnonzero(allowed), np.ones(choices.sum()), np.ones(len(choices)))
        self.program.fixed, self.program.z[:count] = len(choices), allowed / choices[owner]

    def separate(self, _: int) -> float:
        z, count, reads = self.program.z, len(self._allowed), _PASSES * len(self._neighbours[1])
        roots, noise = self._rng.permutation(np.flatnonzero(z[:count] > _SMALL)), self._rng.uniform(1, 2, count)
        columns, rows = np.empty(4 * len(z) + _MAX_SIZE**2, np.int64), np.zeros((2, len(roots)), np.int64)
        read: int = _grow.compiled(self._neighbours, z, noise, roots, reads, columns, *rows)
        lengths, shares = rows[:, rows[0] > 0]
        columns = columns[: lengths.sum()]
        entries = np.where(columns < count, -np.repeat(shares, lengths), 1.0)
        self.program.add(lengths, columns, entries, -shares * (shares + 1) / 2)
        return 3.0 * read

    def bound(self) -> Bound:
        program, count, rows = self.program, len(self._allowed), slice(self.program.fixed, None)
        start, lengths = program.starts[program.fixed], np.diff(program.starts[rows])
        columns, entries = program.columns[start:], program.entries[start:].astype(np.int64)
        # Where nothing is feasible the multipliers grow without end.
        amounts = np.minimum(program.multipliers[rows], 2**59 // (np.abs(entries).sum() + 1)).astype(np.int64)
        left, overdrawn = program.costs.astype(np.int64), np.zeros(len(self.costs.starts), np.int64)
        np.subtract.at(left, columns, entries * np.repeat(amounts, lengths))
        np.minimum.at(overdrawn, self._factor, left[count:])
        least = np.minimum.reduceat(np.where(self._allowed, left[:count], 2**62), self._starts[:-1])
        gain = int(least.sum() + overdrawn.sum() + amounts @ program.sides[rows].astype(np.int64))
        is_value, firsts = columns < count, offsets(lengths)
        keys = {"amounts": amounts, "shares": -entries[firsts[:-1]], "lengths": np.diff(offsets(is_value)[firsts])}
        return self.costs.bound(gain, "cliques", functools.partial(Evidence, keys | {"members": columns[is_value]}))


def _neighbours(pairs: Ints, columns: Ints, value_start: Ints, allowed: Flags) -> tuple[Ints, Ints, Ints]:
    """For each value, those that it cannot have for free, and the pair's column or else -1."""
    owner = row_of_entry(value_start)
    siblings = np.stack(
        [np.repeat(np.arange(len(owner)), np.diff(value_start)[owner]), row_entries(value_start, owner)]
    )
    siblings = siblings[:, (siblings[0] != siblings[1]) & allowed[siblings].all(axis=0)]
    froms, tos = np.concatenate([pairs, pairs[::-1], siblings], axis=1)
    order, columns = (
        np.argsort(froms, kind="stable"),
        np.concatenate([columns, columns, np.full(siblings.shape[1], -1)]),
    )
    return offsets(np.bincount(froms, minlength=len(owner))), tos[order], columns[order]


@kernel
def _grow(
    neighbours: tuple[Ints, Ints, Ints],
    z: Floats,
    noise: Floats,
    roots: Ints,
    allowed: int,
    columns: Ints,
    lengths: Ints,
    shares: Ints,
) -> int:
    """From each root grow a clique greedily, and write the row of its most violated beginning. Returns the arcs read.

    A row has the values' columns, and then the pairs'. Its share is the m of its inequality.
    """
    (starts, other, column), count = neighbours, len(noise)
    members, load = np.empty(_MAX_SIZE, np.int64), np.zeros(count)
    # A value may join if its mark is the clique's, which rises with each member.
    marks, mark, read, written = np.zeros(count, np.int64), 0, 0, 0
    for row in range(len(roots)):
        if read > allowed or written + _MAX_SIZE**2 > len(columns):
            break
        joining, size, taken, paid, most, best, mark = roots[row], 0, 0.0, 0.0, _SMALL, 0, mark + 2
        load[joining] = 0.0
        while joining >= 0 and size < _MAX_SIZE:
            value, members[size], size = joining, joining, size + 1
            taken, paid, joining, keenest = taken + z[value], paid + load[value], -1, -np.inf
            share = int(taken)
            violation = share * taken - share * (share + 1) / 2 - paid
            if violation >= most:
                most, best, shares[row] = violation, size, share
            for arc in range(starts[value], starts[value + 1]):
                candidate = other[arc]
                if size == 1 or marks[candidate] == mark:
                    marks[candidate] = mark + 1
                    pair = z[column[arc]] if column[arc] >= 0 else 0.0
                    load[candidate] = pair + (load[candidate] if size > 1 else 0.0)
                    brings = max(taken, 1.0) * (z[candidate] + _SMALL) * noise[(candidate + row) % count]
                    if brings - load[candidate] > keenest:
                        joining, keenest = candidate, brings - load[candidate]
            mark, read = mark + 1, read + 10 + starts[value + 1] - starts[value]
        mark, begin = mark + 1, written
        for k in range(best):
            columns[written], marks[members[k]], written = members[k], mark, written + 1
        for k in range(best):
            read += starts[members[k] + 1] - starts[members[k]]
            for arc in range(starts[members[k]], starts[members[k] + 1]):
                if marks[other[arc]] == mark and other[arc] > members[k] and column[arc] >= 0:
                    columns[written], written = column[arc], written + 1
        lengths[row] = written - begin
    return read
