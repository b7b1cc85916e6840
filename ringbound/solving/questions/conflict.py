"""Why nothing is feasible: constraints that cannot all hold, and of which none can be spared."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.arrays import Ints, offsets
from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.problem import Problem
from ringbound.engine.runtime import Settings, run_locally
from ringbound.solving.questions.constraints import NamedConstraints
from ringbound.solving.questions.inquiry import attempt
from ringbound.solving.questions.neighbours import single_changes
from ringbound.solving.questions.overloads import overload
from ringbound.solving.questions.penalties import penalised

_FIRST_ROUNDS = 30  # of `auto`, for one question; a part of a problem can be far harder than the whole
_FEW = 64  # constraints
_ROTATIONS = 40  # assignments in a row that show nothing new
_BREAKOUT_ROUNDS = 200, 400, 800


class Conflict:
    """Once `proved`, `needed` and `candidates` together conflict at every moment.

    With `capped`, to conflict is to miss the cap even when every other constraint is at its best.
    """

    def __init__(
        self, constraints: NamedConstraints, clock: Clock, capped: bool = False, apart_from: Sequence[int] = ()
    ) -> None:
        self.constraints, self.clock, self.capped = constraints, clock, capped
        varying = constraints.summed(constraints.highest - constraints.lowest) > 0
        self.needed, self.proved, self.minimal = list[int](), capped, False
        self.candidates: list[int] = np.setdiff1d(
            np.flatnonzero(constraints.hard | (varying & capped)), apart_from
        ).tolist()
        self.near_miss: Ints | None = None  # the assignment that broke the fewest candidates
        self._rounds, self._is_overload = _FIRST_ROUNDS, False

    @property
    def members(self) -> list[int]:
        return sorted({*self.needed, *self.candidates})

    def decide(self, clock: Clock | None = None) -> Ints | None:
        """Look for an assignment that meets the hard constraints, or else for a proof that they conflict.

        The quicker ways come first. A `clock` is for this step alone.
        """
        hard, clock = self.constraints.only(self.candidates, hard=True), clock or self.clock
        whole = functools.partial(self.constraints.whole, list(self.candidates))
        found = attempt(hard, clock, 1, "qr+")
        self.proved = found.status == "infeasible"
        if found.positions is None and not self.proved:
            with suppress(OutOfTime):
                self._try_overload(Clock(clock.remaining * 2 / 3))
        if found.positions is None and not self._is_overload and len(self.candidates) > _FEW:
            fewest = math.inf
            with suppress(OutOfTime):
                for broken, values in self._try_suspects(hard, Clock(clock.remaining / 2)):
                    if not broken:
                        return whole(values)
                    if broken < fewest:
                        fewest, self.near_miss = broken, whole(values)
        if found.positions is None and not self.proved:
            found = attempt(hard, clock)
            self.proved = found.status == "infeasible"
        return None if found.positions is None else whole(found.positions)

    def _try_overload(self, clock: Clock, without: int | None = None) -> bool:
        """Whether the linear program refutes the members, or all but one. If so, keep only those that it needs."""
        chosen = [member for member in self.members if member != without]
        if (guesses := overload(self.constraints.only(chosen, hard=True), clock)) is None:
            return False
        self.proved = self._is_overload = True
        self.candidates = [candidate for candidate in self.candidates if candidate != without]
        for parts in guesses:
            fewer = {*self.constraints.of_parts(chosen)[parts].tolist(), *self.needed}
            if len(fewer) < len(chosen) and overload(self.constraints.only(list(fewer), hard=True), clock) is not None:
                self.candidates = [candidate for candidate in self.candidates if candidate in fewer]
                break
        return True

    def _try_suspects(self, hard: Problem, share: Clock) -> Iterator[tuple[int, Ints]]:
        """Breakout search keeps violating the constraints of a conflict, and a few of those are quick to refute.

        Yields the search's assignments, each after the number of parts that it breaks.
        """
        parts = NamedConstraints(hard)
        breakout = find_algorithm("dgls").program({"evaporation": 1, "scope": "table"})
        blame, owner = np.zeros(len(self.constraints)), self.constraints.of_parts(self.candidates)
        with closing(run_locally(penalised(parts, 1), breakout, Settings(self.clock))) as search:
            for rounds in _BREAKOUT_ROUNDS:
                for progress in itertools.islice(search, rounds):
                    if progress.assignment is None or share.remaining <= 0:
                        return
                    broken = owner[np.isinf(parts.priced(progress.assignment))]
                    blame[broken] += 1
                    yield len(broken), progress.assignment
                self.candidates = sorted(self.candidates, key=lambda constraint: -blame[constraint])
                length = _FEW // 4
                while length < min(len(self.candidates), rounds / 2) and share.remaining > 0:
                    if self._conflicts(self.candidates[:length]):
                        self.candidates, self.proved = self.candidates[:length], True
                        return
                    length *= 2
                blame /= 4  # the first rounds say little

    def shrink(self) -> None:
        """Go on until the conflict is minimal or time is up. Questions left open are asked again with more effort."""
        try:
            if self._is_overload:
                self._leave_out_each()
            while doubtful := self._one_pass():
                self.candidates = doubtful
                self.needed = [constraint for constraint in self.needed if constraint not in doubtful]
                self._rounds *= 4
            self.minimal = True
        except OutOfTime:
            pass

    def _leave_out_each(self) -> None:
        """Most members of an overload are needed, so it takes fewer questions to try without each in turn."""
        for candidate in list(self.candidates[: 4 * _FEW]):
            if candidate not in self.candidates:
                continue
            self.clock.check()
            others = [member for member in self.members if member != candidate]
            found = attempt(self.constraints.only(others, hard=True), self.clock, self._rounds, until_feasible=True)
            if found.positions is not None:
                self._rotate(self.constraints.whole(others, found.positions)[self.constraints.variables(self.members)])
            elif not self._try_overload(self.clock, without=candidate) and found.status == "infeasible":
                self.candidates.remove(candidate)

    def _rotate(self, values: Ints) -> None:
        """An assignment that breaks just one member shows it to be needed, and changing one variable may show another.

        That is known as model rotation. The assignment is of the members' variables.
        """
        parts, owner = (
            NamedConstraints(self.constraints.only(self.members, hard=True)),
            self.constraints.of_parts(self.members),
        )
        counting, starts = penalised(parts, 1), offsets(parts.costs.sizes)
        waiting, seen, patience = [values], {values.tobytes()}, _ROTATIONS
        while waiting and self.candidates and (patience := patience - 1):
            self.clock.check()
            broken = np.isinf(parts.priced(values := waiting.pop()))
            if len(set(owner[broken])) == 1 and (member := int(owner[broken][0])) in self.candidates:
                self.needed.append(member)
                self.candidates.remove(member)
                patience = _ROTATIONS
            for slot in np.flatnonzero(single_changes(counting, values) + broken.sum() == 1).tolist():
                variable, changed = int(starts.searchsorted(slot, "right")) - 1, values.copy()
                changed[variable] = slot - starts[variable]
                if changed.tobytes() not in seen:
                    seen.add(changed.tobytes())
                    waiting.append(changed)

    def _one_pass(self) -> list[int]:
        """The last of the shortest run of candidates that completes a conflict is needed, and those after it are not.

        A minimal conflict is connected, so trying the nearest candidates first keeps the questions small. Returns the
        constraints that were kept without a proof that they are needed.
        """
        doubtful = []
        while self.candidates:
            self.candidates = self._nearest_first()
            too_few, proved = -1, True
            while too_few + 1 < len(self.candidates):
                length = min(2 * too_few + 2, (too_few + len(self.candidates)) // 2)
                if verdict := self._conflicts(self.needed + self.candidates[:length]):
                    del self.candidates[length:]
                else:
                    too_few, proved = length, verdict is not None
            if self.candidates:
                self.needed.append(self.candidates[-1])
                doubtful += [self.candidates[-1]] * (not proved)
                self.candidates.pop()
        return doubtful

    def _nearest_first(self) -> list[int]:
        """The candidates by their distance from the needed constraints, and then by how much they share with those."""
        constraint, variable = self.constraints.edges
        among = np.isin(constraint, self.members)
        constraint, variable, count = constraint[among], variable[among], len(self.constraints)
        reached, order = np.isin(np.arange(count), self.needed), list[int]()
        while len(order) < len(self.candidates):
            self.clock.check()
            touched = np.bincount(variable, reached[constraint]) > 0
            shared = np.bincount(constraint, touched[variable], count) * ~reached
            if not len(ring := np.flatnonzero(shared)):
                break
            order += ring[np.argsort(-shared[ring], kind="stable")].tolist()
            reached[ring] = True
        return order + [candidate for candidate in self.candidates if not reached[candidate]]

    def _conflicts(self, chosen: list[int]) -> bool | None:
        """None if the effort allowed does not settle it."""
        if self.clock.remaining <= 0:
            raise OutOfTime
        question = self._under_cap(chosen) if self.capped else self.constraints.only(chosen, hard=True)
        if math.isfinite(question.evaluate(np.zeros_like(question.sizes))):
            return False
        result = attempt(question, self.clock, self._rounds, until_feasible=True)
        if result.status != "unknown":
            return result.status == "infeasible"
        if not self.capped and overload(question, self.clock) is not None:
            return True
        if result.stopped != "iteration limit" and (result.stopped == "time limit" or self._rounds > _FIRST_ROUNDS):
            raise OutOfTime  # or more effort would not help
        return None

    def _under_cap(self, chosen: list[int]) -> Problem:
        constraints, problem = self.constraints, self.constraints.problem
        others = constraints.lowest[~np.isin(constraints.of_part, chosen)]
        cap = math.ceil(problem.cost_cap) if problem.units.step else float(problem.cost_cap)
        return replace(constraints.only(chosen).with_tables(([], cost) for cost in others[others != 0]), cap=cap)
