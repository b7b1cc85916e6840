"""YAML as plain nodes that keep their line, their typed spelling and repeated keys."""

import difflib
import itertools
import re
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import yaml

from ringbound.errors import InputError, UsageError
from ringbound.formats.hints import ODD_SPACE, named
from ringbound.formats.numbers import quoted
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
TAG = "tag:yaml.org,2002:"
_TYPES = ("str", "int", "float", "bool", "null", "timestamp", "map", "seq", "python/tuple")
_HARMLESS_TAGS = {None, "!", *(TAG + name for name in _TYPES)}
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(slots=True, eq=False)
class YamlNode:
    """A scalar has `word`, and is `plain` if it has no quotes. A mapping's `members` are keys and values in turn."""

    source: Source
    line: int
    word: str | None = None
    plain: bool = False
    members: list["YamlNode"] | None = None
    is_mapping: bool = False
    tag: str | None = None

    def error(self, cause: str) -> InputError:
        return self.source.error(self.line, cause)

    def blamed(self, what: str = "") -> AbstractContextManager[None]:
        """Give this node's place to the errors in the block."""
        return self.source.at(f"line {self.line}, {what}" if what else self.line)

    @property
    def is_empty(self) -> bool:
        return self.plain and self.word in _NULLS

    def text(self, what: str) -> str:
        if self.word is None:
            raise self.error(
                f"{what} must be one word or piece of text, not a {'mapping' if self.is_mapping else 'list'}"
            )
        return self.word

    def items(self, what: str) -> list["YamlNode"]:
        """The members of a list. A lone scalar is a list of one."""
        if self.is_mapping:
            raise self.error(f"{what} must be a list, not a mapping")
        return self.members if self.members is not None else [] if self.is_empty else [self]

    def pairs(self, what: str) -> list[tuple[str, "YamlNode", "YamlNode"]]:
        """The text of each key, the key and the value, repeated keys included."""
        found: list[tuple[str, YamlNode, YamlNode]] = []
        pending, taken = [self], set[str]()
        while pending:  # a mapping's own keys hide those that it merges in with <<, and earlier lenders hide later ones
            own = pending.pop()._own_pairs(what)
            fresh = [pair for pair in own if (pair[0] != "<<" or not pair[1].plain) and pair[0] not in taken]
            found += fresh
            for lenders in reversed([value for name, key, value in own if name == "<<" and key.plain]):
                pending += [lenders] if lenders.is_mapping else reversed(lenders.items("<<"))
            if pending:
                taken.update(name for name, _, _ in fresh)
            what = "<<"
        return found

    def _own_pairs(self, what: str) -> list[tuple[str, "YamlNode", "YamlNode"]]:
        if not self.is_mapping:
            if self.is_empty or self.members == []:
                return []
            raise self.error(f"{what} must be a mapping, written as `key: value`")
        keys, values = (self.members or [])[::2], (self.members or [])[1::2]
        return [(key.text("a key"), key, value) for key, value in zip(keys, values, strict=True)]

    def fields(self, what: str, known: Collection[str], reading: Reading) -> dict[str, "YamlNode"]:
        """The values of the `known` keys."""
        found: dict[str, YamlNode] = {}
        for name, key, value in self.pairs(what):
            if name not in known:
                pass_over(key, known, reading)
            elif found.setdefault(name, value) is not value:
                raise key.error(f"{name!r} is given twice")
        return found


def pass_over(key: YamlNode, known: Collection[str], reading: Reading) -> None:
    """Ignore an unknown key aloud, unless it looks like a misspelling, which would change the problem."""
    name = key.text("a key")
    if nearest := difflib.get_close_matches(name.lower()[:50], known, n=1, cutoff=0.75):
        raise key.error(f"unknown key {quoted(name)}. Did you mean {nearest[0]!r}?")
    reading.note(f"the key {quoted(name)} is not part of the format, and was ignored")


def parse(source: Source, reading: Reading) -> list[YamlNode]:
    """The root of each document in the file."""
    try:
        events = _events(source.text)
        if re.search("[0-9],[0-9]", source.text):
            events = _watching_commas(events, source, reading)
        return _compose(source, reading, events)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        tabs = line and "\t" in source.text.split("\n", line)[:line][-1]
        cause = f"this is not valid YAML: {error.problem}" + ("; indent with spaces, not tabs" if tabs else "")
        raise source.error(line, cause) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise source.error(None, f"this is not valid YAML: {' '.join(str(error).split())}") from None


def _events(text: str) -> Iterator[Any]:
    loader = _Loader(text)
    try:
        yield from iter(loader.get_event, None)
    finally:
        loader.dispose()


