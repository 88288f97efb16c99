"""`cbgen estimate`: decode a capture, in floating point or as a core would."""

import argparse
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cbgen.analog.system import System
from cbgen.analysis.measured import Measured
from cbgen.analysis.metrics import MIN_SAMPLES, checked_band
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.files import replacing
from cbgen.base.messages import Option
from cbgen.base.options import by_keyword
from cbgen.base.progress import progress
from cbgen.base.record import Record
from cbgen.captures.writing.estimate_files import check_estimate_path, write_estimate
from cbgen.checks.ideal_noise import IdealNoise, ideal_noise
from cbgen.cli.capture_args import add_capture_arguments, record_and_plan
from cbgen.cli.option_args import add_declared_options, given_options
from cbgen.cli.spelling import for_shell
from cbgen.cli.system_args import add_system_arguments, core_from, refuse_overwriting, system_flags, system_from
from cbgen.cli.value_types import hertz
from cbgen.estimation import warn_of_faults
from cbgen.estimator.estimator_reference import EstimatorReference, reference_for
from cbgen.estimator.stream import BLOCK, estimate_blocks, settling_samples

if TYPE_CHECKING:
    from cbgen.core import Core
    from cbgen.planner.output_word import OutputWord

_MEASURED_ROWS = 1 << 20  # the figures come from at most this many estimates, which bounds the memory
_CLIPPED = 0.02  # this share of the outputs may saturate, since the peaks of a full-scale sine touch the limits
_PICTURES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class _Decoder:
    """The floating-point estimator or a core's bit-true model, in the form in which the command uses either."""

    reference: EstimatorReference
    # Takes the record, the samples in a block and a function to tell of progress, and gives blocks of estimates.
    blocks: Callable[[Record, int, Callable[[float], object]], Iterator[Floats]]
    first_sample: int = 0  # the tick of the first estimate
    border: int = 0  # the samples at each end whose estimates are not accurate
    word: "OutputWord | None" = None  # a core's output word


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "capture",
        type=Path,
        metavar="CAPTURE",
        help="the control bits: packed, text, .npy, .npz, .mat, .vcd, .fst or SPICE .raw",
    )
    add("-o", "--output", type=Path, metavar="FILE", help=".npy, .csv, .wav or .mat (default: only print the figures)")
    add("--plot", type=Path, metavar="FILE", help="draw the spectrum: .png, .svg or .pdf")
    add("--tone", type=hertz, metavar="HZ", help="measure the tone within 20%% of this (default: the strongest)")
    add("--band", type=hertz, nargs=2, metavar=("LOW", "HIGH"), help="measure here, in Hz (default: the system's band)")
    add_system_arguments(parser)
    add = parser.add_argument_group("filter").add_argument
    add("--core", type=Path, metavar="DIR", help="this core's bit-true outputs; with a converter, once that is loaded")
    add_declared_options(parser, "estimate", group="filter")
    add("--block-size", type=int, default=BLOCK, metavar="N", help="samples at a time; it changes no result")
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.output:
        refuse_overwriting(args.output, args.capture, args.system)
        check_estimate_path(args.output)
    if args.block_size < 1:
        raise CbgenError(f"--block-size is {args.block_size}; use 1 or more")
    if args.plot:
        refuse_overwriting(args.plot, args.capture, args.system, args.output)
        if args.plot.suffix.lower() not in _PICTURES:
            raise CbgenError(f"cannot draw a picture as {args.plot}; end the name in one of {', '.join(_PICTURES)}")
    # The picture's place is claimed first, so that a bad one is refused before the estimate is replaced.
    with replacing(args.plot) if args.plot else nullcontext() as picture:
        _estimate(args, picture)
    if written := [str(path) for path in (args.output, args.plot) if path]:
        _show("wrote", ", ".join(written))
    return 0


