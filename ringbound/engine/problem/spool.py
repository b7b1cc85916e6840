"""The records of long searches, kept in a temporary file from when they are made until a certificate has them."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ringbound.engine.arrays import Array

_BYTES_IN_MEMORY = 2**24

_folder = ContextVar[str | None]("spool_folder", default=None)


@contextmanager
def spooling_in(folder: str | None) -> Iterator[None]:
    """Spools that are made in the block use this folder. The system's temporary one may be small, or in memory."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def narrowest(numbers: Array) -> Array:
    """Whole numbers as signed little-endian integers of as few bytes as hold them."""
    largest = max(int(numbers.max(initial=0)), -int(numbers.min(initial=0)))
    width = next(width for width in (1, 2, 4, 8) if largest < 2 ** (8 * width - 1))
    return np.ascontiguousarray(numbers, f"<i{width}")


class Spool:
    """A file that is gone once nothing refers to what it keeps, or the process ends."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, dir=_folder.get())  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def keep(self, batches: Iterable[Sequence[Array]]) -> Sequence[Sequence[Array]]:
        """The same batches, to be read as often as needed. If making them fails, none is kept."""
        start, places = self._file.seek(0, os.SEEK_END), []
        try:
            for batch in batches:
                columns = list(map(narrowest, batch))
                places.append((self._file.seek(0, os.SEEK_END), len(batch[0]), [column.dtype for column in columns]))
                for column in columns:
                    self._file.write(column.data)
            self._file.flush()
        except Exception:
            self._file.truncate(start)
            raise
        return _Kept(self, places)

    def read(self, start: int, length: int, types: list[np.dtype[Any]]) -> list[Array]:
        self._file.seek(start)
        return [np.frombuffer(self._file.read(length * each.itemsize), each) for each in types]


class _Kept(Sequence[Sequence[Array]]):
    def __init__(self, spool: Spool, places: list[tuple[int, int, list[np.dtype[Any]]]]) -> None:
        self._spool, self._places = spool, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        places = self._places[index]
        return _Kept(self._spool, places) if isinstance(places, list) else self._spool.read(*places)
