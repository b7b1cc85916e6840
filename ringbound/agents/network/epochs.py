"""The dispatcher of a live agent, which runs one *epoch* after another over connections that stay open.

An epoch is an ordinary run among the agents that can reach each other. Any event ends it, and whoever sees the event
starts a higher one. An agent that joins an epoch says so on each of its links before it sends anything else. Links keep
their order, so a message belongs to the epoch that its link last announced. Those of older epochs are dropped.
"""

import logging
import math
import secrets
import time
from collections.abc import Mapping
from typing import NamedTuple

from ringbound.agents.network.dispatcher import EPOCH, HELLO, NOTICE, Dispatcher
from ringbound.agents.network.ending import Reason, one_line
from ringbound.agents.network.folder import Folder
from ringbound.agents.network.meeting import Greeting, differences, with_objective
from ringbound.agents.network.mesh import Peer
from ringbound.agents.transport.wire import decode, encode
from ringbound.engine.patterns.received import Malformed
from ringbound.errors import UsageError

_EVENTS_AS_ONE = 0.05  # seconds
_FIRST_RETRY, _LONGEST_RETRY = 1.0, 60.0
_LONGEST_GOODBYE = 1.0
_log = logging.getLogger("ringbound")


class Epoch(NamedTuple):
    """The highest wins. One that follows a `failure` only prices the plan, so that all rest on the same answer."""

    counter: int
    starter: str
    nonce: bytes
    failure: str


