"""The `ninja-py-classic` command: NINJA's own flags and output formats."""

import argparse
import math
from pathlib import Path
from typing import Any

from ninja_py.cli.running import own_process, running
from ninja_py.options import Options
from ninja_py.sizes import GIB
from ninja_py.version import __version__

_MODELS: dict[str, Any] = {
    "n": "uncorrected",
    "j": "jc",
    "k": "k2p",
    "s": "scoredist",
    "m": "onegap",
}
_ALPHABETS: dict[str, Any] = {"a": "protein", "d": "dna"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ninja-py-classic", description="ninja-py with the flags and the formats of NINJA."
    )
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="the input; default: standard input")
    add("--in", "-i", dest="source", metavar="FILE", help="the same")
    add("--out", "-o", type=Path, metavar="FILE", help="default: standard output")
    add("--in_type", choices=["a", "d"], help="alignment or distances; default: by content")
    add("--out_type", choices=["t", "d", "c"], default="t", help="tree, distances or clusters")
    add("--alph_type", choices=_ALPHABETS, help="amino acids or DNA")
    add("--corr_type", choices=_MODELS, help="none, jc, k2p, scoredist or onegap")
    add("--cluster_cutoff", type=float, default=0.03, metavar="X", help="default: 0.03")
    add(
        "--method",
        "-m",
        choices=["default", "auto", "inmem", "extmem"],
        help="extmem uses the disk",
    )
    add("--memory", type=float, metavar="GB", help="the most memory to use")
    add("--tmp_dir", "-t", type=Path, metavar="DIR", help="where to keep the work")
    add("--threads", "-T", type=int, default=0, metavar="N", help="default: 0, for all")
    add("--clust_size", "-s", type=int, metavar="N", help="accepted; it cannot change the tree")
    add("--rebuild_step_ratio", "-r", type=float, metavar="X", help="the same")
    add("--verbose", type=int, default=1, metavar="N", help="0 is quiet")
    add("--quiet", "-q", action="store_true", help="print only errors and warnings")
    add("--version", "-v", action="version", version=f"ninja-py Version {__version__}")
    return parser


def main() -> None:
    parser = _parser()
    given = parser.parse_args()
    if given.file and given.source:
        parser.error("name the input once: as FILE, or with --in")
    if given.memory is not None and not 0 < given.memory < math.inf:
        parser.error("--memory needs a number of gigabytes")
    with own_process(), running(given.quiet or given.verbose <= 0) as monitor:
        from ninja_py.jobs.request import Request
        from ninja_py.tools import classic

        # NINJA ignores these two for a matrix.
        is_matrix = given.in_type == "d"
        options = Options(
            model=None if is_matrix else _MODELS.get(given.corr_type),
            alphabet=None if is_matrix else _ALPHABETS.get(given.alph_type),
            memory=given.memory and int(given.memory * GIB),
            threads=given.threads or None,
            store="zarr" if given.method == "extmem" and given.out_type == "t" else None,
        )
        source = given.file or given.source or "-"
        command = f"classic {given.out_type}"
        request = Request(
            command, source, given.out, options, workdir_parent=given.tmp_dir, is_command=True
        )
        classic.run(request, given.out_type, given.cluster_cutoff, monitor)
