"""Links that drop, agents that die, hang or are stopped, and messages that are no good."""

import contextlib
import re
import signal
import sys
import threading
import time

import numpy as np
import pytest
import zmq
from teams import Relay, folders, members, one_answer, outcome, solve_all, started, together, until

from ringbound import Member, Problem, solve
from ringbound.agents.network import intake, post
from ringbound.agents.network.keys import public_key
from ringbound.agents.network.post import ENVELOPE, RAW
from ringbound.agents.transport.wire import encode
from ringbound.algorithms import registry
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem.bounds import Bound

TABLES = np.random.default_rng(0).integers(0, 100, (3, 5, 5))
TRIANGLE = Problem.from_tables([5] * 3, zip([(0, 1), (1, 2), (0, 2)], TABLES, strict=True), names=["a", "b", "c"])
PATH = Problem.from_tables([5] * 3, zip([(0, 1), (1, 2)], TABLES, strict=False), names=["a", "b", "c"])
ENDLESS = "-a", "max-sum", "--time-limit", "100", "--timeout", "3"


@pytest.fixture
def meddling(monkeypatch):
    """Registers `meddled`: Max-Sum, in which agent b does something after the third iteration."""
    monkeypatch.setattr(registry, "_registered", registry.algorithms())

    def register(act):
        def meddled(net):
            for number, progress in enumerate(registry.find_algorithm("max-sum").function(net), 1):
                yield progress
                net.link.total("settled", 0, max)  # or a quick fault could end the team on the iteration before
                if number == 3 and net.part.me == 1:
                    act(net.link)
                total_cost(net, progress.assignment.copy())  # an exchange of values to meddle with

        registry.algorithm("meddled", "none")(meddled)

    return register


def assert_ended_after_three(results, words):
    one_answer(TRIANGLE, results)
    assert (results[0].stopped, results[0].iterations) == ("failed", 3)
    assert results[0].value == solve(TRIANGLE, "max-sum", iterations=3).value
    assert all(words in result.notes[-1] for result in results), results[0].notes


def test_links_that_are_slow_cut_or_silently_dead_change_nothing(tmp_path):
    paths = folders(TRIANGLE, tmp_path)
    with contextlib.closing(Relay(paths[1], paths, delay=0.001)) as relay:

        def trouble():
            for _ in range(2):
                until(lambda seen=relay.chunks: relay.chunks > seen + 60)
                relay.cut()
            until(lambda seen=relay.chunks: relay.chunks > seen + 40)
            relay.swallowing = True
            time.sleep(0.4)
            relay.swallowing = False

        team = [Member(path, timeout=4) for path in paths]
        results, failure = together(lambda: solve_all(team, "max-sum", iterations=80), trouble)
    expected = solve(TRIANGLE, "max-sum", iterations=80, runtime="agents")
    assert failure is None and relay.connections >= 7
    assert (one_answer(TRIANGLE, results), results[0].stopped) == (expected.assignment, "iteration limit")
    assert [point.value for point in results[0].history] == [point.value for point in expected.history]


@pytest.mark.parametrize(
    "number",
    [
        signal.SIGKILL,
        *(pytest.param(s, marks=pytest.mark.slow) for s in (signal.SIGSTOP, signal.SIGTERM, signal.SIGINT)),
    ],
)
def test_a_signal_at_one_process_ends_the_team(number, tmp_path):
    paths = folders(TRIANGLE, tmp_path)
    with contextlib.closing(Relay(paths[1], paths)) as relay, started(paths, *ENDLESS) as (victim, *others):
        until(lambda: relay.chunks > 300)
        victim.send_signal(number)
        codes, answers, errors = zip(*map(outcome, others), strict=True)
        assert len({(answer["iterations"], answer["value"]) for answer in answers}) == 1
        expected = solve(TRIANGLE, "max-sum", iterations=answers[0]["iterations"])
        assert answers[0]["value"] == expected.value
        assert answers[0]["assignment"] | answers[1]["assignment"] == {v: expected.assignment[v] for v in "bc"}
        if number in (signal.SIGKILL, signal.SIGSTOP):
            assert codes == (1, 1) and all("error: agent a died, hangs or is cut off" in error for error in errors)
        else:
            code, answer, _ = outcome(victim)
            assert (code, *codes, answer["stopped"]) == (128 + number, 0, 0, "interrupted")
            assert one_answer(TRIANGLE, [answer, *answers]) == expected.assignment


