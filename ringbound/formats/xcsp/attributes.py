"""Attributes that XCSP does not have. A misspelt one must not change the problem in silence."""

import difflib
import functools

from ringbound.errors import UsageError
from ringbound.formats.elements import Element
from ringbound.formats.numbers import quoted
from ringbound.formats.reading import Reading

KNOWN = {
    "instance": "format type",
    "presentation": """name format type maximize maximalCost maxConstraintArity minViolatedConstraints
        maxSatisfiableConstraints nbSolutions solution model constraintModel benchmark""",
    "agent": "name id description",
    "domain": "name nbValues",
    "variable": "name domain agent type id description",
    "relation": "name arity nbTuples semantics defaultCost",
    "predicate": "name",
    "function": "name return",
    "constraints": "nbConstraints initialCost maximalCost",
    "constraint": "name arity scope reference agent model",
}
# The optional attributes that decide something, with what their absence means.
_DECIDING = {
    "presentation": {"maximize": "false", "maximalCost": "infinity"},
    "variable": {"agent": ""},
    "relation": {"defaultCost": ""},
    "constraints": {"initialCost": "0", "maximalCost": "infinity"},
}
_OPPOSITE = {"true": "false", "false": "true"}


def check(element: Element, reading: Reading) -> None:
    """Refuse an unknown attribute that may be meant to change the problem, and note the others."""
    for attribute, value in element.attributes.items():
        if _is_known(element.tag, attribute):
            continue
        if meant := _nearest(element.tag, attribute[:60].lower()):
            wish = value.strip().lower()
            if attribute.lower().startswith("min"):
                wish = _OPPOSITE.get(wish, wish)
            if wish != element.attributes.get(meant, _DECIDING[element.tag][meant]).strip().lower():
                raise UsageError(f"unknown attribute {quoted(attribute)}. Did you mean {meant!r}?")
        reading.note(f"the unknown attribute {quoted(attribute)} of <{element.tag}> was not used")


@functools.lru_cache(256)
def _is_known(tag: str, attribute: str) -> bool:
    return attribute in KNOWN[tag].split() or attribute.startswith(("xmlns", "xsi:", "xml:"))


@functools.lru_cache(256)
def _nearest(tag: str, attribute: str) -> str | None:
    deciding = {name.lower(): name for name in _DECIDING.get(tag, ())}
    close = difflib.get_close_matches(attribute.replace("minim", "maxim"), deciding, n=1, cutoff=0.7)
    close += [name for name in deciding if len(attribute) > 2 and name.startswith(attribute)]
    return deciding[close[0]] if close else None
