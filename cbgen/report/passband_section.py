"""The section on the gain over the band."""

from dataclasses import replace

import numpy as np

from cbgen.base.messages import Message, Option
from cbgen.blueprint import Blueprint
from cbgen.estimator.passband import gains_db, passband
from cbgen.report.content import Fact, ReportSection, Series
from cbgen.report.study import Study

_POINTS = 600
# The axis reaches this many times the droop, and at least so many dB, below the highest gain.
_DROOPS_SHOWN, _LEAST_SHOWN_DB = 2, 0.2


def passband_section(study: Study, core: Blueprint | None = None) -> ReportSection:
    """The gain of `core`, or without one that of the floating-point estimator."""
    reference, added = (core.reference, core.added_gain) if core else (study.tone_test.reference, None)
    system, found = study.system, passband(reference, added)
    facts = [
        Fact("flat", "Equalised", reference.flat),
        Fact("top_gain_db", "Highest gain in the band", found.top_gain, "dB"),
        Fact("least_gain_db", "Least gain in the band", found.least_gain, "dB"),
        Fact("ripple_db", "Ripple", found.ripple, "dB"),
    ]
    for key, level, (lower, upper) in (("tenth_db", "-0.1", found.tenth_db), ("three_db", "-3", found.three_db)):
        if not study.low_pass:
            facts.append(Fact(f"{key}_low_hz", f"Lower {level} dB frequency", lower, study.hertz))
        label = f"{'' if study.low_pass else 'Upper '}{level} dB frequency"
        facts.append(Fact(f"{key}_high_hz", label, upper, study.hertz))
    low, high = system.band
    beyond = (high - low) / 4
    edges = np.linspace(max(low - beyond, 0), min(high + beyond, system.fs / 2), _POINTS + 1)
    grid = (edges[1:] + edges[:-1]) / 2  # off the centre, where a pole may lie
    gains = gains_db(reference, grid, added)
    series = {f"input {index + 1}": Series(grid, gain) for index, gain in enumerate(gains.T)}
    depth = max(_DROOPS_SHOWN * (found.top_gain - found.least_gain), _LEAST_SHOWN_DB)
    caption = f"From each input to its own estimate, {'as the core computes it' if core else 'in floating point'}."
    figure = study.spectrum("passband", "Gain over the band", caption, series, y_label="Gain (dB)", y_span=depth)
    text = "Ripple is the deepest dip that the gain rises from again. The corners count from the highest gain."
    if system.inputs > 1:
        text += " The figures are for the input with the most droop."
    if not reference.flat:
        text += " " + study.spell(Message(Option("flat", True), " equalises the gain, at a cost in SNR."))
    return ReportSection("Passband", text, facts, [replace(figure, log_x=False)])
