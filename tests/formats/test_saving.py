"""Round trips, and what each writer says it loses."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from formats.facts import MEANINGS, SAMPLES, details, values
from oracle import all_totals, small_problem

from ringbound import InputError, Problem
from ringbound.formats import load, save

SUFFIXES = [".wcsp", ".cfn", ".uai", ".lg", ".xml", ".yaml", ".npz"]
AWKWARD = ["on", "a b", "a_b", "<b>&\"'", "1", "x: [y] #z", "<<", "é\x1b[31m\n", "", "0..3", "a|b", "//"]


def problems():
    for seed in range(48):
        problem = small_problem(seed)
        totals = np.sort(all_totals(problem), axis=None)
        if seed >= 24 and problem.units.step and np.isfinite(middle := totals[len(totals) // 2]):
            problem = replace(problem, cap=round(float(middle), 2) + 0.001 * (seed // 6 % 2))
        yield problem
    yield from (load(SAMPLES / name) for name in MEANINGS)
    yield Problem.from_tables([], [])
    yield Problem.from_tables([], [([], 2.5)])
    yield Problem.from_tables([2], [([0], [np.inf, np.inf])])
    yield Problem.from_tables([2], [([0], [1, 2])], cap=-3)
    shared = np.arange(6.0) - 2
    yield Problem.from_tables([2, 3, 2, 3], [([0, 1], shared), ([1, 2], shared), ([2, 3], shared)])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_round_trip_keeps_every_value_apart_from_what_is_announced(suffix, tmp_path):
    path = tmp_path / f"problem{suffix}"
    for problem in problems():
        losses = "\n".join(save(problem, path))
        restored = load(path)
        found = values(restored)
        if formula := re.search(r"stands for (?:the cost )?(.*)", losses):
            found = eval(formula[1], {"T": found})
        else:
            assert restored.sense == problem.sense
        expected = all_totals(problem) if "any total is allowed" in losses else values(problem)
        rounding = 1e-8 if "rounded to 9 decimals" in losses else 1e-12
        np.testing.assert_allclose(found, expected, rtol=0, atol=rounding, err_msg=path.read_bytes().decode("latin-1"))


@pytest.mark.parametrize("suffix", [".lg", ".xml", ".yaml", ".npz"])
def test_entries_come_back_bit_for_bit(suffix, tmp_path):
    entries = [0.1 + 0.2, 1e-300, -1e150, 2.0**70, 1e-5, -np.inf]
    save(Problem.from_tables([6], [([0], entries)], sense="max"), tmp_path / f"p{suffix}")
    assert load(tmp_path / f"p{suffix}").table(0).tolist() == entries


@pytest.mark.parametrize(("name", "suffix"), [("shared.wcsp", ".wcsp.gz"), ("lights.yaml", ".yml.xz")])
def test_a_format_holds_all_that_was_read_from_it(name, suffix, tmp_path):
    problem = load(SAMPLES / name)
    assert save(problem, tmp_path / f"p{suffix}") == []
    assert details(load(tmp_path / f"p{suffix}")) == details(problem)


def test_losses_are_named(tmp_path):
    lights = load(SAMPLES / "lights.yaml")
    assert save(lights, tmp_path / "p.wcsp") == [
        "the format does not hold variable names, value names, constraint names, agents, initial values",
        "the format minimises whole costs from 0 up, so a total T in the file stands for T / 10",
    ]
    assert "became their positions" in " ".join(save(lights, tmp_path / "p.xml"))
    assert save(replace(lights, cap=1000), tmp_path / "p.yaml") == []
    assert "must stay below 4" in save(replace(lights, cap=4), tmp_path / "p.yaml")[0]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_awkward_names_stay_text(suffix, tmp_path):
    count = len(AWKWARD)
    labels = {"names": AWKWARD, "agents": AWKWARD, "owners": range(count), "factor_names": AWKWARD[:2]}
    tables = [([3, 6], np.arange(count**2)), ([8], np.arange(count))]
    problem = Problem.from_tables([count] * count, tables, name=AWKWARD[7], domains=[AWKWARD] * count, **labels)
    path = tmp_path / f"p{suffix}"
    losses, restored = " ".join(save(problem, path)), load(path)
    assert np.allclose(np.abs(restored.table(0)), problem.table(0)) and restored.scope(0) == (3, 6)
    assert (restored.variables == problem.variables) == ("variable names" not in losses)
    assert suffix == ".npz" or b"\x1b" not in path.read_bytes()
    if suffix == ".yaml":
        assert restored.agents[:7] == problem.agents[:7]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "p.uai"
    path.write_text("old")
    with pytest.raises(InputError, match=r"p\.uai: cannot be written: .* use \.LG"):
        save(Problem.from_tables([1], [([0], [3e9])]), path)
    with pytest.raises(InputError, match="name a format"):
        save(small_problem(0), tmp_path / "p.col")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_xcsp_keeps_all_but_the_names_that_frodo_refuses(tmp_path):
    problem = replace(load(SAMPLES / "frodo.xml"), agents=("Zoe", "Bob"))
    assert all("utilClass" in loss for loss in save(problem, tmp_path / "p.xml"))
    assert details(load(tmp_path / "p.xml")) == details(problem)


def test_xcsp_follows_the_rules_of_frodos_schema(tmp_path):
    clashing = {"names": ["1", "c0", "é"], "agents": ["c0", "_1", "2 b"], "owners": [0, 1, 2]}
    for problem in (*problems(), Problem.from_tables([2] * 3, [([0], [4, 4])], **clashing)):
        save(problem, tmp_path / "p.xml")
        root = ElementTree.parse(tmp_path / "p.xml")
        names = [element.get("name") for tag in ("agent", "variable", "constraint") for element in root.iter(tag)]
        assert len(set(names)) == len(names) and all(re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) for name in names)
        assert all(relation.text for relation in root.iter("relation"))
        assert list(root.find("constraints").attrib) == ["nbConstraints"]


@pytest.mark.parametrize(("cost", "warned"), [(0.5, True), (2**30, True), (-(2**30), True), (2**29, False)])
def test_frodo_is_said_to_need_real_costs(cost, warned, tmp_path):
    problem = Problem.from_tables([2], [([0], [np.inf, cost])] * 2)
    assert ("AddableReal" in " ".join(save(problem, tmp_path / "p.xml"))) == warned


def test_a_cfn_bound_avoids_what_toulbar2_misreads(tmp_path):
    problem, path = Problem.from_tables([2], [([0], [-0.5, 0.25])], sense="max"), tmp_path / "p.cfn"
    assert save(problem, path) == [] and '">-1.00"' in path.read_text()
    assert "loses the sign" in save(replace(problem, cap=-0.25), path)[0] and '">-0.25"' in path.read_text()


def test_costs_too_large_for_other_readers_are_refused_or_reported(tmp_path):
    with pytest.raises(InputError, match="10000000000000000001"):
        save(Problem.from_tables([2], [([0], [-1, 1e19])]), tmp_path / "p.wcsp")
    assert "cannot read the file back" in str(save(Problem.from_tables([2], [([0], [-1, 1e17])]), tmp_path / "p.wcsp"))
    for name in ("p.wcsp", "p.cfn"):
        assert "toulbar2 refuses" in str(save(Problem.from_tables([2], [([0], [0, 1e19])]), tmp_path / name))


def test_what_toulbar2_needs_of_an_lg_file_is_said(tmp_path):
    small, large = (Problem.from_tables([2], [([0], [0, entry])], sense="max") for entry in (5, 1e9))
    assert save(small, tmp_path / "p.LG") == []
    assert "suffix .LG" in save(small, tmp_path / "q.lg.gz")[0]
    assert "from about 1e9" in save(large, tmp_path / "p.LG")[0]
