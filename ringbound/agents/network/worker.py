"""One of the processes that `Processes` starts. It reads orders on standard input, and reports on standard output."""

import contextlib
import itertools
import logging
import math
import os
import sys
import threading
import time
from typing import Any, BinaryIO

from ringbound.agents.dask.connections import pickled, unpickled
from ringbound.agents.network.events import EventLink
from ringbound.agents.network.meeting import assemble, meet
from ringbound.agents.network.session import Session, compiling_if_large
from ringbound.agents.transport.splitting import own_share
from ringbound.engine.clock import compilation
from ringbound.engine.network import Network
from ringbound.engine.runtime import Progress
from ringbound.errors import UsageError

TICK_SECONDS = 0.1
START_MARK = b"\0ringbound worker\0\n"  # what comes before it was printed while Python started
_EMPTY_NOTE = bytes(8)


def write_note(pipe: BinaryIO, *note: Any) -> None:
    """Notes pass between a process and its own children, and never over the network."""
    data = pickled(note)
    pipe.write(len(data).to_bytes(8) + data)
    pipe.flush()


def read_note(pipe: BinaryIO) -> bytes | None:
    """None when the pipe has closed. Notes of length 0 are passed over."""
    while (header := pipe.read(8)) == _EMPTY_NOTE:
        pass
    length = int.from_bytes(header)
    return data if len(header) == 8 and len(data := pipe.read(length)) == length else None


def main() -> None:
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # for whatever an algorithm prints
    reports.write(START_MARK)
    reports.flush()
    logging.getLogger("ringbound").setLevel(logging.ERROR)
    if not (orders := sys.stdin.buffer.read()):
        return
    threading.Thread(target=_keep_in_touch, args=(reports,), daemon=True).start()
    folder, planning, timeout, program, seed, certify, semiring = unpickled(orders)

    def work(link: EventLink) -> None:
        def report(progress: Progress) -> None:
            with link.dispatcher.resting():
                write_note(reports, "progress", own_share(part, progress), link.messages, link.bytes)

        meet(link, folder, {})
        part, link.report = assemble(link, folder.local, semiring).part, report
        write_note(reports, "ready", part.own_ids)
        for progress in program(Network(part, link, link.dispatcher.clock, seed, 1, certify)):
            report(progress)

    session = Session(folder, planning, timeout, math.inf)
    with compiling_if_large(folder), contextlib.suppress(BrokenPipeError):
        try:
            reason = session.run(work)
        except UsageError as error:  # as when its port has been taken
            write_note(reports, "error", error)
        else:
            write_note(reports, "end", reason)


def _keep_in_touch(reports: BinaryIO) -> None:
    """Tell the parent of compiling, and end when it has gone, which a failed write shows.

    Waiting on standard input would show that too, but on Windows it blocks libraries that are being loaded.
    """
    with contextlib.suppress(OSError):
        for tick in itertools.count():
            time.sleep(TICK_SECONDS)
            if compilation.since is not None:
                write_note(reports, "compiling")
            elif tick % 5 == 0:
                reports.write(_EMPTY_NOTE)
                reports.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
