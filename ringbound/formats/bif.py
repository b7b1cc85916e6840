"""Bayesian networks in BIF and XMLBIF, read like UAI files: the logarithm of the joint probability is maximised."""

import graphlib
import itertools
import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.errors import UsageError
from ringbound.formats import elements
from ringbound.formats.draft import Draft
from ringbound.formats.numbers import ROUGHLY, distance_from_one, integer, log_weight, quoted
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source

_TOKEN = re.compile(r'(?:\s|//.*|/\*(?s:.*?)\*/)*+("[^"\n]*"|(?:(?!/[/*])[^\s{}()\[\];,|"])++|/\*|\S|\Z)')
_PROPERTY = re.compile(r'(?:"[^"\n]*"|[^;])*+;')
_PUNCTUATION = frozenset(["", "/*", *'{}()[];|"'])


class _Network:
    """What both formats state: variables with named values, and for each a table given its parents."""

    def __init__(self, reading: Reading) -> None:
        self.draft, self.name = Draft(reading, "max"), ""
        self.parents: dict[str, list[str]] = {}

    def add_variable(self, name: str, values: list[str]) -> None:
        if len(set(values)) < len(values):
            raise UsageError(f"the variable {quoted(name)} lists a value twice")
        self.draft.add_variable(name, tuple(values))

    def new_table(self, child: str, parents: list[str]) -> tuple[int, int]:
        """Where the table starts, and its size. The child changes fastest, and entries are NaN until they are set."""
        if self.parents.setdefault(child, parents) is not parents:
            raise UsageError(f"the probabilities of {quoted(child)} are given twice")
        scope = [self.draft.variable(name) for name in (*parents, child)]
        self.draft.add_stored(child, scope, start := self.draft.filled_table(scope, math.nan))
        return start, self.draft.table_size(scope)

    def values_of(self, name: str) -> tuple[str, ...]:
        return self.draft.domains[self.draft.variable(name)]  # type: ignore[return-value]

    def set_table(self, start: int, table: Floats) -> None:
        np.frombuffer(self.draft.values)[start : start + table.size] = table.ravel()
        if distance_from_one(table) > ROUGHLY:
            self.draft.reading.note("some rows of probabilities do not sum to 1, and were taken as written")

    def listed(self, child: str, words: list[str], size: int, *, child_slowest: bool) -> Floats:
        """A whole table from a flat list, with a row for each combination of the parents' values."""
        flat, count = _logarithms(words, size, child), len(self.values_of(child))
        table, other = flat.reshape(-1, count), flat.reshape(count, -1).T
        table, other = (other, table) if child_slowest else (table, other)
        if distance_from_one(table) > ROUGHLY and distance_from_one(other) < 1e-4:
            order = "slowest" if child_slowest else "fastest"
            cause = f"the probabilities of {quoted(child)} sum to 1 only in another order"
            raise UsageError(f"{cause}; in this format's tables the variable itself changes {order}")
        return table

    def problem(self) -> Problem:
        if not self.draft.index:
            raise UsageError("the network has no variables")
        if lacking := [name for name in self.draft.index if name not in self.parents]:
            raise UsageError(f"the variable {quoted(lacking[0])} has no probabilities")
        try:
            graphlib.TopologicalSorter(self.parents).prepare()
        except graphlib.CycleError as error:
            raise UsageError(f"{quoted(error.args[1][0])} is its own ancestor") from None
        return self.draft.finish(name=self.name, factor_names=self.draft.table_names)


def _logarithms(words: list[str], count: int, child: str) -> Floats:
    values = np.array([log_weight(word) for word in words])
    if len(words) != count:
        commas = "; a decimal comma splits a number in two" if words[::2].count("0") * 2 >= count < len(words) else ""
        raise UsageError(f"{quoted(child)} needs {count:,} probabilities here, but {len(words):,} are given{commas}")
    return values


def read(source: Source, reading: Reading) -> Problem:
    return _Parser(source, _Network(reading)).problem()


