"""The sections on the ideal converter in simulation: spectra, states, SNR against amplitude and look-ahead."""

from dataclasses import replace

import numpy as np

from cbgen.analog.simulation import simulate
from cbgen.analysis.density import Density
from cbgen.analysis.noise import band_grid, band_integral, formula_snr, white_noise_density
from cbgen.analysis.sweeps import shortest_lookahead, sweep_amplitude, sweep_lookahead
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats
from cbgen.report.content import Fact, Figure, Mark, ReportSection, Series
from cbgen.report.spectra import dbfs_spectrum, down_to
from cbgen.report.study import Study

# The sweep's levels are relative to full scale, and lie closest where the SNR collapses.
_LEVELS_DB = np.array([-100, -80, -60, -50, -40, -30, -20, -15, -10, -6, -3, -2, -1, 0, 0.5, 1, 1.5, 2, 3, 4.5, 6, 10])
# α is fitted above the idle loop's limit cycles and below overload, where the SNR follows Section IV-G, (52).
_FIT_RANGE_DB = (-40, -3)
_LOOKAHEAD_LOSS_DB = 0.5  # A core may lose this much by default.


def spectra_section(study: Study) -> ReportSection:
    """The estimate's spectra for the test sine and for no input, under the white-noise prediction."""
    tone_test, grid = study.tone_test, study.grid()
    white = _white_noise(study, grid)
    sine_noise, idle_noise = tone_test.powers(study.sine.estimate)[1], tone_test.noise_power(study.idle.estimate)
    predicted = _white_noise_power(study)
    predictions = {
        "white noise, α = 1": Density(grid, white),
        "white noise, fitted α": Density(grid, white * sine_noise / predicted),
    }
    sine = dbfs_spectrum(
        study,
        "spectrum_sine",
        "Estimate of a sine",
        f"For {study.stimulus}.",
        {"simulated": tone_test.density(study.sine.estimate, with_tone=True)},
        tone=tone_test.tone,
        predictions=predictions,
    )
    idle = dbfs_spectrum(
        study,
        "spectrum_idle",
        "Estimate with zero input",
        "Lines are limit cycles. Without an input, a loop can repeat itself and leave nothing else.",
        {"simulated": tone_test.density(study.idle.estimate, with_tone=False)},
        predictions=predictions,
    )
    # 110 dB below the peak of the noise shows its slope in the band.
    figures = [down_to(sine, sine.series["white noise, α = 1"].y.max() - 110), replace(idle, y_span=120)]
    facts = [
        Fact("sine_noise_db", "In-band noise with the sine", float(decibels(sine_noise)), "dB"),
        Fact("idle_noise_db", "In-band noise with zero input", float(decibels(idle_noise)), "dB"),
        Fact("white_noise_db", "White-noise prediction, α = 1", float(decibels(predicted)), "dB"),
        Fact("white_noise_alpha", "α that fits it to the sine's noise", sine_noise / predicted),
    ]
    noise = "quantisation errors within half a step" if study.system.discrete else "outputs within the states' bound"
    text = (
        f"The white-noise prediction passes {noise}, uniform and white, through the NTF; "
        "α scales their power. SNR counts DC and harmonics as noise."
    )
    return ReportSection("Spectra", text, facts, figures)


def loop_section(study: Study) -> ReportSection:
    """The spectra of the controls, and the peaks of the states or, if they run away, their growth."""
    system, quantisers, bound = study.system, study.system.quantisers, study.settings.bound
    stages = np.arange(1, system.states + 1)
    runs = {"sine": study.sine, "zero input": study.idle}
    controls = {
        name: study.tone_test.density(levels / top, with_tone=True)
        for name, levels, top in zip(
            quantisers.names, quantisers.each_levels(study.sine.words), quantisers.tops, strict=True
        )
    }
    peaks = Figure(
        "state_peaks",
        "Peaks of the states",
        "The largest magnitude of each state at a clock tick.",
        "State (number)",
        "Peak (units of the state)",
        {name: Series(stages, run.simulation.peaks, "bars") for name, run in runs.items()},
        _bound_marks(study),
    )
    spectra = dbfs_spectrum(
        study, "control_spectra", "Spectra of the controls", "With the test sine.", controls, points=400, full_scale=1
    )
    facts = [] if system.discrete else [Fact("state_bound", "Bound on the states", bound)]
    facts.append(Fact("state_peak", "Largest state with the sine", float(study.sine.simulation.peaks.max())))
    figures = [replace(spectra, y_span=150), peaks if study.holds else _growth(study)]
    return ReportSection("Controls and states", facts=facts, figures=figures)


def _bound_marks(study: Study) -> list[Mark]:
    """The line at the states' bound. A modulator has none, as it bounds its quantisation errors instead."""
    return [] if study.system.discrete else [Mark("bound", "y", [study.settings.bound])]


