"""The dispatcher sorts an agent's incoming messages, passes on those for others, and watches for faults.

The algorithm's thread does this work whenever it waits, which saves handing messages from thread to thread. While it
computes, a background thread takes over.

A dead neighbour shows by its silence, but a message that was left out does not. So an agent that computes, or gets
somewhere, floods a *work signal* a few times in each timeout. When there has been none for a timeout, all agents wait
for each other. They flood what they wait for, and after another timeout stop and name the earliest of those waits.
"""

import contextlib
import logging
import math
import struct
import threading
import time
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator

from ringbound.agents.network.ending import Cause, Ended, Reason, one_line
from ringbound.agents.network.folder import Folder
from ringbound.agents.network.frames import MESSAGE_BYTES, OtherVersion
from ringbound.agents.network.limits import out_of_descriptors
from ringbound.agents.network.mesh import Mesh, Peer
from ringbound.agents.transport.wire import Raw, decode
from ringbound.engine import clock
from ringbound.engine.clock import Clock
from ringbound.engine.patterns.received import Malformed
from ringbound.errors import TooLargeError

Who = str | int  # a neighbour by its name, or another agent by its number
Letter = tuple[Who, bytes]  # a sender or a receiver, and the payload

# The flags; the origin and the goal, which are -1 between neighbours; and the length of the label before the payload.
ENVELOPE = struct.Struct("<BiiH")
RAW, FOR_ANYONE = 1, 2
NOTICE, WORKING, WAITING, HELLO, EPOCH = range(4, 9)  # in place of flags, for what dispatchers tell each other
BACKLOG_BYTES = 2 * MESSAGE_BYTES

_LETTER_BYTES = 1000  # the most that holding one takes, besides its content
_FRAMES_AT_ONCE = 1000
_WAITS_NAMED = 6
_LONGEST_COMPILING = 600.0  # seconds for which others' compiling may stop the clock
_log = logging.getLogger("ringbound")


