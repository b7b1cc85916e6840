"""Max-Sum: loopy min-sum message passing. It gives no bound."""

from collections.abc import Iterator
from itertools import starmap

from ringbound.algorithms.message_passing.flooding import flood
from ringbound.algorithms.message_passing.preferences import add_preferences
from ringbound.algorithms.message_passing.split_graph import split_in_two
from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.engine.algebra.operators import combine, marginalize, normalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import choose_in_turn, colour_stages
from ringbound.engine.patterns.rounds import rounds
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.rules.definition import Context, built_in, damped, rule
from ringbound.engine.runtime import Progress
from ringbound.errors import UsageError


@built_in
@rule(site="factor", schedule="simultaneous")
def messages(factor: Table, variables: list[Table], context: Context, *, split: float = 1) -> list[Table]:
    """Each variable swaps the factor's old message for a new one. `split` equal copies of a factor speak as one."""
    joint = combine(factor, *(v * split for v in variables))
    return [
        combine(v, moved, normalize(marginalize(joint, onto=v) - combine(v * split, moved)))
        for v, moved in zip(variables, context.moved, strict=True)
    ]


damped_messages = damped(messages)


@built_in
def to_factor(variable: Table, other_factors: list[Table]) -> Table:
    """Without division no old message can be taken out, so each is worked out from the variable's other factors."""
    return combine(variable, *(marginalize(factor, onto=variable) for factor in other_factors))


@algorithm("max-sum", guarantee="none", needs=ORDER, wide=True, resumes="whole")
def max_sum(
    net: Network,
    *,
    damping: float = 0.9,
    split: int = 1,
    weight: float | None = None,
    spread: float = 0,
    noise: float = 1e-4,
    best: bool = True,
) -> Iterator[Progress]:
    """Damped Max-Sum, optionally with each factor split into equal copies or two unequal parts.

    With a `weight`, one part has that share of each entry, give or take a random `spread`, and the other the rest.
    `noise` breaks ties. Without `best`, no assignment is priced, and the last one is the answer.
    """
    require_range("damping", damping, 0, 1)
    require_range("split", split, 1)
    require_range("noise", noise, 0, 1)
    require_range("spread", spread, 0)
    if unequal := weight is not None or spread > 0:
        weight = 0.5 if weight is None else weight
        if not spread < weight < 1 - spread or split > 2:
            raise UsageError(
                "an unequal split has two parts, and its weight and spread must leave each a share above 0"
            )
    if split > 1 or unequal:
        net.semiring.require("power", "splitting factors")
    if not net.semiring.power:
        net.notes += [f"Messages are not damped, since the {net.semiring.name} semiring lacks powers."] * (damping > 0)
        return _without_division(net, best)
    if net.semiring.additive:
        add_preferences(net, noise)
    passing = net if weight is None else split_in_two(net, weight, spread)
    update = damped_messages.using(damping=damping, split=1 if unequal else split)
    return starmap(Progress, rounds(passing, update, priced_on=net if best else None))


def _without_division(net: Network, best: bool) -> Iterator[Progress]:
    for sent in flood(net, to_factor):
        assignment = choose_in_turn(net, colour_stages(net), moved=sent)
        yield Progress(assignment, total_cost(net, assignment, shared=True) if best else None)
