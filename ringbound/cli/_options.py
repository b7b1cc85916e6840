"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ringbound.errors import UsageError, look_up

if TYPE_CHECKING:
    from ringbound.semiring import Semiring

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Parameters = Annotated[
    list[str] | None, typer.Option("--parameter", "-p", metavar="KEY=VALUE", help="A parameter of the algorithm.")
]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop after this long.")]
Iterations = Annotated[int | None, typer.Option(metavar="N", help="Stop after this many iterations.")]
Cycles = Annotated[
    int | None, typer.Option(metavar="N", help="Stop at this many cycles after set-up, on runtimes that count them.")
]
Gap = Annotated[
    str | None,
    typer.Option(metavar="G", help="Stop at this gap: a number, or a share such as 5%. It may never be met."),
]
SemiringName = Annotated[
    str | None, typer.Option("--semiring", metavar="NAME", help="min-sum, max-sum, min-max, max-min or max-product.")
]
AnySemiring = Annotated[
    str | None,
    typer.Option("--semiring", metavar="NAME", help="min-sum, max-sum, min-max, max-min, max-product or FILE.py:NAME."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed of all random choices.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="How many cores to use.  [default: all]")]


def key_values(pairs: list[str] | None) -> dict[str, str]:
    """The `-p KEY=VALUE` options as a dictionary."""
    for pair in pairs or ():
        if "=" not in pair:
            raise UsageError(f"a parameter is written KEY=VALUE, not {pair!r}")
    return dict(pair.split("=", 1) for pair in pairs or ())


def load_semiring(given: str | None) -> "Semiring | None":
    """A built-in semiring by its name, or the user's own from FILE.py:NAME, which runs the file."""
    from ringbound.engine.rules.loading import load_named
    from ringbound.semiring import SEMIRINGS, Semiring

    if given is not None and (":" in given or given.endswith(".py")):
        return load_named(given, Semiring, "semiring", "is no Semiring")
    return None if given is None else look_up("semiring", given, SEMIRINGS)


def option_group(name: str, build: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options in `build`'s signature, and pass it `build`'s result as its argument `name`."""
    group = inspect.signature(build).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_group(**arguments: Any) -> None:
            built = build(**{key: arguments.pop(key) for key in group})
            command(**arguments, **{name: built})

        own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != name]
        merged = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*own, *group.values())]
        with_group.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
        with_group.__annotations__ = {parameter.name: parameter.annotation for parameter in merged}
        return with_group

    return decorate
