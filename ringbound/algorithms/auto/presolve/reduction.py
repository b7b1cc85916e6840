"""A smaller problem that knows its way back, and the reduction that drops removed values."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints, groups, offsets, read_only, reduce_rows, row_entries, spans
from ringbound.engine.factors.table.dense import spell_out_factors
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import Argument, Dominated, Move, Proof, Region, Remove, Step
from ringbound.engine.structure.forest import label_components

_MAX_PADDING = 2**24  # zeros written at removed values; any beginning of a proof is a proof


@dataclass(frozen=True)
class Reduction:
    """`expand` and `lift` take an assignment and a proof of `part` back; `shrink` takes an assignment forward.

    Of an array by value, `kept` gives the entries of the values that `part` has.
    """

    part: Part
    expand: Callable[[Ints], Ints] = np.copy
    shrink: Callable[[Ints], Ints] = np.copy
    lift: Callable[[Proof], Proof] = lambda proof: proof
    kept: Callable[[Ints], Ints] = np.asarray

    def then(self, inner: "Reduction") -> "Reduction":
        """This reduction, followed by one of its own part."""
        expand, shrink, lift, kept = (
            self.expand,
            self.shrink,
            self.lift,
            self.kept,
        )  # not `self`, whose part can now be freed
        return Reduction(
            inner.part,
            lambda assignment: expand(inner.expand(assignment)),
            lambda assignment: inner.shrink(shrink(assignment)),
            lambda proof: lift(inner.lift(proof)),
            lambda values: inner.kept(kept(values)),
        )


def in_order(*stages: Callable[[], list[Step]]) -> Proof:
    """The proof that takes one list of steps after another."""
    return Proof((lambda: (((position,), step) for position, stage in enumerate(stages) for step in stage()),))


def spelt_out(net: Network, tables: Floats, moved: Floats) -> tuple[Floats, Ints]:
    """Every factor's own copy of its table, combined with the amounts on its edges; and where each starts."""
    sizes = net.part.table_sizes
    starts, copies = offsets(sizes), tables[spans(net.graph.table_start, sizes)]
    graph, out = net.graph._replace(table_start=starts[:-1]), np.empty(len(copies))
    copies.flags.writeable = False
    net.fitted(spell_out_factors)(graph, copies, moved, np.arange(len(sizes)), sizes, out)
    return out, starts


def without_removed_values(net: Network) -> Reduction:
    """Drop the values that arc consistency removes, so that tables shrink. Every variable must keep one."""
    make_consistent(net)
    part, graph, alive = net.part, net.part.graph, np.isfinite(net.unary)
    if alive.all():
        return Reduction(part)
    sizes = reduce_rows(np.add, alive.astype(np.int64), graph.value_start, 0)
    barred = np.where(alive, 0.0, np.inf)[row_entries(graph.value_start, graph.edge_variable)]
    kept = np.isfinite(spelt_out(net, np.zeros(len(part.tables)), barred)[0])
    tables = read_only(part.tables[spans(graph.table_start, part.table_sizes)[kept]])
    table_start = offsets(reduce_rows(np.multiply, sizes[graph.edge_variable], graph.scope_start, 1))[:-1]
    smaller = make_graph(sizes, graph.scope_start, graph.edge_variable, table_start)
    old_start, new_start, removals = graph.value_start, smaller.value_start, net.removals
    old_slot, alive_before = np.flatnonzero(alive), offsets(alive)
    masks = dict(zip(part.variable_ids.tolist(), np.split(alive, old_start[1:-1]), strict=True))
    return Reduction(
        replace(part, graph=smaller, tables=tables, unary=part.unary[alive]),
        lambda assignment: old_slot[new_start[:-1] + assignment] - old_start[:-1],
        lambda assignment: np.minimum(alive_before[old_start[:-1] + assignment] - new_start[:-1], sizes - 1),
        lambda proof: in_order(removals.steps, lambda: [*_restated(masks), *_widened(proof, masks)]),
        lambda values: values[old_slot],
    )


