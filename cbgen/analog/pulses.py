"""The pulses in which the controls reach the states, and what they add to a linear system within one period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbgen.base.arrays import Complexes, Floats
from cbgen.base.decimals import Decimals, decimals, exponential, precision
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import settled
from cbgen.base.values import is_list, not_negative

TIMING_KEYS = ("pulse_delay", "pulse_width", "pulse_tau", "sample_delay")
MAX_DELAY = 4  # periods
# Times that differ by less than this part of a period count as equal.
_SHORTEST = 1e-9
# A decaying pulse is cut off after this many time constants.
_DIED_AWAY = 100

# Some of the `TIMING_KEYS`, each with a time in seconds for every DAC.
Timing = dict[str, tuple[float, ...]]


@dataclass(frozen=True)
class Pulse:
    """d(t) = exp(-`decay` · (t - `start`)) from `start` to `stop`, with times in periods after the tick."""

    start: float = 0.0
    stop: float = 1.0
    decay: float = 0.0

    @property
    def lags(self) -> int:
        """For how many more periods than its own the pulse acts."""
        return math.ceil(self.stop) - 1

    @property
    def area(self) -> float:
        """The pulse's integral, which is 1 for a level that is held."""
        width = self.stop - self.start
        return settled(-math.expm1(-self.decay * width) / self.decay, 10) if self.decay else width

    def spectrum(self, cycles: Floats) -> Complexes:
        """The pulse's Fourier transform, at frequencies in `cycles` per period."""
        exponent = (self.decay + 2j * np.pi * cycles) * (self.stop - self.start)
        shape = np.divide(-np.expm1(-exponent), exponent, out=np.ones_like(exponent), where=exponent != 0)
        return np.asarray((self.stop - self.start) * shape * np.exp(-2j * np.pi * cycles * self.start))


