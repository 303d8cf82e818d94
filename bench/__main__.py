"""Run a benchmark suite, and print its figures as Markdown. Nothing else should be running."""

import argparse
import importlib
from pathlib import Path

from bench.measure import run_ninja
from bench.session import ROOT, Session

SUITES = {
    "peers": "time and peak memory beside other programs",
    "scale": "100,000 taxa and more within a budget",
    "cores": "what keeps a job from using many cores",
    "planner": "whether rows are kept or computed where that is the quicker",
    "methods": "each method and search",
    "layouts": "the paper's 2n matrix, beside the default layout and NINJA",
    "calls": "allele profiles and genotypes, beside cgmlst-dists and plink",
    "vcf": "our VCF reader beside cyvcf2",
    "refinement": "BNNI, SPR, UPGMA and the transfer bootstrap, beside FastTree and FastME",
    "likelihood": "--refine ml, beside FastTree and VeryFastTree",
    "placement": "fragments, unknown pairs and new taxa, beside FastTree, njs and APPLES-2",
    "release": "this checkout beside an earlier one",
    "speedups": "the same on large and real inputs, cold and in 4G",
    "accuracy": "errors on simulated data, beside the STC paper's",
    "reports": "clusters, neighbours and mst of 100,000 profiles; edits of a million tips",
    "small": "start-up, compare, plot and cluster",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    listed = "; ".join(f"{name}: {what}" for name, what in SUITES.items())
    parser.add_argument("suite", nargs="?", default="peers", choices=SUITES, help=listed)
    parser.add_argument(
        "--folder", type=Path, default=ROOT / "bench/data", help="for inputs and scratch"
    )
    parser.add_argument("--real-data", type=Path, default=ROOT.parent / "shared/data/real")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--taxa", type=int, help="instead of the suite's own size")
    parser.add_argument("--only", nargs="*", default=[], help="only the cases with all these words")
    parser.add_argument("--json", type=Path, help="write the tables here too")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    session = Session(
        given.folder.resolve(),
        given.real_data,
        given.repeats,
        given.threads,
        given.taxa,
        given.only,
        given.json,
    )
    # Fill the cache of compiled code, which no timed run should pay for.
    small = session.alignment("outbreak", 3500)
    with session.matrix(small, "lower") as lower, session.matrix(small, "square") as square:
        for source in (small, lower, square):
            run_ninja([source, "--audit", 1], session.folder)
            run_ninja([source, "--memory", "345M", "--admit", "1"], session.folder)
    larger = session.alignment("simulated", 5000)
    for options in ([], ["--leaf-rows", "computed"], ["--store", "zarr"]):
        run_ninja([larger, *options], session.folder)
    importlib.import_module(f"bench.{given.suite}").main(session)


if __name__ == "__main__":
    main()
