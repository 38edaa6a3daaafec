"""What `--help` shows."""

import re
import shlex
import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from pipeline.settings.load import load_settings
from pulsewise.cli.main import app
from tests.support.manual import ROOT

COMMANDS = get_command(app).commands
TYPE_NAME = re.compile(r"\b(TEXT|PATH|INTEGER|FLOAT|NUMBER)\b|<\w.*>|[{}]")


def help_of(*words: str) -> str:
    result = CliRunner().invoke(app, [*words, "--help"], terminal_width=78)
    assert result.exit_code == 0
    return result.output


@pytest.mark.parametrize("name", COMMANDS)
def test_placeholders_say_what_to_give(name: str) -> None:
    assert not TYPE_NAME.search(help_of(name))
    assert [parameter.name for parameter in COMMANDS[name].params if not parameter.help] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_examples_that_parse(name: str) -> None:
    examples = help_of(name).partition("\nExamples:\n")[2].splitlines()
    assert examples
    for example in examples:
        program, command, *words = shlex.split(example, comments=True)
        assert (program, command) == ("pulsewise", name)
        given = COMMANDS[name].make_context(name, words).params
        load_settings(None, given.get("set_") or (), {})


def test_the_usage_line_marks_optional_and_repeated_arguments() -> None:
    for name, arguments in {"info": "FILE", "process": "FILE...", "config": "[FILE]", "run": "[FILE...]"}.items():
        assert help_of(name).splitlines()[0].endswith(f"{name} [OPTIONS] {arguments}")


def test_the_list_of_commands_cuts_no_summary_short() -> None:
    assert "..." not in help_of().partition("Commands:")[2]


def test_help_loads_no_large_library() -> None:
    command = [sys.executable, "-X", "importtime", "-m", "pulsewise", "--help"]
    imports = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stderr
    assert not {"numpy", "numba", "pydantic", "xarray", "matplotlib", "zmq"} & set(imports.split())
