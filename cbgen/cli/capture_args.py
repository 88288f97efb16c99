"""The options of every command that takes a capture."""

import argparse
from dataclasses import fields
from pathlib import Path

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.captures.capture_options import CHOICES, RADIXES, CaptureOptions
from cbgen.captures.format_table import FORMAT_NAMES
from cbgen.captures.reader import open_capture, plan_capture
from cbgen.captures.wiring import CONTROL_LIST
from cbgen.checks.capture_check import CheckedCapture, checked_capture
from cbgen.cli.value_types import hertz
from cbgen.sizing.clocking import has_clock


def add_capture_arguments(parser: argparse.ArgumentParser, clock_flag: str = "--clock") -> None:
    """Add a flag for each field of `CaptureOptions`. The flag of its `clock` is spelled `clock_flag`."""
    add = parser.add_argument_group("the capture's samples and wiring").add_argument
    add("--range", metavar="A:B", help="take the samples from A to before B, counted from 0")
    add("--columns", metavar="A,B,...", help="the controls' columns or signals, s1 first, or the one with words")
    add("--samples-per-word", type=int, metavar="N", help="each word holds N samples, the earliest lowest")
    add("--msb-first", action="store_true", help="the earliest of a word's samples is the highest")
    add("--sample-phase", type=float, metavar="X", help="read each tick at this share of its period, such as 0.8")
    add("--reverse-bits", action="store_true", help="the capture has its last control first")
    add("--swap", action="append", metavar="A,B", help="exchange two controls; may be repeated")
    add(
        "--invert",
        action="append",
        nargs="?",
        const="all",
        type=_controls,
        metavar="A,...",
        help="these controls, or all, are active low",
    )
    add("--shift", action="append", metavar="A:TICKS", help="move a control later, or earlier if TICKS is negative")
    add = parser.add_argument_group(
        "advanced: reading the capture", "The form is found from the file; these settle what it leaves open."
    ).add_argument
    add("--capture-format", choices=FORMAT_NAMES, help="overrule the form that is found")
    add("--radix", metavar="|".join(RADIXES), help="of words in text; or a list, with one for each column of words")
    add("--skip-lines", type=int, metavar="N", help="pass over the first lines of a text")
    add("--samples-in", choices=CHOICES["samples_in"], help="whether a sample is a row, a column or a cell")
    add("--variable", metavar="NAME", help="the array in a .mat or .npz file")
    add(clock_flag, metavar="NAME", help="the signal or column on whose edges the controls are sampled, or none")
    add("--clock-edge", choices=CHOICES["clock_edge"], help="default: rising")
    add("--valid", metavar="NAME", help="the signal or column that is high where the controls are a sample, or none")
    add("--ready", metavar="NAME", help="a second such flag (default: the one that goes with --valid), or none")
    add("--time", metavar="NAME", help="the column of times, or none to take each row as the next tick")
    add("--time-unit", type=float, metavar="SECONDS", help="the unit of the times, such as 1e-9")
    add("--row-rate", type=hertz, metavar="HZ", help="the rate of the rows, where the file does not say")
    add("--capture-fs", type=hertz, metavar="HZ", help="the control clock in the file's time (default: the system's)")
    add("--rows", choices=CHOICES["rows"], help="what the rows, or a clock's edges, are to the converter's ticks")
    add("--levels", metavar="LOW:HIGH,...", help="each column's outermost levels, or words or codes (default: found)")
    add("--threshold", type=float, metavar="V", help="the voltage above which a control is high (default: found)")
    add("--header-bytes", type=int, metavar="N", help="bytes before the first packed sample (default: any # lines)")
    add("--word-bytes", type=int, choices=CHOICES["word_bytes"], metavar="N", help="bytes in a packed word")
    add("--any-width", action="store_true", help="take the low bits of each word, however many bits it seems to have")


def _controls(text: str) -> str:
    if not CONTROL_LIST.fullmatch(text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no list of controls, such as 3 or 2,4; before a file's name, write --invert all"
        )
    return text


def refuse_options_without_capture(args: argparse.Namespace) -> None:
    """Refuse an option for reading a capture, in a command whose optional capture was not given."""
    given = [field.name for field in fields(CaptureOptions) if getattr(args, field.name) is not field.default]
    if args.capture is None and given:
        raise CbgenError(Option(given[0]), " says how to read a capture; add --capture FILE, or drop it")


def _given_clock(args: argparse.Namespace, system: System) -> float | None:
    """The system's clock rate, or None where that is only the default of 1."""
    given = has_clock(system) or any(getattr(args, name, None) is not None for name in ("fs", "system"))
    return system.fs if given else None


def record_from(path: str | Path, args: argparse.Namespace, system: System) -> CheckedCapture:
    """The capture, which stays in its file if it is packed, with a warning for each fault that it shows."""
    return record_and_plan(path, args, system)[0]


def record_and_plan(path: str | Path, args: argparse.Namespace, system: System) -> tuple[CheckedCapture, Message]:
    """The result of `record_from`, and the plan by which the file was read, in one line."""
    options = CaptureOptions(
        **{field.name: getattr(args, field.name) for field in fields(CaptureOptions) if field.name in args}
    )
    plan = plan_capture(
        path,
        system.controls,
        options,
        fs=_given_clock(args, system),
        ladder=None if system.discrete else system.ladder,
        nlev=system.nlev,
    )
    record, summary = open_capture(plan, options), plan.summary()
    del plan  # it holds the parsed rows of the file
    return checked_capture(system, record, str(path)), summary
