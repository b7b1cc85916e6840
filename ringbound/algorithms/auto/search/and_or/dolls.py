"""Russian doll search: solve each subtree without the rest, smallest first, and use its optimum to bound the next."""

import functools
import math
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.reduction import in_order, spelt_out
from ringbound.algorithms.auto.search.and_or.subtrees import PseudoTree, Subtrees, Tables
from ringbound.algorithms.auto.search.best_first import Forecast
from ringbound.algorithms.auto.work import STEP, Stage, Task, Work
from ringbound.engine.arrays import above_minima, offsets
from ringbound.engine.problem.bounds import Bound
from ringbound.errors import TooLargeError


def russian_dolls(stage: Stage) -> Task:
    """From the last variable back. In a schedule that is mostly the order of time, which beats a narrower one."""
    part, count, standing = stage.part, len(stage.part.graph.size), stage.standing
    if stage.huge or not stage.roomy:
        return
    setting_up = STEP / 4 + 50_000 * count + 10_000 * len(part.factor_ids)
    yield from stage.until_spent(20 * setting_up)
    try:
        tree = PseudoTree(stage, range(count)[::-1])
    except TooLargeError:
        yield Work(setting_up / 2)
        return
    scopes = [part.scope(factor).tolist() for factor in range(len(part.factor_ids))] + [[v] for v in range(count)]
    starts = offsets(np.concatenate([part.table_sizes, part.graph.size]))
    entries = np.concatenate([spelt_out(stage.net, part.tables, np.zeros(part.graph.edge_start[-1]))[0], part.unary])
    pool, trivial = above_minima(entries, starts)
    root, buckets = Bound(trivial + part.constant, extra_terms=2 * len(scopes)), dict[int, list[int]]()
    for table, scope in enumerate(scopes):
        buckets.setdefault(max(scope), []).append(table)
    subtrees, forecast = Subtrees(stage, tree, Tables(pool, starts, scopes, buckets)), Forecast(stage)
    outermost, effort = set[int](), setting_up
    for variable in (*tree.order, tree.top):
        outermost -= set(tree.children[variable])
        others = math.fsum(subtrees.floor[sorted(outermost)])
        subtrees.floor[variable] = math.fsum(subtrees.floor[tree.children[variable]])
        enough = stage.rounding.hopeless(root, standing.cutoff) - root.cost
        for spent in subtrees.search(variable, enough - others):
            if (effort := effort + spent) >= STEP:
                yield Work(effort, priority=forecast.priority(effort))
                effort = 0.0
            if forecast.is_too_slow:
                return
        if subtrees.is_full:
            return
        outermost.add(variable)
        cost = float(root.cost + others + subtrees.floor[variable])
        if (is_last := variable == tree.top) or cost > forecast.reached:
            proof = in_order(functools.partial(subtrees.steps, part, None, cost - root.cost))
            bound = replace(root, cost=cost, proof=proof if stage.net.certify else None)
            yield Work(
                effort + 1, subtrees.solution() if is_last else None, bound, priority=forecast.priority(effort, cost)
            )
            effort = 0.0
