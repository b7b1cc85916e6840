"""Exact elimination: `marginalize(combine(...))` in one compiled pass, for one bucket or a whole list."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NoReturn, Self

import numpy as np

from ringbound.engine.algebra.buckets import Buckets, eliminate_buckets, plan_buckets
from ringbound.engine.algebra.factor import Factor, joint_sizes
from ringbound.engine.algebra.operators import combine, marginalize, warn_of_unknown
from ringbound.engine.algebra.table import Scope, Table
from ringbound.engine.arrays import Array, Floats, offsets
from ringbound.engine.clock import Clock
from ringbound.engine.counting import Watched, count_operands
from ringbound.engine.jit.kernel import may_compile
from ringbound.semiring import Semiring

_ENTRIES_BETWEEN_CHECKS = 2**24  # a few hundredths of a second
_USUAL_INPUTS = 8  # a bucket with more takes longer in proportion
_INPUTS_AT_ONCE = 64  # the kernel keeps a block of sums for each input


def _small_joint() -> int:
    """NumPy builds such a table faster than the kernel is set up, or than it is loaded where nothing else needs one."""
    return 2048 if may_compile() else 2**18


def eliminate(factors: Sequence[Factor], onto: Iterable[Hashable] = (), clock: Clock | None = None) -> Factor:
    """Combine the factors and marginalize onto those of `onto` that they mention, in that order.

    Unless the joint table is small or holds Python objects, this is one compiled pass that never builds it. Either
    way, each of its entries counts as one constraint check.
    """
    sizes, semiring = joint_sizes(factors), factors[0].semiring
    onto = [onto] if isinstance(onto, str) and (onto in sizes or not set(onto) <= sizes.keys()) else list(onto)
    warn_of_unknown(onto, tuple(sizes))
    kept = [variable for variable in onto if variable in sizes]
    entries = math.prod(sizes.values())
    if entries <= _small_joint() or semiring.dtype is object:
        count_operands(entries)
        unwatched = (Factor(f.scope, np.asarray(f.table), semiring) if _is_watched(f) else f for f in factors)
        return Factor(kept, marginalize(combine(*unwatched), onto=kept).aligned(kept), semiring)
    number = {variable: index for index, variable in enumerate(sizes)}
    scopes = [[number[variable] for variable in scope] for scope in (*(f.scope for f in factors), kept)]
    dropped = sorted(set(number.values()) - set(scopes[-1]))
    shape = [sizes[variable] for variable in kept]
    starts = offsets([*(factor.table.size for factor in factors), math.prod(shape)])
    pool = np.full(starts[-1], semiring.zero, semiring.dtype)
    for factor, start in zip(factors, starts, strict=False):
        pool[start : start + factor.table.size].reshape(factor.table.shape)[...] = factor.table
    bucket = range(len(factors)), dropped, len(factors)
    plan = plan_buckets(np.array(list(sizes.values())), starts, scopes, [bucket])
    run_buckets(plan, pool, np.array([float(entries)]), semiring, clock or Clock())
    return Factor(kept, pool[starts[-2] :].reshape(shape).copy(), semiring)


def _is_watched(factor: Factor) -> bool:
    return type(factor) is Factor and type(factor.table) is Watched


def add_up(factors: Sequence[Factor], order: Iterable[Hashable], clock: Clock) -> list[Factor]:
    """At most one table in place of any number, with its variables in the given order."""
    total, variables = list(factors[:1]), list(order)
    for first in range(1, len(factors), _INPUTS_AT_ONCE):
        clock.check()
        total = [eliminate([*total, *factors[first : first + _INPUTS_AT_ONCE]], variables, clock)]
    return total


def run_buckets(plan: Buckets, pool: Array, entries: Floats, semiring: Semiring, clock: Clock) -> None:
    """Run every bucket, in slices short enough for the clock and Ctrl-C. `entries` is each one's joint size."""
    run = eliminate_buckets.over(semiring)
    count_operands(int(entries.sum()))
    done = np.concatenate([[0], np.cumsum(entries * np.maximum(1, np.diff(plan.input_start) / _USUAL_INPUTS))])
    call = run.compiled if entries.sum() > _small_joint() and semiring.dtype is not object else run
    begin = 0
    while begin < len(entries):
        end = max(begin + 1, int(np.searchsorted(done, done[begin] + _ENTRIES_BETWEEN_CHECKS, "right")) - 1)
        shares = math.ceil((done[end] - done[begin]) / _ENTRIES_BETWEEN_CHECKS)
        for share in range(shares):
            clock.check()
            call(plan, pool, begin, end, share, shares)
        begin = end


