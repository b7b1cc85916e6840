"""Writing traced expressions as loop nests."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from ringbound.engine.jit.primitives import LANES
from ringbound.engine.rules.numbers import EACH, Node
from ringbound.errors import RuleError


class LoopWriter:
    """The statements that compute some expressions at one site.

    An entry-wise expression is fused into the loops that use it if it covers the whole site, or if each of its entries
    is used only once. Everything else is computed into a buffer. Where `sizes` are numbers rather than names, the
    buffers live on the stack.
    """

    def __init__(self, sizes: Mapping[int, int | str], results: Sequence[Node], depth: int) -> None:
        self.sizes, self.depth = sizes, depth
        self.lines: list[str] = []
        self.buffers = 0
        self._buffer_of: dict[Node, str] = {}
        self._name_of: dict[Node, str] = {}
        self._heights: dict[Node, int] = {}
        self._next_free = "scratch"
        self._results, self._nodes = results, _reachable(results)
        self._used_once = _used_once(self._nodes, results, EACH in sizes)

    def reads(self, code: str) -> bool:
        return any(node.code == code for node in self._nodes)

    def add(self, *lines: str) -> None:
        self.lines += ["    " * self.depth + line for line in lines]

    @contextmanager
    def block(self, *headers: str) -> Iterator[None]:
        for header in headers:
            self.add(header)
            self.depth += 1
        yield
        self.depth -= len(headers)

    def loops(self, axes: Sequence[int]) -> list[str]:
        return [f"for {_counter(axis)} in range({self.sizes[axis]}):" for axis in axes]

    def position(self, axes: Sequence[int]) -> str:
        position = _counter(axes[0]) if axes else "0"
        for axis in axes[1:]:
            position = f"({position}) * {self.sizes[axis]} + {_counter(axis)}"
        return position

    def length(self, axes: Sequence[int]) -> int | str:
        sizes = [self.sizes[axis] for axis in axes]
        fixed = [size for size in sizes if isinstance(size, int)]
        return math.prod(fixed) if fixed == sizes else " * ".join(map(str, sizes))

    def buffer(self, axes: Sequence[int]) -> str:
        name, length = f"t{self.buffers}", self.length(axes)
        self.buffers += 1
        if isinstance(length, int):
            self.add(f"{name} = stack({length})")
        else:
            self.add(f"{name} = {self._next_free}")
            self._next_free = f"shifted({name}, {length})"
            if length == "n0" and EACH in self.sizes:  # a vector of known size can stay in registers
                self.add(f"{name}_ = stack(UNIFORM) if UNIFORM else {name}")
                return name + "_"
        return name

    def entry(self, node: Node) -> str:
        """The code for the current entry of an expression. Call it outside any loop: it may write loops itself."""
        if node in self._name_of:
            return self._name_of[node]
        if node not in self._buffer_of:
            if node.kind == "read":
                return node.code.replace("{i}", self.position(node.axes))
            if node.kind == "slot":
                return node.code
            fused = node.kind == "apply" and (
                len(node.axes) == len(self.sizes) or node in self._used_once or _uses_slot(node)
            )
            if node.kind == "number" and not node.axes:
                return self._named(node, node.code.format(*map(self.entry, node.operands)))
            if fused or node.kind == "number":
                return node.code.format(*map(self.entry, node.operands))
            {"apply": self._apply, "reduce": self._reduce, "pairwise": self._pairwise}[node.kind](node)
        return f"{self._buffer_of[node]}[{self.position(node.axes)}]"

    def work_out_numbers(self, unless_from: str) -> None:
        """Name each plain number here, unless it depends on a read whose code begins so."""
        for node in self._nodes:
            if node.kind == "number" and not _reads(node, unless_from):
                self.entry(node)

    def work_out_by_lane(self, source: str, first_line: str) -> int:
        """Make a vector of each number that tables use and that depends on a read from `source`. Gives their count.

        Numbers have more functions than vectors, so each lane is worked out alone, after `first_line`.
        """
        used = (operand for node in self._nodes if node.kind != "number" for operand in node.operands)
        numbers = [node for node in dict.fromkeys([*used, *self._results]) if node.kind in ("number", "read")]
        if numbers := [node for node in numbers if _reads(node, source)]:
            with self.block(f"for lane in range({LANES}):"):
                self.add(first_line)
                for k, node in enumerate(numbers):
                    self.add(f"scratch[{k * LANES} + lane] = {self.entry(node)}")
            for k, node in enumerate(numbers):
                self._name_of[node] = f"in_lanes(scratch)[{k}]"
        return len(numbers)

    def _named(self, node: Node, code: str) -> str:
        name = self._name_of[node] = f"c{len(self._name_of)}"
        self.add(f"{name} = {code}")
        return name

    def stored(self, code: str, axes: Sequence[int]) -> str:
        """The name of a new buffer filled with `code`."""
        return self.stored_together([code], axes)[0]

    def stored_together(self, codes: Sequence[str], axes: Sequence[int]) -> list[str]:
        names = [self.buffer(axes) for _ in codes]
        with self.block(*self.loops(axes)):
            self.add(*(f"{name}[{self.position(axes)}] = element({c})" for name, c in zip(names, codes, strict=True)))
        return names

    def _apply(self, node: Node) -> None:
        self._buffer_of[node] = self.stored(node.code.format(*map(self.entry, node.operands)), node.axes)

    def _reduce(self, node: Node) -> None:
        """All reductions over the same axes that wait for as many others share one pass. Loops are slow to compile."""
        alike = (other for other in self._nodes if other.kind == "reduce")
        axes, height = node.operands[0].axes, self._height(node)
        siblings = [other for other in alike if other.operands[0].axes == axes and self._height(other) == height]
        if any(map(_uses_slot, siblings)):
            raise RuleError("the update given to pairwise must work entry by entry")
        codes = {source: self.entry(source) for (source,) in (sibling.operands for sibling in siblings)}
        for kept in dict.fromkeys(sibling.axes for sibling in siblings):
            some = [sibling for sibling in siblings if sibling.axes == kept]
            self._buffer_of.update(zip(some, self.stored_together([each.start for each in some], kept), strict=True))
        with self.block(*self.loops(axes)):
            for source, code in codes.items():
                self.add(f"entry = {code}")
                for sibling in (sibling for sibling in siblings if sibling.operands[0] is source):
                    self.add(f"{self.entry(sibling)} = {sibling.code.format(self.entry(sibling), 'entry')}")

    def _height(self, node: Node) -> int:
        """The most reductions on any way down from an expression."""
        if node not in self._heights:
            self._heights[node] = (node.kind == "reduce") + max(map(self._height, node.operands), default=0)
        return self._heights[node]

    def _pairwise(self, node: Node) -> None:
        start, first, second = map(self.entry, node.operands)
        name = self._buffer_of[node] = self.stored(start, node.axes)
        one = f"{name}[{self.position(node.axes)}]"
        other = one.replace("j", "k")
        with self.block("for j in range(degree):", "for k in range(j + 1, degree):", *self.loops(node.axes[1:])):
            self.add(f"first, second = {one}, {other}", f"{one}, {other} = {first}, {second}")


def _counter(axis: int) -> str:
    return "j" if axis == EACH else f"i{axis}"


def _used_once(nodes: Sequence[Node], results: Sequence[Node], at_variable: bool) -> set[Node]:
    """The expressions that one loop over just their own axes reads. A variable's results serve all of its edges."""
    readings = [(operand, node.axes) for node in nodes if node.kind != "reduce" for operand in node.operands]
    readings += {(node.operands[0], node.operands[0].axes) for node in nodes if node.kind == "reduce"}
    readings += [((result, (EACH, 0) if at_variable else result.axes)) for result in results]
    counts = Counter(node for node, _ in readings)
    return {node for node, axes in readings if counts[node] == 1 and axes == node.axes}


def _reads(node: Node, source: str) -> bool:
    return any(other.kind == "read" and other.code.startswith(source) for other in _reachable([node]))


def _uses_slot(node: Node) -> bool:
    return node.kind != "pairwise" and any(other.kind == "slot" for other in _reachable([node], stop="pairwise"))


def _reachable(roots: Sequence[Node], stop: str = "") -> list[Node]:
    found, waiting = dict.fromkeys(roots), list(roots)
    while waiting:
        for operand in waiting.pop().operands:
            if operand not in found and operand.kind != stop:
                found[operand] = None
                waiting.append(operand)
    return list(found)
