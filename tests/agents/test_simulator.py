"""Metrics against hand counts, the log, loss, and runs that go wrong."""

import json
from collections import Counter

import numpy as np
import pytest
from oracle import assert_sound

from ringbound import Interrupted, Model, Problem, UsageError, solve, steps
from ringbound.agents.simulator.runtime import Simulator
from ringbound.agents.transport.wire import encode, immutable_size
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.driver import Driver, Limits
from ringbound.engine.link import Halo
from ringbound.engine.runtime import Progress, RunFailed, Settings
from ringbound.studies import generators


def joined_by(pairs, variables, **details):
    rng = np.random.default_rng(0)
    return Problem.from_tables([3] * variables, [(pair, rng.integers(1, 99, (3, 3))) for pair in pairs], **details)


CHAIN = joined_by([(0, 1), (1, 2), (2, 3)], 4, names=tuple("abcd"))
RING = joined_by([(v, (v + 1) % 7) for v in range(7)], 7)


def last_metrics(problem, program, **options):
    return list(Simulator(**options)(problem, program, Settings(Clock())))[-1].metrics


def test_max_sum_without_pricing_takes_a_cycle_an_iteration():
    runtime = Simulator(delay=2, check_time=0.5)
    metrics = solve(CHAIN, "max-sum", parameters={"best": False}, iterations=5, runtime=runtime).metrics
    assert metrics["by_type"] == {"holding": {"messages": 5 * 6, "bytes": 5 * 6 * 3 * 8}}
    assert [metrics[key] for key in ("cycles", "messages", "bytes", "largest_message")] == [5, 30, 720, 24]
    assert metrics["nccc"] == 5 * 2 * 9  # the inner agents each read two tables, side by side
    assert metrics["simulated_time"] == 5 * (2 + 18 * 0.5)
    assert metrics["setup"]["by_type"]["tree"]["messages"] == 3 * 3  # down, up, and down again


def test_a_total_goes_up_and_down_the_tree():
    def program(net):
        net.link.count_checks(10 * net.part.me)
        yield Progress(cost=net.link.total("sum", net.part.me, int.__add__))

    (progress,) = Simulator()(CHAIN, program, Settings(Clock()))
    assert [progress.cost, *map(progress.metrics.get, ("cycles", "messages", "nccc"))] == [6, 6, 6, 30]


@pytest.mark.parametrize(("known_hops", "direct", "hops"), [(0, False, 5), (2, False, 2), (0, True, 1)])
def test_a_far_message_pays_for_each_hop(known_hops, direct, hops):
    def program(net):
        net.link.learn_routes(known_hops)
        if net.part.me == 2:
            net.link.send(4, "far", b"12345")
        if net.part.me == 4:
            assert net.link.receive(2, "far") == b"12345"
        yield Progress()

    metrics = last_metrics(RING, program, direct=direct)  # the tree's branches are 0-1-2-3 and 0-6-5-4
    assert [metrics[key] for key in ("cycles", "messages", "bytes")] == [hops, hops, 5 * hops]


def test_an_agent_that_runs_ahead_is_heard_in_order_and_one_that_waits_in_vain_is_named():
    def program(net):
        numbers, places, heard = np.zeros(2), np.arange(1), []
        halo = Halo([], [(0, places)]) if net.part.me else Halo([(1, places)], [])
        for number in range(5):
            numbers[0] = -1 if net.part.me else number
            net.link.exchange("number", numbers, halo)
            heard.append(numbers[0])
        assert heard == [*range(5)]
        yield Progress()
        if net.part.me:
            net.link.exchange("number", numbers, halo)

    run = Simulator()(joined_by([(0, 1)], 2), program, Settings(Clock()))
    assert next(run).metrics["messages"] == 5
    with pytest.raises(RunFailed, match=r"agent 1 waits for a message that nobody will send: \(0, 'number'\)"):
        next(run)


def test_separate_components_are_joined_at_agent_zero(tmp_path):
    problem = joined_by([(0, 1), (3, 4)], 5)
    result = solve(problem, "qr", runtime=Simulator(log=tmp_path / "log"))
    assert result.status == "optimal"
    assert_sound(problem, result)
    links = {frozenset((line["from"], line["to"])) for line in read(tmp_path / "log")}
    assert links == set(map(frozenset, ("01", "34", "02", "03")))


