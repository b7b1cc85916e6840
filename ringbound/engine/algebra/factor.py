"""A table over named variables, held in a NumPy array."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ringbound.engine.algebra.table import COLDEST, Scope, Table, soft_minimum
from ringbound.engine.arrays import Array
from ringbound.engine.counting import Watched
from ringbound.engine.display import as_html, as_text, listing, preview
from ringbound.engine.jit.elementary import ARRAYS, exponential, logarithm
from ringbound.errors import ShapeError
from ringbound.semiring import MIN_SUM, Semiring

_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "exp": lambda x: exponential(x, ARRAYS),
    "log": lambda x: logarithm(x, ARRAYS),
    "minus": np.subtract,
    "scaled": np.multiply,
    "if_less": ARRAYS.if_less,
    "if_equal": lambda a, b, then, otherwise: np.where(a == b, then, otherwise),
}


class Factor(Table):
    """A table with one axis for each variable of `scope`, whose entries belong to `semiring`.

    The three arguments are also its attributes. A variable is any hashable name, and its values are positions from 0.
    Arithmetic is spelt as in min-sum, whatever the semiring, and leaves forbidden what is forbidden:

    | spelling         | meaning             | in min-sum     | in sum-product  |
    |------------------|---------------------|----------------|-----------------|
    | `f + g`          | combine             | the sum        | the product     |
    | `f - g`          | take `g` out again  | the difference | the quotient    |
    | `f * k`, `f / k` | take a share        | a multiple     | a power, a root |
    """

    def __init__(self, scope: Iterable[Hashable], table: Any, semiring: Semiring = MIN_SUM) -> None:
        self.scope: Scope = (scope,) if isinstance(scope, str) else tuple(scope)
        if semiring.dtype is object and not isinstance(table, np.ndarray):
            table = semiring.array(table, len(self.scope))
        self.table: Array = (np.asanyarray if type(table) is Watched else np.asarray)(table, dtype=semiring.dtype)
        self.semiring = semiring
        if self.table.ndim != len(self.scope) or len(set(self.scope)) != len(self.scope):
            raise ShapeError(f"a table of shape {self.table.shape} needs {self.table.ndim} distinct variables: {scope}")

    def __repr__(self) -> str:
        return f"Factor({self.scope}, {np.array2string(np.asarray(self.table), separator=', ')}, {self.semiring.name})"

    def __str__(self) -> str:
        return as_text(*self._preview())

    def _repr_html_(self) -> str:
        return as_html(*self._preview())

    def _preview(self) -> tuple[str, list[tuple[str, str]]]:
        def describe(number: int) -> tuple[str, str]:
            values = {}
            for variable, size in reversed(self.sizes.items()):
                number, values[variable] = divmod(number, size)
            entry = self.given(values).item()
            where = listing([f"{variable}={values[variable]}" for variable in self.scope], "variables")
            return where, f"{entry:.12g}" if isinstance(entry, float) else str(entry)

        names = listing(self.scope, "variables") or "no variables"
        heading = f"<{type(self).__name__} over {names}, in {self.semiring.name}>"
        return heading, preview(math.prod(self.sizes.values()), describe)

    @property
    def sizes(self) -> dict[Any, int]:
        """The number of values of each variable."""
        return dict(zip(self.scope, self.table.shape, strict=True))

    def aligned(self, scope: Sequence[Hashable]) -> Array:
        """The table with its axes in the order of `scope`, and an axis of length 1 for each variable it lacks."""
        sizes = self.sizes
        order = [self.scope.index(variable) for variable in scope if variable in sizes]
        return self.table.transpose(order).reshape([sizes.get(variable, 1) for variable in scope])

    def given(self, values: Mapping[Any, int]) -> Self:
        """What remains when the variables in `values` take those positions of their domains."""
        index = tuple(values.get(variable, slice(None)) for variable in self.scope)
        try:
            table = self.table[index]
        except (IndexError, TypeError):
            raise not_positions(self, values) from None
        return self._like([variable for variable in self.scope if variable not in values], table)

    def scaled(self, number: float) -> Any:
        """Every allowed entry multiplied by a number, as arithmetic has it. `*` and `/` take a share instead."""
        with np.errstate(invalid="ignore"):
            return self._like(self.scope, np.where(self.table == self.semiring.zero, self.table, self.table * number))

    def best(self) -> dict[Any, int]:
        """The first best tuple, as the position of each variable's value."""
        self.semiring.require("better", "choosing a best tuple")
        optimum = self.semiring.sum(self.table, tuple(range(self.table.ndim)))
        position = np.unravel_index(np.argmax(self.table == optimum), self.table.shape)
        return dict(zip(self.scope, map(int, position), strict=True))

    def item(self) -> Any:
        """The only entry of a factor over no variables."""
        return self.table.item()

    def _like(self, scope: Iterable[Hashable], table: Any) -> Self:
        return type(self)(scope, table, self.semiring)

    def _entrywise(self, operation: str, other: "Factor") -> Self:
        if other.scope == self.scope and other.table.shape == self.table.shape and other.semiring is self.semiring:
            return self._like(self.scope, self.semiring.apply(operation, self.table, other.table))
        scope = list(joint_sizes([self, other]))
        return self._like(scope, self.semiring.apply(operation, self.aligned(scope), other.aligned(scope)))

    def _combine(self, others: Sequence["Factor"]) -> Any:
        joint = self
        for place, other in enumerate(others):
            if type(other)._combine is not Factor._combine:  # it may know how to spare the joint table
                return other._combine([joint, *others[place + 1 :]])
            joint = joint._entrywise("times", other)
        return joint

    def _divide(self, other: "Factor") -> Self:
        self.semiring.require("divide", "taking one factor out of another")
        return self._entrywise("divide", other)

    def _power(self, exponent: Any) -> Self:
        self.semiring.require("power", "taking a share of a factor")
        return self._like(self.scope, self.semiring.apply("power", self.table, exponent))

    def _marginalize(self, onto: frozenset[Hashable]) -> Self:
        dropped = tuple(axis for axis, variable in enumerate(self.scope) if variable not in onto)
        return self._like([v for v in self.scope if v in onto], self.semiring.sum(self.table, dropped))

    def _soft_marginalize(self, onto: frozenset[Hashable], temperature: Any) -> Any:
        kept = [variable for variable in self.scope if variable in onto]

        def total(weights: Factor) -> Any:  # one entry after another, as a kernel adds them
            rows = weights.aligned([*(variable for variable in self.scope if variable not in onto), *kept])
            return self._like(kept, np.add.accumulate(rows.reshape(-1, *rows.shape[rows.ndim - len(kept) :]))[-1])

        coldness = 1 / max(temperature, COLDEST)
        return soft_minimum(self, self._marginalize(onto), total, temperature, coldness, self.semiring)

    def _map(self, primitive: str, *operands: Any) -> Any:
        scope = list(joint_sizes([each for each in operands if isinstance(each, Table)]))  # type: ignore[misc]
        arrays = (each.aligned(scope) if hasattr(each, "aligned") else each for each in operands)
        with np.errstate(all="ignore"):
            return self._like(scope, _ON_ARRAYS[primitive](*arrays))

    def _flags(self, low: Any, high: Any, if_less: float) -> Any:
        flags = super()._flags(low, high, if_less)
        return _Comparison(flags.scope, flags.table, self.semiring)

    def _filter(self, total: "Factor", bound: Any) -> Self:
        self.semiring.require("better", "filtering")
        limit = bound.item() if isinstance(bound, Factor) else bound
        hopeful = self.semiring.apply("better", total.aligned(self.scope), limit)
        return self._like(self.scope, np.where(hopeful, self.table, self.semiring.array(self.semiring.zero, 0)))

    def _constant(self, value: Any) -> Self:
        return self._like(self.scope if np.ndim(self.semiring.array(value, 0)) else (), value)


