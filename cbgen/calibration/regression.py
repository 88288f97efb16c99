"""The Gamma that leaves the least noise, by reweighted least squares.

A, B, CT and eta2 stay nominal, so the filter's poles and transfer functions do too. A converter whose A is off, or
whose controls are late, is the nominal one in other state coordinates, where Gamma has more non-zero entries.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.calibration.contributions import Contributions

# An entry is expected to be off by this share of its size. This prior decides only what the capture leaves open.
_SPREAD = 0.05
_FLOOR_BINS = 65  # The median of so many bins ignores lines, and still follows shaped noise.
# The quietest bin counts at most this much more than an average one.
_WEIGHT_RANGE = 1e8
# A line this far above the floor counts less and less: the source's distortion and hum are not mismatch.
_OUTLIER = 4
# The Hann window makes neighbouring bins alike, so that only about one in two is independent.
_BINS_PER_OBSERVATION = 35 / 18
_MAX_ROUNDS = 20  # This only bounds the time: the fit ends once its steps are small.
_ROUNDING = 1e-13  # A standard error below this is the rounding of doubles, and means that the entry is pinned.
# An entry that is nominally zero must stand this many standard errors clear. Such entries can also be tuned to the
# conversion noise itself, for a small gain. So none is used unless one removes this share of the weighted noise, and
# each large one must do so too.
_MIN_SIGNIFICANCE = 4
_MIN_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class FittedGamma:
    """The fitted Gamma. Its `uncertainty` (states, controls, k) is the effect of k independent unit errors."""

    Gamma: Floats
    uncertainty: Floats

    @property
    def errors(self) -> Floats:
        """The standard error of each entry."""
        return np.linalg.norm(self.uncertainty, axis=-1)


def entry_sizes(system: System) -> Floats:
    """How large each entry of Gamma would be if its control drove that state as it drives its own."""
    size = np.abs(system.Gamma)
    rows = np.where(size.any(axis=1), size.max(axis=1), np.abs(system.A).max(axis=1))
    rows = np.where(rows > 0, rows, size.max())[:, None]
    return rows * (size / rows).max(axis=0)


def fit_gamma(
    seen: Contributions, system: System, anchor: Floats, free: NDArray[np.bool_], expected: float = _SPREAD
) -> FittedGamma:
    """Fit the entries of Gamma in the mask `free`, so that the contributions `seen` cancel best.

    The entries are taken to be off by about the share `expected`. `anchor` is a mix of controls whose effect on the
    states stays nominal, which holds the converter's gain.
    """
    problem = _Problem(seen, system, anchor, free, expected)
    change: Floats = np.zeros(len(problem.units))
    for _ in range(_MAX_ROUNDS):
        previous, (change, spread) = change, problem.improve(change, [])
        # A step of a tenth of the standard error no longer matters.
        if np.all(np.abs(change - previous) <= 0.1 * np.linalg.norm(spread, axis=1) + _ROUNDING):
            break
    pruned, dropped = problem.prune(change, spread, _MIN_SHARE * problem.observations)
    if len(dropped) < np.count_nonzero(problem.nominal == 0):
        pruned, dropped = problem.prune(change, spread, 0)
    change = pruned
    # One round without the dropped entries, and one with the weights that follow from it.
    for _ in range(2):
        change, spread = problem.improve(change, dropped)

    moved = np.linalg.norm(spread, axis=1) > _ROUNDING
    Gamma, uncertainty = system.Gamma.copy(), np.zeros((*free.shape, spread.shape[1]))
    Gamma[free] += moved * problem.units * change
    uncertainty[free] = (moved * problem.units)[:, None] * spread
    return FittedGamma(Gamma, uncertainty)


class _Problem:
    """The least-squares problem of `fit_gamma`. Its unknowns are the free entries' changes, in units of their spread.

    Scaling Gamma down scales the noise down, so one gain must be pinned. Each round pins the control that the capture
    shows best, lets the overall gain float, and then scales back. Were the anchor pinned, and it carried little but the
    tone, all other controls would shrink to nothing.
    """

    def __init__(
        self, seen: Contributions, system: System, anchor: Floats, free: NDArray[np.bool_], expected: float
    ) -> None:
        self.seen = seen
        self.observations = 2 * seen.in_band.sum() / _BINS_PER_OBSERVATION
        self.units = expected * entry_sizes(system)[free]
        self.nominal = system.Gamma[free] / self.units
        self.columns = seen.spectra[..., free.ravel()] * self.units
        self.fixed = seen.spectra @ np.where(free, 0, system.Gamma).ravel() + seen.direct
        rows, self.controls = np.nonzero(free)
        self.membership = np.eye(system.dacs)[self.controls]
        # Gamma @ anchor does not change, in any state.
        self.anchored = [mix for row in set(rows) if (mix := (rows == row) * anchor[self.controls] * self.units).any()]

    def improve(self, change: Floats, dropped: list[int]) -> tuple[Floats, Floats]:
        """One round, weighted by what `change` leaves: the next change, and a square root of its covariance."""
        by_control = self.columns @ (self.membership * (self.nominal + change)[:, None])
        residual = by_control.sum(axis=-1) + self.fixed
        floor, weights = self._weights(residual)
        count, used = len(change), self.seen.fitted
        # The columns are the entries' steps, the overall gain's step, and what is to be cancelled.
        data = np.dstack([self.columns, residual, residual])[:, used] * weights[:, used, None]
        data = data.reshape(-1, count + 2)
        prior = np.column_stack([np.eye(count), np.zeros(count), change])
        rules = np.pad(np.array([*self.anchored, *np.eye(count)[dropped]]).reshape(-1, count), ((0, 0), (0, 1)))
        rules = np.vstack([rules, self._pinned_gain(by_control, floor)])
        basis = linalg.null_space(rules / np.linalg.norm(rules, axis=1, keepdims=True), rcond=1e-10)
        triangle = np.asarray(np.linalg.qr(np.vstack([data.real, data.imag, prior]), mode="r"))
        rotation, reduced = np.linalg.qr(triangle[:, :-1] @ basis)
        spread = basis @ linalg.solve_triangular(reduced, np.eye(len(reduced)))
        step = -spread @ (rotation.T @ triangle[:, -1])
        # The limit keeps one wild step of the overall gain from more than doubling the others.
        return change + step[:-1] / max(1 + step[-1], 0.5), spread[:-1]

    def prune(self, change: Floats, spread: Floats, needed: float) -> tuple[Floats, list[int]]:
        """Drop the nominally zero entries that remove less than `needed` of the weighted noise, the weakest first."""
        optional, dropped = np.flatnonzero(self.nominal == 0).tolist(), []
        while optional:
            errors = np.maximum(np.linalg.norm(spread[optional], axis=1), _ROUNDING)
            least = _MIN_SIGNIFICANCE**2 + _MIN_SHARE * self.observations * np.minimum(change[optional] ** 2, 1)
            evidence = (change[optional] / errors) ** 2 / np.maximum(least, needed)
            if evidence[weakest := int(evidence.argmin())] >= 1:
                break
            dropped.append(entry := optional.pop(weakest))
            if errors[weakest] > _ROUNDING:
                shift = spread @ spread[entry] / errors[weakest] ** 2
                change, spread = change - shift * change[entry], spread - np.outer(shift, spread[entry])
        return change, dropped

    def _weights(self, residual: Complexes) -> tuple[Floats, Floats]:
        """The noise floor under each bin, and the weights that make the noise white."""
        power = np.abs(residual) ** 2
        # The power in a bin of noise is exponentially distributed, so its median is ln 2 times its mean.
        floor = ndimage.median_filter(power, (1, _FLOOR_BINS), mode="mirror") / np.log(2)
        floor = np.maximum(floor, power[:, self.seen.in_band].mean() / _WEIGHT_RANGE)
        # The window spreads a line over three bins, which are weighed down together.
        variance = np.maximum(floor, ndimage.convolve1d(power, [0.25, 0.5, 0.25]) / _OUTLIER)
        return floor, np.sqrt(2 / (_BINS_PER_OBSERVATION * variance))

    def _pinned_gain(self, by_control: Complexes, floor: Floats) -> Floats:
        """The rule that a step leaves the size of the clearest control's contribution as it is."""
        inside = self.seen.in_band
        clarity = np.abs(by_control[:, inside]) ** 2 / floor[:, inside, None]
        pivot = np.median(clarity, axis=1).sum(axis=0).argmax()
        overlap = np.tensordot((by_control[..., pivot].conj() / floor)[:, inside], self.columns[:, inside])
        return np.append(overlap.real * (self.controls == pivot), clarity[..., pivot].sum())
