"""What each keyword means, as in toulbar2's manual of its formats and in toulbar2 1.4 itself."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ringbound.engine.algebra import building
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Floats
from ringbound.errors import UsageError
from ringbound.formats.compact import Pieces
from ringbound.formats.numbers import exact, quoted
from ringbound.formats.toulbar2 import regular
from ringbound.formats.toulbar2.parameters import Cost, Parameters

Terms = Mapping[int, Sequence[int]]
Bounds = dict[int, tuple[Any, ...]]  # for some values the least and greatest count, and perhaps the cost of each side

# The units of violation for missing a range by some gap.
_METRICS: dict[str, Callable[[int], int]] = {
    "hard": lambda gap: 1,
    "lin": lambda gap: gap,
    "quad": lambda gap: gap * gap,
    "pairs": lambda gap: gap * (gap + 1) // 2,
}
_NETWORK = ("hard", "lin", "quad")
_RANGES = {"==": (0, 0), "<=": (-math.inf, 0), "<": (-math.inf, -1), ">=": (0, math.inf), ">": (1, math.inf)}
ARITHMETIC = (">=", ">", "<=", "<", "=", "disj", "sdisj")


def pieces_of(keyword: str, given: Parameters, sizes: list[int], ceiling: Cost, pieces: Pieces) -> list[Factor]:
    """The function as whole costs to minimise, over positions in its scope. A cost from `ceiling` up is forbidden."""
    if keyword not in _MEANINGS and keyword not in ARITHMETIC:
        raise UsageError(f"the global function {quoted(keyword)} is not supported")
    try:
        if not sizes:
            raise UsageError("it has no variables")
        if keyword in _MEANINGS:
            return _MEANINGS[keyword](_Function(given, sizes, max(ceiling, 1), pieces))
        if len(sizes) != 2:
            raise UsageError(f"it is over two variables, not {len(sizes)}")
        pieces.require_room(math.prod(sizes))
        return [Factor((0, 1), _arithmetic(keyword, given, sizes))]
    except UsageError as error:
        raise type(error)(f"{keyword}: {error}") from None


class _Function:
    """A method for each family, which reads the parameters in their order."""

    def __init__(self, given: Parameters, sizes: list[int], ceiling: Cost, pieces: Pieces) -> None:
        self.given, self.sizes, self.ceiling, self.pieces = given, sizes, ceiling, pieces
        self.domains, self.places = [range(size) for size in sizes], range(len(sizes))
        pieces.require_room(2 * sum(sizes))

    def all_different(self, *metrics: str) -> list[Factor]:
        metric, cost = self._price(metrics)
        if cost == math.inf:
            return self.pieces.all_different(self.domains)
        metric = {"var": "lin", "dec": "pairs", "decbi": "pairs"}.get(metric, metric)
        counts = (terms for _, terms in self.pieces.marks(self.domains) if len(terms) > 1)
        return [self._within(terms, 0, 1, metric, cost) for terms in counts]

    def knapsack_all_different(self) -> list[Factor]:
        self._price(("hard",))
        return self.pieces.all_different(self.domains)

    def hard_all_different(self) -> list[Factor]:
        unless = self.given.numbers("exceptedvalues")
        self._refuse_delta_costs()
        return self.pieces.all_different(self.domains, unless)

    def cardinality(self, *metrics: str) -> list[Factor]:
        """The decomposed forms charge each value by itself, even where their metric is called var."""
        metric, cost = self._price(metrics)
        return self._counts(self._bounds(), self.places, metric if metric in _NETWORK else "lin", cost)

    def flow_cardinality(self) -> list[Factor]:
        metric, cost = self._price(("var", "dec", "wdec"))
        bounds = self._bounds("cc" * (metric == "wdec"))
        if metric == "wdec":
            return [self._sided(self._marks({value}), *bound) for value, bound in bounds.items()]
        if metric == "dec" or cost == math.inf:
            return self._counts(bounds, self.places, "lin", cost)
        # The larger of the total shortage and the total excess counts. Often it is always the same one.
        lows, highs = ([bound[side] for bound in bounds.values()] for side in (0, 1))
        count, closed = len(self.sizes), bounds.keys() >= set(range(max(self.sizes)))
        if sum(lows) >= count or min(highs, default=count) >= count:
            return self._counts({v: (low, math.inf) for v, (low, _) in bounds.items()}, self.places, "lin", cost)
        if not any(lows) or (closed and sum(highs) <= count):
            return self._counts({v: (0, high) for v, (_, high) in bounds.items()}, self.places, "lin", cost)
        return [self._shortage_or_excess(bounds, cost)]

    def knapsack_cardinality(self) -> list[Factor]:
        self._price(("hard",))
        return self._counts(self._bounds(), self.places, "hard", math.inf)

    def hard_cardinality(self) -> list[Factor]:
        bounds = self._bounds()
        self._refuse_delta_costs()
        return self._counts(bounds, self.places, "hard", math.inf)

    def soft_among(self) -> list[Factor]:
        _, cost = self._price(("var",))
        low, high = self.given.number("min"), self.given.number("max")
        return [self._within(self._marks(set(self.given.numbers("values"))), low, high, "lin", cost)]

    def among(self) -> list[Factor]:
        metric, cost = self._price(_NETWORK)
        terms = self._marks(set(self.given.numbers("values")))
        return [self._within(terms, self.given.number("min"), self.given.number("max"), metric, cost)]

    def among_variable(self) -> list[Factor]:
        metric, cost = self._price(("hard",))
        terms = self._marks(set(self.given.numbers("values")), self.places[:-1])
        return [self._within({**terms, **self._less_the_last()}, 0, 0, metric, cost)]

    def total(self, variable: bool) -> list[Factor]:
        metric, cost = self._price(_NETWORK)
        comparator = self.given.choice("comparator", [*_RANGES, "!="])
        target = 0 if variable else self.given.number("to")
        terms: Terms = {**dict(enumerate(self.domains)), **(self._less_the_last() if variable else {})}
        if comparator == "!=":
            return [self.pieces.of_sum(terms, lambda total: self._charge(cost, total == target))]
        low, high = _RANGES[comparator]
        return [self._within(terms, target + low, target + high, metric, cost)]

    def soft_same(self) -> list[Factor]:
        cost, (first, second) = self._capped(self.given.cost()), self.given.two_lists()
        if len(first) != len(second) or len({*first, *second}) < 2 * len(first):
            raise UsageError("its two lists must be equally long, and name no variable twice")
        least = 0 if cost == math.inf else -math.inf  # each surplus on one side is a shortage elsewhere
        return [self._within(terms, least, 0, "lin", cost) for terms in self._differences(first, second)]

    def same(self, with_bounds: bool) -> list[Factor]:
        (metric, cost), (half, odd) = self._price(_NETWORK), divmod(len(self.sizes), 2)
        if odd:
            raise UsageError("it needs an even number of variables")
        halves, bounds = (self.places[:half], self.places[half:]), self._bounds() if with_bounds else {}
        counts = [piece for places in halves for piece in self._counts(bounds, places, metric, cost)]
        return [self._within(terms, 0, 0, metric, cost) for terms in self._differences(*halves)] + counts

    def soft_regular(self, *metrics: str) -> list[Factor]:
        metric, cost = self._price(metrics)
        diagram = regular.nearest(self.given, self.sizes, metric == "edit", cost, self.pieces.reading)
        return [self.pieces.counted(diagram)]

    def weighted_regular(self) -> list[Factor]:
        return [self.pieces.counted(regular.weighted(self.given, self.sizes, self.pieces.reading))]

    def knapsack(self) -> list[Factor]:
        if max(self.sizes) > 2:
            raise UsageError("its variables must have two values; knapsackv takes others")
        capacity, weights = self.given.number("capacity"), self.given.numbers("weights", len(self.sizes))
        return self._at_least(capacity, [(place, 1, weight) for place, weight in enumerate(weights)])

    def knapsack_by_variable(self) -> list[Factor]:
        capacity, lists = self.given.number("capacity"), self.given.rows_by_variable("weightedvalues", "nn")
        return self._at_least(capacity, [(place, *row) for place, rows in enumerate(lists) for row in rows])

    def knapsack_by_value(self) -> list[Factor]:
        return self._at_least(self.given.number("capacity"), self.given.rows("weightedvalues", "vnn"))

    def clique(self) -> list[Factor]:
        most, lists = self.given.number("rhs"), self.given.rows_by_variable("values", "n")
        return self._at_least(-most, [(place, value, -1) for place, rows in enumerate(lists) for (value,) in set(rows)])

    def _at_least(self, capacity: int, items: Sequence[tuple[Any, ...]]) -> list[Factor]:
        terms = {place: [0] * self.sizes[place] for place in sorted({item[0] for item in items})}
        for place, value, weight in items:
            if 0 <= value < self.sizes[place]:
                terms[place][value] += weight
        if all(term <= 0 for row in terms.values() for term in row):  # so that a count stays a count
            return [self.pieces.between({k: [-term for term in row] for k, row in terms.items()}, -math.inf, -capacity)]
        return [self.pieces.between(terms, capacity, math.inf)]

    def _price(self, metrics: Sequence[str]) -> tuple[str, Cost]:
        return self.given.choice("metric", metrics), self._capped(self.given.cost())

    def _capped(self, cost: Cost) -> Cost:
        return cost if cost < self.ceiling else math.inf

    def _charge(self, cost: Cost, units: int) -> float:
        return exact(self._capped(cost * units)) if units > 0 else 0.0

    def _within(self, terms: Terms, low: float, high: float, metric: str, cost: Cost) -> Factor:
        if metric == "hard" or cost == math.inf:
            return self.pieces.between(terms, low, high, self._charge(cost, 1))

        def charged(total: int) -> float:
            gap = int(max(low - total, total - high, 0))
            return self._charge(cost, _METRICS[metric](gap))

        return self.pieces.of_sum(terms, charged, (low, high, metric, cost, self.ceiling))

    def _sided(self, terms: Terms, low: int, high: int, short: Cost, over: Cost) -> Factor:
        return self.pieces.of_sum(
            terms, lambda count: self._charge(short, low - count) or self._charge(over, count - high)
        )

    def _marks(self, values: set[int], places: Sequence[int] | None = None) -> Terms:
        self.pieces.reading.spend(sum(self.sizes))
        rows = {
            k: [int(value in values) for value in self.domains[k]] for k in (self.places if places is None else places)
        }
        return {place: row for place, row in rows.items() if any(row)}

    def _less_the_last(self) -> Terms:
        return {self.places[-1]: range(0, -self.sizes[-1], -1)}

    def _differences(self, first: Sequence[int], second: Sequence[int]) -> list[Terms]:
        """For each value, its count in the first list less its count in the second."""
        signs = dict.fromkeys(first, 1) | dict.fromkeys(second, -1)
        return [
            {place: [sign * mark for mark in marks[place]] for place, sign in signs.items() if place in marks}
            for _, marks in self.pieces.marks(self.domains)
        ]

    def _bounds(self, more: str = "") -> Bounds:
        rows = self.given.rows("bounds", "nnn" + more)
        if len(bounds := {row[0]: row[1:] for row in rows}) < len(rows):
            raise UsageError("a value has two sets of bounds")
        if crossed := [value for value, bound in bounds.items() if not 0 <= bound[0] <= bound[1]]:
            raise UsageError(f"the bounds of value {crossed[0]} must be from 0 up, and the lower one first")
        self.pieces.require_room(2 * len(bounds) * sum(self.sizes))
        return bounds

    def _counts(self, bounds: Bounds, places: Sequence[int], metric: str, cost: Cost) -> list[Factor]:
        return [self._within(self._marks({v}, places), low, high, metric, cost) for v, (low, high) in bounds.items()]

    def _shortage_or_excess(self, bounds: Bounds, cost: Cost) -> Factor:
        """The state is each value's count up to its upper bound, and the excess so far."""
        index, (lows, highs) = {value: k for k, value in enumerate(bounds)}, zip(*bounds.values(), strict=True)

        def step(_: int, state: Any, value: int) -> tuple[Hashable, float]:
            self.pieces.reading.spend(len(lows))
            (counts, excess), k = state, index.get(value)
            if k is None or counts[k] >= highs[k]:
                return (counts, excess + (k is not None)), 0.0
            return ((*counts[:k], counts[k] + 1, *counts[k + 1 :]), excess), 0.0

        def finish(state: Any) -> float:
            shortage = sum(max(low - count, 0) for low, count in zip(lows, state[0], strict=True))
            return self._charge(cost, max(shortage, state[1]))

        alike = [[index.get(value) for value in domain] for domain in self.domains]
        return self.pieces.counted(building.unrolled(alike, ((0,) * len(lows), 0), step, finish))

    def _refuse_delta_costs(self) -> None:
        if self.given.has_more("deltacosts"):
            raise UsageError("its delta costs, which toulbar2 saves after preprocessing, are not supported")


