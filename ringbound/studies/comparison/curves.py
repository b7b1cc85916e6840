"""The panels of a run and of a comparison: anytime curves, their means, and final means along a sweep."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.problem.result import Result
from ringbound.errors import UsageError
from ringbound.studies.comparison.design import Design
from ringbound.studies.comparison.pools import AXES, NO_MESSAGES, Pool, Quantity, quantity
from ringbound.studies.comparison.runs import Moment, Run
from ringbound.studies.comparison.standings import margin
from ringbound.studies.figures import Panel, Series

_LOGARITHMIC_SPAN = 30
_MOST_STEPS = 2000


def result_panel(result: Result, against: str) -> Panel:
    """One run's value and bound, against anything that its history records."""
    axis = quantity(against, {name: AXES[name] for name in ("iterations", "time", "messages")}, "axis")
    if axis.field == "messages" and result.iterations and result.metrics is None:
        raise UsageError(NO_MESSAGES)
    trace = tuple(Moment(p.iteration, p.seconds, p.value, p.bound, p.messages) for p in result.history)
    run = Run(result.problem.name, result.algorithm, 0, result, trace=trace)
    optimum = result.value if result.status == "optimal" else None
    return problem_panel(run.problem, [run], axis, optimum, result.status == "infeasible")


def problem_panel(title: str, runs: Sequence[Run], axis: Quantity, optimum: float | None, infeasible: bool) -> Panel:
    """Value and bound on one problem, as means over the seeds. Each curve ends where its last run did."""
    of_algorithm: dict[str, list[Run]] = {}
    for run in runs:
        of_algorithm.setdefault(run.algorithm, []).append(run)
    curves = []
    for label, own in of_algorithm.items():
        x = _steps(own, axis)
        values, bounds = (np.mean([_held(run, axis, key, x) for run in own], axis=0) for key in ("value", "bound"))
        bound = None if np.isnan(bounds).all() else bounds.tolist()
        curves.append(Series(label, x.tolist(), values.tolist(), bound, style="steps"))
    empty = dict.fromkeys(run.algorithm for run in runs if run.result and run.result.value is None)
    remark = "infeasible" if infeasible else empty and f"no solution from {', '.join(empty)}"
    y_label = "cost" if runs[0].result and runs[0].result.sense == "min" else "utility"
    return _panel(f"{title} ({remark})" if remark else title, axis, y_label, curves, optimum)


def pool_panel(
    title: str, pool: Pool, axis: Quantity, measure: Quantity, optimum: float | None, lps: Mapping[str, float]
) -> Panel:
    """The mean of the best so far, with its confidence band. A run that has ended counts with its last number.

    With each problem's LP bound, a bound is shown by how far it falls short of that, on a logarithmic axis.
    """
    lp, sign = pool.mean_of(lps), 1 if pool.sense == "min" else -1
    from_lp = lp is not None and measure.field == "bound"
    end = _steps([run for samples in pool.runs.values() for sample in samples for run in sample], axis)[-1:]
    curves, lacking = [], []
    for label, samples in pool.runs.items():
        if np.isnan(pool.finals(label, measure)).any():  # a mean over the others would flatter
            lacking.append(label)
            continue
        x = np.union1d(_steps([run for sample in samples for run in sample], axis), end)
        rows = np.array([np.mean([_held(run, axis, measure.field, x) for run in runs], axis=0) for runs in samples])
        if from_lp:
            rows = sign * (np.array([[lps[runs[0].problem]] for runs in samples]) - rows)
        band = margin(rows)
        error = np.zeros(len(x)) if band is None else band
        curves.append(Series(label, x.tolist(), rows.mean(axis=0).tolist(), error=error.tolist(), style="steps"))
    if lacking:
        title += f" (not always a {'bound' if measure.field == 'bound' else 'solution'} from {', '.join(lacking)})"
    if from_lp:
        return replace(with_lp(_panel(title.strip(), axis, "mean shortfall from the LP", curves, None), 0), log_y=True)
    return with_lp(_panel(title.strip(), axis, f"mean {pool.label(measure)}", curves, optimum), lp)


def sweep_panel(title: str, design: Design, pools: Sequence[Pool], measure: Quantity) -> Panel:
    """Final means against the swept value. An algorithm without the swept parameter is level."""
    settings = [str(value) for value in design.values]
    samples: dict[str, dict[str, Floats]] = {}
    for pool in pools:
        for label in pool.runs:
            base, setting = design.variants.get(label, (label, pool.setting))
            for at in settings if setting is None else [setting]:
                samples.setdefault(base, {})[at] = pool.finals(label, measure)
    places = _places(settings)
    curves = [_along(label, at, places) for label, at in samples.items()]
    means = [y for curve in curves for y in curve.y if y is not None and not math.isnan(y)]
    log_y = measure.field not in ("value", "bound") and _is_wide(means)
    y_label = f"mean {pools[0].label(measure)}"
    if _numbers(settings) is None:
        ticks = [replace(curve, style="points") for curve in curves]
        return Panel(title, design.swept, y_label, ticks, log_y=log_y, categories=settings)
    return Panel(title, design.swept, y_label, curves, _is_wide(list(places.values())), log_y)


def _along(label: str, samples: Mapping[str, Floats], places: Mapping[str, float]) -> Series:
    order = sorted(samples, key=places.__getitem__)
    margins = [margin(samples[setting]) for setting in order]
    error = [0.0 if half is None else float(half) for half in margins]
    return Series(label, [places[at] for at in order], [float(samples[at].mean()) for at in order], error=error)


def with_lp(panel: Panel, bound: float | None) -> Panel:
    lp = [] if bound is None else [Series("LP bound", [], [bound], style="reference")]
    return replace(panel, series=[*panel.series, *lp])


def _places(settings: Sequence[str]) -> dict[str, float]:
    return dict(zip(settings, _numbers(settings) or range(len(settings)), strict=True))


def _numbers(settings: Sequence[str]) -> list[float] | None:
    try:
        numbers = [float(setting) for setting in settings]
    except ValueError:
        return None
    return numbers if all(map(math.isfinite, numbers)) else None


def _panel(title: str, axis: Quantity, y_label: str, curves: Sequence[Series], optimum: float | None) -> Panel:
    known = [] if optimum is None else [Series("optimum", [], [optimum], style="reference")]
    return Panel(title, axis.label, y_label, [*curves, *known], _is_wide([x for curve in curves for x in curve.x]))


def _is_wide(numbers: Sequence[float]) -> bool:
    return bool(numbers) and 0 < _LOGARITHMIC_SPAN * min(numbers) <= max(numbers)


def _steps(runs: Sequence[Run], axis: Quantity) -> Floats:
    """Where any of the runs improved or ended, thinned to what a figure can show."""
    x = np.unique(np.array([getattr(moment, axis.field) for run in runs for moment in run.trace], float))
    x = x[~np.isnan(x)]
    return np.take(x, np.linspace(0, len(x) - 1, min(len(x), _MOST_STEPS)).round().astype(int))


def _held(run: Run, axis: Quantity, field: str, x: Floats) -> Floats:
    """A run's latest number at each x, and NaN before its first."""
    points = np.array([(getattr(m, axis.field), getattr(m, field)) for m in run.trace], float).reshape(-1, 2)
    return np.append(points[:, 1], np.nan)[np.searchsorted(points[:, 0], x, "right") - 1]
