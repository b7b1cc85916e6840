"""Payloads as bytes. Decoding builds plain data, and never imports or runs anything.

A value is one tag byte and its content. Whole numbers take seven bits a byte, floats eight bytes, and arrays their
entries after a short header.
"""

import math
import struct
import sys
import zlib
from typing import Any

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.patterns.received import Malformed
from ringbound.errors import UsageError
from ringbound.semiring import SEMIRINGS

_NONE, _FALSE, _TRUE, _INT, _FLOAT, _TEXT, _BYTES, _ARRAY, _FACTOR, _RECORD, _DICT = range(11)
_COLLECTIONS: dict[type, int] = {tuple: 11, list: 12, set: 13, frozenset: 14}
_COLLECTION_OF = {tag: kind for kind, tag in _COLLECTIONS.items()}
_SMALL = 32  # the tags from here on are the numbers from 0 on
_DOUBLE = struct.Struct("<d")
_DTYPES = [np.dtype(code) for code in ("<f8", "<i8", "?", "<f4", "<f2", "<i4", "<i2", "i1", "<u8", "<u4", "<u2", "u1")]
_DTYPE_CODES = {dtype: code for code, dtype in enumerate(_DTYPES)}
_LONGEST_NUMBER = 2**14  # bits; reading a number takes time in the square of its length
_records: dict[bytes, Any] = {}


class Raw(bytes):
    """A payload that was bytes already, and travels as it is. The envelope says so."""


def encode(payload: Any) -> bytes:
    if isinstance(payload, bytes):
        return Raw(payload)
    out = bytearray()
    _write(out, payload)
    return bytes(out)


def immutable_size(payload: Any) -> int:
    """The length of the encoding of None, a number or nested tuples of those, which need no copy. Otherwise -1."""
    if type(payload) is not tuple:
        return max(immutable_size((payload,)) - 2, -1)
    size = 2 if len(payload) < 128 else 1 + (len(payload).bit_length() + 6) // 7
    for member in payload:
        if (kind := type(member)) is int:
            bits = (member if member >= 0 else ~member).bit_length()
            size += 1 if 0 <= member < 256 - _SMALL else 2 + bits // 7
        elif kind is float:
            size += 9
        elif kind is tuple and (inner := immutable_size(member)) > 0:
            size += inner
        elif member is None or kind is bool:
            size += 1
        else:
            return -1
    return size


def decode(data: bytes, most_items: int = sys.maxsize) -> Any:
    """Any bytes give a payload or raise `Malformed`. An item can take 100 times its bytes, hence `most_items`."""
    if type(data) is Raw:
        return bytes(data)
    try:
        payload, end = _read(data, 0, [most_items])
    except (LookupError, ValueError, TypeError, OverflowError, RecursionError, struct.error, UsageError) as error:
        raise Malformed(f"it cannot be decoded ({type(error).__name__})") from None
    if end != len(data):
        raise Malformed("it is cut short" if end > len(data) else "it goes on past its end")
    return payload


def _write(out: bytearray, value: Any) -> None:
    kind = type(value)
    if kind is float:
        out.append(_FLOAT)
        out += _DOUBLE.pack(value)
    elif kind is int:
        if 0 <= value < 256 - _SMALL:
            out.append(_SMALL + value)
        else:
            _write_number(out, _INT, 2 * value if value >= 0 else 2 * ~value + 1)
    elif kind in _COLLECTIONS:
        _write_number(out, _COLLECTIONS[kind], len(value))
        for member in value:
            if type(member) is int and 0 <= member < 256 - _SMALL:  # the commonest, without a call
                out.append(_SMALL + member)
            else:
                _write(out, member)
    elif value is None or kind is bool:
        out.append(_NONE if value is None else _TRUE if value else _FALSE)
    elif isinstance(value, np.ndarray) and value.dtype in _DTYPE_CODES:
        out += bytes((_ARRAY, _DTYPE_CODES[value.dtype]))
        _write(out, value.shape)
        out += value.tobytes()
    elif isinstance(value, np.generic) and value.dtype in _DTYPE_CODES:
        _write(out, value.item())
    elif isinstance(value, dict):
        _write_number(out, _DICT, len(value))
        for key, member in value.items():
            _write(out, key)
            _write(out, member)
    elif isinstance(value, str | bytes):
        content = value.encode(errors="surrogatepass") if isinstance(value, str) else value
        _write_number(out, _TEXT if isinstance(value, str) else _BYTES, len(content))
        out += content
    elif isinstance(value, Factor) and value.semiring in SEMIRINGS.values():
        out += bytes((_FACTOR, list(SEMIRINGS.values()).index(value.semiring)))
        _write(out, (value.scope, value.table))
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        out.append(_RECORD)
        out += _remember(kind)
        _write(out, tuple(value))
    else:
        what = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else f"a {kind.__name__}"
        raise UsageError(
            f"a message cannot carry {what}; it holds None, numbers, text, bytes, arrays of numbers, factors, "
            "and tuples, named tuples, lists, sets and dicts of those"
        )


