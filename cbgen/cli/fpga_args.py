"""The options that describe the user's FPGA."""

import argparse

from cbgen.fixedpoint.devices import DEVICES


def add_fpga_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("FPGA")
    group.add_argument(
        "--clock", type=float, metavar="MHZ", help="its clock: the core uses the clocks that --fs leaves"
    )
    group.add_argument("--part", help=f"the part to price cores for: {', '.join(DEVICES)}")
    group.add_argument("--max-rams", type=int, metavar="N", help="use at most N block RAMs")
    return group
