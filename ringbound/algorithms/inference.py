"""Questions about all assignments at once. An assignment's weight is exp(-cost)."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.runtimes import find_runtime
from ringbound.algorithms.exact.inference import bounded_total, exact_marginals, exact_total, sum_of_products
from ringbound.algorithms.exact.ordered import marginal_map
from ringbound.algorithms.message_passing.belief_propagation import belief_propagation
from ringbound.algorithms.registry import RUNTIMES, Algorithm, find_algorithm, require_range
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Array
from ringbound.engine.clock import Clock
from ringbound.engine.driver import Driver, Limits
from ringbound.engine.jit.threads import available_cores
from ringbound.engine.network import Network
from ringbound.engine.patterns.junction import junction_tree
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import Sense, require_problem
from ringbound.engine.problem.expansion import expanded
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import RunFailed, Runtime, Settings
from ringbound.engine.structure.junction import JunctionTree
from ringbound.errors import TooLargeError, UsageError, look_up
from ringbound.formats.cnf import CnfProblem
from ringbound.semiring import (
    BOOLEAN,
    COUNTING,
    LOG_SUM_EXP,
    MAX_MIN,
    MIN_MAX,
    MIN_SUM,
    SEMIRINGS,
    Semiring,
    broken_laws,
)
from ringbound.semiring.exact import counting_optima, formulas

Answer = dict[str, Any]

_ROUNDING = 1e-11  # of the entries' size, for each factor
_FORMULA_ENTRIES = 5000  # of all cliques; sympy takes about a millisecond for each


def infer(
    problem: Problem,
    task: str = "partition",
    algorithm: str = "gdl",
    *,
    memory: float = 4000,
    symbols: Mapping[str, float] | None = None,
    query: str | Iterable[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    runtime: str | Runtime = "local",
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    semiring: Semiring | str | None = None,
) -> Answer:
    """Answer a question about all assignments at once. The keys are those of `ringbound infer --json`.

    - `task`: partition, marginals, mmap, min-marginals, max-marginals, count, count-optimal, satisfiable, bottleneck
      or formula.
    - `query`: for mmap, the names of the variables whose likeliest values are wanted, with all others summed out.
    - `memory`: the megabytes that tables may take. A problem that needs more is refused before any is built.
    - `symbols`: for the formula, names that stand for entries, such as `{"J": 1.5}`; -1.5 then becomes -J.
    - `semiring`: take the sum of products in this one, for the `total` of the tasks partition and marginals.
    - `algorithm`: `gdl` is exact, `max-sum` is belief propagation, and `dmcte` bounds the partition function. This and
      the remaining arguments, which are as for `solve`, are for the tasks partition and marginals.
    """
    require_problem(problem)
    problem.require_sums("inference")
    require_range("memory", memory, 0)
    answer_to, name = look_up("task", task, _TASKS), task.lower()
    if symbols and name != "formula":
        raise UsageError(f"symbols are for the task formula, not {name}")
    formula = problem if isinstance(problem, CnfProblem) and semiring is None else None
    problem, notes = _as_formula(formula, name) if formula else (problem, [])
    if problem.diagrams and name == "bottleneck":  # an entry must then be one weight, and not a sum of them
        fair = problem.with_semiring(MIN_MAX if problem.sense == "min" else MAX_MIN)
        tables = replace(expanded(fair), semiring=None, cap=problem.cap)
    else:
        tables = problem if algorithm.lower() == "max-sum" else expanded(problem)
    question = _Question(tables, memory, symbols or {}, notes)
    method = _Method(algorithm.lower(), parameters or {}, runtime, time_limit, iterations, seed)
    question.query = _query(problem, name, query)
    if semiring is not None:
        if name not in ("partition", "marginals") or method._replace(seed=0) != _Method():
            raise UsageError("a semiring goes with the tasks partition and marginals, and no other option")
        chosen = semiring if isinstance(semiring, Semiring) else look_up("semiring", semiring, SEMIRINGS)
        answer_to = functools.partial(_in_semiring, _reading_entries(chosen, problem), name == "marginals")
    elif name in ("partition", "marginals"):
        question.method = method
    elif method._replace(seed=0) != _Method():
        raise UsageError(f"the task {name} takes no algorithm, parameters, runtime or limits")
    answer = answer_to(question)
    if formula and formula.log_weights and not formula.weight_fault and name == "count":
        answer["log_weighted_count"] = logarithm = infer(formula, memory=memory)["log_partition"]
        answer["weighted_count"] = math.exp(logarithm) if logarithm == -math.inf or abs(logarithm) < 708 else None
    for key in ("assignment", "marginals"):
        if answer.get(key):
            answer[key] = {variable: answer[key][variable] for variable in problem.variables if variable in answer[key]}
    return {"task": name, "exact": True, **answer, "width": question.width, "notes": question.notes}


def _as_formula(problem: CnfProblem, task: str) -> tuple[Problem, list[str]]:
    """A CNF file's problem as the task means it, with a note. Sums run over the models, and optima are MaxSAT's."""
    has_weights = bool(problem.log_weights or problem.weight_fault)
    if task in ("count", "satisfiable"):
        return problem.with_hard_clauses(), ["every clause must hold"]
    if task in ("partition", "marginals", "mmap"):
        weight = "the product of its literals' weights" if has_weights else "1"
        return problem.with_literal_weights(), [f"every clause must hold, and a model has the weight {weight}"]
    return problem, [f"the task {task} ignores the weights of the literals"] * has_weights


def _query(problem: Problem, task: str, names: str | Iterable[str] | None) -> frozenset[int]:
    if names is None and task == "mmap":
        raise UsageError("the task mmap needs a query: the names of the variables to maximise over")
    if names is None:
        return frozenset()
    if task != "mmap":
        raise UsageError(f"a query is for the task mmap, not {task}")
    index = {name: variable for variable, name in enumerate(problem.variables)}
    listed = list(map(str, [names] if isinstance(names, str) or not isinstance(names, Iterable) else names))
    if unknown := [name for name in listed if name not in index]:
        raise UsageError(f"the query names {unknown[0]!r}, which is no variable of the problem")
    return frozenset(index[name] for name in listed)


def partition_formula(tables: Iterable[tuple[Sequence[Hashable], Any]]) -> Any:
    """The sum of exp(-cost) over all assignments, from (scope, table) pairs whose costs are numbers or sympy's."""
    import sympy

    costs: list[Any] = []
    numbered = []
    for scope, table in tables:
        entries = np.array(table, object)
        numbered.append(Factor(scope, len(costs) + np.arange(entries.size).reshape(entries.shape)))
        try:
            costs += [sympy.sympify(entry, strict=True) for entry in entries.flat]
        except sympy.SympifyError as error:
            raise UsageError(f"a cost over {scope} is neither a number nor an expression: {error.expr!r}") from None
    question = _Question(Problem.from_factors(numbered), math.inf, {}, [])
    return question.formula(lambda number: costs[int(number)])


