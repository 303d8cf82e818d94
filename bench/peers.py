"""Time and peak memory beside the other exact neighbor-joining programs.

A ratio is given only if the peer's tree is as long as ours. A slow peer is stopped before it has a
tree, unless --taxa is given; so check those at a smaller size.
"""

import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bench.measure import Failed, Run, branch_lengths, joining_seconds, median, run, run_ninja
from bench.session import ROOT, Session
from ninja_py.sizes import format_size

INPUTS = ("simulated", "flu-h3", "sarscov2")
_PROGRAMS = ("ccphylo", "decenttree", "quicktree", "rapidnj")
_FROM_OUR_SQUARE = "the square that `dist` writes, to tree"
# A peer that takes longer is run once.
_SECONDS_TO_REPEAT = 20
# Ties, and each program's way with negative branches, move the length a little.
_LENGTH_TOLERANCE = 0.02
# Runs a peer, for at most so many seconds.
Peer = Callable[[float | None], Run]


def main(session: Session) -> None:
    found = set(filter(shutil.which, _PROGRAMS))
    found |= {"anjl"} if importlib.util.find_spec("anjl") else set()
    missing = {"anjl", *_PROGRAMS} - found
    print("peers found:", *sorted(found) or ["none"], "- missing:", *sorted(missing) or ["none"])
    for name in filter(session.has, (*INPUTS, "pdz")):
        cases = Cases(session, name, found)
        from_matrices = cases.text, cases.dist, cases.joining, cases.square
        for case in (cases.fasta, cases.decenttree, *from_matrices, cases.bootstrap):
            if session.wants(name, case.__name__):
                case()


