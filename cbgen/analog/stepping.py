"""What the inputs and the noise add within one clock period to the state and the comparators, in closed form."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache

import numpy as np

from cbgen.analog.sampled import finite, sampled
from cbgen.analog.signals import Dc, Sine, Source, Waveform
from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.decimals import Decimals, cholesky, decimals, exponential, precision
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import phasor, product, rotation, times

# Drives are always computed for whole blocks, so a short run is the exact beginning of a longer one.
BLOCK = 4096
# From the first tick of a block, to an array that broadcasts to (BLOCK, `SampledLoop.width`).
Drive = Callable[[int], Floats]


def source_drive(system: System, source: Source) -> Drive:
    if not isinstance(source, Sine | Dc | Waveform):
        raise CbgenError(f"a signal is a Sine, a Dc, a Waveform or a list of them, not {type(source).__name__}")
    if source.input >= system.inputs:
        raise CbgenError(f"there is no input {source.input}; this system's are numbered 0 to {system.inputs - 1}")
    if isinstance(source, Sine):
        return _sine_drive(system, source)
    held, ramp = _responses(system, source.input, [[0, 1], [0, 0]])
    if isinstance(source, Dc):
        constant = source.level * held
        return lambda _: constant
    ends = np.array([held - ramp, ramp])

    def drive(first: int) -> Floats:
        values = source.at_ticks(first, BLOCK + 1, system.fs)
        return product(np.column_stack([values[:-1], values[1:]]), ends)

    return drive


def _sine_drive(system: System, sine: Sine) -> Drive:
    cycles = sine.frequency_hz * system.T
    angle = 2 * np.pi * cycles
    to_cosine, to_sine = sine.amplitude * _responses(system, sine.input, [[0, angle], [-angle, 0]])
    # sin(θ + angle · t/T) = sin θ cos(angle · t/T) + cos θ sin(angle · t/T), so the drive is Re(response · exp(iθ)).
    response = times(to_sine - 1j * to_cosine, phasor(sine.phase / (2 * np.pi)))
    turned = rotation(cycles, BLOCK)
    rotations = np.array([turned.real, -turned.imag])
    # Whole turns are dropped exactly, so the phase is as good at the billionth tick as at the first.
    turn = Fraction(cycles)

    def drive(first: int) -> Floats:
        start = times(response, phasor(float(turn * first % 1)))
        return product(np.column_stack([start.real, start.imag]), rotations).T

    return drive


def _responses(system: System, input: int, generator: list[list[float]]) -> Floats:
    """The drive when the input is v[0], with dv/dt = `generator` v / T: a row for each unit v(0)."""
    n, loop = system.states, sampled(system)
    joint = np.zeros((n + 2, n + 2))
    joint[:n, :n], joint[:n, n], joint[n:, n:] = system.A * system.T, system.B[:, input] * system.T, generator

    @cache
    def after(periods: float) -> Floats:
        """The state, and then the input."""
        return finite(exponential(decimals(finite(joint * periods)))[0][: n + 1, n:])

    drive = np.zeros((2, loop.width))
    drive[:, :n] = np.outer([1, 0], system.B[:, input]) if system.discrete else after(1)[:n].T
    sensing = np.column_stack([system.Gamma_tildeT, system.B_tilde[:, input]])
    for column, weights, phase in zip(range(len(loop.transition), loop.width), sensing, system.phases, strict=False):
        drive[:, column] = product(after(phase).T, weights)
    return drive


def stage_gains(system: System) -> Floats:
    """The gain from each stage's input to its dx/dt: the largest weight from an input, else from an earlier state."""
    candidates = [system.B, np.tril(system.A, -1), system.A, system.Gamma]
    gains = [np.abs(weights).max(axis=1) for weights in candidates]
    return np.select([gain > 0 for gain in gains], gains)


def noise_drive(system: System, densities: Floats, random: np.random.Generator) -> Drive:
    """White noise of one-sided `densities` at the stages' inputs, with its exact covariance after one period."""
    n, width = system.states, sampled(system).width
    if system.discrete:
        colouring = np.diag(densities * stage_gains(system) * np.sqrt(system.fs / 2))
    else:
        colouring = finite(cholesky(_noise_covariance(system, densities)).T)
    colouring = np.pad(colouring, ((0, 0), (0, width - n)))
    # Single precision drops the last bits, which in the distribution's tails come from the C library's logarithm.
    return lambda _: product(random.standard_normal((BLOCK, n)).astype(np.float32), colouring)


def _noise_covariance(system: System, densities: Floats) -> Decimals:
    n = system.states
    with precision():
        A = decimals(system.A * system.T)
        intensity = decimals(np.diag(densities * stage_gains(system))) ** 2 * decimals(system.T / 2)
        # Van Loan's method on a step too short for a fast pole to overflow, then doubled up to the period.
        doublings = int(np.abs(A).sum(axis=1).max()).bit_length()
        joint = exponential(np.block([[-A, intensity], [0 * A, A.T]]) / 2**doublings)[0]
        transition = joint[n:, n:].T
        covariance = transition @ joint[:n, n:]
        for _ in range(doublings):
            covariance, transition = covariance + transition @ covariance @ transition.T, transition @ transition
    return covariance
