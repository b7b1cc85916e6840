"""Drawing figures with matplotlib, which is an extra."""

import logging
import math
import os
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ringbound.engine.files import atomic_write, require_writable
from ringbound.engine.problem.result import Result
from ringbound.errors import InputError, import_extra
from ringbound.report.text import plain
from ringbound.studies.comparison.curves import result_panel
from ringbound.studies.figures import Figure, Panel, Series

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_SUFFIXES = (".png", ".pdf", ".svg")
# Told apart with any common colour blindness; the markers do the same in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#5D3A9B", "#777777")
_MARKERS = "osD^vP<X>"
_DASHES = (0, (4, 2))
_MOST_MARKERS, _MARKERS_ON_A_BAND = 25, 6
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 6),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "text.usetex": False,
}


def require_plottable(path: str | os.PathLike[str]) -> None:
    """Refuse before the work if a plot could not be saved there afterwards."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(str(path), None, f"cannot be written: a plot's name ends in one of {', '.join(_SUFFIXES)}")
    require_writable(path)
    import_extra("matplotlib", "plot")


def plot_result(result: Result, path: str | os.PathLike[str], against: str = "iterations") -> None:
    """Save a plot of a run's best value and bound against "iterations", "time" or "messages"."""
    save_figure(Figure("run", [result_panel(result, against)]), path)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Save as PNG, PDF or SVG, by the suffix."""
    require_plottable(path)
    with _styled(), atomic_write(path) as file:
        draw(figure).savefig(file, format=Path(path).suffix[1:].lower(), dpi=300, bbox_inches="tight")


def draw(figure: Figure) -> "matplotlib.figure.Figure":
    """A matplotlib figure, for a notebook or for further changes."""
    count = max(len(figure.panels), 1)
    columns = 2 if count == 4 else min(count, max(3, math.isqrt(count)))
    rows = math.ceil(count / columns)
    size = (5.0, 3.2) if count == 1 else (3.4 * columns, 2.6 * rows)
    looks = _looks(figure)
    with _styled():
        canvas: matplotlib.figure.Figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
        for place, panel in enumerate(figure.panels, 1):
            _draw_panel(canvas.add_subplot(rows, columns, place), panel, looks)
        if figure.title:
            _write(canvas.suptitle(""), figure.title, 45 * columns)
        _add_legend(canvas, figure, looks, width=int(size[0] * 15))
    return canvas


@contextmanager
def _styled() -> Iterator[None]:
    with import_extra("matplotlib", "plot").rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        yield
    causes = ("the font lacks some letters" if "Glyph" in str(w.message) else str(w.message) for w in caught)
    for cause in dict.fromkeys(causes):
        logging.getLogger(__name__).warning("plot: %s", cause)


def _looks(figure: Figure) -> dict[str, dict[str, Any]]:
    """The colour and marker of each label, with references last."""
    styles = {series.label: series.style for panel in figure.panels for series in panel.series}
    looks: dict[str, dict[str, Any]] = {}
    for index, label in enumerate(sorted(styles, key=lambda label: styles[label] == "reference")):
        if styles[label] == "reference":
            looks[label] = {"color": "black", "linestyle": ":", "linewidth": 1.1, "zorder": 1.9}
        else:
            looks[label] = {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
            looks[label]["linestyle"] = "none" if styles[label] == "points" else "-"
    references = [label for label in looks if styles[label] == "reference"]
    for dashes, label in enumerate(references[1:], 1):
        looks[label]["linestyle"] = (0, (6, 2, *(1, 2) * dashes))
    return looks


def _draw_panel(axes: "Axes", panel: Panel, looks: dict[str, dict[str, Any]]) -> None:
    banded = [series for series in panel.series if series.style == "steps" and series.error is not None]
    for place, series in enumerate(panel.series):
        if series in banded:
            _draw_band(axes, series, looks[series.label], (place + 0.5) / len(banded), panel.log_x)
        elif panel.categories:  # side by side, or the error bars would hide each other
            aside = 0.4 * ((place + 0.5) / len(panel.series) - 0.5)
            _draw_series(axes, replace(series, x=[x + aside for x in series.x]), looks[series.label])
        else:
            _draw_series(axes, series, looks[series.label])
    _write(axes.set_title(""), panel.title, 45)
    _write(axes.set_xlabel(""), panel.x_label, 45)
    _write(axes.set_ylabel(""), panel.y_label, 35)
    if not any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in axes.lines):
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no value and no bound", ha="center", color="#777777", transform=axes.transAxes)
        return
    if panel.log_y:
        axes.set_yscale("log")
    if banded:
        _zoom_on_the_end(axes, panel)
    if panel.categories:
        axes.set_xticks(range(len(panel.categories)), [plain(name) for name in panel.categories], parse_math=False)
        axes.set_xlim(-0.5, len(panel.categories) - 0.5)
    elif panel.log_x:
        _make_x_logarithmic(axes)
    else:
        whole = all(float(x).is_integer() for series in panel.series for x in series.x)
        axes.locator_params("x", integer=whole, nbins=6, min_n_ticks=1)


def _make_x_logarithmic(axes: "Axes") -> None:
    """On a short axis, matplotlib's own labels between the powers of ten run into each other."""
    from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

    axes.set_xscale("log")
    axes.xaxis.set_minor_formatter(NullFormatter())
    if axes.dataLim.x1 < 100 * axes.dataLim.x0:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf)))


