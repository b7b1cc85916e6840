"""Pricing an assignment on the team's constraints as they were given, apart from any algorithm."""

import math

import numpy as np

from ringbound.agents.network.folder import Folder
from ringbound.agents.network.link import PeerLink
from ringbound.agents.network.shares import constraint_names, in_units, restricted, scopes
from ringbound.engine.arrays import Ints
from ringbound.engine.link import Halo
from ringbound.engine.problem import Problem
from ringbound.engine.problem.units import Units


class Ledger:
    """A constraint is `counted` by the holder whose name comes first. The `own` variables are in `degrees` tables.

    Assignments are those of `solved`, in which diagrams may have been expanded.
    """

    def __init__(self, link: PeerLink, folder: Folder, solved: Problem, units: Units) -> None:
        problem, owners, self._link = folder.problem, folder.owners, link
        led = self.led = [factor for factor, holders in enumerate(folder.holders) if min(holders) == folder.name]
        self.counted = in_units(restricted(problem, range(len(owners)), led, constraint_names(problem)), units)
        self.own = [variable for variable, owner in enumerate(owners) if owner == folder.name]
        self.degrees = np.bincount(problem.scope_variables, minlength=len(owners))[self.own]
        index = {name: variable for variable, name in enumerate(solved.variables)}
        self._sources = [index[problem.variables[variable]] for variable in self.own]

        outgoing, incoming = dict[str, set[int]](), dict[str, set[int]]()
        for scope, counter in zip(scopes(problem), map(min, folder.holders), strict=True):
            for variable in scope:
                if owners[variable] == folder.name != counter:
                    outgoing.setdefault(counter, set()).add(variable)
                elif counter == folder.name != owners[variable]:
                    incoming.setdefault(owners[variable], set()).add(variable)

        def by_number(shares: dict[str, set[int]]) -> list[tuple[int, Ints]]:
            number, name_of = link.office.names.index, problem.variables.__getitem__
            return [(number(other), np.array(sorted(some, key=name_of))) for other, some in shares.items()]

        self._halo = Halo(by_number(outgoing), by_number(incoming))

    def values(self, assignment: Ints) -> Ints:
        """The assignment for `counted`. All agents call this at once, as they do `cost`."""
        values = np.zeros(self.counted.variable_count, np.int64)
        values[self.own] = assignment[self._sources]
        with self._link.setting_up():
            self._link.exchange("price", values, self._halo, self.counted.sizes)
        return values

    def cost(self, assignment: Ints) -> float:
        values, units = self.values(assignment), self.counted.units
        with self._link.setting_up():
            if not units.semiring.additive:
                return float(self._link.total("price", self.counted.cost(values), units.semiring.times))
            return self._link.total("price", sum_and_rest(units.costs(self.counted._entries(values)).tolist()), add)[0]


def sum_and_rest(terms: list[float]) -> tuple[float, float]:
    """A sum to twice a double's precision."""
    total = math.fsum(terms)
    return total, math.fsum([*terms, -total]) if math.isfinite(total) else 0.0


def add(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    return sum_and_rest([*one, *other])
