"""Arrays against the evaluator that takes one tuple at a time, bit for bit."""

import ast
import math
import random

import numpy as np
import pytest

from ringbound import UsageError
from ringbound.formats.expressions import tabulation
from ringbound.formats.expressions.operations import FUNCTIONS
from ringbound.formats.expressions.syntax import parse
from ringbound.formats.limits import SizeLimits
from ringbound.formats.reading import Reading
from ringbound.formats.xcsp import functional

AXES = {"x": [-3, 0, 1, 5], "y": [-0.0, 0.1, 2, 2.5], "c": ["R", "green"], "k": [True], "z": range(-1, 3)}
LEAVES = ["x", "y", "z", "k"] * 4 + ["0", "2", "-1", "0.3", "True", "len(c)", "94906267", "2**53", "math.inf", "1e140"]
SHAPES = [f"({{}} {sign} {{}})" for sign in "+ - * + - * / // % & ^ < <= == != and or".split()]  # noqa: SIM905
SHAPES += [f"{name}({{}})" for name in ("-", "abs", "round", "int", "float", "bool", "math.floor", "math.sqrt")]
SHAPES += [
    "({} if {} else {})",
    "({} < {} <= {})",
    "(not {})",
    "({} ** 2)",
    "(2 ** min(z, {}))",
    "round({}, 1)",
    "math.atan2({}, {})",
    "max({}, {})",
    "min([{}, {}, {}])",
    "sum([{}, {}, {}])",
    "sum(x * 2 for x in ({}, {}))",
    "all(1 / v for v in [{}, {}])",
    "({} in [{}, {}])",
    "({} not in (1, 2.5))",
    "({} if c > 'S' else {})",
    "{{-3: 1, 0: 2.5, 1: 7}}.get({}, {})",
    "len(str({}))",
]
BODIES = [
    "return {}",
    "a = {}\nif {}:\n  a += {}\nelif a:\n  return a\nelse:\n  x = 1.5\nreturn a * x",
    "if {}:\n  a = {}\nif {}:\n  return a\nreturn 0",
    "if {}:\n  return {}\nelse:\n  a = {}\nreturn a + len(str(a))",
    "a = zip([1], [2])\nreturn len(list(a)) + len(list(a)) + {}",
]


def expression(rng, depth, shapes=SHAPES, leaves=LEAVES):
    if not depth:
        return rng.choice(leaves)
    return rng.choice(shapes).format(*(expression(rng, rng.randrange(depth), shapes, leaves) for _ in range(3)))


@pytest.fixture
def on_arrays(monkeypatch):
    """Checks that both ways give the same bits and notes, or the same error. True if arrays did all the work."""
    fallbacks, one_at_a_time = [], tabulation._tuple_by_tuple
    monkeypatch.setattr(tabulation, "_tuple_by_tuple", lambda *given: fallbacks.append(1) or one_at_a_time(*given))

    def outcome(body, axes, functions, fewest, block):
        monkeypatch.setattr(tabulation, "_FEWEST", fewest)
        monkeypatch.setattr(tabulation, "_BLOCK", block)
        fallbacks.clear()
        reading = Reading()
        try:
            entries = np.concatenate([*tabulation.tabulate(body, axes, reading, functions(reading))])
        except UsageError as error:
            return str(error)
        return entries.tobytes(), reading.notes

    def on_arrays(body, axes=AXES, functions=lambda _: FUNCTIONS, block=1 << 16):
        same = outcome(body, axes, functions, math.inf, 1 << 16) == outcome(body, axes, functions, 1, block)
        assert same, "\n".join(map(ast.unparse, body))
        return not fallbacks

    return on_arrays


def test_random_python_bodies(on_arrays):
    rng = random.Random(0)
    texts = [rng.choice(BODIES).format(*(expression(rng, 3) for _ in range(3))) for _ in range(600)]
    assert sum(on_arrays(parse(text, SizeLimits()), block=rng.choice([24, 100, 128])) for text in texts) > 100


def test_random_xcsp_functions(on_arrays):
    rng, axes = random.Random(0), {"$A": range(-4, 5), "$B": [-2, 0, 3, 7], "$C": [1, 2]}
    shapes = [f"{name}({{}},{{}})" for name in ("add", "mul", "div", "mod", "pow", "xor", "iff", "and", "lt", "min")]
    shapes += ["if({},{},{})", "neg({})"]
    texts = [expression(rng, 3, shapes, [*"ABCABC02", "-3"]) for _ in range(300)]
    bodies = [[ast.Return(functional.parse(text, "ABC", Reading()))] for text in texts]
    assert sum(on_arrays(body, axes, functional.functions) for body in bodies) > 100


@pytest.mark.parametrize(
    "text",
    [
        "x * y + z if x + z >= y else float('inf')",
        "0 if z == 0 else x // z + y / z",
        "(c == 'R') * x + {'R': 1, 'green': 2}[c] * y - z",
        "costs = {0: 5}\nif x > z:\n  return costs.get(x, 1) * y\nreturn abs(x - z) ** 2",
        "sum(v == 1 for v in [x, y, z]) + math.exp(x * y * z)",
    ],
)
def test_everyday_expressions_need_no_fallback(text, on_arrays):
    assert on_arrays(parse(text, SizeLimits()))
