"""Streamed rounds, against sweeps one at a time and the problem's own prices."""

import itertools

import numpy as np
import pytest

from ringbound import Problem
from ringbound.algorithms.message_passing.max_sum import damped_messages
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import best_held
from ringbound.engine.patterns.rounds import rounds
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.problem.part import Part
from ringbound.engine.rules import stream

slow = pytest.mark.slow


def tied(size, forbidding):
    """With two costs only, the last bit of a sum decides many choices. The last vector of factors is not full.

    One kind has whole costs, forbidden tuples and no unary costs. The other is the opposite in all three.
    """
    rng, costs = np.random.default_rng(size), [1.0, 3.0] if forbidding else [0.1, 0.3]
    pairs = rng.permutation(list(itertools.combinations(range(150), 2)))[:509].tolist()
    tables = [(pair[:: rng.choice([1, -1])], rng.choice(costs, (size, size))) for pair in pairs]
    for _, table in tables[:20] if forbidding else ():
        table[1] = np.inf
    unary = [([variable], rng.choice(costs, size)) for variable in range(0, 0 if forbidding else 152, 2)]
    return Problem.from_tables([size] * 152, [*tables, *unary, ([], np.array(2.5))])


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("size", "forbidding"), [(3, False), (3, True), *(pytest.param(n, n == 4, marks=slow) for n in (2, 4, 10))]
)
def test_a_stream_chooses_as_sweeps_do(size, forbidding, threads, monkeypatch):
    monkeypatch.setattr(stream, "ENTRIES_PER_THREAD", 500)
    problem = tied(size, forbidding)
    part, rule = Part.whole(problem), damped_messages.using(damping=0.3, split=2)
    streamed, swept = Network(part, threads=threads), Network(part)
    assert stream.can_stream(part)
    for assignment, cost in list(itertools.islice(rounds(streamed, rule, streamed), 60)):
        sweep(swept, rule)
        assert assignment.tolist() == best_held(swept).tolist()
        assert cost == pytest.approx(problem.cost(assignment), rel=1e-14)


def test_a_large_table_that_all_factors_share_is_not_copied():
    def sharing(size):
        pairs = np.array(list(itertools.combinations(range(40), 2)))
        starts = np.arange(len(pairs) + 1)
        return Part.whole(Problem(np.full(40, size), 2 * starts, pairs, 0 * starts[1:], np.eye(size).ravel()))

    assert stream.can_stream(sharing(3)) and not stream.can_stream(sharing(20))
