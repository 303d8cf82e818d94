"""Large and real inputs, beside an earlier checkout that NINJA_RELEASE names: cold files, in 4G.

The earlier one is stopped once it has taken NINJA_STOP_AT times as long, if that is set.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np

from bench import large_inputs
from bench.measure import Run, median, run_ninja
from bench.session import ROOT, Session
from ninja_py.sizes import format_size

# The input, its taxa, and what makes it if the session does not.
_CASES = (
    ("simulated", 100_000, None),
    ("sarscov2", 100_000, None),
    ("sarscov2-364k", 364_443, large_inputs.shuffled_sarscov2),
    ("sarscov2-genomes", 9185, large_inputs.real_genomes),
    ("near-identical genomes", 64_000, large_inputs.genomes),
    ("pdz", 36_690, None),
    ("gappy rRNA", 8000, large_inputs.gappy_rrna),
)
_TAXA_FOR_COMPILING = 15_000
_TAXA_OF_THE_STAR = 3000
# No further turn is taken once so much time is spent on a case.
_SECONDS_TO_REPEAT = 60


def main(session: Session) -> None:
    earlier = Path(os.environ["NINJA_RELEASE"]).absolute()
    for name, taxa, make in _CASES:
        if session.wants(name) and session.has(name):
            taxa = session.taxa or taxa
            with (
                make(session, taxa) if make else nullcontext(session.alignment(name, taxa)) as path
            ):
                _compile(session, path, earlier)
                _compare(session, f"{name}, {taxa:,}", path, earlier)
    if session.wants("star"):
        _time_stars(session, earlier)


def _time_stars(session: Session, earlier: Path) -> None:
    """Beside the earlier checkout, and then alone with three times the taxa."""
    taxa = session.taxa or _TAXA_OF_THE_STAR
    with _star(session, taxa) as path:
        for checkout in (ROOT, earlier):
            _tree(session, checkout, path)
        small = _compare(session, f"star, {taxa:,}", path, earlier)
    with _star(session, 3 * taxa) as path:
        # The first turn may compile what only a larger input needs.
        large = median([_tree(session, ROOT, path)[0] for _ in range(1 + session.repeats)][1:])
    session.record(
        "A star of three times the taxa",
        taxa=f"{3 * taxa:,}",
        seconds=large.seconds,
        memory=format_size(large.peak_memory),
        heap_bytes_on_disk=large.report["counts"]["candidate_heap_bytes"],
        growth=f"{large.seconds / small.seconds:.1f}x",
    )


@contextmanager
def _star(session: Session, taxa: int) -> Iterator[Path]:
    """d = a_i + a_j, to 4 decimals: only the rounding tells one pair's δ from another's."""
    arms = np.random.default_rng(1).uniform(0.01, 0.5, taxa)
    path, labels = session.folder / "star.npy", session.folder / "star.npy.labels.txt"
    try:
        # A row at a time, since a child's peak memory starts from ours.
        with open(path, "wb") as file:
            header = {"descr": "<f4", "fortran_order": False, "shape": (taxa, taxa)}
            np.lib.format.write_array_header_1_0(file, header)
            for i, arm in enumerate(arms):
                row = np.round(arm + arms, 4).astype("<f4")
                row[i] = 0
                row.tofile(file)
        labels.write_text("".join(f"t{k}\n" for k in range(taxa)))
        yield path
    finally:
        path.unlink(missing_ok=True)
        labels.unlink(missing_ok=True)


def _tree(
    session: Session, checkout: Path, source: Path, *options: str, limit: float | None = None
) -> tuple[Run, str]:
    arguments = [source, "--memory", "4G", "--threads", session.threads, *options]
    if source.name == "sarscov2-100000.fa":
        # Both then take k2p, whatever their default for variable sites.
        arguments += ["--constant-sites", 0]
    cold = source, session.folder / "ninja.nwk.ninja-work"
    environment = {"PYTHONPATH": str(checkout)}
    measured = run_ninja(arguments, session.folder, cold=cold, environment=environment, limit=limit)
    return measured, (session.folder / "ninja.nwk").read_text()


def _compile(session: Session, source: Path, earlier: Path) -> None:
    """On the input's first sequences, so that no timed run pays for it."""
    head, seen = session.folder / "head.fa", 0
    with open(source, "rb") as lines, open(head, "wb") as out:
        for line in lines:
            if (seen := seen + line.startswith(b">")) > _TAXA_FOR_COMPILING:
                break
            out.write(line)
    for checkout in (ROOT, earlier):
        _tree(session, checkout, head, "--leaf-rows", "computed")
    head.unlink()


def _compare(session: Session, label: str, source: Path, earlier: Path) -> Run:
    """Returns our median run."""
    ours, theirs, stop_at = [], [], float(os.environ.get("NINJA_STOP_AT", 0))
    while (
        len(ours) < session.repeats and sum(r.seconds for r in ours + theirs) < _SECONDS_TO_REPEAT
    ):
        our_run, text = _tree(session, ROOT, source)
        their_run, their_text = _tree(session, earlier, source, limit=stop_at * our_run.seconds)
        ours.append(our_run)
        theirs.append(their_run)
    we, they = median(ours), median(theirs)
    more = "more than " * they.was_stopped
    session.record(
        "Large and real inputs, beside an earlier checkout",
        input=label,
        runs=len(ours),
        seconds=we.seconds,
        memory=format_size(we.peak_memory),
        disk=format_size(we.peak_disk),
        its_seconds=f"{more}{they.seconds:.1f}",
        its_disk=format_size(they.peak_disk),
        ratio=f"{more}{they.seconds / we.seconds:.2f}x",
        same_text="-" if their_run.was_stopped else text == their_text,
    )
    return we
