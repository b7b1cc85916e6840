"""Constraints on many variables. Give one to `Model.add` or `Model.require` in place of a table.

Each is hard unless it has a `penalty`, which is charged for each unit of violation, or a function that gives its cost.
In a maximisation a penalty is subtracted.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from numbers import Real
from typing import Any, cast

import numpy as np

from ringbound.engine.algebra import building
from ringbound.engine.algebra.building import Domains, Terms
from ringbound.engine.algebra.diagram import Diagram
from ringbound.errors import UsageError
from ringbound.semiring import Semiring

__all__ = [
    "all_different",
    "cardinality",
    "clause",
    "count",
    "cumulative",
    "maximum",
    "no_overlap",
    "regular",
    "tuples",
    "weighted_sum",
]

Function = Callable[[Any], Any]


@dataclass(frozen=True)
class Place:
    """Where a constraint is put: on variables with these values, in a direction, and whether by `require`.

    Its methods check arguments against those variables, and build diagrams over their positions in the scope.
    """

    name: Callable[[int], str]  # of the variable at a position, for errors
    domains: Domains
    indices: Sequence[int]  # of the variables in the model
    semiring: Semiring
    required: bool
    _sums: building.SharedSums = field(default_factory=building.SharedSums)

    def charge(self, penalty: float | None, units: Any = 1) -> float:
        """The entry for so much violation."""
        if penalty is None:
            return 0.0 if units <= 0 else float(self.semiring.zero)
        if self.required:
            raise UsageError("require takes no penalty; use add")
        rate = _amount("a penalty", penalty)
        return 0.0 if units <= 0 else math.copysign(float(rate * units), self.semiring.zero)

    def entry(self, function: Function, argument: Any) -> float:
        """The entry that a user's function gives, or that their predicate does."""
        result = function(argument)
        if self.required:
            return 0.0 if result else float(self.semiring.zero)
        if isinstance(result, bool | np.bool_) or not isinstance(result, Real):
            raise UsageError(
                f"at {argument} its function gives {result!r}, which is no cost; a predicate goes to require"
            )
        return float(result)

    def require_values(self, values: Iterable[Hashable], argument: str = "") -> None:
        if missing := set(values).difference(*self.domains):
            raise UsageError(f"{argument}{missing.pop()!r} is no value of any of its variables")

    def marks(self, values: Any) -> dict[int, list[int]]:
        """For each variable, 1 at the given value, or at those of a list or set."""
        self.require_values(wanted := _value_set(values))
        return {k: [int(value in wanted) for value in domain] for k, domain in enumerate(self.domains)}

    def for_each(self, argument: str, given: Any) -> list[Fraction]:
        """A number from 0 up for each variable, from one for all or a list."""
        if isinstance(given, Mapping | set | frozenset):
            raise UsageError(f"{argument} is one number, or a list in the order of its variables")
        if isinstance(given, str) or not isinstance(given, Iterable):
            return [_amount(argument, given)] * len(self.domains)
        if len(each := list(given)) != len(self.domains):
            raise UsageError(f"it has {len(each)} {argument} for {len(self.domains)} variables")
        return [_amount(f"{argument}[{k}]", own) for k, own in enumerate(each)]

    def numbers(self, given: Any) -> list[list[Any]]:
        """For each variable and value, a number: see `weighted_sum`."""
        each = [given] * len(self.domains) if isinstance(given, Mapping | Real) or callable(given) else list(given)
        if len(each) != len(self.domains):
            raise UsageError(f"it has {len(each)} weights for {len(self.domains)} variables")
        rows = []
        for weight, domain in zip(each, self.domains, strict=True):
            if isinstance(weight, Mapping):
                rows.append([weight.get(value, 0) for value in domain])
            elif callable(weight):
                rows.append([weight(value) for value in domain])
            elif all(isinstance(number, Real) for number in (weight, *domain)):
                rows.append(
                    [float(Fraction(str(weight + 0)) * Fraction(str(value + 0))) for value in cast(Any, domain)]
                )
            else:
                raise UsageError("a number as a weight needs numbers as values; give {value: weight} instead")
        self.require_values(value for weight in each if isinstance(weight, Mapping) for value in weight)
        return rows

    def between(self, terms: Terms, low: Any, high: Any, penalty: float | None, unit: Fraction | int = 1) -> Diagram:
        """The sum of the terms is within limits. Each 1 outside them is `unit` of violation."""

        def build(steps: Any) -> Diagram:
            if penalty is None:
                return building.bounded_sum(steps, low, high, self.semiring.zero, self.semiring)
            return building.function_of_sum(
                steps, lambda total: self.charge(penalty, max(low - total, total - high, 0) * unit), self.semiring
            )

        return self._sums.diagram(self._in_order(terms), (low, high, penalty, unit), build)

    def of_sum(self, terms: Terms, cost: Function, scale: int) -> Diagram:
        """A user's function of a sum, whose terms were multiplied by `scale`."""

        def build(steps: Any) -> Diagram:
            return building.function_of_sum(
                steps, lambda total: self.entry(cost, total if scale == 1 else total / scale), self.semiring
            )

        return self._sums.diagram(self._in_order(terms), (id(cost), scale), build)

    def _in_order(self, terms: Terms) -> Terms:
        """A sweep is quickest through layers in the order of their variables."""
        return {k: terms[k] for k in sorted(terms, key=self.indices.__getitem__)}


