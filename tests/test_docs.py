"""Every example in the manual runs and prints what its page shows, and every link leads somewhere."""

import ast
import importlib
import re
import runpy
from pathlib import Path

import pytest
from manual import assert_shown, blocks, check_page, run_commands

from ringbound.algorithms import registry
from ringbound.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())

# The `text` blocks that are neither commands nor compared with their page's examples, by how they start.
LONG_RACE = "20 problems random:70"
NOT_COMPARED = {
    "comparing.md": [LONG_RACE],  # compared by a slow test below
    "live.md": ["2.0-", "agent cafe has left"],  # after the reader has edited a file, or stopped an agent
    "running.md": ["$ timeout 5 ", "T(W) = "],  # a run cut short on the reader's own file; a formula
}


@each_page
def test_the_examples_print_what_is_shown(page, ringbound, monkeypatch):
    check_page(page, ringbound, monkeypatch, NOT_COMPARED.get(page.name, ()))


@pytest.mark.slow
def test_the_long_race_prints_what_is_shown(ringbound):
    texts = [text for _, text in blocks(ROOT / "docs" / "comparing.md")]
    [place] = [place for place, text in enumerate(texts) if text.startswith(LONG_RACE)]
    # As the page says, the bound and with it the gaps depend on the machine, like the times in the last column.
    varying = [r"(mean bound )[\d,.]+", r"(?m)^(\d\. .*\+- +[\d.]+) +[\d,.]+", r"(?m)^(\d\. .*\S) +[\d.]+$"]
    assert_shown(texts[place], [run_commands(texts[place - 1], ringbound)], varying)


SOLVE = "ringbound solve examples/frustrated.wcsp -a gdl"
ANSWER = "status      optimal\nvalue       5 (minimised)\n...\nrun         gdl, 1 iteration, 987.65 s, solved\n...\n"
SOLVED = f"```sh\n{SOLVE}\n```\n\nIt prints:\n\n```text\n{ANSWER}```\n"
PRINTED = "```python\nprint(6 * 7)\nprint(0.5, 's')\n```\n\n```text\n42\n0.5 s\n```\n"


@pytest.mark.parametrize(
    ("text", "right", "wrong"),
    [
        (SOLVED, "value       5", "value       4"),
        (SOLVED, "1 iteration", "2 iteration"),
        (SOLVED, "solved", "finished"),
        (SOLVED, "solved\n...", "solved"),
        (SOLVED, "```sh", "```text"),
        (PRINTED, "42", "4"),
        (PRINTED, "42\n", ""),
        (PRINTED, "0.5 s", "0.6 s"),
        ("```python\nprint(6 * 7)  # 42\n```\n", "42", "43"),
        (f"```text\n$ {SOLVE}\n{ANSWER}```\n", "optimal", "feasible"),
    ],
    ids=["value", "count", "word", "end", "not run", "digit", "line", "not a time", "comment", "own command"],
)
def test_a_page_that_shows_wrong_output_fails(text, right, wrong, ringbound, monkeypatch):
    page = Path("page.md")
    page.write_text(text)
    check_page(page, ringbound, monkeypatch)
    page.write_text(text.replace(right, wrong))
    with pytest.raises(AssertionError, match="the page shows"):
        check_page(page, ringbound, monkeypatch)


@each_page
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (
                f"{target}#{anchor}"
            )


def test_the_index_and_the_site_list_every_page():
    names = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]]
    index, site = ((ROOT / file).read_text("utf-8") for file in ("docs/index.md", "zensical.toml"))
    assert [name for name in names if f"]({name})" not in index] == ["index.md"]
    assert [name for name in names if f'"{name}"' not in site] == []


def test_the_overview_lists_every_algorithm():
    overview = (ROOT / "docs" / "algorithms.md").read_text("utf-8")
    assert [name for name in registry.algorithms() if f"`{name}`" not in overview] == []


def test_the_api_page_lists_all_that_is_exported_or_imported_in_the_manual():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    top = page[page.index("## Names in `ringbound`") : page.index("## Names in other modules")]
    rows = [("ringbound", names) for names in re.findall(r"^\| (`.*?) \|", top, re.M)]
    rows += re.findall(r"^\| `(ringbound\.[\w.]+)` \| (.*?) \|", page, re.M)
    listed = {f"{module}.{name}" for module, names in rows for name in re.findall(r"`(\w+)`", names)}
    for module, name in (each.rsplit(".", 1) for each in listed):
        assert hasattr(importlib.import_module(module), name), f"{module}.{name}"

    code = [ast.parse(text) for each in PAGES for language, text in blocks(each) if language == "python"]
    imports = [node for tree in code for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    offered = {f"{node.module}.{name.name}" for node in imports for name in node.names}
    for module in ("ringbound", "ringbound.wide", "ringbound.testing", "ringbound.studies.generators"):
        offered |= {f"{module}.{name}" for name in importlib.import_module(module).__all__}
    assert {name for name in offered if name.startswith("ringbound.")} - listed - dict(rows).keys() == set()


def test_the_reference_is_what_the_docstrings_say():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["page"]()
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == made, "run python docs/make_reference.py"


@pytest.mark.parametrize(
    "name", ["meetings", "coloring", "sensor_schedule", pytest.param("live_team", marks=pytest.mark.slow)]
)
def test_the_example_scripts_run(name, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [name])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", [command.name for command in app.registered_commands])
def test_every_command_has_help_with_examples_and_json(name, ringbound):
    outcome = ringbound(f"{name} --help")
    assert outcome.code == 0 and f"  ringbound {name}" in outcome.out and "--json" in outcome.out
