"""Expressions whose tables do not fit are split, or become diagrams. Python itself is the oracle."""

import itertools
import json
import math
import textwrap

import numpy as np
import pytest
from formats.facts import values

NAMES = "abcdefgh"
ALL = ", ".join(NAMES)
TIGHT = {"entries": 4000}  # less than the 3^8 tuples


def yaml(function, names=NAMES, domain="[0 .. 2]", objective="min", more=""):
    variables = ", ".join(f"{name}: {{domain: d}}" for name in names)
    head = f"objective: {objective}\ndomains: {{d: {{values: {domain}}}}}\nvariables: {{{variables}}}\n{more}"
    return f"{head}\nconstraints: {{rule: {{type: intention, function: {json.dumps(function)}}}}}"


def python(function, names=NAMES):
    body = function if "return" in function else f"return {function}"
    exec(f"def f({', '.join(names)}):\n{textwrap.indent(body, ' ')}", scope := {"math": math})
    return scope["f"]


def table(function):
    return np.reshape([*itertools.starmap(python(function), itertools.product(range(3), repeat=8))], [3] * 8)


def each(term, joint=" + "):
    return joint.join(term.format(x=name, k=k + 1) for k, name in enumerate(NAMES))


TENTHS, COUNT = each("0.{k} * {x}"), each("({x} == 1)")
DIAGRAMS = [
    f"0 if {each('(3 if {x} == 2 else 0)')} <= 10 else float('inf')",
    f"0 if {COUNT} <= 3 else 2.5 * ({COUNT} - 3) ** 2",
    f"(9 - {each('{x}', ' - ')}) ** 2 if {each('{x}')} > 9 else 1",
    "7 * (a + 2 * (b + c - d) + a <= e + f + g - h)",
    f"{TENTHS} <= 3.3",
    f"math.sqrt({TENTHS} + 1)",
    f"5 * (0.7 - {each('0.1 * {x}', ' - ')} == 0)",
    f"round({each('0.25 * {k} * {x}')})",
    f"len(str({each('(1.0 if {x} == 2 else {x})')}))",
    f"abs(1e17 * (a == 1) + {each('{x}')[4:]}) % 7",
    f"[{ALL}].count(2) ** 2",
    f"max(0, sum(x == 1 for x in [{ALL}]) - 2)",
    f"len([x for x in ({ALL}) if x > 0]) // 3",
    f"3 ** max({each('{k} * {x}', ', ')}, a)",
    f"1 / (min([{each('{x} + 0.{k}', ', ')}]))",
    f"4 if any(x == k % 3 for k, x in enumerate([{ALL}])) else 0",
    f"0 if 2 not in [{ALL}] else 3",
    each("{k} * ({x} == 2)", " or "),
    f"load = 0\nfor x, w in zip([{ALL}], range(1, 9)):\n  if x == 2:\n    load += w\n  elif x:\n    load -= 1\n"
    "if load > 20:\n  return math.inf\nreturn load * load",
    "top = 0\nxs = [a, b, c] + [d, e, f, g, h]\nfor i in range(len(xs)):\n  top = max(top, xs[i] * i)\nreturn top % 5",
]


@pytest.mark.parametrize("function", DIAGRAMS, ids=itertools.count())
def test_a_diagram_gives_pythons_result_bit_for_bit(function, read):
    problem = read(yaml(function), ".yaml", limits={"entries": 6500})
    assert [diagram.name for diagram in problem.diagrams] == ["rule"] and not problem.factor_count
    np.testing.assert_array_equal(values(problem), table(function))


@pytest.mark.parametrize(
    ("function", "diagrams"),
    [
        (each("(3 if {x} == 1 else 0)") + " - 2", 0),
        ("-(a * b + c * d) * 2 + (abs(e - f) - (g == h)) / 4 + 0.1 * sum([" + ALL + "])", 0),
        (f"xs = [{ALL}]\nreturn sum(x == y for x, y in zip(xs, xs[1:]))", 0),
        (f"xs = [{ALL}]\nreturn sum(xs[i] * xs[j] for i in range(8) for j in range(8) if i < j)", 0),
        (f"max({ALL}) - min({ALL}) + a", 2),
        (f"if {each('{k} * {x}')} > 30:\n  return float('inf')\nreturn {COUNT}", 1),
        (f"2 if {COUNT} < 3 and {each('{x}')} > 5 and a != b else math.inf", 2),
    ],
    ids=itertools.count(),
)
def test_a_sum_is_split_into_its_terms(function, diagrams, read):
    problem = read(yaml(function), ".yaml", limits=TIGHT)
    assert len(problem.diagrams) == diagrams and set(problem.factor_names) == {"rule"}
    np.testing.assert_allclose(values(problem), table(function), atol=1e-12)
    assert "were split" in problem.notes[0]


