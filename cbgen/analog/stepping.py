"""The drive: what inputs and noise add to the states and the comparators within one period, in closed form."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache

import numpy as np

from cbgen.analog.closed_loop import ClosedLoop
from cbgen.analog.model import LinearModel
from cbgen.analog.open_loop import finite
from cbgen.analog.signals import Dc, Sine, Source, Waveform
from cbgen.base.arrays import Floats
from cbgen.base.decimals import Decimals, cholesky, decimals, exponential, precision
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import phasor, product, rotation, times

# Drives are always computed for whole blocks, so a short run is the exact beginning of a longer one.
BLOCK = 4096
# A function from the first tick of a block to an array that broadcasts to (BLOCK, `SampledLoop.width`).
Drive = Callable[[int], Floats]


def source_drive(closed: ClosedLoop, source: Source) -> Drive:
    """The drive of one signal on one input."""
    model = closed.model
    if not isinstance(source, Sine | Dc | Waveform):
        raise CbgenError(f"a signal is a Sine, a Dc, a Waveform or a list of them, not {type(source).__name__}")
    if source.input >= model.inputs:
        raise CbgenError(f"there is no input {source.input}; this system's are numbered 0 to {model.inputs - 1}")
    if isinstance(source, Sine):
        return _sine_drive(closed, source)
    held, ramp = _responses(closed, source.input, [[0, 1], [0, 0]])
    if isinstance(source, Dc):
        constant = source.level * held
        return lambda _: constant
    ends = np.array([held - ramp, ramp])

    def drive(first: int) -> Floats:
        values = source.at_ticks(first, BLOCK + 1, model.fs)
        return product(np.column_stack([values[:-1], values[1:]]), ends)

    return drive


def _sine_drive(closed: ClosedLoop, sine: Sine) -> Drive:
    cycles = sine.frequency_hz * closed.model.T
    angle = 2 * np.pi * cycles
    to_cosine, to_sine = sine.amplitude * _responses(closed, sine.input, [[0, angle], [-angle, 0]])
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


def _responses(closed: ClosedLoop, input: int, generator: list[list[float]]) -> Floats:
    """The drive for an input that is w[0], where dw/dt = `generator` w / T. It has a row for each unit vector w(0)."""
    model, n, loop = closed.model, closed.model.states, closed.sampled
    joint = np.zeros((n + 2, n + 2))
    joint[:n, :n], joint[:n, n], joint[n:, n:] = model.A * model.T, model.B[:, input] * model.T, generator

    @cache
    def after(periods: float) -> Floats:
        """The states so many periods after the tick, with the input as one more row."""
        return finite(exponential(decimals(finite(joint * periods)))[0][: n + 1, n:])

    drive = np.zeros((2, loop.width))
    drive[:, :n] = np.outer([1, 0], model.B[:, input]) if model.discrete else after(1)[:n].T
    sensing = np.column_stack([closed.Gamma_tildeT, closed.loop.B_tilde[:, input]])
    for column, weights, phase in zip(range(len(loop.transition), loop.width), sensing, closed.phases, strict=False):
        drive[:, column] = product(after(phase).T, weights)
    return drive


def noise_drive(closed: ClosedLoop, densities: Floats, random: np.random.Generator) -> Drive:
    """The drive of white noise with one-sided `densities` at the stages' inputs, and its exact covariance."""
    model, n, width = closed.model, closed.model.states, closed.sampled.width
    if model.discrete:
        colouring = np.diag(densities * model.stage_gains * np.sqrt(model.fs / 2))
    else:
        colouring = finite(cholesky(_noise_covariance(model, densities)).T)
    colouring = np.pad(colouring, ((0, 0), (0, width - n)))
    # Single precision drops the last bits, which in the distribution's tails come from the C library's logarithm.
    return lambda _: product(random.standard_normal((BLOCK, n)).astype(np.float32), colouring)


def _noise_covariance(model: LinearModel, densities: Floats) -> Decimals:
    """The covariance that the noise adds to the states of a continuous-time model in one period."""
    n = model.states
    with precision():
        A = decimals(model.A * model.T)
        intensity = decimals(np.diag(densities * model.stage_gains)) ** 2 * decimals(model.T / 2)
        # Van Loan's method on a step too short for a fast pole to overflow, then doubled up to the period.
        doublings = int(np.abs(A).sum(axis=1).max()).bit_length()
        joint = exponential(np.block([[-A, intensity], [0 * A, A.T]]) / 2**doublings)[0]
        transition = joint[n:, n:].T
        covariance = transition @ joint[:n, n:]
        for _ in range(doublings):
            covariance, transition = covariance + transition @ covariance @ transition.T, transition @ transition
    return covariance
