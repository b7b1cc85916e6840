"""What an argument is about: copies of some regions, in 64-bit integers."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ringbound.engine.arrays import Array, Ints, groups, offsets
from ringbound.engine.problem.proof import MAX_READS, MAX_READS_BEFORE_4
from ringbound.verify.certificates.refusals import Refuted, TooLong
from ringbound.verify.certificates.regions import Regions
from ringbound.verify.diagrams import Layer

LARGEST, FORBIDDEN = 2**60, 2**61  # an allowed entry is lowered to the first, which is always sound

Records = Iterator[list[Ints]]  # batches of columns


def plus(one: Ints, other: Ints) -> Ints:
    return np.where(np.maximum(one, other) == FORBIDDEN, FORBIDDEN, np.minimum(one + other, LARGEST))


class Allowance:
    """What is left of the entries that checking a certificate's arguments may read."""

    def __init__(self, version: int) -> None:
        self._most = self.left = MAX_READS if version >= 4 else MAX_READS_BEFORE_4

    def spend(self, reads: int) -> None:
        self.left -= int(reads)
        if self.left < 0:
            raise TooLong(None, f"takes the arguments past {self._most:,} reads")


class Subproblem:
    """The variables and their values are those listed, numbered from 0. There is a table for each scope.

    The first `len(sizes)` tables are the variables' own. Each has an axis per variable, and holds the region's entries
    less their minimum, times the ratio, rounded down. No allowed assignment adds up to more than `worst`.

    Only a kind of argument that `TAKES_DIAGRAMS` is given any `diagrams`. They are copied likewise, arc by arc, so that
    no weight is negative.
    """

    def __init__(self, regions: Regions, names: list[str], given: dict[str, Any], allowance: Allowance) -> None:
        self.allowance, self._ratio, self._grain = allowance, Fraction(*given["ratio"]), 0
        self.sizes, self.worst = [len(listed) for listed in given["values"]], 0
        local, places = {variable: place for place, variable in enumerate(given["variables"])}, []
        for variable, listed in zip(given["variables"], given["values"], strict=True):
            if set(regions.alive[variable].tolist()).difference(listed):
                raise Refuted("leaves a value out of its argument")
            places.append(np.searchsorted(listed, regions.alive[variable]))
        self.diagrams: list[list[Layer]] = []
        for paths in (regions.diagrams[name] for name in names if name in regions.diagrams):
            self.diagrams.append([])
            for (variable, class_of, targets, ways, exits), least in paths.onwards():
                listed = given["values"][local[variable]]
                weights = self._copy(ways, least, regions.limit, np.zeros(1, np.int64))
                self.diagrams[-1].append(Layer(local[variable], class_of[listed], targets, weights, exits))
                allowance.spend(weights.size)
        names = [name for name in names if name not in regions.diagrams]
        self.scopes = [[local[variable] for variable in regions.whole_scope(name)] for name in names]
        self.tables: list[Ints] = []
        for table, scope in zip(self._copies(regions, names), self.scopes, strict=True):
            table, shape = table.reshape([len(places[v]) for v in scope]), tuple(self.sizes[v] for v in scope)
            if table.shape != shape:
                table, alive = np.full(shape, FORBIDDEN), table
                table[np.ix_(*(places[variable] for variable in scope))] = alive
            self.tables.append(table)
        allowance.spend(sum(table.size for table in self.tables))

    def unscaled(self, gain: int) -> int:
        """A gain in the regions' own numbers. Their excesses are all multiples of one grain, and so is any sum."""
        return math.ceil(gain / self._ratio / self._grain) * self._grain if gain else 0

    def _copies(self, regions: Regions, names: list[str]) -> Iterator[Ints]:
        """Flat tables. Small ones are copied many at a time."""
        sizes = np.array([regions.tables[name].size for name in names])
        for some in groups(offsets(sizes)[:-1] >> 16):
            own, starts = [names[k] for k in some.tolist()], offsets(sizes[some])
            entries = np.concatenate([regions.tables[name] for name in own], axis=None)
            minima = np.array([regions.minima[name] for name in own], regions.dtype).repeat(sizes[some])
            copied = self._copy(entries, minima, regions.limit, starts[:-1])
            yield from (copied[start:end] for start, end in itertools.pairwise(starts.tolist()))

    def _copy(self, table: Array, least: Array, limit: int, starts: Ints) -> Ints:
        """`starts` says where each of the tables in it begins."""
        allowed, (times, over) = table < limit, self._ratio.as_integer_ratio()
        excess = np.where(allowed, table - least, 0)
        if self._grain != 1:
            self._grain = math.gcd(self._grain, int(np.gcd.reduce(excess, axis=None)))
        highest = np.maximum.reduceat(excess.ravel(), starts).tolist()
        self.worst += sum(min(each * times // over, LARGEST) for each in highest)
        if times > 1 and over == 1 and excess.dtype != object and times <= LARGEST:
            excess = np.minimum(excess, LARGEST // times + 1)  # so that the product fits
        elif max(*highest, 1) * times >= 2**63 or over >= 2**63:
            excess = excess.astype(object)
        return np.where(allowed, np.minimum(excess * times // over, LARGEST), FORBIDDEN).astype(np.int64, copy=False)
