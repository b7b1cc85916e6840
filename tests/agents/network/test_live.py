"""Teams that keep running while their problem changes, and while agents die, pause, join and return."""

import contextlib
import gc
import itertools
import json
import random
import signal
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from teams import folders, started, until

from ringbound import InputError, Member, Model, Problem, UsageError, load, save, wide
from ringbound.agents.network.addresses import free_addresses
from ringbound.agents.network.folder import deal
from ringbound.agents.team.agreement import agree
from ringbound.agents.team.state import AgentState
from ringbound.algorithms import registry

DELIVERY = load(Path(__file__).parents[3] / "examples" / "delivery.yaml")
SCOPES = {"ab": "ab", "bc": "bc", "cd": "cd", "abc": "abc", "a": "a", "b": "b", "c": "c", "d": "d"}


def random_table(name, source):
    return np.array([source.randrange(30) for _ in range(3 ** len(name))]).reshape([3] * len(name))


def problem_of(tables):
    """Each agent has one variable of its name. Without c, d is cut off."""
    pairs = [(["abcd".index(v) for v in name], table) for name, table in tables.items()]
    return Problem.from_tables([3] * 4, pairs, names=list("abcd"), factor_names=list(tables))


def cost(tables, group, plan):
    return sum(table[tuple(plan[v] for v in name)] for name, table in tables.items() if set(name) & set(group))


def optimum(tables, group, held):
    return min(cost(tables, group, held | dict(zip(group, row, strict=True))) for row in np.ndindex(*[3] * len(group)))


def groups_of(alive):
    return [group for group in ([alive] if "c" in alive else [alive - {"d"}, alive & {"d"}]) if group]


class World:
    """What the owners have written, and by the manual's rule what is then in force."""

    def __init__(self, seed):
        self.source = random.Random(seed)
        self.in_force = {name: random_table(name, self.source) for name in SCOPES}
        self.written = {agent: dict(self.in_force) for agent in "abcd"}
        self.alive = set("abcd")

    def edit(self):
        """One owner takes over another's edit, or makes its own. Gives the owner and the constraint."""
        open_edits = [(a, n, self.written[o][n]) for n in SCOPES for a in n for o in n]
        open_edits = [(a, n, t) for a, n, t in open_edits if t is not self.written[a][n] and t is not self.in_force[n]]
        name = self.source.choice(list(SCOPES))
        edit = self.source.choice(name), name, random_table(name, self.source)
        agent, name, self.written[agent][name] = (
            self.source.choice(open_edits) if open_edits and self.source.random() < 0.7 else edit
        )
        return agent, name

    def settle(self):
        for name in SCOPES:
            if set(name) <= self.alive and len({id(self.written[agent][name]) for agent in name}) == 1:
                self.in_force[name] = self.written[name[0]][name]


def epoch(states, posed, counter, reached=None):
    """The agreement of one epoch, without sockets. It ends early unless it has `reached` all members."""
    for name, state in states.items():
        state.edit(posed[name])
    agreements = agree({name: state.report() for name, state in states.items()}, counter)
    found = {name: states[name].adopt(agreements[name], counter) for name in reached or states}
    for name in () if reached else states:
        states[name].confirm({*states, *agreements[name].absent})
    return agreements, found


def team_cost(found, plan):
    total = 0
    for local, variables, *_ in found.values():
        chosen = {label: str(plan[variables[label][1]]) for label in local.problem.variables}
        total += local.problem._entries(chosen)[local.counted_factors].sum()
    return total


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(s, marks=pytest.mark.slow) for s in range(3, 60))])
def test_every_epoch_has_the_problem_that_is_in_force(seed, tmp_path):
    """Under edits, deaths and restarts from the saved state, at every assignment of each group."""
    world, states, held = World(seed), {name: AgentState(name) for name in "abcd"}, {}
    posed = {folder.name: folder for folder in deal(problem_of(world.in_force))}
    for counter in range(1, 30):
        if counter > 1 and world.source.random() < 0.3:
            world.alive ^= {name := world.source.choice("abcd")}
            states[name].save(tmp_path)
            states[name] = AgentState.load(tmp_path, name)
        elif counter > 1:
            agent, _ = world.edit()
            posed[agent] = replace(
                posed[agent], problem=deal(problem_of(world.written[agent]))["abcd".index(agent)].problem
            )
        world.settle()
        for group in map(sorted, groups_of(world.alive)):
            members = {name: states[name] for name in group}
            if world.source.random() < 0.3:
                epoch(members, posed, counter, reached=group[:1])
            agreements, found = epoch(members, posed, counter)
            assert {tuple(each.absent) for each in agreements.values()} == {tuple(sorted(set("abcd") - set(group)))}
            known = {v: max(held.get((m, v), (0, 0)) for m in group)[1] for v in "abcd"}
            for row in itertools.product(range(3), repeat=len(group)):
                plan = known | dict(zip(group, row, strict=True))
                assert team_cost(found, plan) == cost(world.in_force, group, plan)
            plan = {name: world.source.randrange(3) for name in group}
            for name in group:
                seen = list(found[name].variables.values())
                states[name].propose((counter, 1, ""), {variable: str(plan[variable[1]]) for variable in seen})
                states[name].commit()
                held |= {(name, variable): (counter, plan[variable]) for _, variable in seen}
                late = {n for n in SCOPES if name in n and world.written[name][n] is not world.in_force[n]}
                assert agreements[name].waiting.keys() == late


