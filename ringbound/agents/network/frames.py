"""Messages between two neighbours as numbered frames, so that a link which drops loses and repeats nothing.

Each side draws a *session* for a run, and trusts a frame only if it names that. So nothing is taken from an earlier
run, or from an agent that has been started anew. A frame without data is a *beat*: it is a sign of life, and its number
shows whether frames went missing.

After a loss the sender goes back to the first unconfirmed frame. Each time is a new *attempt*, which frames carry and
a request to go back names. So the frames that were on their way already cannot cause another copy.
"""

import struct
from collections import deque

from ringbound.engine.patterns.received import Malformed

VERSION = 2
FRAME_BYTES = 1 << 16
MESSAGE_BYTES = 1 << 29
WINDOW_FRAMES, WINDOW_BYTES = 512, 1 << 21  # the most that is on its way and unconfirmed

# The mark, version, flags, sender's and receiver's session, this frame's number, how many have been received, this
# frame's attempt, and the receiver's attempt in which frames went missing.
HEADER = struct.Struct("<2sBB8s8sQQHH")
MARK, NO_SESSION = b"RB", bytes(8)
DATA, MORE, RESEND, REDIAL = 1, 2, 4, 8
_START, _ROOM = MARK + bytes([VERSION]), FRAME_BYTES - HEADER.size


class OtherVersion(Malformed):
    """The frame is laid out by another version of Ringbound."""


class Oversized(Malformed):
    """The frames are in order, but their message is past the limit. It has been dropped."""


class FrameStream:
    """One end of the traffic with one neighbour. It has no socket, and leaves its frames in `outbox`."""

    def __init__(self, session: bytes, limit: int = MESSAGE_BYTES) -> None:
        self.outbox: list[bytes] = []
        self.met = self.asked_to_redial = False
        self.unconfirmed_bytes = self.long_pieces = 0  # the second counts full frames of long messages received
        self._mine, self._theirs, self._limit = session, NO_SESSION, limit
        self._unsent, self._in_flight = deque[tuple[int, bytes]](), deque[tuple[int, bytes]]()
        self._sent = self._received = self._bytes_in_flight = self._attempt = 0
        self._frames_to_confirm = self._bytes_to_confirm = 0
        self._pieces, self._length = bytearray(), 0
        self._gap_in: int | None = None  # the neighbour's attempt

    @property
    def delivered(self) -> bool:
        return not (self._in_flight or self._unsent)

    def send(self, message: bytes) -> None:
        self.unconfirmed_bytes += len(message)
        start = 0
        while len(message) - start > _ROOM:
            self._unsent.append((DATA | MORE, message[start : (start := start + _ROOM)]))
        self._unsent.append((DATA, message[start:]))
        self._fill_window()

    def beat(self, deaf: bool = False) -> None:
        """If this end is `deaf`, it asks the other for a new connection."""
        self._frame(self._sent, RESEND * (self._gap_in is not None) | REDIAL * deaf, b"")

    def hear(self, frame: bytes) -> tuple[bool, bytes | None]:
        """Whether the frame belongs to this run, and the message that it completes."""
        if frame[:3] != _START or not HEADER.size <= len(frame) <= FRAME_BYTES:
            if frame[:2] == MARK and len(frame) > 2 and frame[2] != VERSION:
                raise OtherVersion(f"its frames have version {frame[2]}, and this agent's have version {VERSION}")
            raise Malformed(f"it has {len(frame):,} bytes, and is no frame of at most {FRAME_BYTES:,}")
        _, _, flags, theirs, mine, number, confirmed, attempt, gap_in = HEADER.unpack_from(frame)
        if flags >= 2 * REDIAL or flags & DATA != (len(frame) > HEADER.size):
            raise Malformed("its flags do not fit its content")
        if not self.met:
            self._meet(theirs, mine)
        if theirs != self._theirs or mine != self._mine:
            return False, None
        if confirmed > self._sent:
            raise Malformed("it confirms frames that were never sent")
        while len(self._in_flight) > self._sent - confirmed:
            size = len(self._in_flight.popleft()[1])
            self.unconfirmed_bytes -= size
            self._bytes_in_flight -= size
        if flags & RESEND and gap_in == self._attempt:
            self._go_back()
        if self._unsent:
            self._fill_window()
        if flags & REDIAL:
            self.asked_to_redial = True
        if number > self._received and self._gap_in != attempt:
            self._gap_in = attempt
            self.beat()
        elif number == self._received and flags & DATA:
            return True, self._accept(frame[HEADER.size :], bool(flags & MORE))
        return True, None

    def _accept(self, piece: bytes, more: bool) -> bytes | None:
        self._received, self._gap_in = self._received + 1, None
        self._frames_to_confirm += 1
        self._bytes_to_confirm += len(piece)
        if 4 * self._frames_to_confirm >= WINDOW_FRAMES or 4 * self._bytes_to_confirm >= WINDOW_BYTES:
            self.beat()
        return self._join(piece, more) if more or self._length else piece

    def _fill_window(self) -> None:
        while (
            self._unsent and self.met and len(self._in_flight) < WINDOW_FRAMES and self._bytes_in_flight < WINDOW_BYTES
        ):
            self._in_flight.append(piece := self._unsent.popleft())
            self._frame(self._sent, *piece)
            self._sent += 1
            self._bytes_in_flight += len(piece[1])

    def _go_back(self) -> None:
        self._attempt = (self._attempt + 1) % 2**16
        for number, piece in enumerate(self._in_flight, self._sent - len(self._in_flight)):
            self._frame(number, *piece)

    def _meet(self, theirs: bytes, mine: bytes) -> None:
        self.met = mine == self._mine
        if self.met or theirs != self._theirs:
            self._theirs = theirs
            self.beat()

    def _join(self, piece: bytes, more: bool) -> bytes | None:
        self._length += len(piece)
        if self._length <= self._limit:
            self._pieces += piece
            self.long_pieces += len(piece) == _ROOM
        if more:
            return None
        message, length, self._pieces, self._length = bytes(self._pieces), self._length, bytearray(), 0
        if length > self._limit:
            raise Oversized(f"it has {length:,} bytes, and the limit is {self._limit:,}")
        return message

    def _frame(self, number: int, flags: int, data: bytes) -> None:
        sessions, attempts = (self._mine, self._theirs), (self._attempt, self._gap_in or 0)
        self.outbox.append(HEADER.pack(MARK, VERSION, flags, *sessions, number, self._received, *attempts) + data)
        self._frames_to_confirm = self._bytes_to_confirm = 0
