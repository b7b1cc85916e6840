"""The UAI competitions' format: a product of weights to maximise, read as the sum of their logarithms."""

import itertools
import math
import re
import sys
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial

import numpy as np

from ringbound.engine.arrays import Floats, Ints, offsets, spans
from ringbound.engine.problem import Problem
from ringbound.engine.problem.checks import MAX_ARITY, MAX_ENTRY
from ringbound.errors import UsageError
from ringbound.formats.numbers import ROUGHLY, WINDOWS_INFINITY, distance_from_one, log_weight, quoted
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source
from ringbound.formats.statements import as_tables
from ringbound.formats.tokens import Tokens, tuple_counts
from ringbound.formats.writing import drop_cap, drop_details, tables

_FIRST_WORD = re.compile(r"\s*(\S+)")
_COMMENT = re.compile("#.*")
_WINDOWS_INFINITY = re.compile(rf"(?<![\w.]){WINDOWS_INFINITY}(?!\S)", re.IGNORECASE)
_WINDOWS_NAN = re.compile(r"(?<![\w.])1\.#(?:IND|[QS]NAN|QO|SO|R)0*(?:e\+0+)?(?!\S)", re.IGNORECASE)
# pyAgrum names the child after each scope of a Bayesian network, and the variables before each table of a Markov one.
_PYAGRUM_CHILD = re.compile(r"[0-9] {3}# ")
_PYAGRUM_AXES = re.compile(r"^[ \t]*[0-9]+[ \t]+#[ \t]*\{([0-9,\s]*)\}", re.MULTILINE)
_TOULBAR2_LARGEST = 9e8  # of LG entries
_NEAR_ZERO = re.compile(r"[eE]-0*[1-9][0-9]{2}|\.0{100}")
_DOUBLE_RANGE = 708  # of natural logarithms
_ROUNDED = 1e-4  # how far from 1 a row of six-digit probabilities may sum
_OTHER_ORDER = "{}. Tables were read in the standard order, which {} does not write; for its own, use --format uai-{}"


def read(source: Source, reading: Reading, *, logarithms: bool = False, writer: str | None = None) -> Problem:
    """`writer` is "pgmpy" or "pyagrum" for the order in which that library lists a table's entries."""
    commented = source.text if "#" in source.text else ""
    if commented:  # every line keeps its number
        if undefined := _WINDOWS_NAN.search(commented):
            raise source.error(source.line_at(undefined.start()), f"{undefined[0]} is not a number (NaN)")
        source.text = _COMMENT.sub("", _WINDOWS_INFINITY.sub("inf", commented))
    if not (header := _FIRST_WORD.match(source.text)):
        raise source.error(None, "the file holds only comments")
    if header[1].upper() not in ("MARKOV", "BAYES"):
        raise source.error(source.line_at(header.end()), f"expected MARKOV or BAYES, but found {quoted(header[1])}")
    tokens = Tokens(source, header.end(), reals=True)
    variable_count = tokens.count(0, "the number of variables")
    sizes = tokens.sizes(1, variable_count)
    reading.declare(variable_count, sizes.max(initial=0), sizes.sum(dtype=float))

    heads, position = _find_scopes(tokens, 1 + variable_count)
    arities = tokens.numbers[heads].astype(np.int64)
    scope_start = offsets(arities)
    variables = tokens.scopes(spans(heads + 1, arities), scope_start, variable_count)
    needed = tuple_counts(sizes[variables], scope_start)
    reading.allocate(needed.sum())

    table_sizes = needed.astype(np.int64)
    counts = position + offsets(table_sizes + 1)
    present = counts[:-1][counts[:-1] < len(tokens)]
    if len(wrong := np.flatnonzero(tokens.numbers[present] != table_sizes[: len(present)])):
        table, found = wrong[0], quoted(tokens.word(present[wrong[0]]))
        raise tokens.error(present[table], f"table {table + 1:,} needs {table_sizes[table]:,} entries, not {found}")
    if counts[-1] > len(tokens):
        raise tokens.missing(f"the last entry of table {np.searchsorted(counts, len(tokens), 'right'):,}")
    if _is_evidence(tokens, counts[-1], sizes):
        reading.note("the whole numbers after the last table were ignored; if they are evidence, use --evidence FILE")
    else:
        tokens.finish(counts[-1], f"the {len(heads):,} tables that the header promises")
    entries = spans(counts[:-1] + 1, table_sizes)
    values = _checked_logarithms(tokens, entries) if logarithms else _logarithms(tokens, entries)

    bayes = header[1].upper() == "BAYES"
    if bayes and not logarithms and len(heads) and arities.all():
        _check_rows(values, table_sizes, sizes[variables[scope_start[1:] - 1]], writer, reading)
    if writer:
        variables = _as_written_by(writer, bayes, commented, variables, scope_start)
    elif commented and len((_PYAGRUM_CHILD if bayes else _PYAGRUM_AXES).findall(commented)) == len(heads):
        meant = _as_written_by("pyagrum", bayes, commented, variables, scope_start)
        if (meant != variables).any():
            reading.note(_OTHER_ORDER.format("the comments are like pyAgrum's", "pyAgrum", "pyagrum"))
    return Problem(sizes, scope_start, variables, offsets(table_sizes)[:-1], values, sense="max")


