"""The argument for n variables that must all differ over n values, so that each value is taken exactly once.

Amounts then move along values as they do along variables. A search may go on from the tables that this leaves.
"""

import copy
import itertools
from typing import Any

import numpy as np

from ringbound.verify.certificates.arguments import search
from ringbound.verify.certificates.arguments.subproblem import FORBIDDEN, LARGEST, Records, Subproblem
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Refuted, insist

_AMOUNTS = {"by_variable": 3, "by_value": 3, "of_variables": 1, "of_values": 1}  # with the number of their axes
KEYS = (*_AMOUNTS, *search.KEYS)


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    count, scopes = len(subproblem.sizes), subproblem.scopes[len(subproblem.sizes) :]
    fits = set(subproblem.sizes) == {count} and len(scopes) == count * (count - 1) // 2 > 0
    fits = fits and sorted(map(tuple, scopes)) == list(itertools.combinations(range(count), 2))
    insist(fits, None, "a permutation needs as many values as variables, and one factor for every two of them")
    if any((table.diagonal() < FORBIDDEN).any() for table in subproblem.tables[count:]):
        raise Refuted("has a permutation in which two variables may take the same value")
    amounts = []
    for key, axes in _AMOUNTS.items():
        given = numbers(evidence.get(key), f"a permutation's {key}")
        fits = len(given) == count**axes and np.abs(given).max() < LARGEST // (4 * count)
        insist(fits, None, f"a permutation's {key} must be {count**axes:,} amounts, each under 2**58 / {count}")
        amounts.append(given.reshape([count] * axes))
    by_variable, by_value, of_variables, of_values = amounts
    # A variable with its value meets each other variable once, and each other value once.
    each = np.arange(count)
    by_variable[each, :, each] = by_value[:, each, each] = 0
    changes = list(by_variable.sum(axis=2) + by_value.sum(axis=2) - of_variables[:, None] - of_values)
    changes += [-(by_variable[i, :, j, None] + by_variable[j, :, i] + by_value[i] + by_value[j].T) for i, j in scopes]

    total, moved = sum(of_variables.tolist()) + sum(of_values.tolist()), copy.copy(subproblem)
    moved.tables = []
    for table, change in zip(subproblem.tables, changes, strict=True):
        overdrawn = int((table + change).min(initial=0))
        moved.tables.append(np.where(table < FORBIDDEN, np.minimum(table + change - overdrawn, LARGEST), FORBIDDEN))
        total += overdrawn
    return int(total + (search.gain(moved, evidence, records) if evidence.keys() & set(search.KEYS) else 0))
