"""The names that mean something special inside a kernel.

`Kernel` replaces the algebra with that of the semiring it runs over, and the pointer functions with Numba
intrinsics when it compiles. What stands here is their meaning in min-sum and plain Python.
"""

from typing import Any, TypeVar

import numpy as np

from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.jit.elementary import NUMBERS, exponential, logarithm
from ringbound.semiring import MIN_SUM

T = TypeVar("T")

ZERO: Any = MIN_SUM.zero
ONE: Any = MIN_SUM.one
plus: Any = MIN_SUM.plus
times: Any = MIN_SUM.times
divide: Any = MIN_SUM.divide
power: Any = MIN_SUM.power
better: Any = MIN_SUM.better

# In a kernel for graphs whose factors are all binary and whose variables all have this many values; else 0.
UNIFORM: int = 0
HAS_DIAGRAMS: bool = False  # other kernels are compiled without the code for them
WIDE = -1  # in place of a uniform size, it asks for a kernel that has diagrams
ADDITIVE: bool = True  # whether `times` adds numbers
LANES = 8  # the sites that a rule's kernel for one shape updates together
MAX_AMOUNT = 1e200  # sums of such amounts cannot overflow


def formula(*site: Any) -> None:
    """What an algorithm computes at one variable. See `rules.sites`."""
    raise NotImplementedError("this kernel needs a formula")


def element(number: Any) -> Any:
    """A number as an entry of a buffer."""
    return number


def if_better(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return then if better(a, b) else otherwise


def exp(x: Any) -> Any:
    """The same bits whether a kernel is interpreted or compiled, which `math.exp` does not promise."""
    return exponential(float(x), NUMBERS)


def log(x: Any) -> Any:
    """As `exp`. It gives minus infinity for 0, and NaN below."""
    return logarithm(float(x), NUMBERS)


# Plain arithmetic, whatever the semiring, under the names that it has in vector kernels.
def added(a: Any, b: Any) -> Any:
    return a + b


def minus(a: Any, b: Any) -> Any:
    return a - b


def scaled(a: Any, b: Any) -> Any:
    return a * b


def if_less(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return then if a < b else otherwise


def if_equal(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return then if a == b else otherwise


def if_movable(amount: Any, then: Any, otherwise: Any) -> Any:
    """Only a finite amount moves, and no negative weight, which would turn the order round. NaN fails too."""
    return then if abs(amount) < MAX_AMOUNT and (amount > ZERO if ONE > ZERO else amount < ZERO) else otherwise


def raw(arrays: T) -> T:
    """A flat array, or a named tuple of them, as bare pointers: no negative indices, no `len`, no reference counts.

    Use it on a kernel's arguments only: an array made inside the kernel could be freed while its pointer is in use.
    """
    return arrays


def shifted(array: T, start: int) -> T:
    """The part of a raw array from `start` on."""
    return array[start:]  # type: ignore[index, no-any-return]


def will_read(array: Any, position: int) -> None:
    """Start loading an entry of a raw array into the cache."""


def stack(length: int) -> Floats:
    """Scratch space whose length is a constant, so that the compiler can keep it in registers."""
    return np.empty(length)


def stack_ints(length: int) -> Ints:
    """The same for integers."""
    return np.empty(length, np.int64)
