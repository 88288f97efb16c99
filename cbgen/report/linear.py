"""The sections on the converter's linear model: its description, transfer functions and impulse responses."""

import numpy as np

from cbgen.analog.stability import unmet_condition
from cbgen.analysis.transfer import critical_frequency, decibels, ntf, row_power, stf, stf_over_ntf
from cbgen.base.arrays import Floats
from cbgen.base.messages import Message
from cbgen.base.units import quantity
from cbgen.report.content import Column, Fact, Figure, ReportSection, ReportTable, Series
from cbgen.report.study import Study

_MOST_TAPS_SHOWN = 1500  # More would only make the page larger.


def converter_section(study: Study) -> ReportSection:
    """The converter's size, clock and band, and the test sine that the other sections use."""
    system = study.system
    references = ", ".join(f"s{control}" for control in system.references)
    timing = {key: [quantity(time, "s") for time in times] for key, times in system.timing.items()}
    facts = [
        Fact("states", "States", system.states),
        Fact("inputs", "Inputs", system.inputs),
        Fact("controls", "Controls", system.controls),
        *(
            [Fact("nlev", "Levels of the quantisers", ", ".join(map(str, system.nlev)))]
            if system.is_delta_sigma
            else []
        ),
        *(Fact(key, key.replace("_", " ").capitalize(), ", ".join(times)) for key, times in timing.items()),
        *([Fact("references", "Random references", references)] if references else []),
        Fact("fs_hz", "Control clock", system.fs, "Hz"),
        Fact("band_low_hz", "Band from", system.band[0], study.hertz),
        Fact("band_high_hz", "Band to", system.band[1], study.hertz),
        Fact("osr", "Oversampling ratio", system.osr),
        Fact("eta", "η", float(np.sqrt(system.eta2))),
        Fact("full_scale", "Full-scale amplitude", study.full_scale),
        Fact("tone_hz", "Test sine's frequency", study.tone_test.tone, study.hertz),
        Fact("amplitude", "Test sine's amplitude", study.amplitude),
        Fact("ran_away", "States run away on it", not study.holds),
    ]
    text = "Amplitudes are in the units of the input u, and 0 dB is a power of 1 in those units."
    if system.discrete:
        text += " The bounded outputs of this discrete-time modulator are its quantisation errors, y - v."
    if system.inputs > 1:
        text += f" The test sine drives input {study.tone_test.channel + 1} alone, and the figures show its estimate."
    condition = unmet_condition(system)
    notices = (
        [study.sentence(Message("the states are not guaranteed to stay bounded: ", condition))] if condition else []
    )
    return ReportSection("Converter", text, facts, notices=notices)


