"""Every algorithm is sent damaged copies of the messages that it really gets, and may only refuse them or go on.

One agent runs alone on a tape of its letters. Its kernels run as Python, on arrays that refuse a negative index, so
whatever would be a stray read in machine code is an exception inside a kernel.
"""

import contextlib
import copy
import functools
import math
import random
import resource
import signal
import sys
from collections import defaultdict, deque
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from teams import ON_AGENTS, WITH_HANDLERS, members, shared_out, solve_all
from wide_cases import twins

from ringbound import Problem, UsageError
from ringbound.agents.network import session
from ringbound.agents.network.dispatcher import Dispatcher
from ringbound.agents.network.ending import Ended, Ending
from ringbound.agents.transport.wire import decode, encode
from ringbound.engine.clock import Clock
from ringbound.engine.jit.kernel import Kernel
from ringbound.errors import TooLargeError

SIZES, SCOPES = [2, 3, 2, 3, 2], [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4), (1, 3), (0, 2, 3), (2,)]
SOURCE = np.random.default_rng(0)
TABLES = Problem.from_tables(SIZES, [(s, SOURCE.integers(0, 20, [SIZES[v] for v in s])) for s in SCOPES])
NUMBERS = [-1, -1, -2, 0, 1, 2, 3, 5, 99, 10**8, 2**31, 2**40, 2**62, -(2**62)]
WRAPPING = {"lowest_free_colour"}  # it means -1 as Python does, on an array that has bounds
FLOATS = [math.nan, math.inf, -math.inf, 1e308, 0.5]
MOST_BYTES, MOST_SECONDS = 500_000_000, 3
MEETING = {"greeting", "election", "places", "numbers", "tree", "units", "hidden", "rounding"}
MEETING |= {"start", "stop", "price", "farewell"}

CASES = [(name, {}, TABLES) for name in ON_AGENTS]
CASES += [("gdl", {"planning": "central"}, TABLES), ("mb-dpop", {"parameters": {"k": 1}}, TABLES)]
CASES += [("dimctef", {"parameters": {"codec": codec}}, TABLES) for codec in ("raw", "ppmd")]
CASES += [(name, {}, twins(4, owners=True)[0]) for name in ("kopt", "qr+")]


def damaged(value, source):
    """The value with one thing changed, somewhere inside."""
    if source.random() < 0.04:
        return source.choice([None, "x", [], {}, b"", 2**70, np.zeros((2, 2)), *FLOATS])
    if isinstance(value, bytes):
        kind = source.choice(["u1", "i8", "f8"]) if len(value) % 8 == 0 else "u1"
        return damaged_array(np.frombuffer(value, kind).copy(), source).tobytes()
    if isinstance(value, np.ndarray):
        return damaged_array(value, source)
    if isinstance(value, tuple | list | set | dict) and value:
        items = list(value.items() if isinstance(value, dict) else value)
        at, plain = source.randrange(len(items)), not hasattr(value, "_fields")
        if plain and source.random() < 0.1:
            items[at : at + 1] = source.choice([[], [items[at]] * 2])
        else:
            items[at] = damaged(items[at], source)
        return type(value)(items) if plain else type(value)(*items)
    return source.choice(NUMBERS + FLOATS * 3 * isinstance(value, float))


def damaged_array(array, source):
    if array.size and source.random() < 0.7:
        number = source.choice(NUMBERS + FLOATS * 2 * (array.dtype.kind == "f"))
        array.flat[source.randrange(array.size)] = np.array(number).astype(array.dtype)
        return array
    flat, other_type = array.ravel(), source.choice(["f8", "f4", "i8", "i4", "u8", "?"])
    return source.choice([flat[:-1], flat[:0], np.tile(flat, 2), flat[::-1], array[None], array.astype(other_type)])


class Tape:
    """In the place of a `Dispatcher`. When the letters run out, the team has stopped."""

    def __init__(self, folder, letters):
        self.name, self.ending, self.clock, self.boxes = folder.name, Ending(), Clock(), defaultdict(deque)
        self.mesh = SimpleNamespace(refuse=lambda *_: None, log=lambda *_: None)
        self.links, self.step = folder.neighbours, 0
        self.resting, self.send = contextlib.nullcontext, lambda *_: None
        for key, letter in letters:
            self.boxes[key].append(letter)

    def collect(self, sender, label, among=()):
        if not self.boxes[sender, label]:
            raise Ended
        return self.boxes[sender, label].popleft()

    def settle(self, iteration):
        self.ending.settled = iteration

    def leave(self, reason):
        return reason or session.Reason(session.Cause.FAILED, "the tape has ended")


