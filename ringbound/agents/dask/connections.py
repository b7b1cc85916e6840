"""Connections between the driver and the workers, and among workers, over Dask's own transport and so with its TLS."""

import asyncio
import contextlib
import io
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from ringbound.engine.problem.part import Part
from ringbound.semiring import SEMIRINGS, Semiring

BEAT_SECONDS = 0.1
Note = tuple[Any, ...]


class Connection:
    """One connection, in the event loop that made it. Any thread may `put` notes, which are written in order."""

    def __init__(self, comm: Any) -> None:
        self._comm, self._loop, self._outgoing = comm, asyncio.get_running_loop(), asyncio.Queue[Note]()

    def put(self, *note: Any) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed, which `serve` reports
            self._loop.call_soon_threadsafe(self._outgoing.put_nowait, note)

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._comm.abort)

    async def serve(self, hear: Callable[[Note], None], beat: Callable[[], Note] | None = None) -> None:
        """Write, read, and send a sign of life now and then, until either side closes the connection."""
        jobs = [self._write(), self._read(hear), *([self._beat(beat)] if beat else [])]
        tasks = [asyncio.ensure_future(job) for job in jobs]
        try:
            with contextlib.suppress(OSError):
                await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            self._comm.abort()

    def serve_in_background(
        self, hear: Callable[[Note], None], ended: Callable[[], None], beat: Callable[[], Note] | None = None
    ) -> None:
        self._serving = asyncio.ensure_future(self.serve(hear, beat))
        self._serving.add_done_callback(lambda _: ended())

    async def _write(self) -> None:
        while True:
            notes = [await self._outgoing.get()]
            notes += [self._outgoing.get_nowait() for _ in range(self._outgoing.qsize())]
            await self._comm.write(notes)

    async def _read(self, hear: Callable[[Note], None]) -> None:
        while True:
            for note in await self._comm.read():
                hear(note)

    async def _beat(self, beat: Callable[[], Note]) -> None:
        while True:
            await asyncio.sleep(BEAT_SECONDS)
            self._outgoing.put_nowait(beat())


def pickled(value: Any, part: Part | None = None) -> bytes:
    """Code and reports travel as Dask's tasks and results do. The other side has its own `part` and semirings."""

    class _PartPickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, member: Any) -> str | None:
            if isinstance(member, Semiring):
                return next((name for name, semiring in SEMIRINGS.items() if semiring is member), None)
            return "part" if part is not None and member is part else None

    file = io.BytesIO()
    _PartPickler(file).dump(value)
    return file.getvalue()


def unpickled(data: bytes, part: Part | None = None) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return part if name == "part" else SEMIRINGS[name]

    return Unpickler(io.BytesIO(data)).load()
