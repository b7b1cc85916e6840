"""A semiring for `ringbound solve FILE --semiring examples/semirings.py:LENGTH`."""

import math

from ringbound import Semiring

# The length of the vector of all costs, which punishes one large cost more than several small ones.
LENGTH = Semiring(
    "length", lambda a, b: min(a, b), lambda a, b: math.hypot(a, b), math.inf, 0.0, better=lambda a, b: a < b
)
