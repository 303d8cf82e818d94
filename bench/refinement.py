"""What refining costs and gains, and what UPGMA and the transfer bootstrap cost.

--only chooses among the tables cost, length, truth, error, upgma and tbe, and among their inputs.
NINJA_RELEASE names an earlier checkout, for the table of lengths. The tables truth and error are
those of `bench.tree_errors`.
"""

import os
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from bench import tree_errors
from bench.measure import Run, run, run_ninja
from bench.session import Session
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.sizes import format_size

# The input, its taxa and its form.
_COSTS = (
    ("simulated", 20_000, "FASTA"),
    ("simulated", 20_000, "npy"),
    ("flu-h3", 25_982, "FASTA"),
    ("pdz", 36_690, "FASTA"),
    ("sarscov2", 100_000, "FASTA"),
    ("simulated", 100_000, "FASTA"),
)
_TAXA_FOR_THE_RELEASE = 5000
# Enough for the kernels that only large inputs use.
_TAXA_FOR_COMPILING = 8000
_SCIPY = """
import sys, numpy, scipy.cluster.hierarchy, scipy.spatial.distance
pairs = scipy.spatial.distance.squareform(numpy.load(sys.argv[1], "r"), checks=False)
scipy.cluster.hierarchy.linkage(pairs, "average")
"""


def main(session: Session) -> None:
    _compile(session)
    for name, taxa, form in _COSTS:
        if session.has(name) and session.wants("cost", name, str(taxa), form):
            _cost(session, name, session.taxa or taxa, form)
    for name in filter(session.has, ("simulated", "flu-h3", "pdz", "sarscov2")):
        if session.wants("length", name):
            _length(session, name, session.taxa or _TAXA_FOR_THE_RELEASE)
    tree_errors.main(session)
    if session.wants("upgma", "scipy"):
        _upgma_beside_scipy(session, session.taxa or 20_000)
    if session.wants("upgma", "4G"):
        taxa = session.taxa or 100_000
        measured = _tree(session, session.alignment("simulated", taxa), "--method", "upgma")
        memory = format_size(measured.peak_memory)
        session.record("UPGMA in 4G", taxa=f"{taxa:,}", seconds=measured.seconds, memory=memory)
    if session.wants("tbe"):
        _transfer_bootstrap(session, session.taxa or 100_000)


def _tree(session: Session, source: Path, *options: object, **settings: object) -> Run:
    arguments = [source, "--threads", session.threads, "--memory", "4G", *options]
    return run_ninja(arguments, session.folder, **settings)


def _numbers(session: Session, taxa: int) -> Path:
    """A file of names for a matrix that has none."""
    path = session.folder / "numbers.txt"
    path.write_text("".join(f"{number}\n" for number in range(taxa)))
    return path


def _compile(session: Session) -> None:
    """No timed run should pay for compiling."""
    small = session.alignment("simulated", _TAXA_FOR_COMPILING)
    for rows in ("auto", "computed"):
        _tree(session, small, "--refine", "spr", "--leaf-rows", rows)
    _tree(session, small, "--method", "upgma", "--bootstrap", 1, "--support", "tbe")
    for name in filter(session.has, ("flu-h3", "pdz")):
        real = session.alignment(name, _TAXA_FOR_COMPILING)
        _tree(session, real, "--refine", "spr", "--leaf-rows", "computed")


def _cost(session: Session, name: str, taxa: int, form: str) -> None:
    alignment = session.alignment(name, taxa)
    names = () if form == "FASTA" else ("--names", _numbers(session, taxa))
    with nullcontext(alignment) if form == "FASTA" else session.matrix(alignment, form) as source:
        nj, bnni, spr = (
            tree_errors.ours(session, source, way, *names)[0] for way in tree_errors.OURS
        )
    session.record(
        "Refining in 4G: seconds of the whole run",
        input=f"{name}, {taxa:,}, {form}",
        nj=nj.seconds,
        bnni=bnni.seconds,
        spr=spr.seconds,
        bnni_ratio=bnni.seconds / nj.seconds,
        spr_ratio=spr.seconds / nj.seconds,
        memory=format_size(max(bnni.peak_memory, spr.peak_memory)),
    )


def _length(session: Session, name: str, taxa: int) -> None:
    def length(*options: object, **settings: object) -> float:
        _tree(session, session.alignment(name, taxa), "--negative", "keep", *options, **settings)
        return np.nansum(parse_tree((session.folder / "ninja.nwk").read_text(), "").lengths)

    if "NINJA_RELEASE" not in os.environ:
        print("missing: NINJA_RELEASE", flush=True)
        return
    release = {"PYTHONPATH": os.path.abspath(os.environ["NINJA_RELEASE"])}
    theirs = length("--refine", "bnni", environment=release)
    session.record(
        "Balanced length, beside the earlier checkout's BNNI",
        input=f"{name}, {taxa:,}",
        **{way: f"{length(*flags) / theirs - 1:+.4%}" for way, flags in tree_errors.OURS.items()},
    )


def _upgma_beside_scipy(session: Session, taxa: int) -> None:
    alignment = session.alignment("simulated", taxa)
    with session.matrix(alignment, "npy") as matrix:
        ours = _tree(session, matrix, "--method", "upgma", "--names", _numbers(session, taxa))
        theirs = run([sys.executable, "-c", _SCIPY, matrix], session.folder)
    session.record(
        "UPGMA from a .npy file, beside scipy's average linkage",
        taxa=f"{taxa:,}",
        seconds=ours.seconds,
        memory=format_size(ours.peak_memory),
        its_seconds=theirs.seconds,
        its_memory=format_size(theirs.peak_memory),
    )


def _transfer_bootstrap(session: Session, taxa: int) -> None:
    alignment = session.alignment("simulated", taxa)
    seconds = _tree(session, alignment, "--bootstrap", 1, "--support", "tbe").report["seconds"]
    session.record(
        "The transfer bootstrap: seconds for one replicate",
        taxa=f"{taxa:,}",
        building_it=seconds["replicates"],
        supports=seconds["supports"],
        added=f"{seconds['supports'] / seconds['replicates']:.1%}",
    )
