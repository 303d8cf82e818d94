"""Write docs/reference.md from the commands and the options' records. A test checks it.

Usage: python -m scripts.write_reference
"""

from pathlib import Path
from typing import Any

import typer

from ninja_py.cli.main import app
from ninja_py.options import OPTIONS, Option, Scope, flag
from ninja_py.registry.formats import KINDS

PAGE = Path(__file__).parent.parent / "docs/reference.md"

_OPENING = """\
# Reference

<!-- Written by `python -m scripts.write_reference`. Change the options' records, not this page. -->

This page lists every option and every command. In the [Python API](api.md) an option is a keyword
with underscores: `--min-coverage 0.9` is `min_coverage=0.9`.

`tree`, `plan` and `submit` take all of these options. `dist`, `cluster` and `nearest` take those
marked ᴰ or ᴿ. `resume` and `part` take those marked ᴿ, which may change between the runs of a job.
Saved work is good only for the same values of the options marked ˢ.
"""
_MARKS = {Scope.ANY_JOB: "ᴿ", Scope.DISTANCES: "ᴰ", Scope.TREE: ""}


def reference() -> str:
    lines = [_OPENING]
    for group in dict.fromkeys(option.group for option in OPTIONS.values()):
        lines += [f"## {group}\n", "| Option | Meaning |", "|---|---|"]
        lines += [_option_row(*item) for item in OPTIONS.items() if item[1].group == group]
        lines.append("")
    lines.append("## Commands\n")
    for name, command in typer.main.get_command(app).commands.items():
        if not command.hidden:
            lines += _command_section(name, command)
    return "\n".join(lines)


def _option_row(name: str, option: Option) -> str:
    has_choices = len(option.values.choices) > 4
    usage = f"{flag(name)} {'NAME' if has_choices else option.values.metavar or ''}".strip()
    sentences = [option.help]
    if has_choices:
        sentences.insert(0, f"One of {', '.join(option.values.choices)}.")
    if option.default:
        sentences.append(f"Default: {option.default}.")
    if option.kinds:
        kinds = " or ".join(KINDS[kind].description for kind in option.kinds if kind in KINDS)
        sentences.append(f"For {kinds}.")
    if option.needs:
        sentences.append(f"Needs {option.needs.wanted}.")
    marks = _MARKS[option.scope] + "ˢ" * option.decides_joins
    return _row(f"`{usage}` {marks}".strip(), " ".join(sentences))


def _command_section(name: str, command: Any) -> list[str]:
    # `plot --layout` is the command's own, though a job has an option of that name.
    takes_job_options = any(parameter.name == "memory" for parameter in command.params)
    own = [each for each in command.params if not (takes_job_options and each.name in OPTIONS)]
    lines = [f"### `ninja-py {name}`\n", f"{command.help}\n", "| Takes | Meaning |", "|---|---|"]
    for parameter in own:
        flags = ", ".join(word for word in parameter.opts if word.startswith("-"))
        usage = f"{flags} {parameter.metavar or ''}".strip()
        default = f" Default: {parameter.default}." if parameter.default else ""
        lines.append(_row(f"`{usage}`", parameter.help + default))
    return [*lines, ""]


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


if __name__ == "__main__":
    PAGE.write_text(reference())
