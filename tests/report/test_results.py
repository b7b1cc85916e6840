from dataclasses import replace

import pytest

from ringbound import Problem, solve
from ringbound.report.results import summary


@pytest.mark.parametrize(
    ("sense", "value", "bound", "shown"),
    [("min", 1, 2 / 3, "0.666666666666"), ("max", 0, 1 / 3, "0.333333333334"), ("min", 2 / 3, 2 / 3, "0.666666666667")],
)
def test_a_printed_bound_is_rounded_so_that_it_stays_true(sense, value, bound, shown):
    result = solve(Problem.from_tables([2], [((0,), [0, 1])], sense=sense))
    assert f"bound       {shown}\n" in summary(replace(result, value=value, bound=bound))
