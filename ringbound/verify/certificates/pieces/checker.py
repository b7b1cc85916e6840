"""Checking pieces: one alone, or all of a team's, whose steps are merged into one ordinary certificate."""

import os
import re
from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ringbound.errors import InputError
from ringbound.verify.certificates.checker import Verdict, proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.pieces.document import ProofPiece, digest, read
from ringbound.verify.certificates.pieces.numbering import AgentProblem, NumberedProblem, Renaming
from ringbound.verify.certificates.pieces.share import (
    ShareVerdict,
    certificate_of,
    own_regions,
    require_explicit,
    share_verdict,
)
from ringbound.verify.certificates.refusals import Damaged, Refuted
from ringbound.verify.certificates.regions import Regions

_NAMED = 5  # agents or files in one message


def check_share(held: AgentProblem, path: str | os.PathLike[str]) -> ShareVerdict:
    """Recompute one agent's share exactly. A damaged or oversized file raises `InputError`."""
    try:
        with _blaming(path):
            piece = read(path)
            verdict, share = share_verdict(NumberedProblem.for_piece(held, piece), piece)
    except Refuted as reason:
        return ShareVerdict(False, held.problem.sense, held.agent, reason=str(reason))
    if share is not None and (piece.share is None or piece.share > share):
        return replace(verdict, valid=False, reason=f"{path}: it claims a better share than its steps prove")
    return verdict


def check_team(team: Sequence[AgentProblem], paths: Sequence[str | os.PathLike[str]]) -> Verdict:
    """Recompute a team's value and bound exactly, from the problems of all its agents and a piece of each."""
    try:
        return _team_verdict(_matched(team, [os.fspath(path) for path in paths]))
    except Refuted as reason:
        return Verdict(False, team[0].problem.sense, reason=str(reason))


class _Contribution(NamedTuple):
    path: str
    piece: ProofPiece
    held: NumberedProblem


class _MergedStep(NamedTuple):
    key: list[int]
    step: list[Any]
    path: str
    number: int  # within its piece


@contextmanager
def _blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except Damaged as damage:
        raise InputError(str(path), *damage.args) from None
    except Refuted as reason:
        raise Refuted(f"{path}: {reason}") from None


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")


def _matched(team: Sequence[AgentProblem], paths: list[str]) -> list[_Contribution]:
    """Each agent with its one piece, all of one run."""
    pieces = []
    for path in paths:
        with _blaming(path):
            pieces.append((path, read(path)))
    run, _ = Counter(piece.run for _, piece in pieces).most_common(1)[0]
    if strangers := [f"{path} (agent {piece.agent})" for path, piece in pieces if piece.run != run]:
        others = [path for path, piece in pieces if piece.run == run]
        raise Refuted(f"{_some(strangers)}: from another run than {_some(others)}")
    held, found = {each.agent: each for each in team}, dict[str, _Contribution]()
    for path, piece in pieces:
        with _blaming(path):
            if piece.agent in found:
                raise Refuted(f"agent {piece.agent}'s piece is repeated: {found[piece.agent].path} is that too")
            if piece.agent not in held:
                raise Refuted(f"the team's folder has no agent {piece.agent}")
            found[piece.agent] = _Contribution(path, piece, NumberedProblem.for_piece(held[piece.agent], piece))
    if missing := sorted({*held, *(owner for each in team for owner in each.owners)} - found.keys()):
        many = f"the pieces of agents {_some(missing)} are missing"
        raise Refuted(many if missing[1:] else f"the piece of agent {missing[0]} is missing")
    first_path, first = pieces[0]
    for path, piece in pieces:
        if piece.agents != len(found):
            raise Refuted(f"{path}: its run had {piece.agents:,} agents, and there are pieces of {len(found):,}")
        for key in (key for key in ("scale", "decimal", "expanded") if getattr(piece, key) != getattr(first, key)):
            raise Refuted(f"{path} and {first_path} differ in their {key}")
        if (piece.assignment is None) != (first.assignment is None):
            raise Refuted(f"only one of {path} and {first_path} has an assignment")
    return [found[agent] for agent in sorted(found)]


def _joined(team: list[_Contribution]) -> NumberedProblem:
    """The team's problem, with each constraint once. All who are named by a constraint must hold the same one."""
    whole, listers = NumberedProblem(team[0].held.like), defaultdict[int, list[_Contribution]](list)
    for each in team:
        if (each.held.like.sense, each.held.like.cap) != (whole.like.sense, whole.like.cap):
            raise Refuted(f"agents {team[0].piece.agent} and {each.piece.agent} differ in the direction or the cap")
        for number, variable in each.held.variables.items():
            if variable.owner == each.piece.agent and whole.variables.setdefault(number, variable) != variable:
                raise Refuted(f"{each.path}: its variable {variable.name!r} has the number of another")
        for number in each.held.constraints:
            listers[number].append(each)
    for each in team:
        for number, variable in each.held.variables.items():
            if whole.variables.get(number) != variable:
                raise Refuted(f"{each.path}: agent {variable.owner} has another variable {variable.name!r}, or none")
    for number, (first, *others) in listers.items():
        constraint = whole.constraints[number] = first.held.constraints[number]
        named, agents = first.held.holders(number) | {first.piece.agent}, {each.piece.agent for each in others}
        alike = all(constraint.is_like(each.held.constraints[number]) for each in others)
        if not alike or agents | {first.piece.agent} != named:
            raise Refuted(f"agents {_some(sorted(named | agents))} do not hold the same constraint {constraint.name!r}")
    return whole


