"""What a reader is told about the converter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cbgen.base.errors import CbgenError
from cbgen.base.values import matrix


@dataclass(frozen=True)
class Converter:
    """`fs` is None where the user gave no clock rate. `bits` has each quantiser's width, if any has several bits."""

    controls: int
    fs: float | None = None
    bits: tuple[int, ...] = ()


def quantiser_bits(ladder: ArrayLike | None, controls: int) -> tuple[int, ...]:
    """The widths of the quantisers, where each is a run of controls with weights that halve; otherwise nothing."""
    if ladder is None:
        return ()
    steps = matrix("ladder", ladder)
    if steps.shape != (controls, controls):
        raise CbgenError(f"ladder must be {controls} x {controls}; pass the system's own")
    starts = [j for j in range(controls) if not steps[j:, :j].any()]
    runs = list(zip(starts, [*starts[1:], controls], strict=True))
    weights = [steps[stop - 1, start : stop - 1] for start, stop in runs]
    binary = all(row.all() and np.allclose(row[:-1], 2 * row[1:], rtol=0.2, atol=0) for row in weights)
    return tuple(stop - start for start, stop in runs) if binary and len(runs) < controls else ()