def _draw_band(axes: "Axes", series: Series, look: dict[str, Any], phase: float, log_x: bool) -> None:
    """A mean in its band. Each curve's markers have their own `phase`, so that close curves do not hide them."""
    x, y, error = (np.array(numbers, float) for numbers in (series.x, series.y, series.error))
    axes.fill_between(x, y - error, y + error, step="post", color=look["color"], alpha=0.13, linewidth=0)
    axes.plot(x, y, color=look["color"], drawstyle="steps-post")
    shares = (np.arange(_MARKERS_ON_A_BAND) + phase) / _MARKERS_ON_A_BAND
    marked = np.clip(x[0] * (x[-1] / x[0]) ** shares if log_x else x[0] + (x[-1] - x[0]) * shares, x[0], x[-1])
    axes.plot(marked, y[np.searchsorted(x, marked, "right") - 1], look["marker"], color=look["color"])


def _zoom_on_the_end(axes: "Axes", panel: Panel) -> None:
    """Random first assignments are far worse than any result, and would squeeze the differences that matter."""
    ends = [(series.y[-1], series.error[-1] if series.error else 0) for series in panel.series]
    edges = [y + side * error for y, error in ends if y is not None for side in (-1, 1)]
    low, high, (bottom, top) = min(edges), max(edges), axes.dataLim.intervaly
    if (span := high - low) > 0 and len(panel.series) > 1:
        axes.set_ylim(max(bottom, low - span) - span / 15, min(top, high + span) + span / 15)


def _draw_series(axes: "Axes", series: Series, look: dict[str, Any]) -> None:
    x, y = np.array(series.x, float), np.array(series.y, float)
    if series.style == "reference" and not len(x):
        for level in y[np.isfinite(y)]:
            axes.axhline(level, **look)
        return
    if series.style == "steps":
        look = look | {"drawstyle": "steps-post", "markevery": [-1] if len(x) else None}
    elif series.style == "line":
        look = look | {"markevery": len(x) // _MOST_MARKERS + 1}
    if series.bound is not None:
        dashed: dict[str, Any] = look | {
            "markerfacecolor": "white",
            "linestyle": "none" if series.style == "points" else _DASHES,
        }
        axes.plot(x, np.array(series.bound, float), **dashed)
    axes.plot(x, y, **look)
    if series.error is not None:
        axes.errorbar(x, y, series.error, fmt="none", ecolor=look["color"], elinewidth=0.8, capsize=2)


def _add_legend(
    canvas: "matplotlib.figure.Figure", figure: Figure, looks: dict[str, dict[str, Any]], width: int
) -> None:
    from matplotlib.lines import Line2D

    keys = list(looks.items())
    if any(series.bound is not None for panel in figure.panels for series in panel.series):
        grey = {"color": "#444444"}
        keys += [("value", grey), ("bound", grey | {"linestyle": _DASHES})]
    if keys:
        fitting = max(1, width // (min(30, max(len(label) for label, _ in keys)) + 7))
        columns = math.ceil(len(keys) / math.ceil(len(keys) / fitting))
        # The labels go in afterwards, because matplotlib drops those that start with an underscore.
        handles = [Line2D([], [], **look) for _, look in keys]
        legend = canvas.legend(handles, ["-"] * len(keys), loc="outside lower center", ncols=columns)
        for text, (label, _) in zip(legend.get_texts(), keys, strict=True):
            _write(text, label, 30)
        canvas.set_figheight(canvas.get_figheight() + legend.get_window_extent().height / canvas.dpi)


def _write(text: "Text", words: str, width: int) -> None:
    """Users' names stay text: a dollar sign starts no formula."""
    text.set(text=textwrap.fill(plain(words), width, max_lines=3, placeholder="..."), parse_math=False)
