"""Results in the formats that NINJA writes."""

import functools

from ninja_py.arrays import Array
from ninja_py.formats.matrices.text import text_output
from ninja_py.formats.text.decimals import format_row_to_six_places
from ninja_py.formats.trees.newick import format_tree
from ninja_py.jobs.outputs.writing import write_text
from ninja_py.jobs.request import Request
from ninja_py.monitor import Monitor
from ninja_py.pipeline.dist import FileFormat, run_dist
from ninja_py.pipeline.shaping import Built
from ninja_py.pipeline.tree import run_tree
from ninja_py.tools.clustering import Wanted, run_cluster
from ninja_py.tools.thresholds import parse_cutoffs

_MATRIX = FileFormat(
    functools.partial(text_output.as_phylip, formatter=format_row_to_six_places),
    text_output.check_phylip_names,
    # It may well go down a pipe, so no disk is asked for it.
    least_bytes_each=0,
)


def run(request: Request, out_type: str, cutoff: float, monitor: Monitor) -> None:
    if out_type == "c":
        run_cluster(request, monitor, Wanted(parse_cutoffs(cutoff)))
    elif out_type == "d":
        run_dist(request, monitor, _MATRIX)
    else:
        run_tree(request, monitor, _write_tree)


def _write_tree(built: Built, request: Request) -> None:
    tree = built.table.rooted(built.tree.names)
    write_text(format_tree(tree, _to_five_places), request.output)


def _to_five_places(lengths: Array) -> list[str]:
    return [f"{round(length, 5) + 0.0:.5f}" for length in lengths.tolist()]
