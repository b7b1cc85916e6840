"""The argument of a search tree on diagrams, whose nodes give amounts from which the checker works out the bounds.

Any amounts are sound, and so is setting any assignments aside: the gain is the least bound of all that were.
"""

from typing import Any

import numpy as np

from ringbound.engine.arrays import Ints, offsets, row_entries, row_of_entry
from ringbound.engine.problem.proof import MAX_ARGUED_ENTRIES
from ringbound.verify.certificates.arguments import branches as b
from ringbound.verify.certificates.arguments.binary import pairs
from ringbound.verify.certificates.arguments.subproblem import FORBIDDEN, LARGEST, Records, Subproblem
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Refuted, insist
from ringbound.verify.diagrams import Layer

KEYS = ("lengths", "members")
TAKES_DIAGRAMS = True

_READS_AT_ONCE = 2**26  # so that Ctrl-C is heard
_WORTH_MERGING = 2**10  # entries of a table; part of the format, since it decides what a record reads


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    tree = _laid_out(subproblem, *_cliques(subproblem, evidence))
    registers, values = tree.registers, len(tree.costs)
    ends = np.array([len(tree.amounts), len(tree.first_layer) - 1, values, values, 1, len(tree.multipliers)])
    for columns in records:
        insist(len(columns) == 3, None, "the records of a branching must be threes")
        kinds, indices, amounts = columns
        fits = ((kinds >= 0) & (kinds <= b.MULTIPLIER)).all() and ((indices >= 0) & (indices < ends[kinds])).all()
        insist(fits, None, "a branching's records must each have a kind, and name something that there is")
        most = LARGEST // max(len(tree.layers) // b.FIELDS + len(tree.multipliers), 1)
        insist(((amounts >= 0) & (amounts <= most)).all(), None, f"a branching's amounts must be from 0 to {most}")
        registers[b.POSITION] = 0
        while registers[b.POSITION] < len(kinds):
            if registers[b.DEPTH] < 0:
                raise Refuted("has records after its last branch")
            insist(registers[b.DEPTH] <= len(subproblem.sizes), None, "a branching is deeper than it has variables")
            b.follow(tree, kinds, indices, amounts, _READS_AT_ONCE)
            subproblem.allowance.spend(registers[b.READS])
    if registers[b.DEPTH] >= 0:
        raise Refuted("leaves a branch of its search open")
    return subproblem.worst + 1 if registers[b.GAIN] == FORBIDDEN else int(registers[b.GAIN])


