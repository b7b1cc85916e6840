"""Writing a file whole or not at all, and each of several whatever becomes of the others."""

import importlib
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, BinaryIO, TextIO

from ringbound.errors import InputError, RingboundError, UsageError, explained

_SLICE_BYTES = 1 << 16


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output path before the work, rather than lose the work after."""
    target = Path(os.path.realpath(path))
    with naming(path):  # such as a name that is too long
        if _is_device(path):
            return
        if target.is_symlink():
            raise InputError(str(path), None, "cannot be written: its symbolic links form a loop")
    folder = target.parent
    if Path(path).is_dir():
        raise InputError(str(path), None, "cannot be written: it is a folder")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(str(path), None, "cannot be written: its folder is missing or read-only")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only when the block ends without an error."""
    require_writable(path)
    if _is_device(path):  # such as a pipe, which must not be replaced
        with naming(path), io.BufferedWriter(_PatientFile(path, "w")) as device:
            yield device
        return
    target = Path(path).resolve()
    draft = _draft_of(target)
    try:
        with naming(path):
            with io.BufferedWriter(_PatientFile(draft, "x")) as file:
                yield file
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A folder that takes the new name `path` only when the block ends without an error."""
    import shutil

    if os.path.exists(path):
        raise InputError(str(path), None, "cannot be written: it exists already")
    require_writable(path)
    draft = _draft_of(Path(path).resolve())
    try:
        with naming(path):
            draft.mkdir()
            yield draft
            draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def folder_for_drafts(path: str | os.PathLike[str]) -> str | None:
    """The folder of a file that can be written, or None for a device."""
    require_writable(path)
    return None if _is_device(path) else str(Path(path).resolve().parent)


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{os.urandom(8).hex()}.tmp")


class _PatientFile(io.FileIO):
    """A failure to write is raised on closing, so that a full disk does not end the run that is being logged."""

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self._failure is None:
            try:
                return super().write(data)
            except OSError as failure:
                self._failure = failure
        return memoryview(data).nbytes

    def close(self) -> None:
        super().close()
        failure, self._failure = self._failure, None
        if failure:
            raise failure


@contextmanager
def compressing(module: str, file: IO[bytes]) -> Iterator[IO[bytes]]:
    """A stream that writes to `file` through gzip, lzma or bz2."""
    library = importlib.import_module(module)
    # gzip would record the time and the draft's name, so that equal contents gave unequal files.
    stream = library.GzipFile("", "wb", 6, file, 0) if module == "gzip" else library.open(file, "wb")
    with stream, io.BufferedWriter(_InSlices(stream)) as buffered:
        yield buffered


class _InSlices(io.RawIOBase):
    """A compressor hears no signal until it has taken in all that it was given."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._stream.write(memoryview(data).cast("B")[:_SLICE_BYTES])


def _is_device(path: str | os.PathLike[str]) -> bool:
    return Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir()


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put a failure to write down to this file. A reader that has gone away is no fault of it."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(str(path), None, f"cannot be written: {error.strerror or error}") from error


def write_all(*writers: Callable[[], object]) -> None:
    """Call every writer, and only then raise what went wrong with any."""
    failures: list[Exception] = []
    for write in writers:
        try:
            write()
        except (RingboundError, OSError, MemoryError) as failure:
            failures.append(failure)
    if len(worth_telling := [failure for failure in failures if not isinstance(failure, BrokenPipeError)]) > 1:
        raise UsageError("\n".join(map(explained, worth_telling))) from worth_telling[0]
    if failures:
        raise (worth_telling or failures)[0]


@contextmanager
def diverted_output(descriptor: int) -> Iterator[TextIO]:
    """Send this process's standard output elsewhere, even that of C code and of children. Gives the original."""
    _flush_output()
    with open(os.dup(1), "w", encoding="utf-8") as original:
        kept = os.dup(1)  # whoever writes to the original may redirect that too
        try:
            os.dup2(descriptor, 1)
            yield original
        finally:
            _flush_output()
            os.dup2(kept, 1)
            os.close(kept)


def _flush_output() -> None:
    import ctypes

    with suppress(OSError, ValueError):
        if sys.__stdout__:
            sys.__stdout__.flush()
    with suppress(OSError, TypeError):  # Windows has no C library by this name
        ctypes.CDLL(None).fflush(None)
