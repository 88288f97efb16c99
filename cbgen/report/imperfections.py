"""The sections on real components: thermal noise and mismatch, each as analysis (Section VI) beside simulation."""

from dataclasses import replace

import numpy as np

from cbgen.analog.mismatch import with_mismatch
from cbgen.analysis.density import Density
from cbgen.analysis.noise import (
    band_grid,
    band_integral,
    mismatch_densities,
    mismatch_gain,
    thermal_density,
    thermal_floors,
)
from cbgen.analysis.sweeps import monte_carlo
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats
from cbgen.report.content import Column, Fact, Figure, Mark, ReportSection, ReportTable, Series
from cbgen.report.study import Study

# Mismatch is simulated at this share of the test sine's amplitude. At full scale, a unit whose control is a little weak
# would show overload and not mismatch.
_BACK_OFF = 0.7


def thermal_section(study: Study) -> ReportSection:
    """The thermal noise that Section VI-A predicts, each stage's share of it, and a simulation with that noise."""
    system, tone_test, span = study.system, study.long_tone_test, study.near_band
    noise, grid = study.settings.stage_noise(system), study.grid(span)

    def analysed(frequencies: Floats) -> Floats:
        densities = thermal_density(study.filtered_system, frequencies, noise, tone_test.channel)
        return densities * study.fir_power(frequencies)[:, None]

    stages = band_integral(system, analysed(band_grid(system)))
    run = tone_test.run(tone_test.sine(study.amplitude), noise=noise, seed=study.settings.seed)
    quiet, noisy = (tone_test.noise_density(estimate) for estimate in (study.sine.estimate, run.estimate))
    floors = thermal_floors(study.filtered_system, noise, quiet, noisy, tone_test.channel)
    signal, conversion = tone_test.powers(study.sine.estimate)
    facts = [
        Fact("thermal_noise_db", "In-band thermal noise, analysis", float(decibels(stages.sum())), "dB"),
        Fact("thermal_floor_db", "Noise floor, analysis", floors and floors[0], "dB/Hz"),
        Fact("thermal_floor_simulated_db", "Noise floor, simulation", floors and floors[1], "dB/Hz"),
        Fact("thermal_snr_db", "SNR, analysis", float(decibels(signal / (conversion + stages.sum()))), "dB"),
        Fact("thermal_snr_simulated_db", "SNR, simulation", tone_test.snr(run.estimate), "dB"),
    ]
    text = "White noise enters at the input of each stage."
    if resistors := study.settings.resistors:
        facts[:0] = [
            Fact("resistance_ohm", "Resistance", resistors[0], "Ω"),
            Fact("temperature_k", "Temperature", resistors[1], "K"),
        ]
        text += " It comes from two resistors, one for the signal and one for the control, with u in volts."
    if system.fs == 1:
        text += " The clock is 1 Hz here: in-band totals need the real one."
    series = {
        "simulated, no thermal noise": study.curve(quiet, span),
        "simulated": study.curve(noisy, span),
        "analysis": Series(grid, decibels(analysed(grid).sum(axis=1) / study.dbfs_power), "dashed"),
    }
    caption = "The floors are means over the frequencies where thermal noise is 10 dB above the conversion noise."
    if floors is None:
        caption = "The conversion noise hides the thermal noise throughout the band, so no floor can be compared."
    top = max(np.max(curve.y) for curve in series.values())
    # The axis reaches 40 dB below the thermal floor.
    depth = float(np.clip(top - np.median(series["analysis"].y) + 40, 60, 200))
    figure = study.spectrum("thermal", "Thermal noise", f"The test sine is taken out. {caption}", series, y_span=depth)
    columns = [
        Column("stage", "Stage"),
        Column("density", "Noise at its input", "V/√Hz"),
        Column("power_db", "In the band", "dB"),
    ]
    rows = list(zip(range(1, system.states + 1), noise, decibels(stages), strict=True))
    table = ReportTable("thermal_stages", "Share of each stage", columns, rows)
    notices = []
    if run.simulation.ran_away:
        notices.append("The states run away with this much noise, which the analysis does not cover.")
    return ReportSection("Thermal noise", text, facts, [figure], [table], notices)


