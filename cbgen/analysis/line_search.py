"""Finding lines in a record's spectrum under a Hann window."""

import numpy as np

from cbgen.analysis.density import alias
from cbgen.base.arrays import Floats
from cbgen.base.spectrum import hann, in_band, power_spectrum

LOBE = 2  # The Hann window spreads a line over so many bins on either side.
NEIGHBOURS = 32  # So many bins on each side are enough for a median, and few enough to follow shaped noise.
# A line must stand this far above the median of its neighbours. Among a million bins of noise the largest is about 20.
PROMINENCE = 100
PROMINENCE_IF_EXPECTED = 20  # At a known frequency only a few bins are searched, and noise stays below this.
_TONE_TOLERANCE = 0.01  # A known tone may be off by this share, as its source seldom shares the converter's clock.
TONE_SEARCH = 1.25  # The tone may lie this factor above or below the frequency that a user states.
_MOST_PEAKS = 4096  # This bounds the search in a long record of noise alone.
_SLOW_POINTS = 24  # The means of so many stretches show a sine of a few cycles.
_SLOW_CYCLES = np.arange(0.2, 3, 0.01)  # Less of a cycle cannot be told from a drift.
_SLOW_MISFIT = 3e-3  # A slow sine leaves at most this share of what a straight line leaves.


def ac_spectrum(record: Floats) -> tuple[Floats, Floats]:
    """The frequencies in cycles per sample, and the power in each bin, of the record without its DC."""
    window = hann(len(record))
    return power_spectrum(record - np.average(record, weights=window), window)


def within_band(cycles: Floats, fs: float, band: tuple[float, float], margin: float = 1e-12) -> np.ndarray:
    """Which frequencies, in `cycles` per sample, lie within `margin` of `band` or of its aliases."""
    return in_band(cycles, (band[0] / fs - margin, band[1] / fs + margin))


def near_tone(frequencies: Floats, tone: float) -> np.ndarray:
    """Which bins may hold a tone of known frequency. All are in cycles per sample."""
    return np.abs(frequencies - alias(tone)) <= max(LOBE * frequencies[1], _TONE_TOLERANCE * alias(tone))


def is_near(line: float, tone: float, length: int) -> bool:
    """Whether a `line` in a record of this `length` may be the known `tone`. Both are in cycles per sample."""
    return abs(line - tone) <= max(LOBE / length, _TONE_TOLERANCE * alias(tone))


def unfolded(line: float, centre: float) -> float:
    """The frequency nearest to `centre` whose alias is `line`. All are in cycles per sample."""
    candidates = (sign * line + round(centre - sign * line) for sign in (1, -1))
    return min(candidates, key=lambda frequency: abs(frequency - centre))


def strongest_line(record: Floats, power: Floats, allowed: np.ndarray, prominence: float) -> float | None:
    """The frequency, in cycles per sample, of the highest allowed peak that stands clear of its neighbours."""
    peaks = 1 + np.flatnonzero(allowed[1:-1] & (power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    # Below 1e-14 of the record, a peak is the rounding of doubles.
    peaks = peaks[(peaks >= LOBE) & (power[peaks] > (1e-14 * np.abs(record).max()) ** 2)]
    # Shaped noise at the band edge can be higher than a small tone further in.
    for peak in peaks[np.argsort(-power[peaks])][:_MOST_PEAKS]:
        sides = power[max(peak - NEIGHBOURS, 0) : peak], power[peak + 1 : peak + 1 + NEIGHBOURS]
        if power[peak] > prominence * max(np.median(side) if len(side) > 4 * LOBE else 0 for side in sides):
            # Under the Hann window, these three bins give a line's place between them.
            below, top, above = np.sqrt(power[peak - 1 : peak + 2])
            return float(peak + 2 * (above - below) / (below + 2 * top + above)) / len(record)
    return None


def meant_tone(record: Floats, fs: float, band: tuple[float, float], stated: float) -> float:
    """The frequency that a user means by `stated`, to pass to `measure`.

    It is `stated` itself if a clear line is there, or else the strongest line within the factor `TONE_SEARCH`.
    """
    frequencies, power = ac_spectrum(record)
    if strongest_line(record, power, near_tone(frequencies, stated / fs), PROMINENCE) is not None:
        return stated
    # Around a narrow band-pass, that factor alone would reach far into the noise.
    margin, low, high = (TONE_SEARCH - 1) * (band[1] - band[0]), stated / TONE_SEARCH, stated * TONE_SEARCH
    searches = [(max(low, band[0] - margin), min(high, band[1] + margin), (band[0] + band[1]) / 2)]
    if not band[0] <= stated <= band[1]:
        searches.append((low, high, stated))
    for low, high, centre in searches:
        if (line := strongest_line(record, power, within_band(frequencies, fs, (low, high)), PROMINENCE)) is not None:
            return fs * unfolded(line, centre / fs)
    return stated


def crowds_half_the_rate(record: Floats, fs: float, band: tuple[float, float]) -> bool:
    """Whether nearly all the power in `band` lies so close to fs/2 that a tone there cannot be fitted."""
    frequencies, power = ac_spectrum(record)
    power *= within_band(frequencies, fs, band, 1 / len(record))
    end = power[-LOBE - 2 :].sum()
    return bool(end > PROMINENCE * (power.sum() - end) and np.count_nonzero(power) > NEIGHBOURS)


def is_slow_sine(record: Floats) -> bool:
    """Whether the record is a sine of less than three cycles, as opposed to a ramp, a step or a drift."""
    means = record[: len(record) // _SLOW_POINTS * _SLOW_POINTS].reshape(_SLOW_POINTS, -1).mean(axis=1)
    times = np.arange(_SLOW_POINTS) / _SLOW_POINTS

    def misfit(*columns: Floats) -> float:
        basis = np.column_stack([np.ones(_SLOW_POINTS), *columns])
        return float(np.var(means - basis @ np.linalg.lstsq(basis, means, rcond=None)[0]))

    angles = 2 * np.pi * _SLOW_CYCLES[:, None] * times
    misfits = [misfit(np.cos(angle), np.sin(angle)) for angle in angles]
    # A drift that bends, like a settling exponential, is best fitted by the slowest sine.
    return bool(np.argmin(misfits) > 0 and min(misfits) < _SLOW_MISFIT * misfit(times))
