"""An option is declared once, and the keywords, flags, manifest and header's command follow from that."""

import inspect
import json
import shlex
from dataclasses import dataclass

import pytest

import cbgen
from cbgen.base.errors import CbgenError
from cbgen.base.options import Excludes, Needs, by_keyword, check_combination, check_options, declarations, option
from cbgen.cli.main import main
from cbgen.estimator.reference import Reference
from cbgen.planner.core_options import CoreOptions

DECLARED = declarations(Reference, CoreOptions)


def keywords_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


@pytest.mark.parametrize(
    ("function", "command", "others"),
    [(cbgen.design_core, "generate", {"name", "capture"}), (cbgen.estimate, "estimate", set())],
)
def test_the_signature_has_exactly_the_declared_options(function, command, others):
    offered, keywords = [each for each in DECLARED if command in ("generate", *each.also_in)], keywords_of(function)
    assert keywords.keys() == {each.keyword for each in offered} | others
    assert [each.keyword for each in offered if keywords[each.keyword] not in (None, each.default)] == []
    assert [each.keyword for each in offered if f"\n    {each.keyword}" not in function.__doc__] == []


def test_explore_takes_the_options_that_its_command_offers():
    assert {each.keyword for each in DECLARED if "explore" in each.also_in} <= keywords_of(cbgen.explore).keys()


def test_every_rule_names_a_declared_option():
    rules = [rule for each in DECLARED for rule in each.rules]
    named = {name for rule in rules for name in (rule.keywords if isinstance(rule, Needs) else [rule.keyword])}
    assert named <= {each.keyword for each in DECLARED}


@pytest.mark.parametrize(
    "flags",
    [
        "--decimate 4 --post-filter --flat --arch fir --max-loss 0.7 --snr 50 --output-bits 9 --faithful --pins",
        "--interpolate 2 --lookahead 30 --clocks-per-sample 3 --loadable --tolerance 2% --max-rams 9",
        "--decimate 6 --samples-per-clock 2 --trimmable --clock 1.5M --part ice40-hx8k",
    ],
)
def test_options_pass_through_the_manifest_and_the_headers_command(flags, tmp_path):
    assert main(["--n", "2", "--osr", "12", "--fs", "1M", *flags.split(), "-o", str(tmp_path / "first")]) == 0
    command = shlex.split(json.loads((tmp_path / "first/cb_filter.json").read_text())["command"])
    assert {word for word in flags.split() if word.startswith("--")} <= set(command)
    assert main([*command[1:], "-o", str(tmp_path / "again")]) == 0
    first, again = (cbgen.load_core(tmp_path / name) for name in ("first", "again"))
    assert by_keyword(first.reference, first.options) == by_keyword(again.reference, again.options)
    assert (tmp_path / "first/cb_filter.v").read_bytes() == (tmp_path / "again/cb_filter.v").read_bytes()


@dataclass(frozen=True)
class Oven:
    heat: int = option(20, int, "degrees", limits=(0, 300), rules=(Needs(("power",), "{this} needs {other}"),))
    door: str = option("shut", str, "its state", choices=("shut", "ajar", "open"))
    fan: bool = option(
        False, bool, "circulate", rules=(Excludes("door", "{this} with {other}; use {heat}", ("open",)),)
    )

    def __post_init__(self):
        check_options(self)


@dataclass(frozen=True)
class Socket:
    live: bool = option(False, bool, "whether it is on", keyword="power")


@pytest.mark.parametrize(
    ("values", "in_python", "in_a_shell"),
    [
        ({"heat": 301}, "heat=301 is out of range; use a whole number from 0 to 300", "--heat 301 is"),
        ({"heat": 2.5}, "heat=2.5 is out of range", "--heat 2.5 is"),
        ({"door": "off"}, "door='off' is unknown; use shut, ajar or open", "--door off is"),
        ({"fan": True, "door": "open"}, "fan with door='open'; use heat", "--fan with --door open; use --heat"),
        ({"heat": 200}, "heat needs power", "--heat needs --power"),
    ],
)
def test_a_refusal_names_the_keyword_or_the_flag(values, in_python, in_a_shell):
    with pytest.raises(CbgenError, match=in_python) as raised:
        check_combination(Oven(**values), Socket())
    assert raised.value.message.with_flags().startswith(in_a_shell)


def test_options_that_keep_the_rules_are_taken():
    oven = Oven(heat=200, door="ajar", fan=1)
    check_combination(oven, Socket(live=True))
    assert by_keyword(oven, Socket()) == {"heat": 200, "door": "ajar", "fan": True, "power": False}
    assert oven.fan is True