def pair(values, constraints=("ab", "ac")):
    """Folders of agents a, b and c, where a has these values, and a cost of its value in each constraint."""
    model = Model()
    model.variable("a", values), model.variables(["b", "c"], 2)
    for name in ("a", *constraints):
        model.add(list(name), lambda a, *_: a, name=name)
    return {folder.name: folder for folder in deal(model.problem())}


def test_new_values_wait_for_all_constraints_on_their_variable():
    states, old, new = {name: AgentState(name) for name in "abc"}, pair([1, 2]), pair([3, 4])
    epoch(states, old, 1)
    agreements, found = epoch(states, old | {"a": pair([2, 3])["a"]}, 2)
    assert found["a"].own == {("a", "a"): [2]} and agreements["a"].waiting == {"ab": ["b"], "ac": ["c"]}
    epoch(states, old, 3)
    agreements, found = epoch(states, new | {"c": old["c"]}, 4)
    assert found["a"].own == {("a", "a"): [1, 2]} and agreements["a"].waiting == {"ab": [], "ac": ["c"]}
    assert team_cost(found, {"a": 2, "b": 0, "c": 0}) == 6 and "'a' waits" in found["a"].notes[0]
    agreements, found = epoch(states, new, 5)
    assert team_cost(found, {"a": 4, "b": 0, "c": 0}) == 12 and not any(each.waiting for each in agreements.values())


def test_a_constraint_is_added_and_removed_once_all_its_owners_have():
    states, without, with_it = {name: AgentState(name) for name in "abc"}, pair([1], ["ab"]), pair([1], ["ab", "abc"])
    steps = [("", 2), ("a", 2), ("ac", 2), ("abc", 3), ("bc", 3), ("c", 3), ("", 2)]
    for counter, (editors, total) in enumerate(steps):
        _, found = epoch(states, without | {name: with_it[name] for name in editors}, counter)
        assert team_cost(found, {"a": 1, "b": 0, "c": 0}) == total


class Team(contextlib.ExitStack):
    """Live members in threads, with all their lines."""

    def __init__(self, paths, algorithm="dpop", timeout=5):
        super().__init__()
        self.paths, self.members, self.lines = {path.name: path for path in paths}, {}, []
        self._algorithm, self._timeout = algorithm, timeout
        for name in self.paths:
            self.start(name)

    def start(self, name, model=None, **options):
        member = self.members[name] = Member(self.paths[name], model, timeout=self._timeout)
        self.enter_context(member.start(self._algorithm, on_change=self.lines.append, **options))

    def at_rest(self, names, absent=(), holds=lambda line: True):
        """The common line of a group, with the whole group's plan."""
        lines = []

        def rests():
            lines[:] = [self.members[name].current for name in names]
            same = all(lines) and len({(line.version, line.value, line.bound) for line in lines}) == 1
            return same and all(line.stopped and line.absent == tuple(absent) for line in lines) and holds(lines[0])

        until(rests)
        return lines[0], {name: value for line in lines for name, value in (line.assignment or {}).items()}

    def change(self, name, constraint, costs):
        self.members[name].model.change(constraint, costs)
        self.members[name].update()


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 8))])
def test_a_team_rests_on_the_optimum_after_changes_deaths_pauses_and_returns(seed, tmp_path):
    world, problems = World(seed), []
    with Team(folders(problem_of(world.in_force), tmp_path), timeout=1.5) as team:
        _, plan = team.at_rest("abcd")
        problems.append(dict(world.in_force))
        for event in world.source.sample(["edit"] * 4 + ["pause", "leave"], 6):
            if event == "edit":
                before = team.members["a"].current.version
                for _ in range(3):  # without waiting, so that epochs are cut short
                    agent, name = world.edit()
                    team.change(agent, name, world.written[agent][name])
                    team.at_rest("abcd", holds=lambda line, old=before: line.version != old) if len(name) > 1 else None
                    before = team.members["a"].current.version
                    world.settle()
                    problems.append(dict(world.in_force))
            else:
                member = team.members[victim := world.source.choice("abcd")]
                if event == "pause":
                    member._live.dispatcher._pump = lambda wait: time.sleep(0.01)
                else:
                    member.close()
                for group in map(sorted, groups_of(set("abcd") - {victim})):
                    line, own = team.at_rest(group, sorted(set("abcd") - set(group)))
                    assert line.value == line.bound == cost(world.in_force, group, plan | own)
                    assert line.value == optimum(world.in_force, group, plan)
                if event == "pause":
                    del member._live.dispatcher._pump
                else:
                    team.start(victim, member.model)
            best = optimum(world.in_force, "abcd", {})
            line, plan = team.at_rest("abcd", holds=lambda line, best=best: line.value == best)
            assert line.bound == cost(world.in_force, "abcd", plan) == best
    versions = {}
    for line in team.lines:
        versions.setdefault(line.version, []).append(line)
    for lines in versions.values():
        assert len({(line.value, line.absent) for line in lines}) == 1
        plan = {name: value for line in lines for name, value in line.assignment.items()}
        if len(plan) == 4:
            bound = max((line.bound for line in lines if line.bound is not None), default=0)
            assert any(cost(t, "abcd", plan) == lines[0].value and bound <= optimum(t, "abcd", {}) for t in problems)


