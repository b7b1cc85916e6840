"""What a long job is doing, on standard error."""

import math
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress

from ringbound.report.text import plain

_SECONDS_BETWEEN_LINES = 10
_QUIET_SECONDS = 2.0
_BAR_WIDTH = 30


@contextmanager
def status_line(*, at_once: bool = False) -> Iterator[Callable[[str], None]]:
    """A function that shows a few words: on a terminal in one live line, and elsewhere in a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
            task = progress.add_task("starting", total=None)
            yield lambda words: progress.update(task, description=plain(words))
        return
    shown = -math.inf if at_once else time.monotonic()

    def show(words: str) -> None:
        nonlocal shown
        if time.monotonic() > shown + _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            print(plain(words), file=sys.stderr)

    yield show


def follow(job: Generator[str, None, None]) -> bool:
    """Do a job that says what it is doing, and show that. Returns whether Ctrl-C ended it."""
    try:
        with status_line() as show, closing(job):
            for doing in job:
                show(doing)
    except KeyboardInterrupt:
        return True
    return False


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """A status line that shows how many steps are done, out of how many, and what is under way."""

    def bar(done: int, total: int) -> str:
        return f"[{'#' * (_BAR_WIDTH * done // total):-<{_BAR_WIDTH}}] {done / total:4.0%}"

    with status_line(at_once=True) as show:
        yield lambda done, total, words: show(f"{bar(done, total)} {words}")


@contextmanager
def status_if_long(job: str) -> Iterator[Callable[[str], None]]:
    """Show the job once it has taken a while, even if it never reports. It may add details through the function."""
    finished, details = threading.Event(), [""]

    def watch() -> None:
        if not finished.wait(_QUIET_SECONDS):
            with suppress(OSError), status_line(at_once=True) as show:
                while not finished.is_set():
                    show(f"{job}: {details[0]}" if details[0] else job)
                    finished.wait(0.2)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield lambda words: details.__setitem__(0, words)
    finally:
        finished.set()
        watcher.join()
