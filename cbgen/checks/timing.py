"""Telling a control's tick from its comparator. For the last controls, a tick more or less hardly moves the noise."""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Words, unpack
from cbgen.base.errors import CbgenError
from cbgen.captures.stages.wiring import WiredRecord, Wiring
from cbgen.estimator.states import estimate_states

_FEWEST_SAMPLES, _MOST_SAMPLES = 2000, 8192
_BORDER = 200  # samples: the estimate of the states settles quickly, as its η is low
_MOST_DISSENT = 0.1  # beyond this share of the decisions, the estimated states are too rough to judge by
# What a rival must leave of the dissent: to raise a doubt, and to settle which of two suspected controls is off.
_CLEARLY_LESS, _LESS = 0.5, 0.85
_IDLE = 0.9  # a control that changes more often is near a limit cycle, which other timings fit as well


def better_timed(system: System, words: Words, wiring: Wiring, rivals: list[Wiring]) -> Wiring:
    """The rival whose controls are clearly closer to what the comparators make of x̂, or else `wiring`."""
    if system.comparators_in_doubt or len(words) < _FEWEST_SAMPLES or not rivals:
        return wiring
    words = words[:_MOST_SAMPLES]
    if (unpack(words[1:] ^ words[:-1], system.controls) > 0).mean(axis=0).max() > _IDLE:
        return wiring
    try:
        found = {it: _dissent(system, WiredRecord(words, it, range(len(words)))[:]) for it in (wiring, *rivals)}
    except CbgenError:  # no estimator has so low an η
        return wiring
    best = min(rivals, key=lambda it: found[it][1].sum())
    (shares, sizes), (_, before) = found[best], found[wiring]
    if any(wire.shift for wire in wiring.wires):
        clear = sizes.sum() < _LESS * before.sum()
    else:
        moved = [wire.shift != 0 for wire in best.wires]
        clear = sizes[moved].sum() < _CLEARLY_LESS * before[moved].sum()
    return best if clear and shares.max() < _MOST_DISSENT and shares[system.decided].min() > 0 else wiring


def _dissent(system: System, words: Words) -> tuple[np.ndarray, np.ndarray]:
    """For each comparator, the share of its decisions that x̂ contradicts, and the mean size of that."""
    signs = unpack(words, system.controls)
    levels = (estimate_states(system, words) @ system.Gamma_tildeT.T + signs @ system.ladder.T)[_BORDER:-_BORDER]
    against = np.maximum(-signs[_BORDER:-_BORDER] * levels, 0) / (np.abs(levels).mean(axis=0) + 1e-300)
    return (against > 0).mean(axis=0), against.mean(axis=0)
