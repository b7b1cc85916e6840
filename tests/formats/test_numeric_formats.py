"""WCSP, UAI with its evidence, USC and DIMACS."""

import math

import pytest
from formats.facts import SAMPLES, values

from ringbound import InputError
from ringbound.formats import load, tokens, wcsp


def test_shared_wcsp_tables_are_stored_once_and_keep_their_default(read):
    problem = read("p 3 2 4 99  2 2 2  1 0 0 0  -2 0 1 3 1 0 1 7  -2 1 2 50 -1  2 2 0 60 -2", ".wcsp")
    assert [problem.table(f).tolist() for f in (1, 2, 3)] == [[[3, 7], [3, 3]], [[3, 7], [3, 3]], [[3, 3], [7, 3]]]
    assert problem.table_start[1] == problem.table_start[2]


@pytest.mark.parametrize("name", ["shared.wcsp", "weights.uai"])
def test_reading_in_small_pieces_changes_nothing(name, monkeypatch):
    whole = load(SAMPLES / name)
    monkeypatch.setattr(wcsp, "_BATCH", 1)
    monkeypatch.setattr(tokens, "_PIECE", 2)
    assert load(SAMPLES / name).values.tolist() == whole.values.tolist()


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        (".wcsp", "p 2 2 1 9\n2 2\n2 0 1 -1 sgrammar var 1", "line 3: the global function 'sgrammar' is not"),
        (".wcsp", "p 1 2 1 9\n2\n1 0 0 1\n0 -3", "line 4: the cost -3 is negative"),
        (".wcsp", "p 1 2 1 9\n2\n1 0 0 1\n0 -" + "9" * 25, "is negative"),
        (".wcsp", "p 1 2 1 9\n2\n1 0 0 1\n0 -1.5", "line 4: the cost -1.5 is negative"),
        (".wcsp", "p 1 2 1 9\n2\n1 0 0 1\n0.5 1", "line 4: the value 0.5 is outside"),
        (".wcsp", "p 1 2 1 9\n2\n1 0 0 1.5\n0 1", "line 3: the number of tuples of function 1 must be a whole"),
        (".wcsp", "p 1 2 1 9\n2\n1.5 0 0 0", "line 3: the arity of function 1 must be a whole"),
        (".wcsp", "p 1 2 1 9\n2.5\n1 0 0 0", "line 2: a domain size must be a whole"),
        (".wcsp", "p 1 2 1 9\n2\n1 0 0 1\n0-1", "found '0-1'"),
        (".wcsp", "p 1 2 1 9\n2\n1 0 0 1\n2 1", "line 4: the value 2 is outside"),
        (".wcsp", "p 1 2 1 9\n2\n1 1 0 0", "line 3: there is no variable 1"),
        (".wcsp", "p 1 2 1 9\n2\n2 0 0 0 0", "twice in one scope"),
        (".wcsp", "p 1 2 999999999999 9\n2\n1 0 0 0", "ends before function 2"),
        (".wcsp", "p 1 2 1 9\n2\n1 0 0 0\n1 0 5 0", "line 4: found '1' after the 1 functions"),
        (".wcsp", "p 1 2 1 9\n2\n-1 0 0 -1", "no shared table -1"),
        (".wcsp", "p 2 3 2 9\n2 3\n-1 0 0 0\n1 1 0 -1", "line 4: shared table -1 does not fit"),
        (".uai", "CAUSAL 1", "expected MARKOV or BAYES"),
        (".uai", "MARKOV 1 2 1 1 0\n3\n1 1 1", "line 2: table 1 needs 2 entries"),
        (".uai", "MARKOV 1 2 1 1 0 2\n1 -1", "line 2: the weight -1 is negative"),
        (".uai", "MARKOV 1 2 1 1 0 2 1 -1e-999", "out of range"),
        (".uai", "MARKOV 1 2 1 1 0 2 1 0,5", "found '0,5'"),
        (".uai", "MARKOV 1 2 1 1 0 2 1 nan", "found 'nan'"),
        (".uai", "MARKOV 1 2 1 1 0 2 1 inf", "out of range"),
        (".lg", "MARKOV 1 2 1 1 0 2 1 -1e999", "out of range"),
        (".cop", "VARIABLE 0 1 2\nCONSTRAINT 9 1 0\nF 0 1", "line 2: the table lacks 1 of its 2 rows"),
        (".cop", "VARIABLE 0 1 2\nCONSTRAINT 9 1 0\nF 0 inf\nF 1 -inf", "both inf and -inf"),
        (".cop", "VARIABLE 0 1 2\nCONSTRAINT 0 3\nNOGOOD 0 0", "line 2: the variable '3' is not declared"),
        (".cop", "VARIABLE 0 1 2\nVARIABLE 1 1 2\nCONSTRAINT 0 1\nNOGOOD 0 2", "line 4: the value 2 is outside"),
        (".cop", "VARIABLE 0 1 2\nCONSTRAINTOVV 0 1", "line 2: expected"),
        (".col", "p edge 2 1\ne 1 2", "give --colors"),
        (".col", "p edge 2 1\ne 0 1", "line 2: there is no vertex 0"),
        (".col", "p edge 3 3\ne 1 2", "promises 3 edges, but the file holds 1"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place_and_the_cause(suffix, content, message, refusal):
    assert message in refusal(content, suffix)


def test_weights_beyond_the_range_of_doubles_keep_their_logarithms(read):
    table = read("MARKOV 1 3 1 1 0 3 1e-400 1e400 0", ".uai").table(0).tolist()
    assert table == pytest.approx([-400 * math.log(10), 400 * math.log(10), -math.inf], rel=1e-15)


@pytest.mark.parametrize(
    ("evidence", "possible"),
    [
        ("0", 5),
        ("", 5),
        ("0 1 1", 5),
        ("1\n0", 5),
        ("1 1 2", 2),
        ("1\n1\n1 2", 2),
        ("2 0 1 1 0", 1),
        ("1 2 0 1 1 0", 1),
    ],
)
def test_evidence_in_each_layout(evidence, possible, write):
    free, held = values(load(SAMPLES / "weights.uai")), values(load(SAMPLES / "weights.uai", evidence=write(evidence)))
    assert (held > -math.inf).sum() == possible
    assert ((held == free) | (held == -math.inf)).all()


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ("2\n1 0 1\n1 1 1", "2 samples"),
        ("3 0 1", "3 observations need 6 numbers"),
        ("1 2 0", "no variable 2"),
        ("1 0 2", "outside the domain"),
        ("2 0 0 0 1", "at both 0 and 1"),
        ("1 0 yes", "found 'yes'"),
    ],
)
def test_faulty_evidence(evidence, message, write):
    with pytest.raises(InputError, match=f"evid.*{message}"):
        load(SAMPLES / "weights.uai", evidence=write(evidence, ".evid"))


