"""Answers go to standard output, and everything else to standard error."""

import itertools
import json
import logging
import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ringbound.engine.files import diverted_output, naming
from ringbound.errors import InputError
from ringbound.report.text import plain

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem

_json_streams: list["_Patient"] = []


class _Patient:
    """A stream that keeps its first failure for later, and from then on writes to nowhere."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        with self._bearing():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._bearing():
            self._stream.flush()

    def report(self) -> None:
        self.flush()
        if self.failure:
            with naming("standard output"):
                raise self.failure

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _bearing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # or the flush at exit complains again
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def patient_streams() -> Iterator[None]:
    """A full or closed stream costs no other output. A failure of standard output is raised at the end."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with open(os.devnull, "w", encoding="utf-8") as nowhere:
        answers: Any = _Patient(sys.stdout or nowhere)
        remarks: Any = _Patient(sys.stderr or nowhere)
        try:
            with redirect_stdout(answers), redirect_stderr(remarks):
                yield
        except SystemExit:
            answers.report()
            raise


@contextmanager
def only_json() -> Iterator[None]:
    """Send all that is printed, by a user's rule, a C library or a worker, to standard error, except `print_json`."""
    answers = sys.stdout
    with diverted_output(2) as original, redirect_stdout(sys.stderr):
        try:
            diverted = answers.fileno() == 1
        except OSError:
            diverted = False
        _json_streams.append(stream := _Patient(original if diverted else answers))
        try:
            yield
        finally:
            _json_streams.pop()
            stream.report()


def print_json(answer: Mapping[str, Any]) -> None:
    """Print strict JSON: an infinite number becomes null."""
    print(json.dumps(_strict(answer), allow_nan=False, default=str), file=_json_streams[-1], flush=True)


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _strict(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(member) for member in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def remark(message: str) -> None:
    with suppress(OSError):
        print("\n".join(map(plain, message.split("\n"))), file=sys.stderr)


def save_counterexample(problem: "Problem", file: str | None) -> str | None:
    """Without a name from the user nothing is overwritten, and a folder that cannot be written costs only the file."""
    from ringbound.formats.saving import save

    if file is None:
        names = (f"counterexample{f'-{count}' * (count > 1)}.yaml" for count in itertools.count(1))
        file = next(name for name in names if not Path(name).exists() and not Path(name).is_symlink())
    try:
        for loss in save(problem, file):
            remark(f"note: {file}: {loss}")
    except InputError as error:
        remark(f"note: {error}")
        return None
    return file


class Remarks(logging.Handler):
    """Prints the library's warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        remark(record.getMessage())
