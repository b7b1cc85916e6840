"""Random models with wide constraints, each beside the same model in tables made from a plain Python definition."""

import itertools
import math
from collections import Counter

import numpy as np

from ringbound import Model, wide

NO_THREE_ALIKE = {
    ((last, run), value): (value, run + 1 if value == last else 1)
    for last in (None, 0, 1, 2)
    for run in (0, 1, 2)
    for value in (0, 1, 2)
    if not (value == last and run == 2)
}


def _violation(amount, penalty):
    return 0 if amount <= 0 else math.inf if penalty is None else round(penalty * amount, 6)


def _count(rng, domains, penalty):
    low, high = sorted(rng.integers(0, len(domains), 2).tolist())
    return wide.count([0, 1], at_least=low, at_most=high, penalty=penalty), lambda *x: _violation(
        max(low - (n := sum(v < 2 for v in x)), n - high), penalty
    )


def _budget(rng, domains, penalty):
    tenths, cap = rng.integers(-9, 30, len(domains)).tolist(), int(rng.integers(10, 50))
    return wide.weighted_sum([w / 10 for w in tenths], at_most=cap / 10, penalty=penalty), lambda *x: _violation(
        (np.dot(tenths, x) - cap) / 10, penalty
    )


def _function(rng, domains, penalty):
    costs = np.where(rng.random(99) < 0.2, math.inf, rng.integers(-20, 60, 99))
    weights = [{0: 3, 1: int(rng.integers(5))} for _ in domains]
    return lambda sign: wide.weighted_sum(weights, lambda total: sign * costs[total]), lambda *x: costs[
        sum(w.get(v, 0) for w, v in zip(weights, x, strict=True))
    ]


def _maximum(rng, domains, penalty):
    costs = rng.integers(0, 60, 4)
    return lambda sign: wide.maximum(lambda top: sign * costs[top]), lambda *x: costs[max(x)]


def _different(rng, domains, penalty):
    free = [0] if len(domains) > 3 else []
    return wide.all_different(penalty=penalty, unless=free), lambda *x: _violation(
        sum(n - 1 for v, n in Counter(x).items() if v not in free), penalty
    )


def _cardinality(rng, domains, penalty):
    return wide.cardinality({0: (1, 2), 1: 1}, penalty=penalty), lambda *x: _violation(
        max(1 - x.count(0), x.count(0) - 2, 0) + abs(x.count(1) - 1), penalty
    )


def _clause(rng, domains, penalty):
    wanted = [int(rng.integers(len(domain))) for domain in domains]
    return wide.clause(wanted, penalty=penalty), lambda *x: _violation(
        all(a != b for a, b in zip(x, wanted, strict=True)), penalty
    )


def _regular(rng, domains, penalty):
    used = {key: state for key, state in NO_THREE_ALIKE.items() if any(key[1] in domain for domain in domains)}
    fine = np.array(
        [
            y
            for y in itertools.product(*domains)
            if 3 not in y and not any(y[k] == y[k + 1] == y[k + 2] for k in range(len(y) - 2))
        ]
    )
    return wide.regular(used, (None, 0), set(used.values()), penalty=penalty), lambda *x: _violation(
        (fine != x).sum(axis=1).min(), penalty
    )


def _tuples(rng, domains, penalty):
    listed = {tuple(int(rng.integers(len(domain))) for domain in domains): int(rng.integers(-9, 30)) for _ in range(9)}
    default = math.inf if penalty is None else 40
    return lambda sign: wide.tuples(
        {key: sign * cost for key, cost in listed.items()}, sign * default
    ), lambda *x: listed.get(x, default)


def _overload(starts, durations, demands, capacity):
    """In halves of time, by trying each."""
    tasks = list(zip(starts, durations, demands, strict=True))
    loads = (sum(need for start, length, need in tasks if start <= half / 2 < start + length) for half in range(16))
    return sum(max(load - capacity, 0) for load in loads) / 2


def _cumulative(rng, domains, penalty):
    durations, demands = (rng.integers(0, 5, (2, len(domains))) / 2).tolist()
    return wide.cumulative(durations, demands, 1.75, penalty=penalty), lambda *x: _violation(
        _overload(x, durations, demands, 1.75), penalty
    )


def _no_overlap(rng, domains, penalty):
    durations = rng.integers(1, 3, len(domains)).tolist()
    return wide.no_overlap(durations, penalty=penalty, unless=1), lambda *x: _violation(
        _overload(x, durations, [start != 1 for start in x], 1), penalty
    )


KINDS = {
    kind.__name__[1:]: kind
    for kind in (_count, _budget, _function, _maximum, _different, _cardinality, _clause, _regular, _tuples)
}
_DRAWN = list(KINDS)  # other tests know what these give for their seeds
KINDS |= {"cumulative": _cumulative, "no_overlap": _no_overlap}


def twins(seed, kinds=None, variables=6, owners=False):
    """A problem with wide constraints, and the same in tables. The seed picks the kinds, hardness and direction."""
    rng, sign = np.random.default_rng(seed), -1 if seed % 4 == 3 else 1
    models, sizes = [Model(sense="min" if sign > 0 else "max") for _ in range(2)], rng.choice([2, 3, 3, 4], variables)
    pairs = [(rng.choice(variables, 2, replace=False), rng.integers(0, 30, (4, 4))) for _ in range(3)]
    for model in models:
        names = [
            model.variable(f"v{k}", int(size), owner=f"a{k % 3}" if owners else None) for k, size in enumerate(sizes)
        ]
        for name, size, costs in zip(
            names, sizes, np.random.default_rng(seed).integers(0, 30, (variables, 4)), strict=True
        ):
            model.add(name, sign * costs[:size])
        for (a, b), table in pairs:
            model.add([names[a], names[b]], sign * table[: sizes[a], : sizes[b]])
    for kind in kinds or rng.choice(_DRAWN, 3):
        scope = rng.choice(variables, rng.integers(3, 6), replace=False)
        constraint, plain = KINDS[kind](rng, [range(sizes[v]) for v in scope], (None, 7, 2.5)[rng.integers(3)])
        models[0].add([names[v] for v in scope], constraint(sign) if callable(constraint) else constraint)
        models[1].add([names[v] for v in scope], lambda *x, plain=plain: sign * plain(*x))
    return [model.problem() for model in models]