class Combination(Table):
    """Factors whose joint table is not built if all that is asked of it is a marginal, which `fused` then gives."""

    def __init__(
        self, factors: Sequence[Factor], fused: Callable[[Sequence[Factor], frozenset[Hashable]], Any]
    ) -> None:
        self.factors, self._fused = factors, fused

    def __getattr__(self, name: str) -> Any:
        if name == "scope":
            return tuple(dict.fromkeys(variable for factor in self.factors for variable in factor.scope))
        return getattr(combine(*self.factors), name)

    def _combine(self, others: Sequence[Any]) -> Self:
        more = (factor for other in others for factor in (other.factors if isinstance(other, Combination) else [other]))
        return type(self)([*self.factors, *more], self._fused)

    def _marginalize(self, onto: frozenset[Hashable]) -> Any:
        return self._fused(self.factors, onto)

    def _divide(self, other: Any) -> Any:
        return combine(*self.factors) - other

    def _power(self, exponent: Any) -> Any:
        return combine(*self.factors) * exponent

    def _filter(self, total: Any, bound: Any) -> Any:
        return combine(*self.factors)._filter(total, bound)

    def _soft_marginalize(self, onto: frozenset[Hashable], temperature: Any) -> Any:
        return combine(*self.factors)._soft_marginalize(onto, temperature)

    def _map(self, primitive: str, *operands: Any) -> Any:
        return combine(*self.factors)._map(primitive, *operands)

    def _constant(self, value: Any) -> Any:
        return self.factors[0]._constant(value)


class _DoesMore(BaseException):
    """A formula does more than eliminate. This is no `Exception`, so that the formula does not catch it."""


class _Recorded(Table):
    """A table without entries: the combination of the `inputs` with these numbers, or else its marginal `onto`."""

    def __init__(self, scope: Scope, inputs: list[int], onto: frozenset[Hashable] | None = None) -> None:
        self.scope, self.inputs, self.onto = scope, inputs, onto

    def _combine(self, others: Sequence[Any]) -> Any:
        scope, inputs = dict[Hashable, None](), list[int]()
        for table in (self, *others):
            if type(table) is not _Recorded or table.onto is not None:
                raise _DoesMore
            scope |= dict.fromkeys(table.scope)
            inputs += table.inputs
        return _Recorded(tuple(scope), inputs)

    def _marginalize(self, onto: frozenset[Hashable]) -> Any:
        if self.onto is not None:
            raise _DoesMore
        return _Recorded(tuple([variable for variable in self.scope if variable in onto]), self.inputs, onto)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise _DoesMore

    __getattr__ = _divide = _power = _filter = _constant = _map = _soft_marginalize = _refuse


def only_eliminates(formula: Callable[..., Any], scopes: Sequence[Scope], onto: Scope) -> bool:
    """Whether `formula(tables with these scopes, onto)` combines them all, marginalizes onto `onto`, and does no more.

    The formula is traced: it is called on tables without entries. If so, the caller runs the elimination for it.
    """
    try:
        sent = formula([_Recorded(scope, [number]) for number, scope in enumerate(scopes)], onto)
    except (_DoesMore, Exception):  # a true error comes again when the formula runs on numbers
        return False
    return type(sent) is _Recorded and sent.onto == frozenset(onto) and sorted(sent.inputs) == list(range(len(scopes)))
