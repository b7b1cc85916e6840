"""The four operators, on tables small enough to work out by hand."""

import operator
from math import inf

import numpy as np
import pytest

from ringbound import (
    Factor,
    Semiring,
    UsageError,
    combine,
    eliminate,
    filter,
    marginalize,
    normalize,
    pairwise,
    reparameterize,
)
from ringbound.semiring import MAX_SUM, SUM_PRODUCT

XY = Factor(["x", "y"], [[1, 5, 2], [4, inf, 0]])
YZ = Factor(["z", "y"], [[10, 20, 30]])


def test_combine_aligns_variables_by_name():
    assert combine(XY, YZ).aligned(["z", "x", "y"]).tolist() == [[[11, 25, 32], [14, inf, 30]]]


@pytest.mark.parametrize("onto", ["y", ["y"], {"y", "absent"}, Factor("y", [0, 0, 0])])
@pytest.mark.filterwarnings("ignore:marginalizing onto an unknown")
def test_marginalize_takes_a_variable_a_collection_or_a_table(onto):
    assert marginalize(XY, onto=onto).table.tolist() == [1, 5, 0]


def test_filter_forbids_what_cannot_beat_the_bound():
    assert filter(XY, YZ, bound=25).table.tolist() == [[1, inf, inf], [4, inf, inf]]
    assert filter(Factor("x", [1, 2, 3], MAX_SUM), None, 2).table.tolist() == [-inf, -inf, 3]


def test_reparameterize_keeps_the_sum_and_never_makes_nan():
    wall = Factor(["x", "y"], [[1, inf], [3, inf]])
    source, target = reparameterize(wall, Factor("y", [7, 7]), marginalize(wall, onto="y"))
    assert (source.table.tolist(), target.table.tolist()) == ([[0, inf], [2, inf]], [8, inf])


def test_arithmetic_means_the_same_in_every_semiring():
    weights = Factor("x", [1, 9], SUM_PRODUCT)
    assert (weights / 2).table.tolist() == [1, 3]
    assert normalize(weights).table.tolist() == [0.1, 0.9]


def test_pairwise_goes_through_the_pairs_in_order():
    averaged = pairwise(lambda a, b: ((a + b) / 2,) * 2, [Factor((), n) for n in (8, 0, 0)])
    assert [factor.item() for factor in averaged] == [2, 3, 3]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: combine(XY, Factor("y", [1, 2])), "3 values in one factor, 2 in another"),
        (lambda: combine(XY, Factor("x", [1, 2], MAX_SUM)), "cannot mix"),
        (lambda: reparameterize(XY, YZ, Factor("x", [1, 1])), "cannot move"),
        (lambda: filter(Factor("x", [1], SUM_PRODUCT), None, 1), "needs an order"),
        (lambda: Factor(["x", "x"], np.eye(2)), "distinct"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(UsageError, match=message):
        mistake()


def test_elements_may_be_tuples():
    """The least cost, and how many assignments have it."""

    def plus(a, b):
        return (a[0], a[1] + b[1]) if a[0] == b[0] else min(a, b)

    pairs = Semiring("pairs", plus, lambda a, b: (a[0] + b[0], a[1] * b[1]), (99, 0), (0, 1), better=operator.lt)
    f, g = Factor("x", [(1, 1), (2, 1)], pairs), Factor(["x", "y"], [[(3, 1), (3, 1)], [(2, 1), (5, 1)]], pairs)
    assert marginalize(combine(f, g)).item() == eliminate([f, g]).item() == (4, 3)
    assert combine(marginalize(f), g.given({"x": 1, "y": 1})).item() == (6, 1)
    assert (f + (1, 2)).table.tolist() == [(2, 2), (3, 2)]  # noqa: RUF005
    assert filter(f, None, marginalize(g)).table.tolist() == [(1, 1), (99, 0)] and f.best() == {"x": 0}
