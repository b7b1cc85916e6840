"""The limits on a problem's tables, and checks of the arrays that a caller gives."""

from typing import Any

import numpy as np

from ringbound.engine.arrays import Floats, Ints
from ringbound.errors import ShapeError

MAX_ARITY = 32  # NumPy's limit on the axes it can broadcast
MAX_ENTRY = 1e150  # far enough from the largest double that no sum overflows into "forbidden"


def whole_numbers(given: Any, what: str) -> Ints:
    array = np.asarray(given)
    insist(array.dtype.kind in "iu" or not array.size, f"{what} must be whole numbers, not {array.dtype}")
    return array.astype(np.int64, copy=False)


def checked_block(sizes: Ints, given_scopes: Any, given_tables: Any) -> tuple[Ints, Floats]:
    """Scopes and tables as for `Problem.from_arrays`, once they are seen to fit each other and the domains."""
    scopes, tables = whole_numbers(given_scopes, "scopes"), np.asarray(given_tables, np.float64)
    insist(scopes.ndim == 2, f"scopes need a row of variables for each factor, but have shape {scopes.shape}")
    insist(((scopes >= 0) & (scopes < len(sizes))).all(), f"a scope is outside the {len(sizes)} variables")
    shape = tuple(sizes[scopes[0]].tolist())
    if len(unlike := np.flatnonzero((sizes[scopes] != shape).any(axis=1))):
        other = tuple(sizes[scopes[unlike[0]]].tolist())
        raise ShapeError(f"scope {unlike[0]} needs a table of shape {other}, unlike scope 0 with {shape}")
    allowed = shape, (len(scopes), *shape)
    insist(tables.shape in allowed, f"the tables have shape {tables.shape}, not {allowed[0]} or {allowed[1]}")
    return scopes, tables


def insist(condition: Any, complaint: str) -> None:
    if not condition:
        raise ShapeError(complaint)
