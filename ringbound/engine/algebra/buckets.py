"""Combining and marginalizing in one pass, without building the joint table."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.arrays import Array, Ints, offsets
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import ONE, ZERO, better, plus, raw, shifted, times

_BLOCK = 2048  # entries handled together; their positions and partial sums stay in the first-level cache
_INNER = 512
_LONG_RUN = 16  # from here on, vector instructions on consecutive entries beat looking up each position


class Buckets(NamedTuple):
    """A list of eliminations over tables that all lie in one pool.

    Bucket `b` combines its `inputs`, marginalizes out its `dropped` variables and writes table `output[b]`. A variable
    with `fixed[v] >= 0` is held at that value, and appears in no output and among no dropped variables.
    """

    size: Ints
    fixed: Ints
    table_start: Ints
    scope_start: Ints
    scopes: Ints
    input_start: Ints
    inputs: Ints
    dropped_start: Ints
    dropped: Ints
    output: Ints


Bucket = tuple[Sequence[int], Sequence[int], int]  # its input tables, the variables that it drops, and its output table


def plan_buckets(
    size: Ints, table_start: Ints, scopes: Sequence[Sequence[int]], buckets: Sequence[Bucket], fixed: Ints | None = None
) -> Buckets:
    """The arrays for these buckets, over tables with these starts and scopes. By default no variable is fixed."""
    fixed = np.full(len(size), -1) if fixed is None else fixed
    return Buckets(size, fixed, table_start, *_flat(scopes), *_columns(buckets))


def with_buckets(plan: Buckets, buckets: Sequence[Bucket]) -> Buckets:
    """Other buckets over the same tables, in time that does not grow with the number of tables."""
    return Buckets(plan.size, plan.fixed, plan.table_start, plan.scope_start, plan.scopes, *_columns(buckets))


def _columns(buckets: Sequence[Bucket]) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    inputs, dropped, outputs = ([bucket[field] for bucket in buckets] for field in range(3))
    return *_flat(inputs), *_flat(dropped), np.array(outputs, np.int64)


def _flat(rows: Sequence[Any]) -> tuple[Ints, Ints]:
    return offsets(list(map(len, rows))), np.fromiter(itertools.chain.from_iterable(rows), np.int64)


@kernel
def eliminate_buckets(plan: Buckets, pool_: Array, begin: int, end: int, share: int, shares: int) -> None:
    """Run the buckets `begin:end`, or one of several equal shares of each. Outputs must start out as `ZERO`."""
    p, pool = raw(plan), raw(pool_)
    axis_of, axes = np.empty(len(plan.size), np.int64), np.empty(len(plan.size) + 1, np.int64)
    for bucket in range(begin, end):
        count = _order_axes(p, bucket, axes)
        inner, block, outer_tuples = count, 1, 1
        while inner and (block == 1 or block * p.size[axes[inner - 1]] <= _BLOCK):
            inner -= 1
            block *= p.size[axes[inner]]
        for axis in range(count):
            axis_of[axes[axis]] = axis
            outer_tuples *= p.size[axes[axis]] if axis < inner else 1

        # Tables within the block are combined once. The others get a row: the output first, then each input.
        rows = 1 + p.input_start[bucket + 1] - p.input_start[bucket]
        strides, start = np.zeros((rows, count + 1), np.int64), np.empty(rows, np.int64)
        common, pattern, used = np.full(block, ONE, pool_.dtype), np.empty(block, np.int64), 1
        start[0] = _find_strides(p, p.output[bucket], axis_of, strides[0])
        for k in range(p.input_start[bucket], p.input_start[bucket + 1]):
            start[used] = _find_strides(p, p.inputs[k], axis_of, strides[used])
            if _moves(strides[used], 0, inner):
                used += 1
            else:
                _fill_pattern(p, axes, inner, count, strides[used], pattern)
                for entry in range(block):
                    common[entry] = times(common[entry], pool[start[used] + pattern[entry]])

        # Rows that vary within the block are layers, added up from the one whose position changes most seldom. The
        # sums are kept, so that the next block starts at the first layer that has moved. Layer 0 is the output's.
        row_of, is_layer, layers = np.zeros(used, np.int64), np.zeros(used, np.int64), 1
        for axis in range(inner):
            for row in range(1, used):
                if strides[row, axis] and not _moves(strides[row], axis + 1, inner):
                    row_of[layers], is_layer[row] = row, _moves(strides[row], inner, count)
                    layers += is_layer[row]
        pattern, sums = np.empty(layers * block, np.int64), np.empty(layers * block, pool_.dtype)
        run, summed_at, position = np.empty(layers, np.int64), np.full(layers, -1, np.int64), np.empty(used, np.int64)
        for layer in range(layers):
            run[layer] = _run_length(p, axes, inner, count, strides[row_of[layer]])
            _fill_pattern(p, axes, inner, count, strides[row_of[layer]], pattern[layer * block :])
        for entry in range(block):
            sums[entry] = common[entry]

        for outer in range(outer_tuples * share // shares, outer_tuples * (share + 1) // shares):
            rest, constant, stale = outer, ONE, False
            for row in range(used):
                position[row] = start[row]
            for axis in range(inner - 1, -1, -1):
                rest, digit = divmod(rest, p.size[axes[axis]])
                for row in range(used):
                    position[row] += digit * strides[row, axis]
            for row in range(1, used):
                if not is_layer[row]:
                    constant = times(constant, pool[position[row]])
            if constant == ZERO:
                continue
            for layer in range(1, layers):
                stale = stale or summed_at[layer] != position[row_of[layer]]
                if stale:
                    summed_at[layer], here = position[row_of[layer]], layer * block
                    table = shifted(pool, summed_at[layer])
                    _add_layer(sums[here - block :], table, pattern[here:], run[layer], block, sums[here:])
            _store(sums[(layers - 1) * block :], constant, pattern, run[0], block, shifted(pool, position[0]))


def _add_layer(below: Array, table: Array, pattern: Ints, run: int, block: int, sums: Array) -> None:
    if run < _LONG_RUN:
        for entry in range(block):
            sums[entry] = times(below[entry], table[pattern[entry]])
        return
    for first in range(0, block, run):
        one, other, target = below[first:], shifted(table, pattern[first]), sums[first:]
        for entry in range(run):
            target[entry] = times(one[entry], other[entry])


def _store(sums: Array, constant: Any, pattern: Ints, run: int, block: int, output: Array) -> None:
    if run < _LONG_RUN:
        for entry in range(block):
            output[pattern[entry]] = plus(output[pattern[entry]], times(sums[entry], constant))
        return
    for first in range(0, block, run):
        source, target = sums[first:], shifted(output, pattern[first])
        for entry in range(run):
            target[entry] = plus(target[entry], times(source[entry], constant))


def _run_length(p: Buckets, axes: Ints, inner: int, count: int, strides: Ints) -> int:
    """How many entries of the block at a time are consecutive in a table."""
    length, axis = 1, count - 1
    while axis >= inner and strides[axis] == length:
        length *= p.size[axes[axis]]
        axis -= 1
    return length


def _order_axes(p: Buckets, bucket: int, axes: Ints) -> int:
    """Leading kept variables, dropped ones, trailing kept ones: each stretch of the output is finished in one go."""
    first, last = p.scope_start[p.output[bucket]], p.scope_start[p.output[bucket] + 1]
    split, entries, count = last, 1, 0
    while split > first and entries * p.size[p.scopes[split - 1]] <= _INNER:
        split -= 1
        entries *= p.size[p.scopes[split]]
    for source, begin, end in (
        (p.scopes, first, split),
        (p.dropped, p.dropped_start[bucket], p.dropped_start[bucket + 1]),
        (p.scopes, split, last),
    ):
        for k in range(begin, end):
            axes[count] = source[k]
            count += 1
    return count


def _find_strides(p: Buckets, table: int, axis_of: Ints, strides: Ints) -> int:
    """Fill in a table's stride along each axis, and return where it starts once the fixed variables are applied."""
    start, stride = p.table_start[table], 1
    for axis in range(len(strides)):
        strides[axis] = 0
    for k in range(p.scope_start[table + 1] - 1, p.scope_start[table] - 1, -1):
        variable = p.scopes[k]
        if p.fixed[variable] >= 0:
            start += p.fixed[variable] * stride
        else:
            strides[axis_of[variable]] = stride
        stride *= p.size[variable]
    return start  # type: ignore[no-any-return]


