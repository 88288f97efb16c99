"""A converter's figures of merit, from a record of one tone or two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analysis.input_tones import NoTone, input_tones
from cbgen.analysis.line_search import (
    PROMINENCE,
    PROMINENCE_IF_EXPECTED,
    ac_spectrum,
    near_tone,
    strongest_line,
    unfolded,
    within_band,
)
from cbgen.analysis.lines import LAST_IMD_ORDER, Line, order_of, products
from cbgen.analysis.sine_fit import ToneFit, fit_tones, snr_uncertainty
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.base.spectrum import hann, power_spectrum, remove_tone

MIN_SAMPLES = 64  # This is well above the 21 unknowns of a tone's fit.
_TAPER = 0.01  # The level of a changing signal leaves out about this share of the record at each end.


@dataclass(frozen=True)
class Metrics:
    """A tone, or two, and what else is in the band. Ratios are in dB, and DC counts in none of them.

    - `frequency` and `amplitude` are the stronger tone's, and `dc` is the record's DC level.
    - `snr` compares the power of the tones with `noise_power`, the mean square in the band without the harmonics and
      intermodulation products that stand above the noise. In 19 records of 20, it is within `snr_uncertainty` of what
      an endless record would give.
    - `sndr` counts those lines too. `sfdr` compares the stronger tone with the largest line that is no tone.
    - `thd` is the power of the harmonics up to the ninth over the tone's. It is -inf where none is in the band, and NaN
      for two tones.
    - `enob` is (`sndr` - 1.76) / 6.02, at the input's own level.
    - `imd2` and `imd3` are the largest intermodulation product of that order in the band, over the stronger tone. They
      are None for one tone, and where no such product lies in the band apart from the other lines.
    - `lines` holds the tones, the stronger first, and then the harmonics and products in the band that stand above the
      noise.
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
        """The one tone or the two, by rising frequency."""
        return tuple(sorted((line for line in self.lines if line.order == 1), key=lambda tone: tone.frequency))

    @property
    def snr_text(self) -> str:
        return f"{self.snr:.1f} dB ± {max(self.snr_uncertainty, 0.1):.1f} dB"


def measure(samples: ArrayLike, fs: float, band: tuple[float, float], tone: float | None = None) -> Metrics | None:
    """Measure the one or two tones in `band`. Returns None if the input is no such thing, as noise or speech is not.

    `samples` are one channel's, and `fs` is their rate. `band` is the lowest and the highest frequency that count, and
    all frequencies are in the unit of `fs`. A band above fs/2 is found at its alias. With a frequency `tone`, the line
    near that is the only tone, whatever else the record holds.
    """
    record = _checked(samples)
    if tone is not None or len(record) < MIN_SAMPLES:
        return measure_line(record, fs, band, tone)
    found = input_tones(record, fs, band)
    return None if isinstance(found, NoTone) else metrics_of(found, fs, band)


def measure_line(record: Floats, fs: float, band: tuple[float, float], near: float | None = None) -> Metrics | None:
    """Measure the line `near` a frequency, or else the strongest in `band`, as the only tone. None if there is none."""
    fit = fit_line(record, fs, band, near)
    return metrics_of(fit, fs, band) if fit else None


def fit_line(record: Floats, fs: float, band: tuple[float, float], near: float | None) -> ToneFit | None:
    """The fit behind `measure_line`."""
    if len(_checked(record)) < MIN_SAMPLES:
        return None
    frequencies, power = ac_spectrum(record)
    if near is None:
        guess = strongest_line(record, power, within_band(frequencies, fs, band, 1 / len(record)), PROMINENCE)
    else:
        guess = strongest_line(record, power, near_tone(frequencies, near / fs), PROMINENCE_IF_EXPECTED)
    centre = (band[0] + band[1]) / 2 if near is None else near
    return None if guess is None else fit_tones(record, fs, band, [unfolded(guess, centre / fs)])


def metrics_of(fit: ToneFit, fs: float, band: tuple[float, float]) -> Metrics:
    """The figures of a record at the rate `fs` that was fitted in `band`."""
    tone, single = fit.strongest, len(fit.tones) == 1
    sndr = -_decibels((fit.noise + fit.distortion_power) / fit.signal)
    return Metrics(
        frequency=tone.frequency,
        amplitude=tone.amplitude,
        snr=-_decibels(fit.noise / fit.signal),
        sndr=sndr,
        sfdr=-_decibels(max([fit.spur, *(line.power for line in fit.distortion)]) / tone.power),
        thd=_decibels(sum(line.power for line in fit.tried) / tone.power) if single else np.nan,
        enob=enob(sndr),
        noise_power=fit.noise,
        dc=fit.dc,
        snr_uncertainty=fit.uncertainty,
        imd2=None if single else _intermodulation(fit, 2, fs, band),
        imd3=None if single else _intermodulation(fit, 3, fs, band),
        lines=(*sorted(fit.tones, key=lambda line: -line.power), *fit.distortion),
    )


def _intermodulation(fit: ToneFit, order: int, fs: float, band: tuple[float, float]) -> float | None:
    """The largest product of two tones of this `order` in `band`, in dB over the stronger tone.

    A product is left out if it shares its bin with another line of a low order, since their powers cannot be parted.
    """
    tones = [tone.frequency for tone in fit.tones]
    low_orders = np.array([np.dot(row, tones) for row in products(tones) if order_of(row) <= LAST_IMD_ORDER])
    powers = [
        line.power
        for line in fit.tried
        if line.order == order
        and all(line.multiples)
        and band[0] <= line.frequency <= band[1]
        and np.count_nonzero(np.abs(low_orders - line.frequency) <= fs / len(fit.rest)) == 1
    ]
    return _decibels(max(powers) / fit.strongest.power) if powers else None


def _decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio)) if ratio else -np.inf


def band_power(samples: ArrayLike, fs: float, band: tuple[float, float]) -> tuple[float, float]:
    """The DC level, and the mean square of everything else in `band`."""
    record = _checked(samples)
    frequencies, power = ac_spectrum(record)
    return float(np.average(record, weights=hann(len(record)))), float(power[within_band(frequencies, fs, band)].sum())


def even_band_power(samples: Floats, fs: float, band: tuple[float, float]) -> tuple[float, float]:
    """The same as `band_power` for a signal that changes over time, of which a Hann window would favour the middle.

    Only the ends are tapered, which leaks too much for a converter's noise.
    """
    window, taper = np.ones(len(samples)), max(round(_TAPER * len(samples)), 1)
    window[:taper], window[-taper:] = np.split(hann(2 * taper), 2)
    dc = float(samples.mean())
    frequencies, power = power_spectrum(samples - dc, window)
    return dc, float(power[within_band(frequencies, fs, band)].sum())


def noise_uncertainty(samples: Floats, fs: float, band: tuple[float, float]) -> float:
    """Two standard deviations of `band_power`'s mean square, in dB."""
    frequencies, power = ac_spectrum(samples)
    return snr_uncertainty(power, within_band(frequencies, fs, band), 0)


def power_within(samples: Floats, fs: float, band: tuple[float, float]) -> float:
    """The mean square in `band`, DC included."""
    frequencies, power = power_spectrum(samples)
    return float(power[within_band(frequencies, fs, band, 0)].sum())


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
