"""Files as people and other programs type them: each is read as meant, or a note or an error names the cause."""

import math

import pytest
from formats.facts import SAMPLES, values

from ringbound import InputError

YAML = "objective: min\ndomains:\n  d:\n    values: {}\nvariables:\n  a: {{domain: d}}\nconstraints:\n  c: {}\n"
FUNCTION, LISTED = "{function: '1'}", "{{type: extensional, variables: [a], {}}}".format
XCSP = """<instance><domains><domain name="d" nbValues="2"/></domains>
<variables><variable name="x" domain="d"/></variables>
<relation name="r" semantics="soft" defaultCost="0">{}</relation><constraint scope="x" reference="r"/></instance>"""


@pytest.fixture
def said(read):
    def said(content, suffix):
        try:
            return " ".join(read(content, suffix).notes)
        except InputError as error:
            return error.cause

    return said


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        *((typed, "put commas") for typed in ("[1 2 3]", "[1; 2]", "[red green]", "[1, 2 3]", "\n    - 0,5\n    - 1")),
        *((typed, "range") for typed in ("[1, ..., 5]", "[1, …, 5]", "[1-5]", "[1 to 5]", "[1:5]", "[1..3, 7]")),
        ("[range(1, 5)]", "range"),
        ("[0,5, 1, 1,25]", "comma"),
        ("[0,5, 2,25]", "comma"),
        ("[1,\xa02]", "no-break space"),
        ("[a, b\u200b]", "zero width space"),
    ],
)
def test_a_domain_that_is_not_what_it_looks_like(typed, cause, said):
    assert cause in said(YAML.format(typed, FUNCTION), ".yaml")


@pytest.mark.parametrize("typed", ["['1 2 3']", "['...', a]", "[1-5, 6-10]", "[New York, Paris]", "[1,2,3]", "[0,1]"])
def test_labels_and_tight_lists_pass_in_silence(typed, read):
    assert not read(YAML.format(typed, LISTED("values: {}")), ".yaml").notes


@pytest.mark.parametrize(
    ("content", "suffix", "cause"),
    [
        (YAML.format("[1, 2]", LISTED("values: {1,5: 1}")), ".yaml", "the comma splits '1,5'"),
        (YAML.format("[1, 2]", LISTED("values: {}, default: 0,5")), ".yaml", "the comma splits '0,5'"),
        (YAML.format("[1, 2]", "{function: 0,5 * a}"), ".yaml", "the comma splits '0,5 * a'"),
        (YAML.format("[1, 2]", "\n    function: 0,5 * a"), ".yaml", "decimals need a point"),
        (YAML.format("[1, 2]", FUNCTION).replace(": min", ":\xa0min"), ".yaml", "no-break space"),
        (YAML.format("[1, 2]", "{function: 2 \u2212 a}"), ".yaml", "minus sign"),
        (XCSP.format("1,5: 1"), ".xml", "decimal point"),
        (XCSP.format("1: 0|2"), ".xml", "start at 0 or 1"),
        ("p 1 2 1 9\n2\n1 0 0,5 0", ".wcsp", "decimal point"),
        ("p 1 2 1 9\n2 // sizes\n1 0 0 0", ".wcsp", "comment"),
        ("p cnf 1 1\n1 0 c unit", ".cnf", "comment"),
        ("VARIABLE 0 1 2 # first", ".cop", "comment"),
        ("{{p <9} [2] # one variable\n[]}", ".cfn", "line 1 starts no comment"),
        ("MARKOV 1 2 1 1 0 2 -1.#IND 1", ".lg", "1.#IND is not a number"),
        ("MARKOV 1 2 1 1 0 2 1 1 1", ".uai", "after the 1 tables"),
        ("MARKOV 1 2 1 1 0 2 1 1\n0.5", ".uai", "after the 1 tables"),
        ("MARKOV 1 2 1 1 0 2 1 1\n1 0 1", ".uai", "--evidence"),
        ((SAMPLES / "lights.yaml").read_text("utf-8"), ".wcsp", "--format yaml"),
        *((text, ".txt", "format is unknown") for text in ("4 4\n1 2 1\n2 3 1", "[[1, 2]]", "<svg/>", "net { }")),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_the_cause_is_named(content, suffix, cause, said):
    assert cause in said(content, suffix)


@pytest.mark.parametrize(
    ("content", "suffix", "expected"),
    [
        ("MARKOV 1 2 1 1 0 2 -1.#INF 3.#note", ".lg", [-math.inf, 3]),
        ("VARIABLE 0 1 2\nCONSTRAINT 0\nF 0 1.#INF00\nF 1 2", "", [math.inf, 2]),
        ("p 1 3 1 2.75\n3\n1 0 0.25 2\n1.0 2.75\n2 2", "", [0.25, math.inf, 2]),
        ("p 2 2 2 9\n2 1\n2 0 1 -1 >= 1 5\n1 0 1e-1 0", ".wcsp", [[1.1], [0.1]]),
        ("# rooms\np 1 2 1 9 # header\n2\n#\n1 0 4 0", "", [4, 4]),
        ("#p 1 2 1 9\n2\n1 0 4 0", "", [4, 4]),
        ("p 1 2 1 9 2 1 0 4 0", "", [4, 4]),
        ("h 1 2 0\n3 -1 0\n4 -2 0", "", [[math.inf, 4], [3, 7]]),
        (XCSP.format("5: 2"), ".xml", [0, 5]),
        (XCSP.format("5: 0"), ".xml", [5, 0]),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_it_is_read_as_meant(content, suffix, expected, read):
    assert values(read(content, suffix)).tolist() == expected
