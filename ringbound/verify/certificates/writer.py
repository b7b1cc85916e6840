"""Making a certificate from a result. What it claims is what the checker finds that it proves."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.files import folder_for_drafts, naming
from ringbound.engine.problem.bounds import NOT_ASKED, TINY_COSTS, TOO_LONG
from ringbound.engine.problem.proof import (
    MAX_CLUSTER_ENTRIES,
    MAX_CLUSTER_WORK,
    VARIABLE,
    Argument,
    CliqueCut,
    Dominated,
    Drop,
    Move,
    Region,
    Remove,
    Restart,
    Step,
)
from ringbound.engine.problem.result import Result
from ringbound.engine.problem.spool import spooling_in
from ringbound.errors import RingboundError
from ringbound.verify.certificates.arguments import ARGUMENTS
from ringbound.verify.certificates.checker import Verdict, proved, with_terms
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate, fingerprint, save
from ringbound.verify.certificates.layout import Layout
from ringbound.verify.certificates.packed import packed
from ringbound.verify.certificates.refusals import Damaged, Refuted, TooLong
from ringbound.verify.certificates.regions import WIDTHS
from ringbound.verify.certificates.shapes import ClusterSizes, version_of
from ringbound.verify.diagrams import term_count

# Binary places of an amount: few enough for a short file, and then so many that rounding costs less than the margin
# that the solver takes off its own bound.
_COARSE_PLACES, FINE_DIGITS = 20, 80
_QUICK_WORK, _QUICK_STEPS = 10**6, 1000
_NOISE = 2.0**-30  # of the largest total; a search that makes its costs whole numbers loses less
_TOO_WIDE = (
    "these costs make the proof's exact numbers so long that it would pass the size limit; "
    "scale and round them to whole numbers of a few digits"
)
_TOO_SMALL = "the costs are too small for a search to record them as whole numbers; multiply them by a power of ten"
_ROUNDING = "the costs have too many digits for the solver's sums to be exact; scale and round them to whole numbers"


def write_certificate(result: Result, path: str | os.PathLike[str]) -> Verdict:
    """Write the certificate of a result from `solve(..., certify=True)`, and return what it proves."""
    with naming(path), spooling_in(folder_for_drafts(path)):
        certificate, verdict = _certified(result)
    save(certificate, path)
    return verdict


def certify(result: Result) -> Verdict:
    """What the certificate of a result would prove, without a file."""
    return _certified(result)[1]


def _certified(result: Result) -> tuple[Certificate, Verdict]:
    plan, given = result.plan, result.problem
    result = result if plan is None else replace(result, problem=plan.posed)
    costs, all_steps = ExactCosts(result.problem), result.proof.steps() if result.proof else []
    layout = Layout(result.problem, bool(result.proof and result.proof.expanded and result.problem.diagrams))
    # Numbers that turn out too wide for 64 bits leave room for fewer entries.
    for width in WIDTHS:
        steps, work = _within_limits(layout, all_steps, MAX_CLUSTER_ENTRIES * 64 // max(width, 64))
        try:
            certificate, verdict = _at_best_scale(result, costs, layout, steps, work)
        except (Refuted, Damaged) as fault:
            if isinstance(fault, Refuted) or width == WIDTHS[-1]:
                cause = ": ".join(fault.args)
                raise RingboundError(f"the proof from {result.algorithm} does not check: {cause}") from None
        else:
            break
    claims = replace(certificate, status=verdict.status, value=verdict.value, bound=verdict.bound)
    if plan is not None and plan.has_terms:
        terms: dict[str, Any] = {"switch_cost": plan.switch_cost, "max_changes": plan.max_changes, "version": 4}
        claims = replace(claims, problem=fingerprint(given), plan=plan.positions.tolist(), **terms)
    refused = any(isinstance(step, Argument) for step in steps) and not any(s[0] in ARGUMENTS for s in claims.steps)
    trimmed = _TOO_WIDE if width > WIDTHS[0] else TOO_LONG
    lost = trimmed if len(steps) < len(all_steps) else _ROUNDING if refused else None
    return claims, replace(with_terms(verdict, plan), remarks=tuple(_remarks(result, verdict, costs, lost)))


def _at_best_scale(
    result: Result, costs: ExactCosts, layout: Layout, steps: list[Step], work: float
) -> tuple[Certificate, Verdict]:
    assignment = None if result.positions is None else result.positions.tolist()
    blank = Certificate(fingerprint(result.problem), "unknown", None, None, assignment, 1, [], [])
    blank = replace(blank, expanded=layout.expanded, version=2 if result.problem.diagrams else 1)
    best, faults = None, []
    for scale in _scales(costs, steps, work):
        certificate = _with_steps(blank, layout, steps, scale, result.problem.units.decimals)
        try:
            best = _in_lowest_version(costs, certificate)
        except (Refuted, Damaged) as fault:
            faults.append(fault)
        if best and not _is_weaker(best[1], result):
            break
    if best is None and not _is_exact(costs) and any(isinstance(step, Argument) for step in steps):
        # Where large entries cancel, the solver's doubles can be too far from the exact sums for its records to hold.
        return _at_best_scale(result, costs, layout, [step for step in steps if not isinstance(step, Argument)], work)
    if best is None:
        raise faults[-1]
    return best


def _in_lowest_version(costs: ExactCosts, certificate: Certificate) -> tuple[Certificate, Verdict]:
    """So that earlier releases can read whatever needs neither a newer step nor the higher limits of version 4."""
    try:
        return certificate, proved(costs, certificate)
    except TooLong:
        if certificate.version >= 4:
            raise
    return _in_lowest_version(costs, replace(certificate, version=4))


def _is_exact(costs: ExactCosts) -> bool:
    return costs.decimal and term_count(costs.problem) * costs.largest * 10**costs.problem.units.decimals < 2**53


def _is_weaker(verdict: Verdict, result: Result) -> bool:
    if verdict.bound is None or result.bound is None:
        return result.status == "infeasible" and verdict.status != "infeasible"
    if verdict.gap == 0:  # nothing is stronger, though rounding may have put the bound behind the value
        return False
    return verdict.bound < result.bound if result.sense == "min" else verdict.bound > result.bound


def _remarks(result: Result, verdict: Verdict, costs: ExactCosts, cause: str | None) -> Iterator[str]:
    """`cause` is why steps of the proof were left out, if any were."""
    if result.bound is None and result.status != "infeasible":
        yield (
            f"{result.algorithm} gave no bound, so the certificate's is only the sum of each table's best entry; "
            "auto and qr+ give bounds"
        )
    elif _is_weaker(verdict, result):
        cause = cause or result.unproved or _shortfall(result, verdict, costs)
        exact, sense = verdict.exact_bound or Decimal(verdict.bound or 0), result.sense
        proven, reported = _outwards(exact, sense, 15), "infeasibility"
        if result.bound is not None:
            claimed = Decimal(repr(float(result.bound)))
            digits = 17 if proven == _outwards(claimed, sense, 15) else 15
            proven, reported = _outwards(exact, sense, digits), f"the reported {_outwards(claimed, sense, digits)}"
        yield f"the certificate proves the bound {proven}, not {reported}: {cause}"


def _outwards(bound: Decimal, sense: str, digits: int) -> str:
    """A bound to so many digits, rounded so that it stays true."""
    short = Context(digits, ROUND_FLOOR if sense == "min" else ROUND_CEILING).normalize(bound)
    return f"{short:f}" if -5 < short.adjusted() < digits else f"{short:e}"


def _shortfall(result: Result, verdict: Verdict, costs: ExactCosts) -> str:
    """Why a whole proof comes short of its own bound. A long search is cut to size only as its steps are spelt out."""
    if result.proof is None:
        return NOT_ASKED
    if 0 < costs.largest < TINY_COSTS:
        return _TOO_SMALL
    if result.bound is None or verdict.bound is None or _is_exact(costs):
        return TOO_LONG
    noise = term_count(costs.problem) * float(costs.largest) * _NOISE
    return _ROUNDING if abs(result.bound - verdict.bound) <= noise else TOO_LONG


def regions_of(step: Step) -> list[Region]:
    if isinstance(step, Move):
        return [step.source, step.target]
    if isinstance(step, Dominated):
        return [Region((step.variable,))]
    if isinstance(step, Argument):
        return list(step.factors)
    if isinstance(step, Drop):
        return [step.diagram]
    if isinstance(step, CliqueCut | Restart):
        return [Region((variable,)) for variable, _ in getattr(step, "members", ())]
    return [step.region] if step.witness is None else [step.region, step.witness]


def _is_cluster(layout: Layout, region: Region) -> bool:
    return not VARIABLE <= region.key < len(layout.tables) + len(layout.diagrams)


def _within_limits(layout: Layout, steps: list[Step], most_entries: int) -> tuple[list[Step], float]:
    """The steps that are left when the largest clusters are dropped until the rest fit, and the work in clusters."""
    size, uses = ClusterSizes(layout.sizes), Counter[Region]()
    for step in steps:
        for position, region in enumerate(regions_of(step)):
            if _is_cluster(layout, region):
                size.use(region, region.scope, whole=isinstance(step, Remove) and not position)
                uses[region] += 1
        if isinstance(step, Remove) and step.region.key == VARIABLE:
            size.remove_values(step.region.scope[0], step.entries.tolist())
        elif isinstance(step, Dominated):
            size.remove_values(step.variable, [step.value])
    entries, work, dropped = 0.0, 0.0, set()
    for region in sorted(uses, key=size.__getitem__):
        if entries + size[region] > most_entries or work + size[region] * uses[region] > MAX_CLUSTER_WORK:
            dropped.add(region)
        else:
            entries, work = entries + size[region], work + size[region] * uses[region]
    kept, unbroken = [], True
    for step in steps:
        if not dropped.isdisjoint(regions_of(step)):
            unbroken = False
        # What forbids something may have relied on a dropped step. Other moves need no justification.
        elif unbroken or (isinstance(step, Move) and (step.amount is None or np.isfinite(step.amount).all())):
            kept.append(step)
    # Without the removals that were dropped, later clusters are larger.
    return _within_limits(layout, kept, most_entries) if dropped else (kept, work)


def _scales(costs: ExactCosts, steps: list[Step], work: float) -> Iterator[int]:
    """A scale that is likely to do and to fit in 64 bits, and then one that loses nothing of note."""
    amounts = [step.amount.ravel() for step in steps if isinstance(step, Move) and step.amount is not None]
    cuts = [step.amount * k for step in steps if isinstance(step, CliqueCut) for k in (1, len(step.members) ** 2)]
    moved = np.abs(np.concatenate([cuts, *amounts]))
    moved = moved[np.isfinite(moved)]
    # The engine's unit of cost is a whole number of these.
    exact = math.lcm(costs.denominator, 10**costs.problem.units.decimals)
    if any(isinstance(step, Move) and step.amount is None for step in steps):
        reach = term_count(costs.problem) * costs.largest + Fraction(moved.sum())  # all may gather in one region
    else:
        busiest = max(Counter(region for step in steps for region in regions_of(step)).values(), default=0)
        degree = int(np.bincount(costs.problem.scope_variables).max(initial=1))
        longest = max(map(len, costs.diagrams), default=0)
        reach = max(degree, longest) * costs.largest + busiest * Fraction(moved.max(initial=0))
    room = math.floor(2 ** (WIDTHS[0] - 3) / (reach + costs.unit))
    if costs.decimal and (moved == np.rint(moved)).all():
        yield exact
        return
    if costs.decimal:
        yield exact << min(max((room // exact).bit_length() - 1, 0), _COARSE_PLACES)
    elif room and (work > _QUICK_WORK or (len(steps) > _QUICK_STEPS and not _rests_on_ties(steps))):
        yield 1 << room.bit_length() - 1
    places = FINE_DIGITS - math.frexp(moved.max(initial=0))[1] if moved.any() else 0
    yield exact << max(places, 0) if costs.decimal else max(exact, 1 << max(places, 0))


def _rests_on_ties(steps: list[Step]) -> bool:
    """Whether rounding the entries to 64 bits would be likely to break a step."""
    return any(
        isinstance(step, Dominated) or (isinstance(step, Argument) and step.kind != "contexts") for step in steps
    )


def _with_steps(blank: Certificate, layout: Layout, steps: list[Step], scale: int, decimals: int) -> Certificate:
    clusters: dict[Region, int] = {}

    def name(region: Region) -> str:
        if _is_cluster(layout, region):
            return f"c{clusters.setdefault(region, len(clusters))}"
        if region.key >= len(layout.tables):
            return f"d{region.key - len(layout.tables)}"
        return f"v{region.scope[0]}" if region.key == VARIABLE or len(region.scope) == 1 else f"f{region.key}"

    alone = [_spelt_alone(step, list(map(name, regions_of(step))), scale, decimals) for step in steps]
    version = max([blank.version, *map(version_of, alone), 3 * any(isinstance(step, Argument) for step in steps)])
    scopes = [list(map(int, region.scope)) for region in clusters]
    return replace(blank, scale=scale, clusters=scopes, steps=_WithRecords(steps, alone), version=version)


@dataclass(frozen=True)
class _WithRecords:
    """The steps as the file has them. Records are packed a batch at a time, whenever they are gone through."""

    steps: list[Step]
    alone: list[list[Any]]

    def __iter__(self) -> Iterator[list[Any]]:
        for step, alone in zip(self.steps, self.alone, strict=True):
            yield alone
            yield from _records(step)


def _records(step: Step) -> Iterator[list[Any]]:
    return (["records", *map(packed, batch)] for batch in (step.records if isinstance(step, Argument) else ()))


def spelt(step: Step, name: Callable[[Region], str], scale: int, decimals: int) -> list[list[Any]]:
    """A step as the file has it, followed by its records if it is an argument."""
    return [_spelt_alone(step, list(map(name, regions_of(step))), scale, decimals), *_records(step)]


def _spelt_alone(step: Step, names: list[str], scale: int, decimals: int) -> list[Any]:
    places = (scale // 10**decimals).bit_length() - 1
    if isinstance(step, Dominated):
        return ["dominate", *names, step.value, step.better]
    if isinstance(step, Argument):
        ratio = (Fraction(step.scale) * 10**decimals / scale).as_integer_ratio()
        about = {"variables": list(step.variables), "values": [own.tolist() for own in step.values]}
        evidence = {key: packed(it) if isinstance(it, np.ndarray) else it for key, it in step.evidence.items()}
        return [step.kind, about | {"factors": names, "ratio": list(ratio)} | evidence]
    if isinstance(step, CliqueCut):
        members = map(list, zip(*step.members, strict=True))
        return ["clique", *members, step.share, *_whole(np.array([step.amount]), places)]
    if isinstance(step, Restart):
        return ["restart"]
    if isinstance(step, Drop):
        return ["drop", *names]
    if isinstance(step, Remove):
        return ["remove", names[0], step.entries.tolist(), *names[1:]]
    return ["move", *names] if step.amount is None else ["move", *names, _whole(step.amount, places)]


def _whole(amount: Floats, places: int) -> list[int | None]:
    """An amount times 2**places, rounded. Any amount is sound, so one that is no number becomes 0."""
    if np.abs(amount).max(initial=0) < 2.0 ** (1000 - places):
        return list(map(int, np.rint(np.ldexp(amount.ravel(), places)).tolist()))
    entries: list[int | None] = []
    for entry in amount.ravel().tolist():
        top, bottom = entry.as_integer_ratio() if math.isfinite(entry) else (0, 1)
        entries.append(None if entry == math.inf else ((top << places + 1) // bottom + 1) >> 1)
    return entries
