"""Passing messages up and down a tree whose nodes are spread over the hosts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from ringbound.engine.network import Network


class TreeNode(Protocol):
    """Nodes are named after a variable, and an edge after its lower node."""

    @property
    def variable(self) -> int: ...

    @property
    def parent(self) -> int | None: ...

    @property
    def children(self) -> Sequence[int]: ...


M = TypeVar("M")
N = TypeVar("N", bound=TreeNode, covariant=True)


class HostedTree(Protocol[N]):
    """This host's nodes, children first, and the hosts of the nodes next to them that lie elsewhere."""

    @property
    def cliques(self) -> Sequence[N]: ...

    @property
    def host(self) -> Mapping[int, int]: ...


class Wire(NamedTuple):
    """How a message crosses an edge between two hosts, and what its receiver, on any host, keeps of it."""

    encode: Callable[[Any, int], Any] = lambda message, edge: message
    decode: Callable[[Any, int], Any] = lambda payload, edge: payload
    keep: Callable[[Any, int], Any] = lambda message, edge: message


PLAIN = Wire()


def pass_up(
    net: Network, tree: HostedTree[N], kind: str, send: Callable[[N, list[M]], M], wire: Wire = PLAIN
) -> dict[int, M]:
    """Each node sends its parent `send(node, its children's messages)`; a root keeps it.

    Returns the messages that this host received or kept, by sender.
    """
    messages: dict[int, M] = {}
    for node in tree.cliques:
        net.clock.check()
        for child in node.children:
            if child in tree.host:
                messages[child] = _receive(net, tree.host[child], kind, child, wire)
        message = send(node, [messages[child] for child in node.children])
        if node.parent is not None and node.parent in tree.host:
            net.link.send(tree.host[node.parent], kind, wire.encode(message, node.variable), node.variable)
        else:
            messages[node.variable] = wire.keep(message, node.variable)
    return messages


def pass_down(
    net: Network, tree: HostedTree[N], kind: str, send: Callable[[N, M | None], Iterable[M]], wire: Wire = PLAIN
) -> dict[int, M]:
    """Each node sends its children, in turn, the items of `send(node, its parent's message or None)`.

    Returns the messages that this host received, by receiver.
    """
    messages: dict[int, M] = {}
    for node in reversed(tree.cliques):
        net.clock.check()
        if node.parent is not None and node.parent in tree.host:
            messages[node.variable] = _receive(net, tree.host[node.parent], kind, node.variable, wire)
        for child, message in zip(node.children, send(node, messages.get(node.variable)), strict=True):
            if child in tree.host:
                net.link.send(tree.host[child], kind, wire.encode(message, child), child)
            else:
                messages[child] = wire.keep(message, child)
    return messages


def _receive(net: Network, host: int, kind: str, edge: int, wire: Wire) -> Any:
    return wire.keep(wire.decode(net.link.receive(host, kind, edge), edge), edge)
