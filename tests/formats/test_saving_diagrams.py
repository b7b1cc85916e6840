"""Each writer keeps a wide constraint where its format has it, and else expands it and says so."""

import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from formats.facts import values
from formats.test_peers import TOULBAR2, answer
from wide_cases import KINDS, twins

from ringbound import InputError, Model, Problem, wide
from ringbound.engine.algebra import building
from ringbound.formats import load, save
from ringbound.formats.statements import as_sum

SUFFIXES = [".wcsp", ".cfn", ".xml", ".yaml", ".lg"]


def stands_for(total, losses):
    formula = re.search(r"stands for (?:the cost )?(.*)", "\n".join(losses))
    return eval(formula[1] if formula else "T", {"T": total})


def cases():
    return (twins(seed + k % 4, [kind]) for k, kind in enumerate(KINDS) for seed in (0, 7))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_assignment_keeps_its_value(suffix, tmp_path):
    for problem, tables in cases():
        losses = save(problem, tmp_path / f"p{suffix}")
        restored = load(tmp_path / f"p{suffix}")
        np.testing.assert_allclose(stands_for(values(restored), losses), values(tables), atol=1e-9)


@pytest.mark.peer
@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".wcsp", ".cfn"])
def test_toulbar2_finds_the_same_optimum(suffix, tmp_path):
    pytest.importorskip("pytoulbar2")
    for problem, tables in cases():
        losses, totals = save(problem, tmp_path / f"p{suffix}"), values(tables)
        found = answer(sys.executable, TOULBAR2, tmp_path / f"p{suffix}")
        best = totals.min() if problem.sense == "min" else totals.max()
        assert (stands_for(found[1], losses) if found else problem.forbidden) == pytest.approx(best)


def model(constraint, count=9, size=9):
    made = Model()
    made.add([made.variable(f"x{k}", range(1, size + 1)) for k in range(count)], constraint, name="rule")
    return made.problem()


@pytest.mark.parametrize(
    ("constraint", "keywords"),
    [
        (wide.all_different(), {".wcsp": "salldiff", ".cfn": "salldiff", ".xml": "allDifferent"}),
        (
            wide.weighted_sum(3, at_least=99, at_most=140),
            {".wcsp": "knapsackp", ".cfn": "knapsackv", ".xml": "weightedSum"},
        ),
        (wide.count(2, at_most=1), {".wcsp": "knapsackp", ".cfn": "knapsackv"}),
        (wide.count(2, at_most=1, penalty=2.5), {".wcsp": "wregular", ".cfn": "wregular"}),
    ],
)
def test_a_format_keeps_what_it_has_and_names_what_it_expands(constraint, keywords, tmp_path):
    problem, rng = model(constraint), np.random.default_rng(0)
    for suffix in SUFFIXES:
        losses, keywords = "\n".join(save(problem, path := tmp_path / f"p{suffix}")), keywords | {".yaml": "sum(["}
        restored = load(path)
        if suffix not in keywords:
            assert re.search("cannot state constraint 'rule', expanded into .* helper variables", losses)
            assert restored.variable_count > 9
            continue
        assert keywords[suffix] in path.read_text() and "expanded" not in losses and restored.variable_count == 9
        for x in (rng.permutation(9) if k % 3 else rng.integers(0, 5, 9) for k in range(12)):
            assert stands_for(restored.evaluate(x), [losses]) == problem.evaluate(x)
        assert suffix != ".cfn" or json.loads(path.read_text())


def test_helper_variables_keep_every_value(tmp_path):
    problem = model(wide.count(2, at_most=1, penalty=2), count=3, size=17)
    save(problem, tmp_path / "p.xml")
    np.testing.assert_array_equal(values(load(tmp_path / "p.xml")).min(axis=(3, 4)), values(problem))


def test_what_is_too_large_to_expand_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match=r"cannot state constraint 'rule', too large to expand into tables; use \.npz"):
        save(model(wide.weighted_sum(1, lambda total: total % 7), count=60, size=30), tmp_path / "p.uai")
    assert not list(tmp_path.iterdir())


def test_a_sum_is_written_as_such_only_if_the_arcs_agree():
    diagram = building.bounded_sum([np.arange(3)] * 4, 2, 5, np.inf)
    assert as_sum(diagram).limits == (2, 5)
    layers = diagram.layers
    for changes in (
        {"stretches": np.array([[2.0, 4, 0]])},
        {"stretches": np.array([[1.0, 5, 0]])},
        {"stretches": np.array([[2.0, 5, 1]])},
        {"terms": layers.terms[::-1].copy()},
    ):
        diagram.layers = replace(layers, **changes)
        assert as_sum(Problem.from_tables([3] * 4, []).with_diagrams([diagram]).diagrams[0]) is None


@pytest.mark.parametrize("limits", [{"at_most": -8}, {"at_least": -11, "at_most": -9}, {"at_least": -9, "at_most": -9}])
def test_frodo_gets_a_schema_no_negative_limit_and_word_of_its_parser(limits, tmp_path):
    problem, path = model(wide.weighted_sum(-1, **limits), count=5, size=3), tmp_path / "p.xml"
    assert "JaCoPxcspParser" in " ".join(save(problem, path))
    assert "XCSPschemaJaCoP.xsd" in path.read_text() and re.findall(r"/> (-?)\d", path.read_text()) in ([""], ["", ""])
    np.testing.assert_array_equal(values(load(path)), values(problem))
    assert (
        save(Problem.from_tables([2], [([0], [0, 1])], names=["x"]), path) == []
        and "/XCSPschema.xsd" in path.read_text()
    )
