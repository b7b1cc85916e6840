"""Likely causes of a reader's error that lie in how the file was typed, whatever its format."""

import re
import unicodedata

from ringbound.errors import InputError
from ringbound.formats.source import Source

# What web pages and word processors put in place of spaces, minus signs, quotes and commas.
ODD_SPACE = re.compile("[\xa0\xad\u2000-\u200f\u202f\u205f\u2060\u3000\ufeff]")
_ODD_SIGN = re.compile("[\u2010-\u2015\u2212\u2018\u2019\u201c\u201d\uff0c\uff1a]")
_DECIMAL_COMMA = re.compile(r"'[+-]?[0-9]+,[0-9]+'")
_COMMENT = re.compile(r"(?:found|not) '(?:#|//|/\*|%|;|--)")


def named(character: str) -> str:
    """As in "a no-break space (U+00A0)"."""
    name = unicodedata.name(character).lower()
    return f"{'an' if name[0] in 'aeiou' else 'a'} {name} (U+{ord(character):04X})"


def hint(error: InputError, source: Source) -> str | None:
    if _DECIMAL_COMMA.search(error.cause):
        return "Write numbers with a decimal point, and without a comma"
    if _COMMENT.search(error.cause):
        return "If this is a comment, the format does not allow one of its kind here"
    place = re.match(r"line (\d+)", error.place or "")
    line = source.text.split("\n", int(place[1]))[: int(place[1])][-1] if place else ""
    if found := ODD_SPACE.search(line) or _ODD_SIGN.search(line + error.cause):
        return f"The text holds {named(found[0])}; retype it as a plain character"
    if found := ODD_SPACE.search(source.text):
        return f"Line {source.line_at(found.start())} holds {named(found[0])}; retype it as a plain character"
    return None
