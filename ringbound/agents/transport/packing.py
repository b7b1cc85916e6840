"""A halo's entries as one stretch of bytes for each neighbour. Both sides know their type and number."""

import itertools
from typing import Any, NamedTuple, Self

import numpy as np

from ringbound.engine.arrays import Array, Ints


def entry_type(array: Array) -> np.dtype[Any]:
    """The type of one entry, which in an array of several axes is a whole row."""
    return array.dtype if array.ndim == 1 else np.dtype((array.dtype, array.shape[1:]))


class Packing(NamedTuple):
    """The positions for all hosts end to end, and which of the bytes of their entries are each host's."""

    positions: Ints
    hosts: list[int]
    stretches: list[slice]

    @classmethod
    def of(cls, shares: list[tuple[int, Ints]], entry_bytes: int) -> Self:
        each = [positions for _, positions in shares]
        ends = [entry_bytes * end for end in itertools.accumulate(map(len, each), initial=0)]
        positions = each[0] if len(each) == 1 else np.concatenate(each) if each else np.empty(0, np.int64)
        return cls(positions, [host for host, _ in shares], list(map(slice, ends, ends[1:])))
