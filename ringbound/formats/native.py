"""Ringbound's own format: a NumPy .npz archive of the problem's arrays, and a JSON header with all the rest.

Every later release must open what this one writes. docs/formats.md describes the layout.
"""

import datetime
import io
import itertools
import json
import lzma
import zipfile
import zlib
from collections.abc import Hashable, Iterator, Sequence
from tokenize import TokenError
from typing import Any

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.arrays import Array, offsets
from ringbound.engine.problem import Problem
from ringbound.engine.python_syntax import PARSING
from ringbound.errors import UsageError
from ringbound.formats.compact import entries_of
from ringbound.formats.reading import Reading
from ringbound.formats.source import Source
from ringbound.formats.writing import fitted
from ringbound.semiring import MAX_SUM, MIN_SUM

VERSION = 2  # adds diagrams. A problem without any is still written as version 1, which every release opens.

_MAGIC = "ringbound problem"
_INDICES = ("sizes", "scope_start", "scope_variables", "table_start")
_OPTIONAL = ("owners", "initial")
_NAME_LISTS = ("names", "agents", "factor_names", "notes")
_LAYER_FIELDS = {
    **dict.fromkeys(("sizes", "classes", "class_of", "widths", "terms"), "i8"),
    **dict.fromkeys(("weights", "stretches"), "f8"),
    "targets": "i4",
}
_TIMES: dict[str, Any] = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, TokenError, SyntaxError, OSError, EOFError, RuntimeError)
_MISFITS = (ValueError, TypeError, LookupError, AttributeError, OverflowError)


def write(problem: Problem, losses: list[str]) -> Iterator[bytes]:
    cap = problem.cap.item() if isinstance(problem.cap, np.generic) else problem.cap
    header: dict[str, Any] = {"format": _MAGIC, "version": 1, "sense": problem.sense, "cap": cap}
    header |= {key: getattr(problem, key) for key in ("name", *_NAME_LISTS)} | {"domains": None}
    arrays = {key: getattr(problem, key) for key in (*_INDICES, "values", *_OPTIONAL)}
    if problem.domains is not None:
        texts = {key: json.dumps(_encoded_domain(d, losses)) for key, d in {id(d): d for d in problem.domains}.items()}
        numbered: dict[str, int] = {}
        arrays["domain_of"] = np.array(
            [numbered.setdefault(texts[id(d)], len(numbered)) for d in problem.domains], "i8"
        )
        header["domains"] = [json.loads(text) for text in numbered]
    if problem.diagrams:
        header |= {"version": 2, "diagram_names": [diagram.name for diagram in problem.diagrams]}
        arrays |= _diagram_arrays(problem)
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    archive = io.BytesIO()
    np.savez_compressed(archive, **{key: array for key, array in arrays.items() if array is not None})
    yield archive.getvalue()


def _diagram_arrays(problem: Problem) -> dict[str, Array]:
    """Layers that several diagrams share are stored once."""
    distinct = {id(layers): layers for layers in problem.layers}
    number = {key: index for index, key in enumerate(distinct)}
    arrays = {"diagram_layers": np.array([number[id(layers)] for layers in problem.layers], "i8")}
    arrays |= _packed("diagram_scopes", [diagram.scope for diagram in problem.diagrams], "i8")
    for key, kind in _LAYER_FIELDS.items():
        arrays |= _packed(f"layers_{key}", [getattr(layers, key) for layers in distinct.values()], kind)
    return arrays


def _packed(key: str, rows: Sequence[Any], kind: str) -> dict[str, Array]:
    flat = [np.asarray(row, kind).ravel() for row in rows]
    return {key: np.concatenate(flat), f"{key}_start": offsets([len(row) for row in flat])}


def _unpacked(archive: zipfile.ZipFile, key: str, kind: str) -> list[Array]:
    flat, starts = _array(archive, key, kind).astype(kind, copy=False), _array(archive, f"{key}_start", "i8")
    if (starts[0], starts[-1]) != (0, len(flat)) or (starts[1:] < starts[:-1]).any():
        raise ValueError(f"{key}_start must rise from 0 to the length of {key}")
    return [flat[start:end] for start, end in itertools.pairwise(starts.tolist())]


