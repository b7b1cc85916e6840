"""How agents that know only their neighbours become a team, and find what the simulator's agents are told for free.

Neighbours first compare their tasks. Then waves elect a first agent, which numbers the variables and constraints. It
learns how many each agent has, but not what they are. Last, a total gives the units.
"""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ringbound.agents.network.ending import one_line
from ringbound.agents.network.folder import Folder
from ringbound.agents.network.keys import public_key
from ringbound.agents.network.link import PeerLink
from ringbound.agents.network.local_problem import (
    Fingerprint,
    LocalProblem,
    constraint_names,
    fingerprint,
    restricted,
    scopes,
    with_chains,
)
from ringbound.agents.network.pricing import TeamPricing
from ringbound.engine.patterns import received
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import in_units
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.units import Units
from ringbound.errors import UsageError
from ringbound.semiring import MIN_MAX, Semiring


class Greeting(NamedTuple):
    """What one agent holds in common with another: `constraints` by their names, and their variables' `owners`."""

    sender: str
    receiver: str
    terms: dict[str, str]
    constraints: dict[str, Fingerprint]
    owners: dict[str, str]


def greet(link: PeerLink, local: LocalProblem, terms: Mapping[str, str]) -> None:
    """Make sure that the neighbours are about to solve the same problem, on the same `terms`, such as the algorithm."""
    problem, channel = local.problem, link.channel("greeting")
    terms = with_objective(terms, problem)
    greetings = {name: Greeting(local.name, name, terms, {}, {}) for name in link.dispatcher.links}
    for factor, (name, scope) in enumerate(zip(constraint_names(problem), scopes(problem), strict=True)):
        if len(local.holders[factor]) == 1:
            continue
        shared = fingerprint(problem, factor)
        for other in local.holders[factor] - {local.name}:
            greetings[other].constraints[name] = shared
            greetings[other].owners.update((problem.variables[v], local.owners[v]) for v in scope)
    for other, greeting in greetings.items():
        link.post(other, channel, greeting)
    while greetings:
        other, theirs = link.take(channel, greetings)
        for difference in differences(greetings.pop(other), theirs):
            raise UsageError(one_line(f"agents {local.name} and {other} differ in {difference}"))


def with_objective(terms: Mapping[str, str], problem: Problem) -> dict[str, str]:
    cap, semiring = problem.cap, problem.semiring.name if problem.semiring else "sums"
    cap_text = "none" if cap is None else repr(int(cap) if cap == int(cap) else cap)
    return {**terms, "direction": problem.sense, "cap": cap_text, "semiring": semiring}


def differences(mine: Greeting, theirs: Greeting) -> Iterator[str]:
    me, other = mine.sender, mine.receiver
    for term in dict.fromkeys([*mine.terms, *theirs.terms]):
        if (one := mine.terms.get(term, "none")) != (another := theirs.terms.get(term, "none")):
            yield f"{term}: {me} has {one}, and {other} has {another}"
    if (theirs.sender, theirs.receiver) != (other, me):
        yield f"their names: {other} calls itself {theirs.sender}, and calls {me} {theirs.receiver}"
    for name in sorted(mine.constraints.keys() ^ theirs.constraints.keys()):
        sharer, stranger = (me, other) if name in mine.constraints else (other, me)
        yield f"constraint {name!r}: {sharer} shares it with {stranger}, but {stranger} does not share it with {sharer}"
    for name, own in mine.constraints.items():
        copy = theirs.constraints[name]
        if own.variables != copy.variables:
            yield f"constraint {name!r}: {me} has it over {own.variables}, and {other} over {copy.variables}"
        for variable, values, their_values in zip(own.variables, own.domains, copy.domains, strict=True):
            if mine.owners[variable] != theirs.owners[variable]:
                yield f"the owner of {variable!r}: {mine.owners[variable]} or {theirs.owners[variable]}"
            if values != their_values:
                yield f"the values of {variable!r}, or in their order"
        if own.entries != copy.entries:
            yield f"the entries of constraint {name!r}"


def elect(link: PeerLink, folder: Folder) -> None:
    """Give the link the names of all agents in order, its number and its tree.

    Every agent starts a wave, and joins any that a lower agent started. Only the lowest one's echoes back from all.
    """
    channel, own = (
        link.channel("election"),
        (math.inf if folder.places.agent is None else folder.places.agent, folder.name),
    )
    wave: Any = None
    content: Any = *own, public_key(folder.secret)
    sender, kind, latest = None, "wave", dict[Any, Any]()
    while kind != "names":
        theirs, members = content if kind == "echo" else (content, None)
        received.require(sender not in latest or theirs < latest[sender], "it repeats a wave of the election")
        latest[sender] = theirs
        if wave is None or theirs < wave:
            wave, parent, below = theirs, sender, dict[Any, Any]()
            unheard = set(link.dispatcher.links) - {parent}
            for other in unheard:
                link.post(other, channel, ("wave", wave))
        if theirs == wave:
            unheard.discard(sender)
            below |= {sender: members} if members else {}
            if not unheard:
                subtree = [own, *itertools.chain(*below.values())]
                if parent is None:
                    content = [name for _, name in sorted(subtree)]
                    break
                link.post(parent, channel, ("echo", (wave, subtree)))
        link.dispatcher.step = int(not unheard)  # then it only waits for those that have not heard all
        sender, (kind, content) = link.take(channel, unheard or [str(parent)])
    for name in (name for name, count in Counter(content).items() if count > 1):
        raise UsageError(one_line(f"two agents of the team are called {name}"))
    for child in below:
        link.post(child, channel, ("names", content))
    link.dispatcher.step = 2
    link.join(content)