class Checked(np.ndarray):
    def __getitem__(self, index):
        return super().__getitem__(not_negative(index))

    def __setitem__(self, index, value):
        super().__setitem__(not_negative(index), value)


def not_negative(index):
    if isinstance(index, int | np.integer) and index < 0 and sys._getframe(2).f_code.co_name not in WRAPPING:
        raise IndexError(f"index {index} is before the start")
    return index


class Harm(BaseException):
    """What no agent may turn into a refusal."""


def checked(argument):
    if isinstance(argument, tuple):
        return tuple.__new__(type(argument), map(checked, argument))
    if isinstance(argument, np.ndarray):
        if argument.dtype not in (float, np.int64, np.int32, np.int8, bool):
            raise TypeError(f"no kernel takes {argument.dtype}")
        return argument.view(Checked)
    return argument


def unchecked(result):
    if type(result) is tuple:
        return tuple(map(unchecked, result))
    return result.view(np.ndarray) if isinstance(result, Checked) else result


def run_checked(kernel, *arguments):
    try:
        return unchecked(kernel.interpreted(*map(checked, arguments)))
    except Exception as error:
        raise Harm(f"in a kernel: {error!r}") from error


@contextlib.contextmanager
def within_limits():
    def overdue(number, frame):
        raise Harm("it does not end")

    handler, limits = signal.signal(signal.SIGVTALRM, overdue), resource.getrlimit(resource.RLIMIT_AS)
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + MOST_BYTES, limits[1]))
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        resource.setrlimit(resource.RLIMIT_AS, limits)
        signal.signal(signal.SIGVTALRM, handler)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits memory as Linux does")
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("trials", [1, pytest.param(10, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "options", "problem"), CASES, ids=[f"{c[0]}-{k}" for k, c in enumerate(CASES)])
def test_damaged_messages_do_no_harm(name, options, problem, trials, tmp_path, monkeypatch):
    monkeypatch.setenv("RINGBOUND_COMPILE", "never")
    options = options | {"iterations": 300 if name in WITH_HANDLERS else 3}
    team, tapes, collect = members(shared_out(problem, 3), tmp_path), defaultdict(list), Dispatcher.collect

    def taping(post, *key):
        tapes[post.name].append((key[:2], letter := collect(post, *key)))
        return letter

    monkeypatch.setattr(Dispatcher, "collect", taping)
    fresh = list(map(copy.copy, team))
    expected = solve_all(team, name, **options)
    monkeypatch.setattr("ringbound.agents.team.task.version", functools.cache(version))
    monkeypatch.setattr(Kernel, "__call__", run_checked)
    monkeypatch.setattr(Kernel, "compiled", run_checked)

    def replay(member, letters):
        monkeypatch.setattr(session, "RunDispatcher", lambda folder, *_: Tape(folder, letters))
        return copy.copy(member).solve(name, **options)

    assert replay(fresh[0], tapes[fresh[0].name]).value == expected[0].value
    by_kind, source, harms = defaultdict(list), random.Random(f"{name} {options}"), []
    for member in fresh:
        for at, ((_, label), _) in enumerate(tapes[member.name]):
            by_kind[decode(label)[0]].append((member, at))
    kinds = sorted(by_kind.keys() - (set() if name == "mgm" else MEETING))  # all algorithms meet alike
    for kind in (kinds + ["constraints"] * 9 * ("constraints" in kinds)) * trials:
        member, at = source.choice(by_kind[kind])
        letters = tapes[member.name].copy()
        key, (sender, data) = letters[at]
        try:
            payload = damaged(decode(data), source)
        except (TypeError, ValueError):  # such as a list as a key
            continue
        letters[at] = key, (sender, encode(payload))
        try:
            with within_limits():
                notes = replay(member, letters).notes
            if "MemoryError" in str(notes):
                raise Harm(notes[-1])
        except UsageError as error:  # the agents may seem to differ, or the problem to be too large
            if kind not in ("greeting", "election") and not isinstance(error, TooLargeError):
                harms.append((kind, error, payload))
        except Harm as harm:
            harms.append((kind, harm, payload))
    assert not harms
