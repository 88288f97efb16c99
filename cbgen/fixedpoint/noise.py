"""The errors that fixed-point arithmetic adds to a linear filter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Floats

# The site of the bits that a node drops from its result.
OUTPUT = "output"


@dataclass(frozen=True)
class NoiseSource:
    """An error of `mean` ± `peak` that is added at a `site`, and the `response` by which it shows in a value."""

    site: str
    mean: float
    peak: float
    variance: float
    response: Floats
    cause: str = "rounding"

    @property
    def worst_case(self) -> float:
        """The most by which it can move the value from its mean: the peak times the response's ℓ1 norm."""
        return self.peak * float(np.abs(self.response).sum())


def truncation(site: str, terms: Sequence[tuple[int, int]], response: Floats) -> NoiseSource:
    """The error, in units of the result, of a sum of terms ``sign * (x >> bits)``, each given as (sign, bits).

    Dropping b bits takes away one of 0, 2^-b, ..., 1 - 2^-b. The variance takes those as equally likely.
    """
    return NoiseSource(
        site,
        mean=-sum(sign * (1 - 2.0**-bits) / 2 for sign, bits in terms),
        peak=sum((1 - 2.0**-bits) / 2 for _, bits in terms),
        variance=sum((1 - 4.0**-bits) / 12 for _, bits in terms),
        response=response,
    )
