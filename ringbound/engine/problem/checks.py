"""What a problem's arrays must satisfy. They may come from a file, and kernels read them unchecked."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ringbound.engine.arrays import Floats, Ints, reduce_rows
from ringbound.errors import ShapeError
from ringbound.semiring import MAX_SUM, MIN_SUM

if TYPE_CHECKING:
    from ringbound.engine.problem.definition import Problem

MAX_ARITY = 32  # NumPy's limit on the axes it can broadcast
MAX_ENTRY = 1e150  # far enough from the largest double that no sum overflows into "forbidden"


def check_tables(problem: "Problem") -> None:
    arities, variables = np.diff(problem.scope_start), problem.scope_variables
    insist(problem.sense in ("min", "max"), f"the sense is 'min' or 'max', not {problem.sense!r}")
    insist((problem.sizes > 0).all(), "every variable needs at least one value")
    insist(
        len(problem.scope_start) == problem.factor_count + 1
        and (problem.scope_start[0], problem.scope_start[-1]) == (0, len(variables))
        and (arities >= 0).all(),
        "scope_start must rise from 0 to the number of scope entries, in one step per factor",
    )
    insist((arities <= MAX_ARITY).all(), f"a factor is over more than {MAX_ARITY} variables")
    insist(((variables >= 0) & (variables < problem.variable_count)).all(), "a scope names an unknown variable")
    # In floating point, so that an absurd size cannot wrap round to a small one.
    ends = problem.table_start + reduce_rows(
        np.multiply, problem.sizes[variables].astype(float), problem.scope_start, 1
    )
    insist((problem.table_start >= 0).all() and (ends <= len(problem.values)).all(), "a table lies outside the values")
    insist(not np.isnan(problem.values).any(), "a table holds NaN")
    extreme = problem.values[(problem.values > MAX_ENTRY) | (problem.values < -MAX_ENTRY)]
    insist(np.isfinite(extreme).sum() == 0, f"a finite entry is beyond {MAX_ENTRY:g} in size")
    insist((extreme == problem.forbidden).all(), f"{-problem.forbidden} makes a {problem.sense}imisation unbounded")
    insist(problem.cap is None or -MAX_ENTRY < problem.cap < MAX_ENTRY, "the cap must be a finite number")


def check_diagrams(problem: "Problem") -> None:
    for diagram in problem.diagrams:
        layers, scope, place = diagram.layers, np.asarray(diagram.scope), f"{diagram.label}: "
        if not layers or diagram.added:
            raise ShapeError(place + "it must consist of layers alone")
        insist(not (fault := layers.fault()), f"{place}{fault}")
        known = scope.dtype.kind in "iu" and ((scope >= 0) & (scope < problem.variable_count)).all()
        insist(known and len(np.unique(scope)) == len(scope) > 1, place + "it needs two or more different variables")
        insist(np.array_equal(problem.sizes[scope], layers.sizes), place + "its layers do not fit the domains")
        usable = (np.abs(layers.weights) <= MAX_ENTRY) | (layers.weights == problem.forbidden)
        insist(usable.all(), place + f"a weight must be {problem.forbidden}, or a number up to {MAX_ENTRY:g} in size")
        insist(
            problem.semiring or diagram.semiring is (MIN_SUM if problem.sense == "min" else MAX_SUM),
            place + "it is in another semiring",
        )


def check_labels(problem: "Problem") -> None:
    for key in ("names", "domains", "owners", "initial"):
        given = getattr(problem, key)
        insist(given is None or len(given) == problem.variable_count, f"{key} needs one entry per variable")
    insist(problem.names is None or len(set(problem.names)) == len(problem.names), "two variables have the same name")
    insist(
        problem.factor_names is None or len(problem.factor_names) == problem.factor_count, "each factor needs one name"
    )
    insist((problem.owners is None) == (problem.agents is None), "agents and owners go together")
    if problem.owners is not None and problem.agents is not None:
        insist(
            ((problem.owners >= 0) & (problem.owners < len(problem.agents))).all(), "an owner is not among the agents"
        )
    if problem.domains is not None:
        insist([len(domain) for domain in problem.domains] == problem.sizes.tolist(), "a domain differs from its size")
        insist(all(len(set(d)) == len(d) for d in set(problem.domains)), "a domain lists a value twice")
    if problem.initial is not None:
        insist(
            ((problem.initial >= -1) & (problem.initial < problem.sizes)).all(), "an initial value is not in its domain"
        )


def whole_numbers(given: Any, what: str) -> Ints:
    array = np.asarray(given)
    insist(array.dtype.kind in "iu" or not array.size, f"{what} must be whole numbers, not {array.dtype}")
    return array.astype(np.int64, copy=False)


def checked_block(sizes: Ints, given_scopes: Any, given_tables: Any) -> tuple[Ints, Floats]:
    """Scopes and tables as for `Problem.from_arrays`, once they are seen to fit each other and the domains."""
    scopes, tables = whole_numbers(given_scopes, "scopes"), np.asarray(given_tables, np.float64)
    insist(scopes.ndim == 2, f"scopes need a row of variables for each factor, but have shape {scopes.shape}")
    insist(((scopes >= 0) & (scopes < len(sizes))).all(), f"a scope is outside the {len(sizes)} variables")
    shape = tuple(sizes[scopes[0]].tolist())
    if len(unlike := np.flatnonzero((sizes[scopes] != shape).any(axis=1))):
        other = tuple(sizes[scopes[unlike[0]]].tolist())
        raise ShapeError(f"scope {unlike[0]} needs a table of shape {other}, unlike scope 0 with {shape}")
    allowed = shape, (len(scopes), *shape)
    insist(tables.shape in allowed, f"the tables have shape {tables.shape}, not {allowed[0]} or {allowed[1]}")
    return scopes, tables


def insist(condition: Any, complaint: str) -> None:
    if not condition:
        raise ShapeError(complaint)