def _cliques(subproblem: Subproblem, evidence: dict[str, Any]) -> tuple[Ints, Ints]:
    """Where each clique starts, and their members. Any two of one clique must exclude each other."""
    lengths, members = (numbers(evidence.get(key, []), f"the {key} of cliques") for key in KEYS)
    owner = row_of_entry(offsets(subproblem.sizes))
    fits = ((lengths > 0) & (lengths <= len(owner))).all() and lengths.sum() == len(members)
    insist(
        fits and ((members >= 0) & (members < len(owner))).all(), None, "each clique must list values that there are"
    )
    if len(lengths):
        entries, firsts, seconds, _ = pairs(subproblem)
        keys = np.minimum(firsts, seconds) * len(owner) + np.maximum(firsts, seconds)
        forbidden = np.append(np.sort(keys[entries == FORBIDDEN]), len(owner) ** 2)
        for clique in np.split(members, offsets(lengths)[1:-1]):
            subproblem.allowance.spend(8 * len(clique) ** 2)
            insist((np.diff(clique) > 0).all(), None, "the values of a clique must rise")
            for some in np.array_split(clique[:, None], 1 + len(clique) // 256):
                wanted = (some * len(owner) + clique)[owner[some] < owner[clique]]
                if (forbidden[forbidden.searchsorted(wanted)] != wanted).any():
                    raise Refuted("has a clique with two values that no factor forbids together")
    return offsets(lengths), members.astype(np.int64)


def _laid_out(subproblem: Subproblem, clique_start: Ints, members: Ints) -> b.BranchTree:
    count, value_start = len(subproblem.sizes), offsets(subproblem.sizes)
    factors = as_diagrams(subproblem)
    rows, by_slot, arc, slot, most_states = [], list[Layer](), 0, 0, 1
    for layers in factors:
        first_slot, state = {}, 0
        for layer in sorted(layers, key=lambda layer: layer.variable):
            first_slot[layer.variable], slot = slot, slot + len(layer.class_of)
            by_slot.append(layer)
        for variable, class_of, _, weights, exits in layers:
            rows.append([arc, state, first_slot[variable], len(class_of), *weights.shape, exits])
            arc, state = arc + weights.size, state + weights.shape[1]
        most_states = max(most_states, state + 1)
    table, costs = np.array(rows, np.int64).reshape(-1, b.FIELDS), np.concatenate(subproblem.tables[:count])
    classes = int(table[:, b.CLASSES].max(initial=0))
    return b.BranchTree(
        registers=np.array([FORBIDDEN, 0, 0, 0, 0, 0]),
        value_start=value_start,
        costs=costs,
        first_layer=offsets([len(layers) for layers in factors]),
        layers=table.ravel(),
        targets=_joined([layer.targets for layers in factors for layer in layers], np.int32),
        weights=_joined([layer.weights for layers in factors for layer in layers], np.int64),
        class_of=_joined([layer.class_of for layer in by_slot], np.int64),
        value_of=row_entries(value_start, np.array([layer.variable for layer in by_slot], np.int64)),
        amounts=np.zeros(slot, np.int64),
        lost_at=np.where(costs == FORBIDDEN, 0, b.NEVER),
        splits=np.zeros(count + 1, np.int64),
        **{name: np.zeros(len(costs), np.int64) for name in ("held", "rise", "loads")},
        clique_start=clique_start,
        members=members,
        multipliers=np.zeros(len(clique_start) - 1, np.int64),
        **{name: np.zeros(most_states, np.int64) for name in ("before", "after")},
        **{name: np.zeros(classes, np.int64) for name in ("prices", "through")},
    )


def _joined(arrays: list[Ints], dtype: Any) -> Ints:
    return np.concatenate([np.zeros(0, dtype), *arrays], axis=None, dtype=dtype)


def as_diagrams(subproblem: Subproblem) -> list[list[Layer]]:
    """The factors: first the tables, then the diagrams."""
    count, factors, room = len(subproblem.sizes), [], 2 * MAX_ARGUED_ENTRIES
    for scope, table in zip(subproblem.scopes[count:], subproblem.tables[count:], strict=True):
        factors.append(_as_diagram(scope, table, room))
        room -= sum(layer.weights.size for layer in factors[-1])
    return factors + subproblem.diagrams


def _as_diagram(scope: list[int], table: Ints, room: int) -> list[Layer]:
    """A state for each part of the table that the earlier variables leave. In a large table, equal parts share one."""
    layers, below, exits = list[Layer](), table.ravel(), 1
    for variable, size in zip(reversed(scope), reversed(table.shape), strict=True):
        parts = below.reshape(-1, size)
        if table.size < _WORTH_MERGING:
            below = np.arange(len(parts))
        else:
            below = np.zeros(len(parts), np.int64)
            for column in parts.T:
                below = _ranks(below * len(parts) + _ranks(column))
        arcs = np.empty((size, below.max() + 1), np.int64)
        arcs[:, below] = parts.T
        insist((room := room - arcs.size) >= 0, None, "a branching's tables make too many arcs")
        targets, weights = (arcs, 0 * arcs) if layers else (0 * arcs, arcs)
        layers.append(Layer(variable, np.arange(size), targets, weights, exits))
        exits = arcs.shape[1]
    return layers[::-1]


def _ranks(numbers: Ints) -> Ints:
    return np.unique(numbers).searchsorted(numbers)
