"""Running the searches of the paper on t-distance optimality, and measuring them as it does."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.runtimes import find_runtime
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.arrays import Floats
from ringbound.engine.clock import Clock
from ringbound.engine.problem import Problem
from ringbound.engine.runtime import Settings

HORIZON = 500
# Time units in a round for k = 3. The message rates in the paper's table 1 are 4/5 of the mean degree.
PAPERS_KOPT_ROUND = 5
KOPT_ROUND = 7  # the steps that our reconstruction takes: 4 * (k // 2) + 3

_KOPT_MESSAGES = ("value", "proposal", "vote", "move")
_SAMPLED_ROUNDS = 3


class Trajectory(NamedTuple):
    """The reward gained by each time, and what was counted until the end."""

    gained: Floats
    statistics: Mapping[str, Any]
    messages: float = 0
    bytes: float = 0


def run_dalo(problem: Problem, seed: int, horizon: int = HORIZON, **parameters: Any) -> Trajectory:
    """The protocol on agents, where a hop takes one time unit."""
    gained, statistics, metrics = _follow(problem, "dalo", "agents", seed, horizon + 1, list_moves=True, **parameters)
    return Trajectory(gained, statistics, metrics["messages"], metrics["bytes"])


def run_kopt(problem: Problem, seed: int) -> tuple[Trajectory, Trajectory]:
    """KOPT with k = 3, charged our time for a round and then the paper's. Only the first has counts.

    Its moves are the same on every runtime, and it sends as many messages in every round. So the curve comes from the
    local runtime, and the traffic from a few rounds on agents, less the totals by which our version learns to stop.
    """
    gained, *_ = _follow(problem, "kopt", "local", seed, HORIZON // PAPERS_KOPT_ROUND + 1)
    _, statistics, _ = _follow(problem, "kopt", "local", seed, HORIZON // KOPT_ROUND + 1)
    first, last = (_follow(problem, "kopt", "agents", seed, rounds)[2] for rounds in (2, 2 + _SAMPLED_ROUNDS))
    messages, size = (
        (_own_traffic(last, key) - _own_traffic(first, key)) * HORIZON / (_SAMPLED_ROUNDS * KOPT_ROUND)
        for key in ("messages", "bytes")
    )
    time = np.arange(HORIZON + 1)
    return Trajectory(gained[time // KOPT_ROUND], statistics, messages, size), Trajectory(
        gained[time // PAPERS_KOPT_ROUND], {}
    )


def _own_traffic(metrics: Mapping[str, Any], key: str) -> int:
    return sum(metrics["by_type"][kind][key] for kind in _KOPT_MESSAGES if kind in metrics["by_type"])


def _follow(
    problem: Problem, name: str, runtime: str, seed: int, steps: int, **parameters: Any
) -> tuple[Floats, Mapping[str, Any], Mapping[str, Any]]:
    """The gain after each step, and the last statistics and metrics. Unlike `solve`, this works out no guarantee."""
    costs: list[float] = []
    with closing(
        find_runtime(runtime)[1](problem, find_algorithm(name).program(parameters), Settings(Clock(), seed))
    ) as run:
        for progress in itertools.islice(run, steps):
            costs.append(costs[-1] if progress.assignment is None else problem.cost(progress.assignment))
    gained = costs[0] - np.pad(costs, (0, steps - len(costs)), "edge")
    return gained, progress.statistics or {}, progress.metrics or {}


def quality(samples: Sequence[Mapping[str, Trajectory]]) -> dict[str, Floats]:
    """Each search's mean gain over time, in percent of the most that any of them gained on the same problem."""
    best = [max(run.gained[-1] for run in sample.values()) for sample in samples]
    return {
        label: 100 * np.mean([sample[label].gained / most for sample, most in zip(samples, best, strict=True)], axis=0)
        for label in samples[0]
    }


def time_to(curve: Floats, level: float) -> int:
    """When a rising curve first reaches a level, or its length if it never does."""
    return int(np.searchsorted(curve, level))
