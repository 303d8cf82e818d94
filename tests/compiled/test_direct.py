"""Kernels that are called without numba's dispatch."""

import numba
import numpy as np
import pytest

from ninja_py.compiled.direct import with_fixed_types
from ninja_py.nj.rows.leaf_rows import add_up


@pytest.mark.parametrize("is_checked", [False, True])
def test_it_gives_what_the_kernel_does(monkeypatch, is_checked):
    rows, sums = np.zeros((1, 20), np.float32), np.zeros(1)
    add_up(rows, sums)
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "BOUNDSCHECK", is_checked)
        direct = with_fixed_types(add_up)
    for value in range(200):
        rows[:] = value
        assert (direct(rows, sums), sums[0]) == (value, 20 * value)


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
def test_other_types_are_refused_under_test():
    direct, rows = with_fixed_types(add_up), np.zeros((1, 20), np.float32)
    direct(rows, np.zeros(1))
    with pytest.raises(TypeError, match="add_up was given other types"):
        direct(rows, np.zeros(1, np.float32))