@dataclass(frozen=True)
class Wide:
    """A constraint that becomes diagrams once it is put on variables."""

    diagrams: Callable[[Place], list[Diagram]]


def _several(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def _value_set(values: Any) -> set[Hashable]:
    return set(values) if isinstance(values, list | set | frozenset | range) else {values}


def _decimal(number: Any) -> Fraction | None:
    """A finite number as it is written, so that 0.1 is a tenth. None for anything else."""
    try:
        return Fraction(str(number))
    except (ValueError, ZeroDivisionError):
        return None


def _amount(argument: str, given: Any) -> Fraction:
    if isinstance(given, str) or (amount := _decimal(given)) is None or amount < 0:
        raise UsageError(f"{argument} is a finite number from 0 up, not {given!r:.40}")
    return amount


def _limit(argument: str, given: Any, unlimited: float) -> Fraction | float:
    if given is None or (isinstance(given, Real) and given == unlimited):
        return unlimited
    if (limit := _decimal(given)) is None:
        raise UsageError(f"{argument} is a number, not {given!r:.40}")
    return limit


def count(
    values: Any,
    cost: Function | None = None,
    *,
    at_least: int | None = None,
    at_most: int | None = None,
    exactly: int | None = None,
    penalty: float | None = None,
) -> Wide:
    """On how many of the variables take a value, or any of a list of values. `cost(count)` may stand for the limits."""
    return Wide(
        lambda place: [_of_sum(place, [*place.marks(values).values()], cost, at_least, at_most, exactly, penalty)]
    )


def weighted_sum(
    weights: Any = 1,
    cost: Function | None = None,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    exactly: float | None = None,
    penalty: float | None = None,
) -> Wide:
    """As `count`, for a sum with a term from each variable.

    A weight is a number that multiplies the variable's value, a dictionary from values to terms (0 for those left out),
    or a function of the value. `weights` is one for all variables, or a list with one for each.
    """
    return Wide(lambda place: [_of_sum(place, place.numbers(weights), cost, at_least, at_most, exactly, penalty)])


def _of_sum(
    place: Place,
    rows: Sequence[Any],
    cost: Function | None,
    at_least: Any,
    at_most: Any,
    exactly: Any,
    penalty: float | None,
) -> Diagram:
    if (cost is not None) + (exactly is not None) + (at_least is not None or at_most is not None) != 1 or (
        cost and penalty is not None
    ):
        raise UsageError("give it a function, or exactly, or at_least and at_most; a penalty goes with the limits")
    whole, scale = building.whole_terms(rows)
    terms = {k: row.tolist() for k, row in enumerate(whole)}
    if cost is not None:
        if not callable(cost):
            raise UsageError(
                f"cost is a function, not {cost!r:.40}; a limit is written at_least=, at_most= or exactly="
            )
        return place.of_sum(terms, cost, scale)
    low = _limit("at_least", at_least, -math.inf) if exactly is None else _limit("exactly", exactly, math.nan)
    high = _limit("at_most", at_most, math.inf) if exactly is None else low
    return place.between(terms, low * scale, high * scale, penalty, Fraction(1, scale))


def maximum(cost: Function, weights: Any = 1) -> Wide:
    """`cost(largest term)`, with terms as in `weighted_sum`. For the smallest, turn the weights' signs."""

    def diagrams(place: Place) -> list[Diagram]:
        rows = place.numbers(weights)
        step: building.Step = lambda k, largest, value: (max(largest, rows[k][value]), 0.0)  # noqa: E731
        return [
            building.unrolled(
                rows, -math.inf, step, lambda top: place.entry(cost, int(top) if top % 1 == 0 else top), place.semiring
            )
        ]

    return Wide(diagrams)


def extreme_count(groups: Sequence[Sequence[int]], values: Any, sign: int) -> Wide:
    """For `Model.largest_count`, or with a `sign` of -1 for the smallest. `groups` are positions in the scope, which
    ends with the extreme count and the number of the first group that has it. All others determine those two.
    """

    def diagrams(place: Place) -> list[Diagram]:
        *counted, extremes, numbers = place.domains
        marks, extreme, at = replace(place, domains=counted).marks(values), len(counted), len(counted) + 1
        found = []
        for number, group in enumerate(groups):
            # By how much this count passes the extreme: below 0 before the group that has it, 0 there, at most 0 after.
            beyond = {k: [sign * mark for mark in marks[k]] for k in group if any(marks[k])}
            beyond[extreme] = [-sign * count for count in range(len(extremes))]
            is_earlier = [int(number < first) for first in range(len(numbers))]
            is_excused = [len(extremes) * (number != first) for first in range(len(numbers))]
            found.append(place.between(beyond | {at: is_earlier}, -math.inf, 0, None))
            found.append(place.between(beyond | {at: is_excused}, 0, math.inf, None))
        return found

    return Wide(diagrams)


def cardinality(limits: Mapping[Hashable, Any], *, penalty: float | None = None) -> Wide:
    """For each of some values, how many variables take it: a number, or a pair (at least, at most)."""

    def diagrams(place: Place) -> list[Diagram]:
        place.require_values(limits)
        counts, found = dict(building.value_counts(place.domains)), []
        for value, limit in limits.items():
            pair = limit if isinstance(limit, Sequence) else (limit, limit)
            if len(pair) != 2 or tuple(pair) == (None, None):
                raise UsageError(f"the limit for {value!r} is a number or a pair (least, most), not {limit!r:.40}")
            low, high = (
                _limit(f"a limit for {value!r}", *end) for end in zip(pair, (-math.inf, math.inf), strict=True)
            )
            found.append(place.between(counts[value], low, high, penalty))
        return found

    return Wide(diagrams)


def all_different(*, penalty: float | None = None, unless: Iterable[Hashable] = ()) -> Wide:
    """No two variables take the same value, unless it is one of those given. A unit is a variable that must change."""
    free = set(_several(unless))

    def diagrams(place: Place) -> list[Diagram]:
        counts = building.all_different_counts(place.domains, free, hard=penalty is None)
        return [place.between(terms, least, 1, penalty) for terms, least in counts]

    return Wide(diagrams)


def no_overlap(durations: Any, *, penalty: float | None = None, unless: Any = ()) -> Wide:
    """The variables are the start times of tasks, of which at most one runs at a time. See `cumulative`."""
    return cumulative(durations, 1, 1, penalty=penalty, unless=unless)


def cumulative(
    durations: Any, demands: Any, capacity: float, *, penalty: float | None = None, unless: Any = ()
) -> Wide:
    """The variables are tasks' start times. At every time, the running tasks' demands add up to at most `capacity`.

    `durations` and `demands` are each one number, or a list with one for each task. A task that starts at 9 and takes 2
    has ended at 11. One whose value is in `unless` is not held. A unit is 1 of demand too much, for 1 of time.
    """
    absent = _several(unless)

    def diagrams(place: Place) -> list[Diagram]:
        lengths, loads = place.for_each("durations", durations), place.for_each("demands", demands)
        place.charge(penalty)
        place.require_values(absent, "in unless, ")
        scale = math.lcm(*(load.denominator for load in loads))
        most, whole, found = _amount("capacity", capacity) * scale, [int(load * scale) for load in loads], []
        for length, running, is_peak in _periods(_start_times(place, absent), lengths):
            tasks = [k for k in running if whole[k]]
            # A hard limit holds everywhere if it holds at the peaks.
            if (is_peak or penalty is not None) and sum(whole[k] for k in tasks) > most:
                terms = {k: [whole[k] * (v in running[k]) for v in range(len(place.domains[k]))] for k in tasks}
                found.append(place.between(terms, -math.inf, most, penalty, 1 if penalty is None else length / scale))
        return found

    return Wide(diagrams)


def _start_times(place: Place, absent: Sequence[Hashable]) -> list[dict[int, Fraction]]:
    """For each task, by the position of each value with which it is held."""
    starts = [dict[int, Fraction]() for _ in place.domains]
    for task, (domain, own) in enumerate(zip(place.domains, starts, strict=True)):
        for position, value in enumerate(domain):
            if value not in absent:
                if isinstance(value, str) or (start := _decimal(value)) is None:
                    raise UsageError(
                        f"{value!r} of {place.name(task)!r} is no start time; if it means not held, list it in unless"
                    )
                own[position] = start
    return starts


def _periods(
    starts: Sequence[Mapping[int, Fraction]], durations: Sequence[Fraction]
) -> Iterator[tuple[Fraction, Mapping[int, set[int]], bool]]:
    """Cut time wherever a task can start or end. Each period has its length, the values with which each task runs in
    it, and whether it is a peak: one that begins with a start and finishes with an end.
    """
    begun, ended = (defaultdict[Fraction, list[tuple[int, int]]](list) for _ in range(2))
    for task, (own, duration) in enumerate(zip(starts, durations, strict=True)):
        for position, start in own.items() if duration else ():
            begun[start].append((task, position))
            ended[start + duration].append((task, position))
    running = defaultdict[int, set[int]](set)
    for now, then in itertools.pairwise(sorted({*begun, *ended})):
        for task, position in (*begun.get(now, ()), *ended.get(now, ())):
            running[task] ^= {position}
        yield then - now, {task: own for task, own in running.items() if own}, now in begun and then in ended


def clause(values: Sequence[Any], *, penalty: float | None = None) -> Wide:
    """At least one variable takes the value given for it, or one of a list of values."""
    values = _several(values)

    def diagrams(place: Place) -> list[Diagram]:
        if len(values) != len(place.domains):
            raise UsageError(f"it has {len(values)} values for {len(place.domains)} variables")
        wanted = [_value_set(own) for own in values]
        for k, (domain, own) in enumerate(zip(place.domains, wanted, strict=True)):
            if missing := own.difference(domain):
                raise UsageError(f"{missing.pop()!r} is no value of {place.name(k)!r}")
        marks = [
            np.array([v in own for v in domain], np.int64) for domain, own in zip(place.domains, wanted, strict=True)
        ]
        return [building.bounded_sum(marks, 1, math.inf, place.charge(penalty), place.semiring)]

    return Wide(diagrams)


def regular(
    transitions: Mapping[tuple[Hashable, Hashable], Hashable],
    start: Hashable,
    accepting: Iterable[Hashable],
    *,
    penalty: float | None = None,
) -> Wide:
    """The values in turn lead an automaton from `start` to an accepting state: `transitions[state, value]` is the next.

    A unit is a variable that must change.
    """
    final, leaving = (
        dict.fromkeys(_several(accepting), 0.0),
        defaultdict[Hashable, list[Any]](list),
    )
    if not all(isinstance(key, tuple) and len(key) == 2 for key in transitions):
        raise UsageError("transitions are written {(state, value): next state}")
    for (state, value), following in transitions.items():
        leaving[state].append((value, following))

    def diagrams(place: Place) -> list[Diagram]:
        place.require_values(value for _, value in transitions)
        change = place.charge(penalty)

        def arcs(state: Hashable, read: tuple[Hashable, frozenset[Hashable]]) -> Iterator[tuple[Hashable, float]]:
            return (
                (following, 0.0 if value == read[0] else change)
                for value, following in leaving[state]
                if value in read[1]
            )

        labels = [[(value, own) for value in domain] for domain in place.domains for own in [frozenset(domain)]]
        return [building.automaton(labels, {start: 0.0}, arcs, final, place.semiring)]

    return Wide(diagrams)


def tuples(listed: Mapping[tuple[Any, ...], float] | Iterable[Sequence[Any]], default: float | None = None) -> Wide:
    """A few tuples with their costs, or a list of those that cost nothing. Others cost `default`, or are forbidden."""
    costs = dict(listed) if isinstance(listed, Mapping) else dict.fromkeys(map(tuple, listed), 0.0)

    def diagrams(place: Place) -> list[Diagram]:
        if place.required and (default is not None or isinstance(listed, Mapping)):
            raise UsageError("require takes a list of the allowed tuples; costs go to add")
        index, entries = [{value: k for k, value in enumerate(domain)} for domain in place.domains], {}
        for values, cost in costs.items():
            if (
                not isinstance(values, tuple)
                or len(values) != len(index)
                or any(v not in own for v, own in zip(values, index, strict=True))
            ):
                raise UsageError(f"{values!r} is no tuple of its variables' values")
            entries[tuple(own[value] for value, own in zip(values, index, strict=True))] = float(cost)
        return [
            building.listed(
                list(map(len, index)), entries, place.semiring.zero if default is None else default, place.semiring
            )
        ]

    return Wide(diagrams)
