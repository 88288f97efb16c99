"""A converter's figures of merit, from a record of one tone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analysis.density import alias
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.base.spectrum import hann, in_band, power_spectrum, remove_tone

MIN_SAMPLES = 64  # This is well above the 21 unknowns of the fit.
_LAST_HARMONIC = 9  # Converter datasheets commonly count THD up to this order.
_LOBE = 2  # The Hann window spreads a line over so many bins on either side.
_NEIGHBOURS = 32  # So many bins on each side are enough for a median, and few enough to follow shaped noise.
# A line must stand this far above the median of its neighbours. Among a million bins of noise the largest is about 20.
_PROMINENCE = 100
_PROMINENCE_IF_EXPECTED = 20  # At a known frequency only a few bins are searched, and noise stays below this.
_NEARBY = 8  # So many bins on each side give the noise under a line.
# Fitting a harmonic removes the noise of the first number of bins, and fitting the tone with its ramp the second.
_LINE_BINS, _TONE_BINS = 1.8, 3.2
_FEW_BINS = 7  # This widens a short record's uncertainty. It is fitted to what benchmarks/checks.py measures.
_CHUNK = 4096  # So many samples of the fit's basis are in memory at a time.
_TONE_TOLERANCE = 0.01  # A known tone may be off by this share, as its source seldom shares the converter's clock.
TONE_SEARCH = 1.25  # The tone may lie this factor above or below the frequency that a user states.
_MOST_PEAKS = 4096  # This bounds the search in a long record of noise alone.
_MAX_ROUNDS = 12  # Gauss-Newton from within a bin needs only a few rounds.


@dataclass(frozen=True)
class Line:
    """A sine in a record: a tone of the input, or a harmonic or an intermodulation product of the tones.

    `frequency` is the true one, which a decimated record shows at its alias. `power` is the mean square. `multiples`
    says how often each tone's frequency is added to make this one: (3,) is a third harmonic, and (2, -1) is 2f1 - f2.
    """

    frequency: float
    power: float
    multiples: tuple[int, ...]

    @property
    def amplitude(self) -> float:
        return float(np.sqrt(2 * self.power))

    @property
    def order(self) -> int:
        """The lowest order of a nonlinearity that makes this line. A tone's is 1."""
        return sum(map(abs, self.multiples))

    @property
    def label(self) -> str:
        """The name in a plot: "f1", "HD3" for a harmonic of a single tone, or "2f1-f2"."""
        if len(self.multiples) == 1 and self.order > 1:
            return f"HD{self.order}"
        terms = sorted(enumerate(self.multiples, 1), key=lambda term: term[1] < 0)
        texts = (f"{count:+d}f{tone}".replace("1f", "f", abs(count) == 1) for tone, count in terms if count)
        return "".join(texts).removeprefix("+")


@dataclass(frozen=True)
class Metrics:
    """A tone and what else is in the band. Ratios are in dB, and DC counts in none of them.

    - `frequency` and `amplitude` are the tone's, and `dc` is the record's DC level.
    - `snr` compares the tone with `noise_power`, the mean square in the band without the harmonics that stand above the
      noise. In 19 records of 20, it is within `snr_uncertainty` of what an endless record would give.
    - `sndr` counts those harmonics too, and `sfdr` only the largest other line.
    - `thd` is the power of the harmonics up to the ninth over the tone's. It is -inf where none is in the band.
    - `enob` is (`sndr` - 1.76) / 6.02, at the tone's own amplitude.
    """

    frequency: float
    amplitude: float
    snr: float
    sndr: float
    sfdr: float
    thd: float
    enob: float
    noise_power: float
    dc: float
    snr_uncertainty: float = 0.0
    imd2: float | None = None
    imd3: float | None = None
    lines: tuple[Line, ...] = ()

    @property
    def tones(self) -> tuple[Line, ...]:
        return tuple(line for line in self.lines if line.order == 1)

    @property
    def snr_text(self) -> str:
        return f"{self.snr:.1f} dB ± {max(self.snr_uncertainty, 0.1):.1f} dB"


