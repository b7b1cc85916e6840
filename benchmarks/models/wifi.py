"""Channels for 300 access points, which six controllers own by zone."""

import csv
import io
import math
import random

BANDS = {"2.4": [1, 6, 11], "5": [36, 40, 44, 48, 52, 56, 60, 64]}


def data(seed, n=300, band="5"):
    """The site survey as CSV: position, load, zone (3 x 2 controllers), channels hit by radar, foreign noise."""
    r, side, out = random.Random(seed), 18 * math.sqrt(n), io.StringIO()
    w = csv.writer(out)
    w.writerow(["ap", "x", "y", "load", "zone", "banned", "noise"])
    for k in range(n):
        x, y = r.uniform(0, side), r.uniform(0, side)
        banned = [c for c in BANDS[band] if c >= 52 and r.random() < 0.1]
        noise = [r.choice([0, 0, 0, 2, 5, 10]) for _ in BANDS[band]]
        w.writerow(
            [
                f"ap{k}",
                round(x, 1),
                round(y, 1),
                r.randint(1, 5),
                f"z{int(3 * x / side)}{int(2 * y / side)}",
                " ".join(map(str, banned)),
                " ".join(map(str, noise)),
            ]
        )
    aps = {}
    for row in csv.DictReader(io.StringIO(out.getvalue())):
        aps[row["ap"]] = {
            "x": float(row["x"]),
            "y": float(row["y"]),
            "load": int(row["load"]),
            "zone": row["zone"],
            "noise": dict(zip(BANDS[band], map(int, row["noise"].split()), strict=False)),
            "channels": [c for c in BANDS[band] if str(c) not in row["banned"].split()],
        }
    return (aps,)


def weight(a, b):
    d = math.hypot(a["x"] - b["x"], a["y"] - b["y"])
    return round((a["load"] + b["load"]) * 10 * (1 - d / 35)) if d < 35 else 0


def links(aps):
    names = list(aps)
    return {(a, b): w for i, a in enumerate(names) for b in names[i + 1 :] if (w := weight(aps[a], aps[b]))}


def clash(w):  # co-channel costs w; the adjacent 5 GHz channel a quarter of it
    return lambda p, q: w if p == q else w // 4 if abs(p - q) == 4 else 0


def ringbound_model(aps):
    from ringbound import Model

    m = Model("wifi")
    for a, ap in aps.items():
        m.variable(a, ap["channels"], owner=ap["zone"])
        m.add(a, {c: ap["noise"][c] for c in ap["channels"]}, name=f"noise_{a}")
    for (a, b), w in links(aps).items():
        m.add([a, b], clash(w), name=f"{a}_{b}")
    return m


def cpsat_model(aps):
    from ortools.sat.python import cp_model

    m = cp_model.CpModel()
    x = {a: {c: m.new_bool_var(f"{a}_{c}") for c in ap["channels"]} for a, ap in aps.items()}
    terms = [aps[a]["noise"][c] * v for a in aps for c, v in x[a].items()]
    for a in aps:
        m.add_exactly_one(x[a].values())
    for (a, b), w in links(aps).items():
        for apart, price in ((0, w), (4, w // 4)):
            pairs = [(p, q) for p in x[a] for q in x[b] if abs(p - q) == apart]
            if price and pairs:
                hit = m.new_bool_var("")
                for p, q in pairs:
                    m.add_bool_or([~x[a][p], ~x[b][q], hit])
                terms.append(price * hit)
    m.minimize(sum(terms))
    return m
