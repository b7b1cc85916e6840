"""An agent's post: it sorts what arrives, passes on what is for others, and watches over the neighbours.

The algorithm's thread does this work whenever it waits, which saves handing messages from thread to thread. While it
computes, a second thread stands in.
"""

import contextlib
import logging
import math
import struct
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ringbound.agents.network.ending import Cause, Ended, Ending, Reason
from ringbound.agents.network.folder import Folder
from ringbound.agents.network.frames import MESSAGE_BYTES, OtherVersion
from ringbound.agents.network.mesh import Mesh, Peer
from ringbound.agents.transport.wire import Raw, decode, encode
from ringbound.engine import clock
from ringbound.engine.clock import Clock
from ringbound.engine.patterns.received import Malformed
from ringbound.errors import TooLargeError

Who = str | int  # a neighbour by its name, or another agent by its number
Letter = tuple[Who, bytes]

# What it is; its origin and goal, which are -1 between neighbours; and the length of the label before the payload.
ENVELOPE = struct.Struct("<BiiH")
RAW, FOR_ANYONE, NOTICE, COMPILING = 1, 2, 4, 8
BACKLOG_BYTES = 2 * MESSAGE_BYTES

_LETTER_BYTES = 1000  # the most that holding one takes, besides its content
_FRAMES_AT_ONCE = 1000
_LONGEST_REASON = 2000
_log = logging.getLogger("ringbound")


