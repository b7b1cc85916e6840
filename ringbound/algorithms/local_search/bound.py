"""The bound that follows from a local optimum. `verify.guarantees` has its own way to it, and so can judge this one.

Yin, Kiekintveld, Kumar and Tambe, "Local Optimal Solutions for DCOP: New Criteria, Bound, and Algorithm". A factor's
reward is how far it is below its worst cost. Giving a set that may move its optimal values gains nothing, so the
factors that touch it earn now at least what those inside it earn at the optimum. A linear program only suggests how to
weigh the sets, and the bound is then added up exactly.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.local_search.groups import GroupShape, groups_led_by, neighbours_in, within
from ringbound.engine.arrays import Floats, Ints, finite_ranges, offsets
from ringbound.engine.clock import Clock
from ringbound.engine.foreign import run_highs
from ringbound.engine.problem import Problem
from ringbound.engine.problem.graph import Graph, make_graph

_MOST_TERMS = 100_000  # a larger program gives way to the closed form
_INTERIOR_POINT_FROM = 2000  # rows; the simplex method is quicker on fewer
_GRID = math.lcm(*range(1, 29))  # weights are multiples of 1 / _GRID, which keeps small denominators exact


class Outline(NamedTuple):
    """All that counts of a table. Its `worst` cost is that of an allowed tuple, and a `hard` one forbids some."""

    scope: list[int]
    now: float
    best: float
    worst: float
    hard: bool


def outlines(problem: Problem, assignment: Ints) -> list[Outline]:
    """A forbidden value of one variable does no harm, as no move takes half of it."""
    tables, costs = (problem.table_start, problem.table_sizes), problem.units.costs
    hard = (finite_ranges(1.0 * np.isinf(problem.values), *tables)[1] > 0) & (np.diff(problem.scope_start) > 1)
    columns = costs(problem._entries(assignment)), *finite_ranges(costs(problem.values), *tables), hard
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [Outline(list(problem.scope(factor)), *row) for factor, row in enumerate(rows)]


def local_optimum_bound(
    variables: int, tables: Sequence[Outline], shape: GroupShape, slack: float
) -> tuple[float | None, str]:
    """A cost that no assignment is below if no move gains over `slack`, and how it follows or why there is none."""
    scopes = [table.scope for table in tables]
    edges = np.array([variable for scope in scopes for variable in scope], np.int64)
    graph = make_graph(np.ones(variables, np.int64), offsets(list(map(len, scopes))), edges, np.zeros(len(tables), int))
    groups, neighbours, component = _groups(graph, shape), neighbours_in(graph), dict[int, frozenset[int]]()
    for variable in range(variables):
        if variable not in component:
            component |= dict.fromkeys(reached := within(neighbours, variables, variable), reached)
    # A component that lies within a group is solved, whatever its entries.
    solved = set[int]().union(*(group for group in groups if len(group) == len(component[min(group)])))
    left = [table for table in tables if not solved.issuperset(table.scope)]
    if any(table.hard for table in left):
        return None, "no guarantee applies: a constraint forbids tuples, so no shift makes its rewards finite"
    settled = [table for table in tables if solved.issuperset(table.scope)]
    top = _exact([table.worst for table in left] + [table.now for table in settled])
    earned, spare = top - _exact([table.now for table in tables]), Fraction(slack) * len(tables)
    widest = _exact([table.worst for table in left] + [-table.best for table in left])
    most = {"the tables' best entries": widest + Fraction(slack) * sum(bool(table.scope) for table in settled)}
    if share := _closed_form(shape, max(map(len, component.values()), default=0), list(map(len, scopes))):
        most["the closed form"] = (earned + spare) / share + spare
    if left and most["the tables' best entries"] > earned + spare and sum(map(len, groups)) <= _MOST_TERMS:
        groups += [group for k in range(1, shape.k or 1) for group in _groups(graph, GroupShape(k=k))]
        moves = [group for group in groups if min(group) not in solved]
        if (reward := _most_reward(left, moves, shape.k is None, Fraction(slack))) is not None:
            most["the graph-specific LP"] = reward + spare
    source = min(most, key=most.__getitem__) if left else "the groups, which cover whole components"
    cost = float(exact := top - min(most.values()))
    reason = f"the assignment is {shape} optimal, and the bound comes from {source}"
    return cost if cost <= exact else math.nextafter(cost, -math.inf), reason


def _groups(graph: Graph, shape: GroupShape) -> list[frozenset[int]]:
    start, members, _ = groups_led_by(np.arange(len(graph.size)), graph, shape, Clock())
    return [frozenset(members[begin:end].tolist()) for begin, end in itertools.pairwise(start)]


def _exact(terms: list[float]) -> Fraction:
    total = Fraction(0)
    while part := math.fsum(terms):  # which rounds once, and what it dropped is summed again
        total, terms = total + Fraction(part), [*terms, -part]
    return total


def _closed_form(shape: GroupShape, variables: int, arities: list[int]) -> Fraction:
    """The share of the optimum's reward that follows from the arities and the size of the largest component."""
    k, widest = shape.k or 1, max(arities, default=0)
    if shape.t and widest > 1:
        return min(Fraction(1), Fraction(max(min(filter(None, arities)), 2) + shape.t - 1, variables))
    if widest <= 1 or not widest <= k < variables:
        return Fraction(widest <= 1 or k >= variables)
    others = variables - widest
    return Fraction(math.comb(others, k - widest), math.comb(variables, k) - math.comb(others, k))


