"""Reading XCSP 2.1. Sections may stand in any order and at any depth."""

import ast
import functools
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ringbound.engine.problem import Problem
from ringbound.errors import UsageError
from ringbound.formats import numbers
from ringbound.formats.compact import tables_first
from ringbound.formats.draft import Draft, Stored, ownership
from ringbound.formats.elements import Element, parse
from ringbound.formats.expressions.tabulation import tabulate
from ringbound.formats.limits import require_scattered
from ringbound.formats.numbers import DECIMAL, INTEGER, integer, quoted
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source
from ringbound.formats.xcsp import attributes, functional, global_constraints

_SECTIONS = ("agent", "domain", "variable", "relation", "predicate", "function", "constraint")
_UNSUPPORTED = {"probability": "probabilities of random variables", "quantification": "quantified variables"}
_ENTRIES_PER_VALUE = 16  # the memory that a value takes in the domain and in its index


def read(source: Source, reading: Reading) -> Problem:
    elements = parse(source, reading.limits)
    return tables_first(lambda compact: _XcspReader(source, elements, reading, compact).problem(), reading)


class _XcspReader:
    def __init__(self, source: Source, elements: dict[str, list[Element]], reading: Reading, compact: bool) -> None:
        self.source, self.elements, self.reading = source, elements, reading
        self._check_kind()
        self._compare_counts()
        for element in self._all(*attributes.KNOWN):
            try:
                attributes.check(element, reading)
            except UsageError as error:
                raise source.error(element.place, str(error)) from None
        self.presentation = next(iter(self._all("presentation")), Element("presentation", {}, 1))
        with source.at(self.presentation.line):
            maximize = self.presentation.attributes.get("maximize", "false").strip().lower()
            if maximize not in ("true", "false"):
                raise UsageError(f"maximize is 'true' or 'false', not {quoted(maximize)}")
        self.draft = Draft(reading, "max" if maximize == "true" else "min", compact=compact)
        self.definitions = self._by_name(self._all("relation", "predicate", "function"))
        self.domain_of: list[int] = []
        self.positions: list[dict[float, int]] = []
        self.tables: dict[Hashable, Stored] = {}
        self.parse = functools.cache(self._parse)

    def problem(self) -> Problem:
        constant = self._read_totals()
        hosts = self._add_variables()
        for number, constraint in enumerate(self._all("constraint")):
            with self.source.at(constraint.place):
                self._add_constraint(constraint.attributes.get("name", f"c{number}"), constraint)
        if constant:
            self.draft.add_stored("initialCost", [], self.draft.listed_table([], [constant]))
            self.reading.note(f"every total includes initialCost = {numbers.spelt(constant)}, which FRODO leaves out")
        agents = list(self._by_name(self._all("agent")))
        owned = ownership(list(self.draft.index), agents, hosts)
        return self.draft.finish(
            name=self.presentation.attributes.get("name", ""), factor_names=self.draft.table_names, **owned
        )

    def _all(self, *tags: str) -> list[Element]:
        return [element for tag in tags for element in self.elements.get(tag, ())]

    def _by_name(self, elements: Iterable[Element]) -> dict[str, Element]:
        named: dict[str, Element] = {}
        for element in elements:
            with self.source.at(element.place):
                if named.setdefault(element["name"], element) is not element:
                    raise UsageError(f"this name is already taken on line {named[element['name']].line}")
        return named

    def _check_kind(self) -> None:
        if any(root.attributes.get("format") == "XCSP3" for root in self._all("instance")):
            raise UsageError("XCSP3 is another language than XCSP 2.1, and is not supported")
        if not self._all("variables"):
            raise UsageError("the format is unknown: this XML has neither XCSP's <variables> nor XMLBIF's <BIF>")
        for variable in self._all("variable"):
            if variable.attributes.get("type") == "random":
                raise self.source.error(variable.place, "random variables are not supported")
        for tag, what in _UNSUPPORTED.items():
            for element in self._all(tag):
                raise self.source.error(element.place, f"{what} are not supported")

    def _compare_counts(self) -> None:
        """Published files miscount, and XML cannot be cut short unnoticed, so the content decides."""
        for tag in _SECTIONS:
            for section in self._all(f"{tag}s"):
                if stray := next((child for child in section.children if child.tag != tag), None):
                    raise self.source.error(stray.line, f"expected <{tag}> in <{tag}s>, but found <{stray.tag}>")
                count = f"nb{tag.capitalize()}s"
                if (promised := section.attributes.get(count, "").strip()) not in ("", str(len(section.children))):
                    self.reading.note(f"{count} is {promised[:20]}, but the file lists {len(section.children)}")

    def _read_totals(self) -> float:
        """Set the cap, and return the constant."""
        constant = 0.0
        for section in (self.presentation, *self._all("constraints")):
            with self.source.at(section.line):
                if section is not self.presentation:
                    constant += self.draft.cost(section.attributes.get("initialCost", "0").strip())
                if not np.isfinite(constant):
                    raise UsageError("initialCost must be finite")
                maximal = section.attributes.get("maximalCost", "infinity").strip()
                if maximal.lower().lstrip("+") in ("inf", "infinity"):
                    continue
                if self.draft.sense == "max":
                    self.reading.note("maximalCost has no meaning when maximising, and was ignored")
                else:
                    self.draft.cap = numbers.cap(maximal, "maximalCost")
        return constant

    def _add_variables(self) -> dict[str, str]:
        """Returns the agent of each variable that names one."""
        declared, hosts = self._by_name(self._all("domain")), {}
        numbered: dict[Sequence[float], int] = {}
        domains: dict[str, tuple[int, Sequence[float]]] = {}
        for variable in self._all("variable"):
            with self.source.at(variable.place):
                if (name := variable["domain"]) not in declared:
                    raise UsageError(f"the domain {quoted(name)} is not declared")
                if name not in domains:
                    with self.source.at(declared[name].place):
                        values = self._values(declared[name])
                    domains[name] = numbered.setdefault(values, len(numbered)), values
                    if len(self.positions) < len(numbered):
                        self.positions.append({})
                self.draft.add_variable(variable["name"], domains[name][1])
                self.domain_of.append(domains[name][0])
                if "agent" in variable.attributes:
                    hosts[variable["name"]] = variable["agent"]
        return hosts

    def _values(self, domain: Element) -> Sequence[float]:
        spans, stated = [_span(word) for word in domain.text.split()], domain.attributes.get("nbValues", "").strip()
        if not spans and stated and (count := integer(stated, "nbValues")) > 0:
            spans = [range(self._first_value, self._first_value + count)]
        if not all(spans):
            raise UsageError("a range of values ends before it starts")
        size = sum(span.stop - span.start if isinstance(span, range) else 1 for span in spans)
        self.reading.limits.require("domain", size, "a domain has {} values")
        self.reading.allocate(size * _ENTRIES_PER_VALUE)
        if stated not in ("", str(size)):
            self.reading.note("some domains do not list as many values as their nbValues says")
        if len(spans) == 1:
            return spans[0]
        values = [value for span in spans for value in span]
        require_scattered(values)
        return tuple(dict.fromkeys(values))

    @functools.cached_property
    def _first_value(self) -> int:
        """Whether domains that give only nbValues start at 0 or at 1. The relations' tuples tell."""
        counts = {
            d["name"]: d.attributes.get("nbValues", "").strip() for d in self._all("domain") if not d.text.strip()
        }
        last = {v["name"]: counts.get(v["domain"]) for v in self._all("variable")}
        uses = {(c["reference"], tuple(map(last.get, c["scope"].split()))) for c in self._all("constraint")}
        starts, only_relations = set[int](), True
        for reference, ends in (use for use in uses if any(use[1])):
            if (relation := self.definitions.get(reference)) is None or relation.tag != "relation":
                only_relations = False
                continue
            self.reading.spend(len(relation.text))
            for row in relation.text.split("|"):
                pairs = zip(row.rpartition(":")[2].split(), ends, strict=False)
                starts.update(int(word == end) for word, end in pairs if end and word in ("0", end))
        if len(starts) > 1 or not (starts or only_relations):
            raise UsageError("it gives only nbValues, and the tuples do not tell if values start at 0 or 1; list them")
        self.reading.note(f"domains that give only nbValues were counted from {min(starts, default=1)}")
        return min(starts, default=1)

    def _add_constraint(self, name: str, constraint: Element) -> None:
        reference = constraint["reference"]
        if reference.lower().startswith("global:"):
            self._add_global(name, constraint)
            return
        if reference not in self.definitions:
            raise UsageError(f"no relation, predicate or function is called {quoted(reference)}")
        definition, names = self.definitions[reference], constraint["scope"].split()
        scope = [self.draft.variable(name) for name in names]
        arguments: list[tuple[bool, int]] = []  # a constant, or a position in the scope
        if definition.tag != "relation":
            for word in constraint.child("parameters").text.split():
                if word not in names and not INTEGER.fullmatch(word):
                    raise UsageError(f"the parameter {quoted(word)} is neither in the scope nor an integer")
                arguments.append((True, names.index(word)) if word in names else (False, int(word)))
        key = (reference, *arguments, *(self.domain_of[variable] for variable in scope))
        if key not in self.tables:
            listed = definition.tag == "relation"
            self.tables[key] = (
                self._listed(definition, scope) if listed else self._computed(definition, scope, arguments)
            )
        self.draft.add_stored(name, scope, self.tables[key])

    def _add_global(self, name: str, constraint: Element) -> None:
        global_constraints.require_known(constraint["reference"])
        words = constraint["scope"].split()
        self.draft.require_distinct(scope := [self.draft.variable(word) for word in words])
        domains = dict(zip(words, map(self._numbers, scope), strict=True))
        self.draft.add_pieces(name, scope, global_constraints.pieces_of(constraint, domains, self.draft.pieces))

    def _listed(self, relation: Element, scope: list[int]) -> Stored:
        arity = relation.attributes.get("arity", str(len(scope))).strip()
        if arity != str(len(scope)):
            raise UsageError(f"the scope has {len(scope)} variables, but its relation has arity {arity[:20]}")
        with self.source.at(relation.place):
            default, cost = self._costs(relation)
            entries, text = dict[int, float](), relation.text
            rows = [row for row in text.split("|") if row and not row.isspace()]
            self.reading.spend(len(text))  # once for each combination of domains that it serves
            positions, soft = [self._positions(variable) for variable in scope], cost is None
            for row in rows:
                prefix, colon, values = row.rpartition(":")
                if colon and soft:
                    cost = self.draft.cost(prefix.strip())
                if cost is None or (colon and not soft):
                    raise UsageError("the first tuple has no cost" if soft else "only a soft relation has costs")
                if (index := self._index(values.split(), positions)) is not None:
                    entries[index] = cost
            stored = self.draft.sparse_table(scope, entries, default)
        if relation.attributes.get("nbTuples", "").strip() not in ("", str(len(rows))):
            self.reading.note("some relations do not list as many tuples as their nbTuples says")
        return stored

    def _costs(self, relation: Element) -> tuple[float, float | None]:
        """The cost of the tuples that are not listed, and of those that are unless they state their own."""
        semantics = relation["semantics"]
        if semantics in ("supports", "conflicts"):
            return (self.draft.forbidden, 0.0) if semantics == "supports" else (0.0, self.draft.forbidden)
        if semantics != "soft":
            raise UsageError(f"semantics is 'soft', 'supports' or 'conflicts', not {quoted(semantics)}")
        if "defaultCost" not in relation.attributes:
            self.reading.note("a soft relation without defaultCost forbids the tuples that it does not list")
            return self.draft.forbidden, None
        return self.draft.cost(relation["defaultCost"].strip()), None

    def _positions(self, variable: int) -> dict[float, int]:
        positions = self.positions[self.domain_of[variable]]
        if not positions:
            positions.update((value, position) for position, value in enumerate(self._numbers(variable)))
        return positions

    def _numbers(self, variable: int) -> Sequence[float]:
        return self.draft.domains[variable]  # type: ignore[return-value]

    def _index(self, words: list[str], positions: list[dict[float, int]]) -> int | None:
        """None for a tuple outside the domains, which a relation that serves several scopes may well have."""
        if len(words) != len(positions):
            raise UsageError(f"the tuple {quoted(' '.join(words))} does not have {len(positions)} values")
        index = 0
        for word, position_of in zip(words, positions, strict=True):
            if (position := position_of.get(_value(word))) is None:
                self.reading.note("tuples with a value outside its variable's domain were passed over")
                return None
            index = index * len(position_of) + position
        return index

    def _parse(self, name: str) -> tuple[list[str], ast.expr]:
        """The formal parameters of a predicate or function, and its cost."""
        definition = self.definitions[name]
        with self.source.at(definition.place):
            words = definition.child("parameters").text.split()
            formal = words[1::2]
            if words[::2] != ["int"] * len(formal) or len(set(formal)) < len(formal):
                raise UsageError("the parameters must be distinct, and written like 'int A int B'")
            text = definition.child("expression").child("functional").text
            tree = functional.parse(text, set(formal), self.reading)
        if definition.tag == "predicate":
            tree = ast.IfExp(tree, ast.Constant(0), ast.Constant(self.draft.forbidden))
        return formal, tree

    def _computed(self, definition: Element, scope: list[int], arguments: list[tuple[bool, int]]) -> int:
        formal, tree = self.parse(definition["name"])
        if len(arguments) != len(formal):
            raise UsageError(f"{quoted(definition['name'])} takes {len(formal)} parameters, not {len(arguments)}")
        axes = {f"variable {position + 1}": self._numbers(variable) for position, variable in enumerate(scope)}
        body: list[ast.stmt] = [
            ast.Assign(
                [ast.Name(f"${name}", ast.Store())],
                ast.Name(f"variable {number + 1}", ast.Load()) if in_scope else ast.Constant(number),
            )
            for name, (in_scope, number) in zip(formal, arguments, strict=True)
        ]
        entries = tabulate([*body, ast.Return(tree)], axes, self.reading, functional.functions(self.reading))
        return self.draft.computed_table(scope, entries)


def _span(word: str) -> Sequence[float]:
    """The values that one word of a domain stands for."""
    first, dots, last = word.partition("..")
    if dots:
        return range(integer(first, "the start of a range"), integer(last, "the end of a range") + 1)
    value = _value(word)
    return range(value, value + 1) if isinstance(value, int) else (value,)


def _value(word: str) -> int | float:
    if INTEGER.fullmatch(word):
        return int(word)
    if not DECIMAL.fullmatch(word) or not abs(value := float(word)) < 2**53:
        raise UsageError(f"a value must be a whole number, or a decimal below 2^53 in size, not {quoted(word)}")
    return int(value) if value.is_integer() else value
