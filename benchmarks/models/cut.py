"""A weighted max-cut on 50 nodes with one count: slack for odd seeds, and for even ones an exact split of 20 and 30."""

import itertools
import random

N = 50


def data(seed):
    r = random.Random(seed)
    return {pair: r.randint(1, 9) for pair in itertools.combinations(range(N), 2) if r.random() < 0.3}, (
        0,
        40,
    ) if seed % 2 else (20, 20)


def ringbound_model(edges, limits):
    from ringbound import Model, wide

    m = Model("cut")
    x = m.variables([f"x{i}" for i in range(N)], [0, 1])
    for (i, j), w in edges.items():
        m.add([x[i], x[j]], lambda a, b: w * (a == b))
    m.require(x, wide.count(1, at_least=limits[0], at_most=limits[1]))
    return m


def cpsat_model(edges, limits):
    from ortools.sat.python import cp_model

    m, cost = cp_model.CpModel(), []
    x = [m.new_bool_var("") for _ in range(N)]
    for (i, j), w in edges.items():
        same = m.new_bool_var("")
        m.add_bool_or([x[i], x[j], same])
        m.add_bool_or([~x[i], ~x[j], same])
        cost.append(w * same)
    m.add_linear_constraint(sum(x), *limits)
    m.minimize(sum(cost))
    return m
