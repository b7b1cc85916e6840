"""Covering: which of 300 sites get a station, if each of 400 homes needs two nearby and close stations interfere."""

import itertools
import math
import random


def data(seed):
    r = random.Random(seed)
    sites, homes = ([(r.random(), r.random()) for _ in range(count)] for count in (300, 400))
    nearest = [sorted(range(len(sites)), key=lambda k: math.dist(sites[k], home))[:14] for home in homes]
    pairs = itertools.combinations(range(len(sites)), 2)
    close = [(a, b) for a, b in pairs if math.dist(sites[a], sites[b]) < 0.025]
    return [r.randint(20, 40) for _ in sites], [r.sample(row, 9) for row in nearest], close


def ringbound_model(prices, reach, close):
    from ringbound import Model, wide

    m = Model("stations")
    x = m.variables([f"site{k}" for k in range(len(prices))], [0, 1])
    for site, price in zip(x, prices, strict=True):
        m.add(site, [0, price])
    for row in reach:
        m.require([x[k] for k in row], wide.count(1, at_least=2))
    for a, b in close:
        m.require([x[a], x[b]], lambda p, q: p + q < 2)
    return m


def cpsat_model(prices, reach, close):
    from ortools.sat.python import cp_model

    m = cp_model.CpModel()
    x = [m.new_bool_var("") for _ in prices]
    for row in reach:
        m.add(sum(x[k] for k in row) >= 2)
    for a, b in close:
        m.add_at_most_one(x[a], x[b])
    m.minimize(sum(price * site for price, site in zip(prices, x, strict=True)))
    return m
