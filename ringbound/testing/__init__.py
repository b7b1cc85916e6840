"""Hypothesis strategies and assertions for testing rules and algorithms. docs/testing.md shows their use."""

from ringbound.testing.assertions import (
    assert_certified,
    assert_contains_optimum,
    assert_never_loosens,
    assert_not_refuted,
    assert_preserves_objective,
    assert_within_lp,
    reparameterized,
)
from ringbound.testing.strategies import diagram, problems

__all__ = [
    "assert_certified",
    "assert_contains_optimum",
    "assert_never_loosens",
    "assert_not_refuted",
    "assert_preserves_objective",
    "assert_within_lp",
    "diagram",
    "problems",
    "reparameterized",
]
