"""Starting a team's run from the amounts that its last run moved, which are matched by names.

Any finite amounts give a true bound if all holders of a constraint have the same. A run that was cut short may have
left their copies apart, so each amount comes from one agent: the owner of its variable.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple, Self

import numpy as np

from ringbound.agents.network.link import PeerLink, joined
from ringbound.agents.network.local_problem import constraint_names
from ringbound.agents.network.meeting import Share
from ringbound.engine.arrays import Floats
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.region import start_from
from ringbound.engine.problem.amounts import Piece
from ringbound.engine.runtime import Progress


class KeptAmounts(NamedTuple):
    """One agent's `net.moved` on an earlier share, after so many sweeps of an algorithm."""

    share: Share
    moved: Floats
    algorithm: str
    sweeps: int

    @classmethod
    def of(cls, net: Network, share: Share, algorithm: str, progress: Progress) -> Self:
        """Clusters and cuts are not kept. An algorithm that had any must find them again, so its schedule restarts."""
        if isinstance(progress.amounts, Piece):
            return cls(share, progress.amounts.moved, algorithm, 0)
        return cls(share, np.copy(net.moved if progress.amounts is None else progress.amounts), algorithm, net.sweeps)


def resume(net: Network, link: PeerLink, share: Share, algorithm: str, kept: KeptAmounts | None) -> None:
    """All agents call this at once."""
    problem, part, graph = share.problem, share.part, share.part.graph
    if kept and (kept.share.problem.sense, kept.share.problem.semiring) != (problem.sense, problem.semiring):
        kept = None
    sweeps = kept.sweeps if kept and kept.algorithm == algorithm else 0
    anybody, sweeps = joined(link, "amounts", (kept is not None, max), (sweeps, min))
    if not anybody:
        return
    earlier: dict[tuple[str, str], dict[Hashable, float]] = {}
    if kept:
        moved = np.where(np.isfinite(kept.moved), kept.moved, 0.0)
        moved *= 10.0 ** (problem.units.decimals - kept.share.problem.units.decimals)
        for key, _, variable, slots in _edges(kept.share):
            earlier[key] = dict(zip(kept.share.problem.domain(variable), moved[slots].tolist(), strict=True))

    edges, news = list(_edges(share)), dict[int, dict[tuple[str, str], Floats]]()
    for key, factor, variable, _ in (edge for edge in edges if part.host[edge[2]] == link.me):
        amounts = np.array([earlier.get(key, {}).get(value, 0.0) for value in problem.domain(variable)])
        for host in part.host[part.scope(factor)].tolist():
            news.setdefault(host, {})[key] = amounts
    with link.setting_up():
        heard, moved = link.swap("amounts", news, news), np.zeros(graph.edge_start[-1])
    for key, _, variable, slots in edges:
        moved[slots] = received.row(heard[key], np.float64, graph.size[variable])
    received.require(np.isfinite(moved).all(), "it holds an amount that is not finite")
    start_from(net, moved)
    net.sweeps = sweeps


def _edges(share: Share) -> Iterator[tuple[tuple[str, str], int, int, slice]]:
    """For each edge: the names of its constraint and variable, their numbers in the part, and where its amounts are."""
    graph, ids = share.part.graph, share.part.factor_ids.tolist()
    names = dict(zip(sorted(share.numbering.factors.values()), constraint_names(share.problem), strict=True))
    for edge, (factor, variable) in enumerate(
        zip(graph.edge_factor.tolist(), graph.edge_variable.tolist(), strict=True)
    ):
        key = names[ids[factor]], share.problem.variables[variable]
        yield key, factor, variable, slice(*graph.edge_start[edge : edge + 2])
