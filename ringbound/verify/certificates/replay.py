"""Replaying a certificate's steps on the original tables, in integers.

Every step keeps this true: for each solution that costs less than the target, there is an assignment that no region
forbids, and whose entries add up to at most `scale` times that cost. So no such solution costs less than the regions'
minima. Only dominance ever makes that assignment another than the solution itself.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

from ringbound.engine.problem.proof import MAX_CLUSTER_ENTRIES
from ringbound.verify.certificates.arguments import ARGUMENTS
from ringbound.verify.certificates.arguments.subproblem import Allowance, Records, Subproblem
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate
from ringbound.verify.certificates.dominance import Dominance
from ringbound.verify.certificates.layout import Layout
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Damaged, Refuted
from ringbound.verify.certificates.regions import WIDTHS, Regions, TooNarrow


def lower_bound(
    costs: ExactCosts,
    layout: Layout,
    certificate: Certificate,
    entries: int,
    target: Fraction,
    start: Callable[..., Regions],
) -> Fraction:
    """What every solution costs at least, if the steps are justified. It is `target` if none costs less than that.

    `entries` is the size of the tables that the certificate adds, which limits how wide the numbers may be.
    """
    widths = [width for width in WIDTHS if width * entries <= 64 * MAX_CLUSTER_ENTRIES]
    for width in widths:
        try:
            return _replayed(start(costs, layout, certificate, target, width), certificate.steps)
        except TooNarrow:
            continue
    raise Damaged("steps", f"the numbers need over {widths[-1]} bits, the limit with {entries:,} added entries")


def _replayed(regions: Regions, steps: Iterable[list[Any]]) -> Fraction:
    allowance, dominance, dominated, dropped = Allowance(regions.certificate.version), None, False, False
    for number, (action, *given), records in _with_records(steps):
        if regions.emptied:
            break
        try:
            if action == "dominate":
                dominance = dominance if dominance and dominance.region == given[0] else Dominance(regions, given[0])
                dominance.remove(*given[1:])
                dominated = True
                continue
            dominance = None
            if action == "restart" and dominated:  # the assignment that stands in for a solution may cost more
                raise Refuted("restarts after dominance")
            if action == "restart" and dropped:
                raise Refuted("restarts after dropping a diagram")
            if action == "drop":
                regions.drop(*given)
                dropped = True
                continue
            if action in ("clique", "restart"):
                (regions.cut if action == "clique" else regions.restart)(*given)
                continue
            if action in ARGUMENTS:
                _argue(regions, action, given[0], records, allowance)
                continue
            for region in given:
                if isinstance(region, str) and region not in regions.diagrams:
                    regions.table(region)
            (regions.move if action == "move" else regions.remove)(*given)
        except Refuted as reason:
            raise Refuted(f"step {number} {reason}") from None
        except Damaged as damage:
            raise type(damage)(f"step {number}", damage.args[1]) from None
    return regions.bound()


def _with_records(steps: Iterable[list[Any]]) -> Iterator[tuple[int, list[Any], Records]]:
    """Each step with its number, and with the batches of records that follow it, unpacked as they are asked for."""
    owner = 0

    def owner_of(pair: tuple[int, list[Any]]) -> int:
        nonlocal owner
        owner = owner if pair[1][0] == "records" else pair[0]
        return owner

    for number, group in itertools.groupby(enumerate(steps, 1), owner_of):
        own = (step for _, step in group)
        yield number, next(own), ([numbers(column, "records") for column in step[1:]] for step in own)


def _argue(regions: Regions, kind: str, given: dict[str, Any], records: Records, allowance: Allowance) -> None:
    """Regions that together stay some gain above their minima may be replaced by those minima and that gain."""
    names = [*(f"v{variable}" for variable in given["variables"]), *given["factors"]]
    for name in names:
        if name not in regions.diagrams:
            regions.table(name)
    regions.update_minima()
    if regions.emptied:
        return
    subproblem = Subproblem(regions, names, given, allowance)
    gain = ARGUMENTS[kind].gain(subproblem, given, records)
    if gain > subproblem.worst:
        regions.emptied = True
    else:
        regions.level(names, subproblem.unscaled(max(gain, 0)))
