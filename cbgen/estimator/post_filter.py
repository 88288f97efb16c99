"""The post-filter, which takes out the noise above the band before a decimation would fold it in."""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.reproducible import phasor

# The cutoff is in band edges. The gain at the edge is about -3 dB, so the noise that folds in from just above it
# replaces what is taken out just below it.
_CUTOFF = 1.03
_HALF_LENGTH_IN_PERIODS = 4.0
_KAISER_BETA = 4.2


def post_filter_taps(system: System) -> Floats:
    """A zero-phase FIR of odd length, flat to 0.1 dB over the inner 0.8 of the band."""
    centre, edge = band_centre(system)
    half = int(np.ceil(_HALF_LENGTH_IN_PERIODS / edge))
    taps = windowed_sinc(centre, _CUTOFF * edge, half, _KAISER_BETA)
    return taps / (taps * phasor(centre * np.arange(-half, half + 1)).real).sum()


def band_centre(system: System) -> tuple[float, float]:
    """The centre of the band and its distance from the edge, in cycles per sample. A low-pass is centred on DC."""
    low, high = (edge * system.T for edge in system.band)
    centre = (low + high) / 2 if low > 0 else 0.0
    return centre, high - centre


def windowed_sinc(centre: float, cutoff: float, half: int, beta: float) -> Floats:
    """The taps from -`half` to `half` that pass `centre` ± `cutoff`, under Kaiser's window."""
    lags = np.arange(-half, half + 1)

    def low_pass(edge: float) -> Floats:
        edge = float(np.clip(edge, 0, 0.5))
        return np.divide(phasor(edge * lags).imag, np.pi * lags, out=np.full(len(lags), 2 * edge), where=lags != 0)

    return (low_pass(centre + cutoff) - low_pass(centre - cutoff)) * _kaiser(lags / half, beta)


def _kaiser(places: Floats, beta: float) -> Floats:
    """I0(β √(1 - x²)) / I0(β), by the series of I0: NumPy's depends on the processor in its last bits."""
    quarter_square = beta * beta * (1 - places**2) / 4
    window = np.ones(len(places))
    for term in range(20, 0, -1):
        window = 1 + window * quarter_square / term**2
    return window / window.max()
