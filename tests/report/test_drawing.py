"""The graphs that are drawn, against networkx and the algorithms, and the pictures' text and colours."""

import itertools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from ringbound import Model, Problem, UsageError, compare, draw, solve, wide
from ringbound.report import plots
from ringbound.studies import generators
from ringbound.studies.graphs import GRAPHS
from ringbound.verify.polytope import solve_lp

PROBLEM = generators.random(9, edges=15, domain=3)


def tree_of(graph):
    return nx.DiGraph([(p, v if p == u else u) for u, v, p in graph.edges(data="parent") if p is not None])


def test_the_forest_drops_the_edge_of_least_influence():
    problem = Problem.from_tables([2] * 3, [((0, 1), 5 * np.eye(2)), ((1, 2), np.eye(2)), ((0, 2), 3 * np.eye(2))])
    assert set(tree_of(GRAPHS["forest"](problem)).edges) == {(0, 1), (0, 2)}


def test_every_constraint_lies_along_one_branch_of_both_trees():
    for show in ("pseudo-tree", "junction-tree"):
        tree = tree_of(graph := GRAPHS[show](PROBLEM))
        assert nx.is_arborescence(tree) and len(tree) == 9
        for one, other in map(PROBLEM.scope, range(PROBLEM.factor_count)):
            assert nx.has_path(tree, one, other) or nx.has_path(tree, other, one)
    assert graph.graph["title"].endswith(f"width {solve(PROBLEM, 'gdl').statistics['width']}")


@pytest.mark.parametrize("show", GRAPHS)
def test_names_stay_text_and_apart_and_owners_have_colours(show):
    model, names = Model("$x^$"), ["$\\frac{$", "_a", "<b>", "d\ne", "alone"]
    for name, owner in zip(names, "ppqqr", strict=True):
        model.variable(name, range(2), owner=owner)
    model.add(names[:3], wide.cardinality({1: (1, 2)}), name="count")
    model.add(names[2:4], np.eye(2))
    model.add(names[2:4], np.eye(2))
    figure = draw(model.problem(), show)
    assert figure._repr_png_().startswith(b"\x89PNG")
    texts = {text.get_text().split("\n")[0]: text for text in figure.axes[0].texts}
    colours = [texts[name.replace("\n", "\\n")].get_bbox_patch().get_facecolor() for name in names]
    assert colours[0] == colours[1] != colours[2] == colours[3] != colours[4]
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in texts.values()]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


@pytest.mark.parametrize("show", GRAPHS)
def test_nothing_to_draw_and_too_much(show):
    assert not draw(Problem.from_tables([], []), show).axes[0].texts
    with pytest.raises(UsageError, match="too large to draw: it has 601 variables"):
        draw(Problem.from_tables([2] * 601, []), show)


def test_a_result_shows_values_and_broken_constraints():
    problem = Problem.from_tables([2] * 3, [((0, 1), [[np.inf, 0], [0, 0]]), ((1, 2), np.eye(2))])
    legend = draw(problem, result={"0": 0, "1": 0, "2": 1}).legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["broken constraint", "value 0", "value 1"]


def test_the_command(ringbound):
    Path("result.json").write_text(ringbound("solve examples/sensors.yaml -a gdl --json").out)
    outcome = ringbound("draw examples/sensors.yaml --show forest --result result.json -o forest.svg --json")
    assert json.loads(outcome.out)["file"] == "forest.svg" and "value morning" in Path("forest.svg").read_text()
    for wrong in ("frustrated.wcsp --result result.json -o a.png", "sensors.yaml --show tree -o a.png"):
        assert ringbound(f"draw examples/{wrong}").code == 2 and not Path("a.png").exists()


def test_ten_algorithms_differ_in_colour_and_marker_and_bounds_are_shown_against_the_lp():
    comparison = compare(PROBLEM, [f"{label}=mplp" for label in "abcdefghij"], iterations=2, optimum_time=0)
    lp = solve_lp(PROBLEM).bound
    assert comparison.figure(lp=True).panels[0].series[-1].y == [pytest.approx(lp)]
    figure = comparison.figure(measure="bound", lp=True)
    assert figure.panels[0].series[0].y[-1] == pytest.approx(lp - comparison.runs[0].result.bound)
    handles = plots.draw(figure).legends[0].legend_handles[:10]
    assert len({h.get_color() for h in handles}) == len({h.get_marker() for h in handles}) == 10
