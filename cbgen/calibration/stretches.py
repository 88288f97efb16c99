"""Which samples are fitted on and which are held out. None lies near a fault, or in the loop's start-up."""

import math

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Floats, Words
from cbgen.base.errors import CbgenError
from cbgen.calibration import preconditions
from cbgen.checks.findings import CheckedCapture
from cbgen.checks.overload_and_stuck import LIMIT_SAMPLES, SATURATED_POWER, SATURATION_BINS, START_UP_SHARE

_HELD_OUT_SHARE = 1 / 4  # This is enough to judge by, and leaves most samples for the fit.
# Each stretch must give the first number of bins in the band, and all that are fitted on the second.
_MIN_BINS, _MIN_FITTED_BINS = 32, 96
_MIN_CYCLES = 3  # Each stretch must also hold so many periods of the tone.
# The fit takes at most so many bins, values of their spectra, and samples. More would cost time and memory, and gain
# under 0.01 dB.
_MAX_BINS = 8192
_MAX_VALUES = 1 << 22
_MAX_SAMPLES = 1 << 20


def split(capture: CheckedCapture, tone_hz: float | None, border: int) -> tuple[list[range], range]:
    """The stretches to fit on, and the one to judge by. They do not overlap.

    Each is long enough to lose `border` samples at both ends, and to resolve a tone of `tone_hz` if there is one.
    """
    system = capture.system
    samples_per_bin = 2 * system.osr
    cycles = _MIN_CYCLES * system.fs / tone_hz if tone_hz else 0
    shortest, fitted = (
        2 * border + math.ceil(max(bins * samples_per_bin, cycles)) for bins in (_MIN_BINS, _MIN_FITTED_BINS)
    )
    needed = shortest + fitted
    bins = min(_MAX_BINS, _MAX_VALUES / (system.inputs * system.Gamma.size))
    enough = min(_MAX_SAMPLES, int(bins * samples_per_bin / (1 - _HELD_OUT_SHARE)))
    end = min(len(capture), max(enough, 4 * needed))
    first = _start_up(capture[:end], system, capture.first) if end >= needed else 0
    if end - first < needed:
        slow = cycles > _MIN_BINS * samples_per_bin
        if tone_hz and slow:
            preconditions.refuse_other_tone(capture[: min(end, enough)], system, border, tone_hz)
        raise CbgenError(
            f"the capture is too short: it has {len(capture):,} samples; "
            f"record at least {needed + first:,}{', or use a higher tone' if slow else ''}"
        )
    stretches, wanted = [], end - first
    for sound in capture.sound_stretches():
        if len(stretch := range(max(sound.start, first), sound.stop)[:wanted]) >= shortest:
            stretches.append(stretch)
            wanted -= len(stretch)
    if (total := sum(map(len, stretches))) < needed:
        raise CbgenError(
            f"the capture's faults leave {total:,} samples in stretches of {shortest:,} or more, "
            f"but the fit needs {needed:,}; record it again"
        )
    # The held-out samples are the end of the last stretch that is long enough, or else the whole of the longest.
    share = max(int(total * _HELD_OUT_SHARE), shortest)
    source = max(reversed(stretches), key=lambda stretch: min(len(stretch), share))
    held_out = source[-share:]
    parts = [range(source.start, held_out.start) if stretch is source else stretch for stretch in stretches]
    return [part for part in parts if len(part) >= shortest], held_out


def in_file(capture: CheckedCapture, span: range) -> range:
    """The numbers that the samples `span` of the capture have in its file."""
    return range(capture.first + span.start, capture.first + span.stop)


def _start_up(words: Words, system: System, first: int) -> int:
    """How many samples pass before the loop is in control. A loop that loses control later is refused.

    `first` is the number that the first word has in the file. The thresholds are those of the check for overload.
    """
    signs, end = system.quantisers.relative_levels(words), 0
    for name, row in _watched_drives(system).items():
        lost = _lost_control(signs @ (row / np.abs(row).sum()), system)
        if len(late := lost[lost > START_UP_SHARE * len(words)]):
            raise CbgenError(
                f"the capture is overloaded: {name} is at its limit near sample "
                f"{first + late[0]:,}; lower the tone's amplitude, or look for a stuck line"
            )
        end = max(end, int(lost.max(initial=0)))
    return end + 3 * LIMIT_SAMPLES if end else 0  # The margin lets the states settle.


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
    sums = np.convolve(drive, np.ones(LIMIT_SAMPLES), "valid")[1:]
    stuck = np.abs(sums) > LIMIT_SAMPLES - 1e-3  # A mix of controls reaches ±1 only to rounding.
    length = int(2 * SATURATION_BINS * system.osr)
    spectra = np.fft.fft(drive[: len(drive) // length * length].reshape(-1, length)) / length
    frequencies = np.abs(np.fft.fftfreq(length, system.T))
    power = (np.abs(spectra[:, (system.band[0] <= frequencies) & (frequencies <= system.band[1])]) ** 2).sum(axis=1)
    return np.union1d(np.flatnonzero(stuck) + LIMIT_SAMPLES, (np.flatnonzero(power > SATURATED_POWER) + 1) * length)
