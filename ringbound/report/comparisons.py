"""A comparison as text, and as files."""

from dataclasses import dataclass
from functools import partial

from ringbound.engine.files import atomic_write, require_writable, write_all
from ringbound.formats.source import FilePath
from ringbound.report.plots import require_plottable, save_figure
from ringbound.report.traces import write_csv
from ringbound.studies.comparison import Comparison
from ringbound.studies.comparison.results import COLUMNS
from ringbound.studies.comparison.runs import Moment


def summary(comparison: Comparison, measure: str = "value", pooled: bool | None = None) -> str:
    """The ranking of the algorithms, or a table for each problem, in 80 columns."""
    return "\n\n".join(sheet.text() for sheet in comparison.sheets(measure, pooled))


def latex(comparison: Comparison, measure: str = "value", pooled: bool | None = None) -> str:
    """The same tables for the LaTeX package booktabs."""
    return "\n\n".join(sheet.latex() for sheet in comparison.sheets(measure, pooled)) + "\n"


def failures(comparison: Comparison) -> list[str]:
    """Each distinct failure, once. One that struck every algorithm is put down to the problem."""
    everyone = {run.algorithm for run in comparison.runs}
    struck: dict[tuple[str, str], dict[str, None]] = {}
    for run in comparison.runs:
        if run.error:
            struck.setdefault((run.problem, run.error), {})[run.algorithm] = None
    return comparison.contradictions() + [
        f"{name}: {error.removeprefix(name + ': ')}" if set(who) == everyone else f"{', '.join(who)} on {name}: {error}"
        for (name, error), who in struck.items()
    ]


@dataclass(frozen=True)
class Outputs:
    """The files wanted: a CSV with a row for each run, one with a row for each improvement, a plot and LaTeX."""

    csv: FilePath | None = None
    trace: FilePath | None = None
    plot: FilePath | None = None
    against: str | None = None
    latex: FilePath | None = None
    measure: str = "value"
    pooled: bool | None = None
    lp: bool = False

    def check(self, comparison: Comparison) -> None:
        """Refuse before the runs what would fail after them."""
        comparison.sheets(self.measure, self.pooled)
        if self.plot is not None or self.against is not None:
            comparison.require_axis(self.against, self.measure, self.pooled, self.lp)
        if self.plot is not None:
            require_plottable(self.plot)
        for path in (self.csv, self.trace, self.plot, self.latex):
            if path is not None:
                require_writable(path)

    def write(self, comparison: Comparison) -> None:
        """Write the files, unless there is no result at all: that must not replace an earlier comparison's."""
        writers = (
            (self.csv, _write_rows),
            (self.trace, _write_moments),
            (self.latex, self._tex),
            (self.plot, self._plot),
        )
        if any(run.result for run in comparison.runs):
            write_all(*(partial(write, comparison, path) for path, write in writers if path is not None))

    def _tex(self, comparison: Comparison, path: FilePath) -> None:
        with atomic_write(path) as file:
            file.write(latex(comparison, self.measure, self.pooled).encode())

    def _plot(self, comparison: Comparison, path: FilePath) -> None:
        save_figure(comparison.figure(self.against, self.measure, self.pooled, self.lp), path)


def _write_rows(comparison: Comparison, path: FilePath) -> None:
    write_csv(COLUMNS, (row.values() for row in comparison.rows()), path)


def _write_moments(comparison: Comparison, path: FilePath) -> None:
    moments = ((run.problem, run.algorithm, run.seed, *moment) for run in comparison.runs for moment in run.trace)
    write_csv([*COLUMNS[:3], *Moment._fields], moments, path)
