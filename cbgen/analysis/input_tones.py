"""Deciding whether a record is of one tone, of two, or of something else.

Ratios are of powers. The thresholds are choices of what to call a tone, which docs/measuring.md lists.
"""

from enum import Enum

import numpy as np

from cbgen.analysis.density import alias
from cbgen.analysis.line_search import (
    LOBE,
    NEIGHBOURS,
    PROMINENCE,
    PROMINENCE_IF_EXPECTED,
    ac_spectrum,
    strongest_line,
    unfolded,
    within_band,
)
from cbgen.analysis.lines import Line
from cbgen.analysis.sine_fit import ToneFit, fit_tones
from cbgen.base.arrays import Floats

_WEAKEST_TONE = 10**-2.5  # A line that is weaker, relative to the first tone, is a spur.
ALIKE = 1 / 4  # Beside a line with this share of its power, a tone is not the only one, however weak both are.
_TONE_AT_HARMONIC = 1 / 2  # At the frequency of a harmonic, a second tone needs this share.
_CLEAR = 10  # A second tone is so many times as strong as any spur.
_DOMINANT = 0.45  # A line with this share of all that is not fitted stands alone, or with one other.
_RIVAL = 1 / 16  # A strong line with this share of the tone's power is part of the input, even among others like it.
# A hard limiter gives a sine a third harmonic of 1/9 of its power, and a THD of 0.18. No converter distorts more.
_MOST_DISTORTION = 0.16
_LARGEST_PRODUCT = 1 / 36  # A larger line at the place of an intermodulation product may as well be a third tone.
_CLOSEST = 2  # Two tones must be so many bins apart to be told from each other and from their products.
_SKIRT_BINS = 8  # A change of a tone's amplitude or phase shows within so many bins on each side.
_SKIRT_NOISE = 75  # Noise puts less than so many times its median bin into those 17 bins; 25 times on average.
_UNSTEADY = 1 / 32  # A line whose skirt has this share of its power is not a steady sine.
_SEGMENTS, _SUB_BANDS = 8, 4  # The noise is compared between so many parts of the record, in so many parts of the band.
_SUB_BAND_BINS = 128  # With fewer bins than this, the power of steeply shaped noise scatters too much to compare.
_STATIONARY = 0.05  # Nearly every segment of stationary noise has this share of the mean, for each sub-band compared.


class NoTone(Enum):
    """Why a record has no figures of a tone. The values continue the words "none found"."""

    NOISE = ""
    UNSTEADY = "; the input is not a steady sine"
    TOO_SLOW = "; the record holds too few cycles"
    MANY = "; the band holds more than two strong lines"


def input_tones(record: Floats, fs: float, band: tuple[float, float], largest_spur: float = 0.0) -> ToneFit | NoTone:
    """The fit of the record's one or two tones in `band`, or the reason that it has none.

    `largest_spur` is the power up to which a line may be the converter's own, and so is not a second tone.
    """
    frequencies, power = ac_spectrum(record)
    searched, centre = within_band(frequencies, fs, band, 1 / len(record)), (band[0] + band[1]) / 2 / fs
    if (line := strongest_line(record, power, searched, PROMINENCE)) is None:
        return NoTone.NOISE if _is_stationary(record, fs, band) else NoTone.UNSTEADY
    # A decimated band-pass record has harmonics only where the true frequency has them.
    fit = fit_tones(record, fs, band, [unfolded(line, centre)])
    if (second := _next_line(fit, fs, searched, largest_spur)) is not None:
        pair = fit_tones(record, fs, band, [fit.strongest.frequency / fs, unfolded(second, centre)])
        if _are_resolved(pair, fs) and _are_steady(pair, fs):
            third = _next_line(pair, fs, searched, largest_spur)
            weaker = min(tone.power for tone in pair.tones)
            # A further line that is most of what remains is a tone too, and would pass for noise.
            if third is not None and pair.spur > _DOMINANT * pair.noise:
                return NoTone.MANY
            if weaker > _CLEAR * pair.spur and weaker > min(pair.noise, ALIKE * pair.strongest.power):
                fit = pair
    return _objection(fit, fs, band, searched, largest_spur) or fit


def skirt_power(fit: ToneFit, line: Line, fs: float) -> float:
    """The power that changes of a fitted `line`'s amplitude and phase put beside it, beyond what noise could."""
    length = len(fit.rest)
    place = round(alias(line.frequency / fs) * length)
    first, last = max(place - _SKIRT_BINS, 0), place + _SKIRT_BINS + 1
    # A ramp from -1/2 to 1/2 has a mean square of 1/12.
    drift = fit.drifts[fit.tones.index(line)] if line.order == 1 else 0
    beside = fit.floor[first:last].sum() + line.power * drift**2 / 12
    sides = fit.floor[max(first - NEIGHBOURS, 0) : first], fit.floor[last : last + NEIGHBOURS]
    level = max((np.median(side) for side in sides if len(side) > LOBE), default=0)
    return max(float(beside - _SKIRT_NOISE * level), 0.0)