def checked_timing(given: dict[str, Any], count: int, T: float) -> Timing:
    """The keys of `given` that differ from their defaults, for `count` DACs with a period of `T`."""
    timing = {}
    for key, value in given.items():
        usual = T if key == "pulse_width" else 0.0
        listed = value if is_list(value) else [usual if value is None else value]
        values = [not_negative(key, time) for time in listed]
        if len(values) not in (1, count):
            raise CbgenError(f"{key} has {len(values)} values for {count} controls; give one, or one for each")
        if any(_periods(time, T) != _periods(usual, T) or (key == "pulse_tau" and time) for time in values):
            timing[key] = tuple(values * (count // len(values)))
    for key, fits, span in (
        ("pulse_delay", lambda periods: periods <= MAX_DELAY, f"from 0 to {MAX_DELAY} periods"),
        ("pulse_width", lambda periods: 0 < periods <= 1, "above 0 and up to one period"),
        ("pulse_tau", lambda periods: periods > 0, "above a billionth of a period, or 0 for no decay"),
        ("sample_delay", lambda periods: periods < 1, "from 0 to under one period"),
    ):
        for value in timing.get(key, ()):
            if not fits(_periods(value, T)) and (value or key != "pulse_tau"):
                raise CbgenError(f"{key} is {value:g} s, with T = {T:g} s; give it in seconds, {span}")
    phases = phases_of(timing.get("sample_delay", ()), count, T)
    for control, (pulse, phase) in enumerate(zip(pulses_of(timing, count, T), phases, strict=True)):
        if pulse.start < phase - _SHORTEST:
            raise CbgenError(
                f"the pulse of control {control + 1} would start before its comparator decides; both delays count "
                "from the tick, so give a pulse_delay of at least the sample_delay"
            )
    return timing


def pulses_of(timing: Timing, count: int, T: float) -> tuple[Pulse, ...]:
    """The pulse of each of `count` DACs."""
    delays, widths, taus = (
        timing.get(key, (usual,) * count)
        for key, usual in (("pulse_delay", 0.0), ("pulse_width", T), ("pulse_tau", 0.0))
    )
    return tuple(
        Pulse(_periods(delay, T), _periods(delay + min(width, _DIED_AWAY * tau or T), T), T / tau if tau else 0.0)
        for delay, width, tau in zip(delays, widths, taus, strict=True)
    )


def phases_of(sample_delay: Sequence[float], count: int, T: float) -> tuple[float, ...]:
    """When each of `count` comparators decides, in periods after the tick. An empty `sample_delay` is all zero."""
    return tuple(_periods(delay, T) for delay in sample_delay or (0.0,) * count)


def _periods(seconds: float, T: float) -> float:
    """A time in periods. It snaps to whole ones, so that rounding leaves no sliver of a pulse in the next period."""
    periods = min(seconds / T, 1e30)
    return float(round(periods)) if abs(periods - round(periods)) < _SHORTEST else periods


def pushes(
    A: Decimals, Gamma: Decimals, pulses: Sequence[Pulse], span: tuple[float, float], *, backward: bool = False
) -> list[Decimals]:
    """For each lag, what the controls of so many ticks ago add to dx/dt = A x + Gamma d(t) within `span` of a period.

    That is ∫ exp(A (end - t)) Gamma d(t + lag) dt; or, going `backward`, the same with exp(A (t - begin)).
    """
    by_lag = [decimals(np.zeros(Gamma.shape)) for _ in range(max(pulse.lags for pulse in pulses) + 1)]
    with precision():
        begin, end = decimals(span)
        for pulse in dict.fromkeys(pulses):
            alike = [control for control, other in enumerate(pulses) if other == pulse]
            start, stop, decay = decimals([pulse.start, pulse.stop, pulse.decay])
            for lag, found in enumerate(by_lag):
                first, last = max(start - lag, begin), min(stop - lag, end)
                if last <= first:
                    continue
                # The integral starts at the pulse's near end, and the pulse's decay joins the matrix.
                near, rest, rate = (first, first - begin, -decay) if backward else (last, end - last, decay)
                integral = exponential((A + rate * decimals(np.eye(len(A)))) * (last - first))[1] * (last - first)
                pushed = integral @ Gamma[:, alike] * (decay * (start - lag - near)).exp()
                found[:, alike] = exponential(A * rest)[0] @ pushed if rest else pushed
    return by_lag


class Memory:
    """Further states that hold each control's last `lags` values, for pulses that outlast their period.

    `cells` has the lag and the control of each such state. They follow the model's own states.
    """

    def __init__(self, lags: Sequence[int]) -> None:
        self.cells = [(lag, control) for control, most in enumerate(lags) for lag in range(1, most + 1)]

    def rows(self, own: Floats, by_lag: Sequence[Floats]) -> Floats:
        """The weights on all states, from those on the model's `own` and those on the controls at each lag."""
        past = [by_lag[lag][:, control] if lag < len(by_lag) else np.zeros(len(own)) for lag, control in self.cells]
        return np.column_stack([own, *past])

    def recursion(self, A: Floats, by_lag: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The recursion x[k+1] = A x[k] + Σ by_lag[l] v[k - l] without lags: its weights on all states, and on v[k]."""
        shift = np.zeros((len(self.cells), len(A) + len(self.cells)))
        entry = np.zeros((len(self.cells), by_lag[0].shape[1]))
        for cell, (lag, control) in enumerate(self.cells):
            if lag == 1:
                entry[cell, control] = 1
            else:
                shift[cell, len(A) + cell - 1] = 1
        return np.vstack([self.rows(A, by_lag), shift]), np.vstack([by_lag[0], entry])

    def filled(self, states: Floats, levels: Floats) -> Floats:
        """All states at each tick of a run from rest, from the model's own `states` and the `levels`."""
        past = [np.pad(levels[:, control], (lag, 0))[: len(levels)] for lag, control in self.cells]
        return np.column_stack([states, *past])
