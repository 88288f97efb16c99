"""The summary that `cbgen generate` prints: a core's figures, and notes on what other options would give."""

from collections.abc import Iterator

from cbgen.base.errors import warn
from cbgen.base.messages import Message, Option, Part, joined
from cbgen.base.record import Record
from cbgen.core import Core
from cbgen.fixedpoint.chip import Chip
from cbgen.planner.core_options import CoreOptions
from cbgen.sizing.alternatives import auto_choice, trimmable_choice, usual_choice
from cbgen.sizing.provenance import sizing_note, snr_signal, why_unmeasured

# Another architecture is worth a mention if it costs less than this part of the core's price.
_MUCH_SMALLER = 0.85
# A smaller loss of SNR is within the scatter of its measurement.
_MEASURABLE_DB = 0.15
# The accuracy contract's limits on the gain error in the band, and on the excess noise of the whole output band.
_CONTRACT_GAIN_DB, _CONTRACT_WHOLE_BAND_DB = 0.01, 3


def title(core: Core) -> str:
    system = core.system
    states = "1 state" if system.states == 1 else f"{system.states} states"
    return f"{core.name}: {core.arch} core for {states}, {system.quantisers}, OSR {system.osr:.4g}"


def figures(core: Core) -> Iterator[tuple[str, str]]:
    """The label and the text of each figure of the core."""
    yield "look-ahead", f"{core.lookahead} samples"
    latency = f"{core.delay} samples + {core.latency_clocks} clocks"
    yield "latency", f"{latency}; first output for sample {core.first_sample}"
    yield "output", _output_line(core)
    yield "clock", _clock_line(core)
    yield "gain", core.gain_text if core.flat else f"{core.gain_text}; --flat equalises it"
    yield "SNR", snr_line(core)
    steps = f" ({core.error_bound * 2.0**core.output_frac_bits:.3g} steps)" if core.word else ""
    yield "error bound", f"{core.error_bound:.3g}{steps}, for every control sequence"
    used = core.resources
    blocks = "" if core.on_chip else f", {used.rams} block RAMs, {used.dsps} DSPs"
    front_end = ", and the pin front end" if core.pins else ""
    logic = f"{used.logic}," if core.on_chip else f"{used.logic}: {used.luts:,} LUTs,"
    yield "resources", f"about {logic} {used.ffs:,} FFs{blocks} ({core.plan.fabric.title}){front_end}"


def _output_line(core: Core) -> str:
    lanes = f"{core.channels} lanes of " if core.channels > 1 else ""
    word = f"{core.output_width} bits"
    if core.word:
        padding = f" in {core.output_width}" if core.output_width > core.word.bits else ""
        word = f"{core.word.bits} bits{padding}, saturating at ±{core.word.limit:g}"
    parts = [f"{lanes}{word}", "signed", f"{core.output_frac_bits} fraction bits"]
    parts.append("every sample" if core.decimation == 1 else f"every {core.decimation} samples")
    if core.clocks_per_sample > 1:
        parts.append(f"{core.clocks_per_sample} clocks a sample")
    if core.samples_per_clock > 1:
        parts.append(f"{core.samples_per_clock} samples a clock")
    return ", ".join(parts)


def _clock_line(core: Core) -> str:
    if core.needed_mhz is None:
        needed = f"{core.clock_ratio} x the control clock (--fs gives it in MHz)"
    else:
        needed = f"{core.needed_mhz:,.6g} MHz"
    if isinstance(chip := core.plan.fabric, Chip):
        mhz = core.options.clock or chip.mhz
        reach = "pipelined as far as it goes," if mhz > core.usual_mhz else f"pipelined for {mhz:.4g} MHz"
        return f"the chip needs at least {needed}; {reach} in 0.18 um cells"
    constrained = f"; constrained to {core.options.clock:g} MHz" if core.options.clock else ""
    return f"the FPGA needs at least {needed}{constrained}"


