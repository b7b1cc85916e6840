"""Factor and cluster sites, gathered into batches that one kernel can run."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine
from ringbound.engine.arrays import Array, Floats, Ints, groups, offsets
from ringbound.engine.clock import Clock
from ringbound.engine.jit.kernel import may_compile
from ringbound.engine.jit.primitives import LANES
from ringbound.engine.jit.threads import ENTRIES_PER_THREAD, in_slices
from ringbound.engine.problem.graph import MIN_SITES_TO_SPECIALISE
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.compiled import PREFETCH_DISTANCE, Compiled, SiteLayout, compiled, has_layers
from ringbound.engine.rules.definition import Context, Rule
from ringbound.engine.rules.reference import handed_over, is_movable
from ringbound.engine.rules.tracing import blamed_on
from ringbound.semiring import MIN_SUM, Semiring

MAX_COMPILED_ARITY = 8  # deeper loop nests compile slowly, and their tables are large enough for NumPy
_WORTH_THREADS = 2 * ENTRIES_PER_THREAD
_MAX_VECTOR_ENTRIES = 1024  # a vector kernel has a few buffers of this many 64-byte entries on the stack


class Batch(NamedTuple):
    """Sites of one layout. A row of `plan` has the starts of a site's table, its amounts and each member's holding.

    Threads may share a batch unless its sites must be updated `in_turn`.
    """

    layout: SiteLayout
    steps: int
    plan: Ints
    sizes: Ints
    entries: int
    largest: int
    in_turn: bool = False
    diagram: Diagram | None = None  # over its axes, if that is the one site


def batches(
    part: Part, members: tuple[tuple[int, ...], ...], plan: Ints, sizes: Ints, colours: Ints
) -> Iterator[tuple[int, Batch]]:
    """Split sites whose members have the same axes by colour. A shape that most of them have gets a vector kernel."""
    common = sizes[np.argsort(sizes.prod(axis=1), kind="stable")[len(sizes) // 2]].copy()
    special = (sizes == common).all(axis=1)
    special &= _worth_vectors(part, members, common, int(special.sum()), len(plan))
    vector, scalar = SiteLayout(members, tuple(common.tolist()), len(common)), SiteLayout(members, None, len(common))
    entries = sizes.prod(axis=1)
    for group in groups(2 * colours + special):
        work = int(entries[group].sum())
        if special[group[0]]:
            # The last site fills the last vector and those that are prefetched. Updating it twice at once is harmless.
            steps = -(-len(group) // LANES)
            rows = group[np.minimum(np.arange((steps + PREFETCH_DISTANCE) * LANES), len(group) - 1)]
            batch = Batch(vector, steps, plan[rows].ravel(), common, work, LANES)
        else:
            batch = Batch(
                scalar, len(group), plan[group].ravel(), sizes[group].ravel(), work, int(entries[group].max())
            )
        yield int(colours[group[0]]), batch


def chained(ordered: Sequence[Batch]) -> list[Batch]:
    """The same updates in fewer calls. A hub makes for hundreds of colours, most with a few sites each."""
    runs = itertools.groupby(
        ordered, lambda batch: None if batch.entries >= _WORTH_THREADS or batch.diagram else batch.layout
    )
    return [batch for layout, run in runs for batch in (run if layout is None else [_joined(list(run))])]


def _joined(run: list[Batch]) -> Batch:
    if len(run) == 1:
        return run[0]
    layout = run[0].layout
    # Only the last batch keeps the rows that are there to be prefetched.
    end = -PREFETCH_DISTANCE * LANES * (2 + len(layout.members)) if layout.sizes else None
    return Batch(
        layout,
        sum(batch.steps for batch in run),
        np.concatenate([*(batch.plan[:end] for batch in run[:-1]), run[-1].plan]),
        run[0].sizes if layout.sizes else np.concatenate([batch.sizes for batch in run]),
        sum(batch.entries for batch in run),
        max(batch.largest for batch in run),
        in_turn=True,
    )


def _worth_vectors(part: Part, members: tuple[tuple[int, ...], ...], shape: Ints, alike: int, sites: int) -> bool:
    dominant = part.uniform > 0 or alike >= max(MIN_SITES_TO_SPECIALISE, sites / 2)
    gathered = sum(shape[list(axes)].prod() for axes in members) + (shape.prod() if len(members[0]) == 1 else 0)
    compilable = part.semiring is MIN_SUM and len(shape) <= MAX_COMPILED_ARITY and may_compile()
    return bool(dominant and compilable and gathered <= _MAX_VECTOR_ENTRIES)


class State(NamedTuple):
    """What the sites of a batch read and write."""

    tables: Array
    holdings: Array
    moved: Array
    numbers: Floats  # see `Rule.numbers`
    semiring: Semiring
    layers: Array = np.empty(0)  # see `has_layers`


def updates(
    rule: Rule,
    chosen: Sequence[Batch],
    state: State,
    clock: Clock,
    threads: int,
    plain: bool = False,
    probe: bool = False,
) -> Iterator[Callable[[], object]]:
    """A call for each batch: compiled, or `plain` on NumPy tables. `probe` writes what the rule returns instead."""
    arrays, scratch = (*state[:4], *[state.layers] * has_layers(rule)), np.empty(0)
    for batch in chosen:
        if plain or batch.diagram or batch.layout.arity > MAX_COMPILED_ARITY:
            yield functools.partial(blamed_on(rule)(run_plainly), rule, batch, state, clock, probe)
            continue
        bound = compiled(rule, state.semiring, batch.layout, probe)
        if threads > 1 and batch.entries >= _WORTH_THREADS and not batch.in_turn:
            share = functools.partial(_run_share, bound, batch, arrays)
            yield functools.partial(in_slices, share, batch.steps, batch.entries, threads)
            continue
        if len(scratch) < bound.buffers * batch.largest:
            scratch = aligned(bound.buffers * batch.largest)
        yield bound.kernel.bound(0, batch.steps, batch.plan, batch.sizes, *arrays, scratch)


def _run_share(bound: Compiled, batch: Batch, arrays: tuple[Floats, ...], begin: int, end: int) -> None:
    bound.kernel(begin, end, batch.plan, batch.sizes, *arrays, aligned(bound.buffers * batch.largest))


def aligned(length: int) -> Floats:
    """Zeros that start where a vector may, and a line of the cache does."""
    room = np.zeros(length + LANES)
    return room[-room.ctypes.data // 8 % LANES :][:length]


def run_plainly(
    rule: Rule, batch: Batch, state: State, clock: Clock, probe: bool = False, context: Context | None = None
) -> None:
    members = batch.layout.members
    rows, shapes = batch.plan.reshape(-1, 2 + len(members)), batch.sizes.reshape(-1, batch.layout.arity)
    layers = state.layers.reshape(rule.memories + len(rule.facts), len(state.moved))
    memories, shared = layers[: rule.memories], context or Context(iteration=int(state.numbers[0]))
    shared = shared.with_(scale=float(state.numbers[-1])) if "scale" in rule.reads else shared

    def copied(array: Array, start: int, axes: Sequence[int]) -> Factor:
        entries = array[start : start + math.prod(sizes[axis] for axis in axes)].copy()  # a rule may write to it
        if batch.diagram:  # so that combining several builds no table
            return Diagram(axes, None, state.semiring, added={axes[0]: entries})
        return Factor(axes, entries.reshape([sizes[axis] for axis in axes]), state.semiring)

    def movable(axes: Sequence[int], table: Factor) -> Array:
        return is_movable(Factor(axes, table.aligned(axes), state.semiring))

    def write(array: Array, start: int, axes: Sequence[int], table: Factor, where: Any) -> None:
        shape = [sizes[axis] for axis in axes]
        np.copyto(array[start : start + math.prod(shape)].reshape(shape), table.aligned(axes), where=where)

    for site in np.sort(np.unique(rows[:, 1], return_index=True)[1]):
        (table_start, start, *holding_starts), sizes = rows[site].tolist(), shapes[site % len(shapes)].tolist()
        clock.check()
        starts = (start + offsets([math.prod(sizes[axis] for axis in axes) for axes in members])).tolist()
        moved = [copied(state.moved, *where) for where in zip(starts, members, strict=False)]
        held = [copied(state.holdings, *where) for where in zip(holding_starts, members, strict=True)]
        table = [batch.diagram or copied(state.tables, table_start, range(len(sizes)))] if rule.site == "factor" else []
        memory = [[copied(layer, *where) for where in zip(starts, members, strict=False)] for layer in memories]
        facts = [layer[start : start + len(members)].tolist() for layer in layers[rule.memories :]]
        holdings, *kept = rule.results(combine(*table, *moved), held, rule.context(shared, moved, memory, facts))
        for layer, tables in zip(memories, kept, strict=True):
            for first, axes, new in zip(starts, members, tables, strict=False):
                write(layer, first, axes, new, movable(axes, new))
        for k, (axes, new) in enumerate(zip(members, holdings, strict=True)):
            if probe:
                write(state.moved, starts[k], axes, new, True)
                continue
            amount = handed_over(held[k], new, moved[k])
            write(state.moved, starts[k], axes, amount, moves := movable(axes, amount))
            if rule.schedule != "simultaneous":
                write(state.holdings, holding_starts[k], axes, new, moves)
