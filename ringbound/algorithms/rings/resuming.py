"""Taking up the rings and cuts of an earlier run. Each ring goes to the variable that would lead it in this problem."""

import numpy as np

from ringbound.algorithms.rings.cliques import BITS, LARGEST
from ringbound.algorithms.rings.cycles import HOPS
from ringbound.algorithms.rings.promise import FACTORS, LONGEST, OVERHEAD, PRICE, SIGNATURE, WIDTH, WORK_PER_ENTRY
from ringbound.engine.arrays import Floats, Ints, row_entries
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import swap
from ringbound.engine.problem.amounts import CutAmounts, KeptClusters

_SIZE, _HOST, _AGENT = 1, 2, 3  # after a variable's index


def earlier_rings(net: Network, kept: KeptClusters) -> tuple[Ints, Ints, Ints, Floats]:
    """The rings that this host leads: their rows, their variables' sizes and hosts, and their links' amounts."""
    touching = np.unique(
        kept.cluster[np.isin(kept.ends[:, 0], net.part.own_ids) | np.isin(kept.ends[:, 1], net.part.own_ids)]
    )
    rows, links = np.full((len(touching), WIDTH), -1), np.full((len(touching), LONGEST), -1)
    _from_leaders(touching, kept.member_start, kept.members, kept.ends.ravel(), rows, links)
    known = _known(net, np.unique(rows[:, :LONGEST]))
    led = np.flatnonzero(np.isin(rows[:, 0], net.part.own_ids))
    led = led[np.argsort(rows[led, SIGNATURE], kind="stable")]
    rows, links = rows[led], links[led]

    about, inside = known[known[:, 0].searchsorted(rows[:, :LONGEST])], links >= 0
    entries = inside * np.diff(kept.link_start)[links]
    sent = entries.sum(axis=1) * ((about[..., _AGENT] != about[:, :1, _AGENT]) & inside).any(axis=1)
    effort = (entries * about[:, :1, _SIZE] // WORK_PER_ENTRY).sum(axis=1)
    rows[:, PRICE] = OVERHEAD * inside.sum(axis=1) + np.maximum(effort, sent)
    return rows, about[..., _SIZE] * inside, about[..., _HOST], kept.moved[row_entries(kept.link_start, links[inside])]


def _known(net: Network, wanted: Ints) -> Ints:
    """A row for each variable of the rings through this host, sorted. Their hosts pass the rows on."""
    part = net.part
    known = np.column_stack([part.variable_ids, part.graph.size, part.host, part.agent])
    for _ in range(HOPS - 1):
        told = known[np.isin(known[:, 0], wanted)]
        known = np.concatenate([known, *swap(net, "surroundings", lambda _, told=told: told)])  # type: ignore[misc]
        known = known[np.unique(known[:, 0], return_index=True)[1]]
    return known


@kernel
def _from_leaders(rings: Ints, member_start: Ints, members: Ints, ends: Ints, rows: Ints, links: Ints) -> None:
    """Write each ring's row but for its price, as `promising_rings` would, and the earlier link of each factor."""
    variables = np.empty(LONGEST, np.int64)
    for k in range(len(rings)):
        first, length, signature, leader = (
            member_start[rings[k]],
            member_start[rings[k] + 1] - member_start[rings[k]],
            0,
            0,
        )
        for j in range(length):
            link, before = first + j, first + (j + length - 1) % length
            shared = ends[2 * link] == ends[2 * before] or ends[2 * link] == ends[2 * before + 1]
            variables[j] = ends[2 * link] if shared else ends[2 * link + 1]
            signature += int(uniform(0, members[link], 0) * 2**28)
        for j in range(length):
            leader = j if uniform(signature, variables[j], 0) < uniform(signature, variables[leader], 0) else leader
        for j in range(length):
            links[k, j] = first + (leader + j) % length
            rows[k, j], rows[k, FACTORS + j] = variables[(leader + j) % length], members[links[k, j]]
        rows[k, SIGNATURE] = (variables[leader] << 31) + signature


def earlier_cuts(net: Network, kept: CutAmounts) -> tuple[Ints, Floats]:
    """The rows and the amounts of the cuts that have a member here."""
    here = np.isin(kept.variables, net.part.own_ids).any(axis=1)
    last = np.iinfo(np.int64).max
    members = np.sort(np.where(kept.variables[here] >= 0, 1 + kept.values[here] + (kept.variables[here] << BITS), last))
    return np.column_stack([np.where(members < last, members, 0), kept.shares[here]]), kept.amounts[here]


def kept_cuts(net: Network, rows: Ints, amounts: Floats) -> CutAmounts:
    """The reverse, for the cuts that this host leads."""
    variables, values = np.divmod(rows[:, :LARGEST] - 1, 1 << BITS)
    led = np.isin(variables[:, 0], net.part.own_ids) & (amounts > 0)
    return CutAmounts(variables[led], values[led], rows[led, -1], amounts[led])
