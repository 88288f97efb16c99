"""The poles of the IIR sections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.reproducible import powers, squared

# The grid that poles start on: far finer than any fit keeps.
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
    """Sections in one direction of time, and the tables that feed them.

    State i takes ``weights[i][row, j] * 2**-frac_bits`` times control j at ``lags[row]``.
    """

    poles: tuple[complex, ...]
    loop_delay: int
    backward: bool
    lags: Ints
    weights: Ints
    frac_bits: int

    def without_idle_poles(self) -> "SectionBank":
        """With several inputs, a channel may not use them all. One section stays in any case."""
        used = {pole for pole, fed in zip(state_poles(self.poles), self._drives, strict=True) if fed} or {self.poles[0]}
        states = [pole in used for pole in state_poles(self.poles)]
        return replace(self, poles=tuple(pole for pole in self.poles if pole in used), weights=self.weights[states])

    @property
    def _drives(self) -> Floats:
        return np.abs(self.weights).sum(axis=(1, 2)) * 2.0**-self.frac_bits

    def tail(self, run_in: int) -> float:
        """The most that is left of a section's response after `run_in` elements."""
        radii = np.abs(state_poles(self.poles))
        return float((self._drives * radii ** (run_in / self.loop_delay) / (1 - radii)).max())

    def run_in(self, tail: float) -> int:
        """Elements after which no more than `tail` of the response is left."""
        radii = np.abs(state_poles(self.poles))
        steps = np.log(tail * (1 - radii) / np.maximum(self._drives, tail)) / np.log(radii)
        return int(max(steps.max(), 2) * self.loop_delay) + 1


def state_poles(poles: Sequence[complex]) -> list[complex]:
    """The pole of each state: a complex one has two."""
    return [pole for pole in poles for _ in range(2 if pole.imag else 1)]


def section_poles(exact: Complexes, power: int) -> tuple[complex, ...]:
    """The distinct ones of the `exact` poles to `power`, one for each conjugate pair, without those too fast to matter.

    A repeated pole gets one section; the fit then gives the FIR part as many taps as it takes to make up for that.
    """
    poles: list[complex] = []
    for pole in sorted((powers(it, power + 1)[-1] for it in exact), key=squared, reverse=True):
        apart = _SAME_POLE * (1 - abs(pole))
        pole = complex(pole.real, abs(pole.imag) * (abs(pole.imag) > apart))
        if (abs(pole) > _FASTEST_POLE or not poles) and all(abs(pole - known) > apart for known in poles):
            poles.append(on_grid(pole, FINE_BITS) or 2.0**-6 + 0j)  # a section needs a pole other than zero
    return tuple(poles)


def on_grid(pole: complex, bits: int) -> complex:
    return complex(round(pole.real * 2**bits), round(pole.imag * 2**bits)) / 2**bits


def coarsen(poles: Sequence[complex], good: Callable[[tuple[complex, ...], float], bool]) -> tuple[complex, ...]:
    """Round each pole to the fewest bits that stay `good`, which is told what part of the poles has been rounded."""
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
