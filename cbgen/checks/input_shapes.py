"""Telling a corner or a smooth pulse of the input from a glitch, by the spectrum of what a predictor leaves of it."""

import numpy as np

from cbgen.base.arrays import Floats

# An event's power goes with f⁻⁴ for a corner, f⁻² for a step, f⁰ for a jump of the first state and f² for the second's.
SLOPES = (-4, -2, 0, 2)
_SLOW = 6  # bins that the window and the input's own trend spoil
_SCALES = np.geomspace(1 / 30, 30, 60)
_FLOOR = 1.3  # the typical √(1 + power) in a bin of noise
_SURE, _LIKELY = 0.25, 0.7  # a corner's misfit, as a share of the next best shape's
_SHARP = 5  # times the input's bend in one tick
_GAP_BINS = 10  # wider than a notch in a glitch's spectrum
_GAP_DEPTH = 0.002  # of the event's power


def is_corner(power: Floats, shapes: Floats, bend: float) -> bool:
    """Whether the spectrum `power`, in units of the noise, falls as no glitch would let it.

    `shapes` are the amplitudes that an event with each of the `SLOPES` would have. In units of the first, `bend` is
    how much the input's slope changes in a tick: a lost sample makes a corner too, but only of that size.
    """
    kept = slice(_SLOW + 1, -_SLOW)
    sizes, shapes = np.sqrt(power[kept] + 1), shapes[:, kept]
    scales = (sizes.max() / shapes.max(axis=1))[:, None] * _SCALES
    misfits = (np.log(np.hypot(scales[..., None] * shapes[:, None], _FLOOR) / sizes) ** 2).mean(axis=2)
    sharp = scales[0, misfits[0].argmin()] > _SHARP * bend
    return bool(misfits[0].min() < (_LIKELY if sharp else _SURE) * misfits[1:].min())


def dies_away(power: Floats, impulse: Floats, size: float) -> bool:
    """Whether the spectrum `power` falls far below that of an `impulse` of this `size`, above where most of it lies."""
    half, gap = len(power) // 2, np.ones(_GAP_BINS)
    above = slice(int(power[:half].argmax()), half)
    levels = np.convolve(power[above], gap, "valid") / np.convolve(impulse[above], gap, "valid")
    return bool(above.stop - above.start >= _GAP_BINS and levels.min() < _GAP_DEPTH * size)