def mismatch_section(study: Study) -> ReportSection:
    """The noise and gain error that Section VI-B predicts for one unit, its simulation, and the SNR of many units."""
    system, tone_test, settings, span = study.system, study.long_tone_test, study.settings, study.near_band
    amplitude = _BACK_OFF * study.amplitude
    built = with_mismatch(system, settings.tolerance, settings.seed)
    nominal, run = (tone_test.run(tone_test.sine(amplitude), unit) for unit in (system, built))
    (nominal_signal, conversion), (signal, noise) = tone_test.powers(nominal.estimate), tone_test.powers(run.estimate)
    assumed, tone = study.filtered_system, tone_test.tone
    white, measured = (
        replace(added, values=added.values * study.fir_power(added.frequencies))
        for added in mismatch_densities(assumed, built, run.words, (0, span[1]), tone_test.channel, tone)
    )
    gain = mismatch_gain(assumed, built, run.simulation.words, tone_test.sine(amplitude)[0])
    gain *= study.fir_power(np.array([tone]))[0]
    units = monte_carlo(study.tone_test, amplitude, settings.tolerance, settings.runs, settings.seed)

    def total(added: Density) -> float:
        return float(decibels(conversion + added.power(system.band)))

    facts = [
        Fact("tolerance_percent", "Tolerance", 100.0 * settings.tolerance, "%"),
        Fact("mismatch_white_db", "In-band noise, analysis with white controls", total(white), "dB"),
        Fact("mismatch_noise_db", "In-band noise, analysis with their spectra", total(measured), "dB"),
        Fact("mismatch_noise_simulated_db", "In-band noise, simulation", float(decibels(noise)), "dB"),
        Fact("mismatch_gain_db", "Gain error, analysis", float(decibels(gain / tone_test.gain)), "dB"),
        Fact("mismatch_gain_simulated_db", "Gain error, simulation", float(decibels(signal / nominal_signal)), "dB"),
        Fact("monte_carlo_runs", "Monte Carlo units", settings.runs),
        Fact("monte_carlo_ran_away", "Units whose states ran away", units.ran_away),
        Fact("monte_carlo_worst_db", "SNR of the worst unit", float(units.nominal_filter.min()), "dB"),
        Fact("monte_carlo_median_db", "Median SNR", float(np.median(units.nominal_filter)), "dB"),
        Fact("monte_carlo_best_db", "SNR of the best unit", float(units.nominal_filter.max()), "dB"),
        Fact(
            "monte_carlo_matched_db", "Median SNR with each unit's own filter", float(np.median(units.own_filter)), "dB"
        ),
    ]
    series = {
        "simulated, no mismatch": study.curve(tone_test.noise_density(nominal.estimate), span),
        "simulated": study.curve(tone_test.noise_density(run.estimate), span),
        "analysis, controls' spectra": replace(study.curve(measured, span), style="dashed"),
        "analysis, white controls": replace(study.curve(white, span), style="dashed"),
    }
    shares = 100 * np.arange(1, settings.runs + 1) / settings.runs
    figures = [
        study.spectrum(
            "mismatch",
            "Noise of one unit",
            "Without the sine. The analysis is what the controls add; taken as white, they overstate it.",
            series,
            y_span=160,
        ),
        Figure(
            "monte_carlo",
            "SNR over a Monte Carlo run",
            "A unit's own filter is designed for its true values: the most that calibration can win back.",
            "SNR (dB)",
            "Units at or below this SNR (%)",
            {
                "nominal filter": Series(np.sort(units.nominal_filter), shares, "joined dots"),
                "own filter": Series(np.sort(units.own_filter), shares, "joined dots"),
            },
            [Mark("no mismatch", "x", [tone_test.snr(nominal.estimate)])],
        ),
    ]
    entries = " off its diagonal" if system.discrete else ""
    text = (
        f"Each entry of A{entries}, B and Γ is off by its own factor, uniform within the "
        "tolerance, and the filter keeps the nominal values. "
        f"The sine's amplitude is {amplitude:.3g}. The analysis is of the first unit."
    )
    notices = []
    if run.simulation.ran_away:
        notices.append("The states of the first unit run away, which the analysis does not cover.")
    return ReportSection("Mismatch", text, facts, figures, notices=notices)
