"""The section on a sweep of captures, which draws their figures over those of the simulated converter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cbgen.analysis.metrics import tone_and_rest
from cbgen.analysis.transfer import decibels
from cbgen.base.messages import Message
from cbgen.base.reproducible import settled
from cbgen.bench.decoding import Decoder
from cbgen.bench.sweep import Source, Sweep, measure_sweep
from cbgen.report.content import Fact, ReportSection, Series
from cbgen.report.study import Study
from cbgen.report.sweep_results import sweep_facts, sweep_figure, sweep_table

if TYPE_CHECKING:
    from cbgen.core import Core

_MOST_SIMULATED = 16  # So many points are enough for a smooth curve.
_HEADLINE = {"sweep_dynamic_range_db": "Measured dynamic range", "sweep_peak_sndr_db": "Measured peak SNDR"}


def measure_for(study: Study, core: "Core | None", captures: Mapping[str, Source]) -> Sweep:
    """Measure the `captures` with `core`, or else in floating point, under the settings of the report."""
    low, high = study.settings.band or study.system.band
    decoder = Decoder(core.reference if core else study.tone_test.reference, core, (low, high), study.settings.tone)
    return measure_sweep(decoder, captures, channel=study.tone_test.channel)


def sweep_section(study: Study, sweep: Sweep) -> ReportSection:
    """The sweep's figures of merit, its plot and its table, with a notice for each of its warnings."""
    figure = sweep_figure(sweep, log_frequency=study.low_pass)
    if simulated := _simulated(study, sweep):
        caption = f"{figure.caption} The simulation has the same sines, ideal components and a floating-point filter."
        figure = replace(figure, series=figure.series | {"simulated SNDR": simulated}, caption=caption)
    text = "A capture with a flaw, such as overload, counts in no peak and stays out of the fit of the dynamic range."
    notices = [study.spell(Message(warning, ".")) for warning in sweep.warnings]
    return ReportSection("Sweep", text, sweep_facts(sweep), [figure], [sweep_table(sweep)], notices)


def sweep_headline(sweep: Sweep) -> list[Fact]:
    """The figures of the sweep that also head the page."""
    return [replace(fact, label=_HEADLINE[fact.key]) for fact in sweep_facts(sweep) if fact.key in _HEADLINE]


def _simulated(study: Study, sweep: Sweep) -> Series | None:
    """The ideal converter's SNDR for the sines of the sweep's points, in the band that they were measured in."""
    points = [point for point in sweep.ordered if len(point.measured.tones) == 1 and point.level is not None]
    if not (points and study.holds):
        return None
    chosen = np.unique(np.linspace(0, len(points) - 1, _MOST_SIMULATED).round().astype(int))
    places, ratios = [], []
    for point in (points[index] for index in chosen):
        assert point.level is not None and point.frequency is not None
        # Rounding keeps the measurement's last bits, which depend on the processor, out of the chaotic loop.
        amplitude = settled(study.dbfs_amplitude * 10 ** (point.level / 20), 3)
        test = replace(study.tone_test, tone=settled(point.frequency, 6))
        run = test.run(test.sine(amplitude))
        signal, noise = tone_and_rest(run.estimate, study.system.fs, sweep.decoder.band, test.tone)
        places.append(sweep.place(point))
        ratios.append(np.nan if run.simulation.ran_away or not noise else float(decibels(signal / noise)))
    return Series(np.array(places, float), np.array(ratios), "dashed")
