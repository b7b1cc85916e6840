"""The mixed-integer program that looks for tables on which a rule loosens the bound."""

import numpy as np
import sympy

from ringbound.engine.clock import Clock
from ringbound.errors import RingboundError
from ringbound.verify.programs import Program, linear
from ringbound.verify.rules.cases import Entries
from ringbound.verify.rules.symbols import Expression, SymbolicRun

TOLERANCE = 1e-6  # as a share of the largest entry
_PLAIN = 1e-2  # a loosening that ends the search

_UNIT = sympy.Symbol("unit")

Terms = dict[Expression, float]


class Undecided(Exception):
    """There is neither a proof nor a counterexample. The message says why."""


def loosening_tables(run: SymbolicRun, clock: Clock) -> Entries | None:
    """Tables on which the bound falls, or None if there are none.

    A rule's constants mostly just shift whole tables, which changes no bound, and are then left out. Where a minimum
    compares them, the largest is a variable in [0, 1]. Scaling it and the entries alike scales the loosening, so
    nothing is lost by keeping the entries in [-1, 1].
    """
    objective = run.loosening()
    constants = (abs(choice.as_coeff_Add()[0]) for choices in run.minima.values() for choice in choices)
    largest = max(constants, default=0) if run.has_thresholds else 0
    loosening = _terms(objective, largest)
    if not loosening:
        return None
    encoding = _Encoding(run, clock, largest)
    program, objective = encoding.program, encoding.expression(loosening, upwards=True)
    program.require(objective >= TOLERANCE)
    try:
        outcome = program.minimize(
            -objective, clock.remaining, objective_target=-_PLAIN, mip_feasibility_tolerance=1e-9
        )
    except RingboundError as error:
        raise Undecided(str(error)) from error
    if outcome.status == "infeasible":
        return None
    if outcome.objective is None:
        raise Undecided("out of time")
    values = {symbol: program.value(column) for symbol, column in encoding.columns.items()}
    stretch = float(largest) / max(values[_UNIT], TOLERANCE) if _UNIT in values else 1.0
    read = np.vectorize(lambda symbol: values.get(symbol, 0.0) * stretch, otypes=[float])
    return {name: read(symbols) for name, symbols in run.entries.items()}


def _terms(expression: Expression, largest: Expression) -> Terms:
    """Constants count as shares of the `largest` one, unless that is 0."""
    expression += expression.as_coeff_Add()[0] / largest * _UNIT if largest else 0
    weights = expression.as_coefficients_dict()
    return {symbol: float(weights[symbol]) for symbol in sorted(expression.free_symbols, key=lambda s: s.name)}


class _Encoding:
    """A column for each entry and each minimum.

    A minimum is at most each alternative, which is all it needs if the objective pushes it up. One that is pushed down
    also needs binaries, which choose the alternative that it equals.
    """

    def __init__(self, run: SymbolicRun, clock: Clock, largest: Expression) -> None:
        self.program, self._clock = Program(), clock
        self.columns: dict[Expression, Expression] = {}
        self._minima = {symbol: [_terms(c, largest) for c in choices] for symbol, choices in run.minima.items()}
        self._ranges: dict[Expression, tuple[float, float]] = {_UNIT: (0.0, 1.0)}
        self._done: set[tuple[Expression, bool]] = set()
        for symbol, choices in self._minima.items():
            choices.sort(key=lambda terms: [(s.name, weight) for s, weight in terms.items()])
            lows, highs = zip(*map(self._range, choices), strict=True)
            self._ranges[symbol] = min(lows), min(highs)

    def expression(self, terms: Terms, upwards: bool) -> Expression:
        """A sum that cannot pass its true value in the direction in which it is pushed."""
        for symbol, weight in terms.items():
            self._encode(symbol, upwards == (weight > 0))
        return linear((self.columns[symbol], weight) for symbol, weight in terms.items())

    def _range(self, terms: Terms) -> tuple[float, float]:
        ends = [sorted(weight * end for end in self._ranges.get(s, (-1.0, 1.0))) for s, weight in terms.items()]
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    def _encode(self, symbol: Expression, upwards: bool) -> None:
        if symbol not in self.columns:
            self.columns[symbol] = self.program.variable(*self._ranges.get(symbol, (-1.0, 1.0)))
        if symbol not in self._minima or (symbol, upwards) in self._done:
            return
        self._done.add((symbol, upwards))
        least, choices = self.columns[symbol], self._minima[symbol]
        alternatives = [self.expression(choice, upwards) for choice in choices]
        if (symbol, not upwards) not in self._done:
            for alternative in alternatives:
                self.program.require(least <= alternative)
        if upwards:
            return
        chosen = [self.program.variable(0, 1, integer=True) for _ in choices]
        self.program.require(linear((flag, 1) for flag in chosen) == 1)
        for choice, alternative, flag in zip(choices, alternatives, chosen, strict=True):
            self._clock.check()
            gaps = ({s: choice.get(s, 0) - other.get(s, 0) for s in choice | other} for other in choices)
            self.program.require(least >= alternative - max(self._range(gap)[1] for gap in gaps) * (1 - flag))
