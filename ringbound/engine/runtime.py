"""The contract between algorithms, runtimes and the driver, and the local runtime."""

import math
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ringbound.engine.arrays import Array, Ints
from ringbound.engine.clock import Clock
from ringbound.engine.link import Alone
from ringbound.engine.link import RunFailed as RunFailed
from ringbound.engine.network import Network
from ringbound.engine.problem import Problem
from ringbound.engine.problem.amounts import Piece
from ringbound.engine.problem.bounds import Bound, largest_cost
from ringbound.engine.problem.part import Part
from ringbound.errors import UsageError
from ringbound.semiring import Semiring


class Progress(NamedTuple):
    """What an algorithm yields after each iteration. Costs are those of `Problem.units`, and are minimised.

    | field        | holds                                                                       |
    |--------------|-----------------------------------------------------------------------------|
    | `assignment` | the position of a value for each variable of the part; only own ones count  |
    | `cost`       | the whole assignment's, as from `total_cost`                                |
    | `bound`      | a lower bound with its proof, as from `dual_bound`                          |
    | `statistics` | the algorithm's own figures, for `Result.statistics`                        |
    | `note`       | a remark, for `Result.notes`                                                |
    | `metrics`    | what the runtime fills in                                                   |
    | `beliefs`    | in inference, a vector for each own variable, by its index in the problem   |
    | `amounts`    | the best amounts so far, shaped like `net.moved`, for a later run's start   |

    The driver keeps the best assignment. One that comes without its `cost` always replaces the one before, because
    nobody has paid to know which is better.
    """

    assignment: Ints | None = None
    cost: float | None = None
    bound: Bound | None = None
    statistics: Mapping[str, Any] | None = None
    note: str | None = None
    metrics: Mapping[str, Any] | None = None
    beliefs: Mapping[int, Array] | None = None

    @classmethod
    def of(
        cls, problem: Problem, assignment: Mapping[str, Hashable] | Ints | None = None, bound: float | None = None
    ) -> "Progress":
        """From an assignment by name or position, and a bound in the problem's own units and direction.

        It is for algorithms that work on `net.problem`. The bound may be off by the rounding of sums of entries.
        """
        positions, units = None if assignment is None else problem.positions(assignment), problem.units
        cost = None if positions is None else problem.cost(positions)
        if bound is None:
            return cls(positions, cost)
        if math.isnan(bound):
            raise UsageError("a bound is a number or None, not NaN")
        if units.logarithmic:
            as_cost = -math.log(bound) if bound > 0 else math.inf
        else:
            as_cost = units.sign * float(bound) * 10**units.decimals
        return cls(positions, cost, Bound(as_cost, moved=problem.constraint_count * largest_cost(problem)))

    amounts: Array | Piece | None = None
    pieces: tuple[
        tuple[int, tuple[Piece, int]], ...
    ] = ()  # the amounts of hosts in other processes, on their way to the result


@dataclass(frozen=True)
class Settings:
    """What every host's `Network` is made with. Without a `semiring`, it works on the problem's costs.

    A runtime may raise `OutOfCycles` in an iteration that has gone past `cycles`, since the driver would discard it.
    """

    clock: Clock
    seed: int = 0
    threads: int = 1
    certify: bool = False
    semiring: Semiring | None = None
    cycles: int | None = None
    neighbours_only: bool = False  # the algorithm sends nothing farther, so no routes need be learnt


class OutOfCycles(Exception):
    """Unwinds an iteration that cannot end within the limit on cycles. The driver catches it."""


Program = Callable[[Network], Iterator[Progress]]
Runtime = Callable[[Problem, Program, Settings], Generator[Progress, None, None]]


def run_locally(problem: Problem, program: Program, settings: Settings) -> Generator[Progress, None, None]:
    """Run a program in this process, on the whole problem."""
    part = Part.whole(problem, settings.semiring)
    yield from program(
        Network(part, Alone(), settings.clock, settings.seed, settings.threads, settings.certify, problem)
    )
