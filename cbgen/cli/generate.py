"""cbgen [generate]: design a core and write its folder."""

import argparse
import shlex
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from cbgen.base.errors import warn
from cbgen.base.record import Record
from cbgen.cli.option_args import add_declared_options, given_options
from cbgen.cli.sizing_capture import add_sizing_capture, sizing_capture
from cbgen.cli.system_args import add_system_arguments, system_flags, system_from
from cbgen.fixedpoint.chip import Chip
from cbgen.sizing.provenance import sizing_note, snr_signal, why_unmeasured

if TYPE_CHECKING:
    from cbgen.core import Core

# Another choice is worth a mention below this part of the price.
_MUCH_SMALLER = 0.85
_MEASURABLE_DB = 0.15
_PATIENCE_SECONDS = 10
_LARGE_LUTS = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="DIR", help="default: build/NAME")
    add("--name", default="cb_filter", help="of the top module and the files (cb_filter)")
    add_system_arguments(parser)
    add_declared_options(parser, "generate")
    add("--no-dsp", action="store_true", help="use no multipliers (true of every architecture)")
    add_sizing_capture(parser)


def run(args: argparse.Namespace) -> int:
    message = "cbgen: still working; a long filter or many controls can take a minute or more"
    notice = threading.Timer(_PATIENCE_SECONDS, print, [message], {"file": sys.stderr})
    notice.start()
    try:
        return _generate(args)
    finally:
        notice.cancel()


def _generate(args: argparse.Namespace) -> int:
    from cbgen.core import design_core
    from cbgen.export.folder import write_folder

    system = system_from(args)
    capture = sizing_capture(args, system)
    core = design_core(system, name=args.name, capture=capture, **given_options(args, "generate"))
    notes = list(_notes(core, capture))
    if core.resources.luts > _LARGE_LUTS:
        warn(
            f"writing about {core.resources.luts:,} LUTs takes a while; --decimate or --clocks-per-sample shrink a core"
        )
    directory = args.output or Path("build") / core.name
    files = write_folder(core, directory, [] if args.system else system_flags(args))
    rows = [
        *_figures(core),
        *(("note", note) for note in notes),
        ("files", f"{directory}: {', '.join(path.name for path in files)}"),
        ("next", f"cbgen verify {shlex.quote(str(directory))}"),
    ]
    states = f"{system.states} state{'s' * (system.states > 1)}"
    print(f"{core.name}: {core.arch} core for {states}, {system.quantisers}, OSR {system.osr:.4g}")
    print("\n".join(f"  {label:<12} {text}" for label, text in rows))
    return 0


def _figures(core: "Core") -> Iterator[tuple[str, str]]:
    used = core.resources
    lanes = f"{core.channels} lanes of " if core.channels > 1 else ""
    rate = "every sample" if core.decimation == 1 else f"every {core.decimation} samples"
    pace = f", {core.clocks_per_sample} clocks a sample" if core.clocks_per_sample > 1 else ""
    pace += f", {core.samples_per_clock} samples a clock" * (core.samples_per_clock > 1)
    yield "look-ahead", f"{core.lookahead} samples"
    yield (
        "latency",
        f"{core.delay} samples + {core.latency_clocks} clocks; first output for sample {core.first_sample}",
    )
    word = f"{core.output_bits or core.output_width} bits"
    if core.word:
        word += f" in {core.output_width}" if core.output_width > core.word.bits else ""
        word += f", saturating at ±{core.word.limit:g}"
    yield "output", f"{lanes}{word}, signed, {core.output_frac_bits} fraction bits, {rate}{pace}"
    yield "clock", _clock_line(core)
    yield "gain", core.gain_text if core.flat else f"{core.gain_text}; --flat equalises it"
    yield "SNR", snr_line(core)
    steps = f" ({core.error_bound * 2.0**core.output_frac_bits:.3g} steps)" * bool(core.output_bits)
    yield "error bound", f"{core.error_bound:.3g}{steps}, for every control sequence"
    size = f"{used.logic}, {used.ffs:,} FFs" + f", {used.rams} block RAMs, {used.dsps} DSPs" * (not core.on_chip)
    yield "resources", f"about {size} ({core.plan.fabric.title})" + ", and the pin front end" * core.pins


