"""A problem stored as parts, which workers load themselves, so that the driver never holds its tables.

docs/running.md describes the folder. A part is a small problem of its own: a worker's variables, every factor on them,
and those factors' other variables.
"""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ringbound.agents.dask.partition import hosts_of
from ringbound.engine.arrays import Array, Floats, Ints, offsets, read_only, row_entries, row_of_entry, spans
from ringbound.engine.files import atomic_folder
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import ProblemFigures, Rounding, RoundingFigures
from ringbound.engine.problem.definition import Sense, in_units, require_problem
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.units import Units
from ringbound.engine.python_syntax import PARSING
from ringbound.errors import InputError, UsageError

FORMAT, VERSION = "ringbound parts", 1
INDEX = "parts.json"
_TABLES = ("scope_start", "scope_variables", "table_start", "values")
_ARRAYS = ("sizes", *_TABLES, "owners", "initial", "variable_ids", "factor_ids", "host")
_FACTORS_AT_ONCE = 2**15
_FIGURES = ("negative", "all_terms", "terms_at_a_site", "smallest_scale")  # the others concern diagrams


def store_parts(problem: Problem, folder: str | os.PathLike[str], workers: int, partition: str = "metis") -> int:
    """Write a new folder with a part for each worker. Returns how many: fewer if there are not enough agents."""
    from ringbound.formats import save

    require_problem(problem)
    problem.require_sums("storing parts")
    if problem.diagrams:
        raise UsageError("a problem with wide constraints cannot be stored as parts")
    with atomic_folder(folder) as draft:
        host = hosts_of(problem, Part.whole(problem), workers, partition)
        labels = {key: getattr(problem, key) for key in ("names", "domains")}
        save(Problem.from_tables(problem.sizes, [], **labels), draft / "variables.npz")
        digests = []
        for me in range(host.max(initial=0) + 1):
            (draft / str(me)).mkdir()
            for name, array in _cut(problem, host, me).items():
                np.save(draft / str(me) / name, array)
            digests.append(_digest_of_files(draft / str(me)))
        index = {key: getattr(problem, key) for key in ("name", "sense", "cap", "variable_count", "factor_count")}
        index |= {"decimals": problem.units.decimals, "step": problem.units.step, "rounding": _figures(problem)}
        index |= {"format": FORMAT, "version": VERSION, "parts": digests}
        (draft / INDEX).write_text(json.dumps(index | {"digest": _digest_of_index(index)}, indent=1))
    return len(digests)


def _cut(problem: Problem, host: Ints, me: int) -> dict[str, Array]:
    wanted = (np.diff(problem.scope_start) == 0) & (me == 0)
    wanted[row_of_entry(problem.scope_start)[host[problem.scope_variables] == me]] = True
    factors, present = np.flatnonzero(wanted), host == me
    scopes = problem.scope_variables[row_entries(problem.scope_start, factors)]
    present[scopes] = True
    variables = np.flatnonzero(present)
    starts, which = np.unique(problem.table_start[factors], return_inverse=True)  # a shared table stays shared
    lengths = np.zeros(len(starts), np.int64)
    np.maximum.at(lengths, which, problem.table_sizes[factors])
    return {
        "sizes": problem.sizes[variables],
        "scope_start": offsets(np.diff(problem.scope_start)[factors]),
        "scope_variables": np.searchsorted(variables, scopes),
        "table_start": offsets(lengths)[which],
        "values": problem.values[spans(starts, lengths)],
        "owners": variables if problem.owners is None else problem.owners[variables],
        "initial": np.where(host[variables] == me, -1 if problem.initial is None else problem.initial[variables], -1),
        "variable_ids": variables,
        "factor_ids": factors,
        "host": host[variables],
    }


def _figures(problem: Problem) -> dict[str, float]:
    figures = ProblemFigures(problem)
    return {f"_{name}": float(getattr(figures, name)) for name in _FIGURES}


