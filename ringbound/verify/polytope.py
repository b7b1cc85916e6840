"""The exact integer program of a problem, and its relaxation to the local polytope, with or without cycle clusters."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.problem import Problem
from ringbound.engine.problem.proof import AMOUNTS, VARIABLE, Move, Proof, Region
from ringbound.engine.problem.result import Result, Status
from ringbound.errors import TooLargeError, UsageError
from ringbound.semiring import MAX_MIN, MIN_MAX
from ringbound.verify.diagrams import (
    Layer,
    all_entries,
    as_diagram,
    best_path,
    read_diagrams,
    reweighted,
    scope_of,
    term_count,
)
from ringbound.verify.limits import Limit, as_limit
from ringbound.verify.programs import Outcome, Program, linear

MAX_ENTRIES = 2_000_000
TOLERANCE = 1e-6
_LARGEST_COEFFICIENT = 20  # as a power of two; HiGHS's tolerances are absolute, so costs are scaled to this
_INTERIOR_POINT_FROM = 20_000  # entries; the simplex method is quicker on fewer


@dataclass(frozen=True)
class Relaxed:
    """A solved LP, in the problem's own units. `bound` is None unless `status` is "optimal".

    `marginals` has a distribution for each variable. `proof` is the duals as a reparameterization, whose bound is the
    LP's; for an infeasible LP it shows that. `tolerance` is how far HiGHS's figure may be off.
    """

    problem: Problem
    status: str
    bound: float | None
    marginals: list[Floats]
    proof: Proof | None
    tolerance: float

    @property
    def fractional(self) -> list[str]:
        """The variables to which this optimum of the LP gives no single value."""
        return [self.problem.variables[v] for v, weights in enumerate(self.marginals) if weights.max() < 1 - TOLERANCE]

    @cached_property
    def _moved(self) -> tuple[list[tuple[tuple[int, ...], Floats]], list[list[Layer]]]:
        """Tables and diagrams after the duals are moved. Entries may have grown past what a `Problem` takes."""
        problem, units = self.problem, self.problem.units
        tables = {table.region: table.costs for table in _tables(problem) if table.layer is None}
        diagrams = [{layer.variable: layer for layer in layers} for layers in read_diagrams(problem, units.costs)]

        def add(region: Region, amount: Floats, other: Region) -> None:
            sizes = problem.sizes[list(region.scope)]
            shared = np.where(np.isin(region.scope, other.scope), sizes, 1)
            tables[region] = tables.get(region, np.zeros(sizes)) + amount.reshape(shared)

        for step in self.proof.steps() if self.proof else ():
            assert isinstance(step, Move) and step.amount is not None
            if step.source.key < problem.factor_count:
                add(step.source, -step.amount, step.target)
            else:
                layer_of, (variable,) = diagrams[step.source.key - problem.factor_count], step.target.scope
                layer_of[variable] = layer_of[variable].plus(-step.amount)
            add(step.target, step.amount, step.source)

        def entries(costs: Floats) -> Floats:
            return np.asarray(units.sign * costs / 10**units.decimals)

        moved = [(region.scope, entries(costs)) for region, costs in tables.items()]
        return moved, [reweighted(layer_of.values(), entries) for layer_of in diagrams]

    @cached_property
    def reparameterized(self) -> Problem:
        """The same objective after the duals are moved, with a table for each variable, other factor and cluster."""
        details = {key: getattr(self.problem, key) for key in ("sense", "cap", "names", "domains", "agents", "owners")}
        tables, diagrams = self._moved
        wide = [as_diagram(layers, self.problem.sense) for layers in diagrams]
        return Problem.from_tables(self.problem.sizes, tables, diagrams=wide, **details)

    @cached_property
    def dual_bound(self) -> float | None:
        """The sum of the best entries of the reparameterized factors."""
        if self.bound is None:
            return None
        best, (tables, diagrams) = np.minimum if self.problem.sense == "min" else np.maximum, self._moved
        return math.fsum([*(best.reduce(table, None) for _, table in tables), *(best_path(d, best) for d in diagrams)])

    def as_result(self, positions: Ints | None = None) -> Result:
        """The duals' bound, from which a certificate can be made, with an assignment: by default the rounded LP's."""
        if self.dual_bound is None:
            status: Status = "infeasible" if self.status == "infeasible" else "unknown"
            return _result(self.problem, "lp", status, positions, None, 0.0, self.proof)
        if positions is None:
            positions = np.array([weights.argmax() for weights in self.marginals], np.int64)
        bound = self.dual_bound - self.problem.units.sign * self.tolerance
        return _result(self.problem, "lp", "unknown", positions, bound, 0.0, self.proof)


def solve_lp(problem: Problem, time_limit: float | None = None, cycle_length: int = 0) -> Relaxed:
    """The optimum over the local polytope, whatever the cap. The status is "optimal", "infeasible" or "stopped".

    Around each cycle of at most `cycle_length` binary tables, their weights must also come from one distribution.
    """
    problem.require_sums("the LP")
    if cycle_length < 0:
        raise UsageError(f"the length of a cycle is at least 0, not {cycle_length}")
    tables = _tables(problem)
    links = _add_cycle_clusters(problem, tables, cycle_length) if cycle_length > 1 else []
    encoding = _PolytopeProgram(problem, tables, integer=False, links=links)
    outcome = encoding.minimize(time_limit)
    if outcome.status == "optimal":
        bound = problem.units.value(outcome.bound)
        return Relaxed(problem, "optimal", bound, encoding.marginals(), encoding.proof(outcome), encoding.tolerance)
    proof = _infeasibility_proof(problem, tables, links, time_limit) if outcome.status == "infeasible" else None
    return Relaxed(problem, outcome.status, None, [], proof, encoding.tolerance)


def solve_ilp(problem: Problem, time_limit: float | None = None) -> Result:
    """The optimum by integer programming. After a time-out, or past HiGHS's precision, only an interval is given."""
    if problem.semiring in (MIN_MAX, MAX_MIN):
        return _solve_bottleneck(problem, time_limit)
    if not problem.units.logarithmic:
        problem.require_sums("the ILP")
    started, tables = time.monotonic(), _tables(problem, integer=True)
    best, cost, ceiling = None, math.inf, float(problem.cost_cap)
    while True:
        encoding = _PolytopeProgram(problem, _without_hopeless(tables, ceiling), integer=True)
        outcome = encoding.minimize(None if time_limit is None else time_limit - (time.monotonic() - started))
        if outcome.objective is not None:
            found = np.array([weights.argmax() for weights in encoding.marginals()], np.int64)
            if problem.cost(found) < min(cost, problem.cost_cap):
                best, cost = found, problem.cost(found)
        # Penalties that dwarf the answer drown its differences in HiGHS's tolerances: solve again without them.
        if outcome.status != "optimal" or cost >= ceiling or encoding.spread <= 1e4 * (cost - encoding.least):
            break
        ceiling = cost
    seconds = time.monotonic() - started
    # HiGHS tells costs apart only down to its tolerance, so penalties that cannot be avoided can hide the optimum.
    finest = problem.units.step or 1e-9 * max(abs(outcome.bound), outcome.bound - encoding.least)
    sharp = TOLERANCE * encoding.unit <= finest or cost <= encoding.least
    if outcome.status == "infeasible" or (outcome.status == "optimal" and sharp):
        return _result(problem, "ilp", "infeasible" if best is None else "optimal", best, None, seconds)
    slack = encoding.tolerance * 10**problem.units.decimals
    bound = min(problem.units.round_up(max(outcome.bound - slack, encoding.least)), cost)
    result = _result(problem, "ilp", "unknown", best, problem.units.value(bound), seconds)
    return replace(result, stopped="time limit" if outcome.status == "stopped" else "finished")


