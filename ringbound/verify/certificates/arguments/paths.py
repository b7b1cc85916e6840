"""The argument that some factors can be read together in one order: the gain is their shortest joint path."""

from typing import Any

import numpy as np

from ringbound.engine.problem.proof import MAX_ARGUED_ENTRIES
from ringbound.verify.certificates.arguments.branching import as_diagrams
from ringbound.verify.certificates.arguments.subproblem import FORBIDDEN, Records, Subproblem, plus
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import insist

KEYS = ("order",)
TAKES_DIAGRAMS = True


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    order, factors = numbers(evidence.get("order"), "the order of paths").tolist(), as_diagrams(subproblem)
    insist(sorted(order) == list(range(len(subproblem.sizes))), None, "the order of paths must list each variable once")
    waiting = [layers[::-1] for layers in factors]
    # A column for each joint state that can be reached, with the state of each factor and the shortest way there.
    states, ways = np.zeros((len(factors), 1), np.int64), np.zeros(1, np.int64)
    for variable in order:
        own = subproblem.tables[variable]
        insist(len(own) * (states.size + len(ways)) <= MAX_ARGUED_ENTRIES, None, "paths have too many states")
        subproblem.allowance.spend(len(own) * (states.size + 8 * len(ways)))
        following, ways = states[:, None].repeat(len(own), axis=1), plus(own[:, None], ways)
        for k, layers in enumerate(waiting):
            if layers and layers[-1].variable == variable:
                _, class_of, targets, weights, _ = layers.pop()
                following[k], ways = targets[class_of][:, states[k]], plus(ways, weights[class_of][:, states[k]])
        if not (allowed := ways < FORBIDDEN).any():
            return subproblem.worst + 1
        following, ways = following[:, allowed], ways[allowed]
        ranked = np.lexsort((ways, *following))
        firsts = ranked[np.append(True, np.diff(following[:, ranked]).any(axis=0))]
        states, ways = following[:, firsts], ways[firsts]
    insist(not any(waiting), None, "the order of paths must follow the layers of every factor")
    return int(ways.min())