def _write_number(out: bytearray, tag: int, number: int) -> None:
    out.append(tag)
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)


def _read(data: bytes, at: int, allowance: list[int]) -> tuple[Any, int]:
    tag = data[at]
    at += 1
    if tag >= _SMALL:
        return tag - _SMALL, at
    if tag == _FLOAT:
        return _DOUBLE.unpack_from(data, at)[0], at + 8
    if tag <= _TRUE:
        return (None, False, True)[tag], at
    if _ARRAY <= tag <= _RECORD:
        return _read_object(data, tag, at, allowance)
    number = shift = 0
    while data[at] > 127:
        number, shift, at = number | (data[at] & 127) << shift, shift + 7, at + 1
        if shift > _LONGEST_NUMBER:
            raise Malformed("it holds a number that is too long")
    number, at = number | data[at] << shift, at + 1
    if tag == _INT:
        return ~(number >> 1) if number & 1 else number >> 1, at
    if tag in (_TEXT, _BYTES):
        content = data[at : at + number]
        return content.decode(errors="surrogatepass") if tag == _TEXT else content, at + number
    members: list[Any] = []
    allowance[0] -= number
    if allowance[0] < 0:
        raise Malformed("it holds too many items")
    for _ in range(2 * number if tag == _DICT else number):
        if (member := data[at] - _SMALL) >= 0:
            at += 1
        else:
            member, at = _read(data, at, allowance)
        members.append(member)
    return dict(zip(members[::2], members[1::2], strict=True)) if tag == _DICT else _COLLECTION_OF[tag](members), at


def _read_object(data: bytes, tag: int, at: int, allowance: list[int]) -> tuple[Any, int]:
    if tag == _ARRAY:
        shape, start = _read(data, at + 1, allowance)
        if type(shape) is not tuple or len(shape) > 64 or not all(type(size) is int and size >= 0 for size in shape):
            raise Malformed("it holds an array without a shape")
        array = np.frombuffer(data, _DTYPES[data[at]], math.prod(shape), start).reshape(shape).copy()
        return array, start + array.nbytes
    if tag == _FACTOR:
        content, end = _read(data, at + 1, allowance)
        if type(content) is not tuple or list(map(type, content)) != [tuple, np.ndarray]:
            raise Malformed("it holds a factor without a scope and a table")
        return Factor(content[0], content[1], list(SEMIRINGS.values())[data[at]]), end
    if data[at : at + 4] not in _records:
        for known in tuple.__subclasses__():
            if hasattr(known, "_fields"):
                _remember(known)
    kind, (fields, end) = _records[data[at : at + 4]], _read(data, at + 4, allowance)
    if type(fields) is not tuple or len(fields) != len(kind._fields):
        raise Malformed(f"it holds a {kind.__name__} with other fields")
    return tuple.__new__(kind, fields), end  # not the class's own constructor, which could be any code


def _remember(kind: type) -> bytes:
    """The four bytes that stand for a class of named tuples."""
    name = zlib.crc32(f"{kind.__module__}.{kind.__qualname__}".encode()).to_bytes(4)
    _records[name] = kind
    return name
