"""The spline through evenly spaced samples. SciPy's own solves through LAPACK, whose last bits vary."""

from typing import Any

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.base.compiled import compiled


def interpolating_spline(samples: Floats, degree: int) -> Any:
    """A `scipy.interpolate.BSpline` of odd `degree` with the value ``samples[k]`` at k, and not-a-knot ends."""
    from scipy.interpolate import BSpline

    places, skipped = np.arange(len(samples), dtype=float), (degree + 1) // 2
    knots = np.concatenate([np.zeros(degree + 1), places[skipped:-skipped], np.full(degree + 1, places[-1])])
    design = BSpline.design_matrix(places, knots, degree)
    coefficients = np.array(samples, float)
    _solve_banded(design.data.reshape(-1, degree + 1), design.indices[:: degree + 1].astype(np.int64), coefficients)
    return BSpline(knots, coefficients, degree)


@compiled
def _solve_banded(rows: Floats, starts: Ints, values: Floats) -> None:
    """Solve in place; row i begins at column ``starts[i]``. B-splines need no pivoting (de Boor and Pinkus, 1977)."""
    count, width = rows.shape
    for i in range(count):
        for j in range(starts[i], i):
            factor = rows[i, j - starts[i]] / rows[j, j - starts[j]]
            for column in range(j + 1, starts[j] + width):
                rows[i, column - starts[i]] -= factor * rows[j, column - starts[j]]
            values[i] -= factor * values[j]
    for i in range(count - 1, -1, -1):
        for column in range(i + 1, starts[i] + width):
            values[i] -= rows[i, column - starts[i]] * values[column]
        values[i] /= rows[i, i - starts[i]]
