"""Constraint checks, against the reads of a table that counts them itself, and against counts by hand."""

import itertools
import math
import sys
from dataclasses import replace

import numpy as np
import pytest

from ringbound import Agent, Problem, Simulator, combine, eliminate, marginalize, solve
from ringbound.agents.simulator import runtime
from ringbound.algorithms.registry import algorithms
from ringbound.algorithms.search.searcher import Searcher
from ringbound.engine.clock import Clock
from ringbound.engine.jit.kernel import Kernel
from ringbound.engine.patterns.anytime import Anytime
from ringbound.engine.runtime import Progress, Settings

WATCHED = ["fglp", "msd", "trw-s", "qr", "qr+", "weak-ibms", "max-sum-advp", "eu-dac", "dacsa", "deqed-a", "deqed-m"]
WATCHED += ["dsa", "mgm", "mgm2", "gdba", "dgls"]
SEARCHES = ["syncbb", "afb", "bnb-adopt"]
# One agent has two variables of three values, and one table of 9 entries. Pricing reads 1 of them.
BY_HAND = {
    "max-sum": 9 + 1,
    "mplp": 9 + 2 * 9 + 1 + 9,  # the sweep, each variable's belief, the price, the bound
    "mplp++": 9 + 2 * 9 + 1 + 9,
    "smooth-mplp": 9 + 2 * 9 + 1 + 9,
    "ad3": 9 + 2 * 9 + 1 + 9,
    "qr-tree": 2 * 9 + 9 + 9 + 3 + 1,  # a marginal for each variable, and then as bms
    "rings": 9 + 9 + 3 + 1,  # a copy of the table at the values that are left, two eliminations, the price
    "bms": 9 + 9 + 3 + 1,  # the pass up, the root's choice, the child's, the price
    "ibms": 2 * (9 + 9 + 3 + 1),
    "dpop": 9 + 3 + 3 + 3,  # two cliques, and a choice in each
    "mb-dpop": 9 + 3 + 3 + 3,
    "gdl": 9 + 9 + 3 + 1,  # one merged clique: its total, two choices, the price
    "dmcte": 9 + 9 + 3 + 3,  # the same, with a price from the clique's three tables
    "dimctef": 9 + 9 + 3 + 3,
}
# A group of both variables copies 3 + 9 + 3 entries, and eliminates one variable from 9 + 9 and the other from 3 + 3.
# If it can gain, it then reads two rows for each.
SOLVING, MOVING = 15 + 18 + 6, 2 * (3 + 3)


class Watched(np.ndarray):
    """Counts the single entries that are looked up in it, or in any stretch of it."""

    reads = 0

    def __getitem__(self, where):
        # A second look at the present tuple is free, and the factors' influence belongs to the set-up.
        free = sys._getframe(1).f_code.co_name in ("entry", "_influence")
        Watched.reads += isinstance(where, int | np.integer) and not free
        return super().__getitem__(where)


def of_one_agent(variables, scopes):
    rng = np.random.default_rng(0)
    problem = Problem.from_tables([3] * variables, [(scope, rng.random((3,) * len(scope))) for scope in scopes])
    return replace(problem, agents="a", owners=np.zeros(variables, int))


DENSE, PAIR = of_one_agent(6, [*itertools.combinations(range(5), 2), (0, 2, 5)]), of_one_agent(2, [(0, 1)])


def test_every_algorithm_on_agents_is_held_to_a_count():
    built_in = (each for each in algorithms().values() if each.function.__module__.startswith("ringbound."))
    assert {each.name for each in built_in if "agents" in each.runtimes} == {
        *WATCHED,
        *SEARCHES,
        *BY_HAND,
        "kopt",
        "dalo",
    }


