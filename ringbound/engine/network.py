"""What an algorithm runs on: one host's part of the problem, its link to the others, and the amounts moved so far."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from ringbound.engine.clock import Clock
from ringbound.engine.clusters import Clusters
from ringbound.engine.jit.kernel import Kernel
from ringbound.engine.link import Alone, Link
from ringbound.engine.problem import Problem
from ringbound.engine.problem.amounts import CutAmounts, KeptClusters, PresolvedAmounts
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import Proof

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(eq=False)
class Network:
    """An algorithm's `net`. Every host runs the same algorithm on its own, and the patterns act on it.

    | attribute         | holds                                                                              |
    |-------------------|------------------------------------------------------------------------------------|
    | `part`, `link`    | this host's `Part` of the problem, and its `Link` to the others                    |
    | `semiring`        | the algebra of the costs, which are always minimised                               |
    | `graph`, `tables` | the part's, until clusters take amounts out of the tables                          |
    | `unary`           | the part's, with removed values forbidden                                          |
    | `moved`           | a vector per edge: the amount that its variable has moved to its factor            |
    | `held`            | a vector per variable: what it has left                                            |
    | `resumed`         | whether these started as an earlier run's; see `resumes` of `algorithm`            |
    | `sweeps`          | the number of sweeps so far                                                        |
    | `clock`           | the time limit; call `clock.check()` every tenth of a second in a long step        |
    | `seed`, `threads` | as given to `solve`                                                                |
    | `certify`         | whether bounds come with their proofs                                              |
    | `notes`           | a list of remarks that reach the user                                              |
    | `problem`         | the whole `Problem`, on the local runtime only                                     |

    An *edge* joins a factor to one of its variables. `graph.size` has each variable's number of values. Vectors lie end
    to end in a flat array, from `graph.value_start[variable]` or `graph.edge_start[edge]`. Variables and factors are
    numbered within the part.
    """

    part: Part
    link: Link = field(default_factory=Alone)
    clock: Clock = field(default_factory=Clock)
    seed: int = 0
    threads: int = 1
    certify: bool = False
    problem: Problem | None = None

    def __post_init__(self) -> None:
        self.graph, self.tables, self.semiring = self.part.graph, self.part.tables, self.part.semiring
        self.uniform = self.part.uniform
        self.unary = self.part.unary.copy()
        self.held = self.part.unary.copy()
        self.moved = np.full(self.graph.edge_start[-1], self.semiring.one, self.semiring.dtype)
        self.scratch = np.empty(max(3 * self.part.largest_domain, len(self.unary)), self.semiring.dtype)
        self.clusters: Clusters | None = None
        self.earlier_clusters: KeptClusters | None = None  # of the same algorithm's last run, on the whole problem
        self.earlier_cuts: CutAmounts | None = None
        self.earlier_presolved: PresolvedAmounts | None = None
        self.removals = Proof()
        self.removal_rounds = 0
        self.in_pieces = False  # whether a host's proof is to be checked alone, with the steps across its border
        self.sweeps = 0
        self.resumed = False  # whether `moved` started with an earlier run's amounts
        self.replicated: str | None = None  # user's code that several hosts have run on copies of the same amounts
        self.watched = False  # whether someone reads `moved` between iterations, so that it must be up to date
        self.notes: list[str] = []
        self.plans: dict[Any, Any] = {}

    def fitted(self, kernel: Kernel) -> Kernel:
        """The variant of a kernel for this semiring and graph."""
        return kernel.over(self.semiring, self.uniform)


def planned(make: Callable[Concatenate[Network, P], T]) -> Callable[Concatenate[Network, P], T]:
    """Run a function of a network and hashable arguments once, as set-up, and remember its result."""

    @functools.wraps(make)
    def remembered(net: Network, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        key = (make, arguments, *keywords.items())
        if key not in net.plans:
            net.clock.check()
            with net.link.setting_up():
                net.plans[key] = make(net, *arguments, **keywords)
        result: T = net.plans[key]
        return result

    return remembered
