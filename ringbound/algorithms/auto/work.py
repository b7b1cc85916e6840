"""What all methods have in common: they get a `Stage`, work in short steps, and account for their effort.

Effort is counted in nominal nanoseconds from the sizes of what was done, never measured. A schedule built on it makes
the same choices on every machine and with any number of threads.
"""

import enum
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints, offsets
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.definition import Problem, in_units
from ringbound.engine.problem.graph import with_own_paths
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import MAX_CLUSTER_ENTRIES
from ringbound.engine.problem.units import Units

MILLISECOND = 1e6
STEP = 4 * MILLISECOND  # short beside any time limit, and long beside a call from Python
LONGEST_STEP = 15 * STEP  # the driver looks at its limits only between steps
READ = 2.0  # the effort of one entry in a compiled loop
CHECKABLE = 0.9 * MAX_CLUSTER_ENTRIES  # for one method's clusters; the rest is for those of earlier steps
HUGE = 300_000  # factors; beyond this, a pass that visits them in no useful order takes seconds
MAX_FACTORS_IN_PYTHON = 30_000  # for a pass that takes Python some 20 microseconds a factor


def sweep_effort(entries: float, amounts: float, uniform: int) -> float:
    """What sweeping sites of so many entries and amounts takes. A uniform graph has vector kernels."""
    return float(0.2 * entries + 2.5 * amounts if uniform else 1.5 * entries + 8 * amounts)


class LinearRoot(NamedTuple):
    """A linear program's bound; by how much each value would raise that; and its amounts, if all edges have some."""

    bound: Bound
    excess: Floats
    amounts: Floats | None


class Work(NamedTuple):
    """One step's effort, and what it found. No effort means that the method is waiting.

    `amounts` are those behind `bound`, if it needs no others than the edges'. `priority` replaces the method's own.
    A `final` step has solved the problem as well as it can be solved.
    """

    effort: float
    assignment: Ints | None = None
    bound: Bound | None = None
    amounts: Floats | None = None
    priority: float | None = None
    final: bool = False
    root: LinearRoot | None = None


Task = Iterator[Work]


@dataclass
class Standing:
    """How a race stands, for tasks to read between their steps.

    `assignment` is the best so far, even if it is forbidden. Only costs under `cutoff` are of interest: that is the
    assignment's `cost`, or the problem's cap. Costs are multiples of `step` unless that is 0.

    A certificate may only filter against a solution of the whole problem. So where the race is on something less,
    `filter_at` says which costs filtering may rule out.
    """

    assignment: Ints
    cost: float
    cutoff: float
    bound: float
    step: float = 0.0
    effort: float = 0.0
    filter_at: float | None = None

    @property
    def gap(self) -> float:
        return self.cutoff - self.bound


