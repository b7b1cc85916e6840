"""A table with a title and notes, for a terminal, a notebook or LaTeX."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from ringbound.engine.display import plain, rounded

WIDTH = 80
_IN_LATEX = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # these two would be taken as options of the line break before them
    "*": "{*}",
    " +- ": r" $\pm$ ",
} | {sign: "\\" + sign for sign in "#$%&_{}"}
_SPECIAL = re.compile("|".join(map(re.escape, _IN_LATEX)) + r"|[^\x00-\x7f]")
# pdfLaTeX stops at most characters beyond ASCII, other than letters with these accents and a few more.
_IN_TEXT = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]|[ßæÆøØœŒłŁ°±\xd7÷µ²³·…€\u2013\u2014]")
_IN_MATH = {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "→": "to", "ϵ": "epsilon", "ϕ": "phi"}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο\u2212\u2019", "ABEZHIKMNOPTXo-'", strict=True))  # noqa: RUF001


@dataclass(frozen=True)
class Sheet:
    """`rows` start with the headings. The first `names` columns are words, and the others numbers.

    A cell that is no text yet is printed to about four digits, and None as a dash.
    """

    title: str
    rows: Sequence[Sequence[str | float | None]]
    names: int = 1
    notes: Sequence[str] = ()

    @cached_property
    def cells(self) -> list[list[str]]:
        return [[cell if isinstance(cell, str) else rounded(cell) for cell in row] for row in self.rows]

    def text(self, room: float = WIDTH) -> str:
        """Columns that pass `room` characters go on below, after the first one again."""
        columns = [[plain(cell) for cell in column] for column in zip(*self.cells, strict=True)]
        for place, column in enumerate(columns):
            width = max(map(len, column))
            column[:] = (cell.ljust(width) if place < self.names else cell.rjust(width) for cell in column)
        blocks = (
            "\n".join("  ".join(row).rstrip() for row in zip(*some, strict=True)) for some in _fitted(columns, room)
        )
        return "\n".join([_wrapped(self.title), "\n\n".join(blocks), *map(_wrapped, self.notes)])

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            sides = ("left" if place < self.names else "right" for place in range(len(row)))
            cells = (f'<{tag} style="text-align: {s}">{_code(c)}</{tag}>' for s, c in zip(sides, row, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        body = line("th", self.cells[0]) + "".join(line("td", row) for row in self.cells[1:])
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.notes)
        return f"<p>{_code(self.title)}</p><table>{body}</table>{notes}"

    def latex(self) -> str:
        """A `tabular` for the package booktabs, with the title and notes as comments to make a caption of."""
        heading, *body = (" & ".join(map(_escaped, row)) + r" \\" for row in self.cells)
        comments = (f"% {line}" for words in (self.title, *self.notes) for line in _wrapped(words).splitlines())
        begin = rf"\begin{{tabular}}{{{('l' * self.names).ljust(len(self.cells[0]), 'r')}}}"
        return "\n".join([*comments, begin, r"\toprule", heading, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])


def _fitted(columns: list[list[str]], room: float) -> Iterator[list[list[str]]]:
    block = columns[:1]
    for column in columns[1:]:
        if len(block) > 1 and sum(len(each[0]) + 2 for each in block) + len(column[0]) > room:
            yield block
            block = columns[:1]
        block.append(column)
    yield block


def _wrapped(words: str) -> str:
    return textwrap.fill(plain(words), WIDTH, break_long_words=False, break_on_hyphens=False)


def _code(text: str) -> str:
    """Notebooks typeset what stands between dollar signs, except in a code element."""
    return f"<code>{html.escape(plain(text)).replace(' +- ', ' ± ')}</code>"


def _escaped(cell: str) -> str:
    if re.fullmatch(r"-|\d[\d,-]*", cell):  # no number, or ranges
        return cell.replace("-", "--")
    return re.sub(r"^-(?=\d)", "$-$", _SPECIAL.sub(_for_latex, unicodedata.normalize("NFC", plain(cell))))


def _for_latex(found: re.Match[str]) -> str:
    """A character that pdfLaTeX has in no standard font is shown by its code."""
    if known := _IN_LATEX.get(character := found[0]) or _LIKE_LATIN.get(character):
        return known
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?([A-Z]+)", unicodedata.name(character, ""))
    if greek and "\u0391" <= character <= "\u03c9":  # the classical alphabet
        name = greek[2].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if greek[1] == 'SMALL' else name.capitalize()}$"
    if character in _IN_MATH:
        return f"$\\{_IN_MATH[character]}$"
    return character if _IN_TEXT.fullmatch(unicodedata.normalize("NFD", character)) else f"(U+{ord(character):04X})"
