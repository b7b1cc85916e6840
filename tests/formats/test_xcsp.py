from math import inf

import pytest
from formats.facts import SAMPLES, tabulated, values

from ringbound.formats import load


def xcsp(definition, domain="0 1", parameters="x y", totals="", maximize="false"):
    return f"""<instance><presentation maximize="{maximize}"><domains><domain name="d">{domain}</domain></domains>
    <variables><variable name="x" domain="d"/><variable name="y" domain="d"/></variables>
    {definition}
    <constraints {totals}><constraint name="c" scope="x y" reference="r"><parameters>{parameters}</parameters>
    </constraint></constraints></presentation></instance>"""


def relation(attributes, tuples):
    return f'<relation name="r" {attributes}>{tuples}</relation>'


def function(text):
    expression = f"<expression><functional>{text}</functional></expression>"
    return f'<function name="r"><parameters>int A int B</parameters>{expression}</function>'


def test_agents_and_names_are_kept():
    problem = load(SAMPLES / "frodo.xml")
    assert (problem.agents, problem.owners.tolist()) == (("Zoë", "Bob & Co"), [0, 1, 0])
    assert (problem.factor_names, problem.domain(0), problem.notes) == (("listed", "apart", "gain"), (1, 2, 4), ())


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        (xcsp(relation('semantics="supports"', "0 1|1 1")), [[inf, 0], [inf, 0]], None),
        (xcsp(relation('semantics="conflicts"', "0 1"), maximize="true"), [[0, -inf], [0, 0]], None),
        (xcsp(relation('semantics="soft" defaultCost="2"', "")), [[2, 2], [2, 2]], None),
        (xcsp(relation('semantics="soft"', "3: 0 0|1 0")), [[3, inf], [3, inf]], "without defaultCost"),
        (xcsp(relation('semantics="conflicts"', "0 5|1 0")), [[0, 0], [inf, 0]], "outside its variable's domain"),
        (xcsp(relation('semantics="conflicts" nbTuples="2"', "1 0")), [[0, 0], [inf, 0]], "nbTuples"),
        (xcsp(function("A"), totals='nbConstraints="2"'), [[0, 0], [1, 1]], "nbConstraints is 2"),
        (xcsp(function("add(A,B)"), totals='initialCost="5" maximalCost="7"'), [[5, 6], [6, inf]], "FRODO leaves out"),
        (xcsp(function("sub(A,B)"), parameters="y -4"), [[4, 5], [4, 5]], None),
        (xcsp(relation('semantics="supports"', ".50 2.0"), domain="0.5 2"), [[inf, 0], [inf, inf]], None),
        (xcsp(function("add(A,B)"), domain="0.5 2"), [[1, 2.5], [2.5, 4]], None),
        (xcsp(function("if(and(eq(A, 1), eq(B, 0), 29, 0)")), [[0, 0], [29, 0]], "lacks a ')'"),
        (xcsp(function("A")).replace("maximize", "maximizing"), [[0, 0], [1, 1]], "'maximizing'"),
        (xcsp(function("A"), totals='colour="red"'), [[0, 0], [1, 1]], "'colour'"),
        (xcsp(function("div(A,2)"), domain="-3 3"), [[-1, -1], [1, 1]], "towards zero"),
        (xcsp(function("mod(A,2)"), domain="-3 3"), [[-1, -1], [1, 1]], "towards zero"),
        (
            xcsp(relation('semantics="soft" defaultCost="infinity"', "1: 0 0"), maximize="true"),
            [[1, -inf], [-inf, -inf]],
            "+inf was read as forbidden",
        ),
    ],
)
def test_readings(content, expected, note, read):
    problem = read(content)
    assert values(problem).tolist() == expected
    assert note in problem.notes[0] if note else not problem.notes


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("add(neg(A), mul(B, B, 2), min(A, 1))", lambda a, b: -a + 2 * b * b + min(a, 1)),
        ("if(eq(B, 0), pow(A, 3), add(div(A, B), mod(A, B)))", lambda a, b: sum(divmod(a, b)) if b else a**3),
        ("and(ne(B, 0), ge(div(A, B), 1))", lambda a, b: 0 < b <= a),
        ("or(A, not(B), false)", lambda a, b: a != 0 or b == 0),
        ("add(xor(lt(A, B), true), iff(le(A, 1), B))", lambda a, b: (a >= b) + ((a <= 1) == (b != 0))),
    ],
)
def test_operators(text, meaning, read):
    problem = read(xcsp(function(text), domain="0..3"))
    assert (values(problem) == tabulated(meaning, problem)).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            xcsp("").replace('"r"', '"global:cumulative"'),
            "line 4, constraint 'c': the global constraint 'global:cumu",
        ),
        (xcsp("").replace('name="y"', 'name="y" type="random"'), "line 2, variable 'y': random variables"),
        (xcsp('<probability name="r"/>'), "probabilities"),
        ('<instance format="XCSP3"/>', "XCSP3"),
        ("<html/>", "format is unknown"),
        ("\n\n<a>\n</b>", "line 4: this is not well-formed"),
        ('<!DOCTYPE a [<!ENTITY e "text">]><a>&e;</a>', "entities"),
        (xcsp(function("A"), maximize="true").replace("maximize", "maximizing"), "Did you mean 'maximize'"),
        (xcsp(function("A")).replace("maximize", "minimize"), "Did you mean 'maximize'"),
        (xcsp(relation('semantics="soft" defaultcost="1"', "")), "Did you mean 'defaultCost'"),
        (xcsp(function("A"), totals='initial="3"'), "Did you mean 'initialCost'"),
        pytest.param(f'<!DOCTYPE a [<!ATTLIST b c CDATA "{"n" * 9999}">]><a>{"<b/>" * 999}</a>', "expand", id="DTD"),
        pytest.param(xcsp("", " ".join(str(n * (2**61 - 1)) for n in range(999))), "same hash", id="collisions"),
        (xcsp(function("add(mul(A, B, 2, 1)")), "expected ',' or ')'"),
        (xcsp(function("div(A, 2)"), domain="0.5"), "over integers"),
        (xcsp(""), "no relation, predicate or function is called 'r'"),
        (xcsp(function("A") * 2), "already taken"),
        (xcsp(function("A")).replace("<constraint ", "<constraynt/><constraint "), "found <constraynt>"),
        (xcsp(relation('semantics="soft"', "0 0")), "line 3, relation 'r': the first tuple has no cost"),
        (xcsp(relation('semantics="supports"', "0 0 1")), "does not have 2 values"),
        (xcsp(function("div(A, B)")), "ZeroDivisionError"),
        (xcsp(function("open(A)")), "unknown operator 'open'"),
        (xcsp(function("sub(A)")), "takes 2 operands"),
        (xcsp(function("add(A, B")), "expected ',' or ')'"),
        (xcsp(function("neg(" * 999)), "nesting=N"),
        (xcsp(function("pow(9, pow(9, 9))")), "beyond 4096 bits"),
        (xcsp(function("A"), parameters="x"), "takes 2 parameters"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place_and_the_cause(content, message, refusal):
    assert message in refusal(content, ".xml")
