"""The sections on a generated core: its figures, its structure, and what it adds to the reference."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cbgen.analysis.density import density
from cbgen.analysis.metrics import enob
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats, Words
from cbgen.base.units import quantity, raised
from cbgen.estimator.stream import estimate_words
from cbgen.report.content import Column, Fact, Figure, Mark, ReportSection, ReportTable, Series, Value
from cbgen.report.diagram import lay_out
from cbgen.report.port_table import port_table
from cbgen.report.spectra import dbfs_spectrum, down_to
from cbgen.report.study import Study
from cbgen.sizing.provenance import sizing_note, snr_signal

if TYPE_CHECKING:
    from cbgen.core import Core
    from cbgen.flows.synth_result import SynthResult

_RESOURCES = {"luts": "LUTs", "ffs": "FFs", "rams": "RAMs", "dsps": "DSPs"}
_CHIP_RESOURCES = {"gates": "gates", "ffs": "FFs"}


def core_headline(study: Study, core: "Core", results: Sequence["SynthResult"]) -> tuple[list[Fact], str]:
    """The headline figures, and the conditions under which they hold."""
    accuracy = core.accuracy
    snr = accuracy.core_snr if accuracy else None
    latency = core.delay * study.system.T
    facts = [
        Fact("core_snr_db", "SNR", snr, "dB"),
        Fact("core_enob", "ENOB", snr and enob(snr), "bits"),
        Fact("latency_samples", "Latency", core.delay, "samples"),
        *([] if study.system.fs == 1 else [Fact("latency_s", "Latency in time", latency, "s")]),
        Fact("output_format", "Output format", _format(core)),
        Fact("error_bound", "Error bound", core.error_bound),
        Fact("size", f"Estimated size, {core.plan.fabric.title}", _size(core.resources)),
        _needed_clock(core),
    ]
    for result in results:
        speed = "" if result.mhz is None else f", {result.mhz:.0f} MHz"
        label = f"{'Synthesised for' if result.mhz is None else 'Routed on'} {result.part}"
        label = f"Mapped to {result.library}, no layout" if result.on_chip else label
        facts.append(Fact(f"synth_{result.part}", label, _size(result) + speed))
    conditions = f"The pipeline adds {core.latency_clocks} of the core's clocks to the latency."
    if core.faithful:
        conditions += " Every output is the floating-point value, rounded up or down."
    if core.output_bits:
        conditions += f" The core's SNR includes its rounding to {core.output_bits} bits; the converter's does not."
    if accuracy and core.capture:
        signal = snr_signal(accuracy.amplitude, core.capture)
        conditions = (
            f"SNR and ENOB are the generator's, for the bit-true core and {signal}. "
            f"The core is {sizing_note(core.system, core.capture)}. The simulations below are of an ideal converter; "
            f"where that is quieter, the core loses more behind it. {conditions}"
        )
    elif accuracy:
        sine = f"a sine of amplitude {accuracy.amplitude:.3g} at {quantity(accuracy.tone, study.hertz)}"
        conditions = (
            f"SNR and ENOB are the generator's, for the bit-true core behind an ideal converter and {sine}. "
            f"The sections below use another sine and a longer record, and can differ by about 1 dB. {conditions}"
        )
    return facts, conditions


def core_section(study: Study, core: "Core", results: Sequence["SynthResult"]) -> ReportSection:
    blocks, channel = core.blocks(), study.tone_test.channel
    facts = [
        Fact("arch", "Architecture", core.arch),
        Fact("channels", "Output lanes", core.channels),
        Fact("decimation", "Decimation", core.decimation),
        Fact(
            "output_rate_hz", "Output rate", study.system.fs / core.decimation, study.hertz.replace("cycles/", "per ")
        ),
        Fact("post_filter", "Post-filter", core.reference.post_filter),
        Fact("loadable", "Loadable coefficients", core.loadable),
        Fact("trimmable", "Only the mix loads", core.trimmable),
        *([Fact("dropped_at_switch", "A switch drops", core.dropped_at_switch, "outputs")] if core.trimmable else []),
        Fact("clocks_per_sample", "Clocks for each sample", core.clocks_per_sample),
        Fact("samples_per_clock", "Samples in each clock", core.samples_per_clock),
        Fact("part", "Planned for", core.options.part or f"any {core.plan.fabric.title}"),
        *([Fact("clock_hz", "Constrained to", core.options.clock * 1e6, "Hz")] if core.options.clock else []),
        Fact("latency_clocks", "Pipeline", core.latency_clocks, "clocks"),
        Fact("core_lookahead", "Look-ahead", core.lookahead, "samples"),
        Fact("first_sample", "First output is for sample", core.first_sample),
        Fact("output_width", "Bits in a lane", core.output_width),
        Fact("output_frac_bits", "Of them, fraction bits", core.output_frac_bits),
        Fact("output_bits", "Saturates at", core.output_bits, "bits"),
        Fact("faithful", "Faithful", core.faithful),
        Fact("error_bound_steps", "Error bound in output steps", core.error_bound * 2.0**core.output_frac_bits),
    ]
    if core.accuracy:
        facts += [
            Fact("core_loss_db", "SNR lost against the reference", core.accuracy.loss, "dB"),
            Fact("core_gain_error_db", "In-band gain error", core.accuracy.gain_error, "dB"),
        ]
    last = max(block.index for block in blocks if block.channel == channel)
    caption = "Each box ends with the signed word that it passes on."
    if core.channels > 1:
        caption += f" This is lane {channel}; each of the {core.channels} lanes, counted from 0, has such a path."
    beat = f"{core.samples_per_clock} samples of " * (core.samples_per_clock > 1)
    diagram = lay_out(blocks, last, beat + quantity(core.controls, "control bits"), _format(core), caption)

    # A chip's core may have been tried on an FPGA too.
    counted = _CHIP_RESOURCES if core.on_chip else _RESOURCES
    counted = counted | _RESOURCES if any(not result.on_chip for result in results) else counted

    def sizes(source: object) -> list[int]:
        return [getattr(source, key) for key in counted]

    def tool(result: "SynthResult") -> str:
        if result.on_chip:
            return f"{result.library}, no layout"
        return f"{result.part}, {'routed' if result.mhz else 'synthesis only'}"

    resources = ReportTable(
        "resources",
        "Resources",
        [Column("source", "Source"), *(Column(*item) for item in counted.items()), Column("mhz", "MHz")],
        [
            [f"estimate, {core.plan.fabric.title}", *sizes(core.resources), None],
            *([tool(it), *sizes(it), it.mhz] for it in results),
        ],
        wide=True,
    )
    words = ReportTable(
        "blocks",
        "Word lengths",
        [
            Column("block", "Block"),
            Column("width", "Bits"),
            Column("frac_bits", "Fraction"),
            Column("period", "Period"),
        ],
        [
            [raised(f"{block.title}: {block.detail}"), block.width, block.frac_bits, block.period]
            for block in blocks
            if block.channel == channel
        ],
    )
    text = "" if results else "No result of cbgen synth matches this Verilog, so the resources are an estimate."
    return ReportSection("Core", text, facts, tables=[words, port_table(core), resources], diagram=diagram)


def error_section(study: Study, core: "Core") -> ReportSection:
    sources = core.error_sources()
    columns = [
        Column("source", "Source"),
        Column("bound", "Worst case"),
        Column("share_percent", "Share of the bound", "%"),
        Column("noise_db", "In-band power", "dB"),
    ]
    rows: list[list[Value]] = [
        [it.name, it.bound, round(100 * it.bound / core.error_bound, 1), float(decibels(it.noise))] for it in sources
    ]
    text = (
        "The reference is the estimator in floating point, with unlimited look-ahead. The worst cases hold for every "
        "control sequence and add up to the error bound; the in-band powers are predictions."
    )
    if core.output_bits:
        text += " The reference is clipped to the output's range, and for its SNR and spectrum also rounded."
    section = ReportSection(
        "The core's error",
        text,
        tables=[ReportTable("error_sources", "Where the error comes from", columns, rows, wide=True)],
    )
    if not study.holds:
        return section
    tone_test, words, rate = study.tone_test, study.sine.simulation.words, output_rate(core)
    own, exact = core_outputs(core, words, tone_test.channel), reference_outputs(core, words, tone_test.channel)
    border = int(np.ceil(core.reference.reach * study.system.T * rate))
    own, exact = (values[border : min(len(own), len(exact) - border)] for values in (own, exact))
    error, step = own - exact, 2.0**-core.output_frac_bits
    if word := core.word:
        exact = word.rounded(exact)
        if study.amplitude > word.limit:
            section.notices.append(f"The test sine passes the output's range, ±{word.limit:g}, so the core clips it.")
    section.facts = [
        Fact("reference_snr_db", "SNR of the reference on the test sine", tone_test.snr(exact, rate), "dB"),
        Fact("bit_true_snr_db", "SNR of the core on it", tone_test.snr(own, rate), "dB"),
        Fact(
            "error_noise_db",
            "In-band noise that the core adds",
            float(decibels(tone_test.powers(error, rate)[1])),
            "dB",
        ),
        Fact("error_predicted_db", "The same, predicted", float(decibels(sum(it.noise for it in sources))), "dB"),
        Fact("largest_error", "Largest difference", float(np.abs(error).max())),
        Fact("largest_error_steps", "The same in output steps", float(np.abs(error).max()) / step),
        Fact(
            "nearest_percent", "Outputs equal to the nearest value", 100 * float(np.mean(abs(error) <= step / 2)), "%"
        ),
    ]
    span = study.shown if core.decimation == 1 else (study.shown[0] if study.low_pass else 0, rate / 2)
    records = {"core": own, "reference": exact, "difference": error}
    spectrum = dbfs_spectrum(
        study,
        "core_spectrum",
        "The core and the reference",
        f"At the output rate, for {study.stimulus}.",
        {name: density(record, rate, tone_test.tone) for name, record in records.items()},
        tone=tone_test.tone,
        rate=rate,
        span=span,
    )
    counts, edges = np.histogram(error / core.error_bound, bins=np.linspace(-1, 1, 401))
    section.figures = [
        down_to(spectrum, float(np.median(spectrum.series["difference"].y)) - 50),
        Figure(
            "error_histogram",
            "Error against its bound",
            "On the same sine. Only a control sequence made for the purpose comes near the bound.",
            "Core less reference (share of the error bound)",
            "Outputs (%)",
            {"outputs": Series((edges[1:] + edges[:-1]) / 2, 100 * counts / len(error))},
            [Mark("error bound", "x", [-1, 1])],
        ),
    ]
    return section


def output_rate(core: "Core") -> float:
    """Estimates of one input a second."""
    return core.system.fs * core.reference.interpolation / core.decimation


def core_outputs(core: "Core", words: Words, channel: int) -> Floats:
    """One input's bit-true estimates in the order of time."""
    return np.ldexp(core.run(words)[:, channel :: core.system.inputs].ravel(), -core.output_frac_bits)


def reference_outputs(core: "Core", words: Words, channel: int) -> Floats:
    """The same in floating point, up to the end of `words`, and clipped where the core saturates."""
    skipped, phase = divmod(core.first_sample, core.decimation)
    values = estimate_words(core.reference, words[phase:])[skipped:, channel :: core.system.inputs].ravel()
    return core.word.clipped(values) if core.word else values


def _needed_clock(core: "Core") -> Fact:
    label = "Clock needed" if core.on_chip else "FPGA clock needed"
    if core.needed_mhz is None:
        ratio = float(core.clock_ratio) if core.samples_per_clock > 1 else core.clocks_per_sample
        return Fact("needed_clock_ratio", label, ratio, "× the control clock")
    return Fact("needed_clock_hz", label, core.needed_mhz * 1e6, "Hz")


def _size(source: object) -> str:
    labels = _CHIP_RESOURCES if getattr(source, "gates", 0) else _RESOURCES
    return ", ".join(f"{count:,} {label}" for key, label in labels.items() if (count := getattr(source, key)))


def _format(core: "Core") -> str:
    limit = f", clipped to {core.output_bits} bits" if core.output_bits else ""
    return raised(f"int{core.output_width} × 2^{-core.output_frac_bits}{limit}")