def _with(method: Callable[..., list[Factor]], *arguments: Any) -> Callable[[_Function], list[Factor]]:
    return lambda function: method(function, *arguments)


_MEANINGS: dict[str, Callable[[_Function], list[Factor]]] = {
    "alldiff": _Function.hard_all_different,
    "salldiff": _with(_Function.all_different, "var", "dec", "decbi"),
    "salldiffdp": _with(_Function.all_different, "var"),
    "salldiffkp": _Function.knapsack_all_different,
    "walldiff": _with(_Function.all_different, *_NETWORK),
    "walldifferent": _with(_Function.all_different, *_NETWORK),
    "gcc": _Function.hard_cardinality,
    "sgcc": _Function.flow_cardinality,
    "sgccdp": _with(_Function.cardinality, "var"),
    "sgcckp": _Function.knapsack_cardinality,
    "wgcc": _with(_Function.cardinality, *_NETWORK),
    "samong": _Function.soft_among,
    "samongdp": _Function.soft_among,
    "wamong": _Function.among,
    "wvaramong": _Function.among_variable,
    "sregular": _with(_Function.soft_regular, "var", "edit"),
    "sregulardp": _with(_Function.soft_regular, "var"),
    "wregular": _Function.weighted_regular,
    "wsum": _with(_Function.total, False),
    "wvarsum": _with(_Function.total, True),
    "ssame": _Function.soft_same,
    "wsame": _with(_Function.same, False),
    "wsamegcc": _with(_Function.same, True),
    "knapsack": _Function.knapsack,
    "knapsackp": _Function.knapsack_by_variable,
    "knapsackv": _Function.knapsack_by_value,
    "clique": _Function.clique,
}


def _arithmetic(keyword: str, given: Parameters, sizes: list[int]) -> Floats:
    """The table of an arithmetic function of two variables, x and y."""
    x, y = np.arange(sizes[0])[:, None], np.arange(sizes[1])
    if keyword in ("disj", "sdisj"):
        after_x, after_y = given.number("cstx"), given.number("csty")
        apart = (x >= y + after_y) | (y >= x + after_x)
        if keyword == "disj":
            return np.where(apart, 0.0, exact(given.cost()))
        last_x, last_y = given.number("xmax"), given.number("ymax")  # a task's last value stands for leaving it out
        cost_x, cost_y = given.cost("wx"), given.cost("wy")
        allowed = (x <= last_x) & (y <= last_y) & (apart | (x == last_x) | (y == last_y))
        left_out = np.array([[0, exact(cost_y)], [exact(cost_x), exact(cost_x + cost_y)]])
        return np.where(allowed, left_out[1 * (x == last_x), 1 * (y == last_y)], math.inf)
    excess, most = x - y - given.number("cst"), given.number("delta")
    gap = np.abs(excess) if keyword == "=" else (excess if keyword[0] == "<" else -excess) + (len(keyword) == 1)
    return np.where(gap <= most, np.maximum(gap, 0), math.inf)
