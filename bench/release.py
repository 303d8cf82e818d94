"""This checkout beside an earlier one, which NINJA_RELEASE names: the same text, and the time."""

import os
from contextlib import nullcontext
from pathlib import Path

from bench.measure import Run, median, run_ninja
from bench.session import ROOT, Session
from ninja_py.sizes import format_size

# The input, its taxa, its form, and options.
_CASES = (
    ("simulated", 100, "FASTA", ()),
    ("simulated", 20_000, "FASTA", ()),
    ("flu-h3", 20_000, "FASTA", ()),
    ("sarscov2", 20_000, "FASTA", ()),
    ("pdz", 20_000, "FASTA", ("--model", "kimura")),
    ("simulated", 20_000, "FASTA", ("--method", "bionj")),
    ("simulated", 20_000, "FASTA", ("--memory", "512M", "--store", "zarr")),
    ("simulated", 2000, "FASTA", ("--bootstrap", "50")),
    ("simulated", 20_000, "lower", ()),
    ("simulated", 20_000, "npy", ()),
)


def main(session: Session) -> None:
    checkouts = Path(os.environ["NINJA_RELEASE"]).absolute(), ROOT
    for name, taxa, form, options in _CASES:
        if session.has(name) and session.wants(name, form, *options):
            alignment = session.alignment(name, session.taxa or taxa)
            opened = nullcontext(alignment) if form == "FASTA" else session.matrix(alignment, form)
            with opened as source:
                names = ("--names", _names_of(alignment)) if form == "npy" else ()
                arguments = [source, "--threads", session.threads, *options, *names]
                (earlier, earlier_text), (ours, text) = in_turns(session, checkouts, arguments)
            session.record(
                "Beside an earlier checkout",
                input=f"{name}, {session.taxa or taxa:,}, {form} {' '.join(options)}",
                its_seconds=earlier.seconds,
                seconds=ours.seconds,
                ratio=ours.seconds / earlier.seconds,
                its_memory=format_size(earlier.peak_memory),
                memory=format_size(ours.peak_memory),
                same_text=text == earlier_text,
            )


def _names_of(alignment: Path) -> Path:
    headers = (line for line in alignment.read_text().splitlines() if line.startswith(">"))
    path = alignment.with_suffix(".names")
    path.write_text("".join(f"{header[1:].split()[0]}\n" for header in headers))
    return path


def in_turns(
    session: Session, checkouts: tuple[Path, ...], arguments: list
) -> list[tuple[Run, str]]:
    """Each checkout's median run and its tree. A first turn, which may compile, does not count."""
    runs: dict[Path, list[Run]] = {checkout: [] for checkout in checkouts}
    texts = {}
    for _ in range(1 + session.repeats):
        for checkout in checkouts:
            environment = {"PYTHONPATH": str(checkout)}
            runs[checkout].append(run_ninja(arguments, session.folder, environment=environment))
            texts[checkout] = (session.folder / "ninja.nwk").read_text()
    return [(median(runs[checkout][1:]), texts[checkout]) for checkout in checkouts]