def _moves(strides: Ints, begin: int, end: int) -> bool:
    total = 0
    for axis in range(begin, end):
        total += strides[axis]
    return total > 0


def _fill_pattern(p: Buckets, axes: Ints, inner: int, count: int, strides: Ints, pattern: Ints) -> None:
    """A table's offset at each entry of the block."""
    pattern[0], filled = 0, 1
    for axis in range(count - 1, inner - 1, -1):
        for entry in range(filled, filled * p.size[axes[axis]]):
            pattern[entry] = pattern[entry - filled] + strides[axis]
        filled *= p.size[axes[axis]]


@kernel
def decode_buckets(plan: Buckets, pool: Array, assignment: Ints) -> None:
    """Going through the buckets backwards, give each one's dropped variable its first best value."""
    for bucket in range(len(plan.output) - 1, -1, -1):
        if plan.dropped_start[bucket] == plan.dropped_start[bucket + 1]:
            continue
        variable, chosen, best = plan.dropped[plan.dropped_start[bucket]], 0, ZERO
        for value in range(plan.size[variable]):
            assignment[variable], total = value, ONE
            for table in plan.inputs[plan.input_start[bucket] : plan.input_start[bucket + 1]]:
                position = 0
                for other in plan.scopes[plan.scope_start[table] : plan.scope_start[table + 1]]:
                    position = position * plan.size[other] + assignment[other]
                total = times(total, pool[plan.table_start[table] + position])
            if better(total, best):
                chosen, best = value, total
        assignment[variable] = chosen
