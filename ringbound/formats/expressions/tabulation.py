"""Evaluating an expression at every tuple: on arrays where that gives Python's result, and else one at a time."""

import contextlib
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ringbound.engine.arrays import Array, Floats
from ringbound.errors import UsageError
from ringbound.formats.expressions.columns import Inexact
from ringbound.formats.expressions.evaluator import Evaluator
from ringbound.formats.expressions.operations import NUMBERS, Function, Meter
from ringbound.formats.expressions.syntax import Body
from ringbound.formats.expressions.vectorised import BlockEvaluator
from ringbound.formats.numbers import exact, quoted
from ringbound.formats.reading import Reading

Axes = Mapping[str, Sequence[Any]]

_FEWEST = 100  # tuples for which arrays pay
_BLOCK = 1 << 16  # tuples at a time, so that the arrays stay in the cache
_SCRATCH = 1 << 24  # entries that the parts of one expression may hold together


def tabulate(
    body: Body,
    axes: Axes,
    reading: Reading,
    functions: Mapping[str, Function],
    *,
    source: Mapping[str, Any] | None = None,
    spellings: Mapping[str, Any] | None = None,
) -> Iterator[Floats]:
    """The body's result at each tuple of the `axes`, the last changing fastest, in blocks."""
    meter, count = Meter(reading.limits), math.prod(map(len, axes.values()))

    def scalar(part: Body, variables: Collection[str]) -> Evaluator:
        return Evaluator(part, variables, meter, functions, source, spellings)

    try:
        evaluate = scalar(body, axes)
    except TypeError as error:  # in a written-out table, such as {[1]: 2}
        raise UsageError(f"the expression fails: {error}") from None
    reading.spend(count * evaluate.size)
    # Trusted code may count its calls, or draw random numbers.
    on_arrays = BlockEvaluator(body, functions, meter, scalar) if count >= _FEWEST and source is None else None
    done = 0
    for block in _blocks(axes, max(_FEWEST, min(_BLOCK, _SCRATCH // evaluate.size))):
        entries = None
        if on_arrays:
            with contextlib.suppress(Inexact, RecursionError):
                entries = on_arrays(_crossed(block))
            reading.spend(on_arrays.steps)
        if entries is None:
            entries = np.fromiter(_tuple_by_tuple(evaluate, block, meter, reading, done, count), float)
        done += len(entries)
        reading.tabulated(len(entries), done, count)
        yield entries


def _blocks(axes: Axes, most: int) -> Iterator[Axes]:
    """The tuples in their order, cut into products of at most so many."""
    inner = math.prod(map(len, axes.values()))
    if inner <= most:
        yield axes
        return
    cuts = []
    for values in axes.values():
        inner //= len(values)
        width = max(1, most // inner)
        cuts.append([values[start : start + width] for start in range(0, len(values), width)])
    yield from (dict(zip(axes, parts, strict=True)) for parts in itertools.product(*cuts))


def _crossed(block: Axes) -> dict[str, Array]:
    """Each variable's values along an axis of its own. A single value needs none."""
    spread = [name for name, values in block.items() if len(values) > 1]
    return {
        name: np.fromiter(values, object).reshape([-1 if axis == name else 1 for axis in spread] * (name in spread))
        for name, values in block.items()
    }


def _tuple_by_tuple(
    evaluate: Evaluator, block: Axes, meter: Meter, reading: Reading, before: int, count: int
) -> Iterator[float]:
    """The block comes after `before` of the table's `count` tuples."""
    names, steps, judged = list(block), 0, 0
    for done, values in enumerate(itertools.product(*block.values()), 1):
        meter.steps = 0
        try:
            result = evaluate(dict(zip(names, values, strict=True)))
            yield entry_of(result)
        except Exception as error:  # whatever Python would raise, or a trusted file does
            cause = str(error) if isinstance(error, UsageError) else f"{type(error).__name__}: {str(error)[:200]}"
            where = ", ".join(f"{name} = {value!r}" for name, value in zip(names, values, strict=True))
            raise UsageError(f"at {where}: {cause}" if where else cause) from None
        steps += meter.steps
        if steps - judged > reading.limits.steps:  # loops show their cost only as they run: judge by the rate so far
            judged = steps
            reading.spend(0, expected=steps * (count - before) / done)
    reading.spend(steps)


def entry_of(result: Any) -> float:
    return exact(result if type(result) in NUMBERS else _number(result))


def _number(result: Any) -> int | float:
    if isinstance(result, Integral | np.bool_):
        return int(result)
    if isinstance(result, Real):
        return float(result)
    if isinstance(result, tuple):
        raise UsageError("the result must be a number, not tuple; a comma makes one, and decimals need a point")
    raise UsageError(
        f"the result must be a number, not {quoted(result) if isinstance(result, str) else type(result).__name__}"
    )
