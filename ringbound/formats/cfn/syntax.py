"""CFN's tokens and groups. Commas, colons and quotes only separate, and both kinds of bracket mean the same."""

import re

from ringbound.formats.limits import SizeLimits
from ringbound.formats.numbers import quoted
from ringbound.formats.source import Source

_COMMENT = re.compile(r"^#.*|//.*", re.MULTILINE)
_BRACKET = re.compile(r"[{}\[\]]")
_SEPARATORS = str.maketrans(',:"', "   ")


class Group(list["str | Group"]):
    """What stands between two brackets. `offset` is where it opens."""

    __slots__ = ("offset",)
    offset: int


def split_name(source: Source) -> str | None:
    """Say so if something in quotes, which JSON takes as one name, is several words here."""
    for name in dict.fromkeys(_COMMENT.sub("", source.text).split('"')[1::2]):
        if len(name.translate(_SEPARATORS).split()) > 1:
            return f"{quoted(name)} counts as several words: in CFN a space, comma or colon ends a name, even in quotes"
    return None


def parse(source: Source, limits: SizeLimits) -> Group:
    """The outermost group, whose closing bracket may be missing."""
    text = _COMMENT.sub(lambda comment: " " * len(comment[0]), source.text).translate(_SEPARATORS)
    stack, position = [Group()], 0
    for bracket in _BRACKET.finditer(text):
        stack[-1] += text[position : bracket.start()].split()
        position = bracket.end()
        if bracket[0] in "{[":
            group = Group()
            group.offset = position
            stack[-1].append(group)
            stack.append(group)
            if len(stack) - 1 > limits.nesting:
                with source.at(source.line_at(position)):
                    limits.require("nesting", len(stack) - 1, "brackets are nested {} deep")
        elif len(stack) > 1:
            stack.pop()
        else:
            raise source.error(source.line_at(position), "this bracket closes nothing")
    stack[-1] += text[position:].split()
    if len(stack) > 2:
        raise source.error(source.line_at(stack[-1].offset), "the file ends before the bracket opened here closes")
    match stack[0]:
        case [Group() as outermost]:
            return outermost
        case [str(word), *_]:
            raise source.error(source.line_at(text.index(word)), f"expected '{{', but found {quoted(word)}")
        case []:
            raise source.error(None, "the file holds only comments")
    raise source.error(source.line_at(position), "the file goes on after its outermost bracket has closed")
