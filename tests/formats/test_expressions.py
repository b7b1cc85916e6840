"""The evaluator against Python itself."""

import itertools
import math
import random
import textwrap
import tracemalloc

import numpy as np
import pytest

from ringbound import UsageError
from ringbound.formats.expressions.operations import FUNCTIONS
from ringbound.formats.expressions.syntax import names_read, parse, signature
from ringbound.formats.expressions.tabulation import tabulate
from ringbound.formats.limits import SizeLimits
from ringbound.formats.reading import Reading

AXES = {"x": [-3, 0, 1, 5], "y": [0.1, 2, 2.5], "c": ["R", "green"]}


def ours(text, axes=AXES):
    body = parse(text, SizeLimits())
    names_read(body, SizeLimits())
    return np.concatenate([*tabulate(body, axes, Reading(), FUNCTIONS)]).tolist()


def pythons(text):
    namespace = {"math": math}
    exec("def f(x, y, c):\n" + textwrap.indent(text if "return" in text else f"return ({text}\n)", " "), namespace)
    return [float(namespace["f"](*values)) for values in itertools.product(*AXES.values())]


@pytest.mark.parametrize(
    "text",
    [
        "0 if 0.1 * x + 0.2 == y + 0.2 else float('inf')",
        "round(x / 2) + round(y * 1.05, 1) + x // 2 + x % -2 + 2**x",
        "(x or y) + (x and y) + (not x) + (-3 < x <= y < 2.5) + (x & 6 | 1 ^ ~x) + (x << 2 >> 1)",
        "(c in ['R', 'G']) + (c not in 'green') + len(c * 2 + 'a') + c.upper().startswith('G') + (c[-1] < c[:1])",
        "{'R': {0: 7}, 'green': {}}[c].get(x, y) + [[1, -2], [3, 4]][x > 0][c == 'R'] + {(0, 2): 1}.get((x, y), 0)",
        "sum(x * y for x in range(3) if x != 1) + x + len({abs(i - j) for i in (x, 1) for j in range(i)})",
        "any(1 / (k - 1) for k in (0, 1)) + all([x, y]) + sum(a * b for a, b in zip([x, y], reversed([1, 2])))",
        "min([x, y], key=abs) + max((x, 1), key=lambda v: -v * y) + sorted({k: v for k, v in enumerate(c)})[-1]",
        "math.sqrt(y) * math.pi + math.floor(y) + math.comb(6, abs(x)) + math.prod([x, y]) + math.lcm(x, 4)",
        "sum(map(int, str(abs(x) + 10))) + pow(x, 2, 7) + divmod(x, 2)[1] + [x, 1].count(1) + (None is None)",
        "x\n  + y  # spread over lines",
        "+".join(["x * y"] * 500),
        "import math\n'a remark'\n"
        "a, b = y, x\nif a > b:\n  return a\nelif b == 5:\n  a -= 1\nelse:\n  pass\nreturn a * b",
        "t = 0\nfor i in range(9):\n  if i == x:\n    break\n"
        "  if i % 2:\n    continue\n  t += i\nelse:\n  t = -t\nreturn t",
        "for k, v in {'R': 1}.items():\n  if k == c:\n    return v\nx = x + 1\nreturn x",
    ],
    ids=lambda text: text[:30],
)
def test_results_are_pythons(text):
    assert ours(text) == pythons(text)


def random_expression(rng, depth):
    if not depth:
        return rng.choice(["x", "y", "x", "y", "2", "0.3", "True", "len(c)"])
    shapes = [
        "{} + {}",
        "{} - {} * {}",
        "{} / {}",
        "{} // {}",
        "{} % {}",
        "-{}",
        "({})",
        "({} < {} <= {})",
        "({} == {})",
    ]
    shapes += ["({} if {} else {})", "({} and {} or {})", "(not {})", "round({})", "max({}, {})", "sum([{}, {}, {}])"]
    return rng.choice(shapes).format(*(random_expression(rng, rng.randrange(depth)) for _ in range(3)))


