import bz2
import gzip
import lzma

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.errors import InputError
from ninja_py.formats.matrices.reader import MatrixLayout
from ninja_py.matrices.inspection import inspect
from ninja_py.matrices.stores import MemoryRows
from ninja_py.matrices.symmetry import mirror, reconcile
from tests.helpers import as_phylip, leftovers, matrix_of, noise, taxon_names, write

COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstandard.compress]


def assert_reads_as(content, names, matrix, **options):
    found_names, found = matrix_of(write("input", content), **options)
    assert found_names == names
    assert np.array_equal(found, np.array(matrix, np.float32))


@pytest.mark.parametrize("layout", MatrixLayout)
@given(n=st.integers(1, 12), wrap=st.sampled_from([None, 3, 7]), numeric=st.booleans())
def test_every_layout_wrapped_or_not(layout, n, wrap, numeric):
    names = [str(i + 1) for i in range(n)] if numeric else taxon_names(n)
    assert_reads_as(as_phylip(noise(n), names, layout.columns, wrap), names, noise(n))


@pytest.mark.parametrize("layout", MatrixLayout)
@pytest.mark.parametrize("name", ["7", "-7", "1e40", "nan", "0.5", "a b", "long_name_0123"])
def test_an_odd_name_among_plain_ones(layout, name):
    names = ["t0", "t1", "t2", name, "t4", "t5"]
    assert_reads_as(as_phylip(noise(6), names, layout.columns), names, noise(6))


@pytest.mark.parametrize("options", [{"threads": 1}, {"threads": 70, "store": "zarr"}], ids=str)
@pytest.mark.parametrize(
    ("layout", "wrap"),
    [(MatrixLayout.SQUARE, 7), (MatrixLayout.LOWER, None), (MatrixLayout.UPPER, 50)],
)
def test_a_file_of_many_chunks(layout, wrap, options):
    matrix = noise(800)
    assert_reads_as(
        as_phylip(matrix, None, layout.columns, wrap), taxon_names(800), matrix, **options
    )


def test_lines_longer_than_a_chunk():
    content = as_phylip(noise(4)).replace(" 0.0", " " * 3_000_000 + "0.0")
    assert_reads_as(content, taxon_names(4), noise(4))


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compression_is_told_by_content_and_truncation_is_noticed(compress):
    text = as_phylip(noise(40)).encode()
    packed = compress(text[:1000]) + compress(text[1000:])
    assert_reads_as(packed, taxon_names(40), noise(40))
    with pytest.raises(InputError, match="truncated"):
        matrix_of(write("input", packed[:-3]))


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (
            "3\nHomo sapie0 1 2\nPan 12    1 0 3\nGorilla   2 3 0",
            ["Homo sapie", "Pan 12", "Gorilla"],
        ),
        (
            "3\n01234567890 1 2\n11234567891 0 3\n21234567892 3 0",
            ["0123456789", "1123456789", "2123456789"],
        ),
        (
            "3\nHomo sapiens 1\nPan troglodytes 2\t1\nGorilla\t2\t3\n",
            ["Homo sapiens 1", "Pan troglodytes 2", "Gorilla"],
        ),
        (
            "3\nHomo sapiens sapiens 0 1 2\nPan 1 0 3\nGorilla gorilla 2 3 0",
            ["Homo sapiens sapiens", "Pan", "Gorilla gorilla"],
        ),
        ("\t3\r\n\r\n    7\r\n    8 1,0\r\n   NA 2,0 3,0\r\n\r\n", ["7", "8", "NA"]),
    ],
)
def test_the_ways_that_names_are_written(content, names):
    assert_reads_as(content, names, [[0, 1, 2], [1, 0, 3], [2, 3, 0]])


