"""A junction tree by min-fill in rounds: the variables that score better than all their neighbours go at once."""

import itertools
import math
from collections import defaultdict
from typing import Any

from ringbound.agents.protocols.cliques import CliqueSurroundings
from ringbound.agents.transport.messaging import Messenger
from ringbound.engine.arrays import Flags
from ringbound.engine.clock import Clock
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import Clique, JunctionTree

_NOTHING_LEFT, _NOTHING_FITS = math.inf, 1e300


def in_parallel(link: Messenger, part: Part, free: Flags, clock: Clock, ceiling: float) -> JunctionTree | None:
    """The tree, or None if it needs a clique of more than `ceiling` entries."""
    around = CliqueSurroundings(link, part, free)
    rows, heard_rows, changed = around.neighbours, dict[int, set[int]](), set(around.neighbours)
    separators: dict[int, set[int]] = {}
    turn: dict[int, int] = {}
    gone_before = defaultdict[int, list[int]](list)

    def score(variable: int) -> tuple[float, float, float, int]:
        clock.check()
        row = rows[variable]
        entries = around.entries([variable, *row])
        fill = sum(len(row) - 1 - len(row & heard_rows[v]) for v in row) // 2 if entries <= ceiling else _NOTHING_FITS
        return fill, entries, uniform(0, variable, 0), variable  # ties by index would let few go at once

    for number in itertools.count():
        news = {v: [(w, around.host[w], around.size[w]) for w in sorted(rows[v])] for v in sorted(changed)}
        for variable, row in around.tell_neighbours("neighbours", news).items():
            heard_rows[variable] = {other for other, _, _ in row}
            for other, host, size in row:
                around.host[other], around.size[other] = host, size

        scores = {variable: score(variable) for variable in rows}
        least = link.total("fill", min((fill for fill, *_ in scores.values()), default=_NOTHING_LEFT), min)
        if least >= _NOTHING_FITS:
            break
        # The best of a poor neighbourhood waits, because its score may still improve.
        bids = {variable: bid for variable, bid in scores.items() if bid[0] <= 2 * least + 1}
        rivals = around.tell_neighbours("fill", bids)
        winners = [v for v, bid in bids.items() if all(bid < rivals[w] for w in rows[v] if w in rivals)]

        changed = set()
        for variable in around.tell_neighbours("eliminated", dict.fromkeys(winners)):
            for other in heard_rows[variable] & rows.keys():
                rows[other] = (rows[other] | heard_rows[variable]) - {variable, other}
                gone_before[other].append(variable)
                changed.add(other)
        for variable in winners:
            separators[variable], turn[variable] = rows.pop(variable), number
    return around.tree(_cliques(around, separators, turn, gone_before)) if least == _NOTHING_LEFT else None


def _cliques(
    around: CliqueSurroundings, separators: dict[int, set[int]], turn: dict[int, int], gone_before: dict[int, list[int]]
) -> list[Clique]:
    """Each variable learns the order in which its separator went, and reports to the first of them as its parent."""
    earlier, later = around.hosts_of(gone_before.values()), around.hosts_of(separators.values())
    turns: dict[int, dict[int, Any]] = {host: {} for host in earlier}
    for variable, others in gone_before.items():
        for other in others:
            turns[around.host[other]][variable] = turn[variable]
    turn = around.link.swap("turn", turns, later)
    cliques = {v: Clique(v, tuple(sorted(row, key=turn.__getitem__)), []) for v, row in separators.items()}

    parents: dict[int, dict[int, Any]] = {host: {} for host in later}
    for clique in cliques.values():
        if clique.parent is not None:
            parents[around.host[clique.parent]][clique.variable] = clique.parent
    for child, parent in sorted(around.link.swap("parent", parents, earlier).items()):
        cliques[parent].children.append(child)
    return list(cliques.values())
