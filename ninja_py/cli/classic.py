"""The `ninja-py-classic` command: NINJA's own flags and output formats."""

import argparse
import functools
import math
from pathlib import Path
from typing import Any

from ninja_py.cli.repeats import only_value
from ninja_py.cli.running import exit_codes, own_process, running
from ninja_py.jobs.request import Request
from ninja_py.options import OPTIONS, Options, Scope, flag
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
# The options of ours that settle how an input is read, which the readers' refusals name.
_OURS = [name for name, option in OPTIONS.items() if option.scope is Scope.DISTANCES]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ninja-py-classic",
        description="ninja-py with the flags and the formats of NINJA.",
        epilog=f"It takes these of ninja-py tree too, spelt in full: {' '.join(map(flag, _OURS))}",
    )
    add = parser.add_argument
    # These decide the result, so all their values are kept, to see that they agree.
    once = functools.partial(add, action="append")
    add("file", nargs="?", metavar="FILE", help="the input; default: standard input")
    once("--in", "-i", dest="source", metavar="FILE", help="the same")
    once("--out", "-o", metavar="FILE", help="default: standard output")
    once("--in_type", choices=["a", "d"], help="alignment or distances; default: by content")
    once("--out_type", choices=["t", "d", "c"], help="tree, distances or clusters")
    once("--alph_type", choices=_ALPHABETS, help="amino acids or DNA")
    once("--corr_type", choices=_MODELS, help="none, jc, k2p, scoredist or onegap")
    once("--cluster_cutoff", type=float, metavar="X", help="default: 0.03")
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


def _parser_of_ours() -> argparse.ArgumentParser:
    """A parser apart, or NINJA's flags would lose abbreviations to ours: --alph, for one."""
    parser = argparse.ArgumentParser(prog="ninja-py-classic", add_help=False, allow_abbrev=False)
    for name in _OURS:
        if (kind := OPTIONS[name].values.typed_as) is bool:
            parser.add_argument(flag(name), action="append_const", const=True, default=[])
        else:
            parser.add_argument(
                flag(name), action="append", type=float if kind is float else str, default=[]
            )
    return parser


def main() -> None:
    ours, rest = _parser_of_ours().parse_known_args()
    parser = _parser()
    given = parser.parse_args(rest)
    if given.file and given.source:
        parser.error("name the input once: as FILE, or with --in")
    if given.memory is not None and not 0 < given.memory < math.inf:
        parser.error("--memory needs a number of gigabytes")
    with own_process(), exit_codes(), running(given.quiet or given.verbose <= 0) as monitor:
        from ninja_py.tools import classic

        # NINJA ignores these two for a matrix.
        if only_value("--in_type", given.in_type) != "d":
            if model := only_value("--corr_type", given.corr_type):
                ours.model.append(_MODELS[model])
            if alphabet := only_value("--alph_type", given.alph_type):
                ours.alphabet.append(_ALPHABETS[alphabet])
        ours.fragments = ours.fragments or ["join"]
        out_type = only_value("--out_type", given.out_type) or "t"
        options = Options(
            **{name: only_value(flag(name), typed) for name, typed in vars(ours).items() if typed},
            memory=given.memory and int(given.memory * GIB),
            threads=given.threads or None,
            store="zarr" if given.method == "extmem" and out_type == "t" else None,
        )
        source = given.file or only_value("--in", given.source) or "-"
        output = Path(only_value("--out", given.out)) if given.out else None
        command = f"classic {out_type}"
        request = Request(
            command, source, output, options, workdir_parent=given.tmp_dir, is_command=True
        )
        cutoff = only_value("--cluster_cutoff", given.cluster_cutoff or [0.03])
        classic.run(request, out_type, cutoff, monitor)
