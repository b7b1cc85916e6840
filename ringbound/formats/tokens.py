"""A text of numbers as one array, with the way back from a number to its line."""

import itertools
import math
import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ringbound.engine.arrays import Array, Flags, Floats, Ints, reduce_rows, row_of_entry
from ringbound.errors import InputError
from ringbound.formats.numbers import DECIMAL, quoted
from ringbound.formats.source import Source

LARGEST = 2**63 - 1
FRACTION = -(2**63)  # stands among integers for a decimal number, whose digits `Tokens.word` has

_NOT_INTEGER = re.compile(r"(?<!\S)(?![+-]?[0-9]+(?!\S))\S")
_REAL = r"[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)"
_NOT_REAL = re.compile(rf"(?<!\S)(?!{_REAL}(?!\S))\S", re.IGNORECASE | re.ASCII)
_LOOSE_SIGNS = [re.compile(rf"\{sign}(?:(?![0-9])|(?<=\S.))") for sign in "+-"]
_GLUED_KEYWORD = re.compile(r"(?<=[0-9])(?=-1\s+[a-z<>=])")  # toulbar2 itself writes "29-1 alldiff"
_SPACE = re.compile(r"\s")
_PIECE = 1 << 20


class Tokens:
    """The words of a file from an offset on. `numbers` holds those before the first word that is no number.

    An integer too large for 64 bits is stored as `LARGEST` with its sign; `word` still has its digits.
    """

    def __init__(self, source: Source, offset: int = 0, *, reals: bool = False) -> None:
        self.source, self._offset, self._text = source, offset, source.text[offset:]
        if not self._text.isascii() or any(space in self._text for space in "\x1c\x1d\x1e\x1f"):
            self._text = re.sub(r"[^\S\n]", " ", self._text)
        numbers = _reals(self._text) if reals else _integers(self._text)
        self.stray: str | None = None  # the first word that is no number
        if numbers is None:
            self._text = self._text if reals else _GLUED_KEYWORD.sub(" ", self._text)
            stray = (_NOT_REAL if reals else _NOT_INTEGER).search(self._text)
            assert stray is not None
            self.stray = self._text[stray.start() :].split(maxsplit=1)[0]
            numbers = (_reals if reals else _integers)(self._text[: stray.start()])
            assert numbers is not None
        self.numbers: Array = numbers
        if not reals:
            self._restore_signs(numbers)

    def _restore_signs(self, numbers: Array) -> None:
        """NumPy drops the sign of what overflows."""
        if re.search("-[0-9]{19}", self._text):
            extreme = np.flatnonzero((numbers == LARGEST) | (numbers < -LARGEST))
            numbers[[index for index in extreme.tolist() if self.word(index)[0] == "-"]] = -LARGEST

    def resume(self, index: int) -> None:
        """Let `numbers` run on from `index` to the next word that is no number. Such words before it count as 0."""
        numbers, strays = self._past_strays
        following = int(strays.searchsorted(index))
        self.numbers = numbers[: strays[following]] if following < len(strays) else numbers
        self.stray = self.word(len(self)) if following < len(strays) else None

    @cached_property
    def _past_strays(self) -> tuple[Array, Ints]:
        stray = re.compile(_NOT_INTEGER.pattern + r"\S*")
        numbers = _integers(stray.sub("0", self._text))
        assert numbers is not None
        self._restore_signs(numbers)
        words = {found.start(): found[0] for found in stray.finditer(self._text)}
        indices = self._edges[0].searchsorted(list(words))
        decimal = np.array([bool(DECIMAL.fullmatch(word)) for word in words.values()], bool)
        numbers[indices[decimal]] = [_whole(word) for word in itertools.compress(words.values(), decimal)]
        return numbers, indices[~decimal]

    def following(self, index: int) -> tuple[str, bool] | None:
        """The word at `index`, if there is one, and whether it is on the line of the one before."""
        starts, ends = self._edges
        return (
            (self.word(index), "\n" not in self._text[ends[index - 1] : starts[index]]) if index < len(starts) else None
        )

    def __len__(self) -> int:
        return len(self.numbers)

    def word(self, index: int) -> str:
        starts, ends = self._edges
        return self._text[starts[index] : ends[index]]

    def error(self, index: int, cause: str) -> InputError:
        starts, _ = self._edges
        offset = int(starts[min(index, len(starts) - 1)]) if len(starts) else 0
        return self.source.error(self.source.line_at(self._offset) + self._text.count("\n", 0, offset), cause)

    def missing(self, what: str) -> InputError:
        """The error for having run out of numbers."""
        if self.stray is None:
            return self.error(len(self), f"the file ends before {what}")
        kind = "a whole number" if self.numbers.dtype.kind == "i" else "a number"
        return self.error(len(self), f"expected {kind} for {what}, but found {quoted(self.stray)}")

    def count(self, index: int, what: str) -> int:
        """The number at `index`, which is whole and not negative."""
        if index >= len(self):
            raise self.missing(what)
        number = self.numbers[index].item()
        if not 0 <= number < math.inf or number != int(number):
            raise self.error(index, f"{what} must be a whole number from 0 up, not {quoted(self.word(index))}")
        return int(number)

    def insist(self, holds: Flags, indices: Ints, complaint: str) -> None:
        """Complain about the first of the words at `indices` that fails. The word goes in place of {}."""
        if not holds.all():
            index = int(indices[~holds].min())
            raise self.error(index, complaint.format(self.word(index)[:60]))

    def sizes(self, index: int, count: int) -> Ints:
        """The domain sizes that start at `index`."""
        if index + count > len(self):
            raise self.missing(f"the sizes of all {count:,} domains")
        sizes = self.numbers[index : index + count]
        valid = (sizes >= 1) & (sizes == np.floor(sizes))
        self.insist(valid, index + np.arange(count), "a domain size must be a whole number from 1 up, not {}")
        return np.asarray(np.minimum(sizes, 2**62), np.int64)

    def scopes(self, indices: Ints, scope_start: Ints, variable_count: int) -> Ints:
        """The variables at `indices`, which `scope_start` cuts into scopes."""
        variables = self.numbers[indices]
        known = (variables >= 0) & (variables < variable_count) & (variables == np.floor(variables))
        self.insist(known, indices, f"there is no variable {{}}: the file has {variable_count:,}, counted from 0")
        keys = row_of_entry(scope_start) * variable_count + variables.astype(np.int64)
        order = np.argsort(keys, kind="stable")
        self.insist(np.diff(keys[order]) > 0, indices[order[1:]], "variable {} is twice in one scope")
        return variables.astype(np.int64)

    def finish(self, index: int, what: str) -> None:
        """Insist that nothing follows, since a count that is too small would silently drop the rest."""
        if index < len(self) or self.stray is not None:
            raise self.error(index, f"found {quoted(self.word(index))} after {what}")

    @cached_property
    def _edges(self) -> tuple[Ints, Ints]:
        """Where each word starts and ends."""
        codes = np.frombuffer(f" {self._text} ".encode("ascii", "replace"), np.uint8)
        blank = (codes == 32) | ((codes >= 9) & (codes <= 13))
        edges = np.flatnonzero(blank[1:] != blank[:-1])
        return edges[::2], edges[1::2]


