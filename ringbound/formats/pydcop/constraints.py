"""pyDCOP's constraints, as lists of tuples or as Python expressions."""

import ast
import builtins
import os
import re
import runpy
import unicodedata
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ringbound.errors import TooLargeError, UsageError, unknown_name
from ringbound.formats.compact import is_wide
from ringbound.formats.draft import Draft, Stored
from ringbound.formats.expressions import syntax
from ringbound.formats.expressions.environment import Environment
from ringbound.formats.expressions.operations import FUNCTIONS
from ringbound.formats.expressions.parts import Tabulated, parts_of
from ringbound.formats.expressions.tabulation import tabulate
from ringbound.formats.numbers import exact, quoted
from ringbound.formats.pydcop.document import YamlNode
from ringbound.formats.pydcop.domains import LEADING_ZERO, Domain, meaning, note_leading_zeros, spelling

_FIELDS = ("type", "function", "source", "partial", "variables", "values", "default", "description")
_TYPES = {"intention": "function", "intentional": "function", "intensional": "function", "extensional": "values"}
_GROUPED = re.compile(r"[+-]?[0-9]+(?:_[0-9]+)+(?:\.[0-9]*)?")


class Variable(NamedTuple):
    """A decision has a `number` in the problem. An external variable is `fixed` at a position instead."""

    name: str
    domain: Domain
    number: int | None
    fixed: int | None = None


