"""From an agent's folder to its part of the team's problem: what the simulator's agents are told for free."""

import math
import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ringbound.agents.network.census import Numbering, number
from ringbound.agents.network.chains import with_chains
from ringbound.agents.network.folder import Folder
from ringbound.agents.network.greeting import greet
from ringbound.agents.network.link import PeerLink
from ringbound.agents.network.pricing import TeamPricing
from ringbound.agents.network.shares import constraint_names, restricted
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import in_units
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.units import Units
from ringbound.semiring import MIN_MAX, Semiring


class Share(NamedTuple):
    """An agent's problem in the team's order and units, the same as a `part`, and what it counts in a total."""

    problem: Problem
    part: Part
    pricing: TeamPricing
    numbering: Numbering


def assemble(
    link: PeerLink, folder: Folder, terms: Mapping[str, str], semiring: Semiring | None = None, expand: bool = False
) -> Share:
    """Meet the team. This returns once every agent has turned up and agrees with its neighbours.

    With `expand`, diagrams become small tables.
    """
    greet(link, folder, terms)
    given, folder = folder, with_chains(folder) if expand else folder
    agents, variable_numbers, factor_numbers = numbering = number(link, folder)
    variables = sorted(variable_numbers, key=variable_numbers.__getitem__)
    factors = sorted(factor_numbers, key=factor_numbers.__getitem__)
    problem = restricted(folder.problem, variables, factors, constraint_names(folder.problem))
    units = _common_units(link, given.problem)
    problem = in_units(problem, units)
    whole = Part.whole(problem, semiring)

    ids = [variable_numbers[variable] for variable in variables]
    host = np.array([agents.index(folder.owners[variable]) for variable in variables], np.int64)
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
