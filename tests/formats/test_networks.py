"""Bayesian and Markov networks: BIF, XMLBIF, and UAI as pyAgrum and pgmpy write it."""

import math

import numpy as np
import pytest
from formats.facts import SAMPLES, details, values

from ringbound.formats import load

BIF, XMLBIF = ((SAMPLES / f"garden.{suffix}").read_text() for suffix in ("bif", "xmlbif"))
CHANCES = np.random.default_rng(0).dirichlet([1] * 4, (2, 3))  # of variable 2, given variables 0 and 1


def uai(kind, scope, axes, comment=""):
    """One table, whose `axes` go from the slowest to the fastest."""
    entries = " ".join(map(repr, CHANCES.transpose(axes).ravel().tolist()))
    return f"{kind}\n3\n2 3 4\n1\n3 {scope}\n24{comment}\n{entries}"


@pytest.mark.parametrize(
    ("writer", "text"),
    [
        ("pyagrum", uai("BAYES", "0 1 2   # wet", (1, 0, 2))),
        ("pyagrum", uai("MARKOV", "1 0 2", (1, 2, 0), " # {0, 2, 1}")),
        ("pgmpy", uai("BAYES", "1 0 2", (2, 0, 1))),
    ],
)
def test_another_order_is_noticed_and_can_be_read_as_meant(writer, text, read):
    standard, meant = read(text, ".uai"), read(text, ".uai", format=f"uai-{writer}")
    assert f"--format uai-{writer}" in standard.notes[0] and not np.allclose(np.exp(values(standard)), CHANCES)
    assert not meant.notes and np.allclose(np.exp(values(meant)), CHANCES)


def test_the_standard_order_gets_no_note(read):
    for text in (uai("BAYES", "1 0 2 # wet", (1, 0, 2)), uai("MARKOV", "2 1 0", (2, 1, 0), " # {0, 1, 2}")):
        assert not read(text, ".uai").notes and np.allclose(np.exp(values(read(text, ".uai"))), CHANCES)
    assert "do not sum to 1" in read("BAYES 1 2 1 1 0 2 0.5 0.7", ".uai").notes[0]


@pytest.mark.parametrize("suffix", [".xml", ".bif", ".bifxml"])
def test_xmlbif_is_known_by_its_content(suffix, read):
    assert details(read(XMLBIF, suffix)) == details(load(SAMPLES / "garden.bif"))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (BIF, "default 0.1, 0.9;", "", "'wet' has no probabilities for 'no, on'"),
        (BIF, "(no, off)", "(yes, off)", "line 12: some probabilities of 'wet' are given twice"),
        (BIF, "(no, off)", "(no, of)", "'of' is not a value of 'hose'"),
        (BIF, "0.75, 0.25", "0,75, 0,25", "a decimal comma"),
        (BIF, "0.75, 0.25", "1.25, -0.25", "line 7: the weight '-0.25' is negative"),
        (BIF, "discrete[3]", "discrete[2]", "declared with 2 values, but 3"),
        (BIF, "0.2 0.9 0.3 0.1 0.5 0", "0.2 0.3 0.5 0.9 0.1 0", "only in another order"),
        (BIF, "( rain ) { table", "( rain | wet ) { default", "its own ancestor"),
        (XMLBIF, "0.2 0.3 0.5 0.9 0.1 0", "0.2 0.9 0.3 0.1 0.5 0", "only in another order"),
        (XMLBIF, "0.75 0.25", "0,75 0,25", "decimal point"),
        (XMLBIF, '"nature"><NAME>wet', '"decision"><NAME>wet', "line 8: a variable of type 'decision'"),
        (XMLBIF, "<FOR>hose</FOR><GIVEN>rain</GIVEN>", "<FOR>rain</FOR>", "given twice"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_network_is_refused(text, old, new, message, refusal):
    assert message in refusal(text.replace(old, new), ".bif")


def test_rows_that_do_not_sum_to_one_are_taken_as_written(read):
    problem = read(BIF.replace("0.75, 0.25", "3, 1"), ".bif")
    assert "do not sum to 1" in problem.notes[0] and problem.table(0).tolist() == [math.log(3), 0]
