"""Closed-loop simulations with test tones: they set the noise that a core may add, and then judge the core."""

from dataclasses import replace
from itertools import product

import numpy as np

from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.base.arrays import Floats
from cbgen.base.spectrum import hann, remove_tone
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import estimate_words
from cbgen.planner.specification import ControlRecord, measure_powers

# Place in the band, and part of full scale. No place is a simple fraction, which a loop could lock to. The first tone
# gives the headline SNR.
_TONES = ((0.2976, 1.0), (0.0713, 0.9), (0.9437, 0.8), (0.6131, 0.5), (0.1709, 0.1))
# A tone that comes through with less of its power lies in the converter's dead zone, and has no SNR to keep.
_DEAD_ZONE = 1e-6


def tone_records(reference: Reference, full_scale: float) -> tuple[list[ControlRecord], Floats | None]:
    """The records, and the two-sided density of each state without the tone, from 0 to half the clock.

    There are none unless the loop stays in control of some tone on every input.
    """
    system = reference.system
    low, high = system.band
    length = int(np.clip(2048 * system.osr, 1 << 14, 1 << 19))  # about a thousand bins in the band
    window = range(reference.reach, reference.reach + length)
    records, densities = [], []
    for (place, part), driven in product(_TONES, range(system.inputs)):
        tone = Sine(low + place * (high - low), part * full_scale, input=driven)
        run = simulate(system, length + 2 * reference.reach, tone, keep_states=True)
        if run.ran_away or run.states is None:
            continue
        frequency, estimate = tone.frequency_hz * system.T, estimate_words(reference, run.words)
        powers = measure_powers(estimate, 0, reference.decimation, window, frequency, reference.band)
        if powers.tone[driven] > _DEAD_ZONE * tone.amplitude**2:
            channels = range(driven, reference.channels, system.inputs)
            records.append(ControlRecord(run.words, frequency, tone.amplitude, channels, window, powers))
            densities.append(_state_density(run.states, frequency, system.osr))
    if len({record.driven for record in records}) < system.inputs:
        return [], None
    return records, np.mean(densities, axis=0)


def full_rate_noise(reference: Reference, record: ControlRecord) -> float:
    """The in-band noise of the record's first driven channel, were no sample dropped."""
    estimate = estimate_words(replace(reference, decimation=1, post_filter=False), record.words)
    powers = measure_powers(estimate, 0, 1, record.window, record.frequency, reference.band)
    return float(powers.in_band[record.driven[0]])


def _state_density(states: Floats, frequency: float, osr: float) -> Floats:
    """Welch's method over 64 segments, with at least four bins in the band."""
    length = 1 << int(8 * osr).bit_length()
    states = states[-64 * length :]
    rest = np.stack([remove_tone(state, frequency)[1] for state in states.T])
    segments = rest[:, : len(states) // length * length].reshape(len(rest), -1, length) * hann(length)
    return (np.abs(np.fft.rfft(segments)) ** 2).mean(axis=1).T / np.sum(hann(length) ** 2)