class Stage:
    """One simplified problem, and what the methods that race on it share. `memory` is each method's, in megabytes.

    No method moves amounts on `net`. `dual` is the network with the best reparameterization, clusters included, and
    `dual_cost` its bound; only the methods for the bound may touch them. `amounts` is the best reparameterization that
    needs no clusters, and `amounts_cost` its bound. `proved` is the best bound of those methods that has a proof.
    `order` is the best for eliminating the variables, if one is narrow enough. `linear_root` comes from the
    linear program, once that is solved.
    """

    def __init__(
        self, net: Network, standing: Standing, rounding: Rounding, memory: float, methods: Sequence["Method"] = ()
    ) -> None:
        self.methods = methods
        self.net, self.part, self.standing, self.rounding, self.memory = net, net.part, standing, rounding, memory
        self.huge, self.roomy = len(net.part.factor_ids) > HUGE, can_copy_tables(net.part, memory)
        self.dual = net if self.huge else network_like(net, net.part)
        self.first_cost = self.dual_cost = dual_bound(self.dual).cost
        self.amounts: Floats | None = None
        self.amounts_cost = -math.inf
        self.proved = Bound(-math.inf)
        self.order: list[int] | None = None
        self.linear_root: LinearRoot | None = None

    @cached_property
    def forbids(self) -> bool:
        weights = (diagram.layers.weights for diagram in self.part.diagrams if diagram.layers)
        return any(np.isinf(entries).any() for entries in (self.part.tables, *weights))

    @cached_property
    def is_tight(self) -> bool:
        """Whether constraints, and not just costs, shape the problem: a twentieth of the entries are forbidden."""
        forbidden = int(np.count_nonzero(np.isinf(self.part.tables)))
        return bool(self.part.diagrams) or 20 * forbidden >= len(self.part.tables) > 0

    @cached_property
    def sweep_effort(self) -> float:
        part = self.part
        return 0.15 * MILLISECOND + sweep_effort(part.table_sizes.sum(), part.graph.edge_start[-1], part.uniform)

    def promising(self) -> Flags:
        """The values that may be in a better assignment, for all that the linear program says."""
        if (root := self.linear_root) is None:
            return np.isfinite(self.part.unary)
        return np.asarray(root.bound.cost + root.excess < self.rounding.hopeless(root.bound, self.standing.cutoff))

    def gap_above(self, cost: float) -> float:
        """The gap that a bound leaves. Without a solution, how far the bound has risen stands in for it."""
        return self.standing.cutoff - cost if self.standing.cutoff < math.inf else cost - self.first_cost

    def has_spent(self, effort: float) -> bool:
        """Whether the whole run has taken about so much effort, so that a step of that size at most doubles it."""
        return self.standing.effort + 10 * STEP >= effort

    def until_spent(self, effort: float) -> Task:
        while not self.has_spent(effort):
            yield Work(0)


class Takes(enum.Flag):
    """The problems that a method works on: those of tables alone, and those that have diagrams."""

    TABLES = enum.auto()
    DIAGRAMS = enum.auto()
    BOTH = TABLES | DIAGRAMS


class Method(NamedTuple):
    """`priority` is its share of the effort while it gains nothing. It starts once a stage has lasted `wait`.

    The methods `for_bound` run one after another, and so do the others, but the two groups may run at once.
    """

    start: Callable[[Stage], Task]
    for_bound: bool
    priority: float
    wait: float = STEP
    takes: Takes = Takes.TABLES


def network_like(like: Network, part: Part) -> Network:
    """A fresh network that another thread may work on."""
    part = replace(part, graph=with_own_paths(part.graph)) if part.diagrams else part
    return Network(part, clock=like.clock, seed=like.seed, threads=like.threads, certify=like.certify)


def network_with(like: Network, amounts: Floats) -> Network:
    """A fresh network on the same part, with these amounts moved. Those at removed values do not count."""
    net = network_like(like, like.part)
    make_consistent(net)
    np.copyto(net.moved, amounts, where=np.isfinite(net.moved) & np.isfinite(amounts))
    net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)
    return net


def can_copy_tables(part: Part, memory: float) -> bool:
    """Whether several copies of all tables fit, with shared ones spelt out."""
    return bool(150e-6 * part.table_sizes.sum() <= memory)


def rounding_of(part: Part, step: int) -> Rounding:
    """What rounding can do to the bounds of a part by itself, whose totals are multiples of `step` unless that is 0."""
    graph, count, tables = part.graph, len(part.graph.size), part.table_count
    arities = np.concatenate([np.diff(graph.scope_start)[:tables], np.ones(count, np.int64), [0]])
    problem = Problem(
        graph.size,
        offsets(arities),
        np.append(graph.edge_variable[: graph.scope_start[tables]], np.arange(count)),
        np.append(graph.table_start[:tables], len(part.tables) + graph.value_start),
        np.concatenate([part.tables, part.unary, [part.constant]]),
        diagrams=[diagram.over(part.variable_ids.searchsorted(diagram.scope).tolist()) for diagram in part.diagrams],
    )
    return Rounding(in_units(problem, Units(1, 0, step)))
