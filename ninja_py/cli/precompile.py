"""The command that compiles ahead of the first job."""

from typing import Annotated

import typer

from ninja_py.cli.parameters import job
from ninja_py.monitor import Monitor
from ninja_py.options import Options


@job()
def compile(
    monitor: Monitor,
    portable: Annotated[
        bool,
        typer.Option(
            "--portable", help="For every x86-64 processor, as an image or a cluster needs."
        ),
    ] = False,
    threads: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The most processes. Default: one for each core."),
    ] = None,
) -> None:
    """Compile the code of all the usual jobs now, so that none of them has to."""
    from ninja_py.tools.precompile.filling import fill_cache

    monitor.note(
        f"The compiled code is in {fill_cache(portable, Options(threads=threads), monitor)}"
    )
