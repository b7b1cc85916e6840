"""Write reference.md from the source's signatures and docstrings: python docs/make_reference.py"""

import ast
import importlib
import inspect
import textwrap
from pathlib import Path
from typing import Any

INTRODUCTION = """\
# Reference for rules and algorithms

What [a rule](new-rule.md) or [an algorithm](engine.md#adding-an-algorithm) can call. `Ints`, `Floats`, `Flags` and
`Array` are NumPy arrays. A `Table` or `T` is a `Factor`, or what stands for one while a rule is compiled or proved.
Names from `ringbound` [stay stable](api.md#what-stays-stable). Of those from `ringbound.engine`, only the calls in the
manual's examples do. Operators are described for min-sum, and work in [any semiring](engine.md#adding-a-semiring).

`python docs/make_reference.py` writes this page from the docstrings."""

PATTERNS = {
    "sweep": "sweep sweep_edges held_by_factor",
    "exchange": "share stages visit",
    "totals": "total total_cost cheapest dual_bound",
    "decoding": "undecided best_held best_beliefs colour_stages choose_in_turn improve",
    "forest": "spanning_forest solve_forest Solved keep_messages decode_forest",
    "junction": "junction_tree pseudo_tree collect Collected tree_bound",
    "passes": "pass_up pass_down",
}
# Each heading's modules, with the names that they offer.
SECTIONS = {
    "Factors": {"": "Factor Factor.sizes Factor.given Factor.best Factor.item Factor.aligned Factor.scaled"},
    "Operators": {
        "": "combine marginalize filter reparameterize normalize pairwise eliminate exp log minimum maximum where"
    },
    "Rules": {"": "rule damped", ".engine.rules.definition": "Rule.using Context"},
    "What an algorithm gets": {
        ".engine.network": "Network planned",
        ".engine.problem.part": "Part",
        ".engine.link": "Link.send Link.receive Link.total Link.count_checks",
    },
    "What an algorithm yields": {".engine.runtime": "Progress Progress.of"},
}
ONLY_RECEIVED = {"Context", "Network", "Part"}  # so how they are made is left out


def signature(name: str, member: Any) -> str:
    """As in the source, where types and defaults have their short names."""
    if name in ONLY_RECEIVED or isinstance(member, property):
        return name
    [node] = ast.parse(textwrap.dedent(inspect.getsource(member))).body
    if isinstance(node, ast.ClassDef):
        if not issubclass(member, tuple):
            return signature(name, member.__init__).removesuffix(" -> None")
        return f"{name}({', '.join(ast.unparse(line) for line in node.body if isinstance(line, ast.AnnAssign))})"
    node.args.args = [argument for argument in node.args.args if argument.arg not in ("self", "cls")]
    arguments = ast.unparse(node.args).replace("=", " = ").replace("net: Network", "net")
    return f"{name}({arguments}) -> {ast.unparse(node.returns)}"


def entries(module: str, names: str) -> list[str]:
    paragraphs = []
    for name in names.split():
        member = importlib.import_module(module)
        for step in name.split("."):
            member = getattr(member, step)
        if not member.__doc__:
            raise SystemExit(f"{module}.{name} has no docstring")
        paragraphs += [f"- `{signature(name, member)}`", textwrap.indent(inspect.getdoc(member), "  ")]
    return paragraphs


def page() -> str:
    paragraphs = [INTRODUCTION]
    for heading, modules in SECTIONS.items():
        paragraphs.append(f"## {heading}")
        for inside, names in modules.items():
            paragraphs += [f"From `ringbound{inside}`:", *entries(f"ringbound{inside}", names)]
    paragraphs += ["## Patterns", inspect.getdoc(importlib.import_module("ringbound.engine.patterns"))]
    for name, names in PATTERNS.items():
        module = f"ringbound.engine.patterns.{name}"
        paragraphs += [f"### `{module}`", inspect.getdoc(importlib.import_module(module)), *entries(module, names)]
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), "utf-8")
