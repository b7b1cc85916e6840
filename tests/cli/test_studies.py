"""The commands generate, info, compare and reproduce."""

import csv
import json
import shlex
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from oracle import optimum

from ringbound.formats import load
from ringbound.studies import generators, papers
from ringbound.studies.comparison import runs
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.sheets import Sheet

EXAMPLES = Path(__file__).parents[2] / "examples"
SENSORS, CHANNELS, FRUSTRATED = (str(EXAMPLES / name) for name in ("sensors.yaml", "channels.xml", "frustrated.wcsp"))


@pytest.fixture
def run(ringbound):
    return lambda line, *files: ringbound(shlex.join([*line.split(), *files]))


def rows_of(file):
    return list(csv.DictReader(Path(file).read_text().splitlines()))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("random 7 --edges 3 --no-connected", lambda: generators.random(7, edges=3, connected=False, seed=2)),
        ("grid 2x3 --costs gamma --maximize", lambda: generators.grid(2, 3, costs="gamma", sense="max", seed=2)),
        ("scale-free 9 --power 1.7 --links 3", lambda: generators.scale_free(9, power=1.7, links=3, seed=2)),
        ("colouring 6 --hard --colors 4", lambda: generators.coloring(6, hard=True, colors=4, seed=2)),
        ("grid 2 -p torus=yes -p domain=2", lambda: generators.grid(2, torus=True, domain=2, seed=2)),
        ("rostering 5 -p days=2", lambda: generators.rostering(5, days=2, seed=2)),
        ("meetings 3 --slots 2", lambda: generators.meetings(3, slots=2, seed=2)),
        ("sensors 3 --needed 3", lambda: generators.sensors(3, needed=3, seed=2)),
        ("ising 3 --torus --field normal", lambda: generators.ising(3, torus=True, field="normal", seed=2)),
    ],
)
def test_generate_writes_the_librarys_problem(run, line, expected):
    assert run(f"generate {line} --seed 2 -o p.npz")[0] == 0
    written, problem = load("p.npz"), expected()
    assert written.sense == problem.sense and np.array_equal(written.values, problem.values)
    assert np.array_equal(written.scope_variables, problem.scope_variables)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [("grid 3 --edges 4", "grid takes no edges"), ("random 3x3", "number of variables"), ("grid 99999", "rows times")],
)
def test_generate_refuses_and_writes_nothing(run, line, complaint):
    code, _, remarks = run(f"generate {line} -o p.npz")
    assert code == 2 and complaint in remarks and not Path("p.npz").exists()


def test_the_help_names_every_family(run):
    listed = {line.split()[0] for line in run("generate --help").out.splitlines() if line.strip()}
    assert set(generators.FAMILIES) <= listed


def test_info_counts_agents_and_variables(run):
    facts = json.loads(run("info --json", CHANNELS)[1])
    assert (facts["agents"], facts["variables"], facts["arities"]) == (3, 6, {"1": 2, "2": 9})
    assert "at most 2" in run("info", FRUSTRATED)[1]


def test_compare_counts_messages_on_pydcop_and_frodo_files(run):
    options = (
        "--runtime agents --iterations 2 --optimum-time 60 --csv r.csv --trace t.csv --plot p.svg --against messages"
    )
    code, table, _ = run(f"compare -a max-sum -a dpop {options}", SENSORS, CHANNELS)
    assert code == 0 and "messages" in table and "messages" in Path("p.svg").read_text()
    rows = rows_of("r.csv")
    assert [float(row["optimum"]) for row in rows] == [optimum(load(f)) for f in (SENSORS, SENSORS, CHANNELS, CHANNELS)]
    assert all(int(row["messages"]) > 0 for row in rows) and rows_of("t.csv")[-1]["messages"] == rows[-1]["messages"]


