"""The coefficients of a cascade, whose response is mix(z) · moving sums(z) · FIR(z).

The response is linear in the mix and in the FIR, but not in both at once, so the two are fitted by turns.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.reproducible import phasor, product, squared, times
from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.planner import budget
from cbgen.planner.least_squares import LeastSquares, real_rows
from cbgen.planner.mix_fit import MixFit, MixScreening, PositiveHalf, shortest_mix
from cbgen.planner.structure import Request
from cbgen.planner.weighting import Weighting

# Beyond these sizes the direct form is cheaper, and the fit takes long.
_MAX_MIX_TAPS = 200
_MAX_TAPS = 800
# A mix whose delay is further than this from the one that a symmetric FIR needs gets another tap to make it up.
_DELAY_SLACK = 0.1

# The shortest mixes of each weighting, by the allowance and the number of units. They are the same for every period.
_mixes: WeakKeyDictionary[Weighting, dict[tuple[float, int], tuple[Floats, float] | None]] = WeakKeyDictionary()
# What the search for them has learnt, by the number of units. It is the same for every allowance too.
_screenings: WeakKeyDictionary[Weighting, dict[int, MixScreening]] = WeakKeyDictionary()


class Form(NamedTuple):
    """A variant of the cascade.

    `middle` is 0 for a symmetric FIR with one tap in the middle, 1 for one with a pair there, and None for an FIR
    without symmetry. The CIC's order is `more_order` above the least that works, and the mix is scaled by `gain`.
    """

    middle: int | None
    more_order: int
    gain: float = 1.0


@dataclass(frozen=True)
class Coefficients:
    """The integers of a cascade, and the `misfit` that they leave.

    The `mix`, by lag and control, starts at `first_lag`. A CIC of `order` follows, which keeps one sample in `period`.
    The taps of the `fir` lie `period` apart, or half of that in a staggered cascade, and are symmetric if it is
    `folded`. `low_pass` is the spectrum of all that follows the mix, and `mix_fit` the mix's fit in front of that. For
    a trimmable core, `corner_mixes` holds the mixes of the units at the corners of the tolerance.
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
    low_pass: Complexes
    mix_fit: MixFit
    corner_mixes: tuple[Ints, ...] = ()

    @property
    def mix_lags(self) -> Ints:
        return self.first_lag + np.arange(len(self.mix))


