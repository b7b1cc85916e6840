"""Telling the user of compilation, and of the answer so far, which would otherwise wait unseen."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ringbound.engine.display import number, outwards

_SECONDS_BETWEEN = 5.0


class _Notices:
    def __init__(self) -> None:
        self._begun = self.compiled = 0
        self._told, self._answered = 0.0, False
        self._counter: Callable[[], None] | None = None
        self._best: tuple[float | None, float | None, str] | None = None

    def begun(self) -> None:
        self._begun += 1
        if self._begun == 1 or self._counter:
            self._tell("Compiling kernels. Each is compiled once, and outside the time limit.")

    def ended(self) -> None:
        self.compiled += 1
        if time.monotonic() > self._told + _SECONDS_BETWEEN:
            self._tell(f"Compiled {self.compiled} of the {self._begun} kernels needed so far.")

    def standing(self, best: tuple[float | None, float | None, str] | None) -> None:
        """The value, the bound and the direction of the run under way, if there is one."""
        self._best = best
        if best and not self._answered and self.compiled < self._begun:
            self._tell("Still compiling.")

    @contextmanager
    def redirected(self, counter: Callable[[int, int], None]) -> Iterator[None]:
        """Say nothing, and call `counter` with how many kernels have been compiled and begun in the block."""
        compiled, begun = self.compiled, self._begun
        self._counter = lambda: counter(self.compiled - compiled, self._begun - begun)
        try:
            yield
        finally:
            self._counter = None

    def _tell(self, words: str) -> None:
        if self._counter:
            self._counter()
            return
        value, bound, sense = self._best or (None, None, "")
        shown = {"value": number(value), "bound": outwards(bound, value, sense)}
        figures = ", ".join(f"{name} {figure}" for name, figure in shown.items() if figure != "-")
        logging.getLogger("ringbound").warning("%s", words + (f" Best so far: {figures}." if figures else ""))
        self._told, self._answered = time.monotonic(), self._answered or bool(figures)


notices = _Notices()
