"""Running a kernel over a network's variables, with a formula compiled into it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ringbound.engine.arrays import Flags
from ringbound.engine.jit.kernel import Kernel
from ringbound.engine.jit.primitives import WIDE
from ringbound.engine.jit.variant import Variant
from ringbound.engine.link import Link
from ringbound.engine.network import Network, planned
from ringbound.engine.rules.agreement import disagreement
from ringbound.engine.rules.definition import Context, Formula
from ringbound.engine.rules.sites import Kind, PlainFunction, Site, room_for, traced_function
from ringbound.engine.rules.tracing import blamed_on


def visiting(
    net: Network,
    kernel: Kernel,
    kind: Kind,
    formula: Formula,
    degrees: Callable[[], Sequence[int]] | None = None,
    plain: bool = False,
    **read: Any,
) -> Callable[..., Any]:
    """`kernel(graph, site, variables, ...)` with its graph and site filled in. Keywords are fields of the `Site`.

    `degrees` gives the numbers of edges that variables receive from, if those are not all of their edges. Whatever
    the formula reads of the factors is counted as constraint checks.
    """
    graph = read.pop("graph", net.graph)
    read = {"tables": net.tables, "moved": net.moved, **read}
    if "numbers" not in read:
        read["numbers"] = formula.numbers(net.sweeps)
    ready: Callable[..., Any]
    if plain or not (formula.built_in or is_faithful(net, kind, formula, degrees() if degrees else own_degrees(net))):
        context = Context(iteration=net.sweeps)
        function = PlainFunction(kind, formula, net.semiring, context, net.part.variable_ids, net.clock)
        as_python = Kernel(kernel.kernel_function, variant=Variant(net.semiring, min(net.uniform, 0), function))
        site = _blank_site(net, 0)
        ready, checks = (
            functools.partial(blamed_on(formula)(as_python.interpreted), graph, site._replace(**read)),
            site.checks.data,
        )
    else:
        traced, buffers = traced_function(kind, formula, net.semiring)
        plan = net.plans.get(key := (kernel, traced, *read))
        if plan is None or plan[0] is not graph:
            # Most arrays are the same at every visit. A small host keeps the first, and has only the others checked.
            site, kept = _blank_site(net, buffers), read if net.link.simulates else {}
            prepared = kernel.over(net.semiring, net.uniform, traced).prepared(graph, site._replace(**kept))
            plan = net.plans[key] = graph, kept, prepared, site.checks.data
        _, kept, prepared, checks = plan
        ready = functools.partial(prepared, **{name: each for name, each in read.items() if each is not kept.get(name)})
    if net.link.simulates:
        ready = functools.partial(_counted, net.link, checks, ready)
    return functools.partial(_afresh, graph, ready) if net.uniform == WIDE else ready


def _counted(link: Link, checks: memoryview, run: Callable[..., Any], *arguments: Any) -> Any:
    result = run(*arguments)
    link.count_checks(checks[0])
    checks[0] = 0
    return result


def _afresh(graph: Any, run: Callable[..., Any], *arguments: Any) -> Any:
    graph.valid.fill(-1)  # as `forget` does: news may have come since the last call
    return run(*arguments)


def is_faithful(net: Network, kind: Kind | None, formula: Formula, cases: Sequence[Any]) -> bool:
    """Whether the compiled formula does what its function does. If not, a note says why."""
    doubt = disagreement(kind, formula, net.semiring, cases, net.sweeps)
    if doubt and doubt not in net.notes:
        net.notes.append(doubt)
    return doubt is None


def degrees_among(net: Network, edges: Flags) -> list[int]:
    """The different numbers of these edges that own variables have."""
    counts = np.bincount(net.graph.edge_variable[edges], minlength=len(net.graph.size))
    return list(np.unique(counts[net.part.own_variables]).tolist())


@planned
def own_degrees(net: Network) -> list[int]:
    return degrees_among(net, np.ones(len(net.graph.edge_variable), bool))


def _blank_site(net: Network, buffers: int) -> Site:
    if (key := (_blank_site, buffers)) not in net.plans:
        room = room_for(int(((np.diff(net.graph.incident_start) + 3) * net.graph.size).max(initial=0)), buffers)
        nothing, checks = np.empty(0), np.zeros(1, np.int64)
        net.plans[key] = Site(nothing, nothing, nothing, *room, counting=net.link.simulates, checks=checks)
    site: Site = net.plans[key]
    return site
