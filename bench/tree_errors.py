"""The share of true splits missed, and the time, beside FastTree and FastME where PATH has them.

NINJA_PEER_SECONDS is how long a peer may run, half an hour unless it is set. A peer that was
stopped is not tried on more taxa. The drawing is left in the folder, as errors.png.
"""

import lzma
import os
import shutil
import statistics
from pathlib import Path

from bench.measure import Run, median, run, run_ninja
from bench.session import Session
from bench.tree_scores import missed

OURS = {"nj": (), "bnni": ("--refine", "bnni"), "spr": ("--refine", "spr")}
_PEERS = {"FastTree -noml": "FastTree", "FastTree": "FastTree", "FastME": "fastme"}
_SIZES = (1000, 20_000, 100_000)
# FastME keeps whole tables of doubles in memory.
_MOST_TAXA_FOR_FASTME = 20_000
# No further run of ours is made once so much time is spent on a case.
_SECONDS_TO_REPEAT = 20
_TABLE = "Error against time, on simulated data"
# A run, and its tree unless it was stopped.
Outcome = tuple[Run, str | None]

_our_outcomes: dict[tuple[Path, tuple[object, ...]], Outcome] = {}


def main(session: Session) -> None:
    missing = [peer for peer, program in _PEERS.items() if not shutil.which(program)]
    if missing:
        print("missing peers:", ", ".join(missing), flush=True)
    methods = [*OURS, *(peer for peer in _PEERS if peer not in missing)]
    for method in methods:
        if session.wants("truth", method):
            _on_long_branches(session, method)
    for method in methods:
        for taxa in [session.taxa] if session.taxa else _SIZES:
            is_too_large = method == "FastME" and taxa > _MOST_TAXA_FOR_FASTME
            is_wanted = session.wants("error", method, f"{taxa}-taxa") and not is_too_large
            if is_wanted and not _on_simulated_data(session, method, taxa):
                break
    if _TABLE in session.tables:
        draw(session.tables[_TABLE], session.folder / "errors.png")


def ours(session: Session, source: Path, method: str, *options: object) -> Outcome:
    """Run in 4G. Two tables want the largest runs, so each is remembered."""
    key = source, (*OURS[method], *options)
    if key not in _our_outcomes:
        arguments = [source, "--threads", session.threads, "--memory", "4G", *key[1]]
        runs: list[Run] = []
        while len(runs) < session.repeats and sum(r.seconds for r in runs) < _SECONDS_TO_REPEAT:
            runs.append(run_ninja(arguments, session.folder))
        _our_outcomes[key] = median(runs), (session.folder / "ninja.nwk").read_text()
    return _our_outcomes[key]


def _peer(session: Session, alignment: Path, peer: str, model: str) -> Outcome:
    output = session.folder / "peer.nwk"
    if peer == "FastME":
        command = ["fastme", "-i", _as_phylip(alignment), f"-d{model[0].upper()}", "-n", "-s"]
        command += ["-o", output, "-I", session.folder / "peer.log"]
    else:
        command = [*peer.split(), "-nt", "-nosupport", "-quiet", "-out", output, alignment]
    measured = run(command, session.folder, float(os.environ.get("NINJA_PEER_SECONDS", "1800")))
    return measured, None if measured.was_stopped else output.read_text()


def _as_phylip(alignment: Path) -> Path:
    records = [record.split() for record in alignment.read_text().split(">")[1:]]
    lines = [f"{name}  {''.join(letters)}\n" for name, *letters in records]
    path = alignment.with_suffix(".phy")
    path.write_text(f"{len(lines)} {len(''.join(records[0][1:]))}\n{''.join(lines)}")
    return path


def _on_long_branches(session: Session, method: str) -> None:
    folder, runs, errors = session.real_data.parent / "truth", [], {}
    for packed in sorted(folder.glob("*.fa.xz")):
        name, alignment = packed.name.removesuffix(".fa.xz"), session.folder / packed.stem
        alignment.write_bytes(lzma.decompress(packed.read_bytes()))
        if method in OURS:
            measured, newick = ours(session, alignment, method, "--model", "jc")
        else:
            measured, newick = _peer(session, alignment, method, "jc")
        if newick is None:
            print(f"stopped: {method} on {name}, after {measured.seconds:.0f} s", flush=True)
            return
        runs.append(measured.seconds)
        errors[name] = missed(newick, (folder / f"{name}.true.nwk").read_text())
    if not runs:
        print(f"missing input: {folder}", flush=True)
        return
    errors["mean"] = statistics.mean(errors.values())
    session.record(
        "True splits missed on long branches, with jc",
        method=method,
        **{name: f"{error:.3f}" for name, error in errors.items()},
        seconds_each=statistics.mean(runs),
    )


def _on_simulated_data(session: Session, method: str, taxa: int) -> bool:
    """Returns whether the method finished."""
    alignment = session.alignment("simulated", taxa)
    if method in OURS:
        measured, newick = ours(session, alignment, method)
    else:
        measured, newick = _peer(session, alignment, method, "k2p")
    truth = Path(f"{alignment}.true.nwk").read_text()
    error = f"{missed(newick, truth):.3f}" if newick else "stopped"
    session.record(_TABLE, method=method, taxa=taxa, seconds=measured.seconds, missed=error)
    return newick is not None


def draw(rows: list[dict], picture: Path) -> None:
    """A panel for each size. The rows are those of the table of error against time."""
    # Imported last of all, since a child's peak memory is never reported below its parent's.
    from matplotlib.figure import Figure

    sizes = sorted({row["taxa"] for row in rows})
    figure = Figure(figsize=(1 + 3.2 * len(sizes), 3.6), dpi=110, layout="constrained")
    panels = figure.subplots(1, len(sizes), sharey=True, squeeze=False)[0]
    for taxa, axes in zip(sizes, panels, strict=True):
        stopped = []
        for row in (row for row in rows if row["taxa"] == taxa):
            if row["missed"] == "stopped":
                stopped.append(f"{row['method']}: stopped at {row['seconds']:.0f} s")
                continue
            point = row["seconds"], float(row["missed"])
            axes.plot(*point, "o", color="#1f77b4" if row["method"] in OURS else "#808080")
            # Each of these lies just below another point.
            offset = (5, -9) if row["method"] in ("spr", "FastTree", "FastME") else (5, 3)
            axes.annotate(row["method"], point, offset, textcoords="offset points", fontsize=8)
        axes.text(0.03, 0.03, "\n".join(stopped), transform=axes.transAxes, fontsize=8)
        axes.set(title=f"{taxa:,} taxa", xlabel="seconds", xscale="log")
        axes.set_xlim(axes.get_xlim()[0] / 2, axes.get_xlim()[1] * 10)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set(ylabel="share of true splits missed", ylim=(0, 1.15 * panels[0].get_ylim()[1]))
    figure.savefig(picture)