def test_one_member_stops_the_team(tmp_path):
    team, going = members(PATH, tmp_path), threading.Event()
    results, _ = together(
        lambda: solve_all(team, "max-sum", time_limit=100, watch=lambda _: going.set()),
        lambda: going.wait(60) and team[2].stop(),
    )
    assert one_answer(PATH, results) and results[0].stopped == "interrupted"
    assert results[0].notes[-1] == "Agent c stopped the team."


def test_the_first_limit_of_any_agent_stops_all(tmp_path):
    limits = {"iterations": 4}, {"time_limit": 100}, {"iterations": 9}
    results = together(
        *(
            lambda m=m, own=own: m.solve("max-sum", **own)
            for m, own in zip(members(PATH, tmp_path), limits, strict=True)
        )
    )
    assert one_answer(PATH, results) and (results[1].iterations, results[1].stopped) == (4, "iteration limit")


def test_an_agent_that_is_stuck_is_named(tmp_path, meddling):
    meddling(lambda link: until(lambda: link.office.ending.decided))
    assert_ended_after_three(
        solve_all(members(TRIANGLE, tmp_path, timeout=1.5), "meddled", iterations=9), "agent b hangs"
    )


def test_a_mistake_at_one_agent_is_named(tmp_path, meddling):
    meddling(lambda link: 1 / 0)
    assert_ended_after_three(solve_all(members(TRIANGLE, tmp_path), "meddled", iterations=9), "ZeroDivisionError")


def test_a_false_bound_is_withdrawn_everywhere(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())

    @registry.algorithm("boastful", "bound")
    def boastful(net):
        for bound, progress in zip([1, 2, 1000], registry.find_algorithm("max-sum").function(net), strict=False):
            yield progress._replace(bound=Bound(bound))

    results = solve_all(members(TRIANGLE, tmp_path), "boastful")
    assert one_answer(TRIANGLE, results) and (results[0].bound, results[0].stopped) == (None, "failed")


def test_agents_wait_and_show_for_whom(tmp_path, caplog):
    _, second, _ = members(PATH, tmp_path, wait=1.2)
    for result in together(Member(tmp_path / "a").solve, second.solve):
        assert (result.stopped, result.value) == ("failed", None) and "b waited 1.2 s in vain for c" in result.notes[-1]
    assert "agent b waits for c at 127.0.0.1:" in caplog.text


def test_a_stranger_is_refused(tmp_path, meddling, caplog):
    team = members(TRIANGLE, tmp_path)

    def intrude(link):
        with zmq.Context() as context, context.socket(zmq.PUSH) as caller:
            caller.linger, caller.curve_serverkey = 0, link.office.mesh.peers["a"].key
            caller.curve_publickey, caller.curve_secretkey = zmq.curve_keypair()
            caller.connect(f"tcp://{link.office.mesh.peers['a'].address}")
            caller.send(b"hello")
            until(lambda: "is no neighbour's" in caplog.text)

    meddling(intrude)
    assert solve_all(team, "meddled", iterations=6)[0].stopped == "iteration limit"


