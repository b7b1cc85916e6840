"""Simultaneous sweeps of a factor rule over a uniform graph, each as one pass through memory.

Tables and amounts are copied so that entry k of `LANES` factors is one vector. The pass updates those factors with the
statements of `compiled`, prices the last assignment while their tables are at hand, and adds their amounts to their
variables' sums. Threads cannot share that last step without changing the order of a sum, so with several, each adds up
its own variables afterwards. Either way the bits are those of a sweep and `refresh_holdings`.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ringbound.engine.arrays import Array, Floats, Ints
from ringbound.engine.jit.kernel import Kernel, kernel, may_compile
from ringbound.engine.jit.primitives import LANES, UNIFORM, better, divide, raw, shifted, times, will_read
from ringbound.engine.jit.sums import Sum, add, precise_sum
from ringbound.engine.jit.threads import ENTRIES_PER_THREAD, side_by_side
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.batches import aligned
from ringbound.engine.rules.compiled import PREFETCH_DISTANCE, defined, header, write_update
from ringbound.engine.rules.definition import Rule
from ringbound.engine.rules.loops import LoopWriter
from ringbound.engine.rules.tracing import trace_fixed_site
from ringbound.semiring import MIN_SUM

_PAIR = (0,), (1,)
_LARGEST_DOMAIN = 30
_MOST_ENTRIES = 2**27  # copying them takes a gigabyte
_CACHED_ENTRIES = 200_000  # so few stay in a core's own cache, and need no prefetching
_WORTH_A_SECOND_PASS = 8  # threads times values; with three values, summing apart costs about as much as the update
_AHEAD = 8  # steps by which tables and amounts are prefetched


def can_stream(part: Part) -> bool:
    """Tables that many factors share are copied for each, which pays only if they are small."""
    size, factors = part.uniform, len(part.graph.table_start)
    if not (0 < size <= _LARGEST_DOMAIN and part.semiring is MIN_SUM and may_compile()):
        return False
    fits = max(factors * size**2, len(part.graph.size) * _width(size)) <= _MOST_ENTRIES
    return fits and factors * size**2 <= 2 * max(len(part.tables), part.graph.edge_start[-1])


class Stream:
    """The sweeps of a built-in rule from a given state, which is copied. `values` has each variable's best value.

    A variable has a row with what it holds and then its value, and a row for the sum of its amounts.
    """

    def __init__(self, part: Part, rule: Rule, unary: Floats, held: Floats, moved: Floats, threads: int) -> None:
        graph, size, count = part.graph, part.uniform, len(part.graph.size)
        steps, width = -(-len(graph.table_start) // LANES), _width(size)
        threads = min(threads, steps * LANES * size**2 // ENTRIES_PER_THREAD)
        threads = threads if threads * size > _WORTH_A_SECOND_PASS else 1
        # One thread finds a variable's two rows in one line of the cache. Several must not write where others read.
        spacing, both = width * (2 if threads == 1 else 1), aligned(2 * (count + 1) * width)
        rows, sums = both, both[width if threads == 1 else (count + 1) * width :]
        rows[: count * spacing].reshape(count, spacing)[:, :size] = held.reshape(count, size)
        # The factors that fill the last vector cost nothing, and belong to one more variable.
        places = np.full((steps + PREFETCH_DISTANCE) * 2 * LANES, count * spacing, np.int32)
        places[: len(graph.edge_variable)] = graph.edge_variable * spacing
        tables = _in_lanes(np.lib.stride_tricks.sliding_window_view(part.tables, size**2)[graph.table_start])
        amounts, finite = _in_lanes(moved.reshape(-1, 2 * size)), np.isfinite(tables).all() and np.isfinite(unary).all()

        with np.errstate(over="ignore"):
            singles = tables.astype(np.float32)  # half as much to read, and most costs are small whole numbers
        tables = singles if (singles == tables).all() else tables

        self.values, self._numbers = np.zeros(count, np.int64), rule.numbers(0)
        self._amounts = amounts.reshape(-1, 2 * size, LANES)
        self._passes, self._settlings = list[Callable[[], None]](), list[Callable[[], Sum]]()
        has_unary = bool(part.unary.any())
        one_pass, settle = _pass(rule, size, bool(finite), tables is singles), _settle.over(MIN_SUM, size)
        for (begin, end), (first, last) in zip(_shares(steps, threads), _shares(count, threads), strict=True):
            costs, edges = aligned(2 * LANES + (last - first) * has_unary), np.empty(0, np.int32)
            if threads > 1:
                edges = np.flatnonzero((graph.edge_variable >= first) & (graph.edge_variable < last)).astype(np.int32)
            state = places, amounts, rows, sums, costs
            self._passes.append(one_pass.bound(begin, end, threads == 1, *state, tables, self._numbers))
            self._settlings.append(settle.bound(first, last, spacing, edges, *state, unary, part.unary, self.values))

    def sweep(self, number: int) -> Sum:
        """Gives the cost of the `values` from before this sweep, without the problem's constant."""
        self._numbers[0] = number
        side_by_side(self._passes)
        (high, low), *others = side_by_side(self._settlings)
        for other in others:
            high, low = add(high, low + other[1], other[0])
        return high, low

    def moved(self) -> Floats:
        """The amounts as a vector per edge, followed by those of the factors that fill the last vector."""
        return self._amounts.transpose(0, 2, 1).ravel()


