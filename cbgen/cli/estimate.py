"""`cbgen estimate`: decode a capture, in floating point or as a core would."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cbgen.analysis.metrics import MIN_SAMPLES
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.files import replacing
from cbgen.base.progress import progress
from cbgen.bench.decoding import Decoded, Decoder, discard
from cbgen.captures.writing.estimate_files import check_estimate_path, write_estimate
from cbgen.checks.findings import CheckedCapture
from cbgen.checks.ideal_noise import IdealNoise, ideal_noise
from cbgen.cli.capture_args import add_capture_arguments, record_and_plan
from cbgen.cli.decoder_args import add_decoder_arguments, decoder_from
from cbgen.cli.json_output import collected_warnings, print_json
from cbgen.cli.plot_args import add_plot_arguments, layout_from, plot_files
from cbgen.cli.spelling import for_shell
from cbgen.cli.system_args import refuse_overwriting

_FORMAT = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "capture",
        type=Path,
        metavar="CAPTURE",
        help="the control bits: packed, text, .npy, .npz, .mat, .vcd, .fst or SPICE .raw",
    )
    add("-o", "--output", type=Path, metavar="FILE", help=".npy, .csv, .wav or .mat (default: only print the figures)")
    add("--json", action="store_true", help="print the figures and the warnings as JSON")
    add_decoder_arguments(parser)
    add_plot_arguments(parser, "the spectrum")
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.output:
        refuse_overwriting(args.output, args.capture, args.system)
        check_estimate_path(args.output)
    layout = layout_from(args, args.capture, args.system, args.output)
    with collected_warnings() as warnings, ExitStack() as pending:
        # The plot's places are claimed first, so that a bad one is refused before the estimate is replaced.
        paths = [path for path in (args.output, args.plot, args.plot_data) if path]
        scratch = {path: pending.enter_context(replacing(path)) for path in paths if path is not args.output}
        decoder = decoder_from(args)
        logarithmic = layout.is_logarithmic(decoder.system.band[0] == 0) if layout else False
        capture, plan = record_and_plan(args.capture, args, decoder.system)
        decoded = _decode(decoder, capture, args.output, for_plot=layout is not None)
        word = decoder.core.word if decoder.core else None
        ideals = ideal_noise(capture, decoder.reference, decoder.band, decoded.inputs, word) if decoded.inputs else []
        if layout:
            from cbgen.report.estimate_plot import spectra

            for path, contents in plot_files(args, layout, spectra(decoded, layout.xlim, logarithmic)).items():
                scratch[path].write_bytes(contents.encode() if isinstance(contents, str) else contents)
    if args.json:
        print_json({"format": _FORMAT, "plan": for_shell(plan), **_figures(decoded, ideals), "warnings": warnings})
        return 0
    _show("plan", for_shell(plan))
    _show_figures(decoded, ideals)
    if paths:
        _show("wrote", ", ".join(map(str, paths)))
    return 0


def _decode(decoder: Decoder, capture: CheckedCapture, output: Path | None, for_plot: bool) -> Decoded:
    """Decode the capture, and write the estimates to `output` as they come."""

    def checked(blocks: Iterator[Floats]) -> Iterator[Floats]:
        """Too few estimates for a plot must be refused before they replace an earlier `output`."""
        count = 0
        for block in blocks:
            count += len(block)
            yield block
        if for_plot and count - 2 * decoder.unmeasured_rows(capture) < MIN_SAMPLES:
            raise CbgenError(f"{capture.name} gives too few estimates for a spectrum; record more, or drop --plot")

    def consume(blocks: Iterator[Floats]) -> None:
        if output:
            system, start = decoder.system, decoder.first_sample(capture) * decoder.system.T
            write_estimate(output, checked(blocks), system.inputs, decoder.most_rows(capture), decoder.rate, start)
        else:
            discard(checked(blocks))

    with progress("estimating", len(capture)) as advance:
        return decoder.decode(capture, consume, advance)


def _figures(decoded: Decoded, ideals: list[IdealNoise]) -> dict[str, Any]:
    """The figures for JSON, with the ideal converter's noise beside those of each input."""
    figures = decoded.as_dict()
    ideal = [{"ideal_noise_db": each.level, "advice": each.advice} for each in ideals]
    ideal = ideal or [{"ideal_noise_db": None, "advice": None}] * len(figures["inputs"])
    inputs = [measured | added for measured, added in zip(figures.pop("inputs"), ideal, strict=True)]
    return figures | inputs[0] | {"inputs": inputs}


def _show_figures(decoded: Decoded, ideals: list[IdealNoise]) -> None:
    decoder, capture, (low, high) = decoded.decoder, decoded.capture, decoded.decoder.band
    _show("samples", f"{len(capture):,} at {decoder.system.fs:.6g} Hz")
    _show("estimates", f"{decoded.count:,} at {decoder.rate:.6g} Hz, from sample {decoder.first_sample(capture)}")
    if decoded.inputs:
        last_row = decoded.first_row + len(decoded.rows) - 1
        _show("measured", f"rows {decoded.first_row:,} to {last_row:,}, {low:.6g} to {high:.6g} Hz")
    for number, (measured, ideal) in enumerate(zip(decoded.inputs, ideals, strict=True), 1):
        if len(ideals) > 1:
            print(f"input {number}")
        for label, text in measured.rows():
            _show(label, text)
        _show("ideal", str(ideal))
        if ideal.advice:
            _show("advice", ideal.advice)


def _show(label: str, text: str) -> None:
    print(f"{label:<10} {text}")
