"""What the writers share: walking the tables, making names fit, and saying what is lost."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.engine.problem.units import MAX_DECIMALS
from ringbound.formats.numbers import quoted

TOULBAR2_MOST = 2**63 // 6  # it keeps room in its 64 bits for sums of costs


class WrittenTable(NamedTuple):
    """A factor in plain Python. Factors with the same `key` share their entries."""

    scope: list[int]
    key: tuple[int, tuple[int, ...]]
    values: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.key[1]

    @property
    def entries(self) -> list[float]:
        start = self.key[0]
        entries: list[float] = self.values[start : start + math.prod(self.shape)].tolist()
        return entries

    def sparse(self, spellings: Iterable[Sequence[str]] | None = None) -> tuple[float, list[tuple[str, float]]]:
        """The commonest entry, and the other tuples with theirs. A tuple is its positions, or their `spellings`."""
        entries = self.entries
        counts = Counter(entries)
        default = max(counts, key=counts.__getitem__)
        tuples = itertools.product(*(spellings or ([*map(str, range(size))] for size in self.shape)))
        return default, [(" ".join(row), entry) for row, entry in zip(tuples, entries, strict=True) if entry != default]


def tables(problem: Problem, values: Floats | None = None) -> Iterator[WrittenTable]:
    """Every factor, with its entries taken from `values` if given."""
    sizes, variables = problem.sizes.tolist(), problem.scope_variables.tolist()
    scopes = (variables[start:end] for start, end in itertools.pairwise(problem.scope_start.tolist()))
    for scope, start in zip(scopes, problem.table_start.tolist(), strict=True):
        yield WrittenTable(
            scope, (start, tuple([sizes[v] for v in scope])), problem.values if values is None else values
        )


def by_cost(listed: Iterable[tuple[str, float]]) -> dict[float, list[str]]:
    """The listed tuples of a sparse table, grouped by their entry."""
    grouped: dict[float, list[str]] = {}
    for row, entry in listed:
        grouped.setdefault(entry, []).append(row)
    return grouped


def extremes(problem: Problem, costs: Floats) -> tuple[Floats, Floats]:
    """Each factor's least and greatest finite cost; 0 where it has none."""
    if not problem.factor_count:
        return np.empty(0), np.empty(0)
    edges = np.column_stack([problem.table_start, problem.table_start + problem.table_sizes])
    distinct, which = np.unique(edges, axis=0, return_inverse=True)
    finite = np.append(np.where(np.isinf(costs), np.nan, costs), np.nan)
    least, greatest = (np.nan_to_num(pick.reduceat(finite, distinct.ravel())[::2]) for pick in (np.fmin, np.fmax))
    return least[which.ravel()], greatest[which.ravel()]


@dataclass(frozen=True)
class FixedPoint:
    """The entries as whole costs to minimise, in units of 10**-decimals. Solutions stay below `bound`.

    `costs` are the tables', and `weights` each diagram's. `least` is for each table, and then each layer of a diagram.
    """

    costs: Floats
    weights: dict[Diagram, Floats]
    least: Floats
    reach: float
    decimals: int
    bound: int

    @classmethod
    def of(cls, problem: Problem, losses: list[str]) -> Self:
        units = problem.units
        convert: Callable[[Floats], Floats] = units.costs
        decimals = units.decimals
        if not units.step:
            # As many digits as let each cost fit a double, and the total the 64 bits of other solvers.
            largest = np.maximum(*map(np.abs, _all_extremes(problem, convert)))
            room = min(1e15 / (largest.max(initial=0) + 1), 1e17 / (largest.sum() + 1))
            decimals = max(0, min(MAX_DECIMALS, math.floor(math.log10(room))))
            convert = lambda values: np.rint(units.costs(values) * 10.0**decimals)  # noqa: E731
            losses.append(f"the format has fixed-point costs, so entries were rounded to {decimals} decimals")
        least, greatest = _all_extremes(problem, convert)
        if problem.cap is None:
            bound = sum(int(cost) for cost in greatest.tolist() if cost > 0) + 1
        else:
            bound = math.ceil(Fraction(problem.cost_cap) * 10 ** (decimals - units.decimals))
        weights = {d: convert(layers.weights) for d, layers in zip(problem.diagrams, problem.layers, strict=True)}
        return cls(convert(problem.values), weights, least, float(np.maximum(-least, greatest).sum()), decimals, bound)