@pytest.mark.parametrize("variables", [0, 1])
def test_a_problem_without_anyone_to_talk_to(variables):
    result = solve(Problem.from_tables([2] * variables, [((), 5)]), "qr", runtime="agents")
    assert (result.status, result.value, result.metrics["messages"]) == ("optimal", 5, 0)


def read(path):
    return [json.loads(line, parse_constant=pytest.fail) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("network", [{}, {"delay": "uniform:1,9", "loss": 0.3}])
def test_the_log_has_what_the_metrics_count(tmp_path, network):
    problem = CHAIN.observe({"a": 1})
    logged = solve(problem, "qr", runtime=Simulator(log=tmp_path / "log", **network)).metrics
    assert logged == solve(problem, "qr", runtime=Simulator(**network)).metrics
    for setup, metrics in ((False, logged), (True, logged["setup"])):
        lines = [line for line in read(tmp_path / "log") if line["setup"] == setup]
        assert Counter(line["kind"] for line in lines) == {k: v["messages"] for k, v in metrics["by_type"].items()}
        assert sum(line["bytes"] for line in lines) == metrics["bytes"]
        assert sum(line["arrived"] is None for line in lines) == metrics["lost"]
    assert {line["from"] for line in lines} == set("abcd")


def test_lost_messages_are_sent_again_and_paid_for():
    def metrics(loss, seed=0):
        options = {"parameters": {"best": False}, "iterations": 50, "seed": seed}
        return solve(RING, "max-sum", runtime=Simulator(loss=loss), **options).metrics

    clean, lossy = metrics(0), metrics(0.25)
    # An attempt succeeds if both the message and its acknowledgement get through.
    assert lossy["by_type"]["holding"]["messages"] == pytest.approx(clean["messages"] / 0.75**2, rel=0.08)
    assert lossy["lost"] == pytest.approx(lossy["messages"] / 4, rel=0.12)
    assert lossy["cycles"] == clean["cycles"] and lossy["simulated_time"] > 2 * clean["simulated_time"]
    assert metrics(0.25) == lossy != metrics(0.25, seed=1)


@pytest.mark.parametrize(("loss", "answers"), [(0.62, True), (1, False)])
def test_a_hopeless_network_stops_the_run_with_what_is_known(tmp_path, loss, answers):
    problem = generators.random(6, density=1.0, seed=1)
    result = solve(problem, "max-sum", iterations=1000, seed=1, runtime=Simulator(loss=loss, log=tmp_path / "log"))
    assert result.stopped == "failed" and "too many messages are lost" in result.notes[-1]
    assert (result.value is not None) == answers and read(tmp_path / "log")
    assert_sound(problem, result)


def test_a_wait_that_cannot_end_is_reported():
    def program(net):
        yield net.link.receive(1, "never") if net.part.me == 0 else Progress()

    with pytest.raises(RunFailed, match=r"agent a waits .*never"):
        last_metrics(CHAIN, program)


def test_agents_that_end_apart_are_reported():
    with pytest.raises(RunFailed, match="out of step"):
        last_metrics(CHAIN, lambda net: iter([Progress()] * net.part.me))


def test_the_time_limit_ends_an_endless_iteration():
    def program(net):
        while True:
            net.link.total("sum", 1, max)
        yield

    clock = Clock(0)
    driver = Driver(CHAIN, "endless", Simulator()(CHAIN, program, Settings(clock)), Limits(0), clock)
    list(driver)
    assert driver.result().stopped == "time limit"


def test_ctrl_c_unwinds_every_agent_and_keeps_the_best():
    unwound, clock = [], Clock()

    def program(net):
        try:
            yield next(find_algorithm("max-sum").program({})(net))
            if net.part.me == 2:
                raise KeyboardInterrupt
            yield Progress()
        finally:
            unwound.append(net.part.me)

    with pytest.raises(Interrupted) as caught:
        list(Driver(CHAIN, "max-sum", Simulator()(CHAIN, program, Settings(clock)), Limits(), clock))
    assert caught.value.result.value is not None and sorted(unwound) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "options",
    [
        *({"delay": delay} for delay in (0, -1, "nan", "uniform:5,1", "pareto:1,1", "normal:1", "exponential:", "")),
        {"loss": 1.5},
        {"check_time": -1},
        {"planning": "federal"},
        {"log": "no/such/folder/log"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(UsageError, match=r"delay|loss|check|planning|cannot be written"):
        Simulator(**options)


@pytest.mark.parametrize("name", ["max-sum", "dsa", "qr"])
@pytest.mark.parametrize("owners", [None, np.arange(7) % 3])
def test_the_quick_ways_count_what_single_messages_do(tmp_path, name, owners):
    """With a log, every message is encoded and carried by itself."""
    details = {} if owners is None else {"agents": tuple("abc"), "owners": owners}
    problem = joined_by([(v, (v + 1) % 7) for v in range(7)], 7, **details)
    quick, slow = (
        solve(problem, name, iterations=3, runtime=Simulator(delay=2, check_time=0.5, log=log))
        for log in (None, tmp_path / "log")
    )
    assert (quick.assignment, quick.metrics) == (slow.assignment, slow.metrics)


def test_an_immutable_payload_has_the_size_of_its_encoding():
    numbers = [sign * (2**bits + step) for sign in (1, -1) for bits in range(72) for step in (-1, 0, 1)]
    for payload in [*numbers, 223, 224, None, True, 0.5, (), tuple(numbers), ((1, (2.0, None)), False)]:
        assert immutable_size(payload) == len(encode(payload))
    assert {immutable_size(payload) for payload in ([1], (1, [2]), ((np.zeros(1),),), b"", {1: 2})} == {-1}


def test_without_routes_no_message_of_the_set_up_grows_with_the_team():
    def summing(net):
        yield Progress(cost=net.link.total("count", 1, int.__add__))

    def reaching(net):
        net.link.send(0, "hello", None)
        yield Progress()

    def last(agents, program):
        problem = joined_by([(v, v + 1) for v in range(agents - 1)], agents)
        return list(Simulator()(problem, program, Settings(Clock(), neighbours_only=True)))[-1]

    small, large = last(4, summing), last(40, summing)
    assert large.cost == 40 and small.metrics["setup"]["largest_message"] == large.metrics["setup"]["largest_message"]
    with pytest.raises(UsageError, match="sends to the far agent 0"):
        last(4, reaching)


def test_the_log_names_variables_and_constraints(tmp_path):
    model = Model()
    for name, size, owner in (("u", 2, "ann"), ("v", 3, "ann"), ("w", 2, "bo")):
        model.variable(name, range(size), owner=owner)
    model.add(["u", "w"], [[0, 4], [2, 9]], name="near")
    model.add(["v", "w"], [[5, 1], [3, 8], [7, 6]], name="far")

    def last(algorithm, kind, sender="ann"):
        solve(model.problem(), algorithm, iterations=1, runtime=Simulator(log=tmp_path / "log"))
        lines = map(json.loads, (tmp_path / "log").read_text().splitlines()[::-1])
        return next(line for line in lines if (line["kind"], line["from"]) == (kind, sender) and line["about"])

    line = last("fglp", "amount", "bo")
    (step,) = steps(model.problem(), "fglp", iterations=1)
    assert [(each["variable"], each["constraint"]) for each in line["about"]] == [("w", "near"), ("w", "far")]
    for each in line["about"]:
        assert line["payload"][slice(*each["entries"])] == step.amounts["w", each["constraint"]].table.tolist()
    bundled = last("max-sum", "holding")["about"]
    assert [(each["variable"], np.diff(each["entries"]).item()) for each in bundled] == [
        ("u", 1),
        ("v", 1),
        ("u", 2),
        ("v", 3),
    ]
    assert last("dpop", "table")["about"][0]["variable"] in "uvw"


def test_the_log_names_what_activities_exchange_side_by_side(tmp_path):
    clique = Problem.from_tables([8] * 7, [((a, b), np.eye(8)) for a in range(7) for b in range(a)])
    solve(clique, "rings", iterations=1, runtime=Simulator(log=tmp_path / "log"))
    held = [line for line in map(json.loads, (tmp_path / "log").read_text().splitlines()) if line["kind"] == "holding"]
    assert held and all(line["about"] == [{"variable": line["from"], "entries": [0, 8]}] for line in held)
