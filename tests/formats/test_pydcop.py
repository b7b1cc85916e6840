import random
from math import inf
from types import SimpleNamespace

import pytest
import yaml
from formats.facts import SAMPLES, values

from ringbound import InputError
from ringbound.formats import load
from ringbound.formats.pydcop.document import parse
from ringbound.formats.pydcop.domains import LEADING_ZERO, meaning
from ringbound.formats.reading import Reading


def dcop(*constraints, domain="[0, 1]", more=""):
    listed = "".join(f"\n  c{index}: {constraint}" for index, constraint in enumerate(constraints))
    variables = "variables: {x: {domain: d}, y: {domain: d}}"
    return f"objective: min\ndomains: {{d: {{values: {domain}}}}}\n{variables}\nconstraints:{listed}\n{more}"


def table(rows, more=""):
    return f"{{type: extensional, variables: [x, y], values: {{{rows}}}, {more}}}"


def formula(text, more=""):
    return f'{{type: intention, function: "{text}", {more}}}'


def owners(problem):
    return [problem.agents[owner] for owner in problem.owners]


def test_names_values_and_owners_are_kept():
    problem = load(SAMPLES / "lights.yaml")
    assert (problem.name, problem.variables, problem.domain(2)) == ("lumière", ("hall", "café", "fan"), ("on", "off"))
    assert (owners(problem), problem.initial.tolist()) == (["porch", "Zoë", "Zoë"], [2, -1, -1])


EXTERNAL = "external_variables: {e: {domain: d, initial_value: 1}}"
READINGS = {
    "a cost twice": (dcop(table("5: 0 0, 5: 1 1")), [[5, 0], [0, 5]]),
    "a tuple twice": (dcop(table("5: 0 0 | 0 1, 7: 0 0")), [[7, 5], [0, 0]]),
    "costs that YAML takes for text": (dcop(table("inf: 0 0, 1e3: 0 1, 1_500: 1 0")), [[inf, 1000], [1500, 0]]),
    "a range": (dcop(table("1: -1 0.0 | 0 -1"), domain="[-1..0]"), [[0, 1], [1, 0]]),
    "one variable": (dcop("{type: extensional, variables: y, values: {3: 1}}"), [[0, 3], [0, 3]]),
    "switches in tuples": (dcop(table("1: yes False, 2: no no"), domain="[yes, no]"), [[0, 1], [0, 2]]),
    "switches as text": (dcop(formula("(x == 'off') + 2 * (y in {'on'})"), domain="[on, off]"), [[2, 0], [3, 1]]),
    "switches as Booleans": (dcop(formula("3 * x + (y == False)"), domain="[on, off]"), [[3, 4], [0, 1]]),
    "a switch beside 1": (dcop(formula("(x == 'on') + 2 * (y == 1)"), domain="[on, 1]"), [[1, 3], [0, 2]]),
    "times": (dcop(formula("x - y"), table("1: 9:30 9:30"), domain="[9:30, 10:00]"), [[1, -30], [30, 0]]),
    "quoted numbers": (dcop(formula("len(x + y)"), domain="['1', '22']"), [[2, 3], [3, 4]]),
    "leading zeros": (dcop(formula("x"), domain="[09, 010]"), [[9, 9], [10, 10]]),
    "named like a builtin": (
        dcop(formula("max(x, 2 * y)")).replace("y", "max").replace("tmaxp", "typ"),
        [[0, 2], [1, 2]],
    ),
    "text like an exponent": (dcop(formula("x == '2E3'"), domain="[1A1, 2E3]"), [[0, 0], [1, 1]]),
    "other bases": (dcop(formula("x"), table("0x10: 15 0b11"), domain="[0x0F, 0b11]"), [[15, 31], [3, 3]]),
    "tags": (dcop(formula("len(x * 2) if x == '1' else x"), domain="[!!str 1, !!int '7']"), [[2, 2], [7, 7]]),
    "lists": (dcop(formula("x[1] + 5 * (y == [2, 3])"), domain="[[0, 1], [2, 3]]"), [[1, 6], [3, 8]]),
    "tuples": (dcop(formula("x == (0, 1)"), domain="[!!python/tuple [0, 1], []]"), [[1, 1], [0, 0]]),
    "dates": (dcop(formula("(x < y) + 2 * (x == '2024-02-01')"), domain="[2024-01-31, 2024-02-01]"), [[0, 1], [2, 2]]),
    "earlier lenders win": (dcop("{<<: [{<<: {function: x}}, {function: y}]}"), [[0, 0], [1, 1]]),
    "a constant": (dcop("{type: intention, function: 4}"), [[4, 4], [4, 4]]),
    "partial": (dcop(formula("x + k * y", "partial: {k: 5, y: 1}")), [[5, 5], [6, 6]]),
    "external in a function": (dcop(formula("x + 2 * e"), more=EXTERNAL), [[2, 2], [3, 3]]),
    "external in a table": (dcop(table("4: 1 1, 9: 0 0").replace("x, y", "e, y"), more=EXTERNAL), [[0, 4], [0, 4]]),
    "anchors": (dcop("&t " + table("1: 0 1"), "{<<: *t, variables: [y, x]}", "*t"), [[0, 2], [1, 0]]),
    "a name twice": (dcop(formula("x"), formula("2 * y")).replace("c1", "c0"), [[0, 2], [1, 3]]),
    "alike but not equal": (
        dcop(formula("x - 2 * y"), formula("y - 2 * x"), formula("x - 2 * x")),
        [[0, -1], [-2, -3]],
    ),
}


