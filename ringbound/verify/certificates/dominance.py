"""Forbidding a value because another of the same variable is never worse."""

import numpy as np

from ringbound.engine.arrays import offsets
from ringbound.verify.certificates.refusals import Refuted
from ringbound.verify.certificates.regions import Regions


class Dominance:
    """One variable's entries in all its regions, with a row for each value. They hold until any other step is taken."""

    def __init__(self, regions: Regions, region: str) -> None:
        self.regions, self.region, self._variable = regions, region, int(region[1:])
        self._values, names = regions.alive[self._variable], regions.regions_of[self._variable]
        self._has_diagram = not regions.diagrams.keys().isdisjoint(names)
        if names and not self._has_diagram:
            axes = (1 + regions.scopes[name].index(self._variable) for name in names)
            parts = [
                regions.table(name).swapaxes(0, axis).reshape(len(self._values), -1)
                for name, axis in zip(names, axes, strict=True)
            ]
            self._rows, self._starts = np.hstack(parts), offsets([part.shape[1] for part in parts])[:-1]

    def remove(self, value: int, better: int) -> None:
        """Changing `value` to `better` must leave an assignment allowed, and not raise its total."""
        limit, alive = self.regions.limit, self.regions.alive[self._variable]
        if value not in alive:
            return
        if value == better or better not in alive or self._has_diagram:
            raise Refuted(f"needs another value of {self.region} that is left, and no diagram on it")
        old, new = self._rows[self._values.searchsorted([value, better])]
        allowed = old < limit
        if np.logical_or.reduceat(allowed, self._starts).all():  # or else the value is in no allowed assignment
            savings = np.minimum.reduceat(np.where(allowed, old - new, np.array(2 * limit, old.dtype)), self._starts)
            if (new[allowed] > limit).any() or sum(savings.tolist()) < 0:
                raise Refuted(f"removes a value of {self.region} that may be better than {better}")
        self.regions.table(self.region)
        self.regions.forbid(self.region, alive == value)
