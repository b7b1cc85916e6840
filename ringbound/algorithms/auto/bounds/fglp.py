"""The library's own `fglp` as a method, since it is the best ascent there is on some problems."""

import itertools

from ringbound.algorithms.auto.work import STEP, Stage, Task, Work, network_like
from ringbound.algorithms.rules import fglp
from ringbound.engine.patterns.decoding import choose_in_turn, colour_stages
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.patterns.totals import dual_bound


def fglp_sweeps(stage: Stage) -> Task:
    """Ascent at the variables, which passes the corners where ascent at the factors stalls round a hub.

    It ends once it would not catch up with the best bound if it went on at its present rate for ten times as long.
    """
    if stage.huge:
        return
    net, effort, reached = network_like(stage.net, stage.part), 2 * stage.sweep_effort, stage.first_cost
    sweeps = max(4, int(STEP / effort))
    for steps in itertools.count(1):
        for _ in range(sweeps):
            net.clock.check()
            sweep(net, fglp)
        bound = dual_bound(net)
        assignment = choose_in_turn(net, colour_stages(net)) if steps.bit_count() == 1 else None
        yield Work((sweeps + 1) * effort, assignment, bound, net.moved.copy())
        if not bound.cost + 10 * steps * (bound.cost - reached) > stage.standing.bound + 1e-3 * stage.gap_above(
            reached
        ):
            return
        reached = bound.cost
