"""Every reader on its sample: as written, as people save files, and damaged."""

import bz2
import codecs
import gzip
import io
import lzma
import random
import re
import subprocess
import sys

import numpy as np
import pytest
from formats.facts import MEANINGS, SAMPLES, details, tabulated, values

from ringbound import InputError
from ringbound.formats import load

each_sample = pytest.mark.parametrize("sample", [SAMPLES / name for name in MEANINGS], ids=list(MEANINGS))

SAVED = {
    "mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "carriage returns": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n\n" + text.replace("\n", " \n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16"), preset=0),
    "bzip2": lambda text: bz2.compress(text.encode()),
}
ODD_WORDS = ["-1", "0", "1", "7", "", "x", "1e999", "1e-999", "nan", "inf", "-inf", "1.5", "9" * 30, "-" + "9" * 30]
ODD_WORDS += [
    "9" * 5000,
    "[",
    "]",
    "{",
    "}",
    "[]",
    "{}",
    "*a",
    "&a",
    "|",
    ":",
    "..",
    "²",
    "\xa0",
    "\x1c",
    "(",
    '"',
    "-",
]


@each_sample
def test_every_assignment_has_the_value_that_the_file_gives_it(sample):
    problem = load(sample)
    np.testing.assert_allclose(values(problem), tabulated(MEANINGS[sample.name], problem), rtol=1e-14)


@each_sample
def test_however_a_file_was_saved_it_reads_the_same(sample, read):
    for way, save in SAVED.items():
        assert details(read(save(sample.read_text("utf-8")), sample.suffix.upper())) == details(load(sample)), way


@each_sample
def test_content_tells_the_format_on_standard_input(sample, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(sample.read_bytes()))))
    assert details(load("-", format="LG" if sample.suffix == ".lg" else None)) == details(load(sample))


def damaged(data, rng):
    pieces = re.split(rb"([\w.+-]+)", data) if rng.random() < 0.8 else data.splitlines(keepends=True)
    for _ in range(rng.choice([1, 1, 2, 3])):
        place = rng.randrange(len(pieces))
        junk = [rng.choice(ODD_WORDS).encode()] * 3 + [rng.choice(pieces)] * 3 + [b"", rng.randbytes(1)]
        pieces[place] = rng.choice(junk) + (pieces[place] if rng.random() < 0.2 else b"")
    return b"".join(pieces)[: rng.randrange(len(data)) if rng.random() < 0.1 else None]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*MEANINGS, "version-1.npz"])
@pytest.mark.parametrize("rounds", [200, pytest.param(5000, marks=pytest.mark.slow)])
def test_a_damaged_file_is_read_or_refused_with_the_documented_error(name, rounds, tmp_path):
    rng, path, data, refused = random.Random(rounds), tmp_path / name, (SAMPLES / name).read_bytes(), 0
    for _ in range(rounds):
        path.write_bytes(damaged(data, rng))
        try:
            assert not np.isnan(load(path).values).any()
        except InputError as error:
            assert error.file == str(path) and len(error.cause) < 1000
            refused += 1
    assert refused > rounds / 4


@pytest.mark.parametrize("name", ["shared.wcsp", "weights.uai", "loose.cfn", "frodo.xml", "triangle.col", "garden.bif"])
def test_a_file_that_is_cut_short_is_never_taken_for_whole(name, refusal):
    lines = (SAMPLES / name).read_text("utf-8").splitlines(keepends=True)
    for kept in range(len(lines) - (name == "loose.cfn")):  # its last brace is optional
        assert refusal("".join(lines[:kept]), (SAMPLES / name).suffix)


def test_reading_small_files_imports_no_compiler():
    paths = [str(SAMPLES / name) for name in MEANINGS]
    program = f"import sys, ringbound; [ringbound.load(path) for path in {paths}]; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], cwd=SAMPLES.parents[2]).returncode == 0
