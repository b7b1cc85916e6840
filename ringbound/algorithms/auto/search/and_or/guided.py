"""AND/OR search guided by mini-buckets: they bound each subtree, and the search works on what they leave."""

import functools
import math
from collections.abc import Generator
from dataclasses import replace

from ringbound.algorithms.auto.presolve.reduction import in_order
from ringbound.algorithms.auto.search.and_or.mini_buckets import MiniBuckets
from ringbound.algorithms.auto.search.and_or.subtrees import PseudoTree, Subtrees, Tables
from ringbound.algorithms.auto.search.best_first import Forecast
from ringbound.algorithms.auto.work import CHECKABLE, READ, STEP, Stage, Task, Work, network_like, network_with
from ringbound.errors import TooLargeError

_FIRST_LIMIT = 2**12  # entries; smaller tables would be no quicker to plan
_SEARCH_OVER_BUILDING = 3  # larger tables cost four times as much, and so does searching on by about as far


def guided_search(stage: Stage) -> Task:
    """Build mini-buckets, search on them for a few times as long, and start again with tables four times as large."""
    if stage.huge or not stage.roomy:
        return
    while stage.order is None or stage.amounts is None:
        yield Work(0)
    forecast, limit, room = Forecast(stage), _FIRST_LIMIT, stage.memory * 1e6 / 16
    room = min(room, CHECKABLE) if stage.net.certify else room
    plan = functools.lru_cache(1)(functools.partial(MiniBuckets, stage.part))  # the larger one is mostly the next
    while True:
        try:
            tree = PseudoTree(stage, stage.order)
        except TooLargeError:
            return
        minis, larger = (plan(tuple(tree.order), size) for size in (limit, 4 * limit))
        size, next_size = (each.entries if stage.net.certify else each.starts[-1] for each in (minis, larger))
        if size > room:
            return
        building = STEP / 4 + READ * minis.reads + 100_000 * len(tree.order)
        yield from stage.until_spent(building)
        is_last = next_size > room or minis.is_exact
        effort = math.inf if is_last else building * _SEARCH_OVER_BUILDING
        is_solved = yield from _on(stage, tree, minis, forecast, building, effort)
        if is_solved or is_last or forecast.is_too_slow:
            return
        limit *= 4


def _on(
    stage: Stage, tree: PseudoTree, minis: MiniBuckets, forecast: Forecast, building: float, effort: float
) -> Generator[Work, None, bool]:
    """Search under rising budgets, each meant to take thrice the last one's effort. Returns whether it is done."""
    standing, amounts = stage.standing, stage.amounts
    net = network_like(stage.net, stage.part) if amounts is None else network_with(stage.net, amounts)
    root, assignment, pool = minis.run(net)
    yield Work(building, assignment, root, priority=forecast.priority(building, root.cost))
    buckets = {v: [t for mini in own for t in (*mini.inputs, mini.message)] for v, own in minis.buckets.items()}
    subtrees = Subtrees(stage, tree, Tables(pool, minis.starts, minis.scopes, buckets))
    arguments = functools.partial(subtrees.steps, stage.part, [*minis.clusters().values()] if root.proof else [])
    step, before = 0.0, 0.0
    while effort > 0:
        enough = stage.rounding.hopeless(root, standing.cutoff) - root.cost
        if not subtrees.floor[tree.top] < enough:
            return True
        step, spent = max(step or enough / 32, standing.step), 0.0
        budget = max(subtrees.floor[tree.top], forecast.reached - root.cost) + step
        budget = budget if budget < budget + step < enough else enough
        for each in subtrees.search(tree.top, budget):
            yield Work(each, priority=forecast.priority(each))
            if (spent := spent + each) > 2 * effort:
                return False
        if subtrees.is_full:
            return False
        cost, solution = root.cost + float(subtrees.floor[tree.top]), subtrees.solution()
        proof = root.proof and in_order(root.proof.steps, functools.partial(arguments, cost - root.cost))
        bound = replace(root, cost=cost, extra_terms=3 * root.extra_terms, proof=proof)
        yield Work(1, solution, bound, priority=forecast.priority(0, cost))
        if solution is not None or budget == enough:
            return True
        step *= min(2, max(0.5, math.log(3) / math.log(1.01 + spent / before))) if before else 2
        effort, before = effort - spent, spent
    return False
