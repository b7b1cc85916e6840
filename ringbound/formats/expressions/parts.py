"""A wide expression as a sum of small tables and diagrams."""

import ast
import contextlib
from collections.abc import Callable
from typing import NamedTuple

from ringbound.engine.algebra.factor import Factor
from ringbound.errors import TooLargeError
from ringbound.formats.compact import Pieces, is_wide
from ringbound.formats.expressions.aggregates import diagram_of
from ringbound.formats.expressions.conditionals import diagram_of_conditional
from ringbound.formats.expressions.environment import Environment, NeedsTableError
from ringbound.formats.expressions.inlining import inlined
from ringbound.formats.expressions.splitting import guarded, summands
from ringbound.formats.expressions.syntax import Body


class Tabulated(NamedTuple):
    """A part that needs its table. If that is wide, `cause` says why."""

    body: Body
    cause: str = ""


def parts_of(
    body: Body, environment: Environment, pieces: Pieces, as_cost: Callable[[float], float], *, conditionals: bool
) -> list[Tabulated | Factor]:
    """`conditionals` makes diagrams of nested conditionals too, which otherwise stay tables."""

    def wide(names: list[str]) -> bool:
        return is_wide([len(environment.domains[name]) for name in names])

    def parts(node: ast.expr) -> list[Tabulated | Factor]:
        return [part for term in summands(node, environment, wide) for part in whole(term)]

    def whole(term: ast.expr) -> list[Tabulated | Factor]:
        if not wide(environment.variables(term)):
            return [Tabulated([ast.Return(term)])]
        try:
            return [diagram_of(term, environment, pieces, as_cost)]
        except (NeedsTableError, TooLargeError) as error:
            cause = str(error)
        if terms := guarded(term, environment):
            return [part for each in terms for part in parts(each)]
        if conditionals:
            with contextlib.suppress(NeedsTableError, TooLargeError):
                return [diagram_of_conditional(term, environment, pieces, as_cost)]
        return [Tabulated([ast.Return(term)], cause)]

    try:
        return parts(inlined(body, environment))
    except (NeedsTableError, TooLargeError) as error:
        return [Tabulated(body, str(error))]
    except RecursionError:
        return [Tabulated(body, "it is nested too deeply")]
