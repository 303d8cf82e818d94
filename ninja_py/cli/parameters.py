"""What the commands take: the options that follow from their records, and a few of their own."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ninja_py.cli.running import running
from ninja_py.jobs.request import Request
from ninja_py.options import OPTIONS, OUTPUT, RESOURCES, Options, Scope, flag, option_names

# Longer lists of choices go in the help text, where they can wrap.
_WIDEST_METAVAR = 24


def option(*flags: str, panel: str, help: str, **settings: Any) -> Any:
    return typer.Option(*flags, help=help, rich_help_panel=panel, **settings)


def output_option(metavar: str, help: str) -> Any:
    return option("--output", "-o", panel=OUTPUT, metavar=metavar, help=help)


Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="An alignment, allele profiles, genotypes or a distance matrix, recognised by "
        "content; - is standard input. Several files are more taxa, or for genotypes more "
        "chromosomes.",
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
        panel=OUTPUT,
        metavar="RUN.json",
        help="Write here what was read, chosen, left out and warned of, with checksums and times.",
    ),
]
Quiet = Annotated[
    bool, option("--quiet", "-q", panel=OUTPUT, help="Print only errors and warnings.")
]
Restart = Annotated[
    bool,
    option("--restart", panel=RESOURCES, help="Discard saved work if it does not fit this job."),
]
DryRun = Annotated[bool, option("--dry-run", panel=RESOURCES, help="Print the plan and stop.")]

Command = Callable[..., None]
Given = dict[str, Any]
_keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)


def job(scope: Scope | None = None) -> Callable[[Command], Command]:
    """Give a command that does heavy work --quiet, and the options of this scope.

    Its first parameter is `monitor`. With a scope, the second is `given`: the options typed.
    """
    names = option_names(scope) if scope else []

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(context: typer.Context, quiet: bool, **arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in names}
            # To `resume`, an option that is typed with its default value is a change too.
            given = {name: values[name] for name in names if _was_typed(name, context)}
            with running(quiet) as monitor:
                command(*([monitor, given] if scope else [monitor]), **arguments)

        own = inspect.signature(command).parameters
        parameters = [own[name] for name in own if name not in ("monitor", "given")]
        parameters += [_keyword("quiet", annotation=Quiet, default=False), *map(_parameter, names)]
        parameters.append(_keyword("context", annotation=typer.Context))
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def make_request(
    command: str, sources: list[str], output: Path | None, given: Given, **paths: Any
) -> Request:
    first, more = sources[0], tuple(sources[1:])
    return Request(
        command, first, output, Options(**given), more_sources=more, is_command=True, **paths
    )


def _was_typed(name: str, context: typer.Context) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _parameter(name: str) -> inspect.Parameter:
    record = OPTIONS[name]
    metavar, help = record.values.metavar, record.help
    if record.values.choices and len(metavar or "") > _WIDEST_METAVAR:
        metavar, help = "NAME", f"One of {', '.join(record.values.choices)}. {help}"
    declared = option(flag(name), panel=record.group, metavar=metavar, help=help)
    typed_as, default = record.values.typed_as, record.default
    if default is None:
        typed_as |= None
    elif typed_as is str:
        default = str(default)
    return _keyword(name, default=default, annotation=Annotated[typed_as, declared])
