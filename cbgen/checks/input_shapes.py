"""Two tests that tell an event of the input itself from a glitch, by the spectrum of the prediction error around it.

A glitch is a jump of the states, so its spectrum is flat or rises. That of a corner in the input falls steeply, and
that of a smooth pulse dies away. `glitches.py` drops an event that passes either test.

"Empirical" marks a value that has no derivation. It was chosen by trial, and its only evidence is the simulated
captures of `benchmarks/checks.py`.
"""

import numpy as np

from cbgen.base.arrays import Floats

# An event's power goes with f⁻⁴ for a corner, f⁻² for a step, f⁰ for a jump of the first state and f² for the second's.
SLOPES = (-4, -2, 0, 2)
_SLOW = 6  # So many bins on each side of DC are left out, as the window and the input's own trend spoil them.
_SCALES = np.geomspace(1 / 30, 30, 60)  # Each shape is tried at these sizes, relative to the event's peak.
_FLOOR = 1.3  # The median of √(1 + power) in a bin of noise is √(1 + ln 2).
# Empirical. A corner's misfit must be below the first share of every other shape's, or below the second if the corner
# is too sharp for a lost sample.
_SURE, _LIKELY = 0.25, 0.7
_SHARP = 5  # Empirical. A lost sample makes no corner that is so many times the input's bend in one tick.
_GAP_BINS = 10  # Empirical. A spectrum must stay low over so many bins, which is wider than a notch in a glitch's.
_GAP_DEPTH = 0.002  # Empirical. It must fall to this share of an impulse's.


def is_corner(power: Floats, shapes: Floats, bend: float) -> bool:
    """Whether the spectrum `power`, in units of the noise, fits a corner of the input far better than any jump.

    `shapes` are the amplitude spectra of an event with each of the `SLOPES`. Each is scaled to fit, and its misfit is
    the mean squared error of the logarithm. `bend` is how much the input's slope changes in one tick, in units of the
    first shape: a lost sample makes a corner too, but only of that size.
    """
    kept = slice(_SLOW + 1, -_SLOW)
    sizes, shapes = np.sqrt(power[kept] + 1), shapes[:, kept]
    scales = (sizes.max() / shapes.max(axis=1))[:, None] * _SCALES
    misfits = (np.log(np.hypot(scales[..., None] * shapes[:, None], _FLOOR) / sizes) ** 2).mean(axis=2)
    sharp = scales[0, misfits[0].argmin()] > _SHARP * bend
    return bool(misfits[0].min() < (_LIKELY if sharp else _SURE) * misfits[1:].min())


def dies_away(power: Floats, impulse: Floats, size: float) -> bool:
    """Whether the spectrum `power` falls, somewhere above its peak, far below that of an impulse.

    `impulse` is the power spectrum of a unit impulse, and `size` is the factor that scales it to the event.
    """
    half, gap = len(power) // 2, np.ones(_GAP_BINS)
    above = slice(int(power[:half].argmax()), half)
    levels = np.convolve(power[above], gap, "valid") / np.convolve(impulse[above], gap, "valid")
    return bool(above.stop - above.start >= _GAP_BINS and levels.min() < _GAP_DEPTH * size)