read_lg = partial(read, logarithms=True)
read_pgmpy = partial(read, writer="pgmpy")
read_pyagrum = partial(read, writer="pyagrum")


def _is_evidence(tokens: Tokens, position: int, sizes: Ints) -> bool:
    """Whether lines of counts, variables and values follow the tables. Anything else means that a count is wrong."""
    rest = tokens.numbers[position:]
    if not len(rest) or tokens.stray is not None or tokens.following(position) != (tokens.word(position), False):
        return False
    most = max(len(sizes), sizes.max(initial=0))
    return bool(rest.max() <= most) and all(tokens.word(index).isdigit() for index in range(position, len(tokens)))


def _as_written_by(writer: str, bayes: bool, text: str, variables: Ints, scope_start: Ints) -> Ints:
    """The scopes in the order of their tables' axes, slowest first.

    Under BAYES, pgmpy lists a scope from the fastest axis to the slowest, and pyAgrum does so with the parents. Under
    MARKOV pgmpy follows the standard, while pyAgrum gives the axes from the fastest in a comment, or else in the scope.
    """
    if writer == "pgmpy" and not bayes:
        return variables
    scopes = [variables[start:end].tolist() for start, end in itertools.pairwise(scope_start.tolist())]
    if writer == "pyagrum" and bayes:
        scopes = [scope[-1:] + scope[:-1] for scope in scopes]
    elif writer == "pyagrum":
        stated = [[int(word[:20]) for word in re.findall("[0-9]+", axes)] for axes in _PYAGRUM_AXES.findall(text)]
        if list(map(sorted, stated)) == list(map(sorted, scopes)):
            scopes = stated
    return np.array([variable for scope in scopes for variable in reversed(scope)], np.int64)


