"""A rule at factors or clusters as one fused kernel that updates many sites.

Whatever a rule returns, its kernel only ever changes an amount moved to another finite amount. That keeps the objective
as it is, so no rule can make a bound false.
"""

import functools
from collections.abc import Mapping, Sequence
from types import FunctionType
from typing import Any, NamedTuple, cast

from ringbound.engine.jit import primitives
from ringbound.engine.jit.kernel import Kernel
from ringbound.engine.jit.primitives import LANES
from ringbound.engine.rules.definition import Rule
from ringbound.engine.rules.inlining import RuleKernel
from ringbound.engine.rules.loops import LoopWriter
from ringbound.engine.rules.numbers import Node
from ringbound.engine.rules.tracing import FACT, trace_fixed_site, trace_hand_over
from ringbound.semiring import Semiring

PREFETCH_DISTANCE = 3  # steps
_CACHED_ENTRIES = 100_000  # so few stay in a core's own cache, and need no prefetching


class SiteLayout(NamedTuple):
    """What the sites of one kernel have in common: each member's axes, and perhaps the axes' sizes."""

    members: tuple[tuple[int, ...], ...]
    sizes: tuple[int, ...] | None
    arity: int


class Compiled(NamedTuple):
    kernel: Kernel
    buffers: int  # scratch space needed, in tables as large as the largest site's, or with vectors in those


def compiled(rule: Rule, semiring: Semiring, layout: SiteLayout, probe: bool = False) -> Compiled:
    """With `probe` the rule may not use what its neighbours hold, and what it returns overwrites the amounts."""
    key = (semiring, layout, probe, rule.settings[0])
    if key not in rule.traces:
        source, buffers = _fixed_site(rule, semiring, layout, probe)
        rule.traces[key] = Compiled(_kernel(source, bool(layout.sizes)).over(semiring), buffers)
    result: Compiled = rule.traces[key]
    return result


@functools.cache
def _kernel(source: str, vectors: bool) -> Kernel:
    return RuleKernel(defined(source, {}), source, compiled_only=vectors)


def defined(source: str, names: Mapping[str, Any]) -> FunctionType:
    """The function `traced` of some source, which may use the primitives and these names."""
    namespace = {**vars(primitives), **names}
    exec(compile(source, "<rule>", "exec"), namespace)
    return cast(FunctionType, namespace["traced"])


def header(rule: Rule, scalars: str, arrays: Sequence[str]) -> list[str]:
    """The first lines of a kernel that takes these arguments, the rule's `numbers` among them."""
    return [
        f"def traced({scalars}, {', '.join(name + '_' for name in arrays)}):",
        *(f"    {name} = raw({name}_)" for name in arrays),
        *(f"    number{k} = numbers[{k}]" for k in range(len(rule.number_names))),
    ]


def write_update(
    code: LoopWriter, results: list[Node], members: Sequence[tuple[int, ...]], keeps_holdings: bool, probe: bool = False
) -> None:
    """The statements that work out the rule's results from `table`, `holds0` and `moved0` on, and move the amounts."""
    by_member = [
        code.stored_together([code.entry(result) for result in results[k :: len(members)]], member)
        for k, member in enumerate(members)
    ]
    for k, ((buffer, *remembered), member) in enumerate(zip(by_member, members, strict=True)):
        with code.block(f"for i in range({code.length(member)}):"):
            for layer, new in enumerate(remembered):
                code.add(f"memory{layer}_{k}[i] = if_movable({new}[i], {new}[i], memory{layer}_{k}[i])")
            if probe:
                code.add(f"moved{k}[i] = {buffer}[i]")
                continue
            code.add("amount = " + trace_hand_over(f"holds{k}[i]", f"{buffer}[i]", f"moved{k}[i]"))
            code.add(f"moved{k}[i] = if_movable(amount, amount, moved{k}[i])")
            if not keeps_holdings:
                code.add(f"holds{k}[i] = if_movable(amount, {buffer}[i], holds{k}[i])")


def _fixed_site(rule: Rule, semiring: Semiring, layout: SiteLayout, probe: bool) -> tuple[str, int]:
    """A row of `plan` says where a site's table, its amounts and each member's holding start.

    With known sizes, a step gathers `LANES` sites into vectors, and scatters them back after the same statements.
    """
    members, axes, width = layout.members, range(layout.arity), 2 + len(layout.members)
    results = trace_fixed_site(rule, members, semiring)
    code = LoopWriter({axis: layout.sizes[axis] if layout.sizes else f"n{axis}" for axis in axes}, results, depth=1)
    code.work_out_numbers(unless_from=FACT)
    code.add("for site in range(begin, end):")
    code.depth += 1
    lengths = [code.length(member) for member in members]
    # For each stretch of data that a site reads: its name, its array, its column of the plan, and its length.
    stretches = [(f"holds{k}", "holdings", 2 + k, length) for k, length in enumerate(lengths) if not probe]
    like_amounts = [("moved", "moved")]
    like_amounts += [(f"memory{k}_", f"shifted(layers, {k} * len(moved_))") for k in range(rule.memories)]
    stretches += [
        (f"{name}0", array, 1, sum(map(int, lengths)) if layout.sizes else "") for name, array in like_amounts
    ]
    stretches += [("table", "tables", 0, code.length(axes))] if rule.site == "factor" else []
    if layout.sizes:
        code.add(f"row = shifted(plan, site * {width * LANES})")
        with code.block(f"if len(tables_) + len(moved_) > {_CACHED_ENTRIES}:"):
            for _, array, column, length in stretches:
                ahead = column + PREFETCH_DISTANCE * width * LANES
                code.add(f"prefetch({array}, shifted(row, {ahead}), {width}, {length})")
        for name, array, column, length in stretches:
            code.add(f"{name} = gather({array}, shifted(row, {column}), {width}, {length})")
        by_lane = code.work_out_by_lane(FACT, f"start = row[lane * {width} + 1]")
    else:
        code.add(f"row = shifted(plan, site * {width})", *(f"n{a} = sizes[site * {len(axes)} + {a}]" for a in axes))
        code.add(*(f"{name} = shifted({array}, row[{column}])" for name, array, column, _ in stretches))
        code.add(*["start = row[1]"] * bool(rule.facts))
    for name, _ in like_amounts:
        code.add(*(f"{name}{k + 1} = shifted({name}{k}, {n})" for k, n in enumerate(lengths[:-1])))

    keeps_holdings = probe or rule.schedule == "simultaneous"
    write_update(code, results, members, keeps_holdings, probe)
    for name, array, column, length in stretches if layout.sizes else ():
        if column == 1 or (array == "holdings" and not keeps_holdings):
            code.add(f"scatter({name}, {array}, shifted(row, {column}), {width}, {length})")
    names = "plan", "sizes", "tables", "holdings", "moved", "numbers", *["layers"] * has_layers(rule), "scratch"
    source = "\n".join([*header(rule, "begin, end", names), *code.lines, ""])
    return source, by_lane if layout.sizes else code.buffers


def has_layers(rule: Rule) -> bool:
    """Whether its kernel takes an array of layers, each laid out as the amounts: its memories, and then its facts.

    A site's stretch of a fact's layer begins with a number for each member.
    """
    return bool(rule.memories or rule.facts)
