"""`--refine ml` beside FastTree and VeryFastTree: errors, real data, large inputs and supports.

--only chooses among the tables large, errors, influenza, genomes and lactamase, and among their
inputs. fasttreeMP, VeryFastTree and iqtree2 are used where PATH has them. The peers run once.
"""

import gzip
import lzma
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.measure import Run, median, run, run_ninja
from bench.session import Session
from bench.simulate_genes import (
    cut_to_fragments,
    gamma_gene,
    protein_family,
    read_fasta,
    write_fasta,
)
from bench.tree_scores import depths, missed, parsimony
from ninja_py.sizes import format_size

# The constants of the search were chosen on other seeds.
_SEED = 2027
_ML, _SPR = ("--refine", "ml"), ("--refine", "spr")
_DNA, _PROTEIN = ("-nt", "-gtr"), ("-lg",)
_OLDEST_INFLUENZA, _MOST_DIFFERENT = "CY007795", 0.07
_SECONDS_TO_REPEAT = 20


def main(session: Session) -> None:
    for make in (gamma_gene, protein_family):
        names, letters, _ = make(4000, 200, seed=0)
        small = write_fasta(session.folder / "gene.fa", names, cut_to_fragments(letters, seed=0))
        _tree(session, small, *_ML, "--support", "local")
    # The first measures memory: a child's peak is never reported below its parent's.
    for table in (_large, _errors, _influenza, _genomes, _lactamase):
        table(session)


def _tree(session: Session, *arguments: object, repeats: int = 1) -> tuple[Run, str]:
    runs: list[Run] = []
    while len(runs) < repeats and sum(each.seconds for each in runs) < _SECONDS_TO_REPEAT:
        options = "--threads", session.threads, "--memory", "4G"
        runs.append(run_ninja([*arguments, *options], session.folder))
    return median(runs), (session.folder / "ninja.nwk").read_text()


def _peers(
    session: Session, path: Path, model: tuple[str, ...], *only: str
) -> dict[str, tuple[Run, str]]:
    found, output = {}, session.folder / "peer.nwk"
    for name, options in ("fasttreeMP", ()), ("VeryFastTree", ("-threads", session.threads)):
        if shutil.which(name) and name in (only or [name]):
            command = [name, *model, *options, "-nosupport", "-quiet", "-out", output, path]
            threads = {"OMP_NUM_THREADS": str(session.threads)}
            found[name] = run(command, session.folder, environment=threads), output.read_text()
    return found


def _large(session: Session) -> None:
    for name, taxa in ("simulated", 100_000), ("sarscov2-genomes", 9185):
        if session.wants("large", name) and session.has(name):
            path = session.alignment(name, session.taxa or taxa)
            spr, by_spr = _tree(session, path, *_SPR)
            ml, by_ml = _tree(session, path, *_ML, "--support", "local")
            supports = ml.report["seconds"]["supports"]
            truth = Path(f"{path}.true.nwk")
            errors = [
                f"{missed(newick, truth.read_text()):.3f}" if truth.exists() else "-"
                for newick in (by_spr, by_ml)
            ]
            session.record(
                "In 4G",
                input=f"{name}, {session.taxa or taxa:,}",
                spr_seconds=spr.seconds,
                ml_seconds=ml.seconds - supports,
                ratio=(ml.seconds - supports) / spr.seconds,
                supports_add=f"{supports / (ml.seconds - supports):.0%}",
                memory=format_size(ml.peak_memory),
                spr_missed=errors[0],
                ml_missed=errors[1],
            )


def _with_known_trees(session: Session) -> Iterator[tuple[str, list[str], np.ndarray, str]]:
    yield "simulated gene", *gamma_gene(session.taxa or 5000, 1000, _SEED)
    yield "simulated protein", *protein_family(2000, 300, _SEED)
    names, letters, truth = gamma_gene(1000, 1500, _SEED)
    yield "simulated gene, fragments", names, cut_to_fragments(letters, _SEED), truth
    for number, packed in enumerate(sorted((session.real_data.parent / "truth").glob("*.fa.xz"))):
        name = packed.name.removesuffix(".fa.xz")
        truth = packed.with_name(f"{name}.true.nwk").read_text()
        names, letters = read_fasta(lzma.decompress(packed.read_bytes()))
        yield name, names, letters, truth
        if not number:
            yield f"{name}, fragments", names, cut_to_fragments(letters, _SEED), truth


