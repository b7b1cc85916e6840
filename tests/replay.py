"""Tape what each simulated agent sends, gets and yields, and then run one agent alone on what its tape says it got."""

import copy
import itertools
from collections import deque
from contextlib import closing, suppress
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from ringbound.agents.simulator.link import SimulatedLink
from ringbound.agents.simulator.runtime import Simulator
from ringbound.agents.transport.messaging import Messenger
from ringbound.agents.transport.splitting import agents_of, own_share, split
from ringbound.agents.transport.wire import encode
from ringbound.engine.clock import Clock
from ringbound.engine.network import Network
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Settings


class Diverged(AssertionError):
    """An agent that has the same tables and gets the same messages does something else."""


class _TapeEnded(Exception):
    pass


class _Watched(SimulatedLink):
    """Tells `does` of all that goes out, and asks `gets` for all that comes in. `live` is the real operation."""

    def send(self, host, kind, payload, tag=None):
        self.does(("send", host, kind, tag, encode(payload)), super().send, host, kind, payload, tag)

    def post(self, host, channel, payload):
        self.does(("post", host, channel, encode(payload)), super().post, host, channel, payload)

    def emit(self, host, kind, payload):
        self.does(("emit", host, kind, encode(payload)), super().emit, host, kind, payload)

    def set_timer(self, delay, tag):
        self.does(("timer", delay, tag), super().set_timer, delay, tag)

    def receive(self, host, kind, tag=None):
        return self.gets(("receive", host, kind, tag), super().receive, host, kind, tag)

    def take(self, channel):
        return self.gets(("take", channel), super().take, channel)

    def exchange(self, kind, array, halo):
        plan, exchange = self._prepare(kind, array, halo), super().exchange

        def live():
            exchange(kind, array, halo)
            return array[plan.incoming]

        array[plan.incoming] = self.gets(("exchange", kind, array[plan.outgoing].tobytes()), live)

    take_until = Messenger.take_until

    def swap_bytes(self, kind, neighbours, payloads):
        return self.gets(("swap", kind, neighbours, payloads), super().swap_bytes, kind, neighbours, payloads)

    def exchange_in_step(self, kind, arrays, halos):
        if self._world.plain_delay is None:
            return False
        exchange, pairs = super().exchange_in_step, list(zip(arrays, halos, strict=True))
        sent = [(host, array[positions].tobytes()) for array, halo in pairs for host, positions in halo.outgoing]
        places = [(array, positions) for array, halo in pairs for _, positions in halo.incoming]

        def live():
            exchange(kind, arrays, halos)
            return [array[positions] for array, positions in places]

        for (array, positions), heard in zip(places, self.gets(("in step", kind, sent), live), strict=True):
            array[positions] = heard
        return True

    def yields(self, part, progress):
        share = own_share(part, progress)
        values = None if share.assignment is None else np.asarray(share.assignment).tolist()
        self.does(("yield", values, share.cost, share.bound and replace(share.bound, proof=None)), lambda: None)


class _Taping(_Watched):
    def __init__(self, world, *details):
        super().__init__(world, *details)
        self.details, self.tape = details, []

    def does(self, deed, live, *arguments):
        self.tape.append((deed, None))
        live(*arguments)

    def gets(self, deed, live, *arguments):
        answer = live(*arguments)
        self.tape.append((deed, copy.deepcopy(answer)))
        return answer

    def handle(self, agent, observe, reliable):
        def taped(name, handler):
            def call(*arguments):
                self.tape.append((("call", name), (self.time, copy.deepcopy(arguments))))
                handler(*arguments)

            return call

        for name in ("on_start", "on_message", "on_timer"):
            setattr(agent, name, taped(name, getattr(agent, name)))
        super().handle(agent, observe, reliable)


class _Replaying(_Watched):
    def __init__(self, taped):
        nobody = copy.copy(taped._world)
        nobody.links = [SimulatedLink(None, *link.details) for link in nobody.links]
        super().__init__(nobody, *taped.details)
        self.left = deque(taped.tape)

    def gets(self, deed, *_):
        if not self.left:
            raise _TapeEnded
        expected, answer = self.left.popleft()
        if deed != expected:
            raise Diverged(f"alone, agent {self.me} does {deed} in place of {expected}")
        return copy.deepcopy(answer)

    does = gets

    def handle(self, agent, observe, reliable):
        while self.left and self.left[0][0][0] == "call":
            (_, name), (self.time, arguments) = self.left.popleft()
            getattr(agent, name)(*copy.deepcopy(arguments))


def taped(problem, program, steps, look=lambda links: None):
    """Every agent's link, with its `tape`, `net` and `running` program. `look` sees them after each step."""
    links = {}

    def watched(net):
        links[net.part.me] = link = net.link
        link.net, link.running = net, program(net)
        for progress in link.running:
            link.yields(net.part, progress)
            yield progress

    with (
        patch("ringbound.agents.simulator.link.SimulatedLink", _Taping),
        closing(Simulator()(problem, watched, Settings(Clock()))) as run,
    ):
        for _ in itertools.islice(run, steps):
            look(links)
    return links


def replay(problem, program, taped_link):
    """Run the tape's agent on its part of `problem`, with no other agent alive. It must do all that the tape says."""
    link = _Replaying(taped_link)
    part = list(split(Part.whole(problem), agents_of(problem)[1]))[link.me]
    with suppress(_TapeEnded):
        with link.setting_up():
            link.router.join_tree()
        for progress in program(Network(part, link, Clock())):
            link.yields(part, progress)
    if link.left:
        raise Diverged(f"alone, agent {link.me} ends before {link.left[0][0]}")
