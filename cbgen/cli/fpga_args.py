"""The options that describe the user's FPGA or chip."""

import argparse
from typing import Any

from cbgen.cli.value_types import megahertz
from cbgen.fixedpoint.devices import DEVICES


class _Clock(argparse.Action):
    """A number is the FPGA's clock. A name is a capture's, as in the other commands."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        try:
            namespace.clock = megahertz(values)
        except argparse.ArgumentTypeError as error:
            if values[:1] in "+-.0123456789" or "capture_clock" not in namespace:
                raise argparse.ArgumentError(self, str(error)) from None
            namespace.capture_clock = values


def add_fpga_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("FPGA or chip")
    group.add_argument(
        "--clock", action=_Clock, metavar="MHZ", help="its clock: the core uses the clocks that --fs leaves"
    )
    group.add_argument("--part", help=f"the part to price cores for: {', '.join(DEVICES)}")
    group.add_argument("--max-rams", type=int, metavar="N", help="use at most N block RAMs")
    return group