class Cases:
    """The comparisons on one input."""

    def __init__(self, session: Session, name: str, peers: set[str]) -> None:
        self._session, self._name, self._peers = session, name, peers
        self._threads = session.threads
        self._alignment = session.alignment(
            name, session.taxa or (36_690 if name == "pdz" else 20_000)
        )

    def fasta(self) -> None:
        is_protein = self._name == "pdz"
        self._compare(
            "FASTA to tree",
            self._ninja(self._alignment, *["--model", "kimura"] * is_protein),
            f"rapidnj -c {self._threads}",
            self._rapidnj(self._alignment, "p" if is_protein else "d"),
            stop_at=22,
        )

    def decenttree(self) -> None:
        """It has only Jukes-Cantor, and other distances than ours on real inputs."""
        options = ("-t", "NJ-R", "-nt", self._threads)

        def compare(work: str, flag: str, source: Path, *our_options: str) -> None:
            self._compare(
                work,
                self._ninja(source, *our_options),
                " ".join(map(str, ("decenttree", *options))),
                self._program("decenttree", *options, flag, source, "-out", "peer.nwk", "-q"),
                stop_at=22,
            )

        if self._name == "simulated":
            compare("FASTA to tree", "-fasta", self._alignment, "--model", "jc")
        elif self._name in INPUTS:
            with self._session.matrix(self._alignment, "phy") as square:
                compare(_FROM_OUR_SQUARE, "-in", square)

    def text(self) -> None:
        self._beside_ccphylo("text triangle to tree", "lower", separator="\t")

    def dist(self) -> None:
        self._beside_ccphylo(_FROM_OUR_SQUARE, "phy", separator=" ")

    def joining(self) -> None:
        if self._name not in INPUTS:
            return
        matrix = self._session.matrix
        with matrix(self._alignment, "lower") as lower, matrix(self._alignment, "npy") as npy:

            def ours() -> Run:
                measured = self._ninja(lower)()
                return replace(measured, seconds=joining_seconds(measured))

            def anjl(_: float | None) -> Run:
                command = [sys.executable, ROOT / "bench/time_anjl.py", npy]
                threads = {"NUMBA_NUM_THREADS": str(self._threads)}
                measured = run(command, self._session.folder, environment=threads)
                seconds, length = map(float, measured.stdout.split())
                return replace(measured, seconds=seconds, tree_length=length)

            self._compare(
                "joining alone", ours, "anjl.dynamic_nj", anjl if "anjl" in self._peers else None
            )

    def square(self) -> None:
        if self._name not in INPUTS:
            return
        with (
            self._session.matrix(self._alignment, "square") as square,
            tempfile.TemporaryDirectory(dir=self._session.folder) as cache,
        ):
            self._compare(
                "square text matrix, --memory 512M",
                self._ninja(square, "--memory", "512M"),
                "rapidnj -m 400 -d",
                self._program(
                    "rapidnj", square, "-i", "pd", "-m", 400, "-d", cache, "-x", "peer.nwk"
                ),
                stop_at=9,
            )
            if self._name == "simulated":
                self._compare(
                    "square text matrix to tree",
                    self._ninja(square),
                    "quicktree",
                    self._program("quicktree", "-in", "m", square),
                    stop_at=10,
                )

    def bootstrap(self) -> None:
        if self._name == "simulated":
            small = self._session.alignment("simulated", 2000, columns=1000)
            self._compare(
                "100 replicates of 2,000 taxa",
                self._ninja(small, "--bootstrap", 100),
                f"rapidnj -b 100 -c {self._threads}",
                self._rapidnj(small, "d", "-b", 100),
                stop_at=22,
            )

    def _beside_ccphylo(self, work: str, kind: str, separator: str) -> None:
        if self._name in INPUTS:
            with self._session.matrix(self._alignment, kind) as matrix:
                options = ("tree", "-p", "-t", self._threads)
                files = ("-S", separator, "-i", matrix, "-o", "peer.nwk")
                self._compare(
                    work,
                    self._ninja(matrix),
                    " ".join(map(str, ("ccphylo", *options))),
                    self._program("ccphylo", *options, *files),
                )

    def _ninja(self, source: Path, *options: object) -> Callable[[], Run]:
        def once() -> Run:
            folder = self._session.folder
            measured = run_ninja([source, "--threads", self._threads, *options], folder)
            return _with_length(measured, (folder / "ninja.nwk").read_text())

        return once

    def _program(self, name: str, *arguments: object) -> Peer | None:
        """It writes its tree to peer.nwk if the arguments say so, and else prints it."""

        def once(limit: float | None) -> Run:
            measured = run([name, *arguments], self._session.folder, limit)
            if measured.was_stopped:
                return measured
            output = self._session.folder / "peer.nwk"
            newick = output.read_text() if output.name in arguments else measured.stdout
            return _with_length(measured, newick)

        return once if name in self._peers else None

    def _rapidnj(self, alignment: Path, kind: str, *options: object) -> Peer | None:
        settings = ("-i", "fa", "-t", kind, "-c", self._threads, "-x", "peer.nwk")
        return self._program("rapidnj", alignment, *settings, *options)

    def _compare(
        self, work: str, ours: Callable[[], Run], peer: str, theirs: Peer | None,
        stop_at: float | None = None,
    ) -> None:  # fmt: skip
        """Take turns. With `stop_at`, the peer runs once, that many times as long as we did.

        Under --taxa it runs to its end.
        """
        our_runs, their_runs, cells = [], [], ["missing", "", ""]
        stop_at, length = None if self._session.taxa else stop_at, "-"
        try:
            for _ in range(self._session.repeats):
                our_runs.append(ours())
                is_slow = their_runs and their_runs[0].seconds > _SECONDS_TO_REPEAT
                if theirs and not stop_at and not is_slow:
                    their_runs.append(theirs(None))
            if theirs and stop_at:
                their_runs.append(theirs(stop_at * median(our_runs).seconds))
        except Failed as failure:
            if not our_runs:
                raise
            their_runs, cells[0] = [], f"failed: {' '.join(str(failure).split())}"
        we = median(our_runs)
        if their_runs:
            they = median(their_runs)
            figures = (
                f"{they.seconds:.1f}",
                format_size(they.peak_memory),
                f"{they.seconds / we.seconds:.1f}x",
            )
            cells = ["more than " * they.was_stopped + figure for figure in figures]
            if they.tree_length is not None:
                length = f"{they.tree_length / we.tree_length:.4f}"
                if abs(float(length) - 1) > _LENGTH_TOLERANCE:
                    cells[2], length = "", f"ANOTHER LENGTH: {length}"
        self._session.record(
            "Beside the peers",
            work=work,
            input=self._name,
            seconds=we.seconds,
            memory=format_size(we.peak_memory),
            peer=peer,
            its_seconds=cells[0],
            its_memory=cells[1],
            ratio=cells[2],
            its_length=length,
        )


def _with_length(measured: Run, newick: str) -> Run:
    return replace(measured, tree_length=sum(branch_lengths(newick)))
