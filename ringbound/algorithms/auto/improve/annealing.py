"""Improving an assignment by annealing, polished by exact moves over forests."""

import itertools
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ringbound.algorithms.auto.improve.fusion import fuse
from ringbound.algorithms.auto.improve.walk import Walk, Walker, change_value, drawn, next_state, prices_of
from ringbound.algorithms.auto.work import HUGE, STEP, Stage, Task, Work
from ringbound.engine.arrays import Flags, Floats, Ints, above_minima, read_only, reduce_rows
from ringbound.engine.factors.table.answers import UNDECIDED
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import choosing, conditioned, scores
from ringbound.engine.patterns.forest import send_up
from ringbound.engine.patterns.formulas import visiting
from ringbound.engine.problem.graph import CUT, FROM_CHILD, Graph, arity_of, factor_of, first_edge, size_of
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.definition import Formula
from ringbound.engine.rules.sites import View
from ringbound.engine.structure.forest import find, root_forest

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


class Annealer(Walker):
    def __init__(self, part: Part, seed: int) -> None:
        super().__init__(part, seed)
        graph = self.graph
        self.per_read = 1.2 if len(part.tables) < 2**19 or self.uniform else 3  # whether the tables stay in the cache
        self.polishing_effort = 60_000 + (
            250 * len(graph.edge_variable) + 5 * self.per_read * int(graph.edge_start[-1])
        ) // (4 if len(self.penalties) > HUGE else 1)

    @cached_property
    def _net(self) -> Network:
        """With the penalties in place of forbidden entries."""
        tables = self.part.tables
        if not np.isfinite(tables).all():
            tables = read_only(np.minimum(tables, tables[np.isfinite(tables)].max(initial=0) + self.penalty))
        return Network(replace(self.part, tables=tables, unary=self.unary))

    def temperatures(self, assignment: Ints) -> tuple[float, float]:
        """A temperature at which most variables move, and one at which hardly any does: from the costs of moving."""
        starts = self.graph.value_start
        excess = above_minima(self.walk(assignment).prices, starts)[0]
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
        run, draws = self.compiled(_anneal), 4 * len(assignment) + len(self.unary)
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
        if len(self.penalties) > HUGE:
            return assignment
        net, free = self._net, _induced_forest(self.graph, self.rng.permutation(len(assignment)))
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
        return np.asarray(self.part.general(fuse)(self.graph, self.part.tables, self.part.unary, ours, theirs))


def _beliefs(formula: Formula, view: View) -> list[Any]:
    return scores(formula, view) * 2  # the exact belief is also what is sent


@kernel
def _induced_forest(graph: Graph, candidates: Ints) -> Flags:
    """Free each candidate in turn, unless it would close a cycle or be the third free variable of a factor."""
    g, count = raw(graph), len(candidates)
    free, leaders, met_by = np.zeros(count, np.bool_), np.arange(count), np.full(count, -1, np.int64)
    for variable in candidates:
        free[variable] = True
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            partner = _partner(g, free, g.incident[k])
            if partner == -2 or (partner >= 0 and met_by[find(leaders, g.edge_variable[partner])] == variable):
                free[variable] = False
                break
            if partner >= 0:
                met_by[find(leaders, g.edge_variable[partner])] = variable
        for k in range(g.incident_start[variable], g.incident_start[variable + 1] if free[variable] else 0):
            partner = _partner(g, free, g.incident[k])
            if partner >= 0:
                leaders[find(leaders, g.edge_variable[partner])] = find(leaders, variable)
    return free


def _partner(g: Graph, free: Flags, edge: int) -> int:
    """The factor's other edge with a free variable: -1 if there is none, -2 if there are several."""
    factor, found = factor_of(g, edge), -1
    for other in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
        if other != edge and free[g.edge_variable[other]]:
            found = other if found == -1 else -2
    return found


@kernel
def _anneal(graph: Graph, walk: Walk, temperatures: Floats, gumbel_: Floats, state: int) -> int:
    """At each temperature, draw every variable's value from its Boltzmann distribution. Returns the entries read."""
    g, w, gumbel, entries = raw(graph), raw(walk), raw(gumbel_), 0
    for temperature in temperatures:
        for variable in range(len(walk.assignment)):
            state = next_state(state)
            chosen = drawn(prices_of(g, w, variable), size_of(g, variable), temperature, gumbel, state)
            if chosen != w.assignment[variable]:
                entries += change_value(g, w, variable, chosen)
    return entries