def measure(samples: ArrayLike, fs: float, band: tuple[float, float], tone: float | None = None) -> Metrics | None:
    """Measure the strongest tone in `band`, or the one near the frequency `tone`. Returns None if there is none.

    `samples` are one channel's, and `fs` is their rate. `band` is the lowest and the highest frequency that count, and
    all frequencies are in the unit of `fs`. A band above fs/2 is found at its alias.
    """
    record = _checked(samples)
    if len(record) < MIN_SAMPLES:
        return None
    frequencies, power = _spectrum(record)
    inside = _in_band(frequencies, fs, band)
    if tone is None:
        guess = _strongest_line(record, power, _in_band(frequencies, fs, band, 1 / len(record)), _PROMINENCE)
    else:
        guess = _strongest_line(record, power, _near(frequencies, tone / fs), _PROMINENCE_IF_EXPECTED)
    if guess is None:
        return None
    # A decimated band-pass record has harmonics only where the true frequency has them.
    frequency = _unfolded(guess, (band[0] + band[1]) / 2 / fs if tone is None else tone / fs)
    orders = distinct_orders(frequency, len(record))
    frequency, dc, amplitudes, rest = _fit(record, frequency, orders)
    counted = _in_band(frequency * orders, fs, band) & (orders > 1)
    places = np.array([alias(frequency * order) * len(record) for order in orders])
    distortion, floor = float(amplitudes[counted] @ amplitudes[counted]) / 2, power_spectrum(rest)[1]
    # A fitted line takes the noise that lies under it, which in a short record is most of the noise.
    if not (real := _above_noise(amplitudes**2 / 2, places, floor)).all():
        frequency, dc, amplitudes, rest = _fit(record, frequency, orders[real])
        orders = orders[real]
        counted, places, floor = counted[real], places[real], power_spectrum(rest)[1]
    line_powers = amplitudes**2 / 2
    harmonics, densities = line_powers[counted], np.array([_density(floor, inside, at, places) for at in places])
    # Far above the band's mean, what surrounds a line is its own skirt, of which the fit takes little.
    densities = np.minimum(densities, 4 * floor[inside].sum() / max(inside.sum(), 1))
    taken = _LINE_BINS * densities[counted].sum() + _TONE_BINS * densities[0] * inside[round(places[0] - 0.01)]
    uncertainty = _uncertainty(floor, inside, densities[0] / line_powers[0])
    floor[~inside] = 0
    noise = float(floor.sum() + taken)
    # The largest spur is a harmonic, or the most power that any other line's lobe holds.
    spur = max(np.convolve(floor, np.ones(2 * _LOBE + 1)).max(), harmonics.max(initial=0))
    with np.errstate(divide="ignore"):
        unwanted = np.array([noise, noise + harmonics.sum(), spur, distortion])
        snr, sndr, sfdr, thd = -10 * np.log10(unwanted / line_powers[0])
    figures = (frequency * fs, amplitudes[0], snr, sndr, sfdr, -thd, enob(sndr), noise, dc, uncertainty)
    lines = tuple(
        Line(float(order * frequency * fs), float(power), (int(order),))
        for order, power, shown in zip(orders, line_powers, counted | (orders == 1), strict=True)
        if shown
    )
    return Metrics(*map(float, figures), lines=lines)  # type: ignore[misc,arg-type]


def meant_tone(record: Floats, fs: float, band: tuple[float, float], stated: float) -> float:
    """The frequency that a user means by `stated`, to pass to `measure`.

    It is `stated` itself if a clear line is there, or else the strongest line within the factor `TONE_SEARCH`.
    """
    frequencies, power = _spectrum(record)
    if _strongest_line(record, power, _near(frequencies, stated / fs), _PROMINENCE) is not None:
        return stated
    # Around a narrow band-pass, that factor alone would reach far into the noise.
    margin, low, high = (TONE_SEARCH - 1) * (band[1] - band[0]), stated / TONE_SEARCH, stated * TONE_SEARCH
    searches = [(max(low, band[0] - margin), min(high, band[1] + margin), (band[0] + band[1]) / 2)]
    if not band[0] <= stated <= band[1]:
        searches.append((low, high, stated))
    for low, high, centre in searches:
        if (line := _strongest_line(record, power, _in_band(frequencies, fs, (low, high)), _PROMINENCE)) is not None:
            return fs * _unfolded(line, centre / fs)
    return stated


def unresolved_end(record: Floats, fs: float, band: tuple[float, float]) -> float | None:
    """The end of the spectrum, 0 or fs/2, that holds nearly all the power in `band`; None if neither does.

    A tone that close to an end cannot be fitted.
    """
    frequencies, power = _spectrum(record)
    power *= _in_band(frequencies, fs, band, 1 / len(record))
    ends = {0.0: power[: _LOBE + 2].sum(), fs / 2: power[-_LOBE - 2 :].sum()}
    end = max(ends, key=ends.__getitem__)
    dominates = ends[end] > _PROMINENCE * (power.sum() - ends[end])
    return end if dominates and np.count_nonzero(power) > _NEIGHBOURS else None


def band_power(samples: ArrayLike, fs: float, band: tuple[float, float]) -> tuple[float, float]:
    """The DC level, and the mean square of everything else in `band`."""
    record = _checked(samples)
    frequencies, power = _spectrum(record)
    return float(np.average(record, weights=hann(len(record)))), float(power[_in_band(frequencies, fs, band)].sum())


