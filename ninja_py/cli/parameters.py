"""What the commands take: the options that follow from their records, and a few of their own."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ninja_py.options import OPTIONS, OUTPUT, RESOURCES, flag

# Longer lists of choices go in the help text, where they can wrap.
_WIDEST_METAVAR = 24


def option(*flags: str, panel: str, help: str, **settings: Any) -> Any:
    return typer.Option(*flags, help=help, rich_help_panel=panel, **settings)


Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="An alignment, allele profiles, genotypes or a distance matrix, recognised by "
        "content; - is standard input. Genotypes may come in a file for each chromosome.",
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
        panel=RESOURCES,
        metavar="DIR",
        help="Where to keep the work. Default: beside the output, as OUTPUT.ninja-work.",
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
        def wrapper(context: typer.Context, **arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in names}
            # To `resume`, an option that is typed with its default value is a change too.
            given = {name: values[name] for name in names if _was_typed(name, context)}
            command(**arguments, given=given)

        own = inspect.signature(command).parameters
        parameters = [own[name] for name in own if name != "given"] + list(map(_parameter, names))
        parameters.append(
            inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
        )
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _was_typed(name: str, context: typer.Context) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _default(name: str) -> Any:
    """The default, as the command line would give it."""
    default = OPTIONS[name].default
    return str(default) if default is not None and OPTIONS[name].values.typed_as is str else default


def _parameter(name: str) -> inspect.Parameter:
    record, default = OPTIONS[name], _default(name)
    metavar, help = record.values.metavar, record.help
    if record.values.choices and len(metavar or "") > _WIDEST_METAVAR:
        metavar, help = "NAME", f"One of {', '.join(record.values.choices)}. {help}"
    declared = option(flag(name), panel=record.group, metavar=metavar, help=help)
    typed_as = record.values.typed_as
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[typed_as | None if default is None else typed_as, declared],
    )
