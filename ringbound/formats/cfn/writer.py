"""Writing CFN, as strict JSON."""

import json
import math
from collections.abc import Hashable, Iterator, Sequence

from ringbound.engine.problem import Problem
from ringbound.formats.statements import AllDifferent
from ringbound.formats.toulbar2.stating import Keyworded, Knapsack, keyworded, last_state, transitions
from ringbound.formats.writing import (
    FixedPoint,
    WrittenTable,
    cap_matters,
    constraint_names,
    drop_details,
    fitted,
    tables,
    warn_past_toulbar2,
)

# A separator or a comment, or the place before a first character that would start a number.
_UNFIT = r'[\s,:"{}\[\]/#\\]|^(?=[0-9+.-])'
_KEPT = ("the problem's name", "variable names", "value names", "constraint names")


def write(problem: Problem, losses: list[str]) -> Iterator[str]:
    drop_details(problem, losses, _KEPT)
    problem, wide = keyworded(problem, losses)
    fixed = FixedPoint.of(problem, losses)
    [name] = fitted([problem.name or "problem"], _UNFIT, "problem names", losses)
    mustbe = ("<" if problem.sense == "min" else ">") + _decimal(_bound(problem, fixed, losses), fixed.decimals)
    warn_past_toulbar2(max(abs(fixed.bound), fixed.reach), losses)
    yield f'{{"problem": {{"name": "{name}", "mustbe": "{mustbe}"}},\n'

    domains = [_domain(problem.domain(variable), losses) for variable in range(problem.variable_count)]
    if problem.names is None:
        yield f'"variables": [{", ".join(domains)}],\n'
    else:
        names = fitted(problem.names, _UNFIT, "variable names", losses)
        yield '"variables": {' + ",".join(map('\n "{}": {}'.format, names, domains)) + "},\n"

    yield '"functions": {'
    functions = fitted(
        constraint_names(problem, (function.name for function in wide)), _UNFIT, "constraint names", losses
    )
    for index, table in enumerate(tables(problem, fixed.costs)):
        body = _costs(table, problem.units.sign, fixed.decimals)
        yield "," * bool(index) + f'\n "{functions[index]}": {{"scope": {table.scope}, {body}}}'
    for index, function in enumerate(wide, problem.factor_count):
        body = _keyword(function, fixed, problem.units.sign)
        yield (
            "," * bool(index) + f'\n "{functions[index]}": {{"scope": [{", ".join(map(str, function.scope))}], {body}}}'
        )
    yield "}\n}\n"


def _keyword(function: Keyworded, fixed: FixedPoint, sign: int) -> str:
    if isinstance(function, AllDifferent):
        return '"type": "salldiff", "params": {"metric": "var", "cost": "inf"}'
    if isinstance(function, Knapsack):
        rows = [[int(v), *pair] for v, pairs in zip(function.scope, function.weights, strict=True) for pair in pairs]
        return f'"type": "knapsackv", "params": {{"capacity": {function.capacity}, "weightedvalues": {rows}}}'
    end, moves = last_state(function), transitions(function, fixed.weights[function])
    listed = ", ".join(f"[{move.replace(' ', ',')},{_decimal(sign * cost, fixed.decimals)}]" for _, move, cost in moves)
    states = f'"nb_states": {end + 1}, "starts": [[0, 0]], "ends": [[{end}, 0]]'
    return f'"type": "wregular", "params": {{{states}, "transitions": [{listed}]}}'


def _bound(problem: Problem, fixed: FixedPoint, losses: list[str]) -> int:
    """toulbar2 loses the sign of a bound between -1 and 0, so one that excludes nothing moves out of there."""
    bound, one = fixed.bound * problem.units.sign, int(10**fixed.decimals)
    if -one < bound < 0:
        if not cap_matters(problem):
            return 0 if problem.sense == "min" else -one
        losses.append(f"toulbar2 loses the sign of a bound between -1 and 0, such as {problem.cap}; give it WCSP")
    return bound


def _domain(values: Sequence[Hashable], losses: list[str]) -> str:
    if list(values) == list(range(len(values))):
        return str(len(values))
    return json.dumps(fitted(map(str, values), _UNFIT, "value names", losses), ensure_ascii=False)


def _costs(table: WrittenTable, sign: int, decimals: int) -> str:
    def spelt(cost: float) -> str:
        return '"inf"' if cost == math.inf else _decimal(sign * int(cost), decimals)

    default, listed = table.sparse()
    # toulbar2 counts the least cost of a dense table of four or more variables twice.
    if len(table.scope) < 4 and len(listed) * (len(table.scope) + 1) + 1 >= math.prod(table.shape):
        return f'"costs": [{", ".join(map(spelt, table.entries))}]'
    rows = ", ".join(f"{row.replace(' ', ',')},{spelt(cost)}" for row, cost in listed)
    return f'"defaultcost": {spelt(default)}, "costs": [{rows}]'


def _decimal(units: int, decimals: int) -> str:
    whole, fraction = divmod(abs(units), 10**decimals)
    return "-" * (units < 0) + (f"{whole}.{fraction:0{decimals}}" if decimals else str(whole))