@pytest.mark.parametrize(
    "content",
    [
        "3\na 0 1 2\nb 1 0 3\nc 2 3 0\n# Stacks v2.53; Phylip; March 03, 2021\n",
        "3\na\nb 1\nc 2 3\n\nFrom table 2 of a paper of 1982.\nSee its notes.\n",
        "3\t3\na\t0\t1\t2\nb\t1\t0\t3\nc\t2\t3\t0\n",
        "3\na 0 1\n\t2\nb 1 0\n\t3\nc 2 3\n\t0\n",
        "3\na\n   0 1\n   2\nb\n   1 0\n   3\nc\n   2 3\n   0\n",
        "3\na -inf 1 2\nb 1 -inf 3\nc 2 3 -inf\n",
        "3\na -Infinity 1 2\nb 1 -Infinity 3\nc 2 3 -Infinity\n",
    ],
)
def test_what_programs_write_around_the_values(content):
    assert_reads_as(content, list("abc"), [[0, 1, 2], [1, 0, 3], [2, 3, 0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("3\na\nb 1e35\nc 2 3\n", "over the limit"),
        ("3\na\nb -0.5\nc 2 3\n", "'b' and 'a' is '-0.5', which is negative"),
        ("3\na 0 1 2\nb 1 0 3\nc 2 3.1 0\n", "not symmetric: 'b' to 'c' is 3, .* 3.1"),
        ("2\na 0 1e-7\nb 9e-7 0\n", "not symmetric"),
        ("3\na 0 1 2\nb 1 0.5 3\nc 2 3 0\n", "'b' and itself"),
        ("3\na 0 1 2\nb 1 0 3\nc 2 3", "row 3, 'c', has 2 distances"),
        ("3\nalpha 0 1 2\nbeta 0.03 1 0 3\ngamma 2 3 0\n", "row 2, 'beta', has 4 distances"),
        ("3\na\nb 1\n", "expected 3 rows but the file ends after 2"),
        ("2\na 0 1\nb 1 0\n2\na 0 1\nb 1 0\n", "line 4: there is more"),
        ("2\na\nb 1\nc 2 3\n", "line 4: there is more"),
        ("2\na\nb 1\nA note.\nc 2 3\n", "line 5: there is more"),
        ("0\n", "empty"),
        ("1000000\na\nb 1\n", "cannot hold their matrix"),
        ("99999999999999\na\n", "past the limit"),
        (b"2\n\xe9 0 1\nb 1 0\n", "not UTF-8"),
        (f"2\n{'a' * 10_001} 0 1\nb 1 0\n", "over the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_matrices_are_refused_and_leave_nothing(content, message):
    with pytest.raises(InputError, match=message):
        matrix_of(write("input", content), store="zarr")
    assert leftovers() == ["input"]


def test_differences_at_rounding_level_are_made_to_agree():
    matrix = matrix_of(write("input", "2\na 0 0.123456\nb 0.123457 0\n"))[1]
    assert matrix[0, 1] == matrix[1, 0] == pytest.approx(0.1234565, abs=1e-8)


@given(st.integers(1, 70), st.integers(1, 40), st.booleans(), st.integers(1, 3))
def test_the_blocked_transpose_is_numpys(n, side, from_upper, threads):
    values = np.random.default_rng(n).random((n, n), np.float32)
    given_part = np.triu(values, 1) if from_upper else np.tril(values, -1)
    store = MemoryRows(values.copy())
    assert list(mirror(store, from_upper, side, threads))[-1] == n
    assert np.array_equal(store.values, given_part + given_part.T)
    store = MemoryRows(values.copy())
    list(reconcile(store, 0.0, 1.0, side, threads))
    assert np.array_equal(store.values, (values + values.T) / 2)


@given(st.integers(0, 39), st.integers(0, 39), st.integers(0, 31))
def test_the_one_pass_check_sees_any_flipped_bit(i, j, bit):
    matrix = noise(40)
    found = inspect(MemoryRows(matrix), 1, lambda _: None)
    assert found.is_clean and found.is_symmetric and found.largest == matrix.max()
    matrix.view(np.uint32)[i, j] ^= np.uint32(1 << bit)
    flipped = inspect(MemoryRows(matrix), 1, lambda _: None)
    assert not (flipped.is_clean if i == j else flipped.is_symmetric)
    assert flipped.digest != found.digest