def _solve_bottleneck(problem: Problem, time_limit: float | None) -> Result:
    """Bisect on the worst entry allowed. Each step is an integer program without an objective."""
    started, costs = time.monotonic(), problem.units.sign * all_entries(problem)
    levels = np.unique(costs[np.isfinite(costs)])
    best, low, high = None, 0, len(levels)
    while low < high:
        middle = (low + high) // 2
        allowed = _up_to(problem, levels[middle])
        found = solve_ilp(allowed, None if time_limit is None else time_limit - (time.monotonic() - started))
        if found.positions is not None:
            best, high = (
                found.positions,
                int(levels.searchsorted(problem.units.sign * problem.evaluate(found.positions))),
            )
        elif found.status == "infeasible":
            low = middle + 1
        else:
            bound = float(problem.units.sign * levels[low])
            return replace(_result(problem, "ilp", "unknown", best, bound, found.seconds), stopped="time limit")
    return _result(problem, "ilp", "infeasible" if best is None else "optimal", best, None, time.monotonic() - started)


def _up_to(problem: Problem, level: float) -> Problem:
    """The problem of using no entry, and no arc, that costs more than `level`."""

    def barred(entries: Floats) -> Floats:
        return np.where(problem.units.sign * entries <= level, 0, np.inf)

    diagrams = [
        Diagram(d.scope, replace(arrays, weights=barred(arrays.weights)))
        for d, arrays in zip(problem.diagrams, problem.layers, strict=True)
    ]
    return replace(problem, values=barred(problem.values), diagrams=diagrams, sense="min", semiring=None)


