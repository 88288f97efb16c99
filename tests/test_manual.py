"""What can be checked of the manual without running it. test_wheel.py runs the tutorial."""

import re
import shlex
from importlib import import_module

import manual
import pytest

from cbgen.cli.main import COMMANDS, _parser


@pytest.fixture(params=manual.PAGES, ids=lambda page: page.stem)
def page(request):
    return request.param


def test_every_command_is_in_a_block_that_is_run_and_has_valid_options(page):
    lines = [line for step in manual.steps(page) if step.language == "sh" for line in step.code.splitlines()]
    blocks = manual.BLOCK.findall(page.read_text(encoding="utf-8"))
    assert not [code for language, code in blocks if language != "sh" and re.search("(?m)^cbgen ", code)]
    for words in (shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cbgen ")):
        command = words.pop(0) if words[0] in COMMANDS else "generate"
        import_module(f"cbgen.cli.{command}").add_arguments(parser := _parser(command, named=True))
        parser.parse_args(words)


def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (target := page.parent / name if name else page).exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings], name


def test_the_readme_lists_every_page(page):
    assert page.name == "README.md" or f"(docs/{page.name})" in manual.PAGES[0].read_text(encoding="utf-8")
