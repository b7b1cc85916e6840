"""The pseudo-tree, by a depth-first search whose token passes between neighbours."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ringbound.agents.protocols.cliques import CliqueSurroundings
from ringbound.agents.protocols.forest import Fragments
from ringbound.agents.transport.messaging import Messenger
from ringbound.engine.arrays import Flags
from ringbound.engine.clock import Clock
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import Clique, JunctionTree

# For each ancestor that a subtree touches: its size, and its neighbours in that subtree.
Touched = dict[int, tuple[int, list[int]]]


@dataclass
class _OpenVariable:
    path: dict[int, int]  # the depth of this variable and of its ancestors
    parent: int | None
    untried: Iterator[int]
    touched: Touched
    below: set[int] = field(default_factory=set)
    children: list[int] = field(default_factory=list)


def depth_first(link: Messenger, part: Part, free: Flags, clock: Clock) -> JunctionTree:
    """The tree of `plan_pseudo_tree`. Each component elects its root, and all are searched side by side."""
    around = CliqueSurroundings(link, part, free)
    degree = {variable: len(row) for variable, row in around.neighbours.items()}
    degree |= around.tell_neighbours("degree", degree)
    degrees = np.array([degree.get(variable, 0) for variable in part.variable_ids.tolist()], np.int64)
    usable = free[part.graph.edge_variable]
    components = Fragments(link, part, part.variable_ids - (degrees << 32), usable, np.zeros(len(usable)))

    search = _DepthFirstSearch(around, degree)
    search.tokens.extend((root, {}) for root in part.variable_ids[components.leading()].tolist())
    while len(search.finished) < len(around.neighbours):
        clock.check()
        token = search.tokens.popleft() if search.tokens else link.take(search.channel)[1]
        search.go_on(search.enter(*token) if len(token) == 2 else search.come_back(*token))
    return around.tree(search.finished)


class _DepthFirstSearch:
    """A token going down is (variable, path), and one coming back is (parent, child, what its subtree touches)."""

    def __init__(self, around: CliqueSurroundings, degree: dict[int, int]) -> None:
        self.around, self.degree, self.channel = around, degree, around.link.channel("token")
        self.tokens = deque[tuple[Any, ...]]()
        self.visits: dict[int, _OpenVariable] = {}
        self.finished: list[Clique] = []

    def enter(self, variable: int, path: dict[int, int]) -> int:
        row = sorted(self.around.neighbours[variable], key=lambda other: (-self.degree[other], other))
        touched = {other: (self.around.size[other], [variable]) for other in row if other in path}
        self.visits[variable] = _OpenVariable(
            path, max(touched, key=path.__getitem__, default=None), iter(row), touched
        )
        path[variable] = len(path)
        return variable

    def come_back(self, variable: int, child: int, touched: Touched) -> int:
        visit = self.visits[variable]
        visit.children.append(child)
        visit.below.update(touched.pop(variable)[1])
        for ancestor, (size, neighbours) in touched.items():
            self.around.size[ancestor] = size
            if ancestor in visit.touched:
                neighbours += visit.touched[ancestor][1]
            visit.touched[ancestor] = size, neighbours
        return variable

    def go_on(self, variable: int) -> None:
        visit = self.visits[variable]
        following = next((v for v in visit.untried if v not in visit.path and v not in visit.below), None)
        if following is not None:
            self._pass(following, visit.path)
            return
        separator = sorted(visit.touched, key=visit.path.__getitem__, reverse=True)
        self.finished.append(Clique(variable, tuple(separator), visit.children))
        del visit.path[variable], self.visits[variable]
        if visit.parent is not None:
            self._pass(visit.parent, variable, visit.touched)

    def _pass(self, variable: int, *content: Any) -> None:
        link, host = self.around.link, self.around.host[variable]
        if host == link.me:
            self.tokens.append((variable, *content))
        else:
            link.post(host, self.channel, (variable, *content))
