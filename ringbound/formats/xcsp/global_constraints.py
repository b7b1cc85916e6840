"""XCSP's global constraints allDifferent and weightedSum."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.errors import UsageError
from ringbound.formats.compact import Pieces
from ringbound.formats.elements import Element
from ringbound.formats.numbers import INTEGER, integer, quoted

Domains = dict[str, Sequence[float]]  # of the scope, in its order

_RANGES = {"eq": (0, 0), "le": (-math.inf, 0), "lt": (-math.inf, -1), "ge": (0, math.inf), "gt": (1, math.inf)}
_TERM = re.compile(r"\{\s*([^\s{}]+)\s+([^\s{}]+)\s*\}")
_LIST = re.compile(r"\s*\[([^\[\]]*)\]\s*(\S*)\s*")


def pieces_of(constraint: Element, domains: Domains, pieces: Pieces) -> list[Factor]:
    """As costs to minimise, over positions in the scope."""
    return _GLOBALS[constraint["reference"].lower()](constraint, domains, pieces)


def require_known(reference: str) -> None:
    if reference.lower() not in _GLOBALS:
        raise UsageError(f"the global constraint {quoted(reference)} is not supported")


def _all_different(constraint: Element, domains: Domains, pieces: Pieces) -> list[Factor]:
    """Without parameters it is over the scope."""
    words = list(domains)
    if constraint.children and (text := constraint.child("parameters").text).strip():
        if not (listed := _LIST.fullmatch(text)) or listed[2]:
            raise UsageError("the parameters of allDifferent are written like [ x y 3 ]")
        words = listed[1].split()
    named, taken = [word for word in words if word in domains], {_constant(w) for w in words if w not in domains}
    if len(set(named)) + len(taken) < len(words):
        return [Factor((), math.inf)]
    places = {name: place for place, name in enumerate(domains)}
    counts = pieces.all_different([domains[name] for name in named])
    for piece in counts:
        piece.scope = tuple(places[named[k]] for k in piece.scope)
    avoided = ((name, np.array([value in taken for value in domains[name]])) for name in named if taken)
    return counts + [Factor([places[name]], np.where(hit, math.inf, 0)) for name, hit in avoided if hit.any()]


def _weighted_sum(constraint: Element, domains: Domains, pieces: Pieces) -> list[Factor]:
    parameters = constraint.child("parameters")
    listed, operators = _LIST.fullmatch("".join(parameters.pieces)), [child.tag for child in parameters.children]
    if not listed or _TERM.sub("", listed[1]).strip() or len(operators) != 1 or not listed[2]:
        raise UsageError("the parameters of weightedSum are written like [ { 2 x } { -1 y } ] <le/> 3")
    if (operator := operators[0]) not in (*_RANGES, "ne"):
        raise UsageError(f"weightedSum compares by eq, ne, ge, gt, le or lt, not by {quoted(operator)}")
    weights, target = Counter[str](), 0
    for weight, word in [
        *((integer(w, "a coefficient"), word) for w, word in _TERM.findall(listed[1])),
        (-1, listed[2]),
    ]:
        if word in domains:
            weights[word] += weight
        else:
            target -= weight * _constant(word)
    pieces.require_room(2 * sum(len(domains[name]) for name in weights))
    # Decimal values count as they are written.
    values = {name: [v if isinstance(v, int) else Fraction(str(v)) for v in domains[name]] for name in weights}
    scale = math.lcm(*{value.denominator for row in values.values() for value in row})
    terms = {
        place: [int(weights[name] * value * scale) for value in values[name]]
        for place, name in enumerate(domains)
        if weights[name]
    }
    target *= scale
    if operator == "ne":
        return [pieces.of_sum(terms, lambda total: math.inf if total == target else 0)]
    low, high = (end if math.isinf(end) else target + end for end in _RANGES[operator])
    return [pieces.between(terms, low, high)]


def _constant(word: str) -> int:
    if not INTEGER.fullmatch(word):
        raise UsageError(f"the parameter {quoted(word)} is neither in the scope nor an integer")
    return int(word)


_GLOBALS = {"global:alldifferent": _all_different, "global:weightedsum": _weighted_sum}
