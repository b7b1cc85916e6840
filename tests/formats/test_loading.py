"""What holds for all formats: options, encodings, limits and exact costs."""

import gzip
import json
import math
import time
import tracemalloc

import pytest
from formats.facts import SAMPLES
from typer.testing import CliRunner

from ringbound import InputError, UsageError
from ringbound.cli import app, solve
from ringbound.formats import load, source
from ringbound.report import status

UNARY = {
    ".wcsp": "p 1 2 1 {cap}\n2\n1 0 0 1\n1 {cost}",
    ".cfn": "{{problem {{name p mustbe <{cap}}} variables {{x 2}} functions {{f {{scope [x] costs [0 {cost}]}}}}}}",
    ".xml": """<instance><domains><domain name="d">0 1</domain></domains><variables><variable name="x" domain="d"/>
        </variables><relation name="r" semantics="soft" defaultCost="0">{cost}: 1</relation>
        <constraints maximalCost="{cap}"><constraint scope="x" reference="r"/></constraints></instance>""",
    ".yaml": "domains: {{d: {{values: [0, 1]}}}}\nvariables: {{x: {{domain: d, cost_function: {cost} * x}}}}",
    ".cop": "VARIABLE 0 1 2\nCONSTRAINT 0\nF 0 0\nF 1 {cost}",
}


@pytest.mark.parametrize("suffix", UNARY)
def test_a_whole_cost_is_exact_or_refused(suffix, read, refusal):
    for cost in (2**53, 2**60, 2**70):
        assert read(UNARY[suffix].format(cost=cost, cap=2**80), suffix).table(0).tolist() == [0, cost]
        assert "cannot be held exactly" in refusal(UNARY[suffix].format(cost=cost + 1, cap=2**80), suffix)


@pytest.mark.parametrize("suffix", [".wcsp", ".cfn", ".xml"])
@pytest.mark.parametrize("large", [2**60, 2**70])
def test_costs_meet_the_cap_as_integers(suffix, large, read):
    allowed = read(UNARY[suffix].format(cost=large, cap=large + 1), suffix)
    assert (allowed.cap, allowed.evaluate([1])) == (large + 1, large)
    for cost, cap in [(large + 1, large + 1), (large, large), (large, large - 1), (large + 3, large + 1)]:
        assert read(UNARY[suffix].format(cost=cost, cap=cap), suffix).table(0)[1] == math.inf


def test_a_rounded_decimal_is_mentioned(read, refusal):
    def notes(cost):
        return " ".join(read(UNARY[".cop"].format(cost=cost), ".cop").notes)

    assert "nearest double" in notes("0.12345678901234567890123") and "nearest double" in notes("1e-400")
    assert "nearest double" not in notes(0.1 + 0.2) + notes("1.50000000000000000000")
    assert "beyond" in refusal(UNARY[".cop"].format(cost="1e400"), ".cop")


def test_turning_round_keeps_tuples_forbidden_and_drops_the_cap():
    problem = load(SAMPLES / "shared.wcsp", sense="max")
    assert (problem.cap, problem.evaluate([0, 0, 0]), problem.evaluate([1, 0, 0])) == (None, 15, -math.inf)
    assert "drops the file's bound of 15" in problem.notes[0]


@pytest.mark.parametrize(
    ("content", "suffix", "cause"),
    [
        ("", ".wcsp", "is empty"),
        ("Dear reader", ".txt", "give --format"),
        (b"\x7fELF\x02\0\0\0", ".cfn", "not a text file"),
        ("name: é\n".encode() + b"# \xe9", ".yaml", "line 2: this is not UTF-8"),
        (b"name: a\n\x81", ".yaml", "line 2: this is not UTF-8"),
        (b'<?xml version="1.0" encoding="UTF-8"?>\n<a b="\xe9"/>', ".xml", "line 2: this is not UTF-8"),
        (b'<?xml version="1.0" encoding="runes"?>', ".xml", "'runes' is unknown"),
        (gzip.compress(b"p 0 0 0 1", mtime=0)[:-5], ".wcsp.gz", "damaged or cut short"),
        (b"\xfd7zXZ\0 and no more", ".wcsp.xz", "damaged or cut short"),
    ],
)
def test_an_unreadable_file_is_refused_with_its_cause(content, suffix, cause, refusal):
    assert cause in refusal(content, suffix)