@pytest.mark.parametrize("name", WATCHED)
def test_one_agent_counts_what_it_reads(name, monkeypatch):
    split = runtime.split
    monkeypatch.setattr(Kernel, "__call__", Kernel.interpreted)
    monkeypatch.setattr(Kernel, "machine_code", lambda *_: None)
    monkeypatch.setattr(runtime, "split", lambda *a: (replace(p, tables=p.tables.view(Watched)) for p in split(*a)))
    # Pricing counts every factor, although it remembers the entries that have not changed.
    monkeypatch.setattr("ringbound.engine.patterns.totals.assignment_cost", Kernel(read_all))
    follow = Anytime.follow
    monkeypatch.setattr(Anytime, "follow", lambda self, steps: follow(self, priced_though_unchanged(steps)))
    Watched.reads = 0
    parameters = {"grouped": False} if "deqed" in name else {}
    result = solve(DENSE, name, parameters=parameters, iterations=3, runtime="agents")
    assert result.metrics["nccc"] == Watched.reads > 0


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_counts_the_entries_that_its_contexts_leave(name, monkeypatch):
    costs, reads = Searcher.costs, []

    def counting(node, values):
        reads.extend(3 ** len(set(factor.scope) - set(values)) for factor in node.factors if len(factor.scope) > 1)
        return costs(node, values)

    monkeypatch.setattr(Searcher, "costs", counting)
    metrics = solve(DENSE, name, runtime="agents").metrics
    assert metrics["nccc"] + metrics["setup"]["nccc"] == sum(reads) + 10 * 9 + 27  # and each table's least entry


@pytest.mark.parametrize("name", BY_HAND)
def test_counts_on_one_table(name):
    assert solve(PAIR, name, iterations=1, runtime="agents").metrics["nccc"] == BY_HAND[name]


@pytest.mark.parametrize(("name", "prices"), [("kopt", 3), ("dalo", 0)])
def test_a_group_moves_once_and_looks_again(name, prices):
    worst = np.unravel_index(PAIR.values.argmax(), (3, 3))
    result = solve(replace(PAIR, initial=np.array(worst)), name, parameters={"k": 2}, runtime="agents")
    assert result.metrics["nccc"] == SOLVING + MOVING + SOLVING + prices


def test_an_agent_counts_the_elimination_inside_it():
    assert solve(PAIR, "deqed-m", iterations=1, runtime="agents").metrics["nccc"] == 9 + 3


def checks_of(read, observe=None):
    class Reader(Agent):
        def on_start(self):
            self.values = {0: 0, 1: 0}
            read(self, self.constraints(0)[1])

    *_, last = Simulator(check_time=0.5)(PAIR, lambda net: Reader(net).run(observe), Settings(Clock()))
    metrics = last.metrics
    assert metrics["simulated_time"] == metrics["nccc"] / 2
    return metrics["nccc"]


@pytest.mark.parametrize(
    ("read", "checks"),
    [
        (lambda f: (f.scope, f.sizes, f.table.shape, f.given({0: 1}), repr(f)), 0),
        (lambda f: f.given({0: 1, 1: 2}).item(), 1),
        (lambda f: f.table[1, 2] + f.table[0][1] + f.table.item(3), 3),
        (lambda f: f.table[[0, 1], [2, 2]].sum(), 2),
        (lambda f: marginalize(f.given({0: 1})), 3),
        (lambda f: marginalize(combine(f, f.given({0: 1})), onto=0), 9 + 3),
        (lambda f: eliminate([f, f], [0]), 9),
        (lambda f: np.argmin(f.table[1]) + f.table.argmin() + max(f.table[:, 0]), 3 + 9 + 3),
        (lambda f: f.table.tolist(), 9),
    ],
)
def test_a_users_agent_is_counted_without_saying_anything(read, checks):
    assert checks_of(lambda _, factor: read(factor)) == checks


def test_an_agent_that_counts_by_hand_is_not_counted_twice():
    def read(agent, factor):
        for _ in range(3):
            marginalize(factor)
            agent.count_checks(10)
            marginalize(factor)

    assert checks_of(read) == 30


def test_the_observer_reads_for_nothing():
    def observe(agents, quiet):
        marginalize(agents[0].constraints(0)[1])
        return Progress()

    assert checks_of(lambda _, factor: marginalize(factor), observe) == 9


def read_all(graph, tables, unary, owned, previous, entries, stale, values):
    scopes = np.split(graph.edge_variable, graph.scope_start[1:-1])
    places = (np.ravel_multi_index(values[scope], graph.size[scope]) for scope in scopes)
    return math.fsum(tables[start + place] for start, place in zip(graph.table_start, places, strict=True)), 0.0


def priced_though_unchanged(steps):
    """A search remembers the price of a step that changes nothing, and that counts as reading every factor."""
    before = None
    for values, going_on in steps:
        Watched.reads += DENSE.factor_count * np.array_equal(values, before)
        before = values.copy()
        yield values, going_on
