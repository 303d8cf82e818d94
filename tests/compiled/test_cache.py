"""The kernel cache, on a copy of the package with small kernels of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ninja_py.compiled.processors import LEVELS, Processor, host, stand_ins
from tests.helpers import ROOT, write

KERNELS = """
from ninja_py.compiled.jit import inline, kernel
from ninja_py.constant import (
    VALUE,
)

@kernel
def value():
    return VALUE

def adding(amount):
    @inline
    def add(x):
        return x + amount

    @kernel
    def added(x):
        return add(x)

    return added
"""
START = "from ninja_py.kernels import *\nfrom ninja_py.compiled.jit import *\n"


@pytest.fixture(autouse=True)
def package():
    shutil.copytree(ROOT / "ninja_py/compiled", "ninja_py/compiled")
    for name in ("durable.py", "arrays.py", "errors.py", "version.py"):
        shutil.copy(ROOT / "ninja_py" / name, "ninja_py")
    write("ninja_py/__init__.py", "")
    write("ninja_py/constant.py", "VALUE = 1\n")
    write("ninja_py/kernels.py", KERNELS)


def python(code, **variables):
    """What the code prints, as words; and its messages."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(Path("cache").absolute()), **variables}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


def test_an_upgrade_during_a_run_does_not_file_old_code_under_the_new_key():
    upgrade = "open('ninja_py/constant.py', 'w').write('VALUE = 222')\n"
    assert python(START + upgrade + "print(value())") == (["1"], "")
    assert python(START + "print(value())") == (["222"], "")


def test_kernels_that_captured_other_values_are_kept_apart_and_each_is_loaded_again():
    code = START + "with around_compiling(lambda: print('compiled'), lambda: None):\n"
    code += "    print(adding(1)(0), adding(2)(0), adding(2.5)(0))"
    # Each kernel, and the function that is compiled into it.
    assert python(code) == ([*6 * ["compiled"], "1", "2", "2.5"], "")
    assert python(code) == (["1", "2", "2.5"], "")


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.compiler as m; del m.CompileResult._reduce",
        "import numba.core.ccallback, numba.core.caching as m; del m.NullCache",
    ],
)
def test_if_numba_changes_kernels_are_compiled_without_a_cache_and_that_is_said_once(change):
    printed, said = python(f"{change}\n{START}print(value(), adding(2)(1))")
    assert printed == ["1", "3"]
    assert said.count("\n") == 1 and "every run compiles anew" in said


def test_if_numba_moves_what_the_lean_compiler_uses_its_own_compiles():
    change = "import numba, sys\n"
    change += (
        "sys.modules['numba.core.lowering'], kept = None, sys.modules['numba.core.lowering']\n"
    )
    restore = "sys.modules['numba.core.lowering'] = kept\n"
    assert python(f"{change}{START}{restore}print(adding(2)(1))") == (["3"], "")


HELPED = """
import psutil, threading, time
from ninja_py.compiled.helper import compiling_meanwhile
def is_running(helper):
    return helper.status() != psutil.STATUS_ZOMBIE
"""


def test_a_helper_compiles_meanwhile_unless_there_are_other_threads():
    code = """
def run(kernel):
    with compiling_meanwhile(kernel, lambda: kernel(0), room=1 << 40):
        helpers = psutil.Process().children()
        while any(map(is_running, helpers)):
            time.sleep(0.01)
        print(len(helpers), kernel(0), len(kernel.stats.cache_hits))
run(adding(5))
threading.Thread(target=threading.Event().wait, daemon=True).start()
run(adding(6))
"""
    assert python(START + HELPED + code) == (["1", "5", "1", "0", "6", "0"], "")


@pytest.mark.parametrize(("helper_then", "loaded"), [("time.sleep(1)", "1"), ("os._exit(1)", "0")])
def test_a_job_waits_for_what_its_helper_is_compiling_unless_that_dies(helper_then, loaded):
    code = f"""
import os
def call():
    with around_compiling(lambda: (open("begun", "w").close(), {helper_then}), lambda: None):
        value()
with compiling_meanwhile(value, call, room=1 << 40):
    while not os.path.exists("begun"):
        time.sleep(0.01)
    print(value(), len(value.stats.cache_hits))
"""
    assert python(START + HELPED + code) == (["1", loaded], "")


