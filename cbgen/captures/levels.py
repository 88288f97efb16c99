"""The levels that a column's values stand for, and deciding each value to one of them."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cbgen.base.arrays import Ints
from cbgen.captures.parsing.blocks import Array

_DECIDED = 0.3  # of the swing: CMOS inputs are undecided from 30 to 70 % of the supply
_OVERSHOOT = 0.5  # of the swing: a value further outside the two levels is no control
NEAR_A_LEVEL = 0.3  # of a quantiser's step: a value further from every level lies between two


class Fault(IntEnum):
    """Why a value cannot be trusted, from the mildest reason to the worst."""

    NONE = 0
    FORCED = 1  # between the levels, but decided by the user's threshold
    BETWEEN = 2
    UNKNOWN = 3
    OUTSIDE = 4


@dataclass(frozen=True)
class Levels:
    """The two levels of a control, a clock or a flag. A `threshold` also decides the values between them."""

    low: float = 0.0
    high: float = 1.0
    threshold: float | None = None
    bits = 1

    def __str__(self) -> str:
        return f"the levels {self.low:.3g} and {self.high:.3g}"

    @property
    def swing(self) -> float:
        return self.high - self.low

    def states(self, values: Array) -> Array:
        """For each value, 0 if it is low, 1 if it is high, and -1 if it is neither."""
        margin = _DECIDED * self.swing
        return 2 * (values >= self.high - margin).astype(np.int8) + (values <= self.low + margin) - 1

    def decide(self, values: Array) -> tuple[Array, Array | None]:
        """The bit of each value, and its `Fault`. The faults are None where every value is exactly on a level."""
        bits = values > ((self.low + self.high) / 2 if self.threshold is None else self.threshold)
        if self.threshold is None and ((values == self.low) | (values == self.high)).all():
            return bits, None
        faults = np.zeros(len(values), np.uint8)
        if self.threshold is None:
            faults[self.states(values) < 0] = Fault.BETWEEN
            reach = _OVERSHOOT * self.swing
            faults[(values < self.low - reach) | (values > self.high + reach)] = Fault.OUTSIDE
        else:
            faults[self.states(values) < 0] = Fault.FORCED
            faults[values == self.threshold] = Fault.BETWEEN
        faults[np.isnan(values)] = Fault.UNKNOWN
        return bits, faults


@dataclass(frozen=True)
class CodeLevels:
    """The evenly spaced levels of a multi-bit quantiser: the code 0 is at `low`, and the code `top` at `high`.

    With `coarsest_first`, the most significant bit of the code becomes the quantiser's first control.
    """

    low: float
    high: float
    top: int
    coarsest_first: bool = False

    def __str__(self) -> str:
        return f"the levels from {self.low:g} to {self.high:g}"

    @property
    def bits(self) -> int:
        return self.top.bit_length()

    def decide(self, values: Array) -> tuple[Ints, Array]:
        """The controls of each value as a word of `bits` bits, and the value's `Fault`."""
        steps = (values.astype(float) - self.low) / ((self.high - self.low) / self.top)
        codes = np.clip(np.rint(np.nan_to_num(steps)), -1, self.top + 1).astype(np.int64)
        faults = np.where(np.abs(steps - codes) > NEAR_A_LEVEL, Fault.BETWEEN, Fault.NONE).astype(np.uint8)
        faults[(codes < 0) | (codes > self.top)] = Fault.OUTSIDE
        faults[np.isnan(steps)] = Fault.UNKNOWN
        words = np.zeros_like(codes)
        for bit in range(self.bits):
            words |= (codes >> bit & 1) << (self.bits - 1 - bit if self.coarsest_first else bit)
        return words, faults
