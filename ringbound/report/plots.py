"""Drawing figures with matplotlib, which is an extra."""

import functools
import io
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

from ringbound.engine.arrays import Floats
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
# The first eight are told apart with any common colour blindness; the markers do the same for all, and in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#5D3A9B", "#777777", "#8C1D18", "#A3B800")
_MARKERS = "osD^vP<X>*h"
_MOST_PIXELS = 5000  # along a side
_DASHES = (0, (4, 2))
_MOST_MARKERS, _MARKERS_ON_STEPS = 25, 4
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
    "lines.markersize": 4.5,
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
    save_canvas(draw(figure), path)


def save_canvas(canvas: "matplotlib.figure.Figure", path: str | os.PathLike[str]) -> None:
    dpi = min(300, _MOST_PIXELS / max(canvas.get_size_inches()))
    with styled(), atomic_write(path) as file:
        canvas.savefig(file, format=Path(path).suffix[1:].lower(), dpi=dpi, bbox_inches="tight")


def new_canvas(size: tuple[float, float]) -> "matplotlib.figure.Figure":
    """A figure that a notebook shows even if pyplot has never been used."""
    canvas: matplotlib.figure.Figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    canvas._repr_png_ = functools.partial(_as_png, canvas)  # type: ignore[attr-defined]
    return canvas


def _as_png(canvas: "matplotlib.figure.Figure") -> bytes:
    with styled(), io.BytesIO() as file:
        canvas.savefig(file, format="png", dpi=110, bbox_inches="tight")
        return file.getvalue()


def draw(figure: Figure) -> "matplotlib.figure.Figure":
    """A matplotlib figure, for a notebook or for further changes."""
    count = max(len(figure.panels), 1)
    columns = 2 if count == 4 else min(count, max(3, math.isqrt(count)))
    rows = math.ceil(count / columns)
    size = (5.0, 3.2) if count == 1 else (3.4 * columns, 2.6 * rows)
    looks = _looks(figure)
    if count == 1 and len(looks) > 7:
        size = (6.4, 4.4)
    with styled():
        canvas = new_canvas(size)
        for place, panel in enumerate(figure.panels, 1):
            _draw_panel(canvas.add_subplot(rows, columns, place), panel, looks)
        if figure.title:
            write(canvas.suptitle(""), figure.title, 45 * columns)
        keys = list(looks.items())
        if any(series.bound is not None for panel in figure.panels for series in panel.series):
            grey = {"color": "#444444"}
            keys += [("value", grey), ("bound", grey | {"linestyle": _DASHES})]
        add_legend(canvas, keys)
    return canvas


@contextmanager
def styled() -> Iterator[None]:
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
            looks[label] = {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
            looks[label]["linestyle"] = "none" if styles[label] == "points" else "-"
    references = [label for label in looks if styles[label] == "reference"]
    for dashes, label in enumerate(references[1:], 1):
        looks[label]["linestyle"] = (0, (6, 2, *(1, 2) * dashes))
    return looks


def _draw_panel(axes: "Axes", panel: Panel, looks: dict[str, dict[str, Any]]) -> None:
    stepped = [series for series in panel.series if series.style == "steps"]
    banded = [series for series in stepped if series.error is not None]
    end = max((x for series in stepped for x in series.x[-1:]), default=0)
    for place, series in enumerate(panel.series):
        if series in stepped and len(series.x):
            first = min(each.x[0] for each in stepped if len(each.x))
            shares = (np.arange(_MARKERS_ON_STEPS) + (place + 0.5) / len(stepped)) / _MARKERS_ON_STEPS
            marked = first * (end / first) ** shares if panel.log_x else first + (end - first) * shares
            _draw_steps(axes, series, looks[series.label], marked, shade=min(0.13, 0.6 / len(stepped)))
        elif panel.categories:  # side by side, or the error bars would hide each other
            aside = 0.4 * ((place + 0.5) / len(panel.series) - 0.5)
            _draw_series(axes, replace(series, x=[x + aside for x in series.x]), looks[series.label])
        else:
            _draw_series(axes, series, looks[series.label])
    write(axes.set_title(""), panel.title, 45)
    write(axes.set_xlabel(""), panel.x_label, 45)
    write(axes.set_ylabel(""), panel.y_label, 35)
    if not any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in axes.lines):
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no value and no bound", ha="center", color="#777777", transform=axes.transAxes)
        return
    if panel.log_y:
        _make_y_logarithmic(axes, np.array([y for series in panel.series for y in series.y], float))
    elif banded:
        _zoom_on_the_end(axes, panel)
    if panel.categories:
        axes.set_xticks(range(len(panel.categories)), [plain(name) for name in panel.categories], parse_math=False)
        axes.set_xlim(-0.5, len(panel.categories) - 0.5)
    elif panel.log_x:
        _make_x_logarithmic(axes)
    else:
        whole = all(float(x).is_integer() for series in panel.series for x in series.x)
        axes.locator_params("x", integer=whole, nbins=6, min_n_ticks=1)


