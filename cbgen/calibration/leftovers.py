"""Finding a signal that was left on the input of a converter that should be idle."""

from collections.abc import Sequence

import numpy as np

from cbgen.analog.system import System
from cbgen.analysis.metrics import Metrics, band_power, measure_line
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Option
from cbgen.base.spectrum import power_spectrum, remove_tone

# These thresholds are choices, which only the tests have tried.
# The fit leaves something that matters only if it leaves so many times the ideal converter's noise.
_EXCESS = 10
# These are shares of the reference control's power in the band. Circuit noise stays below the first, so more gets a
# warning. With more than the second, the reference control is hardly cancelled, and the capture is refused.
_LOUD, _DROWNING = 0.003, 0.1
_ROUNDING = 1e-14  # The estimate's own arithmetic leaves this share of that power.
# Circuit noise is white. So of 16 parts of the band, none has five times the power of the median part.
_PARTS, _PEAKED = 16, 5


def strongest_line(estimate: Floats, system: System) -> Metrics | None:
    """The strongest tone in any column of `estimate`. It may lie beside the band, where the estimator still passes."""
    low, high = system.band
    searched = max(2 * low - high, 0), min(2 * high - low, system.fs / 2)
    lines = filter(None, (measure_line(row, system.fs, searched) for row in estimate.T))
    return max(lines, key=lambda line: line.amplitude, default=None)


def without_line(estimate: Floats, line: Metrics | None, system: System) -> Floats:
    """One input's `estimate` less the tone `line` and its DC, or as it is if there is no line."""
    return estimate if line is None else remove_tone(estimate - line.dc, line.frequency * system.T)[1]


def notice_signal(
    estimates: Sequence[Floats], system: System, channel: int, reference_power: float, ideal_db: float | None
) -> None:
    """Warn of a signal on input `channel`, and refuse one that drowns the reference control.

    `estimates` are the fitted system's, one for each stretch of the capture. `reference_power` is the reference
    control's power in the band, and `ideal_db` is the ideal converter's noise there, if that is known.
    """
    where = f"input {channel + 1}" if system.inputs > 1 else "the input"
    lines = [strongest_line(estimate[:, None], system) for estimate in estimates]
    rests = [without_line(estimate, line, system) for estimate, line in zip(estimates, lines, strict=True)]
    powers = [band_power(rest, system.fs, system.band)[1] for rest in rests]
    power, rest = max(powers), rests[int(np.argmax(powers))]
    level = f"{10 * np.log10(power + 1e-300):.1f} dB"
    excess = ideal_db is None or power > _EXCESS * 10 ** (ideal_db / 10)
    if excess and power > _DROWNING * reference_power:
        raise CbgenError(
            f"the capture is not idle, or not of this system: the fit leaves {level} in the band, where the reference "
            f"has {10 * np.log10(reference_power):.1f} dB; remove any signal from {where}, "
            "and check the system and the order of the bits"
        )
    if power < _ROUNDING * reference_power:
        power, excess = _ROUNDING * reference_power, False
    line = max(filter(None, lines), key=lambda line: line.amplitude, default=None)
    # A line that is weaker than the rest of the noise may be one of the converter's own idle tones.
    if line and line.amplitude**2 / 2 > power:
        warn(
            f"a signal is left on {where}: a tone at {line.frequency:.6g} Hz, with amplitude {line.amplitude:.2g}; "
            "the fit and its figures leave it out, but remove it, or give ",
            Option("tone_hz"),
        )
    if excess and (power > _LOUD * reference_power or (ideal_db is not None and _is_peaked(rest, system))):
        warn(
            f"a signal, or much noise, is left on {where}: {level} in the band after the fit, "
            "which is the less sure for it; remove it and record again"
        )


def _is_peaked(estimate: Floats, system: System) -> bool:
    """Whether some part of the band has far more power than white noise would give it."""
    frequencies, power = power_spectrum(estimate - estimate.mean())
    parts = np.histogram(frequencies[2:] * system.fs, _PARTS, system.band, weights=power[2:])[0]
    return bool(parts.max() > _PEAKED * np.median(parts))
