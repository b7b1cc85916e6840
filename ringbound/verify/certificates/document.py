"""The certificate file, as docs/certificate-format.md describes it. Nothing here decides what a certificate proves."""

import contextlib
import hashlib
import itertools
import json
import os
import re
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import MISSING, Field, dataclass, field, fields, replace
from fractions import Fraction
from pathlib import PurePath
from typing import Any, get_args

import numpy as np

from ringbound.engine.files import atomic_write, compressing
from ringbound.engine.problem import Problem
from ringbound.engine.problem.result import Status
from ringbound.errors import TooLargeError, UsageError
from ringbound.formats.limits import SizeLimits
from ringbound.formats.source import COMPRESSORS, Source, lines_of
from ringbound.verify.certificates.refusals import Damaged, insist

FORMAT, VERSION = "ringbound-certificate", 4
PIECE_FORMAT = "ringbound-piece"
_OPENING, _CLOSING = '"steps": [\n', "]\n}\n"
_LONGEST_HEAD = 40  # lines before the steps
# From version 4, the most that is read a step at a time, and the most that is read whole once that has failed.
_STREAMED, _WHOLE = SizeLimits(bytes=2**36), SizeLimits(bytes=2**26)


@dataclass(frozen=True)
class Certificate:
    """The keys of the file. `status`, `value` and `bound` are claims, and the rest is the evidence for them.

    A key that came with a later version says `since` which, and has a default that means what the versions before did.
    """

    problem: str
    status: Status
    value: float | None
    bound: float | None
    assignment: list[int] | None
    scale: int
    clusters: list[list[int]]
    steps: Iterable[list[Any]]
    version: int = 1
    expanded: bool = field(default=False, metadata={"since": 2})
    plan: list[int] | None = field(default=None, metadata={"since": 4})
    switch_cost: float = field(default=0.0, metadata={"since": 4})
    max_changes: int | None = field(default=None, metadata={"since": 4})


def _keys(version: int) -> list[Field[Any]]:
    return [key for key in fields(Certificate) if key.metadata.get("since", 1) <= version]