def _make_y_logarithmic(axes: "Axes", heights: Floats) -> None:
    """If the curves reach zero, the axis is linear close to it."""
    if not (heights <= 0).any():
        axes.set_yscale("log")
    elif len(sizes := np.abs(heights[np.abs(heights) > 0])):
        linear = 10 ** math.floor(math.log10(max(sizes.min(), sizes.max() / 1e4)))
        axes.set_yscale("symlog", linthresh=linear, linscale=0.4)
        axes.set_ylim(min(1.5 * np.nanmin(heights), -0.3 * linear), max(1.5 * np.nanmax(heights), linear))


def _make_x_logarithmic(axes: "Axes") -> None:
    """On a short axis, matplotlib's own labels between the powers of ten run into each other."""
    from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

    axes.set_xscale("log")
    axes.xaxis.set_minor_formatter(NullFormatter())
    if axes.dataLim.x1 < 100 * axes.dataLim.x0:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf)))


def _draw_steps(axes: "Axes", series: Series, look: dict[str, Any], marked: Floats, shade: float) -> None:
    """Each curve is `marked` at its own places, so that close curves do not hide each other's markers."""
    x, y = np.array(series.x, float), np.array(series.y, float)
    marked = marked[(x[0] <= marked) & (marked <= x[-1])]
    if series.error is None:
        marked = np.append(marked, x[-1])
    else:
        error = np.array(series.error, float)
        axes.fill_between(x, y - error, y + error, step="post", color=look["color"], alpha=shade, linewidth=0)
    for numbers, dashes, face in ((series.bound, _DASHES, "white"), (series.y, "-", look["color"])):
        if numbers is not None:
            heights = np.array(numbers, float)
            axes.plot(x, heights, color=look["color"], linestyle=dashes, drawstyle="steps-post")
            at_marks = heights[np.searchsorted(x, marked, "right") - 1]
            axes.plot(marked, at_marks, look["marker"], color=look["color"], markerfacecolor=face, zorder=3)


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
    if series.style == "line":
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


def add_legend(canvas: "matplotlib.figure.Figure", keys: list[tuple[str, dict[str, Any]]]) -> None:
    """Below the figure, which grows by its height. A key is a label, and the look of its line."""
    from matplotlib.lines import Line2D

    if keys:
        fitting = max(1, int(canvas.get_figwidth() * 15) // (min(30, max(len(label) for label, _ in keys)) + 7))
        columns = math.ceil(len(keys) / math.ceil(len(keys) / fitting))
        # The labels go in afterwards, because matplotlib drops those that start with an underscore.
        handles = [Line2D([], [], **look) for _, look in keys]
        legend = canvas.legend(handles, ["-"] * len(keys), loc="outside lower center", ncols=columns)
        for text, (label, _) in zip(legend.get_texts(), keys, strict=True):
            write(text, label, 30)
        canvas.set_figheight(canvas.get_figheight() + legend.get_window_extent().height / canvas.dpi)


def write(text: "Text", words: str, width: int) -> None:
    """Users' names stay text: a dollar sign starts no formula."""
    text.set(text=textwrap.fill(plain(words), width, max_lines=3, placeholder="..."), parse_math=False)
