"""What `refute` found, on the terminal."""

from ringbound.report.text import number, plain, wrapped
from ringbound.studies.claims import ClaimSearch


def summary(search: ClaimSearch, file: str | None = None) -> str:
    rows = [("claim", search.claim), ("verdict", "refuted" if search.refuted else "not refuted, which is no proof")]
    if (problem := search.problem) is not None:
        if search.failure:
            rows.append(("because", search.failure))
        else:
            title = "sides" if not search.worst else "worst found" if search.refuted else "closest found"
            rows.append((title, f"left {number(search.left)}, right {number(search.right)}"))
            rows.append(("where", ",  ".join(f"{name} = {number(n)}" for name, n in search.terms.items())))
        size = f"{_counted(problem.variable_count, 'variable')} and {_counted(problem.factor_count, 'table')}"
        rows.append(("problem", size + (f", saved as {plain(file)}" if file else "")))
    tried = f"{_counted(search.sampled + search.climbed, 'problem')}: {search.sampled:,} sampled"
    undefined = f". The claim was undefined on {search.undefined:,}" * bool(search.undefined)
    rows.append(("searched", f"{tried}, and {search.climbed:,} by climbing on the violation{undefined}"))
    rows.append(("among", f"those {search.space}"))
    rows.append(("runs", f"of up to {_counted(search.iterations, 'iteration')}"))
    return wrapped(rows)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
