"""`cbgen explore`: list the converters and cores that reach a resolution."""

import argparse
import json
import re
from dataclasses import asdict

from cbgen.analog.topologies import TOPOLOGIES
from cbgen.analysis.explore import ORDERS, USUAL_MAX_OSR, ConverterChoice, explore
from cbgen.analysis.metrics import enob
from cbgen.base.errors import CbgenError
from cbgen.base.units import quantity
from cbgen.base.values import positive
from cbgen.cli.option_args import add_declared_options, given_options
from cbgen.cli.spelling import for_shell
from cbgen.cli.value_types import hertz
from cbgen.fixedpoint.devices import USUAL_DEVICE, find_device

_FORMAT = 1
_CONVERTER_COLUMNS = ["n", "OSR", "clock", "SNR", "ENOB", "edge gain"]
_CORE_COLUMNS = ["decimate", "latency"]
_FPGA_COLUMNS, _CHIP_COLUMNS = ["LUTs", "FFs", "RAMs", "DSPs"], ["gates", "FFs"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--enob", type=float, metavar="BITS", help="the resolution to reach")
    target.add_argument("--snr", type=float, metavar="DB", help="the same as an SNR for a full-scale sine")
    add = parser.add_argument
    add("--bandwidth", type=hertz, metavar="HZ", required=True, help="the signal band is from 0 to here")
    add("--no-cores", action="store_true", help="list only the converters, which is quicker")
    add("--json", action="store_true", help="print JSON")
    add = parser.add_argument_group("converters to try").add_argument
    add("--topology", choices=list(TOPOLOGIES), default="chain", help="default: chain")
    add("--orders", type=_orders, default=ORDERS, metavar="N,...", help="such as 4,6 or 3-10 (default: 1-8)")
    add("--max-osr", type=int, default=USUAL_MAX_OSR, metavar="OSR", help=f"default: {USUAL_MAX_OSR}")
    add("--max-clock", type=hertz, metavar="HZ", help="leave out converters that need a faster control clock")
    add("--reference", type=float, default=0.0, metavar="GAIN", help="give each a random reference of this gain")
    add_declared_options(parser, "explore")


def run(args: argparse.Namespace) -> int:
    snr = positive("--snr", args.snr) if args.enob is None else 6.02 * positive("--enob", args.enob) + 1.76
    limits = {"orders": args.orders, "topology": args.topology, "max_osr": args.max_osr, "max_clock": args.max_clock}
    options = given_options(args, "explore")
    found = explore(
        snr, args.bandwidth, cores=not args.no_cores, reference=args.reference, spell=for_shell, **limits, **options
    )
    goal = f"{snr:.1f} dB in {quantity(args.bandwidth, 'Hz')}"
    limit = "--max-osr" if args.max_clock is None else "--max-osr or --max-clock"
    if not found:
        raise CbgenError(f"no {args.topology} of these orders reaches {goal}; allow higher --orders, or raise {limit}")
    cores = [choice.core for choice in found if choice.core and not choice.core.misfit]
    fabric = (find_device(args.part) if args.part else USUAL_DEVICE).fabric
    smallest = min(cores, key=lambda core: core.gates or fabric.cells(core.luts, core.ffs), default=None)
    best = smallest.command if smallest else None
    if args.json:
        request = {"format": _FORMAT, "snr_db": snr, "bandwidth_hz": args.bandwidth, "topology": args.topology}
        request |= {"flat": bool(args.flat), "clock_mhz": args.clock, "part": args.part, "max_rams": args.max_rams}
        request |= {"reference": args.reference}
        print(json.dumps({**request, "recommended": best, "candidates": [asdict(row) for row in found]}, indent=2))
    else:
        _print_table(args, found, goal, limit, best)
    return 0


def _print_table(
    args: argparse.Namespace, found: list[ConverterChoice], goal: str, limit: str, best: str | None
) -> None:
    """Print the converters and the notes on them. `limit` names the flags that bound the OSR; `best` is a command."""
    print(f"The lowest OSR at which a {args.topology} of each order reaches {goal}:\n")
    parallel = any(choice.core and choice.core.samples_per_clock > 1 for choice in found)
    fabric = (find_device(args.part) if args.part else USUAL_DEVICE).fabric
    sizes, unit = (_CHIP_COLUMNS, "gates") if fabric.on_chip else (_FPGA_COLUMNS, "cells")
    core_columns = ["P", *_CORE_COLUMNS] if parallel else _CORE_COLUMNS
    heads = _CONVERTER_COLUMNS if args.no_cores else _CONVERTER_COLUMNS + core_columns + sizes
    rows = [heads, *(_cells(choice, parallel) for choice in found)]
    widths = [max(len(row[column]) for row in rows if column < len(row)) for column in range(len(rows[0]))]
    for row in rows:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=False)))
    print("\nSNR is simulated with ideal components; 'cbgen report' adds thermal noise and mismatch.")
    if parallel:
        print(f"P is the samples that the core takes in each clock of {args.clock:g} MHz.")
    if not args.flat:
        print("A tone at the edge of the band reads low by the edge gain; --flat equalises that, and costs some SNR.")
    if missing := sorted(set(args.orders) - {choice.n for choice in found}):
        print(f"Out of reach within {limit}: n = {', '.join(map(str, missing))}.")
    for choice in found:
        if choice.note:
            print(f"No core for n = {choice.n}: {choice.note}")
        if choice.core and choice.core.misfit:
            print(f"Not recommended, n = {choice.n}: {choice.core.misfit}")
        if choice.caveat:
            print(f"For n = {choice.n}, {choice.caveat}")
    if any(choice.core for choice in found):
        recommendation = f" The fewest {unit}:\n  {best}" if best else ""
        print(f"Sizes are estimates for the {fabric.title}.{recommendation}")
    if not best and not args.no_cores:
        print(f"No core can be recommended; higher --orders need a slower clock, and lower ones fewer {unit}.")


def _cells(row: ConverterChoice, parallel: bool) -> list[str]:
    """One row of the table. With `parallel` it has the column P, the samples in each clock."""
    snr = row.core.snr_db if row.core else row.snr_db
    cells = [str(row.n), str(row.osr), quantity(row.fs_hz, "Hz"), f"{snr:.1f} dB", f"{enob(snr):.1f}"]
    cells.append(f"{round(row.edge_gain_db, 2) + 0.0:.2f} dB")
    if core := row.core:
        sizes = (core.gates, core.ffs) if core.gates else (core.luts, core.ffs, core.rams, core.dsps)
        if parallel:
            cells.append(str(core.samples_per_clock))
        cells += [str(core.decimation), quantity(core.latency_s, "s"), *map(quantity, sizes)]
    return cells


def _orders(text: str) -> list[int]:
    """The orders in a list such as 4,6 or 3-10."""
    spans = [re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", part.strip()) for part in text.split(",")]
    orders = [n for span in spans if span for n in range(int(span[1]), int(span[2] or span[1]) + 1)]
    if not all(spans) or not orders:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of orders such as 4,6 or 3-10")
    return orders
