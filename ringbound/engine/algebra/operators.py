"""The four operators, two conveniences made of them, and functions of entries. Their meaning is given for min-sum."""

import functools
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, TypeVar

from ringbound.engine.algebra.table import Scope, Table
from ringbound.engine.jit import primitives
from ringbound.errors import ShapeError, UsageError, unknown_name

T = TypeVar("T", bound=Table)


def combine(first: T, *others: T) -> T:
    """Add tables, over the union of their scopes."""
    return first._combine(others) if others else first


def marginalize(table: T, onto: Any = (), temperature: Any = None) -> T:
    """Minimise out every variable but those of `onto`: a table, a variable, or a collection of variables.

    With a `temperature` t, the minimum is the soft one, -t log sum exp(-cost / t). At 0 that is the plain minimum.
    """
    if isinstance(onto, Table):
        kept = frozenset(onto.scope)
    else:
        if not isinstance(onto, tuple | list | set | frozenset) or any(onto == variable for variable in table.scope):
            onto = (onto,)
        warn_of_unknown(onto, table.scope)
        kept = frozenset(onto)
    if temperature is None:
        return table._marginalize(kept)
    if isinstance(temperature, Table) or (isinstance(temperature, Real) and not 0 <= float(temperature) < math.inf):
        raise UsageError(f"a temperature is a finite number from 0 up, not {temperature!r}")
    softened: T = table._soft_marginalize(kept, temperature)
    return softened


def warn_of_unknown(names: Iterable[Any], scope: Scope) -> None:
    """A name that the table lacks is passed over, which is right for a separator and wrong for a misspelling."""
    for name in names:
        if isinstance(name, str) and name not in scope:
            known = [variable for variable in scope if isinstance(variable, str)]
            warnings.warn(f"marginalizing onto an {unknown_name('variable', name, known)}", stacklevel=3)


def filter(table: T, by: T | None, bound: Any) -> T:
    """Forbid the tuples of `table` that, together with the best that `by` allows, cannot beat `bound`."""
    total = table if by is None else combine(table, marginalize(by, onto=table))
    return table._filter(total, bound)


def reparameterize(source: T, target: T, amount: T) -> tuple[T, T]:
    """Move `amount` from `source` to `target`, and return both. Their sum is unchanged.

    `amount` may forbid only tuples that `source` forbids already; these stay forbidden in `source`.
    """
    if not set(amount.scope) <= set(source.scope) & set(target.scope):
        raise ShapeError(f"an amount over {amount.scope} cannot move between {source.scope} and {target.scope}")
    return source - amount, combine(target, amount)


def normalize(table: T) -> T:
    """Shift a table so that its minimum is 0. In sum-product, scale it so that it sums to 1."""
    return table - marginalize(table)


def pairwise(update: Callable[[T, T], tuple[T, T]], tables: Sequence[T]) -> list[T]:
    """Replace each pair of `tables` by `update(a, b)`, one pair after another in lexicographic order."""
    return tables[0]._pairwise(update, tables) if tables else []


def exp(x: Any) -> Any:
    """The exponential of a number, or of each entry of a table.

    A forbidden entry gives 0. It stays forbidden in `-f / t`, so that `exp(-f / t)` gives it no weight.
    """
    return _entrywise("exp", _entrywise("if_equal", x, math.inf, -math.inf, x) if isinstance(x, Table) else x)


def log(x: Any) -> Any:
    """The natural logarithm of a number, or of each entry of a table."""
    return _entrywise("log", x)


def minimum(first: Any, *others: Any) -> Any:
    """The least of some tables and numbers, entry by entry."""
    return functools.reduce(lambda a, b: _entrywise("if_less", b, a, b, a), others, first)


def maximum(first: Any, *others: Any) -> Any:
    """The greatest of some tables and numbers, entry by entry."""
    return functools.reduce(lambda a, b: _entrywise("if_less", a, b, b, a), others, first)


def where(test: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `test` is not 0, and else `otherwise`. Each is a table or a number, and a test is like `f < g`."""
    return _entrywise("if_equal", test, 0.0, otherwise, then)


def _entrywise(primitive: str, *operands: Any) -> Any:
    """The first table does the work, or else the first traced number."""
    able = [each for each in operands if isinstance(each, Table)] or [x for x in operands if hasattr(type(x), "_map")]
    return able[0]._map(primitive, *operands) if able else getattr(primitives, primitive)(*operands)
