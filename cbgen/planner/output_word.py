"""An output of a given width, to which the reference is rounded and clipped as well."""

import math
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Floats


@dataclass(frozen=True)
class OutputWord:
    """Two's complement, in the specification's units."""

    bits: int
    frac_bits: int

    @classmethod
    def spanning(cls, full_scale: float, bits: int) -> "OutputWord":
        """From -R to R, where R is `full_scale` rounded up to a power of two."""
        mantissa, exponent = math.frexp(full_scale)
        return cls(bits, bits - 1 - (exponent - (mantissa == 0.5)))

    @property
    def step(self) -> float:
        return 2.0**-self.frac_bits

    @property
    def limit(self) -> float:
        return 2.0 ** (self.bits - 1 - self.frac_bits)

    def clipped(self, values: Floats) -> Floats:
        return np.clip(values, -self.limit, self.limit - self.step)

    def clipping(self, values: Floats) -> float:
        """The share of `values`, by row and channel, that stay at a limit, in the channel with the most."""
        at_limit = (values <= -self.limit) | (values >= self.limit - self.step)
        return float((at_limit[1:] & at_limit[:-1]).sum(axis=0).max() / max(len(values), 1))

    def rounded(self, values: Floats) -> Floats:
        return self.clipped(np.floor(values / self.step + 0.5) * self.step)
