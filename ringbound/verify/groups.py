"""The groups of variables that may change together in a local optimum, and the closed forms that they guarantee."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Self, TypedDict, Unpack

import numpy as np

from ringbound.engine.arrays import Flags
from ringbound.engine.problem import Problem
from ringbound.errors import TooLargeError, UsageError
from ringbound.verify.diagrams import read_diagrams, scope_of

Group = frozenset[int]

MAX_MEMBERS = 5_000_000


class Criterion(TypedDict, total=False):
    """Which changes fail to improve a local optimum. Exactly one of these is given."""

    t: int | None  # those within `t` hops of one variable
    k: int | None  # those of at most `k` variables
    s: int | None  # those within a variable's largest ball of at most `s` variables, or within a scope
    groups: Iterable[Iterable[int | str]] | None  # those within one of these sets of variables


@dataclass(frozen=True, eq=False)
class Groups:
    """A criterion on one constraint graph. Listing more than `limit` members in all raises `TooLargeError`."""

    problem: Problem
    kind: str
    number: int
    given: Sequence[Group]
    limit: int

    @classmethod
    def of(cls, problem: Problem, limit: int = MAX_MEMBERS, **criterion: Unpack[Criterion]) -> Self:
        if not problem.units.semiring.additive:
            problem.require_sums("judging a local optimum")
        chosen = {key: value for key, value in criterion.items() if value is not None}
        if len(chosen) != 1 or not chosen.keys() <= Criterion.__optional_keys__:
            raise UsageError("a local optimum needs exactly one of t, k, s and groups")
        if (given := criterion.get("groups")) is not None:
            return cls(problem, "groups", 0, _indexed(problem, given), limit)
        ((kind, number),) = chosen.items()
        least = 0 if kind == "t" else 1
        if not isinstance(number, Integral) or int(number) < least:
            raise UsageError(f"{kind} must be a whole number of at least {least}, not {number!r}")
        return cls(problem, kind, int(number), (), limit)

    @property
    def optimality(self) -> str:
        """The criterion's name, as in "1-distance optimal"."""
        name = {"t": "{}-distance", "k": "{}-size", "s": "{}-size-bounded-distance", "groups": "group"}[self.kind]
        return f"{name.format(self.number)} optimal"

    @cached_property
    def scopes(self) -> list[list[int]]:
        """Those of the tables, and then those of the diagrams. Factors are numbered so."""
        variables = self.problem.scope_variables.tolist()
        tables = [variables[begin:end] for begin, end in itertools.pairwise(self.problem.scope_start.tolist())]
        return tables + [list(scope_of(layers)) for layers in read_diagrams(self.problem)]

    @cached_property
    def factors_at(self) -> list[list[int]]:
        factors: list[list[int]] = [[] for _ in self.problem.sizes]
        for factor, scope in enumerate(self.scopes):
            for variable in scope:
                factors[variable].append(factor)
        return factors

    def touching(self, group: Iterable[int]) -> list[int]:
        """The factors with a variable in the group."""
        return sorted({factor for variable in group for factor in self.factors_at[variable]})

    @cached_property
    def components(self) -> list[Group]:
        import networkx as nx

        graph = nx.empty_graph(self.problem.variable_count)
        graph.add_edges_from(pair for scope in self.scopes for pair in itertools.pairwise(scope))
        return list(map(frozenset, nx.connected_components(graph)))

    @cached_property
    def maximal(self) -> list[Group]:
        """The groups that no other contains. Every move is made of changes that each stay within one of these."""
        if self.kind == "k":
            return [*self.whole, *(group for group in self.listed if len(group) == self.number)]
        kept: list[Group] = []
        kept_at: list[list[Group]] = [[] for _ in self.problem.sizes]
        for group in sorted(dict.fromkeys(self._limited(self._candidates())), key=len, reverse=True):
            if group and not any(group <= other for other in min((kept_at[v] for v in group), key=len)):
                kept.append(group)
                for variable in group:
                    kept_at[variable].append(group)
        return kept

    @cached_property
    def whole(self) -> list[Group]:
        """The groups that stand for all their subsets."""
        return [c for c in self.components if len(c) <= self.number] if self.kind == "k" else self.maximal

    @cached_property
    def listed(self) -> list[Group]:
        """The remaining moves, one by one: for `k`, the connected sets of at most that size."""
        if self.kind != "k":
            return []
        starts = sorted(v for component in self.components if len(component) > self.number for v in component)
        return list(self._limited(self._connected_sets(starts)))

    def settled(self) -> Flags:
        """Which factors lie in a component that one group covers. Groups too many to list settle nothing."""
        settled = np.zeros(len(self.scopes), bool)
        with contextlib.suppress(TooLargeError):
            for component in set(self.components).intersection(self.whole):
                settled[self.touching(component)] = True
        return settled

    @cached_property
    def closed_form(self) -> Fraction | None:
        """The share of the optimum that follows from the arities and the size of the largest component alone."""
        if self.kind == "groups":
            return None
        arities = np.array([len(scope) for scope in self.scopes], int)
        largest, variables = int(arities.max(initial=0)), max(map(len, self.components), default=0)
        if largest <= 1:
            return Fraction(1)
        if self.kind == "t" and self.number:
            return distance_ratio(variables, self.number, int(arities[arities > 0].min()))
        # Every pair of neighbours lies in a scope, and a ball of radius 0 is one variable.
        return size_ratio(variables, {"k": self.number, "s": 2, "t": 1}[self.kind], largest)

    def _near(self, variables: Iterable[int]) -> set[int]:
        return set[int]().union(*(self.scopes[factor] for factor in self.touching(variables)))

    def _candidates(self) -> Iterable[Group]:
        variables = range(self.problem.variable_count)
        if self.kind == "t":
            return (self._ball(variable, radius=self.number) for variable in variables)
        if self.kind == "s":
            return itertools.chain((self._ball(v, size=self.number) for v in variables), map(frozenset, self.scopes))
        return self.given

    def _ball(self, centre: int, radius: float = math.inf, size: float = math.inf) -> Group:
        """The largest ball round `centre` within both limits."""
        ball, rim = {centre}, {centre}
        while rim and radius > 0:
            rim = self._near(rim) - ball
            if len(ball) + len(rim) > size:
                break
            ball |= rim
            radius -= 1
        return frozenset(ball)

    def _connected_sets(self, starts: Sequence[int]) -> Iterator[Group]:
        level = [frozenset([variable]) for variable in starts]
        yield from level
        for _ in range(self.number - 1 if level else 0):
            larger: dict[Group, None] = {}
            for group in level:
                for other in sorted(self._near(group) - group):
                    if (grown := group | {other}) not in larger:
                        larger[grown] = None
                        yield grown
            level = list(larger)

    def _limited(self, groups: Iterable[Group]) -> Iterator[Group]:
        members = 0
        for group in groups:
            members += len(group)
            if members > self.limit:
                raise TooLargeError(f"the groups have over {self.limit:,} members in all")
            yield group


def distance_ratio(variables: int, t: int, smallest_arity: int) -> Fraction:
    """Proposition 1 of Yin, Kiekintveld, Kumar and Tambe, for t >= 1.

    A unary constraint lies in as many balls as a binary one is shown to, so it counts as binary.
    """
    return min(Fraction(1), Fraction(max(smallest_arity, 2) + t - 1, variables))


def size_ratio(variables: int, k: int, largest_arity: int) -> Fraction:
    """The sets of `k` variables that contain a constraint, as a share of those that touch it."""
    if k >= variables or k < largest_arity:
        return Fraction(k >= variables)
    others = variables - largest_arity
    return Fraction(math.comb(others, k - largest_arity), math.comb(variables, k) - math.comb(others, k))


def _indexed(problem: Problem, groups: Iterable[Iterable[int | str]]) -> list[Group]:
    """Groups given by name or by index, as sets of indices."""
    index: dict[int | str, int] = {name: position for position, name in enumerate(problem.variables)}
    index.update((position, position) for position in range(problem.variable_count))
    try:
        return [frozenset(index[member] for member in group) for group in groups]
    except KeyError as error:
        raise UsageError(f"a group names {error.args[0]!r}, which is no variable") from None
