"""A kernel runs as plain Python while its work is small, and compiled once that pays.

Both ways run the same function and give the same bits. A tiny problem therefore never waits for Numba.
While a helper process compiles a kernel, Python stands in for it where that is bearable.
Set RINGBOUND_COMPILE to `always` or `never` to force one way.
"""

import contextlib
import functools
import os
import time
import weakref
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ringbound.engine import clock, interrupts
from ringbound.engine.counting import reader
from ringbound.engine.jit import helpers, supply
from ringbound.engine.jit.job import Job, fingerprint, type_of
from ringbound.engine.jit.variant import Variant, in_python
from ringbound.semiring import Semiring

_SMALL_ARGUMENTS = 4000  # array entries; more than this takes Python over 10 ms
_MODEST_ARGUMENTS = 50_000
_PATIENCE_SECONDS = 0.1
_BEARABLE_ARGUMENTS, _BEARABLE_SECONDS = 200_000, 1.0  # beside the seconds that compiling takes


class Kernel:
    """A function over flat arrays. It may call other plain functions, which are compiled with it."""

    def __init__(
        self, function: Any, source: str | None = None, variant: Variant | None = None, compiled_only: bool = False
    ) -> None:
        self.kernel_function, self.source, self.variant = function, source, variant or Variant()
        self.compiled_only = compiled_only
        self.__doc__ = function.__doc__
        self._interpreted: Callable[..., Any] | None = None
        self._interpreted_seconds = 0.0
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self._jobs: dict[Any, tuple[Job, str]] = {}
        self._by_name: dict[str, Callable[..., Any]] = {}
        self._variants: dict[tuple[Any, ...], Kernel] = {self.variant: self}

    def over(self, semiring: Semiring, uniform: int = 0, formula: Callable[..., None] | None = None) -> "Kernel":
        """This kernel in another semiring, perhaps specialised for a uniform graph, and with a formula inside."""
        if (key := (semiring, uniform, formula)) not in self._variants:
            self._variants[key] = type(self)(self.kernel_function, self.source, Variant(*key), self.compiled_only)
        return self._variants[key]

    def __call__(self, *arguments: Any) -> Any:
        if not self._compiled and not self.compiled_only and not self._pays(arguments):
            return self.interpreted(*arguments)
        function = self._compiled.get(fingerprint(arguments)) or self._supplied(arguments, may_stand_in=True)
        with interrupts.hold:  # machine code calls back into Python, and cannot pass an exception on
            return function(*arguments)

    def interpreted(self, *arguments: Any) -> Any:
        """Run as plain Python."""
        if self._interpreted is None:
            self._interpreted = in_python(self.kernel_function, self.variant)
        started = time.thread_time()
        with np.errstate(all="ignore"):
            result = self._interpreted(*arguments)
        self._interpreted_seconds += time.thread_time() - started
        return result

    def compiled(self, *arguments: Any) -> Any:
        """Run compiled however small the arguments are, as a search must."""
        function = self._compiled.get(fingerprint(arguments)) or self._supplied(arguments, may_stand_in=False)
        with interrupts.hold:
            return function(*arguments)

    def prepared(self, *arguments: Any) -> "Prepared":
        """This kernel with its first arguments filled in, for many calls. Their types are looked at only once."""
        return Prepared(self, arguments)

    def bound(self, *arguments: Any) -> Callable[[], Any]:
        """The same with all arguments. Once there is machine code, a call goes straight to it."""

        def until_compiled(*own: Any) -> Any:
            result, function = _tried(self, own)
            if function:
                cast(Any, itself()).__setstate__((function, own, None, None))
            return result

        call = functools.partial(until_compiled, *_with_own_views(arguments))
        itself = weakref.ref(call)
        return call

    def machine_code(self, arguments: tuple[Any, ...]) -> Callable[..., Any] | None:
        """What a call with these arguments has run, if that was compiled. It checks nothing."""
        return self._compiled.get(fingerprint(arguments)) if self._compiled else None

    def _supplied(self, arguments: tuple[Any, ...], may_stand_in: bool) -> Callable[..., Any]:
        started, key = clock.now(), fingerprint(arguments)
        if key not in self._jobs:
            with interrupts.deferred():  # this imports LLVM
                job = Job(self.kernel_function, self.variant, tuple(map(type_of, arguments)), self.compiled_only)
                self._jobs[key] = job, job.name()
        job, name = self._jobs[key]
        function = self._by_name.get(name) or supply.cached(name)
        if function is None and not (may_stand_in and self._bearable(arguments) and supply.has_helpers(name)):
            function = supply.compiled(job, name)
        clock.compilation.loading += clock.now() - started
        if function is None:
            return functools.partial(self._standing_in, job, name)
        self._compiled[key] = self._by_name[name] = function
        return function

    def _standing_in(self, job: Job, name: str, *arguments: Any) -> Any:
        """Run as Python, and order the kernel once it is missed: compiling costs far more than loading."""
        missed = helpers.want_everything() or _size(arguments) > _MODEST_ARGUMENTS
        order = supply.ordered(job, name) if missed else helpers.placed(name)
        with clock.compilation.under_way() if order else contextlib.nullcontext():
            result = self.interpreted(*arguments)
        if self._interpreted_seconds > _PATIENCE_SECONDS and (order := supply.ordered(job, name)):
            order.seconds_lost = max(order.seconds_lost, self._interpreted_seconds)
        return result

    def _bearable(self, arguments: tuple[Any, ...]) -> bool:
        if self.compiled_only or os.environ.get("RINGBOUND_COMPILE") == "always":
            return False
        return self._interpreted_seconds < _BEARABLE_SECONDS and _size(arguments) <= _BEARABLE_ARGUMENTS

    def _pays(self, arguments: tuple[Any, ...]) -> bool:
        if not may_compile() or self.variant.semiring.dtype is object:
            return False
        forced = self._interpreted_seconds > _PATIENCE_SECONDS or os.environ.get("RINGBOUND_COMPILE") == "always"
        return forced or helpers.want_everything() or _size(arguments) > _SMALL_ARGUMENTS


