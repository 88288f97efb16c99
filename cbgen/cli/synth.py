"""`cbgen synth`: measure a core's size and speed, and print them."""

import argparse
import json
from pathlib import Path

from cbgen.cli.spelling import for_shell
from cbgen.cli.value_types import megahertz
from cbgen.flows.fpgas import PARTS, RESOURCES
from cbgen.flows.synth import DEFAULT_TARGET_MHZ, synthesise
from cbgen.flows.synth_result import SynthResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", type=Path, metavar="DIR", help="the folder of a generated core")
    parser.add_argument("--part", required=True, help=f"the FPGA: {', '.join(PARTS)}; or asic, with --liberty")
    add_library_arguments(parser, "the standard cells for --part asic (.lib)")
    parser.add_argument(
        "--clock",
        type=megahertz,
        metavar="MHZ",
        help="the clock to meet; exit 1 if it is missed (default: the --clock that the core was generated with, "
        f"or else aim at {DEFAULT_TARGET_MHZ:g} and report the most)",
    )
    parser.add_argument("--synth-only", action="store_true", help="stop before placement: the size, quickly, no speed")
    parser.add_argument("--pins", action="store_true", help="include the pin front end")
    parser.add_argument("--seed", type=int, default=1, help="the placer's seed (default: 1)")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_library_arguments(parser: argparse.ArgumentParser, purpose: str) -> None:
    """Add the flags that name a library of standard cells. `purpose` opens the help of --liberty."""
    parser.add_argument(
        "--liberty", type=Path, action="append", metavar="FILE", help=f"{purpose}; repeat it for several files"
    )
    parser.add_argument(
        "--dont-use",
        action="append",
        default=[],
        metavar="PATTERN",
        help="cells to leave out, such as '*_X0*'; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    result = synthesise(
        args.directory,
        args.part,
        clock_mhz=args.clock,
        route=not args.synth_only,
        seed=args.seed,
        pins=args.pins,
        progress=True,
        liberty=args.liberty,
        dont_use=args.dont_use,
    )
    print(json.dumps(result.to_dict(), indent=2) if args.json else _summary(result))
    return 0 if result.passed else 1


def _summary(result: SynthResult) -> str:
    lines = _chip_lines(result) if result.on_chip else _fpga_lines(result)
    if not result.fits:
        lines.append(f"The core does not fit: {for_shell(result.remedy)}.")
    elif result.clock_met is not None:
        verdict = "met" if result.clock_met else f"not met: {for_shell(result.remedy)}"
        lines.append(f"The {result.clock_mhz:g} MHz clock is {verdict}.")
    return "\n".join(lines)


def _chip_lines(result: SynthResult) -> list[str]:
    speed = f"{'-':>9}  needs OpenSTA, and no --synth-only" if result.mhz is None else f"{result.mhz:>9.1f}"
    return [
        f"{result.top} in {result.library}",
        f"  {'area':<11}{result.area:>9.7g}  in the library's unit",
        f"  {'gates':<11}{result.gates:>9}  of the size of {result.nand}",
        f"  {'flip-flops':<11}{result.ffs:>9}",
        f"  {'MHz':<11}{speed}",
        "No layout was made: the figures leave out wires and the clock tree.",
    ]


def _fpga_lines(result: SynthResult) -> list[str]:
    unrouted = " (synthesis only: not placed, no timing)" if result.fits and result.mhz is None else ""
    lines = [f"{result.top} on {result.part}{unrouted}"]
    lines.append(f"  {'cells':<11}{result.cells:>7} of {PARTS[result.part].capacity['luts']}")
    for key, title in RESOURCES.items():
        used, available = getattr(result, key), PARTS[result.part].capacity[key]
        lines.append(f"  {title:<11}{used:>7} of {available}{'  too many' if used > available else ''}")
    if result.mhz is not None:
        lines.append(f"  {'MHz':<11}{result.mhz:>7.1f}")
    lines.append("Measured with a register on each port, as in a design; the FFs include those.")
    if result.unpinned_bits:
        lines.append(f"The package has too few pins: {result.unpinned_bits} port bits got none. All logic is counted.")
    return lines
