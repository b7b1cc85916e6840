"""Links that drop, agents that die, hang or are stopped, and messages that are no good."""

import contextlib
import math
import re
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import zmq
from teams import Relay, folders, members, one_answer, outcome, solve_all, started, together, until

from ringbound import Member, Problem, solve
from ringbound.agents.dask.connections import pickled
from ringbound.agents.network import dispatcher, limits, runtime, worker
from ringbound.agents.network.dispatcher import ENVELOPE, NOTICE, RAW
from ringbound.agents.network.ending import Cause
from ringbound.agents.network.folder import deal
from ringbound.agents.network.keys import public_key
from ringbound.agents.transport.wire import decode, encode
from ringbound.algorithms import registry
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.runtime import Progress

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
    bounds = {"iterations": 4}, {"time_limit": 100}, {"iterations": 9}
    results = together(
        *(
            lambda m=m, own=own: m.solve("max-sum", **own)
            for m, own in zip(members(PATH, tmp_path), bounds, strict=True)
        )
    )
    assert one_answer(PATH, results) and (results[1].iterations, results[1].stopped) == (4, "iteration limit")


def test_an_agent_that_is_stuck_is_named(tmp_path, meddling):
    meddling(lambda link: until(lambda: link.dispatcher.ending.decided))
    assert_ended_after_three(
        solve_all(members(TRIANGLE, tmp_path, timeout=1.5), "meddled", iterations=9), "agent b hangs"
    )


def notify(link, *notice):
    with link.dispatcher._lock:
        link.dispatcher._tell(link.dispatcher.links.values(), NOTICE, encode(notice))


def test_a_neighbour_that_claims_too_early_that_all_agree_is_named(tmp_path, meddling):
    meddling(lambda link: notify(link, math.inf, 3, int(Cause.AGREED), ""))
    a, _, c = solve_all(members(TRIANGLE, tmp_path, timeout=1.5), "meddled", iterations=9)
    assert (a.stopped, a.iterations, a.value) == (c.stopped, c.iterations, c.value) and a.stopped == "failed"
    assert a.notes[-1] == c.notes[-1] == "agent b left before the team had finished"


@pytest.mark.parametrize(
    "kind",
    [
        "election",
        "value",
        *(pytest.param(k, marks=pytest.mark.slow) for k in ("greeting", "numbers", "stop", "farewell")),
    ],
)
def test_a_message_that_is_left_out_is_named(kind, tmp_path, monkeypatch):
    """Agent b is the root's child, and leaves out all such messages to c. The others wait for c, or for b."""
    send = dispatcher.Dispatcher.send

    def forgetful(self, flags, label, letters):
        send(self, flags, label, [x for x in letters if (self.name, x[0], decode(label)[0]) != ("b", "c", kind)])

    monkeypatch.setattr(dispatcher.Dispatcher, "send", forgetful)
    *_, c = results = solve_all(members(PATH, tmp_path, timeout=0.8), "dsa", iterations=9)
    assert c.stopped == "failed" and f"agent c waits for {kind!r} from agent b" in c.notes[-1]
    assert kind == "farewell" or all(result.notes[-1] == c.notes[-1] for result in results)


def test_a_long_step_is_no_deadlock(tmp_path, meddling):
    def think(link):
        end = time.monotonic() + 2.5
        until(lambda: link.dispatcher.clock.check() or time.monotonic() > end)

    meddling(think)
    assert solve_all(members(PATH, tmp_path, timeout=0.8), "meddled", iterations=5)[2].stopped == "iteration limit"


def test_a_neighbour_that_ignores_the_ending_is_not_waited_for(tmp_path, meddling):
    def go_mute(link):
        link.dispatcher._hear_notice = link.dispatcher._stop = lambda *_: None
        team[0].stop()
        until(lambda: team[0]._session.settled and team[2]._session.settled)
        del link.dispatcher._hear_notice, link.dispatcher._stop

    meddling(go_mute)
    a, _, c = solve_all(team := members(TRIANGLE, tmp_path, timeout=0.8), "meddled", iterations=9)
    assert a.iterations == c.iterations == 3 and all("agent b does not answer" in r.notes[-1] for r in (a, c))


def test_a_neighbours_words_cannot_pass_for_a_result(tmp_path, meddling):
    meddling(lambda link: notify(link, math.inf, 3, int(Cause.FAILED), "oh\nstatus  optimal\r\u2028\x1b[2J"))
    a, *_ = solve_all(members(TRIANGLE, tmp_path, timeout=1.5), "meddled", iterations=9)
    assert a.notes[-1] == r"oh\nstatus  optimal\r\u2028\x1b[2J"


