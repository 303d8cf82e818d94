"""Time and peak memory beside the other exact neighbor-joining programs."""

import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bench.measure import Failed, Run, joining_seconds, median, run, run_ninja
from bench.session import ROOT, Session
from ninja_py.sizes import format_size

INPUTS = ("simulated", "flu-h3", "sarscov2")
# A slow peer is stopped once it has taken this many times our time.
_STOP_AT = {"rapidnj": 21, "rapidnj on disk": 8.5, "quicktree": 10}


def installed() -> set[str]:
    found = {name for name in ("ccphylo", "rapidnj", "quicktree") if shutil.which(name)}
    found |= {"anjl"} if importlib.util.find_spec("anjl") else set()
    missing = {"anjl", "ccphylo", "quicktree", "rapidnj"} - found
    print(
        f"peers found: {', '.join(sorted(found)) or 'none'}; missing: {', '.join(sorted(missing)) or 'none'}"
    )
    return found


def compare(
    session: Session, work: str, name: str, ours: Callable[[], Run], peer: str,
    theirs: Callable[[float | None], Run] | None, stop_at: float | None = None,
) -> None:  # fmt: skip
    """Take turns, so that a busy moment of the machine hits both."""
    our_runs, their_runs, cells = [], [], ("missing", "", "")
    try:
        for _ in range(session.repeats):
            our_runs.append(ours())
            if theirs and not stop_at:
                their_runs.append(theirs(None))
        if theirs and stop_at:
            their_runs.append(theirs(stop_at * median(our_runs).seconds))
    except Failed as failure:
        if not our_runs:
            raise
        their_runs, cells = [], (f"failed: {' '.join(str(failure).split())}", "", "")
    we = median(our_runs)
    if their_runs:
        they = median(their_runs)
        more = "more than " * they.was_stopped
        ratio = they.seconds / we.seconds
        cells = (
            f"{more}{they.seconds:.1f}",
            f"{more}{format_size(they.peak_memory)}",
            f"{more}{ratio:.1f}x",
        )
    session.record(
        "Beside the peers", work=work, input=name, seconds=we.seconds, memory=format_size(we.peak_memory),
        peer=peer, its_seconds=cells[0], its_memory=cells[1], ratio=cells[2],
    )  # fmt: skip


def main(session: Session) -> None:
    peers = installed()
    for name in filter(session.has, (*INPUTS, "pdz")):
        _one_input(session, name, peers)


def _one_input(session: Session, name: str, peers: set[str]) -> None:
    folder, threads = session.folder, session.threads
    alignment = session.alignment(name, session.taxa or (36_690 if name == "pdz" else 20_000))

    def ninja(source: Path, *options: str) -> Callable[[], Run]:
        return lambda: run_ninja([source, "--threads", threads, *options], folder)

    def program(peer: str, *arguments: object) -> Callable[[float | None], Run] | None:
        return (lambda limit: run([peer, *arguments], folder, limit)) if peer in peers else None

    if session.wants(name, "fasta"):
        model = ("--model", "kimura") if name == "pdz" else ()
        rapidnj = program(
            "rapidnj",
            alignment,
            "-i",
            "fa",
            "-t",
            "p" if model else "d",
            "-c",
            threads,
            "-x",
            "peer.nwk",
        )
        compare(
            session,
            "FASTA to tree",
            name,
            ninja(alignment, *model),
            f"rapidnj -c {threads}",
            rapidnj,
            _STOP_AT["rapidnj"],
        )
    if name not in INPUTS:
        return
    if session.wants(name, "text"):
        with session.matrix(alignment, "lower") as lower:
            ccphylo = program("ccphylo", "tree", "-p", "-t", threads, "-i", lower, "-o", "peer.nwk")
            compare(
                session,
                "text matrix to tree",
                name,
                ninja(lower),
                f"ccphylo tree -p -t {threads}",
                ccphylo,
            )
    if session.wants(name, "joining"):
        with session.matrix(alignment, "lower") as lower, session.matrix(alignment, "npy") as npy:

            def ours() -> Run:
                measured = ninja(lower)()
                return replace(measured, seconds=joining_seconds(measured))

            def anjl(_: float | None) -> Run:
                command = [sys.executable, ROOT / "bench/time_anjl.py", npy]
                measured = run(command, folder, environment={"NUMBA_NUM_THREADS": str(threads)})
                return replace(measured, seconds=float(measured.stdout))

            compare(
                session,
                "joining alone",
                name,
                ours,
                "anjl.dynamic_nj",
                anjl if "anjl" in peers else None,
            )
    if session.wants(name, "512M") or session.wants(name, "quicktree"):
        with (
            session.matrix(alignment, "square") as square,
            tempfile.TemporaryDirectory(dir=folder) as cache,
        ):
            if session.wants(name, "512M"):
                rapidnj = program(
                    "rapidnj", square, "-i", "pd", "-m", 400, "-d", cache, "-x", "peer.nwk"
                )
                compare(
                    session,
                    "square text matrix, --memory 512M",
                    name,
                    ninja(square, "--memory", "512M"),
                    "rapidnj -m 400 -d",
                    rapidnj,
                    _STOP_AT["rapidnj on disk"],
                )
            if session.wants(name, "quicktree") and name == "simulated":
                quicktree = program("quicktree", "-in", "m", square)
                compare(
                    session,
                    "square text matrix to tree",
                    name,
                    ninja(square),
                    "quicktree",
                    quicktree,
                    _STOP_AT["quicktree"],
                )