def without_fixed_partners(part: Part) -> Reduction:
    """Add each binary factor in which one variable has a single value to the other variable's own costs."""
    graph, arities = part.graph, np.diff(part.graph.scope_start)
    first, second = graph.edge_variable[graph.scope_start[:-1]], graph.edge_variable[graph.scope_start[:-1] + 1]
    gone = (arities == 2) & (np.minimum(graph.size[first], graph.size[second]) == 1)
    if not gone.any():
        return Reduction(part)
    heirs, kept, unary = np.where(graph.size[first] == 1, second, first)[gone], np.flatnonzero(~gone), part.unary.copy()
    entries = part.tables[spans(graph.table_start[gone], graph.size[heirs])]
    np.add.at(unary, row_entries(graph.value_start, heirs), entries)

    def steps() -> list[Step]:
        pairs = zip(np.flatnonzero(gone).tolist(), part.variable_ids[heirs].tolist(), strict=True)
        return [Move(part.factor_region(factor), Region((heir,))) for factor, heir in pairs]

    return Reduction(
        replace(of_factors(part, kept), unary=unary),
        lift=lambda proof: in_order(steps, proof.steps),
    )


def _restated(alive: Mapping[int, Flags]) -> Iterator[Step]:
    """Every removal, also those that other steps imply, so that a checker leaves no room for them in its clusters."""
    for variable, kept in alive.items():
        if not kept.all():
            yield Remove(Region((variable,)), np.flatnonzero(~kept), witness=Region((variable,)))


def _widened(proof: Proof, alive: Mapping[int, Flags]) -> Iterator[Step]:
    """The same steps on the full domains, as far as the padding allows. Nothing moves at a removed value."""
    padding = 0
    for step in proof.steps():
        if isinstance(step, Remove):
            yield step._replace(entries=np.flatnonzero(_tuples(step.region.scope, alive))[step.entries])
        elif isinstance(step, Argument):
            pairs = zip(step.variables, step.values, strict=True)
            yield step._replace(values=tuple(np.flatnonzero(alive[variable])[values] for variable, values in pairs))
        elif isinstance(step, Dominated):
            yield Dominated(step.variable, *np.flatnonzero(alive[step.variable])[[step.value, step.better]].tolist())
        elif not isinstance(step, Move) or step.amount is None:
            yield step
        else:
            shared = tuple(v for v in step.source.scope if v in step.target.scope)
            if (padding := padding + math.prod(len(alive[v]) for v in shared) - step.amount.size) > _MAX_PADDING:
                return
            kept = _tuples(shared, alive)
            amount = np.zeros(len(kept))
            amount[kept] = step.amount
            yield Move(step.source, step.target, amount)


def _tuples(scope: tuple[int, ...], alive: Mapping[int, Flags]) -> Flags:
    return functools.reduce(np.logical_and.outer, (alive[variable] for variable in scope), np.array(True)).ravel()


def components(part: Part) -> list[tuple[Ints, Part]]:
    """Each connected set of variables, with its own part. The constant stays behind."""
    graph, found = part.graph, []
    label = label_components(graph, np.ones(len(graph.size), bool))
    factor_label = label[graph.edge_variable[graph.scope_start[:-1]]]
    factors_of = {factor_label[factors[0]]: factors for factors in groups(factor_label)}
    for variables in groups(label):
        factors = factors_of.get(label[variables[0]], np.empty(0, np.int64))
        scopes = np.searchsorted(variables, graph.edge_variable[row_entries(graph.scope_start, factors)])
        starts = offsets(graph.scope_start[factors + 1] - graph.scope_start[factors])
        own = make_graph(graph.size[variables], starts, scopes, graph.table_start[factors])
        unary = part.unary[row_entries(graph.value_start, variables)]
        labelled = replace(of_variables(part, variables), factor_ids=np.arange(len(factors)))
        found.append((variables, replace(labelled, graph=own, unary=unary, constant=0.0)))
    return found


def of_factors(part: Part, factors: Ints) -> Part:
    """The part with only these factors, of which the diagrams come last."""
    graph, diagrams = part.graph, [part.diagrams[f - part.table_count] for f in factors[factors >= part.table_count]]
    scopes, arities = graph.edge_variable[row_entries(graph.scope_start, factors)], np.diff(graph.scope_start)[factors]
    graph = make_graph(graph.size, offsets(arities), scopes, graph.table_start[factors])
    return replace(part, graph=graph, factor_ids=part.factor_ids[factors], diagrams=diagrams)


def of_variables(part: Part, variables: Ints) -> Part:
    """The part with only these variables, numbered afresh. The caller replaces its factors."""
    labels = {key: getattr(part, key)[variables] for key in ("agent", "initial", "host")}
    return replace(part, variable_ids=np.arange(len(variables)), **labels)
