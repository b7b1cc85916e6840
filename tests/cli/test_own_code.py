"""A user's own semiring on the command line, a user's own bound, and the list of commands."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from ringbound import Problem, Semiring, UsageError, infer, marginalize, save, solve
from ringbound.algorithms import registry
from ringbound.cli import app
from ringbound.engine.runtime import Progress

LENGTH = "--semiring examples/semirings.py:LENGTH"
PAIR = Problem.from_tables([2, 2], [([0], [3, 0.5]), ([0, 1], [[4, math.inf], [12, 6]])])


def test_solve_and_infer_take_a_semiring_from_a_file(ringbound):
    save(PAIR, "pair.npz")
    assert json.loads(ringbound(f"solve pair.npz {LENGTH} --json").out)["value"] == 5
    answer = json.loads(ringbound(f"infer pair.npz {LENGTH} --task marginals --json").out)
    assert answer["total"] == 5
    assert answer["marginals"]["0"] == {"0": 5, "1": pytest.approx(math.hypot(0.5, 6))}
    wrong = ringbound("solve pair.npz --semiring examples/semirings.py:math")
    assert wrong.code == 2 and "math is no Semiring" in wrong.err
    source = Path("examples/semirings.py").read_text()
    assert ringbound(f"solve pair.npz {LENGTH} --trace examples/semirings.py").code == 2
    assert Path("examples/semirings.py").read_text() == source


@pytest.mark.parametrize(
    ("name", "total"), [("sum-product", 12 + 6 + 3), ("min-sum", 6.5), ("max-sum", 12.5), ("counting", 3)]
)
def test_inference_takes_entries_as_they_stand(name, total):
    assert infer(PAIR, semiring=name)["total"] == total


def test_inference_refuses_what_is_no_semiring():
    with pytest.raises(UsageError, match="no semiring on this problem's entries"):
        infer(PAIR, semiring=Semiring("both add", lambda a, b: a + b, lambda a, b: a + b, 0.0, 0.0))
    with pytest.raises(UsageError, match="a semiring goes with"):
        infer(PAIR, "count", semiring="min-sum")


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("entries", [(0.1, 0.2), (0.3, 0.7), (100, 300), (1 / 3, math.pi)])
def test_an_own_bound_is_reported_in_the_problems_units(monkeypatch, sense, entries):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())

    @registry.algorithm("own", guarantee="bound", runtimes=("local",))
    def own(net):
        yield Progress.of(net.problem, {"0": 0}, sum(marginalize(f).item() for f in net.problem.factors()))

    sign = 1 if sense == "min" else -1  # 0.1 + 0.2 is a little over 0.3, which must not be rounded up to 0.4
    result = solve(Problem.from_tables([2], [([0], sign * np.array([e, e + 1])) for e in entries], sense=sense), "own")
    assert (result.status, result.bound) == ("optimal", pytest.approx(sign * sum(entries)))


def test_the_help_lists_every_command_under_a_job(ringbound):
    shown = ringbound("--help").out
    assert "\nSolve a problem:\n  solve " in shown
    assert [command.name for command in app.registered_commands if f"\n  {command.name} " not in shown] == []
