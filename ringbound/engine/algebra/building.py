"""Decision diagrams from what they compute. Values are given by position, and variables are numbered from 0."""

import functools
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layer, Layers
from ringbound.engine.algebra.paths import ARCS
from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.errors import TooLargeError
from ringbound.semiring import MIN_SUM, Semiring

MAX_ARCS = 2**24
_MAX_UNROLLED_ARCS = 2**21  # each of these is a call in Python
_MAX_TOTALS, _MAX_SPAN = 2**21, 2**52
_ADVICE = "use fewer different weights, round them to a coarser unit, or split the constraint"

Step = Callable[[int, Any, int], tuple[Hashable, float] | None]
Terms = Mapping[int, Sequence[int]]  # for some variables, what each value adds to a sum
Domains = Sequence[Sequence[Hashable]]


def _require_room(arcs: int, most: int) -> None:
    if arcs > most:
        raise TooLargeError(f"its diagram would have over {most:,} arcs; {_ADVICE}")


def _distinct(totals: Ints) -> Ints:
    """`np.unique` hashes, which on millions of totals in a few rising runs is far slower than merging the runs."""
    rising = np.sort(totals, axis=None, kind="stable")
    return cast(Ints, rising[np.append(True, rising[1:] != rising[:-1])])


def whole_terms(terms: Sequence[Any]) -> tuple[list[Ints], int]:
    """Decimal terms as whole numbers, and the power of ten by which they were multiplied."""
    flat = np.concatenate([np.asarray(row, np.float64) for row in terms])
    for decimals in range(10 if np.isfinite(flat).all() else 0):
        scaled = np.rint(flat * 10.0**decimals)
        if (scaled / 10.0**decimals == flat).all() and np.abs(scaled).sum() < _MAX_SPAN:
            return np.split(scaled.astype(np.int64), offsets([len(row) for row in terms])[1:-1]), 10**decimals
    raise TooLargeError(f"its weights must be decimals of at most nine places, whose sums a double holds; {_ADVICE}")


