"""The `ninja-py` command. Heavy modules load inside the commands, so that --help is quick."""

import gc
import os
from typing import Annotated

import typer

from ninja_py import __version__
from ninja_py.cli import build, simulate, status

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ninja-py {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Exact neighbor-joining trees from alignments and distance matrices larger than memory."""


for _command, _examples in (
    (build.tree, ["tree genes.fa.gz -o genes.nwk", "tree distances.phy --memory 4G -o tree.nwk"]),
    (build.dist, ["dist genes.fa -o genes.zarr", "dist genes.fa --model p -o genes.phy"]),
    (build.resume, ["resume genes.nwk.ninja-work --memory 8G"]),
    (status.status, ["status genes.nwk.ninja-work"]),
    (simulate.simulate, ["simulate --taxa 20000 --shape outbreak -o outbreak.fa"]),
    (simulate.demo, ["demo"]),
):
    _epilog = "\n\n".join(["Examples:", *(f"ninja-py {example}" for example in _examples)])
    app.command(epilog=_epilog)(_command)


def main() -> None:
    # We use no BLAS, whose idle threads would cost start-up time and address space.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that never die; looking them over, at exit too, is wasted time.
    gc.set_threshold(200_000)
    try:
        app(prog_name="ninja-py")
    finally:
        gc.freeze()
