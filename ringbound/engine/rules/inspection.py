"""What a function's code shows before it runs. Every host therefore finds the same, whatever sites it has."""

import builtins
import contextlib
import dis
import inspect
import math
from collections.abc import Iterator
from numbers import Real
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from ringbound.engine.algebra import operators

_OPERATORS = [each for each in vars(operators).values() if isinstance(each, FunctionType)]
# None of these can tell a traced number from a real one without failing.
_HARMLESS = [math, np, len, zip, range, enumerate, reversed, sum, min, max, abs, list, tuple, map, *_OPERATORS]
_TELLING = ("PUSH_EXC_INFO", "MATCH_", "FORMAT_", "CONVERT_VALUE", "IMPORT_")


def names_in(function: FunctionType) -> set[str]:
    """The attributes, globals and strings that a function names, with those of the functions that it refers to."""
    codes = (code for each in _reached(function) if isinstance(each, FunctionType) for code in _codes(each.__code__))
    return {name for code in codes for name in (*code.co_names, *code.co_consts) if isinstance(name, str)}


def may_tell_placeholders(function: FunctionType) -> bool:
    """Whether it has the means to treat a traced number otherwise than a real one: `isinstance`, `try` and the like."""
    for each in _reached(function):
        if not isinstance(each, FunctionType):
            if not (isinstance(each, Real | np.ufunc) or any(each is harmless for harmless in _HARMLESS)):
                return True
            continue
        for step in (step for code in _codes(each.__code__) for step in dis.get_instructions(code)):
            if step.opname.startswith(_TELLING):
                return True
            attribute = step.argval if step.opname in ("LOAD_ATTR", "LOAD_METHOD") else ""
            is_numpys = attribute in vars(np) and not isinstance(vars(np)[attribute], np.ufunc | Real)
            if attribute.startswith("__") or (is_numpys and attribute not in ("append", "random")):
                return True
    return False


def _reached(function: FunctionType) -> list[Any]:
    """The function and all that it refers to, directly or through other functions and rules than the operators."""
    found: dict[int, Any] = {id(function): function}
    waiting = [function]
    while waiting:
        for value in _referred_to(waiting.pop()):
            value = inspect.getattr_static(value, "function", value)  # a rule stands for its function
            if id(value) not in found and not any(value is operator for operator in _OPERATORS):
                found[id(value)] = value
                waiting += [value] if isinstance(value, FunctionType) else []
    return list(found.values())


def _referred_to(function: FunctionType) -> Iterator[Any]:
    for code in _codes(function.__code__):
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL":
                yield function.__globals__.get(step.argval, getattr(builtins, step.argval, None))
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is still empty
            yield cell.cell_contents
    yield from function.__defaults__ or ()
    yield from (function.__kwdefaults__ or {}).values()


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)