class Post:
    """A neighbour that is silent for `timeout` seconds is given up. One that has not turned up has `wait` seconds."""

    def __init__(self, folder: Folder, timeout: float, wait: float) -> None:
        self.name, self.timeout, self.ending, self.clock = folder.name, timeout, Ending(), PostClock(self)
        self.me, self.names = -1, list[str]()
        self.next_hop: Callable[[int], int] | None = None
        self.wish: Reason | None = None  # to stop; any thread or signal handler may set it
        self.stirred = clock.now()  # when the algorithm last showed that it is not stuck
        self.mesh, self._lock, self._closed = Mesh(folder, timeout), threading.Lock(), False
        self._boxes, self._held = defaultdict[tuple[Who | None, bytes], deque[Letter]](deque), 0
        self._opened = self._pumped = self._next_check = time.monotonic()
        self._wait, self._interval, self._next_beat = wait, min(0.5, timeout / 10), 0.0
        self._shown, self._shown_at = "", self._opened
        self._compiling, self._excused = 0, 0.0
        self._decided_at = math.inf
        self._deputy = threading.Thread(target=self._stand_in, name="ringbound post", daemon=True)
        self._deputy.start()

    def send(self, flags: int, label: bytes, letters: Iterable[Letter]) -> None:
        """Send each receiver its data."""
        to_neighbour = ENVELOPE.pack(flags, -1, -1, len(label)) + label
        with self._lock:
            for to, data in letters:
                if len(data) + len(to_neighbour) > MESSAGE_BYTES:
                    raise TooLargeError(f"a message would have {len(data):,} bytes, and the limit is {MESSAGE_BYTES:,}")
                if isinstance(to, str):
                    self.mesh.peers[to].send(to_neighbour + data)
                elif to == self.me:
                    self._pump(wait=False)  # so that it comes after what has arrived so far
                    self._file(to, flags, label, data)
                else:
                    self._towards(to).send(ENVELOPE.pack(flags, self.me, to, len(label)) + label + data)

    def collect(self, sender: Who | None, label: bytes) -> Letter:
        """Wait for the next letter of a sender, or without one for the next that is `FOR_ANYONE`."""
        key = sender, label
        with self._lock:
            while (box := self._boxes.get(key)) is None:
                self._pump(wait=True)
                if self._pumped > self._next_check or self.ending.reason is not None:
                    self._next_check = self._pumped + self._interval / 10
                    self.clock.check()
            letter = box.popleft()
            self._held -= len(label) + len(letter[1]) + _LETTER_BYTES
            if not box:
                del self._boxes[key]
            return letter

    def settle(self, iteration: int) -> None:
        with self._lock:
            if self.ending.reason is not None:
                raise Ended
            self.ending.settled, self.stirred = iteration, clock.now()

    @contextlib.contextmanager
    def resting(self) -> Iterator[None]:
        """However long this block takes, the agent does not count as stuck."""
        self.stirred = math.inf
        try:
            yield
        finally:
            self.stirred = clock.now()

    def leave(self, reason: Reason | None) -> Reason:
        """Stop with the team, see that the neighbours have heard so, and give the gravest reason that any had."""
        try:
            with self._lock:
                self.stirred = math.inf
                if reason:
                    self._stop(reason)
                while not self._may_leave():
                    self._pump(wait=True)
        finally:
            self._closed = True
            self._deputy.join()
            self.mesh.close()
        assert self.ending.reason is not None
        return self.ending.reason

    def _stand_in(self) -> None:
        while not self._closed:
            self.mesh.keep_gate()
            if time.monotonic() > self._pumped + self._interval / 4 and self._lock.acquire(blocking=False):
                try:
                    self._pump(wait=False)
                finally:
                    self._lock.release()

    def _pump(self, wait: bool) -> None:
        if wait:
            self._take(wait=True)
            self._pumped = time.monotonic()
        if not wait or self._pumped >= self._next_beat:
            for _ in range(_FRAMES_AT_ONCE):  # before anyone is called silent
                if not self._take(wait=False):
                    break
            if time.monotonic() >= self._next_beat:
                self._watch()

    def _take(self, wait: bool) -> bool:
        if (arrival := self.mesh.receive(wait)) is None:
            return False
        peer, message = arrival
        if type(message) is bytes:
            try:
                self._sort(peer, message)
            except Malformed as fault:
                self.mesh.refuse(f"a message from agent {peer.name}", str(fault))
        elif isinstance(message, OtherVersion):
            peer.gone = True
            self._stop(Reason(Cause.REFUSED, f"agents {self.name} and {peer.name} differ in version: {message}"))
        elif isinstance(message, Malformed):
            self._give_up(peer, f"sent a bad message: {message}")
        return True

    def _sort(self, peer: Peer, message: bytes) -> None:
        if len(message) < ENVELOPE.size:
            raise Malformed("it has no envelope")
        flags, origin, goal, length = ENVELOPE.unpack_from(message)
        label, data = message[ENVELOPE.size : ENVELOPE.size + length], message[ENVELOPE.size + length :]
        if flags == NOTICE:
            self._hear_notice(peer, decode(data, 4))
        elif flags == COMPILING:
            self._hear_of_compiling(origin)
        elif flags > RAW | FOR_ANYONE or len(label) < length:
            raise Malformed("its envelope is damaged")
        elif origin == goal == -1:
            self._file(peer.name, flags, label, data)
        elif self.next_hop is None or not (0 <= origin < len(self.names) and 0 <= goal < len(self.names)):
            raise Malformed(f"it is from number {origin} to number {goal}, and there are no such agents")
        elif origin == self.me or (goal == self.me and self.names[origin] in self.mesh.peers):
            raise Malformed(f"it claims to be passed on for agent {self.names[origin]}, who needs no go-between")
        elif goal == self.me:
            self._file(origin, flags, label, data)
        elif (onward := self._towards(goal)).stream.unconfirmed_bytes < BACKLOG_BYTES:
            onward.send(message)
        else:
            self._give_up(peer, "sent more than can be passed on")
        if self._held > BACKLOG_BYTES:
            self._boxes.clear()
            self._held = 0
            self._give_up(peer, f"sent so much that over {BACKLOG_BYTES:,} bytes were waiting")

    def _file(self, sender: Who, flags: int, label: bytes, data: bytes) -> None:
        key = None if flags & FOR_ANYONE else sender, label
        self._boxes[key].append((sender, Raw(data) if flags & RAW else data))
        self._held += len(label) + len(data) + _LETTER_BYTES

    def _towards(self, goal: int) -> Peer:
        assert self.next_hop is not None
        return self.mesh.peers[self.names[self.next_hop(goal)]]

    # Watching

    def _watch(self) -> None:
        now = time.monotonic()
        self._next_beat = now + self._interval
        self.mesh.beat()
        peers = list(self.mesh.peers.values())
        if self.wish:
            self._stop(self.wish)
        if clock.now() > self.stirred + self.timeout:
            self._stop(Reason(Cause.FAILED, f"agent {self.name} hangs: a step has taken over {self.timeout:g} s"))
        for peer in peers:
            if peer.stream.met and not peer.gone and now > peer.heard + self.timeout:
                self._give_up(
                    peer, f"died, hangs or is cut off: agent {self.name} heard nothing for {self.timeout:g} s"
                )
        dropped, self.mesh.dropped = self.mesh.dropped, 0
        if self.ending.reason is not None:
            return
        if absent := ", ".join(f"{peer.name} at {peer.address}" for peer in peers if not peer.stream.met):
            self._wait_for(absent, now)
        elif dropped and self.ending.settled and not any(peer.gone for peer in peers):
            self.mesh.log("lost a connection", "it broke, or carried a frame far past the size limit")
        if clock.compilation.since is not None:
            self._hear_of_compiling((self._compiling + 1) % 2**31, own=True)

    def _wait_for(self, absent: str, now: float) -> None:
        if now > self._opened + self._wait:
            self._stop(Reason(Cause.FAILED, f"agent {self.name} waited {self._wait:g} s in vain for {absent}"))
        elif now > self._shown_at + (30 if absent == self._shown else 0.5):
            self._shown, self._shown_at = absent, now
            _log.warning(f"agent {self.name} waits for {absent}")

    def _hear_of_compiling(self, serial: int, own: bool = False) -> None:
        """While any agent compiles the others soon wait for it, so their clocks stand still like its own."""
        if serial > self._compiling:
            now = clock.now()
            self.clock.started += 0 if own else min(now - self._excused, 2 * self._interval, self.clock.elapsed)
            self._compiling, self._excused = serial, now
            for peer in self.mesh.peers.values():
                peer.send(ENVELOPE.pack(COMPILING, serial, -1, 0))

    # Ending

    def _give_up(self, peer: Peer, complaint: str) -> None:
        peer.gone = True
        self._stop(Reason(Cause.FAILED, f"agent {peer.name} {complaint}"))

    def _stop(self, reason: Reason) -> None:
        self.ending.begin(reason._replace(text=reason.text[:_LONGEST_REASON]))
        self._send_notices()

    def _hear_notice(self, peer: Peer, notice: Any) -> None:
        match notice:
            case float(number), int(settled), int(cause), str(text) if (
                number >= 0 and settled >= max(self.ending.settled - 1, 0) and 0 <= cause < len(Cause)
            ):
                self.ending.hear(peer.name, (number, settled, cause, text[:_LONGEST_REASON]))
            case _:
                raise Malformed("it is no notice of an ending")
        if number == math.inf:
            peer.stream.beat()  # so that it need not wait to leave
            peer.flush()
            peer.gone = True
        self._send_notices()

    def _send_notices(self) -> None:
        present = [peer for peer in self.mesh.peers.values() if not peer.gone]
        for notice in self.ending.notices(peer.name for peer in present):
            self._decided_at = time.monotonic()
            for peer in present:
                peer.send(ENVELOPE.pack(NOTICE, -1, -1, 0) + encode(notice))

    def _may_leave(self) -> bool:
        """After a refusal, an agent stays a while for neighbours that start late, or they would wait in vain."""
        if self.ending.reason is None or not self.ending.decided:
            return False
        waited = time.monotonic() - self._decided_at
        for_the_absent = min(self.timeout, self._wait) if self.ending.reason.cause == Cause.REFUSED else 0
        return all(
            peer.gone or peer.stream.delivered or waited >= (self.timeout if peer.stream.met else for_the_absent)
            for peer in self.mesh.peers.values()
        )


class PostClock(Clock):
    """Looking at it shows that the agent is not stuck, and ends a long step when the team stops."""

    def __init__(self, post: Post) -> None:
        super().__init__()
        self._post = post

    def check(self) -> None:
        self._post.stirred = clock.now()
        if self._post.ending.reason is not None:
            raise Ended
        super().check()
