import io
import itertools
import json
from math import inf

import numpy as np
import pytest
from formats.facts import SAMPLES
from wide_cases import twins

from ringbound import Problem
from ringbound.formats import load, save


def version_2(a, b, c, d):
    """What samples/version-2.npz means. That file is never written again: every release must open it as it is."""
    return 0.5 * a + (0 if a + 2 * b + c <= 4 and b + 2 * c + d <= 4 else -inf) + {(0, 1, 2): 7.25}.get((d, c, a), 1)


def altered(header=None, **changes):
    with np.load(SAMPLES / "version-2.npz") as stored:
        arrays = dict(stored)
    arrays["header"] = np.frombuffer(json.dumps(json.loads(arrays["header"].tobytes()) | (header or {})).encode(), "u1")
    np.savez(archive := io.BytesIO(), **arrays | {key: change(arrays[key]) for key, change in changes.items()})
    return archive.getvalue()


def version(path):
    with np.load(path) as stored:
        return json.loads(stored["header"].tobytes())["version"]


def test_version_2_opens_whole(read):
    for problem in (load(SAMPLES / "version-2.npz"), read(altered())):
        assert (problem.sense, problem.variables) == ("max", ("a", "b", "c", "d"))
        assert [(d.name, d.scope) for d in problem.diagrams] == [("é", (0, 1, 2)), ("é", (1, 2, 3)), ("", (3, 2, 0))]
        assert problem.layers[0] is problem.layers[1]
        assert problem.layers[0].terms.tolist() == [0, 1, 2, 0, 2, 4, 0, 1, 2]
        assert problem.layers[0].stretches.tolist() == [[0, 4, 0]]
        assert all(problem.evaluate(x) == version_2(*x) for x in itertools.product(range(3), repeat=4))


def test_only_diagrams_need_version_2(tmp_path):
    save(Problem.from_tables([2], [([0], [1, 2])]), tmp_path / "p.npz")
    assert version(tmp_path / "p.npz") == 1
    for seed in range(8):
        problem = twins(seed)[0]
        assert save(problem, tmp_path / "p.npz") == [] and version(tmp_path / "p.npz") == 2
        for restored, diagram in zip(load(tmp_path / "p.npz").diagrams, problem.diagrams, strict=True):
            assert (restored.name, restored.scope, restored.semiring) == (diagram.name, diagram.scope, diagram.semiring)
            for key in ("sizes", "classes", "class_of", "widths", "targets", "weights", "terms", "stretches"):
                np.testing.assert_array_equal(getattr(restored.layers, key), getattr(diagram.layers, key), strict=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 3}}, "upgrade Ringbound"),
        ({"header": {"version": 1}}, "version 1 has no diagrams"),
        ({"header": {"diagram_names": ["a", "b", 3]}}, "list of text"),
        ({"header": {"diagram_names": ["a"]}}, "damaged"),
        ({"layers_targets": lambda a: a + 50}, "out of range"),
        ({"layers_targets": lambda a: a.astype("i8")}, "of type int32"),
        ({"layers_class_of": lambda a: a - 1}, "out of range"),
        ({"layers_widths": lambda a: a * 2**40}, "one state in the first"),
        ({"layers_weights": lambda a: -a}, "a weight must be"),
        ({"layers_weights": lambda a: a + np.nan}, "a weight must be"),
        ({"layers_weights_start": lambda a: a[::-1]}, "must rise"),
        ({"layers_stretches": lambda a: a + np.inf}, "terms do not fit"),
        ({"layers_stretches": lambda a: a + 1e300}, "totals of its terms"),
        ({"layers_stretches": lambda a: a + 0.5}, "totals of its terms"),
        ({"layers_terms": lambda a: a * 2**62}, "totals of its terms"),
        ({"layers_terms": lambda a: a * 0 - 2**62 - 2**62}, "totals of its terms"),
        ({"diagram_layers": lambda a: a - 1}, "damaged"),
        ({"diagram_scopes": lambda a: a + 1}, "different variables"),
        ({"diagram_scopes": lambda a: a * 0}, "different variables"),
    ],
)
def test_a_faulty_diagram_is_refused(changes, message, refusal):
    assert message in refusal(altered(**changes), ".npz")


def test_diagrams_count_against_the_limit(refusal):
    assert "entries=N" in refusal(altered(), ".npz", limits={"entries": 300})