def _digest_of_files(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in _ARRAYS:
        with (folder / f"{name}.npy").open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def _digest_of_index(index: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(index, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class StoredPart:
    """All that a worker is told of its part."""

    folder: Path
    me: int
    digest: str
    sense: Sense
    units: Units

    def load(self) -> Part:
        try:
            if _digest_of_files(self.folder) != self.digest:
                raise InputError(str(self.folder), None, "this part is damaged, or belongs to another partition")
            with PARSING:
                arrays = {name: read_only(np.load(self.folder / f"{name}.npy")) for name in _ARRAYS}
        except OSError as error:
            raise InputError(str(error.filename), None, f"a worker cannot read it: {error.strerror}") from None
        piece = Problem(*(arrays.pop(name) for name in ("sizes", *_TABLES)), sense=self.sense)
        part = Part.whole(in_units(piece, self.units))
        ids: dict[str, Any] = {name: np.array(arrays[name]) for name in ("variable_ids", "host", "initial")}
        ids |= {"agent": np.array(arrays["owners"]), "factor_ids": arrays["factor_ids"][part.factor_ids]}
        return replace(part, me=self.me, **ids)

    def entries(self, positions: Ints) -> Iterator[Floats]:
        """An assignment's entries in the factors that this part counts, reading only a little at a time."""
        for begin in range(0, len(self._mapped("table_start")), _FACTORS_AT_ONCE):
            starts = np.array(self._mapped("scope_start")[begin : begin + _FACTORS_AT_ONCE + 1])
            arities = np.diff(starts)
            index, counted = np.zeros_like(arities), arities == 0
            for axis in range(arities.max()):
                longer = np.flatnonzero(arities > axis)
                variables = self._mapped("scope_variables")[starts[longer] + axis]
                values = positions[self._mapped("variable_ids")[variables]]
                index[longer] = index[longer] * self._mapped("sizes")[variables] + values
                if not axis:
                    counted[longer] = self._mapped("host")[variables] == self.me
            index += self._mapped("table_start")[begin : begin + _FACTORS_AT_ONCE]
            yield self._mapped("values")[index[counted]]

    def _mapped(self, name: str) -> Array:
        """Mapped anew each time, so that the pages that were read are let go."""
        with PARSING:
            return np.asarray(np.load(self.folder / f"{name}.npy", mmap_mode="r"))


class Parts(Problem):
    """A problem in a folder from `store_parts`. It can be solved on Dask and can price assignments, and no more."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder, self._index = Path(folder).resolve(), _read_index(Path(folder) / INDEX)
        index = self._index
        units = Units(1 if index["sense"] == "min" else -1, index["decimals"], index["step"])
        vars(self).update({key: index[key] for key in ("name", "sense", "cap")}, units=units)
        self.parts = [
            StoredPart(self._folder / str(me), me, digest, self.sense, units)
            for me, digest in enumerate(index["parts"])
        ]
        self.rounding = Rounding(self, RoundingFigures(*(index["rounding"][f"_{name}"] for name in _FIGURES)))

    def __getattr__(self, name: str) -> Any:
        if name in _TABLES:
            raise UsageError(
                f"{self._folder} is stored as parts, and this needs the whole problem. "
                "Parts are solved on Dask, in their own semiring and with no certificate."
            )
        raise AttributeError(name)

    @property
    def variable_count(self) -> int:
        return int(self._index["variable_count"])

    @property
    def factor_count(self) -> int:
        return int(self._index["factor_count"])

    @cached_property
    def _labels(self) -> Problem:
        from ringbound.formats import load

        return load(self._folder / "variables.npz")

    sizes = property(lambda self: self._labels.sizes)
    names = property(lambda self: self._labels.names)
    domains = property(lambda self: self._labels.domains)

    def cost(self, assignment: Any) -> float:
        return math.fsum(self._costs(assignment))

    def evaluate(self, assignment: Any) -> float:
        cost = self.cost(assignment)
        at_the_cap = self.cap is not None and math.isfinite(cost) and abs(cost - self.cost_cap) <= math.ulp(cost)
        allowed = (sum(map(Fraction, self._costs(assignment))) if at_the_cap else cost) < self.cost_cap
        return self.units.value(cost) if allowed else self.forbidden

    def _costs(self, assignment: Any) -> Iterator[float]:
        positions = self.positions(assignment)
        stretches = (entries for part in self.parts for entries in part.entries(positions))
        return itertools.chain.from_iterable(self.units.costs(entries).tolist() for entries in stretches)


def _read_index(path: Path) -> dict[str, Any]:
    try:
        index = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(str(path), None, f"cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError):
        index = None
    if not isinstance(index, dict) or index.get("format") != FORMAT:
        raise InputError(str(path), None, "this is no index of Ringbound's parts, or it is damaged")
    if index.get("version") != VERSION:
        raise InputError(str(path), "version", f"this release reads version {VERSION}; upgrade Ringbound")
    if index.pop("digest", None) != _digest_of_index(index):
        raise InputError(str(path), None, "it has been changed since the parts were stored")
    return index
