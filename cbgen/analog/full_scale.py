"""The largest sine that a converter's controls keep in bounds."""

import numpy as np

from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System

_STEP = 0.9
_OVERLOAD = 3  # times the states' peaks at a small input


def full_scale(system: System) -> float | None:
    """The amplitude, in the units of u, or None where the states run away even with a small input."""
    # No input beyond `limit` can be cancelled, whatever the controls do.
    limit = float(np.abs(np.linalg.pinv(system.B) @ system.Gamma).sum(axis=1).min())
    if not limit > 1e-9:  # the controls act on later states only
        limit = 1.0
    samples = max(4096, int(32 * system.osr))
    low, high = system.band

    def peaks(amplitude: float) -> np.ndarray:
        tones = [
            Sine(low + part * (high - low), amplitude, input=i) for i in range(system.inputs) for part in (0.1, 0.9)
        ]
        runs = [simulate(system, samples, tone) for tone in tones]
        return np.max([np.full(system.states, np.inf) if run.ran_away else run.peaks for run in runs], axis=0)

    quiet = peaks(0.1 * limit)
    if not np.isfinite(quiet).all():
        return None
    # Fine quantisers keep small inputs in far tighter bounds than the paper's, which is the full scale itself.
    bounds = np.maximum(_OVERLOAD * np.maximum(quiet, 0.1 * quiet.max()), min(limit, 10 * quiet.max()))
    # Converters are nearly always scaled for a full scale of one.
    amplitude = 1.0 if 0.999 <= limit <= 3 else 0.95 * limit
    while amplitude > 0.1 * limit and np.any(peaks(amplitude) > bounds):
        amplitude *= _STEP
    return float(f"{amplitude:.3g}")
