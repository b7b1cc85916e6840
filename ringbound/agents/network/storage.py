"""An agent's folder on disk: `agent.yaml`, its keys, and its constraints in any format that Ringbound reads."""

import contextlib
import itertools
import json
import logging
import os
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ringbound.agents.network.addresses import Address
from ringbound.agents.network.folder import Folder, Neighbour, fitted_to
from ringbound.agents.network.keys import new_secret, parse_key, read_secret, write_keys
from ringbound.agents.network.local_problem import Places, constraint_names, fingerprint
from ringbound.engine import interrupts
from ringbound.engine.files import naming
from ringbound.engine.problem import Problem
from ringbound.errors import InputError, UsageError, unknown_name
from ringbound.formats import load, save
from ringbound.formats.pydcop.document import YamlNode, parse
from ringbound.formats.reading import Reading
from ringbound.formats.source import FilePath, Source
from ringbound.formats.writing import fitted

VERSION = 1
AGENT_FILE = "agent.yaml"
_UNFIT_FOR_A_FOLDER = r'^[.-]|[ .]$|[/\\:*?"<>|]|(?<=^.{60}).+|(?i:^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$)))'


def read_folder(path: FilePath, problem: Problem | None = None, edited: bool = False, keyless: bool = False) -> Folder:
    """With a `problem`, the folder need not hold one. `edited` is as for `fitted_to`.

    One who only checks its proof reads it `keyless`, and gets a secret key that is of no use.
    """
    root = _root(Path(path) / AGENT_FILE)
    if any(name == "version" and node.word != str(VERSION) for name, _, node in root.pairs("an agent")):
        raise root.error(f"this Ringbound reads folders of version {VERSION} only")
    fields = _fields(root, "an agent", ("name", "address"), ("version", "problem", "cap", "neighbours", "places"))
    name, address = fields["name"].text("name"), _address(fields["address"])
    neighbours = {other: _neighbour(other, node) for other, node in _entries(fields.get("neighbours"), "neighbours")}
    if problem is None:
        problem = load(_problem_file(Path(path), fields))
    else:
        neighbours = fitted_to(neighbours, problem, edited)
    if "cap" in fields:
        with fields["cap"].blamed("cap"):
            problem = replace(problem, cap=_number(fields["cap"]))
    places, secret = (
        _places(fields["places"]) if "places" in fields else Places(),
        new_secret() if keyless else read_secret(Path(path)),
    )
    with root.source.at(None):
        return Folder(name, address, secret, neighbours, problem, places)


def _problem_file(path: Path, fields: Mapping[str, YamlNode]) -> Path:
    return path / (fields["problem"].text("problem") if "problem" in fields else "problem.yaml")


class FolderWatch:
    """Tells when `agent.yaml` or the problem's file has changed, and has then stayed as it is for one more look."""

    def __init__(self, path: FilePath) -> None:
        self._path, self._files = Path(path), [Path(path) / AGENT_FILE]
        self._find_files()
        self._taken = self._seen = self._stamps()

    def has_changed(self) -> bool:
        before, self._seen = self._seen, self._stamps()
        if self._seen != before or self._seen == self._taken:
            return False
        self._find_files()
        self._taken = self._seen = self._stamps()
        return True

    def _find_files(self) -> None:
        with contextlib.suppress(UsageError):  # which reading the folder reports
            self._files[1:] = [_problem_file(self._path, dict(_entries(_root(self._files[0]), "an agent")))]

    def _stamps(self) -> list[object]:
        stamps: list[object] = [None] * len(self._files)
        for index, file in enumerate(self._files):
            with contextlib.suppress(OSError):
                stamps[index] = (status := file.stat()).st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino
        return stamps


def read_addresses(path: FilePath, names: Collection[str]) -> dict[str, Address]:
    """A file with a line `NAME: HOST:PORT` for each of these agents."""
    root, found = _root(path), dict[str, Address]()
    for name, node in _entries(root, "the addresses"):
        if name not in names:
            raise node.error(unknown_name("agent", name, names))
        if (address := _address(node)) in found.values():
            raise node.error(f"two agents cannot both listen on {address}")
        found[name] = address
    if missing := [name for name in names if name not in found]:
        raise root.source.error(None, f"there is no address for agent {missing[0]!r}")
    return found


def write_folders(folders: Sequence[Folder], path: FilePath) -> list[Path]:
    """Write each in a new folder inside `path`. After a failure or an interruption nothing is left."""
    path, targets = Path(path), [Path(path) / name for name in _folder_names([folder.name for folder in folders])]
    for target in filter(os.path.lexists, targets):
        raise InputError(str(target), None, "it exists already, and an agent's keys are never overwritten")
    new_parents = [each for each in (path, *path.parents) if not os.path.lexists(each)]
    made: list[Path] = []
    try:
        with naming(path):
            with interrupts.deferred():
                path.mkdir(parents=True, exist_ok=True)
                made.append(draft := Path(tempfile.mkdtemp(prefix=".", dir=path)))
            for folder, target in zip(folders, targets, strict=True):
                _write(folder, draft / target.name)
            with interrupts.deferred():
                for target in targets:
                    made.append((draft / target.name).rename(target))
                draft.rmdir()
    except BaseException:
        with interrupts.deferred(), contextlib.suppress(OSError):
            for each in made:
                shutil.rmtree(each, ignore_errors=True)
            for parent in filter(os.path.isdir, new_parents):
                parent.rmdir()
        raise
    return targets


