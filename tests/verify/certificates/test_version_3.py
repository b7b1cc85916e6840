"""Records that follow their step, the records that reshape a search's factors, and contexts."""

import gzip
import itertools
import json
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from oracle import optimum

from ringbound import InputError, Problem
from ringbound.engine.problem.proof import ABSORB, DOMINATE, JOIN, LEAF, MERGE, MOVE, SPLIT
from ringbound.verify.certificates import check_certificate
from ringbound.verify.certificates.checker import proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate, fingerprint, save, streamed
from ringbound.verify.certificates.packed import count_of, numbers, packed
from ringbound.verify.certificates.refusals import Damaged, Refuted

# Users keep such files: never change this one, nor its problem.
STORED = Path(__file__).with_name("version3.json")
TRIANGLE = list(itertools.combinations(range(3), 2))


def sample():
    """Two triangles whose variables should differ pairwise. Each costs 1."""
    return Problem.from_tables([2] * 6, [((a + k, b + k), np.eye(2)) for k in (0, 3) for a, b in TRIANGLE])


def about(problem, **evidence):
    whole = {"variables": [*range(problem.variable_count)], "values": [[*range(size)] for size in problem.sizes]}
    return whole | {"factors": [f"f{f}" for f in range(problem.factor_count)], "ratio": [1, 1]} | evidence


def bound_of(problem, *steps):
    return proved(ExactCosts(problem), Certificate("", "unknown", None, None, None, 1, [], [*steps], 3)).bound


def checked(tmp_path, change):
    content = json.loads(STORED.read_text())
    change(content["steps"])
    (tmp_path / "c.json").write_text(json.dumps(content))
    return check_certificate(sample(), tmp_path / "c.json")


def test_the_stored_certificate_proves_the_optimum_however_it_is_laid_out(tmp_path):
    text = STORED.read_text()
    assert len(list(streamed(STORED).steps)) == 4
    variants = [text.encode(), gzip.compress(text.encode()), text.replace("\n", "\r\n").encode(), text.encode("utf-16")]
    variants += [json.dumps(json.loads(text), indent=1, sort_keys=True).encode(), text.replace('",{', '",\n{').encode()]
    for content in variants:
        (tmp_path / "c.json").write_bytes(content)
        verdict = check_certificate(sample(), tmp_path / "c.json")
        assert (verdict.valid, verdict.status, verdict.bound) == (True, "optimal", 2)


def test_a_file_that_is_cut_short_or_goes_on_is_damaged(tmp_path):
    text = STORED.read_text()
    for content in [*(text[:end] for end in range(0, len(text) - 2, 7)), text + "[]", text[:-2] + ',"bound":9}\n']:
        (tmp_path / "c.json").write_text(content)
        with pytest.raises(InputError):
            check_certificate(sample(), tmp_path / "c.json")


@pytest.mark.parametrize("extra", ['"bound": 999,\n', "this is no JSON\n"])
@pytest.mark.parametrize("blank_lines", [0, 100])
def test_nothing_before_the_steps_goes_unread(tmp_path, extra, blank_lines):
    (tmp_path / "c.json").write_text(STORED.read_text().replace('"steps"', "\n" * blank_lines + extra + '"steps"'))
    with pytest.raises(InputError):
        check_certificate(sample(), tmp_path / "c.json")


def test_a_file_that_changes_between_two_passes_is_refused(tmp_path):
    (path := tmp_path / "c.json").write_text(STORED.read_text())
    certificate = streamed(path)
    path.write_text(STORED.read_text() + " ")
    with pytest.raises(Damaged, match="changed"):
        list(certificate.steps)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda steps: steps.pop(1), "leaves a branch of its search open"),
        (lambda steps: steps.pop(3), "proves only 1"),
        (lambda steps: steps[0][1].update(gain=2), "closes a branch"),
        (lambda steps: steps[0][1].update(tables=[0] * 6 + [2, 0, 0, 1] * 3), "above those of its regions"),
        (lambda steps: steps[0][1].update(tables=[0] * 6 + [-1, 0, 0, 1] * 3), "above those of its regions"),
        (lambda steps: steps.insert(1, ["records", [JOIN], [0], [2]]), "record 1 names factors"),
        (lambda steps: steps.insert(1, ["records", [MERGE], [0], [4]]), "record 1 names factors"),
        (lambda steps: steps.insert(1, ["records", [ABSORB, MOVE], [0, 0], [0, -1]]), "record 2 names factors"),
        (lambda steps: steps.insert(1, ["records", [DOMINATE], [0], [1]]), "may be the better one"),
        (lambda steps: steps.insert(1, ["records", [MOVE], [0], [-(2**60)]]), "too large"),
    ],
)
def test_a_false_record_is_rejected(tmp_path, change, reason):
    verdict = checked(tmp_path, change)
    assert not verdict.valid and reason in verdict.reason


