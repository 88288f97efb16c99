"""`cbgen sweep`: measure a set of captures, by amplitude or by frequency."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cbgen.base.errors import CbgenError
from cbgen.base.files import write_files
from cbgen.base.values import positive, whole
from cbgen.bench.sweep import AXES, Sweep, measure_sweep
from cbgen.cli.capture_args import add_capture_arguments
from cbgen.cli.capture_sets import capture_sources
from cbgen.cli.decoder_args import add_decoder_arguments, decoder_from
from cbgen.cli.json_output import collected_warnings, print_json
from cbgen.cli.plot_args import add_plot_arguments, layout_from, plot_files
from cbgen.cli.spelling import for_shell
from cbgen.cli.system_args import refuse_overwriting
from cbgen.cli.value_types import numbers
from cbgen.report.picture import csv_text
from cbgen.report.sweep_results import sweep_facts, sweep_figure, sweep_table
from cbgen.sizing.clocking import has_clock

_FORMAT = 1
_WATTS = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("captures", type=Path, nargs="+", metavar="CAPTURE", help="a recording for each point, in any order")
    add("-o", "--output", type=Path, metavar="FILE", help="write the table as .csv")
    add("--json", action="store_true", help="print the figures and the warnings as JSON")
    add("--power", type=_watts, metavar="W", help="the converter's power, such as 1.5m, for the figures of merit")
    add("--by", choices=AXES, help="what was swept (default: as the tones show)")
    add("--amplitudes", type=numbers, metavar="A,...", help="those applied, one for each capture (default: measured)")
    add("--on-input", type=int, default=1, metavar="I", help="the input that was swept (default: 1)")
    add_decoder_arguments(parser)
    add_plot_arguments(parser, "SNR, SNDR and SFDR against the level or the frequency")
    add_capture_arguments(parser)


def _watts(text: str) -> float:
    found = re.fullmatch(r"([\d.]+(?:[eE][-+]?\d+)?) ?([muµn]?)W?", text.strip())
    try:
        return float(found[1] if found else "") * _WATTS[found[2] if found else ""]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no power; write watts, such as 0.0015 or 1.5mW") from None


def run(args: argparse.Namespace) -> int:
    refuse_overwriting(args.output, *args.captures, args.system)
    if args.output and args.output.suffix.lower() != ".csv":
        raise CbgenError(f"cannot write the table as {args.output}; end the name in .csv")
    if args.by == "frequency" and args.tone is not None:
        raise CbgenError("--tone names one frequency, and --by frequency has one for each capture; drop one of them")
    layout = layout_from(args, *args.captures, args.system, args.output)
    with collected_warnings() as warnings:
        decoder = decoder_from(args)
        system = decoder.system
        if args.power is not None and positive("--power", args.power) and not has_clock(system):
            raise CbgenError("the figures of merit need the band in Hz; give the converter its clock, or drop --power")
        channel = whole("--on-input", args.on_input, 1, system.inputs) - 1
        sources = capture_sources(args.captures, args, system)
        sweep = measure_sweep(decoder, sources, channel=channel, by=args.by, amplitudes=args.amplitudes)
    files: dict[Path, str | bytes] = {args.output: _csv(sweep)} if args.output else {}
    if layout:
        if sweep.by == "amplitude" and args.frequency_axis:
            raise CbgenError("a sweep by amplitude has no frequency axis; drop --frequency-axis, or use --by frequency")
        logarithmic = sweep.by == "frequency" and layout.is_logarithmic(system.band[0] == 0)
        files |= plot_files(args, layout, [sweep_figure(sweep, logarithmic)])
    write_files(files)
    if args.json:
        print_json({"format": _FORMAT, **_figures(sweep, args.power), "warnings": warnings})
        return 0
    print("\n".join(_table_lines(sweep)), end="\n\n")
    lines = [(fact.label, str(fact)) for fact in sweep_facts(sweep, args.power)]
    lines += [("Left out", ", ".join(sweep.failures))] if sweep.failures else []
    lines += [("Wrote", ", ".join(map(str, files)))] if files else []
    width = max(len(label) for label, _ in lines)
    print("\n".join(f"{label:<{width}}  {text}" for label, text in lines))
    return 0


def _figures(sweep: Sweep, power: float | None) -> dict[str, Any]:
    """The sweep for JSON. Its points are in the order of the command line."""
    span = sweep.dynamic_range
    return {
        "by": sweep.by,
        "dynamic_range": span and span.decibels,
        "dynamic_range_dbfs": span and [span.bottom, span.top],
        **{f"peak_{ratio}": sweep.peak(ratio) for ratio in ("snr", "sndr", "sfdr")},
        **({} if power is None else {"power": power, **sweep.figures_of_merit(power)}),
        "points": [
            point.figures
            | {"input_dbfs": point.level, "flaw": point.flaw, "warnings": list(map(for_shell, point.warnings))}
            for point in sweep.points
        ],
        "failed": [{"file": name, "error": for_shell(reason)} for name, reason in sweep.failures.items()],
    }


def _csv(sweep: Sweep) -> bytes:
    """The table. A spreadsheet would take a name that starts with = or the like for a formula, but not ./= ."""
    table = sweep_table(sweep)
    rows = [(re.sub(r"^(?=[-=+@\t\r])", "./", str(name)), *cells) for name, *cells in table.rows]
    return csv_text([column.key for column in table.columns], rows).encode(errors="replace")


def _table_lines(sweep: Sweep) -> Iterator[str]:
    table = sweep_table(sweep)
    rows = [[f"{column.label} ({column.unit})" if column.unit else column.label for column in table.columns]]
    rows += [
        [_cell(value, column.unit) for value, column in zip(row, table.columns, strict=True)] for row in table.rows
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, table.columns, strict=True)
        yield "  ".join(
            cell.rjust(width) if column.unit else cell.ljust(width) for cell, width, column in cells
        ).rstrip()


def _cell(value: object, unit: str) -> str:
    if value is None or isinstance(value, str):
        return "-" if value is None else value
    return format(value, ".2f" if unit == "bits" else ".1f" if unit.startswith("dB") else ".6g")
