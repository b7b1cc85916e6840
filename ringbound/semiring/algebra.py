"""What a semiring is, and how its operations act on arrays."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ringbound.errors import UsageError

Operation = Callable[[Any, Any], Any]

IN_WORDS = {
    "divide": "division",
    "power": "fractional powers",
    "better": "an order",
    "additive": "sums of numbers",
    "from_cost": "a way to read costs (from_cost)",
}


@dataclass(frozen=True, eq=False, repr=False)
class Semiring:
    """A commutative semiring, given by plain functions of two elements. Numba compiles them into the kernels.

    `plus` marginalizes and `times` combines; `zero` (forbidden) and `one` are their identities. The rest is optional:

    - `divide(a, b)` undoes `times`, and must leave `zero` as it is;
    - `power(a, k)` is `a` combined with itself `k` times, for a real `k`;
    - `better(a, b)` says whether `a` is strictly preferable;
    - `from_cost(costs)` turns an array of costs, with infinity for forbidden, into elements;
    - `vectorized` maps an operation's name to a NumPy equivalent, which only makes `Factor` faster.

    Elements of `dtype=object`, such as big integers, symbols or tuples, are never compiled.
    """

    name: str
    plus: Operation
    times: Operation
    zero: Any
    one: Any
    _: KW_ONLY
    divide: Operation | None = None
    power: Operation | None = None
    better: Operation | None = None
    from_cost: Callable[[NDArray[np.float64]], Any] | None = None
    dtype: DTypeLike = np.float64
    vectorized: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.one, tuple | list) or np.dtype(self.dtype) == object:
            object.__setattr__(self, "dtype", object)

    def __repr__(self) -> str:
        return f"<Semiring {self.name}>"

    @cached_property
    def additive(self) -> bool:
        """Whether `times` is known to add numbers, as in min-sum."""
        return self.vectorized.get("times") is np.add and self.dtype is not object

    def require(self, operation: str, purpose: str) -> Any:
        """The named operation, or an error that says what needed it."""
        function = getattr(self, operation)
        if not function:
            raise UsageError(f"{purpose} needs {IN_WORDS[operation]}, which the {self.name} semiring lacks")
        return function

    def apply(self, operation: str, left: Any, right: Any) -> NDArray[Any]:
        """An operation on two arrays, entry by entry, with broadcasting."""
        scalar = self.require(operation, f"'{operation}'")
        function = self.vectorized.get(operation) or np.frompyfunc(scalar, 2, 1)
        if self.dtype is object:
            left, right = self.array(left, 0), self.array(right, 0)
        with np.errstate(all="ignore"):
            result = function(left, right)
        if operation == "better":
            return np.asarray(result, dtype=bool)
        return np.asarray(result, dtype=self.dtype) if self.dtype is not object else self.array(result, 0)

    def array(self, entries: Any, axes: int) -> NDArray[Any]:
        """An array of elements from lists nested so deep. NumPy alone would take an element that is a tuple apart."""
        if self.dtype is not object or isinstance(entries, np.ndarray) or not isinstance(self.one, tuple | list):
            return np.asarray(entries, dtype=self.dtype)
        if not axes:
            (boxed := np.empty((), object))[()] = entries
            return boxed
        return np.stack([self.array(row, axes - 1) for row in entries])

    def sum(self, table: NDArray[Any], axes: tuple[int, ...]) -> NDArray[Any]:
        """Reduce the given axes with `plus`."""
        if not axes:
            return table
        if "plus" in self.vectorized:
            return self.array(self.vectorized["plus"].reduce(table, axis=axes), 0)
        kept = [size for axis, size in enumerate(table.shape) if axis not in axes]
        rows = np.moveaxis(table, axes, range(len(axes))).reshape(-1, *kept)
        return self.array(np.frompyfunc(self.plus, 2, 1).reduce(rows.astype(object), axis=0), 0)

    def elements(self, costs: NDArray[np.float64]) -> NDArray[Any]:
        """Costs as elements of this semiring."""
        with np.errstate(all="ignore"):
            return np.asarray(self.require("from_cost", "working on a problem")(costs), dtype=self.dtype)
