"""The structure for controls that share their poles: a few taps mix them into one word, and one low-pass follows.

Each control's response is h_j(z) = m_j(z) L(z), with a short m_j. The mix m cancels the controls' noise, so the
low-pass L need not be precise. It decimates in two stages: a CIC, then an FIR that corrects the CIC's droop.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from math import gcd

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.factorisations import qr_triangle, solve_upper, svd
from cbgen.base.reproducible import norm, product, squared, times
from cbgen.fixedpoint.affine import block_model
from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.fixedpoint.blocks.serial_fir import SerialFir
from cbgen.planner import budget
from cbgen.planner.builder import Builder
from cbgen.planner.least_squares import LeastSquares, real_rows
from cbgen.planner.structure import Offer, Realisation, Request
from cbgen.planner.weighting import Weighting
from cbgen.planner.word_lengths import fit_channels

# Beyond these sizes the direct form is cheaper, and the fit takes long.
_MAX_MIX_TAPS = 200
_MAX_TAPS = 800
# The band edge may lie at this part of the CIC's output rate; the FIR needs the rest for its transition band.
_HIGHEST_EDGE = 0.3
# The part of the fit's share that the longest FIR may need, so that there are taps to spare.
_LONGEST_FIR_SHARE = 0.85


def offer(requests: Sequence[Request]) -> Offer:
    """One variant for each of the largest parts of the decimation that the CIC can take. It needs spare clocks."""
    request = requests[0]
    decimation, edge = request.decimation, request.specification.cutoff
    if request.arch != "fir" or decimation * request.clocks_per_sample == 1:
        return Offer(0, [])
    factors = [it for it in range(decimation, 0, -1) if decimation % it == 0 and it * edge <= _HIGHEST_EDGE]
    return Offer(0, [partial(fit_channels, partial(_realise, factor=factor)) for factor in factors[:4]])


class _Positive:
    """A weighting at its positive frequencies, with the two linear halves of the fit."""

    def __init__(self, weighting: Weighting) -> None:
        half = weighting.size // 2
        self.delays = partial(weighting.delays, count=half)
        self.root, self.goal, self.response = weighting.root[:half], weighting.goal[:half], weighting.response[:half]
        self.passband = weighting.passband[:half]

    def spectrum(self, taps: Floats, lags: Ints) -> Complexes:
        return product(self.delays(lags), taps)

    def mix_columns(self, length: int, low_pass: Complexes) -> Complexes:
        """By frequency and row, one column for each control and lag."""
        shapes = times(low_pass[:, None], self.delays(np.arange(length)))
        return times(self.root[..., None], shapes[:, None, None, :]).reshape(*self.goal.shape, -1)

    def after(self, before: Complexes) -> tuple[Floats, Complexes, float]:
        """Given the response `before` the FIR: its weight and goal at each frequency, and what it cannot mend.

        The FIR is a scalar F, so it can only move along w = root · before. With the goal g split along and across w,
        |w F - g|² = | |w| F - g_along |² + |g_across|².
        """
        weighed = product(self.root, before[..., None])[..., 0]
        weight = np.maximum(norm(weighed, axis=1), 1e-300)
        direction = weighed / weight[:, None]
        goal = times(direction.conj(), self.goal).sum(axis=1)
        return weight, goal, 2 * float(squared(self.goal - times(direction, goal[:, None])).sum())

    def fir(self, before: Complexes, lags: Ints, factor: int) -> LeastSquares:
        """The fit of taps at `lags`, which lie `factor` apart. Their response repeats, so its images share a row."""
        weight, goal, floor = self.after(before)
        goal = times(goal, self.delays(-lags[0]))
        images = gcd(factor, len(goal))
        weight, goal = (np.r_[it, it[::-1].conj()].reshape(images, -1)[:, : len(it) // images] for it in (weight, goal))
        joint = np.maximum(norm(weight, axis=0), 1e-150)
        wanted = (weight * goal).sum(axis=0) / joint**2
        floor += 2 * float(squared(goal - weight * wanted).sum())
        columns = joint[:, None] * self.delays(lags - lags[0], count=len(joint))
        return LeastSquares(real_rows(columns), real_rows(joint * wanted), floor)


def _mix(half: _Positive, longest: int, limit: float) -> tuple[Floats, float] | None:
    """The shortest taps (lag, control) whose response is a multiple of the reference's, and their delay.

    At each frequency the mix m(f), one entry a control, must be parallel to the reference h(f): a later scalar filter
    can mend its length, but not its direction. Both its weighted part across h, taken at the gain |h| that it will
    have in the end, and its part along h in the band are linear in the taps t: call them A t and P t. The best taps
    maximise |P t|² / |A t|². With A = Q R and v = R t that is |P R⁻¹ v|² / |v|², whose maximum is at the first right
    singular vector of P R⁻¹. Then P t is the scalar by which m and h differ, and the slope of its phase is the delay.
    """
    gain = np.maximum(norm(half.response, axis=1), 1e-300)
    along = half.goal / np.maximum(norm(half.goal, axis=1), 1e-300)[:, None]
    wanted = (half.response / gain[:, None])[half.passband].conj()
    for length in range(1, longest + 1):
        columns = half.mix_columns(length, gain.astype(complex))
        across = columns - times(along[..., None], product(along.conj()[:, None], columns))
        # The small ridge keeps R invertible where some taps have no part across at all.
        triangle = qr_triangle(real_rows(across.reshape(-1, across.shape[-1])), ridge=1e-6)
        delays = half.delays(np.arange(length))[half.passband]
        passed = times(wanted[..., None], delays[:, None]).reshape(len(wanted), -1)
        # Rᵀ is an upper triangle too once its rows and columns are reversed.
        whitened = solve_upper(triangle.T[::-1, ::-1], real_rows(passed).T[::-1])[::-1]
        taps = solve_upper(triangle, svd(whitened)[0][:, 0])
        common = product(passed, taps)
        taps = (taps / np.sqrt(squared(common)).mean() * np.sign(common[0].real)).reshape(-1, length).T
        if half.after(half.spectrum(taps, np.arange(length)))[2] <= limit:
            turn = np.angle(half.delays(1)[1] / half.delays(1)[0])
            # A symmetric mix has a delay of exactly half a sample; its last digits must not decide how that rounds.
            return taps, round(float(np.angle(common[1:] / common[:-1]).mean() / turn), 3)
    return None


def _realise(request: Request, factor: int) -> Realisation | None:
    """The shortest mix, the lowest order of the CIC, and the fewest taps of the FIR, in that order."""
    weighting, limit = request.weighting, budget.FIT_SHARE * request.allowance
    states = request.specification.order
    # Taps to each side: as far as the response matters, but not so far that they wrap around the grid.
    span = min(int(0.4 * weighting.size / factor), weighting.extent(weighting.negligible) // factor + 3)
    if 2 * span > _MAX_TAPS:
        return None
    half = _Positive(weighting)
    found = _mix(half, min(2 * states + 3, _MAX_MIX_TAPS // weighting.controls), budget.MIX_SHARE * request.allowance)
    if found is None:
        return None
    mix, mix_delay = found
    mixed = half.spectrum(mix, np.arange(len(mix)))
    moving_sum = half.spectrum(np.ones(factor), np.arange(factor))
    positions = np.array(sorted(range(-span, span + 1), key=abs))
    for order in range(max(states - 2, 1), states + 8) if factor > 1 else (0,):
        cic = reduce(times, [moving_sum] * order, np.ones_like(moving_sum)) / 2 ** (factor**order - 1).bit_length()
        origin = -round(mix_delay + order * (factor - 1) / 2)
        misfits = half.fir(times(mixed, cic[:, None]), origin + positions * factor, factor).misfits
        if misfits[-1] <= _LONGEST_FIR_SHARE * limit:
            break
    else:
        return None
    lags = origin + np.sort(positions[: max(int(np.argmax(misfits <= limit)), 1)]) * factor
    if request.lookahead:
        lags = np.arange(-request.lookahead, lags[-1] + factor, factor)
        lags = lags[lags >= origin - span * factor]

    fit = half.fir(times(mixed, cic[:, None]), lags, factor)
    room = budget.rounding_room(fit.misfit, request.allowance)
    fir = fit.rounded((fit.misfit + room) / 2)
    # The mix is fitted again to the rounded FIR; the controls with the largest taps are rounded first.
    columns = half.mix_columns(len(mix), times(cic, half.spectrum(fir.values, lags)))
    ranks = np.argsort(np.repeat(np.abs(weighting.taps).max(axis=0), len(mix)), kind="stable")
    refit = LeastSquares(
        real_rows(columns.reshape(-1, mix.size))[:, ranks], real_rows(half.goal.ravel()), 0, np.abs(mix).max()
    )
    rounded = refit.rounded(max(room, refit.misfit + (room - fit.misfit) / 2))
    weights = rounded.integers[np.argsort(ranks)].reshape(-1, len(mix)).T

    def build(builder: Builder) -> int:
        node = builder.taps(lags[0] + np.arange(len(mix)), weights, rounded.frac_bits)
        if order:
            node = _add_cic(builder, node, factor, order)
        return _add_fir(builder, node, fir.integers, fir.frac_bits, request.decimation)

    return request.realisation(max(-int(lags[0]), 0), rounded.misfit, build)


def _add_cic(builder: Builder, source: int, factor: int, order: int) -> int:
    """Moving sums whose gain is brought to at most one by a power of two."""
    frac_bits, pruning = builder.nodes[source].frac_bits + (factor**order - 1).bit_length(), []
    for stage in range(order):
        pruning.append(max(frac_bits - builder.wanted(f"integrator {stage + 1}", frac_bits), 0))
        frac_bits -= pruning[-1]
    block = Cic(factor, tuple(pruning), 0)
    peak = block_model(0, block, [builder.models[source]], 1).peak
    return builder.add(replace(block, width=peak.bit_length() + 1), (source,), frac_bits, factor)


def _add_fir(builder: Builder, source: int, weights: Ints, frac_bits: int, period: int) -> int:
    """With the narrowest digit that gets through a word between two outputs."""
    node = builder.nodes[source]
    digit = -(-node.width // (period * builder.clocks_per_sample))
    block = SerialFir(tuple(weights.tolist()), period // node.period, digit)
    return builder.add(block, (source,), node.frac_bits + frac_bits, period)
