import itertools
import math

import numpy as np
import pytest
from formats.facts import values

from ringbound import UsageError, infer


@pytest.mark.parametrize("layout", ["cnf", "no top", "top", "2022"])
def test_a_failing_clause_costs_its_weight(layout, read):
    rng = np.random.default_rng(len(layout))
    clauses = [(rng.integers(1, 10, n) * rng.choice([-1, 1], n)).tolist() for n in (0, 1, 2, 2, 3, 3, 4, 5, 6)]
    clauses += [((rng.permutation(9)[:n] + 1) * rng.choice([-1, 1], n)).tolist() for n in (7, 7, 8, 9)]
    weights = [1] * 13 if layout == "cnf" else [3, 2.5, 50, 0, 7, 60, 1, 4, 4, 50, 9, 9, 2]
    hard = [weight >= 50 and layout in ("top", "2022") for weight in weights]
    heads = [
        "" if layout == "cnf" else "h" if h and layout == "2022" else w for w, h in zip(weights, hard, strict=True)
    ]
    header = {"cnf": "p cnf 9 13", "no top": "p wcnf 9 13", "top": "p wcnf 9 13 50", "2022": ""}[layout]
    lines = [" ".join(map(str, [head, *clause, 0])) for head, clause in zip(heads, clauses, strict=True)]
    expected = np.zeros([2] * 9)
    for x, (clause, weight, must) in itertools.product(np.ndindex(*[2] * 9), zip(clauses, weights, hard, strict=True)):
        if not any(x[abs(literal) - 1] == (literal > 0) for literal in clause):
            expected[x] += math.inf if must else weight
    for suffix in ("", ".cnf" if layout == "cnf" else ".wcnf"):
        problem = read("\n".join(["c 1 2 3 4 5", header, *lines]), suffix)
        np.testing.assert_array_equal(values(problem), expected)
        assert problem.variables == tuple("123456789") and len(problem.diagrams) == 4


def test_clauses_run_over_lines_and_end_as_in_satlib(read):
    for text in ("p cnf 2 2\n1\n-2 0 2\nc\n0\n%\n0\n", "p cnf 2 2\n1 -2 0\n2"):
        assert values(read(text, ".cnf")).tolist() == [[1, 1], [1, 0]]


def test_a_top_weight_is_compared_as_an_integer(read):
    problem = read(f"p wcnf 1 2 {2**63 + 1}\n{2**63 + 1} 1 0\n{2**63} -1 0", ".wcnf")
    assert values(problem).tolist() == [math.inf, 2**63]


@pytest.mark.parametrize(
    ("text", "suffix", "message"),
    [
        ("1 2 0", ".cnf", "line 1: expected 'p cnf"),
        ("p cnf 2 2\n1 2 0", ".cnf", "promises 2 clauses, but the file holds 1"),
        ("p cnf 2 1\n1 3 0", ".cnf", "line 2: there is no variable 3"),
        ("p cnf 2 1\n1 x 0", ".cnf", "a literal must be a whole number"),
        ("p cnf 2 1 9\n1 0", ".cnf", "but found 'p cnf 2 1 9'"),
        ("p cnf 2 1\n1 0\n%\n2 0", ".cnf", "goes on after"),
        ("p cnf 99999999999 0", ".cnf", "variables=N"),
        ("h 99999999999 0", ".wcnf", "variables=N"),
        ("h 1 0\n3 1 2", ".wcnf", "line 2: the file ends before the 0"),
        ("x 1 0", ".wcnf", "starts with h or with its weight"),
        ("3 1\nh 2 0", ".wcnf", "line 2: the clause on line 1 has no closing 0"),
        ("p cnf 2 2\n1\n2 0", ".cnf", "the clause on line 2 has no closing 0"),
        ("3 1 0\np wcnf 1 1", ".wcnf", "before all clauses"),
        (f"{2**53 + 1} 1 0", ".wcnf", "cannot be held exactly"),
    ],
)
def test_faulty_clauses_are_refused(text, suffix, message, refusal):
    assert message in refusal(text, suffix)


def test_a_negative_weight_is_gained_when_its_clause_fails(read):
    problem = read("-2 1 0\n-3 1 2 3 4 5 6 7 0", ".wcnf")
    assert values(problem).ravel().tolist() == [-5] + [-2] * 63 + [0] * 64
    assert "negative weight" in problem.notes[0]


def test_a_clause_that_runs_on_is_mentioned_where_no_header_counts_them(read):
    assert "line 2 has no closing 0" in read("h 1 0\n4 -2\n9 1 0", ".wcnf").notes[0]
    assert not read("p wcnf 2 1\n4 -2\n1 0", ".wcnf").notes


CLAUSES = [[1, 2], [-2, 3], [1, -3, 4, 5, -6, 7, 8], [-1, -8]]
FORMULA = "p cnf 8 4\n" + "".join(f"{' '.join(map(str, clause))} 0\n" for clause in CLAUSES)
MODELS = [x for x in np.ndindex(*[2] * 8) if all(any(x[abs(k) - 1] == (k > 0) for k in c) for c in CLAUSES)]


@pytest.mark.parametrize("sense", ["min", "max"])
def test_inference_on_a_cnf_is_over_its_models(sense, read):
    problem = read(FORMULA, ".cnf", sense=sense)
    assert infer(problem, "count")["count"] == len(MODELS)
    assert infer(problem)["log_partition"] == pytest.approx(math.log(len(MODELS)))
    assert tuple(infer(problem, "satisfiable")["assignment"].values()) in MODELS
    assert infer(problem.observe({"1": 0}), "count")["count"] == sum(not x[0] for x in MODELS)
    assert infer(problem.with_tables([([0], [0, 5])]), "count")["count"] == len(MODELS)


def test_an_unsatisfiable_cnf_still_has_a_maxsat_optimum(read):
    problem = read("p cnf 1 2\n1 0\n-1 0", ".cnf")
    assert not infer(problem, "satisfiable")["satisfiable"] and infer(problem, "count")["count"] == 0
    assert infer(problem, "count-optimal")["optimum"] == 1


@pytest.mark.parametrize(
    "lines",
    [
        "c p weight 1 0.3 0\nc p weight -1 7e-1 0\nc p weight 2 1/4 0\nc p weight -2 0.75 0",
        "c p weight 1 0.3 0\nc p weight -2 0.75 0",
        "w 1 0.3\nw 2 0.25\nw 3 -1",
        "c weights 0.3 0.7 0.25 0.75",
    ],
)
def test_literal_weights_give_the_weighted_count(lines, read):
    problem = read(FORMULA + lines, ".cnf")
    weights = {x: (0.7, 0.3)[x[0]] * (0.75, 0.25)[x[1]] for x in MODELS}
    total = sum(weights.values())
    assert infer(problem)["log_partition"] == pytest.approx(math.log(total))
    counted = infer(problem, "count")
    assert (counted["count"], counted["weighted_count"]) == (len(MODELS), pytest.approx(total))
    chance = sum(weight for x, weight in weights.items() if x[0]) / total
    assert infer(problem, "marginals")["marginals"]["1"][1] == pytest.approx(chance)
    np.testing.assert_array_equal(values(problem), values(read(FORMULA, ".cnf")))


def test_faulty_literal_weights_stop_only_what_needs_them(read):
    problem = read(FORMULA + "c p weight 1 -0.3 0", ".cnf")
    assert infer(problem, "count")["count"] == len(MODELS)
    with pytest.raises(UsageError, match=r"line 6: the weight '-0\.3' is negative"):
        infer(problem)
