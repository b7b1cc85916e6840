"""A comparison in a terminal, in a notebook, in LaTeX and in print."""

import sys
from xml.etree import ElementTree

import pytest

from ringbound import Problem, compare
from ringbound.report.comparisons import latex, summary
from ringbound.report.plots import draw
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.sheets import Sheet

# An agent that never moves keeps its initial value: k - 1 above the optimum k, on problem k.
PROBLEMS = {f"p{k}": Problem.from_tables([2], [((0,), [2 * k - 1, k])], initial=[0]) for k in range(1, 9)}


@pytest.fixture(scope="module")
def race():
    return compare(PROBLEMS, ["Idle=dsa:probability=0", "Exact=gdl"], iterations=2)


def test_the_table_has_means_gaps_wins_and_tests(race):
    # The values are 1 to 8 and 1, 3, ..., 15; t is 2.365; seven differences of one sign have p = 2 / 2^7.
    title, heading, first, second, *_ = str(race).splitlines()
    assert title == "8 problems, minimised, mean optimum 4.5"
    assert heading.split()[:5] == ["algorithm", "mean", "cost", "gap", "wins"]
    assert " ".join(first.split()[:-1]) == "1. Exact 4.5000 +- 2.0478 0.0000 8 - 2"
    assert " ".join(second.split()[:-1]) == "2. Idle 8.0000 +- 4.0956 3.5000 1 0.016 -"
    assert r"2. Idle & 8.0000 $\pm$ 4.0956 & 3.5000 & 1 & 0.016 & -- & " in latex(race)


def test_a_notebook_gets_the_same_table(race):
    page = ElementTree.fromstring(f"<div>{race._repr_html_()}</div>")
    assert ["".join(cell.itertext()) for cell in page.findall(".//tr")[2]][:2] == ["2. Idle", "8.0000 ± 4.0956"]


@pytest.mark.parametrize("pooled", [False, True])
def test_wide_tables_fit_80_columns_and_lose_nothing(pooled):
    found = compare(PROBLEMS["p3"], [f"{'long ' * 6}name=dsa", "qr"], 2, iterations=2, runtime="agents")
    text = summary(found, pooled=pooled)
    assert max(map(len, text.splitlines())) <= 80 and text.count("long name") > 1
    assert all(cell in text for row in found.sheets(pooled=pooled)[0].rows for cell in row)


def test_names_stay_text():
    sheet = Sheet("one\ntwo", [["name", "n"], ["[a]_\\input{x}$&%<b>\x1b", "-1.5"]])
    row = r"{[}a]\_\textbackslash{}input\{x\}\$\&\%\textless{}b\textgreater{}\textbackslash{}x1b & $-$1.5 \\"
    assert row in sheet.latex().splitlines() and sheet.latex().startswith("% one\\ntwo\n")
    assert "<b>" not in sheet.html() and "\x1b" not in sheet.text()


def test_latex_holds_only_what_pdflatex_can_set():
    sheet = Sheet("title", [["name", "n"], ["Δλ≤é中", "1"]])
    assert r"$\Delta$$\lambda$$\leq$é(U+4E2D) & 1" in sheet.latex()


def test_without_scipy_the_table_says_what_to_install(race, monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    assert "ringbound[plot]" in str(race) and "+-" not in str(race) and race.figure().panels


def test_a_band_spans_the_interval_and_the_view_leaves_out_a_poor_start():
    curves = [Series(label, [1, 2], [900, end], error=[5, 1], style="steps") for label, end in (("a", 10), ("b", 14))]
    (axes,) = draw(Figure("f", [Panel("", "x", "y", curves)])).axes
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {895, 905, 9, 11}
    bottom, top = axes.get_ylim()
    assert bottom < 9 and 15 < top < 30


def test_swept_words_label_the_axis():
    panel = Panel("", "x", "y", [Series("a", [0, 1], [3, 4], style="points")], categories=["A", "$B$"])
    assert [label.get_text() for label in draw(Figure("f", [panel])).axes[0].get_xticklabels()] == ["A", "$B$"]
