import json
import math
from pathlib import Path

import pytest

from ringbound import Model, save
from ringbound.solving.questions import alternatives

HERE = Path(__file__).parent
TRIANGLE, FEW, PAIR = (HERE / name for name in ("over-constrained.xml", "best-three.wcsp", "marginal-map.uai"))


def answer(ringbound, line):
    outcome = ringbound(f"{line} --json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def test_from_infeasible_to_the_least_bad_plan(ringbound):
    for flag in ("", "--json"):
        out = ringbound(f"solve {TRIANGLE} {flag}").out
        assert "ringbound explain" in out and "--relax" in out
    assert answer(ringbound, f"explain {TRIANGLE}")["conflict"] == ["C0", "C1", "C2"]
    relaxed = answer(ringbound, f"solve {TRIANGLE} --relax")
    assert len(relaxed["violations"]) == relaxed["violations_bound"] == 1
    Path("plan.json").write_text(json.dumps(relaxed))
    assert answer(ringbound, f"explain {TRIANGLE} --assignment plan.json")["violations"] == relaxed["violations"]


def test_the_best_three_with_a_certificate(ringbound):
    found = answer(ringbound, f"solve {FEW} --best 3 --certificate proof.json --trace trace.csv")
    listed = [(list(each["assignment"].values()), each["value"]) for each in found["solutions"]]
    assert listed == [([0, 1], 2), ([1, 0], 3), ([0, 0], 6)] and found["proved"] == 3
    assert ringbound(f"check {FEW} proof.json").code == 0


def test_ctrl_c_keeps_the_solutions_so_far(ringbound, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(alternatives, "in_rising_cost", interrupt)
    outcome = ringbound(f"solve {FEW} --best 3 --json")
    found = json.loads(outcome.out)
    assert (outcome.code, found["stopped"], found["proved"], len(found["solutions"])) == (130, "interrupted", 1, 3)


@pytest.mark.parametrize("query", ["0", "pair.query"])
def test_marginal_map_differs_from_the_joint_one(ringbound, query):
    Path("pair.query").write_text("1 0\n")
    found = answer(ringbound, f"infer {PAIR} --task mmap --query {query}")
    assert found["assignment"] == {"0": 1} and math.isclose(found["log_weight"], math.log(8))


@pytest.mark.parametrize(
    ("option", "text", "words"),
    [
        ("query", "2 0", "2 query variables are announced, but 1 follow"),
        ("query", "1\n7", "line 2: there is no variable 7"),
        ("query", "1 x", "expected a whole number"),
        ("assignment", "{", "not JSON"),
        ("assignment", "[0, 1]", "an object from"),
        ("assignment", '{"0": 1}', "no value to '1'"),
        ("assignment", '{"0": 1, "0": 0, "1": 0}', "two values"),
        ("assignment", '{"0": 1, "1": {}}', "not a value of '1'"),
        ("assignment", '{"0": 1, "1": 0, "2": 0}', "no variable '2'"),
    ],
)
def test_bad_files_are_named(ringbound, option, text, words):
    Path("given").write_text(text)
    outcome = ringbound(f"{'explain' if option == 'assignment' else 'infer --task mmap'} {PAIR} --{option} given")
    assert outcome.code == 2 and "given: " in outcome.err and words in outcome.err


def test_a_repeated_algorithm_points_to_compare(ringbound):
    outcome = ringbound(f"solve {FEW} -a dsa -a gdl")
    assert "ringbound compare" in outcome.err and "gdl" in outcome.out


def test_output_fits_80_columns(ringbound):
    model = Model()
    names = model.variables([f"a_rather_long_name_of_variable_{k}" for k in range(8)], 12)
    for name in names:
        model.add(name, [value / 7 for value in range(12)], name=f"what {name} costs, in as many words as fit")
    save(model.problem(), "long.npz")
    for line in ("solve --best 3", "solve -a qr --runtime agents", "explain", "infer --task marginals"):
        outcome = ringbound(f"{line} long.npz")
        assert outcome.code == 0 and max(map(len, (outcome.out + outcome.err).splitlines())) <= 80
