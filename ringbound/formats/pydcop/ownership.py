"""pyDCOP's distributions, which say which agent hosts which variables."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from ringbound.engine.problem import Problem
from ringbound.formats.draft import ownership
from ringbound.formats.numbers import quoted
from ringbound.formats.pydcop.document import YamlNode, parse
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source


def hosts(placements: Iterable[YamlNode], variables: Collection[str], others: Collection[str]) -> dict[str, str]:
    """The agent of each variable that the placements name. They may also place `others`, such as constraints."""
    lists = ((agent, hosted) for placement in placements for agent, _, hosted in placement.pairs("a distribution"))
    return hosts_of(lists, variables, others)


def hosts_of(
    lists: Iterable[tuple[str, YamlNode]], variables: Collection[str], others: Collection[str]
) -> dict[str, str]:
    """The same from each agent's name and list."""
    found: dict[str, str] = {}
    for agent, hosted in lists:
        for node in hosted.items("what an agent hosts"):
            name = node.text("a name")
            if name not in variables and name not in others:
                raise node.error(f"{quoted(name)} is neither a variable nor a constraint")
            if name in variables and found.setdefault(name, agent) != agent:
                raise node.error(f"{quoted(name)} is hosted by both {quoted(found[name])} and {quoted(agent)}")
    return found


def distributed(problem: Problem, source: Source, reading: Reading) -> Problem:
    """The problem with the owners that a distribution file gives. Other variables keep theirs."""
    with source.at(None):
        sections = [pair for root in parse(source, reading) for pair in root.pairs("a distribution file")]
        placements = [value for name, _, value in sections if name == "distribution"]
        if not placements:
            raise source.error(None, "this file has no `distribution:` section")
        placed = hosts(placements, set(problem.variables), set(problem.factor_names or ()))
    if problem.agents is not None and problem.owners is not None:
        placed = {name: problem.agents[o] for name, o in zip(problem.variables, problem.owners, strict=True)} | placed
    return replace(problem, **ownership(problem.variables, problem.agents or (), placed))
