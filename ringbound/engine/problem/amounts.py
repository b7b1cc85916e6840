"""The amounts that a run has moved, and where they belong in a problem that has changed since.

Any finite amounts give a true bound once it is recomputed from the tables, so a wrong match can only cost time.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints, offsets, reduce_rows, row_entries, row_of_entry, spans
from ringbound.engine.problem.definition import Problem
from ringbound.engine.problem.graph import Graph


class Scopes:
    """The edges of all a problem's constraints, tables first. Only a constraint on several variables has amounts."""

    def __init__(self, problem: Problem) -> None:
        wide = [np.sort(diagram.scope) for diagram in problem.diagrams]
        self.problem, self.variable = problem, np.concatenate([problem.scope_variables, *wide]).astype(np.int64)
        self.arity = np.append(np.diff(problem.scope_start), list(map(len, wide))).astype(np.int64)
        self.start = offsets(self.arity)
        self.factor = row_of_entry(self.start)
        self.edge_start = offsets(problem.sizes[self.variable] * (self.arity > 1)[self.factor])
        self.factor_start = self.edge_start[self.start]

    def name(self, factor: int) -> str:
        problem, wide = self.problem, factor - self.problem.factor_count
        return (
            problem.diagrams[wide].name if wide >= 0 else problem.factor_names[factor] if problem.factor_names else ""
        )

    def touching(self, variables: Flags) -> Flags:
        return reduce_rows(np.logical_or, variables[self.variable], self.start, False)


class ClusterAmounts(NamedTuple):
    """Cluster `c` has the tables `members[member_start[c]:member_start[c + 1]]`, and `moved` an amount for each."""

    member_start: Ints
    members: Ints
    moved: Floats


class CutAmounts(NamedTuple):
    """Each `proof.CliqueCut` has a row of `variables`, filled up with -1, and one of their `values`."""

    variables: Ints
    values: Ints
    shares: Ints
    amounts: Floats


class KeptClusters(NamedTuple):
    """Clusters that a changed problem still has. Each member has its cluster, its amount's start and its two `ends`."""

    member_start: Ints
    members: Ints
    moved: Floats
    cluster: Ints
    link_start: Ints
    ends: Ints


class PresolvedAmounts(NamedTuple):
    """Amounts on a smaller graph and its triangles. `values` has the problem's number for each value, or -1."""

    graph: Graph
    values: Ints
    moved: Floats
    members: Ints
    cluster_moved: Floats


class Piece(NamedTuple):
    """One host's `moved`, its own variables and all its factors, and what it leads. Indices are the problem's."""

    variables: Ints
    factors: Ints
    moved: Floats
    clusters: ClusterAmounts | None = None
    cuts: CutAmounts | None = None
    presolved: PresolvedAmounts | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Amounts:
    """What the hosts had moved on `problem`, after so many sweeps of an algorithm."""

    problem: Problem
    pieces: Sequence[Piece]
    algorithm: str
    sweeps: int

    def joined(self, scopes: Scopes) -> Floats:
        """A vector for each edge, as the host of its variable has it."""
        if len(self.pieces) == 1:
            return self.pieces[0].moved
        variables, factors, moved = map(np.concatenate, zip(*(piece[:3] for piece in self.pieces), strict=True))
        hosts, host_of = np.arange(len(self.pieces)), np.full(self.problem.variable_count, -1)
        host_of[variables] = np.repeat(hosts, [len(piece.variables) for piece in self.pieces])
        edges = row_entries(scopes.start, factors)
        holder = np.repeat(np.repeat(hosts, [len(piece.factors) for piece in self.pieces]), scopes.arity[factors])
        own = np.repeat(host_of[scopes.variable[edges]] == holder, np.diff(scopes.edge_start)[edges])
        whole = np.zeros(scopes.edge_start[-1])
        whole[row_entries(scopes.edge_start, edges)[own]] = moved[own]
        return whole


