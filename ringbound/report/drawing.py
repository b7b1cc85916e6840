"""Pictures of a problem's graph and trees."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import require_problem
from ringbound.engine.problem.result import Result
from ringbound.errors import UsageError, look_up
from ringbound.report.plots import COLOURS, add_legend, new_canvas, styled, write
from ringbound.report.text import plain
from ringbound.studies.graphs import GRAPHS

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

Places = dict[Any, tuple[float, float]]  # in inches

_LONGEST_SIDE = 36  # inches; a larger drawing is scaled down, with its text
_LONGEST_NAME = 18
_FONT_SIZE, _INCHES_PER_LETTER = 8, 0.07
_MOST_IN_THE_LEGEND = 20
_PLAIN, _LINE, _FAINT, _BROKEN = "#DCE6F0", "#333333", "#9A9A9A", "#E00000"


def draw(
    problem: Problem, show: str = "graph", result: Result | Mapping[str, Hashable] | None = None
) -> "matplotlib.figure.Figure":
    """A picture of the problem, which a notebook shows by itself, and whose `savefig` writes a file.

    - `show`: "graph", "forest", "pseudo-tree" or "junction-tree".
    - `result`: a result or an assignment. Variables are then coloured by their values, and not by their owners.
    """
    require_problem(problem)
    graph = look_up("picture", show, GRAPHS)(problem)
    assignment = result.assignment if isinstance(result, Result) else result
    if result is not None and assignment is None:
        raise UsageError("the result has no assignment to colour by")
    kind, groups = _groups(problem, assignment)
    colour_of = _colours(list(dict.fromkeys(groups)))
    broken = set() if assignment is None else _broken(problem, assignment)
    labels = {node: _label(details) for node, details in graph.nodes.items()}
    widest = _INCHES_PER_LETTER * max((len(line) for text in labels.values() for line in text.split("\n")), default=0)
    places = _by_distance(graph, widest) if show.lower() == "graph" else _by_depth(graph, widest)
    width, height = np.max([(0, 0), *places.values()], axis=0) + np.array([widest + 0.8, 0.8])
    scale = min(1, _LONGEST_SIDE / max(width, height))
    with styled():
        canvas = new_canvas((max(width * scale, 4.5), height * scale + 0.4))
        axes = canvas.add_subplot()
        axes.set(xlim=(-widest / 2 - 0.4, width - widest / 2 - 0.4), ylim=(height - 0.4, -0.4))
        axes.set_axis_off()
        keys = _draw_edges(axes, graph, places, broken)
        for node, text in labels.items():
            is_variable = isinstance(node, int)
            box = {
                "boxstyle": "round,pad=0.35" if is_variable else "square,pad=0.25",
                "facecolor": (colour_of[groups[node]] if node < len(groups) else _PLAIN) if is_variable else "white",
                "edgecolor": _BROKEN if broken.intersection(graph.nodes[node].get("constraints", ())) else _LINE,
                "linewidth": 0.7 * scale,
            }
            look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": _FONT_SIZE * scale, "bbox": box}
            axes.text(*places[node], text, parse_math=False, in_layout=False, **look)
        if len(colour_of) <= _MOST_IN_THE_LEGEND:
            swatch = {"marker": "s", "markersize": 9, "linestyle": "none", "markeredgecolor": _LINE}
            keys += [(f"{kind} {group}", swatch | {"color": colour}) for group, colour in colour_of.items()]
        title = graph.graph["title"] + f", coloured by {kind}" * bool(groups)
        write(
            axes.set_title(""), f"{problem.name}: {title}" if problem.name else title, int(canvas.get_figwidth() * 13)
        )
        add_legend(canvas, keys)
    return canvas


def _groups(problem: Problem, assignment: Mapping[str, Hashable] | None) -> tuple[str, list[Hashable]]:
    """What colours each variable. Owners do only if one of them has several."""
    if assignment is not None:
        return "value", list(problem.labelled(problem.positions(assignment)).values())
    owners = [] if problem.owners is None else problem.owners.tolist()
    if len(set(owners)) == len(owners):
        return "", []
    return "owner", [problem.agents[owner] if problem.agents else owner for owner in owners]


def _colours(groups: Sequence[Hashable]) -> dict[Hashable, Any]:
    """Pale, so that black names can be read on them."""
    from matplotlib.colors import hsv_to_rgb, to_rgb

    count = len(groups)
    hues = (hsv_to_rgb((place * 0.382 % 1, 1, 1 - 0.2 * (place % 3))) for place in range(count))
    full = map(to_rgb, COLOURS) if count <= len(COLOURS) else hues
    in_order = sorted(groups, key=lambda group: (0, group) if isinstance(group, int | float) else (1, str(group)))
    return {group: tuple(0.5 + np.array(colour) / 2) for group, colour in zip(in_order, full, strict=False)}


def _broken(problem: Problem, assignment: Mapping[str, Hashable]) -> set[int]:
    """The constraints that forbid the assignment."""
    chosen = problem.positions(assignment)
    entries = [problem.table(f)[tuple(chosen[list(problem.scope(f))])] for f in range(problem.factor_count)]
    paths = (
        layers.path(chosen[list(d.scope)].tolist()) for d, layers in zip(problem.diagrams, problem.layers, strict=True)
    )
    return {constraint for constraint, entry in enumerate([*entries, *paths]) if np.isinf(entry).any()}


def _label(details: Mapping[str, Any]) -> str:
    def short(name: str) -> str:
        name, half = plain(name), _LONGEST_NAME // 2
        return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"

    separator = list(map(short, details.get("separator", ())))
    return "\n".join([short(details["label"]), *(", ".join(separator[k : k + 3]) for k in range(0, len(separator), 3))])


def _by_distance(graph: Any, widest: float) -> Places:
    """Each component is laid out by the lengths of its shortest paths, and they are set in rows, the largest first."""
    gap = 0.45 + widest / 2
    row_width, places = 1.6 * gap * math.sqrt(len(graph)), Places()
    left = top = bottom = 0.0
    for nodes in sorted(nx.connected_components(graph), key=len, reverse=True):
        component = nx.convert_node_labels_to_integers(graph.subgraph(nodes), label_attribute="node")
        start = nx.spring_layout(component, seed=0, iterations=30)
        points = np.array(list(nx.kamada_kawai_layout(component, pos=start).values()))
        points = _pushed_apart((points + 1) * 0.7 * gap * math.sqrt(len(nodes)), np.array([widest + 0.2, 0.32]))
        points -= points.min(axis=0)
        if left and left + points[:, 0].max() > row_width:
            left, top = 0.0, bottom + 0.5
        places |= {
            node: (left + x, top + y) for (_, node), (x, y) in zip(component.nodes(data="node"), points, strict=True)
        }
        left, bottom = left + points[:, 0].max() + widest + 0.4, max(bottom, top + points[:, 1].max())
    return places


def _pushed_apart(points: Any, room: Any) -> Any:
    """Move labels that need this much width and height off each other."""
    points = points / room + np.random.default_rng(0).normal(0, 1e-3, points.shape)
    for _ in range(100):
        offsets = points[:, None] - points
        distances = np.abs(offsets).max(axis=2) + np.eye(len(points))
        if distances.min() > 0.9:
            break
        points += 0.5 * (offsets * (np.maximum(1 - distances, 0) / distances)[..., None]).sum(axis=1)
    return points * room


def _by_depth(graph: Any, widest: float) -> Places:
    """Subtrees stand as close as their outlines allow, and each parent above the middle of its children."""
    tree = nx.DiGraph()
    tree.add_nodes_from(graph)
    tree.add_edges_from((p, v if p == u else u) for u, v, p in graph.edges(data="parent") if p is not None)
    tree.add_edges_from([("top", root) for root, parents in tree.in_degree if not parents])
    tree.add_node("top")
    offset, outline = dict[Any, float](), dict[Any, list[tuple[float, float]]]()  # the leftmost and rightmost by depth
    for node in nx.dfs_postorder_nodes(tree, "top"):
        joint: list[tuple[float, float]] = []
        for child in tree[node]:
            offset[child] = max((a[1] - b[0] + 1 for a, b in zip(joint, outline[child], strict=False)), default=0)
            own = [(left + offset[child], right + offset[child]) for left, right in outline.pop(child)]
            joint = [((a or b)[0], (b or a)[1]) for a, b in itertools.zip_longest(joint, own)]
        middle = sum(joint[0]) / 2 if joint else 0
        offset |= {child: offset[child] - middle for child in tree[node]}
        outline[node] = [(0, 0), *((left - middle, right - middle) for left, right in joint)]
    step, level = widest + 0.25, 0.8 if nx.get_node_attributes(graph, "separator") else 0.5
    places: Places = {"top": (-min(left for left, _ in outline["top"]) * step, -level)}
    for parent, child in nx.bfs_edges(tree, "top"):
        places[child] = places[parent][0] + offset[child] * step, places[parent][1] + level
    return {node: places[node] for node in graph}


def _draw_edges(axes: "Axes", graph: Any, places: Places, broken: set[int]) -> list[tuple[str, dict[str, Any]]]:
    """Edges outside a tree are dashed and bent, or they would hide behind it. Returns the legend's keys."""
    from matplotlib.collections import LineCollection

    others, crowding = graph.graph.get("others"), min(1, math.sqrt(150 / max(graph.number_of_edges(), 1)))
    looks: dict[str, dict[str, Any]] = {
        "tree edge" if others else "": {"color": _LINE, "linewidth": 1.2 if others else 0.2 + 0.7 * crowding},
        str(others): {"color": _FAINT, "linewidth": 0.2 + 0.7 * crowding, "linestyle": "--", "zorder": 1},
        "broken constraint": {"color": _BROKEN, "linewidth": 2},
    }
    lines, along = {key: list[Any]() for key in looks}, np.linspace(0, 1, 17)[:, None]
    for one, other, details in graph.edges(data=True):
        start, end = (np.array(place) for place in sorted((places[one], places[other]), key=lambda place: place[::-1]))
        is_outside = bool(others) and details.get("parent") is None
        normal = (end - start)[::-1] * (1, -1)
        bend = is_outside * 0.33 * np.tanh(np.linalg.norm(normal) / 2) * normal / np.linalg.norm(normal)
        constraints = (
            c for owner in (details, graph.nodes[one], graph.nodes[other]) for c in owner.get("constraints", ())
        )
        key = (
            "broken constraint"
            if broken.intersection(constraints)
            else str(others)
            if is_outside
            else next(iter(looks))
        )
        lines[key].append(start + along * (end - start) + 4 * along * (1 - along) * bend)
    for key, look in looks.items():
        axes.add_collection(LineCollection(lines[key], clip_on=False, **look), autolim=False)
    return [(key, look) for key, look in looks.items() if key and lines[key]]
