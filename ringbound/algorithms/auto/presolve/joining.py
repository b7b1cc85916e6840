"""Blocks: a diagram and the factors within its scope, joined into one diagram. A nurse's rules are such a block."""

import itertools
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ringbound.algorithms.auto.work import Work
from ringbound.engine.algebra.building import of_table
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layer, Layers
from ringbound.engine.arrays import Ints, reduce_rows, row_entries
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.problem.part import Part

_MOST_ARCS = 2**20  # of one block, whose best path then takes a millisecond
_MOST_MEMBERS = 256
_LARGEST_TABLE = 4096
_FAILURES = 3  # blocks that turn out too large, before it gives up on more

Member = tuple[list[int], Layers]  # the block's layers that a factor is on, and its own


class Block(NamedTuple):
    """Its variables in the order of its layers, and its factors."""

    variables: Ints
    factors: list[int]
    layers: Layers


def blocks(part: Part) -> Generator[Work, None, list[Block]]:
    """Blocks that share no variable, automata first. Sums alone are left apart: their rows say nearly as much."""
    graph, found, known = part.graph, list[Block](), dict[Any, Layers | None]()
    is_sum = [False] * part.table_count + [bool(len(cast(Layers, each.layers).terms)) for each in part.diagrams]
    taken, place = np.zeros(len(graph.size), bool), np.empty(len(graph.size), np.int64)
    for leader in sorted(range(part.table_count, len(is_sum)), key=lambda f: (is_sum[f], -len(part.scope(f)))):
        variables = part.variable_ids.searchsorted(as_table(part, leader).scope)
        if taken[variables].any():
            continue
        place[:], place[variables] = -1, np.arange(len(variables))
        inside = reduce_rows(np.minimum, place[graph.edge_variable], graph.scope_start, -1) >= 0
        near = np.unique(graph.edge_factor[graph.incident[row_entries(graph.incident_start, variables)]])
        near = near[inside[near]].tolist()
        yield Work(5e4 + 5.0 * len(graph.edge_variable))
        if len(near) > _MOST_MEMBERS or all(is_sum[factor] for factor in near):
            continue
        members = {factor: member for factor in near if (member := _member(part, factor, place))}
        if len(members) < 2:
            continue
        key = tuple((*on, *(row.tobytes() for layer in own for row in layer)) for on, own in members.values())
        if key not in known:
            known[key] = yield from _joined(graph.size[variables].tolist(), list(members.values()))
        if (layers := known[key]) is not None:
            found.append(Block(variables, list(members), layers))
            taken[variables] = True
        elif sum(each is None for each in known.values()) >= _FAILURES:
            break
    return found


def _member(part: Part, factor: int, place: Ints) -> Member | None:
    """None if the factor is a large table, or reads its variables in another order than the block."""
    given = as_table(part, factor)
    on = place[part.variable_ids.searchsorted(given.scope)].tolist()
    if on != sorted(on) or (not isinstance(given, Diagram) and given.table.size > _LARGEST_TABLE):
        return None
    diagram = given if isinstance(given, Diagram) else of_table(given.table, 2**62)
    return on, cast(Layers, cast(Diagram, diagram).layers)


def _joined(sizes: list[int], members: Sequence[Member]) -> Generator[Work, None, Layers | None]:
    """A state of the product is a state of each member. None if there are too many."""
    steps = [dict(zip(on, own, strict=True)) for on, own in members]
    states, layers, arcs = np.zeros((len(members), 1), np.int64), list[Layer](), 0
    for number, size in enumerate(sizes):
        if (arcs := arcs + size * states.shape[1]) > _MOST_ARCS or size * states.size > 8 * _MOST_ARCS:
            return None
        following, weights = states[:, None].repeat(size, axis=1), np.zeros((size, states.shape[1]))
        for k, own in itertools.compress(enumerate(steps), (number in own for own in steps)):
            class_of, targets, costs = own[number]
            following[k], weights = targets[class_of][:, states[k]], weights + costs[class_of][:, states[k]]
        if not (allowed := np.isfinite(weights)).any():
            return None
        following, keys = following[:, allowed], np.zeros(allowed.sum(), np.int64)
        for row in following[following.any(axis=1)]:
            keys = (keys if keys.max() < 2**36 else np.unique(keys, return_inverse=True)[1]) * (row.max() + 1) + row
        targets = np.zeros(weights.shape, np.int32)
        _, first, targets[allowed] = np.unique(keys, return_index=True, return_inverse=True)
        states = following[:, first]
        layers.append((np.arange(size), targets, weights))
        yield Work(1e5 + weights.size * (80.0 + 15 * len(members)))
    return Layers.of(layers)
