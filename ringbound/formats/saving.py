"""From a Problem to a file."""

import os
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import PurePath
from typing import IO

from ringbound.engine.files import atomic_write, compressing
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import require_problem
from ringbound.errors import InputError, UsageError, look_up
from ringbound.formats.registry import WRITABLE, Format, by_suffix, implementation
from ringbound.formats.source import COMPRESSORS, FilePath


def save(problem: Problem, path: FilePath, *, format: str | None = None) -> list[str]:
    """Write a problem whole or not at all, and return a sentence for each thing that the format cannot hold.

    The suffix tells the format, unless `format` does: "cfn", "lg", "npz", "uai", "wcsp", "xcsp" or "yaml". A further
    .gz, .xz or .bz2 compresses the file, and "-" is standard output. The native "npz" loses nothing.
    """
    require_problem(problem)
    problem.require_sums("saving")
    name = os.fspath(path)
    losses: list[str] = []
    chosen = writable_format(name, format)
    write = implementation(str(chosen.writer))
    try:
        pieces: Iterable[str | bytes] = write(problem, losses)
        with ExitStack() as stack:
            file: IO[bytes] = sys.stdout.buffer if name == "-" else stack.enter_context(atomic_write(path))
            if compressor := COMPRESSORS.get(PurePath(name).suffix.lower()):
                file = stack.enter_context(compressing(compressor, file))
            file.writelines(piece.encode() if isinstance(piece, str) else piece for piece in pieces)
            file.flush()
    except InputError:
        raise
    except UsageError as error:
        raise InputError(name, None, f"cannot be written: {error}") from None
    if chosen.name == "lg" and ".lg" in PurePath(name).suffixes:
        losses.append("toulbar2 reads this format only under the suffix .LG, in capitals")
    return losses


def writable_format(path: str, stated: str | None) -> Format:
    """The format that `save` would write."""
    if stated is not None:
        return look_up("output format", stated, WRITABLE)
    chosen = by_suffix(path)
    if chosen is None or chosen.writer is None:
        suffixes = ", ".join(sorted(format.suffixes[0] for format in WRITABLE.values()))
        raise InputError(
            path, None, f"cannot be written: name a format with --to, or end the name in one of {suffixes}"
        )
    return chosen
