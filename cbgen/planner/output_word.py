"""An output of a given width, to which the reference is rounded and clipped as well."""

import math
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Floats


@dataclass(frozen=True)
class OutputWord:
    """A word of `bits` in two's complement, of which `frac_bits` are fraction bits in the specification's units."""

    bits: int
    frac_bits: int

    @classmethod
    def spanning(cls, full_scale: float, bits: int) -> "OutputWord":
        """The word of `bits` that spans -R to R, where R is `full_scale` rounded up to a power of two."""
        mantissa, exponent = math.frexp(full_scale)
        return cls(bits, bits - 1 - (exponent - (mantissa == 0.5)))

    @property
    def step(self) -> float:
        """The value of the lowest bit."""
        return 2.0**-self.frac_bits

    @property
    def limit(self) -> float:
        """The word's values go from -`limit` to one step below `limit`."""
        return 2.0 ** (self.bits - 1 - self.frac_bits)

    def clipped(self, values: Floats) -> Floats:
        """The values, limited to the word's range."""
        return np.clip(values, -self.limit, self.limit - self.step)

    def clipping(self, values: Floats) -> float:
        """The share of the rows of `values` that are at a limit for the second time running, in the worst channel."""
        at_limit = (values <= -self.limit) | (values >= self.limit - self.step)
        return float((at_limit[1:] & at_limit[:-1]).sum(axis=0).max() / max(len(values), 1))

    def rounded(self, values: Floats) -> Floats:
        """The values rounded to the nearest step, with halves going up as in the gateware, and then clipped."""
        return self.clipped(np.floor(values / self.step + 0.5) * self.step)
