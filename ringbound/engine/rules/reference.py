"""A rule run on whole tables: the obvious meaning, which the compiled kernels must agree with."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import marginalize, reparameterize
from ringbound.engine.arrays import Flags
from ringbound.engine.jit.primitives import MAX_AMOUNT
from ringbound.engine.rules.definition import Context, Rule


class Update(NamedTuple):
    """A site after a rule has run, and what went from the centre to each neighbour."""

    centre: Factor
    neighbours: list[Factor]
    amounts: list[Factor]
    memory: list[list[Factor]]


def update_site(rule: Rule, centre: Factor, neighbours: Sequence[Factor], context: Context | None = None) -> Update:
    """Apply a rule to one site. The neighbours of a variable are its whole factors. Entries may be symbols."""
    seen = [marginalize(f, onto=centre) for f in neighbours] if rule.site == "variable" else neighbours
    holdings, *memory = rule.results(centre, seen, context or Context())
    update = Update(centre, [], [], memory)
    for neighbour, old, new in zip(neighbours, seen, holdings, strict=True):
        amount = movable(new - old)
        centre, changed = reparameterize(centre, neighbour, amount)
        update.neighbours.append(changed)
        update.amounts.append(amount)
    return update._replace(centre=centre)


def handed_over(old: Any, new: Any, moved: Any) -> Any:
    """The amount on an edge, once the neighbour that held `old` has moved enough to the centre to hold `new`."""
    return reparameterize(old, moved, old - new)[1]


def is_movable(amount: Factor) -> Flags:
    """Nothing moves where an amount is undefined: it is for the engine, not a rule, to forbid a value."""
    table, zero = amount.table, amount.semiring.zero
    return np.asarray((np.abs(table) < MAX_AMOUNT) & (table > zero if amount.semiring.one > zero else table < zero))


def movable(amount: Factor) -> Factor:
    semiring = amount.semiring
    if semiring.dtype is object:
        return amount
    return Factor(amount.scope, np.where(is_movable(amount), amount.table, semiring.one), semiring)
