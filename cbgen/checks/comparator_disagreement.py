"""A test of a wiring that does not rest on the noise: do the comparators agree with the recorded controls?

The states x̂ are estimated from the controls, and each comparator's input is computed from x̂. Under the right wiring,
its sign is nearly always the recorded control. This decides what the noise cannot: in which tick a late control
belongs, and how an idle or a thermally noisy converter is wired.

The thresholds are all empirical. They have no derivation: they were chosen by trial, and their only evidence is the
simulated captures of `benchmarks/checks.py`.
"""

from functools import cached_property

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Words, unpack
from cbgen.base.errors import CbgenError
from cbgen.captures.wiring import WiredRecord, Wiring
from cbgen.estimator.states import estimate_states

_FEWEST_SAMPLES, MOST_SAMPLES = 800, 8192  # Fewer samples give no result, and more are not used.
_STEADY_SAMPLES = 2000  # With fewer samples, the comparators may only confirm what the noise suggests.
_BORDER = 200  # So many samples are dropped at each end. The states' estimate settles quickly, as its η is low.
_MOST_DISAGREEING = 0.1  # If a larger share of a comparator's decisions disagrees, x̂ is too rough to judge by.
# A stuck line disagrees in about half of its decisions, or makes another do so. The threshold is half of that.
_CONTRADICTED = 0.25
# Another wiring must lower the disagreement to the first share to cast doubt on a wiring, and to the second to decide
# between two that are in doubt already.
_CLEARLY_LESS, _LESS = 0.5, 0.85
_NEGLIGIBLE = 0.002  # A smaller fall of the disagreement does not count: in a limit cycle, many wirings give one.
# A control that changes in a larger share of the ticks is near a limit cycle, which other timings fit as well.
_LIMIT_CYCLE_RATE = 0.9
# A control that changes in a smaller share of the ticks follows an input beyond 80% of its limit. What that input
# leaves in x̂ then moves the comparator's decisions by a tick.
_RESTING_RATE = 0.2


class ComparatorDisagreement:
    """How far the comparators disagree with `words` under each wiring."""

    def __init__(self, system: System, words: Words) -> None:
        self._system, self._words = system, words[:MOST_SAMPLES]
        self._found: dict[Wiring, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def is_available(self) -> bool:
        """Whether the test can be made on this system and record. If not, no wiring is preferred to another."""
        if not self._system.is_plain or self._system.comparators_in_doubt or len(self._words) < _FEWEST_SAMPLES:
            return False
        try:
            self._measured(Wiring.straight(self._system.controls))
        except CbgenError:  # No estimator could be designed with the low η that x̂ needs.
            return False
        return True

    def size(self, wiring: Wiring) -> float:
        """The sizes of all comparators' disagreements under `wiring`, added up."""
        return float(self._measured(wiring)[1].sum()) if self.is_available else 0.0

    def contradicts_capture(self) -> bool:
        """Whether some comparator disagrees with far more of its recorded decisions than in any sound capture."""
        if not self.is_available:
            return False
        rates, shares = self._change_rates, self._measured(Wiring.straight(self._system.controls))[0]
        judged = self._system.decided & ((rates == 0) | (rates >= _RESTING_RATE))
        return bool(np.any(shares[judged] > _CONTRADICTED))

    def prefers(self, other: Wiring, wiring: Wiring) -> bool:
        """Whether `other` disagrees noticeably less than `wiring`."""
        return self.size(other) < _LESS * self.size(wiring) or self.clearly_prefers(other, wiring)

    def clearly_prefers(self, other: Wiring, wiring: Wiring) -> bool:
        """Whether `other` disagrees less than `wiring` overall, and far less on the controls in which they differ.

        Only those controls are compared, because a quantiser's finest bits may disagree under any wiring.
        """
        if self.size(other) >= self.size(wiring):
            return False
        moved = _differing(other, wiring)
        return bool(self._measured(other)[1][moved].sum() < _CLEARLY_LESS * self._measured(wiring)[1][moved].sum())

    def speaks_against(self, wiring: Wiring, other: Wiring, *, clearly: bool) -> bool:
        """Whether `other` is better than `wiring` by enough to report, when the noise has not shown that."""
        preferred = self.clearly_prefers(other, wiring) if clearly else self.prefers(other, wiring)
        return preferred and self.size(wiring) - self.size(other) > _NEGLIGIBLE

    def better_timed(self, wiring: Wiring, others: list[Wiring]) -> Wiring:
        """The best of `others`, which are `wiring` with a control shifted, if it is clearly better; else `wiring`.

        A wiring that shifts a control already needs less evidence to be replaced. A comparator that never disagrees is
        a sign of a limit cycle, so such a result is not trusted.
        """
        if len(self._words) < _STEADY_SAMPLES or not others:
            return wiring
        resting = self._change_rates < _RESTING_RATE
        others = [other for other in others if not resting[_differing(other, wiring)].all()]
        if not others or self._change_rates.max() > _LIMIT_CYCLE_RATE or not self.is_available:
            return wiring
        best = min(others, key=self.size)
        shares, is_shifted = self._measured(best)[0], any(wire.shift for wire in wiring.wires)
        clear = self.size(best) < _LESS * self.size(wiring) if is_shifted else self.clearly_prefers(best, wiring)
        return best if clear and shares.max() < _MOST_DISAGREEING and shares[self._system.decided].min() > 0 else wiring

    @cached_property
    def _change_rates(self) -> np.ndarray:
        """The share of the ticks in which each control changes."""
        return np.asarray((unpack(self._words[1:] ^ self._words[:-1], self._system.controls) > 0).mean(axis=0))

    def _measured(self, wiring: Wiring) -> tuple[np.ndarray, np.ndarray]:
        if wiring not in self._found:
            rewired = WiredRecord(self._words, wiring, range(len(self._words)))[:]
            self._found[wiring] = _disagreement(self._system, rewired)
        return self._found[wiring]


def _differing(wiring: Wiring, other: Wiring) -> list[bool]:
    """For each control, whether the two wirings read it differently."""
    return [first != second for first, second in zip(wiring.wires, other.wires, strict=True)]


def _disagreement(system: System, words: Words) -> tuple[np.ndarray, np.ndarray]:
    """For each comparator, the share of its decisions that x̂ contradicts, and the size of that disagreement.

    With v for the comparator's input and s for the recorded control, the size is mean(max(-s v, 0)) / mean(|v|).
    """
    signs = unpack(words, system.controls)
    comparators = system.closed_loop().Gamma_tildeT
    levels = (estimate_states(system.model, words) @ comparators.T + signs @ system.ladder.T)[_BORDER:-_BORDER]
    against = np.maximum(-signs[_BORDER:-_BORDER] * levels, 0) / (np.abs(levels).mean(axis=0) + 1e-300)
    return (against > 0).mean(axis=0), against.mean(axis=0)
