"""A second test for lost and repeated samples: a step in the phase of a steady tone.

In a converter of low order, noise hides the jump of the states that `glitches.py` looks for. But a lost sample also
advances a tone of f cycles per sample by 2πf. The tone's complex envelope is cut out of the spectrum, and its phase is
compared at points a little apart. A record passes if no such difference is both about a tick and far above the others.

"Empirical" marks a value that has no derivation. It was chosen by trial, and its only evidence is the simulated
captures of `benchmarks/checks.py`.
"""

from collections.abc import Callable

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.spectrum import in_band

# The envelope has about one point for each period of the tone. The Hann window that cuts it out spreads a step over the
# width of its main lobe, which is four points.
SPREAD = 4
_FEWEST_POINTS = 24  # Empirical. Fewer points give no reliable standard deviation.
_THRESHOLD = 8  # Empirical. A step must exceed so many standard deviations.
_LEAST_TICKS = 0.6  # A step must also exceed this share of a tick. A true one is a whole tick; the margin is empirical.
# Empirical. The tone is steady if its amplitude is within the first share of its median at the second share of all
# points.
_STEADY, _STEADY_POINTS = 0.1, 0.8
_MOST_WANDER = 2  # Empirical. A tone whose phase usually moves by more ticks, as a note's does, gets no verdict.
_MOST_SWELL, _LEAST_SWELL = 4, 0.01  # Empirical. The amplitude may move so many times as much, plus this share.


def phase_steps(
    rows: Floats, band: tuple[float, float], decimation: int, least: Callable[[float], float]
) -> tuple[list[float], float]:
    """The rows at which the strongest tone in `band` slips by a tick or more, and the rows for each envelope point.

    `rows` is an estimate with one row in `decimation` ticks, and frequencies are in cycles per row. `least` gives the
    amplitude that a tone must have at a frequency. Without such a tone, or if it is not steady, nothing is found.
    """
    length = _quick_length(len(rows))
    spectrum = np.fft.rfft(rows, length)
    peak = int(np.argmax(np.abs(spectrum) * in_band(np.arange(len(spectrum)) / length, band)))
    half = int(min(peak, len(spectrum) - 1 - peak, (band[1] - band[0]) * length) // 2)
    if 2 * half < _FEWEST_POINTS or 2 * abs(spectrum[peak]) / length < least(peak / length):
        return [], 0.0
    points = _quick_length(2 * half + 1)
    envelope = np.fft.ifft(spectrum[peak - half : peak + half + 1] * np.hanning(2 * half + 1), points)
    envelope = envelope[SPREAD : len(rows) * points // length - SPREAD]
    turns = envelope[SPREAD:] * envelope[:-SPREAD].conj()
    size = np.median(np.abs(turns))
    steady = np.abs(np.abs(turns) - size) < 2 * _STEADY * size
    if steady.mean() < _STEADY_POINTS:
        return [], 0.0
    steps = np.angle(turns * turns.sum().conjugate())
    steps = np.abs(steps - np.median(steps))
    tick = 2 * np.pi * peak / length / decimation
    # Noise moves a tone's amplitude and phase alike. A note that swells or decays has an amplitude that moves far more.
    swell = np.median(np.abs(np.abs(turns) / size - 1))
    if np.median(steps) > _MOST_WANDER * tick or swell > _MOST_SWELL * np.median(steps) + _LEAST_SWELL:
        return [], 0.0
    # The median size of a normal variable is 0.6745 standard deviations.
    found = np.flatnonzero(steady & (steps > max(_THRESHOLD * np.median(steps) / 0.6745, _LEAST_TICKS * tick)))
    places = []
    for group in np.split(found, np.flatnonzero(np.diff(found) > SPREAD) + 1) if len(found) else []:
        around = np.arange(max(group[0] - 2, 0), min(group[-1] + 3, len(steps)))
        if len(group) <= 2 * SPREAD:  # A longer slip is a change of frequency.
            places.append((np.average(around, weights=steps[around] ** 2) + 1.5 * SPREAD) * length / points)
    return places, length / points


def _quick_length(least: int) -> int:
    """The next length from `least` on that is a power of two times at most 16, for which the FFT is quick."""
    unit = 1 << max(least.bit_length() - 4, 0)
    return -(-least // unit) * unit
