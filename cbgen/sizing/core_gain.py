"""What a core's own coefficients add to the gain of its reference.

A core's impulse response is the reference's plus an error e, and the controls s carry the input u as s = S(f) u. So
the core's gain is the reference's plus E(f) S(f), where E is the spectrum of e.
"""

import numpy as np

from cbgen.analog.full_scale import full_scale
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.reproducible import rotation
from cbgen.base.spectrum import hann
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.error_bound import response_error
from cbgen.fixedpoint.graph import Plan

# Near a pole, all outputs of the analog filter follow one control. Directions weaker than this are rounding noise.
_LEAST_SINGULAR_VALUE = 1e-10
# The simulated sines: their places in the band, where no loop locks to them, and their part of the full scale.
_PLACES = (0.0313, 0.2976, 0.6131, 0.9437, 1.3709)
_AMPLITUDE = 0.7


class AddedGain:
    """Called with frequencies in Hz, it gives E(f) S(f) from each input to its own estimate: (frequencies, inputs).

    S comes from the analog model. That is close enough while e is as small as the accuracy contract asks. For a
    larger e, `simulated` corrects S by simulated sines.
    """

    def __init__(self, reference: EstimatorReference, plan: Plan, simulated: bool) -> None:
        self._system = system = reference.system
        outputs = output_models(plan)[: system.inputs]
        self._first_lag = -max(reference.reach, plan.delay)
        self._errors = [response_error(plan, output, reference.response[:, i]) for i, output in enumerate(outputs)]
        self._corrections = [_simulated_corrections(system, i) if simulated else {} for i in range(system.inputs)]

    def __call__(self, frequencies: Floats) -> Complexes:
        modelled, gains = _controls_per_input(self._system, frequencies), []
        for index, (error, corrections) in enumerate(zip(self._errors, self._corrections, strict=True)):
            controls = modelled[:, :, index]
            if corrections:
                places, by_control = list(corrections), np.transpose(list(corrections.values()))
                controls = controls + np.transpose([np.interp(frequencies, places, row) for row in by_control])
            gains.append((_spectrum(error, self._first_lag, frequencies * self._system.T) * controls).sum(axis=1))
        return np.transpose(gains)


def _controls_per_input(system: System, frequencies: Floats) -> Complexes:
    """S by frequency, control and input, for a loop that keeps the analog outputs G u + Gc v at zero.

    The quantisers' levels are then v = -Gc⁺ G u. A level is Σ 2^place · s, and each of its bits is taken to carry the
    input in proportion to its weight. The reference controls carry none of it.
    """
    from_levels = system.control_transfer(frequencies)[:, :, system.decided]
    # The outputs differ by many orders of magnitude, and each of them must count.
    sizes = np.maximum(np.abs(from_levels).max(axis=2, keepdims=True), 1e-300)
    levels = -np.linalg.pinv(from_levels / sizes, _LEAST_SINGULAR_VALUE) @ (system.transfer(frequencies) / sizes)
    quantisers = system.quantisers
    weights = (quantisers.owners[:, None] == np.arange(len(quantisers))) * 2.0 ** quantisers.places[:, None]
    return np.asarray((weights / (weights**2).sum(axis=0))[:, system.decided] @ levels)


def _simulated_corrections(system: System, index: int) -> dict[float, Complexes]:
    """By frequency in Hz, what the simulated S of one input has beyond the modelled one.

    A comparator's gain is finite, so the states follow the input a little, and the later controls carry it too.
    """
    if (largest := full_scale(system)) is None:
        return {}
    low, high = system.band
    frequencies = low + np.multiply(_PLACES, high - low)
    samples = int(np.clip(2048 * system.osr, 1 << 15, 1 << 19))
    amplitude, window, corrections = _AMPLITUDE * largest, hann(samples), {}
    for frequency in frequencies[frequencies < system.fs / 2]:
        run = simulate(system, samples, Sine(frequency, amplitude, input=index))
        if not run.ran_away:
            # A sine is the real part of -j·exp(jωt).
            detector = window * rotation(frequency * system.T, samples).conj() * (2j / (amplitude * window.sum()))
            measured = np.array([detector @ (2.0 * (run.words >> bit & 1) - 1) for bit in range(system.controls)])
            corrections[frequency] = measured - _controls_per_input(system, np.array([frequency]))[0, :, index]
    return corrections


def _spectrum(taps: Floats, first_lag: int, cycles: Floats) -> Complexes:
    """Σ taps[lag] · exp(-j2π · cycles · lag) for each column, summed in blocks so that few exponentials are needed."""
    size = int(np.sqrt(len(taps))) + 1
    within = np.exp(-2j * np.pi * np.outer(cycles, np.arange(size)))
    total = np.zeros((len(cycles), taps.shape[1]), complex)
    for start in range(0, len(taps), size):
        block = taps[start : start + size]
        total += np.exp(-2j * np.pi * cycles * (first_lag + start))[:, None] * (within[:, : len(block)] @ block)
    return total
