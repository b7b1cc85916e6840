"""What all methods have in common: they get a `Stage`, work in short steps, and account for their effort.

Effort is counted in nominal nanoseconds from the sizes of what was done, never measured. A schedule built on it makes
the same choices on every machine and with any number of threads.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import MAX_CLUSTER_ENTRIES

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


class Work(NamedTuple):
    """One step's effort, and what it found. No effort means that the method is waiting.

    `amounts` are those behind `bound`, if it needs no others than the edges'. `hope` replaces the method's own.
    A `final` step has solved the problem as well as it can be solved.
    """

    effort: float
    assignment: Ints | None = None
    bound: Bound | None = None
    amounts: Floats | None = None
    hope: float | None = None
    final: bool = False


Task = Iterator[Work]


@dataclass
class Standing:
    """How a race stands, for tasks to read between their steps.

    `assignment` is the best so far, even if it is forbidden. Only costs under `cutoff` are of interest: that is the
    assignment's `cost`, or the problem's cap. Costs are multiples of `step` unless that is 0.
    """

    assignment: Ints
    cost: float
    cutoff: float
    bound: float
    step: float = 0.0
    effort: float = 0.0

    @property
    def gap(self) -> float:
        return self.cutoff - self.bound


class Stage:
    """One simplified problem, and what the methods that race on it share. `memory` is each method's, in megabytes.

    No method moves amounts on `net`. `dual` is the network with the best reparameterization, clusters included, and
    `dual_cost` its bound; only the methods for the bound may touch them. `amounts` is the best reparameterization that
    needs no clusters, and `amounts_cost` its bound. `proved` is the best bound of those methods that has a proof.
    `order` is the best for eliminating the variables, if one is narrow enough.
    """

    def __init__(self, net: Network, standing: Standing, rounding: Rounding, memory: float) -> None:
        self.net, self.part, self.standing, self.rounding, self.memory = net, net.part, standing, rounding, memory
        self.huge, self.roomy = len(net.part.factor_ids) > HUGE, can_copy_tables(net.part, memory)
        self.dual = net if self.huge else network_like(net, net.part)
        self.first_cost = self.dual_cost = dual_bound(self.dual).cost
        self.amounts: Floats | None = None
        self.amounts_cost = -math.inf
        self.proved = Bound(-math.inf)
        self.order: list[int] | None = None

    @cached_property
    def forbids(self) -> bool:
        return bool(np.isinf(self.part.tables).any())

    @cached_property
    def sweep_effort(self) -> float:
        part = self.part
        return 0.15 * MILLISECOND + sweep_effort(part.table_sizes.sum(), part.graph.edge_start[-1], part.uniform)

    def gap_above(self, cost: float) -> float:
        """The gap that a bound leaves. Without a solution, how far the bound has risen stands in for it."""
        return self.standing.cutoff - cost if self.standing.cutoff < math.inf else cost - self.first_cost

    def has_spent(self, effort: float) -> bool:
        """Whether the whole run has taken about so much effort, so that a step of that size at most doubles it."""
        return self.standing.effort + 10 * STEP >= effort

    def until_spent(self, effort: float) -> Task:
        while not self.has_spent(effort):
            yield Work(0)


class Method(NamedTuple):
    """`hope` is its share of the effort while it gains nothing. It starts once a stage has lasted `wait`.

    The methods `for_bound` run one after another, and so do the others, but the two groups may run at once.
    """

    start: Callable[[Stage], Task]
    for_bound: bool
    hope: float
    wait: float = STEP


def network_like(like: Network, part: Part) -> Network:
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
