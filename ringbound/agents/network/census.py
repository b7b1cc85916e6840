"""Agents that know only their neighbours' names number themselves, their variables and their constraints.

Every agent starts a wave, and joins any that a lower agent started. Only the lowest agent's wave echoes back from all.
That agent hands out the numbers. It learns how many variables and constraints each agent has, but not what they are.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.network.folder import Folder
from ringbound.agents.network.keys import public_key
from ringbound.agents.network.link import PeerLink
from ringbound.agents.network.shares import constraint_names, scopes
from ringbound.engine.patterns import received
from ringbound.errors import UsageError


class _Entry(NamedTuple):
    """The places of an agent, its variables and the constraints that it counts. One without a place comes last."""

    place: float
    name: str
    variables: list[float]
    constraints: list[tuple[bool, float]]  # diagrams follow all tables


class Numbering(NamedTuple):
    """The names of all agents, and the team's number for each variable and factor of a folder that plays a part."""

    agents: list[str]
    variables: dict[int, int]
    factors: dict[int, int]


def number(link: PeerLink, folder: Folder) -> Numbering:
    """This also gives the link its number. A shared constraint is numbered for the holder whose name comes first."""
    problem, places, constraints = folder.problem, folder.places, constraint_names(folder.problem)
    over = scopes(problem)
    own = [variable for variable, owner in enumerate(folder.owners) if owner == folder.name]
    led = [factor for factor, holders in enumerate(folder.holders) if min(holders) == folder.name]
    entry = _Entry(
        math.inf if places.agent is None else places.agent,
        folder.name,
        [places.variables.get(problem.variables[variable], math.inf) for variable in own],
        [(f >= problem.factor_count, places.constraints.get(constraints[f], math.inf)) for f in led],
    )
    names, large, (variable_numbers, factor_numbers) = _census(link, folder, entry)
    variables, factors = dict(zip(own, variable_numbers, strict=True)), dict(zip(led, factor_numbers, strict=True))

    news: dict[str, tuple[dict[str, int], dict[str, int]]] = {other: ({}, {}) for other in folder.neighbours}
    for factor, holders in enumerate(folder.holders):
        for other in holders - {folder.name}:
            news[other][0].update((problem.variables[v], variables[v]) for v in over[factor] if v in variables)
            news[other][1].update({constraints[factor]: factors[factor]} if factor in factors else {})
    for other, numbers in news.items():
        link.send(other, "numbers", numbers)
    heard = {other: link.receive(other, "numbers") for other in news}
    for factor, holders in enumerate(folder.holders):
        if factor not in factors:
            factors[factor] = heard[min(holders)][1][constraints[factor]]
        for variable in (variable for variable in over[factor] if variable not in variables):
            variables[variable] = heard[folder.owners[variable]][0][problem.variables[variable]]
    for numbered in (variables, factors):
        distinct = np.unique(received.indices(np.array([0, *numbered.values()]), end=2**32)[1:])
        received.require(len(distinct) == len(numbered), "it gives one number twice")
    link.join(names, large)
    return Numbering(names, variables, factors)


def _census(link: PeerLink, folder: Folder, own: _Entry) -> tuple[list[str], bool, Any]:
    """All agents' names, whether any has several variables, and the numbers for the own entry."""
    channel = link.channel("census")
    wave: Any = None
    content: Any = own.place, own.name, public_key(folder.secret)
    sender, kind = None, "wave"
    while kind != "numbers":
        theirs, entries = content if kind == "echo" else (content, None)
        if wave is None or theirs < wave:
            wave, parent, below = theirs, sender, dict[Any, list[_Entry]]()
            unheard = set(folder.neighbours) - {parent}
            for other in unheard:
                link.post(other, channel, ("wave", wave))
        if theirs == wave:
            unheard.discard(sender)
            below |= {sender: entries} if entries else {}
            if not unheard:
                subtree = [own, *itertools.chain(*below.values())]
                if parent is None:
                    content = _numbered(subtree)
                    break
                link.post(parent, channel, ("echo", (wave, subtree)))
        sender, (kind, content) = link.take(channel)
    names, large, numbers = content
    for child, members in below.items():
        link.post(child, channel, ("numbers", (names, large, {entry.name: numbers[entry.name] for entry in members})))
    return names, large, numbers[own.name]


def _numbered(entries: list[_Entry]) -> Any:
    for name in (name for name, count in Counter(entry.name for entry in entries).items() if count > 1):
        raise UsageError(f"two agents of the team are called {name}")
    entries = sorted(entries)
    names = [entry.name for entry in entries]
    numbers = zip(_ranks([e.variables for e in entries]), _ranks([e.constraints for e in entries]), strict=True)
    return names, any(len(entry.variables) > 1 for entry in entries), dict(zip(names, numbers, strict=True))


def _ranks(rows: Sequence[Sequence[Any]]) -> list[list[int]]:
    ranks = [[0] * len(row) for row in rows]
    order = sorted((place, r, k) for r, row in enumerate(rows) for k, place in enumerate(row))
    for rank, (_, r, k) in enumerate(order):
        ranks[r][k] = rank
    return ranks
