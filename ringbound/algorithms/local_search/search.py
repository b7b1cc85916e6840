"""Local search in rounds, in which variables that are not coordinated change their values at the same time."""

import functools
from collections.abc import Callable, Iterator
from itertools import starmap
from typing import Any, Literal

import numpy as np

from ringbound.algorithms.local_search import moves
from ringbound.engine.algebra.operators import combine
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.anytime import Anytime
from ringbound.engine.patterns.anytime import starting_values as starting_values
from ringbound.engine.patterns.decoding import scores, uncut
from ringbound.engine.patterns.exchange import share
from ringbound.engine.patterns.formulas import visiting
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.rules.definition import Formula, built_in
from ringbound.engine.runtime import Progress

Sideways = Literal["never", "if in conflict", "always"]

_SIDEWAYS = {"never": moves.NEVER, "if in conflict": moves.IF_IN_CONFLICT, "always": moves.ALWAYS}


@built_in
def local_cost(variable: Table, factors: list[Any], others: Any) -> Table:
    """What each of a variable's values costs while the others keep theirs."""
    return combine(variable, *(factor.given(others) for factor in factors))


def starting_progress(net: Network) -> Progress:
    """The starting assignment, as an answer for runs that end during set-up."""
    values = starting_values(net.part, net.seed)
    return Progress(values, total_cost(net, values))


def round_seed(seed: int, number: int) -> int:
    """The seed of one round's random numbers."""
    return int(uniform(seed, number, 1) * 2**32)


class LocalSearch:
    """One host's view of a local search. `values` is a shared assignment between the steps."""

    def __init__(self, net: Network, formula: Formula) -> None:
        self.net, self.values, self.rounds = net, starting_values(net.part, net.seed), 0
        count, entries = len(self.values), len(net.part.unary)
        self.scores = moves.Scores(np.zeros(entries), np.zeros(entries), np.full(count, -1), np.ones(count, np.int64))
        self.gains, self.standing = np.zeros((count, 2)), np.zeros(count, np.int64)
        self.seed, self._able = 0, 0
        self._rescore = self.scoring(formula)
        self._anytime: Anytime | None = None

    def scoring(self, formula: Formula) -> Callable[[], object]:
        """A function that brings `scores` and `gains` up to date. The formula scores a variable's values."""
        net, part = self.net, self.net.part
        rescore = visiting(net, moves.rescore, scores, formula, known=self.values, role=uncut(net))
        return functools.partial(rescore, part.own_variables, part.unary, self.values, self.scores, self.gains)

    def find_best_moves(self) -> None:
        """Begin a round: each variable works out what it could gain alone."""
        self.rounds += 1
        self.seed = round_seed(self.net.seed, self.rounds)
        self._rescore()

    def move_at_random(self, probability: float, sideways: Sideways) -> None:
        """Each variable that can gain, or may go `sideways` to an equal value, moves with the given probability."""
        part = self.net.part
        problem = part.own_variables, part.variable_ids, part.graph, part.tables, _lowest_entries(self.net)
        state = self.scores, self.gains, self.values, self.seed
        self._able = self.net.fitted(moves.move_at_random)(*problem, *state, float(probability), _SIDEWAYS[sideways])
        self.share_values()

    def move_winners(self) -> None:
        """Neighbours compare gains, and each variable that beats all its neighbours moves."""
        part = self.net.part
        share(self.net, "gain", self.gains, "variable")
        state = self.scores, self.gains, self.values, self.seed, self.standing
        self._able = self.net.fitted(moves.move_winners)(part.own_variables, part.variable_ids, part.graph, *state)
        self.share_values()

    def share_values(self) -> None:
        """End a round."""
        if self._anytime is None:
            share(self.net, "value", self.values, "variable")
        else:
            self._anytime.share("value", self.values)

    def repeat(self, step: Callable[[], None], priced: bool = True, settles: bool = True) -> Iterator[Progress]:
        """The start, and the assignment after each step. If the search `settles`, it ends once nobody could move."""

        def steps() -> Iterator[tuple[Ints, bool]]:
            self.share_values()
            yield self.values, True
            while True:
                step()
                yield self.values, self._able > 0 or not settles

        if not priced:
            return (Progress(values.copy()) for values, _ in steps())
        self._anytime = Anytime(self.net)
        return starmap(Progress, self._anytime.follow(steps()))


@planned
def _lowest_entries(net: Network) -> Floats:
    return factor_ranges(net.part)[0]
