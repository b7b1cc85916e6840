"""Writing pyDCOP's YAML, with tables as tuples, functions of a sum as expressions, and every name in quotes."""

import builtins
import json
import keyword
import math
import re
from collections.abc import Hashable, Iterator, Sequence
from numbers import Integral

from ringbound.engine.algebra.building import possible_totals
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.arrays import Ints
from ringbound.engine.problem import Problem
from ringbound.errors import TooLargeError
from ringbound.formats.limits import SizeLimits
from ringbound.formats.numbers import INTEGER, spelt
from ringbound.formats.statements import affine, as_sum, as_tables
from ringbound.formats.writing import (
    WrittenTable,
    by_cost,
    constraint_names,
    drop_cap,
    fitted,
    tables,
    without_constants,
)

_TOO_LONG = r"(?<=^.{400}).+"  # YAML limits the length of a key
_UNFIT_VALUE = r"[\s|]|\.(?=\.)"  # these separate tuples and mark ranges

Domain = tuple[tuple[str, ...], tuple[str, ...]]  # how its values are spelt in a list, and inside a tuple


def write(problem: Problem, losses: list[str]) -> Iterator[str]:
    drop_cap(problem, losses)
    functions = [_function(problem, diagram) for diagram in problem.diagrams]
    unheld = [diagram for diagram, function in zip(problem.diagrams, functions, strict=True) if not function]
    problem = without_constants(as_tables(problem, losses, unheld))
    names = _keys(problem.variables, "variable names", losses)
    numbered: dict[Domain, int] = {}
    domain_of = [numbered.setdefault(_domain(problem.domain(v), losses), len(numbered)) for v in range(len(names))]
    listed, in_tuples = [domain[0] for domain in numbered], [domain[1] for domain in numbered]
    yield f"name: {_keys([problem.name or 'problem'], 'problem names', losses)[0]}\nobjective: {problem.sense}\n"
    yield from _section(
        "domains", [f"d{index}: {{type: values, values: {_list(d)}}}" for index, d in enumerate(listed)]
    )

    variables = []
    for variable, (name, domain) in enumerate(zip(names, domain_of, strict=True)):
        position = -1 if problem.initial is None else problem.initial[variable]
        initial = f", initial_value: {listed[domain][position]}" if position >= 0 else ""
        variables.append(f"{name}: {{domain: d{domain}{initial}}}")
    yield from _section("variables", variables)

    yield "\nconstraints:\n" if problem.factor_count or problem.diagrams else "\nconstraints: {}\n"
    named = [diagram.name for diagram in problem.diagrams if diagram.name]
    if len(set(named)) < len(named):
        losses.append("a constraint of several diagrams became several, which `explain` and `--relax` count one by one")
    titles = _keys(constraint_names(problem, (d.name for d in problem.diagrams)), "constraint names", losses)
    for name, table in zip(titles, tables(problem), strict=False):
        yield f"  {name}:\n    type: extensional\n    variables: [{', '.join(names[v] for v in table.scope)}]\n"
        yield _values(table, [in_tuples[domain_of[variable]] for variable in table.scope])
    for name, function in zip(titles[problem.factor_count :], filter(None, functions), strict=True):
        yield f"  {name}:\n    type: intention\n    function: {_string(function)}\n"

    agents = _keys(problem.agents or [f"a{variable}" for variable in range(len(names))], "agent names", losses)
    yield from _section("agents", [f"{agent}: {{}}" for agent in agents])
    if problem.owners is not None:
        hosted: dict[str, list[str]] = {}
        for name, owner in zip(names, problem.owners.tolist(), strict=True):
            hosted.setdefault(agents[owner], []).append(name)
        yield "\ndistribution_hints:\n  must_host:\n"
        yield from (f"    {agent}: [{', '.join(owned)}]\n" for agent, owned in hosted.items())


