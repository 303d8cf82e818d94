"""Trees from allele profiles and genotypes, beside the programs that make only their matrices."""

import itertools
import lzma
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from bench.measure import Run, median, run, run_ninja
from bench.session import ROOT, Session
from ninja_py.sizes import format_size

_BESIDE_PEERS, _IN_4G = "Our whole tree beside a peer's matrix", "Large tables of profiles in 4G"
_SALMONELLA = "profiles/salmonella-mlst7.tsv.xz"
_WARM_UP_SAMPLES = 300


def main(session: Session) -> None:
    for case in (cgmlst, plink, large, salmonella):
        if session.wants(case.__name__):
            case(session)


def cgmlst(session: Session) -> None:
    table = simulated_calls(session, "profiles", session.taxa or 10_000, 1748)
    ours = _ours(session, "profiles", table)
    if peer := _found("cgmlst-dists"):
        # It has one thread. Its matrix is thrown away, so that it does not pay for a disk.
        command = ["sh", "-c", 'exec "$0" -q "$1" > /dev/null', peer, table]
        _record_pair(session, table, ours, "cgmlst-dists", run(command, session.folder))


def plink(session: Session) -> None:
    bed = simulated_calls(session, "genotypes", session.taxa or 10_000, 50_000)
    ours = _ours(session, "genotypes", bed)
    if peer := _found("plink1.9", "plink"):
        options = ["--distance", "1-ibs", "flat-missing", "--threads", session.threads]
        command = [peer, "--bfile", bed.with_suffix(""), *options, "--out", "peer"]
        _record_pair(session, bed, ours, "plink 1.9", run(command, session.folder))
        (session.folder / "peer.mdist").unlink()


def large(session: Session) -> None:
    """At full size its matrix is stored, which takes 40 GB of disk."""
    _record_alone(session, simulated_calls(session, "profiles", session.taxa or 100_000, 3002))


def salmonella(session: Session) -> None:
    packed = session.real_data.parent / _SALMONELLA
    if not packed.exists():
        print(f"missing input: {packed}", flush=True)
        return
    table = session.folder / packed.stem
    with lzma.open(packed) as lines:
        table.write_bytes(b"".join(itertools.islice(lines, session.taxa and session.taxa + 1)))
    _record_alone(session, table)
    _record_alone(session, table, "--collapse-identical")


def _found(*names: str) -> str | None:
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        print(f"missing peer: {names[0]}", flush=True)
    return path


def simulated_calls(session: Session, kind: str, samples: int, sites: int) -> Path:
    """Made by another process, so that its memory is not counted as a run's."""
    path = session.folder / f"{kind}-{samples}x{sites}{'.tsv' if kind == 'profiles' else '.bed'}"
    if not path.exists():
        command = [sys.executable, "-m", "bench.simulate_calls", kind, samples, sites, path]
        subprocess.run(list(map(str, command)), check=True, cwd=ROOT)
    return path


def _warm_up(session: Session, kind: str) -> None:
    """Leave the kernels in their cache."""
    small = simulated_calls(session, kind, _WARM_UP_SAMPLES, 1000)
    for place in ("stored", "computed"):
        run_ninja([small, "--leaf-rows", place], session.folder)


def _ours(session: Session, kind: str, path: Path) -> Run:
    _warm_up(session, kind)
    arguments = [path, "--threads", session.threads]
    return median([run_ninja(arguments, session.folder) for _ in range(session.repeats)])


def _record_pair(session: Session, path: Path, ours: Run, peer: str, theirs: Run) -> None:
    session.record(
        _BESIDE_PEERS,
        input=path.name,
        ninja_py_seconds=ours.seconds,
        ninja_py_memory=format_size(ours.peak_memory),
        peer=peer,
        peer_seconds=theirs.seconds,
        peer_memory=format_size(theirs.peak_memory),
        times_faster=theirs.seconds / ours.seconds,
    )


def _record_alone(session: Session, path: Path, *options: Any) -> None:
    _warm_up(session, "profiles")
    arguments = [path, "--memory", "4G", "--threads", session.threads, *options]
    measured = run_ninja(arguments, session.folder)
    session.record(
        _IN_4G,
        input=" ".join([path.name, *options]),
        seconds=measured.seconds,
        peak_memory=format_size(measured.peak_memory),
        peak_disk=format_size(measured.peak_disk),
    )