def fingerprint(problem: Problem) -> str:
    """A hash of all that decides the optimum. Names, owners and the sharing of tables do not."""
    cap = "none" if problem.cap is None else Fraction(problem.cap)
    digest = hashlib.sha256(f"{problem.sense} {cap} {problem.variable_count} {problem.factor_count}\n".encode())
    for numbers in (problem.sizes, np.diff(problem.scope_start), problem.scope_variables):
        digest.update(numbers.astype("<i8").tobytes())
    entries = (problem.values + 0.0).astype("<f8").data  # the sum turns -0.0 into 0.0
    for start, size in zip(problem.table_start.tolist(), problem.table_sizes.tolist(), strict=True):
        digest.update(entries[start : start + size])
    for diagram, arrays in zip(problem.diagrams, problem.layers, strict=True):
        digest.update(f"diagram {len(diagram.scope)}\n".encode())
        for row in (diagram.scope, arrays.classes, arrays.widths, arrays.class_of, arrays.targets):
            digest.update(np.asarray(row, "<i8").tobytes())
        digest.update((arrays.weights + 0.0).astype("<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def save(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    members = {key.name: getattr(certificate, key.name) for key in _keys(certificate.version)}
    save_object({"format": FORMAT, "version": certificate.version} | members, path)


def save_object(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    compressor = COMPRESSORS.get(PurePath(path).suffix.lower())
    with atomic_write(path) as file, contextlib.ExitStack() as stack:
        stream = stack.enter_context(compressing(compressor, file)) if compressor else file
        for line in _lines(content):
            stream.write(line.encode())


def _lines(content: dict[str, Any]) -> Iterator[str]:
    """A line for each key and for each step."""
    compact = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
    yield "{\n"
    for key, member in content.items():
        if key != "steps":
            yield f'"{key}": {compact(member)},\n'
    yield '"steps": ['
    for number, step in enumerate(content["steps"]):
        yield (",\n" if number else "\n") + compact(step)
    yield "\n]\n}\n"


class OtherLayout(Exception):
    """A file is not laid out as `save` does it, so it has to be read whole."""


def streamed(path: str | os.PathLike[str]) -> Certificate:
    """A certificate whose steps are read from the file, one at a time, whenever they are gone through."""
    steps = _StoredSteps(path)
    with contextlib.closing(steps.lines()) as lines:
        head = list(itertools.islice(itertools.takewhile(_OPENING.__ne__, lines), _LONGEST_HEAD + 1))
    steps.may_be_long = any(re.fullmatch(r'"version": ([4-9]|[1-9]\d+),\n', line) for line in head)
    if len(head) > _LONGEST_HEAD:
        raise steps.fault(None, "the steps are not found")
    try:
        return replace(_parsed("".join(head) + _OPENING + _CLOSING), steps=steps)
    except Damaged as damage:
        raise steps.fault(*damage.args) from None


class _StoredSteps:
    """Every pass must read the same file, since only the first looks at whether the steps are well formed."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if os.fspath(path) == "-" or not os.path.isfile(path):
            raise OtherLayout
        self._path, self.may_be_long = path, False
        self._first_seen = self._state()

    def __iter__(self) -> Iterator[list[Any]]:
        decode = json.JSONDecoder(object_pairs_hook=_without_repeats).decode
        with contextlib.closing(self.lines()) as lines:
            line = next(lines, "") if _OPENING in lines else ""
            goes_on, number = line != "]\n", 1
            while goes_on:
                try:
                    step = decode(line.removesuffix(",\n"))
                except (ValueError, RecursionError):
                    raise self.fault(f"step {number}", "is damaged or cut short") from None
                yield step
                goes_on, line, number = line.endswith(",\n"), next(lines, ""), number + 1
            if line + "".join(itertools.islice(lines, 2)) != _CLOSING:
                raise self.fault(f"step {number - 1}", "is followed by neither a step nor the end")

    def lines(self) -> Generator[str, None, None]:
        try:
            for lines in lines_of(self._path, _STREAMED if self.may_be_long else SizeLimits()):
                insist(self._state() == self._first_seen, None, "the file changed while it was being read")
                yield from lines
        except TooLargeError:
            raise self.fault(None, f"passes the limit of {_STREAMED.bytes:,} bytes") from None
        except (UsageError, OSError) as error:
            raise self.fault(None, str(error)) from None

    def fault(self, place: str | None, cause: str) -> Exception:
        """A short file may just be laid out otherwise. A long one is not read whole to find that out."""
        try:
            deque(lines_of(self._path, _WHOLE) if self.may_be_long else (), 0)
        except TooLargeError:
            return Damaged(place, f"{cause}; past {_WHOLE.bytes:,} bytes, each key and step must keep its own line")
        except (UsageError, OSError):
            pass
        return OtherLayout()

    def _state(self) -> tuple[int, ...]:
        found = os.stat(self._path)
        return found.st_ino, found.st_size, found.st_mtime_ns


def read(path: str | os.PathLike[str]) -> Certificate:
    return _parsed(Source(path, SizeLimits(), []).text)


def json_object(text: str, kind: str, called: str, latest: int) -> dict[str, Any]:
    """The keys of a file whose `format` is `kind`, and whose version is at most `latest`."""
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise Damaged(f"line {error.lineno}", f"not a {called}, or cut short: {error.msg}") from error
    except (ValueError, RecursionError) as error:
        raise Damaged(None, f"not a {called}: it cannot be read as JSON") from error
    found = content.get("format") if isinstance(content, dict) else None
    if found != kind and found in (FORMAT, PIECE_FORMAT):
        wanted = "the problem's file" if found == FORMAT else "the folder of its agent or its team"
        raise Damaged(None, f"not a {called}: a {found} is checked against {wanted}")
    insist(found == kind, None, f"not a Ringbound {called}")
    version = content.get("version")
    insist(type(version) is int and version > 0, "version", "must be a whole number from 1")
    insist(version <= latest, "version", f"{version} needs a later Ringbound; this one reads up to {latest}")
    return dict(content)


def _parsed(text: str) -> Certificate:
    content = json_object(text, FORMAT, "certificate", VERSION)
    version = content["version"]
    for known in _keys(version):
        insist(known.name in content or known.default is not MISSING, known.name, "is missing")
    content = {known.name: content[known.name] for known in _keys(version) if known.name in content}
    insist(isinstance(content["problem"], str), "problem", "must be a hash")
    insist(content["status"] in get_args(Status), "status", f"must be one of {', '.join(get_args(Status))}")
    for key in ("value", "bound"):
        number = content[key]
        insist(number is None or (type(number) in (int, float) and abs(number) < 1e300), key, "must be a number")
    insist(type(content["scale"]) is int and content["scale"] > 0, "scale", "must be a whole number from 1")
    for key in ("clusters", "steps"):
        insist(isinstance(content[key], list), key, "must be a list")
    insist(type(content.get("expanded", False)) is bool, "expanded", "must be true or false")
    return Certificate(**content)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A reader of the file might go by the first of two claims, and the checker by the last."""
    insist(len(dict(pairs)) == len(pairs), None, "a key appears twice")
    return dict(pairs)
