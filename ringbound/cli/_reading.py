"""The arguments and options of the commands that read problems."""

import inspect
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from ringbound.cli._options import key_values, option_group
from ringbound.cli._printing import remark
from ringbound.formats.registry import FORMATS, WRITABLE, by_suffix, listed

if TYPE_CHECKING:
    from ringbound.engine.problem import Problem

Command = Callable[..., None]
Load = Callable[..., "Problem"]

_Parts = Annotated[
    list[str],
    typer.Argument(metavar="FILE", help="The problem: a file, - for standard input, or several pyDCOP files."),
]
_Format = Annotated[str | None, typer.Option(metavar="NAME", help=f"{listed(FORMATS)}.  [default: recognised]")]
OutputFormat = Annotated[str | None, typer.Option(metavar="NAME", help=f"{listed(WRITABLE)}.  [default: by suffix]")]
_Evidence = Annotated[
    str | None, typer.Option(metavar="FILE", help="Hold variables at the values in a UAI .evid file.")
]
_Distribution = Annotated[str | None, typer.Option(metavar="FILE", help="Take owners from a pyDCOP distribution file.")]
_Colors = Annotated[int | None, typer.Option(metavar="K", help="The number of colours for a DIMACS graph.")]
_Maximize = Annotated[
    bool | None, typer.Option("--maximize/--minimize", help="Override the file's direction.", show_default=False)
]
_TrustCode = Annotated[bool, typer.Option("--trust-code", help="Run the Python files that a pyDCOP file names.")]
_ReadLimit = Annotated[
    list[str] | None, typer.Option(metavar="KEY=N", help="Change a limit on what a file may ask for: entries=1e9.")
]


def loader(
    format: _Format = None,
    evidence: _Evidence = None,
    distribution: _Distribution = None,
    colors: _Colors = None,
    maximize: _Maximize = None,
    trust_code: _TrustCode = False,
    read_limit: _ReadLimit = None,
) -> Load:
    """The reading options, as a group that gives a command a function to read files with."""

    def load(*files: str) -> "Problem":
        from ringbound import formats
        from ringbound.report.status import status_if_long

        name = "standard input" if files[0] == "-" else files[0]
        with status_if_long(f"reading {name}") as progress:
            problem = formats.load(
                *files,
                format=format,
                evidence=evidence,
                distribution=distribution,
                colors=colors,
                sense=None if maximize is None else "max" if maximize else "min",
                trust_code=trust_code,
                limits=key_values(read_limit),
                progress=progress,
            )
        for note in problem.notes:
            remark(f"note: {name}: {note}")
        return problem

    return load


def is_quick_to_read(context: typer.Context) -> bool:
    """Whether the command's problem is stored as arrays already: in an .npz file, or in a folder of parts."""
    file, stated = context.params["files"][0], context.params["format"]
    return os.path.isdir(file) or (FORMATS.get(stated.lower()) if stated else by_suffix(file)) is FORMATS["npz"]


def _problem(files: _Parts, load: Load) -> "Problem":
    return load(*files)


def reads_problem(command: Command) -> Command:
    """Add FILE... and the reading options to a command, which gets `problem`. Its own arguments follow the files."""
    return _files_first(option_group("load", loader)(option_group("problem", _problem)(command)))


def _files_first(command: Command) -> Command:
    parameters = inspect.signature(command).parameters.values()
    ordered = sorted(parameters, key=lambda parameter: parameter.name != "files")
    command.__signature__ = inspect.Signature(ordered)  # type: ignore[attr-defined]
    return command
