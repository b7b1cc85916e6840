"""Writing XCSP in FRODO's dialect."""

import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from numbers import Integral
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from ringbound.engine.problem import Problem
from ringbound.formats.numbers import spelt
from ringbound.formats.statements import AllDifferent, Sum, affine, as_tables, statements
from ringbound.formats.writing import (
    WrittenTable,
    by_cost,
    cap_matters,
    constraint_names,
    drop_cap,
    drop_details,
    fitted,
    reach,
    tables,
    without_constants,
)

_KEPT = ("the problem's name", "variable names", "value names", "constraint names", "agents")
_MIRRORED = {"eq": "eq", "ge": "le", "le": "ge"}
_NOTHING = "(?!)"
# FRODO's schema wants identifiers, and one name space for variables, agents and constraints.
_NO_IDENTIFIER = "[^A-Za-z0-9_]|^(?=[0-9])"
_NO_XML_NAME = "[^A-Za-z0-9_.-]|^(?=[0-9.-])"


class _Global(NamedTuple):
    """The `parameters` have {} for each variable."""

    name: str
    scope: list[int]
    kind: str
    parameters: str


def write(problem: Problem, losses: list[str]) -> Iterator[str]:
    drop_details(problem, losses, _KEPT)
    problem, wide = _globals(problem, losses)
    problem = without_constants(problem)
    names = fitted(problem.variables, _NO_IDENTIFIER, "variable names", losses)
    given = problem.agents or [f"agent_{name}" for name in names or ["0"]]
    agents = fitted(given, _NO_IDENTIFIER, "agent names", losses if problem.agents else [], set(names))
    owners = range(len(names)) if problem.owners is None else problem.owners.tolist()
    numbered: dict[tuple[str, ...], int] = {}
    domain_of = [numbered.setdefault(_integers(problem.domain(v), losses), len(numbered)) for v in range(len(names))]
    domains = list(numbered) or [("0",)]
    _warn_of_costs(problem, losses)

    [title] = fitted([problem.name or "problem"], _NOTHING, "problem names", losses)
    arity = max([np.diff(problem.scope_start).max(initial=1), *(len(each.scope) for each in wide)])
    maximize = str(problem.sense == "max").lower()
    schema = f"src/frodo2/algorithms/XCSPschema{'JaCoP' * bool(wide)}.xsd"
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield f'<instance xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="{schema}">\n'
    facts = {"maxConstraintArity": arity, "maximize": maximize, "format": "XCSP 2.1_FRODO"}
    yield _element("presentation", name=title, **facts, **_cap(problem, losses))
    yield from _section("agents", [_element("agent", name=agent) for agent in agents])
    listed = [_element("domain", " ".join(d), name=f"d{index}", nbValues=len(d)) for index, d in enumerate(domains)]
    yield from _section("domains", listed)
    declared = zip(names, domain_of, owners, strict=True)
    variables = [_element("variable", name=name, domain=f"d{d}", agent=agents[owner]) for name, d, owner in declared]
    yield from _section("variables", variables)

    relations: list[str] = []
    constraints, relation_of = [], {}
    renamings = losses if problem.factor_names or any(each.name for each in wide) else []
    given = constraint_names(problem, (each.name for each in wide))
    titles = fitted(given, _NO_XML_NAME, "constraint names", renamings, {*names, *agents})
    for name, table in zip(titles, tables(problem), strict=False):
        key = (table.key, *(domain_of[variable] for variable in table.scope))
        if key not in relation_of:
            relation_of[key] = f"r{len(relations)}"
            relations.append(_relation(relation_of[key], table, [domains[domain_of[v]] for v in table.scope]))
        over = {"arity": len(table.scope), "scope": " ".join(names[variable] for variable in table.scope)}
        constraints.append(_element("constraint", name=name, **over, reference=relation_of[key]))
    for name, each in zip(titles[problem.factor_count :], wide, strict=True):
        own = [names[variable] for variable in each.scope]
        body = f"<parameters>{each.parameters.format(*own)}</parameters>"
        over = {"arity": len(own), "scope": " ".join(own)}
        constraints.append(_element("constraint", body, name=name, **over, reference=f"global:{each.kind}"))
    if relations or not wide:
        yield from _section("relations", relations)
    yield from _section("constraints", constraints)
    yield "</instance>\n"


