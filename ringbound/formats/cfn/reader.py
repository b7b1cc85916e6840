"""Reading CFN, with or without its tags."""

import math
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from fractions import Fraction

from ringbound.engine.problem import Problem
from ringbound.errors import InputError, UsageError
from ringbound.formats import numbers
from ringbound.formats.cfn.syntax import Group, parse, split_name
from ringbound.formats.compact import tables_first
from ringbound.formats.draft import Draft, Stored
from ringbound.formats.numbers import integer, quoted
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source
from ringbound.formats.toulbar2.functions import ARITHMETIC, pieces_of
from ringbound.formats.toulbar2.parameters import Bracketed

_MUSTBE = re.compile(r"([<>])([+-]?[0-9]+(?:\.([0-9]*))?)")
_NUMBER_START = "0123456789+-."
_IMPLICIT = re.compile(r"([vx])(0|[1-9][0-9]{0,17})")  # toulbar2's names for unnamed values and variables


def read(source: Source, reading: Reading) -> Problem:
    split = split_name(source)
    try:
        problem = tables_first(lambda compact: _problem(source, reading, compact), reading)
    except InputError as error:
        if split:
            raise InputError(error.file, error.place, f"{split}. Read so: {error.cause}") from None
        if late := re.search(r"^(?!#).*?[ \t]#", source.text, re.MULTILINE):
            remark = f"The # on line {source.line_at(late.end())} starts no comment, since it is not first on its line"
            raise InputError(error.file, error.place, f"{error.cause}. {remark}") from None
        raise
    if split:
        reading.note(split)
    return problem


def _problem(source: Source, reading: Reading, compact: bool) -> Problem:
    outermost = parse(source, reading.limits)
    match outermost:
        case [
            "problem",
            Group(["name", str(name), "mustbe", str(mustbe)]),
            "variables",
            Group() as variables,
            "functions",
            Group() as functions,
        ]:
            tagged = True
        case [Group([str(name), str(mustbe)]), Group() as variables, Group() as functions]:
            tagged = False
        case _:
            expected = "problem: {name, mustbe}, variables and functions, in this order"
            raise source.error(source.line_at(outermost.offset), f"expected {expected}")
    reader = _CfnReader(source, reading, mustbe, tagged, compact)
    try:
        named = reader.add_variables(variables)
        reader.add_functions(functions)
    except UsageError as error:
        raise source.error(source.line_at(reader.offset) if reader.offset else None, str(error)) from None
    return reader.draft.finish(name=name, factor_names=reader.draft.table_names, **({} if named else {"names": None}))


