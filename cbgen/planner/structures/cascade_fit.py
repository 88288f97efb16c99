"""The coefficients of a cascade: mix(z) · moving sums(z) · FIR(z), fitted by turns, since each part alone is linear."""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from math import gcd
from typing import NamedTuple

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.factorisations import qr_triangle, solve_upper, svd
from cbgen.base.reproducible import norm, phasor, product, squared, times
from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.planner import budget
from cbgen.planner.least_squares import LeastSquares, real_rows
from cbgen.planner.structure import Request
from cbgen.planner.weighting import Weighting

# Beyond these sizes the direct form is cheaper, and the fit takes long.
_MAX_MIX_TAPS = 200
_MAX_TAPS = 800
# A mix whose delay is further than this from the one that a symmetric FIR needs gets another tap to make it up.
_DELAY_SLACK = 0.1


class Form(NamedTuple):
    """A variant of the cascade. `middle` is None for an FIR without symmetry, else 0 for a tap in the
    middle and 1 for a pair.
    """

    middle: int | None
    more_order: int  # of the CIC, above the least
    gain: float = 1.0  # of the mix


@dataclass(frozen=True)
class Coefficients:
    """The mix (lag, control) starts at `first_lag`. Moving sums of `period` samples follow, and then the FIR.

    Its taps lie `period` apart, or half of that in a staggered cascade.
    """

    first_lag: int
    mix: Ints
    mix_frac_bits: int
    period: int
    order: int
    fir: Ints
    fir_frac_bits: int
    folded: bool
    misfit: float

    @property
    def mix_lags(self) -> Ints:
        return self.first_lag + np.arange(len(self.mix))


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

    def fir(self, before: Complexes, groups: Ints) -> LeastSquares:
        """The fit of one weight for each row of lags.

        The response of evenly spaced taps repeats, so its images share a row of the equations.
        """
        weight, goal, floor = self.after(before)
        lags = groups - groups[0, 0]
        goal = times(goal, self.delays(-groups[0, 0]))
        images = gcd(*lags.ravel().tolist(), len(goal))
        weight, goal = (np.r_[it, it[::-1].conj()].reshape(images, -1)[:, : len(it) // images] for it in (weight, goal))
        joint = np.maximum(norm(weight, axis=0), 1e-150)
        wanted = (weight * goal).sum(axis=0) / joint**2
        floor += 2 * float(squared(goal - weight * wanted).sum())
        columns = joint[:, None] * self.delays(lags, count=len(joint)).sum(axis=2)
        return LeastSquares(real_rows(columns), real_rows(joint * wanted), floor)

    def combination(self, before: Complexes, shapes: Complexes) -> LeastSquares:
        """The fit of one weight for each column of `shapes`, which follow `before`."""
        weight, goal, floor = self.after(before)
        return LeastSquares(real_rows(weight[:, None] * shapes), real_rows(goal), floor)


def _shortest_mix(half: _Positive, longest: int, limit: float) -> tuple[Floats, float] | None:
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


class MixFit:
    """The fit of `length` taps a control in front of `low_pass`, to the reference times any `gains`.

    The controls with the largest taps come last, and so are rounded first.
    """

    def __init__(
        self, weighting: Weighting, low_pass: Complexes, length: int, largest: float, gains: Floats | None = None
    ) -> None:
        half = _Positive(weighting)
        goal = half.goal if gains is None else half.goal * gains[: len(half.goal), None]
        self._length = length
        self._ranks = np.argsort(np.repeat(np.abs(weighting.taps).max(axis=0), length), kind="stable")
        columns = real_rows(half.mix_columns(length, low_pass[: len(goal)]).reshape(-1, len(self._ranks)))
        self.least_squares = LeastSquares(columns[:, self._ranks], real_rows(goal.ravel()), 0, largest)

    def taps(self, integers: Ints) -> Ints:
        """A solution by lag and control."""
        return integers[np.argsort(self._ranks)].reshape(-1, self._length).T


class CascadeFit:
    """One channel's fits for moving sums of `period` samples, which share the mix and the least orders."""

    def __init__(self, request: Request, period: int) -> None:
        self._request, self._period, self._samples = request, period, request.samples_per_clock
        self._factor = period // self._samples
        weighting = self._weighting = request.weighting.slackened
        self._half = _Positive(weighting)
        # Periods to each side: as far as the response matters, but not so far that they wrap around the grid.
        self._span = min(int(0.4 * weighting.size / period), weighting.extent(weighting.negligible) // period + 3)

    def coefficients(self, form: Form) -> Coefficients | None:
        """With the fewest taps in the FIR."""
        if self._mix is None or self._orders is None:
            return None
        (mix, delay), first_order, allowance = self._mix, self._orders[0], self._request.allowance
        order = self._orders[1] + form.more_order
        if form.middle is not None:
            late = self._sums_delay(first_order, order)
            mix, delay = self._aligned(mix, delay, (form.middle * self._period / 2 - late) % 1)
        mix = form.gain * mix
        before = times(self._spectrum(mix), self._first_sums(first_order)[:, None])
        groups = self._all_taps(delay + self._sums_delay(first_order, order), form)
        misfits = self._fir_fit(before, order, groups, form).misfits
        if misfits[-1] > budget.MOST_ALIAS_SHARE * allowance:
            return None
        limit = max(budget.FIT_SHARE * allowance, misfits[-1] + budget.SHORTENING_SHARE * allowance)
        if (needed := self._shortened(groups, max(int(np.argmax(misfits <= limit)), 1), form)) is None:
            return None
        fit = self._fir_fit(before, order, needed, form)
        room = budget.rounding_room(fit.misfit, allowance)
        if fit.misfit <= limit:
            room = min(room, budget.MOST_CASCADE_SHARE * allowance)
        fir = fit.rounded((fit.misfit + room) / 2)
        lags, places = np.unique(needed, return_inverse=True)
        taps = np.zeros(len(lags), np.int64)
        np.add.at(taps, places.reshape(needed.shape), fir.integers[:, None])

        # The mix, with the first moving sums in it, is fitted again to the rounded FIR.
        low_pass = product(self._shapes(order, needed, form), fir.values)
        refit = MixFit(self._weighting, low_pass, len(mix) + first_order * (self._samples - 1), np.abs(mix).max())
        least = refit.least_squares.misfit
        room = max(room, least + (room - fit.misfit) / 2)
        if self._request.options.trimmable:
            rounded = refit.least_squares.coarsest_grid(least + budget.TRIMMED_ROUNDING * (room - least))
        else:
            rounded = refit.least_squares.rounded(room)
        return Coefficients(
            first_lag=int(lags[0]),
            mix=refit.taps(rounded.integers),
            mix_frac_bits=rounded.frac_bits,
            period=self._period,
            order=order,
            fir=taps,
            fir_frac_bits=fir.frac_bits,
            folded=form.middle is not None,
            misfit=rounded.misfit,
        )

    @cached_property
    def _mix(self) -> tuple[Floats, float] | None:
        if 2 * self._span > _MAX_TAPS:
            return None
        longest = min(2 * self._request.specification.order + 3, _MAX_MIX_TAPS // self._weighting.controls)
        return _shortest_mix(self._half, longest, budget.MIX_SHARE * self._request.allowance)

    @cached_property
    def _orders(self) -> tuple[int, int] | None:
        """The least orders of the moving sums within a clock, and of the CIC, whose aliases leave the FIR room."""
        assert self._mix
        mixed, delay, states = self._spectrum(self._mix[0]), self._mix[1], self._request.specification.order

        def aliases(first_order: int, order: int) -> float:
            before, form = times(mixed, self._first_sums(first_order)[:, None]), Form(None, 0)
            groups = self._all_taps(delay + self._sums_delay(first_order, order), form)
            return self._fir_fit(before, order, groups, form).misfit / self._request.allowance

        orders = range(max(states - 2, 1), states + 8) if self._period > 1 else (0,)
        if (order := next((it for it in orders if aliases(it, it) <= budget.MOST_ALIAS_SHARE), None)) is None:
            return None
        first_order = order + 1 if self._samples > 1 else 0
        least = aliases(first_order, order + 1) if first_order else 0
        while first_order > 1 and aliases(first_order - 1, order + 1) <= least + budget.SHORTENING_SHARE:
            first_order -= 1
        return first_order, order * (self._factor > 1)

    def _spectrum(self, mix: Floats) -> Complexes:
        return self._half.spectrum(mix, np.arange(len(mix)))

    def _first_sums(self, order: int) -> Complexes:
        mean = self._half.spectrum(np.ones(self._samples) / self._samples, np.arange(self._samples))
        return reduce(times, [mean] * order, np.ones_like(mean))

    def _cic(self, order: int) -> Complexes:
        """Scaled as the builder scales it."""
        moving_sum = self._half.spectrum(np.ones(self._factor), self._samples * np.arange(self._factor))
        return (
            reduce(times, [moving_sum] * order, np.ones_like(moving_sum)) / 2 ** (self._factor**order - 1).bit_length()
        )

    def _sums_delay(self, first_order: int, order: int) -> float:
        return (first_order * (self._samples - 1) + order * (self._period - self._samples)) / 2

    def _all_taps(self, delay: float, form: Form) -> Ints:
        """The lags of the longest FIR that makes up for `delay`: a row for each weight, the innermost first."""
        if form.middle is None:
            return (np.array(sorted(range(-self._span, self._span + 1), key=abs)) * self._period - round(delay))[
                :, None
            ]
        distances = (np.arange(self._span + 1) + form.middle / 2) * self._period
        return np.rint(distances[:, None] * [-1, 1] - delay).astype(np.int64)

    def _fir_fit(self, before: Complexes, order: int, groups: Ints, form: Form) -> LeastSquares:
        return self._half.fir(times(before, self._cic(order)[:, None]), groups)

    def _shapes(self, order: int, groups: Ints, form: Form) -> Complexes:
        """The response from the mix's output through each weight of the FIR."""
        return times(self._cic(order)[:, None], self._half.delays(groups).sum(axis=2))

    def _shortened(self, groups: Ints, count: int, form: Form) -> Ints | None:
        """The first `count` weights. Only an FIR without symmetry can do with a shorter look-ahead than they need."""
        lookahead, needed = self._request.lookahead, groups[:count]
        if form.middle is not None:
            return needed if -needed.min() <= (lookahead or np.inf) else None
        lags = np.sort(needed.ravel())
        if lookahead:
            lags = np.arange(-lookahead, lags[-1] + self._period, self._period)
        return lags[lags >= groups.min(), None]

    def _aligned(self, mix: Floats, delay: float, fraction: float) -> tuple[Floats, float]:
        """The mix whose delay is whole samples and `fraction`, so that the low-pass after it can be symmetric."""
        longer = abs((delay - fraction + 0.5) % 1 - 0.5) > _DELAY_SLACK
        delay = round(delay + longer / 2 - fraction) + fraction
        weight, goal, _ = self._half.after(self._spectrum(mix))
        low_pass = np.sqrt(squared(goal)) / weight * phasor(delay * self._weighting.frequencies[: len(goal)])
        columns = self._half.mix_columns(len(mix) + longer, low_pass)
        rows = real_rows(columns.reshape(-1, columns.shape[-1]))
        taps = LeastSquares(rows, real_rows(self._half.goal.ravel()), 0, np.abs(mix).max()).solution()
        return taps.reshape(mix.shape[1], -1).T, delay


class StaggeredFit(CascadeFit):
    """For moving sums of half the period, which end between two elements for every other tap.

    The newest tap is on an element. `Form.middle` says whether the middle one is between two.
    """

    def _sums_delay(self, first_order: int, order: int) -> float:
        return (first_order * (self._samples - 1) + order * (self._period - self._samples) / 2) / 2

    def _between(self, groups: Ints, form: Form) -> Ints:
        """Whether each row's taps are between two elements. Such a tap's lag is that of the earlier one."""
        rows = np.arange(len(groups))
        return (rows + 1) // 2 % 2 if form.middle is None else (rows + form.middle) % 2

    def _all_taps(self, delay: float, form: Form) -> Ints:
        if form.middle is None:
            places, delay = np.array(sorted(range(-2 * self._span, 2 * self._span + 1), key=abs))[:, None], round(delay)
        else:
            places = np.arange(2 * self._span + 1)[:, None] * [-1, 1]
        lags = (places * self._period + self._between(places, form)[:, None] * self._samples) / 2 - delay
        return np.rint(lags).astype(np.int64)

    def _fir_fit(self, before: Complexes, order: int, groups: Ints, form: Form) -> LeastSquares:
        return self._half.combination(before, self._shapes(order, groups, form))

    def _shapes(self, order: int, groups: Ints, form: Form) -> Complexes:
        doubled = Cic(self._factor, (0,) * order, 0).response(0) / 2 ** (self._factor**order - 1).bit_length()
        phases = [self._half.spectrum(it, self._samples * np.arange(len(it))) for it in (doubled[::2], doubled[1::2])]
        return times(np.stack(phases, axis=1)[:, self._between(groups, form)], self._half.delays(groups).sum(axis=2))

    def _shortened(self, groups: Ints, count: int, form: Form) -> Ints | None:
        count += self._between(groups, form)[count - 1]
        return super()._shortened(groups, count, form) if count <= len(groups) else None
