"""Two views of a subproblem's binary factors. To leave out other factors is sound, since no entry is negative."""

import numpy as np

from ringbound.engine.arrays import Ints, offsets, row_of_entry
from ringbound.verify.certificates.arguments.subproblem import Subproblem
from ringbound.verify.certificates.refusals import insist

_MAX_SPIN_TOTAL = 2**52


def pairs(subproblem: Subproblem) -> tuple[Ints, Ints, Ints, Ints]:
    """All entries end to end, the first and the second value of each, and where each factor starts.

    Values are numbered through all variables.
    """
    binary = [k for k, scope in enumerate(subproblem.scopes) if len(scope) == 2]
    scopes, sizes = (
        np.array([subproblem.scopes[k] for k in binary], np.int64).reshape(-1, 2),
        np.array(subproblem.sizes),
    )
    starts, entries = offsets(sizes[scopes].prod(axis=1)), [subproblem.tables[k].ravel() for k in binary]
    factor = row_of_entry(starts)
    rows, columns = np.divmod(np.arange(starts[-1]) - starts[factor], sizes[scopes[factor, 1]])
    firsts, seconds = offsets(sizes)[scopes[factor].T]
    return np.concatenate([np.empty(0, np.int64), *entries]), firsts + rows, seconds + columns, starts


def spins(subproblem: Subproblem) -> tuple[int, Ints, Ints]:
    """Four times the sum of the tables, as a constant plus each coupling times the spins at its two ends.

    A variable's spin is 1 at its first value and -1 at its second, and one more spin is always 1. There is a coupling
    for each variable, with that spin, and then one for each factor.
    """
    count, scopes = len(subproblem.sizes), subproblem.scopes[len(subproblem.sizes) :]
    fits = set(subproblem.sizes) == {2} and all(len(scope) == 2 for scope in scopes)
    insist(fits, None, "spins need variables of two values, and factors of two variables")
    unary, tables = np.array(subproblem.tables[:count]), np.array(subproblem.tables[count:], np.int64).reshape(-1, 4)
    total = exact_sum(unary.max(axis=1)) + exact_sum(tables.max(axis=1))
    insist(total < _MAX_SPIN_TOTAL, None, "spins need tables that forbid nothing, and add up to under 2**52")
    ends, fields = np.array(scopes, np.int64).reshape(-1, 2), 2 * (unary[:, 0] - unary[:, 1])
    np.add.at(fields, ends[:, 0], tables @ [1, 1, -1, -1])
    np.add.at(fields, ends[:, 1], tables @ [1, -1, 1, -1])
    ends = np.concatenate([np.column_stack([np.arange(count), np.full(count, count)]), ends])
    return int(2 * unary.sum() + tables.sum()), ends, np.concatenate([fields, tables @ [1, -1, -1, 1]])


def exact_sum(terms: Ints) -> int:
    """Of up to 2**31 numbers, without overflow."""
    return (int((terms >> 32).sum()) << 32) + int((terms & 2**32 - 1).sum())
