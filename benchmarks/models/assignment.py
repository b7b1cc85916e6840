"""Assignment under capacities: 100 jobs on 8 machines, where a cheap machine takes more of its capacity."""

import random

JOBS, MACHINES = range(100), range(8)


def data(seed):
    r = random.Random(seed)
    loads = [[r.randint(5, 40) for _ in MACHINES] for _ in JOBS]
    costs = [[50 - load + r.randint(0, 20) for load in row] for row in loads]
    return costs, loads, [int(0.8 * sum(row[k] for row in loads) / len(MACHINES)) for k in MACHINES]


def ringbound_model(costs, loads, capacities):
    from ringbound import Model, wide

    m = Model("assignment")
    x = m.variables([f"job{j}" for j in JOBS], MACHINES)
    for j in JOBS:
        m.add(x[j], costs[j])
    for k in MACHINES:
        m.require(x, wide.weighted_sum([{k: loads[j][k]} for j in JOBS], at_most=capacities[k]))
    return m


def cpsat_model(costs, loads, capacities):
    from ortools.sat.python import cp_model

    m = cp_model.CpModel()
    x = [[m.new_bool_var("") for _ in MACHINES] for _ in JOBS]
    for j in JOBS:
        m.add_exactly_one(x[j])
    for k in MACHINES:
        m.add(sum(loads[j][k] * x[j][k] for j in JOBS) <= capacities[k])
    m.minimize(sum(costs[j][k] * x[j][k] for j in JOBS for k in MACHINES))
    return m