def _most_reward(
    tables: Sequence[Outline], groups: list[frozenset[int]], subsets: bool, slack: Fraction
) -> Fraction | None:
    """The most that the optimum can earn, or None if the program is too large.

    Each member of a group has a level, the same for all unless `subsets` may move too. The members above any height are
    a set that may move. Over all heights, a table counts with its highest level now, and its lowest at the optimum.
    """
    at, meetings, columns, terms = defaultdict[int, list[int]](list), list[tuple[int, list[int], bool]](), 0, 0
    for index, table in enumerate(tables):
        for variable in table.scope:
            at[variable].append(index)
    for group in groups:
        level = {variable: columns + place * subsets for place, variable in enumerate(sorted(group))}
        columns = max(level.values()) + 1
        for index in sorted({index for variable in group for index in at[variable]}):
            levels = sorted({level[variable] for variable in tables[index].scope if variable in group})
            meetings.append((index, levels, group.issuperset(tables[index].scope)))
            if (terms := terms + (4 * len(levels) + 1 if len(levels) > 1 else 1)) > _MOST_TERMS:
                return None
    earned = [Fraction(table.worst) - Fraction(table.now) + slack for table in tables]
    widths = [Fraction(table.worst) - Fraction(table.best) for table in tables]
    unit = max(widths, default=0) or 1
    found = _best_levels(meetings, columns, *(np.array([float(x / unit) for x in each]) for each in (earned, widths)))
    if found is None:
        return None
    height = [round(level * _GRID) if 0 < level < 1e100 else 0 for level in found]
    touched, uncovered = [0] * len(tables), [_GRID] * len(tables)
    for index, levels, inside in meetings:
        touched[index] += max(height[column] for column in levels)
        uncovered[index] -= min(height[column] for column in levels) * inside
    shares = zip(touched, earned, uncovered, widths, strict=True)
    return Fraction(sum(weight * now + max(rest, 0) * width for weight, now, rest, width in shares), _GRID)


def _best_levels(
    meetings: list[tuple[int, list[int], bool]], count: int, earned: Floats, widths: Floats
) -> list[float] | None:
    """After the levels come each table's uncovered share, and then the meetings' highest and lowest levels."""
    import highspy

    costs, rows = [*[0.0] * count, *widths], [[(count + index, 1)] for index in range(len(widths))]
    for index, levels, inside in meetings:
        highest = lowest = levels[0]
        if len(levels) > 1:
            highest, lowest, costs[len(costs) :] = len(costs), len(costs) + 1, [0.0, 0.0]
            rows += [[(highest, 1), (level, -1)] for level in levels]
            rows += [[(level, 1), (lowest, -1)] for level in levels if inside]
        costs[highest] += earned[index]
        rows[index] += [(lowest, 1)] * inside
    highs, (places, weights) = highspy.Highs(), np.array([term for row in rows for term in row]).T
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", "ipm" if len(rows) >= _INTERIOR_POINT_FROM else "simplex")
    highs.addCols(len(costs), np.array(costs), np.zeros(len(costs)), np.full(len(costs), np.inf), 0, [], [], [])
    limits = 1.0 * (np.arange(len(rows)) < len(widths)), np.full(len(rows), np.inf)
    highs.addRows(len(rows), *limits, len(places), offsets(list(map(len, rows)))[:-1], places, 1.0 * weights)
    run_highs(highs)
    return list(highs.getSolution().col_value[:count]) if highs.getModelStatus().name == "kOptimal" else None
