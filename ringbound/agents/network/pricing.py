"""The cost of a team's assignment, on its constraints as they were given and apart from any algorithm."""

import math
import operator

import numpy as np

from ringbound.agents.network.link import PeerLink, joined
from ringbound.agents.network.local_problem import LocalProblem, constraint_names, restricted, scopes
from ringbound.engine.arrays import Ints
from ringbound.engine.link import Halo
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import ProblemFigures, Rounding, RoundingFigures
from ringbound.engine.problem.definition import in_units
from ringbound.engine.problem.units import Units


class TeamPricing:
    """Prices are totals over the team, so all agents must ask for them at once.

    A shared constraint is counted by the holder whose name comes first. `counted` is the problem of those that fall to
    this agent, and `counted_factors` their numbers in its local problem. Assignments are those of `solved`, in which
    diagrams may have been expanded.
    """

    def __init__(self, link: PeerLink, local: LocalProblem, solved: Problem, units: Units) -> None:
        problem, owners, self._link = local.problem, local.owners, link
        self.counted_factors = local.counted_factors
        counted = restricted(problem, range(len(owners)), self.counted_factors, constraint_names(problem))
        self.counted, self.own = in_units(counted, units), local.own_variables
        self._degree = int(np.bincount(problem.scope_variables, minlength=len(owners))[self.own].max())
        index = {name: variable for variable, name in enumerate(solved.variables)}
        self._sources = [index[problem.variables[variable]] for variable in self.own]

        outgoing, incoming = dict[str, set[int]](), dict[str, set[int]]()
        for scope, counter in zip(scopes(problem), map(min, local.holders), strict=True):
            for variable in scope:
                if owners[variable] == local.name != counter:
                    outgoing.setdefault(counter, set()).add(variable)
                elif counter == local.name != owners[variable]:
                    incoming.setdefault(owners[variable], set()).add(variable)

        def by_number(shares: dict[str, set[int]]) -> list[tuple[int, Ints]]:
            number, name_of = link.names.index, problem.variables.__getitem__
            return [(number(other), np.array(sorted(some, key=name_of))) for other, some in shares.items()]

        self._halo = Halo(by_number(outgoing), by_number(incoming))

    def is_complete(self, assignment: Ints) -> bool:
        """Whether it has a value for each own variable. This sends nothing."""
        return bool((assignment[self._sources] >= 0).all())

    def values(self, assignment: Ints) -> Ints:
        """The assignment for `counted`."""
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
            terms = units.costs(self.counted._entries(values)).tolist()
            return self._link.total("price", _sum_and_rest(terms), _add)[0]

    def evaluate(self, assignment: Ints) -> float:
        return self.value(self.cost(assignment))

    def value(self, cost: float) -> float:
        """A cost in the problem's own units and direction. This sends nothing."""
        return self.counted.units.value(cost) if cost < self.counted.cost_cap else self.counted.forbidden

    @property
    def rounding(self) -> Rounding:
        """That of the whole problem, from totals of the agents' figures."""
        problem, arities = self.counted, np.diff(self.counted.scope_start)
        (one_sign,) = joined(self._link, "rounding", (ProblemFigures(problem).one_sign, min))
        own = ProblemFigures(problem, mixed_signs=not one_sign)
        negative, scale, terms, degree, arity, layers, others, (worst, _) = joined(
            self._link,
            "rounding",
            (own.negative, operator.add),
            (own.smallest_scale, max),
            (own.all_terms - problem.variable_count + len(self.own) - 4, operator.add),
            (self._degree, max),
            (int(arities.max(initial=0)), max),
            (max((len(diagram.scope) for diagram in problem.diagrams), default=0), max),
            (int((arities == 0).sum()) + len(problem.diagrams), operator.add),
            (_sum_and_rest([] if problem.semiring else own.worst_costs()), _add),
        )
        worst = worst + 4 * math.ulp(1) * abs(worst) if layers and not problem.semiring else math.inf
        at_a_site = degree + arity + 8 * layers + others + 4
        return Rounding(problem, RoundingFigures(negative, terms + 4, at_a_site, scale, worst))


def _sum_and_rest(terms: list[float]) -> tuple[float, float]:
    """A sum to twice a double's precision."""
    total = math.fsum(terms)
    return total, math.fsum([*terms, -total]) if math.isfinite(total) else 0.0


def _add(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    return _sum_and_rest([*one, *other])
