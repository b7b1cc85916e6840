"""60 meetings of 40 people, in 5 days of 16 half-hours and 4 rooms."""

import csv
import io
import random
from itertools import combinations

SLOTS, DAY, ROOMS = 80, 16, 4


def data(seed, infeasible=False):
    r = random.Random(seed)
    text = "meeting,length,wanted,weight,people\n"
    for k in range(60):
        team = r.randrange(5)
        people = sorted(
            set(r.sample(range(8 * team, 8 * team + 8), r.randint(2, 5)) + r.sample(range(40), r.randint(0, 2)))
        )
        length, wanted = r.choice([1, 2, 2, 2, 3, 4, 6]), DAY * r.choice([0, 0, 1, 1, 2, 3]) + r.choice([2, 3, 4, 10])
        text += f"m{k},{length},{wanted},{r.randint(1, 3)},{' '.join(f'p{p}' for p in people)}\n"
    meetings = {
        row["meeting"]: {k: int(row[k]) for k in ("length", "wanted", "weight")} | {"people": row["people"].split()}
        for row in csv.DictReader(io.StringIO(text))
    }
    busy = {f"p{p}": {s + k for s in r.sample(range(0, SLOTS, 4), 2) for k in range(4)} for p in range(40)}
    order = [(f"m{2 * k}", f"m{2 * k + 1}") for k in range(8)]
    if infeasible:  # the busiest person's meetings must fit in one half-hour less than they take
        boss = max(busy, key=lambda p: sum(m["length"] for m in meetings.values() if p in m["people"]))
        busy, order = {p: set() for p in busy}, []
        busy[boss] = set(range(sum(m["length"] for m in meetings.values() if boss in m["people"]) - 1, SLOTS))
    return meetings, busy, order


def starts(m, busy):
    return [
        s
        for s in range(SLOTS)
        if s % DAY + m["length"] <= DAY
        and not any(t in busy[p] for p in m["people"] for t in range(s, s + m["length"]))
    ]


def ringbound_model(meetings, busy, order):
    from ringbound import Model, wide

    m = Model("meetings")
    dom = {k: starts(v, busy) for k, v in meetings.items()}
    for k, v in meetings.items():
        m.variable(k, dom[k], owner=v["people"][0])
        m.add(k, lambda s: v["weight"] * abs(s - v["wanted"]), name=f"wish_{k}")
    for (a, u), (b, v) in combinations(meetings.items(), 2):
        if set(u["people"]) & set(v["people"]):
            m.require([a, b], lambda s, t: s + u["length"] <= t or t + v["length"] <= s, name=f"apart_{a}_{b}")
    for a, b in order:
        m.require([a, b], lambda s, t: s + meetings[a]["length"] <= t, name=f"{a}_before_{b}")
    for t in range(SLOTS):  # no cumulative: a sum for each slot
        running = [{s: 1 for s in dom[k] if s <= t < s + v["length"]} for k, v in meetings.items()]
        m.require(list(meetings), wide.weighted_sum(running, at_most=ROOMS), name=f"rooms_{t}")
    return m


def cpsat_model(meetings, busy, order):
    from ortools.sat.python import cp_model

    m = cp_model.CpModel()
    s = {k: m.new_int_var_from_domain(cp_model.Domain.from_values(starts(v, busy)), k) for k, v in meetings.items()}
    span = {k: m.new_fixed_size_interval_var(s[k], v["length"], k) for k, v in meetings.items()}
    off = {k: m.new_int_var(0, SLOTS, "") for k in meetings}
    for k, v in meetings.items():
        m.add_abs_equality(off[k], s[k] - v["wanted"])
    for p in busy:
        m.add_no_overlap(span[k] for k, v in meetings.items() if p in v["people"])
    for a, b in order:
        m.add(s[a] + meetings[a]["length"] <= s[b])
    m.add_cumulative(span.values(), [1] * len(span), ROOMS)
    m.minimize(sum(v["weight"] * off[k] for k, v in meetings.items()))
    return m
