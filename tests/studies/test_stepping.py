"""The stepper, against a hand calculation, enumeration and `solve`."""

import numpy as np
import pytest
from oracle import optimum, small_problem

from ringbound import Model, UsageError, solve, steps, testing, wide
from ringbound.studies import generators


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_one_mplp_update_by_hand(sense, sign):
    model = Model(sense=sense)
    model.variables(["x", "y"], range(2))
    model.add("x", sign * np.array([0, 0.4]))
    model.add(["x", "y"], sign * np.array([[0.3, 0.7], [0.1, 0.2]]), name="pair")
    (step,) = steps(model.problem(), "mplp", iterations=1)
    # The joint table is [[0.3, 0.7], [0.5, 0.6]], and each variable ends up holding half of its marginal.
    assert (step.number, step.dual, step.value) == (1, pytest.approx(sign * 0.3), sign * 0.3)
    assert step.amounts["x", "pair"].scope == ("x",) and step.assignment == {"x": 0, "y": 0}
    assert step.amounts["x", "pair"].table == pytest.approx(sign * np.array([-0.15, 0.15]))
    assert step.amounts["y", "pair"].table == pytest.approx(sign * np.array([-0.15, -0.3]))
    assert step.beliefs["y"].table == pytest.approx(sign * np.array([0.15, 0.35]))  # 0.05 is left in the pair


@pytest.mark.parametrize("name", ["fglp", "qr", "qr:rule=cluster-mplp", "deqed-m", "max-sum", "ibms", "gdl"])
def test_every_iteration_keeps_its_own_state(name):
    problem = small_problem(3, factors=12, max_arity=2) if name == "deqed-m" else small_problem(3, factors=12)
    seen = [
        (step, {key: f.table.copy() for key, f in step.amounts.items()}) for step in steps(problem, name, iterations=3)
    ]
    for (step, amounts), late in zip(seen, list(steps(problem, name, iterations=3)), strict=True):
        assert all(np.array_equal(late.amounts[key].table, table) for key, table in amounts.items())
        assert step.dual is None or problem.units.sign * (step.dual - optimum(problem)) <= 1e-9
        testing.assert_preserves_objective(problem, late.reparameterized)


def test_the_dual_is_not_rounded_and_max_sum_shows_its_messages():
    problem = generators.random(40, edges=120, domain=3)
    *_, last = steps(problem, "mplp", iterations=4)
    assert last.dual % 1 and np.ceil(last.dual) == solve(problem, "mplp", iterations=4).bound
    passing = list(steps(problem, "max-sum", iterations=4))
    assert min(step.value for step in passing) == solve(problem, "max-sum", iterations=4).value
    assert len({step.dual for step in passing}) == 4
    assert passing[-1].assignment != passing[0].assignment


def test_never_falls_can_be_asserted_of_an_algorithm():
    problem = generators.random(8, edges=20, domain=3)
    testing.assert_never_loosens(problem, "MPLP=mplp", sweeps=10)
    with pytest.raises(AssertionError, match=r"iteration \d+ loosened"):
        testing.assert_never_loosens(problem, "deqed-m", sweeps=30)
    with pytest.raises(UsageError, match="gave no bound"):
        testing.assert_never_loosens(problem, "dsa")


@pytest.mark.parametrize("name", ["mplp", "gdl"])
def test_wide_constraints(name):
    model = Model()
    names = model.variables([f"x{k}" for k in range(13)], range(2))
    model.add(names, wide.cardinality({1: (2, 3)}), name="few")
    for k, variable in enumerate(names):
        model.add(variable, [0, k + 1])
    *_, last = steps(model.problem(), name, iterations=2)
    assert list(last.assignment) == list(names) and last.dual <= 3 <= last.value
    assert set(names) <= last.beliefs.keys() and (name == "gdl" or ("x0", "few") in last.amounts)
