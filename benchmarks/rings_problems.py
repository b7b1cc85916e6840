"""Eight kinds of problem for agents, each made from a seed. All are minimised, and only `wifi` has large agents."""

import itertools

import numpy as np

from ringbound import Model, Problem
from ringbound.studies import generators
from ringbound.studies.generators.graphs import random_edges


def events(seed, count=60, slots=8, people=45):
    """Each event has a price for each slot, and the events that one person attends must not clash."""
    rng = np.random.default_rng(seed)
    attended = (np.sort(rng.choice(count, rng.integers(3, 7), replace=False)) for _ in range(people))
    pairs = np.unique([pair for own in attended for pair in itertools.combinations(own, 2)], axis=0)
    prices = np.arange(count)[:, None], rng.integers(1, 101, (count, slots)).astype(float)
    clashes = pairs, np.where(np.eye(slots, dtype=bool), np.inf, 0)
    return Problem.from_arrays(np.full(count, slots), [prices, clashes])


def radios(seed, count=150, channels=6, reach=0.115):
    """Radios in a square. Near ones disturb each other on the same channel, and less on the next."""
    rng = np.random.default_rng(seed)
    places = rng.random((count, 2))
    pairs = np.array([(a, b) for a, b in itertools.combinations(range(count), 2)])
    pairs = pairs[np.hypot(*(places[pairs[:, 0]] - places[pairs[:, 1]]).T) < reach]
    overlap = np.maximum(3 - np.abs(np.subtract.outer(np.arange(channels), np.arange(channels))), 0)
    noise = np.arange(count)[:, None], rng.integers(0, 21, (count, channels)).astype(float)
    disturbance = pairs, rng.integers(5, 35, (len(pairs), 1, 1)) * overlap.astype(float)
    return Problem.from_arrays(np.full(count, channels), [noise, disturbance])


def cover(seed, count=150, edges=600):
    """Weighted vertex cover."""
    rng = np.random.default_rng(seed)
    weights = np.arange(count)[:, None], np.column_stack([np.zeros(count), rng.integers(20, 101, count)])
    covered = random_edges(rng, count, edges, True), np.array([[np.inf, 0], [0, 0]])
    return Problem.from_arrays(np.full(count, 2), [weights, covered])


def wifi(seed, count=300):
    """Channels for access points, which six controllers own by zone. Radar bans some channels."""
    rng, model, side = np.random.default_rng(seed), Model("wifi"), 18 * count**0.5
    places, loads = rng.uniform(0, side, (count, 2)), rng.integers(1, 6, count)
    for k, (x, y) in enumerate(places):
        channels = [c for c in range(36, 65, 4) if c < 52 or rng.random() > 0.1]
        model.variable(f"ap{k}", channels, owner=f"z{int(3 * x / side)}{int(2 * y / side)}")
        model.add(f"ap{k}", {c: int(rng.choice([0, 0, 0, 2, 5, 10])) for c in channels}, name=f"noise{k}")
    for a, b in itertools.combinations(range(count), 2):
        weight = round((loads[a] + loads[b]) * 10 * (1 - np.hypot(*(places[a] - places[b])) / 35))
        if weight > 0:
            model.add([f"ap{a}", f"ap{b}"], _interference(weight), name=f"ap{a}_ap{b}")
    return model.problem()


def _interference(weight):
    return lambda p, q: weight if p == q else weight // 4 if abs(p - q) == 4 else 0


KINDS = {
    "random": lambda seed: generators.random(150, edges=450, domain=5, seed=seed),
    "grid": lambda seed: generators.grid(12, domain=4, seed=seed),
    "scale-free": lambda seed: generators.scale_free(150, domain=5, seed=seed),
    "events": events,
    "radios": radios,
    "cover": cover,
    "colouring": lambda seed: generators.coloring(120, edges=420, weights="integer:1,100", seed=seed),
    "wifi": wifi,
}