@pytest.mark.parametrize(("content", "expected"), READINGS.values(), ids=list(READINGS))
def test_readings(content, expected, read):
    assert values(read(content)).tolist() == expected


def test_the_same_function_of_other_variables_is_stored_once(read):
    assert len(read(dcop(formula("abs(x - 1)"), formula("abs(y - 1)"))).values) == 2


def test_a_value_has_the_type_that_pyyaml_gives():
    rng, compared = random.Random(0), set()
    pieces = [*"0011259_..:+-eExbo~", "e+3", "0x", "F", "inf", ".inf", "on", "No", "TRUE", "null", "2024-01-", "12"]
    for _ in range(3000):
        word = "".join(rng.choices(pieces, k=rng.randint(1, 4)))
        text = rng.choice(["{}", "{}", "{}", "'{}'", "!!str {}", "!!int '{}'", "!!float {}", "! {}"]).format(word)
        try:
            expected = yaml.load(f"[[{text} ]]", yaml.FullLoader)
        except (yaml.YAMLError, ValueError, IndexError):
            continue
        if not isinstance(expected[0][0], dict) and not LEADING_ZERO.fullmatch(word) and word[0] != ":":
            source = SimpleNamespace(text=f"[[{text} ]]")
            assert repr(meaning(*parse(source, Reading()))) == repr(expected), text
            compared.add(type(expected[0][0]).__name__)
    assert compared >= {"int", "float", "bool", "str", "NoneType"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x + 2 * bool(y)", [[3, 3], [2, 2]]),
        ("(x == 'no') + 2 * (y == 'no')", [[2, 0], [3, 1]]),
        ("x == y", [[0, 0], [0, 0]]),
    ],
)
def test_quoted_text_stays_text_beside_a_switch(text, expected, read):
    content = dcop(formula(text), domain="[yes, no]}, e: {values: ['no', se]").replace("y: {domain: d", "y: {domain: e")
    assert values(read(content)).tolist() == expected


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (dcop(more="constraints: {}"), "every `constraints:` section"),
        (dcop(table("010: 0 0")), "costs with a leading zero"),
        (dcop(domain="[[010], 1]"), "values with a leading zero"),
        (dcop(table("5: 0 0, 5.0: 1 1")), "written twice"),
        (dcop(table("1e3: 0 0")), "takes them for text"),
        (dcop(formula("x == 'on'"), domain="[on, off]"), "'on' in an expression"),
        (dcop(domain="[on, 1]"), "told apart"),
        (dcop(formula("x")).replace("x", "id"), "builtin"),
    ],
)
def test_each_difference_from_pydcop_is_noted(content, note, read):
    [only] = read(content).notes
    assert note in only


