"""Splitting a record into its tones, their distortion and noise, by a least-squares fit of sines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cbgen.analysis.density import alias
from cbgen.analysis.line_search import LOBE, NEIGHBOURS, PROMINENCE, PROMINENCE_IF_EXPECTED, within_band
from cbgen.analysis.lines import LAST_IMD_ORDER, Line, distinct, order_of, products
from cbgen.base.arrays import Floats
from cbgen.base.spectrum import hann, power_spectrum

_NEARBY = 8  # So many bins on each side give the noise under a line.
# Fitting a harmonic removes the noise of the first number of bins, and fitting a tone with its ramp the second.
_LINE_BINS, _TONE_BINS = 1.8, 3.2
_FEW_BINS = 7  # This widens a short record's uncertainty. It is fitted to what benchmarks/checks.py measures.
_CHUNK = 4096  # So many samples of the fit's basis are in memory at a time.
_MAX_ROUNDS = 12  # Gauss-Newton from within a bin needs only a few rounds.


@dataclass(frozen=True, eq=False)
class ToneFit:
    """A record's tones, and what else is in the band. Frequencies are in the unit of the record's rate.

    - `tones` are by rising frequency. `drifts` says by which share each one's amplitude changes over the record.
    - `distortion` holds the harmonics and products in the band that stand above the noise, and `tried` all that were
      fitted there.
    - `rest` is the record less `dc`, the tones and their distortion. `floor` is its power in each bin, and `inside`
      says which bins are in the band.
    - `noise` is the mean square of the rest in the band, and `uncertainty` two standard deviations of the SNR, in dB.
    """

    tones: tuple[Line, ...]
    drifts: Floats
    distortion: tuple[Line, ...]
    tried: tuple[Line, ...]
    dc: float
    rest: Floats
    floor: Floats
    inside: np.ndarray
    noise: float
    uncertainty: float

    @property
    def strongest(self) -> Line:
        return max(self.tones, key=lambda tone: tone.power)

    @property
    def signal(self) -> float:
        """The mean square of the tones."""
        return sum(tone.power for tone in self.tones)

    @property
    def distortion_power(self) -> float:
        return sum(line.power for line in self.distortion)

    @property
    def spur(self) -> float:
        """The most power that the lobe of any line in the band holds, other than the tones and their distortion."""
        return float(np.convolve(self.floor * self.inside, np.ones(2 * LOBE + 1)).max())


@dataclass(frozen=True, eq=False)
class _Sines:
    """The result of one least-squares fit. `frequencies` are the tones', in cycles per sample.

    `multiples` has a row for each line, the tones first, and `powers` their mean squares. The rest is as in `ToneFit`.
    """

    frequencies: Floats
    multiples: np.ndarray
    powers: Floats
    drifts: Floats
    dc: float
    rest: Floats
    floor: Floats

    @property
    def places(self) -> Floats:
        """Where each line lies in the spectrum, in bins."""
        return np.array([alias(frequency) * len(self.rest) for frequency in self.multiples @ self.frequencies])

    @property
    def taken_bins(self) -> Floats:
        """How many bins of noise the fit of each line removes."""
        return np.where(np.arange(len(self.powers)) < len(self.frequencies), _TONE_BINS, _LINE_BINS)


def fit_tones(record: Floats, fs: float, band: tuple[float, float], guesses: Sequence[float]) -> ToneFit:
    """Fit one or two tones, whose true frequencies are within about a bin of the `guesses`, in cycles per sample."""
    frequencies = np.sort(guesses)
    count, inside = len(frequencies), within_band(np.fft.rfftfreq(len(record)), fs, band)
    if count == 1:
        multiples = distinct(products([1.0]), guesses, len(record))
    else:
        alone = _fit(record, frequencies, np.eye(count, dtype=int))
        frequencies, multiples = alone.frequencies, _likely_products(alone, (band[0] / fs, band[1] / fs))
    first = sines = _fit(record, frequencies, np.array(multiples))
    # A fitted line takes the noise that lies under it, which in a short record is most of the noise.
    if not (real := _above_noise(first)).all():
        sines = _fit(record, first.frequencies, first.multiples[real])

    def lines(fit: _Sines) -> list[Line]:
        parts = zip((fit.multiples @ fit.frequencies * fs).tolist(), fit.powers.tolist(), fit.multiples, strict=True)
        return [Line(frequency, power, tuple(row.tolist())) for frequency, power, row in parts]

    def in_band(fit: _Sines) -> tuple[Line, ...]:
        return tuple(line for line in lines(fit)[count:] if within_band(np.array(line.frequency / fs), fs, band))

    floor, places = sines.floor, sines.places
    densities = np.array([_density(floor, inside, place, places) for place in places])
    # Far above the band's mean, what surrounds a line is its own skirt, of which the fit takes little.
    densities = np.minimum(densities, 4 * floor[inside].sum() / max(inside.sum(), 1))
    counted = within_band(sines.multiples @ sines.frequencies, fs, band)
    counted[:count] = inside[np.round(places[:count] - 0.01).astype(int)]
    signal = sines.powers[:count].sum()
    return ToneFit(
        tones=tuple(lines(sines)[:count]),
        drifts=sines.drifts,
        distortion=in_band(sines),
        tried=in_band(first),
        dc=sines.dc,
        rest=sines.rest,
        floor=floor,
        inside=inside,
        noise=float(floor[inside].sum() + (sines.taken_bins * densities)[counted].sum()),
        uncertainty=snr_uncertainty(floor, inside, float(densities[:count] @ sines.powers[:count] / signal / signal)),
    )


def _likely_products(alone: _Sines, band: tuple[float, float]) -> list[tuple[int, ...]]:
    """The lines to fit for two tones: all up to the third order, and those others that the fit of the tones shows.

    All 90 up to the ninth order would be slow to fit. `band` is in cycles per sample.
    """
    frequencies, length = alone.frequencies.tolist(), len(alone.rest)

    def shows(multiples: tuple[int, ...]) -> bool:
        place = round(alias(float(np.dot(multiples, frequencies))) * length)
        around = alone.floor[max(place - NEIGHBOURS, 0) : place + NEIGHBOURS + 1]
        return bool(alone.floor[max(place - 1, 0) : place + 2].max() > PROMINENCE_IF_EXPECTED * np.median(around))

    def rank(multiples: tuple[int, ...]) -> tuple[bool, bool, bool]:
        # Where two lines share a bin, one that belongs in the band is likelier than one that would have to fold there.
        order, folded = order_of(multiples), not band[0] <= np.dot(multiples, frequencies) <= band[1]
        return order > 1, order > LAST_IMD_ORDER, folded and order > 1

    likely = (row for row in products(frequencies) if order_of(row) <= LAST_IMD_ORDER or shows(row))
    return distinct(sorted(likely, key=rank), frequencies, length)


def _above_noise(sines: _Sines) -> np.ndarray:
    """Which of the fitted lines are tones, or more than noise."""
    places, floor = sines.places, sines.floor
    real = np.ones(len(places), bool)
    for index in range(len(sines.frequencies), len(places)):
        first, last = max(round(places[index]) - _NEARBY, 0), min(round(places[index]) + _NEARBY, len(floor) - 1)
        among = (first - 1 <= places) & (places <= last + 1)
        # The fewer bins the fit has left, the less sure is their level.
        left = max(last + 1 - first - sines.taken_bins[among].sum() - (first == 0), 0.1)
        level = floor[first : last + 1].sum() / left
        real[index] = sines.powers[index] > PROMINENCE_IF_EXPECTED * (1 + (4 / left) ** 2) * level
    return real


def _density(floor: Floats, inside: np.ndarray, place: float, places: Floats) -> float:
    """The noise in a bin near `place`, from bins in the band that no fitted line has touched."""
    bins = np.arange(max(round(place) - _NEARBY, 1), min(round(place) + _NEARBY + 1, len(floor)))
    bins = bins[inside[bins]]
    free = bins[np.abs(bins[:, None] - places).min(axis=1) > LOBE]
    if len(free) <= _NEARBY // 2:
        return float(floor[bins].sum()) / max(len(bins), 1)
    # The power in a bin of noise is exponentially distributed, so its median is ln 2 times its mean.
    return float(np.median(floor[free]) / np.log(2))


def snr_uncertainty(floor: Floats, inside: np.ndarray, share_of_tone: float) -> float:
    """Two standard deviations of the SNR, in dB. `share_of_tone` is a bin's noise over the tone's power."""
    if not (total := floor[inside].sum()):
        return np.inf
    shares = floor * inside / total
    for at in np.flatnonzero(shares > 1e-3):  # A spur is steady, and scatters no more than the noise around it.
        sides = floor[max(at - 2 * _NEARBY, 0) : at], floor[at + 1 : at + 1 + 2 * _NEARBY]
        shares[at] = min(shares[at], PROMINENCE * max(np.median(side) for side in sides if len(side)) / total)
    # A bin's variance is its mean squared, which is half its mean square. Under Hann, bins are alike by 35/18.
    variance = 35 / 36 * float(shares @ shares)
    # With few bins this estimate is low itself, and the tone's fit takes many of them.
    variance *= (1 + (_FEW_BINS / inside.sum()) ** 1.5) ** 2
    return float(2 * 10 / np.log(10) * np.sqrt(variance + 3 * share_of_tone))


def _fit(record: Floats, frequencies: Floats, multiples: np.ndarray) -> _Sines:
    """Fit the tones' frequencies, the DC and the amplitudes of all lines at once, by weighted least squares.

    A window alone would leak more of a tone than a good converter has noise.
    """
    window, tones, lines = hann(len(record)), len(frequencies), len(multiples)
    unknowns = 1 + 2 * (lines + tones)
    for _ in range(_MAX_ROUNDS):
        gram, moments = np.zeros((unknowns, unknowns)), np.zeros(unknowns)
        for span, basis in _bases(len(record), frequencies, multiples):
            weighted = basis * window[span]
            gram += weighted @ basis.T
            moments += weighted @ record[span]
        weights = np.linalg.lstsq(gram, moments, rcond=1e-12)[0]
        phasors = weights[1 : 1 + lines + tones] - 1j * weights[1 + lines + tones :]
        # A small error of frequency shows as the tone times a ramp. The imaginary part of `ramps` is that error over
        # the record, in radians, and the real part is the change of the amplitude.
        ramps = phasors[lines:] / phasors[:tones]
        fitted, frequencies = frequencies, frequencies + np.clip(ramps.imag, -1, 1) / (2 * np.pi * len(record))
        # The ramp is part of the fit, so what an error leaves is of second order: here, rounding.
        if np.abs(ramps.imag).max() < 1e-7:
            break
    rest = record.copy()
    for span, basis in _bases(len(record), fitted, multiples):
        rest[span] -= weights @ basis
    powers = np.abs(phasors[:lines]) ** 2 / 2
    return _Sines(frequencies, multiples, powers, ramps.real, float(weights[0]), rest, power_spectrum(rest, window)[1])


def _bases(length: int, frequencies: Floats, multiples: np.ndarray) -> Iterator[tuple[slice, Floats]]:
    """Chunks of the fit's rows: DC, the cosines of the lines and of the tones times a ramp, and the same sines."""
    ticks, tones, lines = np.arange(min(_CHUNK, length)), len(frequencies), len(multiples)
    rotations = np.exp(2j * np.pi * (multiples @ (frequencies[:, None] * ticks % 1)))
    for first in range(0, length, _CHUNK):
        count = min(_CHUNK, length - first)
        turns = multiples @ [float(Fraction(frequency) * first % 1) for frequency in frequencies]
        turned = rotations[:, :count] * np.exp(2j * np.pi * turns[:, None])
        basis = np.empty((1 + 2 * (lines + tones), count))
        basis[0] = 1
        for rows, part in zip(np.split(basis[1:], 2), (turned.real, turned.imag), strict=True):
            rows[:lines] = part
            rows[lines:] = part[:tones] * ((first + ticks[:count]) / length - 0.5)
        yield slice(first, first + count), basis
