"""The formats, and how a file's name or content tells which one it is."""

import importlib
import os
import re
from typing import Any, NamedTuple

from ringbound.formats.source import COMPRESSORS, Source


class Format(NamedTuple):
    """`reader` and `writer` are "module.function" in this package, imported on use.

    Text that matches `mark` is in this format. Text that only matches `likeness` is, if it can be read.
    """

    name: str
    suffixes: tuple[str, ...]
    reader: str
    writer: str | None = None
    mark: str | None = None
    likeness: str | None = None


_COMMENTS = r"\A(?:\s|(?:#|//).*)*+"

# Marks are tried in this order.
FORMATS = {
    format.name: format
    for format in (
        Format(
            "bif",
            (".bif",),
            "bif.read",
            mark=r"\A(?:\s|//.*|/\*(?s:.*?)\*/)*+(?:network|variable)\b[^{};:\n]*+\s*\{",
        ),
        Format(
            "xmlbif",
            (".xmlbif", ".bifxml"),
            "bif.read_xml",
            mark=r"\A(?=\s*<)(?s:.{0,20000}?)<(?i:BIF)[\s>]",
        ),
        Format("xcsp", (".xml", ".xcsp"), "xcsp.reader.read", "xcsp.writer.write", mark=r"\A\s*<[?!\w]"),
        Format("uai", (".uai",), "uai.read", "uai.write", mark=_COMMENTS + r"(?:MARKOV|BAYES)[\s#]"),
        Format("uai-pgmpy", (), "uai.read_pgmpy"),
        Format("uai-pyagrum", (), "uai.read_pyagrum"),
        Format("lg", (".lg",), "uai.read_lg", "uai.write_lg"),
        Format(
            "cfn",
            (".cfn",),
            "cfn.reader.read",
            "cfn.writer.write",
            mark=_COMMENTS + r'[{\[]\s*(?:"?problem["\s:,]*[{\[]|[{\[]\s*[^\s,]+[\s,]+"?[<>])',
            likeness=_COMMENTS + r'[{\[]\s*(?:"?problem|[{\[])',
        ),
        Format(
            "yaml",
            (".yaml", ".yml"),
            "pydcop.reader.read",
            "pydcop.writer.write",
            mark=r'^(?:objective|domains|variables|constraints|agents|distribution|events) *:|"domains" *:',
        ),
        Format("usc", (".cop", ".cop2"), "usc.read", mark=r"^[ \t]*(?:AGENT|VARIABLE)[ \t]+\d"),
        Format("dimacs", (".col",), "dimacs.read", mark=r"^[ \t]*(?:p[ \t]+(?:edges?|col)|e[ \t]+\d+)[ \t]+\d"),
        Format("cnf", (".cnf",), "cnf.read", mark=r"\A(?:\s|[c#].*)*+p[ \t]+w?cnf[ \t]+\d"),
        Format("wcnf", (".wcnf",), "cnf.read_weighted", mark=r"^[ \t]*h(?:[ \t]+-?\d+)*[ \t]+0[ \t]*$"),
        Format(
            "wcsp",
            (".wcsp",),
            "wcsp.read",
            "wcsp.write",
            # The header, and then a line of domain sizes that has the largest one.
            mark=r"\A(?:\s|#.*)*+[^\s\d]\S*[ \t]+\d+[ \t]+(\d+)(?:[ \t]+\d+){2}[ \t]*\n[-\d \t]*\b\1\b",
            likeness=r"\A(?:\s*|(?:\s|#.*)*+)\S+(?:\s+\d+){3}\s+\d[\d.]*(?!\S)",
        ),
        Format("npz", (".npz",), "native.read", "native.write"),
    )
}
WRITABLE = {name: format for name, format in FORMATS.items() if format.writer}


def listed(formats: dict[str, Format]) -> str:
    """The names, for a message or an option's help."""
    *first, last = sorted(formats)
    return f"{', '.join(first)} or {last}"


def implementation(dotted: str) -> Any:
    module, _, function = dotted.rpartition(".")
    return getattr(importlib.import_module(f"ringbound.formats.{module}"), function)


def by_suffix(path: str) -> Format | None:
    """The format that a name such as `model.uai.gz` announces."""
    stem, suffix = os.path.splitext(path.lower())
    suffix = os.path.splitext(stem)[1] if suffix in COMPRESSORS else suffix
    return next((format for format in FORMATS.values() if suffix in format.suffixes), None)


def by_mark(source: Source) -> Format | None:
    if source.data.startswith(b"PK\x03\x04"):
        return FORMATS["npz"]
    return next((format for format in FORMATS.values() if _matches(format.mark, source)), None)


def by_likeness(source: Source) -> Format | None:
    return next((format for format in FORMATS.values() if _matches(format.likeness, source)), None)


def _matches(pattern: str | None, source: Source) -> bool:
    if pattern is None:
        return False
    find = re.match if pattern.startswith(r"\A") else re.search
    return bool(find(pattern, source.text, re.MULTILINE))