def noise_uncertainty(samples: Floats, fs: float, band: tuple[float, float]) -> float:
    """Two standard deviations of `band_power`'s mean square, in dB."""
    frequencies, power = _spectrum(samples)
    return _uncertainty(power, _in_band(frequencies, fs, band), 0)


def power_within(samples: Floats, fs: float, band: tuple[float, float]) -> float:
    """The mean square in `band`, DC included."""
    frequencies, power = power_spectrum(samples)
    return float(power[_in_band(frequencies, fs, band, 0)].sum())


def tone_and_rest(samples: Floats, fs: float, band: tuple[float, float], tone: float) -> tuple[float, float]:
    """The power of a tone of known frequency, and of all else in `band`, DC and harmonics included."""
    amplitude, rest = remove_tone(samples, tone / fs)
    return abs(amplitude) ** 2 / 2, power_within(rest, fs, band)


def checked_band(band: Sequence[float], fs: float) -> tuple[float, float]:
    """A `band` that a user gave, as a pair. It must lie between 0 and half the clock `fs`."""
    if len(band) != 2 or not 0 <= band[0] < band[1] <= fs / 2:
        raise CbgenError(Option("band"), f" must rise from LOW to HIGH, between 0 and half the clock, {fs / 2:g} Hz")
    return band[0], band[1]


def enob(snr: float) -> float:
    """The effective number of bits: an ideal quantiser of N bits gives a full-scale sine 6.02 N + 1.76 dB of `snr`."""
    return (snr - 1.76) / 6.02


def _checked(samples: ArrayLike) -> Floats:
    record = np.asarray(samples, dtype=float)
    record = record[:, 0] if record.shape[1:] == (1,) else record
    if record.ndim != 1 or not np.isfinite(record).all():
        raise CbgenError("only one channel of finite samples can be measured; pass a single column")
    return record


def _spectrum(record: Floats) -> tuple[Floats, Floats]:
    """The frequencies in cycles per sample, and the power in each bin, of the record without its DC."""
    window = hann(len(record))
    return power_spectrum(record - np.average(record, weights=window), window)


def _in_band(cycles: Floats, fs: float, band: tuple[float, float], margin: float = 1e-12) -> np.ndarray:
    """Which frequencies, in `cycles` per sample, lie within `margin` of `band` or of its aliases."""
    return in_band(cycles, (band[0] / fs - margin, band[1] / fs + margin))


def _near(frequencies: Floats, tone: float) -> np.ndarray:
    """Which bins may hold a tone of known frequency. All are in cycles per sample."""
    return np.abs(frequencies - alias(tone)) <= max(_LOBE * frequencies[1], _TONE_TOLERANCE * alias(tone))


def _unfolded(line: float, centre: float) -> float:
    """The frequency nearest to `centre` whose alias is `line`. All are in cycles per sample."""
    candidates = (sign * line + round(centre - sign * line) for sign in (1, -1))
    return min(candidates, key=lambda frequency: abs(frequency - centre))