@pytest.mark.parametrize(
    "change",
    [
        lambda steps: steps.pop(0),
        lambda steps: steps.insert(1, ["records", [JOIN], [0], [12]]),
        lambda steps: steps.insert(1, ["records", [DOMINATE], [0], [-1]]),
        lambda steps: steps.insert(1, ["records", [MOVE], [0]]),
        lambda steps: steps.insert(1, ["records", [MOVE], [0], []]),
        lambda steps: steps.insert(1, ["records", "1:A?==", [0], [0]]),
        lambda steps: steps.insert(1, ["records", [0] * 6, [0] * 6, "1:AAAA" + "=" * 7]),
        lambda steps: steps.insert(1, ["records"]),
        lambda steps: steps[0][1].update(tables=[0]),
        lambda steps: steps[2][1].update(order=[0, 1, 1]),
        lambda steps: steps.append(["records", [0], [0]]),
        lambda steps: steps.append(["records", [3], [0]]),
        lambda steps: steps.insert(3, ["records", [0], [3]]),
        lambda steps: steps.insert(3, ["records", [0], [0], [0]]),
    ],
)
def test_malformed_records_are_refused(tmp_path, change):
    with pytest.raises(InputError, match="step"):
        checked(tmp_path, change)


@pytest.mark.parametrize("largest", [0, 127, 128, 2**15, 2**31, 2**63 - 1])
def test_numbers_survive_packing(largest):
    for count in range(4):
        text = packed(np.array([largest, -largest, 1][:count], np.int64))
        assert numbers(text, "").tolist() == [largest, -largest, 1][:count] and count_of(text) == count


def test_checking_a_long_search_takes_no_more_memory_than_a_short_one(tmp_path):
    first, records, *_ = json.loads(STORED.read_text())["steps"]
    idle = ["records", *(packed(np.full(2**16, number)) for number in (MOVE, 0, 0))]
    peaks = []
    for batches in (12, 12, 60):
        steps = [first, *[idle] * batches, records]
        save(Certificate(fingerprint(sample()), "unknown", None, 1, None, 1, [], steps, 3), tmp_path / "c.json")
        tracemalloc.start()
        assert check_certificate(sample(), tmp_path / "c.json").valid
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] < (tmp_path / "c.json").stat().st_size


def little(seed):
    rng, graph = np.random.default_rng(seed), nx.gnm_random_graph(4, 5, seed)
    tables = [np.where(rng.random((2, 2)) < 0.1, np.inf, rng.integers(1, 4, size=(2, 2))) for _ in graph.edges]
    for table in tables:
        table.flat[rng.integers(4)] = 0
    return Problem.from_tables([2] * 4, list(zip(graph.edges, tables, strict=True)))


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 300), marks=pytest.mark.slow)])
def test_no_records_that_are_accepted_let_a_whole_tree_prove_more_than_the_optimum(seeds):
    accepted = set()
    for seed in seeds:
        problem, rng, records = little(seed), np.random.default_rng(seed), []
        if (best := optimum(problem)) is None:
            continue

        def refusal(more, gain=int(best) + 1, problem=problem, records=records):
            search = about(problem, gain=gain, opening=[0] * 20, records=[*itertools.chain(*records, *more)])
            with pytest.raises(Refuted) as refused:
                bound_of(problem, ["search", search])
            return str(refused.value)

        for kind in rng.choice([MOVE, MOVE, JOIN, JOIN, JOIN, MERGE, MERGE, MERGE, DOMINATE], 150).tolist():
            index = int(rng.integers(8 if kind == DOMINATE else 20))
            other = (
                int(rng.integers(-2, 3)) if kind == MOVE else index ^ 1 if kind == DOMINATE else int(rng.integers(20))
            )
            if "leaves a branch" in refusal([(kind, index, other)]):
                records.append((kind, index, other))
                accepted.add(kind)
        leaf = []
        for slot in range(0, 20, 2):
            leaf += [(ABSORB, slot, 0)] * ("leaves a branch" in refusal([*leaf, (ABSORB, slot, 0)]))
        tree = [*leaf, (LEAF, 0, 0)]
        for variable in range(4):
            tree = [(SPLIT, 2 * variable, 2 * variable), *tree, *tree]
        assert "closes a branch" in refusal(tree), seed
    assert accepted == {MOVE, JOIN, MERGE, DOMINATE}


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 3000), marks=pytest.mark.slow)])
def test_any_contexts_give_a_true_bound_and_all_give_the_optimum(seeds):
    every = [sum(field << 2 * k for k, field in enumerate(fields)) for fields in itertools.product(range(3), repeat=3)]
    for seed in seeds:
        problem, rng = little(seed), np.random.default_rng(seed)
        step, pairs = (
            ["contexts", about(problem, order=rng.permutation(4).tolist())],
            [*itertools.product(range(4), every)],
        )
        some = [pair for pair in pairs if rng.random() < 0.8]
        partial, whole = (
            bound_of(problem, step, ["records", *map(list, zip(*own, strict=True))]) for own in (some, pairs)
        )
        assert whole == optimum(problem) and (whole is None or partial <= whole), seed
