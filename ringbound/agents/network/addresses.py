"""Where agents listen."""

import errno
import random
import re
import socket
from typing import NamedTuple, Self

from ringbound.errors import RingboundError, UsageError

THIS_MACHINE = "127.0.0.1"
_ADDRESS = re.compile(r"(?:([\w.-]+):|\[([0-9a-fA-F:.]+(?:%[\w.-]+)?)\]:)?(\d{1,5})", re.ASCII)
_PORTS = range(20_000, 32_000)  # below those that systems give to outgoing connections, which could take one first


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str | int) -> Self:
        """HOST:PORT, or a port on 127.0.0.1."""
        found = _ADDRESS.fullmatch(str(text).strip())
        if not found or not 0 < int(found[3]) < 2**16:
            raise UsageError(f"an address is HOST:PORT or PORT, with a port from 1 to 65535, not {str(text)[:80]!r}")
        return cls(found[1] or found[2] or THIS_MACHINE, int(found[3]))

    def resolved(self) -> Self:
        """With the host as a number: its IPv4 address, or its IPv6 address if it has no other. Raises `OSError`."""
        if ":" in self.host:
            return self
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except UnicodeError:
            raise OSError(errno.EINVAL, "this is no host's name") from None
        return self._replace(host=str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def free_addresses(count: int) -> list[Address]:
    """Addresses on 127.0.0.1 at which nobody listens now."""
    ports, found = iter(random.SystemRandom().sample(_PORTS, len(_PORTS))), list[Address]()
    while len(found) < count:
        if (port := next(ports, None)) is None:
            raise RingboundError(f"this machine has no {count} free ports; give the agents' addresses")
        with socket.socket() as probe:
            try:
                probe.bind((THIS_MACHINE, port))
            except OSError:
                continue
        found.append(Address(THIS_MACHINE, port))
    return found