def tuple_counts(axes: Ints, scope_start: Ints) -> Floats:
    """The size of each table, in floating point so that an absurd one cannot wrap round to a small one."""
    with np.errstate(over="ignore"):
        return reduce_rows(np.multiply, axes.astype(float), scope_start, 1)


def _whole(word: str) -> int:
    """2.0 is 2."""
    whole, _, fraction = word.partition(".")
    return int(whole) if whole.lstrip("+-").isdigit() and len(whole) < 16 and not fraction.strip("0") else FRACTION


def _integers(text: str) -> Array | None:
    data = text.encode("ascii", "replace")
    if data.translate(None, b"0123456789+- \t\n\v\f") or any(sign.search(text) for sign in _LOOSE_SIGNS):
        return None
    return np.fromstring(data, np.int64, sep=" ") if data and not data.isspace() else np.empty(0, np.int64)


def _reals(text: str) -> Array | None:
    if not text.isascii() or "_" in text:
        return None
    try:
        numbers = np.concatenate([np.fromiter(map(float, piece.split()), float) for piece in _pieces(text)])
    except ValueError:
        return None
    return None if np.isnan(numbers).any() else numbers


def _pieces(text: str) -> Iterator[str]:
    """The text cut between words, so that only some of them are Python objects at a time."""
    start = 0
    while cut := _SPACE.search(text, start + _PIECE):
        yield text[start : cut.start()]
        start = cut.start()
    yield text[start:]
