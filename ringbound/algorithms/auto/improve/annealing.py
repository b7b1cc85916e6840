"""Improving an assignment by annealing, polished by exact moves over forests."""

import itertools
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from ringbound.algorithms.auto.improve.moves import NOISE_PERIOD, Walk, anneal, fuse, induced_forest, price_values
from ringbound.algorithms.auto.work import HUGE, STEP, Stage, Task, Work
from ringbound.engine.arrays import Floats, Ints, above_minima, reduce_rows
from ringbound.engine.factors.table.answers import UNDECIDED
from ringbound.engine.factors.table.dense import edge_strides
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import choosing, conditioned, scores
from ringbound.engine.patterns.forest import send_up
from ringbound.engine.patterns.formulas import visiting
from ringbound.engine.problem.graph import CUT, FROM_CHILD, uniform_size
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.definition import Formula
from ringbound.engine.rules.sites import View
from ringbound.engine.structure.forest import root_forest
from ringbound.semiring import MIN_SUM

COLDEST = 1e-150  # so that no ratio of temperatures overflows


def annealing(stage: Stage) -> Task:
    """Anneal for ever longer from a high temperature, and in between reheat the best assignment gently.

    Each result is fused with the best assignment, so that gains in separate places add up.
    """
    standing = stage.standing
    annealer, best = Annealer(stage.part, stage.net.seed), standing.assignment
    hot, cold = annealer.temperatures(best)
    for level in itertools.count(4):
        sweeps, reheats = 2**level, min(level - 2, 16)
        runs = [
            (hot, sweeps),
            *((cold * (hot / cold) ** annealer.rng.uniform(0.3, 1), sweeps // reheats) for _ in range(reheats)),
        ]
        for start, length in runs:
            best = annealer.fuse(best, standing.assignment)
            found = yield from annealer.cool(best, start, cold, min(length, 2**20))
            best = annealer.polish(annealer.fuse(best, annealer.polish(found)))
            yield Work(annealer.polishing_effort, best)


class Annealer:
    """A part with forbidden tuples turned into penalties that no single variable's change can outweigh."""

    def __init__(self, part: Part, seed: int) -> None:
        graph = self.graph = part.graph
        self.part, self.rng, self.uniform = part, np.random.default_rng(seed), uniform_size(graph)
        self.strides = edge_strides(graph)
        self.gumbel = self.rng.gumbel(size=NOISE_PERIOD + part.largest_domain)
        self.tables, self.unary, self.penalty = _penalised(part)
        self._net = Network(replace(part, tables=self.tables, unary=self.unary))
        self.positions, self.prices = np.empty(len(graph.table_start), np.int64), np.empty(len(part.unary))
        self.per_read = 1.2 if len(part.tables) < 2**19 or self.uniform else 3  # whether the tables stay in the cache
        self.polishing_effort = 60_000 + (
            250 * len(graph.edge_variable) + 5 * self.per_read * int(graph.edge_start[-1])
        ) // (4 if len(self.positions) > HUGE else 1)

    def temperatures(self, assignment: Ints) -> tuple[float, float]:
        """A temperature at which most variables move, and one at which hardly any does: from the costs of moving."""
        self.walk(assignment)
        starts = self.graph.value_start
        excess = above_minima(self.prices, starts)[0]
        steps = reduce_rows(np.minimum, np.where(excess > 1e-12 * excess.max(), excess, np.inf), starts, 0)
        steps = steps[np.isfinite(steps)]
        if not len(steps):
            return 1.0, 0.1
        low, middle, high = np.quantile(steps, [0.2, 0.5, 0.9])
        typical = np.median(excess[(excess >= steps.min()) & (excess < self.penalty / 2)].tolist() or [middle])
        return float(max(0.5 * middle, 0.3 * high, 0.25 * typical, COLDEST)), float(max(0.12 * low, COLDEST))

    def cool(self, start: Ints, hot: float, cold: float, sweeps: int) -> Generator[Work, None, Ints]:
        """Anneal from an assignment, with the inverse temperature rising geometrically."""
        assignment, temperatures = start.copy(), np.geomspace(hot, cold, max(sweeps, 2))
        state = self.graph, self.walk(assignment)
        run, draws = anneal.over(MIN_SUM, self.uniform).compiled, 4 * len(assignment) + len(self.prices)
        done, at_once = 0, 1
        while done < len(temperatures):
            some = temperatures[done : done + at_once]
            effort = (
                20_000
                + draws * len(some)
                + self.per_read * run(*state, some, self.gumbel, int(self.rng.integers(2**32)))
            )
            done, at_once = done + len(some), max(1, int(STEP * len(some) / effort))
            yield Work(effort)
        return assignment

    def polish(self, assignment: Ints) -> Ints:
        """One exact move over a random induced forest."""
        if len(self.positions) > HUGE:
            return assignment
        net, free = self._net, induced_forest(self.graph, self.rng.permutation(len(assignment)))
        role, depth = root_forest(self.graph, free[self.graph.edge_variable])
        downwards, known = (
            np.flatnonzero(free)[np.argsort(depth[free], kind="stable")],
            np.where(free, UNDECIDED, assignment),
        )
        site: dict[str, Any] = {
            "moved": net.moved.copy(),
            "role": np.where(role == CUT, FROM_CHILD, role).astype(np.int8),
        }
        visiting(net, send_up, _beliefs, conditioned, known=known, **site)(
            downwards[::-1].copy(), net.unary, np.empty(len(free)), False
        )
        choosing(net, known, **site)(downwards, net.unary, known)
        return self.fuse(assignment, known)

    def fuse(self, ours: Ints, theirs: Ints) -> Ints:
        return np.asarray(fuse(self.graph, self.part.tables, self.part.unary, ours, theirs))

    def walk(self, assignment: Ints) -> Walk:
        """A walk that starts from an assignment, and changes it."""
        walk = Walk(self.tables, self.strides, assignment, self.positions, self.prices)
        price_values.over(MIN_SUM, self.uniform)(self.graph, walk, self.unary)
        return walk


def _beliefs(formula: Formula, view: View) -> list[Any]:
    return scores(formula, view) * 2  # the exact belief is also what is sent


def _penalised(part: Part) -> tuple[Floats, Floats, float]:
    finite = [costs[np.isfinite(costs)] for costs in (part.tables, part.unary)]
    if len(finite[0]) + len(finite[1]) == len(part.tables) + len(part.unary):
        return part.tables, part.unary, np.inf
    table_range, unary_range = (float(np.ptp(costs)) if len(costs) else 0.0 for costs in finite)
    penalty = unary_range + table_range * int(np.diff(part.graph.incident_start).max(initial=0)) or 1.0
    tables, unary = (
        np.where(np.isfinite(costs), costs, known.max(initial=0) + 1.5 * penalty)
        for costs, known in zip((part.tables, part.unary), finite, strict=True)
    )
    tables.flags.writeable = False
    return tables, unary, penalty
