"""SNR against amplitude, component values and look-ahead."""

from dataclasses import dataclass

import numpy as np

from cbgen.analog.mismatch import with_mismatch
from cbgen.analysis.noise import control_signs
from cbgen.analysis.tone_test import Run, ToneTest
from cbgen.base.arrays import Floats, Ints
from cbgen.estimator.design import design_estimator
from cbgen.estimator.reference import Reference

_LOOKAHEAD_STEPS = 32


@dataclass(frozen=True, eq=False)
class AmplitudeSweep:
    snr: Floats
    peak: Floats  # of all states


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The SNR of each unit through the nominal filter, and through a filter designed for its own values."""

    nominal_filter: Floats
    own_filter: Floats
    ran_away: int


def sweep_amplitude(bench: ToneTest, amplitudes: Floats) -> AmplitudeSweep:
    runs = (bench.run(bench.sine(amplitude)) for amplitude in amplitudes)
    return AmplitudeSweep(*np.array([(bench.snr(run.estimate), run.simulation.peaks.max()) for run in runs]).T)


def monte_carlo(bench: ToneTest, amplitude: float, tolerance: float, units: int, seed: int) -> MonteCarlo:
    """Unit i is ``with_mismatch(system, tolerance, seed + i)``."""
    snr, ran_away = np.empty((2, units)), 0
    for unit in range(units):
        built = with_mismatch(bench.system, tolerance, seed + unit)
        run = bench.run(bench.sine(amplitude), built)
        matched = bench.estimate(run.simulation.words, Reference(design_estimator(built)))
        snr[:, unit] = bench.snr(run.estimate), bench.snr(matched)
        ran_away += run.simulation.ran_away
    return MonteCarlo(snr[0], snr[1], ran_away)


def sweep_lookahead(bench: ToneTest, run: Run) -> tuple[Ints, Floats]:
    """Look-aheads from next to none to ample, and the SNR when the response is cut off after that many samples."""
    from scipy import fft

    reach, words = bench.reference.reach, run.simulation.words
    future = bench.reference.response[reach::-1, bench.channel]  # row j weighs s[k + j]
    tail_power = np.cumsum(np.sum(future[::-1] ** 2, axis=1))[::-1]
    ample = int(np.count_nonzero(tail_power > 0.01 * bench.powers(run.estimate)[1]))
    step = max(-(-ample // _LOOKAHEAD_STEPS), 1)
    lookaheads = step * np.arange(1, _LOOKAHEAD_STEPS + 1)
    size = fft.next_fast_len(len(words), real=True)
    controls = [fft.rfft(control_signs(words, control), size) for control in range(bench.system.controls)]
    snr = []
    for lookahead in lookaheads:
        dropped = np.where(np.arange(len(future))[:, None] > lookahead, future, 0)
        error = sum(control * fft.rfft(taps, size).conj() for control, taps in zip(controls, dropped.T, strict=True))
        snr.append(bench.snr(run.estimate - fft.irfft(error, size)[bench.settled]))
    return lookaheads, np.array(snr)


def shortest_lookahead(lookaheads: Ints, snr: Floats, least: float) -> int | None:
    """The first look-ahead from which on the SNR stays at `least` or above."""
    short = np.flatnonzero(snr < least)
    first = short[-1] + 1 if short.size else 0
    return int(lookaheads[first]) if first < len(lookaheads) else None
