"""SNR against amplitude, component values and look-ahead."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from cbgen.analog.mismatch import with_mismatch
from cbgen.analysis.tone_test import ToneRun, ToneTest
from cbgen.base.arrays import Floats, Ints
from cbgen.base.errors import CbgenWarning
from cbgen.estimator.design import design_estimator

_LOOKAHEAD_STEPS = 32  # The curve has so many points.


@dataclass(frozen=True, eq=False)
class AmplitudeSweep:
    """For each amplitude, the `snr` in dB and the `peak` of the largest state."""

    snr: Floats
    peak: Floats


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Each unit's SNR in dB, through the nominal filter and through a filter designed for its own values.

    `ran_away` counts the units whose states ran away.
    """

    nominal_filter: Floats
    own_filter: Floats
    ran_away: int


def sweep_amplitude(tone_test: ToneTest, amplitudes: Floats) -> AmplitudeSweep:
    """Run the tone test at each of the `amplitudes`."""
    runs = (tone_test.run(tone_test.sine(amplitude)) for amplitude in amplitudes)
    return AmplitudeSweep(*np.array([(tone_test.snr(run.estimate), run.simulation.peaks.max()) for run in runs]).T)


def monte_carlo(tone_test: ToneTest, amplitude: float, tolerance: float, units: int, seed: int) -> MonteCarlo:
    """Run the tone test at `amplitude` on so many `units` with mismatch.

    Unit i is ``with_mismatch(system, tolerance, seed + i)``.
    """
    snr, ran_away = np.empty((2, units)), 0
    for unit in range(units):
        built = with_mismatch(tone_test.system, tolerance, seed + unit)
        run = tone_test.run(tone_test.sine(amplitude), built)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CbgenWarning)  # Each unit would repeat the nominal filter's warnings.
            own_filter = replace(tone_test.reference, estimator=design_estimator(built))
            matched = tone_test.estimate(run.simulation.words, own_filter)
        snr[:, unit] = tone_test.snr(run.estimate), tone_test.snr(matched)
        ran_away += run.simulation.ran_away
    return MonteCarlo(snr[0], snr[1], ran_away)


def sweep_lookahead(tone_test: ToneTest, run: ToneRun) -> tuple[Ints, Floats]:
    """Look-aheads from next to none to ample, and the SNR when the response is cut off after that many samples."""
    from scipy import fft

    reach, words = tone_test.reference.reach, run.simulation.words
    future = tone_test.reference.level_response[reach::-1, tone_test.channel]  # Row j weighs s[k + j].
    tail_power = np.cumsum(np.sum((future[::-1] * tone_test.system.quantisers.tops) ** 2, axis=1))[::-1]
    # A look-ahead is ample once white controls would put 1% of the in-band noise through the taps that are cut off.
    ample = int(np.count_nonzero(tail_power > 0.01 * tone_test.powers(run.estimate)[1]))
    step = max(-(-ample // _LOOKAHEAD_STEPS), 1)
    lookaheads = step * np.arange(1, _LOOKAHEAD_STEPS + 1)
    # Each control is transformed once, for the correlations of all look-aheads.
    size = fft.next_fast_len(len(words), real=True)
    controls = [fft.rfft(levels, size) for levels in tone_test.system.quantisers.each_levels(words)]
    snr = []
    for lookahead in lookaheads:
        dropped = np.where(np.arange(len(future))[:, None] > lookahead, future, 0)
        error = sum(control * fft.rfft(taps, size).conj() for control, taps in zip(controls, dropped.T, strict=True))
        snr.append(tone_test.snr(run.estimate - fft.irfft(error, size)[tone_test.settled]))
    return lookaheads, np.array(snr)


def shortest_lookahead(lookaheads: Ints, snr: Floats, least: float) -> int | None:
    """The first look-ahead from which on the SNR stays at `least` dB or above, or None if there is none."""
    short = np.flatnonzero(snr < least)
    first = short[-1] + 1 if short.size else 0
    return int(lookaheads[first]) if first < len(lookaheads) else None
