"""What the tests of matrices assert again and again."""

import csv
import io

import numpy as np

from ninja_py.monitor import Monitor
from tests.helpers import matrix_of

THREE = [[0, 1, 2], [1, 0, 3], [2, 3, 0]]


def as_text(rows, separator, point=".", ending="\n"):
    out = io.StringIO()
    cells = [[c if isinstance(c, str) else str(c).replace(".", point) for c in row] for row in rows]
    csv.writer(out, delimiter=separator, lineterminator=ending).writerows(cells)
    return out.getvalue()


def assert_reads_as(source, names, matrix, /, **options):
    """Returns the warnings, as one text."""
    found_names, found = matrix_of(source, monitor := Monitor(), **options)
    assert sorted(found_names) == sorted(names)
    order = [found_names.index(name) for name in names]
    assert np.array_equal(found[np.ix_(order, order)], np.array(matrix, np.float32), equal_nan=True)
    return " ".join(monitor.warnings)


def warnings_of(source, **options):
    matrix_of(source, monitor := Monitor(), **options)
    return " ".join(monitor.warnings)
