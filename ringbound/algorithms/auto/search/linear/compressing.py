"""Large tables that are counts or sums in disguise, which the search on diagrams handles far better."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ringbound.algorithms.auto.search.linear.search import search
from ringbound.engine.algebra.building import of_table
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.arrays import Flags, Ints, offsets, row_entries
from ringbound.engine.network import Network
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.proof import (
    MAX_ARGUED_ENTRIES,
    TREE,
    VARIABLE,
    Argument,
    Move,
    Proof,
    Region,
    Remove,
    Step,
)
from ringbound.engine.runtime import Progress, Settings, run_locally
from ringbound.semiring import MAX_SUM, MIN_SUM

_LARGE = 2**14  # entries; a pass over fewer takes less time than a node of the search spends in Python
_SAVING = 20  # entries for each arc, without which the methods for tables are the better ones
_STEPS = 2000  # a few seconds, after which those methods get their turn


def on_diagrams(net: Network, memory: float) -> Iterator[Progress]:
    """Some steps of the search, if the problem is mostly such tables."""
    assert net.problem is not None
    if problem := compressed(net.problem):
        provable = net.problem.table_sizes.sum() + problem.sizes.sum() <= MAX_ARGUED_ENTRIES
        settings = Settings(net.clock, net.seed, net.threads, net.certify and bool(provable))
        rounding, originals = Rounding(problem), np.argsort(_are_large(net.problem), kind="stable")
        for step in itertools.islice(run_locally(problem, lambda inner: search(inner, memory), settings), _STEPS):
            if bound := step.bound:
                proof = bound.proof and Proof((partial(_about_tables, bound.proof, originals),))
                bound = Bound(rounding.safe(bound), proof=proof, cutoff=bound.cutoff)
            yield step._replace(bound=bound)


def _about_tables(proof: Proof, originals: Ints) -> Iterator[tuple[tuple[int, ...], Step]]:
    """A step means the same on a diagram as on its table, so only the factors' numbers change."""

    def original(region: Region) -> Region:
        return region if region.key == VARIABLE else region._replace(key=int(originals[region.key]))

    for step in proof.steps():
        if isinstance(step, Argument):
            yield (TREE,), step._replace(factors=tuple(map(original, step.factors)))
        elif isinstance(step, Move):
            yield (TREE,), step._replace(source=original(step.source), target=original(step.target))
        elif isinstance(step, Remove):
            yield (TREE,), step._replace(witness=step.witness and original(step.witness))


def _are_large(problem: Problem) -> Flags:
    return (problem.table_sizes >= _LARGE) & (np.diff(problem.scope_start) > 4)


def compressed(problem: Problem) -> Problem | None:
    sizes, semiring = problem.table_sizes, MIN_SUM if problem.sense == "min" else MAX_SUM
    large = _are_large(problem)
    if problem.semiring or not _SAVING * sizes[~large].sum() < sizes[large].sum() <= MAX_ARGUED_ENTRIES:
        return None
    diagrams = list(problem.diagrams)
    for factor in np.flatnonzero(large).tolist():
        if not (diagram := of_table(problem.table(factor), sizes[factor] // _SAVING, semiring)):
            return None
        diagrams.append(Diagram(problem.scope(factor), diagram.layers, semiring))
    kept = np.flatnonzero(~large)
    result = replace(
        problem,
        scope_start=offsets(np.diff(problem.scope_start)[kept]),
        scope_variables=problem.scope_variables[row_entries(problem.scope_start, kept)],
        table_start=offsets(sizes[kept])[:-1],
        values=np.concatenate([[], *(problem.table(factor).ravel() for factor in kept.tolist())]),
        factor_names=None,
        diagrams=diagrams,
    )
    vars(result)["units"] = problem.units  # costs must mean the same in both
    return result
