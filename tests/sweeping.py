"""Problems to sweep a rule over."""

import numpy as np
from oracle import small_problem

from ringbound import Problem
from ringbound.engine.network import Network
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.problem.part import Part
from ringbound.semiring import MIN_SUM


def swept(problem, update, sweeps=3, reference=False, semiring=MIN_SUM, threads=1):
    net = Network(Part.whole(problem, semiring), threads=threads)
    for _ in range(sweeps):
        sweep(net, update, reference)
    return net


def dense(seed, **options):
    return small_problem(seed, variables=5, factors=12, **options)


def pairwise_problem(variables, factors, size, seed=0):
    rng = np.random.default_rng(seed)
    first = rng.integers(variables, size=factors)
    scopes = np.column_stack([first, (first + rng.integers(1, variables, factors)) % variables])
    values = rng.integers(100, size=factors * size * size)
    return Problem(np.full(variables, size), np.arange(factors + 1) * 2, scopes, np.arange(factors) * size**2, values)