def test_frames_and_envelopes_that_are_no_good_are_dropped(tmp_path, meddling, caplog):
    def scribble(link):
        peer = link.office.mesh.peers["a"]
        with link.office._lock:
            for frame in (b"", b"RB\x07", bytes(40), bytes(70_000)):
                peer.socket.send(frame)
            for message in (b"x", ENVELOPE.pack(0, 1, 99, 0), ENVELOPE.pack(0, 2, 0, 0), ENVELOPE.pack(4, -1, -1, 0)):
                peer.send(message)
            peer.socket.send(bytes(1_000_000))
        until(lambda: "size limit" in caplog.text)

    meddling(scribble)
    results = solve_all(members(TRIANGLE, tmp_path), "meddled", iterations=6)
    assert one_answer(TRIANGLE, results) == solve(TRIANGLE, "max-sum", iterations=6).assignment
    assert results[0].stopped == "iteration limit"
    for words in ("70,000 bytes", "version 7", "no envelope", "no such agents", "needs no go-between"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("flags", "data", "words"),
    [
        (RAW, np.array([10**9]).tobytes(), "it holds a value outside its variable's domain"),
        (RAW, b"123", "its 'value' has the wrong length"),
        (0, b"\x0c\x05" * 4, "its 'value' has the wrong length"),
    ],
    ids=["range", "length", "payload"],
)
def test_a_bad_message_that_is_needed_ends_the_run(flags, data, words, tmp_path, meddling):
    meddling(lambda link: link.office.send(flags, encode(("value", "halo")), [("a", data)]))
    results = solve_all(members(TRIANGLE, tmp_path), "meddled", iterations=9)
    assert_ended_after_three(results, f"agent b sent a bad message: {words}")


@pytest.mark.skipif(sys.platform != "linux", reason="the count of bytes is Linux's")
def test_a_message_of_endless_parts_is_cut_off(tmp_path, meddling, caplog, monkeypatch):
    monkeypatch.setattr(intake, "UNTAKEN_BYTES", 2_000_000)
    team = members(TRIANGLE, tmp_path)

    def flood(link):
        """With b's key, but not b's software. The parts share one buffer, and would fill a gigabyte."""
        peer, secret, part = link.office.mesh.peers["a"], team[1].folder.secret, zmq.Frame(bytes(100_000))
        with link.office.resting(), zmq.Context() as context, context.socket(zmq.PUSH) as caller:
            caller.linger, caller.curve_serverkey = 0, peer.key
            caller.curve_publickey, caller.curve_secretkey = public_key(secret), secret
            caller.connect(f"tcp://{peer.address}")
            caller.send_multipart([part] * 10_000, copy=False)
            until(lambda: "refused" in caplog.text)

    meddling(flood)
    results = solve_all(team, "meddled", iterations=6)
    assert one_answer(TRIANGLE, results) == solve(TRIANGLE, "max-sum", iterations=6).assignment
    held = re.search(r"agent a refused a flood: ([\d,]+) bytes from 127.0.0.1", caplog.text)[1]
    assert int(held.replace(",", "")) < 500_000_000 and "refused a frame" not in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="the count of bytes is Linux's")
def test_honest_traffic_is_all_accounted_for(tmp_path, meddling):
    """On each of a's four connections nothing is left but the handshake, and a few frames on their way."""
    untaken = []

    def chat(link):
        for size in [*range(100, 300), 200_000] * 5:
            link.office.send(RAW, b"echo", [("a", bytes(size))])
        mesh = team[0]._session._post.mesh
        until(lambda: link.office.mesh.peers["a"].stream.delivered)
        untaken.extend(mesh._intake.untaken().values())

    meddling(chat)
    solve_all(team := members(TRIANGLE, tmp_path, timeout=3), "meddled", iterations=4)
    assert len(untaken) == 4 and all(100 < size < 1000 for size in untaken), untaken


def test_messages_that_nobody_awaits_cannot_pile_up(tmp_path, meddling, monkeypatch):
    monkeypatch.setattr(post, "BACKLOG_BYTES", 1_000_000)
    meddling(lambda link: [link.send(0, "unasked", bytes(100_000), number) for number in range(20)])
    results = solve_all(members(TRIANGLE, tmp_path, timeout=2), "meddled", iterations=9)
    assert all(result.stopped == "failed" for result in results) and "agent b sent so much" in results[0].notes[-1]
