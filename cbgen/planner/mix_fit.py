"""The mix of a cascade: a few taps for each control, whose sum a single low-pass turns into the estimate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import gcd
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.factorisations import qr_triangle, solve_upper, svd, tall_qr_triangle
from cbgen.base.reproducible import norm, product, squared, times
from cbgen.planner.least_squares import LeastSquares, ShapedColumns, real_rows
from cbgen.planner.weighting import Weighting

Number = TypeVar("Number", bound=np.generic)

# A small ridge keeps the equations of a mix solvable where some taps let no noise through at all.
_MIX_RIDGE = 1e-6
# Equations are made for so many frequencies at a time, which keeps the intermediate arrays small.
_FREQUENCIES_AT_ONCE = 32


class PositiveHalf:
    """A weighting at its positive frequencies, with the two linear fits: that of the mix, and that of the FIR.

    Several weightings on one grid count as one converter that has the controls of them all, and their misfits add up.
    """

    def __init__(self, *weightings: Weighting) -> None:
        half, controls = weightings[0].size // 2, weightings[0].controls
        self.delays = partial(weightings[0].delays, count=half)
        self.passband = weightings[0].passband[:half]
        self.goal = np.hstack([weighting.goal[:half] for weighting in weightings])
        self.response = np.hstack([weighting.response[:half] for weighting in weightings])
        self.root = np.zeros((*self.goal.shape, self.goal.shape[1]), complex)
        for index, weighting in enumerate(weightings):
            own = slice(index * controls, (index + 1) * controls)
            self.root[:, own, own] = weighting.root[:half]

    def spectrum(self, taps: Floats, lags: Ints) -> Complexes:
        """The spectrum of `taps`, which has a row for each of the `lags`."""
        return product(self.delays(lags), taps)

    def mix_columns(self, length: int, low_pass: Complexes, order: Ints | None = None) -> ShapedColumns:
        """The equations for a mix of `length` lags in front of the spectrum `low_pass`.

        The unknown taps go by control and then by lag, unless `order` lists them otherwise.
        """
        shapes = times(low_pass[:, None], self.delays(np.arange(length)))
        order = np.arange(self.goal.shape[1] * length) if order is None else order
        return ShapedColumns(self.root, shapes, *np.divmod(order, length))

    def after(self, before: Complexes) -> tuple[Floats, Complexes, float]:
        """For an FIR behind the response `before`: its weight and goal by frequency, and the misfit it cannot mend.

        The FIR is a scalar F, so it can only move along w = root · before. With the goal g split along and across w, |w
        F - g|² = | |w| F - g_along |² + |g_across|².
        """
        weighed = product(self.root, before[..., None])[..., 0]
        weight = np.maximum(norm(weighed, axis=1), 1e-300)
        direction = weighed / weight[:, None]
        goal = times(direction.conj(), self.goal).sum(axis=1)
        return weight, goal, 2 * float(squared(self.goal - times(direction, goal[:, None])).sum())

    def fir(self, before: Complexes, groups: Ints) -> LeastSquares:
        """The fit of an FIR behind the response `before`. Each row of `groups` holds the lags that share one weight.

        The response of evenly spaced taps repeats, so its images share a row of the equations.
        """
        weight, goal, floor = self.after(before)
        lags = groups - groups[0, 0]
        goal = times(goal, self.delays(-groups[0, 0]))
        images = gcd(*lags.ravel().tolist(), len(goal))
        weight, goal = (
            np.r_[half, half[::-1].conj()].reshape(images, -1)[:, : len(half) // images] for half in (weight, goal)
        )
        joint = np.maximum(norm(weight, axis=0), 1e-150)
        wanted = (weight * goal).sum(axis=0) / joint**2
        floor += 2 * float(squared(goal - weight * wanted).sum())
        columns = joint[:, None] * self.delays(lags, count=len(joint)).sum(axis=2)
        return LeastSquares(real_rows(columns), real_rows(joint * wanted), floor)

    def combination(self, before: Complexes, shapes: Complexes) -> LeastSquares:
        """The fit of a filter behind the response `before` that is a weighted sum of the columns of `shapes`."""
        weight, goal, floor = self.after(before)
        return LeastSquares(real_rows(weight[:, None] * shapes), real_rows(goal), floor)


@dataclass
class MixScreening:
    """What `shortest_mix` knows of one weighting: R for taps that go by lag, and each length's approximate misfit."""

    triangle: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    misfits: dict[int, float] = field(default_factory=dict)


