"""Reading pyDCOP's YAML: the sections of one or more files."""

from collections.abc import Hashable, Iterator

import numpy as np

from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import Sense
from ringbound.errors import UsageError
from ringbound.formats.compact import tables_first
from ringbound.formats.draft import Draft, ownership
from ringbound.formats.numbers import quoted
from ringbound.formats.pydcop.constraints import ConstraintReader, Variable, position
from ringbound.formats.pydcop.document import YamlNode, parse, pass_over
from ringbound.formats.pydcop.domains import Domain, read_domain, spelling
from ringbound.formats.pydcop.ownership import hosts, hosts_of
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source

_USED = ("name", "objective", "domains", "variables", "external_variables", "constraints", "agents")
_PLACEMENT = ("distribution", "distribution_hints", "routes", "hosting_costs")
_ADDED_UP = (*_USED[2:], "distribution", "distribution_hints")
_UNUSED = ("description", "events", "inputs", "batches", "sets", "cost", "communication_cost", "hosting_cost", "status")
_VARIABLE_FIELDS = ("domain", "initial_value", "cost_function", "noise_level", "description")

Sections = dict[str, list[YamlNode]]


def read(source: Source, reading: Reading, *more: Source) -> Problem:
    sections = _sections((source, *more), reading)

    def attempt(compact: bool) -> Problem:
        if not compact:
            return _problem(sections, reading, False, False)
        # Certificates cover the tables as read, so wide conditionals too stay tables whenever those fit.
        return tables_first(lambda conditionals: _problem(sections, reading, True, conditionals), reading)

    return tables_first(attempt, reading)


def _problem(sections: Sections, reading: Reading, compact: bool, conditionals: bool) -> Problem:
    draft = Draft(reading, _sense(sections, reading), compact=compact)
    domains = _domains(sections, reading)
    variables: dict[str, Variable] = {}
    initial: list[int] = []
    cost_functions: dict[str, YamlNode] = {}
    for section in ("variables", "external_variables"):
        for name, key, node in _entries(sections, section):
            with key.blamed(f"variable {quoted(name)}"):
                if name in variables:
                    raise UsageError("it is declared twice")
                fields = node.fields("a variable", _VARIABLE_FIELDS, reading)
                variables[name], start = _variable(name, fields, domains, draft, external=section != "variables")
            if section == "variables":
                initial.append(start)
                cost_functions |= {name: fields["cost_function"]} if "cost_function" in fields else {}

    factor_names = _add_constraints(sections, ConstraintReader(draft, variables, conditionals), cost_functions, reading)
    draft.refuse_both_infinities()
    placed = hosts(_placements(sections, "distribution"), draft.index, {*factor_names, *variables})
    hinted = hosts(_placements(sections, "distribution_hints"), draft.index, {*factor_names, *variables})
    hinted = hosts_of(_agents_variables(sections), draft.index, variables) | hinted
    agents = list(_agents(sections))
    owned = ownership(list(draft.index), agents, hinted | placed)
    if agents and len(owned["agents"]) > len({*agents, *hinted.values(), *placed.values()}):
        reading.note("the file names too few agents and does not place every variable; the rest got one agent each")
    return draft.finish(
        name=sections["name"][0].text("name") if "name" in sections else "",
        factor_names=draft.table_names,
        initial=np.array(initial) if max(initial, default=-1) >= 0 else None,
        **owned,
    )


def _sections(sources: tuple[Source, ...], reading: Reading) -> Sections:
    sections: Sections = {}
    for source in sources:
        for root in parse(source, reading):
            for name, key, value in root.pairs("a pyDCOP file"):
                if name in (*_USED, *_PLACEMENT, *_UNUSED):
                    if name in sections and name in _ADDED_UP:
                        reading.note(f"every `{name}:` section counts; pyDCOP keeps only the last")
                    sections.setdefault(name, []).append(value)
                else:
                    pass_over(key, (*_USED, *_PLACEMENT, "description"), reading)
    if "variables" not in sections:
        kinds = {"events": "a scenario", "distribution": "a distribution", "batches": "a batch of runs"}
        kind = next((f"; this is {kind}" for name, kind in kinds.items() if name in sections), "")
        raise UsageError(f"there is no `variables:` section, so no problem{kind}")
    if "events" in sections:
        reading.note("the scenario's events were ignored")
    return sections


