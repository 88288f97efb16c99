"""The structure for controls that share their poles: a few taps mix them into one word, and one low-pass follows.

The mix cancels the controls' noise, so the low-pass need not be precise. It decimates in two stages: a CIC, then an
FIR that corrects the CIC's droop.
"""

from math import gcd

import numpy as np
from scipy import linalg

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.planner.builder import Builder
from cbgen.planner.fitting import FIT_SHARE, Fit, real_rows, rounding_room
from cbgen.planner.sketch import Request, Sketch
from cbgen.planner.target import Target

_MIX_SHARE = 0.1
_MAX_MIX_TAPS = 200
_MAX_TAPS = 800


def cic_factors(target: Target) -> list[int]:
    """The largest parts of the decimation that leave the FIR room for its transition band."""
    decimation = target.reference.decimation
    return [it for it in range(decimation, 0, -1) if decimation % it == 0 and it * target.band[1] <= 0.3][:4]


class _Positive:
    """A target at its positive frequencies, with the two linear halves of the fit."""

    def __init__(self, target: Target) -> None:
        half = target.size // 2
        self.z = np.exp(-2j * np.pi * target.frequencies[:half])
        self.root, self.goal, self.response = target.root[:half], target.goal[:half], target.response[:half]
        self.passband = target.passband[:half]

    def spectrum(self, taps: Floats, lags: Ints) -> Complexes:
        return self.z[:, None] ** lags @ taps

    def mix_columns(self, length: int, low_pass: Complexes) -> Complexes:
        """By frequency and row, one column for each control and lag."""
        shapes = low_pass[:, None] * self.z[:, None] ** np.arange(length)
        return (self.root[..., None] * shapes[:, None, None, :]).reshape(*self.goal.shape, -1)

    def after(self, before: Complexes) -> tuple[Floats, Complexes, float]:
        """Given the response `before` the FIR: its weight and goal at each frequency, and what it cannot mend."""
        weighed = (self.root @ before[..., None])[..., 0]
        weight = np.maximum(np.linalg.norm(weighed, axis=1), 1e-300)
        direction = weighed / weight[:, None]
        goal = (direction.conj() * self.goal).sum(axis=1)
        return weight, goal, 2 * float((np.abs(self.goal - direction * goal[:, None]) ** 2).sum())

    def fir(self, before: Complexes, lags: Ints, factor: int) -> Fit:
        """The fit of taps at `lags`, which lie `factor` apart. Their response repeats, so its images share a row."""
        weight, goal, floor = self.after(before)
        goal = goal * self.z ** -lags[0]
        images = gcd(factor, len(self.z))
        weight, goal = (np.r_[it, it[::-1].conj()].reshape(images, -1)[:, : len(it) // images] for it in (weight, goal))
        joint = np.maximum(np.linalg.norm(weight, axis=0), 1e-150)
        wanted = (weight * goal).sum(axis=0) / joint**2
        floor += 2 * float((np.abs(goal - weight * wanted) ** 2).sum())
        columns = joint[:, None] * self.z[: len(joint), None] ** (lags - lags[0])
        return Fit(real_rows(columns), real_rows(joint * wanted), floor)


def _mix(half: _Positive, longest: int, limit: float) -> tuple[Floats, float] | None:
    """The shortest taps (lag, control) whose response is a multiple of the reference's, and their delay."""
    gain = np.maximum(np.linalg.norm(half.response, axis=1), 1e-300)
    along = half.goal / np.maximum(np.linalg.norm(half.goal, axis=1), 1e-300)[:, None]
    wanted = (half.response / gain[:, None])[half.passband].conj()
    for length in range(1, longest + 1):
        columns = half.mix_columns(length, gain.astype(complex))
        across = columns - along[..., None] * (along.conj()[:, None] @ columns)
        rows = np.vstack([real_rows(across.reshape(-1, across.shape[-1])), 1e-6 * np.eye(across.shape[-1])])
        triangle = np.linalg.qr(rows, mode="r")
        # The most gain in the band for the least that points across the reference.
        passed = (wanted[..., None] * half.z[half.passband, None, None] ** np.arange(length)).reshape(len(wanted), -1)
        best = np.linalg.svd(linalg.solve_triangular(triangle, real_rows(passed).T, trans="T"))[0][:, 0]
        taps = linalg.solve_triangular(triangle, best)
        common = passed @ taps
        taps = (taps / np.abs(common).mean() * np.sign(common[0].real)).reshape(-1, length).T
        if half.after(half.spectrum(taps, np.arange(length)))[2] <= limit:
            turn = np.angle(half.z[1] / half.z[0])
            return taps, float(np.angle(common[1:] / common[:-1]).mean() / turn)
    return None


def sketch_cascade(request: Request, factor: int) -> Sketch | None:
    target, limit = request.target, FIT_SHARE * request.allowance
    states = target.reference.system.states
    span = min(int(0.4 * target.size / factor), target.extent(np.sqrt(target.noise_allowance)) // factor + 3)
    if 2 * span > _MAX_TAPS:
        return None
    half = _Positive(target)
    found = _mix(half, min(2 * states + 3, _MAX_MIX_TAPS // target.controls), _MIX_SHARE * request.allowance)
    if found is None:
        return None
    mix, mix_delay = found
    mixed = half.spectrum(mix, np.arange(len(mix)))
    moving_sum = half.spectrum(np.ones(factor), np.arange(factor))
    positions = np.array(sorted(range(-span, span + 1), key=abs))
    for order in range(max(states - 2, 1), states + 8) if factor > 1 else (0,):
        cic = moving_sum**order / 2 ** (factor**order - 1).bit_length()
        origin = -round(mix_delay + order * (factor - 1) / 2)
        misfits = half.fir(mixed * cic[:, None], origin + positions * factor, factor).misfits
        if misfits[-1] <= 0.85 * limit:
            break
    else:
        return None
    lags = origin + np.sort(positions[: max(int(np.argmax(misfits <= limit)), 1)]) * factor
    if request.lookahead:
        lags = np.arange(-request.lookahead, lags[-1] + factor, factor)
        lags = lags[lags >= origin - span * factor]

    fit = half.fir(mixed * cic[:, None], lags, factor)
    room = rounding_room(fit.misfit, request.allowance)
    fir = fit.rounded((fit.misfit + room) / 2)
    # The mix is fitted again to the rounded FIR; the controls with the largest taps are rounded first.
    columns = half.mix_columns(len(mix), cic * half.spectrum(fir.values, lags))
    ranks = np.argsort(np.repeat(np.abs(target.taps).max(axis=0), len(mix)), kind="stable")
    refit = Fit(real_rows(columns.reshape(-1, mix.size))[:, ranks], real_rows(half.goal.ravel()), 0, np.abs(mix).max())
    rounded = refit.rounded(max(room, refit.misfit + (room - fit.misfit) / 2))
    weights = rounded.integers[np.argsort(ranks)].reshape(-1, len(mix)).T

    def build(builder: Builder) -> int:
        node = builder.taps(lags[0] + np.arange(len(mix)), weights, rounded.frac_bits)
        if order:
            node = builder.cic(node, factor, order)
        return builder.serial_fir(node, fir.integers, fir.frac_bits, request.decimation)

    return request.sketch(max(-int(lags[0]), 0), rounded.misfit, build)
