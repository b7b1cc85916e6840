"""A problem's graph, and the trees that algorithms build on it, as networkx graphs for drawing.

A node is a variable's index, or ("constraint", index) for a constraint on three variables or more. Every node has a
`label`. The edges of a tree have the `parent` among their ends, and other edges have none. `constraints` lists those
that an edge or a node stands for.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import networkx as nx

from ringbound.engine.network import Network
from ringbound.engine.patterns.forest import spanning_forest
from ringbound.engine.patterns.junction import junction_tree, pseudo_tree
from ringbound.engine.problem import Problem
from ringbound.engine.problem.expansion import expanded
from ringbound.engine.problem.graph import FROM_CHILD, TO_PARENT
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import JunctionTree
from ringbound.errors import TooLargeError
from ringbound.formats.writing import constraint_names

MOST_VARIABLES, _MOST_NODES, _MOST_LINES = 600, 1500, 20_000
_NAMES_IN_A_CLIQUE = 5


def constraint_graph(problem: Problem) -> Any:
    graph = _variables(problem)
    names = constraint_names(problem, (diagram.name for diagram in problem.diagrams))
    for constraint, scope in _scopes(problem):
        if len(scope) == 2:
            graph.add_edge(*scope)
            graph.edges[scope].setdefault("constraints", []).append(constraint)
        else:
            graph.add_node(node := ("constraint", constraint), label=names[constraint], constraints=[constraint])
            graph.add_edges_from((node, variable) for variable in scope)
    _require_few(graph.number_of_nodes(), _MOST_NODES, "variables and constraints on three or more")
    graph.graph["title"] = "constraint graph"
    return graph


def forest(problem: Problem) -> Any:
    """The spanning forest of BMS and QR, within the constraint graph."""
    graph, net = constraint_graph(problem), _network(problem)
    roles = spanning_forest(net).role
    for factor, constraint in enumerate(net.part.factor_ids.tolist()):
        edges = slice(*net.graph.scope_start[factor : factor + 2])
        role_of = dict(zip(net.graph.edge_variable[edges].tolist(), roles[edges].tolist(), strict=True))
        (parent,) = (variable for variable, role in role_of.items() if role == FROM_CHILD)
        if len(role_of) > 2:
            graph.add_edge(parent, node := ("constraint", constraint), parent=parent)
            parent = node
        graph.add_edges_from(((parent, v) for v, role in role_of.items() if role == TO_PARENT), parent=parent)
    cut = sum(parent is None for *_, parent in graph.edges(data="parent"))
    graph.graph |= {"title": f"spanning forest, {cut:,} of {graph.number_of_edges():,} edges cut", "others": "cut"}
    return graph


def pseudo(problem: Problem) -> Any:
    """The pseudo-tree of DPOP and the searches. Each other edge joins a variable to one of its ancestors."""
    tables = _as_tables(problem)
    graph, tree = _variables(tables), pseudo_tree(_network(tables))
    for constraint, scope in _scopes(tables):
        for pair in nx.complete_graph(scope).edges:
            graph.add_edge(*pair)
            graph.edges[pair].setdefault("constraints", []).append(constraint)
    graph.graph["others"] = "back edge"
    return _with_tree(graph, tree, "pseudo-tree")


def junction(problem: Problem) -> Any:
    """The junction tree of GDL. A clique has the variable that is eliminated there, and below it the separator."""
    tables = _as_tables(problem)
    graph, tree = _variables(tables), junction_tree(_network(tables), math.inf)
    for variable, separator, _ in tree.cliques:
        names, hidden = [tables.variables[v] for v in separator[:_NAMES_IN_A_CLIQUE]], separator[_NAMES_IN_A_CLIQUE:]
        graph.nodes[variable]["separator"] = names + [f"+{len(hidden)}"] * bool(hidden)
    return _with_tree(graph, tree, "junction tree")


GRAPHS: dict[str, Callable[[Problem], Any]] = {
    "graph": constraint_graph,
    "forest": forest,
    "pseudo-tree": pseudo,
    "junction-tree": junction,
}


def _with_tree(graph: Any, tree: JunctionTree, title: str) -> Any:
    graph.add_edges_from((c.parent, c.variable, {"parent": c.parent}) for c in tree.cliques if c.parent is not None)
    graph.graph["title"] = f"{title} of width {tree.width}"
    return graph


def _variables(problem: Problem, what: str = "variables") -> Any:
    _require_few(problem.variable_count, MOST_VARIABLES, what)
    _require_few(problem.constraint_count, _MOST_LINES, "constraints")
    _require_few(sum(len(scope) for _, scope in _scopes(problem)), 2 * _MOST_LINES, "ends of constraints")
    graph = nx.Graph()
    graph.add_nodes_from((variable, {"label": name}) for variable, name in enumerate(problem.variables))
    return graph


def _as_tables(problem: Problem) -> Problem:
    """What elimination works on."""
    _variables(problem)
    _variables(tables := expanded(problem), "variables, with the hidden ones of its wide constraints")
    return tables


def _scopes(problem: Problem) -> Iterator[tuple[int, Sequence[int]]]:
    scopes = [*map(problem.scope, range(problem.factor_count)), *(diagram.scope for diagram in problem.diagrams)]
    return ((constraint, scope) for constraint, scope in enumerate(scopes) if len(scope) > 1)


def _network(problem: Problem) -> Network:
    return Network(Part.whole(problem), problem=problem)


def _require_few(count: int, most: int, what: str) -> None:
    if count > most:
        raise TooLargeError(
            f"this problem is too large to draw: it has {count:,} {what}, and a picture holds {most:,}. "
            "`ringbound info` describes it in numbers"
        )