def _check_rows(values: Floats, table_sizes: Ints, children: Ints, writer: str | None, reading: Reading) -> None:
    """Note rows of a Bayesian network that do not sum to 1. `children` has the size of each table's child."""
    tables = list(zip(itertools.pairwise(offsets(table_sizes).tolist()), children.tolist(), strict=True))
    in_pgmpys_order = (distance_from_one(values[start:end].reshape(size, -1).T) for (start, end), size in tables)
    if writer == "pgmpy":
        distance = max(in_pgmpys_order)
    else:
        row_start = offsets(np.repeat(children, table_sizes // children))[:-1]
        distance = np.abs(np.add.reduceat(np.exp(np.minimum(values, 9)), row_start) - 1).max()
    if not writer and distance > _ROUNDED and all(own <= min(distance / 10, ROUGHLY) for own in in_pgmpys_order):
        reading.note(_OTHER_ORDER.format("the rows sum to 1 only in another order", "pgmpy", "pgmpy"))
    elif distance > ROUGHLY:
        reading.note("some rows of probabilities do not sum to 1, and were taken as written")


def _find_scopes(tokens: Tokens, position: int) -> tuple[Ints, int]:
    """Where each scope starts, and where the last one ends."""
    count, heads = tokens.count(position, "the number of tables"), []
    position += 1
    for index in range(count):
        arity = tokens.count(position, f"the size of scope {index + 1:,}")
        if arity > MAX_ARITY:
            raise tokens.error(position, f"scope {index + 1:,} has {arity} variables; {MAX_ARITY} is the most")
        heads.append(position)
        position += arity + 1
    if position > len(tokens):
        raise tokens.missing("the end of the last scope")
    return np.array(heads, np.int64), position


def _logarithms(tokens: Tokens, entries: Ints) -> Floats:
    weights = tokens.numbers[entries]
    tokens.insist(weights >= 0, entries, "the weight {} is negative; if the entries are logarithms, use --format lg")
    with np.errstate(divide="ignore"):
        values: Floats = np.log(weights)
    tiny = sys.float_info.min if _NEAR_ZERO.search(tokens.source.text) else 0
    for entry in np.flatnonzero((weights < tiny) | (weights == math.inf)):
        try:
            values[entry] = log_weight(word := tokens.word(entries[entry]))
        except UsageError:
            raise tokens.error(entries[entry], f"the weight {quoted(word)} is out of range") from None
    return values


def _checked_logarithms(tokens: Tokens, entries: Ints) -> Floats:
    values = tokens.numbers[entries]
    for entry in entries[np.abs(values) > MAX_ENTRY]:
        if tokens.word(entry).lower() not in ("-inf", "-infinity"):
            raise tokens.error(entry, f"the logarithm {quoted(tokens.word(entry))} is out of range")
    return values


def write(problem: Problem, losses: list[str]) -> Iterator[str]:
    problem = as_tables(problem, losses)
    largest = np.abs(problem.values[np.isfinite(problem.values)]).max(initial=0)
    if largest > 1e6:
        raise UsageError(f"a UAI file holds e to the power of each entry, and {largest:g} is too large; use .LG")
    if largest > _DOUBLE_RANGE:
        losses.append("some weights are beyond the range of doubles, and other solvers will misread them; use .LG")
    if largest:
        losses.append("each entry is written as a power of e, which may change its last digit")
    return _write(problem, losses, _weight)


def write_lg(problem: Problem, losses: list[str]) -> Iterator[str]:
    problem = as_tables(problem, losses)
    if np.isinf(problem.values).any():
        losses.append("forbidden tuples are written as -inf, which toulbar2 does not read; it reads them in .uai")
    if np.abs(problem.values[np.isfinite(problem.values)]).max(initial=0) >= _TOULBAR2_LARGEST:
        losses.append("toulbar2 fails on LG entries from about 1e9; give it this problem as .cfn or .wcsp")
    return _write(problem, losses, repr)


def _weight(entry: float) -> str:
    return f"{Decimal(entry).exp():.16e}" if _DOUBLE_RANGE < abs(entry) < math.inf else repr(math.exp(entry))


def _write(problem: Problem, losses: list[str], spell: Callable[[float], str]) -> Iterator[str]:
    drop_details(problem, losses)
    drop_cap(problem, losses)
    if problem.sense == "min":
        losses.append("the format maximises, so a total T in the file stands for the cost -T")
    yield f"MARKOV\n{problem.variable_count}\n{' '.join(map(str, problem.sizes.tolist()))}\n{problem.factor_count}\n"
    for table in tables(problem):
        yield " ".join(map(str, [len(table.scope), *table.scope])) + "\n"
    for table in tables(problem, problem.values if problem.sense == "max" else 0 - problem.values):
        yield f"\n{math.prod(table.shape)}\n{' '.join(map(spell, table.entries))}\n"
