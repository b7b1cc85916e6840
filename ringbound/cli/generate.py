"""`ringbound generate`."""

from typing import Annotated, Any

import typer

from ringbound.cli._options import Json, Seed, key_values, option_group
from ringbound.cli._printing import print_json, remark
from ringbound.cli._reading import OutputFormat
from ringbound.errors import UsageError
from ringbound.report.text import plain


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def _given(
    edges: Annotated[int | None, _option("N", "The number of edges.")] = None,
    density: Annotated[float | None, _option("P", "Or their share of all pairs.")] = None,
    degree: Annotated[float | None, _option("D", "Or the mean degree.  [default: 4]")] = None,
    connected: Annotated[bool | None, typer.Option(help="Start from a spanning tree.  [default: yes]")] = None,
    torus: Annotated[bool | None, typer.Option("--torus", help="Join a lattice's opposite borders.")] = None,
    links: Annotated[int | None, _option("N", "The edges that each new variable brings.  [default: 2]")] = None,
    power: Annotated[float | None, _option("X", "Attach by degree to this power.  [default: 1]")] = None,
    domain: Annotated[int | None, _option("N", "Values per variable.  [default: 3]")] = None,
    costs: Annotated[str | None, _option("DIST", "The tables' entries.  [default: integer:1,100]")] = None,
    shift: Annotated[bool | None, typer.Option("--shift", help="Subtract each table's smallest entry.")] = None,
    maximize: Annotated[bool | None, typer.Option("--maximize/--minimize", help="[default: minimize]")] = None,
    colors: Annotated[int | None, _option("K", "The number of colours.  [default: 3]")] = None,
    weights: Annotated[str | None, _option("DIST", "What a clash costs.  [default: integer:1,10]")] = None,
    hard: Annotated[bool | None, typer.Option("--hard", help="Forbid clashes.")] = None,
    people: Annotated[int | None, _option("N", "[default: two meetings each]")] = None,
    attendees: Annotated[int | None, _option("N", "People per meeting.  [default: 3]")] = None,
    slots: Annotated[int | None, _option("N", "Time slots.  [default: 8, or 6 for charging]")] = None,
    targets: Annotated[int | None, _option("N", "[default: in three cells of four, or 3 for tracking]")] = None,
    needed: Annotated[int | None, _option("N", "Sensors per target.  [default: 2]")] = None,
    coupling: Annotated[str | None, _option("DIST", "[default: uniform:-1,1]")] = None,
    field: Annotated[str | None, _option("DIST", "[default: uniform:-0.05,0.05]")] = None,
) -> dict[str, Any]:
    given = {name: value for name, value in locals().items() if value is not None and name != "maximize"}
    return given if maximize is None else given | {"sense": "max" if maximize else "min"}


@option_group("options", _given)
def command(
    family: Annotated[str, typer.Argument(metavar="FAMILY", help="One of those above.")],
    size: Annotated[str, typer.Argument(metavar="SIZE", help="A number, or for a lattice ROWSxCOLUMNS.")],
    options: dict[str, Any],
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="The file, or - for standard output.")],
    to: OutputFormat = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--parameter", "-p", metavar="KEY=VALUE", help="Any option of the family.")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write a random problem. The same arguments give the same problem.

    \b
    FAMILY      SIZE          options
    random      variables     --edges | --density | --degree, --no-connected, and tables
    grid        ROWSxCOLUMNS  --torus, and tables
    scale-free  variables     --links --power, and tables
    coloring    variables     --edges | --density | --degree, --no-connected --colors --weights --hard
    meetings    meetings      --people --attendees --slots
    sensors     ROWSxCOLUMNS  --targets --needed
    ising       ROWSxCOLUMNS  --torus --coupling --field
    rostering   nurses        -p days=N -p places=N
    charging    cars          --slots -p slack=SHARE
    tracking    sensors       --targets

    Tables take --domain, --costs, --shift and --maximize. A DIST is integer:LOW,HIGH, uniform:LOW,HIGH,
    gamma:SHAPE,SCALE or normal:MEAN,DEVIATION.

    \b
    Examples:
      ringbound generate random 40 --edges 80 --costs gamma:9,2 --maximize -o random.yaml
      ringbound generate grid 25x40 --costs integer:1,100000 --seed 3 -o grid.wcsp
      ringbound generate meetings 10 --slots 6 -o meetings.xml
    """
    from ringbound.formats.saving import save, writable_format
    from ringbound.studies.generators.recipes import Recipe

    if as_json and output == "-":
        raise UsageError("--json and the problem cannot both go to standard output")
    format = writable_format(output, to).name
    problem = Recipe(family, options | key_values(parameters) | {"size": size}).make(seed)
    losses = save(problem, output, format=format)
    for loss in losses:
        remark(f"note: {output}: {loss}")
    if as_json:
        counts = {"variables": problem.variable_count, "constraints": problem.constraint_count}
        print_json({"output": output, "format": format, "name": problem.name, **counts, "losses": losses})
    elif output != "-":
        print(f"Wrote {plain(output)}: {problem.variable_count:,} variables, {problem.constraint_count:,} constraints.")
