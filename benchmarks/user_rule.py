"""Rules defined outside the package against hand-written Numba loops that make the same updates."""

import itertools
import math

import numba
import numpy as np
from harness import SIZES, best_seconds, random_problem

from ringbound import combine, marginalize, rule
from ringbound.engine.network import Network
from ringbound.engine.patterns.context import cost_scale
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.problem.part import Part


@rule(site="factor")
def handshake(factor, variables):
    first, second = variables
    joint = combine(factor, first, second)
    right = marginalize(joint - marginalize(joint, onto=first) / 2, onto=second)
    return [marginalize(joint - right, onto=first), right]


@numba.njit
def by_hand(pairs, tables, moved, held):
    size = tables.shape[1]
    joint, left, right = np.empty((size, size)), np.empty(size), np.empty(size)
    for factor in range(len(pairs)):
        first, second = pairs[factor, 0], pairs[factor, 1]
        for b in range(size):
            right[b] = np.inf
        for a in range(size):
            own, best = moved[factor, 0, a] + held[first, a], np.inf
            for b in range(size):
                joint[a, b] = tables[factor, a, b] + own + moved[factor, 1, b] + held[second, b]
                best = min(best, joint[a, b])
            left[a] = best / 2
        for a in range(size):
            for b in range(size):
                right[b] = min(right[b], joint[a, b] - left[a])
        for a in range(size):
            best = np.inf
            for b in range(size):
                best = min(best, joint[a, b] - right[b])
            moved[factor, 0, a] += held[first, a] - best
            moved[factor, 1, a] += held[second, a] - right[a]
            held[first, a], held[second, a] = best, right[a]


@rule(site="factor")
def smooth(factor, variables, context, velocities, *, momentum=0.2):
    joint, temperature = combine(factor, *variables), context.scale / (10 + context.iteration)
    steps = [marginalize(joint, onto=v, temperature=temperature) / 2 - v for v in variables]
    velocities = [old * momentum + step * 0.7 for old, step in zip(velocities, steps, strict=True)]
    return [v + velocity for v, velocity in zip(variables, velocities, strict=True)], velocities


@numba.njit
def smooth_by_hand(pairs, tables, moved, held, velocities, temperature):
    size, coldness = tables.shape[1], 1 / temperature
    joint, least, total = np.empty((size, size)), np.empty((2, size)), np.empty((2, size))
    for factor in range(len(pairs)):
        first, second = pairs[factor, 0], pairs[factor, 1]
        for a in range(size):
            least[0, a] = least[1, a] = np.inf
            total[0, a] = total[1, a] = 0.0
        for a in range(size):
            own = moved[factor, 0, a] + held[first, a]
            for b in range(size):
                joint[a, b] = tables[factor, a, b] + own + moved[factor, 1, b] + held[second, b]
                least[0, a], least[1, b] = min(least[0, a], joint[a, b]), min(least[1, b], joint[a, b])
        for a in range(size):
            for b in range(size):
                total[0, a] += math.exp((least[0, a] - joint[a, b]) * coldness)
                total[1, b] += math.exp((least[1, b] - joint[a, b]) * coldness)
        for side in range(2):
            variable = pairs[factor, side]
            for a in range(size):
                step = (least[side, a] - temperature * math.log(total[side, a])) / 2 - held[variable, a]
                velocity = velocities[factor, side, a] = 0.2 * velocities[factor, side, a] + 0.7 * step
                held[variable, a] += velocity
                moved[factor, side, a] -= velocity


def compare(update, variables, constraints, size):
    problem = random_problem(variables, constraints, size)
    net = Network(Part.whole(problem))
    # The hand-written loop gets its factors already sorted into the order of the sweep.
    order = np.argsort(net.link.factor_colours(net.part), kind="stable")
    pairs = problem.scope_variables.reshape(-1, 2)[order].astype(np.uint64)
    tables = problem.values[problem.table_start[order, None] + np.arange(size**2)].reshape(-1, size, size)
    state = pairs, tables, np.zeros((constraints, 2, size)), np.zeros((variables, size))
    velocities, temperatures = np.zeros_like(state[2]), (cost_scale(net) / k for k in itertools.count(10))

    def loop():
        return by_hand(*state) if update is handshake else smooth_by_hand(*state, velocities, next(temperatures))

    seconds = best_seconds(loop, lambda: sweep(net, update), rounds=20 if constraints < 100_000 else 8)
    np.testing.assert_allclose(net.held, state[3].ravel(), rtol=1e-6, atol=1e-3)
    assert not net.notes, net.notes
    return seconds


def main():
    print("rule      variables constraints values | ms: by hand      rule | rule/hand")
    for update, (variables, constraints, size) in itertools.product((handshake, smooth), SIZES):
        hand, traced = compare(update, variables, constraints, size)
        times = f"{1e3 * hand:12.3f}{1e3 * traced:10.3f} |{traced / hand:10.2f}"
        print(f"{update.name:9} {variables:9,} {constraints:11,} {size:6} |{times}")


if __name__ == "__main__":
    main()
