"""A diagram's answers to the queries that kernels make.

The best paths into and out of each state are kept between queries, as far as they are `valid`. Asking about a layer
moves the two ends of that stretch to it, and assumes that its amounts or its value change next. So queries in the
order of the layers cost one forward and one backward pass in all. After any other change, call `touch` or `forget`.
"""

from typing import Any

from ringbound.engine.algebra.paths import (
    ARCS,
    CLASSES,
    EDGE,
    NODES,
    RECORD,
    SIZE,
    VALUES,
    WIDTH,
    pool,
    step_backward,
    step_forward,
    through,
)
from ringbound.engine.arrays import Array, Ints
from ringbound.engine.jit.primitives import ONE, ZERO, better, shifted, times
from ringbound.engine.problem.graph import CUT, PASSES

# The kinds of pass: with all amounts, with the known values in place of theirs, and counting changes to known values.
MARGINAL, GIVEN, DISTANCE = range(PASSES)


def _layer(g: Any, number: int) -> Any:
    return shifted(g.records, number * RECORD)


def _arc(g: Any, layer: Ints, state: int, value: int) -> Any:
    return layer[ARCS] + g.class_of[layer[VALUES] + value] * layer[WIDTH] + state


def _walk(g: Any, begin: int, end: int, state: int, total: Any, values: Ints) -> tuple[int, Any]:
    for number in range(begin, end):
        layer = _layer(g, number)
        arc = _arc(g, layer, state, values[g.edge_variable[layer[EDGE]]])
        state, total = g.targets[arc], times(total, g.weights[arc])
    return state, total


def _ends(g: Any, factor: int) -> tuple[int, int]:
    return g.first_layer[factor - g.first_diagram], g.first_layer[factor - g.first_diagram + 1] - 1


def diagram_entry(g: Any, factor: int, values: Ints) -> Any:
    begin, end = _ends(g, factor)
    return _walk(g, begin, end, 0, ONE, values)[1]


def diagram_entries_along(g: Any, edge: int, values: Ints, out: Array) -> None:
    (begin, end), own = _ends(g, g.edge_factor[edge]), g.layer_of[edge]
    state, before = _walk(g, begin, own, 0, ONE, values)
    for value in range(_layer(g, own)[SIZE]):
        arc = _arc(g, _layer(g, own), state, value)
        out[value] = _walk(g, own + 1, end, g.targets[arc], times(before, g.weights[arc]), values)[1]


def forget_paths(g: Any, factor: int) -> None:
    for slot in range(2 * PASSES):
        g.valid[2 * PASSES * (factor - g.first_diagram) + slot] = -1


def touch_layer(g: Any, edge: int) -> None:
    valid, number = shifted(g.valid, 2 * PASSES * (g.edge_factor[edge] - g.first_diagram)), g.layer_of[edge]
    for kind in range(PASSES):
        valid[2 * kind], valid[2 * kind + 1] = min(valid[2 * kind], number), max(valid[2 * kind + 1], number + 1)


def _price_classes(g: Any, layer: Ints, moved: Array, known: Ints, role: Array, kind: int) -> None:
    edge = layer[EDGE]
    amounts = shifted(moved, g.edge_start[edge])
    value = -1 if kind == MARGINAL or role[edge] == CUT else known[g.edge_variable[edge]]
    if kind == GIVEN and value >= 0:
        for other in range(layer[CLASSES]):
            g.by_class[other] = ZERO
    else:
        pool(layer, g.class_of, amounts, g.by_class)
    for other in range(layer[CLASSES] if kind == DISTANCE else 0):
        g.by_class[other] = ZERO if g.by_class[other] == ZERO else 1.0 if value >= 0 else 0.0
    if value >= 0:
        g.by_class[g.class_of[layer[VALUES] + value]] = 0.0 if kind == DISTANCE else ONE


def arcs_on(g: Any, edge: int) -> Any:
    """A question counts as reading the arcs of its variable's layer."""
    layer = _layer(g, g.layer_of[edge])
    return layer[WIDTH] * layer[CLASSES]


def diagram_message(g: Any, moved: Array, known: Ints, role: Array, edge: int, kind: int, out: Array) -> Any:
    (begin, end), own, counting = _ends(g, g.edge_factor[edge]), g.layer_of[edge], kind == DISTANCE
    valid = shifted(g.valid, 2 * (PASSES * (g.edge_factor[edge] - g.first_diagram) + kind))
    into, out_of = shifted(g.paths, 2 * kind * g.nodes), shifted(g.paths, (2 * kind + 1) * g.nodes)
    if valid[0] < 0:
        valid[0], valid[1] = begin, end
        into[_layer(g, begin)[NODES]] = out_of[_layer(g, end)[NODES]] = 0.0 if counting else ONE
    ahead = max(own - valid[0], 0)
    for turn in range(ahead + max(valid[1] - own - 1, 0)):
        layer = _layer(g, valid[0] + turn if turn < ahead else valid[1] - 1 - (turn - ahead))
        _price_classes(g, layer, moved, known, role, kind)
        if turn < ahead:
            step_forward(layer, g.targets, g.weights, g.by_class, into, counting)
        else:
            step_backward(layer, g.targets, g.weights, g.by_class, out_of, counting)
    valid[0], valid[1] = own, own + 1
    touch_layer(g, edge)
    through(_layer(g, own), g.class_of, g.targets, g.weights, into, out_of, counting, g.by_class, out)
    return arcs_on(g, edge)


def best_path(g: Any, moved: Array, factor: int, chosen: Ints) -> Any:
    """Write the first best tuple into `chosen`, by edge, and return its entry with the amounts."""
    (begin, end), out_of, state = _ends(g, factor), shifted(g.paths, g.nodes), 0
    forget_paths(g, factor)
    diagram_message(g, moved, g.size, g.no_roles, _layer(g, begin)[EDGE], MARGINAL, g.by_value)
    optimum = ZERO
    for number in range(begin, end):
        layer, choice, best = _layer(g, number), 0, ZERO
        for value in range(layer[SIZE]):
            arc = _arc(g, layer, state, value)
            rest = out_of[layer[NODES] + layer[WIDTH] + g.targets[arc]]
            total = times(times(g.weights[arc], rest), moved[g.edge_start[layer[EDGE]] + value])
            if better(total, best):
                choice, best = value, total
        chosen[layer[EDGE]], state = choice, g.targets[_arc(g, layer, state, choice)]
        optimum = best if number == begin else optimum
    return optimum