def shortest_mix(
    half: PositiveHalf, longest: int, limit: float, screening: MixScreening
) -> tuple[Floats, float] | None:
    """The shortest taps (lag, control) whose response is a multiple of the reference's, and their delay in samples.

    The result is None unless a mix of at most `longest` lags leaves a misfit of at most `limit`. `screening` keeps
    what is learnt of each length, for a later call with another limit.

    At each frequency the mix m(f), one entry a control, must be parallel to the reference h(f): a later scalar filter
    can mend its length, but not its direction. Both its weighted part across h, taken at the gain |h| that it will
    have in the end, and its part along h in the band are linear in the taps t: call them A t and P t. The best taps
    maximise |P t|² / |A t|². With A = Q R and v = R t that is |P R⁻¹ v|² / |v|², whose maximum is at the first right
    singular vector of P R⁻¹. Then P t is the scalar by which m and h differ, and the slope of its phase is the delay.
    """
    controls, gain = half.goal.shape[1], np.maximum(norm(half.response, axis=1), 1e-300)
    along = half.goal / np.maximum(norm(half.goal, axis=1), 1e-300)[:, None]
    wanted = (half.response / gain[:, None])[half.passband].conj()

    def across(columns: Complexes, frequencies: slice = slice(None)) -> Complexes:
        return columns - times(along[frequencies, :, None], product(along[frequencies, None].conj(), columns))

    def best(
        triangle: Floats, order: Ints, first_vector: Callable[[Floats], Floats]
    ) -> tuple[Floats, Complexes, float]:
        """The best taps, P t and the misfit. `triangle` is R for the taps by control and lag, taken in this `order`."""
        length = len(order) // controls
        delays = half.delays(np.arange(length))[half.passband]
        passed = times(wanted[..., None], delays[:, None]).reshape(len(wanted), -1)
        # Rᵀ is an upper triangle too once its rows and columns are reversed.
        whitened = solve_upper(triangle.T[::-1, ::-1], real_rows(passed).T[order[::-1]])[::-1]
        taps = solve_upper(triangle, first_vector(whitened))[np.argsort(order)]
        common = product(passed, taps)
        taps = (taps / np.sqrt(squared(common)).mean() * np.sign(common[0].real)).reshape(-1, length).T
        return taps, common, half.after(half.spectrum(taps, np.arange(length)))[2]

    def triangle_by_lag(length: int) -> Floats:
        """R for taps that go by lag, so that the R of every shorter mix is a corner of it."""
        lag, control = np.divmod(np.arange(length * controls), controls)
        columns = ShapedColumns(across(half.root), gain[:, None] * half.delays(np.arange(length)), control, lag)
        return tall_qr_triangle(columns.rows, columns.height, np.full(len(lag), _MIX_RIDGE))

    def triangle_by_control(length: int) -> Floats:
        shapes, rows = times(gain[:, None], half.delays(np.arange(length))), half.goal.size
        equations = np.empty((2, len(gain), controls, controls * length))
        for first in range(0, len(gain), _FREQUENCIES_AT_ONCE):
            run = slice(first, first + _FREQUENCIES_AT_ONCE)
            columns = times(half.root[run, ..., None], shapes[run, None, None, :])
            equations[:, run] = np.split(real_rows(across(columns.reshape(*columns.shape[:2], -1), run)), 2)
        return qr_triangle(equations.reshape(2 * rows, -1), _MIX_RIDGE)

    for length in range(1, longest + 1):
        count = length * controls
        # One factorisation and LAPACK's eigenvectors will do to rule out the lengths that miss.
        if length not in screening.misfits:
            if count > len(screening.triangle):  # most mixes need no more than two thirds of `longest`
                screening.triangle = triangle_by_lag(longest if length > 1 else -(-2 * longest // 3))
            order, corner = np.arange(count).reshape(controls, length).T.ravel(), screening.triangle[:count, :count]
            screening.misfits[length] = best(corner, order, lambda rows: np.linalg.eigh(rows @ rows.T)[1][:, -1])[2]
        if screening.misfits[length] > 1.05 * limit:
            continue
        taps, common, misfit = best(triangle_by_control(length), np.arange(count), lambda rows: svd(rows)[0][:, 0])
        if misfit <= limit:
            turn = np.angle(half.delays(1)[1] / half.delays(1)[0])
            # A symmetric mix has a delay of exactly half a sample; its last digits must not decide how that rounds.
            return taps, round(float(np.angle(common[1:] / common[:-1]).mean() / turn), 3)
    return None


class MixFit:
    """The fit of a mix with `length` taps for each control, in front of the spectrum `low_pass`.

    Its goal is the reference of `weighting`, times `gains` at each frequency if those are given. `largest` is the size
    that a tap is expected to stay below. The controls with the largest taps come last among the unknowns of
    `least_squares`, and so are rounded first.
    """

    def __init__(
        self, weighting: Weighting, low_pass: Complexes, length: int, largest: float, gains: Floats | None = None
    ) -> None:
        half = PositiveHalf(weighting)
        goal = half.goal if gains is None else half.goal * gains[: len(half.goal), None]
        self._length = length
        self._ranks = np.argsort(np.repeat(np.abs(weighting.taps).max(axis=0), length), kind="stable")
        columns = half.mix_columns(length, low_pass[: len(goal)], self._ranks)
        self.least_squares = LeastSquares(columns, real_rows(goal.ravel()), 0, largest)

    def taps(self, unknowns: NDArray[Number]) -> NDArray[Number]:
        """A value for each unknown of `least_squares`, such as a solution, arranged by lag and control."""
        return unknowns[np.argsort(self._ranks)].reshape(-1, self._length).T

    def unknowns(self, taps: Ints) -> Ints:
        """The reverse of `taps`: values by lag and control, in the order of the unknowns."""
        return taps.T.ravel()[self._ranks]