def test_an_agent_owns_the_variables_that_it_lists(read):
    assert owners(read(dcop(more="agents: {a: {variables: [y]}, b: {variables: [x]}}"))) == ["b", "a"]


def test_several_files_make_one_problem(write):
    parts = write("agents: {a: {capacity: 1}, b: {}}", ".yaml"), write(dcop(formula("x - y")), ".yml")
    distribution = write("inputs: {algo: dsa}\ndistribution: {b: [x, y, c0], a: []}", ".yaml")
    assert owners(load(*parts)) == ["a", "b"]
    assert owners(load(*parts, distribution)) == owners(load(*parts, distribution=distribution)) == ["b", "b"]
    assert owners(load(SAMPLES / "shared.wcsp", distribution=write("distribution: {a: [0, 2]}"))) == ["a", "1", "a"]
    with pytest.raises(InputError, match=r"\.more\.yaml: line 2, constraint 'k': 'z' is not a declared"):
        load(*parts, write("constraints:\n  k: {function: z}", ".more.yaml"))


def test_what_is_ignored_or_assumed_is_mentioned(read):
    text = dcop(more="agents: [x]\nauthor: me").replace("objective: min", "").replace("d}}", "d, noise_level: 1}}")
    problem = read(text)
    assert owners(problem) == ["x", "y"]
    assert all(words in " ".join(problem.notes) for words in ("'author'", "no objective", "noise_level", "too few"))


def test_a_source_file_runs_only_when_trusted(read, refusal, tmp_path):
    trace = tmp_path / "ran"
    (tmp_path / "costs.py").write_text(f"open({str(trace)!r}, 'w').close()\ndef f(a, b):\n    return 3 * a + b")
    text = dcop(formula("source.f(x, y)", "source: ./costs.py"))
    assert "--trust-code" in refusal(text) and not trace.exists()
    assert values(read(text, trust_code=True)).tolist() == [[0, 1], [3, 4]] and trace.exists()
    assert "FileNotFoundError" in refusal(text.replace("costs.py", "absent.py"), trust_code=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (dcop().replace("constraints", "constraint"), "line 4: unknown key 'constraint'. Did you mean 'constraints'?"),
        (dcop(table("", "defualt: 1")), "Did you mean 'default'?"),
        (dcop(table("1: 0 2")), "line 5: '2' is not a value of 'y'"),
        (dcop(table("1: 0")), "does not have 2 values"),
        (dcop(table("high: 0 0")), "a cost must be a number, not 'high'"),
        (dcop(table("inf: 0 0, -inf: 1 1")), "both inf and -inf"),
        (dcop(table("", "function: x")), "has a `function`"),
        (dcop("{type: global}"), "unknown constraint type 'global'"),
        (dcop(formula("x / y")), "line 5, constraint 'c0': at x = 0, y = 0: ZeroDivisionError"),
        (dcop(domain="[a, a]"), "lists a value twice"),
        (dcop(domain="[3 .. 1]"), "has no values"),
        (dcop(domain="[0.5 .. 2]"), "a range such as"),
        (dcop().replace("min", "best"), "line 1: the objective is min or max"),
        (dcop().replace("y:", "x:"), "declared twice"),
        (dcop().replace("d}}", "d, initial_value: 5}}"), "'5' is not a value of 'y'"),
        (dcop().replace("d}}", "d, cost_function: x}}"), "only its own variable"),
        (dcop(more="external_variables: {e: {domain: d}}"), "needs an `initial_value`"),
        (dcop(more="distribution: {a: [z]}"), "'z' is neither"),
        (dcop(more="distribution: {a: [x], b: [x]}"), "hosted by both"),
        (dcop(more="name: !!python/name:os.getcwd"), "the tag '!!python/name:os.getcwd' is not supported"),
        ("variables:\n\tx: 1", "line 2: this is not valid YAML"),
        ("variables: &a [*a]", "no finished anchor"),
        ("events: []", "this is a scenario"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place_and_the_cause(content, message, refusal):
    assert message in refusal(content, ".yaml")
