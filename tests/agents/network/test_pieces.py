"""A proof in pieces: shares add up to the team's bound, and nothing false or foreign gets through."""

import itertools
import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from teams import members, shared_out, solve_all, together
from typer.testing import CliRunner

from ringbound import InputError, Member, Model, Problem, UsageError, check_pieces, wide
from ringbound.agents.network.folder import deal
from ringbound.agents.network.local_problem import constraint_names, restricted
from ringbound.agents.network.storage import write_folders
from ringbound.algorithms.registry import algorithms
from ringbound.algorithms.rings import elimination
from ringbound.cli import app
from ringbound.engine.problem.proof import Argument, Proof, Region
from ringbound.verify.certificates.pieces.checker import check_team
from ringbound.verify.certificates.pieces.document import digest
from ringbound.verify.certificates.pieces.numbering import AgentProblem
from ringbound.verify.certificates.pieces.writer import RunFacts, write_piece

SAMPLE = Path(__file__).parent / "pieces-1"
BY_MOVING = sorted(name for name, each in algorithms().items() if each.guarantee == "local polytope")


def dense(seed, kind="whole", variables=7):
    """Each kind has unary and constant tables too, and `hard` has forbidden tuples and a table of three variables."""
    rng = np.random.default_rng(seed)
    scopes = [pair for pair in itertools.combinations(range(variables), 2) if rng.random() < 0.6]
    scopes += [(0,), (3,), ()] + [(1, 2, 5)] * (kind == "hard")
    tables = [rng.integers(-20, 80, [3] * len(scope)).astype(float) for scope in scopes]
    if kind == "hard":
        tables = [np.where(rng.random(table.shape) < 0.1 * table.ndim, np.inf, table) for table in tables]
        tables[scopes.index((0,))][1] = np.inf
    if kind != "whole":
        tables = [table / 10 for table in tables]
    if kind == "doubles":  # on one agent only
        tables[scopes.index((3,))] *= math.pi
    sense = "max" if kind == "doubles" else "min"
    return shared_out(Problem.from_tables([3] * variables, zip(scopes, tables, strict=True), sense=sense), 3, seed)


def rota():
    model = Model()
    for name in "abcde":
        model.variable(name, range(3))
        model.add(name, {0: ord(name) % 3, 1: 2, 2: ord(name) % 5})
    model.add(list("abd"), wide.all_different())
    model.add(list("bce"), wide.all_different())
    return shared_out(model.problem(), 3)


def optimum(problem):
    best = min if problem.sense == "min" else max
    return best(problem.evaluate(np.array(values)) for values in itertools.product(*map(range, problem.sizes)))


def certified(problem, path, *arguments, team=None, **options):
    """The team's result, and its pieces."""
    team = team or members(problem, path / "team")
    results = solve_all(team, *arguments, certify=True, **options)
    pieces = [path / f"{member.name}.json" for member in team]
    for member, piece in zip(team, pieces, strict=True):
        assert member.write_certificate(piece).valid
    return results[0], pieces


def assert_adds_up(problem, path, result, pieces):
    whole, sign = check_pieces(path / "team", *pieces), 1 if problem.sense == "min" else -1
    assert whole.valid, whole.reason
    assert whole.value == (result.value and pytest.approx(result.value, rel=1e-14))
    assert sign * result.bound <= sign * whole.bound <= sign * optimum(problem) + 1e-12
    shares = [check_pieces(path / "team" / piece.stem, piece) for piece in pieces]
    assert all(shares) and all("bound" not in share.as_dict() for share in shares)
    if whole.status != "optimal":  # the bound is their sum, raised to the next total that is possible
        unit = problem.units.step / 10**problem.units.decimals
        assert -1e-12 <= sign * (whole.bound - sum(share.share for share in shares)) <= max(unit, 1e-12)
    return whole, shares


@pytest.mark.parametrize("name", [*BY_MOVING, "deqed-a"])
def test_shares_add_up_to_the_bound(name, tmp_path):
    problem = dense(len(name), "whole" if "bms" in name else "hard")
    assert_adds_up(problem, tmp_path, *certified(problem, tmp_path, name, iterations=3))


@pytest.mark.parametrize("name", ["qr+", "rings"])
@pytest.mark.parametrize("problem", [dense(1), dense(2, "hard"), dense(3, "doubles"), rota()])
def test_so_they_do_for_all_kinds_of_cost(name, problem, tmp_path):
    assert_adds_up(problem, tmp_path, *certified(problem, tmp_path, name, iterations=3))


def kinds_of_step(pieces):
    contents = [json.loads(piece.read_text()) for piece in pieces]
    return {step[0] for content in contents for _, step in content["steps"]} | {"far" for c in contents if c["sizes"]}


