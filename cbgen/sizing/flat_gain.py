"""Whether a converter's own gain is steady enough for the flat filter's promise of 0.05 dB.

The estimator takes the analog outputs as zero, but they follow the signal a little, and not linearly. That moves the
gain most where the analog gain is least, and by an amount that depends on the amplitude, so no equaliser can undo it.
Simulated sines measure it.
"""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from cbgen.analog.full_scale import full_scale, input_limit
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.base.errors import warn
from cbgen.base.spectrum import remove_tone
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.estimator.flat import weakest_gains
from cbgen.estimator.stream import estimate_words

# The promise, less the 0.007 dB that a core may add.
_MOST_MISS_DB = 0.043
_AMPLITUDES = (0.1, 0.3, 0.9)  # of the full scale
# The places in the band to choose from. None is a simple fraction, which a loop could lock to.
_PLACES = np.linspace(0.0113, 0.9887, 64)
# For a converter that cannot be simulated: in chains and leapfrogs, the gain moves by under 0.05 dB if a full-scale
# input would drive the analog outputs by this many steps of a control.
_LEAST_STEPS = 30
# A first-order loop can miss a small sine altogether. Below this gain, only rounding errors are left of it.
_DEAD_ZONE = 1e-9

_measured: WeakKeyDictionary[System, float | None] = WeakKeyDictionary()


def missed_gain_db(reference: EstimatorReference) -> float | None:
    """The gain of the simulated sine that is furthest from 0 dB, if it breaks the promise of a flat `reference`."""
    worst = _worst_gain_db(reference) if reference.flat else None
    return worst if worst is not None and abs(worst) > _MOST_MISS_DB else None


def flat_gain_doubt(reference: EstimatorReference) -> str | None:
    """Why the gain of a flat `reference` may not keep its promise, with the remedy; None if there is no such doubt."""
    if (missed := missed_gain_db(reference)) is not None:
        sign = f"a simulated sine in the band has a gain of {missed:+.2f} dB"
    elif reference.flat and _worst_gain_db(reference) is None and (weakest := _too_weak_gain(reference.system)):
        sign = f"its analog gain falls to {weakest:.3g} in the band"
    else:
        return None
    return (
        f"the converter's own gain is not steady ({sign}), so the flat gain can be off by more than 0.05 dB, depending "
        "on the amplitude; raise the order or the OSR"
    )


def warn_unless_flat(reference: EstimatorReference) -> None:
    if doubt := flat_gain_doubt(reference):
        warn(doubt)


def _worst_gain_db(reference: EstimatorReference) -> float | None:
    """None where the converter's comparators are unknown, or its states run away."""
    system = reference.system
    if system not in _measured:
        plain = replace(reference, decimation=1, interpolation=1, post_filter=False, exact_dc=True)
        _measured[system] = None if system.comparators_in_doubt else _simulated_worst(plain)
    return _measured[system]


def _simulated_worst(reference: EstimatorReference) -> float | None:
    system = reference.system
    if (largest := full_scale(system)) is None:
        return None
    low, high = system.band
    frequencies = low + _PLACES * (high - low)
    own_gains = np.linalg.norm(system.transfer(frequencies), axis=1)
    samples, border, gains = int(np.clip(1024 * system.osr, 1 << 14, 1 << 18)), reference.reach, []
    for index, frequency in enumerate(frequencies[own_gains.argmin(axis=0)]):
        for amplitude in np.multiply(_AMPLITUDES, largest):
            run = simulate(system, samples + 2 * border, Sine(frequency, amplitude, input=index))
            if not run.ran_away:
                estimate = estimate_words(reference, run.words)[border:-border, index]
                gains.append(abs(remove_tone(estimate, frequency * system.T)[0]) / amplitude)
    in_db = (round(20 * math.log10(gain), 3) if gain > _DEAD_ZONE else -math.inf for gain in gains)
    return max(in_db, key=abs, default=None)


def _too_weak_gain(system: System) -> float | None:
    """The least analog gain in the band, if it is below the rule of thumb of `_LEAST_STEPS`."""
    weakest = float(weakest_gains(system, np.linspace(*system.band, 257)).min())
    step = np.abs(system.model.output_steps(system.mean_Gamma)).sum(axis=1).max()
    return weakest if weakest * input_limit(system) < _LEAST_STEPS * step else None
