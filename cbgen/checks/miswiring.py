"""Trying the likely errors of wiring. Only the right one cancels the controls' own noise."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

from cbgen.captures.wiring import Wire, Wiring
from cbgen.checks.control_spectra import ControlSpectra
from cbgen.checks.dissent import Dissent

# What each correction must gain: so many dB, and so many times the scatter of the levels.
_LEAST_GAIN, _SCATTERS = 2.0, 3.5
_BEAM = 36  # over the number of controls: the wirings that are followed up
_MOST_CORRECTIONS = 12
_MOST_RIVALS, _MOST_NAMED = 8, 2
_FITTING = 3  # dB that the right wiring cancels at least
_CANCELLING = 10  # dB: with less, one right correction may gain nothing until a second follows


@dataclass(frozen=True)
class Miswiring:
    """The record fits `gain` dB better through `correction`. It cannot tell that from the `rivals`."""

    correction: Wiring
    gain: float
    rivals: tuple[Wiring, ...] = ()

    def after(self, present: Wiring) -> Wiring:
        """The wiring that has both the record's present corrections and this one."""
        pairs = ((present.wires[wire.source], wire) for wire in self.correction.wires)
        return Wiring(tuple(Wire(old.source, old.inverted ^ new.inverted, old.shift + new.shift) for old, new in pairs))

    def __str__(self) -> str:
        wires, count = self.correction.wires, len(self.correction.wires)
        moved = [j for j, wire in enumerate(wires) if wire.source != j]
        findings = []
        if count > 2 and all(wire.source == count - 1 - j for j, wire in enumerate(wires)):
            findings.append("its bit order reversed")
        elif moved:
            findings.append(f"{named(moved)} {'swapped' if len(moved) == 2 else 'in another order'}")
        if inverted := [j for j, wire in enumerate(wires) if wire.inverted]:
            findings.append(f"{named(inverted)} inverted")
        for shift in sorted({wire.shift for wire in wires} - {0}):
            ticks = "a tick" if abs(shift) == 1 else f"{abs(shift)} ticks"
            shifted = named([j for j, wire in enumerate(wires) if wire.shift == shift])
            findings.append(f"{shifted} {ticks} {'early' if shift > 0 else 'late'}")
        return ", and ".join(findings)


def named(controls: list[int] | tuple[int, ...]) -> str:
    *others, last = (f"s{control + 1}" for control in controls)
    return f"{', '.join(others)} and {last}" if others else last