def test_pieces_cover_the_rings_and_cliques_of_rings(tmp_path, monkeypatch):
    monkeypatch.setattr(elimination, "_BITS", 1)
    rng = np.random.default_rng(0)
    tables = [(pair, 50 * np.eye(2)) for pair in itertools.combinations(range(5), 2)]
    tables += [((v, 4 + (v - 3) % 5), 9 * np.eye(2) + rng.integers(0, 3, (2, 2))) for v in range(4, 9)]
    problem = shared_out(Problem.from_tables([2] * 9, tables), 5)
    result, pieces = certified(problem, tmp_path, "rings", iterations=4)
    assert_adds_up(problem, tmp_path, result, pieces)
    assert kinds_of_step(pieces) >= {"clique", "far"}


def test_filtering_is_a_condition_that_the_team_settles(tmp_path, monkeypatch):
    monkeypatch.setattr(elimination, "_BITS", 4)
    problem = dense(3, "doubles", variables=8)
    result, pieces = certified(problem, tmp_path, "rings", iterations=6)
    whole, shares = assert_adds_up(problem, tmp_path, result, pieces)
    assert whole.status == "optimal" and kinds_of_step(pieces) >= {"remove", "restart"}
    assert all(share.conditions for share in shares)
    assert sum(share.share for share in shares) == pytest.approx(whole.bound)


def test_a_search_inside_an_agent_counts_in_its_share(tmp_path):
    """Three variables cannot all differ in two values, as in the format's own example. The team numbers them apart."""
    problem = Problem.from_tables([2] * 3, [(pair, np.eye(2)) for pair in itertools.combinations(range(3), 2)])
    agent, numbers = (
        AgentProblem("ann", problem, ["ann"] * 3, "abc"),
        dict(zip(problem.variables, (2, 5, 9), strict=True)),
    )
    run = RunFacts("run", 1, problem.units, (1, 1), numbers, {"a": 3, "b": 4, "c": 7})
    factors = tuple(map(Region, [(2, 5), (2, 9), (5, 9)], (3, 4, 7)))
    records = [tuple(np.array([[6, 7, 5, 4], [0, 8, 8, 0], [4, 2, 0, 0]]))]
    for gain, share in (1, 1), (2, 0):  # a search that does not check is left out
        evidence = {"gain": gain, "opening": [0] * 12}
        search = Argument("search", (2, 5, 9), (np.arange(2),) * 3, factors, 1.0, evidence, records)
        written = write_piece(agent, run, None, Proof(([((0,), search)].copy,)), piece := tmp_path / "piece.json.gz")
        assert written.share == check_team([agent], [piece]).bound == share and bool(written.remarks) == (not share)


def test_pieces_prove_infeasibility(tmp_path):
    less = np.where(np.arange(3)[:, None] < np.arange(3), 0, np.inf)
    problem = shared_out(Problem.from_tables([3] * 4, [((v, v + 1), less) for v in range(3)]), 3)
    result, pieces = certified(problem, tmp_path, "qr+", iterations=2)
    assert result.status == check_pieces(tmp_path / "team", *pieces).status == "infeasible"


@pytest.mark.parametrize("name", ["dsa", "dpop", "dmcte"])
def test_other_algorithms_prove_their_value(name, tmp_path):
    team = members(problem := dense(4), tmp_path / "team")
    result, pieces = certified(problem, tmp_path, name, team=team, iterations=2)
    whole = check_pieces(tmp_path / "team", *pieces)
    assert (whole.value, whole.bound) == (
        result.value,
        sum(map(np.min, map(problem.table, range(problem.factor_count)))),
    )
    assert "only the value" in team[0].write_certificate(pieces[0]).remarks[0]


def test_folders_may_order_their_variables_and_constraints_as_they_like(tmp_path):
    problem, team = dense(5, "hard"), []
    for folder in deal(problem):
        own, names = folder.problem, constraint_names(folder.problem)
        backwards = restricted(own, range(own.variable_count)[::-1], range(len(names))[::-1], names)
        team.append(replace(folder, problem=backwards if folder.name == "ann" else own))
    paths = write_folders(team, tmp_path / "team")
    for file in (path / "agent.yaml" for path in paths):
        file.write_text(file.read_text().partition("places:")[0])
    assert_adds_up(problem, tmp_path, *certified(None, tmp_path, "qr+", team=list(map(Member, paths)), iterations=2))


def test_a_team_that_is_stopped_proves_its_last_agreed_answer(tmp_path):
    team = members(problem := dense(1), tmp_path / "team")
    result, pieces = certified(None, tmp_path, "qr+", team=team, time_limit=60, watch=lambda _: team[0].stop())
    assert result.stopped == "interrupted"
    assert_adds_up(problem, tmp_path, result, pieces)


def test_agents_must_agree_to_certify(tmp_path):
    team = members(dense(1), tmp_path)
    with pytest.raises(UsageError, match="certify=True"):
        team[0].write_certificate(tmp_path / "piece")
    refusals = together(*(lambda m=m: m.solve("mplp", iterations=1, certify=m is team[0]) for m in team))
    assert all("differ in certificate" in str(refusal) for refusal in refusals)


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """The stored team, which has no secret keys, and its pieces."""
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return ["ann.json", "max.json", "zoe.json"]


