"""The join loop on its own, with caches and heaps as small as a test likes."""

import functools
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.scale import scale_of
from ninja_py.matrices.source import Selection
from ninja_py.matrices.stores import MemoryRows
from ninja_py.matrices.triangle import TriangleRows
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.joiner import Joiner
from ninja_py.nj.published.visible import VisibleSearch
from ninja_py.nj.rows.layout import DiskAllowance, LayoutSettings
from ninja_py.nj.rows.live_rows import LiveRows
from ninja_py.nj.search.base import SearchSettings
from ninja_py.registry.entries import load
from ninja_py.registry.joining import METHODS, SEARCHES
from ninja_py.registry.layouts import LAYOUTS
from ninja_py.storage.backends import BACKENDS
from ninja_py.trees.simulate import SHAPES, evolve, random_tree
from ninja_py.tuning import Tuning
from tests.helpers import as_fasta, matrix_of, noise, write

KINDS = [
    *SHAPES,
    "noise",
    "non-metric",
    "all-equal",
    "all-zero",
    "large-integer",
    "few-values",
    "tiny",
]


@functools.cache
def example(kind, n, seed=0):
    if kind in SHAPES:
        random = np.random.default_rng(seed)
        records = evolve(random_tree(kind, n, 200, random), 200, random)
        return matrix_of(
            write("example.fa", as_fasta([letters.decode() for _, letters in records]))
        )[1]
    values = noise(n, seed)
    return {
        "noise": values,
        "non-metric": values**8 * 1000,
        "all-equal": 1 - np.eye(n),
        "all-zero": 0 * values,
        "large-integer": np.round(values * 4e7),
        "few-values": np.ceil(values * 3),
        "tiny": values * 1e-30,
    }[kind].astype(np.float32)


def star(n):
    """d = a_i + a_j, so that only the rounding tells one δ from another."""
    arms = np.random.default_rng(0).uniform(0.01, 0.5, n)
    return (np.round(arms[:, None] + arms, 4) * (1 - np.eye(n))).astype(np.float32)


def make_joiner(
    stack,
    matrix,
    search="ninja",
    admit=8,
    store=None,
    cached_rows=None,
    heap_bytes=1 << 26,
    heap_run_bytes=0,
    threads=1,
    method="nj",
    layout="rows",
    buffer_bytes=1 << 20,
    disk=None,
    leaves=None,
    tuning=None,
    capped=None,
):
    n = len(matrix)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=".")))

    def create(name, side=n):
        backend = BACKENDS[store or "zarr"]
        return stack.enter_context(closing(backend.create(folder / name, "distances", side)))

    leaves = leaves or Selection(MemoryRows(matrix))
    if store:
        leaves = Selection(create("leaves"))
        leaves.base.write_part(0, 0, matrix)
    rule = load(METHODS[method].rule).for_leaves(np.ones(n))
    clusters = Clusters(n, rule, scale_of(leaves, np.inf))
    settings = LayoutSettings(
        lambda side: create("layout", side),
        buffer_bytes,
        threads,
        disk or DiskAllowance(),
        tuning or Tuning(),
    )
    kept = load(LAYOUTS[layout])(clusters, leaves, settings)
    rows = LiveRows(kept, cached_rows or n, threads)
    stack.callback(rows.close)
    finder = (VisibleSearch if search == "visible" else load(SEARCHES[search]))(
        rows, SearchSettings(admit, heap_bytes, folder, threads, heap_run_bytes)
    )
    return Joiner(
        rows, stack.enter_context(closing(finder)), threads, capped or CappedPairs(np.ones(n, bool))
    )


def join(matrix, **settings):
    """The finished joiner."""
    with ExitStack() as stack:
        joiner = make_joiner(stack, matrix, **settings)
        for _ in (*joiner.sum_rows(), *joiner.search.prepare(), *joiner.join_all()):
            pass
    return joiner


def assert_identical(one, other):
    one, other = one.clusters.table(), other.clusters.table()
    assert np.array_equal(one.children, other.children)
    assert np.array_equal(one.lengths, other.lengths)


def with_copies(matrix, copies, seed=0):
    """The matrix with so many more taxa, and its leaves as an alignment's are kept in memory."""
    random, n = np.random.default_rng(seed), len(matrix)
    original = random.permutation(np.append(np.arange(n), random.zipf(1.5, copies) % n))
    triangle = TriangleRows(n)
    triangle.write_part(0, 0, matrix)
    whole = np.ascontiguousarray(matrix[original][:, original])
    return whole, Selection(triangle, original.astype(np.uint32))
