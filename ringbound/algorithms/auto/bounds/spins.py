"""A problem of Boolean variables and binary factors, written with spins of 1 or -1."""

from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.costs import IntegerCosts
from ringbound.algorithms.auto.work import Stage
from ringbound.engine.arrays import Floats, Ints


class Spins(NamedTuple):
    """Four times the gain is the constant, plus each coupling times the spins at its two ends. All are whole numbers.

    A variable's first value is the spin 1. The first couplings are the variables' with a last spin, which is always 1.
    """

    constant: int
    ends: Ints
    couplings: Floats


def has_spins(stage: Stage) -> bool:
    part = stage.part
    is_boolean = (part.graph.size == 2).all() and (part.table_sizes == 4).all()
    return bool(is_boolean and not stage.huge and not stage.forbids and np.isfinite(part.unary).all())


def spins_of(costs: IntegerCosts) -> Spins:
    tables, unary = costs.tables.reshape(-1, 4), costs.unary.reshape(-1, 2)
    count, ends = len(unary), costs.part.graph.edge_variable.reshape(-1, 2)
    fields = 2 * (unary[:, 0] - unary[:, 1])
    fields += np.bincount(ends[:, 0], (tables * [1, 1, -1, -1]).sum(axis=1), count)
    fields += np.bincount(ends[:, 1], (tables * [1, -1, 1, -1]).sum(axis=1), count)
    ends = np.concatenate([np.column_stack([np.arange(count), np.full(count, count)]), ends])
    couplings = np.concatenate([fields, (tables * [1, -1, -1, 1]).sum(axis=1)])
    return Spins(int(2 * unary.sum() + tables.sum()), ends, couplings)
