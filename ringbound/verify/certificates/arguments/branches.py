"""Following the records of a branching, in 64-bit integers that cannot overflow.

No weight or amount is negative, and a sum that passes `LARGEST` is lowered to it, which is always sound. The amounts
that one assignment can meet add up to at most `LARGEST`.
"""

from typing import NamedTuple

from ringbound.engine.arrays import Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.verify.certificates.arguments.subproblem import FORBIDDEN, LARGEST

AMOUNT, REVISE, REMOVE, SPLIT, LEAF, MULTIPLIER = range(6)
# A layer: where its arcs, states and slots start; its slots, classes and states; and the next layer's states.
ARCS, STATES, SLOTS, SIZE, CLASSES, WIDTH, EXITS, FIELDS = range(8)
# The registers. DEPTH counts the splits whose second branch is still to come, and is -1 once the tree is closed.
# While REMOVING, `held` has each value's bound. PAID is the sum of the cliques' multipliers.
GAIN, DEPTH, POSITION, REMOVING, READS, PAID = range(6)
NEVER = 2**62


class BranchTree(NamedTuple):
    """`lost_at` has the depth at which each value was lost, and `splits` the values that were split on.

    `loads` has for each value the sum of the `multipliers` of its cliques.
    """

    registers: Ints
    value_start: Ints
    costs: Ints
    first_layer: Ints
    layers: Ints
    targets: Ints
    weights: Ints
    class_of: Ints
    value_of: Ints
    amounts: Ints
    lost_at: Ints
    splits: Ints
    held: Ints
    rise: Ints
    before: Ints
    after: Ints
    prices: Ints
    through: Ints
    clique_start: Ints
    members: Ints
    multipliers: Ints
    loads: Ints


@kernel
def follow(tree: BranchTree, kinds: Ints, indices: Ints, amounts: Ints, reads: int) -> None:
    """Go on from POSITION to the end, for so many reads, or until the tree is closed or too deep."""
    t, variables, factors = raw(tree), len(tree.value_start) - 1, len(tree.first_layer) - 1
    r = t.registers
    r[READS] = 0
    while r[POSITION] < len(kinds) and r[READS] < reads and 0 <= r[DEPTH] <= variables:
        kind, index = kinds[r[POSITION]], indices[r[POSITION]]
        if kind == LEAF or (kind == REMOVE and not r[REMOVING]):
            bound = _bounds(t, variables, factors)
            if kind == LEAF:
                r[GAIN] = min(r[GAIN], bound)
        if kind == AMOUNT:
            t.amounts[index] = amounts[r[POSITION]]
        elif kind == MULTIPLIER:
            _set_multiplier(t, index, amounts[r[POSITION]])
        elif kind == REVISE:
            _revise(t, index)
        elif kind == REMOVE:
            r[GAIN] = min(r[GAIN], t.held[index])
            _lose(t, index)
        elif kind == SPLIT:
            _split(t, index)
        else:
            _go_back(t, variables)
        r[REMOVING] = 1 if kind == REMOVE else 0
        r[POSITION] += 1


def _set_multiplier(t: BranchTree, clique: int, multiplier: int) -> None:
    """At most one member is taken, so what the members pay is at most what the total gets back."""
    change, t.multipliers[clique] = multiplier - t.multipliers[clique], multiplier
    for member in range(t.clique_start[clique], t.clique_start[clique + 1]):
        t.loads[t.members[member]] += change
    t.registers[PAID] += change
    t.registers[READS] += t.clique_start[clique + 1] - t.clique_start[clique]


def _lose(t: BranchTree, value: int) -> None:
    t.lost_at[value] = min(t.lost_at[value], t.registers[DEPTH])


def _split(t: BranchTree, value: int) -> None:
    t.splits[t.registers[DEPTH]] = value
    t.registers[DEPTH] += 1
    variable = 0
    while t.value_start[variable + 1] <= value:
        variable += 1
    for other in range(t.value_start[variable], t.value_start[variable + 1]):
        if other != value:
            _lose(t, other)
    t.registers[READS] += t.value_start[variable + 1]


def _go_back(t: BranchTree, variables: int) -> None:
    """To the second branch of the latest split."""
    for value in range(t.value_start[variables]):
        if t.lost_at[value] == t.registers[DEPTH]:
            t.lost_at[value] = NEVER
    t.registers[DEPTH] -= 1
    if t.registers[DEPTH] >= 0:
        _lose(t, t.splits[t.registers[DEPTH]])


