"""GDL with messages of at most r variables (DMCTE), and with rising r and function filtering (DIMCTEf).

From Pujol-Gonzalez, Cerquides, Meseguer and Rodriguez-Aguilar, "Communication-constrained DCOPs: Message approximation
in GDL with function filtering". Filtering never removes a tuple of an assignment that is cheaper than the upper bound.
So either the best assignment so far is optimal or the beliefs bound the optimum, and the smaller of the two is true.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ringbound.algorithms.exact.approximation import Strategy
from ringbound.algorithms.exact.plan import (
    MessagePlan,
    decompose,
    least_of,
    lowest_belief,
    message_wire,
    partition,
    plan_messages,
)
from ringbound.algorithms.exact.proofs import Proofs
from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.algorithms.strategies import find_strategy, scope_based
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, filter, marginalize
from ringbound.engine.network import Network
from ringbound.engine.patterns.codecs import CodecName
from ringbound.engine.patterns.junction import TreeName
from ringbound.engine.patterns.propagation import (
    Edge,
    Message,
    Messages,
    combine_alike,
    costs_up,
    propagate_bounds,
    propagate_costs,
    propagate_solution,
    unbuilt,
)
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.runtime import Progress
from ringbound.errors import TooLargeError


@algorithm("dmcte", guarantee="bound", needs=ORDER)
def dmcte(
    net: Network,
    *,
    r: int = 2,
    strategy: str | Strategy = "zero-tracking",
    codec: CodecName = "sparse",
    memory: float = 4000,
    tree: TreeName = "min-fill",
) -> Iterator[Progress]:
    """One round of GDL whose messages are functions of at most `r` variables: an assignment and a bound."""
    yield from iterate(net, _plan(net, strategy, r, memory, tree), range(r, r + 1), codec, memory)


@algorithm("dimctef", guarantee="exact", needs=ORDER)
def dimctef(
    net: Network,
    *,
    r: int = 1,
    strategy: str | Strategy = "zero-tracking",
    codec: CodecName = "sparse",
    memory: float = 4000,
    tree: TreeName = "min-fill",
) -> Iterator[Progress]:
    """GDL with function filtering: exact and anytime, with small messages. Their arity rises from `r`."""
    plan = _plan(net, strategy, r, memory, tree)
    yield from iterate(net, plan, range(r, max(r, plan.width) + 1), codec, memory)


def iterate(net: Network, plan: MessagePlan, arities: range, codec: CodecName, memory: float) -> Iterator[Progress]:
    """A round for each r, filtered with the messages of the one before, until the bounds meet or memory runs out."""
    jointree, wire, proofs = plan.jointree, message_wire(net, plan, codec), Proofs(net, plan, scope_based)
    upper, roundings = math.inf, 0
    messages: Messages | None = None
    for r in arities:
        send = _CostMessages(net, plan, r, messages, upper)
        # On a wide tree downward messages serve only to filter the next round.
        messages = (propagate_costs if plan.narrow or r + 1 in arities else costs_up)(net, jointree, send, wire)
        assignment, tuples = propagate_solution(net, jointree, messages)
        cost, lower, extracted = propagate_bounds(
            net, jointree, tuples, lowest_belief(net, plan, messages), send.extracted
        )
        upper = min(upper, cost)
        lower = min(upper, lower) if lower > -math.inf else upper  # no beliefs: there are no variables
        roundings += 2 * extracted  # each is subtracted once and added once, and old filters still act

        whole_cost, whole_lower = (float(net.semiring.times(total, plan.constant)) for total in (cost, lower))
        bound = Bound(whole_lower, extra_terms=roundings, proof=proofs.at(r))
        shortage = plan.shortage(r + 1, memory) if lower < upper and r + 1 in arities else None
        note = "; ".join(text for text in (plan.note, shortage and f"stopped at r = {r}: {shortage}") if text)
        plan = replace(plan, note=None)
        yield Progress(assignment, whole_cost, bound, {"r": r, "width": plan.width}, note)
        if lower >= upper or shortage:
            return


@dataclass
class _CostMessages:
    """Makes one round's messages, and counts the functions that it extracts from exact ones."""

    net: Network
    plan: MessagePlan
    r: int
    previous: Messages | None
    upper: float
    extracted: int = 0

    def __call__(self, edge: Edge, inputs: list[Factor]) -> Message:
        net, plan, back = self.net, self.plan, self.previous.against(edge) if self.previous else []

        def eliminated(some: Iterable[Factor]) -> Any:
            return marginalize(combine(*unbuilt(net, some, edge.separator)), onto=set(edge.separator))

        if plan.strategy.top_down:
            functions = decompose(net, plan.strategy, self._filtered(eliminated(inputs), back), self.r)
            self.extracted += len(functions)
            return functions
        functions = [eliminated(group.functions) for group in partition(net, plan, edge, inputs, self.r)]
        functions = functions if edge.upwards else combine_alike(functions)  # going up, the proof follows the groups
        return [self._filtered(p, [*(q for q in functions if q is not p), *back]) for p in functions]

    def _filtered(self, function: Factor, rest: list[Factor]) -> Factor:
        if self.previous is None:
            return function
        return filter(function, by=least_of(self.net, self.plan, rest, onto=function), bound=self.upper)


def _plan(net: Network, strategy: str | Strategy, r: int, memory: float, tree: TreeName) -> MessagePlan:
    require_range("r", r, 1)
    require_range("memory", memory, 0)
    plan = plan_messages(net, find_strategy(strategy), scope_based, r, memory, tree)
    if shortage := plan.shortage(r, memory):
        raise TooLargeError(f"the messages will not fit: {shortage}")
    return plan
