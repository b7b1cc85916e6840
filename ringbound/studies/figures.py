"""Figures as plain data, which `ringbound.report.plots` draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Numbers = Sequence[float | None]


@dataclass(frozen=True)
class Series:
    """One curve; None or NaN leaves a hole. A label has one colour throughout a figure.

    `bound` is a second, dashed curve in that colour, and `error` the half-height of error bars on `y`. A "reference" is
    a black dotted line, which is level across the panel if it has one `y` and no `x`.
    """

    label: str
    x: Sequence[float]
    y: Numbers
    bound: Numbers | None = None
    error: Sequence[float] | None = None
    style: Literal["line", "steps", "points", "reference"] = "line"


@dataclass(frozen=True)
class Panel:
    """One pair of axes. If there are `categories`, the positions 0, 1, ... along x stand for them."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    categories: Sequence[str] = ()


@dataclass(frozen=True)
class Figure:
    """Panels with one legend. `name` is the stem of the file that it is saved in."""

    name: str
    panels: Sequence[Panel]
    title: str = ""
