"""A converter's full scale: the amplitude of the largest sine that its controls keep in bounds, in the units of u."""

import numpy as np

from cbgen.analog import input_range
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.reproducible import settled

# A sine that overloads the loop is lowered by this factor, and tried again.
_STEP = 0.9
# An overload is a state, or a modulator's quantisation error, so many times as large as with a small input.
_OVERLOADED_STATE = 3
_OVERLOADED_QUANTISER = 2
# Shares of the input limit: that of a small input, and that of one which is nearly too large.
_SMALL = 0.1
_NEARLY_ALL = 0.95


def input_limit(system: System) -> float:
    """About the largest input that the controls can cancel at all. With several inputs, the least of their limits."""
    return input_range.input_limit(system.model, system.loop)


def nominal_full_scale(system: System) -> float:
    """The full scale that the system states, or else the one that its gains suggest."""
    return system.full_scale or input_range.suggested_full_scale(system.model, system.loop)


def full_scale(system: System) -> float | None:
    """The nominal full scale, lowered until simulated sines on every input no longer overload the loop.

    It is None if the states run away even with a small input.
    """
    small = _SMALL * input_limit(system)
    quiet = _peaks(system, small)
    if not np.isfinite(quiet).all():
        return None
    if system.is_delta_sigma:
        bounds = _OVERLOADED_QUANTISER * quiet
    else:  # fine quantisers keep small inputs in far tighter bounds than the paper's, which is 1
        bounds = np.maximum(_OVERLOADED_STATE * np.maximum(quiet, 0.1 * quiet.max()), min(1.0, 10 * quiet.max()))
    amplitude = _first_amplitude(system)
    while amplitude > small and np.any(_peaks(system, amplitude) > bounds):
        amplitude *= _STEP
    return amplitude if amplitude == system.full_scale else float(f"{amplitude:.3g}")


def largest_input(system: System, held: float | None) -> float:
    """The value that an output word must span, on any input. `held` is the result of `full_scale`."""
    if system.full_scale is not None:
        return system.full_scale
    # A slow input may be well above the largest sine. In a modulator it gets nearly, but not quite, to the limit.
    slow = _first_amplitude(system) * (_NEARLY_ALL if system.discrete else 1)
    return max(held or 0, settled(slow, 3)) * input_range.input_spread(system.model, system.loop)


def _first_amplitude(system: System) -> float:
    """The nominal full scale, unless that is more than the controls can cancel beside the reference controls."""
    limit, amplitude = input_limit(system), nominal_full_scale(system)
    if 0.999 * amplitude > limit:
        amplitude = _NEARLY_ALL * limit
    if system.references:
        amplitude = min(amplitude, max(limit - input_range.reference_level(system.model, system.loop), _SMALL * limit))
    return amplitude


def _peaks(system: System, amplitude: float) -> Floats:
    """The peak of each state, or quantisation error, for sines near both edges of the band; infinite in a runaway."""
    low, high = system.band
    sines = [
        Sine(low + place * (high - low), amplitude, input=index)
        for index in range(system.inputs)
        for place in (0.1, 0.9)
    ]
    runs = [simulate(system, max(4096, int(32 * system.osr)), sine) for sine in sines]
    if any(run.ran_away for run in runs):
        return np.array([np.inf])
    if system.is_delta_sigma:
        return np.maximum(np.max([run.comparator_peaks for run in runs], axis=0) - system.quantisers.tops, 1)
    return np.max([run.peaks for run in runs], axis=0)
