"""The argument of frustrated cycles: round each, some coupling does not have its way, and costs twice its size more."""

from typing import Any

import numpy as np

from ringbound.engine.arrays import offsets, row_of_entry
from ringbound.verify.certificates.arguments.binary import exact_sum, spins
from ringbound.verify.certificates.arguments.subproblem import LARGEST, Records, Subproblem
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Refuted, insist

KEYS = ("amounts", "lengths", "couplings")


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    constant, ends, couplings = spins(subproblem)
    amounts, lengths, members = (numbers(evidence.get(key), f"the {key} of cycles") for key in KEYS)
    fits = len(amounts) == len(lengths) and (lengths > 0).all() and exact_sum(lengths) == len(members)
    insist(fits and ((members >= 0) & (members < len(ends))).all(), None, "each cycle needs an amount, and couplings")
    subproblem.allowance.spend(32 * len(members))
    cycle = row_of_entry(offsets(lengths))
    insist((amounts >= 0).all() and exact_sum(amounts[cycle]) < LARGEST, None, "a cycle's amount is out of range")
    # If each spin is met an even number of times, an even number of the couplings have opposite spins.
    meetings = np.sort((cycle[:, None] * (len(subproblem.sizes) + 1) + ends[members]).ravel())
    if (meetings[::2] != meetings[1::2]).any():
        raise Refuted("has a cycle that is not closed")
    if (np.bincount(cycle[couplings[members] > 0], minlength=len(lengths)) % 2 == 0).any():
        raise Refuted("has a cycle that is not frustrated")
    loads = np.zeros(len(ends), np.int64)
    np.add.at(loads, members, amounts[cycle])
    overdrawn = exact_sum(np.maximum(loads - np.abs(couplings), 0))
    return -(-(constant - exact_sum(np.abs(couplings)) + 2 * (exact_sum(amounts) - overdrawn)) // 4)
