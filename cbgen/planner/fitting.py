"""Least squares for real coefficients, in floating point and on a grid."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cbgen.base.arrays import Complexes, Floats, Ints

# Shares of the allowance: for the floating-point fit, and for that together with rounded coefficients.
FIT_SHARE = 0.35
COEFFICIENT_SHARE = 0.75
# Keeps coefficients moderate where columns nearly depend on each other.
_RIDGE = 1e-3


@dataclass(frozen=True)
class Rounded:
    """Coefficients ``integers * 2**-frac_bits``, and the misfit that they leave."""

    integers: Ints
    frac_bits: int
    misfit: float

    @property
    def values(self) -> Floats:
        return self.integers * 2.0**-self.frac_bits


def real_rows(rows: Complexes) -> Floats:
    """Real equations from complex ones at positive frequencies; each stands for its mirror image too."""
    return np.sqrt(2) * np.concatenate([rows.real, rows.imag])


def rounding_room(fit: float, allowance: float) -> float:
    """The misfit that rounded coefficients may reach. A fit that is over its share already gets the usual room."""
    return max(COEFFICIENT_SHARE * allowance, fit + (COEFFICIENT_SHARE - FIT_SHARE) * allowance)


class Fit:
    """The minimum of ``|columns @ x - goal|² + floor``, for an x whose entries should stay near `largest` or below."""

    def __init__(self, columns: Floats, goal: Floats, floor: float = 0.0, largest: float = 1.0) -> None:
        rows, count = columns.shape
        joined = np.zeros((rows + count, count + 1), order="F")
        joined[:rows, :count], joined[:rows, count] = columns, goal
        np.fill_diagonal(joined[rows:], _RIDGE / largest)
        triangle = linalg.qr(joined, mode="raw", overwrite_a=True, check_finite=False)[1]
        self._triangle, self._goal = triangle[:count, :count], triangle[:count, count]
        # misfits[k] is what the first k columns alone leave.
        self.misfits: Floats = floor + np.cumsum(triangle[count::-1, count] ** 2)[::-1]
        self.misfit = float(self.misfits[-1])

    def solution(self) -> Floats:
        return linalg.solve_triangular(self._triangle, self._goal)

    def rounded(self, limit: float) -> Rounded:
        """The coarsest coefficients within a misfit of `limit`.

        They are rounded from the last to the first, and those still open make up for each error (Babai's nearest
        plane). So each gets its own step, and the last can be the coarsest.
        """
        room = limit - self.misfit
        level = np.sqrt(12 * room / len(self._goal)) * 2 ** (5 / 4)
        while True:
            exponents = np.floor(np.log2(level / np.abs(np.diag(self._triangle))))
            steps = 2.0**exponents
            values, rest = np.zeros(len(steps)), self._goal.copy()
            for index in reversed(range(len(steps))):
                values[index] = steps[index] * round(rest[index] / self._triangle[index, index] / steps[index])
                rest[: index + 1] -= self._triangle[: index + 1, index] * values[index]
            if rest @ rest <= room:
                frac_bits = -int(exponents.min())
                return Rounded(np.rint(values * 2.0**frac_bits).astype(np.int64), frac_bits, self.misfit + rest @ rest)
            level /= 2 ** (1 / 4)
