"""Least squares for real coefficients, in floating point and on a grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.compiled import compiled
from cbgen.base.factorisations import solve_upper, tall_qr_triangle

# A ridge keeps coefficients moderate where columns nearly depend on each other. With this one, a coefficient of the
# largest expected size costs a misfit of 1e-6.
RIDGE = 1e-3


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


@dataclass(frozen=True)
class ShapedColumns:
    """The `real_rows` of a fit in which each unknown scales one shape of response for one control.

    `root` weighs the controls, by frequency, row and control, and `shapes` is by frequency and shape. Unknown k belongs
    to ``control[k]`` and ``shape[k]``. The whole matrix can take gigabytes, so rows are made only when they are needed.
    """

    root: Complexes
    shapes: Complexes
    control: Ints
    shape: Ints

    @property
    def height(self) -> int:
        return 2 * self.root.shape[0] * self.root.shape[1]

    def rows(self, first: int, end: int) -> Floats:
        """The rows from `first` up to, but without, `end`."""
        rows = np.empty((end - first, len(self.shape)))
        _fill_rows(*self._contiguous, self.control, self.shape, first, rows)
        return rows

    @cached_property
    def _contiguous(self) -> tuple[Complexes, Complexes]:
        return np.ascontiguousarray(self.root), np.ascontiguousarray(self.shapes)


@compiled
def _fill_rows(root: Complexes, shapes: Complexes, control: Ints, shape: Ints, first: int, rows: Floats) -> None:
    """Fill `rows` with those of `ShapedColumns` from the row `first` on: all real parts, then all imaginary ones."""
    for i in range(len(rows)):
        imaginary, place = divmod(first + i, root.shape[0] * root.shape[1])
        frequency, row = divmod(place, root.shape[1])
        for k in range(len(shape)):
            entry = root[frequency, row, np.uint64(control[k])] * shapes[frequency, np.uint64(shape[k])]
            rows[i, k] = np.sqrt(2) * (entry.imag if imaginary else entry.real)


class LeastSquares:
    """The minimum of ``|columns @ x - goal|² + floor``, for an x whose entries should stay near `largest` or below.

    With [columns, goal] = Q R, that is the minimum of |R₁₁ x - r₁₂|², which is zero, plus r₂₂² + floor.
    """

    def __init__(self, columns: Floats | ShapedColumns, goal: Floats, floor: float = 0.0, largest: float = 1.0) -> None:
        self._rows = columns.rows if isinstance(columns, ShapedColumns) else lambda first, end: columns[first:end]
        self._wanted, self._ridge, self.floor = goal, RIDGE / largest, floor

    @cached_property
    def _factored(self) -> Floats:
        """R, which is only worked out when it is needed, as the `floor` alone can rule a fit out."""
        return tall_qr_triangle(
            lambda first, end: np.column_stack([self._rows(first, end), self._wanted[first:end]]),
            len(self._wanted),
            np.append(np.full(self._rows(0, 0).shape[1], self._ridge), 0),
        )

    @property
    def _triangle(self) -> Floats:
        return self._factored[:-1, :-1]

    @property
    def _goal(self) -> Floats:
        return self._factored[:-1, -1]

    @cached_property
    def misfits(self) -> Floats:
        """Entry k is the misfit that the first k columns alone leave."""
        return self.floor + np.cumsum(self._factored[::-1, -1] ** 2)[::-1]

    @property
    def misfit(self) -> float:
        """The least misfit, which all columns together leave."""
        return float(self.misfits[-1])

    def within(self, limit: float) -> bool:
        """Whether the least misfit is at most `limit`."""
        return self.floor <= limit and self.misfit <= limit

    def solution(self) -> Floats:
        """The best coefficients in floating point."""
        return solve_upper(self._triangle, self._goal)

    def rounded(self, limit: float) -> Rounded:
        """The coarsest coefficients within a misfit of `limit`.

        They are rounded from the last to the first, and those still open make up for each error (Babai's nearest
        plane). So each gets its own step, and the last can be the coarsest.
        """
        room = limit - self.misfit
        # A step q on a diagonal entry r leaves (q r)² / 12. Start above the level q r that fills the room, since the
        # steps are rounded down to powers of two, and go down by quarters of a bit.
        level = np.sqrt(12 * room / len(self._goal)) * 2 ** (5 / 4)
        while True:
            rounded = self._nearest(np.frexp(level / np.diag(self._triangle))[1] - 1)
            if rounded.misfit <= limit:
                return rounded
            level /= 2 ** (1 / 4)

    def on_grid(self, frac_bits: int) -> Rounded:
        """The coefficients rounded by Babai's nearest plane, all with the step ``2**-frac_bits``."""
        return self._nearest(np.full(len(self._goal), -frac_bits))

    def coarsest_grid(self, limit: float) -> Rounded:
        """The coefficients on the coarsest common grid on which the expected misfit is within `limit`.

        The grid does not depend on how these coefficients happen to round, so it also serves others.
        """
        step = np.sqrt(12 * (limit - self.misfit) / (np.diag(self._triangle) ** 2).sum())
        return self.on_grid(1 - int(np.frexp(step)[1]))

    def graded_grids(self, frac_bits: int, share: float, coarsest: Ints) -> Ints:
        """The exponent of a step for each coefficient, from ``-frac_bits`` up to its entry of `coarsest`.

        Together they leave on average at most `share` more misfit of rounding than `on_grid` does. Where columns nearly
        depend on each other, most coefficients can be far coarser than the finest, since those make up for them.
        """
        finest = np.full(len(self._goal), -frac_bits)
        limit, diagonal = (1 + share) * self._expected_misfit(finest), np.abs(np.diag(self._triangle))
        # As in `rounded`, each step q on a diagonal entry r gets about the same level q r.
        level = np.ldexp(diagonal.max(), -frac_bits)
        while True:
            exponents = np.maximum(np.minimum(np.frexp(level / diagonal)[1] - 1, coarsest), finest)
            if self._expected_misfit(exponents) <= limit:
                return exponents
            level /= 2 ** (1 / 4)

    def on_grids(self, exponents: Ints) -> Rounded:
        """The coefficients rounded by Babai's nearest plane, the coarsest first, to the steps ``2**exponents``."""
        order, problem = self._finest_first(exponents)
        rounded = problem._nearest(exponents[order])
        return replace(rounded, integers=rounded.integers[np.argsort(order)])

    def rounding_reach(self, exponents: Ints) -> Floats:
        """The most by which `on_grids` can move each coefficient from the `solution`, for any goal.

        Rounding leaves R (x - solution) = e with |e_i| ≤ |r_ii| q_i / 2, so the move is at most |R⁻¹| |e|.
        """
        order, problem = self._finest_first(exponents)
        errors = np.diag(np.ldexp(np.diag(problem._triangle), exponents[order] - 1))
        return np.abs(solve_upper(problem._triangle, errors)).sum(axis=1)[np.argsort(order)]

    def _expected_misfit(self, exponents: Ints) -> float:
        """The misfit that `on_grids` adds on average."""
        order, problem = self._finest_first(exponents)
        return float((np.ldexp(np.diag(problem._triangle), exponents[order]) ** 2).sum()) / 12

    def _finest_first(self, exponents: Ints) -> tuple[Ints, "LeastSquares"]:
        """The order that sorts the coefficients by their `exponents`, and the same problem in that order."""
        order = np.argsort(exponents, kind="stable")
        if (np.diff(order) > 0).all():
            return order, self
        return order, LeastSquares(self._triangle[:, order], self._goal, self.misfit, np.inf)

    def _nearest(self, exponents: Ints) -> Rounded:
        """Babai's nearest plane, in which coefficient i has the step ``2**exponents[i]``."""
        steps = np.ldexp(1.0, exponents)
        values, rest = np.zeros(len(steps)), self._goal.copy()
        for index in reversed(range(len(steps))):
            values[index] = steps[index] * round(rest[index] / self._triangle[index, index] / steps[index])
            rest[: index + 1] -= self._triangle[: index + 1, index] * values[index]
        frac_bits = -int(exponents.min())
        integers = np.rint(values * 2.0**frac_bits).astype(np.int64)
        return Rounded(integers, frac_bits, self.misfit + float((rest**2).sum()))
