"""The best bound of the local polytope, at which ascent can stall short, by the simplex method.

HiGHS only proposes amounts. The engine recomputes the bound from them, so no tolerance of HiGHS can falsify it.
"""

from collections.abc import Generator

import numpy as np

from ringbound.algorithms.auto.bounds.polytope import Polytope, quiet_highs
from ringbound.algorithms.auto.work import STEP, Stage, Task, Work, network_with
from ringbound.engine.arrays import Floats
from ringbound.engine.patterns.decoding import choose_in_turn, colour_stages
from ringbound.engine.patterns.totals import dual_bound

_EFFORT_PER_ENTRY = 150  # to write the program down
_BYTES_PER_NONZERO = 500  # HiGHS keeps the matrix several times, whole and presolved, and its factorization
_PRIORITY = 4  # it shows no gain before its end, so it gets the share of a method that gains


def simplex(stage: Stage) -> Task:
    """Solve the linear program once that looks affordable, and offer its duals and its rounded solution."""
    part, graph = stage.part, stage.part.graph
    # Ascent is known to reach the optimum if all variables are Boolean and all factors binary.
    if stage.huge or not stage.roomy or (part.largest_domain <= 2 and np.diff(graph.scope_start).max(initial=0) <= 2):
        return
    writing = _EFFORT_PER_ENTRY * float(part.table_sizes.sum())
    yield from stage.until_spent(2 * writing)
    if _is_outdone(stage):
        return
    program = Polytope(part)
    yield Work(writing, priority=_PRIORITY)
    if 1e-6 * _BYTES_PER_NONZERO * program.size > stage.memory:
        return
    yield from stage.until_spent(program.effort / 4)
    solution = None if _is_outdone(stage) else (yield from _solved(stage, program))
    if solution is not None:
        shares, duals = solution
        net = network_with(stage.net, program.amounts(duals))
        yield Work(4 * stage.sweep_effort, program.rounded(shares), dual_bound(net), net.moved)
        yield Work(4 * stage.sweep_effort, choose_in_turn(net, colour_stages(net)))


def _is_outdone(stage: Stage) -> bool:
    """Whether clusters have passed the local polytope by much. That says little if forbidden tuples stall ascent."""
    return stage.dual_cost - stage.amounts_cost > 0.05 * stage.gap_above(stage.dual_cost) and not stage.forbids


def _solved(stage: Stage, program: Polytope) -> Generator[Work, None, tuple[Floats, Floats] | None]:
    """The primal and the dual solution. Presolving is done apart, since only then can the pivots be taken in steps."""
    whole, reduced, spent = program.loaded(), quiet_highs(), 0.0
    whole.presolve()
    yield Work(1000 * (program.size - program.rows))
    state = whole.getModelPresolveStatus().name
    if state not in ("kReduced", "kReducedToEmpty", "kNotReduced"):
        return None
    reduced.passModel(whole.getLp() if state == "kNotReduced" else whole.getPresolvedLp())
    reduced.setOptionValue("presolve", "off")
    pivot = 10_000 + 1.5 * (reduced.getNumRow() + reduced.getNumNz())
    reduced.setOptionValue("simplex_iteration_limit", pivots := max(200, int(10 * STEP / pivot)))
    while state != "kReducedToEmpty":
        stage.net.clock.check()
        if _is_outdone(stage):
            return None
        reduced.run()
        if reduced.getModelStatus().name != "kIterationLimit":
            break
        spent += pivots * pivot
        # It is unlikely to matter once some other bound has closed half the gap that ascent left.
        trails = stage.standing.bound - stage.amounts_cost > stage.gap_above(stage.standing.bound)
        yield Work(pivots * pivot, priority=_PRIORITY * min(1, program.effort / spent) ** 2 / (1 + 15 * trails))
    if state != "kReducedToEmpty" and reduced.getModelStatus().name != "kOptimal":
        return None
    if state != "kNotReduced":
        solution, basis = reduced.getSolution(), reduced.getBasis()
        solution.value_valid = solution.dual_valid = basis.valid = True
        whole.postsolve(solution, basis)
    solution = (reduced if state == "kNotReduced" else whole).getSolution()
    return (np.array(solution.col_value), np.array(solution.row_dual)) if solution.dual_valid else None