class Matching:
    """For each variable, value and constraint of a new problem, its place in an old one by name, or -1."""

    def __init__(self, old: Problem, new: Problem) -> None:
        self.old, self.new = Scopes(old), Scopes(new)
        if old.names == new.names and old.variable_count == new.variable_count:
            self.variables = np.arange(new.variable_count)
        else:
            self.variables = _places(old.variables, new.variables)
        self._value_start = offsets(new.sizes)
        self.values = np.arange(self._value_start[-1]) - np.repeat(self._value_start[:-1], new.sizes)
        self._other_domain = self._match_values(old, new)

    def _match_values(self, old: Problem, new: Problem) -> Flags:
        """Returns the variables that are new or have other values."""
        other = np.append(old.sizes, 0)[self.variables] != new.sizes
        if old.domains is not new.domains or old.names != new.names:
            for variable in np.flatnonzero(~other).tolist() if old.domains or new.domains else ():
                before, now = old.domain(int(self.variables[variable])), new.domain(variable)
                other[variable] = before != now and tuple(before) != tuple(now)
        for variable in np.flatnonzero(other).tolist():
            before = old.domain(int(self.variables[variable])) if self.variables[variable] >= 0 else ()
            self.values[slice(*self._value_start[variable : variable + 2])] = _places(before, new.domain(variable))
        return np.asarray(other)

    @cached_property
    def factors(self) -> Ints:
        """Constraints on the same variables match. Names decide among several, and where a scope has changed."""
        old, new, renamed = self.old, self.new, self.variables[self.new.variable]
        if np.array_equal(old.start, new.start) and np.array_equal(old.variable, renamed):
            return np.arange(len(new.arity))
        marks = np.random.default_rng(0).integers(2**63, size=old.problem.variable_count + 1)
        keys = reduce_rows(np.add, marks[old.variable], old.start, 0), reduce_rows(np.add, marks[renamed], new.start, 0)
        distinct, kinds = np.unique(np.concatenate(keys), return_inverse=True)
        before, now = np.split(kinds.astype(np.int64), [len(old.arity)])
        single = (np.bincount(before, minlength=len(distinct)) == 1) & (np.bincount(now, minlength=len(distinct)) == 1)
        where = np.full(len(distinct), -1)
        where[before] = np.arange(len(before))
        found, taken = np.where(single[now], where[now], -1), single[before]
        for by_scope, by_name in ((True, True), (True, False), (False, True)):
            waiting = defaultdict[Hashable, list[int]](list)
            for factor in np.flatnonzero(~taken)[::-1].tolist():
                waiting[by_scope and before[factor], by_name and old.name(factor)].append(factor)
            for factor in np.flatnonzero(found < 0).tolist():
                key = by_scope and now[factor], by_name and new.name(factor)
                if (by_scope or key[1]) and (candidates := waiting.get(key)):
                    found[factor] = candidates.pop()
                    taken[found[factor]] = True
        return found

    @cached_property
    def _edges(self) -> Ints:
        old, new, count = self.old, self.new, self.old.problem.variable_count
        factor, variable = self.factors[new.factor], self.variables[new.variable]
        known, wanted = np.append(old.factor * count + old.variable, np.iinfo(np.int64).max), factor * count + variable
        found = np.asarray(known.searchsorted(wanted), np.int64)
        return np.where((known[found] == wanted) & (factor >= 0) & (variable >= 0), found, -1)

    def carried(self, moved: Floats) -> Floats:
        """The old problem's finite amounts on the new one's edges, in its units. All others are 0."""
        old, new, edges = self.old, self.new, self._edges
        lengths = np.diff(new.edge_start)
        if self._other_domain.any() or not np.array_equal(edges, np.arange(len(old.variable))):
            values = self.values[spans(self._value_start[new.variable], lengths)]
            first = np.repeat(
                np.where(np.append(np.diff(old.edge_start), 0)[edges], old.edge_start[edges], -1), lengths
            )
            moved = np.append(moved, 0.0)[np.where((first >= 0) & (values >= 0), first + values, -1)]
        return self._finite(moved)

    def carried_clusters(self, held: Sequence[ClusterAmounts]) -> KeptClusters:
        """The same for each cluster whose tables all keep their shapes, and are the first on their two variables."""
        counts = np.concatenate([np.diff(each.member_start) for each in held])
        members, moved = np.concatenate([each.members for each in held]), np.concatenate([each.moved for each in held])
        new, now = self.new, np.full(len(self.old.arity), -1)
        usable = self._pairs[1][self._alike[self._pairs[1]]]
        now[self.factors[usable]] = usable
        whole = reduce_rows(np.logical_and, now[members] >= 0, offsets(counts), False)
        kept, sizes = np.repeat(whole, counts), self.old.problem.table_sizes[members]
        starts, members = offsets(counts[whole]), now[members[kept]]
        ends = new.variable[new.start[members, None] + np.arange(2)]
        moved = self._finite(moved[np.repeat(kept, sizes)])
        return KeptClusters(starts, members, moved, row_of_entry(starts), offsets(sizes[kept]), ends)

    def carried_presolved(self, held: PresolvedAmounts) -> PresolvedAmounts:
        """The same with its values numbered as in the new problem."""
        old_start, now = offsets(self.old.problem.sizes), np.full(self.old.problem.sizes.sum() + 1, -1)
        kept = np.flatnonzero(self.values >= 0)
        now[old_start[self.variables[row_of_entry(self._value_start)[kept]]] + self.values[kept]] = kept
        moved, cluster_moved = self._finite(held.moved), self._finite(held.cluster_moved)
        return held._replace(values=now[held.values], moved=moved, cluster_moved=cluster_moved)

    def carried_cuts(self, held: Sequence[CutAmounts]) -> CutAmounts:
        """The same for each cut whose variables keep their values, and still have a table for every two."""
        variables, values, shares, amounts = map(np.concatenate, zip(*held, strict=True))
        usable, now = np.flatnonzero(~self._other_domain), np.full(self.old.problem.variable_count + 1, -1)
        now[self.variables[usable]] = usable
        whole, variables = ((now[variables] >= 0) == (variables >= 0)).all(axis=1), now[variables]
        for one, other in itertools.combinations(variables.T, 2):
            low, high = np.minimum(one, other), np.maximum(one, other)
            asked = np.flatnonzero((low >= 0) & (low < high))
            whole[asked] &= np.isin(low[asked] * len(self.variables) + high[asked], self._pairs[0])
        return CutAmounts(variables[whole], values[whole], shares[whole], self._finite(amounts[whole]))

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        """A number for every two variables of the new problem that have a table of their own, and the first such."""
        new = self.new
        binary = np.flatnonzero(new.arity[: new.problem.factor_count] == 2)
        keys = new.variable[new.start[binary]] * len(self.variables) + new.variable[new.start[binary] + 1]
        pairs, firsts = np.unique(keys, return_index=True)
        return pairs, binary[firsts]

    def _finite(self, moved: Floats) -> Floats:
        scale = 10.0 ** (self.new.problem.units.decimals - self.old.problem.units.decimals)
        return np.where(np.isfinite(moved), moved, 0.0) * scale

    @cached_property
    def _alike(self) -> Flags:
        """The constraints that are of the same kind as before, on the same variables and values in the same order."""
        old, new, factors, edges = self.old, self.new, self.factors, self._edges
        axes = np.arange(len(edges)) - new.start[new.factor]
        alike = reduce_rows(
            np.logical_and, (edges >= 0) & (edges - old.start[factors[new.factor]] == axes), new.start, True
        )
        alike &= ~new.touching(self._other_domain) & (np.append(old.arity, -1)[factors] == new.arity)
        return np.asarray(
            alike & ((factors < old.problem.factor_count) == (np.arange(len(alike)) < new.problem.factor_count))
        )

    def changed(self) -> Flags:
        """The new problem's variables whose values or constraints are not as they were."""
        old, new, edges, differs = self.old, self.new, self._edges, ~self._alike
        differs[self._alike] = ~self._have_equal_entries(np.flatnonzero(self._alike))
        bereft = np.ones(len(old.variable), bool)
        bereft[edges[edges >= 0]] = False
        changed = self._other_domain | np.isin(self.variables, old.variable[bereft])
        changed[new.variable[differs[new.factor]]] = True
        return changed

    def _have_equal_entries(self, factors: Ints) -> Flags:
        old, new = self.old.problem, self.new.problem
        tables, equal = factors[factors < new.factor_count], np.ones(len(factors), bool)
        if len(tables):  # shared tables are compared once
            before, now = old.table_start[self.factors[tables]], new.table_start[tables]
            _, first, which = np.unique(before * len(new.values) + now, return_index=True, return_inverse=True)
            sizes = new.table_sizes[tables[first]]
            same = old.values[spans(before[first], sizes)] == new.values[spans(now[first], sizes)]
            equal[: len(tables)] = np.logical_and.reduceat(same, offsets(sizes)[:-1])[which]
        for place, factor in enumerate(factors[len(tables) :].tolist(), len(tables)):
            pair = old.diagrams[self.factors[factor] - old.factor_count], new.diagrams[factor - new.factor_count]
            keys = "class_of", "targets", "weights"
            equal[place] = all(np.array_equal(*(getattr(each.layers, key) for each in pair)) for key in keys)
        return equal


def _places(known: Sequence[Hashable], wanted: Sequence[Hashable]) -> Ints:
    place = {name: index for index, name in enumerate(known)}
    return np.array([place.get(name, -1) for name in wanted], np.int64)
