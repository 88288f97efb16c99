"""The signals that a simulation can put on a converter's inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analog.spline import interpolating_spline
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.values import number, positive, whole

_SPLINE_DEGREE = 7


@dataclass(frozen=True)
class Sine:
    """The signal amplitude · sin(2π · frequency_hz · t + phase), with t = 0 at the first sample.

    `phase` is in radians. `input` is the converter's input that it drives, counted from 0.
    """

    frequency_hz: float
    amplitude: float = 1.0
    phase: float = 0.0
    input: int = 0

    def __post_init__(self) -> None:
        for name in ("frequency_hz", "amplitude", "phase"):
            object.__setattr__(self, name, number(f"a sine's {name}", getattr(self, name)))
        object.__setattr__(self, "input", whole("input", self.input, 0))


@dataclass(frozen=True)
class Dc:
    """A constant `level` on the converter's `input`, which counts from 0."""

    level: float
    input: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", number("the DC level", self.level))
        object.__setattr__(self, "input", whole("input", self.input, 0))


@dataclass(frozen=True, eq=False)
class Waveform:
    """Recorded `samples` on the converter's `input`, which counts from 0. After the last, the input is zero.

    There is one sample for each clock tick, unless `rate_hz` gives their rate.
    A spline brings another rate to the ticks; from one tick to the next the input is a straight line.
    """

    samples: ArrayLike
    rate_hz: float | None = None
    input: int = 0

    def __post_init__(self) -> None:
        samples = np.asarray(self.samples)
        if samples.ndim != 1 or samples.dtype.kind not in "fiu" or len(samples) < 2:
            raise CbgenError("a waveform must be a flat list of at least two real numbers; give one for each input")
        if not (finite := np.isfinite(samples)).all():
            raise CbgenError(f"sample {np.argmin(finite)} of the waveform is not finite; remove or replace it")
        if self.rate_hz is not None:
            positive("the waveform's rate", self.rate_hz)
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "input", whole("input", self.input, 0))

    def ticks(self, fs: float) -> int:
        """How many ticks of a clock at `fs` the samples cover."""
        return int((np.size(self.samples) - 1) / self._step(fs) + 1e-6) + 1

    def at_ticks(self, first: int, count: int, fs: float) -> Floats:
        """The values at `count` ticks of a clock at `fs`, from tick `first` on."""
        values = np.zeros(count)
        covered = np.arange(first, min(first + count, self.ticks(fs)))
        step = self._step(fs)
        values[: len(covered)] = np.take(self.samples, covered) if step == 1 else self._spline(covered * step)
        return values

    def _step(self, fs: float) -> float:
        """The samples from one tick to the next."""
        return 1.0 if self.rate_hz is None or abs(self.rate_hz / fs - 1) < 1e-14 else self.rate_hz / fs

    @cached_property
    def _spline(self) -> Any:
        samples = np.asarray(self.samples)
        return interpolating_spline(samples, _SPLINE_DEGREE if len(samples) > _SPLINE_DEGREE else 1)


Source = Sine | Dc | Waveform
