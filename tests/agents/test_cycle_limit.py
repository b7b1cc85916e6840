"""A result under a limit on cycles is that of the last iteration that fits."""

import itertools
import json

import pytest
from typer.testing import CliRunner

from ringbound import Problem, Simulator, UsageError, compare, solve
from ringbound.cli import app
from ringbound.engine.clock import Clock
from ringbound.engine.driver import Driver, Limits
from ringbound.engine.runtime import Settings
from ringbound.studies import generators

GRID = generators.grid(3)


@pytest.mark.parametrize("name", ["dsa", "max-sum", "fglp", "dalo"])
def test_nothing_is_found_after_the_limit(name):
    spent = [solve(GRID, name, iterations=k, runtime="agents") for k in (2, 3)]
    for cycles in {spent[0].metrics["cycles"], max(spent[0].metrics["cycles"], spent[1].metrics["cycles"] - 1)}:
        limited = solve(GRID, name, cycles=cycles, runtime="agents")
        same, later = (solve(GRID, name, iterations=limited.iterations + k, runtime="agents") for k in (0, 1))
        assert (limited.value, limited.bound, limited.metrics) == (same.value, same.bound, same.metrics)
        assert limited.stopped == "cycle limit" and limited.metrics["cycles"] <= cycles < later.metrics["cycles"]


def test_an_endless_iteration_is_cut_short():
    def program(net):
        for turn in itertools.count():
            net.link.total("turn", turn, max)
        yield

    run = Simulator()(GRID, program, Settings(Clock(), cycles=30))
    result = Driver(GRID, "endless", run, Limits(cycles=30), Clock()).run()
    assert result.stopped == "cycle limit" and result.value is None and "cycle limit passed" in result.notes[0]


def test_a_single_agent_stops_too():
    result = solve(Problem.from_tables([2], [((0,), [1, 2])]), "gdba", cycles=7, runtime="agents")
    assert (result.iterations, result.stopped) == (7, "cycle limit")


def test_a_runtime_without_cycles_says_so():
    with pytest.raises(UsageError, match="local runtime does not count cycles"):
        solve(GRID, "dsa", cycles=5)
    with pytest.raises(UsageError, match="does not count cycles"):
        compare(GRID, "dsa", cycles=5, iterations=2)
    with pytest.raises(UsageError, match="cycle limit must be at least 1"):
        solve(GRID, "dsa", cycles=0, runtime="agents")
    assert "did not apply" in solve(GRID, "dsa", cycles=5, iterations=9).notes[0]


def test_compare_takes_the_limit():
    words = "compare examples/frustrated.wcsp -a dsa -a mgm --runtime agents --cycles 30 --optimum-time 0 --json"
    runs = json.loads(CliRunner().invoke(app, words.split()).stdout)["runs"]
    assert len(runs) == 2 and all(0 < run["cycles"] <= 30 for run in runs)
