"""Alternating directions dual decomposition: ADMM on the local polytope.

Martins et al., "AD3: Alternating Directions Dual Decomposition for MAP Inference in Graphical Models". In each
iteration, with multipliers l, a consensus p for each variable, and a penalty eta:

1. each factor finds the distribution q over its tuples that minimises its costs + l.q + eta / 2 * |q - p| ** 2;
2. p becomes the mean of the marginals of q that a variable's factors have;
3. l grows by eta * (q - p).

Here a factor ends its turn by moving l + eta * (q - p) with the old p. What a variable then has left is the sum of
its factors' disagreements, from which each of them works out steps 2 and 3 at the start of its next turn.

Step 1 is solved inexactly, by a few steps of mirror descent from the last q. Those keep q proportional to
exp(-(costs + tilts) / t) at a falling temperature t, so a factor remembers a tilt for each variable, and not q itself.
"""

from collections.abc import Iterator
from typing import Any

from ringbound.algorithms.message_passing.lagrangian import relaxation
from ringbound.algorithms.registry import algorithm, require_range
from ringbound.engine.algebra.operators import combine, exp, marginalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.network import Network
from ringbound.engine.rules.definition import Context, built_in, rule
from ringbound.engine.runtime import Progress

PENALTY = 0.15
_INNER_STEPS = 2
_STEP_LENGTH = 3.0  # in units of 1 / (eta * arity); from 4 on, mirror descent can oscillate
_RECENCY = 6.0  # a tilt is a mean of the gradients so far, in which the k-th has a weight near k ** (_RECENCY - 1)


def _distributions(costs: Table, variables: list[Table], temperature: Any) -> list[Table]:
    """The marginals of the distribution that is proportional to exp(-costs / temperature)."""
    marginals = [marginalize(costs, onto=v, temperature=temperature) for v in variables]
    total = marginalize(marginals[0], temperature=temperature)
    return [exp((total - marginal) / temperature) for marginal in marginals]


@built_in
@rule(site="factor", schedule="simultaneous")
def admm(
    factor: Table,
    variables: list[Table],
    context: Context,
    consensus: list[Table],
    tilts: list[Table],
    *,
    penalty: float = PENALTY,
) -> Any:
    """A factor works out the consensus and its multipliers, and solves its quadratic problem inexactly."""
    eta, moved = penalty * context.scale, context.moved
    surplus = [v / degree for v, degree in zip(variables, context.degrees, strict=True)]
    consensus = [p - s / eta for p, s in zip(consensus, surplus, strict=True)]
    multipliers = [m + s for m, s in zip(moved, surplus, strict=True)]

    costs = factor - combine(*moved)  # as they were before anything moved
    weight = _RECENCY / (_RECENCY + _INNER_STEPS * context.iteration)
    temperature = weight * eta * len(variables) / _STEP_LENGTH
    for _ in range(_INNER_STEPS):
        local = _distributions(combine(costs, *tilts), variables, temperature)
        gradients = [m + (q - p) * eta for m, q, p in zip(multipliers, local, consensus, strict=True)]
        tilts = [tilt + (gradient - tilt) * weight for tilt, gradient in zip(tilts, gradients, strict=True)]
    return [v + m - new for v, m, new in zip(variables, moved, gradients, strict=True)], consensus, tilts


@algorithm("ad3", guarantee="local polytope", wide=True, resumes="whole")
def ad3(net: Network, *, penalty: float = PENALTY) -> Iterator[Progress]:
    """AD3: ADMM on the local polytope, whose bound approaches the LP's. `penalty` is a share of the costs' scale."""
    require_range("penalty", penalty, 1e-9, 1e9)
    return relaxation(admm).function(net, penalty=penalty)
