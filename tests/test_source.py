"""Rules for the source that no linter knows."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

import cbgen
from cbgen.cli.main import COMMANDS, _parser

PACKAGE = Path(cbgen.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))


@pytest.fixture(scope="module")
def flags():
    found = set()
    for command in COMMANDS:
        import_module(f"cbgen.cli.{command}").add_arguments(parser := _parser(command, named=True))
        found |= {flag for flag in parser._option_string_actions if flag.startswith("--")}
    return found - {"--help", "--version"}


def spelled_flags(source, flags, runs_tools=False):
    """In a file that runs other tools, a text of one word is an argument of theirs, which may be named like ours."""
    texts = [node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant)]
    texts = [text for text in texts if isinstance(text, str) and not (runs_tools and " " not in text)]
    return sorted({word for text in texts for word in re.findall(r"--[a-z][a-z-]*", text)} & flags)


def test_a_flag_is_found_in_a_message_and_in_a_docstring(flags):
    assert spelled_flags('"""See --flat."""\nraise Error(f"{x} is bad; use --decimate {y}")', flags) == [
        "--decimate",
        "--flat",
    ]


def test_only_the_command_line_spells_a_flag(flags):
    below = [path for path in SOURCES if path.parent.name != "cli" and path.name != "messages.py"]
    found = {path.name: spelled_flags(path.read_text("utf-8"), flags, path.parent.name == "flows") for path in below}
    assert {name: words for name, words in found.items() if words} == {}


def test_no_variable_is_called_it():
    def names(path):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        return {getattr(node, "id", None) for node in nodes} | {getattr(node, "arg", None) for node in nodes}

    assert [path.name for path in SOURCES if "it" in names(path)] == []
