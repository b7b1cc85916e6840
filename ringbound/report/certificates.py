"""What a certificate proves, on the terminal."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from ringbound.report.text import number, table
from ringbound.verify.certificates import Verdict
from ringbound.verify.certificates.pieces.share import ShareVerdict


def summary(verdict: Verdict | ShareVerdict) -> str:
    if isinstance(verdict, ShareVerdict):
        rows = [("piece", "valid" if verdict.valid else "NOT VALID"), ("agent", verdict.agent)]
        if verdict.valid:
            rows += [("share", share_text(verdict)), ("conditions", f"{verdict.conditions:,}")]
        return table(rows)
    rows = [("certificate", "valid" if verdict.valid else "NOT VALID"), ("proved", statement(verdict))]
    shown = {}
    if verdict.exact_value is not None:
        shown["value"] = _rounded(verdict.exact_value, ROUND_HALF_EVEN)
        rows.append(("value", f"{shown['value']} ({'minimised' if verdict.sense == 'min' else 'maximised'})"))
    if verdict.exact_bound is not None:
        shown["bound"] = _rounded(verdict.exact_bound, ROUND_FLOOR if verdict.sense == "min" else ROUND_CEILING)
        rows.append(("bound", shown["bound"]))
    if verdict.gap is not None:
        rows.append(("gap", _gap(verdict.gap, 12)))
    for key, text in shown.items():
        if (exact := verdict.as_dict().get(f"exact_{key}")) not in (None, text.replace(",", "")):
            rows.append((f"exact {key}", exact))
    return table(rows)


def share_text(verdict: ShareVerdict) -> str:
    if verdict.exact_share is None:
        return "infinite: under its conditions, no assignment is left"
    return _rounded(verdict.exact_share, ROUND_FLOOR if verdict.sense == "min" else ROUND_CEILING)


def statement(verdict: Verdict) -> str:
    """The theorem in a few words. Its figures are rounded outwards, so it is true as printed."""
    terms = [f"a cost of {number(verdict.switch_cost)} for each change"] * bool(verdict.switch_cost)
    if verdict.max_changes is not None:
        terms.append(f"at most {verdict.max_changes:,} change{'s' * (verdict.max_changes != 1)}")
    return _theorem(verdict) + (f", with {' and '.join(terms)} from the recorded plan" if terms else "")


def _theorem(verdict: Verdict) -> str:
    value, bound = verdict.exact_value, verdict.exact_bound
    if verdict.status == "infeasible":
        return "the problem has no solution"
    if bound is None:
        return "nothing"
    if value is None:
        side, rounding = ("below", ROUND_FLOOR) if verdict.sense == "min" else ("above", ROUND_CEILING)
        return f"no solution is {side} {_rounded(bound, rounding)}"
    if verdict.status == "optimal":
        return "the assignment is optimal" + (f" to within {_gap(verdict.gap, 2)}" if verdict.gap else "")
    low, high = sorted((value, bound))
    return f"the optimum is between {_rounded(low, ROUND_FLOOR)} and {_rounded(high, ROUND_CEILING)}"


def _gap(gap: float, digits: int) -> str:
    return _rounded(Decimal(gap if gap.is_integer() else repr(gap)), ROUND_CEILING, digits)


def _rounded(exact: Decimal, rounding: str, digits: int = 12) -> str:
    """As `number` prints it, but rounded in a given direction."""
    if exact == int(exact) and abs(int(exact)) < 10**18:
        return f"{int(exact):,}"
    short = float(Context(prec=digits, rounding=rounding).plus(exact))
    return number(short) if abs(short) < 2**53 else f"{short:.{digits}g}"
