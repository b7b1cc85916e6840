"""What holds for every command: no output replaces an input, and with --json nothing else is printed."""

import contextlib
import functools
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from ringbound.cli._printing import only_json
from ringbound.errors import InputError, UsageError

_CODE_FILE = re.compile(r"(?:^|=)([^=]+?\.py):")  # as in LABEL=FILE.py:NAME or rule=FILE.py:NAME


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command's outputs are the arguments that its help calls OUT, and its inputs FILE or any user's code."""
    declared = {name: get_args(kind) for name, kind in command.__annotations__.items()}
    placeholders = {name: str(parts[-1].metavar) for name, parts in declared.items() if parts}

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        taken = {Path(os.path.realpath(file)) for file in _inputs(arguments, placeholders)}
        for name in (name for name, shown in placeholders.items() if shown.startswith("OUT") and arguments[name]):
            _claim(name, arguments[name], taken)
        with only_json() if arguments.get("as_json") else contextlib.nullcontext():
            command(**arguments)

    return run


def _inputs(arguments: Mapping[str, Any], placeholders: Mapping[str, str]) -> Iterator[str]:
    for name, given in arguments.items():
        for text in given if isinstance(given, list | tuple) else [given]:
            if isinstance(text, str):
                yield from [text] if placeholders.get(name) == "FILE" else _CODE_FILE.findall(text)


def _claim(argument: str, file: str, taken: set[Path]) -> None:
    if file == "-":
        if argument != "output":
            raise UsageError(f"--{argument.replace('_', '-')} needs a file's name; it cannot go to standard output")
        return
    path = Path(os.path.realpath(file))  # unlike `resolve`, this does not raise at a loop of links
    if path in taken and (path.is_file() or not path.exists()):  # a device can take any number
        raise InputError(file, None, "cannot be written: it is also an input or another output")
    taken.add(path)
