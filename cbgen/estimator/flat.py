"""The estimator with a flat gain over the band.

The paper's gain is σ²/(σ² + η²) for each singular value σ of G (14), so a smaller η makes it flat. That also lets in
more noise from beyond the band, which a low-pass then takes out. In the band, the result is the ideal equaliser's.
"""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.base.reproducible import settled
from cbgen.estimator.post_filter import band_centre, windowed_sinc

# The droop of the estimator and the ripple of the low-pass, as parts of the gain. The droop and twice the ripple make
# 0.04 dB, which leaves a core its 0.01 dB.
_DROOP = 1.8e-3
_RIPPLE = 1.3e-3
# The most by which the inputs' gains may differ at DC. The contract's 0.001 dB is 1.15e-4.
_DC_SPREAD = 1e-5
# Kaiser's rules for a stopband of 60 dB give the window's β, and the number of taps times the transition's width.
_KAISER_BETA = 5.65
_TAPS_TIMES_TRANSITION = 3.7
# The width of the low-pass's transition, in band edges. The narrow one takes the place of the post-filter.
_TRANSITION = 0.6
_NARROW_TRANSITION = 0.2
# Equalising a gain that has fallen further below η than this would bury the signal in noise.
_LEAST_GAIN = 1e-3


def widened(system: System, exact_dc: bool) -> System:
    """`system` with the η at which its weakest input droops by `_DROOP` in the band."""
    frequencies = np.linspace(*system.band, 257)
    weakest = weakest_gains(system, frequencies)
    if not weakest.min() > _LEAST_GAIN * np.sqrt(system.eta2):
        remedy = Message(", or use ", Option("flat", False)) if system.model.flat_by_default else ""
        raise CbgenError(
            Option("flat", True),
            f" cannot equalise this converter: it passes next to nothing at {frequencies[weakest.argmin()]:.4g} Hz; ",
            "narrow its band",
            remedy,
        )
    eta2 = _DROOP * weakest.min() ** 2
    if exact_dc and system.band[0] == 0:
        # One low-pass serves all inputs, so it can make up only for the droop at DC, η²/σ², that they have in common.
        at_dc = np.linalg.svd(system.transfer(0.0)[0], compute_uv=False)
        spread = 1 / at_dc[-1] ** 2 - 1 / at_dc[0] ** 2
        eta2 = min(eta2, _DC_SPREAD / spread) if spread > 0 else eta2
    return system.replace(eta2=min(system.eta2, settled(eta2, 2)))


def weakest_gains(system: System, frequencies: Floats) -> Floats:
    """The least singular value of G at frequencies in Hz: the analog gain of the weakest mix of the inputs."""
    gains = np.linalg.svd(system.transfer(frequencies), compute_uv=False)
    return gains[:, -1] if gains.shape[1] == system.inputs else np.zeros(len(frequencies))


def flat_cutoff(narrow: bool) -> float:
    """The frequency at which the flat filter's low-pass is 6 dB down, in band edges."""
    return 1 + (_NARROW_TRANSITION if narrow else _TRANSITION) / 2


def flat_filter_taps(system: System, narrow: bool, exact_dc: bool) -> Floats:
    """The zero-phase FIR that follows the estimator of `system`, which is already `widened`.

    Its ripple stays below a gain of one, so that a full-scale sine never saturates. With `exact_dc`, a small constant
    is added to every tap. That is a low-pass far narrower than the band, so it lifts the gain of estimator and FIR
    together to exactly one at DC, and leaves the ripple below one.
    """
    centre, edge = band_centre(system)
    half = int(np.ceil(_TAPS_TIMES_TRANSITION / (4 * (flat_cutoff(narrow) - 1) * edge)))
    taps = windowed_sinc(centre, flat_cutoff(narrow) * edge, half, _KAISER_BETA) / (1 + _RIPPLE)
    if not exact_dc or system.band[0] > 0:
        return taps
    sigma = np.linalg.svd(system.transfer(0.0)[0], compute_uv=False)
    # The estimator's gain is 1 / (1 + η²/σ²). Rounding drops the digits that depend on the processor.
    wanted = 1 + round(float(np.mean((np.sqrt(system.eta2) / sigma) ** 2)), 7)
    return taps + (wanted - taps.sum()) / len(taps)
