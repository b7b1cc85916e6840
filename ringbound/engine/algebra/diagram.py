"""A factor over many variables, as a weighted decision diagram."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ringbound.engine.algebra.factor import Factor, joint_sizes, not_positions
from ringbound.engine.algebra.layers import Layer, Layers
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.algebra.paths import NODES, VALUES, all_messages
from ringbound.engine.algebra.table import COLDEST, SOFT_MIN_SUM, direction
from ringbound.engine.arrays import Array
from ringbound.engine.counting import count_operands
from ringbound.errors import TooLargeError
from ringbound.semiring import MIN_SUM, Semiring

MAX_TABLE_ENTRIES = 2**24


class Diagram(Factor):
    """A factor whose table is never built while it only meets tables of one variable, and is marginalized onto one.

    It is the product of its `layers`, one for each variable of `scope` in turn, and of the tables `added`: one for
    each of some variables, and a constant under the key None. Without layers it is just such a product.
    """

    def __init__(
        self,
        scope: Iterable[Hashable],
        layers: Layers | None,
        semiring: Semiring = MIN_SUM,
        name: str = "",
        added: Mapping[Any, Array] | None = None,
    ) -> None:
        self.scope, self.layers, self.semiring, self.name, self.added = (
            tuple(scope),
            layers,
            semiring,
            name,
            added or {},
        )

    def __repr__(self) -> str:
        return f"<Diagram of {self.label}, with {self.arcs:,} arcs, in {self.semiring.name}>"

    @property
    def arcs(self) -> int:
        return len(self.layers.weights) if self.layers else 0

    @cached_property
    def sizes(self) -> dict[Any, int]:
        sizes = self.layers.sizes.tolist() if self.layers else [len(self.added[variable]) for variable in self.scope]
        return dict(zip(self.scope, sizes, strict=True))

    @cached_property
    def table(self) -> Array:  # type: ignore[override]
        if (entries := math.prod(self.sizes.values())) > MAX_TABLE_ENTRIES:
            raise TooLargeError(
                f"{self.label} would be a table of about 1e{math.log10(entries):.0f} entries; it can be combined with "
                "tables of one variable, given values, and marginalized onto a few variables"
            )
        if not self.layers and len(self.added) == 1:
            return next(iter(self.added.values()))
        count_operands(entries if self.layers else 0)
        state, total = np.zeros((), np.int64), np.asarray(self.semiring.one)
        for class_of, targets, weights in self.layers or ():
            total = self.semiring.apply("times", total[..., None], weights.T[state][..., class_of])
            state = targets.T[state][..., class_of]
        added = (Factor([] if key is None else [key], table, self.semiring) for key, table in self.added.items())
        return combine(Factor(self.scope if self.layers else (), total, self.semiring), *added).aligned(self.scope)

    @property
    def label(self) -> str:
        return f"constraint {self.name!r}" if self.name else f"a constraint over {len(self.scope)} variables"

    def over(self, scope: Iterable[Hashable], name: str | None = None) -> "Diagram":
        """The same layers for other variables."""
        return Diagram(scope, self.layers, self.semiring, self.name if name is None else name)

    def given(self, values: Mapping[Any, int]) -> Any:
        try:
            return self._given(values)
        except (IndexError, TypeError):
            raise not_positions(self, values) from None

    def _given(self, values: Mapping[Any, int]) -> Any:
        state, scope, kept = 0, [variable for variable in self.scope if variable not in values], list[Layer]()
        times, constant = functools.partial(self.semiring.apply, "times"), self.added.get(None, self.semiring.one)
        for variable, (class_of, targets, weights) in zip(self.scope, self.layers or (), strict=False):
            if variable not in values:
                kept.append(
                    (class_of, targets, weights) if kept else (class_of, targets[:, [state]], weights[:, [state]])
                )
            elif kept:
                kind, (own, reached, so_far) = class_of[values[variable]], kept[-1]
                kept[-1] = own, targets[kind][reached], times(so_far, weights[kind][reached])
                count_operands(reached.size)
            else:
                arc = class_of[values[variable]], state
                state, constant = targets[arc], times(constant, weights[arc])
                count_operands(1)
        for variable in self.added.keys() & values.keys():
            constant = times(constant, self.added[variable][values[variable]])
        added = {key: table for key, table in self.added.items() if key not in values} | {None: np.asarray(constant)}
        return Diagram(scope, Layers.of(kept) if kept else None, self.semiring, self.name, added)

    def best(self) -> dict[Any, int]:
        chosen: dict[Any, int] = {}
        for variable in self.scope:
            chosen |= Factor([variable], marginalize(self.given(chosen), [variable]).table, self.semiring).best()
        return chosen

    def _like(self, scope: Iterable[Hashable], table: Any) -> Any:
        return Factor(scope, table, self.semiring)

    def _combine(self, others: Sequence[Factor]) -> Any:
        return self._joined("times", others)

    def _divide(self, other: Factor) -> Any:
        self.semiring.require("divide", "taking one factor out of another")
        return self._joined("divide", [other])

    def _joined(self, operation: str, others: Sequence[Factor]) -> Any:
        chain, added, semiring = self, dict(self.added), self.semiring
        for other in others:
            if isinstance(other, Diagram) and other.layers and not chain.layers and operation == "times":
                chain = other
            elif other.layers if isinstance(other, Diagram) else len(other.scope) > 1:
                return self._as_tables(operation, others)
            tables = other.added if isinstance(other, Diagram) else {next(iter(other.scope), None): other.table}
            for key, table in tables.items():
                if other.semiring is not semiring or (key in self.sizes and self.sizes[key] != len(table)):
                    joint_sizes([self, other])  # which says what is wrong
                alone = key not in added and operation == "times"
                added[key] = table if alone else semiring.apply(operation, added.get(key, semiring.one), table)
        if chain.layers and any(key is not None and key not in chain.sizes for key in added):
            return self._as_tables(operation, others)
        scope = chain.scope if chain.layers else (key for key in added if key is not None)
        return Diagram(scope, chain.layers, semiring, chain.name, added)

    def _as_tables(self, operation: str, others: Sequence[Factor]) -> Any:
        return functools.reduce(
            lambda one, other: one._entrywise(operation, other), others, self._like(self.scope, self.table)
        )

    def _power(self, exponent: Any) -> Any:
        self.semiring.require("power", "taking a share of a factor")
        share = functools.partial(self.semiring.apply, "power", right=exponent)
        added = {key: share(table) for key, table in self.added.items()}
        return Diagram(
            self.scope,
            self.layers and replace(self.layers, weights=share(self.layers.weights)),
            self.semiring,
            self.name,
            added,
        )

    def _constant(self, value: Any) -> Any:
        return Factor((), value, self.semiring)

    def _marginalize(self, onto: frozenset[Hashable]) -> Any:
        kept, semiring = [variable for variable in onto if variable in self.sizes], self.semiring
        if len(kept) == len(self.scope):
            return self
        if not self.layers:
            sums = (
                Factor((), semiring.sum(table, (0,)), semiring)
                for key, table in self.added.items()
                if key is not None and key not in onto
            )
            return combine(
                Diagram(kept, None, semiring, added={k: t for k, t in self.added.items() if k is None or k in onto}),
                *sums,
            )
        if len(kept) > 1:
            first, *rest = kept = [variable for variable in self.scope if variable in onto]
            rows = [marginalize(self.given({first: value}), rest).aligned(rest) for value in range(self.sizes[first])]
            return Factor(kept, rows, semiring)
        marginal = self._marginals[kept[0] if kept else self.scope[0]]
        return Diagram(
            kept, None, semiring, added={kept[0]: marginal} if kept else {None: semiring.sum(marginal, (0,))}
        )

    def _soft_marginalize(self, onto: frozenset[Hashable], temperature: Any) -> Any:
        sign = direction(self.semiring)
        if temperature <= COLDEST or onto.issuperset(self.scope):
            return self._marginalize(onto)
        if temperature not in self._softened:  # all its marginals share one pass
            scale = functools.partial(np.multiply, sign / temperature)
            layers = self.layers and replace(self.layers, weights=scale(self.layers.weights))
            added = {variable: scale(table) for variable, table in self.added.items()}
            self._softened[temperature] = Diagram(self.scope, layers, SOFT_MIN_SUM, self.name, added)
        soft = self._softened[temperature]._marginalize(onto)
        return Factor(soft.scope, soft.aligned(soft.scope) * (sign * temperature), self.semiring)

    @cached_property
    def _softened(self) -> dict[float, "Diagram"]:
        return {}

    @cached_property
    def _marginals(self) -> dict[Any, Array]:
        assert self.layers
        layers, semiring = self.layers, self.semiring
        amounts = np.full(len(layers.class_of), semiring.one, semiring.dtype)
        ends = layers.records[:, VALUES].tolist()
        places = dict(zip(self.scope, map(slice, ends, ends[1:]), strict=False))
        for variable in self.added.keys() - {None}:
            amounts[places[variable]] = self.added[variable]
        room, out = np.empty(2 * layers.records[-1, NODES] + 2 + layers.classes.max(), semiring.dtype), amounts.copy()
        count_operands(2 * self.arcs)
        all_messages.over(semiring)(
            layers.records.ravel(), layers.class_of, layers.targets, layers.weights, amounts, room, out
        )
        out = semiring.apply("times", semiring.apply("times", out, amounts), self.added.get(None, semiring.one))
        return {variable: out[place] for variable, place in places.items()}
