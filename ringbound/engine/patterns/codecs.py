"""Messages as bytes. No codec loses anything, so results do not depend on which one is used."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Flags, Floats
from ringbound.engine.patterns.received import require
from ringbound.errors import import_extra
from ringbound.semiring import MIN_SUM, Semiring

CodecName = Literal["raw", "sparse", "ppmd"]

_DOUBLE = np.dtype("<f8")
_PPMD_ORDER, _PPMD_MEMORY = 8, 2**24
_COMPRESSED_FUNCTIONS = 2**16  # only constants under PPMd can take less than a bit each


class Codec(NamedTuple):
    """A code for a row of costs. `decode` is told how many there are."""

    encode: Callable[[Floats], bytes]
    decode: Callable[[bytes, int], Floats]


def _encode_raw(costs: Floats) -> bytes:
    return costs.astype(_DOUBLE, copy=False).tobytes()


def _decode_raw(payload: bytes, count: int) -> Floats:
    return np.frombuffer(payload, _DOUBLE, count)


def _encode_sparse(costs: Floats) -> bytes:
    """A bit per entry (is it allowed?), a bit per allowed entry (is it other than 0?), and those others."""
    allowed = costs != np.inf
    others = costs[allowed] != 0
    return np.packbits(allowed).tobytes() + np.packbits(others).tobytes() + _encode_raw(costs[allowed][others])


def _decode_sparse(payload: bytes, count: int) -> Floats:
    allowed, payload = _take_bits(payload, count)
    others, payload = _take_bits(payload, int(allowed.sum()))
    costs = np.where(allowed, 0.0, np.inf)
    costs[np.flatnonzero(allowed)[others]] = _decode_raw(payload, int(others.sum()))
    return costs


def _take_bits(payload: bytes, count: int) -> tuple[Flags, bytes]:
    length = math.ceil(count / 8)
    return np.unpackbits(np.frombuffer(payload, np.uint8, length), count=count).astype(bool), payload[length:]


def _encode_ppmd(costs: Floats) -> bytes:
    encoder = import_extra("pyppmd", "ppmd").Ppmd7Encoder(_PPMD_ORDER, _PPMD_MEMORY)
    return bytes(encoder.encode(_encode_raw(costs)) + encoder.flush())


def _decode_ppmd(payload: bytes, count: int) -> Floats:
    decoder = import_extra("pyppmd", "ppmd").Ppmd7Decoder(_PPMD_ORDER, _PPMD_MEMORY)
    # The decoder stops as soon as its input is used up, even with output pending. The padding is never read.
    return _decode_raw(decoder.decode(payload + bytes(8), _DOUBLE.itemsize * count), count)


CODECS: Mapping[str, Codec] = {
    "raw": Codec(_encode_raw, _decode_raw),
    "sparse": Codec(_encode_sparse, _decode_sparse),
    "ppmd": Codec(_encode_ppmd, _decode_ppmd),
}


def encode_message(functions: Sequence[Factor], separator: Mapping[int, int], codec: Codec) -> bytes:
    """The number of functions, a bit for each function and variable of the separator, and then all their entries.

    Both ends know `separator`, which gives its variables' domain sizes in order.
    """
    mentions = np.array([variable in function.scope for function in functions for variable in separator], bool)
    entries = np.concatenate([function.aligned(list(separator)).ravel() for function in functions] or [np.empty(0)])
    return _encode_number(len(functions)) + np.packbits(mentions).tobytes() + codec.encode(entries)


def decode_message(
    payload: bytes, separator: Mapping[int, int], codec: Codec, semiring: Semiring = MIN_SUM
) -> list[Factor]:
    count, payload = _take_number(payload)
    require(count <= 8 * len(payload) + _COMPRESSED_FUNCTIONS, "it declares more functions than it can hold")
    mentions, payload = _take_bits(payload, count * len(separator))
    shapes = [
        {variable: size for (variable, size), mentioned in zip(separator.items(), row, strict=True) if mentioned}
        for row in mentions.reshape(count, len(separator))
    ]
    ends = np.cumsum([0, *(math.prod(shape.values()) for shape in shapes)])
    entries = codec.decode(payload, int(ends[-1]))
    return [Factor(s, entries[ends[k] : ends[k + 1]].reshape(list(s.values())), semiring) for k, s in enumerate(shapes)]


def encode_values(values: Mapping[int, int], sizes: Mapping[int, int]) -> bytes:
    """The values of the variables in `sizes`, each in as many bytes as the largest domain needs."""
    return np.array([values[variable] for variable in sizes], _position_type(sizes)).tobytes()


def decode_values(payload: bytes, sizes: Mapping[int, int]) -> dict[int, int]:
    values = np.frombuffer(payload, _position_type(sizes)).tolist()
    inside = len(values) == len(sizes) and all(map(operator.lt, values, sizes.values()))
    require(inside, "it holds a value outside its variable's domain")
    return dict(zip(sizes, values, strict=True))


def _position_type(sizes: Mapping[int, int]) -> np.dtype[np.generic]:
    return np.min_scalar_type(max(sizes.values(), default=1) - 1).newbyteorder("<")


def _encode_number(number: int) -> bytes:
    """Seven bits to a byte, the lowest first; the eighth says that more follow."""
    return bytes([number]) if number < 128 else bytes([128 + number % 128]) + _encode_number(number // 128)


def _take_number(payload: bytes) -> tuple[int, bytes]:
    length = 1 + next((index for index, byte in enumerate(payload[:9]) if byte < 128), 9)
    return sum(byte % 128 * 128**index for index, byte in enumerate(payload[:length])), payload[length:]