def _function(problem: Problem, diagram: Diagram) -> str | None:
    """None unless it is a function of a sum, whose variables have names that Python takes."""
    stated = as_sum(diagram)
    if not stated or not all(_is_free_name(problem.variables[variable]) for variable in stated.scope):
        return None
    rows = zip(stated.scope, stated.terms, strict=True)
    terms = (_term(problem.variables[v], _domain(problem.domain(v), [])[0], row) for v, row in rows)
    total, forbidden = f"sum([{', '.join(terms)}])", f"float('{problem.forbidden}')"
    if len(stated.stretches) == 1:
        low, high, entry = map(spelt, stated.stretches[0].tolist())
        text = f"{entry} if {low} <= {total} <= {high} else {forbidden}"
    else:
        try:
            totals = possible_totals(stated.terms)
        except TooLargeError:
            return None
        if len(totals) > SizeLimits.steps // 4:
            return None
        lows, highs, entries = stated.stretches[stated.stretches[:, 0].searchsorted(totals, "right") - 1].T
        allowed = zip(totals.tolist(), (lows <= totals) & (totals <= highs), entries.tolist(), strict=True)
        infinity = "-" * (problem.sense == "max") + "1e999"  # a literal, so that the dictionary is built only once
        listed = ", ".join(f"{number}: {spelt(entry) if fine else infinity}" for number, fine, entry in allowed)
        text = f"{{{listed}}}[{total}]"
    return text if len(text) <= SizeLimits.steps else None


def _is_free_name(name: str) -> bool:
    plain = name.isascii() and name.isidentifier() and not re.search(_TOO_LONG, name)
    return plain and not keyword.iskeyword(name) and name not in vars(builtins)


def _term(name: str, values: tuple[str, ...], row: Ints) -> str:
    line = affine(row, list(map(int, values))) if all(map(INTEGER.fullmatch, values)) else None
    if line:
        return f"{line[0]} * {name}" + f" + {line[1]}" * bool(line[1])
    pairs = [(value, term) for value, term in zip(values, row.tolist(), strict=True) if term]
    if len(pairs) == 1:
        return f"({pairs[0][1]} if {name} == {pairs[0][0]} else 0)"
    return f"{{{', '.join(map('{}: {}'.format, values, row.tolist()))}}}[{name}]"


def _section(name: str, lines: list[str]) -> Iterator[str]:
    yield f"\n{name}:\n" if lines else f"\n{name}: {{}}\n"
    yield from (f"  {line}\n" for line in lines)


def _list(values: tuple[str, ...]) -> str:
    if len(values) == 1 and INTEGER.fullmatch(values[0]):  # pyDCOP takes a lone value for text
        return f"[{values[0]} .. {values[0]}]"
    return f"[{', '.join(values)}]"


def _values(table: WrittenTable, domains: list[tuple[str, ...]]) -> str:
    default, listed = table.sparse(domains)
    lines = "".join(f"\n      {_cost(cost)}: {_string(' | '.join(rows))}" for cost, rows in by_cost(listed).items())
    return f"    default: {_cost(default)}\n    values:{lines or ' {}'}\n"


def _cost(entry: float) -> str:
    return "-" * (entry < 0) + ".inf" if math.isinf(entry) else spelt(entry)


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _keys(names: Sequence[str], kind: str, losses: list[str]) -> list[str]:
    return [_string(name) for name in fitted(names, _TOO_LONG, kind, losses)]


def _domain(values: Sequence[Hashable], losses: list[str]) -> Domain:
    words = fitted(map(str, values), _UNFIT_VALUE, "value names", losses)
    bare = [
        _is_literal(value, alone=len(values) == 1) and word == str(value)
        for value, word in zip(values, words, strict=True)
    ]
    loss = "values that pyDCOP cannot read as they are became text"
    if loss not in losses and not all(kept or isinstance(value, str) for value, kept in zip(values, bare, strict=True)):
        losses.append(loss)
    return tuple(word if kept else _string(word) for word, kept in zip(words, bare, strict=True)), tuple(words)


def _is_literal(value: Hashable, *, alone: bool) -> bool:
    """Whether pyDCOP reads `str(value)` as this value."""
    if alone:
        return isinstance(value, Integral) and not isinstance(value, bool)
    return isinstance(value, Integral) or (isinstance(value, float) and "." in str(value))
