"""The test of wiring: would the capture fit better with controls inverted, swapped, shifted or reversed?

Only the right wiring makes the controls cancel each other's conversion noise. A beam search over corrections minimises
`ControlSpectra.misfit`, plus a penalty for each correction. The capture passes if no correction wins. Where several fit
alike, or the noise is not conversion noise, `ComparatorDisagreement` decides.

"Empirical" marks a value that has no derivation. It was chosen by trial, and its only evidence is the simulated
captures of `benchmarks/checks.py`.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

from cbgen.captures.wiring import Wire, Wiring
from cbgen.checks.comparator_disagreement import ComparatorDisagreement
from cbgen.checks.control_spectra import ControlSpectra
from cbgen.checks.stages import control_names

# Empirical. The penalty for one correction is so many dB, plus so many standard deviations of a difference of levels.
_LEAST_GAIN, _SCATTERS = 2.0, 3.5
# These bound the time. The search follows up `_BEAM` / controls wirings, through at most so many corrections.
_BEAM, _MOST_CORRECTIONS = 36, 12
_MOST_COMPARED = 8  # The comparators, which are slow to ask, judge at most so many wirings at a time.
_MOST_ALTERNATIVES = 2  # A warning names so many beside the likeliest error.
_LEAST_CANCELLED = 3  # Empirical. A wiring that cancels fewer dB of noise is not taken for the right one.
# Empirical. While fewer dB cancel there may be two errors, and mending one gains nothing until the other follows.
_WELL_CANCELLED = 10


@dataclass(frozen=True)
class Miswiring:
    """An error of wiring. Reading the record through `correction` undoes it, and lowers the noise by `gain` dB.

    `alternatives` are other corrections that the tests cannot tell from this one. `str` describes the error.
    """

    correction: Wiring
    gain: float
    alternatives: tuple[Wiring, ...] = ()

    def after(self, present: Wiring) -> Wiring:
        """The wiring that first makes the `present` corrections, and then this one."""
        pairs = ((present.wires[wire.source], wire) for wire in self.correction.wires)
        return Wiring(tuple(Wire(old.source, old.inverted ^ new.inverted, old.shift + new.shift) for old, new in pairs))

    def __str__(self) -> str:
        wires, count = self.correction.wires, len(self.correction.wires)
        moved = [j for j, wire in enumerate(wires) if wire.source != j]
        findings = []
        if count > 2 and all(wire.source == count - 1 - j for j, wire in enumerate(wires)):
            findings.append("its bit order reversed")
        elif moved:
            findings.append(f"{control_names(moved)} {'swapped' if len(moved) == 2 else 'in another order'}")
        if inverted := [j for j, wire in enumerate(wires) if wire.inverted]:
            findings.append(f"{control_names(inverted)} inverted")
        for shift in sorted({wire.shift for wire in wires} - {0}):
            ticks = "a tick" if abs(shift) == 1 else f"{abs(shift)} ticks"
            shifted = control_names([j for j, wire in enumerate(wires) if wire.shift == shift])
            findings.append(f"{shifted} {ticks} {'early' if shift > 0 else 'late'}")
        return ", and ".join(findings)


class WiringSearch:
    """The search for the wiring under which the stretch in `spectra` fits its converter best."""

    def __init__(self, spectra: ControlSpectra) -> None:
        self._spectra, self._comparators = spectra, ComparatorDisagreement(spectra.system, spectra.words)
        self._straight = Wiring.straight(spectra.system.controls)
        self._penalty = _LEAST_GAIN + _SCATTERS * spectra.scatter
        self._single_errors = _next_wirings(self._straight)
        self._misfits, self._level = self._beam_search(), spectra.level(self._straight)

    def best_correction(self) -> Miswiring | None:
        """The likeliest error of wiring, or None if the capture fits best as it is."""
        misfits, penalty, comparators = self._misfits, self._penalty, self._comparators
        best = min(misfits, key=lambda wiring: round(misfits[wiring] + penalty * _complexity(wiring), 6))
        if self._gain(best) < penalty / 2 or misfits[best] > -_LEAST_CANCELLED:
            best = self._quieter_and_confirmed()
        else:
            preferred = [other for other in self._equally_likely(best) if comparators.prefers(other, best)]
            best = min([best, *preferred], key=comparators.size)
        # The noise shows that a control is mistimed, but often not in which direction.
        shifted = dict.fromkeys(_simplest(best.shifted(j, ticks)) for j in range(len(best.wires)) for ticks in (1, -1))
        best = comparators.better_timed(best, self._fitting_like(best, shifted, penalty)[:_MOST_COMPARED])
        # Near a limit cycle, a wrong wiring can be the quieter one. The comparators then contradict it.
        if best == self._straight or comparators.clearly_prefers(self._straight, best):
            return None
        undecided = [other for other in self._equally_likely(best) if not comparators.prefers(best, other)]
        alternatives = self._fitting_like(best, undecided, penalty / 2)[:_MOST_ALTERNATIVES]
        return Miswiring(best, self._gain(best), tuple(alternatives))

    def favoured_by_comparators(self) -> list[Miswiring]:
        """The single errors that the comparators clearly favour while the noise is indifferent, the likeliest first.

        That happens in an idle converter. It is weak evidence, so the caller must confirm it: undoing the error has to
        remove the faults that the other checks found.
        """
        fitting = self._fitting_like(self._straight, self._single_errors, self._penalty)
        as_quiet = (wiring for wiring in fitting if self._gain(wiring) > -_LEAST_GAIN)
        found = [other for other in as_quiet if self._comparators.speaks_against(self._straight, other, clearly=True)]
        found.sort(key=self._comparators.size)
        return [Miswiring(wiring, self._gain(wiring)) for wiring in found[: _MOST_ALTERNATIVES + 1]]

    def _beam_search(self) -> dict[Wiring, float]:
        """The misfit of every wiring that the search tries. Each step adds one correction to the best of the last."""
        spectra, straight = self._spectra, self._straight
        misfits, beam, steps_without_gain = {straight: spectra.misfit(straight)}, [straight], 0
        for step in range(_MOST_CORRECTIONS):
            lowest = min(misfits.values())
            fresh = dict.fromkeys(neighbour for wiring in beam for neighbour in _next_wirings(wiring))
            found = {wiring: spectra.misfit(wiring) for wiring in fresh if wiring not in misfits}
            misfits |= found
            beam = sorted(found, key=found.__getitem__)[: max(_BEAM // len(straight.wires), 2)]
            steps_without_gain = 0 if beam and found[beam[0]] < lowest - self._penalty / 2 else steps_without_gain + 1
            # Most captures are sound, so the search ends at once if the noise cancels well and no correction helps.
            patience = 1 if step > 0 or lowest > -_WELL_CANCELLED else 0
            if steps_without_gain > patience:
                break
            if step == 0:
                beam.append(straight.reversed())
        return misfits

    def _quieter_and_confirmed(self) -> Wiring:
        """The single correction that lowers the estimate's level and that the comparators confirm, or else none.

        Thermal noise does not cancel under any wiring, so the misfit cannot see an error beneath it. The level can, but
        it also falls when a wideband input is lost.
        """
        fitting = self._fitting_like(self._straight, self._single_errors, _LEAST_GAIN)
        gains = {wiring: gain for wiring in fitting if (gain := self._gain(wiring)) > _LEAST_GAIN}
        quieter = sorted(gains, key=gains.__getitem__, reverse=True)[:_MOST_COMPARED]
        agreed = [
            other
            for other in quieter
            if self._comparators.speaks_against(self._straight, other, clearly=gains[other] < self._penalty / 2)
        ]
        return min(agreed, key=self._comparators.size, default=self._straight)

    def _equally_likely(self, wiring: Wiring) -> list[Wiring]:
        """The other corrections that are as simple as `wiring`, fit about as well, and lower the noise as much."""
        simple = (other for other in self._misfits if 0 < _complexity(other) <= _complexity(wiring))
        fitting = self._fitting_like(wiring, simple, self._penalty)
        least = max(self._gain(wiring) - self._penalty, self._penalty / 2)
        return [other for other in fitting if self._gain(other) > least][:_MOST_COMPARED]

    def _fitting_like(self, wiring: Wiring, others: Iterable[Wiring], margin: float) -> list[Wiring]:
        """The wirings among `others` that fit at most `margin` dB worse than `wiring`, the best first."""
        most = self._misfit(wiring) + margin
        return sorted((other for other in others if other != wiring and self._misfit(other) < most), key=self._misfit)

    def _misfit(self, wiring: Wiring) -> float:
        return self._misfits[wiring] if wiring in self._misfits else self._spectra.misfit(wiring)

    def _gain(self, wiring: Wiring) -> float:
        """By how many dB `wiring` lowers the level of the estimate."""
        return self._level - self._spectra.level(wiring)


@lru_cache(maxsize=4096)
def _complexity(wiring: Wiring) -> float:
    """The number of separate mistakes that `wiring` undoes. The same mistake on a further control counts half."""
    moves = sum(option.keyword in ("swap", "reverse_bits") for option in wiring.as_options())
    shifts = Counter(wire.shift for wire in wiring.wires if wire.shift)
    alike = [sum(wire.inverted for wire in wiring.wires), *shifts.values()]
    return moves + sum(0.5 + count / 2 for count in alike if count)


@lru_cache(maxsize=64)
def _next_wirings(wiring: Wiring) -> tuple[Wiring, ...]:
    """The distinct neighbours of `wiring`, each in its simplest form. Every search starts with the same ones."""
    return tuple(dict.fromkeys(map(_simplest, _neighbours(wiring))))


def _neighbours(wiring: Wiring) -> Iterator[Wiring]:
    """The wirings that have one more correction than `wiring`.

    Those that leave s1 alone come first, and so win a tie: they keep the estimate's sign and timing.
    """
    controls = range(len(wiring.wires))[::-1]
    yield wiring.reversed()
    for control in controls:
        yield from (wiring.inverted(control), wiring.shifted(control, 1), wiring.shifted(control, -1))
    for pair in combinations(controls, 2):
        yield wiring.swapped(*pair)
    # One register or one inverting stage affects all controls from some place on.
    for first in controls[1:-1]:
        for change in ({"inverted": True}, {"shift": 1}, {"shift": -1}):
            tail = Wiring(tuple(replace(Wire(j), **change) if j >= first else Wire(j) for j in controls[::-1]))
            yield Miswiring(tail, 0).after(wiring)


def _simplest(wiring: Wiring) -> Wiring:
    """The equivalent wiring that inverts and shifts the fewest controls.

    Inverting or shifting all controls changes only the estimate's sign or delay.
    """
    inverted = Counter(wire.inverted for wire in wiring.wires).most_common(1)[0][0]
    shift = Counter(wire.shift for wire in wiring.wires).most_common(1)[0][0]
    return Wiring(tuple(Wire(wire.source, wire.inverted ^ inverted, wire.shift - shift) for wire in wiring.wires))
