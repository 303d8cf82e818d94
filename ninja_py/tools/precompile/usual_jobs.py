"""The jobs whose kernels `compile` leaves in the cache. A new one is a line of the table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ninja_py.jobs.request import Request
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.pipeline.dist import run_dist
from ninja_py.pipeline.tree import run_tree
from ninja_py.pipeline.warm_up import AS_IF_LARGE
from ninja_py.tools.clustering import Wanted, run_cluster
from ninja_py.tools.precompile.samples import NAMES, SAMPLES
from ninja_py.tuning import Tuning

_SMALL = Tuning()
_BY_EDITS = replace(AS_IF_LARGE, fewest_sequences_for_edits=0, cost_of_edits=1e-3)
_RUNNERS: dict[str, Callable[..., Any]] = {
    "tree": run_tree,
    "dist": run_dist,
    "cluster": partial(run_cluster, wanted=Wanted([0.02])),
}


def _run(command: str, sample: str, tuning: Tuning, output: str, given: Any, folder: Path) -> None:
    SAMPLES[sample](folder / sample)
    # With more threads, replicates would go to other processes.
    options = Options(threads=1, **given)
    names = NAMES if sample.endswith(".npy") else None
    request = Request(
        command, str(folder / sample), folder / output, options, listed_names=names, tuning=tuning
    )
    _RUNNERS[command](request, monitor=Monitor())


def _job(
    command: str, sample: str, tuning: Tuning = _SMALL, output: str = "out", **options: Any
) -> Callable[[Path], None]:
    return partial(_run, command, sample, tuning, output, options)


# Each is given an empty folder. Neighbours run side by side, so at first they share few kernels.
USUAL_JOBS = (
    _job("tree", "lower.phy"),
    _job("dist", "dna.fa", output="out.phy"),
    _job("dist", "profiles.tsv", output="out.tsv"),
    _job("dist", "calls.vcf", output="out.npy"),
    _job("tree", "dna.fa", refine="spr", bootstrap=2),
    _job("tree", "protein.fa", refine="bnni", bootstrap=2, support="tbe"),
    _job("tree", "many.fa", _BY_EDITS, leaf_rows="computed", refine="spr"),
    *(
        _job("tree", f"{shape}.fa", _BY_EDITS, leaf_rows="computed", model=model)
        for model in ("k2p", "scaled")
        for shape in ("dna", "gapped", "long", "long-gapped", "long-distant")
    ),
    _job("tree", "protein.fa", _BY_EDITS, leaf_rows="computed"),
    _job("tree", "many.fa", AS_IF_LARGE, refine="bnni"),
    _job("tree", "star.npy", admit="all"),
    _job("tree", "dna.fa", AS_IF_LARGE, store="zarr", refine="spr"),
    _job("tree", "profiles.tsv", AS_IF_LARGE, leaf_rows="computed", refine="spr", bootstrap=2),
    _job("tree", "calls.vcf", AS_IF_LARGE, leaf_rows="computed", refine="spr", bootstrap=2),
    _job("tree", "calls.bed"),
    _job("tree", "square.phy", AS_IF_LARGE, refine="spr"),
    _job("tree", "lower.phy", AS_IF_LARGE, store="zarr"),
    _job("tree", "pairs.tsv"),
    _job("tree", "float32.npy", AS_IF_LARGE, refine="spr"),
    _job("tree", "float64.npy"),
    _job("tree", "fragments.fa", refine="ml", support="local"),
    _job("tree", "fragments.faa", refine="ml", support="local"),
    _job("tree", "unknown.npy"),
    _job("tree", "profiles.tsv", method="mst"),
    _job("cluster", "dna.fa"),
    _job("cluster", "profiles.tsv"),
)
