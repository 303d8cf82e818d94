"""Every --help screen."""

import re

import pytest

from ninja_py.options import OPTIONS, flag
from tests.cli.in_process import PARSER, ninja_here

COMMANDS = [name for name, command in PARSER.commands.items() if not command.hidden]


def screen(*words):
    return ninja_here(*words, "--help").stdout


def test_the_first_screen_lists_the_commands():
    shown = screen()
    assert re.findall(r"^  ([a-z]+)  ", shown, re.MULTILINE) == COMMANDS
    assert "<" not in shown


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_shows_each_flag_and_an_example_but_no_python(command):
    shown = screen(command)
    assert not re.search(r"[<>{}]|None|False", shown)
    assert f"Examples:\n  ninja-py {command}" in shown
    for parameter in PARSER.commands[command].params:
        assert parameter.help
        if parameter.param_type_name == "option":
            assert parameter.is_flag or parameter.metavar
            assert max(parameter.opts, key=len) in shown


def test_tree_shows_every_option_with_its_default():
    shown = " ".join(screen("tree").split())
    assert shown.startswith("Usage: ninja-py tree INPUT... [OPTIONS]")
    assert all(flag(name) in shown for name in OPTIONS)
    assert "How often to save the work. Default: 60." in shown
