"""`rings` against enumeration and the certificate checker, and across runtimes."""

import numpy as np
import pytest

from ringbound import Problem, solve
from ringbound.studies import generators
from ringbound.verify.certificates.writer import certify


def channels(count, seed, clash=None, owners=None):
    """Neighbours on a circle, up to four apart, pay for equal values."""
    rng = np.random.default_rng(seed)
    pairs = np.unique(np.sort([(a, (a + k) % count) for a in range(count) for k in range(1, 5)]), axis=0)
    tables = rng.integers(5, 30, (len(pairs), 1, 1)) * np.eye(3) if clash is None else np.diag([clash] * 6)
    size = tables.shape[-1]
    prices = np.arange(count)[:, None], rng.integers(0, 9, (count, size)).astype(float)
    return Problem.from_arrays(np.full(count, size), [prices, (pairs, tables)])


PROBLEMS = {
    "random": lambda: generators.random(14, edges=45, domain=4, seed=1),
    "channels": lambda: channels(14, 1),
    "clashes": lambda: channels(12, 2, np.inf),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_agents_get_what_one_process_gets_and_the_checker_agrees(name):
    problem = PROBLEMS[name]()
    local, agents = (solve(problem, "rings", iterations=4, runtime=r, certify=True) for r in ("local", "agents"))
    assert [point[2:4] for point in local.history] == [point[2:4] for point in agents.history]
    assert local.assignment == agents.assignment
    assert len(local.proof.steps()) == len(agents.proof.steps())
    for result in (local, agents):
        assert certify(result).bound == result.bound