def _result(
    problem: Problem,
    name: str,
    status: Status,
    positions: Ints | None,
    bound: float | None,
    seconds: float,
    proof: Proof | None = None,
) -> Result:
    value = None if positions is None else problem.evaluate(positions)
    if value is None or math.isinf(value):
        value = positions = None
    elif status == "unknown":
        status = "feasible"
    return Result(
        problem, name, status, value, value if status == "optimal" else bound, positions, 1, seconds, proof=proof
    )


_Link = tuple[Region, Region]  # two tables whose weights agree on the variables that they share


class _CostTable(NamedTuple):
    """A table, the arcs of one `layer` of a diagram, or the one cost of a diagram that is a `limit`."""

    region: Region
    costs: Floats
    layer: Layer | None = None
    limit: Limit | None = None


def _tables(problem: Problem, integer: bool = False) -> list[_CostTable]:
    """The costs of each variable, its unary factors added up, and then of every other table and each layer."""
    wide = []
    for k, layers in enumerate(read_diagrams(problem, problem.units.costs)):
        # A row has the same integer points as the flow, but a weaker relaxation.
        if integer and (limit := as_limit(layers, problem.layers[k].terms)):
            wide.append(_CostTable(Region((), problem.factor_count + k), np.array(limit.cost), limit=limit))
        else:
            region = Region(scope_of(layers), problem.factor_count + k)
            wide += [_CostTable(region, layer.weights, layer) for layer in layers]
    arcs = sum(table.costs.size for table in wide)
    if (entries := int(problem.table_sizes.sum() + problem.sizes.sum()) + arcs) > MAX_ENTRIES:
        raise TooLargeError(f"the linear program would have {entries:,} columns; the limit is {MAX_ENTRIES:,}")
    tables = [_CostTable(Region((v,)), np.zeros(size)) for v, size in enumerate(problem.sizes.tolist())]
    for factor in range(problem.factor_count):
        scope, costs = problem.scope(factor), np.asarray(problem.units.costs(problem.table(factor)))
        if len(scope) == 1:
            tables[scope[0]].costs[:] += costs
        else:
            tables.append(_CostTable(Region(scope, factor), costs))
    return tables + wide


def _add_cycle_clusters(problem: Problem, tables: list[_CostTable], length: int) -> list[_Link]:
    """Cut each cycle into triangles that share its first variable, and add a table of zeros for each triangle.

    Triangles that agree on their common sides have a joint distribution, so that is as tight as one large cluster.
    For the same reason, a cycle with a chord needs no clusters of its own.
    """
    import networkx

    on_pair: dict[tuple[int, ...], list[Region]] = {}
    for table in tables:
        if len(table.region.scope) == 2 and table.layer is None:
            on_pair.setdefault(table.region.scope, []).append(table.region)
    links = [link for regions in on_pair.values() for link in itertools.pairwise(regions)]
    columns = sum(table.costs.size for table in tables)

    def sides(*path: int) -> Iterator[Region]:
        return (on_pair[tuple(sorted(pair))][0] for pair in itertools.pairwise(path))

    for first, *others in networkx.chordless_cycles(networkx.Graph(list(on_pair)), length):
        (previous,) = sides(first, others[0])
        for pair in itertools.pairwise(others):
            triangle = Region(tuple(sorted((first, *pair))), VARIABLE - len(tables))
            sizes = problem.sizes[list(triangle.scope)].tolist()
            if (columns := columns + math.prod(sizes)) > MAX_ENTRIES:
                raise TooLargeError(f"with cycles of up to {length} tables the LP has over {MAX_ENTRIES:,} columns")
            tables.append(_CostTable(triangle, np.zeros(sizes)))
            links += [(side, triangle) for side in (previous, *sides(*pair))]
            previous = triangle
        links += [(side, previous) for side in sides(others[-1], first)]
    return links


