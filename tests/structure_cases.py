"""Small problems for each bound that comes from structure, with whole, decimal and other costs by turns."""

import itertools
import math

import networkx as nx
import numpy as np

from ringbound import Problem


def _problem(seed, sizes, tables):
    sign = (1, -1)[seed // 3 % 2]
    tables = [(scope, sign * np.asarray(table, float) / (1, 100, math.pi)[seed % 3]) for scope, table in tables]
    return Problem.from_tables(sizes, tables, sense="min" if sign > 0 else "max")


def conflicts(seed):
    """The heaviest set of values without a conflict. The first value of each variable saves nothing, and has none."""
    rng, sizes = np.random.default_rng(seed), [2, 2, 3] * 4
    tables = [((v,), -np.arange(size) * rng.integers(1, 50)) for v, size in enumerate(sizes)]
    for pair in itertools.combinations(range(len(sizes)), 2):
        table = np.where(rng.random([sizes[v] for v in pair]) < 0.4, np.inf, 0)
        table[0, :] = table[:, 0] = 0
        tables.append((pair, table))
    return _problem(seed, sizes, tables)


def spin_glass(seed, size=12, edges=66, fields=30):
    rng, pairs = np.random.default_rng(seed), nx.gnm_random_graph(size, edges, seed).edges
    tables = [(pair, rng.integers(-50, 50) * np.eye(2) + rng.integers(1 + fields // 6, size=(2, 2))) for pair in pairs]
    return _problem(seed, [2] * size, tables + [((v,), rng.integers(1 + fields, size=2)) for v in range(size)])


def assignment(seed, size=5):
    """Quadratic assignment, in which odd seeds forbid some more pairs."""
    rng = np.random.default_rng(seed)
    flow, distance, own = rng.integers(10, size=(3, size, size))
    tables = [((v,), 4 * own[v] - 20) for v in range(size)]
    for pair in itertools.combinations(range(size), 2):
        barred = np.eye(size, dtype=bool) | (rng.random((size, size)) < 0.15 * (seed % 2))
        tables.append((pair, np.where(barred, np.inf, flow[pair] * distance)))
    return _problem(seed, [size] * size, tables)


def colouring(seed, size=9):
    """Equal colours cost something, and now and then they are forbidden."""
    rng, pairs = np.random.default_rng(seed), nx.gnm_random_graph(size, 3 * size, seed).edges
    prices = np.where(rng.random(len(pairs)) < 0.1 * (seed % 4), np.inf, rng.integers(5, 20, len(pairs)))
    tables = [(pair, np.where(np.eye(3), price, 0)) for pair, price in zip(pairs, prices, strict=True)]
    return _problem(seed, [3] * size, tables + [((v,), rng.integers(4, size=3)) for v in range(size)])
