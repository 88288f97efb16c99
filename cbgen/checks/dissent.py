"""Judging a wiring by the comparators: under the right one, the controls are what they make of the estimated states.

This tells what the noise cannot: the tick of a late control, and the wiring of an idle or a noisy converter.
"""

from functools import cached_property

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Words, unpack
from cbgen.base.errors import CbgenError
from cbgen.captures.wiring import WiredRecord, Wiring
from cbgen.estimator.states import estimate_states

_FEWEST_SAMPLES, _MOST_SAMPLES = 800, 8192
_STEADY_SAMPLES = 2000  # with fewer, the comparators are no witness on their own
_BORDER = 200  # samples: the estimate of the states settles quickly, as its η is low
_MOST_DISSENT = 0.1  # beyond this share of the decisions, the estimated states are too rough to judge by
# What a rival must leave of the dissent: to raise a doubt, and to settle which of two suspects is right.
_CLEARLY_LESS, _LESS = 0.5, 0.85
_NEGLIGIBLE = 0.002  # of a comparator's mean input: in a limit cycle, many wirings leave less
_IDLE = 0.9  # a control that changes more often is near a limit cycle, which other timings fit as well


class Dissent:
    """How far the comparators contradict `words` under each wiring. Unless it `is_known`, no wiring is preferred."""

    def __init__(self, system: System, words: Words) -> None:
        self._system, self._words = system, words[:_MOST_SAMPLES]
        self._found: dict[Wiring, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def is_known(self) -> bool:
        if not self._system.is_plain or self._system.comparators_in_doubt or len(self._words) < _FEWEST_SAMPLES:
            return False
        try:
            self._of(Wiring.straight(self._system.controls))
        except CbgenError:  # no estimator has so low an η
            return False
        return True

    def size(self, wiring: Wiring) -> float:
        return float(self._of(wiring)[1].sum()) if self.is_known else 0.0

    def prefers(self, rival: Wiring, wiring: Wiring) -> bool:
        return self.size(rival) < _LESS * self.size(wiring) or self.clearly_prefers(rival, wiring)

    def clearly_prefers(self, rival: Wiring, wiring: Wiring) -> bool:
        """By the controls in which they differ, as a quantiser's last bits may be contradicted under any wiring."""
        if self.size(rival) >= self.size(wiring):
            return False
        moved = [new != old for new, old in zip(rival.wires, wiring.wires, strict=True)]
        return bool(self._of(rival)[1][moved].sum() < _CLEARLY_LESS * self._of(wiring)[1][moved].sum())

    def objects(self, wiring: Wiring, rival: Wiring, *, clearly: bool) -> bool:
        """Whether the comparators speak against a `wiring` that nothing else has put in doubt."""
        preferred = self.clearly_prefers(rival, wiring) if clearly else self.prefers(rival, wiring)
        return preferred and self.size(wiring) - self.size(rival) > _NEGLIGIBLE

    def better_timed(self, wiring: Wiring, rivals: list[Wiring]) -> Wiring:
        """The rival that the comparators prove on their own, or else `wiring`."""
        words = self._words
        if len(words) < _STEADY_SAMPLES or not rivals:
            return wiring
        if (unpack(words[1:] ^ words[:-1], self._system.controls) > 0).mean(axis=0).max() > _IDLE or not self.is_known:
            return wiring
        best = min(rivals, key=self.size)
        shares, suspected = self._of(best)[0], any(wire.shift for wire in wiring.wires)
        clear = self.size(best) < _LESS * self.size(wiring) if suspected else self.clearly_prefers(best, wiring)
        return best if clear and shares.max() < _MOST_DISSENT and shares[self._system.decided].min() > 0 else wiring

    def _of(self, wiring: Wiring) -> tuple[np.ndarray, np.ndarray]:
        if wiring not in self._found:
            self._found[wiring] = _dissent(self._system, WiredRecord(self._words, wiring, range(len(self._words)))[:])
        return self._found[wiring]


def _dissent(system: System, words: Words) -> tuple[np.ndarray, np.ndarray]:
    """For each comparator, the share of its decisions that x̂ contradicts, and the mean size of that."""
    signs = unpack(words, system.controls)
    levels = (estimate_states(system, words) @ system.Gamma_tildeT.T + signs @ system.ladder.T)[_BORDER:-_BORDER]
    against = np.maximum(-signs[_BORDER:-_BORDER] * levels, 0) / (np.abs(levels).mean(axis=0) + 1e-300)
    return (against > 0).mean(axis=0), against.mean(axis=0)
