"""`ringbound examples`."""

from pathlib import Path
from typing import Annotated

import typer

from ringbound.cli._options import Json
from ringbound.cli._printing import print_json
from ringbound.errors import InputError


def command(
    folder: Annotated[str, typer.Argument(metavar="FOLDER", help="Where to put them.")] = "examples",
    as_json: Json = False,
) -> None:
    """Write the example files that the help and the manual use. No file is overwritten.

    \b
    Examples:
      ringbound examples && ringbound solve examples/sensors.yaml
    """
    from ringbound.engine.files import atomic_write

    package = Path(__file__).parents[1]
    source = package / "examples" if (package / "examples").is_dir() else package.parent / "examples"  # or a checkout
    written = []
    for file in sorted(source.rglob("*")):
        target = Path(folder, file.relative_to(source))
        if file.is_file() and "__pycache__" not in file.parts and not target.exists():
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(folder, None, f"cannot be made a folder: {error.strerror}") from None
            with atomic_write(target) as out:
                out.write(file.read_bytes())
            written.append(str(target))
    if as_json:
        print_json({"written": written})
    else:
        print("\n".join(written) or f"{folder} has them all already")