class _Comparison(Factor):
    def __bool__(self) -> bool:
        if self.table.size != 1:
            raise TypeError("a comparison of tables holds for some entries and not for others; use where(test, a, b)")
        return bool(self.item())


def not_positions(factor: Factor, values: Mapping[Any, Any]) -> Exception:
    given = ((v, values[v], size) for v, size in factor.sizes.items() if v in values)
    variable, value, size = next(
        (v, x, n) for v, x, n in given if not (isinstance(x, int | np.integer) and -n <= x < n)
    )
    return _PositionError(
        f"given takes positions, from 0 to {size - 1} for {variable!r}, and not {value!r}; for a result's assignment, "
        "pass dict(zip(problem.variables, result.positions))"
    )


class _PositionError(ShapeError, IndexError):
    pass


def joint_sizes(factors: Sequence[Factor]) -> dict[Any, int]:
    """The domain size of every variable of the factors, which must agree on sizes and semiring."""
    sizes: dict[Any, int] = {}
    for factor in factors:
        if factor.semiring is not factors[0].semiring:
            raise ShapeError(f"cannot mix the semirings {factors[0].semiring.name} and {factor.semiring.name}")
        for variable, size in factor.sizes.items():
            if sizes.setdefault(variable, size) != size:
                raise ShapeError(f"variable {variable!r} has {sizes[variable]} values in one factor, {size} in another")
    return sizes
