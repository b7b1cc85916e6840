"""Compiling a job with Numba."""

import hashlib
import importlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.errors import NumbaError

from ringbound.engine.jit import cache, intrinsics, machine_code
from ringbound.engine.jit.job import NUMBA_OPTIONS, ArrayType, Job, TupleType, loads_without_numba, named
from ringbound.engine.jit.variant import Variant, rebuilt
from ringbound.errors import UsageError
from ringbound.semiring import SEMIRINGS

_callees: dict[str, Any] = {}
_can_save = True


def compiled(job: Job, name: str) -> tuple[Callable[..., Any], bytes]:
    """The function, and its entry for the cache. That is empty if it has gone through Numba's own cache instead."""
    global _can_save
    with _enabled():
        if _can_save and loads_without_numba() and not cache.read(f"{name}.py"):
            dispatcher, function = _compile(job, _for_numba(job, name), cache=False)
            try:
                machine_code.loaded(entry := machine_code.saved(dispatcher))
                return function, entry
            except Exception as error:
                logging.getLogger("ringbound").debug("cannot save %s: %r", name, error)
                _can_save = False
        return _through_numbas_cache(job, name), b""


@contextmanager
def _enabled() -> Iterator[None]:
    """A search must be compiled, even where NUMBA_DISABLE_JIT keeps all else in Python."""
    settings: Any = numba.config
    before, settings.DISABLE_JIT = settings.DISABLE_JIT, False
    try:
        yield
    finally:
        settings.DISABLE_JIT = before


def _through_numbas_cache(job: Job, name: str) -> Callable[..., Any]:
    """The slower way, by Numba's public interface alone. The entry is then the checksum of Numba's files.

    Numba misses edits to callees, and mixes up signatures that two processes store at once. So each job gets a source
    file of its own, under its name.
    """
    function, source = _for_numba(job, name), cache.cache_folder() / f"{name}.py"
    function.__code__ = function.__code__.replace(co_filename=str(source), co_firstlineno=1)
    try:
        if not source.exists():
            source.parent.mkdir(parents=True, exist_ok=True)
            source.touch()
            os.utime(source, (0, 0))  # Numba compares the time, which must not depend on who wrote last
        folder = Path(numba.njit(cache=True)(function).stats.cache_path)
        if (intact := cache.read(source.name)) != _digest_of_files(folder, name):
            for file in folder.glob(f"{name}.*.nb?"):
                file.unlink(missing_ok=True)
        result = _compile(job, function, cache=True)[1]
    except (OSError, RuntimeError):  # each means that the folder cannot be written
        return _compile(job, function, cache=False)[1]
    with suppress(OSError):
        if (digest := _digest_of_files(folder, name)) != intact:
            cache.write(source.name, digest)
    return result


def _digest_of_files(folder: Path, name: str) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(folder.glob(f"{name}.*.nb?")))).digest()


def _compile(job: Job, function: FunctionType, cache: bool) -> tuple[Any, Callable[..., Any]]:
    dispatcher: Any = numba.njit(**NUMBA_OPTIONS, cache=cache)(function)
    try:
        return dispatcher, dispatcher.compile(tuple(map(_numba_type, job.types)))
    except NumbaError as error:
        if job.variant.semiring in SEMIRINGS.values():
            raise
        raise UsageError(f"Numba cannot compile the {job.variant.semiring.name} semiring: {error}") from error


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, ArrayType):
        return numba.types.Array(numba.from_dtype(kind.dtype), kind.ndim, kind.layout, readonly=kind.readonly)
    if isinstance(kind, TupleType):
        return numba.types.BaseTuple.from_types([_numba_type(member) for member in kind.members], kind.kind)
    return numba.typeof(kind()) if isinstance(kind, type) else kind


def _for_numba(job: Job, name: str) -> FunctionType:
    """The job's function, with its callees ready for Numba. Names keep variants' symbols apart within a process."""
    function = job.function
    if job.vectors:
        vectors = importlib.import_module("ringbound.engine.jit.simd").PRIMITIVES
        function = FunctionType(function.__code__, function.__globals__ | vectors, closure=function.__closure__)
    variant = job.variant
    copy = rebuilt(function, variant.primitives | intrinsics.INTRINSICS, lambda each: _callee(each, variant.of(each)))
    copy.__qualname__ = name
    return copy


def _callee(function: FunctionType, variant: Variant) -> Any:
    if (name := named(function, variant)) not in _callees:
        inlined = numba.njit(**NUMBA_OPTIONS, no_cpython_wrapper=True, forceinline=True)
        _callees[name] = inlined(_for_numba(Job(function, variant, ()), name))
    return _callees[name]
