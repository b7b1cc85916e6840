"""The argument of cliques of values: if t of them are taken, so are at least mt - m(m + 1)/2 of their pairs.

So an amount may come off each pair's entry, while each value gets m times as much and the total loses m(m + 1)/2 times.
"""

from typing import Any

import numpy as np

from ringbound.engine.arrays import offsets, row_of_entry
from ringbound.verify.certificates.arguments.binary import exact_sum, pairs
from ringbound.verify.certificates.arguments.subproblem import LARGEST, Records, Subproblem
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Refuted, insist

KEYS = ("amounts", "shares", "lengths", "members")

_MAX_SIZE = 1024
_AT_ONCE = 2**20  # pairs


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    amounts, shares, lengths, members = (numbers(evidence.get(key), f"the {key} of cliques") for key in KEYS)
    owner, unary = row_of_entry(offsets(subproblem.sizes)), np.concatenate(subproblem.tables[: len(subproblem.sizes)])
    fits: Any = len(amounts) == len(shares) == len(lengths) and ((shares > 0) & (shares <= lengths)).all()
    fits = fits and (lengths <= _MAX_SIZE).all() and lengths.sum() == len(members)
    fits = fits and ((members >= 0) & (members < len(owner))).all()
    insist(fits, None, f"each clique needs an amount, up to {_MAX_SIZE:,} values, and a share from 1 to their number")
    weighted = list(zip(amounts.tolist(), shares.tolist(), strict=True))
    fits = (amounts >= 0).all() and sum(amount * share for amount, share in weighted) < LARGEST
    insist(fits, None, "the amounts of cliques must not be negative, and times their shares add up to under 2**60")
    subproblem.allowance.spend(8 * (lengths**2).sum())

    entries, firsts, seconds, starts = pairs(subproblem)
    keys = np.minimum(firsts, seconds) * len(owner) + np.maximum(firsts, seconds)
    order = np.lexsort((-entries, keys))  # of two factors on the same variables, the dearer entry pays
    keys, begins = np.append(keys[order], len(owner) ** 2), offsets(lengths)
    for size in np.unique(lengths).tolist():
        alike, (one, other) = np.flatnonzero(lengths == size), np.triu_indices(size, 1)
        for some in np.array_split(alike, 1 + len(alike) * len(one) // _AT_ONCE):
            values = np.sort(members[begins[some, None] + np.arange(size)])
            insist((np.diff(values) > 0).all(), None, "a clique has a value twice")
            apart = owner[values[:, one]] != owner[values[:, other]]
            wanted = (values[:, one] * len(owner) + values[:, other])[apart]
            if (keys[places := keys.searchsorted(wanted)] != wanted).any():
                raise Refuted("has a clique with two values that no factor joins")
            np.subtract.at(entries, order[places], np.repeat(amounts[some], apart.sum(axis=1)))
    np.add.at(unary, members, np.repeat(amounts * shares, lengths))
    minima = np.minimum.reduceat(
        np.append(unary, entries), np.append(offsets(subproblem.sizes)[:-1], len(unary) + starts[:-1])
    )
    return exact_sum(minima) - sum(amount * share * (share + 1) // 2 for amount, share in weighted)
