"""A team's proof in pieces: what an agent keeps for its own, and checking pieces against agents' folders."""

import math
import operator
import os
import secrets
from dataclasses import replace
from pathlib import Path

import numpy as np

from ringbound.agents.network.link import PeerLink, joined
from ringbound.agents.network.local_problem import LocalProblem, constraint_names
from ringbound.agents.network.meeting import Share
from ringbound.agents.network.storage import AGENT_FILE, read_folder
from ringbound.algorithms.registry import Algorithm
from ringbound.engine.network import Network
from ringbound.engine.patterns.received import require
from ringbound.engine.problem.proof import Proof
from ringbound.engine.problem.result import Result
from ringbound.errors import InputError, UsageError
from ringbound.verify.certificates.checker import Verdict
from ringbound.verify.certificates.pieces.checker import check_share, check_team
from ringbound.verify.certificates.pieces.document import digest
from ringbound.verify.certificates.pieces.numbering import AgentProblem
from ringbound.verify.certificates.pieces.share import ShareVerdict
from ringbound.verify.certificates.pieces.writer import RunFacts, write_piece

_EXPONENTS = range(-1074, 1025)  # of doubles


def check_pieces(folder: str | os.PathLike[str], *pieces: str | os.PathLike[str]) -> Verdict | ShareVerdict:
    """Check a team's folder with all its pieces, or one agent's folder with its own. No secret key is needed.

    The first gives a verdict as `check_certificate` does, and the second one with a `share` in place of the bound.
    A damaged or oversized file raises `InputError`.
    """
    path = Path(folder)
    if not pieces:
        raise UsageError("there is no piece to check")
    if (path / AGENT_FILE).is_file():
        if len(pieces) > 1:
            raise UsageError(f"{path} is one agent's folder; give its own piece, or the team's folder with all pieces")
        return check_share(_read(path), pieces[0])
    team = {file.parent: _read(file.parent) for file in sorted(path.glob(f"*/{AGENT_FILE}"))}
    if not team:
        raise InputError(str(path), None, f"neither it nor any folder in it has an {AGENT_FILE}")
    first: dict[str, Path] = {}
    for place, each in team.items():
        if first.setdefault(each.agent, place) != place:
            raise InputError(str(path), None, f"both {first[each.agent]} and {place} are for agent {each.agent}")
    return check_team(list(team.values()), pieces)


def _read(path: Path) -> AgentProblem:
    return _agent_problem(read_folder(path, keyless=True).local)


def _agent_problem(local: LocalProblem) -> AgentProblem:
    return AgentProblem(local.name, local.problem, local.owners, constraint_names(local.problem))


def require_certifiable(local: LocalProblem, algorithm: Algorithm) -> None:
    local.problem.require_sums("a certificate")
    if local.problem.diagrams and not algorithm.wide:
        raise UsageError(
            f"{algorithm.name} takes agent {local.name}'s wide constraints apart, and then gives no piece of a proof; "
            "rings and qr+ do"
        )


class PieceKeeper:
    """Makes a run keep this agent's steps of the proof. All agents make one before the run, which takes one total."""

    def __init__(self, link: PeerLink, local: LocalProblem, share: Share, net: Network, algorithm: Algorithm) -> None:
        net.certify = net.in_pieces = True
        self._agent, self._algorithm = _agent_problem(local), algorithm
        sizes = np.abs(local.problem.entries[np.isfinite(local.problem.entries) & (local.problem.entries != 0)])
        own = [math.frexp(size)[1] for size in (sizes.min(), sizes.max())] if len(sizes) else [1, 1]
        self._nonce, least, greatest = joined(
            link, "run", (secrets.randbits(128), operator.xor), (own[0], min), (own[1], max)
        )
        require(
            type(self._nonce) is int and least in _EXPONENTS and greatest in _EXPONENTS, "its 'run' is out of range"
        )
        variables = {local.problem.variables[v]: number for v, number in share.numbering.variables.items()}
        constraints = {self._agent.constraints[f]: number for f, number in share.numbering.factors.items()}
        agents, self._solved = len(link.dispatcher.names), share.problem
        self._run = RunFacts("", agents, share.problem.units, (least, greatest), variables, constraints)

    def write(self, result: Result, path: str | os.PathLike[str]) -> ShareVerdict:
        """`result` is the team's answer on the problem that this agent solved. Its iteration joins the digest."""
        assignment, held = None, self._agent
        if result.positions is not None:
            chosen = dict(zip(self._solved.variables, result.positions.tolist(), strict=True))
            named = zip(held.problem.variables, held.owners, strict=True)
            assignment = {name: chosen[name] for name, owner in named if owner == held.agent}
        proof = result.proof if result.bound is not None or result.status == "infeasible" else None
        run = self._run._replace(digest=digest([self._nonce, result.iterations]))
        verdict = write_piece(held, run, assignment, proof or Proof(), path)
        if proof is not None and self._algorithm.guarantee != "exact":
            return verdict
        remark = (
            f"{self._algorithm.name} gave no bound that comes from moving costs, so the pieces prove only the value "
            "and the sum of each table's best entry; rings and qr+ give such bounds"
        )
        return replace(verdict, remarks=(remark,))
