"""Small problems for the methods behind `auto`, and ways to run and judge one method alone."""

import itertools
import math
from dataclasses import replace

import numpy as np
from oracle import assert_sound, small_problem

from ringbound import Problem
from ringbound.algorithms.auto.bounds.ascent import Ascent
from ringbound.algorithms.auto.race import take
from ringbound.algorithms.auto.search.edac.search import search
from ringbound.algorithms.auto.work import Stage, Standing
from ringbound.engine.clock import Clock
from ringbound.engine.driver import Driver, Limits
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem.bounds import Rounding
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Progress
from ringbound.verify.certificates import certify


def tangled(seed, max_arity=3):
    """Dense enough for cycles, and with few enough forbidden tuples to be feasible most of the time."""
    problem = small_problem(seed, variables=8, factors=22, max_arity=max_arity)
    spared = np.isinf(problem.values) & (np.arange(len(problem.values)) % 3 > 0)
    return replace(problem, values=np.where(spared, 50, problem.values))


def dense(seed, variables=11, values=3, arity=2):
    """Too frustrated for propagation, so that a search has to branch."""
    rng = np.random.default_rng(seed)
    scopes = list(itertools.combinations(range(variables), 2))
    scopes += [tuple(sorted(rng.permutation(variables)[:arity])) for _ in range(variables * (arity > 2))]
    tables = [rng.integers(100, size=[values] * len(scope)) / (1, 100, math.pi)[seed % 3] for scope in scopes]
    tables = [np.where(rng.random(table.shape) < 0.04 * (seed % 2), np.inf, table) for table in tables]
    return Problem.from_tables([values] * variables, list(zip(scopes, tables, strict=True)))


def network(problem_or_part):
    part = problem_or_part if isinstance(problem_or_part, Part) else Part.whole(problem_or_part)
    return Network(part, certify=True)


def staged(problem, start=None, effort=1e12, memory=20):
    """A stage whose best assignment is `start`, or all first values, and on which no method needs to wait."""
    net = network(problem)
    start = np.zeros(len(net.graph.size), np.int64) if start is None else np.array(start)
    cost, rounding = total_cost(net, start), Rounding(problem)
    standing = Standing(start, cost, min(cost, rounding.cap_cutoff()), -math.inf, problem.units.step, effort)
    stage = Stage(net, standing, rounding, memory)
    stage.amounts, stage.amounts_cost = np.zeros(len(net.moved)), stage.first_cost
    return stage


def followed(stage, task, steps=None):
    """Enter a task's steps in the standing, and return the bounds among them."""
    bounds = []
    for work in itertools.islice(task, steps):
        take(stage.net, stage.standing, work)
        bounds += [work.bound] * (work.bound is not None)
    return bounds


def driven(problem, assignment, bound):
    run = (progress for progress in [Progress(assignment, None, bound)])
    driver = Driver(problem, "test", run, Limits(), Clock())
    list(driver)
    return driver.result()


def judged(problem, assignment, bound):
    """The result of reporting these to the driver. It must be sound, and any proof must prove as much."""
    result = driven(problem, assignment, bound)
    assert_sound(problem, result)
    if bound.proof is not None:
        assert certify(result).remarks == ()
    return result


def searched(problem, reparameterized):
    """The result of a whole search. Every bound on the way must be true, and none may be under the one before."""
    stage = staged(problem)
    next(Ascent(stage).steps())
    bounds = followed(stage, search(stage, stage.dual.moved if reparameterized else None))
    assert [bound.cost for bound in bounds] == sorted(bound.cost for bound in bounds)
    return judged(problem, stage.standing.assignment, replace(bounds[-1], cutoff=math.inf))