def _estimate(args: argparse.Namespace, picture: Path | None) -> None:
    """Decode the capture block by block, write and measure the estimates, and draw their spectrum into `picture`."""
    core = core_from(args, loads=True)
    decoder = _core_decoder(args, core) if core else _float_decoder(args)
    reference, system = decoder.reference, decoder.reference.system
    band = _band(args, system)
    warn_of_faults(reference)
    record, plan = record_and_plan(args.capture, args, system)
    per_tick = reference.interpolation / reference.decimation
    most_rows = -(-len(record) // reference.decimation) * reference.interpolation
    border = int(np.ceil(min(decoder.border, len(record) / 4) * per_tick))
    measured = np.empty((max(min(most_rows - 2 * border, _MEASURED_ROWS), 0), system.inputs))
    count = 0

    def rows() -> Iterator[Floats]:
        nonlocal count
        with progress("estimating", len(record)) as advance:
            for channels in decoder.blocks(record, args.block_size, advance):
                block = channels.reshape(-1, system.inputs)
                start = max(count - border, 0)
                part = block[max(border - count, 0) :][: max(len(measured) - start, 0)]
                measured[start : start + len(part)] = part
                count += len(block)
                yield block
        if picture and min(count - border, len(measured)) < MIN_SAMPLES:
            raise CbgenError(f"{args.capture} gives too few estimates for a spectrum; record more, or drop --plot")

    rate, first_sample = system.fs * per_tick, record.first + decoder.first_sample
    if args.output:
        write_estimate(args.output, rows(), system.inputs, most_rows, rate, first_sample * system.T)
    else:
        deque(rows(), maxlen=0)
    measured = measured[: max(count - border, 0)]
    _show("plan", for_shell(plan))
    _show("samples", f"{len(record):,} at {system.fs:.6g} Hz")
    _show("estimates", f"{count:,} at {rate:.6g} Hz, from sample {first_sample}")
    if len(measured) >= MIN_SAMPLES:
        _show("measured", f"rows {border:,} to {border + len(measured) - 1:,}, {band[0]:.6g} to {band[1]:.6g} Hz")
        if (band[1] - band[0]) * len(measured) < rate:
            warn(f"the band is narrower than the resolution, {rate / len(measured):.3g} Hz; widen it, or record more")
        inputs = [Measured.as_stated(system, channel, rate, band, args.tone) for channel in measured.T]
        for index, ideal in enumerate(ideal_noise(record, reference, band, inputs, decoder.word)):
            if system.inputs > 1:
                print(f"input {index + 1}")
            _show_figures(inputs[index], ideal)
            for doubt in inputs[index].doubts:
                warn(f"input {index + 1}: " if system.inputs > 1 else "", doubt)
        if picture:
            from cbgen.report.estimate_plot import plot_estimate

            plot_estimate(picture, system, measured, rate, band, inputs)
    if decoder.word and (share := decoder.word.clipping(measured)) > _CLIPPED:
        warn(f"{share:.1%} of the outputs saturate at ±{decoder.word.limit:g}; lower the input, or drop --output-bits")
    if len(record) < 2 * decoder.border // 3:
        warn(f"the capture is short: up to {decoder.border:,} samples at each end lack the past or future they need")


def _float_decoder(args: argparse.Namespace) -> _Decoder:
    reference = reference_for(system_from(args), **given_options(args, "estimate"))
    return _Decoder(reference, lambda *stream: estimate_blocks(reference, *stream), border=settling_samples(reference))


def _core_decoder(args: argparse.Namespace, core: "Core") -> _Decoder:
    if system_flags(args):
        core = core.with_coefficients(system_from(args, built=True))
    reference = core.reference
    for keyword, asked in given_options(args, "estimate").items():
        if asked != by_keyword(reference)[keyword]:
            option = Option(keyword, asked if isinstance(asked, bool) else None)
            raise CbgenError(
                f"the core in {args.core} was not made with this ", option, "; drop it, or generate one that is"
            )

    def blocks(record: Record, block: int, advance: Callable[[float], object]) -> Iterator[Floats]:
        if len(record) <= core.first_sample + core.delay:
            raise CbgenError(
                f"{args.capture} has {len(record)} samples, but the core's first output needs "
                f"{core.first_sample + core.delay + 1}; record more"
            )
        model = core.model()
        for start in range(0, len(record), block):
            words = record[start : start + block]
            yield np.ldexp(model.push(words).astype(float), -core.output_frac_bits)
            advance(len(words))

    return _Decoder(reference, blocks, core.first_sample, word=core.word)


def _band(args: argparse.Namespace, system: System) -> tuple[float, float]:
    if args.tone is not None and not 0 < args.tone < system.fs / 2:
        raise CbgenError(f"--tone is {args.tone:g}; give a frequency below half the clock, {system.fs / 2:g} Hz")
    return checked_band(args.band, system.fs) if args.band else system.band


def _show(label: str, text: str) -> None:
    print(f"{label:<10} {text}")


def _show_figures(measured: Measured, ideal: IdealNoise) -> None:
    if figures := measured.tone:
        _show("tone", f"{figures.frequency:.6g} Hz, amplitude {figures.amplitude:.6g}")
        _show("SNR", figures.snr_text)
        _show("SNDR", f"{figures.sndr:.1f} dB")
        _show("SFDR", f"{figures.sfdr:.1f} dB")
        _show("THD", f"{figures.thd:.1f} dB" if np.isfinite(figures.thd) else "no harmonic in the band")
        _show("ENOB", f"{figures.enob:.2f} bits")
    else:
        _show("tone", "none found")
    noise = measured.noise_power
    _show("DC", f"{measured.dc:.4g}")
    _show("noise", f"{10 * np.log10(noise):.1f} dB ({np.sqrt(noise):.3g} rms)" if noise else "0")
    _show("ideal", str(ideal))
    if ideal.advice:
        _show("advice", ideal.advice)
