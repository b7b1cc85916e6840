"""What to run, from an algorithm's name or a user's file."""

from collections.abc import Callable, Mapping
from typing import Any

from ringbound.algorithms.registry import algorithms, enlist, find_algorithm, set_apart
from ringbound.engine.rules.definition import Rule
from ringbound.engine.rules.loading import load_named, load_rule
from ringbound.errors import InputError, UsageError
from ringbound.semiring import Semiring


def load_reference(text: str) -> Rule | str:
    """From FILE.py:NAME, the rule of that name, or else the name under which that function is now an algorithm.

    This runs the file. An algorithm whose name is taken, as by a built-in one, is called `text` instead.
    """
    with set_apart() as added:
        found: Any = load_named(text, Callable, "rule or algorithm", "is no function")  # type: ignore[arg-type]
    if isinstance(found, Rule):
        return found
    for each in (*added.values(), *algorithms().values()):
        if each.function is found:
            return enlist(each, otherwise=text)
    file, _, name = text.rpartition(":")
    raise InputError(file, None, f"{name} lacks the @rule(site=...) or @algorithm(...) decorator")


def default_for_agents(semiring: Semiring, parameters: Mapping[str, Any]) -> str:
    """What runs on several hosts when no algorithm is named. `rings` needs sums, and any parameters are for `qr+`."""
    if not semiring.power:
        return "dimctef"
    return "rings" if semiring.additive and not parameters else "qr+"


def with_rule(
    name: str | None, reference: str | None, parameters: Mapping[str, Any]
) -> tuple[str | Rule | None, Mapping[str, Any]]:
    """The algorithm, which may be FILE.py:NAME, and its parameters. A rule runs alone, or inside the algorithm."""
    if name is not None and (".py:" in name or name.endswith(".py")):
        loaded = load_reference(name)
        if isinstance(loaded, Rule):
            if reference is not None:
                raise UsageError(f"{name} is a rule, and takes no other")
            return loaded, parameters
        name = loaded
    elif name is not None and ":" in name:
        raise UsageError(f"{name!r} is no algorithm's name: give parameters as -p KEY=VALUE, and a rule as --rule")
    if reference is None:
        return name, parameters
    if name is None:
        return load_rule(reference), parameters
    if "rule" not in find_algorithm(name).parameters:
        hosts = ", ".join(key for key, algorithm in algorithms().items() if "rule" in algorithm.parameters)
        raise UsageError(f"{name} takes no rule; a rule runs alone, or inside one of: {hosts}")
    return name, {**parameters, "rule": load_rule(reference)}
