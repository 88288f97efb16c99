"""The anti-alias filter behind `--post-filter`."""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.reproducible import phasor

# Relative to the band edge. The gain there is about -3 dB, so the noise that folds in from just above the edge
# replaces what is taken out just below it.
_CUTOFF = 1.03
_HALF_LENGTH_IN_PERIODS = 4.0
_KAISER_BETA = 4.2


def post_filter_taps(system: System) -> Floats:
    """A zero-phase FIR of odd length, flat to 0.1 dB over the inner 0.8 of the band."""
    low, high = (edge * system.T for edge in system.band)
    centre = (low + high) / 2 if low > 0 else 0.0
    edge = high - centre
    half = int(np.ceil(_HALF_LENGTH_IN_PERIODS / edge))
    lags = np.arange(-half, half + 1)

    def low_pass(cutoff: float) -> Floats:
        cutoff = float(np.clip(cutoff, 0, 0.5))
        return np.divide(phasor(cutoff * lags).imag, np.pi * lags, out=np.full(len(lags), 2 * cutoff), where=lags != 0)

    taps = low_pass(centre + _CUTOFF * edge) - low_pass(centre - _CUTOFF * edge)
    taps *= _kaiser(lags / half)
    return taps / (taps * phasor(centre * lags).real).sum()


def _kaiser(places: Floats) -> Floats:
    """The window I0(β √(1 - x²)), by the series of I0: NumPy's depends on the processor in its last bits."""
    quarter_square = _KAISER_BETA * _KAISER_BETA * (1 - places**2) / 4
    window = np.ones(len(places))
    for term in range(20, 0, -1):
        window = 1 + window * quarter_square / term**2
    return window
