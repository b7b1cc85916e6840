"""The clauses that say the same as a diagram that only forbids, such as "no night before an early shift"."""

import numpy as np

from ringbound.engine.algebra.layers import Layers
from ringbound.engine.algebra.paths import VALUES
from ringbound.engine.arrays import Floats, Ints

Clause = dict[int, set[int]]  # classes by layer, which are not all taken together
Arcs = list[list[list[int]]]  # by layer, class and state: the next state, or -1

_MOST_ARCS = 20_000  # Python takes some 20 microseconds for each


def clause_rows(layers: Layers) -> tuple[Floats, Ints, Ints, Ints] | None:
    """Each row's upper limit; and for each entry its row, its place among the layers' values, and its sign.

    None if the diagram has costs, or if its clauses are longer than it is itself.
    """
    if len(layers.weights) > _MOST_ARCS or np.not_equal(*layers.ranges).any():
        return None
    arcs: Arcs = [np.where(np.isfinite(weights), targets, -1).tolist() for _, targets, weights in layers]
    if not (clauses := _clauses(arcs, len(layers.weights) // 2)):
        return None
    starts, most, entries = layers.records[:, VALUES].tolist(), np.full(len(clauses), -1.0), []
    for row, clause in enumerate(clauses):
        for layer, classes in clause.items():
            listed = np.isin(layers.class_of[starts[layer] : starts[layer + 1]], list(classes))
            sign = 1 if 2 * listed.sum() <= len(listed) else -1  # a share is also 1 less that of the other values
            entries += [(row, starts[layer] + value, sign) for value in np.flatnonzero(listed == (sign > 0))]
            most[row] += sign > 0
    rows, places, signs = np.array(entries, np.int64).reshape(-1, 3).T
    return most, rows, places, signs


def _clauses(arcs: Arcs, room: int) -> list[Clause] | None:
    """Layer by layer, a clause for each forbidden beginning that the clauses so far allow."""
    found, entering = list[Clause](), [{0: list[tuple[int, int]]()}]
    for last, layer in enumerate(arcs):
        own: list[Clause] = []
        entering.append({})
        for kind, targets in enumerate(layer):
            for state in entering[last]:
                if targets[state] >= 0:
                    entering[-1].setdefault(targets[state], []).append((state, kind))
                while targets[state] < 0 and (word := _uncovered(entering, own, last, state, kind)):
                    own.append(_widened(arcs, word))
                    if (room := room - len(own[-1])) < 0:
                        return None
        found += own
    return found


def _uncovered(
    entering: list[dict[int, list[tuple[int, int]]]], clauses: list[Clause], last: int, state: int, kind: int
) -> list[int] | None:
    """The classes along a path to this arc that none of the clauses forbids."""
    waiting, seen = [(last, state, [kind], list(range(len(clauses))))], set()
    while waiting:
        layer, state, word, matching = waiting.pop()
        matching = [k for k in matching if word[0] in clauses[k].get(layer, word[:1])]
        if (key := (layer, state, *matching)) in seen or any(min(clauses[k], default=layer) >= layer for k in matching):
            continue
        if not layer:
            return word
        seen.add(key)
        waiting += [(layer - 1, before, [kind, *word], matching) for before, kind in entering[layer][state]]
    return None


def _widened(arcs: Arcs, word: list[int]) -> Clause:
    """A forbidden beginning, with as many classes at each layer in turn as leave it forbidden."""
    onwards = [{state for state, target in enumerate(arcs[len(word) - 1][word[-1]]) if target >= 0}]
    for layer in range(len(word) - 2, 0, -1):
        onwards.append({state for state, target in enumerate(arcs[layer][word[layer]]) if target in onwards[-1]})
    clause, reached = Clause(), {0}
    for layer in range(len(word)):
        images = [{targets[state] for state in reached} - {-1} for targets in arcs[layer]]
        is_last = layer == len(word) - 1
        classes = {k for k, image in enumerate(images) if not (image if is_last else image & onwards[-1 - layer])}
        reached = set().union(*(images[kind] for kind in classes))
        if len(classes) < len(images):
            clause[layer] = classes
    return clause
