"""A ward's roster: 20 nurses and 28 days, with cover, rest, contracts, fairness and wishes."""

import csv
import io
import random

DAYS, SHIFTS = range(28), ["E", "L", "N", "off"]
WORK, WEEKEND = SHIFTS[:3], [d for d in DAYS if d % 7 >= 5]
BANNED = {("L", "E"), ("N", "E"), ("N", "L")}  # too little rest between two days


def data(seed, infeasible=False):
    r = random.Random(seed)
    staff = "nurse,senior,least,most\n" + "".join(
        f"n{k},{int(k < 7)},{'16,20' if k < 15 else '10,14'}\n" for k in range(20)
    )
    wishes = "nurse,day,shift,weight\n" + "".join(
        f"n{k},{d},{r.choice(SHIFTS + ['off'] * 3)},{r.randint(1, 5)}\n" for k in range(20) for d in r.sample(DAYS, 8)
    )
    nurses = {
        row["nurse"]: {k: int(row[k]) for k in ("senior", "least", "most")}
        for row in csv.DictReader(io.StringIO(staff))
    }
    wishes = [(w["nurse"], int(w["day"]), w["shift"], int(w["weight"])) for w in csv.DictReader(io.StringIO(wishes))]
    need = {d: {"E": 4, "L": 3, "N": 2} if d in WEEKEND else {"E": 5, "L": 4, "N": 3} for d in DAYS}
    leave = {(n, start + k) for n in r.sample(list(nurses), 6) for start in [r.randrange(24)] for k in range(4)}
    if infeasible:  # nine nurses are sent on a course on day 10: 11 are left for 12 places
        leave |= {(f"n{k}", 10) for k in range(11, 20)}
    return nurses, wishes, need, sorted(leave)


def rest_automaton():
    """State (last shift, days worked in a row): no banned succession, 2 to 5 days in a row."""
    step = {(("off", 0), "off"): ("off", 0)} | {(("off", 0), s): (s, 1) for s in WORK}
    for last in WORK:
        for n in range(1, 6):
            step |= {((last, n), s): (s, n + 1) for s in WORK if n < 5 and (last, s) not in BANNED}
            if n > 1:
                step[(last, n), "off"] = ("off", 0)
    return step, ("off", 0), sorted(set(step.values()))


def ringbound_model(nurses, wishes, need, leave):
    from ringbound import Model, wide

    m = Model("roster")
    x = {n: m.variables([f"{n}_d{d}" for d in DAYS], SHIFTS, owner=n) for n in nurses}
    for d in DAYS:
        m.require(
            [x[n][d] for n in nurses], wide.cardinality({s: (k, k + 1) for s, k in need[d].items()}), name=f"cover_d{d}"
        )
        for s in WORK:
            m.add(
                [x[n][d] for n in nurses if nurses[n]["senior"]],
                wide.count(s, at_least=1, penalty=5),
                name=f"senior_d{d}_{s}",
            )
    for n, c in nurses.items():
        m.require(x[n], wide.regular(*rest_automaton()), name=f"rest_{n}")
        m.require(x[n], wide.count(WORK, at_least=c["least"], at_most=c["most"]), name=f"contract_{n}")
        m.add(x[n], wide.count("N", lambda k: (k - 4) ** 2), name=f"fair_nights_{n}")
        m.add([x[n][d] for d in WEEKEND], wide.count(WORK, at_most=4, penalty=3), name=f"fair_weekends_{n}")
        for d in WEEKEND[::2]:
            m.add([x[n][d], x[n][d + 1]], lambda a, b: 2 * ((a == "off") != (b == "off")), name=f"split_{n}_{d}")
    for n, d, s, w in wishes:
        m.add(x[n][d], {s: 0}, default=w, name=f"wish_{n}_{d}")
    for n, d in leave:
        m.require(x[n][d], ["off"], name=f"leave_{n}_{d}")
    return m


def cpsat_model(nurses, wishes, need, leave):
    from ortools.sat.python import cp_model

    m, cost = cp_model.CpModel(), []
    x = {(n, d, s): m.new_bool_var(f"{n}_{d}_{s}") for n in nurses for d in DAYS for s in SHIFTS}

    def excess(weight, *terms):
        v = m.new_int_var(0, 1000, "")
        for t in terms:
            m.add(v >= t)
        cost.append(weight * v)

    for d in DAYS:
        for s, k in need[d].items():
            m.add_linear_constraint(sum(x[n, d, s] for n in nurses), k, k + 1)
            excess(5, 1 - sum(x[n, d, s] for n in nurses if nurses[n]["senior"]))
    for n, c in nurses.items():
        off = [x[n, d, "off"] for d in DAYS]
        for d in DAYS:
            m.add_exactly_one(x[n, d, s] for s in SHIFTS)
        for d in DAYS[:-1]:
            for a, b in sorted(BANNED):
                m.add_bool_or(~x[n, d, a], ~x[n, d + 1, b])
            m.add_bool_or([off[d], ~off[d + 1]] + ([~off[d - 1]] if d else []))
        for d in DAYS[:-5]:
            m.add_bool_or(off[d : d + 6])
        m.add_linear_constraint(28 - sum(off), c["least"], c["most"])
        nights = sum(x[n, d, "N"] for d in DAYS) - 4
        excess(1, *[(2 * k + 1) * nights - k * (k + 1) for k in range(-4, 17)])  # the square, by its chords
        excess(3, sum(1 - off[d] for d in WEEKEND) - 4)
        for d in WEEKEND[::2]:
            excess(2, off[d] - off[d + 1], off[d + 1] - off[d])
    for n, d in leave:
        m.add(x[n, d, "off"] == 1)
    m.minimize(sum(cost) + sum(w * (1 - x[n, d, s]) for n, d, s, w in wishes))
    return m
