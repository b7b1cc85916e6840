"""pyDCOP's values and domains.

A value means what PyYAML makes of it, which turns `off` into False and `9:30` into 570. It also keeps its spelling.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import yaml

from ringbound.errors import UsageError
from ringbound.formats.limits import require_scattered
from ringbound.formats.numbers import DECIMAL, quoted
from ringbound.formats.pydcop.document import TAG, YamlNode
from ringbound.formats.reading import Reading

_RANGE = re.compile(r"\s*([+-]?[0-9]{1,300})\s*\.\.\s*([+-]?[0-9]{1,300})\s*")
_NUMBER = r"[+-]?[0-9]+(?:\.[0-9]+)?"
_RUN_OF_NUMBERS = re.compile(rf"{_NUMBER}(?:[\s,;|\uff0c]+{_NUMBER})+;?")
_ELLIPSIS = re.compile(r"[\w -]*(?:\.\.+|\u2026)[\w -]*|range\s*\(.*")
_OTHER_RANGE = re.compile(rf"{_NUMBER}\s*(?:[-:~\u2013\u2014]|to)\s*{_NUMBER}(?::{_NUMBER})?")
_OTHER_BASE = re.compile(r"[+-]?0[xb]")
LEADING_ZERO = re.compile(r"[+-]?0[0-9][0-9_]{0,300}|[+-]?0_[0-9_]{1,300}")
_SMALL_INTEGER = re.compile(r"-?[1-9][0-9]{0,17}|0")
_LONGEST = 400  # characters of a number; reading one in base 60 takes quadratic time
_RESOLVER, _CONSTRUCTOR = yaml.resolver.Resolver(), yaml.constructor.SafeConstructor()
_TYPED = {TAG + name for name in ("bool", "float", "int", "null", "timestamp")}


@dataclass(eq=False)
class Domain:
    """`labels` are shown to the user, `meanings` go into expressions, and `words` are the typed spellings."""

    labels: Sequence[Hashable]
    meanings: Sequence[Any]
    words: Sequence[str] = ()

    @cached_property
    def spellings(self) -> dict[str, Any]:
        """The values that are shown as text but mean something else."""
        pairs = zip(self.labels, self.meanings, strict=True) if self.words else ()
        return {label: value for label, value in pairs if isinstance(label, str) and label != value}

    @cached_property
    def texts(self) -> set[str]:
        """The values that are text, or the text inside them."""
        return set() if isinstance(self.meanings, range) else set(_texts(self.meanings))

    @cached_property
    def _by_meaning(self) -> dict[Any, int]:
        return {_frozen(value): position for position, value in enumerate(self.meanings)}

    @cached_property
    def _by_word(self) -> dict[str, int | None]:
        return {word: position for position, word in enumerate(self.words)}

    def position(self, word: str) -> int | None:
        """The value that is typed this way, or else has this meaning."""
        if word not in self._by_word:
            found = self._locate(plain_meaning(word))
            self._by_word[word] = self._locate(float(word)) if found is None and DECIMAL.fullmatch(word) else found
        return self._by_word[word]

    def _locate(self, value: Any) -> int | None:
        if not isinstance(self.meanings, range):
            return self._by_meaning.get(value)
        whole = isinstance(value, int) or (isinstance(value, float) and value.is_integer())
        return self.meanings.index(int(value)) if whole and int(value) in self.meanings else None


def spelling(node: YamlNode) -> str:
    """A value as it is typed. A list is spelt as Python prints it, which is how pyDCOP finds it in a table."""
    return node.text("a value") if node.members is None else str(meaning(node))


def read_domain(values: YamlNode, reading: Reading) -> Domain:
    nodes = values.items("values")
    words = [spelling(node) for node in nodes]
    lone = len(nodes) == 1 and nodes[0].members is None
    if lone and (ends := _RANGE.fullmatch(words[0])):
        span = range(int(ends[1]), int(ends[2]) + 1)
        reading.limits.require("domain", span.stop - span.start, "a domain has {} values")
        return Domain(span, span)
    if values.members is None or (lone and ".." in words[0]):
        raise UsageError(f"values are a list such as [a, b], or a range such as [0 .. 9], not {quoted(''.join(words))}")
    _check_typing([node.word for node in nodes if node.word and node.plain and not node.tag], len(nodes), reading)
    meanings = [meaning(node) for node in nodes]
    labels = [_frozen(v) if _shows_as_itself(word, v) else word for word, v in zip(words, meanings, strict=True)]
    keys = [_frozen(value) for value in meanings]
    require_scattered(keys)
    if len(set(labels)) < len(labels):
        [(twice, _)] = Counter(labels).most_common(1)
        commas = any(remark.startswith("the comma in") for remark in reading.notes)
        raise UsageError(f"the domain lists a value twice: {quoted(twice)}" + "; is a comma meant as a point?" * commas)
    if len(set(keys)) < len(keys):  # as in [on, 1]
        reading.note("values that are equal in pyDCOP, such as on and 1, were told apart by their spelling")
        meanings = [
            value if isinstance(value, list | tuple) else label for value, label in zip(meanings, labels, strict=True)
        ]
    note_leading_zeros(nodes, reading)
    return Domain(tuple(labels), tuple(meanings), tuple(words))


def _check_typing(words: list[str], count: int, reading: Reading) -> None:
    """Speak up about unquoted values that look like several, or like a range. The domain has `count` values.

    What could be a label, as in [1-5, 6-10], gets a note at most.
    """
    among_numbers = any(map(DECIMAL.fullmatch, words))
    for word in words:
        one_value = f"YAML takes {quoted(word)} as one value"
        as_range = f"{one_value}; write a range as [1 .. 5], or list its values, or put a label in quotes"
        as_list = f"{one_value}; put commas between values and a point in decimals, or put a label in quotes"
        if _ELLIPSIS.fullmatch(word):
            if count == 1 or not word.strip(".\u2026") or word.startswith("range("):
                raise UsageError(as_range)
            reading.note(as_range)
        elif _OTHER_RANGE.fullmatch(word):
            if count == 1 or (among_numbers and ":" not in word):
                reading.note(as_range)
        elif _RUN_OF_NUMBERS.fullmatch(word):
            if count == 1:
                raise UsageError(as_list)
            if among_numbers or "," in word:
                reading.note(as_list)
        elif count == 1 and re.search(r"[\s,;|\uff0c]", word):
            reading.note(as_list)


def note_leading_zeros(nodes: Sequence[YamlNode], reading: Reading) -> None:
    for node in nodes:
        if node.members is not None:
            note_leading_zeros(node.members, reading)
        elif node.plain and node.tag is None and LEADING_ZERO.fullmatch(node.word or ""):
            reading.note("values with a leading zero were read as decimal numbers; pyDCOP reads them as octal or text")


def _shows_as_itself(word: str, value: Any) -> bool:
    if isinstance(value, bool):
        return word.lower() in ("true", "false")
    if isinstance(value, int):
        return str(value) == word.lstrip("+") or bool(_OTHER_BASE.match(word))
    return isinstance(value, list | tuple) or (isinstance(value, float) and value == value and ":" not in word)


def _frozen(value: Any) -> Hashable:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _texts(values: Sequence[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, list | tuple):
            yield from _texts(value)
        elif isinstance(value, str):
            yield value


def meaning(node: YamlNode) -> Any:
    """The value that a node has inside an expression."""
    if node.members is not None and not node.is_mapping:
        return (tuple if node.tag == TAG + "python/tuple" else list)(map(meaning, node.members))
    word = node.text("a value")
    if node.tag is None:
        return plain_meaning(word) if node.plain else word
    try:
        return _constructed(node.tag, word)
    except (ValueError, LookupError, AttributeError, OverflowError):
        raise node.error(f"{quoted(word)} does not fit its tag {node.tag.replace(TAG, '!!')}") from None


def plain_meaning(word: str) -> Any:
    """Of a word without quotes or a tag. The one departure from YAML 1.1 is that a leading zero does not mean octal."""
    if _SMALL_INTEGER.fullmatch(word) or LEADING_ZERO.fullmatch(word):
        return int(word.replace("_", ""))
    try:
        return _constructed(_RESOLVER.resolve(yaml.ScalarNode, word, (True, False)), word)  # type: ignore[no-untyped-call]
    except UsageError:
        raise
    except (ValueError, OverflowError):  # such as a date in the 13th month, which PyYAML cannot read at all
        return word


def _constructed(tag: str, word: str) -> Any:
    if tag not in _TYPED:
        return word
    if len(word) > _LONGEST:
        raise UsageError(f"the number {quoted(word)} has more than {_LONGEST} characters")
    return _CONSTRUCTOR.yaml_constructors[tag](_CONSTRUCTOR, yaml.ScalarNode(tag, word))
