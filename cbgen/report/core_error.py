"""The section on what a core adds to the floating-point reference, and the outputs of both to compare."""

from typing import TYPE_CHECKING

import numpy as np

from cbgen.analysis.density import density
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats, Words
from cbgen.estimator.stream import estimate_words
from cbgen.report.content import Column, Fact, Figure, Mark, ReportSection, ReportTable, Series, Value
from cbgen.report.spectra import dbfs_spectrum, down_to
from cbgen.report.study import Study

if TYPE_CHECKING:
    from cbgen.core import Core


def error_section(study: Study, core: "Core") -> ReportSection:
    """The parts of the core's error bound, and its measured error on the test sine if the loop holds that."""
    sources = core.error_sources()
    columns = [
        Column("source", "Source"),
        Column("bound", "Worst case"),
        Column("share_percent", "Share of the bound", "%"),
        Column("noise_db", "In-band power", "dB"),
    ]
    rows: list[list[Value]] = [
        [source.name, source.bound, round(100 * source.bound / core.error_bound, 1), float(decibels(source.noise))]
        for source in sources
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
        Fact(
            "error_predicted_db", "The same, predicted", float(decibels(sum(source.noise for source in sources))), "dB"
        ),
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
    """The core's estimates of one input in each second."""
    return core.system.fs * core.reference.interpolation / core.decimation


def core_outputs(core: "Core", words: Words, channel: int) -> Floats:
    """One input's bit-true estimates in the order of time."""
    return np.ldexp(core.run(words)[:, channel :: core.system.inputs].ravel(), -core.output_frac_bits)


def reference_outputs(core: "Core", words: Words, channel: int) -> Floats:
    """What `core_outputs` approximates, in floating point and clipped where the core saturates.

    The values start at the same sample, and go on to the end of `words`.
    """
    skipped, phase = divmod(core.first_sample, core.decimation)
    values = estimate_words(core.reference, words[phase:])[skipped:, channel :: core.system.inputs].ravel()
    return core.word.clipped(values) if core.word else values
