"""The two ways in which a certificate fails, and tests of what its JSON holds."""

import itertools
from typing import Any


class Damaged(Exception):
    """A certificate is not well formed, or asks for too much. The arguments are the place and the cause."""


class TooLong(Damaged):
    """The arguments pass a limit of the certificate's version."""


class Refuted(Exception):
    """A certificate claims something that it does not prove."""


def insist(condition: Any, place: str | None, cause: str) -> None:
    if not condition:
        raise Damaged(place, cause)


def are_indices(given: Any, end: float) -> bool:
    return type(given) is list and all(type(index) is int and 0 <= index < end for index in given)


def are_rising(given: Any, end: float) -> bool:
    return are_indices(given, end) and bool(given) and all(a < b for a, b in itertools.pairwise(given))
