"""Ways to run the product, and to compare what it gives."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import dendropy
import numpy as np
import pytest

from ninja_py.formats.trees.newick import format_tree
from ninja_py.inputs.opening import read_input
from ninja_py.jobs.lifecycle import workspace_for
from ninja_py.jobs.machine.budget import budget_for
from ninja_py.jobs.request import Request
from ninja_py.matrices.passes import square_among
from ninja_py.matrices.source import rows_of
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.pipeline.planning import begin, load_leaves
from ninja_py.pipeline.tree import plan_tree, run_tree
from ninja_py.tools.simulation import simulate
from ninja_py.tuning import Tuning

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "ninja_py"]


def thorough(*values):
    """A case that CI leaves out."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def shared(name):
    path = SHARED / "data" / name
    if not path.exists():
        pytest.skip(f"needs shared/data/{name}")
    return path


def program(name):
    path = shutil.which(name)
    if path is None:
        pytest.skip(f"needs {name}")
    return path


def run(name, *arguments, stdin=""):
    """Run another program, and return what it printed."""
    command = [program(name), *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def phylip(name, answers):
    run("phylip", name, stdin=answers)


def run_r(*lines):
    absent = run("Rscript", "-e", 'cat(!requireNamespace("ape", quietly=TRUE))')
    if absent == "TRUE":
        pytest.skip("needs R's ape")
    return run(
        "env", "LC_ALL=C.UTF-8", "Rscript", "-", stdin="\n".join(["library(ape)", *lines, ""])
    )


def ninja(*arguments, code=0, stdin=None, environment=None, command=COMMAND, **settings):
    """Run the real command, and check its exit code."""
    done = subprocess.run(
        [*command, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        env={**os.environ, **(environment or {})},
        **{"timeout": 400, **settings},
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def tree_request(source, tuning=None, **options):
    return Request(
        "tree", str(source), Path("tree.nwk"), Options(**options), tuning=tuning or Tuning()
    )


def stopping(is_time):
    """A monitor that sees every step, and asks its job to stop at the first that `is_time` for."""

    def look(progress):
        monitor.stop_requested |= is_time(progress)

    monitor = Monitor(look)
    monitor.seconds_between_updates = 0
    return monitor


def stopping_in(phase, done=0):
    return stopping(lambda progress: progress.phase == phase and progress.done >= done)


def newick_of(source, monitor=None, **options):
    request = tree_request(source, **options)
    return format_tree(run_tree(request, monitor or Monitor(), write=None).tree)


@contextmanager
def leaves_of(source, monitor=None, **options):
    """The input, and the leaves that its tree would be built from, fragments among them."""
    request = tree_request(source, **{"fragments": "join", **options})
    monitor = monitor or Monitor()
    budget = budget_for(request.options, monitor)
    with workspace_for(request, monitor) as workspace:
        opened = read_input(request, budget, workspace)
        plan = plan_tree(request, opened, budget, workspace)
        begin(request, plan, workspace)
        yield opened, load_leaves(opened, request, plan, workspace)[0]


def matrix_of(source, monitor=None, **options):
    """The names and the matrix that a tree would be built from."""
    with leaves_of(source, monitor, **options) as (_, leaves):
        leaves.capped.count(0, matrix := whole(leaves.rows))
        return leaves.names, matrix


def whole(source):
    return rows_of(source, np.arange(source.n))


def write(name, content):
    path = Path(name)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def simulated(shape, taxa, columns):
    simulate(Path("a.fa"), Path("true.nwk"), shape, taxa, columns, 1)
    return "a.fa"


def as_fasta(sequences, names=None):
    names = names or taxon_names(len(sequences))
    return "".join(f">{name}\n{letters}\n" for name, letters in zip(names, sequences, strict=True))


def taxon_names(n):
    return [f"t{i}" for i in range(n)]


def as_phylip(matrix, names=None, columns=lambda i, n: range(n), wrap=None):
    n = len(matrix)
    lines = [str(n)]
    for i, name in enumerate(names or taxon_names(n)):
        values = [str(matrix[i][j]) for j in columns(i, n)]
        step = wrap or n
        parts = [" ".join(values[k : k + step]) for k in range(0, len(values), step)]
        lines.append(f"{name} " + "\n  ".join(parts))
    return "\n".join(lines) + "\n"


def noise(n, seed=0):
    lower = np.tril(np.random.default_rng(seed).random((n, n), np.float32), -1)
    return lower + lower.T


def edges(newick):
    """Each edge of the unrooted tree, as the side without the first name, and its length."""
    tree = dendropy.Tree.get(
        data=newick, schema="newick", preserve_underscores=True, case_sensitive_taxon_labels=True,
        taxon_namespace=dendropy.TaxonNamespace(is_case_sensitive=True),
    )  # fmt: skip
    names = frozenset(leaf.taxon.label for leaf in tree.leaf_node_iter())
    found = {}
    for node in tree.preorder_node_iter(lambda node: node.parent_node):
        side = frozenset(leaf.taxon.label for leaf in node.leaf_iter())
        side = names - side if min(names) in side else side
        found[side] = found.get(side, 0) + (node.edge.length or 0)
    return found


def assert_same_tree(newick, expected, tolerance=1e-6):
    ours, theirs = edges(newick), edges(expected)
    assert set(ours) == set(theirs)
    assert ours == pytest.approx(theirs, abs=float(tolerance))


def leftovers():
    """Everything in the current folder."""
    return sorted(path.name for path in Path().iterdir())


def first_run():
    """The environment of a run that compiles everything as it would for a user."""
    return {"NUMBA_CACHE_DIR": str(Path("empty-cache").absolute()), "NUMBA_BOUNDSCHECK": "0"}


def assert_gives_cells(rows, matrix, seed):
    """Sixteen rows of the distinct taxa, in lanes: whole, and as far as their diagonal."""
    distinct, row_of = rows.base, rows.row_of
    a_taxon_of = np.unique(row_of, return_index=True)[1]
    assert np.array_equal(matrix, matrix[a_taxon_of[row_of]])
    wanted = np.random.default_rng(seed).integers(len(a_taxon_of), size=16)
    for width in (distinct.n, wanted.max() + 1):
        fill, cells = distinct.cells(wanted, width), np.empty((width + 16, 16), np.float32)
        for start in range(0, width, 48):
            fill(start, min(start + 48, width), cells[start:].reshape(-1))
        assert np.array_equal(cells[:width].T, matrix[a_taxon_of[wanted]][:, a_taxon_of[:width]])


def assert_gives_parts(source, matrix, seed):
    """Squares and rectangles, whose rows and columns may share some taxa."""
    random = np.random.default_rng(seed)
    rows, columns = (random.permutation(source.n)[: 1 + random.integers(source.n)] for _ in "rc")
    assert np.array_equal(square_among(source, rows), matrix[np.ix_(rows, rows)])
    part, expected = source.select(rows, columns), matrix[np.ix_(rows, columns)]
    assert np.array_equal(whole(part), expected)
    wanted, cells = random.integers(len(rows), size=16), np.empty((part.width + 16, 16), np.float32)
    part.cells(wanted, part.width)(0, part.width, cells.reshape(-1))
    assert np.array_equal(cells[: part.width].T, expected[wanted])
