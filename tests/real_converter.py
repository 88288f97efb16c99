"""Converters with real components' errors, and a measure of SNR that shares no code with the calibration."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from cbgen.analog.mismatch import with_mismatch
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.base.arrays import pack, unpack
from cbgen.estimator.estimator_reference import reference_for


@dataclass
class RealConverter:
    """`circuit`, with each control acting `delays` clock periods late."""

    circuit: System
    delays: np.ndarray | None = None

    @property
    def true_system(self):
        """The true values. A control that is late by d acts as exp(-A d) Gamma does on time, up to bounded states."""
        if self.delays is None:
            return self.circuit
        A, Gamma = self.circuit.A * self.circuit.T, self.circuit.Gamma
        columns = [linalg.expm(-A * delay) @ column for delay, column in zip(self.delays, Gamma.T, strict=True)]
        return self.circuit.replace(Gamma=np.transpose(columns))

    def idle(self, samples=65536, **options):
        return simulate(self.circuit, samples, seed=1, **options).words

    def record(self, tone_hz, amplitude=0.6, samples=65536, **options):
        if self.delays is None:
            return simulate(self.circuit, samples, Sine(tone_hz, amplitude, 0.7), **options).words
        system, n = self.circuit, self.circuit.states

        def held(duration):
            joint = np.block([[system.A, system.Gamma], [np.zeros((system.controls, n + system.controls))]])
            return linalg.expm(joint * duration * system.T)[:n]

        step, whole = np.hsplit(held(1), [n])
        new = np.transpose([held(1 - delay)[:, n + j] for j, delay in enumerate(self.delays)])
        s = 2j * np.pi * tone_hz
        push = np.linalg.solve(s * np.eye(n) - system.A, (np.exp(s * system.T) * np.eye(n) - step) @ system.B[:, 0])
        drive = amplitude * np.outer(np.exp(s * system.T * np.arange(samples)), push).imag
        advance = np.hstack([step, new, whole - new])
        x, signs = np.zeros(n), np.ones((samples + 1, system.controls))
        for k in range(samples):
            signs[k + 1] = np.copysign(1, system.Gamma_tildeT @ x)
            x = advance @ np.concatenate([x, signs[k + 1], signs[k]]) + drive[k]
        return pack(signs[1:])


def build(nominal, seed, *, tolerance=0.02, amplifier_gain=None, delay=None):
    """Every non-zero entry mismatched; optionally amplifiers of about that gain, and controls up to `delay` late."""
    random = np.random.default_rng([seed, 1])
    circuit = with_mismatch(nominal, tolerance, seed)
    if amplifier_gain:
        conductance = np.abs(np.hstack([circuit.A, circuit.B, circuit.Gamma])).sum(axis=1)
        leaks = conductance / (amplifier_gain * random.uniform(0.7, 1.3, circuit.states))
        circuit = circuit.replace(A=circuit.A - np.diag(leaks))
    return RealConverter(circuit, random.uniform(0, delay, circuit.controls) if delay else None)


def tone_and_snr(system, words, tone_hz):
    """The first input's tone as a phasor, and its in-band SNR in dB, with DC and harmonics as noise."""
    taps = reference_for(system).response[:, 0]
    estimate = signal.fftconvolve(unpack(words, system.controls), taps, "same", axes=0).sum(axis=1)
    ticks = np.arange(len(words) // 16, len(words) * 15 // 16)
    window = signal.windows.hann(len(ticks))
    phase = 2 * np.pi * tone_hz * system.T * ticks
    basis = np.stack([np.cos(phase), -np.sin(phase)], axis=1)
    parts = np.linalg.lstsq(basis * window[:, None], estimate[ticks] * window)[0]
    frequencies, density = signal.periodogram(estimate[ticks] - basis @ parts, system.fs, window, detrend=False)
    noise = density[(frequencies >= system.band[0]) & (frequencies <= system.band[1])].sum() * frequencies[1]
    return complex(*parts), 10 * np.log10(parts @ parts / 2 / noise)