class Dispatcher(ABC):
    """A neighbour that is silent for `timeout` seconds is given up.

    A subclass says what follows from a fault, and starts the `_background` thread when it is ready.
    """

    def __init__(self, folder: Folder, timeout: float) -> None:
        self.name, self.timeout = folder.name, timeout
        self.stop_request: Reason | None = None  # any thread or signal handler may set it
        self.checked_in = clock.now()  # when the algorithm last showed that it is not stuck
        self.mesh, self._lock, self._closed = Mesh(folder, timeout), threading.Lock(), False
        self._pumped = self._next_check = self._watched = time.monotonic()
        self._interval, self._next_beat = min(0.5, timeout / 10), 0.0
        self._reset(self.mesh.peers)
        self.stopped = False
        self._background = threading.Thread(target=self._serve, name="ringbound dispatcher", daemon=True)

    def _reset(self, links: dict[str, Peer]) -> None:
        """Set up all that belongs to one run, which goes over the links to these neighbours."""
        self.links, self.clock = links, RunClock(self)
        self.me, self.names = -1, list[str]()
        self.next_hop: Callable[[int], int] | None = None
        self.step = 0  # the exchanges and totals begun so far, which all agents make in one order
        self._boxes, self._held = defaultdict[tuple[Who | None, bytes], deque[Letter]](deque), 0
        self._awaited: tuple[Collection[Who], bytes] = (), b""
        self._waiting_since, self._waits = math.inf, list[tuple[int, str]]()
        self._worked = self._signalled = self._shown_at = time.monotonic()
        self._signal, self._signal_sent, self._long_pieces = 0, dict[str, int](), 0
        self._excused_at, self._excused = 0.0, 0.0

    def send(self, flags: int, label: bytes, letters: Iterable[Letter]) -> None:
        """Send each receiver its data."""
        to_neighbour = ENVELOPE.pack(flags, -1, -1, len(label)) + label
        with self._lock:
            if self.stopped:
                raise Ended
            for to, data in letters:
                if len(data) + len(to_neighbour) > MESSAGE_BYTES:
                    raise TooLargeError(f"a message would have {len(data):,} bytes, and the limit is {MESSAGE_BYTES:,}")
                if isinstance(to, str):
                    self.links[to].send(to_neighbour + data)
                elif to == self.me:
                    self._pump(wait=False)  # so that it comes after what has arrived so far
                    if self.stopped:
                        raise Ended
                    self._file(to, flags, label, data)
                else:
                    self._towards(to).send(ENVELOPE.pack(flags, self.me, to, len(label)) + label + data)

    def collect(self, sender: Who | None, label: bytes, among: Collection[Who] = ()) -> Letter:
        """Wait for the next letter of a sender, or without one for the next that is `FOR_ANYONE`.

        `among` says who may send that, for messages to people.
        """
        key = sender, label
        with self._lock:
            self.clock.check_in()
            if (box := self._boxes.get(key)) is None:
                self._awaited = among if sender is None else (sender,), label
                self._waiting_since = time.monotonic()
                try:
                    while box is None:
                        self._pump(wait=True)
                        if self._pumped > self._next_check or self.stopped:
                            self._next_check = self._pumped + self._interval / 10
                            self.clock.check()
                        box = self._boxes.get(key)
                except clock.OutOfTime:
                    if time.monotonic() > self._waiting_since + 1:
                        raise clock.OutOfTime(f"The time limit has passed, and {self._own_wait()}.") from None
                    raise
                finally:
                    self._waiting_since = math.inf
            letter = box.popleft()
            self._held -= len(label) + len(letter[1]) + _LETTER_BYTES
            if not box:
                del self._boxes[key]
            return letter

    def settle(self, iteration: int) -> None:
        """Record that all agents hold their shares of this iteration."""
        self.clock.check_in()

    @contextlib.contextmanager
    def resting(self) -> Iterator[None]:
        """However long this block takes, the agent does not count as stuck."""
        self.checked_in = math.inf
        try:
            yield
        finally:
            self.checked_in = clock.now()

    def close(self) -> None:
        self._closed = True
        self._background.join()
        self.mesh.close()

    @abstractmethod
    def _stop(self, reason: Reason) -> None:
        """End the run, and tell the others."""

    @abstractmethod
    def _give_up(self, peer: Peer, reason: Reason) -> None:
        """Have no more to do with a neighbour."""

    @abstractmethod
    def _hear(self, peer: Peer, kind: int, data: bytes) -> bool:
        """The first look at each message. Gives whether that was all to be done with it."""

    @abstractmethod
    def _watch_team(self, now: float) -> None:
        """Called with each beat."""

    def _serve(self) -> None:
        while not self._closed:
            self.mesh.guard_connections()
            if time.monotonic() > self._pumped + self._interval / 4 and self._lock.acquire(blocking=False):
                try:
                    self._take_over()
                finally:
                    self._lock.release()

    def _take_over(self) -> None:
        self._pump(wait=False)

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
        if peer is None:
            return True
        if type(message) is bytes:
            try:
                self._sort(peer, message)
            except Malformed as fault:
                self.mesh.refuse(f"a message from agent {peer.name}", str(fault))
        elif isinstance(message, OtherVersion):
            self._give_up(
                peer, Reason(Cause.REFUSED, f"agents {self.name} and {peer.name} differ in version: {message}")
            )
        elif isinstance(message, Malformed):
            self._blame(peer, f"sent a bad message: {message}")
        return True

    def _sort(self, peer: Peer, message: bytes) -> None:
        if len(message) < ENVELOPE.size:
            raise Malformed("it has no envelope")
        flags, origin, goal, length = ENVELOPE.unpack_from(message)
        label, data = message[ENVELOPE.size : ENVELOPE.size + length], message[ENVELOPE.size + length :]
        if self._hear(peer, flags, data):
            return
        if flags == WORKING:
            self._hear_of_work(origin, compiling=goal > 0)
        elif flags == WAITING:
            self._hear_of_wait(origin, one_line(data.decode(errors="replace")))
        elif flags > RAW | FOR_ANYONE or len(label) < length:
            raise Malformed("its envelope is damaged")
        elif origin == goal == -1:
            self._file(peer.name, flags, label, data)
        elif self.next_hop is None or not (0 <= origin < len(self.names) and 0 <= goal < len(self.names)):
            raise Malformed(f"it is from number {origin} to number {goal}, and there are no such agents")
        elif origin == self.me or (goal == self.me and self.names[origin] in self.links):
            raise Malformed(f"it claims to be passed on for agent {self.names[origin]}, who needs no go-between")
        elif goal == self.me:
            self._file(origin, flags, label, data)
        elif (onward := self._towards(goal)).stream.unconfirmed_bytes < BACKLOG_BYTES:
            onward.send(message)
        else:
            self._blame(peer, "sent more than can be passed on")
        if self._held > BACKLOG_BYTES:
            self._boxes.clear()
            self._held = 0
            self._blame(peer, f"sent so much that over {BACKLOG_BYTES:,} bytes were waiting")

    def _file(self, sender: Who, flags: int, label: bytes, data: bytes) -> None:
        key = None if flags & FOR_ANYONE else sender, label
        self._boxes[key].append((sender, Raw(data) if flags & RAW else data))
        self._held += len(label) + len(data) + _LETTER_BYTES

    def _towards(self, goal: int) -> Peer:
        assert self.next_hop is not None
        return self.links[self.names[self.next_hop(goal)]]

    def _tell(self, peers: Iterable[Peer], kind: int, data: bytes = b"", numbers: tuple[int, int] = (-1, -1)) -> None:
        for peer in peers:
            peer.send(ENVELOPE.pack(kind, *numbers, 0) + data)

    # Faults

    def _blame(self, peer: Peer, complaint: str) -> None:
        self._give_up(peer, Reason(Cause.FAILED, f"agent {peer.name} {complaint}"))

    def _watch(self) -> None:
        now = time.monotonic()
        self._next_beat = now + self._interval
        self.mesh.beat()
        if self.stop_request:
            self._stop(self.stop_request)
        for peer in self.mesh.peers.values():
            if peer.stream.met and not peer.gone and now > peer.heard + self.timeout:
                silence = f"died, hangs or is cut off: agent {self.name} heard nothing for {self.timeout:g} s"
                self._give_up(peer, Reason(Cause.FAILED, self._own_fault() or f"agent {peer.name} {silence}"))
        self._watch_team(now)
        if not self.stopped:
            self._watch_for_deadlock(now)
        self._watched = now

    def _hang(self, longest_step: float) -> Reason | None:
        if clock.now() <= self.checked_in + longest_step:
            return None
        return Reason(Cause.FAILED, f"agent {self.name} hangs: a step has taken over {longest_step:g} s")

    def _own_fault(self) -> str | None:
        """A cause at this agent for which neighbours would seem to be away."""
        return (
            f"agent {self.name} can open no more files; raise the limit with ulimit -n"
            if out_of_descriptors()
            else None
        )

    def _watch_for_deadlock(self, now: float) -> None:
        compiling, pieces = clock.compilation.since is not None, sum(p.stream.long_pieces for p in self.links.values())
        expects_more = not all(peer.stream.met for peer in self.links.values())
        if self._waiting_since > self._watched or pieces > self._long_pieces or expects_more:
            self._worked, self._long_pieces = now, pieces
            if compiling or now > self._signalled + self.timeout / 4:
                self._hear_of_work(min(self._signal + 1, 2**31 - 1), compiling, own=True)
        elif now > self._worked + 2 * self.timeout:
            self._hear_of_wait(self.step, self._own_wait())
            waits = "; ".join(text for _, text in self._waits)
            self._stop(Reason(Cause.FAILED, f"a message never came, and no agent is at work: {waits}"))
        elif now > self._worked + self.timeout:
            self._hear_of_wait(self.step, self._own_wait())
        elif now > max(self._waiting_since, self._shown_at) + 2 * self.timeout:
            self._shown_at = now
            _log.warning(one_line(f"{self._own_wait()}, while another agent says that it is at work"))
        self._pass_on_signal(compiling=False)  # to those that have turned up since

    def _own_wait(self) -> str:
        senders, label = self._awaited
        names = sorted(self.names[sender] if isinstance(sender, int) else sender for sender in senders or self.links)
        return f"agent {self.name} waits for {decode(label)[0]!r} from agent {' or '.join(names)}"

    def _hear_of_wait(self, step: int, text: str) -> None:
        """The earliest waits come nearest to the cause, since the later ones follow from them."""
        if (earliest := sorted({*self._waits, (step, text)})[:_WAITS_NAMED]) != self._waits:
            self._waits = earliest
            self._tell(self.links.values(), WAITING, text.encode(), (step % 2**31, -1))

    def _hear_of_work(self, signal: int, compiling: bool, own: bool = False) -> None:
        """While any agent compiles the others soon wait for it, so their clocks stand still like its own."""
        if signal <= self._signal:
            return
        if compiling and not own and self._excused < _LONGEST_COMPILING:
            pause = min(clock.now() - self._excused_at, 2 * self._interval, self.clock.elapsed)
            self.clock.started += pause
            self._excused_at, self._excused = clock.now(), self._excused + pause
        self._signal, self._waits = signal, []
        self._worked = self._signalled = time.monotonic()
        self._pass_on_signal(compiling)

    def _pass_on_signal(self, compiling: bool) -> None:
        for name, peer in self.links.items():
            if peer.stream.met and self._signal_sent.get(name, 0) < self._signal:
                self._signal_sent[name] = self._signal
                self._tell([peer], WORKING, numbers=(self._signal, compiling))


class RunClock(Clock):
    """Looking at it shows that the agent is not stuck, and ends a long step when the team stops."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher

    def check_in(self) -> None:
        self._dispatcher.checked_in = clock.now()
        if self._dispatcher.stopped:
            raise Ended

    def check(self) -> None:
        self.check_in()
        super().check()
