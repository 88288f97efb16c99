"""What the controls, the inputs and the noise add to the state in one clock period, in closed form."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from cbgen.analog.signals import Dc, Sine, Source, Waveform
from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError

# Drives are always computed for whole blocks, so a short run is the exact beginning of a longer one.
BLOCK = 4096
# From the first tick of a block, to an array that broadcasts to (BLOCK, states).
Drive = Callable[[int], Floats]


def exponentials(system: System, rate: complex = 0.0) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """exp(A T), and the state after one period when dx/dt gains exp(rate · t/T), or t/T times that, on each state."""
    n = system.states
    balanced, (scale, _) = linalg.matrix_balance(system.A * system.T, permute=False, separate=True)
    one, zero = np.eye(n), np.zeros((n, n))
    with np.errstate(over="ignore", invalid="ignore"):
        step = linalg.expm(np.block([[balanced, one, zero], [zero, rate * one, one], [zero, zero, rate * one]]))
    if not np.isfinite(step).all():
        raise CbgenError("the states overflow within one clock period; check the units of A, T and the frequencies")
    transition, held, ramp = (part * scale[:, None] / scale for part in np.hsplit(step[:n], 3))
    return np.ascontiguousarray(transition.real), held * system.T, ramp * system.T


def source_drive(system: System, source: Source) -> Drive:
    if not isinstance(source, Sine | Dc | Waveform):
        raise CbgenError(f"a signal is a Sine, a Dc, a Waveform or a list of them, not {type(source).__name__}")
    if source.input >= system.inputs:
        raise CbgenError(f"there is no input {source.input}; this system's are numbered 0 to {system.inputs - 1}")
    column = system.B[:, source.input]
    if isinstance(source, Sine):
        return _sine_drive(system, source, column)
    _, held, ramp = exponentials(system)
    if isinstance(source, Dc):
        constant = source.level * held @ column
        return lambda _: constant
    ends = np.array([(held - ramp) @ column, ramp @ column])

    def drive(first: int) -> Floats:
        values = source.at_ticks(first, BLOCK + 1, system.fs)
        return np.column_stack([values[:-1], values[1:]]) @ ends

    return drive


def _sine_drive(system: System, sine: Sine, column: Floats) -> Drive:
    cycles = sine.frequency_hz * system.T
    response = -1j * sine.amplitude * np.exp(1j * sine.phase) * exponentials(system, 2j * np.pi * cycles)[1] @ column
    # Whole turns are dropped exactly, so the phase is as good at the billionth tick as at the first.
    turn = Fraction(cycles)
    coarse = round(cycles * 2**32) / 2**32
    ticks = np.arange(BLOCK)
    angles = 2 * np.pi * (coarse * ticks % 1 + (cycles - coarse) * ticks)
    rotations = np.column_stack([np.cos(angles), -np.sin(angles)])

    def drive(first: int) -> Floats:
        start = response * np.exp(2j * np.pi * float(turn * first % 1))
        return rotations @ np.array([start.real, start.imag])

    return drive


def stage_gains(system: System) -> Floats:
    """The gain from each stage's input to its dx/dt: the largest weight from an input, else from an earlier state."""
    candidates = [system.B, np.tril(system.A, -1), system.A, system.Gamma]
    gains = [np.abs(weights).max(axis=1) for weights in candidates]
    return np.select([gain > 0 for gain in gains], gains)


def noise_drive(system: System, densities: Floats, random: np.random.Generator) -> Drive:
    """White noise of one-sided `densities` at the stages' inputs, with its exact covariance after one period."""
    n = system.states
    intensity = np.diag((densities * stage_gains(system)) ** 2 / 2 * system.T)
    size = intensity.max()
    # Van Loan's method on a step too short for a fast pole to overflow, then doubled up to the period.
    doublings = int(np.ceil(np.log2(max(np.abs(np.linalg.eigvals(system.A)).max() * system.T, 1))))
    A = system.A * system.T
    joint = linalg.expm(np.block([[-A, intensity / size], [np.zeros((n, n)), A.T]]) / 2**doublings)
    transition = joint[n:, n:].T
    covariance = transition @ joint[:n, n:]
    for _ in range(doublings):
        covariance, transition = covariance + transition @ covariance @ transition.T, transition @ transition
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, axes = np.linalg.eigh(covariance / spread / spread[:, None])
    colouring = (spread[:, None] * axes * np.sqrt(np.maximum(variances, 0) * size)).T
    return lambda _: random.standard_normal((BLOCK, n)) @ colouring
