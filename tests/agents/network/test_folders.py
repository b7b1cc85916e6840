"""Folders from `split` and by hand, and teams that never had a whole problem."""

import json
import shutil
import socket
import stat
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from teams import folders, members, one_answer, outcome, shared_out, solve_all, started, together

from ringbound import InputError, Member, Model, Problem, UsageError, load, solve, wide
from ringbound.agents.network import storage
from ringbound.agents.network.addresses import Address, free_addresses
from ringbound.agents.network.session import compiling_if_large
from ringbound.agents.network.storage import read_folder
from ringbound.engine.jit.kernel import may_compile
from ringbound.engine.rules.loading import load_rule
from ringbound.studies import generators

EXAMPLES = Path(__file__).parents[3] / "examples"
DELIVERY = load(EXAMPLES / "delivery.yaml")


def test_a_folder_holds_its_own_constraints_and_secret_only(ringbound):
    answer = json.loads(ringbound("split examples/delivery.yaml -o team --json").out)["agents"]
    assert answer["courier"]["neighbours"] == ["bakery", "cafe"] and answer["cafe"]["address"].startswith("127.0.0.1:")
    assert load("team/bakery/problem.yaml").factor_names == ("night_wages", "handover", "fresh")
    assert stat.S_IMODE(Path("team/cafe/secret.key").stat().st_mode) == 0o600
    secret = Path("team/cafe/secret.key").read_text().strip()
    assert [file for file in Path("team").glob("*/*") if secret in file.read_text()] == [Path("team/cafe/secret.key")]
    assert ringbound("key team/cafe").out.strip() in Path("team/bakery/agent.yaml").read_text()
    again = ringbound("split examples/delivery.yaml -o team")
    assert again.code == 2 and "never overwritten" in again.err and secret in Path("team/cafe/secret.key").read_text()


def test_addresses_come_from_a_file(ringbound):
    Path("hosts").write_text("bakery: 7001\ncourier: courier.example:7002\n")
    assert "no address for agent 'cafe'" in ringbound("split examples/delivery.yaml -o team --addresses hosts").err
    assert not Path("team").exists()
    Path("hosts").write_text("bakery: 7001\ncourier: courier.example:7002\ncafe: '[::1]:7003'\n")
    assert ringbound("split examples/delivery.yaml -o team --addresses hosts").code == 0
    folder = read_folder("team/bakery")
    addresses = [folder.address, *(neighbour.address for neighbour in folder.neighbours.values())]
    assert list(map(str, addresses)) == ["127.0.0.1:7001", "courier.example:7002", "[::1]:7003"]


def test_names_and_values_stay_as_they_are(tmp_path):
    labels = {"names": ["../x", 'é: "y"'], "domains": [["a b", "c|d"], [(1, 2), None]], "factor_names": ["c", "c"]}
    problem = Problem.from_tables([2, 2], [([0, 1], [[5, 1.5], [3, 4]]), ([], 2)], cap=3.75, **labels)
    assert {path.parent for path in folders(problem, tmp_path / "a")} == {tmp_path / "a"}
    assert one_answer(problem, solve_all(members(problem, tmp_path / "b"), "dpop")) == {"../x": "a b", 'é: "y"': None}
    assert solve_all(members(replace(problem, cap=3.5), tmp_path / "c"), "dpop")[1].status == "infeasible"


def test_folders_differ_where_case_and_accents_do_not_count(tmp_path):
    names = ["A", "a", "a_2", "\u00e9", "e\u0301", "nul", "Com1.x", "console"]
    paths = folders(Problem.from_tables([2] * 8, [], names=names), tmp_path)
    assert [path.name for path in paths] == ["A", "a_3", "a_2", "\u00e9", "e\u0301_2", "_nul", "_Com1.x", "console"]
    assert [read_folder(path).name for path in paths] == names


@pytest.mark.parametrize("step", ["_write", "Path.rename"])
def test_a_stopped_split_leaves_nothing(step, tmp_path, monkeypatch):
    owner, name = (Path, "rename") if "." in step else (storage, step)
    real = getattr(owner, name)

    def stopping(first, path):
        if path.name == "cafe":
            raise KeyboardInterrupt
        return real(first, path)

    monkeypatch.setattr(owner, name, stopping)
    with pytest.raises(KeyboardInterrupt):
        folders(DELIVERY, tmp_path / "new" / "team")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("hosts", "chosen"), [(["::1"], "[::1]:7001"), (["::1", "127.0.0.1"], "127.0.0.1:7001")])
