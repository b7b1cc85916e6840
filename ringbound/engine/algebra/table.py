"""What the operators need from a table, whether it holds numbers, symbols or a trace."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

from ringbound.engine.jit.primitives import exp, log
from ringbound.errors import UsageError
from ringbound.semiring import MIN_SUM, Semiring

Scope = tuple[Any, ...]
COLDEST = 1e-300  # stands for a temperature of 0 in a division


class Table(ABC):
    """A function of the variables in `scope`.

    Arithmetic is spelt as in min-sum and means the same in every semiring: `f + g` combines, `f - g` takes `g` out
    again, and `f * k` and `f / k` take a share. A comparison gives a table of 1 and 0, for `where`.
    """

    scope: Scope
    __array_ufunc__ = None  # so that `numpy_number * table` comes to `__rmul__`

    @abstractmethod
    def _combine(self, others: Sequence[Any]) -> Self: ...

    @abstractmethod
    def _divide(self, other: Any) -> Self: ...

    @abstractmethod
    def _power(self, exponent: Any) -> Self: ...

    @abstractmethod
    def _marginalize(self, onto: frozenset[Hashable]) -> Self: ...

    @abstractmethod
    def _filter(self, total: Any, bound: Any) -> Self: ...

    @abstractmethod
    def _constant(self, value: Any) -> Self: ...

    def _map(self, primitive: str, *operands: Any) -> Any:
        """A function of `jit.primitives`, entry by entry, on tables like this one and on numbers."""
        raise TypeError(f"a {type(self).__name__} has no entries to work on")

    def _soft_marginalize(self, onto: frozenset[Hashable], temperature: Any) -> Any:
        raise TypeError(f"a {type(self).__name__} has no soft minimum")

    def _flags(self, low: Any, high: Any, if_less: float) -> Any:
        return self._map("if_less", low, high, if_less, 1 - if_less)

    def __lt__(self, other: Any) -> Any:
        return self._flags(self, other, 1.0)

    def __gt__(self, other: Any) -> Any:
        return self._flags(other, self, 1.0)

    def __le__(self, other: Any) -> Any:
        return self._flags(other, self, 0.0)

    def __ge__(self, other: Any) -> Any:
        return self._flags(self, other, 0.0)

    def _pairwise(self, update: Callable[[Self, Self], tuple[Self, Self]], tables: Sequence[Self]) -> list[Self]:
        current = list(tables)
        for first in range(len(current)):
            for second in range(first + 1, len(current)):
                current[first], current[second] = update(current[first], current[second])
        return current

    def _as_table(self, other: Any) -> Any:
        return other if isinstance(other, Table) else self._constant(other)

    def __add__(self, other: Any) -> Self:
        return self._combine([self._as_table(other)])

    __radd__ = __add__

    def __sub__(self, other: Any) -> Self:
        return self._divide(self._as_table(other))

    def __rsub__(self, other: Any) -> Self:
        return self._constant(other)._divide(self)

    def __mul__(self, exponent: Any) -> Self:
        if isinstance(exponent, Table):
            raise TypeError("a table can be multiplied by a number only; to join two tables use combine")
        return self._power(exponent)

    __rmul__ = __mul__

    def __truediv__(self, count: Any) -> Self:
        if isinstance(count, Table):
            raise TypeError("a table can be divided by a number only; to take g out of f, in any semiring, write f - g")
        return self._power(1 / count)

    def __neg__(self) -> Self:
        return self * -1


def soft_minimum(
    table: Table, least: Table, total: Callable[[Any], Table], temperature: Any, coldness: Any, semiring: Semiring
) -> Any:
    """Soften `least`, a marginal of `table`. `total` sums over the same variables; `coldness` is 1 / temperature."""
    sign = direction(semiring)
    weights = table._map("exp", table._map("scaled", table._map("minus", least, table), coldness * sign))
    return least - table._map("scaled", table._map("log", total(weights)), temperature * sign)


def direction(semiring: Semiring) -> float:
    """1 where sums are minimised, and -1 where they are maximised."""
    if not (semiring.additive and semiring.better):
        raise UsageError(f"a temperature needs min-sum or max-sum, not the {semiring.name} semiring")
    return 1.0 if semiring.zero > 0 else -1.0


def _soft_least(a: float, b: float) -> float:
    low, high = (a, b) if a < b else (b, a)
    return low if high == math.inf else low - log(1.0 + exp(low - high))


# Min-sum at a temperature of 1, for factors that are marginalized one term at a time.
SOFT_MIN_SUM = replace(
    MIN_SUM,
    name="soft min-sum",
    plus=_soft_least,
    better=None,
    vectorized={name: function for name, function in MIN_SUM.vectorized.items() if name != "plus"},
)
