"""Solving again: every host starts with an earlier run's amounts, and gives its own back for the next."""

import itertools
import math
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.registry import Algorithm
from ringbound.engine.arrays import Flags, Floats, Ints, row_entries
from ringbound.engine.network import Network
from ringbound.engine.patterns.region import HostRegion, start_from
from ringbound.engine.problem import Problem
from ringbound.engine.problem.amounts import (
    Amounts,
    CutAmounts,
    KeptClusters,
    Matching,
    Piece,
    PresolvedAmounts,
    Scopes,
)
from ringbound.engine.problem.result import Result
from ringbound.engine.runtime import Program, Progress, Runtime, Settings

_RADII = (2, 4, 8, 16)  # of the regions round the changes that are solved first, in hops
_ITERATIONS_PER_HOP = 2
_LARGEST_REGION = 0.25  # as a share of the variables
_FEW_AMOUNTS = 4096  # so many go along with every report of another process
_SECONDS_PER_AMOUNT = 2e-6  # between such reports of more, which then take about 2% of the time


class _Start(NamedTuple):
    """The amounts, and where each factor's begin; each variable's planned value, and the first region that has it."""

    moved: Floats
    factor_start: Ints
    clusters: KeptClusters | None
    cuts: CutAmounts | None
    sweeps: int
    plan: Ints | None
    region: Ints
    regions: int
    feasible: bool
    presolved: PresolvedAmounts | None


class Resuming:
    """One run of an algorithm that moves amounts. `iterations` is its limit."""

    def __init__(self, algorithm: Algorithm, earlier: Amounts | None, iterations: int | None) -> None:
        self._algorithm, self._earlier, self._hosts = algorithm, earlier, _Hosts(iterations)
        self._reported: dict[int, tuple[Piece, int]] = {}
        self._problem: Problem | None = None

    def run(
        self, runtime: Runtime, problem: Problem, program: Program, settings: Settings
    ) -> Generator[Progress, None, None]:
        self._problem = problem
        start = None if self._earlier is None else _start(self._earlier, problem, self._algorithm)
        with closing(runtime(problem, _AtHost(program, start, self._hosts), settings)) as run:
            for progress in run:
                self._reported.update(progress.pieces)
                yield progress

    def with_amounts(self, result: Result) -> Result:
        """Hosts in this process are asked now. While the run goes on, their amounts are copied."""
        found = self._reported | {host: self._hosts.piece(host, not result.stopped) for host in list(self._hosts.nets)}
        if not found or self._problem is None:
            return replace(result, amounts=self._earlier)
        pieces, sweeps = zip(*found.values(), strict=True)
        return replace(result, amounts=Amounts(self._problem, pieces, self._algorithm.name, min(sweeps)))


def fits(amounts: Amounts, problem: Problem) -> bool:
    """Whether the costs of both mean the same, but for a power of ten."""
    return (amounts.problem.sense, amounts.problem.semiring) == (problem.sense, problem.semiring)


def _start(earlier: Amounts, problem: Problem, algorithm: Algorithm) -> _Start:
    matching, same = Matching(earlier.problem, problem), earlier.algorithm == algorithm.name
    moved, region, regions = matching.carried(earlier.joined(matching.old)), np.empty(0, np.int64), 0
    of_clusters = [piece.clusters for piece in earlier.pieces if same and piece.clusters]
    of_cuts = [piece.cuts for piece in earlier.pieces if same and piece.cuts]
    clusters = matching.carried_clusters(of_clusters) if of_clusters else None
    cuts = matching.carried_cuts(of_cuts) if of_cuts else None
    if same and algorithm.resumes == "nearby" and not clusters and problem.initial is not None:
        region, regions = _regions(matching.new, matching.changed() | (problem.initial < 0))
    presolved = earlier.pieces[0].presolved and matching.carried_presolved(earlier.pieces[0].presolved)
    plan = problem.initial
    feasible = bool(regions and plan is not None and (plan >= 0).all() and math.isfinite(problem.evaluate(plan)))
    return _Start(
        moved,
        matching.new.factor_start,
        clusters,
        cuts,
        earlier.sweeps * same,
        plan,
        region,
        regions,
        feasible,
        presolved,
    )


def _regions(scopes: Scopes, near: Flags) -> tuple[Ints, int]:
    """The first region of each variable, and how many regions are small enough to be worth solving apart."""
    region, size = np.full(len(near), len(_RADII)), 0
    for number, hops in enumerate(np.diff([0, *_RADII])):
        for _ in range(hops):
            near[scopes.variable[scopes.touching(near)[scopes.factor]]] = True
        if not size < (size := int(near.sum())) <= _LARGEST_REGION * len(near):
            return region, number
        region[near] = np.minimum(region[near], number)
    return region, len(_RADII)


class _Hosts:
    """The networks of the hosts. A copy that goes to another process is `distant`, and must report their amounts."""

    def __init__(self, iterations: int | None, distant: bool = False) -> None:
        self.iterations, self.distant = iterations, distant
        self.nets: dict[int, Network] = {}
        self.preferred: dict[int, Floats | Piece] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Hosts, (self.iterations, True)

    def piece(self, host: int, copy: bool) -> tuple[Piece, int]:
        net, kept = self.nets[host], np.copy if copy else np.asarray
        if isinstance(moved := self.preferred.get(host, net.moved), Piece):
            return moved, net.sweeps
        piece = Piece(net.part.own_ids, net.part.factor_ids, kept(moved))
        if (clusters := net.clusters) and host not in self.preferred:
            piece = piece._replace(clusters=clusters.kept())
        return piece, net.sweeps


@dataclass(frozen=True)
class _AtHost:
    program: Program
    start: _Start | None
    hosts: _Hosts

    def __call__(self, net: Network) -> Iterator[Progress]:
        hosts, me, reported = self.hosts, net.part.me, time.monotonic()
        run = self.program(net) if self.start is None else self._resumed(net, self.start)
        for iteration, progress in enumerate(run, 1):
            hosts.nets[me] = net
            if progress.amounts is not None:
                hosts.preferred[me], progress = progress.amounts, progress._replace(amounts=None)
            if hosts.distant and (
                len(net.moved) <= _FEW_AMOUNTS
                or time.monotonic() > reported + len(net.moved) * _SECONDS_PER_AMOUNT
                or (iteration == hosts.iterations and progress.bound is not None)
            ):
                progress, reported = progress._replace(pieces=((me, hosts.piece(me, copy=False)),)), time.monotonic()
            yield progress

    def _resumed(self, net: Network, start: _Start) -> Iterator[Progress]:
        start_from(net, start.moved[row_entries(start.factor_start, net.part.factor_ids)])
        net.earlier_clusters, net.earlier_cuts, net.earlier_presolved = start.clusters, start.cuts, start.presolved
        net.sweeps, ids = start.sweeps, net.part.variable_ids
        feasible = start.feasible
        for number in range(start.regions):
            assert start.plan is not None
            region, least = HostRegion(net, start.region[ids] <= number), math.inf
            for progress in itertools.islice(self.program(region.inside), _ITERATIONS_PER_HOP * _RADII[number]):
                region.hand_back()
                assignment = cost = None
                if progress.assignment is not None and progress.cost is not None and progress.cost < least:
                    (assignment, cost), least = region.joined(progress.assignment, start.plan[ids]), progress.cost
                    feasible = feasible or cost < math.inf
                bound = progress.bound and region.added(progress.bound)
                yield progress._replace(assignment=assignment, cost=cost, bound=bound, amounts=None)
            region.hand_back(final=True)
            if not feasible:  # a solution comes before saving messages
                break
        yield from self.program(net)
