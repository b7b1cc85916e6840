"""The file of a piece. Nothing here decides what it proves."""

import hashlib
import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from ringbound.formats.limits import SizeLimits
from ringbound.formats.source import Source
from ringbound.verify.certificates.document import PIECE_FORMAT, json_object, save_object
from ringbound.verify.certificates.refusals import Refuted, are_indices, insist

VERSION = 1
_LARGEST_SCALE, _LARGEST_NUMBER = 2**4000, 2**63


@dataclass(frozen=True)
class ProofPiece:
    """The keys of the file. Variables and constraints have the team's numbers, and `share` is the only claim."""

    agent: str
    agents: int
    run: str
    problem: str
    variables: dict[str, int]
    constraints: dict[str, int]
    assignment: dict[str, int] | None
    decimal: bool
    expanded: bool
    scale: int
    share: int | None
    counts: list[str]
    scopes: dict[str, list[int]]
    sizes: list[list[int]]
    steps: list[list[Any]]  # pairs of a sorting key and a step


def digest(content: Any) -> str:
    """A hash of plain data, whatever the layout of its file and the order of its keys."""
    return "sha256:" + hashlib.sha256(json.dumps(content, separators=(",", ":"), sort_keys=True).encode()).hexdigest()


def save(piece: ProofPiece, path: str | os.PathLike[str]) -> None:
    content = {"format": PIECE_FORMAT, "version": VERSION} | vars(piece)
    save_object(content | {"digest": digest(content)}, path)


def read(path: str | os.PathLike[str]) -> ProofPiece:
    """Raises `Refuted` for a file that has been edited, and `Damaged` for one that is no piece."""
    content = json_object(Source(path, SizeLimits(), []).text, PIECE_FORMAT, "piece of a proof", VERSION)
    if content.pop("digest", None) != digest(content):
        raise Refuted("it has been edited: its digest does not fit what it holds")
    for key in (field.name for field in fields(ProofPiece)):
        insist(key in content, key, "is missing")
        fits, what = _SHAPES[key]
        insist(fits(content[key]), key, f"must be {what}")
    return ProofPiece(**{key: content[key] for key in _SHAPES})


def _are_numbers(given: Any) -> bool:
    return type(given) is dict and are_indices(list(given.values()), _LARGEST_NUMBER)


def _are_distinct(given: Any) -> bool:
    return _are_numbers(given) and len(set(given.values())) == len(given)


def _is_scale(given: Any) -> bool:
    return type(given) is int and 0 < given < _LARGEST_SCALE and pow(10, given.bit_length(), given) == 0


def _is_keyed(given: Any) -> bool:
    fits = type(given) is list and len(given) == 2 and all(type(each) is list for each in given)
    return fits and all(type(number) is int for number in given[0])


def _list_of(fits: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda given: type(given) is list and all(map(fits, given))


_TEXT = (lambda given: type(given) is str, "text")
_TRUTH = (lambda given: type(given) is bool, "true or false")
_SHAPES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "agent": _TEXT,
    "agents": (lambda given: type(given) is int and given > 0, "a whole number from 1"),
    "run": _TEXT,
    "problem": _TEXT,
    "variables": (_are_distinct, "a different whole number for each name"),
    "constraints": (_are_distinct, "a different whole number for each name"),
    "assignment": (lambda given: given is None or _are_numbers(given), "null, or a position for each own variable"),
    "decimal": _TRUTH,
    "expanded": _TRUTH,
    "scale": (_is_scale, "a power of two times a power of ten"),
    "share": (lambda given: given is None or type(given) is int, "a whole number or null"),
    "counts": (_list_of(_TEXT[0]), "a list of regions"),
    "scopes": (
        lambda given: type(given) is dict and all(are_indices(scope, math.inf) for scope in given.values()),
        "a list of variables for each region",
    ),
    "sizes": (
        _list_of(lambda pair: are_indices(pair, 2**32) and len(pair) == 2 and pair[1] > 0),
        "pairs of a variable and its number of values",
    ),
    "steps": (_list_of(_is_keyed), "pairs of a list of whole numbers and a step"),
}