def forge(path, change):
    """Edit a piece, and give it the digest that fits."""
    content = json.loads(Path(path).read_text())
    del content["digest"]
    change(content)
    Path(path).write_text(json.dumps(content | {"digest": digest(content)}))


def check(*words):
    ran = CliRunner().invoke(app, ["check", *words, "--json"])
    return ran.exit_code, json.loads(ran.stdout)


def test_the_stored_sample_checks(sample):
    code, whole = check("team", *sample)
    assert code == 0 and whole["valid"] and whole["bound"] <= optimum(dense(2, "hard")) <= whole["value"]
    code, own = check("team/ann", "ann.json")
    assert code == 0 and own["conditions"] > 0 and "bound" not in own and isinstance(own["share"], float)


def test_missing_repeated_and_edited_pieces_are_named(sample):
    assert check("team", *sample[:2]) == (
        1,
        check("team", *sample[:2])[1] | {"reason": "the piece of agent zoe is missing"},
    )
    shutil.copy("max.json", "copy.json")
    assert check_pieces("team", *sample, "copy.json").reason.startswith("copy.json: agent max's piece is repeated")
    assert "agent max's, and the folder is agent ann's" in check_pieces("team/ann", "max.json").reason
    Path("max.json").write_text(Path("max.json").read_text().replace('"share": ', '"share": 1').replace("1-", "-1"))
    for verdict in check_pieces("team", *sample), check_pieces("team/max", "max.json"):
        assert not verdict and verdict.reason.startswith("max.json: it has been edited")
    shutil.rmtree("team/max")
    assert check_pieces("team", "ann.json", "zoe.json").reason == "the piece of agent max is missing"


def test_a_piece_of_another_run_is_named(tmp_path):
    team = members(dense(1), tmp_path / "team")
    _, pieces = certified(None, tmp_path, "mplp", team=team, iterations=1)
    old = shutil.copy(pieces[0], tmp_path / "old.json")
    certified(None, tmp_path, "mplp", team=[Member(tmp_path / "team" / piece.stem) for piece in pieces], iterations=1)
    assert check_pieces(tmp_path / "team", old, *pieces[1:]).reason.startswith(f"{old} (agent zoe): from another run")


def test_a_changed_folder_is_named(sample):
    file = Path("team/zoe/agent.yaml")
    file.write_text(file.read_text() + "cap: 1000\n")
    assert check_pieces("team", *sample).reason.startswith("zoe.json: it is for other constraints")


def crossing_move(content):
    own = [f"v{content['variables'][name]}" for name in content["assignment"]]
    steps = (step for _, step in content["steps"] if step[0] == "move" and len(step) == 4 and None not in step[3])
    return next(step for step in steps if step[1][0] == "v" and step[1] not in own)


def more_share(content):
    content["share"] += 1


def free_amounts(content):
    step = crossing_move(content)
    step[3] = [entry + content["scale"] for entry in step[3]]


def unfounded_removal(content):
    name = next(iter(content["assignment"]))
    content["steps"].insert(0, [[-1], ["remove", f"v{content['variables'][name]}", [0, 1, 2]]])


@pytest.mark.parametrize(
    ("change", "alone", "reason"),
    [
        (more_share, False, "claims a better share"),
        (free_amounts, True, "amounts do not cancel"),
        (unfounded_removal, True, "ann.json: step 1 removes entries"),
        (lambda content: content["counts"].pop(), None, "no piece counts"),
        (lambda content: content.update(scale=2 * content["scale"]), None, "differ in their scale"),
    ],
)
def test_a_forged_piece_with_a_fitting_digest_proves_nothing(sample, change, alone, reason):
    forge("ann.json", change)
    whole = check_pieces("team", *sample)
    assert not whole and reason in whole.reason and whole.bound is None
    assert alone is None or check_pieces("team/ann", "ann.json").valid == alone


def test_nonsense_anywhere_in_a_piece_is_refused_or_proves_no_more(sample):
    rng, text, best = np.random.default_rng(0), Path("ann.json").read_text(), optimum(dense(2, "hard"))

    def spoil(content):
        place, key = content, str(rng.choice(["steps"] * 12 + list(content)))
        while isinstance(place[key], dict | list) and place[key] and rng.random() < 0.85:
            place = place[key]
            key = list(place if isinstance(place, dict) else range(len(place)))[rng.integers(len(place))]
        place[key] = [None, -1, 0, 3, 10**400, "v0", "f1", "p0", [], [[]], {}, 0.5, True][rng.integers(13)]

    for _ in range(40):
        Path("ann.json").write_text(text)
        forge("ann.json", spoil)
        for arguments in ("team/ann", "ann.json"), ("team", *sample):
            try:
                assert (getattr(check_pieces(*arguments), "bound", None) or best) <= best
            except InputError as error:
                assert "ann.json" in str(error)
