"""Fragments, unknown pairs and new taxa, beside FastTree, ape's njs and APPLES-2.

--only chooses among the tables fragments, amplicons, genomes, unknown, out-of-core, newcomers and
weekly. FastTree, Rscript and run_apples.py are used where PATH has them. NINJA_RELEASE names an
earlier checkout, for the genomes.
"""

import json
import lzma
import os
import re
import shutil
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from bench.measure import NINJA, Run, median, run, run_ninja
from bench.release import in_turns
from bench.session import ROOT, Session
from bench.simulate_genes import cut_to_fragments, gamma_gene, read_fasta, write_fasta
from bench.tree_scores import largest_clade_of, missed, parsimony
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.sizes import format_size

_SEEDS = (1, 2, 3)
_NJS = """
m <- as.matrix(read.table("{path}", row.names = 1, skip = 1)); colnames(m) <- rownames(m)
cat(ape::write.tree(ape::njs(as.dist(m))))
"""


def main(session: Session) -> None:
    # Those that measure memory come first: a child's peak is never reported below its parent's.
    tables = {
        "out-of-core": _out_of_core,
        "weekly": _weekly,
        "fragments": _fragments,
        "amplicons": _amplicons,
        "unknown": _unknown_pairs,
        "newcomers": _newcomers,
        "genomes": _genomes,
    }
    for name, table in tables.items():
        if session.wants(name):
            table(session)


def _tree(session: Session, *arguments: object) -> tuple[Run, str]:
    measured = run_ninja([*arguments, "--threads", session.threads], session.folder)
    return measured, (session.folder / "ninja.nwk").read_text()


def _mean(errors: list[float]) -> str:
    return f"{statistics.mean(errors):.3f}" if errors else "-"


def _fragments(session: Session) -> None:
    genes = {"simulated gene": gamma_gene(1000, 1500, seed=1)}
    for packed in sorted((session.real_data.parent / "truth").glob("*.fa.xz")):
        name = packed.name.removesuffix(".fa.xz")
        truth = packed.with_name(f"{name}.true.nwk").read_text()
        genes[name] = *read_fasta(lzma.decompress(packed.read_bytes())), truth
    for name, (names, letters, truth) in genes.items():
        whole = write_fasta(session.folder / "whole.fa", names, letters)
        cut = write_fasta(session.folder / "cut.fa", names, cut_to_fragments(letters, seed=1))
        jobs = {"uncut": [whole], "joined": [cut, "--fragments", "join"], "placed": [cut]}
        jobs["placed_after_spr"] = [cut, "--refine", "spr"]
        errors = {way: [missed(_tree(session, *job)[1], truth)] for way, job in jobs.items()}
        errors["FastTree"] = []
        if shutil.which("FastTree"):
            theirs = run(["FastTree", "-nt", "-nosupport", "-quiet", cut], session.folder)
            errors["FastTree"].append(missed(theirs.stdout, truth))
        cells = {way: _mean(found) for way, found in errors.items()}
        session.record("True splits missed, with a third cut to a quarter", input=name, **cells)


def _amplicons(session: Session) -> None:
    path = session.real_data.parent / "partial/16s-amplicons.fa.xz"
    for way in ("join", "place") if path.exists() else ():
        newick = _tree(session, path, "--fragments", way)[1]
        names = parse_tree(newick, "").names
        clades = {
            region: largest_clade_of(newick, {n for n in names if n.endswith(f"_{region}")})
            for region in ("V1V2", "V3V4", "V4", "V6V8")
        }
        session.record("The largest clade of one amplicon region", fragments=way, **clades)


def _genomes(session: Session) -> None:
    if session.has("sarscov2-genomes"):
        path = session.alignment("sarscov2-genomes", 9185)
        checkouts = Path(os.environ["NINJA_RELEASE"]).absolute(), ROOT
        outcomes = in_turns(session, checkouts, [path, "--threads", session.threads])
        names, letters = read_fasta(path.read_bytes())
        for which, (measured, newick) in zip(("earlier", "this"), outcomes, strict=True):
            session.record(
                "sarscov2-genomes",
                checkout=which,
                placed=measured.report["counts"].get("taxa_placed", 0),
                parsimony=parsimony(newick, names, letters),
                seconds=measured.seconds,
                ratio=measured.seconds / outcomes[0][0].seconds,
            )


def _unknown_pairs(session: Session) -> None:
    path = session.folder / "holes.phy"
    for what in ("a tenth, at random", "three tenths, at random", "the furthest fifth"):
        errors: dict[str, list[float]] = {"whole": [], "estimated": [], "filled": [], "njs": []}
        for seed in _SEEDS:
            names, letters, truth = gamma_gene(500, 1500, seed)
            whole = _as_npy(session, write_fasta(session.folder / "gene.fa", names, letters))
            matrix = np.load(whole)
            draws = np.triu(np.random.default_rng(seed).random(matrix.shape), 1)
            is_unknown = draws + draws.T > (0.9 if "a tenth" in what else 0.7)
            if "furthest" in what:
                is_unknown = matrix > np.quantile(matrix, 0.8)
            cells = np.where(is_unknown, "NA", matrix.astype(str))
            rows = (" ".join([name, *row]) for name, row in zip(names, cells, strict=True))
            path.write_text("\n".join([str(len(names)), *rows, ""]))
            filled = path, "--missing", 1.05 * matrix[~is_unknown].max()
            for way, job in (("whole", [whole]), ("estimated", [path]), ("filled", filled)):
                errors[way].append(missed(_tree(session, *job)[1], truth))
            if shutil.which("Rscript"):
                theirs = run(["Rscript", "-e", _NJS.format(path=path)], session.folder)
                errors["njs"].append(missed(theirs.stdout, truth))
        cells = {way: _mean(found) for way, found in errors.items()}
        session.record("True splits missed, with unknown pairs", unknown=what, **cells)