def test_a_name_stands_for_its_ipv6_address_if_it_has_no_other(hosts, chosen, monkeypatch):
    found = [(socket.AF_INET6 if ":" in host else socket.AF_INET, 0, 0, "", (host, 7001)) for host in hosts]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
    assert str(Address.parse("bakery.example:7001").resolved()) == chosen


def test_owners_in_a_model_hold_unless_the_folder_says_otherwise(tmp_path):
    paths = folders(Problem.from_tables([2, 2], [([0, 1], np.eye(2))], names=["ann", "bo"]), tmp_path)
    models = Model(), Model()
    for model in models:
        model.variable("ann", 2, owner="cy")
        model.variable("bo", 2)
        model.variable("extra", 2, owner="bo")
        model.add(["ann", "extra"], [[5, 2], [3, 4]], name="shared")
    ann, bo = solve_all([Member(path, model) for path, model in zip(paths, models, strict=True)], "dpop")
    assert (ann.value, ann.assignment, bo.assignment) == (2, {"ann": 0}, {"bo": 0, "extra": 1})
    assert ann.notes == ("The problem gives 'ann' to cy, but by agent.yaml it is ann's, and that holds.",)


def test_a_folder_of_version_1_opens(tmp_path):
    shutil.copytree(Path(__file__).parent / "version-1", tmp_path / "cafe")
    Member.make_key(tmp_path / "cafe")
    folder = read_folder(tmp_path / "cafe")
    assert (folder.name, folder.owners, folder.places.agent) == ("cafe", ["bakery", "courier", "cafe"], 2)
    assert folder.problem.evaluate({"baked": 5, "dropoff": 9, "opening": 8}) == 5 + 20 + 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version: 1", "version: 2", "version 1 only"),
        ("neighbours:", "neighbors:", "Did you mean 'neighbours'"),
        ('name: "cafe"', "", "an agent needs `name`"),
        ('address: "127.0.0.1:', 'address: "127.0.0.1:9', "line 3: an address is"),
        ('key: "', 'key: "0', "neighbour bakery: a key is 64"),
        ('["baked"]', '["bake"]', "Did you mean 'baked'"),
        ('["baked"]', '["dropoff"]', "given to both"),
        ('["baked"]', '["baked", "opening"]', "no variable of its own"),
        ('"courier":', '"bakery":', "given twice"),
    ],
)
def test_mistakes_in_a_folder_are_named(old, new, words, tmp_path):
    file = folders(DELIVERY, tmp_path)[2] / "agent.yaml"
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"agent.yaml.*{words}"):
        Member(file.parent)


def test_a_secret_that_others_can_read_is_refused(tmp_path):
    (folders(DELIVERY, tmp_path)[0] / "secret.key").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        Member(tmp_path / "bakery")


def by_hand(path, spoil=lambda model: None):
    """Bo sits between Cy and Ann, and lists the variables of a shared constraint the other way round."""
    shares = {"cy": ["bo"], "bo": ["ann", "cy"], "ann": ["bo"]}
    keys, ports = (
        {name: Member.make_key(path / name) for name in shares},
        dict(zip(shares, free_addresses(3), strict=True)),
    )
    models = {name: Model() for name in shares}
    for name, others in shares.items():
        lines = [f"  {o}: {{address: {ports[o].port}, key: {keys[o]}, variables: [{o}_time]}}" for o in others]
        (path / name / "agent.yaml").write_text(
            "\n".join([f"name: {name}", f"address: {ports[name].port}", "neighbours:", *lines])
        )
        models[name].variables([f"{each}_time" for each in (name, *others)], [9, 10, 11])
    models["ann"].require(["ann_time", "bo_time"], lambda ann, bo: ann < bo, name="order")
    models["bo"].require(["bo_time", "ann_time"], lambda bo, ann: ann < bo, name="order")
    for name in ("bo", "cy"):
        models[name].add(["bo_time", "cy_time"], lambda bo, cy: abs(bo - cy), name="near")
    models["cy"].add("cy_time", {9: 0, 10: 2.5, 11: 5}, name="sleep")
    spoil(models["cy"])
    return [Member(path / name, model, wait=60) for name, model in models.items()]