def _entries(sections: Sections, section: str) -> Iterator[tuple[str, YamlNode, YamlNode]]:
    return (pair for node in sections.get(section, ()) for pair in node.pairs(section))


def _sense(sections: Sections, reading: Reading) -> Sense:
    senses: dict[str, Sense] = {"min": "min", "max": "max"}
    if "objective" not in sections:
        if reading.sense is None:
            reading.note("the file states no objective, so it was minimised")
        return reading.sense or "min"
    first = sections["objective"][0].text("objective").lower()
    for node in sections["objective"]:
        if (word := node.text("objective").lower()) not in senses:
            raise node.error(f"the objective is min or max, not {quoted(word)}")
        if word != first:
            raise node.error("the objective is given as both min and max")
    return senses[first]


def _domains(sections: Sections, reading: Reading) -> dict[str, Domain]:
    """By name. Equal domains are one object, so that constraints over them can share tables."""
    domains: dict[str, Domain] = {}
    distinct: dict[Hashable, Domain] = {}
    for name, key, node in _entries(sections, "domains"):
        with key.blamed(f"domain {quoted(name)}"):
            fields = node.fields("a domain", ("values", "type", "initial_value", "description"), reading)
            if "values" not in fields:
                raise UsageError("it has no `values`")
            domain = read_domain(fields["values"], reading)
            domain = distinct.setdefault((domain.words, repr(domain.meanings)), domain)
            if domains.setdefault(name, domain) is not domain:
                raise UsageError("it is declared twice, with different values")
    return domains


def _variable(
    name: str, fields: dict[str, YamlNode], domains: dict[str, Domain], draft: Draft, *, external: bool
) -> tuple[Variable, int]:
    """The variable, and the position of its initial value or -1."""
    if "domain" not in fields:
        raise UsageError("it has no `domain`")
    if (domain := fields["domain"].text("domain")) not in domains:
        raise UsageError(f"the domain {quoted(domain)} is not declared")
    variable = Variable(name, domains[domain], None)
    initial = fields.get("initial_value")
    start = -1 if initial is None or initial.is_empty else position(variable, spelling(initial))
    if "noise_level" in fields:
        draft.reading.note("noise_level was ignored: pyDCOP adds random noise to such costs")
    if not external:
        return variable._replace(number=draft.add_variable(name, variable.domain.labels)), start
    if start < 0 or "cost_function" in fields:
        raise UsageError("an external variable needs an `initial_value` to be held at, and has no `cost_function`")
    draft.reading.note("external variables were held at their initial values")
    return variable._replace(fixed=start), start


def _add_constraints(
    sections: Sections, constraints: ConstraintReader, cost_functions: dict[str, YamlNode], reading: Reading
) -> list[str]:
    """Returns their names."""
    names = []
    for name, key, node in _entries(sections, "constraints"):
        with key.blamed(f"constraint {quoted(name)}"):
            constraints.add(name, node)
        names.append(name)
    if len(set(names)) < len(names):
        reading.note("constraints with the same name all count; pyDCOP keeps only the last")
    for name, function in cost_functions.items():
        with function.blamed(f"cost_function of {quoted(name)}"):
            if others := [other for other in constraints.add_computed(f"cost_{name}", function) if other != name]:
                raise UsageError(f"it may read only its own variable, not {quoted(others[0])}")
        names.append(f"cost_{name}")
    return names


def _agents(sections: Sections) -> Iterator[str]:
    for node in sections.get("agents", ()):
        if node.is_mapping:
            yield from (name for name, _, _ in node.pairs("agents"))
        else:
            yield from (agent.text("an agent") for agent in node.items("agents"))


def _agents_variables(sections: Sections) -> Iterator[tuple[str, YamlNode]]:
    """The `variables:` list of each agent that has one."""
    for section in (node for node in sections.get("agents", ()) if node.is_mapping):
        for agent, _, attributes in section.pairs("agents"):
            if attributes.is_mapping:
                yield from ((agent, listed) for key, _, listed in attributes.pairs("an agent") if key == "variables")


def _placements(sections: Sections, section: str) -> list[YamlNode]:
    if section == "distribution":
        return sections.get(section, [])
    return [node for name, _, node in _entries(sections, section) if name == "must_host"]
