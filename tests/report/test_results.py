from dataclasses import replace

import pytest

from ringbound import Problem, solve
from ringbound.engine.problem.result import Point
from ringbound.report.results import progress_line, summary


@pytest.mark.parametrize(
    ("sense", "value", "bound", "shown"),
    [("min", 1, 2 / 3, "0.666666666666"), ("max", 0, 1 / 3, "0.333333333334"), ("min", 2 / 3, 2 / 3, "0.666666666667")],
)
def test_a_printed_bound_is_rounded_so_that_it_stays_true(sense, value, bound, shown):
    result = solve(Problem.from_tables([2], [((0,), [0, 1])], sense=sense))
    assert f"bound       {shown}\n" in summary(replace(result, value=value, bound=bound))


@pytest.mark.parametrize(
    ("sense", "value", "bound", "shown"),
    [
        ("min", 4, 2, "2 (value minus bound, which is 100.00% of the bound)"),
        ("max", 3, 4, "1 (bound minus value, which is 33.34% of the value)"),
        ("min", 0.4, -0.1, "0.5 (value minus bound)"),
    ],
)
def test_the_gap_says_what_it_is(sense, value, bound, shown):
    result = solve(Problem.from_tables([2], [((0,), [0, 0.1])], sense=sense))
    assert f"gap         {shown}\n" in summary(replace(result, value=value, bound=bound))


def test_progress_and_repr_round_bounds_to_the_safe_side():
    assert progress_line(Point(1, 0, None, 2 / 3), "min") == "value -  bound 0.666666666666  gap -"
    assert progress_line(Point(1, 0, 0, 1 / 3), "max") == "value 0  bound 0.333333333334  gap 0.333333333334"
    result = solve(Problem.from_tables([2], [((0,), [0, 1])]))
    assert "bound 0.666666666666," in repr(replace(result, value=1, bound=2 / 3))
