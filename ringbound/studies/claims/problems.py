"""The small problems on which a claim is tried: drawing one, changing it a little, and making it simpler."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ringbound.engine.arrays import Ints
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import Sense
from ringbound.errors import UsageError

# A table for each of some sorted scopes. The variables are those that occur, and their sizes are the tables'.
Tables = dict[tuple[int, ...], Ints]

_MOST_ASSIGNMENTS, _MOST_ENTRIES, _LARGEST_COST = 10**6, 10**5, 10**6


def sizes_of(tables: Tables) -> dict[int, int]:
    return dict(sorted(pair for scope, table in tables.items() for pair in zip(scope, table.shape, strict=True)))


def best_total(tables: Tables, sense: Sense) -> int:
    """The optimum, by adding up every assignment."""
    sizes = sizes_of(tables)
    totals = sum(t.reshape([size if v in scope else 1 for v, size in sizes.items()]) for scope, t in tables.items())
    return int(np.min(totals) if sense == "min" else np.max(totals))


@dataclass(frozen=True)
class ProblemSpace:
    """Up to `variables` variables with up to `values` values, and whole costs in tables of up to `arity` variables."""

    variables: int
    values: int
    arity: int
    low: int
    high: int
    sense: Sense

    def __post_init__(self) -> None:
        if min(self.variables, self.values, self.arity) < 2:
            raise UsageError("the variables, the values and the arity are each at least 2")
        if not -_LARGEST_COST <= self.low < self.high <= _LARGEST_COST or self.low % 1 or self.high % 1:
            raise UsageError(f"the costs are LOW,HIGH: two rising whole numbers, of at most {_LARGEST_COST:,} in size")
        if self.sense not in ("min", "max"):
            raise UsageError(f"the sense is 'min' or 'max', not {self.sense!r}")
        if self.variables * math.log(self.values) > math.log(_MOST_ASSIGNMENTS + 1) or self._entries > _MOST_ENTRIES:
            raise UsageError(
                f"claims are tried on small problems: at most {_MOST_ASSIGNMENTS:,} assignments and "
                f"{_MOST_ENTRIES:,} table entries"
            )

    def __str__(self) -> str:
        return (
            f"{self.sense}imised, with up to {self.variables} variables of up to {self.values} values, tables on up to "
            f"{self.arity} variables, and whole costs from {self.low} to {self.high}"
        )

    @property
    def _arities(self) -> range:
        return range(1, min(self.arity, self.variables) + 1)

    @property
    def _entries(self) -> int:
        return sum(math.comb(self.variables, arity) * int(self.values**arity) for arity in self._arities)

    def problem(self, tables: Tables) -> Problem:
        sizes = sizes_of(tables)
        numbered = [([list(sizes).index(v) for v in scope], tables[scope]) for scope in sorted(tables)]
        names = [f"x{number + 1}" for number in range(len(sizes))]
        return Problem.from_tables(list(sizes.values()), numbered, names=names, sense=self.sense)

    def sample(self, rng: np.random.Generator) -> Tables:
        """Mostly large and dense, since bounds are exact on trees, but of every shape."""
        count = int(rng.integers(2, self.variables + 1, 3).max())
        sizes = rng.integers(2, self.values + 1, count) if rng.random() < 0.3 else np.full(count, self.values)
        tables: Tables = {}
        while not tables:
            for arity in self._arities:
                density = rng.choice([0, 1] if arity == 1 else [0.4, 0.7, 1, 1] if arity == 2 else [0, 0.1, 0.3])
                style = int(rng.integers(4))
                for scope in itertools.combinations(range(count), arity):
                    if rng.random() < density:
                        tables[scope] = self._table(rng, sizes[list(scope)].tolist(), extreme=style == 0)
        return tables

    def _table(self, rng: np.random.Generator, shape: list[int], extreme: bool) -> Ints:
        return rng.choice([self.low, self.high], shape) if extreme else rng.integers(self.low, self.high + 1, shape)

    def neighbour(self, tables: Tables, rng: np.random.Generator) -> Tables:
        """With a few other entries in one table, or now and then with a table fewer, more or drawn anew."""
        sizes, scope, choice = sizes_of(tables), list(tables)[rng.integers(len(tables))], rng.random()
        if choice < 0.05 and len(tables) > 1:
            return {other: table for other, table in tables.items() if other != scope}
        if choice < 0.15:
            scope = tuple(sorted(rng.choice(self.variables, rng.choice(self._arities), replace=False).tolist()))
            return tables | {scope: self._table(rng, [sizes.get(v, self.values) for v in scope], rng.random() < 0.5)}
        table = tables[scope].copy()
        for entry in rng.integers(table.size, size=rng.geometric(0.6)):
            old = int(table.flat[entry])
            new = rng.choice([self.low, self.high, old - 1, old + 1, int(rng.integers(self.low, self.high + 1))])
            table.flat[entry] = min(max(new, self.low), self.high)
        return self.neighbour(tables, rng) if np.array_equal(table, tables[scope]) else tables | {scope: table}

    @property
    def simplifications(self) -> list[Callable[[Tables], Iterator[Tables]]]:
        """Each gives the problems that are simpler in one way. Those that remove most come first."""
        return [self._without_a_variable, _without_a_value, _without_a_table, self._scaled_down, self._with_less]

    @property
    def _simplest(self) -> int:
        return min(max(0, self.low), self.high)

    def _without_a_variable(self, tables: Tables) -> Iterator[Tables]:
        """Its tables go, or it is held at one value and they are added to those on their other variables."""
        for variable, size in sizes_of(tables).items():
            others = {scope: table for scope, table in tables.items() if variable not in scope}
            yield others
            for value in range(size):
                held = dict(others)
                for scope in (scope for scope in tables if variable in scope and len(scope) > 1):
                    rest = tuple(v for v in scope if v != variable)
                    total = tables[scope].take(value, scope.index(variable)) + held.get(rest, 0)
                    held[rest] = np.minimum(total - total.min() + self.low, self.high)
                yield held

    def _scaled_down(self, tables: Tables) -> Iterator[Tables]:
        """All tables, or one of them, with entries nearer to zero."""
        base = self._simplest
        yield {scope: table - max(table.min() - base, 0) for scope, table in tables.items()}
        for share in (1 / 8, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4):
            yield {scope: base + np.rint((table - base) * share).astype(int) for scope, table in tables.items()}
        for scope, table in tables.items():
            yield tables | {scope: base + np.trunc((table - base) / 2).astype(int)}

    def _with_less(self, tables: Tables) -> Iterator[Tables]:
        """One entry is nearer to zero."""
        for scope, table in tables.items():
            for entry, old in enumerate(table.ravel().tolist()):
                distance = old - self._simplest
                for new in dict.fromkeys([0, int(distance / 2), distance - np.sign(distance)] if distance else ()):
                    (changed := table.copy()).flat[entry] = self._simplest + new
                    yield tables | {scope: changed}


def _without_a_value(tables: Tables) -> Iterator[Tables]:
    for variable, size in sizes_of(tables).items():
        for value in range(size if size > 2 else 0):
            yield {s: np.delete(t, value, s.index(variable)) if variable in s else t for s, t in tables.items()}


def _without_a_table(tables: Tables) -> Iterator[Tables]:
    return ({scope: table for scope, table in tables.items() if scope != dropped} for dropped in tables)


def same(one: Tables, other: Tables) -> bool:
    return one.keys() == other.keys() and all(np.array_equal(table, other[scope]) for scope, table in one.items())


def as_model_code(problem: Problem) -> str:
    """Python that builds one of these problems again."""
    lines = [f"model = Model(sense={problem.sense!r})"]
    for size, variables in itertools.groupby(range(problem.variable_count), problem.sizes.__getitem__):
        lines.append(f"model.variables({[problem.variables[v] for v in variables]}, range({size}))")
    for factor in range(problem.factor_count):
        names = [problem.variables[v] for v in problem.scope(factor)]
        lines.append(f"model.add({names}, {problem.table(factor).astype(int).tolist()})")
    return "\n".join(lines)