class _CfnReader:
    """`offset` is the place in the text that errors speak of."""

    def __init__(self, source: Source, reading: Reading, mustbe: str, tagged: bool, compact: bool) -> None:
        self.tagged, self.offset = tagged, 0
        with source.at(source.line_at(source.text.index(mustbe))):
            if not (bound := _MUSTBE.fullmatch(mustbe)):
                raise UsageError(f"mustbe is written like <100.0 or >-5, not {quoted(mustbe)}")
            self.draft = Draft(reading, "min" if bound[1] == "<" else "max", numbers.cap(bound[2], "mustbe"), compact)
        self.precision = len(bound[3] or "")
        self.bound = self.draft.sign * math.ceil(Fraction(Decimal(bound[2])) * 10**self.precision)
        self.positions: list[dict[str, int]] = []
        self.numeric_names: dict[int, str] = {}

    def add_variables(self, group: Group) -> bool:
        """Returns whether any variable has a name."""
        self.offset, name, named = group.offset, None, False
        for item in group:
            if isinstance(item, str) and item[0] not in _NUMBER_START and name is None:
                name, named = item, True
                continue
            name = name or str(len(self.positions))
            if isinstance(item, str):
                # A negative size only tells toulbar2 to keep an interval.
                self.draft.add_variable(name, range(abs(integer(item, f"the domain size of {quoted(name)}"))))
                self.positions.append({})
            else:
                values = self._words(item)
                if numeric := next((value for value in values if value[0].isdigit()), None):
                    cause = f"the value name {quoted(numeric)} of {quoted(name)} starts with a digit"
                    if not self.numeric_names:
                        self.draft.reading.note(f"{cause}, which CFN does not allow; only full tables can use it")
                    self.numeric_names[len(self.positions)] = cause
                self.draft.add_variable(name, tuple(values))
                self.positions.append({value: position for position, value in enumerate(values)})
                if len(self.positions[-1]) < len(values):
                    raise UsageError(f"the domain of {quoted(name)} lists a value twice")
            name = None
        if name is not None:
            raise UsageError(f"the variable {quoted(name)} has no domain")
        return named

    def add_functions(self, group: Group) -> None:
        """They are read backwards, because a function borrows the table of a later one."""
        self.offset = group.offset
        lent: dict[str, tuple[Stored, list[int]]] = {}
        factors, keyworded = [], []
        for name, function in reversed(list(_named(group))):
            self.offset = function.offset
            scope_group, keyword, default, costs = self._parts(function)
            scope = [self._variable(word) for word in self._words(scope_group)]
            if keyword:
                keyworded.append((function.offset, name, scope, keyword, costs))
                continue
            lent[name] = self._table(scope, default, costs, lent), self.draft.sizes(scope)
            factors.append((function.offset, name, scope, lent[name][0]))
        for self.offset, name, scope, table in reversed(factors):
            self.draft.add_stored(name, scope, table)
        # Only an automaton's weights can be gains, which would make up for a cost that reaches the bound.
        for automata in (True, False) if keyworded else ():
            ceiling = math.inf if automata or self.draft.has_gains() else self.bound
            for self.offset, name, scope, keyword, parameters in reversed(keyworded):
                if (keyword == "wregular") == automata:
                    self._add_keyword(name, scope, keyword, parameters, ceiling)

    def _table(
        self, scope: list[int], default: str | None, costs: Group | str, lent: Mapping[str, tuple[Stored, list[int]]]
    ) -> Stored:
        if isinstance(costs, str):
            if costs not in lent:
                raise UsageError(f"no later function is called {quoted(costs)}, whose table this one could share")
            if lent[costs][1] != self.draft.sizes(scope):
                raise UsageError(f"the table of {quoted(costs)} does not fit the domains of this scope")
            return lent[costs][0]
        words = self._words(costs)
        if default is None:
            return self.draft.listed_table(scope, map(self._cost, words))
        return self._sparse_table(scope, self._cost(default), words)

    def _parts(self, function: Group) -> tuple[Group, str | None, str | None, Group | str]:
        """The scope, a keyword or else perhaps a default cost, and the parameters, costs or the name of their owner."""
        match function:
            case ["scope", Group() as scope, "costs", costs]:
                return scope, None, None, costs
            case ["scope", Group() as scope, "defaultcost", str(default), "costs", costs]:
                return scope, None, default, costs
            case ["scope", Group() as scope, "type", str(keyword), "params", parameters]:
                return scope, keyword, None, parameters
            case ["scope", Group(), "type", str(keyword), *_]:
                raise UsageError(f"expected params after the type {quoted(keyword)}")
            case [Group() as scope, costs] if not self.tagged:
                return scope, None, None, costs
            case [Group() as scope, str(word), costs] if not self.tagged:
                return (
                    (scope, None, word, costs)
                    if word[0] in _NUMBER_START or word == "inf"
                    else (scope, word, None, costs)
                )
        raise UsageError("expected a scope, perhaps a defaultcost, and costs, in this order")

    def _add_keyword(self, name: str, scope: list[int], keyword: str, items: Group | str, ceiling: float) -> None:
        if keyword in ARITHMETIC and (self.precision or self.draft.sense == "max"):
            raise UsageError(f"the arithmetic function {quoted(keyword)} is defined only for minimising whole costs")
        if keyword in ("<", "<=", "sregulardp"):
            self.draft.reading.note(f"{keyword!r} was read as documented; toulbar2 1.4 reads it so only in WCSP")
        self.draft.require_distinct(scope)
        self._require_clear_positions(scope)
        given = Bracketed(scope, [items] if isinstance(items, str) else items, self._units, self._variable)
        pieces = pieces_of(keyword, given, self.draft.sizes(scope), ceiling, self.draft.pieces)
        given.finish()
        self.draft.add_pieces(name, scope, pieces, 10**self.precision)

    def _units(self, word: str) -> int | float:
        """A cost to minimise, in whole units of the file's precision."""
        if math.isinf(self._cost(word)):
            return math.inf
        return self.draft.sign * int(Fraction(Decimal(word)) * 10**self.precision)

    def _sparse_table(self, scope: list[int], default: float, words: list[str]) -> Stored:
        width, shape = len(scope) + 1, self.draft.sizes(scope)
        if len(words) % width:
            raise UsageError(f"each tuple takes {width} items, but {len(words):,} are given")
        entries: dict[int, float] = {}
        for row in range(0, len(words), width):
            index = 0
            for variable, size, word in zip(scope, shape, words[row : row + width], strict=False):
                position = self._position(variable, word)
                if not 0 <= position < size:
                    raise UsageError(f"{quoted(word)} is no value of {quoted(list(self.draft.index)[variable])}")
                index = index * size + position
            if index in entries:
                raise UsageError(f"the tuple {quoted(' '.join(words[row : row + width - 1]))} is listed twice")
            entries[index] = self._cost(words[row + width - 1])
        return self.draft.sparse_table(scope, entries, default)

    def _cost(self, word: str) -> float:
        if word == "inf":
            return self.draft.forbidden
        whole, _, fraction = word.partition(".")
        if ("e" in word or "E" in word) and numbers.DECIMAL.fullmatch(word):
            raise UsageError(f"a cost is a plain decimal without an exponent, not {quoted(word)}")
        if len(fraction) > self.precision and fraction.isdigit() and fraction[self.precision :].strip("0"):
            self.draft.reading.note(f"mustbe has {self.precision} decimals, so further digits of costs were cut off")
            word = f"{whole}.{fraction[: self.precision]}0"
        return self.draft.cost(word)

    def _position(self, variable: int, word: str) -> int:
        """Negative if there is no such value."""
        if word[0].isdigit():
            self._require_clear_positions([variable])
            return integer(word, "a position")
        if named := self.positions[variable]:
            return named.get(word, -1)
        implicit = _IMPLICIT.fullmatch(word)
        return int(implicit[2]) if implicit and implicit[1] == "v" else -1

    def _require_clear_positions(self, variables: list[int]) -> None:
        for cause in filter(None, map(self.numeric_names.get, variables)):
            raise UsageError(f"{cause}, so a number here could be a name or a position; start it with a letter")

    def _variable(self, word: str) -> int:
        if not word[0].isdigit():
            implicit = word not in self.draft.index and _IMPLICIT.fullmatch(word)
            if implicit and implicit[1] == "x" and implicit[2] in self.draft.index:
                return self.draft.variable(implicit[2])
            return self.draft.variable(word)
        if (position := integer(word, "a position")) >= len(self.positions):
            raise UsageError(f"there is no variable {position}: the file has {len(self.positions):,}, counted from 0")
        return position

    def _words(self, group: Group) -> list[str]:
        self.offset = group.offset
        words = [item for item in group if isinstance(item, str)]
        if len(words) < len(group):
            raise UsageError("expected a flat list, but found brackets inside it")
        return words


def _named(functions: Group) -> Iterator[tuple[str, Group]]:
    name, count = None, 0
    for item in functions:
        if isinstance(item, Group):
            yield name or f"f{count}", item
            name, count = None, count + 1
        elif name is None:
            name = item
        else:
            break
    if name is not None:
        raise UsageError(f"the function {quoted(name)} has no body")
