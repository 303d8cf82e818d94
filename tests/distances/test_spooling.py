"""An alignment that is put aside and read again, and the census of its columns."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ninja_py.distances import sparse_bytes
from ninja_py.distances.alignment import STRIPE_COLUMNS, Alignment
from ninja_py.distances.alphabets import SYMBOL_OF_BYTE
from ninja_py.distances.census import ColumnCensus
from ninja_py.distances.columns import Columns
from ninja_py.distances.tallies import SUBSTITUTIONS


@given(st.integers(1, 3000), st.sampled_from([0, 0.001, 0.05, 0.07, 1]), st.integers(0, 99))
@example(1 << 24, 0, 0)
@example((1 << 24) + 1, 0, 0)
def test_bytes_come_back_however_few_are_set(size, share, seed):
    random, values = np.random.default_rng(seed), np.zeros(size, np.uint8)
    values[random.integers(size, size=int(share * size))] = random.integers(1, 256)
    values[-1] = 255
    assert np.array_equal(sparse_bytes.decompress(sparse_bytes.compress(values), size), values)


@pytest.mark.parametrize(("n", "columns"), [(17, 200), (600, 1000), (300, STRIPE_COLUMNS + 100)])
@pytest.mark.parametrize("varying", [0.01, 0.15, 1])
def test_columns_are_read_again_and_counted(n, columns, varying):
    random = np.random.default_rng(0)
    letters = random.choice(np.frombuffer(b"ACGT-N", np.uint8), (n, columns))
    is_own = (random.random(columns) < varying) & (random.random((n, columns)) < 0.3)
    letters = np.unique(np.where(is_own, letters, letters[0]), axis=0)
    symbols = np.frombuffer(SYMBOL_OF_BYTE, np.uint8)[letters]
    records = [(f"t{i}", row.tobytes()) for i, row in enumerate(letters)]
    with closing(Alignment(records, "a.fa", Path(), blanks_differ=False, threads=2)) as alignment:
        assert np.array_equal(np.concatenate([*alignment.batches(7, columns)]), symbols[:, 7:])
        census = ColumnCensus(Columns(alignment, 0, columns), SUBSTITUTIONS)
    counts = np.array([np.bincount(column, minlength=6) for column in census.codes[symbols].T])
    assert np.array_equal(census.consensus, counts.argmax(axis=1))
    assert np.array_equal(census.differing, len(letters) - counts.max(axis=1))
    assert np.array_equal(census.commonest_letters, counts[:, :4].argmax(axis=1))
