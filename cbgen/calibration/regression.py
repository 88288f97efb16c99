"""The Gamma that leaves the least noise, by reweighted least squares.

A, B, CT and eta2 stay nominal, so the filter's poles and transfer functions do too. A converter whose A is off, or
whose controls are late, is the nominal one in other state coordinates, where Gamma has more non-zero entries.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from cbgen.analog.system import System
from cbgen.arrays import Complexes, Floats
from cbgen.calibration.contributions import Contributions

# How far an entry is expected to be off. It decides only what the capture leaves open.
_SPREAD = 0.05
_FLOOR_BINS = 65
# The quietest bin counts at most this much more than an average one.
_WEIGHT_RANGE = 1e8
# A line this far above the floor counts less and less: the source's distortion and hum are not mismatch.
_OUTLIER = 4
# The Hann window makes neighbouring bins alike, so that only about one in two is news.
_BINS_PER_OBSERVATION = 35 / 18
_ROUNDS = 8
# An entry that is nominally zero must stand this many standard errors clear, and remove this share of the weighted
# noise. Without the second, a long capture would tune such entries to the conversion noise of its own signal.
_MIN_SIGNIFICANCE = 4
_MIN_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Solution:
    """The fitted Gamma and each entry's standard error."""

    Gamma: Floats
    errors: Floats


def entry_sizes(system: System) -> Floats:
    """How large each entry of Gamma would be if its control drove that state as it drives its own."""
    size = np.abs(system.Gamma)
    rows = np.where(size.any(axis=1), size.max(axis=1), np.abs(system.A).max(axis=1))
    rows = np.where(rows > 0, rows, size.max())[:, None]
    return rows * (size / rows).max(axis=0)


def fit_gamma(seen: Contributions, system: System, anchors: Floats, free: NDArray[np.bool_]) -> Solution:
    """Fit the `free` entries. Each column of `anchors` is a mix of controls whose effect stays nominal."""
    problem = _Problem(seen, system, anchors, free)
    step = np.zeros(len(problem.units) + 1)
    for _ in range(_ROUNDS):
        step, spread = problem.solve(step, [])
    dropped = problem.needless(step, spread)
    for _ in range(2):
        step, spread = problem.solve(step, dropped)
    step[dropped], spread[dropped] = 0, 0

    gain = 1 + _SPREAD * step[-1]
    Gamma, errors = system.Gamma.copy(), np.zeros(free.shape)
    Gamma[free] = (Gamma[free] + problem.units * step[:-1]) / gain
    errors[free] = np.linalg.norm(
        problem.units[:, None] * spread[:-1] - _SPREAD * np.outer(Gamma[free], spread[-1]), axis=1
    ) / abs(gain)
    held = np.abs(Gamma - system.Gamma) < 1e-13 * entry_sizes(system)
    return Solution(np.where(held, system.Gamma, Gamma), np.where(held, 0, errors))


class _Problem:
    """The unknowns are the free entries' changes and, last, the overall gain's, all in units of their prior spread.

    Scaling Gamma down scales the noise down, so one gain must be pinned. While fitting, that is the gain of the control
    that the capture shows best. Pinning the anchor would let all others shrink to nothing when it carries only the tone.
    """

    def __init__(self, seen: Contributions, system: System, anchors: Floats, free: NDArray[np.bool_]) -> None:
        self.seen = seen
        self.nominal = system.Gamma[free]
        self.units = _SPREAD * entry_sizes(system)[free]
        self.columns = seen.spectra[..., free.ravel()] * self.units
        self.rows, self.controls = np.nonzero(free)
        self.by_control = self.columns @ (np.eye(system.controls)[self.controls] * (self.nominal / self.units)[:, None])
        # Gamma @ anchor = gain * nominal Gamma @ anchor, state by state.
        self.anchored = [
            np.append(mix * self.units, -_SPREAD * mix @ self.nominal)
            for anchor in anchors.T
            for row in range(system.states)
            if (mix := (self.rows == row) * anchor[self.controls]).any()
        ]

    def solve(self, step: Floats, dropped: list[int]) -> tuple[Floats, Floats]:
        """One round, weighted by what `step` leaves: the next step, and a square root of its covariance."""
        nominal = self.by_control.sum(axis=-1)
        floor, weights = self._weights(nominal + self.columns @ step[:-1])
        used = self.seen.fitted
        weighted = np.dstack([self.columns, np.zeros(nominal.shape), nominal])[:, used] * weights[:, used, None]
        weighted = weighted.reshape(-1, len(step) + 1)
        stacked = np.vstack([weighted.real, weighted.imag, np.eye(len(step), len(step) + 1)])
        triangle = np.linalg.qr(stacked, mode="r")[:-1]
        rules = np.array([*self.anchored, self._pinned_gain(floor), *np.eye(len(step))[dropped]])
        # In the basis of what the rules leave open they hold exactly, however small the noise is.
        basis = linalg.null_space(rules / np.linalg.norm(rules, axis=1, keepdims=True), rcond=1e-10)
        rotation, reduced = np.linalg.qr(triangle[:, :-1] @ basis)
        spread = basis @ linalg.solve_triangular(reduced, np.eye(len(reduced)))
        return -spread @ (rotation.T @ triangle[:, -1]), spread

    def needless(self, step: Floats, spread: Floats) -> list[int]:
        """The nominally zero entries that the capture does not call for, dropped one by one, the weakest first."""
        observations = 2 * self.seen.in_band.sum() / _BINS_PER_OBSERVATION
        needed = max(_MIN_SIGNIFICANCE**2, _MIN_SHARE * observations)
        optional, dropped = list(np.flatnonzero(self.nominal == 0)), []
        while optional:
            variances = np.maximum((spread[optional] ** 2).sum(axis=1), 1e-60)
            evidence = np.where(variances > 1e-26, step[optional] ** 2 / variances, 0)
            if evidence[weakest := int(evidence.argmin())] >= needed:
                break
            dropped.append(entry := optional.pop(weakest))
            if variances[weakest] > 1e-26:
                shift = spread @ spread[entry] / variances[weakest]
                step, spread = step - shift * step[entry], spread - np.outer(shift, spread[entry])
        return dropped

    def _weights(self, residual: Complexes) -> tuple[Floats, Floats]:
        """The noise floor under each bin, and the weights that make the noise white."""
        power = np.abs(residual) ** 2
        floor = ndimage.median_filter(power, (1, _FLOOR_BINS), mode="mirror") / np.log(2)
        floor = np.maximum(floor, power[:, self.seen.in_band].mean() / _WEIGHT_RANGE)
        variance = np.maximum(floor, ndimage.convolve1d(power, [0.25, 0.5, 0.25]) / _OUTLIER)
        return floor, np.sqrt(2 / (_BINS_PER_OBSERVATION * variance))

    def _pinned_gain(self, floor: Floats) -> Floats:
        inside = self.seen.in_band
        clarity = np.median(np.abs(self.by_control[:, inside]) ** 2 / floor[:, inside, None], axis=1).sum(axis=0)
        pivot = clarity.argmax()
        overlap = np.einsum(
            "ib,ibe->e", (self.by_control[..., pivot].conj() / floor)[:, inside], self.columns[:, inside]
        )
        return np.append(overlap.real * (self.controls == pivot), 0)