def _all_extremes(problem: Problem, convert: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """As `extremes` of the converted entries, followed by those of each layer of each diagram."""
    ranges = [np.sort(convert(np.array(layers.ranges)), axis=0) for layers in problem.layers]
    least, greatest = np.hstack([np.array(extremes(problem, convert(problem.values))), *ranges])
    return least, greatest


def reach(problem: Problem, costs: Floats) -> float:
    """A size that no sum of allowed costs exceeds."""
    return float(np.maximum(*map(np.abs, extremes(problem, costs))).sum())


def warn_past_toulbar2(size: float, losses: list[str]) -> None:
    if size > TOULBAR2_MOST:
        losses.append(f"costs or their bound pass {TOULBAR2_MOST:.2g} units, which toulbar2 refuses or misreads")


def cap_matters(problem: Problem) -> bool:
    """Whether some total of allowed tuples may fail the cap."""
    if problem.cap is None:
        return False
    greatest = _all_extremes(problem, problem.units.costs)[1]
    return sum(map(Fraction, greatest.tolist())) >= problem.cost_cap


def drop_cap(problem: Problem, losses: list[str]) -> None:
    if cap_matters(problem):
        side = "below" if problem.sense == "min" else "above"
        losses.append(f"the format cannot say that the total must stay {side} {problem.cap}, so any total is allowed")


def drop_details(problem: Problem, losses: list[str], kept: Iterable[str] = ()) -> None:
    """Say which of the things that the problem has are not among those `kept`."""
    domains = {id(domain): domain for domain in problem.domains or ()}.values()
    has = {
        "the problem's name": bool(problem.name),
        "variable names": list(problem.variables) != list(map(str, range(problem.variable_count))),
        "value names": any(list(domain) != list(range(len(domain))) for domain in domains),
        "constraint names": bool(problem.factor_names) or any(diagram.name for diagram in problem.diagrams),
        "agents": bool(problem.agents),
        "initial values": problem.initial is not None and bool((problem.initial >= 0).any()),
    }
    if lost := [detail for detail, present in has.items() if present and detail not in kept]:
        losses.append(f"the format does not hold {', '.join(lost)}")


def without_constants(problem: Problem) -> Problem:
    """The same objective with each constant as a flat table on the first variable, for solvers that need a scope."""
    constant = np.diff(problem.scope_start) == 0
    if not constant.any() or not problem.variable_count:
        return problem
    table_start = problem.table_start.copy()
    table_start[constant] = len(problem.values) + problem.sizes[0] * np.arange(constant.sum())
    return replace(
        problem,
        scope_start=problem.scope_start + np.append(0, np.cumsum(constant)),
        scope_variables=np.insert(problem.scope_variables, problem.scope_start[:-1][constant], 0),
        table_start=table_start,
        values=np.append(problem.values, np.repeat(problem.values[problem.table_start[constant]], problem.sizes[0])),
    )


def factor_names(problem: Problem) -> Sequence[str]:
    return problem.factor_names or [f"c{index}" for index in range(problem.factor_count)]


def constraint_names(problem: Problem, wide: Iterable[str]) -> list[str]:
    """The tables' names, and then those given for other constraints, or else their numbers."""
    return [*factor_names(problem), *(name or f"c{k}" for k, name in enumerate(wide, problem.factor_count))]


def fitted(names: Iterable[str], unfit: str, kind: str, losses: list[str], taken: Container[str] = ()) -> list[str]:
    """Distinct names that are not `taken`, with an underscore for each unprintable character and match of `unfit`."""
    given, pattern = list(names), re.compile(unfit)
    cleaned = [pattern.sub("_", _printable(name)) or "_" for name in given]
    unchanged = {name for name, clean in zip(given, cleaned, strict=True) if name == clean}
    result: dict[str, str] = {}
    repeats: Counter[str] = Counter()
    for name, clean in zip(given, cleaned, strict=True):
        candidate = clean
        while candidate in result or candidate in taken or (candidate != name and candidate in unchanged):
            repeats[clean] += 1
            candidate = f"{clean}_{repeats[clean] + 1}"
        result[candidate] = name
    changed = next(((old, new) for new, old in result.items() if old != new), None)
    complaint = f"{kind} were changed to fit the format"
    if changed and not any(loss.startswith(complaint) for loss in losses):
        losses.append(f"{complaint}, such as {quoted(changed[0])} to {quoted(changed[1])}")
    return list(result)


def _printable(name: str) -> str:
    return name if name.isprintable() else "".join(c if c.isprintable() else "_" for c in name)
