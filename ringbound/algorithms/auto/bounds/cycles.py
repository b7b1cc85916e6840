"""Searching for the short cycles whose factors disagree most."""

import math

import numpy as np

from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.problem.graph import Graph, arity_of, factor_of, first_edge, size_of, value_start

MAX_DEPTH = 4  # a longer cycle needs many triangles for its gain; Boolean problems have `long_cycles` for those
MAX_LENGTH = 2 * MAX_DEPTH + 1


@kernel
def frustrated_cycles(
    graph: Graph,
    tables_: Floats,
    held_: Floats,
    roots: Ints,
    reach: int,
    largest: int,
    seed: int,
    gains: Floats,
    cycles: Ints,
) -> None:
    """For each root, the cycles through it that promise the most gain per triangle, from a random breadth-first tree.

    `tables_` and `held_` are what factors and variables hold, each less its minimum, so a cycle's gain is the least
    cost round it. The search looks at `reach` factors. A row of `cycles` starts with the root and is padded with -1.
    """
    g, tables, held = raw(graph), raw(tables_), raw(held_)
    place = np.full(len(graph.size), -1, np.int64)
    queue, parent, depth, branch = np.empty((4, reach + 1), np.int64)
    # For each variable reached: the least cost of the tree's path to it, by the root's value and its own.
    paths, step = np.empty((reach + 1) * largest * largest), np.empty(largest * largest)
    closing_gain, closing_ends, keep = np.empty(reach), np.empty((reach, 2), np.int64), len(gains) // len(roots)
    for row in range(len(roots)):
        root, head, tail, looked, found = roots[row], 0, 1, 0, 0
        rows = size_of(g, root)
        queue[0], depth[0], branch[0], place[root] = root, 0, 0, 0
        for a in range(rows):
            for b in range(rows):
                paths[a * rows + b] = held[value_start(g, root) + a] if a == b else math.inf
        while head < tail and looked < reach:
            variable = queue[head]
            first, degree = g.incident_start[variable], g.incident_start[variable + 1] - g.incident_start[variable]
            turn = int(uniform(seed, root, variable) * degree)
            # The root leaves most of the search for the factors that can close a cycle.
            for k in range(min(degree, reach - looked if head else int(math.sqrt(2 * reach)))):
                edge = g.incident[first + (k + turn) % degree]
                factor, looked = factor_of(g, edge), looked + 1
                forwards = edge == first_edge(g, factor)
                neighbour = g.edge_variable[edge + 1 if forwards else edge - 1]
                seen = place[neighbour]
                closes = seen > head > 0 and branch[seen] != branch[head]
                if arity_of(g, factor) != 2 or not (closes or (seen < 0 and depth[head] < MAX_DEPTH)):
                    continue
                middle, columns = size_of(g, variable), size_of(g, neighbour)
                strides = (columns, 1) if forwards else (1, middle)
                path, table = paths[head * largest * largest :], shifted(tables, g.table_start[factor])
                _extend(path, table, strides, rows, middle, columns, step)
                if closes:
                    gain = math.inf
                    for entry in range(rows * columns):
                        cost = step[entry] + paths[seen * largest * largest + entry]
                        gain = min(gain, cost - held[value_start(g, root) + entry // columns])
                    closing_gain[found] = gain / (depth[head] + depth[seen] - 1)
                    closing_ends[found, 0], closing_ends[found, 1], found = head, seen, found + 1
                    continue
                for a in range(rows):
                    for c in range(columns):
                        own = held[value_start(g, neighbour) + c]
                        paths[tail * largest * largest + a * columns + c] = step[a * columns + c] + own
                queue[tail], parent[tail], depth[tail], place[neighbour] = neighbour, head, depth[head] + 1, tail
                branch[tail] = branch[head] if head else tail
                tail += 1
            head += 1

        for slot in range(row * keep, row * keep + min(keep, found)):
            best = 0
            for k in range(found):
                best = k if closing_gain[k] > closing_gain[best] else best
            gains[slot], closing_gain[best] = closing_gain[best], -1.0
            one, other = closing_ends[best, 0], closing_ends[best, 1]
            cycle, length = cycles[slot * MAX_LENGTH :], depth[one] + depth[other] + 1
            cycle[0] = root
            while one:
                cycle[depth[one]], one = queue[one], parent[one]
            while other:
                cycle[length - depth[other]], other = queue[other], parent[other]
        for k in range(tail):
            place[queue[k]] = -1


def _extend(
    path: Floats, table: Floats, strides: tuple[int, int], rows: int, middle: int, columns: int, out: Floats
) -> None:
    """The min-plus product of a path's costs and a factor's table."""
    for a in range(rows):
        for c in range(columns):
            least = math.inf
            for b in range(middle):
                cost = path[a * middle + b] + table[b * strides[0] + c * strides[1]]
                least = cost if cost < least else least
            out[a * columns + c] = least
