"""What a report says of a generated core: its headline figures, and the section on its structure, ports and size."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cbgen.analysis.metrics import enob
from cbgen.base.units import quantity, raised
from cbgen.export.ports import core_ports
from cbgen.report.content import Column, Fact, ReportSection, ReportTable, Value
from cbgen.report.diagram import lay_out
from cbgen.report.study import Study
from cbgen.sizing.provenance import capture_note, snr_signal

if TYPE_CHECKING:
    from cbgen.core import Core
    from cbgen.flows.synth_result import SynthResult

_RESOURCES = {"luts": "LUTs", "ffs": "FFs", "rams": "RAMs", "dsps": "DSPs"}
_CHIP_RESOURCES = {"gates": "gates", "ffs": "FFs"}
_REGISTER_CHANNELS = {
    "aw": "write address",
    "ar": "read address",
    "w": "write data",
    "b": "write response",
    "r": "read data",
}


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
            f"The core is {capture_note(core.capture)}. The simulations below are of an ideal converter; "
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
    """The core's options, block diagram, word lengths, ports and size. `results` are those of its synthesis."""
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
    beat = f"{core.samples_per_clock} samples of " if core.samples_per_clock > 1 else ""
    diagram = lay_out(blocks, last, beat + quantity(core.controls, "control bits"), _format(core), caption)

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
    tables = [words, _port_table(core), _resource_table(core, results)]
    text = "" if results else "No result of cbgen synth matches this Verilog, so the resources are an estimate."
    return ReportSection("Core", text, facts, tables=tables, diagram=diagram)


def _resource_table(core: "Core", results: Sequence["SynthResult"]) -> ReportTable:
    """The estimated size of the core, above each of the `results` of its synthesis."""
    # A chip's core may have been tried on an FPGA too.
    counted = _CHIP_RESOURCES if core.on_chip else _RESOURCES
    counted = counted | _RESOURCES if any(not result.on_chip for result in results) else counted

    def sizes(source: object) -> list[int]:
        return [getattr(source, key) for key in counted]

    def tool(result: "SynthResult") -> str:
        if result.on_chip:
            return f"{result.library}, no layout"
        return f"{result.part}, {'routed' if result.mhz else 'synthesis only'}"

    return ReportTable(
        "resources",
        "Resources",
        [Column("source", "Source"), *(Column(*item) for item in counted.items()), Column("mhz", "MHz")],
        [
            [f"estimate, {core.plan.fabric.title}", *sizes(core.resources), None],
            *([tool(result), *sizes(result), result.mhz] for result in results),
        ],
        wide=True,
    )


def _needed_clock(core: "Core") -> Fact:
    """The clock that the core needs: in Hz, or as a multiple of the control clock where that is not known."""
    label = "Clock needed" if core.on_chip else "FPGA clock needed"
    if core.needed_mhz is None:
        ratio = float(core.clock_ratio) if core.samples_per_clock > 1 else core.clocks_per_sample
        return Fact("needed_clock_ratio", label, ratio, "× the control clock")
    return Fact("needed_clock_hz", label, core.needed_mhz * 1e6, "Hz")


def _size(source: object) -> str:
    """The counts of an estimate or of a result of synthesis, as text. Those that are zero are left out."""
    labels = _CHIP_RESOURCES if getattr(source, "gates", 0) else _RESOURCES
    return ", ".join(f"{count:,} {label}" for key, label in labels.items() if (count := getattr(source, key)))


def _format(core: "Core") -> str:
    """The output's number format, such as int24 × 2⁻²¹."""
    limit = f", clipped to {core.output_bits} bits" if core.output_bits else ""
    return raised(f"int{core.output_width} × 2^{-core.output_frac_bits}{limit}")


def _port_table(core: "Core") -> ReportTable:
    meanings = _stream_meanings(core)
    rows: list[list[Value]] = [
        [*port, meanings.get(port.name) or _register_meaning(port.name)] for port in core_ports(core)
    ]
    columns = [Column(name.lower(), name) for name in ("Port", "Direction", "Bits")]
    return ReportTable("ports", "Ports", [*columns, Column("meaning", "Meaning", prose=True)], rows, wide=True)


def _stream_meanings(core: "Core") -> dict[str, str]:
    """What the clock, the reset and each stream port mean, by the port's name."""
    beat = f"{core.samples_per_clock} samples of {core.sample_width} bits, the earliest lowest"
    pace = "on every clock" if core.clocks_per_sample == 1 else f"every {core.clocks_per_sample} clocks"
    lanes = f"{core.channels} lanes, lane 0 lowest, each" if core.channels > 1 else "The estimate,"
    rate = "sample" if core.decimation == 1 else f"{core.decimation} samples"
    quantisers = core.system.quantisers
    fields = "Bit j of a sample is control j+1" if quantisers.is_binary else f"In it, {'; '.join(quantisers.fields())}"
    return {
        "clk": "The only clock, rising edge.",
        "rst": "Synchronous, active high; one clock is enough.",
        "s_axis_tdata": f"{beat if core.samples_per_clock > 1 else 'One sample'}. {fields}.",
        "s_axis_tvalid": "AXI4-Stream: the input is taken on a clock where this and s_axis_tready are high.",
        "s_axis_tready": f"The core takes an input {pace}, for as long as m_axis_tready is high.",
        "m_axis_tdata": raised(f"{lanes} in two's complement; times 2^{-core.output_frac_bits} it is in units of u."),
        "m_axis_tvalid": f"AXI4-Stream: an output for every {rate}.",
        "m_axis_tready": "Back-pressure, which loses nothing. Tie it high if there is none.",
    }


def _register_meaning(name: str) -> str:
    channels = (channel for start, channel in _REGISTER_CHANNELS.items() if name.startswith(f"s_axil_{start}"))
    return next((f"AXI4-Lite, for the coefficients: {channel} channel." for channel in channels), "")
