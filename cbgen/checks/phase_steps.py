"""Finding lost and repeated samples by a tone's phase, where a low order's noise hides the jump of the states."""

from collections.abc import Callable

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.spectrum import in_band

# The phase is taken about once in a period of the tone, and a step is spread over so many of these points.
SPREAD = 4
_FEWEST_POINTS = 24
_THRESHOLD = 8  # standard deviations
_LEAST_TICKS = 0.6
_STEADY = 0.1  # how far the amplitude may stray


def phase_steps(
    rows: Floats, band: tuple[float, float], decimation: int, least: Callable[[float], float]
) -> tuple[list[float], float]:
    """The rows at which a steady tone in `band` slips by a tick or more, and the rows per point.

    Frequencies are in cycles per row, and `least` gives the amplitude that a tone must have at one.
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
    if steady.mean() < 0.8:
        return [], 0.0
    steps = np.angle(turns * turns.sum().conjugate())
    steps = np.abs(steps - np.median(steps))
    tick = 2 * np.pi * peak / length / decimation
    found = np.flatnonzero(steady & (steps > max(_THRESHOLD * np.median(steps) / 0.6745, _LEAST_TICKS * tick)))
    places = []
    for group in np.split(found, np.flatnonzero(np.diff(found) > SPREAD) + 1) if len(found) else []:
        around = np.arange(max(group[0] - 2, 0), min(group[-1] + 3, len(steps)))
        if len(group) <= 2 * SPREAD:  # a longer slip is a change of frequency
            places.append((np.average(around, weights=steps[around] ** 2) + 1.5 * SPREAD) * length / points)
    return places, length / points


def _quick_length(least: int) -> int:
    """A power of two times at most 16, which transforms quickly."""
    unit = 1 << max(least.bit_length() - 4, 0)
    return -(-least // unit) * unit
