"""The `ninja-py` command. Heavy modules load inside the commands, so that --help is quick."""

from typing import Annotated, Any

import typer

from ninja_py.cli import build, cluster_jobs, precompile, relatives, simulate, tools
from ninja_py.cli.help import Command, Group
from ninja_py.cli.running import exit_codes, own_process
from ninja_py.version import __version__

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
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


_BUILD, _CLUSTER, _LOOK, _TRY = "Build", "On a cluster", "Look at trees", "Try it out"
_SET_UP = "Set up"
# Each command's group in --help, and its examples.
_COMMANDS: tuple[tuple[Any, ...], ...] = (
    (
        _BUILD,
        build.tree,
        "genes.fa.gz -o genes.nwk",
        "distances.phy --memory 4G -o tree.nwk",
        "genes.fa --refine bnni --bootstrap 100 --root midpoint -o genes.nwk",
    ),
    (_BUILD, build.dist, "genes.fa -o genes.zarr", "genes.fa --model p -o genes.csv"),
    (
        _BUILD,
        relatives.cluster,
        "genes.fa --cutoff 0.03 -o clusters.tsv",
        "alleles.tsv --cutoff 4,7,14 --previous last-week.tsv --summary sizes.tsv -o clusters.tsv",
    ),
    (
        _BUILD,
        relatives.nearest,
        "old.tsv new.tsv --of new.tsv --count 5 -o neighbours.tsv",
        "genomes.fa --model count --within 2 -o pairs.tsv",
    ),
    (_BUILD, build.resume, "genes.nwk.ninja-work --memory 8G"),
    (_BUILD, build.status, "genes.nwk.ninja-work"),
    (_CLUSTER, cluster_jobs.submit, "genes.fa --bootstrap 100 --time 4:00:00 -o genes.nwk"),
    (_CLUSTER, cluster_jobs.plan, "genes.fa --bootstrap 100 --parts 10 -o genes.nwk"),
    (_CLUSTER, cluster_jobs.part, "genes.nwk.ninja-work 3"),
    (_CLUSTER, cluster_jobs.finish, "genes.nwk.ninja-work"),
    (
        _LOOK,
        tools.edit,
        "genes.nwk --root chicken,frog --collapse-support 70 -o rooted.nwk",
        "genes.nwk --around patient7 --tips 40 -o near.nwk",
    ),
    (_LOOK, tools.compare, "genes.nwk other.nwk", "last-week.nwk this-week.nwk --shared"),
    (
        _LOOK,
        tools.plot,
        "genes.nwk --metadata samples.csv --color-by country,host -o genes.png",
        "genes.nwk --highlight new.txt --title 'Week 12' -o genes.pdf",
    ),
    (_TRY, simulate.simulate, "--taxa 20000 --shape outbreak -o outbreak.fa"),
    (_TRY, simulate.demo, "--taxa 5000"),
    (_SET_UP, precompile.compile, "", "--portable"),
)
_guarded = exit_codes()
for _panel, _command, *_examples in _COMMANDS:
    _lines = [f"ninja-py {_command.__name__} {words}".rstrip() for words in _examples]
    app.command(cls=Command, epilog="\n".join(_lines), rich_help_panel=_panel)(_guarded(_command))
app.command(hidden=True)(_guarded(cluster_jobs.slurm_task))


def main() -> None:
    with own_process(), exit_codes(loads_libraries=False):
        app(prog_name="ninja-py")
