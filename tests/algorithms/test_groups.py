"""The groups of all leaders, against their definitions on every small graph."""

import itertools

import networkx as nx
import numpy as np
import pytest
from local_optima import allowed_sets, figure_1

from ringbound import Problem
from ringbound.algorithms.local_search import groups
from ringbound.algorithms.local_search.groups import GroupShape, groups_led_by
from ringbound.engine.clock import Clock
from ringbound.engine.problem.part import Part
from ringbound.errors import TooLargeError


def small_graphs():
    for graph in itertools.takewhile(lambda graph: len(graph) <= 6, nx.graph_atlas_g()):
        yield graph, Problem.from_tables([2] * len(graph), [(edge, np.eye(2)) for edge in graph.edges])


def led(problem, **criterion):
    found = groups_led_by(
        np.arange(problem.variable_count), Part.whole(problem).graph, GroupShape(**criterion), Clock()
    )
    return [
        (leader, found.members[found.start[g] : found.start[g + 1]].tolist()) for g, leader in enumerate(found.leader)
    ]


def test_figure_1_has_the_four_groups_that_the_paper_lists():
    assert led(figure_1(), t=1) == [(0, [0, 1, 3]), (1, [0, 1, 4]), (3, [0, 2, 3, 4]), (4, [1, 3, 4, 5])]


def test_each_maximal_ball_has_one_leader():
    for (_, problem), t in itertools.product(small_graphs(), range(3)):
        balls = set(map(frozenset, allowed_sets(problem, t=t)))
        maximal = sorted(sorted(ball) for ball in balls if not any(ball < other for other in balls))
        assert sorted(members for _, members in led(problem, t=t)) == maximal


def test_each_connected_set_has_one_leader_at_its_centre():
    for (graph, problem), k in itertools.product(small_graphs(), range(1, 6)):
        sets = [list(nodes) for nodes in itertools.combinations(graph, k) if nx.is_connected(graph.subgraph(nodes))]
        sets += [sorted(component) for component in nx.connected_components(graph) if len(component) < k]
        found = led(problem, k=k)
        assert sorted(members for _, members in found) == sorted(sets)
        assert k != 4 or all(leader == min(nx.center(graph.subgraph(members))) for leader, members in found)


def test_too_many_groups_are_refused(monkeypatch):
    monkeypatch.setattr(groups, "MOST_MEMBERS", 10)
    with pytest.raises(TooLargeError, match="3-size groups"):
        led(figure_1(), k=3)
