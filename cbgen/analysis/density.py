"""Averaged power spectral densities, for plots and for comparing noise floors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cbgen.base.arrays import Complexes, Floats
from cbgen.base.spectrum import hann, remove_tone

_SEGMENTS = 4  # A record is as long as so many segments. Each overlaps the next by three quarters.
DC_BINS = 3  # The window spreads DC over so many bins.


@dataclass(frozen=True, eq=False)
class Density:
    """One-sided power per Hz, at frequencies in Hz. `tone` is the frequency and power of a line that it leaves out."""

    frequencies: Floats
    values: Floats
    tone: tuple[float, float] | None = None

    @property
    def resolution(self) -> float:
        """The spacing of the bins, in Hz."""
        return float(self.frequencies[1] - self.frequencies[0])

    def within(self, span: tuple[float, float]) -> "Density":
        """The bins whose frequencies lie in `span`."""
        kept = (self.frequencies >= span[0]) & (self.frequencies <= span[1])
        return Density(self.frequencies[kept], self.values[kept])

    def power(self, band: tuple[float, float]) -> float:
        """The mean square in `band`."""
        return float(self.within(band).values.sum() * self.resolution)

    def thinned(self, logarithmic: bool, points: int = 800) -> "Density":
        """At most `points` means of neighbouring bins, evenly spaced on a linear or a `logarithmic` axis."""
        first = max(self.frequencies[0] / self.resolution, 1)
        spacing = np.geomspace if logarithmic else np.linspace
        edges = np.unique(np.round(spacing(first, first + len(self.values), points + 1) - first).astype(int))
        frequencies, values = (
            np.add.reduceat(part, edges[:-1]) / np.diff(edges) for part in (self.frequencies, self.values)
        )
        return Density(frequencies, values)


def segment_frequencies(samples: int, rate: float) -> Floats:
    """The frequencies of the bins that `segment_spectra` and `density` give for a record of so many `samples`."""
    return np.fft.rfftfreq(samples // _SEGMENTS, 1 / rate).astype(float)


def segment_spectra(samples: Floats, rate: float) -> Complexes:
    """The transforms of overlapping segments, one in each row, scaled so that |X|² is a one-sided density."""
    from scipy.signal import stft  # It is slow to import, and `cbgen estimate` loads this module.

    spectra = stft(samples, rate, boundary=None, padded=False, scaling="psd", **_segments(len(samples)))[2]
    return np.sqrt(2) * spectra.T


def _segments(samples: int) -> dict[str, Any]:
    """SciPy's arguments for cutting up a record."""
    length = samples // _SEGMENTS
    window = hann(length) ** 2  # Hann alone leaks more than steeply shaped noise leaves at low frequencies.
    return {"window": window, "nperseg": length, "noverlap": length - max(length // 4, 1), "detrend": False}


def density(samples: Floats, rate: float, tone: float | None = None) -> Density:
    """Welch's estimate for `samples` at `rate` Hz, without their DC.

    A `tone` of known frequency is fitted and kept apart, so it may lie below the first bin.
    """
    from scipy.signal import welch

    window = hann(len(samples))
    rest, line = samples - float(np.average(samples, weights=window)), None
    if tone is not None:
        amplitude, rest = remove_tone(rest, tone / rate)
        rest, line = rest - float(np.average(rest, weights=window)), (alias(tone, rate), abs(amplitude) ** 2 / 2)
    segments = _segments(len(rest))
    values = welch(rest, rate, **segments)[1]
    if segments["nperseg"] % 2 == 0:
        values[-1] *= 2  # SciPy does not double the bin at half the rate, and a curve would end in a dip.
    return Density(segment_frequencies(len(samples), rate), values, line)


def alias(frequency: float, rate: float = 1.0) -> float:
    """The frequency from 0 to half the `rate` at which `frequency` appears once it is sampled."""
    return abs(frequency - rate * round(frequency / rate))


def folded_band(band: tuple[float, float], rate: float) -> tuple[float, float]:
    """Where `band` lies once it is sampled at `rate`."""
    ends = [alias(edge, rate) for edge in band]
    ends += [alias(turn * rate / 2, rate) for turn in range(int(2 * band[0] / rate) + 1, int(2 * band[1] / rate) + 1)]
    return min(ends), max(ends)
