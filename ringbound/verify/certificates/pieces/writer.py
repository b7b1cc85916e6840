"""Making an agent's piece from its own steps of a proof. The share that it claims is what the checker finds."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.problem.proof import (
    VARIABLE,
    Argument,
    Move,
    Proof,
    Region,
    Remove,
    Restart,
    Step,
    Unique,
    cluster_leader,
)
from ringbound.engine.problem.units import Units
from ringbound.errors import RingboundError
from ringbound.verify.certificates.pieces.document import ProofPiece, save
from ringbound.verify.certificates.pieces.numbering import AgentProblem, NumberedProblem
from ringbound.verify.certificates.pieces.share import ShareVerdict, share_verdict
from ringbound.verify.certificates.refusals import Damaged, Refuted
from ringbound.verify.certificates.writer import FINE_DIGITS, regions_of, spelt

_MANTISSA = 53
_WITHOUT_ARGUMENTS = (
    "this agent's search of its own part is too long for a piece, or its sums were not exact, so the piece leaves it "
    "out and the team's pieces may prove less than the reported bound"
)


class RunFacts(NamedTuple):
    """What the agents of a run agree on. `exponents` are the binary ones of the team's least and greatest entry."""

    digest: str
    agents: int
    units: Units
    exponents: tuple[int, int]
    variables: Mapping[str, int]
    constraints: Mapping[str, int]


def write_piece(
    agent: AgentProblem, run: RunFacts, assignment: dict[str, int] | None, proof: Proof, path: str | os.PathLike[str]
) -> ShareVerdict:
    """`proof` has every step that touches a region of this agent, and may have others."""
    held = NumberedProblem.of(agent, run.variables, run.constraints)
    keyed = proof.keyed_steps()
    regions, scale = _AgentRegions(held, agent.agent, keyed), _scale(run)
    keyed = [(key, step) for key, step in keyed if regions.concerns(step)]
    steps = [[list(map(int, key)), each] for key, step in keyed for each in regions.spelt(step, scale, run.units)]
    piece = ProofPiece(
        agent=agent.agent,
        agents=run.agents,
        run=run.digest,
        problem=held.digest(),
        variables={variable.name: number for number, variable in sorted(held.variables.items())},
        constraints={constraint.name: number for number, constraint in sorted(held.constraints.items())},
        assignment=assignment,
        decimal=bool(run.units.step),
        expanded=proof.expanded,
        scale=scale,
        share=None,
        counts=regions.counted(),
        scopes=regions.scopes,
        sizes=regions.far_sizes([step for _, step in keyed]),
        steps=steps,
    )
    try:
        verdict, share = share_verdict(held, piece)
    except (Refuted, Damaged) as fault:
        if len(plain := [pair for pair in keyed if not isinstance(pair[1], Argument)]) < len(keyed):
            verdict = write_piece(agent, run, assignment, replace(proof, blocks=(plain.copy,)), path)
            return replace(verdict, remarks=(_WITHOUT_ARGUMENTS,))
        cause = ": ".join(filter(None, fault.args))
        raise RingboundError(f"agent {agent.agent}'s piece of the proof does not check: {cause}") from None
    save(replace(piece, share=share), path)
    return verdict


def _scale(run: RunFacts) -> int:
    """So fine that every entry is a whole number, and that rounding an amount costs less than the solver's margin."""
    least, greatest = run.exponents
    places = max(FINE_DIGITS - greatest, 0 if run.units.step else _MANTISSA - least, 0)
    return int(10**run.units.decimals << places)


class _AgentRegions:
    """Which regions are an agent's own, and their names in its piece.

    A shared table is its first variable's owner's, unless a variable takes its whole marginal: then it is that one's.
    A cluster is its leader's if a step that several agents list names it. Any other is private.
    """

    def __init__(self, held: NumberedProblem, agent: str, keyed: list[tuple[tuple[int, ...], Step]]) -> None:
        self._held, self.scopes = held, dict[str, list[int]]()
        self._own = {number for number, variable in held.variables.items() if variable.owner == agent}
        self._takers = {
            step.source.key: step.target.scope[0]
            for _, step in keyed
            if isinstance(step, Move) and step.amount is None and step.target.key == VARIABLE < step.source.key
        }
        self._shared = {region for key, step in keyed if type(key) is Unique for region in regions_of(step)}
        self._private: dict[Region, str] = {}
        self._counted: set[str] = set()

    def is_own(self, region: Region) -> bool:
        if region.key < VARIABLE:
            return region not in self._shared or cluster_leader(region.key) in self._own
        return self._takers.get(region.key, min(region.scope)) in self._own

    def concerns(self, step: Step) -> bool:
        """Values that any variable loses are lost to the agent's regions too."""
        regions = regions_of(step)
        if isinstance(step, Remove):
            return self.is_own(step.region) or step.region.key == VARIABLE
        return isinstance(step, Restart) or any(map(self.is_own, regions))

    def spelt(self, step: Step, scale: int, units: Units) -> list[list[Any]]:
        if isinstance(step, Remove) and not self.is_own(step.region):
            step = step._replace(witness=None)
        return spelt(step, self._name, scale, units.decimals)

    def counted(self) -> list[str]:
        """The shared tables and clusters whose minima are part of the share."""
        held, shared = self._held, set[str]()
        for number, (_, scope, _) in held.constraints.items():
            if len(held.holders(number)) > 1 and self.is_own(Region(scope, number)):
                shared.add(f"f{number}")
        return sorted(shared | self._counted)

    def far_sizes(self, steps: list[Step]) -> list[list[int]]:
        """A cluster's variables that are in none of the agent's constraints, with the sizes that its amounts show."""
        sizes = {number: len(variable.values) for number, variable in self._held.variables.items()}
        moves: list[Any] = [step for step in steps if isinstance(step, Move) and step.amount is not None]
        unsettled = [(sorted({*source.scope} & {*target.scope}), np.shape(amount)) for source, target, amount in moves]
        while unsettled := [(scope, shape) for scope, shape in unsettled if not sizes.keys() >= set(scope)]:
            before = len(sizes)
            for scope, shape in unsettled:
                if len(shape) == len(scope):
                    sizes = dict(zip(scope, shape, strict=True)) | sizes
                elif len(unknown := set(scope) - sizes.keys()) == 1:
                    sizes[unknown.pop()] = math.prod(shape) // math.prod(sizes.get(v, 1) for v in scope)
            if len(sizes) == before:
                raise RingboundError("the proof does not tell how many values a cluster's variables have")
        return [[int(number), size] for number, size in sorted(sizes.items()) if number not in self._held.variables]

    def _name(self, region: Region) -> str:
        if region.key == VARIABLE or (region.key > VARIABLE and len(region.scope) == 1):
            return f"v{region.scope[0]}"
        if region.key in self._held.constraints:
            return f"f{region.key}"
        if region.key > VARIABLE:
            name = f"f{region.key}"
        elif region in self._shared:
            name = f"c{VARIABLE - 1 - region.key}:" + ",".join(map(str, region.scope))
            self._counted.update([name] * self.is_own(region))
        else:
            name = self._private.setdefault(region, f"p{len(self._private)}")
        self.scopes[name] = list(map(int, region.scope))
        return name