class _OwnPlaces(NamedTuple):
    """The places of an agent's variables, and of the constraints that it counts. Those without one come last."""

    variables: list[float]
    constraints: list[tuple[bool, float]]  # diagrams follow all tables


class Numbering(NamedTuple):
    """The team's number for each variable and factor of a local problem that plays a part."""

    variables: dict[int, int]
    factors: dict[int, int]


def _number(link: PeerLink, local: LocalProblem) -> Numbering:
    """A shared constraint is numbered for the holder that counts it, which tells the others."""
    problem, places, agents = local.problem, local.places, link.names
    constraints, over, own, counted = (
        constraint_names(problem),
        scopes(problem),
        local.own_variables,
        local.counted_factors,
    )
    question = _OwnPlaces(
        [places.variables.get(problem.variables[variable], math.inf) for variable in own],
        [(f >= problem.factor_count, places.constraints.get(constraints[f], math.inf)) for f in counted],
    )

    def numbered(questions: dict[str, _OwnPlaces]) -> dict[str, Any]:
        columns = zip(*(questions[name] for name in agents), strict=True)
        large = any(len(each.variables) > 1 for each in questions.values())
        return {name: (large, *numbers) for name, *numbers in zip(agents, *map(_ranks, columns), strict=True)}

    link.has_large_hosts, variable_numbers, factor_numbers = link.ask_root("places", question, numbered)
    variables, factors = dict(zip(own, variable_numbers, strict=True)), dict(zip(counted, factor_numbers, strict=True))

    news: dict[str, tuple[dict[str, int], dict[str, int]]] = {
        other: ({}, {}) for other in set[str]().union(*local.holders) - {local.name}
    }
    for factor, holders in enumerate(local.holders):
        for other in holders - {local.name}:
            news[other][0].update((problem.variables[v], variables[v]) for v in over[factor] if v in variables)
            news[other][1].update({constraints[factor]: factors[factor]} if factor in factors else {})
    for other, numbers in news.items():
        link.send(agents.index(other), "numbers", numbers)
    heard = {other: link.receive(agents.index(other), "numbers") for other in news}
    for factor, holders in enumerate(local.holders):
        if factor not in factors:
            factors[factor] = heard[min(holders)][1][constraints[factor]]
        for variable in (variable for variable in over[factor] if variable not in variables):
            variables[variable] = heard[local.owners[variable]][0][problem.variables[variable]]
    for found in (variables, factors):
        distinct = np.unique(received.indices(np.array([0, *found.values()]), end=2**32)[1:])
        received.require(len(distinct) == len(found), "it gives one number twice")
    return Numbering(variables, factors)


def _ranks(rows: Sequence[Sequence[Any]]) -> list[list[int]]:
    ranks = [[0] * len(row) for row in rows]
    order = sorted((place, r, k) for r, row in enumerate(rows) for k, place in enumerate(row))
    for rank, (_, r, k) in enumerate(order):
        ranks[r][k] = rank
    return ranks


class Share(NamedTuple):
    """An agent's problem in the team's order and units, the same as a `part`, and what it counts in a total."""

    problem: Problem
    part: Part
    pricing: TeamPricing
    numbering: Numbering


def meet(link: PeerLink, folder: Folder, terms: Mapping[str, str]) -> None:
    """This returns once every agent has turned up and agrees with its neighbours."""
    greet(link, folder.local, terms)
    elect(link, folder)


def assemble(link: PeerLink, given: LocalProblem, semiring: Semiring | None = None, expand: bool = False) -> Share:
    """After the election, put a local problem in the team's order and units. With `expand`, diagrams become tables."""
    local, agents = with_chains(given) if expand else given, link.names
    variable_numbers, factor_numbers = numbering = _number(link, local)
    variables = sorted(variable_numbers, key=variable_numbers.__getitem__)
    factors = sorted(factor_numbers, key=factor_numbers.__getitem__)
    problem = restricted(local.problem, variables, factors, constraint_names(local.problem))
    units = _common_units(link, given.problem)
    problem = in_units(problem, units)
    whole = Part.whole(problem, semiring)

    ids = [variable_numbers[variable] for variable in variables]
    host = np.array([agents.index(local.owners[variable]) for variable in variables], np.int64)
    constant = link.total("constant", whole.constant, whole.semiring.times)
    part = replace(
        whole,
        constant=whole.semiring.one if link.me else constant,
        variable_ids=np.array(ids, np.int64),
        diagrams=[diagram.over(ids[cast(int, v)] for v in diagram.scope) for diagram in whole.diagrams],
        factor_ids=np.array([factor_numbers[factor] for factor in factors], np.int64)[whole.factor_ids],
        agent=host,
        initial=np.where(host == link.me, whole.initial, -1),
        host=host,
        me=link.me,
    )
    link.begin(part)
    return Share(problem, part, TeamPricing(link, given, problem, units), numbering)


def _common_units(link: PeerLink, problem: Problem) -> Units:
    """Two numbers decide the units that an agent's entries allow: their common step, and the largest."""
    own, finite = Units.of(problem.entries, problem.sense), problem.entries[np.isfinite(problem.entries)]
    largest = float(np.abs(finite).max(initial=0))
    samples = {own.step / 10**own.decimals if own.step else math.pi, largest} if largest else set()
    of_all = np.array(sorted(link.total("units", samples, operator.or_)), np.float64)
    sums = Units.of(of_all, problem.sense)
    if problem.semiring is None or problem.units.semiring is MIN_MAX:
        return replace(problem.units, decimals=sums.decimals, step=sums.step)
    return problem.units  # other semirings take entries as they stand
