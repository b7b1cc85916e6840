"""Linear and mixed-integer programs that mean the same on PuLP 3.3 and 4.

The two disagree on statuses, on the signs of a maximum's duals and on constants in the objective, and both call a
timed-out solve a solution. So a program here always minimises, and its outcome is read from HiGHS itself.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import pulp

from ringbound.engine.foreign import run_highs
from ringbound.errors import RingboundError

Status = Literal["optimal", "infeasible", "unbounded", "stopped"]

_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "stopped",
    "kIterationLimit": "stopped",
    "kSolutionLimit": "stopped",
    "kObjectiveTarget": "stopped",
}


def linear(terms: Iterable[tuple[Any, float]]) -> Any:
    """The expression with these (variable, coefficient) pairs. A variable may appear only once."""
    return getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)(list(terms))


@dataclass(frozen=True)
class Outcome:
    """The minimum lies between `bound` and `objective`, which is None unless a feasible point was found.

    `duals` has the derivative of the minimum by each row's right-hand side, if a linear program was solved to the end.
    """

    status: Status
    objective: float | None
    bound: float
    duals: list[float] | None = None


class _Interruptible(pulp.HiGHS):  # type: ignore[misc]
    def callSolver(self, lp: Any) -> None:
        run_highs(lp.solverModel)


class Program:
    """Variables and rows, in PuLP's terms. It can be minimised more than once."""

    def __init__(self) -> None:
        self._model = pulp.LpProblem("program", pulp.LpMinimize)
        self._variables, self._rows, self._integer = 0, 0, False
        self._anchor = self.variable(0, 0)  # PuLP and HiGHS each treat a program without variables in their own way

    def variable(self, low: float | None = 0, high: float | None = None, integer: bool = False) -> Any:
        self._variables += 1
        self._integer |= integer
        return self._model.add_variable(f"x{self._variables:09}", low, high, "Integer" if integer else "Continuous")

    def require(self, constraint: Any) -> int:
        """Add a row, and return its index in the duals."""
        self._model += constraint
        self._rows += 1
        return self._rows - 1

    def minimize(self, objective: Any, time_limit: float | None = None, **options: Any) -> Outcome:
        """Solve with no gap allowed. `options` are HiGHS's; leave `threads` alone, as it is fixed per process."""
        objective = self._anchor + objective
        constant = float(objective.constant)
        self._model.setObjective(objective - constant)
        seconds = None if time_limit is None or math.isinf(time_limit) else max(time_limit, 0.0)
        self._model.solve(_Interruptible(msg=False, gapRel=0, gapAbs=0, timeLimit=seconds, **options))
        highs = self._model.solverModel
        reason, info = highs.getModelStatus().name, highs.getInfo()
        if reason in ("kUnboundedOrInfeasible", "kUnknown") and options.get("presolve") != "off":
            return self.minimize(objective, time_limit, **options | {"presolve": "off"})
        if reason not in _STATUSES:
            raise RingboundError(f"HiGHS failed: {highs.modelStatusToString(highs.getModelStatus())}")
        status = _STATUSES[reason]
        if status in ("infeasible", "unbounded"):
            return Outcome(status, None, math.inf if status == "infeasible" else -math.inf)
        value = info.objective_function_value + constant
        if status == "optimal":
            return Outcome(status, value, value, None if self._integer else list(highs.getSolution().row_dual))
        if not self._integer:
            return Outcome(status, None, -math.inf)
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return Outcome(status, value if feasible else None, info.mip_dual_bound + constant)

    @staticmethod
    def value(expression: Any) -> float:
        """A variable or an expression at the point that the last solve found."""
        return float(pulp.value(expression) or 0.0)
