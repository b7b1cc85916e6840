"""An algorithm one iteration at a time, with what it holds under the user's names and in the user's units."""

import copy
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ringbound.algorithms.message_passing.lagrangian import relaxation
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.arrays import Floats
from ringbound.engine.driver import Limits
from ringbound.engine.network import Network
from ringbound.engine.patterns.sweep import held_by_factor
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import require_problem
from ringbound.engine.problem.expansion import expanded
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import Move, Proof, Region
from ringbound.engine.rules.definition import Rule
from ringbound.engine.runtime import Progress
from ringbound.errors import UsageError
from ringbound.formats.writing import constraint_names
from ringbound.semiring import MAX_SUM, MIN_SUM
from ringbound.studies.entrants import entrant
from ringbound.verify.diagrams import as_diagram, layers_of, reweighted


class Snapshot:
    """What a network holds at one moment. Later iterations do not change it."""

    def __init__(self, net: Network) -> None:
        assert net.problem is not None
        self._problem, self._net = net.problem, copy.copy(net)
        # Values may have been removed, and Max-Sum adds noise of its own to the unary costs.
        self._net.moved, self._net.unary = net.moved.copy(), np.where(net.unary == np.inf, np.inf, net.part.unary)
        self._to_clusters = net.clusters.proof() if net.clusters else Proof()

    @cached_property
    def amounts(self) -> dict[tuple[str, str], Factor]:
        """By variable and constraint: the costs that the variable has moved to the constraint, for each value."""
        net, problem, amounts = self._net, self._problem, dict[tuple[str, str], Factor]()
        names = constraint_names(problem, (diagram.name for diagram in problem.diagrams))
        for edge, factor in enumerate(net.part.factor_ids[net.graph.edge_factor].tolist()):
            amount = self._named(net.part.edge_vector(net.moved, edge))
            key = str(amount.scope[0]), names[factor]
            amounts[key] = combine(amounts[key], amount) if key in amounts else amount  # a constraint in several parts
        return amounts

    @cached_property
    def beliefs(self) -> dict[str, Factor]:
        """By variable: what it holds, combined with the marginals of what its constraints hold."""
        beliefs = list(self._held_by_variables)
        for held in self._held_by_factors:
            for variable in (v for v in held.scope if isinstance(v, int)):
                beliefs[variable] = combine(beliefs[variable], marginalize(held, onto=[variable]))
        return dict(zip(self._problem.variables, map(self._named, beliefs), strict=True))

    @cached_property
    def reparameterized(self) -> Problem:
        """The same objective, with a factor for what each variable, constraint and cluster holds."""
        problem, tables, diagrams = self._problem, [], []
        constant = Factor((), self._net.part.constant)
        for held in (constant, *self._held_by_variables, *self._held_by_factors, *self._held_by_clusters()):
            if isinstance(held, Diagram):
                layers = (layer.plus(held.added[layer.variable]) for layer in layers_of(held))
                diagrams.append(as_diagram(reweighted(layers, self._entries), problem.sense))
            else:
                tables.append((held.scope, self._entries(held.table)))
        details = {key: getattr(problem, key) for key in ("sense", "cap", "names")}
        return Problem.from_tables(problem.sizes, tables, diagrams=diagrams, **details)

    @cached_property
    def _held_by_variables(self) -> list[Factor]:
        """Not every algorithm keeps `net.held` up to date, so this follows from the amounts."""
        net, held = self._net, []
        for variable in range(len(net.graph.size)):
            own = net.part.variable_vector(net.unary, variable)
            given = [net.part.edge_vector(net.moved, edge) for edge in net.part.edges(variable).tolist()]
            held.append(own - combine(*given) if given else own)
        return held

    @cached_property
    def _held_by_factors(self) -> list[Factor]:
        return [held_by_factor(self._net, factor) for factor in range(len(self._net.graph.table_start))]

    def _held_by_clusters(self) -> Iterator[Factor]:
        amounts: dict[Region, list[Factor]] = {}
        for step in self._to_clusters.steps():
            if isinstance(step, Move) and step.amount is not None:
                amount = step.amount.reshape(self._problem.sizes[list(step.source.scope)])
                amounts.setdefault(step.target, []).append(Factor(step.source.scope, amount))
        return (combine(*received) for received in amounts.values())

    def _entries(self, costs: Floats) -> Floats:
        return np.asarray(self._problem.units.sign * costs / 10**self._problem.units.decimals + 0.0)

    def _named(self, vector: Factor) -> Factor:
        names = [self._problem.variables[v] for v in vector.scope if isinstance(v, int)]
        return Factor(names, self._entries(vector.table), MIN_SUM if self._problem.sense == "min" else MAX_SUM)


class Iteration(Snapshot):
    """An algorithm after iteration `number`, counted from 1.

    `assignment` and `value` are this iteration's, and not the best so far. `dual` is its bound as computed, before the
    allowance for rounding and the step up to a possible total. Each is None if the iteration gave none.
    """

    def __init__(self, number: int, problem: Problem, net: Network, progress: Progress, reports_bounds: bool) -> None:
        super().__init__(net)
        self.number = number
        bound = progress.bound if reports_bounds or not net.moved.any() else dual_bound(self._net)
        self.dual = None if bound is None else problem.units.value(bound.cost)
        self.assignment: dict[str, Hashable] | None = None
        self.value: float | None = None
        if progress.assignment is not None:
            positions = progress.assignment[: problem.variable_count]
            self.assignment, self.value = problem.labelled(positions), problem.evaluate(positions)

    def __repr__(self) -> str:
        return f"<Iteration {self.number}: value {self.value}, dual {self.dual}>"


def steps(
    problem: Problem,
    algorithm: str | Rule,
    *,
    parameters: Mapping[str, Any] | None = None,
    iterations: int | None = None,
    seed: int = 0,
) -> Iterator[Iteration]:
    """Run an algorithm on the local runtime, and yield every iteration, whether or not it improves anything.

    `algorithm` is a rule, or text as for `compare`. It goes on past a proof of optimality, until the algorithm ends or
    has made `iterations`. If it reports no bounds but moves amounts, as Max-Sum does, `dual` is the bound of those.
    """
    require_problem(problem)
    problem.require_sums("stepping")
    Limits.of(math.inf, iterations, None)
    each = entrant(algorithm)
    chosen = relaxation(each.definition) if isinstance(each.definition, Rule) else each.definition
    if "local" not in chosen.runtimes:
        raise UsageError(f"{chosen.name} does not run on the local runtime, so it cannot be stepped")
    program = chosen.program(each.using(each.label, parameters or {}).parameters)
    tables = problem if chosen.wide else expanded(problem)
    net = Network(Part.whole(tables), seed=seed % 2**32, problem=tables)
    net.watched = True

    def run() -> Iterator[Iteration]:
        for number, progress in enumerate(itertools.islice(program(net), iterations), 1):
            yield Iteration(number, problem, net, progress, chosen.guarantee != "none")

    return run()
