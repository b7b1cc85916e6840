"""`explain` proves that too much is asked of too few, names just those constraints, and knows what `solve` knows."""

import itertools
from dataclasses import replace

import pytest

from ringbound import Model, explain, solve, wide
from ringbound.engine.clock import Clock, OutOfTime
from ringbound.solving.questions import conflict, explaining
from ringbound.solving.questions.overloads import overload
from ringbound.solving.runs import begin

LENGTHS = [3, 1, 2, 2, 3, 1, 2]


def meetings(slots):
    """The first five, which take 11 slots, share a person who has so many. Others have 20, and share with some."""
    model = Model()
    for k, length in enumerate(LENGTHS):
        model.variable(f"m{k}", (slots if k < 5 else 20) - length + 1)
    for a, b in itertools.combinations(range(7), 2):
        if b < 5 or (a + b) % 3:
            model.require(
                [f"m{a}", f"m{b}"], lambda s, t, a=a, b=b: s + LENGTHS[a] <= t or t + LENGTHS[b] <= s, name=f"{a}-{b}"
            )
    return model.problem()


def ward(away):
    """Twelve nurses for nine places a day, of whom some are away on the second."""
    model = Model()
    days = [model.variables([f"n{n}d{day}" for n in range(12)], ["early", "late", "off"]) for day in range(3)]
    for day, nurses in enumerate(days):
        model.require(nurses, wide.cardinality({"early": (5, 6), "late": (4, 5)}), name=f"cover{day}")
    for n, week in enumerate(zip(*days, strict=True)):
        model.require(week, wide.count("late", at_most=2), name=f"rest{n}")
        model.add(week, wide.count("off", lambda off, n=n: n * off))
    for n in range(away):
        model.require(days[1][n], ["off"], name=f"away{n}")
    return model.problem()


def test_the_linear_program_refutes_one_slot_too_few_and_no_more():
    assert overload(meetings(10), Clock()) is not None and overload(meetings(11), Clock()) is None


def test_a_persons_meetings_that_do_not_fit():
    answer = explain(meetings(10), time_limit=60)
    assert answer["minimal"] and answer["conflict"] == [f"{a}-{b}" for a, b in itertools.combinations(range(5), 2)]


def test_too_few_nurses():
    answer = explain(ward(4), time_limit=60)
    assert answer["minimal"] and answer["conflict"] == ["away0", "away1", "away2", "away3", "cover1"]


def test_an_overload_cut_short_is_still_a_conflict(monkeypatch):
    def out_of_time(*_):
        raise OutOfTime

    monkeypatch.setattr(conflict.Conflict, "_rotate", out_of_time)
    answer = explain(ward(5), time_limit=60)
    assert not answer["minimal"] and "cover1" in answer["conflict"]
    assert sum(name.startswith("away") for name in answer["conflict"]) >= 4


@pytest.mark.parametrize(("away", "status"), [(3, "optimal"), (4, "infeasible")])
def test_what_the_hard_constraints_alone_leave_open_is_solved_whole(away, status, monkeypatch):
    monkeypatch.setattr(conflict.Conflict, "decide", lambda *_: None)
    assert explain(ward(away), time_limit=60)["status"] == status


def test_a_starting_plan_and_an_earlier_refutation_need_no_search(monkeypatch):
    possible, impossible = ward(3), ward(4)
    plan, refuted = solve(possible), solve(impossible)
    monkeypatch.setattr(conflict.Conflict, "decide", lambda *_: None)
    monkeypatch.setattr(explaining._Diagnosis, "_solve", lambda *_: "unknown")
    assert explain(replace(possible, initial=plan.positions))["value"] == plan.value
    assert explain(impossible, refuted)["status"] == "infeasible"


def test_the_least_bad_plan_can_come_from_leaving_out_one_member_of_a_conflict():
    problem = ward(4)
    run = begin(problem, relax=True)
    run.conflicts = [[run.constraints.names.index(name) for name in ("cover1", "away0", "away1", "away2", "away3")]]
    run._break_one_of_each(Clock())
    assert explain(problem, problem.labelled(run.met[-1]))["violations"] == ["away0"]