class _Method(NamedTuple):
    algorithm: str = "gdl"
    parameters: Mapping[str, Any] = {}
    runtime: str | Runtime = "local"
    time_limit: float | None = None
    iterations: int | None = None
    seed: int = 0


@dataclass
class _Question:
    problem: Problem
    memory: float
    symbols: Mapping[str, float]
    notes: list[str]
    width: int | None = None
    method: _Method = field(default_factory=_Method)
    query: frozenset[int] = frozenset()

    def tree(self, semiring: Semiring) -> tuple[Network, JunctionTree]:
        net = Network(Part.whole(self.problem, semiring))
        tree = junction_tree(net)
        self.width = tree.width
        return net, tree

    def total(self, semiring: Semiring) -> tuple[Any, Callable[[], Any]]:
        """The sum over all assignments of the product of the factors, and a way to get a best assignment."""
        return self._total(*self.tree(semiring))

    def _total(self, net: Network, tree: JunctionTree) -> tuple[Any, Callable[[], Any]]:
        totals, decode = sum_of_products(net, tree, self.memory)
        return functools.reduce(net.semiring.times, totals.tolist(), net.part.constant), decode

    def run(self, programs: Mapping[str, Any], semiring: Semiring = LOG_SUM_EXP) -> Answer:
        """The last statistics, beliefs and metrics of the method's program, on its runtime."""
        name, parameters, runtime, seconds, iterations, seed = self.method
        chosen = Algorithm(name, look_up("algorithm for this task", name, programs), "none", RUNTIMES)
        program = chosen.program({"memory": self.memory, **parameters} if "memory" in chosen.parameters else parameters)
        limits = Limits.of(math.inf if seconds is None and name != "max-sum" else seconds, iterations, None)
        settings = Settings(Clock(limits.seconds), seed % 2**32, available_cores(), semiring=semiring)
        driver = Driver(
            self.problem, name, find_runtime(runtime)[1](self.problem, program, settings), limits, settings.clock
        )
        result = driver.run()
        if not result.iterations or result.stopped == "failed":
            raise RunFailed(f"{name} found no answer: {result.notes[-1]}")
        found: Answer = {**result.statistics, "beliefs": driver.beliefs or {}} | (
            {"metrics": result.metrics} if result.metrics else {}
        )
        self.width = found.pop("width", None)
        if not found.get("converged", True):
            self.notes.append(f"belief propagation had not settled after {result.iterations:,} iterations")
        return found

    def some_cost(self) -> float:
        first = next(find_algorithm("qr+").program({})(Network(Part.whole(self.problem))))
        return math.inf if first.cost is None else first.cost

    def formula(self, cost: Callable[[float], Any]) -> Any:
        import sympy

        net, tree = self.tree(formulas(lambda entry: sympy.expand(sympy.exp(-cost(entry)))))
        if tree.clique_entries > _FORMULA_ENTRIES:
            raise TooLargeError(
                f"a formula is for small problems: this one's cliques have {tree.clique_entries:.3g} entries, "
                f"where {_FORMULA_ENTRIES:,} are allowed"
            )
        return self._total(net, tree)[0]

    def by_name(self, vectors: Iterable[Iterable[Any]]) -> dict[str, dict[Hashable, Any]]:
        problem = self.problem
        return {problem.variables[v]: dict(zip(problem.domain(v), row, strict=True)) for v, row in enumerate(vectors)}

    def cap_matters(self) -> bool:
        """Whether the worst allowed entries add up to the cap."""
        problem = self.problem
        if problem.cap is None or problem.diagrams:
            return problem.cap is not None
        costs = np.nan_to_num(problem.units.costs(problem.values), posinf=-np.inf)
        ends = zip(problem.table_start.tolist(), problem.table_sizes.tolist(), strict=True)
        return math.fsum(costs[start : start + size].max() for start, size in ends) >= problem.cost_cap

    def ignore_cap(self) -> None:
        if self.cap_matters():
            self.notes.append(f"the cap of {self.problem.cap} on the total is ignored: assignments that fail it count")

    def value(self, cost: float) -> float | None:
        """A total in the problem's units, if it makes a solution."""
        return self.problem.units.value(cost) if cost < self.problem.cost_cap else None