class ConstraintReader:
    """Adds constraints to a draft. The same expression over the same domains is evaluated and stored once."""

    def __init__(self, draft: Draft, variables: dict[str, Variable], conditionals: bool) -> None:
        self._conditionals = conditionals  # whether wide ones become diagrams
        self._draft, self._reading, self._variables = draft, draft.reading, variables
        # Python's parser normalises the accents in names.
        self._identifiers = {unicodedata.normalize("NFKC", name): v for name, v in variables.items()} | variables
        self._tables: dict[Hashable, int] = {}
        self._parts: dict[Hashable, list[tuple[list[int], Stored]]] = {}
        self._costs: dict[Hashable, float] = {}
        self._trusted: dict[Path, dict[str, Any]] = {}

    def add(self, title: str, constraint: YamlNode) -> None:
        fields = constraint.fields("a constraint", _FIELDS, self._reading)
        kind = (
            fields["type"].text("type") if "type" in fields else "intention" if "function" in fields else "extensional"
        )
        if kind not in _TYPES:
            raise UsageError(unknown_name("constraint type", kind, ("intention", "extensional")))
        if ("values" if _TYPES[kind] == "function" else "function") in fields:
            raise UsageError("a constraint of type intention has a `function`, and an extensional one `values`")
        for needed in ("function",) if _TYPES[kind] == "function" else ("variables", "values"):
            if needed not in fields:
                raise UsageError(f"this constraint has no `{needed}`")
        if _TYPES[kind] == "values":
            self._add_listed(title, fields)
        else:
            self.add_computed(title, fields["function"], fields.get("partial"), fields.get("source"))

    def add_computed(
        self, title: str, function: YamlNode, partial: YamlNode | None = None, source: YamlNode | None = None
    ) -> list[str]:
        """Returns the names of the variables that it reads."""
        namespace = None if source is None else self._run(source)
        body = syntax.parse(function.text("a function"), self._reading.limits)
        given = {name: value for name, _, value in partial.pairs("partial")} if partial else {}
        names = [n for n in syntax.names_read(body, self._reading.limits) if n in self._identifiers or n in given]
        if unused := [name for name in given if name not in names]:
            raise UsageError(f"`partial` fixes {quoted(unused[0])}, which the function does not read")
        if given:
            self._reading.note("`partial` was applied as documented; pyDCOP itself ignores it")
        for name in names:
            if name in vars(builtins):
                self._reading.note(f"{quoted(name)} was read as a variable; pyDCOP takes it for Python's builtin")
        read = [self._fixed(name, given[name]) if name in given else self._identifiers[name] for name in names]
        scope = [variable.number for variable in read if variable.number is not None]
        key = (syntax.signature(body, names), id(namespace), *((v.domain, v.fixed) for v in read))
        if key not in self._parts:
            named = dict(zip(names, read, strict=True))
            spellings = self._spellings(body, {name: variable.domain for name, variable in named.items()})
            if self._draft.compact and is_wide(self._draft.sizes(scope)):
                self._parts[key] = self._in_parts(body, named, namespace, spellings)
            else:
                self._parts[key] = [(list(range(len(scope))), self._table(body, named, namespace, spellings))]
        for places, stored in self._parts[key]:
            self._draft.add_stored(title, [scope[place] for place in places], stored)
        return [variable.name for variable in read if variable.number is not None]

    def _table(self, body: syntax.Body, named: dict[str, Variable], namespace: Any, spellings: dict[str, Any]) -> int:
        axes = {name: _axis(variable) for name, variable in named.items()}
        entries = tabulate(body, axes, self._reading, FUNCTIONS, source=namespace, spellings=spellings)
        return self._draft.computed_table([v.number for v in named.values() if v.number is not None], entries)

    def _in_parts(
        self, body: syntax.Body, named: dict[str, Variable], namespace: Any, spellings: dict[str, Any]
    ) -> list[tuple[list[int], Stored]]:
        """Each part, with the positions of its variables in the scope."""
        domains = {name: _axis(variable) for name, variable in named.items() if variable.number is not None}
        fixed = {name: _axis(variable)[0] for name, variable in named.items() if name not in domains}
        environment = Environment(domains, fixed, self._reading, namespace, spellings)
        parts = parts_of(body, environment, self._draft.pieces, self._draft.as_cost, conditionals=self._conditionals)
        places, stored = {name: place for place, name in enumerate(domains)}, list[tuple[list[int], Stored]]()
        if diagrams := [part for part in parts if not isinstance(part, Tabulated)]:
            stored.append((list(places.values()), diagrams))
        for term, cause in (part for part in parts if isinstance(part, Tabulated)):
            own = {name: named[name] for name in syntax.names_read(term, self._reading.limits) if name in named}
            kinds = ((variable.domain, variable.fixed) for variable in own.values())
            key = (syntax.signature(term, list(own)), id(namespace), repr(spellings), *kinds)
            try:
                if key not in self._tables:
                    self._tables[key] = self._table(term, own, namespace, spellings)
            except TooLargeError as error:
                raise TooLargeError(
                    f"it needs a table, because {cause}. But {error}" if cause else str(error)
                ) from None
            stored.append(([places[name] for name in own if name in places], self._tables[key]))
        if len(parts) > 1:
            self._reading.note("wide sums were split into their terms, which are added without Python's rounding")
        return stored

    def _spellings(self, body: syntax.Body, domains: dict[str, Domain]) -> dict[str, Any]:
        """The quoted words that stand for a value of another type, as 'on' does for True.

        A word that is also a text value in the scope stays text, except beside variables that spell a value so.
        """
        spelt = [domain for domain in domains.values() if domain.spellings]
        if not spelt:
            return {}
        words = {n.value for n in syntax.walk(body) if isinstance(n, ast.Constant) and isinstance(n.value, str)}
        spellings = {word: d.spellings[word] for d in spelt for word in words if word in d.spellings}
        also_text = {word for word in spellings if any(word in domain.texts for domain in domains.values())}
        applied = spellings.keys() - also_text
        for use in list(syntax.walk(body)) if also_text else ():
            if isinstance(use, ast.Compare | ast.Subscript | ast.Call):
                parts = list(ast.walk(use))
                self._reading.spend(len(parts))
                beside = {domains[n.id] for n in parts if isinstance(n, ast.Name) and n.id in domains}
                for text in (n for n in parts if isinstance(n, ast.Constant) and n.value in also_text):
                    word = str(text.value)
                    if any(word in d.spellings for d in beside) and not any(word in d.texts for d in beside):
                        applied.add(word)
                        text.value = spellings[word]
        for word in sorted(applied):
            self._reading.note(f"{quoted(word)} in an expression means the value typed so; in pyDCOP that is no text")
        return {word: value for word, value in spellings.items() if word not in also_text}

    def _fixed(self, name: str, value: YamlNode) -> Variable:
        if name not in self._identifiers:
            note_leading_zeros([value], self._reading)
            return Variable(name, Domain([meaning(value)], [meaning(value)]), None, 0)
        variable = self._identifiers[name]
        return variable._replace(number=None, fixed=position(variable, spelling(value)))

    def _run(self, source: YamlNode) -> dict[str, Any]:
        """The names that a Python file defines. Its path is relative to the YAML file."""
        name = source.text("source")
        if not self._reading.trust_code:
            raise UsageError(f"it needs the Python file {quoted(name)}, which is run only with --trust-code")
        path = Path(source.source.path or ".").parent / name
        if path not in self._trusted:
            try:
                self._trusted[path] = runpy.run_path(os.fspath(path))
            except (Exception, SystemExit) as error:
                raise UsageError(f"running {quoted(name)} failed: {type(error).__name__}: {error}") from None
        return self._trusted[path]

    def _add_listed(self, title: str, fields: dict[str, YamlNode]) -> None:
        listed = [self._variable(node.text("a variable")) for node in fields["variables"].items("variables")]
        scope = [variable.number for variable in listed if variable.number is not None]
        default = fields.get("default")
        otherwise = self._cost(default) if default and not default.is_empty else 0.0
        self._draft.require_distinct(scope)
        entries, seen = {}, set()
        for _, key, tuples in fields["values"].pairs("values"):
            cost, text = self._cost(key), tuples.text("the tuples of a cost, separated by |,")
            if cost in seen:
                self._reading.note("a cost that is written twice in one table counts both times; pyDCOP keeps the last")
            seen.add(cost)
            try:
                for row in text.split("|"):
                    words = [row.strip()] if len(listed) == 1 else row.split()
                    if row.strip() and (index := _index(listed, words)) is not None:
                        entries[index] = cost
            except UsageError as error:
                raise tuples.error(str(error)) from None
        self._draft.add_stored(title, scope, self._draft.sparse_table(scope, entries, otherwise))

    def _variable(self, name: str) -> Variable:
        if name not in self._variables:
            raise UsageError(f"the variable {quoted(name)} is not declared")
        return self._variables[name]

    def _cost(self, node: YamlNode) -> float:
        key = node.text("a cost"), node.plain, node.tag
        if key not in self._costs:
            with node.blamed():
                self._costs[key] = self._new_cost(node)
        return self._costs[key]

    def _new_cost(self, node: YamlNode) -> float:
        word, value = node.text("a cost").strip(), meaning(node)
        if type(value) is int or (type(value) is float and ":" in word):
            if node.tag is None and LEADING_ZERO.fullmatch(word):
                self._reading.note("costs with a leading zero were read as decimal; pyDCOP reads them as octal or text")
            return exact(value)
        if isinstance(value, str):
            self._reading.note("costs such as inf, 1e3 or '5' were read as numbers; pyDCOP takes them for text")
        return self._draft.cost(word.replace("_", "") if type(value) is float or _GROUPED.fullmatch(word) else word)


def position(variable: Variable, word: str) -> int:
    if (found := variable.domain.position(word)) is None:
        raise UsageError(f"{quoted(word)} is not a value of {quoted(variable.name)}")
    return found


def _index(variables: list[Variable], words: list[str]) -> int | None:
    """Where a tuple stands in its table. None if it has an external variable at another value."""
    if len(words) != len(variables):
        raise UsageError(f"the tuple {quoted(' '.join(words))} does not have {len(variables)} values")
    index, applies = 0, True
    for variable, word in zip(variables, words, strict=True):
        if variable.fixed is None:
            index = index * len(variable.domain.labels) + position(variable, word)
        else:
            applies &= position(variable, word) == variable.fixed
    return index if applies else None


def _axis(variable: Variable) -> Sequence[Any]:
    values = variable.domain.meanings
    return values if variable.fixed is None else [values[variable.fixed]]
