"""The start of every job: recognise the source, and read it for long enough to plan."""

import math
from dataclasses import replace
from typing import Any

from ninja_py.errors import InputError
from ninja_py.formats.recognise import recognise
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs.base import Input
from ninja_py.jobs.machine.budget import Budget
from ninja_py.jobs.request import Request
from ninja_py.jobs.workspace import Workspace
from ninja_py.options import Options, flag
from ninja_py.registry.entries import Format, load
from ninja_py.registry.formats import KINDS
from ninja_py.registry.refining import LOCAL_SUPPORT


def read_input(request: Request, budget: Budget, workspace: Workspace) -> Input:
    options, workdir = request.options, workspace.workdir
    if workdir.has_older_defaults:
        workspace.spool_room.limit = math.inf
    settings = ReadSettings(
        options,
        workspace.monitor,
        workspace.spool_room,
        workspace.stack,
        budget.memory,
        budget.threads,
        request.listed_names,
        request.more_sources,
        builds_tree=request.command == "tree" and not options.spans,
        reads_some_rows=request.command == "nearest",
        writes_distances=request.command in ("dist", "classic d"),
        has_older_defaults=workdir.has_older_defaults,
        places_fragments=options.fragments == "place" and not workdir.was_begun_before_placing,
        tuning=request.tuning,
    )
    found, source = recognise(request.source, settings)
    if request.command.startswith("classic") and found.name == "fasta":
        # NINJA's callers expect its own model and guesses, and some ignore a refusal.
        settings = replace(settings, has_older_defaults=True)
    kind = KINDS[found.kind]
    content = load(found.reader)(source, settings)
    name = request.source if isinstance(request.source, str) else "the source"
    _check_options_apply("standard input" if name == "-" else name, found.kind, options)
    if request.more_sources and not kind.takes_several_files:
        raise InputError(
            f"{name}: this is {kind.description}, which cannot come in several files; "
            "give one INPUT, and name the output with -o"
        )
    opened: Input = load(kind.input_class)(source, content, settings)
    workspace.monitor.findings.update(
        kind=found.kind, format=_format_name(found, content), model=opened.model_name
    )
    if settings.places_fragments and options.spans:
        opened.leave_out_the_useless()
    elif settings.places_fragments and request.command in ("tree", "classic t"):
        opened.set_fragments_apart()
    if opened.names:
        # The plan may count each set of identical taxa as one.
        workspace.monitor.findings["taxa"] = len(opened.names)
    if options.collapses:
        opened.collapse()
    return opened


def _format_name(found: Format, content: Any) -> str:
    """As --format has it; or else after its reader's module. One reader takes tables and pairs."""
    module = found.reader.partition(":")[0].rpartition(".")[2]
    if module == "tables":
        return "table" if content.has_halves else "pairs"
    return found.name or {"stores": "zarr", "objects": "object"}.get(module, module)


def _check_options_apply(name: str, kind: str, options: Options) -> None:
    if options.maximises and kind != "alignment":
        raise InputError(
            f"{name}: this is {KINDS[kind].description}, and --refine ml needs an alignment; "
            f"use --refine spr{', without --support' * (options.support == LOCAL_SUPPORT)}"
        )
    for option_name, option in options.given().items():
        if option.kinds and kind not in option.kinds:
            needed = " or ".join(KINDS[each].description for each in option.kinds if each in KINDS)
            raise InputError(
                f"{name}: this is {KINDS[kind].description}, and {flag(option_name)} needs "
                f"{needed}; leave the option out"
            )
