"""Telling from a capture whether its bits are in the system's order."""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Words, unpack
from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.base.spectrum import in_band, power_spectrum
from cbgen.captures.stages.wiring import WiredRecord, Wiring
from cbgen.estimator.design import design_estimator
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import estimate_words

FAR_BETTER_DB = 10  # far beyond the scatter of two floors, so that a warning is no false alarm
_MOST_BINS = 256  # in the band: enough for a steady quantile, and quick on any record
_FEWEST_BINS = 12  # the lowest quarter of fewer says nothing
_KAISER_BETA = 10  # side lobes of -74 dB, so that a tone leaves most bins alone
# A control that changes in a smaller share of the samples has lost its state, and neither order fits.
_FEWEST_CHANGES = 0.02
# Below this an estimate is a pure limit cycle, and its floor says nothing.
_SILENCE = 1e-12


def reversal_gain(system: System, words: Record) -> float:
    """By how many dB the estimate's in-band noise floor falls when the bit order is reversed; 0 if unknown.

    Only the right order cancels the controls' own noise. The floor is a low quantile, which no tone moves.
    """
    # A bin in the band takes 2 · OSR samples, and half of the stretch is dropped as borders.
    length = min(len(words), int(4 * _MOST_BINS * system.osr))
    if system.controls == 1 or length < 4 * _FEWEST_BINS * system.osr:
        return 0.0
    try:
        reference = Reference(design_estimator(system))
    except CbgenError:
        return 0.0
    middle = words[(len(words) - length) // 2 : (len(words) + length) // 2]
    if unpack(middle[1:] ^ middle[:-1], system.controls).mean(axis=0).min() < 2 * _FEWEST_CHANGES - 1:
        return 0.0
    given, mirrored = _floor(reference, middle), _floor(reference, reverse_bits(middle, system.controls))
    return float(10 * np.log10((given + _SILENCE) / (mirrored + _SILENCE)))


def reverse_bits(words: Words, controls: int) -> Words:
    return WiredRecord(words, Wiring.straight(controls).reversed(), range(len(words)))[:]


def _floor(reference: Reference, words: Words) -> float:
    low, high = (edge * reference.system.T for edge in reference.system.band)
    total = 0.0
    for channel in estimate_words(reference, words)[len(words) // 4 : -(len(words) // 4)].T:
        frequencies, power = power_spectrum(channel, np.kaiser(len(channel), _KAISER_BETA))
        inside = power[in_band(frequencies, (low, high))]
        total += float(np.quantile(inside, 0.25)) * len(inside)
    return total
