"""The sample files, what each one means, and ways to compare problems."""

import itertools
import math
from math import inf
from pathlib import Path

import numpy as np
from oracle import all_totals

SAMPLES = Path(__file__).parent / "samples"


def _wcsp(x, y, z):
    total = 2 + 5 * (x == y) + 5 * (y == z and y < 2) + {(2, 0): 1, (0, 1): inf}.get((z, x), 3)
    return total if total < 15 else inf


def _cfn(x, y, z):
    pair = {("low", 0): 0, ("low", 1): 1.5, ("low", 2): 2, ("high", 0): 3, ("high", 1): inf, ("high", 2): 0.25}
    total = pair[x, y] + pair[z, y] + (-1 if (y, x) == (2, "high") else 0.5) + 4
    return total if total < 10 else inf


def _weight(x, y):
    return [[0.5, 2], [0, 1e-3], [4, 1]][y][x] * [0.25, 0.75][x] * 3


def _xcsp(x, y, z):
    relation = {(1, 1): -inf, (2, 2): -inf, (4, 1): 7.5}.get((y, x), 1)
    return relation + (0 if abs(x - z) > 1 else -inf) + max(y, z) * 3


def _yaml(hall, café, fan):
    table = {("on", 0): 2.5, ("off", 2): inf, ("off", 1): 2.5}.get((fan, hall), 1)
    return abs(hall - café) + table + (10 if fan == "on" and café < 1 else 0) + 0.5 * hall


def _garden(rain, hose, wet):
    tap = {"no": {"off": 0.2, "half way": 0.3, "on": 0.5}, "yes": {"off": 0.9, "half way": 0.1, "on": 0}}[rain][hose]
    dry = {("yes", "off"): 0.2, ("no", "half way"): 0.4, ("no", "off"): 1}.get((rain, hose), 0.1)
    chance = (0.75 if rain == "no" else 0.25) * tap * (dry if wet == "<5" else 1 - dry)
    return math.log(chance) if chance else -inf


# The value of every assignment, worked out by hand from each file.
MEANINGS = {
    "shared.wcsp": _wcsp,
    "loose.cfn": _cfn,
    "weights.uai": lambda x, y: math.log(_weight(x, y)) if _weight(x, y) else -inf,
    "logarithms.lg": lambda x, y: [[-1.5, 0], [-inf, 2]][x][y],
    "garden.bif": _garden,
    "garden.xmlbif": _garden,
    "frodo.xml": _xcsp,
    "lights.yaml": _yaml,
    "nogoods.cop": lambda x, y, z: 70 * (x == y) + {(2, 0): 1, (0, 1): 9}.get((z, y), 0),
    "tables.cop2": lambda x, y: [[4, 0.5], [inf, -2]][y][x] + [1, 6][y],
    "triangle.col": lambda a, b, c, d: (a == b) + (b == c) + (a == c),
}


def values(problem):
    """The value of every assignment, with an axis per variable; forbidden where it fails the cap."""
    totals = all_totals(problem.with_tables([(diagram.scope, diagram.table) for diagram in problem.diagrams]))
    if problem.cap is None:
        return totals
    sign = 1 if problem.sense == "min" else -1
    return np.where(np.round(sign * totals, 9) < sign * problem.cap, totals, problem.forbidden)


def tabulated(meaning, problem):
    domains = [problem.domain(variable) for variable in range(problem.variable_count)]
    return np.reshape([meaning(*assignment) for assignment in itertools.product(*domains)], problem.sizes)


def details(problem):
    """All that a problem holds but its notes, as plain data."""
    factors = [(problem.scope(f), problem.table(f).tolist()) for f in range(problem.factor_count)]
    domains = [repr(list(problem.domain(v))) for v in range(problem.variable_count)]
    labels = problem.name, list(problem.variables), problem.agents, problem.factor_names
    owners, initial = (None if array is None else array.tolist() for array in (problem.owners, problem.initial))
    return problem.sense, problem.cap, factors, domains, labels, owners, initial
