"""Numbers from text and back. No cost changes on the way without a word."""

import math
import re
import sys
from decimal import Decimal

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.problem.checks import MAX_ENTRY
from ringbound.errors import UsageError
from ringbound.formats.reading import Reading

INTEGER = re.compile(r"[+-]?[0-9]{1,300}")
DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,6})?")
ROUGHLY = 0.025  # how far from 1 a row of rounded probabilities may sum
WINDOWS_INFINITY = r"1\.#(?:INF0*|IO|J)(?:e\+0+)?"  # as Microsoft's printf writes it, at any precision
_INFINITY = re.compile(rf"[+-]?(?:\.?inf(?:inity)?|∞|{WINDOWS_INFINITY})", re.IGNORECASE)


def quoted(text: object) -> str:
    """A piece of a file, short enough for a message."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else f"{whole[:57]}...")


def integer(word: str, what: str) -> int:
    if not INTEGER.fullmatch(word):
        raise UsageError(f"{what} must be a whole number, not {quoted(word)}")
    return int(word)


def exact(number: int | float) -> float:
    """A cost as a double. Rounding a whole number would make every bound on the file doubtful, so it is refused."""
    if number != number:
        raise UsageError("a cost is not a number (NaN)")
    if MAX_ENTRY < abs(number) < math.inf:
        raise UsageError(f"a cost is beyond {MAX_ENTRY:g} in size; to forbid a tuple, write infinity")
    if float(number) != number:
        raise UsageError(
            f"the cost {number} cannot be held exactly in a double, whose whole numbers have gaps beyond 2^53; "
            "scale the costs down, or forbid the tuple if that is what it means"
        )
    return float(number)


def cost(word: str, reading: Reading) -> float:
    """A cost in integer, decimal or exponent notation, or an infinity."""
    if INTEGER.fullmatch(word):
        return exact(int(word))
    if _INFINITY.fullmatch(word):
        return -math.inf if word[0] == "-" else math.inf
    if not DECIMAL.fullmatch(word):
        raise UsageError(f"a cost must be a number, not {quoted(word)}")
    value = exact(max(-2 * MAX_ENTRY, min(float(word), 2 * MAX_ENTRY)))
    if (len(word) > 15 or not value) and Decimal(word) not in (Decimal(repr(value)), Decimal(value)):
        if abs(value) >= 2**53:
            exact(int(Decimal(word)))
        reading.note("some costs have more digits than a double holds, and were read as the nearest double")
    return value


def log_weight(word: str) -> float:
    """The natural logarithm of a weight. One beyond the range of doubles still has a logarithm: 1e-400 is not 0."""
    if not DECIMAL.fullmatch(word):
        raise UsageError(f"a weight must be a finite number, not {quoted(word)}")
    if sys.float_info.min <= (weight := float(word)) < math.inf:
        return math.log(weight)
    if Decimal(word) < 0:
        raise UsageError(f"the weight {quoted(word)} is negative")
    if not Decimal(word):
        return -math.inf
    mantissa, exponent = f"{Decimal(word):.17e}".split("e")
    return math.log(float(mantissa)) + int(exponent) * math.log(10)


def distance_from_one(logarithms: Floats) -> float:
    """How far from 1 a row of weights sums at most."""
    return float(np.abs(np.exp(np.minimum(logarithms, 9)).sum(axis=-1) - 1).max())


def spelt(value: int | float) -> str:
    """The shortest decimal that reads back as the same finite number. It has no exponent, which some readers lack."""
    if value == int(value):
        return str(int(value))
    text = repr(float(value))
    return format(Decimal(text), "f") if "e" in text else text


def reaches(word: str, cap: int | float, sign: int) -> bool:
    """Whether the number spelt `word` is no better than `cap`. The sign is 1 when minimising."""
    return Decimal(word) >= Decimal(cap) if sign > 0 else Decimal(word) <= Decimal(cap)


def cap(word: str, what: str) -> int | float:
    """A bound on the total. A whole one keeps all its digits."""
    if not DECIMAL.fullmatch(word) or Decimal(word).adjusted() >= 150:
        raise UsageError(f"{what} must be a number below 1e150 in size, not {quoted(word)}")
    number = Decimal(word)
    return int(number) if number == int(number) or abs(number) >= 2**53 else float(number)