class LiveDispatcher(Dispatcher):
    """A link is *up* while the neighbour is heard, and has the same `terms` and objective.

    The first epoch waits up to `wait` seconds for all links. Its counter is above `counter`.
    """

    def __init__(self, folder: Folder, terms: Mapping[str, str], counter: int, timeout: float, wait: float) -> None:
        super().__init__(folder, timeout)
        self.epoch: Epoch | None = None
        self.latest = folder  # any thread may replace it, or set `leaving`
        self.leaving, self.stopped = False, True
        self._folder, self._terms, self._counter = folder, terms, counter
        self._greetings, self._announced = dict[str, Greeting](), dict[str, Epoch]()
        self._up: dict[str, Peer] = {}
        self._begun = self._over = True  # the present epoch
        self._due, self._failure, self._retry = time.monotonic() + wait * bool(folder.neighbours), "", _FIRST_RETRY
        self._is_mute, self._longest_step, self.checked_in = False, timeout, math.inf
        for peer in self.mesh.peers.values():
            self._greet(peer)
        self._background.start()

    def next_epoch(self, failure: Reason | None) -> tuple[Epoch, Folder] | None:
        """Rest until there is a new epoch, and give it with the folder that holds in it. None when the agent leaves."""
        with self._lock:
            if failure:
                self._stop(failure)
            elif not self.stopped and self.epoch and not self.epoch.failure:
                self._retry = _FIRST_RETRY
            self.stopped, self.checked_in = True, math.inf
            while (self._begun or self._over) and not self.leaving:
                self._pump(wait=True)
            if self.leaving:
                return None
            assert self.epoch is not None
            self._begun, self.stopped, self.step, self.next_hop = True, False, 0, None
            self.clock.check_in()
            return self.epoch, self._folder

    def close(self) -> None:
        """Say goodbye first, so that the others need not wait for the timeout."""
        with self._lock:
            self.leaving, end = True, time.monotonic() + _LONGEST_GOODBYE
            self._tell(met := [peer for peer in self.mesh.peers.values() if peer.stream.met], NOTICE)
            while time.monotonic() < end and not all(peer.gone or peer.stream.delivered for peer in met):
                self._pump(wait=True)
        super().close()

    def _pump(self, wait: bool) -> None:
        super()._pump(wait)
        if self.leaving:
            self.stopped = True
            return
        if self.latest is not self._folder:
            self._change_to(self.latest)
        if time.monotonic() >= self._due:
            self._join(Epoch(self._counter + 1, self.name, secrets.token_bytes(8), self._failure), own=True)

    def _take_over(self) -> None:
        """An agent that hangs falls silent, so that the others go on without it.

        If it comes back, the step was only long. It then gets more time, or it would drop out of every epoch.
        """
        hang = self._hang(self._longest_step)
        if hang and not self._is_mute:
            _log.warning(hang.text)
        elif self._is_mute and not hang:
            self._longest_step *= 4
        self._is_mute = hang is not None
        if not hang:
            self._pump(wait=False)

    # Epochs

    def _end_epoch(self, delay: float = _EVENTS_AS_ONE, failure: str = "") -> None:
        self.stopped = self._over = True
        self._due, self._failure = min(self._due, time.monotonic() + delay), failure

    def _stop(self, reason: Reason) -> None:
        if self._over or not self._begun or self.epoch is None:  # a later event has overtaken the failure
            return
        self._end_epoch(self._back_off() if self.epoch.failure else 0, one_line(reason.text))

    def _back_off(self) -> float:
        delay, self._retry = self._retry, min(2 * self._retry, _LONGEST_RETRY)
        return delay

    def _join(self, epoch: Epoch, own: bool = False) -> None:
        self.stopped, self._begun, self._over = True, False, False
        self.epoch, self._counter, self._failure = epoch, max(self._counter, epoch.counter), ""
        self._due = time.monotonic() + self._back_off() if own and epoch.failure else math.inf
        self._reset(dict(self._up))
        self._tell(self._up.values(), EPOCH, encode(tuple(epoch)))

    def _hear(self, peer: Peer, kind: int, data: bytes) -> bool:
        if kind == NOTICE:
            peer.stream.beat()  # so that it need not wait to leave
            peer.flush()
            self._drop(peer, f"agent {peer.name} " + ("is not live" if data else "has left"))
        elif kind == HELLO:
            self._hear_greeting(peer, decode(data, 1000))
        elif kind == EPOCH:
            self._hear_epoch(peer, decode(data, 4))
        else:
            return self._over or peer.name not in self._up or self._announced.get(peer.name) != self.epoch
        return True

    def _hear_epoch(self, peer: Peer, fields: object) -> None:
        match fields:
            case int(counter), str(starter), bytes(nonce), str(failure):
                epoch = self._announced[peer.name] = Epoch(counter, starter, nonce, one_line(failure))
            case _:
                raise Malformed("it names no epoch")
        if peer.name in self._up and (self.epoch is None or epoch > self.epoch) and not self.leaving:
            self._join(epoch)

    # Links

    def _greeting(self, receiver: str) -> Greeting:
        return Greeting(self.name, receiver, with_objective(self._terms, self._folder.problem), {}, {})

    def _greet(self, peer: Peer) -> None:
        self._tell([peer], HELLO, encode(self._greeting(peer.name)[:3]))

    def _hear_greeting(self, peer: Peer, fields: object) -> None:
        match fields:
            case str(sender), str(receiver), dict(terms):
                self._greetings[peer.name] = Greeting(sender, receiver, terms, {}, {})
                self._review(peer)
            case _:
                raise Malformed("it is no greeting")

    def _review(self, peer: Peer) -> None:
        """Bring a link up or down, by the neighbour's latest greeting."""
        was_up, theirs = self._up.pop(peer.name, None) is not None, self._greetings.get(peer.name)
        if theirs and (difference := next(differences(self._greeting(peer.name), theirs), None)):
            self.mesh.log(f"counts agent {peer.name} as absent", f"they differ in {difference}")
        elif theirs:
            self._up[peer.name] = peer
        if was_up != (peer.name in self._up) and (self.epoch or len(self._up) == len(self.mesh.peers)):
            self._end_epoch()

    def _give_up(self, peer: Peer, reason: Reason) -> None:
        self._drop(peer, reason.text)

    def _drop(self, peer: Peer, why: str) -> None:
        if self.leaving:
            peer.gone = True
            return
        if peer.name in self._up:
            _log.warning(one_line(why))
        else:
            self.mesh.log(f"has no link to agent {peer.name}", why)
        self._forget(peer)
        peer.new_session()
        self._greet(peer)

    def _forget(self, peer: Peer) -> None:
        self._greetings.pop(peer.name, None)
        self._announced.pop(peer.name, None)
        self._review(peer)

    def _watch_team(self, now: float) -> None:
        for peer in self.mesh.peers.values():
            if peer.stream.met and peer.heard_in_other_session > peer.heard + 2 * self._interval:
                self._drop(peer, f"agent {peer.name} has started anew, or has given up agent {self.name}")
        if len(self._up) < len(self.mesh.peers) and (fault := self._own_fault()):
            self.mesh.log("may be unreachable", fault)

    def _change_to(self, folder: Folder) -> None:
        self._folder, self._retry = folder, _FIRST_RETRY
        for peer in list(self.mesh.peers.values()):
            if peer.name not in folder.neighbours or folder.neighbours[peer.name][:2] != (peer.address, peer.key):
                self._tell([peer], NOTICE)
                self._forget(peer)
                self.mesh.remove(peer)
        for name, neighbour in folder.neighbours.items():
            try:
                peer = self.mesh.peers.get(name) or self.mesh.add(name, neighbour)
            except UsageError as error:
                _log.warning(str(error))
                continue
            self._greet(peer)  # the objective may have changed
            self._review(peer)
        self._end_epoch()
