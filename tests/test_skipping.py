"""A test that lacks a program or a file skips, but not in CI."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT, thorough, write

TESTS = """
import pytest
def test_lacking(): pytest.skip("needs phylip")
def test_elsewhere(): pytest.skip("only on Linux")
"""


@pytest.mark.parametrize(
    ("ci", "outcome"), [("true", "1 failed, 1 skipped, 1 error"), thorough("", "3 skipped")]
)
def test_an_unexpected_skip_fails_in_ci(ci, outcome):
    shutil.copy(ROOT / "tests/conftest.py", ".")
    write("test_some.py", TESTS)
    write("test_whole.py", "import pytest\npytest.importorskip('no_such_module')")
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors"]
    done = subprocess.run(command, env={**os.environ, "CI": ci}, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1].startswith(outcome)
