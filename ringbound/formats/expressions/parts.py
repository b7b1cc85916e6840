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
from ringbound.formats.expressions.inlining import inlined
from ringbound.formats.expressions.setting import Indivisible, Setting
from ringbound.formats.expressions.splitting import guarded, summands
from ringbound.formats.expressions.syntax import Body


class Tabulated(NamedTuple):
    """A part that needs its table. If that is wide, `cause` says why."""

    body: Body
    cause: str = ""


def parts_of(
    body: Body, setting: Setting, pieces: Pieces, as_cost: Callable[[float], float], *, conditionals: bool
) -> list[Tabulated | Factor]:
    """`conditionals` makes diagrams of nested conditionals too, which otherwise stay tables."""

    def wide(names: list[str]) -> bool:
        return is_wide([len(setting.domains[name]) for name in names])

    def parts(node: ast.expr) -> list[Tabulated | Factor]:
        return [part for term in summands(node, setting, wide) for part in whole(term)]

    def whole(term: ast.expr) -> list[Tabulated | Factor]:
        if not wide(setting.variables(term)):
            return [Tabulated([ast.Return(term)])]
        try:
            return [diagram_of(term, setting, pieces, as_cost)]
        except (Indivisible, TooLargeError) as error:
            cause = str(error)
        if terms := guarded(term, setting):
            return [part for each in terms for part in parts(each)]
        if conditionals:
            with contextlib.suppress(Indivisible, TooLargeError):
                return [diagram_of_conditional(term, setting, pieces, as_cost)]
        return [Tabulated([ast.Return(term)], cause)]

    try:
        return parts(inlined(body, setting))
    except (Indivisible, TooLargeError) as error:
        return [Tabulated(body, str(error))]
    except RecursionError:
        return [Tabulated(body, "it is nested too deeply")]
