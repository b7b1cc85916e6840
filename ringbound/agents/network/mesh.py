"""An agent's sockets: one that listens for its neighbours' keys, and one that calls each neighbour."""

import contextlib
import logging
import secrets
import struct
import sys
import time
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any

from ringbound.agents.network.addresses import Address
from ringbound.agents.network.ending import one_line
from ringbound.agents.network.folder import Folder, Neighbour
from ringbound.agents.network.frames import FRAME_BYTES, WINDOW_FRAMES, FrameStream, OtherVersion, Oversized
from ringbound.agents.network.keys import public_key
from ringbound.agents.network.limits import Intake, reserve_descriptors
from ringbound.engine.patterns.received import Malformed
from ringbound.errors import UsageError, import_extra

zmq = import_extra("zmq", "network")

_PAUSE_MS = 50
_QUEUED_FRAMES = 200
_LINGER_MS = 200
_LONGEST_REDIAL = 3.0
_CALLS_AT_ONCE = 8  # by one key; a closed connection's frames stay in memory until they are taken
_DESCRIPTORS_PER_NEIGHBOUR = 5 if sys.platform == "linux" else 8  # two connections, and three of ZeroMQ's sockets
_OTHER_DESCRIPTORS = 32
_EVENT = struct.Struct("=HI")
_AT_ONCE, _SOURCE = int(zmq.NOBLOCK), int(zmq.SRCFD)
_send = zmq.backend.Socket.send  # without the options that the socket's own method looks through
_log = logging.getLogger("ringbound")


class Peer:
    """A neighbour. It is `gone` once nothing more is to be sent to it or taken from it."""

    def __init__(self, name: str, neighbour: Neighbour) -> None:
        self.name, self.address, self.key = name, neighbour.address, neighbour.key
        self.socket: Any = None
        self.monitor: Any = None
        self.heard = self.dialled = time.monotonic()
        self.heard_in_other_session = 0.0
        self.gone = self.resolved = False
        self.new_session()

    def new_session(self) -> None:
        """Drop all that is queued, and meet the neighbour afresh."""
        self.stream = FrameStream(secrets.token_bytes(8))

    def send(self, message: bytes) -> None:
        if not self.gone:
            self.stream.send(message)
            self.flush()

    def flush(self) -> None:
        for frame in self.stream.outbox:
            try:  # noqa: SIM105 (this is the hot path)
                _send(self.socket, frame, _AT_ONCE)
            except zmq.Again:  # a refused connection or a full queue, which is like any other loss
                pass
        self.stream.outbox.clear()