def _shares(count: int, threads: int) -> list[tuple[int, int]]:
    return list(itertools.pairwise(count * k // threads for k in range(threads + 1)))


def _width(size: int) -> int:
    return (size // 4 + 1) * 4


def _in_lanes(rows: Array) -> Array:
    (whole, rest), length = divmod(len(rows), LANES), rows.shape[1]
    lanes = aligned((whole + bool(rest)) * LANES * length)
    by_factor = lanes.reshape(-1, length, LANES).transpose(0, 2, 1)
    by_factor[:whole] = rows[: whole * LANES].reshape(-1, LANES, length)
    by_factor[whole:, :rest] = rows[whole * LANES :]
    return lanes


def _pass(rule: Rule, size: int, finite: bool, singles: bool) -> Kernel:
    """It leaves the two parts of each lane's cost at the start of `costs`."""
    if (key := (_pass, size, finite, singles, rule.settings[0])) not in rule.traces:
        results = trace_fixed_site(rule, _PAIR, MIN_SUM)
        code = LoopWriter({0: size, 1: size}, results, depth=1)
        if finite:  # a sixth of the work is keeping forbidden what is forbidden
            code.add("divide, power = minus, scaled")
        code.add("cost = stack(2)", "cost[0] = cost[1] = element(0.0)")
        with code.block("for step in range(begin, end):"):
            code.add(f"row = shifted(places, step * {2 * LANES})")
            with code.block(f"if len(tables_) + len(moved_) > {_CACHED_ENTRIES}:"):
                ahead = (f"shifted(row, {PREFETCH_DISTANCE * 2 * LANES + k})" for k in range(2))
                code.add(*(f"prefetch(rows, {column}, 2, {1 if size < 4 else 2 * _width(size)})" for column in ahead))
                for name, n, per_line in (("tables", size**2, 1 + singles), ("moved", 2 * size, 1)):
                    position = f"((step + {_AHEAD}) * {n} + i) * {LANES}"
                    code.add(f"for i in range(0, {n}, {per_line}): will_read({name}, {position})")
            code.add(*(f"holds{k} = gather(rows, shifted(row, {k}), 2, {_width(size)})" for k in range(2)))
            table = f"shifted(tables, step * {size**2 * LANES})"
            code.add(f"table = widened({table}, {size**2})" if singles else f"table = in_lanes({table})")
            code.add(f"moved0 = shifted(in_lanes(moved), step * {2 * size})", f"moved1 = shifted(moved0, {size})")
            code.add(f"add_entries(cost, table, times(scaled(holds0[{size}], {size}), holds1[{size}]))")
            write_update(code, results, _PAIR, keeps_holdings=True)
            code.add(f"if summing: add_rows(moved0, sums, row, 2, {size})")
        code.add("in_lanes(costs)[0], in_lanes(costs)[1] = cost[0], cost[1]")
        arrays = "places", "moved", "rows", "sums", "costs", "tables", "numbers"
        source = "\n".join([*header(rule, "begin, end, summing", arrays), *code.lines, ""])
        rule.traces[key] = Kernel(defined(source, {}), source, compiled_only=True)
    result: Kernel = rule.traces[key]
    return result


@kernel
def _settle(
    first: int,
    last: int,
    spacing: int,
    edges: Array,
    places_: Array,
    moved_: Floats,
    rows_: Floats,
    sums_: Floats,
    costs_: Floats,
    unary_: Floats,
    prices_: Floats,
    values_: Ints,
) -> Sum:
    """Add the amounts on `edges` to the sums, and turn those of some variables into holdings and values.

    Returns the total of `costs`, and then puts there the `prices` of the new values, if it has room for them.
    """
    places, moved, rows, sums, costs = raw(places_), raw(moved_), raw(rows_), raw(sums_), raw(costs_)
    unary, prices, values, cost = raw(unary_), raw(prices_), raw(values_), precise_sum(costs_)
    for turn, edge in enumerate(edges):
        will_read(sums, places[edges[min(turn + 2 * LANES, len(edges) - 1)]])
        factor, total = edge >> 1, shifted(sums, places[edge])
        amounts = shifted(moved, (factor // LANES * 2 + (edge & 1)) * UNIFORM * LANES + factor % LANES)
        for value in range(UNIFORM):
            will_read(amounts, (value + 2 * UNIFORM * _AHEAD) * LANES)
            total[value] = times(total[value], amounts[value * LANES])
    for variable in range(
        last - 1, first - 1, -1
    ):  # the pass has just touched the last rows, and starts with the first
        will_read(sums, (variable - _AHEAD * LANES) * spacing)
        will_read(unary, (variable - _AHEAD * LANES) * UNIFORM)
        row, total, chosen = shifted(rows, variable * spacing), shifted(sums, variable * spacing), 0
        best = row[0] = divide(unary[variable * UNIFORM], total[0])
        for value in range(1, UNIFORM):
            entry = row[value] = divide(unary[variable * UNIFORM + value], total[value])
            wins = better(entry, best)
            chosen, best = (value if wins else chosen), (entry if wins else best)
        for value in range(_width(UNIFORM)):
            total[value] = 0.0
        row[UNIFORM] = values[variable] = chosen
        if len(costs_) > 2 * LANES:
            costs[2 * LANES + variable - first] = prices[variable * UNIFORM + chosen]
    return cost  # type: ignore[no-any-return]
