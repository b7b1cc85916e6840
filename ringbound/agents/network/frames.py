"""Messages between two neighbours as numbered frames, so that a link which drops loses and repeats nothing.

Each side draws a *session* for a run, and trusts a frame only if it names that. So nothing is taken from an earlier
run, or from an agent that has been started anew. A frame without data is a *beat*: it is a sign of life, and its number
shows whether frames went missing.
"""

import struct
from collections import deque

from ringbound.engine.patterns.received import Malformed

VERSION = 1
FRAME_BYTES = 1 << 16
MESSAGE_BYTES = 1 << 29

# The mark, version, flags, sender's and receiver's session, this frame's number, and how many have been received.
HEADER = struct.Struct("<2sBB8s8sQQ")
MARK, NO_SESSION = b"RB", bytes(8)
DATA, MORE, RESEND, REDIAL = 1, 2, 4, 8
_START, _ROOM = MARK + bytes([VERSION]), FRAME_BYTES - HEADER.size


class OtherVersion(Malformed):
    """The frame is laid out by another version of Ringbound."""


class Oversized(Malformed):
    """The frames are in order, but their message is past the limit. It has been dropped."""


class Stream:
    """One end of the traffic with one neighbour. It has no socket, and leaves its frames in `outbox`."""

    def __init__(self, session: bytes, limit: int = MESSAGE_BYTES) -> None:
        self.outbox: list[bytes] = []
        self.met = self.asked_to_redial = False
        self.unconfirmed_bytes = 0
        self._mine, self._theirs, self._limit = session, NO_SESSION, limit
        self._unconfirmed = deque[tuple[int, bytes]]()
        self._sent = self._received = 0
        self._pieces, self._length = bytearray(), 0
        self._missing = False

    @property
    def delivered(self) -> bool:
        return not self._unconfirmed

    def send(self, message: bytes) -> None:
        self.unconfirmed_bytes += len(message)
        start = 0
        while len(message) - start > _ROOM:
            self._send_piece(DATA | MORE, message[start : (start := start + _ROOM)])
        self._send_piece(DATA, message[start:])

    def beat(self, deaf: bool = False) -> None:
        """If this end is `deaf`, it asks the other for a new connection."""
        self._frame(self._sent, RESEND * self._missing | REDIAL * deaf, b"")
        self._missing = False

    def hear(self, frame: bytes) -> tuple[bool, bytes | None]:
        """Whether the frame belongs to this run, and the message that it completes."""
        if frame[:3] != _START or not HEADER.size <= len(frame) <= FRAME_BYTES:
            if frame[:2] == MARK and len(frame) > 2 and frame[2] != VERSION:
                raise OtherVersion(f"its frames have version {frame[2]}, and this agent's have version {VERSION}")
            raise Malformed(f"it has {len(frame):,} bytes, and is no frame of at most {FRAME_BYTES:,}")
        _, _, flags, theirs, mine, number, confirmed = HEADER.unpack_from(frame)
        if flags >= 2 * REDIAL or flags & DATA != (len(frame) > HEADER.size):
            raise Malformed("its flags do not fit its content")
        if not self.met:
            self._meet(theirs, mine)
        if theirs != self._theirs or mine != self._mine:
            return False, None
        if confirmed > self._sent:
            raise Malformed("it confirms frames that were never sent")
        while len(self._unconfirmed) > self._sent - confirmed:
            self.unconfirmed_bytes -= len(self._unconfirmed.popleft()[1])
        if flags & RESEND:
            self._resend()
        if flags & REDIAL:
            self.asked_to_redial = True
        if number > self._received:
            self._missing = True
        elif number == self._received and flags & DATA:
            self._received, self._missing = number + 1, False
            piece = frame[HEADER.size :]
            return True, self._join(piece, bool(flags & MORE)) if flags & MORE or self._length else piece
        return True, None

    def _send_piece(self, flags: int, data: bytes) -> None:
        self._unconfirmed.append((flags, data))
        if self.met:
            self._frame(self._sent, flags, data)
        self._sent += 1

    def _meet(self, theirs: bytes, mine: bytes) -> None:
        self.met = mine == self._mine
        if self.met or theirs != self._theirs:
            self._theirs = theirs
            self._resend()
            self.beat()

    def _join(self, piece: bytes, more: bool) -> bytes | None:
        self._length += len(piece)
        if self._length <= self._limit:
            self._pieces += piece
        if more:
            return None
        message, length, self._pieces, self._length = bytes(self._pieces), self._length, bytearray(), 0
        if length > self._limit:
            raise Oversized(f"it has {length:,} bytes, and the limit is {self._limit:,}")
        return message

    def _resend(self) -> None:
        for number, piece in enumerate(self._unconfirmed if self.met else (), self._sent - len(self._unconfirmed)):
            self._frame(number, *piece)

    def _frame(self, number: int, flags: int, data: bytes) -> None:
        self.outbox.append(HEADER.pack(MARK, VERSION, flags, self._mine, self._theirs, number, self._received) + data)
