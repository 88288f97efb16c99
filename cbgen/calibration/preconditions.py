"""Whether a capture can be calibrated on: its tone, overload, and whether it settles the values."""

from fractions import Fraction

import numpy as np

from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.analysis.metrics import TONE_SEARCH, Metrics, measure
from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.errors import CbgenError
from cbgen.calibration.verdict import settled_estimate

# A later stage in control reverses within a few samples, even at full scale.
_STUCK_SAMPLES = 40
_START_UP_SHARE = 0.1  # of the record: a loop that is out of control later than this is overloaded, not starting
# An overloaded resonator's control is a square wave, with 0.81 of its power in the band. In control it is below 0.6.
_SATURATED_POWER = 0.7
_BLOCK_BINS = 16  # bins in the band: enough to average over, in blocks short enough to place an overload
# Near full scale a later control has about the in-band density of white noise of this power.
_BUSY_POWER = 0.5
# A crude model, so only a gross excess counts: sound fits stay below 15 dB, and an idling converter is near 40 dB.
_MAX_EXCESS = 100
# In dB: below this SNR, the converter that the system describes must be about as poor.
_POOR_SNR = 20
# A pattern that repeats later than this still puts enough lines into the band.
_MIN_LINES = 16


def start_up(words: Words, system: System, first: int = 0) -> int:
    """How many samples pass before the loop is in control. Losing it later is refused, counting from sample `first`."""
    signs, end = system.quantisers.relative_levels(words), 0
    for name, row in _watched_drives(system).items():
        lost = _lost_control(signs @ (row / np.abs(row).sum()), system)
        if len(late := lost[lost > _START_UP_SHARE * len(words)]):
            raise CbgenError(
                f"the capture is overloaded: {name} is at its limit near sample "
                f"{first + late[0]:,}; lower the tone's amplitude, or look for a stuck line"
            )
        end = max(end, int(lost.max(initial=0)))
    return end and end + 3 * _STUCK_SAMPLES  # a margin for the states to settle


def _watched_drives(system: System) -> dict[str, Floats]:
    """The mixes of controls that would show an overload, by their names."""
    if system.is_delta_sigma:
        return {f"quantiser {index + 1}": np.eye(system.dacs)[index] for index in np.flatnonzero(system.decided)}
    controlled = np.asarray(system.Gamma[:, system.decided].any(axis=1))
    # The first stage's control follows the input, and is close to its limit at full scale.
    later = controlled & ~system.B.any(axis=1)
    states = np.flatnonzero(later if later.any() else controlled)
    return {f"the control of state {state + 1}": system.mean_Gamma[state] * system.decided for state in states}


def _lost_control(drive: Floats, system: System) -> np.ndarray:
    """The ends of the stretches in which `drive`, within ±1, stays at one limit or swings slowly between the two."""
    sums = np.convolve(drive, np.ones(_STUCK_SAMPLES), "valid")[1:]
    stuck = np.abs(sums) > _STUCK_SAMPLES - 1e-3  # a mix of controls reaches ±1 only to rounding
    length = int(2 * _BLOCK_BINS * system.osr)
    spectra = np.fft.fft(drive[: len(drive) // length * length].reshape(-1, length)) / length
    frequencies = np.abs(np.fft.fftfreq(length, system.T))
    power = (np.abs(spectra[:, (system.band[0] <= frequencies) & (frequencies <= system.band[1])]) ** 2).sum(axis=1)
    return np.union1d(np.flatnonzero(stuck) + _STUCK_SAMPLES, (np.flatnonzero(power > _SATURATED_POWER) + 1) * length)


def find_tone(estimate: Floats, system: System, tone_hz: float) -> tuple[int, Metrics]:
    """The input that carries the strongest line, and that line, which must lie near `tone_hz`."""
    low, high = tone_hz / TONE_SEARCH, min(tone_hz * TONE_SEARCH, system.fs / 2)
    searched = min(low, system.band[0]), max(high, system.band[1])
    lines = {index: line for index, row in enumerate(estimate.T) if (line := measure(row, system.fs, searched))}
    if not lines:
        raise _no_tone(tone_hz, "nor anywhere else in the band")
    channel = max(lines, key=lambda index: lines[index].amplitude)
    if not low <= (line := lines[channel]).frequency <= high:
        raise _no_tone(
            tone_hz, f"its strongest line is at {line.frequency:.6g} Hz, with amplitude {line.amplitude:.2g}"
        )
    return channel, line


def refuse_other_tone(words: Words, system: System, border: int, tone_hz: float) -> None:
    """For a capture that is too short for `tone_hz`: a clean sine in it shows that the frequency is what is wrong."""
    if len(words) > 2 * border:
        estimate = settled_estimate(words, system, border)
        if any((line := measure(row, system.fs, system.band)) and line.sndr > _POOR_SNR for row in estimate.T):
            find_tone(estimate, system, tone_hz)


def refuse_limit_cycle(stages: Complexes, line: Metrics, tone_hz: float) -> None:
    """`stages` is each state's part in the line. An input adds up; the parts of a limit cycle nearly cancel."""
    if abs(stages.sum()) < 0.5 * np.abs(stages).max():
        raise _no_tone(tone_hz, f"the line at {line.frequency:.6g} Hz is a limit cycle of the converter")


def leaves_values_open(gains: Complexes, uncertainty: Floats, system: System, noise: float) -> bool:
    """Whether a fit's own errors would swamp the `noise` once another signal makes all controls busy."""
    errors = np.abs(np.tensordot(gains, uncertainty, 1)) ** 2
    return bool(_BUSY_POWER / system.osr * errors.sum(axis=(1, 2)).mean() > _MAX_EXCESS * noise)


def refuse_open_values(gains: Complexes, uncertainty: Floats, system: System, tone: Metrics) -> None:
    if leaves_values_open(gains, uncertainty, system, tone.amplitude**2 / 2 * 10 ** (-tone.sndr / 10)):
        raise CbgenError(
            "the tone is too small: it stirs the controls too little to tell them apart; "
            "record a larger one, at a frequency that is no simple fraction of the clock"
        )


def refuse_stranger(system: System, channel: int, tone: Metrics, samples: int, border: int) -> None:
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
    """The period with which one control repeats, if the tone has locked it into a short pattern."""
    period = Fraction(tone_hz * system.T).limit_denominator(int(2 * _MIN_LINES * system.osr)).denominator
    return period if np.mean(signs[period:] == signs[:-period]) > 0.999 else None  # noise may flip a rare sample


def _no_tone(tone_hz: float, finding: str) -> CbgenError:
    return CbgenError(
        f"the capture has no tone near {tone_hz:g} Hz ({finding}); record one sine, and check --tone and the clock"
    )
