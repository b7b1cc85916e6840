"""Filling the kernel cache by solving small problems that call what larger ones will."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ringbound import wide
from ringbound.algorithms.registry import algorithms, find_algorithm
from ringbound.engine.arrays import Floats
from ringbound.engine.jit import helpers
from ringbound.engine.jit.notices import notices
from ringbound.engine.problem import Problem
from ringbound.engine.problem.graph import MIN_SITES_TO_SPECIALISE
from ringbound.errors import UsageError
from ringbound.modelling import Model
from ringbound.semiring import Semiring
from ringbound.solving.runs import solve
from ringbound.studies import generators
from ringbound.verify.certificates import certify

_ROUNDS_OF_AUTO = 24  # its methods join the race one after another


def precompile(
    names: Sequence[str], values: Sequence[int], semiring: Semiring | None, show: Callable[[int, int, str], None]
) -> int:
    """Run these algorithms, or all, with every kernel compiled. Returns how many kernels were not cached before.

    `show` is told how many runs and kernels are done, how many are known, and the same in words.
    """
    chosen, before = [find_algorithm(name).name for name in names or algorithms()], notices.compiled
    problems = [(_mixed(8, 12), "agents"), *((problem, "local") for problem in _problems(values))]
    problems = [(each if semiring is None else each.with_semiring(semiring), runtime) for each, runtime in problems]
    runs = [partial(_solve_briefly, name, *problem) for name in chosen for problem in problems]
    if semiring is None and "auto" in chosen:
        runs += [partial(_solve_and_certify, problem) for problem in _structured()]
    solved, kernels = 0, (0, 0)

    def count(compiled: int, begun: int) -> None:
        nonlocal kernels
        kernels = compiled, begun
        show(solved + compiled, len(runs) + begun, f"{compiled} of the {begun} kernels needed so far")

    with notices.redirected(count), helpers.employed(everything=True):
        for run in runs:
            count(*kernels)
            run()
            solved += 1
    return notices.compiled - before


def _solve_briefly(algorithm: str, problem: Problem, runtime: str) -> None:
    iterations, seconds = (_ROUNDS_OF_AUTO, None) if algorithm == "auto" else (2, 2)
    with suppress(UsageError):  # not every algorithm takes every problem, semiring or runtime
        solve(problem, algorithm, iterations=iterations, time_limit=seconds, runtime=runtime, threads=1)


def _solve_and_certify(problem: Problem) -> None:
    certify(solve(problem, iterations=400 if problem.diagrams else _ROUNDS_OF_AUTO, threads=1, certify=True))


def _problems(values: Sequence[int]) -> Iterator[Problem]:
    yield _mixed(14, 30)  # for elimination to solve
    yield _mixed(40, 300)  # too wide for that, so that searches start
    yield _with_wide_constraints()
    for size in values:
        yield generators.random(2 * MIN_SITES_TO_SPECIALISE, edges=10 * MIN_SITES_TO_SPECIALISE, domain=size)


def _structured() -> Iterator[Problem]:
    """One for each method of `auto` that looks for some structure, and for each search that has a checker."""
    rng = np.random.default_rng(0)

    def on_pairs(count: int, density: float, table: Callable[[], Floats], own: Floats | None = None) -> Problem:
        tables = [(pair, table()) for pair in itertools.combinations(range(count), 2) if rng.random() < density]
        unary = [] if own is None else [((variable,), own * rng.integers(1, 9)) for variable in range(count)]
        return Problem.from_tables([len(tables[0][1])] * count, [*tables, *unary])

    yield on_pairs(60, 0.5, lambda: np.eye(2))  # a dense cut
    yield on_pairs(400, 0.012, lambda: np.eye(2))  # a sparse one
    yield on_pairs(120, 0.3, lambda: np.array([[0, 0], [0, np.inf]]), np.array([1.0, 0]))  # a packing
    yield on_pairs(60, 0.5, lambda: np.eye(4))  # a colouring
    yield on_pairs(18, 0.5, lambda: rng.random((6, 6)))  # for the search that decomposes
    yield on_pairs(40, 1, lambda: np.where(rng.random((6, 6)) < 0.11, np.inf, 0))  # for the one that does not
    yield on_pairs(12, 1, lambda: rng.random((48, 48)), np.arange(48.0))  # with dominated values
    yield generators.charging(20, seed=2)


def _mixed(variables: int, factors: int) -> Problem:
    """Domains and arities of several sizes, and some forbidden tuples."""
    rng = np.random.default_rng(0)
    sizes, tables = rng.integers(2, 6, variables), []
    for arity in rng.choice([1, 2, 2, 2, 3], factors):
        scope = rng.permutation(variables)[:arity]
        table = rng.integers(1, 100, sizes[scope]).astype(float)
        table.flat[-1] = np.inf if rng.random() < 0.1 else 0
        tables.append((scope.tolist(), table))
    return Problem.from_tables(sizes, tables)


def _with_wide_constraints() -> Problem:
    model, names = Model(), [f"x{index}" for index in range(12)]
    model.variables(names, range(3))
    model.add(names, wide.cardinality({0: (3, 4), 1: (3, 4)}))
    for shift, pair in enumerate(itertools.pairwise(names)):
        model.add(pair, np.roll(np.arange(9.0), shift).reshape(3, 3))
    return model.problem()
