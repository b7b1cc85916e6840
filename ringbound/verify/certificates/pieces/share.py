"""Checking one piece on its agent's constraints alone."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ringbound.engine.arrays import Flags
from ringbound.engine.problem.definition import Sense
from ringbound.engine.problem.proof import MAX_CLUSTER_ENTRIES
from ringbound.verify.certificates.checker import exact_decimal, proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import VERSION as CERTIFICATE_VERSION
from ringbound.verify.certificates.document import Certificate
from ringbound.verify.certificates.layout import Layout
from ringbound.verify.certificates.pieces.document import ProofPiece
from ringbound.verify.certificates.pieces.numbering import NumberedProblem, Renaming, TeamConstraint
from ringbound.verify.certificates.refusals import Damaged, are_indices, insist
from ringbound.verify.certificates.regions import Regions

_LARGEST_SHARE = 10**300


@dataclass(frozen=True)
class ShareVerdict:
    """What one agent's regions hold at least, in the problem's own units. It is no bound on anything by itself.

    `share` is rounded so as to claim no more than `exact_share`. Both are None if the regions allow nothing any more.
    `conditions` counts the steps that rest on other agents' regions, which only the team's check can settle.
    """

    valid: bool
    sense: Sense
    agent: str
    share: float | None = None
    conditions: int = 0
    reason: str | None = None
    remarks: tuple[str, ...] = ()
    exact_share: Decimal | None = field(default=None, compare=False)

    def __bool__(self) -> bool:
        return self.valid

    def as_dict(self) -> dict[str, Any]:
        """What `ringbound check --json` prints. One agent alone proves no status, value or gap."""
        answer = {"valid": self.valid, "sense": self.sense, "status": "unknown", "value": None, "share": self.share}
        answer |= {"gap": None, "reason": self.reason, "agent": self.agent, "conditions": self.conditions}
        if self.share is not None and self.exact_share not in (Decimal(self.share), Decimal(repr(self.share))):
            answer["exact_share"] = f"{self.exact_share:f}"
        return answer | ({"remarks": self.remarks} if self.remarks else {})


def share_verdict(held: NumberedProblem, piece: ProofPiece) -> tuple[ShareVerdict, int | None]:
    """What follows from the steps, and the share in the piece's own numbers. Its claim plays no part."""
    widened = _with_all_pairs(held, piece)
    more = dict(map(tuple, piece.sizes))  # type: ignore[arg-type, var-annotated]
    insist(sum(more.values()) <= MAX_CLUSTER_ENTRIES, "sizes", f"pass the limit of {MAX_CLUSTER_ENTRIES:,} values")
    problem, renaming = widened.as_problem(piece.expanded, more)
    small = not piece.expanded or len(Layout(problem, True).sizes) == problem.variable_count
    insist(small, "expanded", "needs diagrams that each become one table")
    for name, scope in piece.scopes.items():
        insist(name not in renaming.names, "scopes", f"{name} is a region of the agent's problem")
        renaming.names[name] = renaming.add_cluster(scope)
    own = own_regions(held, piece, renaming, renaming.names)

    steps = []
    for number, (_, given) in enumerate(piece.steps, 1):
        step, changed = renaming.step(given, number, renaming.names.__getitem__)
        require_explicit(step, number, own.issuperset(changed))
        steps.append(["remove", step[1], step[2:3]] if step[0] == "dominate" else step)
    costs, replays = ExactCosts(problem, piece.decimal), list[_OwnRegions]()

    def regions(*arguments: Any) -> Regions:
        replays.append(_OwnRegions(*arguments))
        replays[-1].own = own
        return replays[-1]

    proved(costs, certificate_of(steps, piece, renaming.clusters, None), regions)
    last = replays[-1]
    verdict = ShareVerdict(True, problem.sense, piece.agent, conditions=last.conditions)
    if last.emptied:
        return verdict, None
    total = sum(last.minima.get(region, 0) for region in own)
    insist(abs(least := Fraction(total, piece.scale)) < _LARGEST_SHARE, "steps", "the amounts are too large")
    share = float(costs.sign * least)
    if costs.sign * Fraction(share) > least and costs.cost(share) != least:
        share = math.nextafter(share, -costs.sign * math.inf)
    return replace(verdict, share=share + 0.0, exact_share=exact_decimal(costs.sign * least)), total


def certificate_of(
    steps: list[list[Any]], like: ProofPiece, clusters: list[list[int]], assignment: list[int] | None
) -> Certificate:
    """An ordinary certificate that claims nothing."""
    evidence = assignment, like.scale, clusters, steps
    return Certificate("", "unknown", None, None, *evidence, CERTIFICATE_VERSION, like.expanded)


def own_regions(held: NumberedProblem, piece: ProofPiece, renaming: Renaming, names: Mapping[str, str]) -> set[str]:
    """The certificate's names for the regions whose minima are the agent's share. `names` has those of the piece."""
    own = {f"v{renaming.places[number]}" for number, each in held.variables.items() if each.owner == piece.agent}
    private = (f"f{number}" for number in held.constraints if held.holders(number) <= {piece.agent})
    own |= {names[name] for name in private if name in names}
    own |= {names[name] for name in piece.scopes if name.startswith("p")}
    for name in piece.counts:
        shared = re.fullmatch("f([0-9]{1,18})", name)
        known = int(shared[1]) in held.constraints if shared else name.startswith("c") and name in piece.scopes
        insist(known and name in names, "counts", f"{name[:40]} is no table or cluster of this agent")
        own.add(names[name])
    return own


def require_explicit(step: list[Any], number: int, inside: bool) -> None:
    """What another agent's region holds is not known, so nothing may be worked out from it."""
    if not inside and (type(step[-1]) is dict or (step[0] == "move" and len(step) == 3)):
        raise Damaged(f"step {number}", "a step that changes another agent's region must state its amount")


def _with_all_pairs(held: NumberedProblem, piece: ProofPiece) -> NumberedProblem:
    """A clique also acts on tables between two neighbours. Tables of zeros stand in for them."""
    constraints, numbers = dict(held.constraints), itertools.count(2**63)
    joined = {each.scope for each in constraints.values() if isinstance(each.entries, np.ndarray)}
    cliques = (step[1] for _, step in piece.steps if step[:1] == ["clique"] and len(step) > 1)
    for members in {tuple(each) for each in cliques if are_indices(each, math.inf)}:
        others = {v for v in members if v in held.variables and held.variables[v].owner != piece.agent}
        for pair in set(itertools.combinations(sorted(others), 2)) - joined:
            joined.add(pair)
            constraints[next(numbers)] = TeamConstraint(
                "", pair, np.zeros([len(held.variables[v].values) for v in pair])
            )
    return replace(held, constraints=constraints)


class _OwnRegions(Regions):
    """The regions that are not `own` only take up what crosses the border. What rests on them is a condition."""

    own: set[str]
    conditions, _on_trust = 0, False

    def remove(self, region: str, entries: list[int], witness: str | None = None) -> None:
        self._on_trust = witness is None or region not in self.own
        self.conditions += self._on_trust
        super().remove(region, entries, region if self._on_trust else witness)
        self._on_trust = False

    def _allows(self, region: str, other: str, tuples: Flags) -> bool:
        allows = not self._on_trust and super()._allows(region, other, tuples)
        self.conditions += allows and region not in self.own
        return allows and region in self.own