def test_agents_and_variables_come_and_go(tmp_path, caplog):
    whole = Model()
    whole.variables(["ann", "bo"], [1, 2, 3])
    whole.add(["ann", "bo"], lambda ann, bo: ann + 10 * (bo <= ann), name="order")
    with Team(folders(whole.problem(), tmp_path)) as team:
        assert team.at_rest(["ann", "bo"])[1] == {"ann": 1, "bo": 2}
        bo, listing, (address,) = team.members["bo"], tmp_path / "bo" / "agent.yaml", free_addresses(1)
        key, alone, cy = Member.make_key(tmp_path / "cy"), listing.read_text(), Model()
        of_bo = {"address": bo.folder.address.port, "key": Member.make_key(tmp_path / "bo")}
        of_cy = {"name": "cy", "address": address.port, "neighbours": {"bo": of_bo}}
        (tmp_path / "cy" / "agent.yaml").write_text(json.dumps(of_cy))
        cy.variable("bo", [1, 2, 3], owner="bo")
        for model in (cy, bo.model):
            model.variable("cy", ["in", "out"], owner="cy")
            model.add(["bo", "cy"], lambda bo, cy: 5 * (bo < 3) + (cy == "in") + 2, name="visit")
        team.paths["cy"] = tmp_path / "cy"
        team.start("cy", cy)
        assert team.at_rest(["cy"], ["bo"])[0].value == 7 and "is no neighbour's" in caplog.text
        assert bo.current.value == 1

        listing.write_text(alone.replace("neighbours:", f"neighbours:\n  cy: {{address: {address.port}, key: {key}}}"))
        bo.update()
        assert team.at_rest(["ann", "bo", "cy"], holds=lambda line: line.value == 3)[1] == {
            "ann": 1,
            "bo": 3,
            "cy": "out",
        }

        team.members["cy"].close()
        assert team.at_rest(["ann", "bo"], ["cy"])[0].value == 3
        assert bo.model.remove_variable("cy") == ["visit"]
        bo.update()
        until(lambda: bo.current.waiting == {"visit": ["cy"]})
        listing.write_text(alone)
        bo.update()
        line, plan = team.at_rest(["ann", "bo"])
        assert (line.value, plan) == (1, {"ann": 1, "bo": 3})  # bo = 2 is no better

        listing.write_text(alone.replace("name:", "nam:"))
        with pytest.raises(InputError, match="Did you mean 'name'"):
            bo.update()
        with pytest.raises(UsageError, match="is live"):
            bo.solve()


@pytest.mark.parametrize("algorithm", ["qr+", "dpop"])
def test_a_wide_constraint_holds_an_absent_agents_value(algorithm, tmp_path):
    model = Model()
    names = model.variables(["a", "b", "c"], 2)
    for price, name in enumerate(names, 1):
        model.add(name, [0, price], name=name)
    model.add(names, wide.count([1], at_least=2), name="two")
    with Team(folders(model.problem(), tmp_path), algorithm) as team:
        assert team.at_rest("abc")[1] == {"a": 1, "b": 1, "c": 0}
        team.members["a"].close()
        team.change("b", "b", [0, 9])
        assert team.at_rest("bc", "a", lambda line: line.value == 3)[1] == {"b": 0, "c": 1}
        team.members["b"].close()
        team.start("b")
        assert team.at_rest("bc", "a", lambda line: line.value == 2)[1] == {"b": 1, "c": 0}


def test_a_neighbour_with_other_terms_is_absent(tmp_path, caplog):
    with Team(folders(DELIVERY, tmp_path)) as team:
        team.members["cafe"].close()
        team.start("cafe", seed=1)
        team.at_rest(["bakery", "courier"], ["cafe"])
        until(lambda: "counts agent cafe as absent: they differ in seed" in caplog.text)


