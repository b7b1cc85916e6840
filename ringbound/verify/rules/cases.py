"""One situation in which a rule is run, with tables of numbers or of symbols."""

import re
from collections.abc import Mapping
from copy import copy as copy_of
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, reparameterize
from ringbound.engine.arrays import Array
from ringbound.engine.rules.definition import Context, Rule
from ringbound.engine.rules.reference import update_site
from ringbound.semiring import MIN_SUM, Semiring
from ringbound.verify.rules.shapes import LETTERS, Shape, axes

Entries = Mapping[str, Array]

_NAMES = {"factor": ("f", "u"), "variable": ("u", "f"), "cluster": ("c", "f")}


class Names(NamedTuple):
    """What the tables of one site are called."""

    centre: str
    neighbours: list[str]
    moved: list[str]
    memory: list[list[str]]


def table_name(memory: str) -> str:
    """What the tables of a rule's memory are called, before their numbers."""
    return f"kept_{memory}" if re.fullmatch(r"(f|u|c|m|delta)\d*|.*\d", memory) else memory


@dataclass(frozen=True)
class Case:
    """A shape and a context. The tables are left open, and so are the amounts moved unless the case is `fresh`.

    The rule's `memory` is left open too, unless the case is `fresh` or `forgetful`. With `copies`, that many sites
    share all their neighbours and update at once. With `shared_by`, each neighbour has so many sites, and this one
    answers for its equal part of that neighbour.

    A lone variable sees only its factors' marginals, and a factor's minimum is that of its marginal, so
    tables over that one variable stand for factors of every shape.
    """

    shape: Shape
    earlier: Any = ()
    later: Any = ()
    iteration: Any = 0
    fresh: bool = False
    copies: int = 1
    shared_by: tuple[int, ...] = ()
    memory: tuple[str, ...] = ()
    forgetful: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict)  # the other fields of the context that the rule reads

    @cached_property
    def sites(self) -> list[Names]:
        centre, neighbour = _NAMES[self.shape.site]
        numbers = range(1, len(self.shape.members) + 1)
        tags = [""] if self.copies == 1 else [f"_{copy + 1}" for copy in range(self.copies)]

        def numbered(name: str, tag: str = "") -> list[str]:
            return [f"{name}{n}{tag}" for n in numbers]

        return [
            Names(
                centre + tag,
                numbered(neighbour),
                numbered("delta", tag),
                [numbered(table_name(name), tag) for name in self.memory],
            )
            for tag in tags
        ]

    @cached_property
    def scopes(self) -> dict[str, str]:
        """The variables of every table."""
        shape, scopes = self.shape, {}
        for copy, site in enumerate(self.sites):
            own = LETTERS[copy] if shape.site == "variable" else shape.scope
            scopes[site.centre] = own
            for neighbour, member, *own_tables in zip(
                site.neighbours, shape.members, site.moved, *site.memory, strict=True
            ):
                scopes[neighbour] = LETTERS[: self.copies] if shape.site == "variable" else member
                scopes |= dict.fromkeys(own_tables, own if shape.site == "variable" else member)
        return scopes

    @cached_property
    def inputs(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the tables that can be chosen freely. A cluster holds just what was moved to it."""
        fixed = {site.centre for site in self.sites if self.shape.site == "cluster"}
        fixed |= {name for site in self.sites for name in site.moved if self.fresh}
        if self.fresh or self.forgetful:
            fixed |= {name for site in self.sites for names in site.memory for name in names}
        return {name: self._sizes(name) for name in self.scopes if name not in fixed}

    def tables(self, entries: Entries, semiring: Semiring = MIN_SUM, kind: type[Factor] = Factor) -> dict[str, Factor]:
        tables = {
            name: kind(axes(scope), np.array(entries.get(name, np.full(self._sizes(name), semiring.one))), semiring)
            for name, scope in self.scopes.items()
        }
        if self.shape.site == "cluster":
            tables |= {site.centre: combine(*(tables[name] for name in site.moved)) for site in self.sites}
        return tables

    def arguments(self, rule: Rule, tables: Mapping[str, Any], copy: int = 0) -> tuple[Any, list[Any], Context]:
        """The centre, neighbours and context of one site."""
        site, known = self.sites[copy], {"earlier": self.earlier, "later": self.later, **self.facts}
        moved, *memory = ([tables[name] for name in names] for names in (site.moved, *site.memory))
        facts = [[known[name]] if name == "random" else copy_of(known[name]) for name in rule.facts]
        context = rule.context(Context(iteration=self.iteration, scale=known.get("scale")), moved, memory, facts)
        return tables[site.centre], [tables[name] for name in site.neighbours], context

    def run(
        self, rule: Rule, entries: Entries, semiring: Semiring = MIN_SUM, kind: type[Factor] = Factor
    ) -> tuple[list[Factor], list[Factor]]:
        """What the centres and neighbours hold before the update, and after it."""
        names = [*(site.centre for site in self.sites), *self.sites[0].neighbours]
        before, after = self.tables(entries, semiring, kind), self.after(rule, entries, semiring, kind)
        for name, count in zip(self.sites[0].neighbours, self.shared_by, strict=False):
            of_others = before[name] * (count - 1) / count
            before[name], after[name] = before[name] - of_others, after[name] - of_others
        return [before[name] for name in names], [after[name] for name in names]

    def after(
        self, rule: Rule, entries: Entries, semiring: Semiring = MIN_SUM, kind: type[Factor] = Factor
    ) -> dict[str, Factor]:
        """Every table after the update."""
        read = self.tables(entries, semiring, kind)  # its own, since a rule might write to them
        after, sign = dict(read), 1 if self.shape.site == "variable" else -1
        for copy, site in enumerate(self.sites):
            update = update_site(rule, *self.arguments(rule, read, copy))
            for name, moved, amount in zip(site.neighbours, site.moved, update.amounts, strict=True):
                after[site.centre], after[name] = reparameterize(after[site.centre], after[name], amount)
                after[moved] = after[moved] + amount * sign
            for names, tables in zip(site.memory, update.memory, strict=True):
                after |= {name: read[name] * 0 + table for name, table in zip(names, tables, strict=True)}
        return after

    def _sizes(self, name: str) -> tuple[int, ...]:
        sizes = self.shape.sizes * (self.copies if self.shape.site == "variable" else 1)
        return tuple(sizes[axis] for axis in axes(self.scopes[name]))
