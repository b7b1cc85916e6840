"""From a path to bytes, and from bytes to text, however the file was compressed or saved."""

import codecs
import importlib
import io
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import IO

from ringbound.errors import InputError, UsageError
from ringbound.formats.limits import SizeLimits

FilePath = str | os.PathLike[str]

COMPRESSORS = {".gz": "gzip", ".xz": "lzma", ".bz2": "bz2"}
_SIGNATURES = {"gzip": rb"\x1f\x8b", "lzma": rb"\xfd7zXZ\x00", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)"}
_MARKS = {  # the UTF-32 marks begin like the UTF-16 ones, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")
_NOT_IN_WINDOWS_1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")
_QUOTED = 400
_CHUNK = 1 << 20
_KEPT_UNMEASURED = 1 << 27  # a file that unpacks to more is measured to its end before it is held in memory


class Source:
    """One input file, decompressed. What had to be guessed about it goes to `notes`."""

    def __init__(self, path: FilePath, limits: SizeLimits, notes: list[str]) -> None:
        self.path = None if os.fspath(path) == "-" else os.fspath(path)
        self.name = "standard input" if self.path is None else self.path
        self._notes = notes
        with self.at(None):
            self.data = _decompressed(self._stored(limits), limits)

    @cached_property
    def text(self) -> str:
        """The content, with every line ending in a line feed."""
        text = self._decoded().lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
        if "\0" in text:
            raise self.error(None, "this is not a text file: it holds zero bytes")
        if not text or text.isspace():
            raise self.error(None, "the file is empty")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def each_record(self, add: Callable[[int, list[str]], None], comments: tuple[str, ...]) -> None:
        """Call `add` with the number and the words of each line that is neither blank nor a comment."""
        for number, line in enumerate(self.text.split("\n"), 1):
            if (words := line.split()) and not words[0].startswith(comments):
                try:
                    add(number, words)
                except UsageError as error:
                    commented = any(word in comments or word.startswith(("#", "//")) for word in words[1:])
                    raise self.error(number, f"{error}" + "; a comment needs a line of its own" * commented) from None

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def error(self, place: int | str | None, cause: str) -> InputError:
        """An error at a line number or at a described place."""
        if len(cause) > 2 * _QUOTED:  # a library's message may repeat any amount of the file
            cause = f"{cause[:_QUOTED]}...{cause[-_QUOTED:]}"
        return InputError(self.name, f"line {place}" if isinstance(place, int) else place, cause)

    @contextmanager
    def at(self, place: int | str | None) -> Iterator[None]:
        """Give this file and place to the errors in the block that have none."""
        try:
            yield
        except InputError:
            raise
        except UsageError as error:
            raise self.error(place, str(error)) from None
        except RecursionError:
            raise self.error(place, "this is nested too deeply") from None

    def _stored(self, limits: SizeLimits) -> bytes:
        try:
            if self.path is None:
                return b"".join(_chunks(sys.stdin.buffer, limits))
            with open(self.path, "rb") as file:
                limits.require("bytes", os.fstat(file.fileno()).st_size, "the file has {} bytes")
                return b"".join(_chunks(file, limits))
        except OSError as error:
            raise UsageError(f"cannot be read: {error.strerror or error}") from None

    def _decoded(self) -> str:
        stated = next((name for mark, name in _MARKS.items() if self.data.startswith(mark)), None)
        if wide := re.match(rb"([^\0]\0){2}|(\0[^\0]){2}", self.data):
            stated = stated or ("utf-16-le" if wide[1] else "utf-16-be")
        declared = _XML_ENCODING.match(self.data)
        # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
        if declared and not declared[1].lower().startswith((b"utf-16", b"utf-32")):
            stated = declared[1].decode()
        try:
            return self.data.decode(stated or "utf-8")
        except LookupError:
            raise self.error(1, f"the encoding {stated!r} is unknown") from None
        except UnicodeError as error:
            line = self.data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        partly_utf8 = not self.data.decode("utf-8", "ignore").isascii()
        if not (stated or partly_utf8 or _NOT_IN_WINDOWS_1252.search(self.data)):
            self._notes.append(f"line {line} is not UTF-8, so the text was read as Windows-1252")
            return self.data.decode("cp1252")
        raise self.error(line, f"this is not {(stated or 'utf-8').upper()} text; save the file as UTF-8")


def lines_of(path: FilePath, limits: SizeLimits) -> Iterator[list[str]]:
    """The lines of a file in plain UTF-8, which may be compressed, about a megabyte of them at a time."""
    with open(path, "rb") as file:
        name, length = _compressor_of(file.peek(16)), 0
        module = name and importlib.import_module(name)
        try:
            with module.open(file) if module else nullcontext(file) as stream:
                while start := stream.read(_CHUNK):
                    block = start + stream.readline(min(_KEPT_UNMEASURED, limits.bytes))
                    limits.require("bytes", length := length + len(block), "the content has at least {} bytes")
                    if len(block) >= _CHUNK + _KEPT_UNMEASURED:
                        raise UsageError("a line is too long")
                    yield [line.decode() for line in io.BytesIO(block)]
        except (EOFError, UnicodeError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
            raise UsageError(f"cannot be read: {error}") from None


def _compressor_of(start: bytes) -> str | None:
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, start)), None)


def _chunks(stream: IO[bytes], limits: SizeLimits) -> Iterator[bytes]:
    length = 0
    while chunk := stream.read(_CHUNK):
        length += len(chunk)
        limits.require("bytes", length, "the content has at least {} bytes")
        yield chunk


def _decompressed(data: bytes, limits: SizeLimits) -> bytes:
    if (name := _compressor_of(data)) is None:
        return data
    module = importlib.import_module(name)
    try:
        with module.open(io.BytesIO(data)) as stream:
            content: bytes = stream.read(min(_KEPT_UNMEASURED, limits.bytes + 1))
            if len(content) < min(_KEPT_UNMEASURED, limits.bytes + 1):
                return content
            stream.seek(0)
            length = sum(map(len, _chunks(stream, limits)))
            stream.seek(0)
            return bytes(stream.read(length))
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
        raise UsageError(f"the compressed data is damaged or cut short ({error})") from None