def test_after_a_failure_all_rest_on_one_plan_and_try_again(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.algorithms())
    mistakes = [0]

    @registry.algorithm("shaky", "exact")
    def shaky(net):
        if net.part.me == 1 and mistakes:
            raise RuntimeError(f"mistake {mistakes.pop()}")
        yield from registry.find_algorithm("dpop").function(net)

    with Team(folders(DELIVERY, tmp_path), "shaky") as team:
        team.at_rest(team.paths, holds=lambda line: line.value == line.bound == 10)
    failed = [line for line in team.lines if line.stopped == "failed"]
    assert len(failed) == 3 and len({line.version for line in failed}) == 1
    assert all("agent courier failed" in line.notes[-1] and line.bound is None for line in failed)


def test_a_search_rests_and_memory_stays_flat(tmp_path):
    problem, source = Problem.from_tables([3, 3], [([0, 1], np.eye(3)), ([0], np.zeros(3))]), random.Random(0)
    with Team(folders(problem, tmp_path), "mgm") as team:

        def changes(count):
            for _ in range(count):
                before = team.at_rest("01")[0].version
                team.change("0", team.members["0"].folder.problem.factor_names[1], random_table("a", source))
                assert team.at_rest("01", holds=lambda line, old=before: line.version != old)[0].stopped == "finished"
            team.lines.clear()
            gc.collect()
            return len(gc.get_objects())

        assert -changes(3) + changes(6) < 50
        dispatcher = team.members["0"]._live.dispatcher
        sent, epoch_before = dispatcher.mesh.peers["1"].stream._sent, dispatcher.epoch
        time.sleep(1.5)
        assert (dispatcher.mesh.peers["1"].stream._sent, dispatcher.epoch) == (sent, epoch_before)


def test_a_state_of_version_1_opens_and_a_damaged_one_gets_a_note(tmp_path, caplog):
    text = (Path(__file__).parent / "live-version-1" / "state.json").read_text()
    (tmp_path / "state.json").write_text(text)
    state = AgentState.load(tmp_path, "cafe")
    _, found = epoch({"cafe": state}, {"cafe": deal(DELIVERY)[2]}, 9)
    problem = found["cafe"].local.problem
    assert not caplog.text and (state.counter, state.stamp) == (9, (1, 1, "4f7be3b6"))
    assert problem.domain(0)[problem.initial[0]] == "7"
    assert [problem.evaluate([k]) for k in range(5)] == [20, 20, 0, 6, 12]  # with baked = 6 and dropoff = 7
    changed = text.replace('"counter": ', '"counter": 1'), text.replace('"version": 1', '"version": 2')
    for bad in (text[:200], "[]", "", *changed):
        (tmp_path / "state.json").write_text(bad)
        caplog.clear()
        assert AgentState.load(tmp_path, "cafe").values == {} and "starts afresh" in caplog.text


def test_processes_follow_their_files_and_survive_a_kill(tmp_path):
    paths, tables = folders(problem_of(old := World(1).in_force), tmp_path)[:3], dict(old)  # d never starts
    options, lines = ("--live", "-a", "dpop", "--timeout", "2"), {name: [] for name in "abc"}

    def follow(name, process):
        threading.Thread(target=lambda: lines[name].extend(map(json.loads, process.stdout)), daemon=True).start()

    def at_rest(group, held):
        best, absent = optimum(tables, group, held), sorted(set("abcd") - set(group))
        last = lambda: [lines[name][-1] for name in group if lines[name]]  # noqa: E731
        until(lambda: [(x["value"], x["bound"], x["absent"]) for x in last()] == [(best, best, absent)] * len(group))
        until(lambda: len({line["version"] for line in last()}) == 1)
        return held | {name: lines[name][-1]["assignment"][name] for name in group}

    with started(paths, *options) as processes:
        list(map(follow, "abc", processes))
        plan = at_rest("abc", {"d": 0})
        (paths[1] / "problem.yaml").write_text("constraints: [")
        until(lambda: "problem.yaml" in processes[1].stderr.readline())
        tables["b"] = tables["b"] + 100 * (np.arange(3) == plan["b"])
        save(deal(problem_of(tables))[1].problem, paths[1] / "problem.yaml")
        plan = at_rest("abc", {"d": 0})
        assert cost(tables, "abc", plan) < 100 + cost(old, "abc", plan)

        processes[0].kill()
        assert at_rest("bc", plan) == plan
        lines["a"] = []
        with started(paths[:1], *options) as (again,):
            follow("a", again)
            assert at_rest("abc", plan) == plan and lines["a"][0]["assignment"] == {"a": plan["a"]}
            again.send_signal(signal.SIGTERM)
            assert again.wait(60) == 143
        until(lambda: "agent a has left" in processes[1].stderr.readline())
