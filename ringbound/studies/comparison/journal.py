"""The file from which an experiment resumes: JSON Lines, with a heading and then a line for each run that ended."""

import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ringbound.engine.files import atomic_write, naming, require_writable
from ringbound.engine.problem import Problem
from ringbound.engine.problem.result import Point, Result
from ringbound.engine.rules.definition import Formula, Rule
from ringbound.errors import InputError, UsageError
from ringbound.semiring import Semiring
from ringbound.studies.comparison.design import Design
from ringbound.studies.comparison.runs import Moment, Run, Task
from ringbound.studies.entrants import Entrant
from ringbound.verify.certificates.document import fingerprint

FORMAT, VERSION = "ringbound-experiment", 1
_NUMBER, _NOTHING = (int, float), type(None)
_OF_RESULT: dict[str, Any] = {
    "algorithm": str,
    "status": str,
    "value": (*_NUMBER, _NOTHING),
    "bound": (*_NUMBER, _NOTHING),
    "iterations": int,
    "seconds": _NUMBER,
    "stopped": str,
    "metrics": (dict, _NOTHING),
    "statistics": dict,
}
_OF_LINE: dict[str, Any] = {"problem": str, "fingerprint": str, "algorithm": str, "seed": int, "result": dict}


class Journal:
    """Opening reads the file, if there is one, and refuses that of another experiment. Only `add` writes."""

    def __init__(self, path: str | os.PathLike[str], design: Design, options: Mapping[str, Any]) -> None:
        self._path, self._experiment = Path(path), _described(design, options)
        if not all(isinstance(name, str) for name in design.problems):
            raise UsageError("to be kept in a file, an experiment needs text for the names of its problems")
        self._lines: dict[tuple[str, str, int], tuple[int, dict[str, Any]]] = {}
        self._stored: dict[str, str] = {}
        self._today: dict[str, str] = {}
        self._cut: int | None = None
        require_writable(path)
        content = self._path.read_bytes() if self._path.is_file() else b""
        self._begun = bool(content)
        if content:
            self._read(content)

    def require_same(self, name: str, problem: Problem) -> None:
        """Refuse a problem that is no longer the one that the runs were made on."""
        self._today[name] = _fingerprint(problem)
        if self._stored.get(name, self._today[name]) != self._today[name]:
            raise self._another(f"the problem {name} has changed")

    def recall(self, task: Task) -> Run | None:
        if task.key not in self._lines:
            return None
        number, line = self._lines[task.key]
        try:
            return _restored(task, line)
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            raise self._damaged(number, error) from error

    def add(self, run: Run) -> None:
        assert run.result is not None
        kept = {key: getattr(run.result, key) for key in (*_OF_RESULT, "positions", "notes")}
        line = {"problem": run.problem, "fingerprint": self._today[run.problem], "algorithm": run.algorithm}
        if not self._begun:
            with atomic_write(self._path) as file:
                file.write(_encoded({"format": FORMAT, "version": VERSION, "experiment": self._experiment}))
            self._begun = True
        with naming(self._path), self._path.open("ab") as file:
            if self._cut is not None:
                file.truncate(self._cut)
                self._cut = None
            file.write(_encoded(line | {"seed": run.seed, "result": kept, "trace": run.trace}))

    def _read(self, content: bytes) -> None:
        *lines, unfinished = content.split(b"\n")
        self._cut = len(content) - len(unfinished) if unfinished else None
        self._require_heading(lines[0] if lines else b"")
        for number, text in enumerate(lines[1:], 2):
            if not text.strip():
                continue
            try:
                line = json.loads(text)
                _require_kinds(line, _OF_LINE)
                _require_kinds(line["result"], _OF_RESULT)
            except (KeyError, TypeError, ValueError, RecursionError) as error:
                raise self._damaged(number, error) from error
            self._lines[line["problem"], line["algorithm"], line["seed"]] = number, line
            self._stored[line["problem"]] = line["fingerprint"]

    def _require_heading(self, text: bytes) -> None:
        try:
            heading = json.loads(text)
            ours = heading["format"] == FORMAT
        except (KeyError, TypeError, ValueError, RecursionError):
            ours = False
        if not ours:
            raise InputError(str(self._path), "line 1", "this is no experiment's file, and it is left as it is")
        if heading.get("version") != VERSION:
            cause = f"its version is {heading.get('version')!r}, and this Ringbound reads version {VERSION}"
            raise InputError(str(self._path), "line 1", cause)
        if not isinstance(stored := heading.get("experiment"), dict):
            raise InputError(str(self._path), "line 1", "it does not say what the experiment is")
        for key in sorted(stored.keys() | self._experiment.keys()):
            there, here = stored.get(key), self._experiment.get(key)
            if there != here:
                short = len(both := f": {json.dumps(there)} there, {json.dumps(here)} here") < 100
                raise self._another(f"they differ in {key}{both * short}")

    def _another(self, difference: str) -> InputError:
        return InputError(str(self._path), None, f"it holds another experiment ({difference}); choose a new file")

    def _damaged(self, number: int, error: Exception) -> InputError:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        return InputError(str(self._path), f"line {number}", f"damaged ({cause}); delete the line to repeat its run")


