"""The commands' options, each declared once. Defaults come from `Options`."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args, get_type_hints

import typer

from ninja_py.pipeline.options import FormatName, Options, flag

METHOD, SEQUENCES, READING, OUTPUT, RESOURCES = (
    "Method", "Alignments", "Reading the input", "Output", "Resources",
)  # fmt: skip

_FORMATS = ", ".join(get_args(FormatName))
# Name: its group in --help, what stands for its value, and its help.
_OPTIONS: dict[str, tuple[str, str | None, str]] = {
    "method": (METHOD, None, "nj and bionj are exact; fnj and stc are heuristics."),
    "refine": (METHOD, None, "Improve the tree by balanced nearest-neighbor interchange."),
    "search": (METHOD, None, "How to find each pair to join. All are exact."),
    "admit": (METHOD, "K|all", "Pairs of each row to admit at first; all is NINJA's own search."),
    "representatives": (METHOD, "K", "The size of STC's representative sets."),
    "audit": (METHOD, "N", "Check N random joins by brute force."),
    "model": (SEQUENCES, None, "Distance model. Default: k2p for DNA, scoredist for protein."),
    "alphabet": (SEQUENCES, None, "Default: told from the letters."),
    "collapse_identical": (SEQUENCES, None, "Build on the distinct sequences; add copies after."),
    "leaf_rows": (SEQUENCES, None, "Store the distances, or compute each row when wanted."),
    "bootstrap": (SEQUENCES, "N", "Label the edges with their support in N replicates."),
    "seed": (SEQUENCES, "S", "The same seed gives the same replicates."),
    "keep_replicates": (SEQUENCES, "FILE", "Write the replicates' trees here, one a line."),
    "format": (READING, "NAME", f"Default: told from the content. One of {_FORMATS}."),
    "similarity": (READING, None, "The values are similarities, up to 1 or 100."),
    "missing": (READING, "VALUE", "The distance of pairs that have none."),
    "symmetrize": (READING, None, "Take the mean where d(i,j) and d(j,i) differ."),
    "duplicate_names": (READING, None, "rename adds _2, _3 and so on to later copies."),
    "names": (READING, "FILE", "The taxa's names, one a line."),
    "negative": (OUTPUT, None, "shift makes a negative length 0, at its sibling's expense."),
    "root": (OUTPUT, "none|midpoint|NAME", "Root at the midpoint, or on this taxon's branch."),
    "memory": (RESOURCES, "SIZE", "The most memory to use, such as 4G. Default: 80% of free."),
    "threads": (RESOURCES, "N", "Default: all that this job may use."),
    "store": (RESOURCES, None, "Put the matrix on disk in this kind of store, even if it fits."),
    "checkpoint_every": (RESOURCES, "SECONDS", "How often to save the work."),
}
READING_OPTIONS = tuple(name for name in _OPTIONS if _OPTIONS[name][0] == READING)
ALL_OPTIONS = tuple(_OPTIONS)
# The command line gives these as text.
_TYPED_AS = {"admit": str, "memory": str | None}


def option(*flags: str, panel: str, help: str, **settings: Any) -> Any:
    return typer.Option(*flags, help=help, rich_help_panel=panel, **settings)


Source = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        help="An alignment or a distance matrix, recognised by content; - is standard input.",
        show_default=False,
    ),
]
TreeOutput = Annotated[
    Path | None,
    option(
        "--output",
        "-o",
        panel=OUTPUT,
        metavar="TREE",
        help="The Newick file. Default: standard output.",
    ),
]
WorkdirOption = Annotated[
    Path | None,
    option(
        panel=RESOURCES, metavar="DIR", help="Where to keep the work. Default: beside the output."
    ),
]
WorkdirArgument = Annotated[Path, typer.Argument(metavar="WORKDIR", help="A job's work directory.")]
Report = Annotated[
    Path | None,
    option(
        panel=OUTPUT, metavar="RUN.json", help="Write the options, times, memory and counts here."
    ),
]
Quiet = Annotated[
    bool, option("--quiet", "-q", panel=OUTPUT, help="Print only errors and warnings.")
]
DryRun = Annotated[bool, option("--dry-run", panel=RESOURCES, help="Print the plan and stop.")]

Command = Callable[..., None]


def with_options(*names: str) -> Callable[[Command], Command]:
    """Give a command these options; it receives the ones that were given as a dict, `given`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            if "admit" in given and given["admit"].isdecimal():
                given["admit"] = int(given["admit"])
            defaults = Options().as_record()
            command(**arguments, given={k: v for k, v in given.items() if v != defaults[k]})

        own = inspect.signature(command).parameters
        parameters = [own[name] for name in own if name != "given"] + list(map(_parameter, names))
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    panel, metavar, help = _OPTIONS[name]
    default = getattr(Options, name)
    declared = option(
        flag(name), panel=panel, metavar=metavar, help=help, show_default=bool(default)
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=str(default) if name == "admit" else default,
        annotation=Annotated[_TYPED_AS.get(name) or _option_types()[name], declared],
    )


@functools.cache
def _option_types() -> dict[str, Any]:
    return get_type_hints(Options)