def _partition(question: _Question) -> Answer:
    question.ignore_cap()
    found = question.run({"gdl": exact_total, "max-sum": belief_propagation, "dmcte": bounded_total})
    del found["beliefs"]
    if "upper_bound" not in found:
        return {**found, "exact": "converged" not in found}
    lower, upper = found["lower_bound"], found["upper_bound"]
    exact = lower == upper
    if not exact:
        # Forbidden tuples can leave nothing of the lower bound, but any one solution's weight is a bound too.
        weight = question.problem.units.sign * -question.problem.units.value(question.some_cost())
        lower = max(lower, weight)
    rounding = _ROUNDING * (1 + np.abs(np.nan_to_num(question.problem.values, posinf=0, neginf=0)).max(initial=0))
    rounding = float(rounding * (1 + question.problem.factor_count))
    return {
        "log_partition": upper,
        **found,
        "lower_bound": lower - rounding,
        "upper_bound": upper + rounding,
        "exact": exact,
    }


def _marginals(question: _Question) -> Answer:
    question.ignore_cap()
    found = question.run({"gdl": exact_marginals, "max-sum": belief_propagation})
    weights = (np.exp(row - row.max()) for row in _in_order(found.pop("beliefs")))
    found["exact"] = "converged" not in found
    if found["log_partition"] == -math.inf:
        question.notes.append("every assignment is forbidden, so there are no marginals")
        return {**found, "marginals": None}
    return {**found, "marginals": question.by_name((row / row.sum()).tolist() for row in weights)}


