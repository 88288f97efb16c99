"""Whether a capture can be calibrated on: it must hold the stated tone, and determine the values that are fitted."""

from fractions import Fraction

import numpy as np

from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.analysis.line_search import TONE_SEARCH
from cbgen.analysis.metrics import Metrics, measure, measure_line
from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.calibration.verdict import settled_estimate

# Near full scale a later control has about the in-band density of white noise of this power.
_BUSY_POWER = 0.5
# A fit's errors may cause so many times the noise that it leaves. The model is crude, so only a gross excess counts:
# sound fits stay below 15 dB, and an idling converter is near 40 dB.
_MAX_EXCESS = 100
# If the fit leaves an SNR below so many dB, the converter that the system describes must be about as poor.
_POOR_SNR = 20
# A repeating pattern is harmless if it is long enough to put so many lines into the band.
_MIN_LINES = 16


def find_tone(estimate: Floats, system: System, tone_hz: float) -> tuple[int, Metrics]:
    """The input that carries the strongest line, and that line, which must lie near `tone_hz`."""
    low, high = tone_hz / TONE_SEARCH, min(tone_hz * TONE_SEARCH, system.fs / 2)
    searched = min(low, system.band[0]), max(high, system.band[1])
    lines = {index: line for index, row in enumerate(estimate.T) if (line := measure_line(row, system.fs, searched))}
    if not lines:
        raise _no_tone(tone_hz, "nor anywhere else in the band")
    channel = max(lines, key=lambda index: lines[index].amplitude)
    if not low <= (line := lines[channel]).frequency <= high:
        raise _no_tone(
            tone_hz, f"its strongest line is at {line.frequency:.6g} Hz, with amplitude {line.amplitude:.2g}"
        )
    return channel, line


def refuse_other_tone(words: Words, system: System, border: int, tone_hz: float) -> None:
    """Refuse a capture that holds a clean sine far from `tone_hz`.

    This is for a capture that seems too short for `tone_hz`, where it may be the frequency that is wrong.
    """
    if len(words) > 2 * border:
        estimate = settled_estimate(words, system, border)
        if any((line := measure(row, system.fs, system.band)) and line.sndr > _POOR_SNR for row in estimate.T):
            find_tone(estimate, system, tone_hz)


def refuse_limit_cycle(stages: Complexes, line: Metrics, tone_hz: float) -> None:
    """Refuse a `line` that is a limit cycle of the converter, and no input.

    `stages` holds each state's part of the line's phasor. An input's parts add up, and a limit cycle's nearly cancel.
    """
    if abs(stages.sum()) < 0.5 * np.abs(stages).max():
        raise _no_tone(tone_hz, f"the line at {line.frequency:.6g} Hz is a limit cycle of the converter")


def leaves_values_open(gains: Complexes, uncertainty: Floats, system: System, noise: float) -> bool:
    """Whether a fit's own errors would swamp the `noise` once another signal makes all controls busy.

    `gains` are one input's `band_gains`, `uncertainty` is the fit's, and `noise` is the in-band power that it leaves.
    """
    errors = np.abs(np.tensordot(gains, uncertainty, 1)) ** 2
    return bool(_BUSY_POWER / system.osr * errors.sum(axis=(1, 2)).mean() > _MAX_EXCESS * noise)


def refuse_open_values(gains: Complexes, uncertainty: Floats, system: System, tone: Metrics) -> None:
    """Refuse a fit to a `tone` that is too small to determine the values."""
    if leaves_values_open(gains, uncertainty, system, tone.amplitude**2 / 2 * 10 ** (-tone.sndr / 10)):
        raise CbgenError(
            "the tone is too small: it stirs the controls too little to tell them apart; "
            "record a larger one, at a frequency that is no simple fraction of the clock"
        )


def refuse_other_converter(system: System, channel: int, tone: Metrics, samples: int, border: int) -> None:
    """Refuse a capture that is mostly noise even after the fit, where the system itself would give a clean tone."""
    if tone.snr > _POOR_SNR:
        return
    trial = simulate(system, samples, Sine(tone.frequency, tone.amplitude, input=channel))
    ideal = measure(settled_estimate(trial.words, system, border)[:, channel], system.fs, system.band, tone.frequency)
    if ideal and ideal.snr > tone.snr + _POOR_SNR:
        raise CbgenError(
            f"the capture is not one sine through this system: the fit leaves an SNR of {tone.snr:.0f} dB where "
            f"{ideal.snr:.0f} dB are due; check the source, the system and the order of the bits"
        )


def locked_period(signs: Floats, system: System, tone_hz: float) -> int | None:
    """The period with which one control's `signs` repeat, if the tone has locked it into a short pattern."""
    period = Fraction(tone_hz * system.T).limit_denominator(int(2 * _MIN_LINES * system.osr)).denominator
    return period if np.mean(signs[period:] == signs[:-period]) > 0.999 else None  # Noise may flip a rare sample.


def _no_tone(tone_hz: float, finding: str) -> CbgenError:
    return CbgenError(
        f"the capture has no tone near {tone_hz:g} Hz ({finding}); record one sine, and check ",
        Option("tone_hz"),
        " and the clock",
    )