def test_evidence_beside_a_model_is_mentioned_but_not_read(write):
    model = write((SAMPLES / "weights.uai").read_text(), ".uai")
    model.with_suffix(".uai.evid").write_text("1 0 0")
    assert load(model).factor_count == 3 and "only with --evidence" in load(model).notes[0]


def test_usc_binary_tables_and_their_direction(read):
    text = "VARIABLE 0 1 2\nVARIABLE 1 2 2\nCONSTRAINT 1 0\nF 1 0 5\nF 0 0 -inf\nF 1 1 2"
    assert values(read(text, sense="max")).tolist() == [[-math.inf, 5], [1, 2]]
    unstated = read(text)
    assert values(unstated).tolist() == [[math.inf, 5], [1, 2]]
    assert all(words in " ".join(unstated.notes) for words in ("no direction", "cost 1", "-inf was read as forbidden"))


def test_usc_agents_and_repeated_constraints(read):
    problem = load(SAMPLES / "nogoods.cop")
    assert (problem.variables, problem.agents, problem.owners.tolist()) == (("5", "0", "7"), ("1", "2"), [0, 1, 1])
    twice = read("VARIABLE 0 1 2\nVARIABLE 1 1 1\nCONSTRAINT 0 1 3\nNOGOOD 1 0\nCONSTRAINT 1 0\nNOGOOD 0 1")
    assert values(twice).tolist() == [[0], [4]] and twice.agents is None and len(twice.notes) == 2


def test_dimacs_colours_loops_and_bare_headers(read):
    assert load(SAMPLES / "triangle.col", colors=5).sizes.tolist() == [5] * 4
    problem = read("2 2\nn 1 7\ne 1 1\ne 2 1", colors=2)
    assert values(problem).tolist() == [[1, 0], [0, 1]] and problem.variables == ("1", "2") and len(problem.notes) == 2


def test_a_wide_shared_table_cannot_take_another_default(read, refusal):
    text = "p 5 2 2 100 2 2 2 2 2\n-4 0 1 2 3 {} 1 0 0 0 0 9\n4 1 2 3 4 {} -1"
    assert "line 3: a shared table with the default cost 7" in refusal(text.format(7, 2), ".wcsp")
    assert read(text.format(100, 200), ".wcsp").evaluate([0] * 5) == 18
    assert read("p 4 1 2 100 1 1 1 1  -4 0 1 2 3 7 1 0 0 0 0 9  4 3 2 1 0 2 -1", ".wcsp").evaluate([0] * 4) == 18