def _globals(problem: Problem, losses: list[str]) -> tuple[Problem, list[_Global]]:
    """The problem with tables for what no global constraint states, and those for its remaining diagrams."""
    values = functools.cache(lambda variable: [*map(int, _integers(problem.domain(variable), []))])
    wide, unheld = [], []
    for stated, diagrams in statements(problem, values):
        if isinstance(stated, AllDifferent):
            wide.append(_Global(stated.name, stated.scope, "allDifferent", f"[ {'{} ' * len(stated.scope)}]"))
        elif sums := stated and _weighted_sums(stated, [values(variable) for variable in stated.scope]):
            wide += sums
        else:
            unheld += diagrams
    if wide:
        losses.append(
            "FRODO's default parser skips global constraints, and then gives wrong answers; use its JaCoPxcspParser"
        )
    return as_tables(problem, losses, unheld), wide


def _weighted_sums(stated: Sum, domains: list[list[int]]) -> list[_Global]:
    """None unless the sum is hard, and each term a multiple of its variable's value."""
    lines = [line for row, domain in zip(stated.terms, domains, strict=True) if (line := affine(row, domain))]
    if not stated.limits or len(lines) < len(domains):
        return []
    (low, high), offset = stated.limits, sum(intercept for _, intercept in lines)
    sums = []
    for operator, limit in ({"eq": low} if low == high else {"ge": low, "le": high}).items():
        if limit is not None:
            sign = -1 if limit < offset else 1  # FRODO fails on a negative limit, so both sides are negated
            terms = "".join(f"{{{{ {sign * slope} {{}} }}}} " for slope, _ in lines)
            parameters = f"[ {terms}] <{_MIRRORED[operator] if sign < 0 else operator}/> {abs(limit - offset)}"
            sums.append(_Global(stated.name, stated.scope, "weightedSum", parameters))
    return sums


def _integers(domain: Sequence[Hashable], losses: list[str]) -> tuple[str, ...]:
    if all(isinstance(value, Integral) and not isinstance(value, bool) for value in domain):
        return tuple(map(str, domain))
    if (loss := "the format's values are integers, so other values became their positions, from 0") not in losses:
        losses.append(loss)
    return tuple(map(str, range(len(domain))))


def _warn_of_costs(problem: Problem, losses: list[str]) -> None:
    decimal = (problem.values != np.floor(problem.values)).any()
    if decimal or reach(problem, problem.values) >= 2**31 - 1:
        cause = "some costs are decimal" if decimal else "totals may pass 32 bits"
        losses.append(f"{cause}, so FRODO needs utilClass set to AddableReal; by default it gives wrong answers")


def _cap(problem: Problem, losses: list[str]) -> dict[str, str]:
    """An attribute for <presentation>, since FRODO's schema allows none on <constraints>."""
    if problem.sense == "max":
        drop_cap(problem, losses)
    elif problem.cap is not None and cap_matters(problem):
        losses.append(f"the bound of {problem.cap} on the total is written as maximalCost, which FRODO does not read")
        return {"maximalCost": spelt(problem.cap)}
    return {}


def _relation(name: str, table: WrittenTable, domains: list[tuple[str, ...]]) -> str:
    default, listed = table.sparse(domains)
    listed = listed or [(" ".join(domain[0] for domain in domains), default)]  # the schema wants a tuple
    rows = "|".join(f"{_cost(cost)}:{'|'.join(rows)}" for cost, rows in by_cost(listed).items())
    shape = {"arity": len(domains), "nbTuples": len(listed)}
    return _element("relation", rows, name=name, **shape, semantics="soft", defaultCost=_cost(default))


def _cost(entry: float) -> str:
    return "-" * (entry < 0) + "infinity" if math.isinf(entry) else spelt(entry)


def _section(tag: str, elements: list[str]) -> Iterator[str]:
    yield f'<{tag} nb{tag.capitalize()}="{len(elements)}">\n'
    yield from (f"  {element}" for element in elements)
    yield f"</{tag}>\n"


def _element(tag: str, content: str = "", /, **attributes: object) -> str:
    opening = " ".join([tag, *(f"{key}={quoteattr(str(value))}" for key, value in attributes.items())])
    return f"<{opening}>{content}</{tag}>\n" if content else f"<{opening}/>\n"
