"""`--report` as a record of where a result came from."""

import gzip
import hashlib
import json
from pathlib import Path

import pytest

from tests.cli.in_process import ninja_here
from tests.helpers import as_fasta, as_phylip, ninja, noise, run, write

FASTA = as_fasta(["ACGTACGTAC", "ACGTACGTAA", "ACGTACGTTA", *["N" * 10] * 8])


def report():
    return json.loads(Path("r").read_text())


def test_it_has_what_was_used_warned_of_and_left_out():
    write("a.fa.gz", packed := gzip.compress(FASTA.encode()))
    done, gone = ninja_here("tree", "a.fa.gz", "--report", "r"), [f"t{k}" for k in range(3, 11)]
    found = report()
    assert (found["options"]["model"], found["options"]["format"]) == ("k2p", "fasta")
    assert found["taxa_left_out"] == dict.fromkeys(gone, "no usable data")
    (warning,) = found["warnings"]
    assert warning in done.stderr and warning.endswith("'t7' and 3 more, whom --report lists")
    assert found["sha256"] == {found["input"]: hashlib.sha256(packed).hexdigest()}


def test_a_pipe_has_a_checksum_too():
    ninja("nearest", "-", "--report", "r", stdin=FASTA.encode())
    assert report()["sha256"] == {"/dev/stdin": hashlib.sha256(FASTA.encode()).hexdigest()}


def test_so_has_a_store():
    ninja_here("dist", write("m", as_phylip(noise(4))), "-o", "d.zarr")
    ninja_here("tree", "d.zarr", "--report", "r")
    lines = "cd d.zarr && find * -type f | LC_ALL=C sort | xargs sha256sum | sha256sum"
    assert list(report()["sha256"].values()) == run("sh", "-c", lines).split()[:1]
    assert report()["format"] == "zarr"


@pytest.mark.parametrize(
    ("text", "name"),
    [(",a,b,c\na,0,3,4\nb,3,0,5\nc,4,5,0\n", "table"), ("a\tb\t3\na\tc\t4\nb\tc\t5\n", "pairs")],
)
def test_a_matrix_has_a_format_and_no_model(text, name):
    ninja_here("tree", write("m", text), "--report", "r")
    assert (report()["format"], report()["model"]) == (name, None)