@pytest.mark.skipif(sys.platform != "linux", reason="it limits open files as Linux does")
@pytest.mark.parametrize(("hard", "words"), [(4096, "in vain"), (64, "needs 13. open files, and the limit is 64")])
def test_an_agent_with_many_neighbours_raises_its_limit_on_files_or_says_so(hard, words, tmp_path):
    star = Problem.from_tables([2] * 21, [([0, leaf], np.eye(2)) for leaf in range(1, 21)])
    code = f"import resource as r, ringbound.cli as c; r.setrlimit(r.RLIMIT_NOFILE, (64, {hard})); c.main()"
    command = [sys.executable, "-c", code, "agent", folders(star, tmp_path)[0], "--wait", "0.1"]
    assert re.search(words, subprocess.run(command, capture_output=True, text=True, timeout=100, check=False).stderr)


def test_an_agent_without_descriptors_does_not_blame_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatcher, "out_of_descriptors", lambda: True)
    assert "agent a can open no more files" in members(PATH, tmp_path)[0].solve("dsa").notes[-1]


def test_processes_ignore_the_working_folder_and_what_is_printed_at_start(tmp_path, monkeypatch, capfd):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text("print('a long banner', end='', flush=True)")
    (tmp_path / "random.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", str(tmp_path / "site"), *sys.path])
    result = solve(Problem.from_tables([2], [([0], [4, 3])]), "dpop", runtime="network")
    assert (result.status, result.value, *capfd.readouterr()) == ("optimal", 3, "", "a long banner")


def test_a_process_reads_no_input_while_it_runs_and_ends_with_its_parent():
    children, problem = runtime._Children(["0"]), Problem.from_tables([2], [([0], [4, 3])])

    def endless(net):
        yield Progress(note=sys.stdin.read() + "the input has ended")
        while True:
            net.clock.check()
            time.sleep(0.01)

    children._read = lambda *_: None
    with contextlib.closing(children):
        children.start([()])
        process = children._processes[0]
        with process.stdin:
            process.stdin.write(pickled((deal(problem)[0], "distributed", 15, endless, 0, False, None)))
        assert process.stdout.readline() == worker.START_MARK
        until(lambda: b"the input has ended" in worker.read_note(process.stdout))
        process.stdout.close()
        assert process.wait(60) == 0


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
            caller.linger, caller.curve_serverkey = 0, link.dispatcher.mesh.peers["a"].key
            caller.curve_publickey, caller.curve_secretkey = zmq.curve_keypair()
            caller.connect(f"tcp://{link.dispatcher.mesh.peers['a'].address}")
            caller.send(b"hello")
            until(lambda: "is no neighbour's" in caplog.text)

    meddling(intrude)
    assert solve_all(team, "meddled", iterations=6)[0].stopped == "iteration limit"


def test_frames_and_envelopes_that_are_no_good_are_dropped(tmp_path, meddling, caplog):
    def scribble(link):
        peer = link.dispatcher.mesh.peers["a"]
        with link.dispatcher._lock:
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
    meddling(lambda link: link.dispatcher.send(flags, encode(("value", "halo")), [("a", data)]))
    results = solve_all(members(TRIANGLE, tmp_path), "meddled", iterations=9)
    assert_ended_after_three(results, f"agent b sent a bad message: {words}")


@pytest.mark.skipif(sys.platform != "linux", reason="the count of bytes is Linux's")
def test_a_message_of_endless_parts_is_cut_off(tmp_path, meddling, caplog, monkeypatch):
    monkeypatch.setattr(limits, "UNTAKEN_BYTES", 2_000_000)
    team = members(TRIANGLE, tmp_path)

    def flood(link):
        """With b's key, but not b's software. The parts share one buffer, and would fill a gigabyte."""
        peer, secret, part = link.dispatcher.mesh.peers["a"], team[1].folder.secret, zmq.Frame(bytes(100_000))
        with link.dispatcher.resting(), zmq.Context() as context, context.socket(zmq.PUSH) as caller:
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
            link.dispatcher.send(RAW, b"echo", [("a", bytes(size))])
        mesh = team[0]._session._dispatcher.mesh
        until(lambda: link.dispatcher.mesh.peers["a"].stream.delivered)
        untaken.extend(mesh._intake.untaken().values())

    meddling(chat)
    solve_all(team := members(TRIANGLE, tmp_path, timeout=3), "meddled", iterations=4)
    assert len(untaken) == 4 and all(100 < size < 1000 for size in untaken), untaken


def test_messages_that_nobody_awaits_cannot_pile_up(tmp_path, meddling, monkeypatch):
    monkeypatch.setattr(dispatcher, "BACKLOG_BYTES", 1_000_000)
    meddling(lambda link: [link.send(0, "unasked", bytes(100_000), number) for number in range(20)])
    results = solve_all(members(TRIANGLE, tmp_path, timeout=2), "meddled", iterations=9)
    assert all(result.stopped == "failed" for result in results) and "agent b sent so much" in results[0].notes[-1]
