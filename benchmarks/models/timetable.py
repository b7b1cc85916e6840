"""A school's week of 20 periods: 8 classes of 19 lessons. No class, teacher or laboratory is in two at once."""

import random

PERIODS, CLASSES, TEACHERS, LABORATORIES = range(20), 8, 9, 3


def data(seed):
    r = random.Random(seed)
    # The lessons are read off a timetable that works, so that there is a solution.
    lessons = []
    for period in PERIODS:
        teachers, rooms = r.sample(range(TEACHERS), CLASSES), r.sample(range(CLASSES), CLASSES)
        lessons += [(c, teachers[c], rooms[c]) for c in range(CLASSES) if c != period]
    r.shuffle(lessons)
    kinds = enumerate((CLASSES, TEACHERS, LABORATORIES))
    groups = [[k for k, lesson in enumerate(lessons) if lesson[kind] == one] for kind, n in kinds for one in range(n)]
    return [[r.randint(0, 9) for _ in PERIODS] for _ in lessons], groups


def ringbound_model(wishes, groups):
    from ringbound import Model, wide

    m = Model("timetable")
    x = m.variables([f"lesson{k}" for k in range(len(wishes))], PERIODS)
    for lesson, costs in zip(x, wishes, strict=True):
        m.add(lesson, costs)
    for group in groups:
        m.require([x[k] for k in group], wide.all_different())
    return m


def cpsat_model(wishes, groups):
    from ortools.sat.python import cp_model

    m = cp_model.CpModel()
    x = [[m.new_bool_var("") for _ in PERIODS] for _ in wishes]
    for row in x:
        m.add_exactly_one(row)
    for group in groups:
        for period in PERIODS:
            m.add_at_most_one(x[k][period] for k in group)
    m.minimize(sum(costs[p] * row[p] for costs, row in zip(wishes, x, strict=True) for p in PERIODS))
    return m