def snr_line(core: Core) -> str:
    """The SNRs of the reference and the core with the signal that they are for, or why there are none."""
    if (accuracy := core.accuracy) is None:
        return f"not measured: {why_unmeasured(core.system, core.capture)}"
    both = f"reference {accuracy.reference_snr:.1f} dB, core {accuracy.core_snr:.1f} dB"
    if core.capture:
        return f"{both}, for {snr_signal(accuracy.amplitude, core.capture)}"
    guessed = ", with guessed comparators" if core.system.comparators_in_doubt else ""
    return f"{both}, at amplitude {accuracy.amplitude:g}{guessed}"


def notes(core: Core, capture: Record | None) -> Iterator[Part]:
    """What the user's options cost, and which others would do better. `capture` is the one that sized the core."""
    yield from _accuracy_notes(core, capture)
    options = core.options
    if options.arch != "auto" and not options.loads:
        best = auto_choice(core.reference, options, capture)
        if best and best.resources.price < _MUCH_SMALLER * core.resources.price:
            rams = "" if core.on_chip else f" and {best.resources.rams} block RAMs"
            yield f"--arch auto would be smaller: {best.arch}, about {best.resources.logic}{rams}"
    if core.trimmable:
        yield f"a switch of the coefficients drops {core.dropped_at_switch} outputs, which would mix both sets"
    if options.loadable and (trimmable := trimmable_choice(core.reference, options, capture)):
        if trimmable.resources.price < core.resources.price or trimmable.resources.rams < core.resources.rams:
            size = f"{trimmable.resources.logic} and {trimmable.resources.rams} block RAMs"
            yield f"--trimmable also takes what calibrate finds, in about {size}"


def _accuracy_notes(core: Core, capture: Record | None) -> Iterator[Part]:
    """The notes on the SNR and the gain. A look-ahead that breaks the accuracy contract also gets a warning."""
    if (accuracy := core.accuracy) is None:
        return
    options = core.options
    if source := sizing_note(core.system, core.capture):
        yield source
    if overrides := _accuracy_overrides(core):
        loss = max(accuracy.reference_snr - accuracy.core_snr, accuracy.loss, 0)
        cost = f" costs {loss:.2f} dB of SNR and {accuracy.gain_error:.3f} dB of gain error"
        if core.capture:
            cost += " on this capture"
        if usual := usual_choice(core.reference, options, capture):
            cost += f" (by default: look-ahead {usual.fitted.lookahead}, about {usual.resources.logic})"
        yield Message(overrides, cost)
        if (
            accuracy.loss > options.max_loss
            or accuracy.gain_error > _CONTRACT_GAIN_DB
            or accuracy.whole_band_excess > _CONTRACT_WHOLE_BAND_DB
        ):
            warn(f"--lookahead {options.lookahead} is too short for the accuracy contract; leave it out, or raise it")
    if accuracy.alias_loss > max(options.max_loss, _MEASURABLE_DB):
        remedy = "a smaller --decimate" if core.post_filter else "--post-filter"
        yield f"aliasing costs {accuracy.alias_loss:.1f} dB of SNR against the full rate; {remedy} avoids that"
    if core.word and not core.capture and (top := core.passband.top_gain) > 0:
        if (largest := core.word.limit / 10 ** (top / 20)) < accuracy.amplitude / 0.98:
            yield f"the gain peaks at +{top:.2f} dB, so a sine above {largest:.3g} may saturate the output"


def _accuracy_overrides(core: Core) -> Message:
    """The options with which the user has set the accuracy. The message is empty if there are none."""
    options = core.options
    overrides: list[Part] = []
    if options.lookahead:
        overrides.append(Option("lookahead", options.lookahead))
        if core.lookahead != options.lookahead:
            overrides.append(f"(built as {core.lookahead})")
    if options.max_loss != CoreOptions.max_loss:
        overrides.append(Option("max_loss", options.max_loss))
    if options.snr is not None:
        overrides.append(Option("snr", options.snr))
    return joined(" ", overrides)
