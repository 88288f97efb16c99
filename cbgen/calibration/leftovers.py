"""Noticing what is left on the input of a converter that should be idle."""

from collections.abc import Sequence

import numpy as np

from cbgen.analog.system import System
from cbgen.analysis.metrics import Metrics, band_power, measure
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.spectrum import power_spectrum, remove_tone

# Times the ideal converter's noise: with less, nothing is left that matters.
_EXCESS = 10
# Of the reference's power in the band. Circuit noise stays below the first; above the second it is hardly cancelled.
_LOUD, _DROWNING = 0.003, 0.1
_ROUNDING = 1e-14  # of the same: what the estimate's own arithmetic leaves
# Circuit noise is white, so no part of the band has so many times the power of the median one.
_PARTS, _PEAKED = 16, 5


def strongest_line(estimate: Floats, system: System) -> Metrics | None:
    """In any column. It may lie beside the band, where the estimator still passes it."""
    low, high = system.band
    searched = max(2 * low - high, 0), min(2 * high - low, system.fs / 2)
    lines = filter(None, (measure(row, system.fs, searched) for row in estimate.T))
    return max(lines, key=lambda line: line.amplitude, default=None)


def without_line(estimate: Floats, line: Metrics | None, system: System) -> Floats:
    return estimate if line is None else remove_tone(estimate - line.dc, line.frequency * system.T)[1]


def notice_signal(
    estimates: Sequence[Floats], system: System, channel: int, reference_power: float, ideal_db: float | None
) -> None:
    """Warn of a signal in the fitted `estimates` of one input's stretches, and refuse one that drowns the reference."""
    where = f"input {channel + 1}" if system.inputs > 1 else "the input"
    lines = [strongest_line(it[:, None], system) for it in estimates]
    rests = [without_line(it, line, system) for it, line in zip(estimates, lines, strict=True)]
    power, rest = max(((band_power(it, system.fs, system.band)[1], it) for it in rests), key=lambda pair: pair[0])
    level, excess = (
        f"{10 * np.log10(power + 1e-300):.1f} dB",
        ideal_db is None or power > _EXCESS * 10 ** (ideal_db / 10),
    )
    if excess and power > _DROWNING * reference_power:
        raise CbgenError(
            f"the capture is not idle, or not of this system: the fit leaves {level} in the band, where the reference "
            f"has {10 * np.log10(reference_power):.1f} dB; remove any signal from {where}, "
            "and check the system and the order of the bits"
        )
    if power < _ROUNDING * reference_power:
        power, excess = _ROUNDING * reference_power, False
    line = max(filter(None, lines), key=lambda line: line.amplitude, default=None)
    # The converter's own idle tones are a part of its noise.
    if line and line.amplitude**2 / 2 > power:
        warn(
            f"a signal is left on {where}: a tone at {line.frequency:.6g} Hz, with amplitude {line.amplitude:.2g}; "
            "the fit and its figures leave it out, but remove it, or give --tone"
        )
    if excess and (power > _LOUD * reference_power or (ideal_db is not None and _is_peaked(rest, system))):
        warn(
            f"a signal, or much noise, is left on {where}: {level} in the band after the fit, "
            "which is the less sure for it; remove it and record again"
        )


def _is_peaked(estimate: Floats, system: System) -> bool:
    frequencies, power = power_spectrum(estimate - estimate.mean())
    parts = np.histogram(frequencies[2:] * system.fs, _PARTS, system.band, weights=power[2:])[0]
    return bool(parts.max() > _PEAKED * np.median(parts))
