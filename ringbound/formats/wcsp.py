"""toulbar2's WCSP format: costs to minimise, listed tuple by tuple."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Floats, Ints, groups, offsets, spans
from ringbound.engine.problem import Problem
from ringbound.engine.problem.checks import MAX_ARITY
from ringbound.errors import InputError, TooLargeError, UsageError
from ringbound.formats import numbers
from ringbound.formats.compact import Additions, Pieces, is_sparse, tables_first
from ringbound.formats.numbers import DECIMAL, integer
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source
from ringbound.formats.statements import AllDifferent
from ringbound.formats.tokens import FRACTION, LARGEST, Tokens, tuple_counts
from ringbound.formats.toulbar2.functions import pieces_of
from ringbound.formats.toulbar2.parameters import Counted
from ringbound.formats.toulbar2.stating import Knapsack, keyworded, last_state, transitions
from ringbound.formats.writing import (
    TOULBAR2_MOST,
    FixedPoint,
    drop_details,
    fitted,
    tables,
    warn_past_toulbar2,
)

_HEADER = re.compile(r"\s*(\S+)(?:\s+\S+){0,3}\s*(\S*)")
_COMMENT = re.compile(r"(?<!\S)#.*")
_NAMED_WITH_HASH = re.compile(r"\s*#\S*(?:\s+[0-9]+){4}\s+-?[0-9]+(?!\S)")
_OUTSIDE = "the value {} is outside its variable's domain"
_BATCH = 1 << 16  # tuples placed at a time, so that the scratch arrays stay in the cache


def read(source: Source, reading: Reading) -> Problem:
    if "#" in source.text:  # every line keeps its number
        start = source.text.index("#") + 1 if _NAMED_WITH_HASH.match(source.text) else 0
        source.text = source.text[:start] + _COMMENT.sub("", source.text[start:])
    return tables_first(lambda compact: _read(source, reading, compact), reading)


def _read(source: Source, reading: Reading, compact: bool) -> Problem:
    if not (header := _HEADER.match(source.text)):
        raise source.error(None, "the file holds only comments")
    tokens = Tokens(source, header.end(1))
    if tokens.stray and DECIMAL.fullmatch(tokens.stray):
        tokens.resume(0)
    fields = ("the number of variables", "the largest domain size", "the number of functions")
    variable_count, _, function_count = (tokens.count(index, field) for index, field in enumerate(fields))
    if len(tokens) < 4 or header[2][0] == "-":
        tokens.count(3, "the upper bound")
    cap = integer(header[2], "the upper bound") if header[2].isdigit() else numbers.cap(header[2], "the upper bound")
    declared = tokens.numbers[4 : 4 + variable_count]
    np.abs(declared, out=declared)  # a negative size only tells toulbar2 to keep an interval
    sizes = tokens.sizes(4, variable_count)
    reading.declare(variable_count, sizes.max(initial=0), sizes.sum(dtype=float))

    wide = _Wide(tokens, sizes, cap, reading)
    heads = _find_tables(tokens, 4 + variable_count, function_count, wide)
    arities = np.abs(tokens.numbers[heads])
    scope_start = offsets(arities)
    variables = tokens.scopes(spans(heads + 1, arities), scope_start, variable_count)
    defaults = heads + arities + 1
    lender = _lenders(tokens, heads, defaults + 1, sizes[variables], scope_start)
    _compare_defaults(tokens, defaults, lender, sizes[variables], scope_start, cap, reading)
    dense = np.ones(len(heads), bool)
    for table in np.flatnonzero(arities > 2) if compact else ():
        dense[table] = not wide.add_if_sparse(heads[table], defaults[lender[table]])
    if len(beyond := np.flatnonzero(dense & (arities > MAX_ARITY))):
        with wide.blamed(heads[beyond[0]]):
            raise TooLargeError(f"a table is over {arities[beyond[0]]} variables; {MAX_ARITY} is the most")
    own = np.flatnonzero(dense & (lender == np.arange(len(heads))))

    table_sizes = tuple_counts(sizes[variables], scope_start)[own]
    reading.allocate(table_sizes.sum())
    table_start = np.zeros(len(heads), np.int64)
    table_start[own] = offsets(table_sizes.astype(np.int64))[:-1]
    values = np.repeat(_costs(tokens, defaults[own], cap, reading), table_sizes.astype(np.int64))
    for same_arity in (own[group] for group in groups(arities[own])):
        listed = offsets(tokens.numbers[defaults[same_arity] + 1])[:-1]
        for batch in np.split(same_arity, np.flatnonzero(np.diff(listed // _BATCH)) + 1):
            shapes = sizes[variables[scope_start[batch, None] + np.arange(arities[batch[0]])]]
            _place_tuples(tokens, defaults[batch] + 1, shapes, values, table_start[batch], cap, reading)
    values.flags.writeable = False  # spares the problem a copy
    scopes = offsets(arities[dense]), variables[np.repeat(dense, arities)]
    problem = Problem(sizes, *scopes, table_start[lender[dense]], values, cap=cap, name=header[1])
    return wide.additions.joined(problem, cap if cap <= 2**53 else math.inf)


class _Wide:
    """The functions that are no plain tables. Each is named after its keyword and its number in the file."""

    def __init__(self, tokens: Tokens, sizes: Ints, cap: int | float, reading: Reading) -> None:
        self.tokens, self.sizes, self.cap, self.reading = tokens, sizes, cap, reading
        self.pieces, self.additions = Pieces(reading), Additions(reading)
        self._sparse: dict[int, list[Factor]] = {}

    @contextmanager
    def blamed(self, index: int) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except UsageError as error:
            raise self.tokens.error(index, str(error)) from None

    def _scope(self, head: int) -> tuple[list[int], list[int]]:
        arity = abs(int(self.tokens.numbers[head]))
        scope = self.tokens.scopes(head + 1 + np.arange(arity), np.array([0, arity]), len(self.sizes))
        return scope.tolist(), self.sizes[scope].tolist()

    def add_keyword(self, head: int, number: int) -> int:
        """Returns where the next function starts."""
        (scope, sizes), keyword = self._scope(head), str(self.tokens.stray)
        given = Counted(scope, self.tokens.following, len(self.tokens) + 1, math.ceil(self.cap))
        with self.blamed(len(self.tokens)):
            if self.tokens.numbers[head] < 0:
                raise UsageError("a function given by a keyword cannot be shared")
            pieces = pieces_of(keyword, given, sizes, math.ceil(self.cap), self.pieces)
            self.additions.add(f"{keyword}{number}", scope, sizes, pieces)
        self.tokens.resume(given.index)
        return given.index

    def add_if_sparse(self, head: int, default: int) -> bool:
        """`default` is where the default cost stands, before the tuples."""
        (scope, sizes), count = self._scope(head), int(self.tokens.numbers[default + 1])
        if not is_sparse(sizes, count):
            return False
        with self.blamed(head):
            if default not in self._sparse:
                places = default + 2 + np.arange(count * (len(scope) + 1)).reshape(count, len(scope) + 1)
                rows = self.tokens.numbers[places[:, :-1]]
                self.tokens.insist((rows >= 0) & (rows < sizes), places[:, :-1], _OUTSIDE)
                *costs, otherwise = _costs(
                    self.tokens, np.append(places[:, -1], default), self.cap, self.reading
                ).tolist()
                entries = dict(zip(map(tuple, rows.tolist()), costs, strict=True))
                self._sparse[default] = [self.pieces.listed(sizes, entries, otherwise)]
            self.additions.add("", scope, sizes, self._sparse[default])
        return True


def _find_tables(tokens: Tokens, position: int, count: int, wide: _Wide) -> Ints:
    """Where each table starts. This is the only loop over functions, so it does as little as it can."""
    words, end, heads = tokens.numbers.data, len(tokens), []
    for index in range(count):
        if position >= end:
            raise tokens.missing(f"function {index + 1:,} of the {count:,} that the header promises")
        heads.append(position)
        arity = abs(words[position])
        position += arity + 3
        if position > end:
            if tokens.stray is None or position - 1 != end or words[end - 1] != -1:
                if words[heads[-1]] == FRACTION:
                    tokens.count(heads[-1], f"the arity of function {index + 1:,}")
                raise tokens.missing(f"the tuples of function {index + 1:,}")
            position = wide.add_keyword(heads.pop(), index + 1)
            words, end = tokens.numbers.data, len(tokens)
        elif words[position - 1] > 0:
            position += words[position - 1] * (arity + 1)
            if position > end:
                raise tokens.missing(f"the last tuple of function {index + 1:,}")
        elif words[position - 1] == FRACTION:
            tokens.count(position - 1, f"the number of tuples of function {index + 1:,}")
    tokens.finish(position, f"the {count:,} functions that the header promises")
    return np.array(heads, np.int64)


def _lenders(tokens: Tokens, heads: Ints, counts: Ints, axes: Ints, scope_start: Ints) -> Ints:
    """The function whose table each function uses: itself, or the stored one that its negative count names."""
    lender, arities = np.arange(len(heads)), np.diff(scope_start)
    stored = np.flatnonzero(tokens.numbers[heads] < 0)
    borrowers = np.flatnonzero(tokens.numbers[counts] < 0)
    places = counts[borrowers]
    wanted = -(tokens.numbers[places] + 1)
    tokens.insist(wanted < np.searchsorted(stored, borrowers), places, "no shared table {} has been declared")
    lender[borrowers] = stored[wanted]
    while (lender[lender] != lender).any():  # a stored table may itself be borrowed
        lender = lender[lender]
    lengths, complaint = arities[borrowers], "shared table {} does not fit the domains of this scope"
    tokens.insist(lengths == arities[lender[borrowers]], places, complaint)
    mine, theirs = (axes[spans(scope_start[functions], lengths)] for functions in (borrowers, lender[borrowers]))
    tokens.insist(mine == theirs, np.repeat(places, lengths), complaint)
    return lender


def _compare_defaults(
    tokens: Tokens, defaults: Ints, lender: Ints, axes: Ints, scope_start: Ints, cap: int | float, reading: Reading
) -> None:
    """toulbar2 lends whole tables of up to three variables, but of larger ones only the listed tuples."""
    costs, arities = np.minimum(tokens.numbers[defaults], min(cap, LARGEST)), np.diff(scope_start)
    if len(fractions := np.flatnonzero(costs == FRACTION)):
        costs = costs.astype(float)
        costs[fractions] = np.minimum(_costs(tokens, defaults[fractions], cap, reading), float(cap))
    differs = costs != costs[lender]
    if (differs & (arities <= 3)).any():
        reading.note("a shared table is reused with another default cost; the stored one counts, as in toulbar2")
    doubtful = np.flatnonzero(differs & (arities > 3))
    for borrower in doubtful[np.sort(np.unique(lender[doubtful], return_index=True)[1])]:
        first, width = defaults[lender[borrower]] + 2, arities[borrower] + 1
        listed = tokens.numbers[first : first + tokens.numbers[first - 1] * width].reshape(-1, width)[:, :-1]
        if len(np.unique(listed, axis=0)) < math.prod(axes[scope_start[borrower] : scope_start[borrower + 1]].tolist()):
            given, stored = (tokens.word(defaults[function])[:60] for function in (borrower, lender[borrower]))
            cause = f"a shared table with the default cost {stored} is reused with the default cost {given}"
            raise tokens.error(defaults[borrower], f"{cause}; solvers differ on which counts, so make them equal")


def _place_tuples(
    tokens: Tokens, counts: Ints, shapes: Ints, values: Floats, table_start: Ints, cap: int | float, reading: Reading
) -> None:
    """Write the listed costs of some functions of one arity. `counts` is where their numbers of tuples stand."""
    listed, width = tokens.numbers[counts], shapes.shape[1] + 1
    before = offsets(listed)
    rows = np.repeat(counts + 1 - width * before[:-1], listed) + width * np.arange(before[-1])
    index = np.zeros(len(rows), np.int64)
    for axis in range(width - 1):
        size, value = np.repeat(shapes[:, axis], listed), tokens.numbers[rows + axis]
        tokens.insist((value >= 0) & (value < size), rows + axis, _OUTSIDE)
        index = index * size + value
    values[np.repeat(table_start, listed) + index] = _costs(tokens, rows + width - 1, cap, reading)


def _costs(tokens: Tokens, indices: Ints, cap: int | float, reading: Reading) -> Floats:
    """The costs at `indices`. They meet the upper bound exactly, before any is a double."""
    whole, negative = tokens.numbers[indices], "the cost {} is negative, which a WCSP file does not allow"
    tokens.insist((whole >= 0) | (whole == FRACTION), indices, negative)
    allowed = whole < math.ceil(cap) if cap <= LARGEST else np.ones(len(whole), bool)
    costs = np.where(allowed, whole, math.inf)
    for doubtful in np.flatnonzero(allowed & ((whole > 2**53) | (whole == FRACTION))):
        word = tokens.word(indices[doubtful])
        try:
            if (number := Decimal(word)) < 0:
                raise UsageError(negative.format(word[:60]))
            costs[doubtful] = numbers.cost(word, reading) if number < Decimal(str(cap)) else math.inf
        except UsageError as error:
            raise tokens.error(indices[doubtful], str(error)) from None
    return costs


def write(problem: Problem, losses: list[str]) -> Iterator[str]:
    drop_details(problem, losses, kept=["the problem's name"])
    problem, functions = keyworded(problem, losses)
    fixed = FixedPoint.of(problem, losses)
    lifts = [max(0, -int(least)) for least in fixed.least.tolist()]
    bound = max(0, fixed.bound + sum(lifts))
    _check_sizes(problem, fixed, lifts, bound, losses)
    if problem.sense == "max" or fixed.decimals or any(lifts):
        total = f"(T - {sum(lifts)})" if any(lifts) else "T"
        formula = "-" * (problem.sense == "max") + total + f" / {10**fixed.decimals}" * bool(fixed.decimals)
        losses.append(f"the format minimises whole costs from 0 up, so a total T in the file stands for {formula}")
    [name] = fitted([problem.name or "problem"], r"\s", "problem names", losses)
    count = problem.factor_count + len(functions)
    yield f"{name} {problem.variable_count} {problem.sizes.max(initial=0)} {count} {bound}\n"
    yield " ".join(map(str, problem.sizes.tolist())) + "\n"

    uses = Counter(table.key for table in tables(problem))
    stored: dict[object, str] = {}
    for table, lift in zip(tables(problem, fixed.costs), lifts, strict=False):
        arity, scope = len(table.scope), "".join(f" {variable}" for variable in table.scope)
        if table.key in stored:
            yield f"{arity}{scope} {stored[table.key]}\n"
            continue
        default, listed = table.sparse()
        default_cost = _whole(default, lift, bound)
        if uses[table.key] > 1 and arity > 1 and listed:
            arity, stored[table.key] = -arity, f"{default_cost} -{len(stored) + 1}"
        yield f"{arity}{scope} {default_cost} {len(listed)}\n"
        yield "".join([f"{row} {_whole(cost, lift, bound)}\n" for row, cost in listed])

    starts = problem.factor_count + offsets([len(diagram.scope) for diagram in problem.diagrams])
    own_lifts = {d: lifts[start : start + len(d.scope)] for d, start in zip(problem.diagrams, starts, strict=False)}
    for function in functions:
        yield f"{len(function.scope)} {' '.join(map(str, function.scope))} -1 "
        if isinstance(function, AllDifferent):
            yield f"salldiff var {max(bound, 1)}\n"
        elif isinstance(function, Knapsack):
            rows = (f"{len(row)} " + " ".join(f"{value} {weight}" for value, weight in row) for row in function.weights)
            yield f"knapsackp {function.capacity} {' '.join(rows)}\n"
        else:
            end, moves = last_state(function), list(transitions(function, fixed.weights[function]))
            yield f"wregular {end + 1} 1 0 0 1 {end} 0 {len(moves)}\n"
            yield from (f"{move} {_whole(cost, own_lifts[function][k], bound)}\n" for k, move, cost in moves)


def _check_sizes(problem: Problem, fixed: FixedPoint, lifts: list[int], bound: int, losses: list[str]) -> None:
    """A lifted cost may be no double, and the bound may be too much for 64 bits."""
    warn_past_toulbar2(bound, losses)
    if bound <= 2**53:
        return
    lifted = zip(tables(problem, fixed.costs), lifts, strict=False)
    costs = (_whole(cost, lift, bound) for table, lift in lifted if lift for cost in table.entries)
    if inexact := next((cost for cost in costs if cost < bound and float(cost) != cost), None):
        cause = f"the format has no negative costs, and lifting them makes the cost {inexact}, which no double holds"
        if bound > TOULBAR2_MOST:
            raise UsageError(f"{cause} and toulbar2 cannot read; use .npz, .yaml or .xml")
        losses.append(f"{cause}, so Ringbound cannot read the file back")


def _whole(cost: float, lift: int, bound: int) -> int:
    return bound if cost == math.inf else min(int(cost) + lift, bound)