def _folder_names(agents: Sequence[str]) -> list[str]:
    """Names that differ on every file system. Those of most laptops ignore case, and how an accent is encoded."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFD", name.casefold())

    names, seen = fitted(agents, _UNFIT_FOR_A_FOLDER, "agent names", []), set[str]()
    taken = set(map(folded, names))
    for index, name in enumerate(names):
        if folded(name) in seen:
            names[index] = next(new for k in itertools.count(2) if folded(new := f"{name}_{k}") not in taken)
            taken.add(folded(names[index]))
        seen.add(folded(name))
    return names


def _write(folder: Folder, path: Path) -> None:
    path.mkdir(0o700)
    write_keys(path, folder.secret)
    problem, file = replace(folder.with_owners, cap=None), path / "problem.yaml"
    if not _survives(problem, file):
        file.unlink(missing_ok=True)
        save(problem, file := path / "problem.npz")
    (path / AGENT_FILE).write_text("\n".join(_lines(folder, file.name)) + "\n", "utf-8")


def _survives(problem: Problem, file: Path) -> bool:
    """Whether the file's format holds the problem exactly."""

    def content(p: Problem) -> object:
        values = [[(type(value), value) for value in p.domain(v)] for v in range(p.variable_count)]
        return p.variables, values, {name: fingerprint(p, f) for f, name in enumerate(constraint_names(p))}

    try:
        save(problem, file)
        return content(load(file)) == content(problem)
    except UsageError:
        return False


def _lines(folder: Folder, problem_file: str) -> Iterator[str]:
    yield from (f"version: {VERSION}", f"name: {_text(folder.name)}", f"address: {_text(str(folder.address))}")
    yield f"problem: {problem_file}"
    if folder.problem.cap is not None:
        yield f"cap: {folder.problem.cap!r}"
    yield "neighbours:"
    for name, (address, key, variables) in folder.neighbours.items():
        yield from (f"  {_text(name)}:", f"    address: {_text(str(address))}", f'    key: "{key.hex()}"')
        yield f"    variables: [{', '.join(map(_text, variables))}]"
    yield from ("places:  # in the whole problem, which decide ties", f"  agent: {folder.places.agent}")
    for kind, places in (("variables", folder.places.variables), ("constraints", folder.places.constraints)):
        yield f"  {kind}: {{{', '.join(f'{_text(name)}: {place}' for name, place in places.items())}}}"


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _root(path: FilePath) -> YamlNode:
    reading = Reading()
    source = Source(path, reading.limits, reading.notes)
    if len(roots := parse(source, reading)) != 1:
        raise source.error(None, f"the file must hold one YAML document, not {len(roots)}")
    for note in reading.notes:
        logging.getLogger("ringbound").warning(f"note: {source.name}: {note}")
    return roots[0]


def _entries(node: YamlNode | None, what: str) -> Iterator[tuple[str, YamlNode]]:
    seen = set[str]()
    for name, key, value in node.pairs(what) if node else ():
        if name in seen:
            raise key.error(f"{name!r} is given twice")
        seen.add(name)
        yield name, value


def _fields(node: YamlNode, what: str, needed: Sequence[str], optional: Sequence[str]) -> Mapping[str, YamlNode]:
    fields = dict(_entries(node, what))
    for name in (name for name in fields if name not in (*needed, *optional)):
        raise fields[name].error(unknown_name("key", name, (*needed, *optional)))
    for name in (name for name in needed if name not in fields or fields[name].is_empty):
        raise node.error(f"{what} needs `{name}`")
    return fields


def _address(node: YamlNode) -> Address:
    with node.blamed():
        return Address.parse(node.text("an address"))


def _neighbour(name: str, node: YamlNode) -> Neighbour:
    fields = _fields(node, f"neighbour {name}", ("address", "key"), ("variables",))
    with fields["key"].blamed(f"neighbour {name}"):
        key = parse_key(fields["key"].text("a key"))
    listed = fields["variables"].items("variables") if "variables" in fields else []
    return Neighbour(_address(fields["address"]), key, [variable.text("a variable") for variable in listed])


def _places(node: YamlNode) -> Places:
    fields = _fields(node, "places", ("agent",), ("variables", "constraints"))
    variables, constraints = (
        {name: _place(place) for name, place in _entries(fields.get(kind), kind)}
        for kind in ("variables", "constraints")
    )
    return Places(_place(fields["agent"]), variables, constraints)


def _place(node: YamlNode) -> int:
    if not re.fullmatch("[0-9]{1,18}", node.text("a place")):
        raise node.error("a place is a whole number from 0 up")
    return int(node.text("a place"))


def _number(node: YamlNode) -> int | float:
    text = node.text("the cap")
    try:
        return int(text) if re.fullmatch("[-+]?[0-9]+", text) else float(text)
    except ValueError:
        raise UsageError(f"{text[:80]!r} is no number") from None
