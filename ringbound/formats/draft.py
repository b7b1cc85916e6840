"""A problem under construction, for the formats that declare one thing at a time."""

import math
from array import array
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.engine.problem.checks import MAX_ARITY
from ringbound.engine.problem.definition import Sense
from ringbound.errors import TooLargeError, UsageError
from ringbound.formats import numbers
from ringbound.formats.compact import Additions, Pieces, is_sparse
from ringbound.formats.numbers import DECIMAL, quoted
from ringbound.formats.reading import Reading

Stored = int | list[Factor]  # where a table starts, or the pieces that stand for it

_REMEMBERED_COSTS = 100_000


class Draft:
    """Checks each part against the limits before it takes memory. Readers write listed entries into `values`.

    A `compact` draft is for a file that does not fit as tables.
    """

    def __init__(self, reading: Reading, sense: Sense, cap: int | float | None = None, compact: bool = False) -> None:
        self.reading, self.sense, self.cap, self.compact = reading, sense, cap, compact
        self.pieces, self._additions, self._infinities = Pieces(reading), Additions(reading), set[float]()
        self.sign = 1 if sense == "min" else -1
        self.forbidden = self.sign * math.inf
        self.index: dict[str, int] = {}
        self.domains: list[Sequence[Hashable]] = []
        self.values = array("d")
        self.table_names: list[str] = []
        self._scope_start, self._scope_variables, self._table_start = array("q", [0]), array("q"), array("q")
        self._costs: dict[str, float] = {}
        self._forbade_a_huge_cost = False

    def add_variable(self, name: str, domain: Sequence[Hashable]) -> int:
        if name in self.index:
            raise UsageError(f"the variable {quoted(name)} is declared twice")
        if not domain:
            raise UsageError(f"the variable {quoted(name)} has no values")
        size = domain.stop - domain.start if isinstance(domain, range) else len(domain)
        self.reading.declare(len(self.index) + 1, size, size)
        self.index[name] = len(self.domains)
        self.domains.append(domain)
        return self.index[name]

    def variable(self, name: str) -> int:
        if name not in self.index:
            raise UsageError(f"the variable {quoted(name)} is not declared")
        return self.index[name]

    def table_size(self, scope: Sequence[int]) -> int:
        if len(scope) > MAX_ARITY:
            raise TooLargeError(f"a table is over {len(scope)} variables; {MAX_ARITY} is the most")
        return math.prod(self.sizes(scope))

    def sizes(self, scope: Sequence[int]) -> list[int]:
        return [len(self.domains[variable]) for variable in scope]

    def filled_table(self, scope: Sequence[int], entry: float) -> int:
        """Where a new table starts, all of whose entries are the same so far."""
        start, size = len(self.values), self.table_size(scope)
        self.reading.allocate(size)
        self.values += array("d", [entry]) * size
        return start

    def listed_table(self, scope: Sequence[int], entries: Iterable[float]) -> int:
        """Where a new table starts. The entries are not asked for until the table is known to fit."""
        start, size = len(self.values), self.table_size(scope)
        self.reading.allocate(size)
        self.values.extend(entries)
        if len(self.values) - start != size:
            raise UsageError(f"the scope has {size:,} tuples, but {len(self.values) - start:,} costs are given")
        return start

    def computed_table(self, scope: Sequence[int], blocks: Iterable[Floats]) -> int:
        """Like `listed_table`, for entries that come in arrays."""
        start = len(self.values)
        self.reading.allocate(self.table_size(scope))
        for block in blocks:
            self.values.frombytes(block.tobytes())
        return start

    def add_factor(self, scope: Sequence[int], table_start: int) -> None:
        self.require_distinct(scope)
        self._scope_variables.extend(scope)
        self._scope_start.append(len(self._scope_variables))
        self._table_start.append(table_start)

    def require_distinct(self, scope: Sequence[int]) -> None:
        if len(set(scope)) != len(scope):
            [(twice, _)] = Counter(scope).most_common(1)
            raise UsageError(f"the variable {quoted(list(self.index)[twice])} is twice in one scope")

    def add_pieces(self, name: str, scope: Sequence[int], pieces: Sequence[Factor], scale: int = 1) -> None:
        """As `Additions.add`."""
        self.require_distinct(scope)
        self._additions.add(name, scope, self.sizes(scope), pieces, scale)

    def add_stored(self, name: str, scope: Sequence[int], stored: Stored) -> None:
        if isinstance(stored, int):
            self.add_factor(scope, stored)
            self.table_names.append(name)
        else:
            self.add_pieces(name, scope, stored)

    def sparse_table(self, scope: Sequence[int], entries: Mapping[int, float], default: float) -> Stored:
        """`entries` has some tuples, by their place in the table."""
        sizes = self.sizes(scope)
        if not self.compact or not is_sparse(sizes, len(entries)):
            start, values = self.filled_table(scope, default), self.values
            for index, entry in entries.items():
                values[start + index] = entry
            return start
        costs = {_positions(index, sizes): self.as_cost(entry) for index, entry in entries.items()}
        return [self.pieces.listed(sizes, costs, self.as_cost(default))]

    def as_cost(self, entry: float) -> float:
        """An entry as a cost for a piece."""
        if math.isinf(entry):
            self._infinities.add(entry)
        return math.inf if math.isinf(entry) else self.sign * entry

    def has_gains(self) -> bool:
        """Whether some entry so far could make up for a large one."""
        costs = self.sign * np.frombuffer(self.values)
        return bool(((costs < 0) & (costs > -math.inf)).any()) or self._additions.have_gains()

    def cost(self, word: str) -> float:
        """A cost as the file spells it. One that no double holds is still welcome if it only means "forbidden"."""
        if (known := self._costs.get(word)) is not None:
            return known
        try:
            value = numbers.cost(word, self.reading)
        except UsageError:
            if self.cap is None or not DECIMAL.fullmatch(word) or not numbers.reaches(word, self.cap, self.sign):
                raise
            value, self._forbade_a_huge_cost = self.forbidden, True
        if len(self._costs) < _REMEMBERED_COSTS:
            self._costs[word] = value
        return value

    def refuse_both_infinities(self) -> None:
        values = np.frombuffer(self.values)
        if all(infinity in self._infinities or (values == infinity).any() for infinity in (math.inf, -math.inf)):
            raise UsageError("the tables hold both inf and -inf, so some totals are undefined")

    def finish(self, **details: Any) -> Problem:
        values = np.frombuffer(self.values)
        if (unbounded := values == -self.forbidden).any() or -self.forbidden in self._infinities:
            values[unbounded] = self.forbidden
            literally = f"it would make the {self.sense}imisation unbounded"
            self.reading.note(f"{-self.forbidden:+} was read as forbidden; taken literally, {literally}")
        if (ceiling := self._ceiling()) < math.inf:
            values[self.sign * values >= ceiling] = self.forbidden
        values.flags.writeable = False  # spares the problem a copy
        sizes = np.array([len(domain) for domain in self.domains], np.int64)
        indices = (
            np.frombuffer(part, np.int64) for part in (self._scope_start, self._scope_variables, self._table_start)
        )
        scope_start, variables, table_start = indices
        labels: dict[str, Any] = {"names": list(self.index), "domains": self.domains} | details
        problem = Problem(sizes, scope_start, variables, table_start, values, sense=self.sense, cap=self.cap, **labels)
        return self._additions.joined(problem, ceiling)

    def _ceiling(self) -> float:
        """The least cost that fails the cap by itself."""
        if self.cap is None:
            return math.inf
        if not self.has_gains():
            limit = float(self.sign * self.cap)
            return limit if limit >= self.sign * self.cap else math.nextafter(limit, math.inf)
        if self._forbade_a_huge_cost:
            self.reading.note(f"costs past the bound of {self.cap} that a double cannot hold were read as forbidden")
        return math.inf


def _positions(index: int, sizes: Sequence[int]) -> tuple[int, ...]:
    backwards = []
    for size in reversed(sizes):
        index, position = divmod(index, size)
        backwards.append(position)
    return tuple(reversed(backwards))


def ownership(variables: Sequence[str], agents: Iterable[str], hosts: Mapping[str, str]) -> dict[str, Any]:
    """A Problem's `agents` and `owners`. `hosts` gives some variables their agent.

    Each other variable takes the next agent that has none, and after those a new agent of its own name.
    """
    index = {agent: position for position, agent in enumerate(dict.fromkeys([*agents, *hosts.values()]))}
    if not index:
        return {"agents": None, "owners": None}
    busy = set(hosts.values())
    idle = iter([agent for agent in index if agent not in busy])
    owners = []
    for variable in variables:
        agent = hosts[variable] if variable in hosts else next(idle, None)
        if agent is None:
            agent = variable
            while agent in index:
                agent += "'"
        owners.append(index.setdefault(agent, len(index)))
    return {"agents": list(index), "owners": np.array(owners, np.int64)}
