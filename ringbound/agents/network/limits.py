"""What an agent's connections take from the system: file descriptors and memory."""

import contextlib
import errno
import os
import socket
import struct
import sys
from collections import defaultdict
from collections.abc import Iterator

from ringbound.errors import UsageError

UNTAKEN_BYTES = 1 << 25  # for each neighbour; ZeroMQ's queue and the system's buffer hold less

_TCP_INFO, _BYTES_RECEIVED = 11, struct.Struct("128xQ")  # as Linux has them
_ENCRYPTION_BYTES = 33


def reserve_descriptors(count: int, purpose: str) -> None:
    """Make sure that so many more files can be opened, raising the process's limit if the system allows it."""
    if sys.platform == "win32":  # where sockets have no such limit
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        in_use = len(os.listdir("/dev/fd"))
    except OSError as error:
        in_use = soft if error.errno == errno.EMFILE else 0
    needed = in_use + count
    for wanted in (4 * needed, needed):  # with room for other agents in this process, if possible
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    if soft != resource.RLIM_INFINITY and soft < needed:
        raise UsageError(f"{purpose} needs {needed:,} open files, and the limit is {soft:,}; raise it with ulimit -n")


def out_of_descriptors() -> bool:
    try:
        socket.socket().close()
    except OSError as error:
        return error.errno in (errno.EMFILE, errno.ENFILE)
    return False


class Intake:
    """A limit on the bytes that have come in over an agent's connections, and that the agent has not been given.

    ZeroMQ limits a message's parts in size but not in number, and holds them all until the last. So an endless message
    never reaches the agent, and shows only in the system's count of bytes. Closing its connection makes ZeroMQ free it.

    Connections go by their file descriptors. One thread may call `took`, and one other the rest.
    """

    def __init__(self) -> None:
        self._taken = defaultdict[int, int](int)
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

    def enforce(self, neighbours: int) -> list[tuple[str, int]]:
        """Close the fullest connections until the rest are within the limit. Gives their far hosts and their bytes."""
        untaken, closed = self.untaken(), []
        while sum(untaken.values()) > UNTAKEN_BYTES * max(neighbours, 1):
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
        connection = socket.socket(-1, socket.SOCK_STREAM | socket.SOCK_NONBLOCK, 0, descriptor)
        try:
            if (connection.getsockname() if accepted else connection.getpeername())[1:2] != (port,):
                raise ConnectionError
            yield connection
        finally:
            connection.detach()