def test_missing_files_and_wrong_options(tmp_path):
    for path in (tmp_path / "absent.wcsp", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            load(path)
    with pytest.raises(InputError, match="only pyDCOP"):
        load(SAMPLES / "lights.yaml", SAMPLES / "shared.wcsp")
    for options, cause in [({"format": "wscp"}, "'wcsp'"), ({"limits": {"entry": 1}}, "'entries'")]:
        with pytest.raises(UsageError, match=f"Did you mean {cause}"):
            load(SAMPLES / "shared.wcsp", **options)
    with pytest.raises(UsageError, match="a number from 1"):
        load(SAMPLES / "shared.wcsp", limits={"entries": "many"})


def test_a_guessed_code_page_is_mentioned_and_a_declared_one_is_used(read):
    text = (SAMPLES / "frodo.xml").read_text("utf-8")
    assert "Windows-1252" in read(text.encode("cp1252"), ".xml").notes[0]
    declared = read(text.replace('"1.0"', '"1.0" encoding="cp850"').encode("cp850"), ".xml")
    assert (declared.name, declared.notes) == ("réunion", ())


WIDE = " ".join(map(str, range(20)))
ALIASES = "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 10}]\n" for n in range(1, 12))
GREEDY = [
    ("p 1 1 0 1\n99999999999", ".wcsp", "domain"),
    ("p 2 9 1 5 900000 900000 2 0 1 0 0", ".wcsp", "entries"),
    (f"p 999 9 0 5 {'1000000 ' * 999}", ".wcsp", "entries"),
    (f"MARKOV 20 {'9 ' * 20} 1 20 {WIDE} 1 1", ".uai", "entries"),
    (f"{{{{p <1}} [{'9 ' * 20}] [{{[{WIDE}] []}}]}}", ".cfn", "entries"),
    ("{{p <1} [" + "9" * 30 + "] []}", ".cfn", "domain"),
    ("[" * 10000, ".cfn", "nesting"),
    (UNARY[".xml"].format(cost=1, cap=9).replace(">0 1<", ">0..99999999999 -4<"), ".xml", "domain"),
    ("<a>" * 10000, ".xml", "nesting"),
    ("domains: {d: {values: [0 .. 99999999999]}}\nvariables: {}", ".yaml", "domain"),
    ("a: " + "[" * 300, ".yaml", "nesting"),
    ("a0: &a0 [x]\n" + ALIASES, ".yaml", "work"),
    ("VARIABLE 0 1 900000\nVARIABLE 1 1 900000\nCONSTRAINT 0 1", ".cop", "entries"),
    ("p edge 99999999999 0", ".col", "variables"),
    ("p edge 2 0\no 900000", ".col", "entries"),
]


@pytest.mark.parametrize(("content", "suffix", "limit"), GREEDY, ids=[suffix + limit for _, suffix, limit in GREEDY])
def test_a_file_past_a_limit_is_refused_before_the_allocation(content, suffix, limit, refusal):
    refusal("?", suffix)  # imports the reader
    tracemalloc.start()
    try:
        assert f"--read-limit {limit}=N" in refusal(content, suffix)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_limits_can_be_changed(read, refusal, monkeypatch):
    assert read("p 1 1 0 1\n2000000", ".wcsp", limits={"domain": "2e6"}).sizes.tolist() == [2_000_000]
    text = "p 0 0 0 1" + " " * 991
    monkeypatch.setattr(source, "_KEPT_UNMEASURED", 100)
    for content in (text, gzip.compress(text.encode())):
        assert read(content, ".wcsp", limits={"bytes": 1000}).name == "p"
        assert "bytes=N" in refusal(content, ".wcsp", limits={"bytes": 999})


def test_uai_may_have_comments(read, refusal):
    text = "# by hand\nMARKOV 1 2 1\n1 0 # rain 3\n2 1 {} #"
    assert read(text.format(1)).values.tolist() == [0, 0]
    assert "line 4" in refusal(text.format(-1))


def test_long_reading_shows_progress(read, monkeypatch, capsys):
    monkeypatch.setattr(status, "_QUIET_SECONDS", 0)
    text, heard = "domains: {d: {values: [1 .. 300]}}\nvariables: {x: {domain: d}, y: {domain: d}}\n", []
    read(text + "constraints: {c: {function: x * y}}", progress=heard.append)
    assert len(heard) > 1 and "90,000 tuples, 100%" in heard[-1]
    with status.status_if_long("reading p.yaml"):
        time.sleep(0.3)
    assert capsys.readouterr().err == "reading p.yaml\n"


@pytest.mark.parametrize(("name", "advised"), [("shared.wcsp", True), ("version-1.npz", False)])
def test_only_text_files_are_advised_to_become_npz(name, advised, monkeypatch):
    monkeypatch.setattr(solve, "_PROCESS_STARTED", solve.clock.now() - 1000)
    ran = CliRunner().invoke(
        app, ["solve", str(SAMPLES / name), "-a", "dsa", "--iterations", "1", "--time-limit", "99", "--json"]
    )
    notes = " ".join(json.loads(ran.stdout)["notes"])
    assert "Raise --time-limit" in notes and ("convert" in notes) == advised