def _without_hopeless(tables: list[_CostTable], ceiling: float) -> list[_CostTable]:
    """Forbid the entries that pass `ceiling` by far, even with every other table at its minimum."""
    minima = [float(table.costs.min()) for table in tables]
    if math.inf in minima:
        return tables
    room = 2 * max(ceiling - math.fsum(minima), 0) + 1e-12 * math.fsum(map(abs, minima))
    return [
        table._replace(costs=np.where(table.costs - least > room, np.inf, table.costs))
        for table, least in zip(tables, minima, strict=True)
    ]


def _infeasibility_proof(
    problem: Problem, tables: list[_CostTable], links: list[_Link], time_limit: float | None
) -> Proof | None:
    """The duals of the least weight on forbidden tuples, stretched until their bound passes every possible total."""
    encoding = _PolytopeProgram(problem, [t._replace(costs=np.isinf(t.costs) * 1.0) for t in tables], False, links)
    if encoding.least > 0:
        return Proof()
    outcome = encoding.minimize(time_limit)
    if outcome.status != "optimal" or outcome.bound <= 0:
        return None
    entries = all_entries(problem)
    largest = np.abs(problem.units.costs(entries[np.isfinite(entries)])).max(initial=1)
    return encoding.proof(outcome, 4 * (term_count(problem) + 1) * largest / outcome.bound)


def _grouped(weights: Iterable[Any], groups: Ints, count: int) -> list[list[Any]]:
    members: list[list[Any]] = [[] for _ in range(count)]
    for weight, group in zip(weights, groups.tolist(), strict=True):
        members[group].append(weight)
    return members