class ReadingKernel(Kernel):
    """A kernel that asks factors. Its result is, or ends with, the entries that they read, and those are counted."""

    def __call__(self, *arguments: Any) -> Any:
        return _counted(super().__call__(*arguments))

    def compiled(self, *arguments: Any) -> Any:
        return _counted(super().compiled(*arguments))

    def machine_code(self, arguments: tuple[Any, ...]) -> Callable[..., Any] | None:
        function = super().machine_code(arguments)
        return function and (lambda *given: _counted(function(*given)))


class Prepared:
    """It has views of its own of the arrays, so their entries may change between calls, but their types cannot."""

    __slots__ = ("_arguments", "_functions", "_kernel")

    def __init__(self, kernel: Kernel, arguments: tuple[Any, ...]) -> None:
        self._kernel, self._arguments = kernel, _with_own_views(arguments)
        self._functions: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *rest: Any, **fields: Any) -> Any:
        """`fields` replace those of the last prepared argument, a named tuple."""
        arguments, key = self._arguments, (*fields, fingerprint((*rest, *fields.values())))
        if fields:
            kind, members = type(arguments[-1]), list(arguments[-1])
            for name, value in fields.items():  # as `_replace` does, in a third of its time
                members[kind._fields.index(name)] = value
            arguments = *arguments[:-1], tuple.__new__(kind, members)
        arguments += rest
        if function := self._functions.get(key):
            return function(*arguments)
        result, function = _tried(self._kernel, arguments)
        if function:
            self._functions[key] = function
        return result


def _tried(kernel: Kernel, arguments: tuple[Any, ...]) -> tuple[Any, Callable[..., Any] | None]:
    """The result, and the machine code if that can be called bare: returning mere numbers, it never calls Python."""
    with interrupts.hold if (function := kernel.machine_code(arguments)) else contextlib.nullcontext():
        result = (function or kernel)(*arguments)
    bare = all(isinstance(each, int | float | None) for each in (result if type(result) is tuple else [result]))
    return result, (function or kernel.machine_code(arguments)) if bare else None


def _with_own_views(argument: Any) -> Any:
    if isinstance(argument, tuple):
        return tuple.__new__(type(argument), map(_with_own_views, argument))
    return argument.view() if isinstance(argument, np.ndarray) else argument


def _counted(result: Any) -> Any:
    if host := reader.get():
        host.count_checks(result[-1] if isinstance(result, tuple) else result)
    return result


def may_compile() -> bool:
    return os.environ.get("RINGBOUND_COMPILE") != "never" and os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")


def kernel(function: Callable[..., Any]) -> Kernel:
    """Mark a function as a kernel."""
    return Kernel(function)


def _size(argument: Any) -> int:
    return sum(map(_size, argument)) if isinstance(argument, tuple) else getattr(argument, "size", 0)
