"""The docs' examples run, and their links and options are real."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from ninja_py.cli.classic import _parser
from ninja_py.cli.main import app
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.mark.parametrize(
    ("page", "language"),
    [
        (page, language)
        for page in PAGES
        for language in ("sh", "python")
        if examples(page, language)
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_examples_run(page, language):
    runner = ["sh", "-ec"] if language == "sh" else [sys.executable, "-c"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*runner, examples(page, language)],
        capture_output=True,
        text=True,
        env={**os.environ, "PATH": path},
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_every_option_and_no_other():
    commands = typer.main.get_command(app).commands.values()
    real = {flag for command in commands for option in command.params for flag in option.opts}
    text = "".join(page.read_text() for page in PAGES[2:] if page.name != "benchmarks.md")
    named = set(re.findall(r"(?<![\w=-])--[a-z][\w-]+", text))
    others = {"--install-completion", *_parser()._option_string_actions}
    assert named - others <= real
    assert {flag for flag in real if flag.startswith("--")} - named <= {"--output", "--shape"}
