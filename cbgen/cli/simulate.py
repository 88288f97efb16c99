"""`cbgen simulate`: run a converter and write its control bits."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cbgen.analog.guess_notes import guess_note
from cbgen.analog.mismatch import with_mismatch
from cbgen.analog.signals import Dc, Sine, Source, Waveform
from cbgen.analog.simulator import Simulator
from cbgen.analog.system import System
from cbgen.analog.system_file import save_system
from cbgen.base.arrays import Words
from cbgen.base.errors import CbgenError, warn
from cbgen.base.progress import progress
from cbgen.base.values import number, whole
from cbgen.captures.waveforms import read_waveform
from cbgen.captures.writing.capture_files import write_capture
from cbgen.cli.system_args import add_system_arguments, refuse_overwriting, system_from
from cbgen.cli.value_types import hertz, hertz_list, numbers

_DEFAULT_AMPLITUDE = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=float, metavar="N", help="clock ticks (default with --input: all of it)")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help=".bin (packed), .csv, .txt, .hex, .npy or .mat"
    )
    add_system_arguments(parser)
    add = parser.add_argument_group(
        "signal", "All add up. Repeat an option, or use commas, for several sines."
    ).add_argument
    add("--tone", type=hertz_list, action="extend", metavar="HZ", help="frequency of a sine")
    add("--amplitude", type=numbers, action="extend", metavar="A", help=f"its peak (default: {_DEFAULT_AMPLITUDE})")
    add("--phase", type=numbers, action="extend", metavar="DEGREES", help="its phase at the first sample (default: 0)")
    add("--on-input", type=numbers, action="extend", metavar="I", help="the input that it drives (default: 1)")
    add("--dc", type=numbers, metavar="LEVEL,...", help="a constant, on input 1, 2, ...")
    add("--input", type=Path, metavar="FILE", help="samples in .npy, .wav, .csv or .mat, a column for each input")
    add("--input-rate", type=hertz, metavar="HZ", help="their rate (default: the file's, else one a tick)")
    add("--input-scale", type=float, metavar="X", help="multiplies them (default: 1)")
    add = parser.add_argument_group("imperfections").add_argument
    add("--dither", type=float, default=0.0, metavar="X", help="move the thresholds at random, within ±X of the state")
    add("--noise", type=numbers, metavar="X,...", help="thermal noise at each stage's input, in units of u per root Hz")
    add("--mismatch", type=float, default=0.0, metavar="X", help="put each component off by up to ±X (0.01 is 1 %%)")
    add("--seed", type=int, default=0, help="for all three, and a reference's bits (default: 0)")
    add("--save-system", type=Path, metavar="FILE", help="also write the system as simulated, mismatch included")


def run(args: argparse.Namespace) -> int:
    refuse_overwriting(args.output, args.system, args.input, args.save_system)
    refuse_overwriting(args.save_system, args.system, args.input)
    system = with_mismatch(system_from(args), args.mismatch, args.seed)
    waveforms = _waveforms(args, system)
    samples = _samples(args, system, waveforms)
    sources: list[Source] = [*_sines(args, system), *_levels(args, system), *waveforms]
    simulator = Simulator(system.closed_loop(), sources, dither=args.dither, noise=args.noise, seed=args.seed)

    def blocks() -> Iterator[Words]:
        with progress("simulating", samples) as advance:
            for words, _ in simulator.blocks(samples):
                yield words
                advance(len(words))
        if args.save_system:  # while the capture is still unfinished, so that a failure here replaces neither
            save_system(
                system, args.save_system, f"As simulated, with mismatch {args.mismatch:g} and seed {args.seed}."
            )

    write_capture(args.output, blocks(), system.quantisers, samples, system.fs)
    print(f"samples      {samples:,} of {system.quantisers} at {system.fs:.6g} Hz")
    print(f"state peaks  {'  '.join(f'{peak:.3g}' for peak in simulator.peaks)}")
    note, guess_holds = guess_note(system), system.closed_loop().guess_holds
    if note and guess_holds:
        print(f"note         {note}")
    print(f"wrote        {args.output}" + (f", {args.save_system}" if args.save_system else ""))
    if not guess_holds:
        warn(f"these controls do not follow the input: {note}")
    elif simulator.ran_away:
        warn(
            f"the states ran away (state {np.argmax(simulator.peaks) + 1} reached {simulator.peaks.max():.3g}), so the "
            f"controls do not follow the input; {_runaway_remedy(system)}"
        )
    return 0


def _runaway_remedy(system: System) -> str:
    if system.discrete:
        return f"lower the amplitude, or check the signs {system.loop_keys}"
    if system.comparators_in_doubt:
        return "lower the amplitude, or give Gamma_tildeT"
    return "lower the amplitude" if system.calibrated else "lower the amplitude or the stages' gain"


def _sines(args: argparse.Namespace, system: System) -> list[Sine]:
    """A sine for each --tone, with a warning for any that lies outside the band."""
    tones = args.tone or []

    def for_each(option: str, values: list[float] | None, default: float) -> list[float]:
        if values and not tones:
            raise CbgenError(f"{option} belongs to a sine; add --tone HZ, or use --dc or --input-scale")
        if values and len(values) not in (1, len(tones)):
            raise CbgenError(f"{option} has {len(values)} values for {len(tones)} tone(s); give one, or one for each")
        return np.broadcast_to(values or default, len(tones)).tolist()

    amplitudes = for_each("--amplitude", args.amplitude, _DEFAULT_AMPLITUDE)
    phases, inputs = for_each("--phase", args.phase, 0.0), for_each("--on-input", args.on_input, 1)
    sines = [
        Sine(number("--tone", tone), amplitude, np.radians(phase), whole("--on-input", place, 1, system.inputs) - 1)
        for tone, amplitude, phase, place in zip(tones, amplitudes, phases, inputs, strict=True)
    ]
    low, high = system.band
    for sine in sines:
        if sine.amplitude and not low < abs(sine.frequency_hz) <= high * (1 + 1e-9):
            remedy = "check --tone and the clock, --fs" if sine.frequency_hz else "use --dc for a constant"
            warn(f"the tone at {sine.frequency_hz:g} Hz is not inside the band, {low:g} to {high:g} Hz; {remedy}")
    return sines


def _levels(args: argparse.Namespace, system: System) -> list[Dc]:
    """The constants of --dc, one for each input from the first."""
    if len(levels := args.dc or []) > system.inputs:
        raise CbgenError(f"--dc has {len(levels)} values for {system.inputs} input(s); give at most one for each")
    return [Dc(level, index) for index, level in enumerate(levels)]


def _waveforms(args: argparse.Namespace, system: System) -> list[Waveform]:
    """A waveform for each column of the --input file."""
    if args.input is None:
        if args.input_rate is not None or args.input_scale is not None:
            raise CbgenError("--input-rate and --input-scale belong to a file of samples; add --input FILE")
        return []
    table, rate = read_waveform(args.input, system.inputs)
    if args.input_scale is not None:
        table = table * number("--input-scale", args.input_scale)
    if args.input_rate is not None:
        rate = args.input_rate
    elif rate is not None and abs(rate * system.T - 1) * len(table) < 0.5:  # the clock itself, in rounded times
        rate = None
    return [Waveform(column, rate, index) for index, column in enumerate(table.T)]


def _samples(args: argparse.Namespace, system: System, waveforms: list[Waveform]) -> int:
    """The length of the run: --samples, or else as long as the --input file lasts."""
    covered = waveforms[0].ticks(system.fs) if waveforms else None
    if covered is not None and covered < 2:
        raise CbgenError(f"{args.input} lasts less than one clock period; check the clock, --fs, and --input-rate")
    if args.samples is None:
        if covered is None:
            raise CbgenError("the length of the run is missing; add --samples N")
        return covered
    samples = whole("--samples", args.samples, 1)
    if covered is not None and samples > covered:
        warn(f"{args.input} ends after {covered:,} ticks; the input is zero from there on")
    return samples