def _region_names(team: list[_Contribution], renaming: Renaming) -> list[dict[str, str]]:
    """For each piece, the certificate's names of the clusters that it has."""
    clusters, found = dict[tuple[Any, ...], str](), []
    for each in team:
        found.append(names := dict[str, str]())
        for name, scope in each.piece.scopes.items():
            if not name.startswith(("c", "p")):
                continue
            if (identity := (name, name.startswith("p") and each.piece.agent, *scope)) not in clusters:
                clusters[identity] = renaming.add_cluster(scope)
            names[name] = clusters[identity]
    return found


def _merged(team: list[_Contribution], renaming: Renaming) -> tuple[list[_MergedStep], list[set[str]]]:
    """Every step once, in order, and each piece's own regions. A step that crosses a border is listed on each side."""
    names = [ChainMap(own, renaming.names) for own in _region_names(team, renaming)]
    home, owned = dict[str, _Contribution](), list[set[str]]()
    for each, known in zip(team, names, strict=True):
        with _blaming(each.path):
            owned.append(own_regions(each.held, each.piece, renaming, known))
        for region in owned[-1]:
            if home.setdefault(region, each) is not each:
                raise Refuted(f"{home[region].path} and {each.path} both count one region in their shares")
    for each, known in zip(team, names, strict=True):
        for name in [*each.piece.scopes, *(f"f{number}" for number in each.held.constraints)]:
            if name in known and known[name] not in home:
                raise Refuted(f"{each.path}: no piece counts its region {name}")

    merged, crossing = list[_MergedStep](), defaultdict[str, defaultdict[str, list[int]]](lambda: defaultdict(list))
    due: dict[str, list[str]] = {}
    for each, known in zip(team, names, strict=True):
        for number, (key, given) in enumerate(each.piece.steps, 1):
            with _blaming(each.path):
                step, changed = renaming.step(given, number, known.__getitem__)
                sides = {home[region].path for region in changed if region in home}
                require_explicit(step, number, sides <= {each.path})
            if step[0] == "restart":
                sides = {other.path for other in team}
            if step[0] == "remove" and sides != {each.path}:
                continue  # what a neighbour has told; its own piece gives the reason
            if not sides <= {each.path}:
                crossing[name := digest([key, step])][each.path].append(number)
                if due.setdefault(name, sorted(sides))[0] != each.path:
                    continue
            merged.append(_MergedStep(key, step, each.path, number))
    for name, listed in crossing.items():
        path, numbers = max(listed.items(), key=lambda pair: len(pair[1]))
        for other in (other for other in due[name] if len(listed.get(other, ())) != len(numbers)):
            raise Refuted(f"{path} and {other}: their amounts do not cancel, at step {numbers[0]} of the first")
    return sorted(merged, key=lambda step: step.key), owned


def _team_verdict(team: list[_Contribution]) -> Verdict:
    whole = _joined(team)
    problem, renaming = whole.as_problem(team[0].piece.expanded)
    steps, owned = _merged(team, renaming)
    chosen = {each.piece.agent: each.piece.assignment or {} for each in team}
    assignment = None
    if team[0].piece.assignment is not None:
        assignment = [chosen[owner][name] for owner, name, _ in map(whole.variables.__getitem__, renaming.places)]
    certificate = certificate_of([each.step for each in steps], team[0].piece, renaming.clusters, assignment)
    replays: list[Regions] = []

    def regions(*arguments: Any) -> Regions:
        replays.append(Regions(*arguments))
        return replays[-1]

    try:
        verdict = proved(ExactCosts(problem), certificate, regions)
    except (Refuted, Damaged) as fault:
        raise _in_its_piece(fault, steps, team) from None
    for each, own in zip(team, owned, strict=True):
        share = sum(replays[-1].minima.get(region, 0) for region in own)
        if not replays[-1].emptied and (each.piece.share is None or each.piece.share > share):
            raise Refuted(f"{each.path}: it claims a better share than the team's steps prove")
    return verdict


def _in_its_piece(fault: Exception, steps: list[_MergedStep], team: list[_Contribution]) -> Exception:
    """The checker counts the merged steps, and people look into files."""
    text, paths = str(fault.args[0]), _some([each.path for each in team])
    if found := re.match("step ([0-9]+)", text):
        step = steps[int(found[1]) - 1]
        text, paths = f"step {step.number}{text[found.end() :]}", step.path
    if isinstance(fault, Damaged):
        return InputError(paths, text, fault.args[1])
    return Refuted(f"{paths}: {text}")
