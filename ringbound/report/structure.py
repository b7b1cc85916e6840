"""A problem's description on the terminal."""

from collections.abc import Mapping
from typing import Any

from rich.filesize import decimal

from ringbound.report.results import explained
from ringbound.report.text import number, table


def summary(facts: Mapping[str, Any]) -> str:
    cap = "" if facts["cap"] is None else f", to a total better than {number(facts['cap'])}"
    kinds = [f"{count:,} of arity {arity}" for arity, count in facts["arities"].items()]
    diagrams = facts.get("diagrams")
    arities = ", ".join([*kinds, f"{diagrams:,} as diagrams"] if diagrams else kinds)
    shared = f", {facts['stored_entries']:,} stored" if facts["stored_entries"] < facts["entries"] else ""
    rows = [
        ("name", facts["name"]),
        ("goal", ("minimise" if facts["sense"] == "min" else "maximise") + cap),
        ("variables", number(facts["variables"])),
        ("domain size", _range(facts["domain_sizes"])),
        ("agents", number(facts["agents"])),
        ("constraints", number(facts["constraints"]) + (f" ({arities})" if arities else "")),
        ("table entries", f"{facts['entries']:,} ({facts['forbidden_entries']:,} forbidden{shared})"),
        ("finite entries", _range(facts["entry_range"])),
        ("diagrams", f"{facts['arcs']:,} arcs, over {_range(facts['diagram_arities'])} variables" if diagrams else ""),
        ("components", number(facts["components"])),
        ("largest", f"{facts['largest_component']:,} of the variables" if facts["components"] > 1 else ""),
    ]
    if facts["exact_note"]:
        rows.append(("induced width", f"unknown: {facts['exact_note']}"))
    else:
        size, largest = facts["exact_bytes"], facts["largest_table"]
        memory = decimal(size) if size < 1e18 else f"{size:.2g} bytes"
        entries = format(largest, "," if largest < 1e12 else ".2g")
        rows.append(("induced width", explained("width", f"at most {facts['induced_width']}")))
        rows.append(("exact solving", f"needs {memory} for tables; entries in the largest: {entries}"))
    return table(row for row in rows if row[1])


def _range(extent: list[float] | None) -> str:
    return " to ".join(dict.fromkeys(map(number, extent or ())))