def _restored(task: Task, line: Mapping[str, Any]) -> Run:
    kept, problem = line["result"], task.posed
    trace = tuple(Moment(*moment) for moment in line["trace"])
    if not trace or not all(isinstance(number, (*_NUMBER, _NOTHING)) for moment in trace for number in moment):
        raise ValueError("its trace is no list of numbers")
    positions = None if kept["positions"] is None else np.array(kept["positions"], np.int64)
    if kept["value"] != (None if positions is None else problem.evaluate(positions)):
        raise ValueError("its value is not that of its assignment")
    details = {key: kept[key] for key in _OF_RESULT}
    history = tuple(Point(*moment[:5]) for moment in trace)
    result = Result(problem, positions=positions, history=history, notes=tuple(kept["notes"]), **details)
    return Run(*task.key, result, None, trace)


def _require_kinds(members: Mapping[str, Any], kinds: Mapping[str, Any]) -> None:
    for key, kind in kinds.items():
        if not isinstance(members[key], kind):
            raise TypeError(f"its {key} is a {type(members[key]).__name__}")


def _described(design: Design, options: Mapping[str, Any]) -> dict[str, Any]:
    """All that decides the results, as it would be read back. Order and the number of cores do not."""
    described = {key: value for key, value in options.items() if value is not None and key != "threads"}
    described |= {"problems": sorted(design.problems, key=str), "seeds": sorted(design.seeds)}
    described["algorithms"] = {each.label: _recipe(each) for each in design.entrants}
    return dict(json.loads(_encoded(described)))


def _recipe(each: Entrant) -> dict[str, Any]:
    function = each.definition.function
    own = isinstance(each.definition, Rule) or not function.__module__.startswith("ringbound.")
    parameters = {
        key: value if isinstance(value, Formula) else _file_of(value) for key, value in each.parameters.items()
    }
    code = each.definition if isinstance(each.definition, Rule) else _code_of(function)
    return {"runs": code if own else each.definition.name, "parameters": parameters}


def _file_of(parameter: Any) -> str:
    """A parameter as text, and with a hash of the file if it is FILE.py:NAME."""
    file = Path(str(parameter).rpartition(":")[0])
    return f"{parameter} {_digest(file.read_text('latin-1'))}" if file.suffix == ".py" else str(parameter)


def _code_of(function: Any) -> str:
    """A user's function by name, with a hash of its whole file, since it may call the rest."""
    if function.__module__.startswith("ringbound."):
        wrapped = (getattr(cell.cell_contents, "function", None) for cell in function.__closure__ or ())
        return " ".join([function.__name__, *map(_code_of, filter(inspect.isfunction, wrapped))])
    file, code = Path(function.__code__.co_filename), function.__code__
    if file.is_file() and function.__module__ != "__main__":
        return f"{function.__name__} {_digest(file.read_text('latin-1'))}"
    constants = [repr(constant) for constant in code.co_consts if isinstance(constant, (*_NUMBER, str))]
    return f"{function.__name__} {_digest([code.co_code.hex(), code.co_names, constants])}"


def _fingerprint(problem: Problem) -> str:
    """Owners and starting values do not change the optimum, but they do change a run."""
    tables = fingerprint(replace(problem, diagrams=()) if problem.diagrams else problem)
    diagrams = (
        _digest([diagram.scope, layers.classes, layers.class_of, layers.widths, layers.targets, layers.weights])
        for diagram, layers in zip(problem.diagrams, problem.layers, strict=True)
    )
    return _digest([tables, problem.owners, problem.initial, problem.semiring, *diagrams])


def _digest(value: Any) -> str:
    return hashlib.sha256(_encoded(value)).hexdigest()[:32]


def _encoded(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), default=_plain).encode() + b"\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Semiring):
        return value.name
    if isinstance(value, Result):
        return value.assignment
    if isinstance(value, Formula):
        details = {key: getattr(value, key, None) for key in ("name", "schedule", "parameters")}
        return details | {"code": _code_of(value.function)}
    if is_dataclass(value):  # a runtime; leaving out its defaults lets a later release add settings
        changed = {f.name: getattr(value, f.name) for f in fields(value) if getattr(value, f.name) != f.default}
        return {"name": getattr(value, "name", type(value).__name__)} | changed
    return dict(value) if isinstance(value, Mapping) else getattr(value, "__name__", None) or str(value)