def _next_line(fit: ToneFit, fs: float, searched: np.ndarray, largest_spur: float) -> float | None:
    """The alias, in cycles per sample, of a line beyond the fitted tones that is strong enough to be a tone."""
    strongest = fit.strongest.power
    for line in fit.distortion:
        if line.power > max(_TONE_AT_HARMONIC * strongest, largest_spur):
            return alias(line.frequency / fs)
    return _line_above(fit, searched, max(_WEAKEST_TONE * strongest, largest_spur), PROMINENCE)


def _objection(
    fit: ToneFit, fs: float, band: tuple[float, float], searched: np.ndarray, largest_spur: float
) -> NoTone | None:
    """Why the fitted lines are not the input's tones, or None if they are."""
    if not _are_steady(fit, fs):
        return NoTone.UNSTEADY
    # A steady line under a stronger signal, such as hum under speech, is not the input.
    if fit.noise > fit.signal / 2 and not _is_stationary(fit.rest, fs, band):
        return NoTone.UNSTEADY
    strongest, largest = fit.strongest.power, max((line.power for line in fit.distortion), default=0)
    if fit.distortion_power > _MOST_DISTORTION * fit.signal or (
        len(fit.tones) > 1 and largest > _LARGEST_PRODUCT * strongest
    ):
        return NoTone.MANY
    # A third tone that lies only near a product is fitted as that, and leaves a skirt.
    strong = (line for line in fit.distortion if line.power > max(_WEAKEST_TONE * strongest, largest_spur))
    if len(fit.tones) > 1 and any(skirt_power(fit, line, fs) > _UNSTEADY * line.power for line in strong):
        return NoTone.MANY
    rival = min(max(_RIVAL * strongest, largest_spur), ALIKE * strongest)
    return None if _line_above(fit, searched, rival, PROMINENCE_IF_EXPECTED) is None else NoTone.MANY


def _line_above(fit: ToneFit, searched: np.ndarray, power: float, prominence: float) -> float | None:
    """The alias, in cycles per sample, of the strongest line in the fit's rest that has more than `power`."""
    lobes = np.convolve(fit.floor, np.ones(2 * LOBE + 1), "same")
    return strongest_line(fit.rest, fit.floor, searched & (lobes > power), prominence)


def _are_resolved(pair: ToneFit, fs: float) -> bool:
    low, high = (alias(tone.frequency / fs) * len(pair.rest) for tone in pair.tones)
    return abs(high - low) >= _CLOSEST


def _are_steady(fit: ToneFit, fs: float) -> bool:
    """Whether each tone keeps its amplitude and phase."""
    for tone in fit.tones:
        skirt, cycles = skirt_power(fit, tone, fs), tone.frequency / fs * len(fit.rest)
        if cycles < 1:  # The fit has wandered off from a line at two cycles or more.
            return False
        if cycles < _SKIRT_BINS:
            skirt += fit.distortion_power  # The harmonics of a few cycles lie so close that they fit any slow waveform.
        if cycles < _SKIRT_BINS / 2:
            skirt += fit.noise  # A random drift has so few cycles by chance, and its skirt passes for noise.
        if skirt > _UNSTEADY * tone.power:
            return False
    return True


def _is_stationary(record: Floats, fs: float, band: tuple[float, float]) -> bool:
    """Whether the power in `band` is no drift, and stays the same over time. It is True where that cannot be told."""
    frequencies, power = ac_spectrum(record)
    inside = within_band(frequencies, fs, band)
    if inside.sum() > NEIGHBOURS and power[: LOBE + 2] @ inside[: LOBE + 2] > power[inside].sum() / 2:
        return False
    if not (sub_bands := min(inside.sum() // _SUB_BAND_BINS, _SUB_BANDS)):
        return True
    segments = record[: len(record) // _SEGMENTS * _SEGMENTS].reshape(_SEGMENTS, -1)
    inside = within_band(np.fft.rfftfreq(segments.shape[1]), fs, band)
    spectra = np.array([ac_spectrum(segment)[1][inside] for segment in segments])
    powers = np.array([part.sum(axis=1) for part in np.array_split(spectra, sub_bands, axis=1)])
    return bool(np.sort(powers, axis=1)[:, 1].sum() >= _STATIONARY * sub_bands * powers.mean(axis=1).sum())