def _diagrams(archive: zipfile.ZipFile, header: dict[str, Any], reading: Reading) -> list[Diagram]:
    """`Problem` checks their layers."""
    names = header["diagram_names"]
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise TypeError("the diagrams' names must be a list of text")
    stored = sum(archive.getinfo(f"layers_{key}.npy").file_size for key in _LAYER_FIELDS) // 8
    reading.limits.require("entries", reading.entries + stored, "the tables and diagrams hold {} entries")
    fields = (_unpacked(archive, f"layers_{key}", kind) for key, kind in _LAYER_FIELDS.items())
    parts = (dict(zip(_LAYER_FIELDS, own, strict=True)) for own in zip(*fields, strict=True))
    distinct = dict(enumerate(Layers(**own | {"stretches": own["stretches"].reshape(-1, 3)}) for own in parts))
    used = [distinct[number] for number in _array(archive, "diagram_layers", "i8").tolist()]
    reading.allocate(sum(map(entries_of, used)))
    semiring = MIN_SUM if header["sense"] == "min" else MAX_SUM
    described = zip(_unpacked(archive, "diagram_scopes", "i8"), used, names, strict=True)
    return [Diagram(scope.tolist(), layers, semiring, name) for scope, layers, name in described]


def read(source: Source, reading: Reading) -> Problem:
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            reading.limits.require("bytes", size, "the archive unpacks to {} bytes")
            return _problem(archive, _header(archive), reading)
    except UsageError:
        raise
    except (*_DAMAGE, *_MISFITS) as error:
        raise source.error(None, f"this is no Ringbound .npz file, or it is damaged ({error})") from None


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    header = json.loads(_array(archive, "header", "u1").tobytes()) if "header.npy" in archive.namelist() else {}
    if header.get("format") != _MAGIC:
        raise UsageError("this archive holds no Ringbound problem")
    if header["version"] not in range(1, VERSION + 1):
        raise UsageError(
            f"the file has version {header['version']}, but this release reads up to {VERSION}; upgrade Ringbound"
        )
    if not all(isinstance(header[key], list | None) for key in _NAME_LISTS):
        raise TypeError("names must come in lists")
    if not all(
        isinstance(name, str) for names in ([header["name"]], *map(header.get, _NAME_LISTS)) for name in names or ()
    ):
        raise TypeError("a name is not text")
    return dict(header)


def _problem(archive: zipfile.ZipFile, header: dict[str, Any], reading: Reading) -> Problem:
    present = [key for key in _OPTIONAL if f"{key}.npy" in archive.namelist()]
    arrays: dict[str, Any] = {key: _array(archive, key, "i8") for key in (*_INDICES, *present)}
    sizes = arrays["sizes"]
    reading.declare(len(sizes), sizes.max(initial=0), sizes.sum(dtype=float))
    reading.allocate(archive.getinfo("values.npy").file_size // 8)
    details: dict[str, Any] = {key: header[key] for key in ("sense", "cap", "name", *_NAME_LISTS)}
    details["notes"] = header["notes"] or ()
    if header["domains"] is not None:
        domains = dict(enumerate(map(_decoded_domain, header["domains"])))
        details["domains"] = [domains[index] for index in _array(archive, "domain_of", "i8").tolist()]
    if header["version"] > 1:
        details["diagrams"] = _diagrams(archive, header, reading)
    elif "diagram_layers.npy" in archive.namelist():
        raise ValueError("version 1 has no diagrams")
    return Problem(**arrays, values=_array(archive, "values", "f8"), **details)


def _array(archive: zipfile.ZipFile, key: str, kind: str) -> Array:
    """Unlike `np.load`, this allocates what the archive holds, not what the array's own header claims."""
    with archive.open(f"{key}.npy") as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{key} has an unknown layout")
        with PARSING:
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.str[1:] != kind or len(shape) != 1:
            raise ValueError(f"{key} must be a flat array of type {np.dtype(kind)}")
        array = np.frombuffer(member.read(archive.getinfo(f"{key}.npy").file_size), dtype)
    if len(array) != shape[0]:
        raise ValueError(f"{key} has {len(array)} entries, not the {shape[0]} promised")
    return array


def _encoded_domain(domain: Sequence[Hashable], losses: list[str]) -> Any:
    if isinstance(domain, range):
        return {"range": [domain.start, domain.stop, domain.step]}
    try:
        return [_encoded(value) for value in domain]
    except TypeError as error:
        if (loss := f"domains with values of type {error} became text") not in losses:
            losses.append(loss)
        return fitted(map(str, domain), "(?!)", "value names", losses)


def _encoded(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, tuple):
        return [_encoded(member) for member in value]
    if type(value) is frozenset:
        return {"set": sorted(map(_encoded, value), key=repr)}
    if type(value) in _TIMES.values():
        return {type(value).__name__: value.isoformat()}
    raise TypeError(type(value).__name__)


def _decoded_domain(stored: Any) -> Sequence[Hashable]:
    return range(*stored["range"]) if isinstance(stored, dict) else tuple(map(_decoded, stored))


def _decoded(stored: Any) -> Any:
    if isinstance(stored, dict):
        [(kind, content)] = stored.items()
        return frozenset(map(_decoded, content)) if kind == "set" else _TIMES[kind].fromisoformat(content)
    return tuple(map(_decoded, stored)) if isinstance(stored, list) else stored
