"""XML as a flat list of elements that know their line. Entities and outside references are refused."""

from dataclasses import dataclass, field
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from ringbound.errors import UsageError
from ringbound.formats.limits import SizeLimits
from ringbound.formats.numbers import quoted
from ringbound.formats.source import Source

_EXPANSION, _ALLOWANCE = 4, 1_000_000  # what a DOCTYPE's defaults may make of the file: so many times, and so much more


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)
    children: list["Element"] = field(default_factory=list)

    def __getitem__(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise UsageError(f"this <{self.tag}> has no {attribute!r}")
        return self.attributes[attribute]

    @property
    def text(self) -> str:
        if self.children:
            raise UsageError(f"<{self.children[0].tag}> inside <{self.tag}> is not supported; expected plain text")
        return "".join(self.pieces)

    @property
    def place(self) -> str:
        name = self.attributes.get("name")
        return f"line {self.line}" + (f", {self.tag} {quoted(name)}" if name else "")

    def child(self, tag: str) -> "Element":
        for child in self.children:
            if child.tag == tag:
                return child
        raise UsageError(f"this <{self.tag}> has no <{tag}>")


class _Collector(ContentHandler):
    def __init__(self, limits: SizeLimits, length: int) -> None:
        super().__init__()
        self.room = _EXPANSION * length + _ALLOWANCE
        self.parser, self.limits = create_parser(), limits
        self.open = [Element("", {}, 0)]
        self.by_tag: dict[str, list[Element]] = {}

    @property
    def line(self) -> int:
        return int(self.parser.getLineNumber() or 1)

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self.limits.require("nesting", len(self.open), "elements are nested {} deep")
        element = Element(name, dict(attrs.items()), self.line)
        self.room -= sum(map(len, element.attributes)) + sum(map(len, element.attributes.values()))
        if self.room < 0:
            raise UsageError("the default attributes of the DOCTYPE expand the file to many times its size")
        self.open[-1].children.append(element)
        self.open.append(element)
        self.by_tag.setdefault(name, []).append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        self.open[-1].pieces.append(content)


def parse(source: Source, limits: SizeLimits) -> dict[str, list[Element]]:
    """The elements by tag, at whatever depth they stand."""
    collector, text = _Collector(limits, len(source.text)), source.text.lstrip()
    collector.parser.setContentHandler(collector)
    # Blank lines before the declaration are not XML. They move behind it, so that line numbers hold.
    declaration_end = text.find("?>") + 2 if text.startswith("<?xml") else 0
    blank_lines = "\n" * source.text.count("\n", 0, len(source.text) - len(text))
    try:
        collector.parser.feed(text[:declaration_end] + blank_lines + text[declaration_end:])
        collector.parser.close()
    except SAXParseException as error:
        raise source.error(error.getLineNumber(), f"this is not well-formed XML: {error.getMessage()}") from None
    except DefusedXmlException:
        raise source.error(collector.line, "XML entities and outside references are not allowed") from None
    except (UsageError, UnicodeError) as error:
        raise source.error(collector.line, str(error)) from None
    return collector.by_tag