def test_a_team_solves_again_from_its_last_answer(tmp_path):
    team = by_hand(tmp_path)
    results = solve_all(team, "dpop")
    assert [(r.value, r.bound, r.assignment) for r in results] == [
        (1, 1, {f"{n}_time": t}) for n, t in (("cy", 9), ("bo", 10), ("ann", 9))
    ]
    team[0].model.change("sleep", {9: 0.25, 10: 2.5, 11: 5})
    stay = solve_all(team, "dsa", parameters={"probability": 0}, iterations=1, seed=7)
    assert [(r.value, r.assignment) for r in stay] == [(1.25, r.assignment) for r in results]
    team[0].model.change("sleep", {9: 7, 10: 0, 11: 5})
    assert [(r.value, *r.assignment.values()) for r in solve_all(team, "mgm")] == [(0, 10), (0, 10), (0, 9)]


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda m: m.change("near", lambda bo, cy: bo - cy), {}, "the entries of constraint 'near'"),
        (lambda m: m.remove("near"), {}, "bo shares it with cy, but cy does not"),
        (lambda m: None, {"algorithm": "mgm"}, "differ in algorithm"),
        (lambda m: None, {"parameters": {"damping": "0.5"}}, "differ in parameter damping"),
        (lambda m: None, {"seed": 1}, "differ in seed"),
    ],
    ids=["entries", "missing", "algorithm", "parameter", "seed"],
)
def test_agents_that_differ_all_say_so(spoil, options, words, tmp_path):
    cy, *others = by_hand(tmp_path, spoil)
    usual = {"algorithm": "max-sum", "iterations": 2}
    for error in together(lambda: cy.solve(**usual | options), *(lambda m=m: m.solve(**usual) for m in others)):
        assert isinstance(error, UsageError) and words in str(error)


@pytest.mark.slow
def test_the_example_runs_as_three_commands_with_a_users_rule(tmp_path):
    rule = f"{EXAMPLES / 'my_rule.py'}:my_rule"
    with started(folders(DELIVERY, tmp_path), "-a", "qr+", "--rule", rule, "--iterations", "5") as team:
        codes, answers, _ = zip(*map(outcome, team), strict=True)
    expected = solve(DELIVERY, "qr+", parameters={"rule": load_rule(rule)}, iterations=5, runtime="agents")
    assert codes == (0, 0, 0) and one_answer(DELIVERY, answers) == expected.assignment
    assert (answers[0]["value"], answers[0]["bound"]) == (expected.value, expected.bound)


def test_a_constraint_of_several_diagrams_is_changed_and_removed_whole(tmp_path):
    model = Model()
    names = model.variables(["ann", "bo", "cy"], 3)
    for name in names:
        model.add(name, [0, 1, 10])
    model.require(names, wide.all_different(), name="apart")
    team = members(model.problem(), tmp_path)
    assert "apart" in team[0].model.constraints and solve_all(team, "dpop")[0].value == 11
    for member in team:
        member.model.change("apart", wide.cardinality({0: (0, 1), 1: (0, 2)}))
    assert solve_all(team, "dpop")[0].value == 2
    for member in team:
        member.model.remove("apart")
    assert solve_all(team, "dpop")[0].value == 0


def test_a_second_solve_keeps_the_plan_and_the_amounts(tmp_path):
    problem = shared_out(generators.random(8, edges=20, seed=3), 3)
    team = members(problem, tmp_path)
    cold, long = solve(problem, "mplp", iterations=1), solve_all(team, "mplp", iterations=12)
    warm = solve_all(team, "mplp", iterations=1)
    assert cold.bound < long[0].bound <= warm[0].bound <= solve(problem, "gdl").value
    assert one_answer(problem, warm) and warm[0].value <= long[0].value < cold.value


def test_rings_solves_again_from_its_amounts(tmp_path, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.rings.rings._MOST_ELIMINATED", 0)
    problem = shared_out(generators.random(5, edges=8, seed=3), 2)
    team, optimum = members(problem, tmp_path), solve(problem, "gdl").value
    cold, warm = (solve_all(team, "rings", iterations=1)[0] for _ in range(2))
    assert cold.bound < warm.bound <= optimum <= warm.value <= cold.value


def test_only_an_agent_with_few_variables_goes_without_compiled_code(tmp_path, monkeypatch):
    monkeypatch.delenv("RINGBOUND_COMPILE", raising=False)
    chain = Problem.from_tables([2] * 23, [((v, v + 1), np.eye(2)) for v in range(22)])
    few, many = folders(replace(chain, agents=("a", "b"), owners=np.repeat([0, 1], [11, 12])), tmp_path)
    for path, compiles in ((few, False), (many, True)):
        with compiling_if_large(read_folder(path)):
            assert may_compile() == compiles
