"""Frames and payloads, without sockets."""

import contextlib
import random
import tracemalloc
from collections import deque

import numpy as np
import pytest

from ringbound import Factor
from ringbound.agents.network.ending import Cause, Ending, Reason
from ringbound.agents.network.frames import FRAME_BYTES, WINDOW_BYTES, FrameStream, OtherVersion, Oversized
from ringbound.agents.transport.messaging import Channel
from ringbound.agents.transport.wire import decode, encode
from ringbound.engine.patterns.received import Malformed

PAYLOAD = {
    "a": [1, -(2**70), 0.5, None, b"xy"],
    (1, 2): {frozenset({3})},
    4: (np.arange(6).reshape(2, 3), Channel("c", 1)),
}


def carry(sender, receiver, keep=lambda: True):
    frames, sender.outbox = sender.outbox, []
    return [message for frame in frames if keep() and (message := receiver.hear(frame)[1])]


def met(**options):
    one, other = FrameStream(b"11111111"), FrameStream(b"22222222", **options)
    one.beat()
    for _ in range(2):
        carry(one, other), carry(other, one)
    assert one.met and other.met
    return one, other


def damaged(data, source):
    data = bytearray(data)
    for _ in range(source.randint(1, 4)):
        at = source.randrange(len(data) + 1)
        data[at : at + source.choice([0, 1, 1, 1, 5, 999])] = source.choice(
            [source.randbytes(1), b"\xff" * 9, b"", bytes([source.randrange(16)])]
        )
    return bytes(data)


@pytest.mark.parametrize("seed", range(5))
def test_lost_frames_lose_and_repeat_nothing(seed):
    source, one, other = random.Random(seed), FrameStream(b"11111111"), FrameStream(b"22222222")
    messages = [source.randbytes(source.choice([1, 50, 50, FRAME_BYTES, 3 * FRAME_BYTES])) for _ in range(30)]
    unsent, arrived = messages[::-1], []
    while unsent or not one.delivered:
        if unsent:
            one.send(unsent.pop())
        one.beat(), other.beat()
        arrived += carry(one, other, lambda: source.random() < 0.8)
        carry(other, one, lambda: source.random() < 0.8)
    assert arrived == messages and one.unconfirmed_bytes == 0


@pytest.mark.parametrize("drops", [[20], [20, 21, 90, 200]])
def test_a_drop_on_a_slow_link_costs_one_copy_of_what_was_unconfirmed(drops):
    """The link carries one frame of the message in each tick, and both ends beat all the time."""
    (one, other), link, carried, arrived, message = met(), deque(), 0, None, bytes(8_000_000)
    one.send(message)
    for tick in range(10_000):
        one.beat(), other.beat()
        link += one.outbox
        one.outbox.clear()
        assert sum(map(len, link)) < 2.2 * WINDOW_BYTES
        while link:
            carried += len(frame := link.popleft())
            if tick not in drops:
                arrived = other.hear(frame)[1] or arrived
            if len(frame) > 100:
                break
        carry(other, one)
        if one.delivered and not link:
            break
    assert arrived == message and carried < len(message) + len(drops) * 1.1 * WINDOW_BYTES


def test_frames_of_another_run_count_for_nothing():
    one, _ = met()
    one.send(b"old")
    restarted = FrameStream(b"33333333")
    assert restarted.hear(one.outbox[-1]) == (False, None) and not restarted.met
    assert one.hear(restarted.outbox[-1]) == (False, None)


def test_a_frame_has_a_version_and_a_message_a_limit():
    one, other = met(limit=100_000)
    one.send(bytes(100_001))
    with pytest.raises(OtherVersion, match="version 1"):
        other.hear(b"RB\x01" + one.outbox[0][3:])
    with pytest.raises(Malformed, match="at most 65,536"):
        other.hear(one.outbox[0] + b"x")
    with pytest.raises(Oversized, match="100,001 bytes"):
        carry(one, other)


@pytest.mark.parametrize("trials", [5000, pytest.param(500_000, marks=pytest.mark.slow)])
def test_damaged_payloads_and_frames_are_read_or_refused(trials):
    source, samples = random.Random(0), [encode(PAYLOAD), encode([Factor([1, 2], np.eye(2)), np.zeros((0, 3))])]
    (one, other), refused = met(), 0
    one.send(samples[0])
    for _ in range(trials):
        try:
            decode(damaged(source.choice(samples), source), 1000)
        except Malformed:
            refused += 1
        with contextlib.suppress(Malformed):
            other.hear(damaged(one.outbox[0], source))
    assert trials / 2 < refused < trials


@pytest.mark.parametrize(
    "data",
    [
        b"\x0c\xff\xff\xff\xff\x7f",  # a list of 2^35 items
        b"\x0c\x01" * 100_000,  # lists within lists
        b"\x03" + b"\xff" * 1_000_000 + b"\x01",  # an endless number
        b"\x07\x00" + encode((2**40,)),  # an array without its entries
        b"\x07\x00" + encode((-1,)) + bytes(8),
        b"\x07\x00" + encode(("a" * 99, 2**30)),
        b"\x05\x09ab",  # text that is cut short
        encode([set()] * 10_000),
        encode(1) + b"!",
        b"\x80\x04cos\nsystem\n.",  # a pickle
        b"",
    ],
    ids=range(11),
)
def test_what_would_take_memory_or_run_is_refused(data):
    tracemalloc.start()
    try:
        with pytest.raises(Malformed):
            decode(data, 5000)
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", range(40))
def test_survivors_agree_on_the_iteration_whoever_dies_while_they_do(seed):
    """On a ring, which stays connected without one agent. Notices arrive in any order, but in order on each link."""
    source, count = random.Random(seed), 6
    agents, victim, life = [Ending() for _ in range(count)], source.randrange(count), source.randrange(25)
    links = {(a, b % count): [] for a in range(count) for b in (a - 1, a + 1)}
    present = [{b for a, b in links if a == me} for me in range(count)]
    for agent in agents:
        agent.agents, agent.settled = count, 8
    agents[source.randrange(count)].settled = 7

    def speak(me):
        for notice in agents[me].notices(map(str, present[me])):
            for other in present[me]:
                links[me, other].append(notice)

    agents[0].begin(Reason(Cause.INTERRUPTED))
    speak(0)
    for step in range(10_000):
        if step == life:
            for other in present[victim]:
                links[victim, other] = [*links[victim, other][: source.randrange(2)], None]
        if busy := [(a, b) for (a, b), queue in links.items() if queue and (b != victim or step < life)]:
            sender, me = source.choice(busy)
            if (notice := links[sender, me].pop(0)) is None:
                present[me].remove(sender)
                agents[me].begin(Reason(Cause.FAILED))
            else:
                agents[me].hear(str(sender), notice)
            speak(me)
        elif step > life:
            break
    survivors = [agent for me, agent in enumerate(agents) if me != victim]
    assert all(agent.decided for agent in survivors) and len({agent.settled for agent in survivors}) == 1
