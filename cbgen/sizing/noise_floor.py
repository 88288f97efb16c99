"""Telling the noise in the estimate of a capture from its signal, whatever that is.

The estimate is cut into overlapping segments. In each, the bins that stand far above the noise are signal and the rest
are *quiet*. Frequencies are in cycles per sample of the controls.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from cbgen.base.arrays import Floats
from cbgen.base.spectrum import hann, in_band, power_spectrum
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.sizing.noise_model import NoiseModel

# A floor below this part of the modelled noise is the gap between the lines of a limit cycle.
SILENCE = 1e-3
# The lower quartile of a noise bin's power, over its mean: -ln(3/4).
_QUARTILE = 0.288
# A bin so many times above the floor is a spectral line. Noise gets there in one bin of 20,000, but just beyond the
# band it may rise further.
_LINE = 10
_LINE_OUT_OF_BAND = 100
# So many bins on each side of a line count as a part of it.
_SKIRT = 2
# A segment whose floor is so many times the lowest holds a glitch or an overload.
_DISTURBED = 6
# The window's main lobe in bins on each side, the least share of a tone in its top bin, and the most beyond the lobe.
_LOBE = 6
_TOP_SHARE = 0.31
_BEYOND_LOBE = 1e-5
# A single tone has so many times the power of all else in the band.
_ALONE = 30


@dataclass(frozen=True)
class Tone:
    """A pure tone in one channel of the estimate. `rest` is the power of the band's other lines, without DC."""

    channel: int
    frequency: float
    power: float
    rest: float


@dataclass(frozen=True, eq=False)
class NoiseFloor:
    """For each channel, the noise `in_band` and in the `whole_band`; and the `tone`, if there is just one.

    The segments have `length` rows from each of `starts`; `left_out` counts others, which were far noisier. `inside`
    marks the bins in the band. `quiet` marks those free of signal, and has shape (segments, bins, channels).
    """

    in_band: Floats
    whole_band: Floats
    tone: Tone | None
    starts: list[int]
    length: int
    inside: NDArray[np.bool_]
    quiet: NDArray[np.bool_]
    left_out: int

    def beside_signal(self, rows: Floats) -> tuple[Floats, Floats]:
        """The power of other `rows`, in the band and in the whole spectrum, from the bins that are free of signal."""
        power = _spectra(rows, self.starts, self.length, keep_dc=True) * self.quiet
        share = np.maximum(self.quiet[:, self.inside].mean(axis=(0, 1)), 0.25)
        within = power[:, self.inside].sum(axis=1).mean(axis=0) / share
        return within, within + power[:, ~self.inside].sum(axis=1).mean(axis=0)


def noise_floor(
    reference: EstimatorReference, model: NoiseModel, rows: Floats, window: range, segment: int
) -> NoiseFloor:
    """The noise floor of the reference's `rows`, for the ticks in `window`, in segments of `segment` ticks.

    The `model` gives the shape that the noise is expected to have over the band.
    """
    decimation, low = reference.decimation, reference.band[0]
    length, first = segment // decimation, window.start // decimation
    spare = len(window) // decimation - length
    count = 1 + -(-4 * spare // length)
    starts = [first + spare * index // max(count - 1, 1) for index in range(count)]
    bins = np.fft.rfftfreq(length) / decimation
    inside = in_band(bins, reference.band, decimation)
    frequencies = low + np.minimum((bins - low) % (1 / decimation), (-bins - low) % (1 / decimation))
    shape = np.stack([np.interp(frequencies[inside], model.frequencies, column) for column in model.density.T], axis=1)

    # DC counts as signal here, but not in the spectra that tell one tone from several.
    power = _spectra(rows, starts, length, keep_dc=True)
    envelope = _envelope(power[:, inside], shape) + SILENCE * model.power / inside.sum()
    limits = np.broadcast_to(_LINE_OUT_OF_BAND * envelope.max(axis=1, keepdims=True), power.shape).copy()
    limits[:, inside] = _LINE * envelope
    quiet = ~ndimage.maximum_filter1d(power > limits, 2 * _SKIRT + 1, axis=1)
    # The noise under the lines is taken to be like that beside them, but at most as much again.
    seen = np.maximum((envelope * quiet[:, inside]).sum(axis=1) / envelope.sum(axis=1), 0.5)
    floors = (power * quiet)[:, inside].sum(axis=1) / seen
    steady = floors + SILENCE * model.power
    relative = (steady / steady.min(axis=0)).max(axis=1)
    kept = np.flatnonzero(relative <= max(_DISTURBED, relative.min()))

    starts, quiet, floor = [starts[index] for index in kept], quiet[kept], floors[kept].mean(axis=0)
    beyond = (power[kept] * quiet)[:, ~inside].sum(axis=1).mean(axis=0)
    lines = (_spectra(rows, starts, length, keep_dc=False) * ~quiet).mean(axis=0)
    tone = _single_tone(lines, floor, inside, frequencies)
    return NoiseFloor(floor, floor + beyond, tone, starts, length, inside, quiet, count - len(kept))


def _spectra(rows: Floats, starts: list[int], length: int, keep_dc: bool) -> Floats:
    """The power spectrum of each segment, with shape (segments, bins, channels).

    The window is sin⁸, whose side lobes fall by 54 dB an octave.
    """
    window = np.square(np.square(hann(length)))
    parts = (rows[start : start + length] for start in starts)
    parts = (part if keep_dc else part - np.average(part, axis=0, weights=window) for part in parts)
    return np.array([np.stack([power_spectrum(channel, window)[1] for channel in part.T], axis=1) for part in parts])


def _envelope(power: Floats, shape: Floats) -> Floats:
    """The noise in each bin of the band, roughly: a part that is white, as thermal noise is, and one of `shape`."""
    white, shaped = (np.quantile(bins, 0.25, axis=1, keepdims=True) for bins in (power, power / shape))
    return np.asarray(white + shaped * shape) / _QUARTILE


def _single_tone(lines: Floats, floor: Floats, inside: NDArray[np.bool_], frequencies: Floats) -> Tone | None:
    """The largest of the spectral `lines` in the band, if it is a pure tone that stands far above all else."""
    peak, channel = map(int, np.unravel_index(np.argmax(lines * inside[:, None]), lines.shape))
    own = lines[:, channel]
    if not (_LOBE <= peak < len(own) - _LOBE and own[peak]):
        return None
    runs = ndimage.label(own > 0)[0]
    lobe, skirts = np.abs(np.arange(len(own)) - peak) <= _LOBE, runs == runs[peak]
    power, rest = float(own[lobe].sum()), float(own[inside & ~skirts].sum())
    is_pure = own[peak] > _TOP_SHARE * power and own[skirts & ~lobe].sum() < _BEYOND_LOBE * power + floor[channel]
    if not is_pure or power < _ALONE * (rest + floor[channel]):
        return None
    offset = float((own * (np.arange(len(own)) - peak))[lobe].sum()) / power
    towards = peak + 1 if inside[peak + 1] else peak - 1
    slope = (frequencies[towards] - frequencies[peak]) * (towards - peak)
    return Tone(channel, float(frequencies[peak] + offset * slope), power, rest)