def _watching_commas(events: Iterator[Any], source: Source, reading: Reading) -> Iterator[Any]:
    """Inside braces and brackets, YAML splits 1,5 into two entries."""
    levels: list[list[Any]] = [[]]
    for event in events:
        if isinstance(event, yaml.CollectionEndEvent):
            members = levels.pop()
            if isinstance(event, yaml.MappingEndEvent):
                _refuse_split_numbers(members, source)
            elif number := _split_number(members):
                reading.note(f"the comma in {number} separates two values; a decimal number is written with a point")
        elif isinstance(event, yaml.NodeEvent):
            levels[-1].append(event)
            if isinstance(event, yaml.CollectionStartEvent):
                levels.append([])
        yield event


def _joined(first: Any, second: Any) -> str | None:
    """The text of two neighbouring scalars, if only a comma stands between a digit of each."""
    if not all(isinstance(each, yaml.ScalarEvent) and not each.style for each in (first, second)):
        return None
    end, start = first.end_mark, second.start_mark
    touching = (end.line, end.column + 1) == (start.line, start.column)
    return (
        f"{first.value},{second.value}"
        if touching and first.value[-1:].isdigit() and second.value[:1].isdigit()
        else None
    )


def _refuse_split_numbers(members: list[Any], source: Source) -> None:
    """In a mapping, one half of a split number is left as a key without a value."""
    entries = list(zip(members[::2], members[1::2], strict=True))
    bare = [isinstance(value, yaml.ScalarEvent) and not value.value and not value.style for _, value in entries]
    for k, ((key, value), (next_key, _)) in enumerate(itertools.pairwise(entries)):
        if bare[k] == bare[k + 1] or getattr(key, "value", None) == "description":
            continue
        if text := _joined(key if bare[k] else value, next_key):
            cause = f"inside braces, the comma splits {quoted(text)} in two"
            raise source.error(next_key.start_mark.line + 1, f"{cause}; use a decimal point, or quote an expression")


def _split_number(members: list[Any]) -> str | None:
    """As in [0,5, 1, 1,25]: whole numbers touch in pairs, and elsewhere a space follows the comma."""
    joins = [_joined(*pair) for pair in itertools.pairwise(members)]
    if len(members) < 3 or any(first and second for first, second in itertools.pairwise(joins)):
        return None
    return next((text for text in joins if text and re.fullmatch("[+-]?[0-9]{1,20},[0-9]{1,20}", text)), None)


def _compose(source: Source, reading: Reading, events: Iterator[Any]) -> list[YamlNode]:
    """An alias shares its anchor's node, but counts towards the limits as if it were written out."""
    members: list[YamlNode] = []
    enclosing: list[tuple[list[YamlNode], Any, int]] = []
    anchors: dict[str, tuple[YamlNode, int]] = {}
    repeated = 0  # characters that aliases stand for
    for event in events:
        kind, line = type(event), event.start_mark.line + 1
        try:
            if getattr(event, "tag", None) not in _HARMLESS_TAGS:
                raise UsageError(f"the tag {quoted(event.tag.replace(TAG, '!!'))} is not supported")
            if kind is yaml.ScalarEvent:
                plain = (not event.style and event.tag != TAG + "str") or event.tag == "!"
                members.append(YamlNode(source, line, event.value, plain, tag=None if event.tag == "!" else event.tag))
                if plain and not event.value.isascii() and (odd := ODD_SPACE.search(event.value)):
                    reading.note(f"{quoted(event.value)} holds {named(odd[0])}, which YAML takes as part of the word")
                if event.anchor:
                    anchors[event.anchor] = members[-1], len(event.value) + 1
            elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
                inner: list[YamlNode] = []
                members.append(
                    YamlNode(source, line, members=inner, is_mapping=kind is yaml.MappingStartEvent, tag=event.tag)
                )
                enclosing.append((members, event, repeated))
                members = inner
                reading.limits.require("nesting", len(enclosing), "lists and mappings are nested {} deep")
            elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
                members, start, before = enclosing.pop()
                if start.anchor:
                    length = event.end_mark.index - start.start_mark.index + repeated - before
                    anchors[start.anchor] = members[-1], length
            elif kind is yaml.AliasEvent:
                if event.anchor not in anchors:
                    raise UsageError(f"the alias *{event.anchor[:60]} has no finished anchor before it")
                node, length = anchors[event.anchor]
                members.append(node)
                repeated += length
                reading.spend(length * 10)  # a character takes about as long to read as ten steps of an expression
        except UsageError as error:
            raise source.error(line, str(error)) from None
    return members
