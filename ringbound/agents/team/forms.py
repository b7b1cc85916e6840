"""One form of a constraint, by the names of its variables and values, so that it can outlive its problem."""

import base64
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ringbound.agents.network.local_problem import LocalProblem, constraint_names, digest, scopes
from ringbound.agents.team.agreement import FormId, Values, Variable
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.arrays import Array, offsets


def as_text(domain: Sequence[Hashable]) -> Values:
    """Distinct texts, even for values such as 1 and "1"."""
    seen, texts = Counter[str](), []
    for text in map(str, domain):
        texts.append(text + "\0" * seen[text])
        seen[text] += 1
    return tuple(texts)


@dataclass(frozen=True, eq=False)
class Form:
    """A table, with its variables in sorted order, or the layers of a diagram."""

    name: str
    domains: Mapping[Variable, Sequence[Hashable]]
    content: Array | Layers

    @classmethod
    def all_of(cls, local: LocalProblem) -> Iterator[Self]:
        problem, variables = local.problem, list(zip(local.owners, local.problem.variables, strict=True))
        for factor, (name, scope) in enumerate(zip(constraint_names(problem), scopes(problem), strict=True)):
            content: Array | Layers
            if factor < problem.factor_count:
                axes = sorted(range(len(scope)), key=[variables[v] for v in scope].__getitem__)
                scope, content = tuple(scope[axis] for axis in axes), problem.table(factor).transpose(axes).copy()
            else:
                content = problem.layers[factor - problem.factor_count]
            yield cls(name, {variables[v]: problem.domain(v) for v in scope}, content)

    @cached_property
    def values(self) -> dict[Variable, Values]:
        return {variable: as_text(domain) for variable, domain in self.domains.items()}

    @cached_property
    def holders(self) -> set[str]:
        return {owner for owner, _ in self.domains}

    @cached_property
    def id(self) -> FormId:
        content = self.content
        arrays = [array for layer in content for array in layer] if isinstance(content, Layers) else [content]
        entries = b"".join(np.asarray(array + 0.0, "<f8").tobytes() for array in arrays)  # the sum turns -0.0 into 0.0
        return self.name, digest(ascii(self.values).encode() + entries)

    def covers(self, domains: Mapping[Variable, Values]) -> bool:
        return all(v in domains and set(domains[v]) <= set(values) for v, values in self.values.items())

    def over(self, domains: Mapping[Variable, Values]) -> Array | Layers:
        """The content for these values of its variables, in this order."""
        if all(domains[variable] == values for variable, values in self.values.items()):
            return self.content
        picks = []
        for variable, values in self.values.items():
            position = {text: index for index, text in enumerate(values)}
            picks.append(np.array([position[text] for text in domains[variable]], np.int64))
        if not isinstance(layers := self.content, Layers):
            return layers[np.ix_(*picks)]
        kept = np.concatenate([start + pick for start, pick in zip(offsets(layers.sizes), picks, strict=False)])
        sizes, terms = np.array(list(map(len, picks)), np.int64), layers.terms[kept[: len(layers.terms)]]
        return replace(layers, sizes=sizes, class_of=layers.class_of[kept], terms=terms)

    @cached_property
    def stored(self) -> dict[str, Any]:
        """For JSON. A value that JSON cannot hold becomes its text."""
        content = self.content
        arrays = {f.name: getattr(content, f.name) for f in fields(Layers)} if isinstance(content, Layers) else None
        return {
            "name": self.name,
            "variables": [
                [*variable, [v if type(v) in (int, bool, str, float) or v is None else str(v) for v in domain]]
                for variable, domain in self.domains.items()
            ],
            "arrays": {key: _stored(array) for key, array in (arrays or {"table": content}).items()},
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        arrays = {key: _restored(*array) for key, array in stored["arrays"].items()}
        domains = {(str(owner), str(name)): tuple(domain) for owner, name, domain in stored["variables"]}
        content = arrays["table"] if "table" in arrays else Layers(**arrays)
        if isinstance(content, Layers) and (fault := content.fault()):
            raise ValueError(fault)
        if list(content.sizes if isinstance(content, Layers) else content.shape) != list(map(len, domains.values())):
            raise ValueError("a constraint does not fit its variables")
        return cls(str(stored["name"]), domains, content)


def _stored(array: Any) -> list[Any]:
    kind = array.dtype.newbyteorder("<")
    return [kind.str, array.shape, base64.b64encode(array.astype(kind).tobytes()).decode()]


def _restored(kind: str, shape: list[int], text: str) -> Array:
    if kind not in ("<f8", "<i8", "<i4"):
        raise ValueError("an array has an unknown type")
    return np.frombuffer(base64.b64decode(text), kind).astype(kind[1:]).reshape(shape)
