"""Max-Sum with reinforcement: each variable's belief feeds back into its own costs, ever more, until all agree.

The messages price a tight constraint much as a linear program's duals do, and the feedback decides the variables
gradually and all at once. So it reaches good solutions where any single change breaks something.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.auto.improve.weighting import Weighting
from ringbound.algorithms.auto.work import MILLISECOND, STEP, Stage, Task, Work, network_like
from ringbound.engine.algebra.paths import EDGE, RECORD
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.factors.queries import entry, forget, is_diagram, message
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import HAS_DIAGRAMS, raw, shifted
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.problem.graph import Graph, arity_of, edge_size, edge_start, first_edge, size_of, value_start

_LENGTHENING = 1.12  # of a run; its outcome is largely chance, so many runs beat a long one
_NOISE, _CERTAIN = 0.05, 1e4  # in usual steps: what breaks ties, and the most that a message says
_DAMPING = 0.3
_TRUST = 0.85, 1.0, 0.7  # by turns. Short cycles repeat a message, so a variable counts it a little less.


class _Beliefs(NamedTuple):
    """By value its `own` costs, their `feedback` and the `sums` of its messages; by slot the `messages` and amounts."""

    own: Floats
    feedback: Floats
    sums: Floats
    messages: Floats
    moved: Floats
    assignment: Ints
    scratch: Floats


def reinforced_max_sum(stage: Stage, length: float = 40) -> Task:
    """Runs from `length` sweeps up, with other ties. A short weighted walk mends and polishes what each ends at."""
    if stage.huge:
        return
    net, standing = network_like(stage.net, stage.part), stage.standing
    part, graph, weighting = net.part, net.graph, Weighting(stage, 4)
    make_consistent(net)
    reads = part.table_sizes * np.where(
        np.arange(len(part.factor_ids)) < part.table_count, np.diff(graph.scope_start), 4
    )
    per_sweep, rng, step = (
        max(reads.sum() + 7 * len(net.moved) + 25 * len(graph.edge_variable), 1),
        weighting.rng,
        weighting.step,
    )
    failures = 0
    at_once, sweeps = max(1, int(STEP / per_sweep)), weighting.compiled(_sweeps)
    yield Work(weighting.setting_up)
    for run in itertools.count():
        own = net.unary + _NOISE * step * rng.random(len(net.unary))
        own += _CERTAIN * step * ~stage.promising() * (run % 4 > 0)
        (feedback, sums), (messages, moved) = np.zeros((2, len(own))), np.zeros((2, len(net.moved)))
        beliefs = _Beliefs(
            own, feedback, sums, messages, moved, standing.assignment.copy(), np.empty(part.largest_domain)
        )
        rates = np.linspace(0, 1, int(length := min(length * _LENGTHENING, 1e5)))
        trust, before = _TRUST[run % len(_TRUST)], standing.cost
        for some in np.split(rates, range(at_once, len(rates), at_once)):
            changes, cost = sweeps(graph, part.tables, beliefs, some, trust, _CERTAIN * step)
            yield Work(
                0.05 * MILLISECOND + per_sweep * len(some), beliefs.assignment.copy() if cost < math.inf else None
            )
            if not changes and some[0] > 0.3 and cost < math.inf:
                break
        yield from weighting.cool(beliefs.assignment, 0.1, 5 + len(rates) // 10)
        failures = 0 if standing.cost < before or math.isinf(before) else failures + 1
        yield Work(1, priority=(1 if part.diagrams or stage.forbids else 0.15) / (1 + failures / 6))


@kernel
def _sweeps(
    graph: Graph, tables_: Floats, beliefs: _Beliefs, rates: Floats, trust: float, certain: float
) -> tuple[int, float]:
    """A sweep for each rate of feedback. Returns how often a variable changed its mind, and what the factors cost."""
    g, tables, b, changes, cost = raw(graph), raw(tables_), raw(beliefs), 0, 0.0
    for rate in rates:
        for factor in range(len(graph.table_start)):
            _update(g, tables, b, factor, trust, certain)
        for variable in range(len(beliefs.assignment)):
            start, least, chosen = value_start(g, variable), math.inf, 0
            for value in range(size_of(g, variable)):
                b.scratch[value] = b.own[start + value] + b.feedback[start + value] + trust * b.sums[start + value]
                chosen, least = (value, b.scratch[value]) if b.scratch[value] < least else (chosen, least)
            for value in range(size_of(g, variable)):
                b.feedback[start + value] = rate * min(b.scratch[value] - least, certain / 10)
            changes, b.assignment[variable] = changes + (chosen != b.assignment[variable]), chosen
    for factor in range(len(graph.table_start)):
        cost += entry(g, tables, factor, b.assignment)
    return changes, cost


def _update(g: Any, tables: Floats, b: _Beliefs, factor: int, trust: float, certain: float) -> None:
    first, arity = first_edge(g, factor), arity_of(g, factor)
    for edge in range(first, first + arity):
        start, slot = value_start(g, g.edge_variable[edge]), edge_start(g, edge)
        for value in range(edge_size(g, edge)):
            belief = b.own[start + value] + b.feedback[start + value] + trust * b.sums[start + value]
            b.moved[slot + value] = belief - b.messages[slot + value]
    forget(g, factor)
    for turn in range(arity):
        edge = _edge_in_turn(g, factor, turn)
        start, slot, least = value_start(g, g.edge_variable[edge]), edge_start(g, edge), 1e300
        message(g, tables, b.moved, edge, shifted(b.scratch, 0))
        for value in range(edge_size(g, edge)):
            least = min(least, b.scratch[value])
        for value in range(edge_size(g, edge)):
            change = (1 - _DAMPING) * (min(b.scratch[value] - least, certain) - b.messages[slot + value])
            b.messages[slot + value] += change
            b.sums[start + value] += change


def _edge_in_turn(g: Any, factor: int, turn: int) -> Any:
    """A diagram answers quickest in the order of its layers."""
    if HAS_DIAGRAMS and is_diagram(g, factor):
        return g.records[(g.first_layer[factor - g.first_diagram] + turn) * RECORD + EDGE]
    return first_edge(g, factor) + turn