class Mesh:
    """One thread at a time may use this, and one other may call `guard_connections`."""

    def __init__(self, folder: Folder, timeout: float) -> None:
        self._secret, self._name = folder.secret, folder.name
        self.reserve_for(folder, len(folder.neighbours))
        self.peers, self._by_key = dict[str, Peer](), dict[str, Peer]()
        self._patience, self._logged = min(timeout / 3, _LONGEST_REDIAL), Counter[str]()
        self._context, self.dropped = zmq.Context(), 0
        self._context.max_sockets = 3 * len(folder.neighbours) + 4096
        self._intake, self._admitted = Intake(), Counter[bytes]()
        self._gates, self._ports, self._next_look = zmq.Poller(), dict[Any, int](), 0.0
        self._monitors_changed = deque[tuple[Any, int | None]]()  # for the other thread: with a port, or to be closed
        try:
            with _naming(f"agent {self._name} cannot listen on {folder.address}"):
                self._listen(folder.address.resolved())
            for name, neighbour in folder.neighbours.items():
                self.add(name, neighbour)
            self.beat()
        except BaseException:
            self._context.destroy(0)
            raise

    @staticmethod
    def reserve_for(folder: Folder, new_neighbours: int) -> None:
        needed = _DESCRIPTORS_PER_NEIGHBOUR * new_neighbours + _OTHER_DESCRIPTORS
        reserve_descriptors(needed, f"agent {folder.name}, with its {len(folder.neighbours)} neighbours,")

    def add(self, name: str, neighbour: Neighbour) -> Peer:
        """Call a neighbour, and accept its key."""
        peer = self.peers[name] = self._by_key[neighbour.key.hex()] = Peer(name, neighbour)
        try:
            with _naming(f"agent {self._name} cannot call agent {name} at {peer.address}"):
                self._call(peer)
        except UsageError:
            self.remove(peer)
            raise
        return peer

    def remove(self, peer: Peer) -> None:
        del self.peers[peer.name], self._by_key[peer.key.hex()]
        peer.gone = True
        if peer.monitor is not None:
            peer.socket.disable_monitor()
            self._monitors_changed.append((peer.monitor, None))
        if peer.socket is not None:
            peer.socket.close(_LINGER_MS * peer.stream.met)

    def close(self) -> None:
        self._inbox.disable_monitor()
        for peer in self.peers.values():
            peer.socket.disable_monitor()
            peer.socket.close(_LINGER_MS * peer.stream.met)
        self._context.destroy(0)

    def receive(self, wait: bool) -> tuple[Peer | None, bytes | Malformed | None] | None:
        """Take one frame. Gives its sender and what it completes: a message, a fault that ends the run, or nothing."""
        try:
            frame = self._inbox.recv(0 if wait else _AT_ONCE, False)
        except zmq.Again:
            self._admitted.clear()
            return None
        peer, data = self._by_key.get(frame.get("User-Id")), frame.bytes
        self._intake.took(frame.get(_SOURCE), len(data))
        if peer is None:  # its key was struck off after it had connected
            return None, None
        try:
            current, message = peer.stream.hear(data)
        except Malformed as fault:
            self.refuse(f"a frame from agent {peer.name}", str(fault))
            fatal = isinstance(fault, Oversized) or (isinstance(fault, OtherVersion) and not peer.stream.met)
            return peer, fault if fatal else None
        if current:
            peer.heard = time.monotonic()
        elif peer.stream.met:
            peer.heard_in_other_session = time.monotonic()
        if peer.stream.outbox:
            peer.flush()
        return peer, None if peer.gone else message

    def beat(self) -> None:
        """Show every neighbour a sign of life, over a new connection if the old one seems dead."""
        long_ago = time.monotonic() - self._patience
        for peer in self.peers.values():
            if peer.gone:
                continue
            if peer.dialled < long_ago and (peer.heard < long_ago or peer.stream.asked_to_redial):
                self._redial(peer)
            peer.stream.beat(deaf=peer.heard < long_ago)
            peer.stream.asked_to_redial = False
            peer.flush()

    def guard_connections(self) -> None:
        """For a moment, answer ZeroMQ's questions about who may connect, and watch what the connections bring."""
        while self._monitors_changed:
            monitor, port = self._monitors_changed.popleft()
            if port is None:
                self._gates.unregister(monitor)
                del self._ports[monitor]
                monitor.close(0)
            else:
                self._gates.register(monitor, zmq.POLLIN)
                self._ports[monitor] = port
        ready = dict(self._gates.poll(_PAUSE_MS))
        if monitors := ready.keys() - {self._gate}:  # first, so that no frame is taken from an unknown connection
            for monitor in monitors:
                event, descriptor = _EVENT.unpack(monitor.recv_multipart()[0])
                self._note(event, descriptor, self._ports[monitor])
        elif ready:
            self._admit(*self._gate.recv_multipart())
        if time.monotonic() > self._next_look:
            self._next_look = time.monotonic() + _PAUSE_MS / 2000
            for host, size in self._intake.enforce(len(self.peers)):
                self.refuse("a flood", f"{size:,} bytes from {host} could not be taken, so its connection is closed")

    def _admit(self, version: bytes, request: bytes, _: bytes, origin: bytes, *credentials: bytes) -> None:
        """A connection then goes by its key."""
        key, status = credentials[-1], b"200"
        if key.hex() not in self._by_key:
            status = b"400"
            self.refuse("a connection", f"the key {key.hex()} from {origin.decode()} is no neighbour's")
        elif self._admitted[key] >= _CALLS_AT_ONCE:
            status = b"300"  # it will call again
        else:
            self._admitted[key] += 1
        self._gate.send_multipart([version, request, status, b"", key.hex().encode(), b""])

    def _note(self, event: int, descriptor: int, port: int) -> None:
        if event in (zmq.EVENT_ACCEPTED, zmq.EVENT_CONNECTED):
            self._intake.opened(descriptor, event == zmq.EVENT_ACCEPTED, port)
        elif event == zmq.EVENT_DISCONNECTED:
            self.dropped += 1
        else:
            self.refuse("a handshake", "the caller does not speak CURVE, or has a wrong public key for this agent")

    def refuse(self, what: str, why: str) -> None:
        self.log(f"refused {what}", why)

    def log(self, what: str, why: str) -> None:
        """Log the first few events of each kind, and then ever fewer, so that a flood cannot fill the disk."""
        self._logged[what] += 1
        if (count := self._logged[what]) <= 8 or count.bit_count() == 1:
            _log.warning(one_line(f"agent {self._name} {what}: {why}") + f" ({count:,} such so far)" * (count > 8))

    def _listen(self, address: Address) -> None:
        self._gate = self._context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        inbox = self._inbox = self._context.socket(zmq.PULL)
        inbox.curve_server, inbox.curve_secretkey, inbox.zap_domain = True, self._secret, b"ringbound"
        inbox.maxmsgsize, inbox.rcvhwm, inbox.rcvtimeo = 2 * FRAME_BYTES, _QUEUED_FRAMES, 2 * _PAUSE_MS
        self._gates.register(self._gate, zmq.POLLIN)
        self._monitor(inbox, zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_DISCONNECTED, address)
        inbox.ipv6 = ":" in address.host
        inbox.bind(f"tcp://{address}")

    def _call(self, peer: Peer) -> None:
        out = peer.socket = self._context.socket(zmq.PUSH)
        out.curve_serverkey, out.curve_secretkey, out.curve_publickey = peer.key, self._secret, public_key(self._secret)
        out.sndhwm, out.maxmsgsize = 8 * WINDOW_FRAMES, FRAME_BYTES
        out.reconnect_ivl, out.reconnect_ivl_max, out.linger = 20, 500, 0
        with contextlib.suppress(OSError):  # the name may become known later
            out.ipv6, peer.resolved = ":" in peer.address.resolved().host, True
        peer.monitor = self._monitor(out, zmq.EVENT_CONNECTED, peer.address)  # it too would hold whatever it is sent
        out.connect(f"tcp://{peer.address}")

    def _monitor(self, watched: Any, events: int, address: Address) -> Any:
        monitor = watched.get_monitor_socket(events, f"inproc://monitor.{secrets.token_hex(8)}")
        self._monitors_changed.append((monitor, address.port))
        return monitor

    def _redial(self, peer: Peer) -> None:
        with contextlib.suppress(zmq.ZMQError):  # there may be no connection to drop
            peer.socket.disconnect(f"tcp://{peer.address}")
        if not peer.resolved:  # ZeroMQ looks a name up in one family only
            peer.socket.ipv6 = not peer.socket.ipv6
        peer.socket.connect(f"tcp://{peer.address}")
        peer.dialled = time.monotonic()


@contextlib.contextmanager
def _naming(attempt: str) -> Iterator[None]:
    try:
        yield
    except (zmq.ZMQError, OSError) as error:
        raise UsageError(f"{attempt}: {error.strerror}") from None
