"""A limit on the bytes that have come in over an agent's connections, and that the agent has not been given.

ZeroMQ limits a message's parts in size but not in number, and holds them all until the last. So an endless message
never reaches the agent, and shows only in the system's count of bytes. Closing its connection makes ZeroMQ free it.
"""

import contextlib
import socket
import struct
import sys
from collections import defaultdict
from collections.abc import Iterator

UNTAKEN_BYTES = 1 << 25  # for each neighbour; ZeroMQ's queue and the system's buffer hold less

_TCP_INFO, _BYTES_RECEIVED = 11, struct.Struct("128xQ")  # as Linux has them
_ENCRYPTION_BYTES = 33


class Intake:
    """Connections go by their file descriptors. One thread may call `took`, and one other the rest."""

    def __init__(self, neighbours: int) -> None:
        self._limit, self._taken = UNTAKEN_BYTES * max(neighbours, 1), defaultdict[int, int](int)
        self._connections: dict[int, tuple[bool, int]] = {}

    def opened(self, descriptor: int, accepted: bool, port: int) -> None:
        """`port` is that of the end that listens, which is this one if the connection was `accepted`."""
        if sys.platform == "linux":
            self._connections[descriptor], self._taken[descriptor] = (accepted, port), 0

    def took(self, descriptor: int, frame_bytes: int) -> None:
        sealed = frame_bytes + _ENCRYPTION_BYTES
        self._taken[descriptor] += sealed + (2 if sealed < 256 else 9)  # ZeroMQ's short and long headers

    def untaken(self) -> dict[int, int]:
        found = {}
        for descriptor in list(self._connections):
            with contextlib.suppress(OSError), self._borrowed(descriptor) as connection:
                (received,) = _BYTES_RECEIVED.unpack(
                    connection.getsockopt(socket.IPPROTO_TCP, _TCP_INFO, _BYTES_RECEIVED.size)
                )
                found[descriptor] = max(received - self._taken[descriptor], 0)
        self._connections = {descriptor: self._connections[descriptor] for descriptor in found}
        return found

    def enforce(self) -> list[tuple[str, int]]:
        """Close the fullest connections until the rest are within the limit. Gives their far hosts and their bytes."""
        untaken, closed = self.untaken(), []
        while sum(untaken.values()) > self._limit:
            size = untaken.pop(fullest := max(untaken, key=untaken.__getitem__))
            with contextlib.suppress(OSError), self._borrowed(fullest) as connection:
                closed.append((connection.getpeername()[0], size))
                connection.shutdown(socket.SHUT_RDWR)
            del self._connections[fullest]
        return closed

    @contextlib.contextmanager
    def _borrowed(self, descriptor: int) -> Iterator[socket.socket]:
        """ZeroMQ owns the descriptor, and may have closed it. By now it could stand for anything."""
        accepted, port = self._connections[descriptor]
        connection = socket.socket(socket.AF_INET, socket.SOCK_STREAM | socket.SOCK_NONBLOCK, 0, descriptor)
        try:
            if (connection.getsockname() if accepted else connection.getpeername())[1:2] != (port,):
                raise ConnectionError
            yield connection
        finally:
            connection.detach()
