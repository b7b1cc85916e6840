"""Long lists of whole numbers as text: a digit for the bytes of each, a colon, and those bytes in Base64."""

import base64
import contextlib
from typing import Any

import numpy as np

from ringbound.engine.arrays import Array, Ints
from ringbound.engine.problem.spool import narrowest
from ringbound.verify.certificates.refusals import Damaged

_WIDTHS = ("1:", "2:", "4:", "8:")


def packed(given: Array) -> str:
    narrow = narrowest(given)
    return f"{narrow.itemsize}:{base64.b64encode(narrow.tobytes()).decode()}"


def numbers(given: Any, what: str) -> Ints:
    """A list of whole numbers under 2**63 in size, packed or not."""
    with contextlib.suppress(ValueError, OverflowError):
        found = None
        if type(given) is str and given[:2] in _WIDTHS:
            found = np.frombuffer(base64.b64decode(given[2:], validate=True), f"<i{given[0]}").astype(np.int64)
        elif type(given) is list and set(map(type, given)) <= {int}:
            found = np.array(given, np.int64)
        # Python lets surplus padding through, and then columns that were counted alike would differ in length.
        if found is not None and len(found) == count_of(given) and found.min(initial=0) > -(2**63):
            return found
    raise Damaged(None, f"{what} must be whole numbers of at most 63 bits, in a list or packed")


def count_of(given: Any) -> int:
    """How many numbers there are, if it is such a list, without unpacking it."""
    if type(given) is str and given[:2] in _WIDTHS:
        return ((len(given) - 2) * 3 // 4 - given[-2:].count("=")) // int(given[0])
    return len(given) if type(given) is list else 0
