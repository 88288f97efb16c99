"""The section on a recording from a real converter."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cbgen.analysis.density import alias
from cbgen.analysis.input_tones import NoTone
from cbgen.analysis.measured import Measured
from cbgen.analysis.metrics import MIN_SAMPLES, Metrics
from cbgen.analysis.sine_fit import fit_tones
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats, Words
from cbgen.base.errors import CbgenError, warn
from cbgen.base.record import Record, checked_words
from cbgen.checks.capture_check import checked_capture
from cbgen.checks.findings import CheckedCapture
from cbgen.checks.glitches import GlitchFinder
from cbgen.checks.ideal_noise import IdealNoise, ideal_noise
from cbgen.estimator.stream import estimate_words, settling_samples
from cbgen.report.content import Column, Fact, Figure, Mark, ReportSection, ReportTable, Series
from cbgen.report.core_error import core_outputs, output_rate, reference_outputs
from cbgen.report.spectra import estimate_spectrum
from cbgen.report.study import Study

if TYPE_CHECKING:
    from cbgen.core import Core

MOST_SAMPLES = 1 << 22  # The whole estimate and its spectrum must fit in memory.
_ENVELOPE_POINTS = 600  # This is about one for each pixel across the figure.
_DETAIL_PERIODS, _MOST_DETAIL_POINTS = 4, 2000  # These show the waveform's shape, and keep the page small.
_MOST_MARKS = 200  # More marks of one kind of fault would fill the figure.
_RATIOS = {"snr": "SNR", "sndr": "SNDR", "sfdr": "SFDR"}
_ONE_TONE_RATIOS, _TWO_TONE_RATIOS = {"thd": "THD"}, {"imd2": "IMD2", "imd3": "IMD3"}
_HEADLINE = {
    "sndr_db": "SNDR",
    "snr_db": "SNR",
    "sfdr_db": "SFDR",
    "imd3_db": "IMD3",
    "enob": "ENOB",
    "frequency_hz": "tone",
    "level_dbfs": "level",
}
_IDLE_HEADLINE = {"noise_db": "in-band noise", "dc": "DC"}
_NO_TONE_HEADLINE = {"band_level_dbfs": "level", "dc": "DC"}
_NO_TONE = {
    NoTone.NOISE: "No tone stands out in the band",
    NoTone.UNSTEADY: "The input is not a steady sine",
    NoTone.TOO_SLOW: "The record holds too few cycles",
    NoTone.MANY: "The band holds more than two strong lines",
}


def capture_section(study: Study, core: "Core | None", words: Record) -> ReportSection:
    """Check the packed `words`, decode them with `core` or else in floating point, and measure the result."""
    system, channel = study.system, study.tone_test.channel
    low, high = study.settings.band or system.band
    band, section = (low, high), ReportSection("Capture")
    if len(words) > MOST_SAMPLES:
        section.notices.append(
            f"These are the first {MOST_SAMPLES:,} of {len(words):,} samples; cbgen estimate reads all."
        )
    capture = checked_capture(system, words)
    used = checked_words(capture[:MOST_SAMPLES], system.controls)
    records, rate, start = _decoded(study, core, used)
    start += capture.first * system.T
    section.notices += map(study.sentence, replace(capture, name="the capture").messages())
    if len(records[0]) < MIN_SAMPLES:
        raise CbgenError(f"the capture's {len(words):,} samples are too few to measure; record a longer one")
    if core is None and len(words) < 2 * settling_samples(study.tone_test.reference):
        section.notices.append("The capture is short for this filter, so its borders may add to the noise.")
    inputs = [Measured.as_stated(system, record, rate, band, study.settings.tone) for record in records]
    ideal = ideal_noise(
        capture, core.reference if core else study.tone_test.reference, band, inputs, core.word if core else None
    )[channel]
    doubts = inputs[channel].doubts
    for doubt in doubts:
        warn(doubt)
    remarks = [*doubts, None if ideal.level and not ideal.remark else f"the ideal converter: {ideal}", ideal.advice]
    section.notices += [study.sentence(remark) for remark in remarks if remark]
    record, metrics = records[channel], inputs[channel].tone
    section.facts = [
        Fact("capture_samples", "Samples", len(words)),
        Fact("capture_decoder", "Decoded by", "the floating-point reference" if core is None else "the bit-true core"),
        Fact("capture_glitch_count", "Glitches", len(capture.glitches)),
        *_facts(study, inputs[channel], band, ideal),
    ]
    if metrics is None:
        section.notices.append(f"{_NO_TONE[inputs[channel].no_tone]}, so there is no SNR, SNDR, SFDR, THD or ENOB.")
    elif len(metrics.tones) == 1:
        section.text = (
            "SNR leaves out DC and the harmonics up to the ninth, which THD holds where they lie in the band. "
            "ENOB is at the tone's own amplitude."
        )
    else:
        section.text = (
            "SNR and SNDR are of both tones together, and SNR leaves out DC, the harmonics and the intermodulation "
            "products. SFDR, IMD2 and IMD3 refer to the stronger tone. ENOB is at the input's own level."
        )
    spectra = {"estimate": record}
    if core is not None:  # A core's own rounding can hide the converter's floor.
        spectra["floating-point reference"] = exact = reference_outputs(core, used, channel)[: len(record)]
        if inputs[channel].noise_is_known:
            noise = float(decibels(_noise_beside(metrics, study, exact, rate, band)))
            section.facts.append(Fact("capture_reference_noise_db", "In-band noise of the reference", noise, "dB"))
    section.figures = [
        estimate_spectrum(study, "Spectrum", spectra, rate, band, metrics),
        _detail(study, record, rate, start, metrics),
        _envelope(study, record, rate, start, metrics, capture),
        *_glitch_figures(study, capture),
    ]
    if system.inputs > 1:
        section.tables.append(_input_table(study, inputs))
    return section


def capture_headline(section: ReportSection) -> list[Fact]:
    """The section's figures that also head the page: the tones', or without any the noise or the level, and DC."""
    facts = {fact.key.removeprefix("capture_"): fact for fact in section.facts}
    keys = _HEADLINE if "sndr_db" in facts else _IDLE_HEADLINE if "noise_db" in facts else _NO_TONE_HEADLINE
    return [replace(facts[key], label=f"Capture's {label}") for key, label in keys.items() if key in facts]


def _noise_beside(
    metrics: Metrics | None, study: Study, record: Floats, rate: float, band: tuple[float, float]
) -> float:
    """The noise in the `band` of another `record` of the input whose tones `metrics` has."""
    if metrics:
        return fit_tones(record, rate, band, [tone.frequency / rate for tone in metrics.tones]).noise
    return Measured.of(study.system, record, rate, band).noise_power


def _decoded(study: Study, core: "Core | None", words: Words) -> tuple[list[Floats], float, float]:
    """Each input's estimate without the borders, its rate, and the time of its first value."""
    system = study.system
    if core is not None:
        records = [core_outputs(core, words, channel) for channel in range(system.inputs)]
        return records, output_rate(core), core.first_sample * system.T
    border = min(settling_samples(study.tone_test.reference), len(words) // 4)
    return (
        list(estimate_words(study.tone_test.reference, words)[border : len(words) - border].T),
        system.fs,
        border * system.T,
    )


def _facts(study: Study, measured: Measured, band: tuple[float, float], ideal: IdealNoise) -> list[Fact]:
    figures = measured.as_dict()
    facts = [
        Fact("capture_band", "Band", study.band_text(band)),
        Fact("capture_dc", "DC", measured.dc),
        Fact("capture_band_level_dbfs", "Level of all in the band", figures["level_dbfs"], "dBFS"),
    ]
    if measured.noise_is_known:
        facts.append(Fact("capture_noise_db", "In-band noise", float(decibels(measured.noise_power)), "dB"))
    facts.append(Fact("capture_ideal_noise_db", "In-band noise of the ideal converter", ideal.level, "dB"))
    if not (metrics := measured.tone):
        return facts
    stronger, *weaker = sorted(measured.tones, key=lambda tone: -tone.power)
    facts += [
        Fact("capture_frequency_hz", "Tone", stronger.frequency, study.hertz),
        Fact("capture_amplitude", "Amplitude", stronger.amplitude),
        Fact("capture_level_dbfs", "Level", measured.dbfs(stronger.power), "dBFS"),
    ]
    for tone in weaker:
        facts += [
            Fact("capture_second_frequency_hz", "Second tone", tone.frequency, study.hertz),
            Fact("capture_second_amplitude", "Amplitude of the second tone", tone.amplitude),
            Fact("capture_second_level_dbfs", "Level of the second tone", measured.dbfs(tone.power), "dBFS"),
        ]
    facts += [Fact(f"capture_{key}_db", label, figures[key], "dB") for key, label in _RATIOS.items()]
    if weaker:
        known = {key: label for key, label in _TWO_TONE_RATIOS.items() if figures[key] is not None}
        facts += [Fact(f"capture_{key}_db", label, figures[key], "dBc") for key, label in known.items()]
    else:
        facts.append(Fact("capture_thd_db", "THD", metrics.thd, "dB"))
    return [
        *facts,
        Fact("capture_snr_uncertainty_db", "Uncertainty of the SNR, ±", metrics.snr_uncertainty, "dB"),
        Fact("capture_enob", "ENOB", metrics.enob, "bits"),
        Fact("capture_enob_full_scale", "ENOB referred to full scale", figures["enob_full_scale"], "bits"),
    ]


def _input_table(study: Study, inputs: list[Measured]) -> ReportTable:
    """A row of figures for each input, with the stronger of two tones. A figure without meaning is left empty."""
    ratios = _RATIOS | _ONE_TONE_RATIOS
    if any(len(measured.tones) > 1 for measured in inputs):
        ratios |= _TWO_TONE_RATIOS
    columns = [
        Column("input", "Input"),
        Column("frequency_hz", "Tone", study.hertz),
        Column("amplitude", "Amplitude"),
        *(Column(f"{key}_db", label, "dBc" if key in _TWO_TONE_RATIOS else "dB") for key, label in ratios.items()),
        Column("enob", "ENOB", "bits"),
        Column("band_level_dbfs", "Level", "dBFS"),
    ]
    rows = []
    for index, measured in enumerate(inputs, 1):
        tone, figures = [getattr(measured.tone, name, None) for name in ("frequency", "amplitude")], measured.as_dict()
        rows.append([index, *tone, *(figures[name] for name in (*ratios, "enob", "level_dbfs"))])
    return ReportTable("capture_inputs", "Each input", columns, rows, wide=True)


def _detail(study: Study, record: Floats, rate: float, start: float, metrics: Metrics | None) -> Figure:
    """The figure of the first few periods of `record`, which is at `rate` Hz and begins at the time `start`."""
    frequency = alias(metrics.frequency, rate) if metrics else study.system.band[1] / 10
    count = min(max(int(_DETAIL_PERIODS * rate / frequency), 32), len(record))
    rows = np.arange(0, count, count // _MOST_DETAIL_POINTS + 1)
    series = Series(start + rows / rate, record[rows], "line" if count > 100 else "joined dots")
    return _waveform(study, "capture_waveform", "Waveform", "The start of the estimate.", {"estimate": series})


def _envelope(
    study: Study, record: Floats, rate: float, start: float, metrics: Metrics | None, capture: CheckedCapture
) -> Figure:
    """The figure of the whole `record`'s extremes, with the capture's faults marked."""
    # A stretch shorter than the tone's period would draw a beat that is not in the record.
    period = min(int(rate / alias(metrics.frequency, rate)) + 1, len(record) // 8) if metrics else 0
    rows = np.arange(0, len(record), max(len(record) // _ENVELOPE_POINTS, period, 4))
    extremes = {"highest": np.maximum, "lowest": np.minimum}
    series = {
        name: Series(start + rows[:-1] / rate, pick.reduceat(record, rows)[:-1]) for name, pick in extremes.items()
    }
    caption = "The extremes of the estimate in short stretches."
    return _waveform(study, "capture_envelope", "The whole record", caption, series, _faults(capture))


def _glitch_figures(study: Study, capture: CheckedCapture) -> list[Figure]:
    """The figure of the prediction error, or none if the capture is too short.

    A glitch hardly shows in the estimate itself, only in what cannot be predicted of it.
    """
    system = study.system
    samples, sizes = GlitchFinder(study.tone_test.reference.estimator).prediction_errors(capture, _ENVELOPE_POINTS)
    if len(samples) < 2:
        return []
    series = {"largest in each stretch": Series((capture.first + samples) * system.T, sizes)}
    caption = "What the estimate's own past does not predict of it. A lost, repeated or wrong sample is a spike."
    figure = _waveform(study, "capture_glitches", "Glitches", caption, series, _faults(capture, len(capture)))
    return [replace(figure, y_label="Prediction error (standard deviations)", log_y=True)]


def _faults(capture: CheckedCapture, end: int = MOST_SAMPLES) -> dict[str, Floats]:
    """The times to mark before sample `end`, by their labels: each glitch, and both ends of the other faults."""
    places = {
        "glitch": capture.glitches,
        "overload": [at for span in capture.overloads for at in (span.start, span.stop - 1)],
        "stuck control": [at for stuck in capture.stuck for at in (stuck.samples.start, stuck.samples.stop - 1)],
    }
    shown = {label: np.array([at for at in found if at < end][:_MOST_MARKS]) for label, found in places.items()}
    return {label: (capture.first + found) * capture.system.T for label, found in shown.items() if len(found)}


def _waveform(
    study: Study, key: str, title: str, caption: str, series: dict[str, Series], times: dict[str, Floats] | None = None
) -> Figure:
    """A figure against time. `series` and the `times` to mark are in seconds; the axis gets a unit that suits."""
    end = max(curve.x[-1] for curve in series.values())
    unit, size = next((unit for unit in (("s", 1.0), ("ms", 1e-3)) if end >= unit[1]), ("µs", 1e-6))
    scaled = {name: Series(curve.x / size, curve.y, curve.style) for name, curve in series.items()}
    marks = [Mark(label, "x", (places / size).tolist()) for label, places in (times or {}).items()]
    x_label = f"Time ({'samples' if study.system.fs == 1 else unit})"
    return Figure(key, title, caption, x_label, "Estimate (units of u)", scaled, marks)
