"""The poles of the IIR sections: which are needed, how coarse they may be, and how long they take to forget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.reproducible import powers, squared

# Poles start with this many fraction bits, which is far finer than any fit keeps.
FINE_BITS = 30
# A section's loop gets at least this many clocks, by scattered look-ahead.
LOOP_CLOCKS = 3
# Poles count as one when they are nearer than this part of their distance from the unit circle.
_SAME_POLE = 2e-3
# A smaller pole has died out after a loop or two, which FIR taps cover more cheaply.
_FASTEST_POLE = 0.02
# Rounding may move a pole by this part of its distance from the unit circle; no fit survives more.
_FURTHEST_MOVE = 0.2


@dataclass(frozen=True)
class SectionBank:
    """First-order sections that run in one direction of time, and the weights of the tables that feed them.

    Each of the `poles` is that of a loop which spans `loop_delay` elements. State i takes ``weights[i][row, j] *
    2**-frac_bits`` times control j at ``lags[row]``. A `backward` bank runs against time, and so stands for the
    look-ahead.
    """

    poles: tuple[complex, ...]
    loop_delay: int
    backward: bool
    lags: Ints
    weights: Ints
    frac_bits: int

    def without_idle_poles(self) -> "SectionBank":
        """The bank without the sections that no control feeds, except that one section always stays.

        Where a converter has several inputs, a channel may not need all of the poles.
        """
        used = {pole for pole, fed in zip(state_poles(self.poles), self._drives, strict=True) if fed} or {self.poles[0]}
        states = [pole in used for pole in state_poles(self.poles)]
        return replace(self, poles=tuple(pole for pole in self.poles if pole in used), weights=self.weights[states])

    @property
    def _drives(self) -> Floats:
        """The largest input that each state can get."""
        return np.abs(self.weights).sum(axis=(1, 2)) * 2.0**-self.frac_bits

    def tail(self, run_in: int) -> float:
        """The most that is left of a section's response after `run_in` elements."""
        radii = np.abs(state_poles(self.poles))
        return float((self._drives * radii ** (run_in / self.loop_delay) / (1 - radii)).max())

    def run_in(self, tail: float) -> int:
        """The number of elements after which no more than `tail` of a section's response is left."""
        radii = np.abs(state_poles(self.poles))
        steps = np.log(tail * (1 - radii) / np.maximum(self._drives, tail)) / np.log(radii)
        return int(max(steps.max(), 2) * self.loop_delay) + 1


def state_poles(poles: Sequence[complex]) -> list[complex]:
    """The pole of each state. A complex pole has two states, so it is listed twice."""
    return [pole for pole in poles for _ in range(2 if pole.imag else 1)]


def section_poles(exact: Complexes, power: int) -> tuple[complex, ...]:
    """The poles of the sections, from the `exact` poles of the reference raised to `power`.

    A conjugate pair counts once, and poles that are too fast to matter are left out. A repeated pole gets one section;
    the fit then gives the FIR part as many taps as it takes to make up for that.
    """
    poles: list[complex] = []
    for pole in sorted((powers(base, power + 1)[-1] for base in exact), key=squared, reverse=True):
        apart = _SAME_POLE * (1 - abs(pole))
        pole = complex(pole.real, abs(pole.imag) * (abs(pole.imag) > apart))
        if (abs(pole) > _FASTEST_POLE or not poles) and all(abs(pole - known) > apart for known in poles):
            poles.append(on_grid(pole, FINE_BITS) or 2.0**-6 + 0j)  # a section needs a pole other than zero
    return tuple(poles)


def on_grid(pole: complex, bits: int) -> complex:
    """The pole with its real and imaginary parts rounded to `bits` fraction bits."""
    return complex(round(pole.real * 2**bits), round(pole.imag * 2**bits)) / 2**bits


def coarsen(poles: Sequence[complex], good: Callable[[tuple[complex, ...], float], bool]) -> tuple[complex, ...]:
    """Round the poles one after another, each to the fewest bits that `good` accepts.

    `good` gets the trial poles and the part of them that has been rounded so far, from which it can share out its room.
    """
    poles = tuple(poles)
    for index, pole in enumerate(poles):
        tried = set()
        for bits in range(2, FINE_BITS):
            coarse = on_grid(pole, bits)
            if coarse in tried or coarse in poles or not 0 < abs(coarse) < 1 or bool(coarse.imag) != bool(pole.imag):
                continue
            tried.add(coarse)
            trial = (*poles[:index], coarse, *poles[index + 1 :])
            if abs(coarse - pole) < _FURTHEST_MOVE * (1 - abs(pole)) and good(trial, (index + 1) / len(poles)):
                poles = trial
                break
    return poles
