"""An audit on the terminal: the optimum, the LP, and a row for each algorithm."""

from collections.abc import Iterator
from decimal import ROUND_CEILING

from ringbound.engine.display import outwards, rounded
from ringbound.report.text import number, paragraph, table
from ringbound.studies.audit import Audit, Entry
from ringbound.verify.polytope import Relaxed

_VARIABLES_SHOWN = 30
_NO_LP = {"infeasible": "is infeasible", "undefined": "and certificates are for sums only"}
_HEADINGS = ("algorithm", "status", "value", "bound", "certified", "claimed error", "true error", "check")
_TIGHTNESS = {
    True: "tight: the LP reaches the optimum",
    False: "not tight: the LP falls short of the optimum",
    None: "not known to be tight",
}
_LEGEND = (
    "certified is the bound that the run's certificate proves. The claimed error is the value's distance from the "
    "bound, and the true error its distance from the optimum."
)


def summary(audit: Audit) -> str:
    parts = [table(_references(audit)), table([_HEADINGS, *(_row(audit, entry) for entry in audit.entries)])]
    parts[-1] += "\n" + paragraph(_LEGEND, indent=0)
    if audit.skipped:
        parts.append(table(("skipped", name, reason) for name, reason in audit.skipped.items()))
    return "\n\n".join(parts)


def _references(audit: Audit) -> Iterator[tuple[str, str]]:
    exact, relaxed = audit.exact, audit.relaxed
    if exact.status == "infeasible":
        yield "optimum", "none: the ILP is infeasible"
    elif not audit.timed_out:
        yield "optimum", f"{number(exact.value)} ({'minimised' if exact.sense == 'min' else 'maximised'}, by the ILP)"
    else:
        found = "no solution" if exact.value is None else f"the value {number(exact.value)}"
        ended = "timed out" if exact.stopped == "time limit" else "ran out of precision"
        bound = outwards(exact.bound, None, exact.sense)
        yield "optimum", f"not proved: the ILP {ended} with {found} and the bound {bound}"
    yield "LP bound", _lp(relaxed)
    yield "relaxation", _TIGHTNESS[audit.tight]
    if names := relaxed.fractional:
        hidden = len(names[_VARIABLES_SHOWN:])
        yield "fractional", " ".join(names[:_VARIABLES_SHOWN]) + (f" and {hidden:,} more (see --json)" * bool(hidden))
    if audit.with_cycles is not None:
        yield "cycle LP", _lp(audit.with_cycles)


def _lp(relaxed: Relaxed) -> str:
    if relaxed.bound is None:
        return "none: the LP " + _NO_LP.get(relaxed.status, "timed out")
    bound, dual = (outwards(each, None, relaxed.problem.sense) for each in (relaxed.bound, relaxed.dual_bound))
    return f"{bound} (its duals, as a reparameterization: {dual})"


def _row(audit: Audit, entry: Entry) -> tuple[str, ...]:
    result, check = entry.result, "FAILED" if entry.faults else "ok"
    if result is None:
        return entry.algorithm, *"-" * 6, check
    certified = entry.certified.bound if entry.certified and result.bound is not None else None
    error = " to ".join(dict.fromkeys(rounded(end, 6) for end in audit.true_error(result) or [None]))
    figures = (
        number(result.value),
        *(outwards(bound, result.value, result.sense) for bound in (result.bound, certified)),
    )
    return entry.algorithm, result.status, *figures, rounded(result.gap, 6, ROUND_CEILING), error, check
