"""Dealing a problem out to hosts, and putting their reports together again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ringbound.engine.arrays import Ints, distinct, groups, offsets, row_entries
from ringbound.engine.factors.table.dense import diagrams_of, tables_of
from ringbound.engine.problem import Problem
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Progress

_ALL = slice(None)


def agents_of(problem: Problem) -> tuple[Ints, Ints]:
    """The problem's agents that own a variable, and the position among them of each variable's agent."""
    return np.unique(
        np.arange(problem.variable_count) if problem.owners is None else problem.owners, return_inverse=True
    )


def split(whole: Part, host: Ints) -> Iterator[Part]:
    """Each host's part, in arrays of its own. Hosts are numbered from 0 without gaps, and there is at least one."""
    graph = whole.graph
    for me, own in enumerate(groups(host) or [host]):
        factors = distinct(graph.edge_factor[graph.incident[row_entries(graph.incident_start, own)]])
        scopes = graph.edge_variable[row_entries(graph.scope_start, factors)]
        variables = distinct(np.concatenate([own, scopes]))
        tables, table_start = tables_of(whole, factors)

        scope_start = offsets(graph.scope_start[factors + 1] - graph.scope_start[factors])
        sizes, owned = graph.size[variables], host[variables] == me
        unary = whole.unary[row_entries(graph.value_start, variables)]
        unary[(~owned).repeat(sizes)] = whole.semiring.one
        yield Part(
            graph=make_graph(sizes, scope_start, variables.searchsorted(scopes), table_start),
            tables=tables,
            unary=unary,
            constant=whole.semiring.one if me else whole.constant,
            variable_ids=variables,
            factor_ids=whole.factor_ids[factors],
            agent=whole.agent[variables],
            initial=np.where(owned, whole.initial[variables], -1),
            host=host[variables],
            me=me,
            semiring=whole.semiring,
            diagrams=diagrams_of(whole, factors),
        )


def own_share(part: Part, progress: Progress) -> Progress:
    """A host's progress, with the values of its own variables only."""
    if progress.assignment is None:
        return progress
    return Progress(progress.assignment[part.own_variables], *progress[1:])


def stitching(parts: Sequence[Part]) -> Callable[[Sequence[Progress]], Progress]:
    """`stitch` for hosts in one process, whose progress still has their ghosts' values. Those go all at once."""
    ids, lengths = np.concatenate([part.own_ids for part in parts]), [len(part.host) for part in parts]
    own = np.flatnonzero(np.concatenate([part.owned for part in parts]))

    def stitched(progress: Sequence[Progress]) -> Progress:
        if [None if each.assignment is None else len(each.assignment) for each in progress] == lengths:
            return stitch(progress, ids, own)
        return stitch(list(map(own_share, parts, progress)), ids)

    return stitched


def stitch(shares: Sequence[Progress], ids: Ints, own: Ints | slice = _ALL) -> Progress:
    """The progress on the whole problem, from every host's share. `ids` has all their variables, end to end.

    Costs, bounds and statistics are totals, which every host knows. Proofs and beliefs add up.
    """
    first, assignment = shares[0], None
    if first.assignment is not None:
        assignment = np.empty(len(ids), np.int64)
        assignment[ids] = np.concatenate([share.assignment for share in shares])[own]
    if (bound := first.bound) is not None and bound.proof is not None:
        proofs = [share.bound.proof for share in shares if share.bound and share.bound.proof]
        bound = replace(bound, proof=replace(bound.proof, blocks=tuple(b for proof in proofs for b in proof.blocks)))
    note = next((share.note for share in shares if share.note), None)
    beliefs = first.beliefs and {variable: row for share in shares for variable, row in (share.beliefs or {}).items()}
    pieces = tuple(piece for share in shares for piece in share.pieces)
    return first._replace(assignment=assignment, pieces=pieces, bound=bound, note=note, beliefs=beliefs)