def test_random_expressions_give_pythons_results_and_only_equal_ones_share_a_signature():
    rng, seen = random.Random(1), {}
    for text in (random_expression(rng, 4) for _ in range(400)):
        try:
            expected = pythons(text)
        except ZeroDivisionError:
            with pytest.raises(UsageError, match="ZeroDivisionError"):
                ours(text)
            continue
        assert ours(text) == expected, text
        assert seen.setdefault(signature(parse(text, SizeLimits()), list(AXES)), expected) == expected, text
    assert 100 < len(seen) < 350


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("max(b, a) + math.e", ["b", "a"]),
        ("sum(a * b for a in c)", ["b", "c"]),
        ("[a for a in [a]][0]", ["a"]),
        ("a = 1\nb += a\nreturn b", ["b"]),
        ("if c:\n  a = 1\nreturn a", ["c", "a"]),
    ],
)
def test_the_scope_is_what_is_read_from_outside(text, names):
    assert names_read(parse(text, SizeLimits()), SizeLimits()) == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('costs.txt')", "unknown function 'open'"),
        ("eval('1')", "unknown function 'eval'"),
        ("__import__('os')", "unknown function '__import__'"),
        ("x.__class__", "'x.__class__' is not supported"),
        ("math.__loader__", "unknown function"),
        ("'{0.real}'.format(x)", "not supported"),
        ("f'{x}'", "not supported"),
        ("'%d' % x", "not supported"),
        ("source.f(x)", "not supported"),
        ("import os\nreturn 1", "'import os' is not supported"),
        ("while True:\n  pass\nreturn 1", "'while True:' is not supported"),
        ("a = [1]\na[0] = 2\nreturn 1", "assigning to"),
        ("a = b = [1]\na += [2]\nreturn len(b)", "in place"),
        ("g = (i for i in [1])\nreturn 1", "not supported"),
        ("c == R", "'R' is not a declared variable"),
        (" ", "is empty"),
        ("x +", "neither an expression nor"),
        ("c", "must be a number, not 'R'"),
        ("if x > 0:\n  return 1", "must be a number, not NoneType"),
        ("x ** 0.5", "not complex"),
        ("math.inf - math.inf", "NaN"),
        ("9 ** 9 ** 9", "bits"),
        ("1 << 10 ** 10", "bits"),
        ("round(1, -10 ** 9)", "bits"),
        ("math.factorial(10 ** 8)", "bits"),
        ("a = 3\nfor i in range(99):\n  a *= a\nreturn a", "bits"),
        ("len(c * 10 ** 10)", "steps=N"),
        ("len([[0] * 9999] * 9999)", "steps=N"),
        ("sum(range(10 ** 12))", "steps=N"),
        ("sum(1 for a in range(9999) for b in range(9999))", "steps=N"),
        ("a = (c * 999,)\nfor i in range(99):\n  a = (a, a)\nreturn len({a})", "steps=N"),
        ("(lambda f: f(f))(lambda f: f(f))", "RecursionError"),
        ("len(set(range(0, (2**61 - 1) * 200000, 2**61 - 1)))", "same hash"),
        ("len({i * (2**61 - 1): 0 for i in range(999)})", "same hash"),
        ("len({}.keys() | range(0, (2**61 - 1) * 999, 2**61 - 1))", "same hash"),
        ("len((c * 80000).strip('b' * 80000 + c))", "steps=N"),
        ("-" * 300 + "x", "nesting=N"),
        ("(" * 9999, "neither an expression nor"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_unsupported_or_endless_is_refused(text, message):
    with pytest.raises(UsageError) as caught:
        ours(text)
    assert message in str(caught.value)


@pytest.mark.parametrize("text", ["x + y + x + y + x + y", "len(range(99999 + x + y))"])
def test_too_much_work_in_all_is_refused_early(text):
    with pytest.raises(UsageError, match="work=N"):
        ours(text, {"x": range(10_000), "y": range(10_000)})


def test_memory_grows_linearly_with_the_length_of_a_body():
    body = parse("".join(f"a{index} = x\n" for index in range(2000)) + "return a7", SizeLimits())
    tracemalloc.start()
    names, peak = names_read(body, SizeLimits()), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert names == ["x"] and peak < 2e6