def _errors(session: Session) -> None:
    for name, names, letters, truth in _with_known_trees(session):
        if not session.wants("errors", name):
            continue
        path = write_fasta(session.folder / "gene.fa", names, letters)
        ours = _tree(session, path, *_ML, repeats=session.repeats)
        supported = _tree(session, path, *_ML, "--support", "local")[0].report["seconds"]
        peers = _peers(session, path, _PROTEIN if "protein" in name else _DNA)
        ways = {"spr": _tree(session, path, *_SPR), "ml": ours, **peers}
        quickest = min((measured.seconds for measured, _ in peers.values()), default=np.nan)
        session.record(
            "True splits missed, and seconds",
            input=name,
            **{way: f"{missed(t, truth):.3f} in {r.seconds:.1f}" for way, (r, t) in ways.items()},
            sooner=quickest / ours[0].seconds,
            supports_add=f"{supported['supports'] / ours[0].seconds:.0%}",
        )


def _influenza(session: Session) -> None:
    if not (session.wants("influenza") and session.has("flu-h3")):
        return
    path = session.alignment("flu-h3", 25_982)
    text = path.read_bytes()
    names, letters = read_fasta(text)
    headers = re.findall(rb"^>.*", text, re.MULTILINE)
    dates = [re.findall(rb"/(19\d\d|20\d\d)\b", header) for header in headers]
    years = np.array([int(found[-1]) if found else 0 for found in dates])
    oldest = next(k for k, name in enumerate(names) if name.startswith(_OLDEST_INFLUENZA))
    is_base = np.isin(letters, list(b"ACGT"))
    shared = is_base & is_base[oldest]
    differences = (shared & (letters != letters[oldest])).sum(axis=1) / shared.sum(axis=1)
    kept = np.flatnonzero((years > 0) & (differences <= _MOST_DIFFERENT))
    for way, options in {"nj": (), "spr": _SPR, "ml": _ML}.items():
        measured, newick = _tree(session, path, *options, "--root", names[oldest])
        depth = depths(newick)
        correlation = np.corrcoef([depth[names[k]] for k in kept], years[kept])[0, 1]
        session.record(
            "flu-h3: distance from the root against the year",
            way=way,
            sequences=len(kept),
            correlation=f"{correlation:.3f}",
            seconds=measured.seconds,
            warnings=len(measured.report["warnings"]),
        )


def _genomes(session: Session) -> None:
    if not (session.wants("genomes", "parsimony") and session.has("sarscov2-genomes")):
        return
    names, letters = read_fasta(session.alignment("sarscov2-genomes", 9185).read_bytes())
    rows = np.random.default_rng(_SEED).choice(len(names), 1000, replace=False)
    names, letters = [names[row] for row in rows], letters[rows]
    path = write_fasta(session.folder / "gene.fa", names, letters)
    ways = {"spr": _tree(session, path, *_SPR), "ml": _tree(session, path, *_ML)}
    for way, (_, newick) in (ways | _peers(session, path, _DNA, "fasttreeMP")).items():
        score = parsimony(newick, names, letters)
        session.record("1,000 random genomes", way=way, parsimony=score)


def _lactamase(session: Session) -> None:
    packed = session.real_data / "lactamase.fa.gz"
    if not (session.wants("lactamase") and packed.exists() and shutil.which("iqtree2")):
        return
    # Each program treats copies, and odd signs in names, in its own way.
    letters = np.unique(read_fasta(gzip.decompress(packed.read_bytes()))[1], axis=0)
    path = write_fasta(session.folder / "gene.fa", [f"t{k}" for k in range(len(letters))], letters)
    ways = {"ml": _tree(session, path, *_ML), **_peers(session, path, _PROTEIN, "fasttreeMP")}
    for way, (_, newick) in ways.items():
        (tree := session.folder / "judged.nwk").write_text(newick)
        judge = ["iqtree2", "-s", path, "-te", tree, "-m", "LG+G4", "-a", 1, "-me", 1, "-redo"]
        run([*judge, "-nt", session.threads, "-pre", "judged", "-quiet"], session.folder)
        said = (session.folder / "judged.iqtree").read_text()
        session.record(
            "lactamase: IQ-TREE's log-likelihood under LG+G4, with its own branch lengths",
            way=way,
            log_likelihood=re.findall(r"Log-likelihood of the tree: (\S+)", said)[0],
        )