class CascadeFit:
    """One channel's fits for a CIC that keeps one sample in `period`. All forms share the mix and the least orders.

    With several samples a clock, the *first sums* are the moving sums over the samples of one beat. They end up in the
    mix, and the CIC does the rest of the decimation.
    """

    def __init__(self, request: Request, period: int) -> None:
        self._request, self._period, self._samples = request, period, request.rate.samples_per_clock
        self._factor = period // self._samples
        weighting = self._weighting = request.weighting.slackened
        self._aligned_mixes: dict[float, tuple[Floats, float]] = {}
        self._half = PositiveHalf(weighting)
        # The FIR spans so many periods to each side: as far as the response matters, unless that wraps around the grid.
        self._span = min(int(0.4 * weighting.size / period), weighting.extent(weighting.negligible) // period + 3)

    def coefficients(self, form: Form) -> Coefficients | None:
        """The coefficients of this form with the fewest taps in the FIR, or None if it cannot meet the request."""
        if self._mix is None or self._orders is None:
            return None
        (mix, delay), first_order, allowance = self._mix, self._orders[0], self._request.allowance
        order = self._orders[1] + form.more_order
        if form.middle is not None:
            late = self._sums_delay(first_order, order)
            fraction = (form.middle * self._period / 2 - late) % 1
            if fraction not in self._aligned_mixes:
                self._aligned_mixes[fraction] = self._aligned(mix, delay, fraction)
            mix, delay = self._aligned_mixes[fraction]
        mix = form.gain * mix
        before = times(self._spectrum(mix), self._first_sums(first_order)[:, None])
        groups = self._all_taps(delay + self._sums_delay(first_order, order), form)
        longest = self._fir_fit(before, order, groups, form)
        if not longest.within(budget.MOST_ALIAS_SHARE * allowance):
            return None
        misfits = longest.misfits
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
            low_pass=low_pass,
            mix_fit=refit,
        )

    @cached_property
    def _mix(self) -> tuple[Floats, float] | None:
        """The shortest mix in floating point and its delay, or None if the cascade would be too large."""
        if 2 * self._span > _MAX_TAPS:
            return None
        request, controls = self._request, self._weighting.controls
        # The corners come in opposite pairs, and one of each pair shows what the units differ in.
        units = [self._weighting, *(self._weighting.corners[::2] if request.common_low_pass else ())]
        longest = min(2 * request.specification.order + 3, _MAX_MIX_TAPS // (controls * len(units)))
        known, key = _mixes.setdefault(self._weighting, {}), (request.allowance, len(units))
        if key not in known:
            screening = _screenings.setdefault(self._weighting, {}).setdefault(len(units), MixScreening())
            limit = budget.MIX_SHARE * request.allowance * len(units)
            known[key] = shortest_mix(PositiveHalf(*units), longest, limit, screening)
        found = known[key]
        return found and (found[0][:, :controls], found[1])

    @cached_property
    def _orders(self) -> tuple[int, int] | None:
        """The least orders of the first sums and of the CIC whose aliases leave the FIR room, or None if none do."""
        assert self._mix
        mixed, delay, states = self._spectrum(self._mix[0]), self._mix[1], self._request.specification.order
        allowance = self._request.allowance

        def aliases(first_order: int, order: int) -> LeastSquares:
            before, form = times(mixed, self._first_sums(first_order)[:, None]), Form(None, 0)
            groups = self._all_taps(delay + self._sums_delay(first_order, order), form)
            return self._fir_fit(before, order, groups, form)

        orders = range(max(states - 2, 1), states + 8) if self._period > 1 else (0,)
        most = budget.MOST_ALIAS_SHARE * allowance
        if (order := next((order for order in orders if aliases(order, order).within(most)), None)) is None:
            return None
        first_order = order + 1 if self._samples > 1 else 0
        least = aliases(first_order, order + 1).misfit if first_order else 0
        most = least + budget.SHORTENING_SHARE * allowance
        while first_order > 1 and aliases(first_order - 1, order + 1).within(most):
            first_order -= 1
        return first_order, order * (self._factor > 1)

    def _spectrum(self, mix: Floats) -> Complexes:
        return self._half.spectrum(mix, np.arange(len(mix)))

    def _first_sums(self, order: int) -> Complexes:
        """The spectrum of `order` moving averages over one beat."""
        mean = self._half.spectrum(np.ones(self._samples) / self._samples, np.arange(self._samples))
        return reduce(times, [mean] * order, np.ones_like(mean))

    def _cic(self, order: int) -> Complexes:
        """The spectrum of a CIC of `order`, scaled by the same power of two as in the plan."""
        moving_sum = self._half.spectrum(np.ones(self._factor), self._samples * np.arange(self._factor))
        return (
            reduce(times, [moving_sum] * order, np.ones_like(moving_sum)) / 2 ** (self._factor**order - 1).bit_length()
        )

    def _sums_delay(self, first_order: int, order: int) -> float:
        """The delay of the first sums and the CIC together, in samples."""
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
        """The fit of the FIR's weights at the lags `groups`, behind the response `before` and a CIC of `order`."""
        return self._half.fir(times(before, self._cic(order)[:, None]), groups)

    def _shapes(self, order: int, groups: Ints, form: Form) -> Complexes:
        """The response from the mix's output through each weight of the FIR."""
        return times(self._cic(order)[:, None], self._half.delays(groups).sum(axis=2))

    def _shortened(self, groups: Ints, count: int, form: Form) -> Ints | None:
        """The lags of the first `count` weights in `groups`, or None if they do not fit the user's look-ahead.

        An FIR without symmetry always fits: it is cut off or extended to that look-ahead.
        """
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
        taps = LeastSquares(columns, real_rows(self._half.goal.ravel()), 0, np.abs(mix).max()).solution()
        return taps.reshape(mix.shape[1], -1).T, delay


class StaggeredFit(CascadeFit):
    """The fits for a staggered decimator, whose FIR has two taps in each period of an odd number of beats.

    Every other tap therefore falls between two elements of the integrators' stream. The newest tap is on an element.
    The FIR always has one tap in the middle, and `Form.middle` says whether that one is between two elements.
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
        halves = doubled[::2], doubled[1::2]
        phases = [self._half.spectrum(taps, self._samples * np.arange(len(taps))) for taps in halves]
        return times(np.stack(phases, axis=1)[:, self._between(groups, form)], self._half.delays(groups).sum(axis=2))

    def _shortened(self, groups: Ints, count: int, form: Form) -> Ints | None:
        count += self._between(groups, form)[count - 1]
        return super()._shortened(groups, count, form) if count <= len(groups) else None
