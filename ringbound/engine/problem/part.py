"""The share of a problem that one host works on. On the local runtime it is the whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import (
    Array,
    Flags,
    Floats,
    Ints,
    groups,
    offsets,
    read_only,
    reduce_rows,
    row_entries,
    spans,
)
from ringbound.engine.jit.kernel import Kernel
from ringbound.engine.jit.primitives import WIDE
from ringbound.engine.problem import Problem
from ringbound.engine.problem.graph import Graph, WideGraph, make_graph, uniform_size, widened
from ringbound.engine.problem.proof import Region
from ringbound.semiring import MIN_SUM, Semiring


@dataclass(frozen=True, eq=False)
class Part:
    """A host's own variables, every factor on them, and as *ghosts* the other variables of those factors.

    A factor across a border is known on both sides and counted by the host of its first variable. Variables and factors
    keep the order that they have in the problem, so ties fall the same way on every host. `graph` holds the factors of
    two or more variables: unary ones are added up in `unary` (neutral for ghosts) and constants in `constant` (neutral
    on all hosts but one). `agent` is the problem's owner of each variable, which need not be its host.
    """

    graph: Graph
    tables: Array
    unary: Array
    constant: Any
    variable_ids: Ints
    factor_ids: Ints
    agent: Ints
    initial: Ints
    host: Ints
    me: int = 0
    semiring: Semiring = MIN_SUM
    diagrams: Sequence[Diagram] = ()  # the graph's last factors, over the problem's indices of their variables

    def __post_init__(self) -> None:
        if self.diagrams and not isinstance(self.graph, WideGraph):
            object.__setattr__(self, "graph", widened(self.graph, self.diagrams, self.variable_ids))

    @classmethod
    def whole(cls, problem: Problem, semiring: Semiring | None = None) -> Self:
        """The whole problem, as the costs of `problem.units`; in any other semiring, by its `from_cost`."""
        units, sizes, semiring = problem.units, problem.sizes, semiring or problem.units.semiring

        def elements(entries: Floats) -> Array:
            return units.costs(entries) if semiring is units.semiring else semiring.elements(units.sign * entries)

        tables = read_only(elements(problem.values))
        diagrams = [
            Diagram(d.scope, layers.mapped(elements), semiring, d.name)
            for d, layers in zip(problem.diagrams, problem.layers, strict=True)
        ]
        arities = np.diff(problem.scope_start)
        joining, single = np.flatnonzero(arities > 1), np.flatnonzero(arities == 1)
        scopes = problem.scope_variables[row_entries(problem.scope_start, joining)]
        starts, counts = problem.table_start[joining], arities[joining]
        if diagrams:
            scopes = np.concatenate([scopes, *(np.sort(diagram.scope) for diagram in diagrams)])
            starts, counts = np.append(starts, [0] * len(diagrams)), np.append(counts, [len(d.scope) for d in diagrams])
            joining = np.append(joining, problem.factor_count + np.arange(len(diagrams)))
        graph = make_graph(sizes, offsets(counts), scopes, starts)

        times = semiring.vectorized.get("times") or np.frompyfunc(semiring.times, 2, 1)
        dtype = semiring.dtype if "times" in semiring.vectorized else object
        unary = np.full(graph.value_start[-1], semiring.one, dtype)
        variables = problem.scope_variables[problem.scope_start[single]]
        entries = tables[spans(problem.table_start[single], sizes[variables])]
        times.at(unary, places := row_entries(graph.value_start, variables), entries)
        if semiring is MIN_SUM:
            _redo_cancelled(unary, places, entries)
        constant = times.reduce(tables[problem.table_start[arities == 0]].astype(dtype), initial=semiring.one)

        ids = np.arange(len(sizes))
        agent = ids if problem.owners is None else problem.owners
        initial = np.full(len(sizes), -1) if problem.initial is None else problem.initial
        unary = unary.astype(semiring.dtype)
        return cls(
            graph, tables, unary, constant, ids, joining, agent, initial, np.zeros_like(ids), 0, semiring, diagrams
        )

    @cached_property
    def owned(self) -> Flags:
        return np.asarray(self.host == self.me)

    @cached_property
    def own_variables(self) -> Ints:
        return self.owned.nonzero()[0]

    @cached_property
    def own_ids(self) -> Ints:
        """The problem's indices of the own variables."""
        return self.variable_ids[self.own_variables]

    @cached_property
    def own_factors(self) -> Ints:
        """The factors that this host counts in a total."""
        return np.flatnonzero(self.owned[self.graph.edge_variable[self.graph.scope_start[:-1]]])

    @cached_property
    def neighbours(self) -> list[int]:
        """The hosts of the ghosts."""
        return sorted(set(self.host[~self.owned].tolist()))

    @cached_property
    def border(self) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
        """The edges of own variables with each other host of their factor, and the edges of ghosts with their host."""
        graph = self.graph
        ghosts = (~self.owned[graph.edge_variable]).nonzero()[0]
        hosts, factors = self.host[graph.edge_variable[ghosts]], graph.edge_factor[ghosts]
        siblings = row_entries(graph.scope_start, factors)
        listeners = hosts.repeat(graph.scope_start[factors + 1] - graph.scope_start[factors])
        own = self.owned[graph.edge_variable[siblings]]
        return (siblings[own], listeners[own]), (ghosts, hosts)

    @cached_property
    def table_sizes(self) -> Ints:
        """The entries of each table, and the arcs of each diagram."""
        sizes = reduce_rows(np.multiply, np.diff(self.graph.edge_start), self.graph.scope_start, 1)
        sizes[self.table_count :] = [diagram.arcs for diagram in self.diagrams]
        return sizes

    @property
    def table_count(self) -> int:
        return len(self.graph.table_start) - len(self.diagrams)

    def general(self, kernel: Kernel) -> Kernel:
        """The variant of a kernel for this semiring and these kinds of factor, whatever the domains' sizes."""
        return kernel.over(self.semiring, WIDE if self.diagrams else 0)

    @cached_property
    def uniform(self) -> int:
        return uniform_size(self.graph)

    @cached_property
    def largest_domain(self) -> int:
        return int(self.graph.size.max(initial=1))

    def scope(self, factor: int) -> Ints:
        return self.graph.edge_variable[self.graph.scope_start[factor] : self.graph.scope_start[factor + 1]]

    def edges(self, variable: int) -> Ints:
        return self.graph.incident[self.graph.incident_start[variable] : self.graph.incident_start[variable + 1]]

    def factor_region(self, factor: int) -> Region:
        return Region(tuple(self.variable_ids[self.scope(factor)].tolist()), int(self.factor_ids[factor]))

    def edge_regions(self, edge: int) -> tuple[Region, Region]:
        """The regions of an edge's variable and of its factor."""
        variable = int(self.variable_ids[self.graph.edge_variable[edge]])
        return Region((variable,)), self.factor_region(self.graph.edge_factor[edge])

    def variable_vector(self, vectors: Array, variable: int) -> Factor:
        """One variable's entry in an array that has a vector per variable."""
        start, end = self.graph.value_start[variable : variable + 2]
        return Factor([int(self.variable_ids[variable])], vectors[start:end], self.semiring)

    def edge_vector(self, vectors: Array, edge: int) -> Factor:
        """One edge's entry in an array that has a vector per edge."""
        start, end = self.graph.edge_start[edge : edge + 2]
        return Factor([int(self.variable_ids[self.graph.edge_variable[edge]])], vectors[start:end], self.semiring)


def _redo_cancelled(sums: Floats, places: Ints, terms: Floats) -> None:
    """Where terms cancel, add them exactly: proofs take a sum's error to be a small share of the sum itself."""
    doubtful = (np.bincount(places) > 2)[places] & (np.bincount(places, np.abs(terms))[places] > 16 * abs(sums[places]))
    places, terms = places[doubtful], terms[doubtful]
    for group in groups(places):
        sums[places[group[0]]] = math.fsum(terms[group])