class _PolytopeProgram:
    """A weight for each allowed entry of each table. A variable's add up to 1, and a factor's to its variables'.

    A diagram has a weight for each allowed arc. What enters a state leaves it, and the arcs of a class weigh as much as
    its values. Such a flow is a mixture of paths, so the relaxation is the same as with the diagram's table.
    """

    def __init__(self, problem: Problem, tables: list[_CostTable], integer: bool, links: Iterable[_Link] = ()) -> None:
        self.problem, self.program, self.integer = problem, Program(), integer
        self.least = math.fsum(float(table.costs.min()) for table in tables)
        self.weights: list[dict[int, Any]] = []
        self.rows: list[tuple[Region, Region, list[int]]] = []
        self.entries: dict[Region, tuple[list[Any], tuple[Ints, ...]]] = {}  # their weights, and their values
        self.excess: list[tuple[Any, float]] = []
        self.entering: dict[int, list[list[Any]]] = {}  # for each diagram, the arcs into the layer that comes next
        if math.isfinite(self.least):
            for table in tables:
                self._add(table)
            for link in links:
                self._link(*link)
        self.spread = max((excess for _, excess in self.excess), default=0.0)
        self.unit = math.ldexp(1, max(math.frexp(self.spread)[1] - _LARGEST_COEFFICIENT, -1000))
        magnitude = math.fsum(abs(table.costs.min()) for table in tables) if self.weights else 0.0
        self.tolerance = (TOLERANCE * self.unit * len(tables) + 1e-12 * magnitude) / 10**problem.units.decimals

    def _add(self, table: _CostTable) -> None:
        region, costs, layer, limit = table
        is_variable, allowed = len(region.scope) == 1, np.flatnonzero(np.isfinite(costs))
        if limit is not None:
            terms = (
                (weight, row[value]) for v, row in limit.terms.items() for value, weight in self.weights[v].items()
            )
            total = self.program.variable(limit.low, limit.high)
            self.program.require(
                linear([(total, -1.0), *((weight, float(term)) for weight, term in terms if term)]) == 0
            )
        if not region.scope:
            return
        # No upper bounds, so that the rows' duals are the whole dual solution.
        weights = [self.program.variable(integer=self.integer and is_variable) for _ in allowed]
        self.excess += zip(weights, (costs.ravel()[allowed] - costs.min()).tolist(), strict=True)
        if layer is None:
            self.entries[region] = weights, np.unravel_index(allowed, costs.shape)
        if is_variable:
            self.weights.append(dict(zip(allowed.tolist(), weights, strict=True)))
            self.program.require(linear((weight, 1.0) for weight in weights) == 1)
            return
        if layer is None:
            if region.key > VARIABLE:  # a cluster is linked to tables instead
                for variable in region.scope:
                    self._link(region, Region((variable,)))
            return
        classes, states = np.unravel_index(allowed, costs.shape)
        self._agree(region, layer.variable, layer.class_of.tolist(), _grouped(weights, classes, len(costs)))
        leaving = _grouped(weights, states, costs.shape[1])
        for into, out in zip(self.entering.get(region.key, ()), leaving, strict=False):
            self._balance(into, out)
        self.entering[region.key] = _grouped(weights, layer.targets[classes, states], layer.exits)

    def _link(self, source: Region, target: Region) -> None:
        """Two tables give the same weight to each tuple of the variables that they share."""
        shared = [variable for variable in source.scope if variable in target.scope]
        sizes, sides = self.problem.sizes[shared].tolist(), []
        for region in (source, target):
            weights, values = self.entries[region]
            tuples = np.ravel_multi_index([values[region.scope.index(variable)] for variable in shared], sizes)
            sides.append(_grouped(weights, np.asarray(tuples), math.prod(sizes)))
        self.rows.append((source, target, [self._balance(*pair) for pair in zip(*sides, strict=True)]))

    def _agree(self, region: Region, variable: int, class_of: list[int], by_class: list[list[Any]]) -> None:
        """A diagram gives each class of a variable's values the weight that the variable gives it."""
        own = self.weights[variable]
        values = _grouped(own.values(), np.array([class_of[value] for value in own], int), len(by_class))
        rows = [self._balance(*sides) for sides in zip(by_class, values, strict=True)]
        self.rows.append((region, Region((variable,)), [rows[each] for each in class_of]))

    def _balance(self, left: list[Any], right: list[Any]) -> int:
        """The row which says that two sums are equal, or -1 if both are empty."""
        terms = [*((weight, -1.0) for weight in right), *((weight, 1.0) for weight in left)]
        return self.program.require(linear(terms) == 0) if terms else -1

    def minimize(self, time_limit: float | None) -> Outcome:
        """The outcome in costs."""
        if math.isinf(self.least):
            return Outcome("infeasible", None, math.inf)
        options = {"solver": "ipm"} if not self.integer and len(self.excess) >= _INTERIOR_POINT_FROM else {}
        objective = linear((weight, excess / self.unit) for weight, excess in self.excess if excess)
        scaled = self.program.minimize(objective, time_limit, **options)
        found = None if scaled.objective is None else self.least + scaled.objective * self.unit
        return Outcome(scaled.status, found, self.least + scaled.bound * self.unit, scaled.duals)

    def marginals(self) -> list[Floats]:
        return [
            np.array([self.program.value(weights[value]) if value in weights else 0.0 for value in range(size)])
            for weights, size in zip(self.weights, self.problem.sizes.tolist(), strict=True)
        ]

    def proof(self, outcome: Outcome, stretch: float = 1.0) -> Proof:
        """A row's dual is the amount that moves from the first of its two tables to the second."""
        duals = np.array([*(outcome.duals or ()), 0.0]) * self.unit * stretch
        moves = [((AMOUNTS,), Move(source, target, duals[rows])) for source, target, rows in self.rows]
        return Proof((lambda: moves,))
