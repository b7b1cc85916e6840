"""A problem in which hard constraints can be broken, at a price."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ringbound.engine.algebra.building import bounded_sum
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layer, Layers
from ringbound.engine.arrays import Ints
from ringbound.engine.problem import Problem
from ringbound.formats.statements import Sum, as_sum
from ringbound.semiring import MIN_SUM
from ringbound.solving.questions.constraints import NamedConstraints


def penalised(
    constraints: NamedConstraints, penalty: float, start: Ints | None = None, conflicts: Sequence[list[int]] = ()
) -> Problem:
    """The costs, with the penalty in place of all that a broken constraint costs.

    That takes a *switch* if the constraint has several parts, or costs along a diagram's paths: a hidden variable whose
    value 1 costs the penalty and turns the constraint off. The members of `conflicts` get switches too, and a
    clause says that one of them is on: it rules nothing out, but a linear relaxation would not see it.
    """
    costs, count = constraints.costs, constraints.costs.factor_count
    weighted = [0.0] * count + [float(np.any(layers.ranges)) for layers in costs.layers]
    switched = constraints.hard & ((constraints.part_counts > 1) | (constraints.summed(np.array(weighted)) > 0))
    switched[[member for conflict in conflicts for member in conflict]] = True
    switches = costs.variable_count - 1 + np.cumsum(switched)
    switch = np.where(switched, switches, -1)[constraints.of_part].tolist()

    diagrams: list[Diagram] = []
    for diagram, layers, own in zip(costs.diagrams, costs.layers, switch[count:], strict=True):
        if own >= 0 and (stated := as_sum(diagram)) and stated.limits:
            diagrams += _switched_limits(stated, own)
        elif own >= 0:
            diagrams.append(Diagram([own, *diagram.scope], _switched(layers), name=diagram.name))
        elif np.isinf(layers.weights).any():
            diagrams.append(Diagram(diagram.scope, _breakable(layers, penalty), name=diagram.name))
        else:
            diagrams.append(diagram)
    tables = [
        ([*costs.scope(table), own], np.stack([costs.table(table), np.zeros_like(costs.table(table))], axis=-1))
        for table, own in enumerate(switch[:count])
        if own >= 0
    ]
    values = np.append(
        np.where(np.isinf(costs.values), penalty, costs.values),
        np.zeros(costs.table_sizes.max(initial=0) * bool(tables)),
    )
    starts = np.where(np.array(switch[:count]) >= 0, len(costs.values), costs.table_start)
    sizes = np.append(costs.sizes, np.full(switched.sum(), 2))
    plain = Problem(sizes, costs.scope_start, costs.scope_variables, starts, values, diagrams=diagrams)
    relaxed = plain.with_tables([*tables, *(([own], [0, penalty]) for own in switches[switched].tolist())])
    clauses = (
        bounded_sum([np.arange(2)] * len(c), 1, math.inf, math.inf, MIN_SUM).over(switches[c].tolist())
        for c in conflicts
    )
    return _labelled(relaxed.with_diagrams(clauses), constraints, np.flatnonzero(switched), start)


def _labelled(relaxed: Problem, constraints: NamedConstraints, switched: Ints, initial: Ints | None) -> Problem:
    """The problem's names, agents and starting values. A switch belongs to an agent of its constraint."""
    problem, home = constraints.problem, np.zeros(len(constraints), np.int64)
    home[constraints.edges[0]] = constraints.edges[1]
    if not len(switched):
        return replace(relaxed, names=problem.names, agents=problem.agents, owners=problem.owners, initial=initial)
    owners = np.arange(problem.variable_count) if problem.owners is None else problem.owners
    if initial is not None:
        initial = np.append(initial, np.isinf(constraints.priced(np.maximum(initial, 0)))[switched])
    prefix = "broken_"
    while any(name.startswith(prefix) for name in problem.variables):
        prefix += "_"
    return replace(
        relaxed,
        names=[*problem.variables, *(prefix + name for name in constraints.named(switched))],
        agents=problem.agents or problem.variables,
        owners=np.append(owners, owners[home[switched]]),
        initial=initial,
    )


def _switched_limits(stated: Sum, switch: int) -> Iterator[Diagram]:
    """A sum for each limit, with a term by which the switch brings any total inside it. Each stays one linear row."""
    (low, high), scope = cast(Any, stated.limits), [switch, *stated.scope]
    least, most = (sum(int(extreme(row)) for row in stated.terms) for extreme in (np.min, np.max))
    for limit, worst, (bottom, top) in ((low, least, (low, math.inf)), (high, most, (-math.inf, high))):
        if limit is not None:
            terms = [np.array([0, limit - worst]), *stated.terms]
            yield bounded_sum(terms, bottom, top, math.inf).over(scope, stated.name)


def _with_broken_state(layers: Layers) -> list[Layer]:
    """Each layer gets one more state, which leads to the next one's at no cost."""
    following = [*layers.widths[1:].tolist(), 0]
    return [
        (class_of, np.pad(targets, ((0, 0), (0, 1)), constant_values=broken), np.pad(weights, ((0, 0), (0, 1))))
        for (class_of, targets, weights), broken in zip(layers, following, strict=True)
    ]


def _breakable(layers: Layers, penalty: float) -> Layers:
    """A forbidden arc costs the penalty, and leads to the broken state."""
    (class_of, targets, weights), *rest = [
        (class_of, np.where(np.isinf(weights), targets[:, -1:], targets), np.where(np.isinf(weights), penalty, weights))
        for class_of, targets, weights in _with_broken_state(layers)
    ]
    return Layers.of([(class_of, targets[:, :1], weights[:, :1]), *rest])


def _switched(layers: Layers) -> Layers:
    """A layer in front, whose value 1 leads to the broken state."""
    return Layers.of([(np.arange(2), np.array([[0], [1]]), np.zeros((2, 1))), *_with_broken_state(layers)])
