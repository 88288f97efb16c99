"""`cbgen estimate`: decode a capture, in floating point or as a core would."""

import argparse
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cbgen.analog.system import System
from cbgen.analysis.metrics import MIN_SAMPLES, checked_band
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.progress import progress
from cbgen.base.record import Record
from cbgen.captures.writing.estimate_files import check_estimate_path, write_estimate
from cbgen.checks.ideal_noise import IdealNoise, Measured, ideal_noise
from cbgen.cli.capture_args import add_capture_arguments, record_from
from cbgen.cli.system_args import (
    add_system_arguments,
    refuse_overwriting,
    require_system_or_core,
    system_flags,
    system_from,
)
from cbgen.estimator.design import design_estimator
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import BLOCK, estimate_blocks, settling_samples

_MEASURED_ROWS = 1 << 20


@dataclass(frozen=True)
class _Decoder:
    """`blocks` gives rows of channels from tick `first_sample` on; `border` samples at each end are not accurate."""

    reference: Reference
    blocks: Callable[[Record, int, Callable[[float], object]], Iterator[Floats]]
    first_sample: int = 0
    border: int = 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("capture", type=Path, metavar="CAPTURE", help="the control bits: packed, text, .npy, .mat or .vcd")
    add("-o", "--output", type=Path, metavar="FILE", help=".npy, .csv, .wav or .mat (default: only print the figures)")
    add(
        "--core",
        type=Path,
        metavar="DIR",
        help="give this core's bit-true outputs; with a converter, once that is loaded",
    )
    add("--decimate", type=int, metavar="D", help="keep every D-th estimate")
    add("--post-filter", action="store_true", help="filter out the noise above the band first")
    add("--flat", action="store_true", help="equalise the gain to within 0.05 dB over the band")
    add("--interpolate", type=int, metavar="R", help="R estimates for each tick")
    add("--tone", type=float, metavar="HZ", help="measure the tone near here (default: the strongest in the band)")
    add("--band", type=float, nargs=2, metavar=("LOW", "HIGH"), help="measure here, in Hz (default: the system's band)")
    add("--block-size", type=int, default=BLOCK, metavar="N", help="samples at a time; it changes no result")
    add_system_arguments(parser)
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.output:
        refuse_overwriting(args.output, args.capture, args.system)
        check_estimate_path(args.output)
    if args.block_size < 1:
        raise CbgenError(f"--block-size is {args.block_size}; use 1 or more")
    require_system_or_core(args, loads=True)
    decoder = _core_decoder(args) if args.core else _float_decoder(args)
    reference, system = decoder.reference, decoder.reference.system
    band = _band(args, system)
    record = record_from(args.capture, args, system)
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

    rate, first_sample = system.fs * per_tick, record.first + decoder.first_sample
    if args.output:
        write_estimate(args.output, rows(), system.inputs, most_rows, rate, first_sample * system.T)
    else:
        deque(rows(), maxlen=0)
    measured = measured[: max(count - border, 0)]
    _show("samples", f"{len(record):,} at {system.fs:.6g} Hz")
    _show("estimates", f"{count:,} at {rate:.6g} Hz, from sample {first_sample}")
    if len(measured) >= MIN_SAMPLES:
        _show("measured", f"rows {border:,} to {border + len(measured) - 1:,}, {band[0]:.6g} to {band[1]:.6g} Hz")
        if (band[1] - band[0]) * len(measured) < rate:
            warn(f"the band is narrower than the resolution, {rate / len(measured):.3g} Hz; widen it, or record more")
        inputs = [Measured.of(channel, rate, band, args.tone) for channel in measured.T]
        for index, ideal in enumerate(ideal_noise(record, reference, band, inputs)):
            if system.inputs > 1:
                print(f"input {index + 1}")
            _show_figures(inputs[index], ideal)
    if args.output:
        _show("wrote", str(args.output))
    if len(record) < 2 * decoder.border // 3:
        warn(f"the capture is short: up to {decoder.border:,} samples at each end lack the past or future they need")
    return 0


def _float_decoder(args: argparse.Namespace) -> _Decoder:
    decimation, interpolation = (1 if value is None else value for value in (args.decimate, args.interpolate))
    reference = Reference(design_estimator(system_from(args)), decimation, args.post_filter, interpolation, args.flat)
    return _Decoder(reference, lambda *stream: estimate_blocks(reference, *stream), border=settling_samples(reference))


def _core_decoder(args: argparse.Namespace) -> _Decoder:
    from cbgen.core import load_core
    from cbgen.export.image_notes import image_notes

    core = load_core(args.core)
    if flags := system_flags(args):
        if not core.loadable:
            raise CbgenError(
                f"--core and {flags[0]} both describe the converter, and the core's coefficients are fixed; "
                "give only the core, or generate it with --trimmable or --loadable"
            )
        nominal, core = core, core.with_coefficients(system_from(args, built=True))
        for note in image_notes(nominal, core):
            warn(note)
    reference = core.reference
    for option, asked, built in (
        ("--decimate", args.decimate, reference.decimation),
        ("--interpolate", args.interpolate, reference.interpolation),
        ("--post-filter", args.post_filter or None, reference.post_filter),
        ("--flat", args.flat or None, reference.flat),
    ):
        if asked not in (None, built):
            raise CbgenError(
                f"the core in {args.core} was not made with this {option}; drop it, or generate one that is"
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

    return _Decoder(reference, blocks, core.first_sample)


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
    if measured.doubt:
        warn(measured.doubt)
