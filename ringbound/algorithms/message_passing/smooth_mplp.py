"""MPLP on soft minima, which do not stall short of the local polytope's optimum as plain minima do."""

from collections.abc import Iterator
from typing import Any

from ringbound.algorithms.message_passing.lagrangian import relaxation
from ringbound.algorithms.registry import algorithm, require_range
from ringbound.engine.algebra.operators import combine, exp, log, marginalize, minimum
from ringbound.engine.algebra.table import Table
from ringbound.engine.network import Network
from ringbound.engine.rules.definition import Context, built_in, rule
from ringbound.engine.runtime import Progress

TEMPERATURE, COOLING, MOMENTUM = 0.02, 0.02, 0.98


@built_in
@rule(site="factor", schedule="simultaneous")
def smoothed(
    factor: Table,
    variables: list[Table],
    context: Context,
    velocities: list[Table],
    *,
    temperature: float = TEMPERATURE,
    cooling: float = COOLING,
    momentum: float = MOMENTUM,
) -> Any:
    """All factors at once step towards an equal share of each soft marginal, with Nesterov's momentum."""
    joint, count = combine(factor, *variables), len(variables)
    t = context.scale * temperature * exp(-1.5 * log(1 + cooling * context.iteration))
    inertia = minimum(momentum, context.iteration / (context.iteration + 3))
    steps = [
        (marginalize(joint, onto=v, temperature=t * count) / count - v) / degree
        for v, degree in zip(variables, context.degrees, strict=True)
    ]
    velocities = [old * inertia + step for old, step in zip(velocities, steps, strict=True)]
    return [v + step + new * inertia for v, step, new in zip(variables, steps, velocities, strict=True)], velocities


@algorithm("smooth-mplp", guarantee="local polytope", wide=True, resumes="whole")
def smooth_mplp(
    net: Network, *, temperature: float = TEMPERATURE, cooling: float = COOLING, momentum: float = MOMENTUM
) -> Iterator[Progress]:
    """MPLP with annealed soft minima and momentum, whose bound approaches the LP's.

    After k iterations the temperature is `temperature / (1 + cooling * k) ** 1.5` times the scale of the costs.
    """
    require_range("temperature", temperature, 0, 1e6)
    require_range("cooling", cooling, 0, 1e6)
    require_range("momentum", momentum, 0, 1)
    return relaxation(smoothed).function(net, temperature=temperature, cooling=cooling, momentum=momentum)