def _bounds(t: BranchTree, variables: int, factors: int) -> int:
    """The sum of all regions' minima. `held` gets the same with each value's variable at that value."""
    total, values = -t.registers[PAID], t.value_start[variables]
    t.registers[READS] += values
    for value in range(values):
        t.held[value], t.rise[value] = _plus(t.costs[value], t.loads[value]), 0
    for factor in range(factors):
        total = _plus(total, _revise(t, factor))
    for variable in range(variables):
        least = FORBIDDEN
        for value in range(t.value_start[variable], t.value_start[variable + 1]):
            if t.lost_at[value] == NEVER:
                least = min(least, t.held[value])
        total = _plus(total, least)
        for value in range(t.value_start[variable], t.value_start[variable + 1]):
            t.held[value] = _plus(t.rise[value], min(t.held[value] - least, LARGEST))
    for value in range(values):
        t.held[value] = _plus(total, t.held[value]) if t.lost_at[value] == NEVER else FORBIDDEN
    return int(total)


def _revise(t: BranchTree, factor: int) -> int:
    """A factor's shortest path, with its amounts. A value that is on no path is lost.

    Any other pays its amount out of `held`, and its `rise` grows by how much longer its own shortest path is.
    """
    first, last = t.first_layer[factor], t.first_layer[factor + 1] - 1
    t.before[0] = t.after[t.layers[last * FIELDS + STATES] + t.layers[last * FIELDS + WIDTH]] = 0
    for number in range(last, first - 1, -1):
        _backward(t, shifted(t.layers, number * FIELDS))
    for number in range(first, last + 1):
        layer = shifted(t.layers, number * FIELDS)
        _forward(t, layer)
        for slot in range(layer[SLOTS], layer[SLOTS] + layer[SIZE]):
            value, shortest = t.value_of[slot], _plus(t.through[t.class_of[slot]], t.amounts[slot])
            if shortest == FORBIDDEN:
                _lose(t, value)
            elif t.lost_at[value] == NEVER:
                t.held[value] = max(t.held[value] - t.amounts[slot], -LARGEST)  # only repeated REVISE gets there
                t.rise[value] = _plus(t.rise[value], shortest - t.after[0])
        t.registers[READS] += layer[SIZE] + layer[CLASSES] * layer[WIDTH]
    return int(t.after[0])


def _price(t: BranchTree, layer: Ints) -> None:
    """Each class costs the least amount of its remaining values."""
    for kind in range(layer[CLASSES]):
        t.prices[kind] = FORBIDDEN
    for slot in range(layer[SLOTS], layer[SLOTS] + layer[SIZE]):
        if t.lost_at[t.value_of[slot]] == NEVER:
            t.prices[t.class_of[slot]] = min(t.prices[t.class_of[slot]], t.amounts[slot])


def _backward(t: BranchTree, layer: Ints) -> None:
    _price(t, layer)
    width, after = layer[WIDTH], shifted(t.after, layer[STATES])
    for state in range(width):
        after[state] = FORBIDDEN
    for kind in range(layer[CLASSES]):
        price, arc = t.prices[kind], layer[ARCS] + kind * width
        for state in range(width if price < FORBIDDEN else 0):
            way = _plus(_plus(price, t.weights[arc + state]), after[width + t.targets[arc + state]])
            after[state] = min(after[state], way)


def _forward(t: BranchTree, layer: Ints) -> None:
    """`through` gets the shortest path through each class, without its price."""
    _price(t, layer)
    width, before, after = layer[WIDTH], shifted(t.before, layer[STATES]), shifted(t.after, layer[STATES])
    for state in range(width, width + layer[EXITS]):
        before[state] = FORBIDDEN
    for kind in range(layer[CLASSES]):
        price, arc, shortest = t.prices[kind], layer[ARCS] + kind * width, FORBIDDEN
        for state in range(width if price < FORBIDDEN else 0):
            way, target = _plus(before[state], t.weights[arc + state]), width + t.targets[arc + state]
            shortest = min(shortest, _plus(way, after[target]))
            before[target] = min(before[target], _plus(way, price))
        t.through[kind] = shortest


def _plus(one: int, other: int) -> int:
    return FORBIDDEN if max(one, other) == FORBIDDEN else min(one + other, LARGEST)
