"""A helper that fails says nothing, and only slows a first run. So its work is tried here."""

import sys

import pytest

from tests.helpers import run, simulated

REHEARSAL_THEN_JOB = """
import sys
from ninja_py import build_tree
from ninja_py.nj.search.gate import join_until
from ninja_py.options import Options
from ninja_py.pipeline.warm_up import _rehearse

source, method = sys.argv[1:]
_rehearse(Options(method=method))
print(len(join_until.signatures))
build_tree(source, method=method)
print(len(join_until.signatures))
"""


@pytest.mark.parametrize("method", ["nj", "bionj"])
def test_the_rehearsal_compiles_the_join_loop_that_the_job_calls(method):
    printed = run(sys.executable, "-c", REHEARSAL_THEN_JOB, simulated("yule", 200, 300), method)
    assert printed.split() == ["1", "1"]
