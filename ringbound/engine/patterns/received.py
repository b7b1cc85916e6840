"""What another host has sent, made fit for use.

Python refuses most nonsense by itself, and an agent turns any exception into a clean stop. Two things would get past
that: an index that a kernel follows, and a size that is allocated. Those are taken through these functions on arrival.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Array, Ints, row_of_entry
from ringbound.errors import RingboundError
from ringbound.semiring import Semiring

_BEYOND_ANY = 2**48  # so that sums of many cannot overflow


class Malformed(RingboundError):
    """A message is not what its receiver can have been meant to get."""


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise Malformed(otherwise)


def row(array: Any, dtype: Any, length: int | None = None) -> Array:
    flat = isinstance(array, np.ndarray) and array.ndim == 1 and array.dtype == dtype
    require(flat and length in (None, len(array)), "it holds an array of the wrong type or length")
    return array  # type: ignore[no-any-return]


def matrix(array: Any, width: int, least: int = 0) -> Ints:
    """Rows of so many indices each."""
    require(isinstance(array, np.ndarray) and array.shape[1:] == (width,), "it holds rows of the wrong length")
    return indices(array.ravel(), least=least).reshape(-1, width)


def indices(array: Any, length: int | None = None, least: int = 0, end: int | Ints = _BEYOND_ANY) -> Ints:
    checked = row(array, np.int64, length)
    require(((checked >= least) & (checked < end)).all(), "it holds an index or a size out of range")
    return checked


def scopes(arities: Any, variables: Any, known: Ints) -> Ints:
    """Scopes that lie end to end, as positions among the sorted `known` variables. Each has two or more, rising."""
    ends = np.cumsum(indices(arities, least=2, end=len(known) + 1))
    positions = known.searchsorted(indices(variables, int(ends[-1]) if len(ends) else 0))
    require((known.take(positions, mode="clip") == variables).all(), "it holds a scope with an unknown variable")
    within = np.diff(row_of_entry(np.append(0, ends))) == 0
    require((np.diff(positions)[within] > 0).all(), "it holds a scope that is out of order")
    return positions


def sizes(mapping: Any) -> dict[int, int]:
    """Variables with their numbers of values."""
    fit = type(mapping) is dict and all(type(n) is int and 0 < n < _BEYOND_ANY for n in mapping.values())
    require(fit, "it holds a domain size out of range")
    return mapping  # type: ignore[no-any-return]


def table(scope: Any, entries: Any, allowed: Mapping[int, int], semiring: Semiring) -> Factor:
    """A table over some of the `allowed` variables, which have these sizes."""
    shape = tuple(allowed.get(variable) for variable in scope)
    require(np.shape(entries) == shape and len(set(scope)) == len(scope), "it holds a table that does not fit")
    return Factor(scope, entries, semiring)