def test_compare_goes_on_after_a_failure(run):
    code, out, remarks = run("compare -a gdl:memory=1e-9 -a qr --iterations 1 --json", FRUSTRATED)
    assert code == 1 and [each["status"] for each in json.loads(out)["runs"]] == ["failed", "feasible"]
    assert "gdl:memory=1e-9 on" in remarks
    assert run("compare -a gdl --csv r.csv absent.wcsp", FRUSTRATED)[0] == 2
    assert [row["status"] for row in rows_of("r.csv")] == ["failed", "optimal"]


def test_ctrl_c_keeps_the_runs_made(run, monkeypatch):
    def begin(problem, algorithm, real=runs.begin, **options):
        if algorithm == "qr":
            raise KeyboardInterrupt
        return real(problem, algorithm, **options)

    monkeypatch.setattr(runs, "begin", begin)
    assert run("compare -a gdl -a qr --csv r.csv", FRUSTRATED)[0] == 130
    assert [row["algorithm"] for row in rows_of("r.csv")] == ["gdl"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--against messages", "sends no messages"),
        ("--csv absent/r.csv", "folder is missing"),
        ("--csv p.wcsp", "also an input"),
        ("--plot p.doc", ".png"),
        ("--against nccc", "does not count NCCC"),
        ("--against cycles --runtime network", "does not count cycles"),
        ("--against cycle", "Did you mean 'cycles'"),
        ("--measure bytes", "does not count bytes"),
        ("--measure time --plot p.png", "against a sweep"),
        ("--generate random:5", "either as files or"),
        ("--instances 3", "needs --generate"),
        ("--sweep damping", "KEY=A,B,C"),
        ("--sweep damping=0.5", "cannot sweep damping"),
        ("--jobs 0", "at least 1"),
        ("--jobs-on threads", "not on 'threads'"),
        ("--jobs 2 --runtime agents --message-log m.jsonl", "side by side"),
        ("--resume p.wcsp", "also an input"),
        ("--latex absent/t.tex", "folder is missing"),
    ],
)
def test_compare_refuses_before_any_run(run, options, complaint):
    code, table, remarks = run(f"compare p.wcsp -a qr {options}")
    assert (code, table) == (2, "") and complaint in remarks


@pytest.fixture
def paper(monkeypatch):
    module = types.ModuleType("made_up", 'Nobody, "A Paper".\n\nMore.')
    module.FULL, module.QUICK = False, True
    module.run = lambda quick: iter(
        [
            "working",
            papers.Claim("It is always faster.", f"Quick is {quick}.", papers.verdict(True, False)),
            Sheet("Ratios", [["class", "ratio"], ["a", 1.23456], ["b", None]]),
            Figure("curve", [Panel("", "x", "y", [Series("s", [1, 2], [3, 4])])]),
        ]
    )
    monkeypatch.setitem(sys.modules, "made_up", module)
    monkeypatch.setattr(papers, "papers", lambda: {"mine": "made_up"})


def test_reproduce_prints_claims_beside_measurements_and_saves_the_plots(run, paper):
    code, out, _ = run("reproduce Mine --quick --out deep/er")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0 and {"It is always faster. Quick is True. partly reproduced", "a 1.235", "b -"} <= set(lines)
    assert rows_of("deep/er/mine-table-1.csv")[0]["ratio"] == "1.23456" and Path("deep/er/mine-curve.pdf").exists()


def test_reproduce_needs_no_matplotlib_for_its_data(run, paper, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    _, out, remarks = run("reproduce mine --json")
    found = json.loads(out)
    assert found["source"] == 'Nobody, "A Paper".' and found["figures"][0]["panels"][0]["series"][0]["y"] == [3, 4]
    assert found["tables"] == [
        {"title": "Ratios", "columns": ["class", "ratio"], "rows": [["a", 1.23456], ["b", None]]}
    ]
    assert [Path(file).suffix for file in found["files"]] == [".csv", ".csv"] and "ringbound[plot]" in remarks
