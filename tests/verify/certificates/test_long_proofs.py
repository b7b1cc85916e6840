"""Long searches are written and checked a batch at a time, within the limits of the lowest version that holds them."""

import gzip
import json
import tempfile
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from auto_cases import dense, driven, followed, staged
from oracle import optimum

from ringbound import InputError, Problem, check_certificate, solve, write_certificate
from ringbound.algorithms.auto.search.edac.search import search
from ringbound.engine.problem.proof import LEAF, PRUNE, TREE, Argument, Proof
from ringbound.engine.problem.spool import Spool
from ringbound.formats.limits import SizeLimits

CERTIFICATES = "ringbound.verify.certificates"


@pytest.fixture(scope="module")
def result():
    stage = staged(problem := dense(0))
    bound = followed(stage, search(stage, None))[-1]
    return driven(problem, stage.standing.assignment, bound)


@pytest.fixture
def on_disk(monkeypatch):
    monkeypatch.setattr("ringbound.engine.problem.spool._BYTES_IN_MEMORY", 1)


@pytest.mark.usefixtures("on_disk")
def test_a_spool_gives_back_what_it_kept_and_forgets_what_failed():
    def failing():
        yield [np.arange(50)]
        raise OverflowError

    spool, batches = Spool(), [[[1, -2], [2**40, 0]], [[], []], [[-128], [300]]]
    first = spool.keep([list(map(np.array, batch)) for batch in batches])
    with pytest.raises(OverflowError):
        spool.keep(failing())
    second = spool.keep([[np.array([7])]])
    for kept, expected in ((second, [[[7]]]), (first, batches), (first[1:], batches[1:]), (first, batches)):
        assert [[column.tolist() for column in batch] for batch in kept] == expected


@pytest.mark.usefixtures("on_disk")
def test_records_wait_beside_the_target_and_nothing_else_stays(result, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert write_certificate(result, tmp_path / "c.json").bound == optimum(result.problem)
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]
    assert json.loads((tmp_path / "c.json").read_text())["version"] == 3


@pytest.mark.parametrize("limit", ["shapes.MAX_RECORDS", "arguments.subproblem.MAX_READS_BEFORE_4"])
def test_only_version_4_may_pass_the_earlier_limits(result, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"{CERTIFICATES}.{limit}", 100)
    path = tmp_path / "c.json"
    assert write_certificate(result, path).remarks == ()
    assert check_certificate(result.problem, path).bound == optimum(result.problem)
    path.write_text(path.read_text().replace('"version": 4', '"version": 3'))
    with pytest.raises(InputError, match="takes the arguments past 100"):
        check_certificate(result.problem, path)


@pytest.mark.parametrize("limit", ["shapes.MAX_STREAMED_RECORDS", "arguments.subproblem.MAX_READS"])
def test_version_4_has_limits_too(result, tmp_path, monkeypatch, limit):
    write_certificate(result, path := tmp_path / "c.json")
    path.write_text(path.read_text().replace('"version": 3', '"version": 4'))
    monkeypatch.setattr(f"{CERTIFICATES}.{limit}", 100)
    with pytest.raises(InputError, match="takes the arguments past 100"):
        check_certificate(result.problem, path)


def test_contexts_are_kept_by_the_checker_and_so_have_the_lower_limit(tmp_path, monkeypatch):
    problem = Problem.from_tables([2], [((0,), [1, 2])])
    write_certificate(solve(problem, certify=True), path := tmp_path / "c.json")
    about = {"variables": [0], "values": [[0, 1]], "factors": [], "ratio": [1, 1], "order": [0]}
    steps = [["contexts", about], ["records", [0] * 11, [0] * 11]]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 4, "steps": steps}))
    assert check_certificate(problem, path)
    monkeypatch.setattr(f"{CERTIFICATES}.shapes.MAX_RECORDS", 10)
    with pytest.raises(InputError, match="past 10 records"):
        check_certificate(problem, path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-50], r"step \d+: is damaged or cut short"),
        (lambda text: text[:-4], "is followed by neither a step nor the end"),
        (lambda text: text.replace(b'["search"', b'[search"'), "step 1: is damaged"),
        (lambda text: text.replace(b'"scale": ', b'"scale": -'), "scale: must be a whole number"),
        (lambda text: text.replace(b'"steps": [\n', b'"steps": ['), "must keep its own line"),
        (lambda text: gzip.compress(text[:-50]), "is damaged or cut short"),
    ],
)
def test_a_long_damaged_file_is_not_read_whole(result, tmp_path, monkeypatch, damage, message):
    write_certificate(result, path := tmp_path / "c.json")
    path.write_bytes(damage(path.read_bytes().replace(b'"version": 3', b'"version": 4')))
    monkeypatch.setattr(f"{CERTIFICATES}.document._WHOLE", SizeLimits(bytes=1000))
    monkeypatch.setattr(f"{CERTIFICATES}.checker.read", lambda path: pytest.fail("read whole"))
    with pytest.raises(InputError, match=message):
        check_certificate(result.problem, path)


def test_a_short_file_of_version_4_may_be_laid_out_otherwise(result, tmp_path):
    write_certificate(result, path := tmp_path / "c.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 4}, indent=0))
    assert check_certificate(result.problem, path).status == "optimal"


@pytest.mark.usefixtures("on_disk")
def test_memory_does_not_grow_with_the_records(result, tmp_path):
    (step,) = result.proof.steps()
    *batches, (kinds, indices, amounts) = step.records
    assert isinstance(step, Argument) and kinds[-1] == LEAF
    # In the last branch, which is about to be closed, any value may be pruned again and again.
    padding = [np.full(2**14, number) for number in (PRUNE, 0, 2**40)]
    last = [kinds, indices, amounts]
    records = [*batches, [column[:-1] for column in last], *[padding] * 160, [column[-1:] for column in last]]
    padded = replace(result, proof=Proof((lambda: [((TREE,), step._replace(records=Spool().keep(records)))],)))
    write_certificate(result, path := tmp_path / "c.json")  # so that nothing is still to be loaded
    tracemalloc.start()
    try:
        verdicts = write_certificate(padded, path), check_certificate(result.problem, path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [verdict.status for verdict in verdicts] == ["optimal"] * 2
    assert peak < path.stat().st_size / 3
