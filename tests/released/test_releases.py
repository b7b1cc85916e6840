"""What each release offered keeps working, and what it stored keeps opening.

A release has a folder named after its commit, which is frozen: never edit or regenerate it. `pages` has the examples of
its manual, `examples` the files that they read, and `stored` files that it wrote. `offered.json` lists its names with
their arguments, its flags, its algorithms and the keys that some commands print.
"""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import pytest
import typer.main
from manual import blocks, run_examples

from ringbound import Member, check_certificate, compare, load, solve
from ringbound.agents.dask.stored import Parts
from ringbound.agents.network.storage import read_folder
from ringbound.algorithms.registry import algorithms
from ringbound.cli import app

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RELEASES = ["ddd6226", "62c8bc0"]  # the latest first
OFFERED = {release: json.loads((HERE / release / "offered.json").read_text("utf-8")) for release in RELEASES}
each_release = pytest.mark.parametrize("release", RELEASES)


def with_its_files(block, folder):
    """A block together with the example files that it names, since it is another example if one of them differs."""
    named = [file for file in sorted((folder / "examples").glob("*.*")) if file.name in block[1]]
    return block, *(file.read_bytes() for file in named)


def pages_to_run():
    """Each page up to its last example that neither today's manual nor a later release's runs already."""
    today = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    run_already = {with_its_files(block, ROOT) for page in today for block in blocks(page)}
    for release in RELEASES:
        for page in sorted((HERE / release / "pages").iterdir()):
            examples = blocks(page)
            while examples and with_its_files(examples[-1], HERE / release) in run_already:
                examples.pop()
            run_already |= {with_its_files(block, HERE / release) for block in examples}
            if examples:
                yield pytest.param(release, examples, id=f"{release}-{page.stem}")


@pytest.mark.parametrize(("release", "examples"), list(pages_to_run()))
def test_the_examples_of_its_manual_run(release, examples, ringbound, monkeypatch):
    """Their output is not compared, since wording may change."""
    shutil.copytree(HERE / release / "examples", "examples", dirs_exist_ok=True)
    assert len(list(run_examples(examples, ringbound, monkeypatch))) == len(examples)


@pytest.mark.parametrize(("release", "module"), [(r, module) for r in RELEASES for module in OFFERED[r]["names"]])
def test_its_names_take_the_same_arguments_in_the_same_order(release, module):
    for name, arguments in OFFERED[release]["names"][module].items():
        offered = pkgutil.resolve_name(f"{module}.{name}")
        today = inspect.signature(offered).parameters if arguments else {}
        assert set(arguments) - {"*"} <= set(today), name
        required = [
            key for key, p in today.items() if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        ]
        assert set(required) <= set(arguments), name
        positional = [key for key, parameter in today.items() if parameter.kind is not parameter.KEYWORD_ONLY]
        if release == "62c8bc0":  # its list has no "*" before the arguments that were keywords only
            arguments = [key for key in arguments if key in positional]
        kept = arguments[: [*arguments, "*"].index("*")]
        assert positional[: len(kept)] == kept, name


@each_release
def test_its_commands_take_the_same_flags(release):
    commands = typer.main.get_command(app).commands
    for name, flags in OFFERED[release]["flags"].items():
        assert set(flags) <= {flag for option in commands[name].params for flag in option.opts + option.secondary_opts}


@each_release
def test_its_algorithms_take_the_same_parameters_and_runtimes(release):
    for name, offered in OFFERED[release]["algorithms"].items():
        assert set(offered["parameters"]) <= set(algorithms()[name].parameters), name
        assert set(offered["runtimes"]) <= set(algorithms()[name].runtimes), name


@pytest.fixture
def stored(ringbound):
    """In a scratch folder, the examples of ddd6226 and the files that it wrote."""
    shutil.copytree(HERE / "ddd6226" / "examples", "examples", dirs_exist_ok=True)
    return shutil.copytree(HERE / "ddd6226" / "stored", Path("stored"))


def test_its_commands_print_the_same_keys(stored, ringbound):
    for command, keys in OFFERED["ddd6226"]["keys"].items():
        assert set(keys) <= set(json.loads(ringbound(f"{command} --json").out)), command


@pytest.mark.parametrize(
    ("problem", "certificate", "version", "value", "bound"),
    [
        ("examples/sensors.yaml", "sensors.json", 1, 9, 5),
        ("stored/diagrams.npz", "diagrams.json", 2, 16, 16),
        ("stored/dense.npz", "dense.json", 3, 8040, 8040),
    ],
)
def test_its_certificates_still_check(stored, problem, certificate, version, value, bound):
    assert json.loads((stored / certificate).read_text())["version"] == version
    verdict = check_certificate(load(problem), stored / certificate)
    assert verdict and (verdict.value, verdict.bound) == (value, bound)


def test_its_native_file_and_its_parts_hold_the_problem_that_they_were_made_from(stored):
    source = load("examples/sensors.yaml")
    for seed in range(8):
        result = solve(source, "mgm", iterations=5, seed=seed)
        assert load(stored / "tables.npz").evaluate(result.assignment) == result.value
        assert Parts(stored / "parts").evaluate(result.positions) == result.value


def test_its_agents_folders_hold_their_constraints(stored):
    """The keys were left out, so each agent gets a new one."""
    whole = load("examples/delivery.yaml")
    plan = solve(whole, "dpop").assignment
    held = {}
    for path in (stored / "team").iterdir():
        Member.make_key(path)
        folder = read_folder(path)
        assert folder.name == path.name and set(folder.owners) == {"bakery", "cafe", "courier"}
        held |= costs_by_name(folder.problem, plan)
    assert held == costs_by_name(whole, plan)


def costs_by_name(problem, plan):
    positions = problem.positions({name: plan[name] for name in problem.variables})
    return {
        name: problem.table(f)[tuple(positions[list(problem.scope(f))])] for f, name in enumerate(problem.factor_names)
    }


def test_its_experiment_resumes_without_a_run(stored):
    file, problems = stored / "experiment.jsonl", {"examples/sensors.yaml": load("examples/sensors.yaml")}
    written = file.read_bytes()
    found = compare(problems, ["mgm", "qr"], iterations=3, optimum_time=1.0, resume=file)
    assert [(run.result.value, run.result.bound) for run in found.runs] == [(14, None), (9, 5)]
    assert file.read_bytes() == written
