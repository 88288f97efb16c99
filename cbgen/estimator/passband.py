"""The gain from the converter's input to the estimate, over the band."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Complexes, Floats
from cbgen.base.units import quantity
from cbgen.estimator.estimator_reference import EstimatorReference

_POINTS = 512
# How far beyond the band to look for the corners, in widths of the band.
_BEYOND = 3
# A highest gain that is closer than this to 0 dB is not worth a mention.
_NOTABLE_DB = 0.05

# The frequencies below and above the highest gain where it has fallen by a given amount; None if it never does.
Corners = tuple[float | None, float | None]
# What a core's coefficients add to its reference's gain, by frequency in Hz and input.
Added = Callable[[Floats], Complexes]


@dataclass(frozen=True)
class Passband:
    """The gain over the band in dB, and its corners in Hz, for the input with the most droop.

    `top_gain` and `least_gain` are the highest and the lowest gain in the band, and `ripple` is the deepest dip that
    the gain rises from again. `tenth_db` and `three_db` are where it is 0.1 dB and 3 dB below `top_gain`.
    """

    least_gain: float
    ripple: float
    tenth_db: Corners
    three_db: Corners
    top_gain: float = 0.0

    def describe(self, unit: str = "Hz") -> str:
        """The figures in one line, with frequencies in `unit`."""
        top = f"from {self.top_gain:.2f} " if abs(self.top_gain) >= _NOTABLE_DB else ""
        parts = [f"{top}down to {self.least_gain:.2f} dB in the band, ripple {self.ripple:.2f} dB"]
        for level, corners in (("-0.1", self.tenth_db), ("-3", self.three_db)):
            if places := " and ".join(quantity(corner, unit) for corner in corners if corner is not None):
                parts.append(f"{level} dB at {places}")
        return "; ".join(parts)


def gains_db(reference: EstimatorReference, frequencies: Floats, added: Added | None = None) -> Floats:
    """The gain from each input to its own estimate, by frequency in Hz and input.

    That of the reference is the diagonal of the paper's signal transfer function (14), times the gain of its FIR. With
    what a core has `added` to that, the gain is the core's own.
    """
    system = reference.active_estimator.system
    _, sigma, VH = np.linalg.svd(system.transfer(frequencies), full_matrices=False)
    gains = np.einsum("fk,fki->fi", sigma**2 / (sigma**2 + system.eta2), np.abs(VH) ** 2)
    gains = gains * _signed_fir_gain(reference, frequencies)[:, None]
    if added:
        gains = gains + added(frequencies)
    return 20 * np.log10(np.maximum(np.abs(gains), 1e-15))


def fir_gain(reference: EstimatorReference, frequencies: Floats) -> Floats:
    """The magnitude of the FIR that follows the recursions, at frequencies in Hz. It is 1 where there is no FIR."""
    return np.abs(_signed_fir_gain(reference, frequencies))


def _signed_fir_gain(reference: EstimatorReference, frequencies: Floats) -> Floats:
    if (taps := reference.fir) is None:
        return np.ones(len(frequencies))
    # Chebyshev's recurrence gives Σ taps · cos(lag · ω) without a matrix of all the cosines.
    series = np.concatenate([taps[len(taps) // 2 :][:1], 2 * taps[len(taps) // 2 + 1 :]])
    return np.asarray(np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * frequencies * reference.system.T), series))


def flat_headroom(reference: EstimatorReference, frequencies: Floats) -> Floats:
    """How far the highest of the inputs' gains lies below one, by frequency in cycles per sample."""
    folded = np.minimum(frequencies, 1 - frequencies)
    return np.maximum(1 - 10 ** (gains_db(reference, folded * reference.system.fs).max(axis=1) / 20), 0)


def gain_ratio(wanted: EstimatorReference, given: EstimatorReference, frequencies: Floats) -> Floats:
    """The factor that brings the gain of `given` to that of `wanted`, by frequency in cycles per sample and channel.

    The factor is rounded far above its last bits, which depend on the processor.
    """
    folded = np.minimum(frequencies, 1 - frequencies)
    difference = gains_db(wanted, folded * wanted.system.fs) - gains_db(given, folded * given.system.fs)
    return np.tile((10 ** (difference / 20)).round(6), given.interpolation)


def passband(reference: EstimatorReference, added: Added | None = None) -> Passband:
    """The passband of the reference, or of the core that has `added` to its gain."""
    low, high = reference.system.band
    # The grid avoids the band's centre: at a pole there, the largest singular value would drown the others.
    steps = np.union1d(np.arange(-_BEYOND * _POINTS, (1 + _BEYOND) * _POINTS) + 0.5, [0, _POINTS])
    frequencies = low + (high - low) * steps / _POINTS
    real = (frequencies >= 0) & (frequencies <= max(reference.system.fs / 2, high))
    frequencies, inside = frequencies[real], ((steps >= 0) & (steps <= _POINTS))[real]
    gains = gains_db(reference, frequencies, added)
    gain = gains[:, np.argmin(gains[inside].min(axis=0).round(6))]
    within = gain[inside]
    # A low-pass is its own mirror image below DC, so a dip there counts too.
    before = np.maximum.accumulate(within) if low else np.full(len(within), within.max())
    dips = np.minimum(before, np.maximum.accumulate(within[::-1])[::-1]) - within

    def corners(level: float) -> Corners:
        if not len(above := np.flatnonzero(gain >= level)):
            return None, None
        pairs = ((above[0] - 1, above[0]) if low else (-1, 0), (above[-1] + 1, above[-1]))
        lower, upper = (
            float(np.interp(level, gain[list(pair)], frequencies[list(pair)])) if 0 <= pair[0] < len(gain) else None
            for pair in pairs
        )
        return lower, upper

    top = float(within.max())
    least, highest = (round(gain, 2) + 0.0 for gain in (float(within.min()), top))
    return Passband(least, float(dips.max()), corners(top - 0.1), corners(top - 3), highest)
