"""Counting messages, and writing them down."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, BinaryIO, NamedTuple, TypeGuard

import numpy as np

from ringbound.agents.transport.wire import decode
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.link import Halo
from ringbound.engine.problem import Problem
from ringbound.formats.writing import constraint_names


class Account:
    """The messages of one kind."""

    __slots__ = ("bytes", "largest", "lost", "messages")

    def __init__(self) -> None:
        self.messages = self.bytes = self.largest = self.lost = 0

    def add(self, messages: int, size: int, largest: int) -> None:
        self.messages += messages
        self.bytes += size
        if largest > self.largest:
            self.largest = largest


class Ledger(defaultdict[str, Account]):
    """The messages of one phase, set-up or solving, by kind."""

    def __init__(self) -> None:
        super().__init__(Account)

    def summary(self) -> dict[str, Any]:
        used = {kind: account for kind, account in sorted(self.items()) if account.messages}
        return {
            "messages": sum(account.messages for account in used.values()),
            "bytes": sum(account.bytes for account in used.values()),
            "largest_message": max((account.largest for account in used.values()), default=0),
            "lost": sum(account.lost for account in used.values()),
            "by_type": {kind: {"messages": a.messages, "bytes": a.bytes} for kind, a in used.items()},
        }


class Contents(NamedTuple):
    """What the log is told of a message: the type of an exchange's entries, and what they belong to."""

    dtype: Any = None
    about: Sequence[dict[str, Any]] = ()


class Log:
    """A line of strict JSON for each hop of each message."""

    def __init__(self, file: BinaryIO, agents: Sequence[str], problem: Problem) -> None:
        self._file, self._agents, self._variables = file, agents, problem.variables
        self._constraints = constraint_names(problem, (diagram.name for diagram in problem.diagrams))

    def write(self, sender: int, receiver: int, data: bytes, contents: Contents | None, **details: Any) -> None:
        dtype, about = contents or Contents()
        payload = self._plain(decode(data) if dtype is None else np.frombuffer(data, dtype))
        line = {"from": self._agents[sender], "to": self._agents[receiver], **details, "about": about}
        self._file.write(json.dumps(line | {"payload": payload}, allow_nan=False).encode() + b"\n")

    def of_tag(self, tag: Hashable) -> Contents:
        return Contents(None, [{"variable": self._variables[tag]}] if self._is_variable(tag) else [])

    def of_exchange(self, dtype: Any, halo: Halo, host: int) -> Contents:
        """Each stretch of the entries that go to a host, with its variable and, if it has one, its constraint."""
        about, begin = [], 0
        for each in halo.bundled or [halo]:
            positions = dict(each.outgoing).get(host, ())
            for names, stretch in itertools.groupby(self._owner(each, position) for position in positions):
                end = begin + len(list(stretch))
                about += [names | {"entries": [begin, end]}] * bool(names)
                begin = end
        return Contents(dtype, about)

    def _owner(self, halo: Halo, position: int) -> dict[str, Any]:
        if halo.layout is None:
            return {}
        part, shape = halo.layout
        graph, of_edges = part.graph, shape.startswith("edge")
        if shape.endswith("vector"):
            position = int(np.searchsorted(graph.edge_start if of_edges else graph.value_start, position, "right")) - 1
        names = {
            "variable": self._variables[part.variable_ids[graph.edge_variable[position] if of_edges else position]]
        }
        return names | (
            {"constraint": self._constraints[part.factor_ids[graph.edge_factor[position]]]} if of_edges else {}
        )

    def _is_variable(self, key: object) -> TypeGuard[int]:
        return isinstance(key, int | np.integer) and 0 <= int(key) < len(self._variables)

    def _plain(self, value: Any) -> Any:
        match value:
            case float() if not math.isfinite(value):
                return str(value)
            case np.ndarray():
                return self._plain(value.tolist())
            case Factor():
                scope = self._plain(value.scope)
                names = [self._variables[key] if self._is_variable(key) else key for key in scope]
                return {"scope": scope, "variables": names, "table": self._plain(value.table)}
            case bytes():
                return value.hex()
            case dict():
                return {str(key): self._plain(member) for key, member in value.items()}
            case tuple() | list() | set() | frozenset():
                return [self._plain(member) for member in value]
        return value