def _strongest_line(record: Floats, power: Floats, allowed: np.ndarray, prominence: float) -> float | None:
    """The frequency, in cycles per sample, of the highest allowed peak that stands clear of its neighbours."""
    peaks = 1 + np.flatnonzero(allowed[1:-1] & (power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    # Below 1e-14 of the record, a peak is the rounding of doubles.
    peaks = peaks[(peaks >= _LOBE) & (power[peaks] > (1e-14 * np.abs(record).max()) ** 2)]
    # Shaped noise at the band edge can be higher than a small tone further in.
    for peak in peaks[np.argsort(-power[peaks])][:_MOST_PEAKS]:
        sides = power[max(peak - _NEIGHBOURS, 0) : peak], power[peak + 1 : peak + 1 + _NEIGHBOURS]
        if power[peak] > prominence * max(np.median(side) if len(side) > 4 * _LOBE else 0 for side in sides):
            # Under the Hann window, these three bins give a line's place between them.
            below, top, above = np.sqrt(power[peak - 1 : peak + 2])
            return float(peak + 2 * (above - below) / (below + 2 * top + above)) / len(record)
    return None


def _above_noise(powers: Floats, places: Floats, floor: Floats) -> np.ndarray:
    """Which of the fitted lines, at these places in bins, are more than noise. The first is the tone."""
    real = np.ones(len(places), bool)
    for index, place in enumerate(places[1:], 1):
        first, last = max(round(place) - _NEARBY, 0), min(round(place) + _NEARBY, len(floor) - 1)
        among = (first - 1 <= places) & (places <= last + 1)
        left = last + 1 - first - _LINE_BINS * among[1:].sum() - _TONE_BINS * among[0] - (first == 0)
        # The fewer bins the fit has left, the less sure is their level.
        left = max(left, 0.1)
        level = floor[first : last + 1].sum() / left
        real[index] = powers[index] > _PROMINENCE_IF_EXPECTED * (1 + (4 / left) ** 2) * level
    return real


def _density(floor: Floats, inside: np.ndarray, place: float, places: Floats) -> float:
    """The noise in a bin near `place`, from bins in the band that no fitted line has touched."""
    bins = np.arange(max(round(place) - _NEARBY, 1), min(round(place) + _NEARBY + 1, len(floor)))
    bins = bins[inside[bins]]
    free = bins[np.abs(bins[:, None] - places).min(axis=1) > _LOBE]
    if len(free) <= _NEARBY // 2:
        return float(floor[bins].sum()) / max(len(bins), 1)
    # The power in a bin of noise is exponentially distributed, so its median is ln 2 times its mean.
    return float(np.median(floor[free]) / np.log(2))


def _uncertainty(floor: Floats, inside: np.ndarray, share_of_tone: float) -> float:
    """Two standard deviations of the SNR, in dB. `share_of_tone` is a bin's noise over the tone's power."""
    if not (total := floor[inside].sum()):
        return np.inf
    shares = floor * inside / total
    for at in np.flatnonzero(shares > 1e-3):  # A spur is steady, and scatters no more than the noise around it.
        sides = floor[max(at - 2 * _NEARBY, 0) : at], floor[at + 1 : at + 1 + 2 * _NEARBY]
        shares[at] = min(shares[at], _PROMINENCE * max(np.median(side) for side in sides if len(side)) / total)
    # A bin's variance is its mean squared, which is half its mean square. Under Hann, bins are alike by 35/18.
    variance = 35 / 36 * float(shares @ shares)
    # With few bins this estimate is low itself, and the tone's fit takes many of them.
    variance *= (1 + (_FEW_BINS / inside.sum()) ** 1.5) ** 2
    return float(2 * 10 / np.log(10) * np.sqrt(variance + 3 * share_of_tone))


def distinct_orders(frequency: float, length: int) -> np.ndarray:
    """The tone's order, 1, and each harmonic's whose alias is more than a bin from DC and from the lower orders'.

    `frequency` is in cycles per sample, and `length` is that of the record.
    """
    orders = [1]
    for order in range(2, _LAST_HARMONIC + 1):
        if all(abs(alias(order * frequency) - alias(other * frequency)) * length > 1 for other in (0, *orders)):
            orders.append(order)
    return np.array(orders)


def _fit(record: Floats, frequency: float, orders: np.ndarray) -> tuple[float, float, Floats, Floats]:
    """Fit the frequency, the DC and the amplitudes of the `orders` at once, by weighted least squares.

    Returns those three, and the record less the fit. A window alone would leak more of the tone than a good converter
    has noise.
    """
    window = hann(len(record))
    weights: np.ndarray = np.zeros(2 * len(orders) + 3)
    rest = record.copy()
    for _ in range(_MAX_ROUNDS):
        gram, moments = np.zeros((len(weights), len(weights))), np.zeros(len(weights))
        for span, basis in _bases(len(record), frequency, orders):
            weighted = basis * window[span]
            gram += weighted @ basis.T
            moments += weighted @ record[span]
        weights = np.linalg.lstsq(gram, moments, rcond=1e-12)[0]
        # A small error of frequency shows as the tone times a ramp; `slip` is that error over the record, in radians.
        slip = (complex(weights[-2], -weights[-1]) / complex(weights[1], -weights[1 + len(orders)])).imag
        fitted, frequency = frequency, frequency + float(np.clip(slip, -1, 1)) / (2 * np.pi * len(record))
        # The ramp is part of the fit, so what a slip leaves is of second order: here, rounding.
        if abs(slip) < 1e-7:
            break
    for span, basis in _bases(len(record), fitted, orders):
        rest[span] -= weights @ basis
    return frequency, weights[0], np.hypot(*weights[1:-2].reshape(2, -1)), rest


def _bases(length: int, frequency: float, orders: np.ndarray) -> Iterator[tuple[slice, Floats]]:
    """Chunks of the fit's rows: DC, the cosines, the sines, and the tone's cosine and sine times a ramp."""
    ticks = np.arange(_CHUNK)
    rotations = np.exp(2j * np.pi * orders[:, None] * (frequency * ticks % 1))
    for first in range(0, length, _CHUNK):
        count = min(_CHUNK, length - first)
        lines = rotations[:, :count] * np.exp(2j * np.pi * orders[:, None] * float(Fraction(frequency) * first % 1))
        ramped = lines[0] * ((first + ticks[:count]) / length - 0.5)
        yield slice(first, first + count), np.vstack([np.ones(count), lines.real, lines.imag, ramped.real, ramped.imag])