def possible_totals(terms: Sequence[Ints]) -> Ints:
    """Every sum of one term from each row, in rising order."""
    lowest, steps = sum(int(row.min()) for row in terms), [np.unique(row - row.min()) for row in terms]
    unit = int(np.gcd.reduce(np.concatenate(steps))) or 1
    if sum(int(row[-1]) for row in steps) < unit * _MAX_TOTALS:
        reached = 1  # a bit for each total
        for row in steps:
            reached = functools.reduce(operator.or_, (reached << step // unit for step in row.tolist()))
        bits = np.frombuffer(reached.to_bytes(reached.bit_length() // 8 + 1, "little"), np.uint8)
        return lowest + unit * np.flatnonzero(np.unpackbits(bits, bitorder="little"))
    totals = np.array([lowest])
    for row in steps:
        _require_room(len(totals) * len(row), _MAX_TOTALS)
        totals = _distinct(row[:, None] + totals)
    return totals


def function_of_sum(terms: Sequence[Ints], entry: Callable[[int], float], semiring: Semiring = MIN_SUM) -> Diagram:
    """`entry(total)` for the sum of each variable's term. It is called once for each possible total."""
    totals = possible_totals(terms)
    return _of_stretches(terms, totals, np.array([entry(total) for total in totals.tolist()], np.float64), semiring)


def bounded_sum(
    terms: Sequence[Ints], low: float, high: float, otherwise: float, semiring: Semiring = MIN_SUM
) -> Diagram:
    """0 if the sum of each variable's term is between `low` and `high`, and else `otherwise`."""
    least, most = (sum(int(extreme(row)) for row in terms) for extreme in (np.min, np.max))
    low, high = math.ceil(min(max(low, least), most + 1)), math.floor(max(min(high, most), least - 1))
    totals = np.unique(np.clip([least, low - 1, low, high, high + 1, most], least, most))
    return _of_stretches(terms, totals, np.where((low <= totals) & (totals <= high), 0.0, otherwise), semiring)


def _of_stretches(terms: Sequence[Ints], totals: Ints, entries: Floats, semiring: Semiring) -> Diagram:
    """A total has the entry of the last of `totals` up to it. The state is the running total, until the rest cannot
    take it out of its stretch of equal entries; from then on it is the lowest total of which that is true.
    """
    changes = np.flatnonzero(np.append(True, entries[1:] != entries[:-1]))
    starts, entries = totals[changes], entries[changes]
    lows, highs = (offsets([extreme(row) for row in terms][::-1])[-2::-1] for extreme in (np.min, np.max))
    states, layers, arcs, allowed = np.zeros(1, np.int64), list[Layer](), 0, entries != semiring.zero
    for row, low, high in zip(terms, lows.tolist(), highs.tolist(), strict=True):
        steps = np.unique(row)
        _require_room(arcs := arcs + len(steps) * len(states), MAX_ARCS)
        reached = steps[:, None] + states
        stretch = starts.searchsorted(reached + low, "right") - 1
        settled = starts.searchsorted(reached + high, "right") - 1 == stretch
        alive = ~settled | allowed[stretch]
        reached = np.where(settled, starts[stretch] - low, reached)
        last = len(layers) + 1 == len(terms)
        states = _distinct(reached[alive]) if alive.any() and not last else starts[:1] - low
        targets = np.where(alive & ~np.bool_(last), states.searchsorted(reached), 0).astype(np.int32)
        layers.append(
            (steps.searchsorted(row), targets, np.where(alive, entries[stretch] if last else 0.0, semiring.zero))
        )
    stretches = np.column_stack([starts, totals[np.append(changes[1:], len(totals)) - 1], entries])[allowed]
    return Diagram(range(len(terms)), Layers.of(layers, terms=np.concatenate(terms), stretches=stretches), semiring)


class SharedSums:
    """Sums that share their arcs, which depend on each variable's terms but not on which value has which."""

    def __init__(self) -> None:
        self._built: dict[Hashable, Diagram] = {}

    def diagram(self, terms: Terms, key: Hashable, build: Callable[[list[Ints]], Diagram]) -> Diagram:
        """`build` takes each variable's different terms. Those with the same `key` must state the same function."""
        rows, steps = list(terms.values()), tuple(tuple(sorted(set(row))) for row in terms.values())
        if sum(max(-own[0], own[-1]) for own in steps) >= _MAX_SPAN:
            raise TooLargeError("its weights may add up to more than 2^52; round them to a coarser unit")
        if (key, steps) not in self._built:
            self._built[key, steps] = build([np.array(own, np.int64) for own in steps])
        shared, kinds = self._built[key, steps], [{term: kind for kind, term in enumerate(own)} for own in steps]
        layers = replace(
            cast(Layers, shared.layers),
            sizes=np.array([len(row) for row in rows], np.int64),
            class_of=np.array([kind[term] for row, kind in zip(rows, kinds, strict=True) for term in row], np.int64),
            terms=np.array([term for row in rows for term in row], np.int64),
        )
        return Diagram(terms, layers, shared.semiring)


def value_counts(domains: Domains) -> Iterator[tuple[Any, dict[int, list[int]]]]:
    """For each value, the terms that count it, over the variables that have it."""
    holders = defaultdict[Hashable, dict[int, int]](dict)
    for k, domain in enumerate(domains):
        for position, value in enumerate(domain):
            holders[value][k] = position
    for value, places in holders.items():
        yield value, {k: [0] * at + [1] + [0] * (len(domains[k]) - at - 1) for k, at in places.items()}


def all_different_counts(domains: Domains, unless: Collection[Hashable], hard: bool) -> Iterator[tuple[Terms, int]]:
    """The counts that must be at most 1, each with the least that it may be."""
    # With just enough values each is needed, and saying so lets search see it.
    least = int(hard and not unless and len(set().union(*domains)) <= len(domains))
    return ((terms, least) for value, terms in value_counts(domains) if value not in unless and len(terms) > 1 - least)


def unrolled(
    alike: Sequence[Sequence[Hashable]],
    start: Hashable,
    step: Step,
    finish: Callable[[Any], float],
    semiring: Semiring = MIN_SUM,
) -> Diagram:
    """The diagram of a machine that reads one variable after another. States with the same future are merged.

    `alike[k][value]` is equal for values of variable `k` that the machine does not tell apart. `step(k, state, value)`
    gives the next state and a weight, or None if that is forbidden. `finish(state)` gives a last weight.
    """
    states, layers, arcs = [start], list[Layer](), 0
    for k, labels in enumerate(alike):
        examples = {label: value for value, label in enumerate(labels)}
        _require_room(arcs := arcs + len(examples) * len(states), _MAX_UNROLLED_ARCS)
        following: dict[Hashable, int] = {}
        targets, weights = (
            np.zeros((len(examples), len(states)), np.int32),
            np.full((len(examples), len(states)), semiring.zero),
        )
        for (kind, value), (number, state) in itertools.product(enumerate(examples.values()), enumerate(states)):
            if (arc := step(k, state, value)) is not None and arc[1] != semiring.zero:
                targets[kind, number], weights[kind, number] = following.setdefault(arc[0], len(following)), arc[1]
        kinds = {label: kind for kind, label in enumerate(examples)}
        layers.append((np.array([kinds[label] for label in labels]), targets, weights))
        states = list(following) or states[:1]
    class_of, targets, weights = layers[-1]
    last = np.array([finish(state) for state in following] or [semiring.zero], np.float64)[targets]
    layers[-1] = (
        class_of,
        np.zeros_like(targets),
        np.where(weights == semiring.zero, weights, _decimal_sum(weights, last)),
    )
    return Diagram(range(len(layers)), Layers.of(_merged(layers, semiring.zero)), semiring)


def of_table(table: Floats, most_arcs: int, semiring: Semiring = MIN_SUM) -> Diagram | None:
    """A table's diagram, unless that has more arcs. Equal sub-tables are one state, from the last variable back."""
    entries, layers = np.unique(table), list[Layer]()
    states = entries.searchsorted(table.ravel())
    for size in reversed(table.shape):
        rows, width = states.reshape(-1, size), states.max() + 1
        states = np.zeros(len(rows), np.int64)
        for column in rows.T:
            states = states * width + column
            states = _distinct(states).searchsorted(states)
        if (most_arcs := most_arcs - size * (states.max() + 1)) < 0:
            return None
        targets = np.empty((size, states.max() + 1), np.int64)
        targets[:, states] = rows.T
        arcs = (targets, np.zeros(targets.shape)) if layers else (np.zeros_like(targets), entries[targets])
        layers.append((np.arange(size), *arcs))
    return Diagram(range(table.ndim), Layers.of(_merged(layers[::-1], semiring.zero)), semiring)


def _decimal_sum(one: Any, other: Any) -> Any:
    """A sum that stays a short decimal if both are: 0.1 + 0.2 is 0.3."""
    with np.errstate(all="ignore"):
        short = (np.round(one, 9) == one) & (np.round(other, 9) == other) & (np.abs(one + other) < 1e6)
        return np.where(short, np.round(one + other, 9), one + other)


def _merged(layers: list[Layer], forbidden: float) -> list[Layer]:
    merged, renumbered, dead = list[Layer](), np.zeros(1, np.int64), np.zeros(1, bool)
    for class_of, targets, weights in reversed(layers):
        weights = np.where(dead[targets], forbidden, weights)
        targets, dead = np.where(weights == forbidden, 0, renumbered[targets]), (weights == forbidden).all(axis=0)
        futures, renumbered = np.unique(np.vstack([targets, weights]), axis=1, return_inverse=True)
        merged.append((class_of, futures[: len(targets)].astype(np.int32), futures[len(targets) :]))
        renumbered = renumbered.ravel()
    return merged[::-1]


def automaton(
    labels: Sequence[Sequence[Hashable]],
    initial: Mapping[Hashable, float],
    arcs: Callable[[Hashable, Any], Iterable[tuple[Hashable, float]]],
    final: Mapping[Hashable, float],
    semiring: Semiring = MIN_SUM,
) -> Diagram:
    """The best run of a weighted automaton that need not be deterministic, on the variables' `labels[k][value]`.

    `arcs(state, label)` gives next states with their weights. `initial` and `final` give weights too.
    """

    def best_of(runs: Iterable[tuple[Hashable, float]]) -> dict[Hashable, float]:
        best: dict[Hashable, float] = {}
        for state, weight in runs:
            best[state] = semiring.plus(best.get(state, semiring.zero), weight)
        return {state: weight for state, weight in best.items() if weight != semiring.zero}

    def add(one: float, other: float) -> float:
        return one + other if one % 1 == other % 1 == 0 else float(_decimal_sum(one, other))

    def step(k: int, states: Any, value: int) -> tuple[Hashable, float] | None:
        runs = best_of((to, add(behind, weight)) for at, behind in states for to, weight in arcs(at, labels[k][value]))
        lead = functools.reduce(semiring.plus, runs.values(), semiring.zero)
        return frozenset((state, add(weight, -lead)) for state, weight in runs.items()), lead

    def finish(states: Any) -> float:
        return float(
            functools.reduce(
                semiring.plus, (add(behind, final[at]) for at, behind in states if at in final), semiring.zero
            )
        )

    return unrolled(labels, frozenset(best_of(initial.items()).items()), step, finish, semiring)


def listed(
    sizes: Sequence[int], entries: Mapping[tuple[int, ...], float], default: float, semiring: Semiring = MIN_SUM
) -> Diagram:
    """Some tuples with entries of their own. The state is the tuple's beginning, or None once it is none of theirs."""
    beginnings = {values[:length] for values in entries for length in range(1, len(sizes) + 1)}
    used = [{values[k] for values in entries} for k in range(len(sizes))]
    alike = [[value if value in used[k] else None for value in range(size)] for k, size in enumerate(sizes)]

    def step(_: int, begun: Any, value: int) -> tuple[Hashable, float]:
        return (*begun, value) if begun is not None and (*begun, value) in beginnings else None, 0.0

    return unrolled(alike, (), step, lambda values: entries.get(values, default), semiring)


def in_semiring(diagram: Diagram, semiring: Semiring) -> Diagram:
    """The same entries in any semiring of numbers: each is one weight of the last layer, and the others are neutral."""
    assert diagram.layers
    forbidden, layers = -math.inf if semiring.one > semiring.zero else math.inf, diagram.layers
    if np.hstack(layers.ranges)[np.arange(2 * len(layers)) % len(layers) < len(layers) - 1].any():
        rows = list(layers)

        def step(k: int, state: Any, value: int) -> tuple[Hashable, float] | None:
            arc = rows[k][0][value], state[0]
            return (
                ((rows[k][1][arc], float(_decimal_sum(state[1], rows[k][2][arc]))), 0.0)
                if np.isfinite(rows[k][2][arc])
                else None
            )

        layers = cast(
            Layers, unrolled([row[0].tolist() for row in rows], (0, 0.0), step, lambda state: state[1]).layers
        )
    weights, last = np.where(np.isinf(layers.weights), forbidden, layers.weights), layers.records[-2, ARCS]
    weights[last:][weights[last:] == semiring.zero] = forbidden
    # Where the neutral element is infinite, the best entry does as well.
    neutral = semiring.one if math.isfinite(semiring.one) else layers.ranges[semiring.one > 0][-1]
    weights[:last][np.isfinite(weights[:last])] = neutral
    return Diagram(
        diagram.scope,
        Layers(layers.sizes, layers.classes, layers.class_of, layers.widths, layers.targets, weights),
        semiring,
        diagram.name,
    )