def _as_npy(session: Session, alignment: Path) -> Path:
    path = alignment.with_suffix(".npy")
    run([*NINJA, "dist", alignment, "-o", path, "--quiet"], session.folder)
    return path


def _hide_a_tenth(path: Path) -> None:
    matrix = np.load(path, "r+")
    keys = np.random.default_rng(1).integers(0, 1 << 32, len(matrix), np.uint32) | np.uint32(1)
    for i, row in enumerate(matrix):
        row[keys[i] * keys < (1 << 32) // 10], row[i] = np.nan, 0
    matrix.flush()


def _out_of_core(session: Session) -> None:
    alignment = session.alignment("simulated", session.taxa or 30_000, 1000)
    path, truth = _as_npy(session, alignment), Path(f"{alignment}.true.nwk").read_text()
    for unknown in ("none", "a tenth"):
        if unknown != "none":
            with ProcessPoolExecutor(1) as apart:
                apart.submit(_hide_a_tenth, path).result()
        measured, newick = _tree(session, path, "--memory", "1G")
        session.record(
            "A stored matrix in 1G",
            unknown=unknown,
            missed=f"{missed(newick, truth):.3f}",
            seconds=measured.seconds,
            memory=format_size(measured.peak_memory),
            disk=format_size(measured.peak_disk),
        )
    path.unlink()


def _apples(session: Session, old: Path, new: Path, *options: str) -> tuple[Run, str]:
    """Its run on last week's tree, and that tree with each newcomer where it placed it."""
    output = session.folder / "apples.jplace"
    command = ["run_apples.py", "-t", old.with_suffix(".nwk"), "-s", old, "-q", new, "-o", output]
    measured = run([*command, "-T", session.threads, *options], session.folder)
    found = json.loads(output.read_text())
    # With its edges' numbers for lengths.
    tree = parse_tree(re.sub(r":[^:{]*\{(\d+)\}", r":\1", found["tree"]), "its tree")
    on_edge: dict[int, list[tuple[float, str]]] = {}
    for each in found["placements"]:
        place = dict(zip(found["fields"], each["p"][0], strict=True))
        on_edge.setdefault(place["edge_num"], []).append((place["distal_length"], each["n"][0]))
    texts = list(tree.names)
    for node, children in enumerate(tree.children()):
        texts += [f"({','.join(texts[child] for child in children)})"] * bool(children)
        for _, name in sorted(on_edge.get(tree.lengths[node], [])):
            texts[node] = f"({texts[node]},{name})"
    return measured, texts[-1] + ";"


def _last_week(session: Session, names: list[str], letters: np.ndarray, new: int) -> list[Path]:
    """The old taxa, whose tree is left beside them, and the new."""
    parts = {"old": np.s_[:-new], "new": np.s_[-new:]}
    paths = [
        write_fasta(session.folder / f"{k}.fa", names[p], letters[p]) for k, p in parts.items()
    ]
    paths[0].with_suffix(".nwk").write_text(_tree(session, paths[0], "--memory", "4G")[1])
    return paths


def _newcomers(session: Session) -> None:
    errors: dict[str, list[float]] = {
        "rebuilt": [],
        "placed": [],
        "from_a_matrix": [],
        "APPLES": [],
    }
    for seed in _SEEDS:
        names, letters, truth = gamma_gene(1000, 1500, seed)
        old, new = _last_week(session, names, letters, 100)
        matrix = _as_npy(session, write_fasta(session.folder / "gene.fa", names, letters))
        start = "--start-tree", old.with_suffix(".nwk")
        jobs = {
            "rebuilt": (old, new),
            "placed": (old, new, *start),
            "from_a_matrix": (matrix, *start),
        }
        for way, job in jobs.items():
            errors[way].append(missed(_tree(session, *job)[1], truth))
        if shutil.which("run_apples.py"):
            errors["APPLES"].append(missed(_apples(session, old, new)[1], truth))
    cells = {way: _mean(found) for way, found in errors.items()}
    session.record("True splits missed, with a tenth of 1,000 taxa new", **cells)


def _weekly(session: Session) -> None:
    alignment = session.alignment("simulated", (session.taxa or 100_000) + 1000)
    truth = Path(f"{alignment}.true.nwk").read_text()
    old, new = _last_week(session, *read_fasta(alignment.read_bytes()), 1000)
    job = old, new, "--memory", "4G"
    tries = [
        _tree(session, *job, "--start-tree", old.with_suffix(".nwk"))
        for _ in range(session.repeats)
    ]
    ways = {"rebuilt": _tree(session, *job), "placed": (median([r for r, _ in tries]), tries[0][1])}
    if shutil.which("run_apples.py"):
        # It would take minutes to measure the tree's branches again.
        ways["APPLES-2"] = _apples(session, old, new, "--disable-reestimation")
    for way, (measured, newick) in ways.items():
        session.record(
            "1,000 new taxa",
            way=way,
            seconds=measured.seconds,
            sooner=ways["rebuilt"][0].seconds / measured.seconds,
            memory=format_size(measured.peak_memory),
            missed=f"{missed(newick, truth):.4f}",
        )