class _Parser:
    """Reads BIF's blocks: `network`, `variable` and `probability`. `offset` is the end of the last token."""

    def __init__(self, source: Source, network: _Network) -> None:
        self.source, self.network, self.offset = source, network, 0

    def problem(self) -> Problem:
        try:
            tables = []
            while keyword := self._token():
                if keyword == "network":
                    self.network.name = " ".join(self._words("{"))
                    for word in self._statements():
                        raise UsageError(f"expected a property or '}}', but found {quoted(word)}")
                elif keyword == "variable":
                    self._variable()
                elif keyword == "probability":  # read later, when all variables are known
                    tables.append(self.offset)
                    self._skip_table()
                elif keyword != ";":
                    raise UsageError(f"expected network, variable or probability, but found {quoted(keyword)}")
            for self.offset in tables:
                self._table()
        except UsageError as error:
            raise self.source.error(self.source.line_at(self.offset), str(error)) from None
        return self.network.problem()

    def _token(self) -> str:
        """Empty at the end of the file."""
        found = _TOKEN.match(self.source.text, self.offset)
        assert found is not None
        self.offset = found.end() if found[1] else self.offset
        return found[1]

    def _expect(self, wanted: str, token: str | None = None) -> None:
        if (token := self._token() if token is None else token) != wanted:
            raise UsageError(f"expected {wanted!r}, but " + (f"found {quoted(token)}" if token else "the file ends"))

    def _words(self, end: str, *, bar: bool = False) -> list[str]:
        """The words and commas up to `end`."""
        words = []
        while (token := self._token()) not in _PUNCTUATION or (bar and token == "|"):
            words.append(token.strip('"'))
        self._expect(end, token)
        return words

    def _statements(self) -> Iterator[str]:
        """The first token of each statement up to the end of the block. Properties are passed over."""
        while (token := self._token()) != "}":
            if token == "property" and (rest := _PROPERTY.match(self.source.text, self.offset)):
                self.offset = rest.end()
            elif not token:
                self._expect("}", token)
            elif token != ";":
                yield token

    def _variable(self) -> None:
        name, values = " ".join(self._words("{")), list[str]()
        for keyword in self._statements():
            self._expect("}" if values else "type", keyword)
            if (kind := " ".join(self._words("["))) != "discrete":
                raise UsageError(f"only discrete variables are supported, not {quoted(kind)}")
            count = integer(" ".join(self._words("]")), "the number of values")
            self._expect("{")
            values = _names(self._words("}"), lambda names: len(names) == count)  # noqa: B023
            if len(values) != count:
                raise UsageError(f"{quoted(name)} is declared with {count:,} values, but {len(values):,} are listed")
        self.network.add_variable(name, values)

    def _skip_table(self) -> None:
        self._expect("(")
        self._words(")", bar=True)
        self._expect("{")
        for keyword in self._statements():
            if keyword == "(":
                self._words(")")
            self._words(";")

    def _table(self) -> None:
        network = self.network
        self._expect("(")
        before, _, after = "\0".join(self._words(")", bar=True)).partition("|")
        child, *parents = [
            name
            for part in (before, after)
            for name in _names(part.split("\0"), lambda names: all(name in network.draft.index for name in names))
        ] or [""]
        start, size = network.new_table(child, parents)
        count, domains = len(network.values_of(child)), [network.values_of(parent) for parent in parents]
        table, default = np.full((size // count, count), math.nan), None
        self._expect("{")
        for keyword in self._statements():
            if keyword == "default":
                default = _logarithms(self._numbers(), count, child)
                continue
            if keyword == "table":
                rows, entries = slice(None), network.listed(child, self._numbers(), size, child_slowest=True)
            elif keyword == "(":
                row = _row(_names(self._words(")"), lambda names: len(names) == len(parents)), parents, domains)
                rows, entries = slice(row, row + 1), _logarithms(self._numbers(), count, child)
            else:
                raise UsageError(f"expected table, default or '(', but found {quoted(keyword)}")
            if not np.isnan(table[rows]).all():
                raise UsageError(f"some probabilities of {quoted(child)} are given twice")
            table[rows] = entries
        if (missing := np.isnan(table[:, 0])).any():
            if default is None:
                example = next(itertools.islice(itertools.product(*domains), int(missing.argmax()), None))
                raise UsageError(f"{quoted(child)} has no probabilities for {quoted(', '.join(example))}")
            table[missing] = default
        network.set_table(start, table)

    def _numbers(self) -> list[str]:
        return [word for word in self._words(";") if word != ","]


def _names(words: list[str], fit: Callable[[list[str]], bool]) -> list[str]:
    """A list may do without commas, and a name may hold spaces. So names end at commas if that fits."""
    groups = itertools.groupby(filter(None, words), lambda word: word == ",")
    between_commas = [" ".join(group) for is_comma, group in groups if not is_comma]
    return between_commas if fit(between_commas) else [word for word in words if word not in ("", ",")]


def _row(values: list[str], parents: list[str], domains: list[tuple[str, ...]]) -> int:
    if len(values) != len(parents):
        raise UsageError(f"a row needs a value for each of the {len(parents)} parents, but has {len(values)}")
    row = 0
    for value, parent, domain in zip(values, parents, domains, strict=True):
        if value not in domain:
            raise UsageError(f"{quoted(value)} is not a value of {quoted(parent)}")
        row = row * len(domain) + domain.index(value)
    return row


def read_xml(source: Source, reading: Reading) -> Problem:
    """Early versions say VALUE for OUTCOME, and PROBABILITY for DEFINITION."""
    network, by_tag = _Network(reading), elements.parse(source, reading.limits)
    networks = [element for tag in by_tag if tag.upper() == "NETWORK" for element in by_tag[tag]]
    if len(networks) != 1:
        raise UsageError(f"an XMLBIF file has one <NETWORK>, but this has {len(networks)}")
    network.name = " ".join(_texts(networks[0], "NAME"))
    for variable in _children(networks[0], "VARIABLE"):
        with source.at(variable.line):
            for kind in (kind for key, kind in variable.attributes.items() if key.upper() == "TYPE"):
                if kind.lower() not in ("nature", "chance", "discrete"):
                    raise UsageError(f"a variable of type {quoted(kind)} is not supported, only chance variables are")
            network.add_variable(_only(variable, "NAME"), _texts(variable, "OUTCOME", "VALUE"))
    for definition in _children(networks[0], "DEFINITION", "PROBABILITY"):
        with source.at(definition.line):
            child = _only(definition, "FOR")
            start, size = network.new_table(child, _texts(definition, "GIVEN"))
            words = re.sub(r",\s", " ", _only(definition, "TABLE")).split()
            network.set_table(start, network.listed(child, words, size, child_slowest=False))
    return network.problem()


def _children(element: elements.Element, *tags: str) -> list[elements.Element]:
    return [child for child in element.children if child.tag.upper() in tags]


def _texts(element: elements.Element, *tags: str) -> list[str]:
    return [child.text.strip() for child in _children(element, *tags)]


def _only(element: elements.Element, tag: str) -> str:
    if len(texts := _texts(element, tag)) != 1:
        raise UsageError(f"a <{element.tag}> has one <{tag}>, but this has {len(texts)}")
    return texts[0]
