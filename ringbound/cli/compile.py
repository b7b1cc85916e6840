"""`ringbound compile`."""

from typing import Annotated

import typer

from ringbound.cli._options import AnySemiring, Json, load_semiring
from ringbound.cli._printing import print_json
from ringbound.report.text import plain


def command(
    algorithms: Annotated[
        list[str] | None, typer.Option("--algorithm", "-a", metavar="NAME", help="Only for these.  [default: all]")
    ] = None,
    values: Annotated[
        list[int] | None,
        typer.Option(metavar="K", min=1, help="Also for large binary problems whose variables all have K values."),
    ] = None,
    semiring: AnySemiring = None,
    as_json: Json = False,
) -> None:
    """Fill the kernel cache in advance, as for a container image or a cluster.

    It solves small generated problems, and compiles all that they call, on all cores. That takes minutes.

    \b
    Examples:
      ringbound compile
      ringbound compile -a auto -a max-sum --values 2 --values 10
    """
    from ringbound.engine.jit.cache import cache_folder, require_writable_cache
    from ringbound.report.status import progress_bar
    from ringbound.studies.precompiling import precompile

    require_writable_cache()
    with progress_bar() as show:
        kernels = precompile(algorithms or (), values or (), load_semiring(semiring), show)
    if as_json:
        print_json({"folder": str(cache_folder()), "compiled": kernels})
    else:
        print(f"Compiled {kernels} kernel{'s' * (kernels != 1)} into {plain(cache_folder())}.")