def transfer_section(study: Study) -> ReportSection:
    """The analog, signal and noise transfer functions, for the input that the test sine drives."""
    system, channel, grid = study.filtered_system, study.tone_test.channel, study.grid()
    fir = np.sqrt(study.fir_power(grid))[:, None, None]
    analog, noise, signal = system.transfer(grid), ntf(system, grid) * fir, stf(system, grid) * fir

    def gain(power: Floats, dashed: bool = False) -> Series:
        return Series(grid, decibels(power), "dashed" if dashed else "line")

    outputs = range(len(system.CT))
    atf = {f"G{row + 1}": gain(np.abs(analog[:, row, channel]) ** 2) for row in outputs}
    atf |= {"‖G‖": gain(system.gain(grid) ** 2, True), "η": gain(np.full(len(grid), system.eta2), True)}
    filters = {f"H{row + 1}": gain(np.abs(noise[:, channel, row]) ** 2) for row in outputs}
    filters |= {"‖NTF‖": gain(row_power(noise, channel), True), "STF": gain(np.abs(signal[:, channel, channel]) ** 2)}
    for other in set(range(system.inputs)) - {channel}:
        if signal[:, channel, other].any():
            filters[f"STF from input {other + 1}"] = gain(np.abs(signal[:, channel, other]) ** 2, True)
    critical = critical_frequency(system)
    facts = [
        Fact("critical_frequency_hz", "Critical frequency, where ‖G‖ = η", critical, study.hertz),
        Fact("stf_over_ntf", "‖STF‖ / ‖NTF‖ there", critical and stf_over_ntf(system, critical)),
        Fact("stf_at_tone_db", "Gain at the test sine", float(decibels(study.tone_test.gain)), "dB"),
    ]
    # The STF peaks near 1 and the NTF near 1/η, which depends on the input's unit. The axis ends 120 dB below both.
    depth = abs(float(decibels(system.eta2))) + 120
    figures = [
        study.spectrum(
            "atf",
            "Analog transfer function (ATF)",
            "From the input to each bounded output, without the controls.",
            atf,
            y_label="Gain (dB)",
            y_span=350,
            y_top=float(decibels(system.eta2)) + 150,
        ),
        study.spectrum(
            "stf_ntf",
            "Signal and noise transfer functions (STF, NTF)",
            "The STF leads from the input to the estimate, and each H from a bounded output to the estimate.",
            filters,
            y_label="Gain (dB)",
            y_span=depth,
        ),
    ]
    text = ""
    if study.settings.flat:
        facts.insert(0, Fact("flat_eta", "η of the flat filter", float(np.sqrt(system.eta2))))
        text = "The flat filter has a smaller η than the converter's, and a low-pass that the STF and NTF include."
    return ReportSection("Transfer functions", text, facts=facts, figures=figures)


def impulse_section(study: Study) -> ReportSection:
    """The estimate's response to each control, on a linear and on a logarithmic axis."""
    reference = study.tone_test.reference
    taps = reference.level_response[:, study.tone_test.channel]
    lags = np.arange(-reference.reach, reference.reach + 1)
    peaks = np.abs(taps).max(axis=0)
    shapes = taps / np.where(peaks > 0, peaks, 1)
    names = study.system.quantisers.names

    def extent(values: Floats, floor: float) -> tuple[np.ndarray, int]:
        """The rows that rise above `floor`, and the stride that makes them few enough to draw."""
        reach = np.abs(lags[np.abs(values).max(axis=1) > floor]).max(initial=1)
        return np.flatnonzero(np.abs(lags) <= reach), int(2 * reach // _MOST_TAPS_SHOWN + 1)

    # A linear axis shows nothing below 1%, and the logarithmic one spans 200 dB.
    rows, stride = extent(shapes, 0.01)
    linear = {
        name: Series(lags[rows][::stride], shape[rows][::stride]) for name, shape in zip(names, shapes.T, strict=True)
    }
    rows, stride = extent(taps, 1e-10 * peaks.max())
    largest = np.maximum.reduceat(taps[rows] ** 2, np.arange(0, len(rows), stride))
    decay = {name: Series(lags[rows][::stride], decibels(power)) for name, power in zip(names, largest.T, strict=True)}
    x_label = "Lag (samples; negative is look-ahead)"
    figures = [
        Figure(
            "impulse",
            "Impulse response of each control",
            "The weight of each control sample in the estimate, scaled to its own largest tap.",
            x_label,
            "Tap (share of the largest)",
            linear,
        ),
        Figure(
            "impulse_decay",
            "Decay of the responses",
            "The same taps at their true size. A core can drop those that lie below the converter's noise.",
            x_label,
            "Size of the tap (dB)",
            decay,
            y_span=200,
        ),
    ]
    columns = [Column("control", "Control"), Column("largest_tap", "Largest tap"), Column("l1_norm", "Sum of |taps|")]
    table = ReportTable(
        "taps", "Size of the responses", columns, list(zip(names, peaks, np.abs(taps).sum(axis=0), strict=True))
    )
    return ReportSection("Impulse responses", figures=figures, tables=[table])
