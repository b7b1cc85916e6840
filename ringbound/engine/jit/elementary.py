"""The exponential and the logarithm, with the same bits in Python, NumPy and machine code, on any processor.

Mathematical libraries round these two differently. So each is written once here, in the four operations that IEEE 754
fixes, and is run on Python's numbers, on arrays, or on LLVM's values. Both are within two units in the last place.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

ROUNDER = 1.5 * 2.0**52  # a sum with this has no fraction
_LOG2_HIGH = 2977044471 / 2**32  # short enough for its product with an exponent to be exact
_LOG2_LOW = 1.9082149292705877e-10
_LOWEST, _HIGHEST = -707.0, 710.0
_EXP_SERIES = [1 / math.factorial(n) for n in range(2, 14)]
_LOG_SERIES = [2 / n for n in range(3, 23, 2)]


class Arithmetic(NamedTuple):
    """What a kind of number must offer beside `+`, `-`, `*` and `/`."""

    if_less: Callable[[Any, Any, Any, Any], Any]
    two_to: Callable[[Any], Any]  # of a whole number from -1022 to 1023
    frexp: Callable[[Any], tuple[Any, Any]]  # of a positive normal number


NUMBERS = Arithmetic(lambda a, b, then, other: then if a < b else other, lambda k: math.ldexp(1.0, int(k)), math.frexp)
ARRAYS = Arithmetic(
    lambda a, b, then, other: np.where(a < b, then, other), lambda k: np.ldexp(1.0, k.astype(np.int32)), np.frexp
)


def exponential(x: Any, arithmetic: Arithmetic) -> Any:
    """Results below 1e-307 become 0, because processors are slow on subnormal numbers."""
    if_less = arithmetic.if_less
    inside = if_less(_LOWEST, x, if_less(x, _HIGHEST, x, _HIGHEST), _LOWEST)
    k = (inside * 1.4426950408889634 + ROUNDER) - ROUNDER
    rest = (inside - k * _LOG2_HIGH) - k * _LOG2_LOW
    near_one = (rest + rest * rest * _polynomial(_EXP_SERIES, rest)) + 1.0
    return if_less(_LOWEST, x, (near_one + near_one) * arithmetic.two_to(k - 1.0), if_less(x, 0.0, 0.0, x))


def logarithm(x: Any, arithmetic: Arithmetic) -> Any:
    """By the series of log(1 + f) = 2 artanh(s), where s = f / (2 + f)."""
    if_less = arithmetic.if_less
    inside = if_less(0.0, x, if_less(x, math.inf, x, 1.0), 1.0)
    fraction, k = arithmetic.frexp(inside * if_less(inside, 1e-300, 2.0**64, 1.0))
    k = k - if_less(inside, 1e-300, 64.0, 0.0) - if_less(fraction, math.sqrt(0.5), 1.0, 0.0)
    f = if_less(fraction, math.sqrt(0.5), fraction + fraction, fraction) - 1.0
    s = f / (f + 2.0)
    square = s * s
    result = k * _LOG2_HIGH + (f - (s * (f - square * _polynomial(_LOG_SERIES, square)) - k * _LOG2_LOW))
    return if_less(0.0, x, if_less(x, math.inf, result, x), if_less(x, 0.0, math.nan, x - math.inf))


def _polynomial(coefficients: Sequence[Any], x: Any) -> Any:
    """Estrin's scheme, whose steps a processor can overlap."""
    while len(coefficients) > 1:
        pairs = [x * high + low for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
        coefficients, x = [*pairs, *coefficients[2 * len(pairs) :]], x * x
    return coefficients[0]
