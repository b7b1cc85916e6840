"""Counting constraint checks where entries are read, so that no algorithm has to say how many it reads."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np

from ringbound.engine.arrays import Array


class Reader(Protocol):
    """A host whose checks are counted: those of kernels, and those of operations on whole factors."""

    def count_checks(self, entries: int) -> None: ...

    def count_operands(self, entries: int) -> None: ...

    def setting_up(self) -> AbstractContextManager[None]: ...


reader = ContextVar[Reader | None]("reader", default=None)  # the simulated agent whose turn it is


def count_operands(entries: int) -> None:
    if host := reader.get():
        host.count_operands(entries)


def count_in_set_up(entries: int) -> None:
    """For what is worked out from the tables once, before a search."""
    host = reader.get()
    with host.setting_up() if host else nullcontext():
        count_operands(entries)


def watched(entries: Array) -> Array:
    """The same entries. On a simulated agent, reading them counts."""
    return entries.view(Watched) if reader.get() else entries


class Watched(np.ndarray[Any, Any]):
    """A view of it costs nothing, and is watched too. Whatever is computed or copied from it is a plain array."""

    def __getitem__(self, where: Any) -> Any:
        found = super().__getitem__(where)
        if not isinstance(found, Watched):
            count_operands(1)
            return found
        return found if np.may_share_memory(np.asarray(found), np.asarray(self)) else _read(found)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return getattr(ufunc, method)(*_read(inputs), **{key: _read(value) for key, value in keywords.items()})

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function in _READ_NOTHING:
            return super().__array_function__(function, types, arguments, keywords)
        return function(*_read(arguments), **{key: _read(value) for key, value in keywords.items()})

    def item(self, *where: Any) -> Any:
        count_operands(1)
        return super().item(*where)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __str__(self) -> str:
        return str(np.asarray(self))


def _read(operand: Any) -> Any:
    if type(operand) in (tuple, list):
        return type(operand)(map(_read, operand))
    if not isinstance(operand, Watched):
        return operand
    count_operands(operand.size)
    return np.asarray(operand)


def _reading(name: str) -> Callable[..., Any]:
    return lambda self, *arguments, **keywords: getattr(_read(self), name)(*arguments, **keywords)


_READ_NOTHING = {np.shape, np.ndim, np.size, np.transpose, np.moveaxis, np.reshape, np.ravel, np.squeeze}
for _name in ("argmax", "argmin", "argsort", "astype", "copy", "dot", "flatten", "tolist", "__float__"):
    setattr(Watched, _name, _reading(_name))