def test_a_helper_leaves_when_the_job_needs_the_memory():
    code = """
room = 2 * psutil.Process().memory_info().rss + (100 << 20)
with compiling_meanwhile(value, threading.Event().wait, room):
    (helper,) = psutil.Process().children()
    time.sleep(0.2)
    print(is_running(helper))
    taken = b"x" * (200 << 20)
    while is_running(helper):
        time.sleep(0.01)
"""
    assert python(START + HELPED + code) == (["True"], "")


LOADED = START + "print(value(), len(value.stats.cache_hits))"


def as_processor(name, features):
    return {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}


@pytest.mark.skipif(not host().can_run(LEVELS["AVX2"]), reason="needs an x86 processor with AVX2")
def test_a_processor_takes_the_code_of_its_highest_level_and_of_no_other():
    python(LOADED, **as_processor(*LEVELS["AVX2"]))
    with_avx2, without = (f"{LEVELS[name].features},+aes" for name in ("AVX2", "SSE4"))
    assert python(LOADED, **as_processor("haswell", with_avx2))[0] == ["1", "1"]
    assert python(LOADED, **as_processor("westmere", without))[0] == ["1", "0"]


@pytest.mark.parametrize(
    ("lacking", "level"),
    [("", "later AVX-512"), ("avx512vbmi2", "AVX-512"), ("avx512vl", "AVX2"), ("fma", "SSE4")],
)
def test_one_missing_feature_rules_a_level_out(lacking, level):
    features = LEVELS["later AVX-512"].features.split(",")
    listed = ",".join(f"-{lacking}" if each == f"+{lacking}" else each for each in features)
    processor = Processor("some", listed)
    assert stand_ins(processor) == [processor, LEVELS[level]]


def test_a_read_only_cache_serves_a_later_install_elsewhere_and_the_rest_is_kept_at_home():
    python(LOADED)
    assert Path("cache/ninja-py").stat().st_mode & 0o777 == 0o755 & Path("cache").stat().st_mode
    before = sorted(Path("cache").rglob("*"))
    shutil.copytree("ninja_py", "elsewhere/ninja_py", copy_function=shutil.copyfile)
    # Permissions would not hold root back.
    refusing = """
import os, sys
def refuse(event, arguments):
    if event == "open" and str(arguments[0]).startswith(os.environ["NUMBA_CACHE_DIR"]):
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
os.chdir("elsewhere")
"""
    code = f"{refusing}{LOADED}; more = adding(1); print(more(1), len(more.stats.cache_hits))"
    home = {"XDG_CACHE_HOME": str(Path("home").absolute())}
    assert python(code, **home) == (["1", "1", "2", "0"], "")
    assert python(code, **home) == (["1", "1", "2", "1"], "")
    assert sorted(Path("cache").rglob("*")) == before


def test_compiling_drops_only_our_own_files_of_versions_that_have_not_run_for_a_week():
    def run_version(number, code):
        write("ninja_py/version.py", f"__version__ = '{number}'")
        python(code)

    def age_everything():
        for folder in root.iterdir():
            os.utime(folder, (0, 0), follow_symlinks=False)

    root, key = Path("cache/ninja-py"), 20 * "a"
    run_version("1.0", LOADED + "; adding(1)(1)")
    run_version("2.0.1", LOADED + "; adding(1)(1)")
    others = [root / "notes" / f"value-{key}", root / key / "notes", Path("linked", f"value-{key}")]
    for path in others:
        path.parent.mkdir()
        path.touch()
    (root / (20 * "b")).symlink_to(Path("linked").absolute())
    age_everything()
    run_version("2.0.1", LOADED)
    run_version("3", LOADED)
    assert [len(list(root.glob(f"{each}-*"))) for each in ("1.0", "2.0.1", "3")] == [0, 2, 1]
    assert all(path.exists() for path in others)
