"""The flags of the options that are declared on `Reference` and `CoreOptions`."""

import argparse
from typing import Any

from cbgen.base.options import Declaration, offered
from cbgen.cli.spelling import for_shell
from cbgen.cli.value_types import megahertz
from cbgen.estimator.reference import Reference
from cbgen.planner.core_options import CoreOptions


def add_declared_options(parser: argparse.ArgumentParser, command: str, group: str | None = None) -> None:
    """Add the flags that `command` offers: each under its declared heading, or all under `group`."""
    groups = {existing.title: existing for existing in parser._action_groups}
    for declared in offered(command, Reference, CoreOptions):
        if (title := group or declared.group) not in groups:
            groups[title] = parser.add_argument_group(title)
        flag, help_text = "--" + declared.keyword.replace("_", "-"), for_shell(declared.help).replace("%", "%%")
        groups[title].add_argument(flag, default=None, help=help_text, **_parsing(declared))


def given_options(args: argparse.Namespace, command: str) -> dict[str, Any]:
    """The options of `command` that the user gave, by their Python keywords."""
    values = {
        declared.keyword: getattr(args, declared.keyword) for declared in offered(command, Reference, CoreOptions)
    }
    return {keyword: value for keyword, value in values.items() if value is not None}


def _parsing(declared: Declaration) -> dict[str, Any]:
    """The arguments of `add_argument` that say how the value is read."""
    if declared.kind is bool:  # a default of None depends on the converter, so the flag has a negation
        return {"action": argparse.BooleanOptionalAction if declared.default is None else "store_true"}
    if declared.unit == "MHz":
        return {"action": _Clock, "metavar": declared.metavar}
    reader = _fraction if declared.unit == "fraction" else declared.kind
    return {"type": reader, "metavar": declared.metavar, "choices": declared.choices or None}


def _fraction(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no fraction; write 0.05 or 5%") from None


class _Clock(argparse.Action):
    """A number is the clock of the FPGA or chip. A name is the clock of a capture, as in the other commands."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        try:
            setattr(namespace, self.dest, megahertz(values))
        except argparse.ArgumentTypeError as error:
            if values[:1] in "+-.0123456789" or "capture_clock" not in namespace:
                raise argparse.ArgumentError(self, str(error)) from None
            namespace.capture_clock = values