def _reading_entries(semiring: Semiring, problem: Problem) -> Semiring:
    """The semiring, taking entries as they stand, as `solve` does. A user's own `from_cost` is heeded."""
    built_in = semiring in SEMIRINGS.values()
    from_cost = None if built_in and semiring.dtype is np.float64 else semiring.from_cost
    if problem.diagrams and not (from_cost or semiring.additive):
        raise UsageError(f"wide constraints add their weights up, so the {semiring.name} semiring cannot take them")

    def as_they_stand(costs: Array) -> Array:
        return np.where(np.isinf(costs), semiring.zero, problem.units.sign * costs)

    reading = replace(semiring, from_cost=from_cost or as_they_stand)
    if not built_in:
        some = np.unique(problem.values[np.isfinite(problem.values)])
        samples = reading.elements(problem.units.sign * some[:: len(some) // 4 + 1]).tolist()
        if broken := broken_laws(reading, samples):
            raise UsageError(f"{semiring.name} is no semiring on this problem's entries: {min(broken)!r} fails")
    return reading


def _in_semiring(semiring: Semiring, marginals: bool, question: _Question) -> Answer:
    question.ignore_cap()
    answer = {"semiring": semiring.name, "total": np.asarray(question.total(semiring)[0]).tolist()}
    if marginals:
        beliefs = next(exact_marginals(Network(Part.whole(question.problem, semiring)), memory=question.memory)).beliefs
        answer["marginals"] = question.by_name(row.tolist() for row in _in_order(beliefs or {}))
    return answer


def _marginal_map(question: _Question) -> Answer:
    question.ignore_cap()
    problem = question.problem
    weight, positions, question.width = marginal_map(problem, question.query, question.memory)
    if positions is None:
        question.notes.append("every assignment is forbidden")
        return {"log_weight": weight, "assignment": None}
    values = {problem.variables[v]: problem.domain(v)[positions[v]] for v in question.query}
    return {"log_weight": weight, "assignment": values}


def _best_marginals(question: _Question, sense: Sense) -> Answer:
    if sense != question.problem.sense:
        question.ignore_cap()
        question.problem = question.problem.with_sense(sense)
    rows = _in_order(question.run({"gdl": exact_marginals}, MIN_SUM)["beliefs"])
    return {"marginals": question.by_name(map(question.value, row.tolist()) for row in rows)}


def _in_order(beliefs: Mapping[int, Array]) -> list[Array]:
    return [beliefs[variable] for variable in sorted(beliefs)]


def _count(question: _Question) -> Answer:
    question.ignore_cap()
    return {"count": int(question.total(COUNTING)[0])}


def _count_optimal(question: _Question) -> Answer:
    """Costs are added as exact integers: decimals as written, and other numbers as the doubles that they are."""
    problem, units = question.problem, question.problem.units
    finite = np.unique(problem.values[np.isfinite(problem.values)]).tolist()
    scale = 1 if units.step else max((entry.as_integer_ratio()[1] for entry in finite), default=1)

    def as_integer(cost: float) -> int:
        return round(Fraction(cost) * scale * Fraction(10) ** units.decimals)

    best, _ = question.total(counting_optima(as_integer))
    cost = Fraction(best.cost, scale)
    if not best.ways or cost >= problem.cost_cap:
        return {"count": 0, "optimum": None}
    return {"count": best.ways, "optimum": units.value(float(cost))}


def _satisfiable(question: _Question) -> Answer:
    if question.cap_matters():
        cost, decode = question.total(MIN_SUM)
        satisfiable = question.value(cost) is not None
    else:
        satisfiable, decode = question.total(BOOLEAN)
    return {
        "satisfiable": bool(satisfiable),
        "assignment": question.problem.labelled(decode()) if satisfiable else None,
    }


def _bottleneck(question: _Question) -> Answer:
    """The assignment whose worst constraint is best."""
    question.ignore_cap()
    worst, decode = question.total(MIN_MAX)
    problem = question.problem
    return {
        "bottleneck": float(problem.units.sign * worst) + 0.0 if math.isfinite(worst) else None,
        "assignment": problem.labelled(decode()) if worst < math.inf else None,
    }


def _formula(question: _Question) -> Answer:
    """The partition function at the inverse temperature beta."""
    import sympy

    question.ignore_cap()
    problem = question.problem
    named: dict[float, Any] = {}
    for name, entry in question.symbols.items():
        if not name.isidentifier() or name == "beta":
            raise UsageError(f"a symbol needs a name of letters, digits and underscores other than beta, not {name!r}")
        if not math.isfinite(entry) or not (np.abs(problem.values) == abs(entry)).any():
            raise UsageError(f"symbol {name} stands for {entry:g}, which is no finite entry of the problem")
        if entry in named:
            raise UsageError(f"symbol {name} stands for {entry:g}, which has a symbol already")
        named |= {-entry: -sympy.Symbol(name), entry: sympy.Symbol(name)}

    def cost(signed: float) -> Any:
        entry = problem.units.sign * signed
        return sympy.Symbol("beta") * problem.units.sign * named.get(entry, sympy.Rational(repr(entry)))

    return {"formula": question.formula(cost)}


_TASKS: Mapping[str, Callable[[_Question], Answer]] = {
    "partition": _partition,
    "marginals": _marginals,
    "mmap": _marginal_map,
    "min-marginals": lambda question: _best_marginals(question, "min"),
    "max-marginals": lambda question: _best_marginals(question, "max"),
    "count": _count,
    "count-optimal": _count_optimal,
    "satisfiable": _satisfiable,
    "bottleneck": _bottleneck,
    "formula": _formula,
}