def test_what_fits_as_a_table_stays_one(read):
    problem = read(yaml(DIAGRAMS[0]), ".yaml")
    assert (problem.diagrams, problem.table_sizes.tolist(), problem.notes) == ((), [3**8], ())


def test_sixty_variables_with_words_and_an_external_limit_when_maximising(read):
    names = [f"car{k}" for k in range(60)]
    load = " + ".join(f"({(3, 7, 11)[k % 3]} if {name} == 'on' else 0)" for k, name in enumerate(names))
    function, external = (
        f"0 if {load} <= cap else -float('inf')",
        "external_variables: {cap: {domain: n, initial_value: 140}}",
    )
    text = yaml(function, names, "[on, off, idle]}, n: {values: [139, 140]", "max", external)
    problem, plain = read(text, ".yaml"), python(function, [*names, "cap"])
    assert len(problem.diagrams) == 1
    for x in np.random.default_rng(0).integers(0, 3, (200, 60)):
        assert problem.evaluate(x) == plain(*(("on", "off", "idle")[value] for value in x), 140)


def test_listed_tuples_over_many_variables(read):
    names = [f"v{k}" for k in range(40)]
    listed = f"{{type: extensional, variables: [{', '.join(names)}], default: 5, values: {{2: '{'1 ' * 40}'}}}}"
    problem = read(yaml("0", names).replace('{type: intention, function: "0"}', listed), ".yaml")
    assert [problem.evaluate([1] * 39 + [last]) for last in range(3)] == [5, 2, 5]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (f"len(set([{ALL}]))", "it needs a table, because it reads 'h' outside a sum"),
        (f"({COUNT}) * ({each('{x}')})", "more than one sum"),
        (f"{TENTHS} + 0.1 * a < 3", "the terms of 'a' stand apart"),
        (f"1 / ({COUNT})", "at its total = 0: ZeroDivisionError"),
        (f"str({COUNT})", "must be a number"),
        (f"n = 0\nfor x in [{ALL}]:\n  if x:\n    break\n  n += 1\nreturn n", "line 4 cannot be unrolled"),
        (f"n = {COUNT}\n" + "n = n * n % 5\n" * 40 + "return n", "steps=N"),
        (f"if a:\n  n = 1\nreturn n + {COUNT}", "n has no value on some paths"),
        (f"{{0: math.inf, 1: -math.inf}}.get({COUNT}, 0)", "both inf and -inf"),
        (f"{each('{k} * 2 ** 60 * {x}')} < 2 ** 62", "coarser unit"),
    ],
    ids=itertools.count(),
)
def test_the_rest_is_refused_with_the_cause(function, message, refusal):
    assert message in refusal(yaml(function), ".yaml", limits=TIGHT)


def test_a_sum_that_python_corrects_is_not_imitated(monkeypatch, refusal):
    monkeypatch.setattr("ringbound.formats.expressions.aggregates.sys", type("sys", (), {"version_info": (3, 12)}))
    assert "corrects its rounding" in refusal(yaml(f"sum([{each('0.1 * {x}', ', ')}]) < 1"), ".yaml", limits=TIGHT)


@pytest.mark.parametrize(
    "function",
    [
        " else ".join(f"{k + 0.5} if v{k} == {k % 3}" for k in range(9)) + " else float('inf')",
        "-2 * (" + " else ".join(f"{k} if v{k} == 1" for k in range(9)) + " else 9) / 4",
        "(v0 * v1 if v8 > v2 or not v3 else 6 / v4 if v4 and v0 == 1 else 7) if v5 else 2 if all([v6, v7]) else v8",
    ],
)
def test_nested_conditionals_become_a_diagram_only_where_their_table_does_not_fit(function, read):
    names = [f"v{k}" for k in range(9)]
    variables = ", ".join(f"{name}: {{domain: d}}" for name in names)
    text = f"domains: {{d: {{values: [0 .. 2]}}}}\nvariables: {{{variables}}}\n"
    text += f'constraints:\n  c: {{function: "{function}"}}'
    code = compile(function, "", "eval")
    expected = [eval(code, dict(zip(names, x, strict=True))) for x in np.ndindex(*[3] * 9)]
    problem = read(text, ".yaml", limits={"entries": 5000})
    assert problem.diagrams and values(problem).ravel().tolist() == expected
    wide_sum = f"\n  s: {{function: {' + '.join(names)}}}"
    assert not read(text + wide_sum, ".yaml", limits={"entries": 25000}).diagrams
