"""The paper's matrix of 2n columns, beside the default layout and NINJA itself.

NINJA_JAR names NINJA's jar. It is given the matrix as text, because it would take half an hour to
compute one. NINJA_PEER_SECONDS is how long it, or a run of the paper's algorithm, may take.
"""

import os
import shutil
import tempfile
from pathlib import Path

from bench.measure import Failed, Run, branch_lengths, median, run, run_ninja
from bench.session import Session
from ninja_py.sizes import format_size

_CASES = {
    "default, `--store zarr`": ["--store", "zarr"],
    "2n with the gate": ["--layout", "2n"],
    "the paper's algorithm": ["--layout", "2n", "--admit", "all"],
}
_MEMORY = "512M"
# The least that NINJA asks for. With 512M its heaps run out of levels on flu-h3.
_JAVA_MEMORY = "2g"
# No further run is made once so much time is spent on a case.
_SECONDS_TO_REPEAT = 25


def main(session: Session) -> None:
    # No timed run should pay for compiling.
    _ours(session, session.alignment("simulated", 5000), "345M", ["--layout", "2n", "--audit", "1"])
    for name in filter(session.has, ("simulated", "flu-h3")):
        if any(session.wants("table", name, way) for way in (*_CASES, "NINJA")):
            _table(session, name, session.alignment(name, session.taxa or 20_000))
    if session.wants("largest"):
        _largest(session, session.alignment("simulated", session.taxa or 100_000))


def tree_length(path: Path) -> float:
    """With negative branches as 0, which is how NINJA writes them."""
    return sum(max(length, 0) for length in branch_lengths(path.read_text()))


def _table(session: Session, name: str, source: Path) -> None:
    limit, lengths = float(os.environ.get("NINJA_PEER_SECONDS", 0)) or None, []

    def record(label: str, measured: Run, output: str) -> None:
        length = "-"
        if not measured.was_stopped:
            lengths.append(tree_length(session.folder / output))
            length = f"{lengths[-1] / lengths[0]:.5f}"
        _record(session, "Layouts", name, label, measured, length)

    for label, options in _CASES.items():
        # The first is always run, since the others' trees are measured against its tree.
        if lengths and not session.wants("table", name, label):
            continue
        runs: list[Run] = []
        while len(runs) < session.repeats and sum(r.seconds for r in runs) < _SECONDS_TO_REPEAT:
            runs.append(_ours(session, source, _MEMORY, options, limit))
        record(label, median(runs), "ninja.nwk")
    if not session.wants("table", name, "NINJA"):
        return
    if jar := os.environ.get("NINJA_JAR"):
        with session.matrix(source, "square") as matrix:
            record("NINJA 1.2.2", _ninja_itself(session, jar, matrix, limit), "peer.nwk")
    else:
        print("missing peer: set NINJA_JAR")


def _largest(session: Session, source: Path) -> None:
    output = session.folder / "ninja.nwk"
    _record(session, "The largest", "simulated", "default", _ours(session, source, "4G", []), "1")
    expected = output.read_text()
    measured = _ours(session, source, "4G", ["--layout", "2n", "--audit", "3"])
    measured.seconds -= measured.report["seconds"]["auditing"]
    label = f"2n, {measured.report['counts']['joins_audited']} joins audited"
    same = "the same text" if output.read_text() == expected else "ANOTHER TEXT"
    _record(session, "The largest", "simulated", label, measured, same)


def _ours(
    session: Session, source: Path, memory: str, options: list[str], limit: float | None = None
) -> Run:
    arguments = [source, "--memory", memory, "--threads", session.threads, *options]
    arguments += ["--negative", "keep"]
    cold = source, session.folder / "ninja.nwk.ninja-work"
    return run_ninja(arguments, session.folder, cold=cold, limit=limit)


def _ninja_itself(session: Session, jar: str, source: Path, limit: float | None) -> Run:
    scratch = Path(tempfile.mkdtemp(dir=session.folder))
    java = ["java", "-server", f"-Xmx{_JAVA_MEMORY}", "-jar", jar]
    options = ["--method", "extmem", "--in_type", "d", "--tmp_dir", scratch]
    try:
        command = [*java, *options, "--in", source, "--out", "peer.nwk"]
        measured = run(command, session.folder, limit, cold=(source, scratch))
    finally:
        shutil.rmtree(scratch)
    if not (measured.was_stopped or (session.folder / "peer.nwk").read_text()):
        raise Failed("NINJA exited with 0, but wrote no tree")
    return measured


def _record(session: Session, table: str, name: str, label: str, made: Run, length: str) -> None:
    counts = made.report.get("counts", {})

    def spills(kind: str) -> str:
        if not counts:
            return "-"
        return f"{counts[f'{kind}_runs']:,} ({format_size(counts[f'{kind}_bytes'])})"

    session.record(
        table,
        input=name,
        way=label,
        seconds=f"{'more than ' * made.was_stopped}{made.seconds:.1f}",
        memory=format_size(made.peak_memory),
        peak_disk=format_size(made.peak_disk),
        read=format_size(made.bytes_read),
        written=format_size(made.bytes_written),
        flushes_of_M=counts.get("buffer_flushes", "-"),
        bin_pair_runs=spills("bin_pair_heap"),
        candidate_runs=spills("candidate_heap"),
        tree_length=length,
    )