def _clock_line(core: "Core") -> str:
    if core.needed_mhz is None:
        needed = f"{core.clock_ratio} x the control clock (--fs gives it in MHz)"
    else:
        needed = f"{core.needed_mhz:,.6g} MHz"
    constrained = f"; constrained to {core.options.clock:g} MHz" if core.options.clock else ""
    if isinstance(chip := core.plan.fabric, Chip):
        mhz = core.options.clock or chip.mhz
        reach = "pipelined as far as it goes," if mhz > core.usual_mhz else f"pipelined for {mhz:.4g} MHz"
        return f"the chip needs at least {needed}; {reach} in 0.18 um cells"
    return f"the FPGA needs at least {needed}{constrained}"


def snr_line(core: "Core") -> str:
    if core.accuracy is None:
        return f"not measured: {why_unmeasured(core.system, core.capture)}"
    accuracy = core.accuracy
    both = f"reference {accuracy.reference_snr:.1f} dB, core {accuracy.core_snr:.1f} dB"
    if core.capture:
        return f"{both}, for {snr_signal(accuracy.amplitude, core.capture)}"
    return (
        f"{both}, at amplitude {accuracy.amplitude:g}" + ", with guessed comparators" * core.system.comparators_in_doubt
    )


def _notes(core: "Core", capture: Record | None) -> Iterator[str]:
    from cbgen.sizing.alternatives import auto_choice, trimmable_choice, usual_choice

    options, accuracy = core.options, core.accuracy
    if accuracy and (source := sizing_note(core.system, core.capture)):
        yield source
    rounded = f" (built as {core.lookahead})" * (core.lookahead != options.lookahead)
    overrides = [f"--lookahead {options.lookahead}{rounded}"] * bool(options.lookahead)
    overrides += [f"--max-loss {options.max_loss:g}"] * (options.max_loss != 0.5)
    overrides += [f"--snr {options.snr:g}" for _ in range(options.snr is not None)]
    if overrides and accuracy:
        loss = max(accuracy.reference_snr - accuracy.core_snr, accuracy.loss, 0)
        note = f"{' '.join(overrides)} costs {loss:.2f} dB of SNR and {accuracy.gain_error:.3f} dB of gain error"
        note += " on this capture" * bool(core.capture)
        usual = usual_choice(core.reference, options, capture)
        yield note + (
            f" (by default: look-ahead {usual.fitted.lookahead}, about {usual.resources.logic})" if usual else ""
        )
        if accuracy.loss > options.max_loss or accuracy.gain_error > 0.01 or accuracy.whole_band_excess > 3:
            warn(f"--lookahead {options.lookahead} is too short for the accuracy contract; leave it out, or raise it")
    if accuracy and accuracy.alias_loss > max(options.max_loss, _MEASURABLE_DB):
        remedy = "a smaller --decimate" if core.reference.post_filter else "--post-filter"
        yield f"aliasing costs {accuracy.alias_loss:.1f} dB of SNR against the full rate; {remedy} avoids that"
    if core.word and accuracy and not core.capture and (top := core.passband.top_gain) > 0:
        if (largest := core.word.limit / 10 ** (top / 20)) < accuracy.amplitude / 0.98:
            yield f"the gain peaks at +{top:.2f} dB, so a sine above {largest:.3g} may saturate the output"
    if options.arch != "auto" and not options.loads:
        best = auto_choice(core.reference, options, capture)
        if best and best.resources.price < _MUCH_SMALLER * core.resources.price:
            size = best.resources.logic + f" and {best.resources.rams} block RAMs" * (not core.on_chip)
            yield f"--arch auto would be smaller: {best.arch}, about {size}"
    if core.trimmable:
        yield f"a switch of the coefficients drops {core.dropped_at_switch} outputs, which would mix both sets"
    if options.loadable and (trimmable := trimmable_choice(core.reference, options, capture)):
        if trimmable.resources.price < core.resources.price or trimmable.resources.rams < core.resources.rams:
            size = f"{trimmable.resources.luts:,} LUTs and {trimmable.resources.rams} block RAMs"
            yield f"--trimmable also takes what calibrate finds, in about {size}"