class WiringSearch:
    """The noise is the first witness, and the comparators are the second."""

    def __init__(self, spectra: ControlSpectra) -> None:
        self._spectra, self._dissent = spectra, Dissent(spectra.system, spectra.words)
        self._straight = Wiring.straight(spectra.system.controls)
        self._price = _LEAST_GAIN + _SCATTERS * spectra.scatter
        self._single_errors = list(dict.fromkeys(map(_simplest, _neighbours(self._straight))))
        self._misfits, self._level = self._searched(), spectra.level(self._straight)

    def proven(self) -> Miswiring | None:
        misfits, price = self._misfits, self._price
        best = min(misfits, key=lambda it: round(misfits[it] + price * _complexity(it), 6))
        if self._gain(best) < price / 2 or misfits[best] > -_FITTING:
            best = self._seconded()
        else:
            best = min(
                [best, *(it for it in self._peers(best) if self._dissent.prefers(it, best))], key=self._dissent.size
            )
        shifted = dict.fromkeys(_simplest(best.shifted(j, ticks)) for j in range(len(best.wires)) for ticks in (1, -1))
        best = self._dissent.better_timed(best, self._fitting_like(best, shifted, price)[:_MOST_RIVALS])
        if best == self._straight:
            return None
        rivals = [it for it in self._peers(best) if not self._dissent.prefers(best, it)]
        return Miswiring(best, self._gain(best), tuple(self._fitting_like(best, rivals, price / 2)[:_MOST_NAMED]))

    def suspects(self) -> list[Miswiring]:
        """Errors that only the comparators speak for, as in an idle converter. It takes a fault to prove one."""
        fitting = self._fitting_like(self._straight, self._single_errors, self._price)
        as_quiet = (it for it in fitting if self._gain(it) > -_LEAST_GAIN)
        found = [it for it in as_quiet if self._dissent.objects(self._straight, it, clearly=True)]
        found.sort(key=self._dissent.size)
        return [Miswiring(it, self._gain(it)) for it in found[: _MOST_NAMED + 1]]

    def _searched(self) -> dict[Wiring, float]:
        """The misfits of a beam search, in which each step is one more correction."""
        spectra, straight = self._spectra, self._straight
        misfits, beam, idle_steps = {straight: spectra.misfit(straight)}, [straight], 0
        for step in range(_MOST_CORRECTIONS):
            lowest = min(misfits.values())
            fresh = dict.fromkeys(_simplest(it) for wiring in beam for it in _neighbours(wiring))
            misfits |= (found := {it: spectra.misfit(it) for it in fresh if it not in misfits})
            beam = sorted(found, key=found.__getitem__)[: max(_BEAM // len(straight.wires), 2)]
            idle_steps = 0 if beam and found[beam[0]] < lowest - self._price / 2 else idle_steps + 1
            if idle_steps > (step > 0 or lowest > -_CANCELLING):
                break
            beam += [straight.reversed()] * (step == 0)
        return misfits

    def _seconded(self) -> Wiring:
        """Thermal noise does not cancel, like a wideband input. So a lower level counts if the comparators agree."""
        fitting = self._fitting_like(self._straight, self._single_errors, _LEAST_GAIN)
        gains = {it: gain for it in fitting if (gain := self._gain(it)) > _LEAST_GAIN}
        quieter = sorted(gains, key=gains.__getitem__, reverse=True)[:_MOST_RIVALS]
        agreed = [
            it for it in quieter if self._dissent.objects(self._straight, it, clearly=gains[it] < self._price / 2)
        ]
        return min(agreed, key=self._dissent.size, default=self._straight)

    def _peers(self, wiring: Wiring) -> list[Wiring]:
        """The other errors that are as simple, fit about as well, and lower the noise about as much."""
        simple = (it for it in self._misfits if 0 < _complexity(it) <= _complexity(wiring))
        least = max(self._gain(wiring) - self._price, self._price / 2)
        return [it for it in self._fitting_like(wiring, simple, self._price) if self._gain(it) > least][:_MOST_RIVALS]

    def _fitting_like(self, wiring: Wiring, others: Iterable[Wiring], margin: float) -> list[Wiring]:
        """Those that fit at most `margin` dB worse, the best first."""
        most = self._misfit(wiring) + margin
        return sorted((it for it in others if it != wiring and self._misfit(it) < most), key=self._misfit)

    def _misfit(self, wiring: Wiring) -> float:
        return self._misfits[wiring] if wiring in self._misfits else self._spectra.misfit(wiring)

    def _gain(self, wiring: Wiring) -> float:
        return self._level - self._spectra.level(wiring)


def _complexity(wiring: Wiring) -> float:
    """The number of separate mistakes. The same one on a further control counts as a part of one."""
    moves = sum(option.startswith(("--swap", "--reverse")) for option in wiring.options())
    shifts = Counter(wire.shift for wire in wiring.wires if wire.shift)
    alike = [sum(wire.inverted for wire in wiring.wires), *shifts.values()]
    return moves + sum(0.5 + count / 2 for count in alike if count)


def _neighbours(wiring: Wiring) -> Iterator[Wiring]:
    """Of two that fit alike, the one that leaves s1 alone comes first: it keeps the estimate's sign and timing."""
    controls = range(len(wiring.wires))[::-1]
    yield wiring.reversed()
    for control in controls:
        yield from (wiring.inverted(control), wiring.shifted(control, 1), wiring.shifted(control, -1))
    for pair in combinations(controls, 2):
        yield wiring.swapped(*pair)
    # A whole quantiser, or all that follow a register or an inverting stage.
    for first in controls[1:-1]:
        for change in ({"inverted": True}, {"shift": 1}, {"shift": -1}):
            tail = Wiring(tuple(replace(Wire(j), **change) if j >= first else Wire(j) for j in controls[::-1]))
            yield Miswiring(tail, 0).after(wiring)


def _simplest(wiring: Wiring) -> Wiring:
    """Inverting or shifting all controls changes only the estimate's sign or delay."""
    inverted = Counter(wire.inverted for wire in wiring.wires).most_common(1)[0][0]
    shift = Counter(wire.shift for wire in wiring.wires).most_common(1)[0][0]
    return Wiring(tuple(Wire(it.source, it.inverted ^ inverted, it.shift - shift) for it in wiring.wires))
