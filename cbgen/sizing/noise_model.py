"""The noise of the reference behind a converter of which only A, B and Gamma are known.

Noise s in the controls moves the states by x = H s, with H = (z - A)⁻¹ Γ. A loop in control keeps each state within
about a step, with a variance D, and the controls are ±1. So their density is about (Hᴴ D⁻¹ H + I)⁻¹.
A modulator's quantisation errors are taken as white, and uniform within half a step of its levels.
"""

from dataclasses import dataclass

import numpy as np

from cbgen.analog.slow_modes import slow_projector
from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.reproducible import settled
from cbgen.base.spectrum import in_band
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.sizing.control_noise import control_noise, quantiser_steps

_POINTS_IN_BAND = 48


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The modelled noise in each channel of the reference.

    `density` has a column for each channel, at `frequencies` across the band. `power` is the in-band noise, with what
    aliases into it. `control_noise` must err on the loud side to weigh errors; it gives `overstatement` times as much.
    """

    frequencies: Floats
    density: Floats
    power: Floats
    overstatement: float


def noise_model(reference: EstimatorReference) -> NoiseModel:
    """The noise that `reference` is expected to have, without any simulation."""
    system = reference.system
    size = 1 << int(2 * _POINTS_IN_BAND * system.osr).bit_length()
    grid = (np.arange(size // 2) + 0.5) / size  # off DC and every simple fraction, where a pole may lie
    aliased = in_band(grid, reference.band, reference.decimation)
    frequencies, response = (
        grid[aliased],
        _spectrum(reference.level_response, size)[: size // 2][aliased].swapaxes(1, 2),
    )
    louder = (np.abs(control_noise(system, None, frequencies) @ response) ** 2).sum(axis=1)
    density = louder if system.discrete else _density(system, frequencies, response)
    power, loud = (2 * spectrum.sum(axis=0) / size for spectrum in (density, louder))
    inside = in_band(frequencies, reference.band)
    steady = np.array([settled(channel, 2) for channel in power])
    return NoiseModel(frequencies[inside], density[inside], steady, settled(float((loud / power).max()), 2))


def _density(system: System, frequencies: Floats, response: Complexes) -> Floats:
    """The density hᴴ (Hᴴ D⁻¹ H + I)⁻¹ h for each channel's `response` h. A QR factor avoids squaring H's range."""
    A, Gamma = system.model.open_loop.A, system.model.open_loop.whole_pushes
    deviations = _steps(system, A, Gamma[:, system.decided]) / (np.sqrt(3) * quantiser_steps(system))
    moved = deviations > 0
    H = np.linalg.solve(np.exp(2j * np.pi * frequencies)[:, None, None] * np.eye(len(A)) - A, Gamma[None])
    unit = np.broadcast_to(np.diag(1 / system.quantisers.tops), (len(H), system.dacs, system.dacs))
    rows = np.concatenate([H[:, moved] / deviations[moved, None], unit], axis=1)
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    return (np.abs(np.linalg.solve(triangle.swapaxes(1, 2), response)) ** 2).sum(axis=1)


def _steps(system: System, A: Floats, Gamma: Floats) -> Floats:
    """How far the controls move each state: in one period, and one more for each integrator without a control."""
    steps = np.linalg.norm(Gamma, axis=1)
    integrators = round(slow_projector(system.model).trace()) - np.count_nonzero(steps == 0)
    for _ in range(integrators - np.linalg.matrix_rank(Gamma[steps > 0] / steps[steps > 0, None], rtol=1e-4)):
        Gamma = A @ Gamma
        steps = np.maximum(steps, np.linalg.norm(Gamma, axis=1))
    return steps


def _spectrum(taps: Floats, size: int) -> Complexes:
    """The frequency response of `taps` at the frequencies (k + 1/2) / `size`, up to a delay."""
    turned = (taps.T * np.exp(-1j * np.pi * (np.arange(len(taps)) % (2 * size)) / size)).T
    padded = np.pad(turned, ((0, -len(taps) % size), (0, 0), (0, 0)))
    return np.fft.fft(padded.reshape(-1, size, *taps.shape[1:]).sum(axis=0), axis=0)
