"""An audit on the terminal: the optimum, the LP, and a row for each algorithm."""

from collections.abc import Iterator

from ringbound.engine.display import outwards
from ringbound.report.text import number, table
from ringbound.studies.audit import Audit, Entry

_VARIABLES_SHOWN = 30
_NO_LP = {"infeasible": "is infeasible", "undefined": "and certificates are for sums only"}
_HEADINGS = ("algorithm", "status", "value", "bound", "certified", "claimed error", "true error", "check")


def summary(audit: Audit) -> str:
    parts = [table(_references(audit)), table([_HEADINGS, *(_row(audit, entry) for entry in audit.entries)])]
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
        yield "optimum", f"not proved: the ILP {ended} with {found} and the bound {number(exact.bound)}"
    if relaxed.bound is None:
        yield "LP bound", "none: the LP " + _NO_LP.get(relaxed.status, "timed out")
    else:
        yield "LP bound", f"{number(relaxed.bound)} (its duals, as a reparameterization: {number(relaxed.dual_bound)})"
    yield "relaxation", {True: "tight", False: "not tight", None: "not known to be tight"}[audit.tight]
    if names := relaxed.fractional:
        hidden = len(names[_VARIABLES_SHOWN:])
        yield "fractional", " ".join(names[:_VARIABLES_SHOWN]) + (f" and {hidden:,} more (see --json)" * bool(hidden))


def _row(audit: Audit, entry: Entry) -> tuple[str, ...]:
    result, check = entry.result, "FAILED" if entry.faults else "ok"
    if result is None:
        return entry.algorithm, *"-" * 6, check
    certified = entry.certified.bound if entry.certified and result.bound is not None else None
    error = " to ".join(dict.fromkeys(_error(end) for end in audit.true_error(result) or [None]))
    figures = (
        number(result.value),
        *(outwards(bound, result.value, result.sense) for bound in (result.bound, certified)),
    )
    return entry.algorithm, result.status, *figures, _error(result.gap), error, check


def _error(size: float | None) -> str:
    return number(size if size is None or size >= 1e6 else float(f"{size:.6g}"))
