"""`ringbound agent`."""

import itertools
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ringbound.cli._options import Cycles, Gap, Iterations, Json, Parameters, Seed, SemiringName, TimeLimit, key_values
from ringbound.cli._printing import print_json, remark
from ringbound.engine.files import require_writable
from ringbound.errors import RingboundError, UsageError, explained
from ringbound.report.text import paragraph

if TYPE_CHECKING:
    from ringbound.agents.network.storage import FolderWatch
    from ringbound.agents.team.live import LiveResult
    from ringbound.agents.team.member import Member
    from ringbound.engine.problem.result import Result

_SECONDS_BETWEEN_LOOKS = 0.1


def command(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The agent's folder.")],
    algorithm: Annotated[
        str | None,
        typer.Option("--algorithm", "-a", metavar="NAME", help="Or FILE.py:NAME. Default: rings."),
    ] = None,
    parameters: Parameters = None,
    rule: Annotated[str | None, typer.Option(metavar="FILE.py:NAME", help="Your rule, alone or with -a qr.")] = None,
    semiring: SemiringName = None,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    cycles: Cycles = None,
    gap: Gap = None,
    seed: Seed = 0,
    threads: Annotated[int, typer.Option(metavar="N", help="How many cores to use.")] = 1,
    planning: Annotated[
        str, typer.Option(metavar="HOW", help="Junction trees: distributed or central.")
    ] = "distributed",
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Listen here, not at the folder's address.")
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="Give up a neighbour that is silent so long.")] = 15,
    wait: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for neighbours to start.")] = 600,
    runs: Annotated[int, typer.Option(metavar="N", min=0, help="Solve N times with the team; 0 until stopped.")] = 1,
    live: Annotated[bool, typer.Option("--live", help="Keep solving as files change and agents come and go.")] = False,
    certificate: Annotated[
        str | None, typer.Option(metavar="PIECE", help="Write this agent's piece of a proof for `ringbound check`.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run one agent of a team, and print its own variables with the team's value and bound.

    Agents may start in any order, with the same algorithm, parameters and seed. They stop at the first limit of any.
    With --live, a line is printed for each new answer, and a limit is on the work after each change.

    \b
    Examples:
      ringbound agent team/bakery
      ringbound agent team/cafe --live
      ringbound agent team/courier -a max-sum --iterations 100 --json
      ringbound agent team/courier --certificate courier.json
    """
    from ringbound.agents.network.session import compiling_if_large
    from ringbound.agents.network.storage import FolderWatch
    from ringbound.agents.team.member import Member
    from ringbound.algorithms.choosing import with_rule
    from ringbound.engine.problem.result import Interrupted

    chosen, settings = with_rule(algorithm, rule, key_values(parameters))
    if live and (runs != 1 or cycles is not None):
        raise UsageError(f"a live agent takes no {'--runs' if runs != 1 else '--cycles'}; it runs until it is stopped")
    if certificate is not None:
        if live:
            raise UsageError("a live agent takes no --certificate; a proof is about one run on one problem")
        require_writable(certificate)
    options: dict[str, Any] = {"parameters": settings, "time_limit": time_limit, "iterations": iterations, "gap": gap}
    options |= {"seed": seed, "threads": threads, "semiring": semiring, "planning": planning}
    files = FolderWatch(folder) if live else None  # before they are read, so that no change is missed
    member, code = Member(folder, listen=listen, timeout=timeout, wait=wait), 0
    for note in member.folder.problem.notes:
        remark(f"note: {folder}: {note}")
    if files:
        _stay_live(member, files, chosen, options, as_json)
    with compiling_if_large(member.folder):
        for _ in range(runs) if runs else itertools.count():
            try:
                result = member.solve(chosen, cycles=cycles, certify=bool(certificate), **options)
            except Interrupted as interruption:
                result, code = interruption.result, 130
            _report(member, result, certificate, as_json)
            if result.stopped == "failed":
                remark(f"error: {result.notes[-1]}")
                raise typer.Exit(1)
            if code or result.stopped == "interrupted":
                raise typer.Exit(code)


def _report(member: "Member", result: "Result", certificate: str | None, as_json: bool) -> None:
    """The answer is printed even if its piece cannot be written."""
    from ringbound.report.certificates import share_text
    from ringbound.report.results import summary

    answer = result.as_dict() | {"agent": member.name}
    try:
        if not as_json:
            print(summary(result), flush=True)
        if certificate and not result.iterations:
            remark(f"note: {certificate} is not written, since the team ended no iteration")
        elif certificate:
            verdict = member.write_certificate(certificate)
            answer["certificate"] = verdict.as_dict()
            for line in (f"piece {certificate}: this agent's share is {share_text(verdict)}", *verdict.remarks):
                remark(paragraph(line))
    finally:
        if as_json:
            print_json(answer)


def _stay_live(member: "Member", files: "FolderWatch", algorithm: Any, options: dict[str, Any], as_json: bool) -> None:
    """Until a signal comes."""
    with member.start(algorithm, on_change=lambda line: _show(line, member.name, as_json), **options):
        while True:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            if not files.has_changed():
                continue
            try:
                member.update()
            except (RingboundError, OSError, MemoryError) as error:
                remark(f"error: {explained(error)}\nThe last good problem stays in force.")
                continue
            for note in member.folder.problem.notes:
                remark(f"note: {note}")


def _show(line: "LiveResult", agent: str, as_json: bool) -> None:
    from ringbound.report.results import live_line

    if as_json:
        print_json(line.as_dict() | {"agent": agent})
    else:
        print(live_line(line, line.version, line.absent), flush=True)
