"""Our shortcuts through numba's compiler give what Python gives."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from ninja_py.compiled.jit import inline, kernel


def move(cube, i, j, k, flags, out):
    step = i
    while step < 3:
        step += 1
    out[i, j] = cube[i, j, k] + cube[-1][j, 0] + step
    out[0][k] = flags[j]
    flags[i] = cube[0, 0, k] > 1
    out[2] = -1


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("places", [(1, 2, 3), (-2, -1, -4), tuple(np.uint8([1, 2, 3]))])
def test_elements_are_read_and_written_as_in_python(order, places):
    def result(function):
        cube = np.arange(60, dtype=np.int16).reshape(3, 4, 5).copy(order)
        flags, out = np.array([True, False, True, True]), np.zeros((3, 6), np.float32, order)
        function(cube, *places, flags, out)
        return flags.tolist(), out.tolist()

    assert result(kernel(move)) == result(move)


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
@pytest.mark.parametrize("places", [(3, 0), (0, 4), (-4, 0)])
def test_each_dimension_is_checked(places):
    with pytest.raises(IndexError):
        kernel(lambda table, i, j: table[i, j])(np.zeros((3, 4)), *places)


class Theirs(NamedTuple):
    values: np.ndarray
    is_doubled: bool


def test_a_program_can_compile_its_own_functions_beside_ours():
    @inline
    def first(theirs):
        return theirs.values[0] * (1 + theirs.is_doubled)

    given = Theirs(np.array([2.0, 3.0]), True)
    assert kernel(lambda theirs: first(theirs))(given) == 4
    assert numba.njit(lambda theirs: (theirs.values + 1).sum())(given) == 7
