"""The capture that `cbgen generate` may size a core from. In that command, --clock is the core's own clock."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError, CbgenWarning, warn
from cbgen.base.record import Record
from cbgen.cli.capture_args import add_capture_arguments, record_from, refuse_options_without_capture

_CLOCK_FLAG = "--capture-clock"


def add_sizing_capture(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--capture", type=Path, metavar="FILE", help="size the core from these control bits, in place of a simulation"
    )
    add_capture_arguments(parser, _CLOCK_FLAG)


def sizing_capture(args: argparse.Namespace, system: System) -> Record | None:
    """The checked capture of --capture, or None if there is none."""
    if args.capture is None and (name := args.capture_clock) is not None:
        raise CbgenError(
            f"{name!r} is no frequency, and there is no --capture for {_CLOCK_FLAG}; write --clock as 100M"
        )
    reading = argparse.Namespace(**vars(args) | {"clock": args.capture_clock})
    with _naming_the_capture_clock():
        refuse_options_without_capture(reading)
        return None if args.capture is None else record_from(args.capture, reading, system)


@contextmanager
def _naming_the_capture_clock() -> Iterator[None]:
    """Make errors and warnings that name the capture's clock offer the flag that this command has for it."""
    keywords = {"clock": "capture_clock"}
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except CbgenError as error:
        raise CbgenError(error.message.renamed(keywords)) from None
    finally:
        for warning in (each.message for each in caught):
            if isinstance(warning, CbgenWarning):
                warn(warning.message.renamed(keywords))
            else:
                warnings.warn(warning, stacklevel=1)
