"""The table, the figures of merit and the plot of a sweep of captures, for `cbgen sweep` and for the report."""

from collections.abc import Sequence

import numpy as np

from cbgen.analysis.metrics import enob
from cbgen.base.units import quantity
from cbgen.bench.sweep import Point, Sweep
from cbgen.report.content import Column, Fact, Figure, ReportTable, Series
from cbgen.sizing.clocking import frequency_unit

_RATIOS = {"snr": "SNR", "sndr": "SNDR", "sfdr": "SFDR"}


def sweep_table(sweep: Sweep) -> ReportTable:
    """A row for each point, along the sweep's axis."""
    columns = [
        Column("file", "Capture"),
        Column("input_dbfs", "Input", "dBFS"),
        Column("frequency", "Tone", frequency_unit(sweep.decoder.system)),
        *(Column(key, label, "dB") for key, label in _RATIOS.items()),
        Column("enob", "ENOB", "bits"),
        Column("noise_dbfs", "Noise", "dBFS"),
        Column("flaw", "Flaw"),
    ]
    rows = []
    for point in sweep.ordered:
        figures = point.measured.as_dict()
        measured = [figures[key] for key in (*_RATIOS, "enob", "noise_dbfs")]
        rows.append([point.name, point.level, point.frequency, *measured, point.flaw or ""])
    return ReportTable("sweep", "The captures", columns, rows, wide=True)


def sweep_facts(sweep: Sweep, power: float | None = None) -> list[Fact]:
    """The dynamic range, the peaks and, for a converter that draws `power` watts, the figures of merit."""
    facts = [Fact("sweep_by", "Swept", sweep.by)]
    if span := sweep.dynamic_range:
        end = "the peak SNR" if span.top_is_measured else "full scale"
        ends = f"SNR 0 dB at {span.bottom:.1f} dBFS, to {end} at {round(span.top, 1) + 0.0:.1f} dBFS"
        facts += [
            Fact("sweep_dynamic_range_db", "Dynamic range", span.decibels, "dB"),
            Fact("sweep_ends", "Its ends", ends),
        ]
    facts += [Fact(f"sweep_peak_{key}_db", f"Peak {label}", sweep.peak(key), "dB") for key, label in _RATIOS.items()]
    sndr = sweep.peak("sndr")
    facts.append(Fact("sweep_peak_enob", "Peak ENOB", sndr and enob(sndr), "bits"))
    if power is not None:
        merit = sweep.figures_of_merit(power)
        walden = merit["walden_fom"]
        facts += [
            Fact("sweep_schreier_fom_db", "Schreier FoM, by DR", merit["schreier_fom"], "dB"),
            Fact("sweep_schreier_fom_sndr_db", "Schreier FoM, by SNDR", merit["schreier_fom_sndr"], "dB"),
            Fact("sweep_walden_fom_fj", "Walden FoM", walden and walden * 1e15, "fJ/step"),
        ]
    return facts


def _series(sweep: Sweep) -> dict[str, Series]:
    """A curve through the sound points for each ratio, and a cross at the SNDR of each point with a flaw."""

    def through(points: Sequence[Point], ratio: str) -> tuple[np.ndarray, np.ndarray]:
        return np.array([sweep.place(point) for point in points], float), np.array(
            [point.ratio(ratio) for point in points]
        )

    curves = {label: Series(*through(sweep.sound, ratio), "joined dots") for ratio, label in _RATIOS.items()}
    flawed = [
        point for point in sweep.ordered if point.flaw and point.measured.tones and sweep.place(point) is not None
    ]
    for flaw in dict.fromkeys(point.flaw for point in flawed):
        curves[f"SNDR, {flaw}"] = Series(*through([point for point in flawed if point.flaw == flaw], "sndr"), "crosses")
    return curves


def sweep_figure(sweep: Sweep, log_frequency: bool) -> Figure:
    """SNR, SNDR and SFDR along the sweep's axis, with the line that gives the dynamic range."""
    series = _series(sweep)
    peaks = [f"peak {label} {quantity(sweep.peak(key), 'dB')}" for key, label in _RATIOS.items()]
    if span := sweep.dynamic_range:
        line = Series(np.array([span.bottom, span.top]), np.array([0, span.decibels]), "dashed")
        series[f"DR {span.decibels:.1f} dB"] = line
    by_level = sweep.by == "amplitude"
    x_label = "Input level (dBFS)" if by_level else f"Input frequency ({frequency_unit(sweep.decoder.system)})"
    title = f"Measured against the input's {'level' if by_level else 'frequency'}"
    caption = "P" + ", ".join(peaks)[1:] + "."
    return Figure("sweep", title, caption, x_label, "Ratio (dB)", series, log_x=log_frequency and not by_level)