def _growth(study: Study) -> Figure:
    """The figure of each state's largest magnitude against time, for a loop that runs away."""
    run = simulate(study.system, study.tone_test.samples, study.tone_test.sine(study.amplitude), keep_states=True)
    assert run.states is not None
    ticks = np.unique(np.geomspace(1, len(run.states) - 1, 300).astype(int))
    peaks = np.maximum.accumulate(np.abs(run.states), axis=0)[ticks]
    return Figure(
        "state_growth",
        "Growth of the states",
        "The largest magnitude of each state so far. The first to leave its bound needs a stronger or faster control.",
        "Time (samples)",
        "Peak (units of the state)",
        {f"x{state + 1}": Series(ticks, peak) for state, peak in enumerate(peaks.T)},
        _bound_marks(study),
        log_x=True,
        log_y=True,
        y_top=1e6 * study.settings.bound,
    )


def amplitude_section(study: Study) -> ReportSection:
    """The SNR and the largest state against the sine's amplitude, with the paper's prediction and its fitted α."""
    system, tone_test, bound = study.system, study.tone_test, study.settings.bound
    # The sweep goes down to where the SNR would be 0 dB, and at least over the range of the fit.
    relative = _LEVELS_DB[_LEVELS_DB > -max(study.snr if study.holds else 0, 45)]
    amplitudes = (study.full_scale or study.amplitude) * 10 ** (relative / 20)
    levels, sweep = decibels(amplitudes**2), sweep_amplitude(tone_test, amplitudes)
    series = {"simulated": Series(levels, sweep.snr, "joined dots")}
    best = int(np.argmax(sweep.snr))
    facts = [
        Fact("peak_snr_db", "Peak SNR", float(sweep.snr[best]), "dB"),
        Fact("peak_snr_amplitude", "Amplitude at the peak", float(amplitudes[best])),
    ]
    # `at_one` is the predicted SNR for an amplitude of 1, so adding a level gives the prediction there.
    if (at_one := formula_snr(system, 1.0, bound)) is None:
        caption = "The paper's closed form needs a chain with gain throughout the band, so this integrates the NTF."
        name, at_one = "white noise", float(decibels(tone_test.gain / 2 / _white_noise_power(study)))
    else:
        caption = "The formula takes 1/G for the NTF, which overstates the noise near the band edge; α absorbs that."
        name = "formula"
        facts.append(
            Fact(
                "formula_snr_db",
                "The paper's formula at the test sine, α = 1",
                formula_snr(system, study.amplitude, bound),
                "dB",
            )
        )
    series[f"{name}, α = 1"] = Series(levels, at_one + levels, "dashed")
    if study.full_scale is not None:
        fitted = (relative >= _FIT_RANGE_DB[0]) & (relative <= _FIT_RANGE_DB[1])
        shortfall = float(np.median((at_one + levels - sweep.snr)[fitted]))
        series[f"{name}, fitted α"] = Series(levels, at_one + levels - shortfall, "dashed")
        facts.append(Fact("alpha", f"Fitted α ({name})", 10 ** (shortfall / 10)))
    marks = [Mark("full scale", "x", [float(decibels(study.full_scale**2))])] if study.full_scale else []
    x_label = "Amplitude of the sine (dB re 1)"
    figures = [
        Figure("snr_amplitude", "SNR against amplitude", caption, x_label, "SNR (dB)", series, marks),
        Figure(
            "peak_amplitude",
            "Largest state against amplitude",
            "The SNR collapses where the controls lose hold of the states.",
            x_label,
            "Peak (units of the state)",
            {"largest state": Series(levels, sweep.peak, "joined dots")},
            marks + _bound_marks(study),
            log_y=True,
            y_top=30 * max(bound, sweep.peak.min()) if study.holds else 1e30,
        ),
    ]
    return ReportSection("Dynamic range", facts=facts, figures=figures)


def lookahead_section(study: Study, core_lookahead: int | None) -> ReportSection:
    """The SNR against the look-ahead, with a mark at `core_lookahead` if the report is of a core."""
    tone_test = study.tone_test
    run = tone_test.run(tone_test.sine(study.amplitude))
    lookaheads, snr = sweep_lookahead(tone_test, run)
    unlimited = tone_test.snr(run.estimate)
    enough = shortest_lookahead(lookaheads, snr, unlimited - _LOOKAHEAD_LOSS_DB)
    marks = [Mark("unlimited", "y", [unlimited])]
    if core_lookahead is not None:
        marks.append(Mark("this core", "x", [core_lookahead]))
    figure = Figure(
        "snr_lookahead",
        "SNR against look-ahead",
        "In floating point at the full rate, with the response cut off abruptly. A core's fitted taps can do better.",
        "Look-ahead (samples)",
        "SNR (dB)",
        {"simulated": Series(lookaheads, snr, "joined dots")},
        marks,
    )
    label = f"Look-ahead that loses under {_LOOKAHEAD_LOSS_DB} dB"
    facts = [] if enough is None else study.duration("lookahead", label, enough)
    text = "The estimate at an instant depends on later controls too. Waiting for more of them costs latency and logic."
    return ReportSection("Look-ahead", text, facts, [figure])


def _white_noise(study: Study, frequencies: Floats) -> Floats:
    """The white-noise prediction of the conversion noise's density, with α = 1."""
    density = white_noise_density(study.filtered_system, frequencies, study.settings.bound, study.tone_test.channel)
    return density * study.fir_power(frequencies)


def _white_noise_power(study: Study) -> float:
    return float(band_integral(study.system, _white_noise(study, band_grid(study.system))))
